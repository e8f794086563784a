"""The venues on loopback, in their real wire protocols. See docs/reference/simulator.md."""

from ordertui.sim.simulator import Simulator

__all__ = ["Simulator"]
