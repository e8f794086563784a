"""How many connections each account may use at once.

The open files of the process, and the connections that one host gets, are divided equally between the accounts. Half
of an account's files are for cancels, and half for reads. No request can use what belongs to another account or to the
other half, so a cancel never waits behind reads, and an account whose connections hang delays no other.
"""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Sequence

from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.venues.transport import open_files

# Files kept for the journal, the trace, the shared state, the terminal, secrets, imports and name look-ups.
_RESERVED_FILES = 48
# Files kept for each account's sockets: a stream of orders, and one that takes cancels.
_SOCKET_FILES = 2
# An account with a thread of its own has an event loop, whose selector and wake-up pipe are files too.
_EVENT_LOOP_FILES = 3
# The most connections to one host for the reads of all accounts. Up to four accounts are never slowed by it.
_MOST_READS_PER_HOST = 128
# The same for cancels, which use them only for a moment. Up to twelve accounts can each make their 40 calls at once.
_MOST_CANCELS_PER_HOST = 512
# The most connections to one host that are opened before a request needs them. A kill makes up to 40 calls at once.
_MOST_AHEAD_PER_HOST = 64
# The most reads of one account on one route. A listing of many markets would otherwise open hundreds of connections.
_MOST_READS_PER_ROUTE = 32
# Connections that each route can count on, however many the account's other routes hold: a read and a cancel.
_LEAST_PER_ROUTE = 2

ALLOWANCE_KEY = "connection allowance"
"""With an account's name, this is the key of its `Allowance` in `Context.pool`."""


class Allowances:
    """The division of one process's connections between the accounts that it has opened."""

    def __init__(self) -> None:
        self._files = open_files.unused() - _RESERVED_FILES
        self._accounts = 0
        self._accounts_by_host: Counter[str] = Counter()

    def add(self, route_hosts: Sequence[str], *, has_own_thread: bool = False) -> "Allowance":
        """Make room for an account whose routes lead to these hosts. The parts of the others shrink."""
        hosts = set(route_hosts)
        self._accounts += 1
        self._accounts_by_host.update(hosts)
        other_files = _SOCKET_FILES
        if has_own_thread:
            other_files += _EVENT_LOOP_FILES
        return Allowance(self, hosts, routes=len(route_hosts), other_files=other_files)

    @property
    def files_per_account(self) -> int:
        return self._files // self._accounts

    def accounts_on_busiest(self, hosts: set[str]) -> int:
        """The number of accounts on whichever of these hosts has most."""
        return max(self._accounts_by_host[host] for host in hosts)


class _Slot:
    """One request's right to use a connection, or its place in the line for that."""

    def __init__(self, route: str, *, is_cancel: bool, is_background: bool) -> None:
        self.route = route
        self.is_cancel = is_cancel
        self.is_background = is_background
        self.granted = asyncio.Event()
        self.granted_at = math.inf


