"""One venue as a whole: its accounts, and what they have in common."""

import time
from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeVar

from ordertui.sim.calls import Json
from ordertui.sim.caps import Cap
from ordertui.sim.limits import Limit
from ordertui.sim.usage import Gauge
from ordertui.sim.validation import one_of

T = TypeVar("T")
AnyLimit = TypeVar("AnyLimit", bound=Limit | Cap)


class Site:
    """What all of the accounts on one venue share: its limits, its count of connections, and any state of its own.

    Every client is taken to be on one IP address.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.accounts: list[Any] = []
        """Each is a `Venue`, which cannot be named here because its module imports this one."""
        self.connections = Gauge()
        """The TCP connections, which include those of sockets."""
        self.sockets = Gauge()
        self.refused_calls = 0
        """The calls that were refused for a limit, real or injected, since the usage was reset."""
        self._limits: dict[Hashable, Any] = {}
        self._shared: dict[str, Any] = {}
        self._reset_at = time.monotonic()

    def shared(self, name: str, create: Callable[[], T]) -> T:
        """Return the one thing of that name, which is created for the first account that asks."""
        if name not in self._shared:
            self._shared[name] = create()
        thing: T = self._shared[name]
        return thing

    def limit(self, limit: AnyLimit) -> AnyLimit:
        """Add a limit or a cap, and return it. If there is one of that name and scope already, return that one."""
        registered: AnyLimit = self._limits.setdefault((limit.name, limit.scope), limit)
        return registered

    def run_bot(self, share: float, names: Collection[str] | None) -> None:
        """Have a bot use this share of the limits and caps with these names, or of all."""
        known_names = dict.fromkeys(limit.name for limit in self._limits.values())
        for name in names or ():
            one_of(f"limit of {self.name}", name, known_names)
        for limit in self._limits.values():
            if names is None or limit.name in names:
                limit.run_bot(share)

    def reset_usage(self) -> None:
        self._reset_at = time.monotonic()
        self.refused_calls = 0
        self.connections.reset()
        self.sockets.reset()
        for limit in self._limits.values():
            limit.reset_usage()
        for account in self.accounts:
            account.reset_usage()

    def usage(self) -> Json:
        limits = [limit.describe() for limit in self._limits.values() if isinstance(limit, Limit)]
        caps = [cap.describe() for cap in self._limits.values() if isinstance(cap, Cap)]
        quotas = []
        for account in self.accounts:
            quotas += account.quotas()
        return {
            "venue": self.name,
            "seconds": time.monotonic() - self._reset_at,
            "refused": self.refused_calls,
            "bot_refused": sum(row["bot_refused"] for row in [*limits, *caps]),
            "limits": limits,
            "caps": caps,
            "quotas": quotas,
            "sockets": self.sockets.describe(),
            "connections": self.connections.describe(),
        }
