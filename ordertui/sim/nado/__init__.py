"""The simulated Nado and Vertex."""

from ordertui.sim.nado.venue import Nado, Vertex

__all__ = ["Nado", "Vertex"]