class Allowance:
    """One account's part of the connections. Only the event loop that runs the account's adapter takes slots from it.

    A route is a set of calls that may hang while others work, such as one of a venue's REST services.
    """

    def __init__(self, allowances: Allowances, hosts: set[str], *, routes: int, other_files: int) -> None:
        self._allowances = allowances
        self._hosts = hosts
        self._routes = routes
        self._other_files = other_files
        self._reads: list[_Slot] = []
        self._cancels: list[_Slot] = []
        self._overdue_cancels: list[_Slot] = []
        """These count against the reads' half, or the repeat of a silent cancel would wait for that cancel to end."""
        self._waiting: list[_Slot] = []

    @property
    def connections(self) -> int:
        """How many REST connections the account may have in use, on all of its routes."""
        return max(self._most_reads + self._most_cancels + self._kept_for_other_routes, _LEAST_PER_ROUTE * self._routes)

    @property
    def _kept_for_other_routes(self) -> int:
        return _LEAST_PER_ROUTE * (self._routes - 1)

    @property
    def _shared_files(self) -> int:
        """The files that any one of its routes may fill with connections."""
        files = self._allowances.files_per_account - self._other_files - self._kept_for_other_routes
        return max(files, _LEAST_PER_ROUTE)

    @property
    def _most_reads(self) -> int:
        return min(self._shared_files // 2, self._part_of_hosts(_MOST_READS_PER_HOST))

    @property
    def _most_cancels(self) -> int:
        return min(math.ceil(self._shared_files / 2), self._part_of_hosts(_MOST_CANCELS_PER_HOST))

    def _part_of_hosts(self, most_per_host: int) -> int:
        """The account's part of a cap that each of its hosts has."""
        return most_per_host // self._allowances.accounts_on_busiest(self._hosts) * len(self._hosts)

    @property
    def in_use(self) -> int:
        """How many requests hold a slot."""
        return len(self._reads) + len(self._cancels) + len(self._overdue_cancels)

    @property
    def most_ahead(self) -> int:
        """How many connections to one service may be opened before they are needed."""
        half_of_a_route = self.connections // self._routes // 2
        part_of_host = _MOST_AHEAD_PER_HOST // self._allowances.accounts_on_busiest(self._hosts)
        return max(1, min(half_of_a_route, part_of_host))

    @contextlib.asynccontextmanager
    async def slot(self, route: str, *, is_cancel: bool = False) -> AsyncIterator[None]:
        """Wait until the account may use one more connection, and count that for the length of the block.

        A read that a cancel needs counts as a cancel.
        """
        urgency = current_purpose().urgency
        is_cancel = is_cancel or urgency is Urgency.CANCEL
        slot = _Slot(route, is_cancel=is_cancel, is_background=urgency is Urgency.BACKGROUND)
        # Whatever is waiting does not fit, so a request that does fit takes nobody's turn.
        if self._fits(slot):
            self._grant(slot)
        else:
            self._waiting.append(slot)
        try:
            await slot.granted.wait()
            yield
        finally:
            self._release(slot)

    def note_overdue(self, sent_by: float) -> None:
        """Make way for the repeats of the cancels that had left by this monotonic time, and are still unanswered."""
        for slot in list(self._cancels):
            if slot.granted_at <= sent_by:
                self._cancels.remove(slot)
                self._overdue_cancels.append(slot)
        self._grant_what_fits()

    def _fits(self, slot: _Slot) -> bool:
        holders = self._cancels if slot.is_cancel else self._reads
        on_its_route = sum(holder.route == slot.route for holder in holders)
        if on_its_route == 0:
            return True

        if slot.is_cancel:
            return len(self._cancels) < self._most_cancels
        if on_its_route >= _MOST_READS_PER_ROUTE:
            return False
        return len(self._reads) + len(self._overdue_cancels) < self._most_reads

    def _grant(self, slot: _Slot) -> None:
        holders = self._cancels if slot.is_cancel else self._reads
        holders.append(slot)
        slot.granted_at = time.monotonic()
        slot.granted.set()

    def _release(self, slot: _Slot) -> None:
        for slots in (self._reads, self._cancels, self._overdue_cancels, self._waiting):
            if slot in slots:
                slots.remove(slot)
        self._grant_what_fits()

    def _grant_what_fits(self) -> None:
        """Let waiting requests go in the order in which they came, except that background reads go last."""
        full: set[tuple[str, bool]] = set()
        for slot in sorted(self._waiting, key=lambda slot: slot.is_background):
            line = (slot.route, slot.is_cancel)
            if line not in full and self._fits(slot):
                self._waiting.remove(slot)
                self._grant(slot)
            else:
                full.add(line)


def allowance_of(context: Context) -> Allowance:
    """The allowance that the registry has given an account. An adapter that is built by hand gets one of its own."""
    given: Allowance | None = context.pool.get((ALLOWANCE_KEY, context.account))
    return given or Allowances().add([context.account])
