"""The simulated Polymarket."""

from ordertui.sim.polymarket.venue import Polymarket

__all__ = ["Polymarket"]
