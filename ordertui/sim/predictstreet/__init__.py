"""The simulated Predictstreet."""

from ordertui.sim.predictstreet.venue import Predictstreet

__all__ = ["Predictstreet"]
