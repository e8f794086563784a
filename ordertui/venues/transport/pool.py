"""The open REST connections of a process: a pool for each host, which all of that host's accounts share.

An `Allowance` says when a request may have a connection. The pool says which one it gets, and keeps spares for a kill.
"""

import asyncio
import contextlib
import math
from collections.abc import Iterator
from urllib.parse import urlsplit

from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.tasks import Tasks
from ordertui.venues.transport.ahead import Opening, Service
from ordertui.venues.transport.allowance import Allowance
from ordertui.venues.transport.connection import Connection

# Spares are checked this often, so one that the venue has closed is soon replaced.
_CHECK_SPARES_EVERY_SECONDS = 5.0
# The most connections kept open in case of one account's kill. They are renewed for as long as the dashboard runs.
_MOST_SPARES = 18


class Pools:
    """All of a process's pools. Together they keep no more connections open than their accounts may use."""

    def __init__(self) -> None:
        self._pools: dict[tuple[str, str, str | None], Pool] = {}
        self._allowances: set[Allowance] = set()

    def join(self, service: Service, proxy: str | None, allowance: Allowance) -> "Member":
        """Give an account's client a place in the pool of its host."""
        parts = urlsplit(service.url)
        key = (parts.scheme, parts.netloc, proxy)
        if key not in self._pools:
            self._pools[key] = Pool(self, service.url, proxy)
        self._allowances.add(allowance)
        return Member(self._pools[key], service, allowance)

    def make_room(self, *, may_close_spares: bool) -> bool:
        """Close idle connections until one more may be opened, and return whether it may."""
        capacity = sum(allowance.connections for allowance in self._allowances)
        while sum(pool.size for pool in self._pools.values()) >= capacity:
            with_idle = [pool for pool in self._pools.values() if pool.idle]
            if not with_idle:
                return False
            fullest = max(with_idle, key=lambda pool: pool.surplus)
            if fullest.surplus <= 0 and not may_close_spares:
                return False
            fullest.close_idle(fullest.idle[0])
        return True

    def close_all_idle(self) -> None:
        for pool in self._pools.values():
            pool.close_idle_unheard_since(math.inf)


class Pool:
    """The connections to one host. httpx's own pool scans all of them on every request, which a kill would feel."""

    def __init__(self, pools: Pools, url: str, proxy: str | None) -> None:
        self.pools = pools
        self.members: list[Member] = []
        self.idle: list[Connection] = []
        """The last is used first, so those that have answered go at the end and those opened ahead at the start."""
        self._url = url
        self._proxy = proxy
        self._busy = 0
        self._closing = Tasks()
        self._keeping_spares: asyncio.Task[None] | None = None

    @property
    def size(self) -> int:
        return len(self.idle) + self._busy

    @property
    def surplus(self) -> int:
        """How many more connections are idle than the members want as spares."""
        return len(self.idle) - sum(member.spares_wanted for member in self.members)

    def take(self, leaving: int, opened_since: float) -> Connection:
        """Get the idle connection that answered last, or else a new one, which dials when it is given a request.

        Args:
            leaving: How many idle connections must remain.
            opened_since: No connection that was opened before this monotonic time is taken.
        """
        connection = self._take_idle(leaving, opened_since)
        if connection is None:
            self.pools.make_room(may_close_spares=True)
            connection = Connection(self._url, self._proxy)
        self._busy += 1
        return connection

    def _take_idle(self, leaving: int, opened_since: float) -> Connection | None:
        if len(self.idle) <= leaving:
            return None
        for connection in reversed(self.idle):
            if connection.opened_at >= opened_since:
                self.idle.remove(connection)
                return connection
        return None

    def give_back(self, connection: Connection) -> None:
        """Take back a connection whose reply has been read to its end."""
        if not self.members:
            self.discard(connection)
            return
        self._busy -= 1
        connection.mark_answered()
        self.idle.append(connection)

    def discard(self, connection: Connection) -> None:
        """Close a connection that was taken."""
        self._busy -= 1
        self._closing.spawn(connection.aclose())

    def add_spare(self, opening: Opening) -> None:
        self.idle.insert(0, Connection(self._url, self._proxy, opening))

    def close_idle(self, connection: Connection) -> None:
        self.idle.remove(connection)
        self._closing.spawn(connection.aclose())

    def close_idle_unheard_since(self, moment: float) -> None:
        """Close the idle connections that have neither been opened nor carried a reply since this monotonic time."""
        for connection in list(self.idle):
            if connection.idle_since < moment:
                self.close_idle(connection)

    def keep_spares(self) -> None:
        """Open the spares that the members want, and go on replacing them until the last member leaves."""
        self.renew_spares()
        if self._keeping_spares is None:
            self._keeping_spares = asyncio.create_task(self._renew_spares_for_ever())

    async def _renew_spares_for_ever(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_SPARES_EVERY_SECONDS)
            self.renew_spares()

    def renew_spares(self) -> None:
        """Replace the spares that are missing or about to expire, if any member keeps spares."""
        wanted = sum(member.spares_wanted for member in self.members if member.keeps_spares)
        if not wanted:
            return
        for connection in list(self.idle):
            # It has to last until the next check, even if that comes late.
            if not connection.is_ready_for(2 * _CHECK_SPARES_EVERY_SECONDS):
                self.close_idle(connection)
        while len(self.idle) < wanted and self.pools.make_room(may_close_spares=False):
            self.add_spare(Opening(self._url, self._proxy))

    async def remove(self, member: "Member") -> None:
        """Let a member go. After the last, nothing stays open."""
        if member in self.members:
            self.members.remove(member)
        if self.members:
            return
        if self._keeping_spares:
            self._keeping_spares.cancel()
            self._keeping_spares = None
        while self.idle:
            await self.idle.pop().aclose()


