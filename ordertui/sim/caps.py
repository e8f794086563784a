"""Limits on how many sockets or subscriptions are open at once."""

import asyncio
from collections.abc import Callable

from ordertui.sim.calls import Json
from ordertui.sim.limits import Scope


class Cap:
    """A limit on how many of something clients have open. `count` says how many they have."""

    def __init__(self, name: str, scope: Scope, capacity: int, count: Callable[[], int]) -> None:
        self.name = name
        self.scope = scope
        self.capacity = capacity
        self._count = count
        self._held_by_bot = 0
        self._peak = 0
        self._refused = 0
        self._bot_refused = 0

    def has_room(self) -> bool:
        """Whether a client may open one more. An answer of no is counted as a refusal."""
        if self._count() + self._held_by_bot < self.capacity:
            return True
        self._refused += 1
        return False

    def measure(self) -> None:
        """Note the count, after a client has opened one more."""
        self._peak = max(self._peak, self._count())

    def run_bot(self, share: float) -> None:
        """Have a bot hold this share of the capacity. It is refused those that clients have left no room for."""
        wanted = int(self.capacity * share)
        self._held_by_bot = min(wanted, self.capacity - self._count())
        self._bot_refused += wanted - self._held_by_bot

    def reset_usage(self) -> None:
        self._peak = self._count()
        self._refused = 0
        self._bot_refused = 0

    def describe(self) -> Json:
        """Return the cap's row in the report of usage."""
        return {
            "name": self.name,
            **self.scope._asdict(),
            "capacity": self.capacity,
            "open": self._count(),
            "peak": self._peak,
            "refused": self._refused,
            "bot_open": self._held_by_bot,
            "bot_refused": self._bot_refused,
        }


class SocketCap(Cap):
    """A cap on sockets. One counts from when it is admitted, which may be before its handshake has been answered."""

    def __init__(self, name: str, scope: Scope, capacity: int) -> None:
        super().__init__(name, scope, capacity, self._count_open)
        self._connections: list[asyncio.Transport] = []

    def _count_open(self) -> int:
        self._connections = [connection for connection in self._connections if not connection.is_closing()]
        return len(self._connections)

    def add(self, connection: asyncio.Transport | None) -> None:
        """Count a connection until it closes. None stands for one that has closed already."""
        if connection is not None:
            self._connections.append(connection)
            self.measure()
