"""The simulated HTX."""

from ordertui.sim.htx.venue import Htx

__all__ = ["Htx"]
