"""A simulated Hyperliquid."""

from ordertui.sim.hyperliquid.venue import Hyperliquid

__all__ = ["Hyperliquid"]