class Member:
    """The place of one account's client in a pool. It knows which of the idle connections that client may take."""

    def __init__(self, pool: Pool, service: Service, allowance: Allowance) -> None:
        self.allowance = allowance
        self.keeps_spares = False
        self._pool = pool
        self._service = service
        self._adopted = 0
        """How many connections were opened ahead for it."""
        self._spares_in_use = 0
        """How many of its requests are out, apart from background reads."""
        self._suspected_at = -math.inf
        """It sends nothing on a connection that was opened before this monotonic time."""
        pool.members.append(self)

    @property
    def spares_wanted(self) -> int:
        """How many of the pool's idle connections are kept for this account's kill."""
        spares = self._adopted
        if self.keeps_spares:
            spares = min(self._service.at_once, self.allowance.most_ahead, _MOST_SPARES)
        return max(0, spares - self._spares_in_use)

    def adopt(self, openings: list[Opening]) -> None:
        """Take this service's share out of a list of connections that were opened ahead."""
        own = [opening for opening in openings if opening.url == self._service.url]
        for opening in own[: self._service.at_once]:
            openings.remove(opening)
            self._pool.add_spare(opening)
            self._adopted += 1

    def keep_spares(self) -> None:
        """Keep connections open from here on, so that a kill finds them ready however long the account has idled."""
        self.keeps_spares = True
        self._pool.keep_spares()

    @contextlib.contextmanager
    def connection(self, *, is_cancel: bool = False, must_be_new: bool = False) -> Iterator[Connection]:
        """Take a connection for one request. Afterwards it is idle, or is closed if the request failed."""
        urgency = current_purpose().urgency
        if is_cancel:
            urgency = Urgency.CANCEL
        opened_since = math.inf if must_be_new else self._suspected_at
        connection = self._pool.take(self._spares_to_leave(urgency), opened_since)

        spares_used = 0 if urgency is Urgency.BACKGROUND else 1
        self._spares_in_use += spares_used
        try:
            yield connection
        except BaseException:
            # An exchange that was cut short at the wrong moment leaves httpx's connection busy for good.
            self._pool.discard(connection)
            raise
        finally:
            self._spares_in_use -= spares_used
        self._pool.give_back(connection)

    def _spares_to_leave(self, urgency: Urgency) -> int:
        wanted_by_others = [member.spares_wanted for member in self._pool.members if member is not self]
        if urgency is Urgency.CANCEL:
            # Each of the other accounts keeps one, for the first cancel of its own.
            return sum(min(1, wanted) for wanted in wanted_by_others)
        if urgency is Urgency.BACKGROUND:
            return sum(wanted_by_others) + self.spares_wanted
        # An account's spares are also for the reads of its own kill.
        return sum(wanted_by_others)

    def suspect(self, since: float) -> None:
        """Stop using the connections that were opened before this monotonic time, and replace the spares.

        Those that have carried a reply since then stay open for the other accounts, as the trouble may be this one's.
        """
        self._suspected_at = max(self._suspected_at, since)
        self._pool.close_idle_unheard_since(since)
        if self._pool.members == [self]:
            for connection in list(self._pool.idle):
                if connection.opened_at < since:
                    self._pool.close_idle(connection)
        self._pool.renew_spares()

    def close_all_idle(self) -> None:
        """Close the idle connections of the whole process, because files have run out."""
        self._pool.pools.close_all_idle()

    async def leave(self) -> None:
        await self._pool.remove(self)
