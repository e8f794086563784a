"""The simulated Synthetix."""

from ordertui.sim.synthetix.venue import Synthetix

__all__ = ["Synthetix"]
