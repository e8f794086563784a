"""All of a process's rate budgets, and their exchange with the user's other processes through the state folder."""

import asyncio
import concurrent.futures
import contextlib
import hashlib
import math
import os
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from ordertui.core.accounts import spending_record
from ordertui.core.accounts.budget import Budget, Sharing, Spending
from ordertui.core.accounts.pauses import Pauses, latest_of
from ordertui.core.accounts.spending_record import Record
from ordertui.core.shared_table import Busy, Row, SharedTable, Told, Unusable
from ordertui.core.tasks import DETACHED_THREAD

# A change that nothing waits for is told after this long, so that the exchange does not compete with a kill's cancels.
_TELL_AFTER_SECONDS = 0.25
# The longest that an optional read waits for one try at an exchange. On a busy host that can take seconds, and a read
# that went without it would take room that the others have used.
_LONGEST_TRY_SECONDS = 10.0
# The same for a job's read, which waits for one only on a budget that is filling up. A 429 would cost it far more.
_LONGEST_URGENT_EXCHANGE_SECONDS = 0.04
# The same for the end of a command.
_LONGEST_LAST_EXCHANGE_SECONDS = 0.3
# After an exchange has failed or hung, nothing waits for one for this long, unless one succeeds meanwhile.
_DISTRUST_SECONDS = 5.0
# In hexadecimal digits. It is enough to keep a user's few hundred names apart.
_DIGEST_LENGTH = 16


class _Topic(NamedTuple):
    """A budget that other processes may share."""

    name: str
    """A digest of its venue, key and size, since a key may hold an address."""
    sites: set[str]
    """Digests of the hosts and ports that its accounts use. Two tunnels on one machine may lead to different IPs."""


class Budgets(Sharing):
    """One budget for each thing that a venue counts, whichever accounts ask for it.

    Exchanges with other processes run on a thread, and no cancel waits for one.

    Args:
        folder: The state folder. Without one, nothing is shared with other processes.
        route: The proxy in use, if any. A ban that was met through another does not bind this process.
    """

    def __init__(self, folder: Path | None = None, route: str = "") -> None:
        self.sharing_error: str | None = None
        """Why the last exchange with other processes failed."""
        # Hosts that mount one home folder have IP addresses of their own, and may not see each other's locks.
        self._table = SharedTable(folder / f"rate-limits-{_digest(socket.gethostname())}.sqlite") if folder else None
        self._route = _digest(route)
        self._process = os.urandom(8).hex()
        self._budgets: dict[object, Budget] = {}
        self._topics: dict[Budget, _Topic] = {}
        self._rows: dict[str, dict[str, bytes]] = {}
        """The other processes' rows at the last exchange, by topic and process."""

        self._lock = threading.Lock()
        self._changed: set[Budget] = set()
        self._next_exchange: concurrent.futures.Future[None] | None = None
        self._is_exchanging = False
        self._tries = 0
        """How many tries at an exchange have ended, well or badly."""
        self._timer_due_at = -math.inf
        self._distrusted_until = -math.inf
        self._too_slow_for_jobs_until = -math.inf

    def __iter__(self) -> Iterator[Budget]:
        return iter(list(self._budgets.values()))

    @property
    def path(self) -> Path | None:
        return self._table.path if self._table else None

    def get(self, venue: str, key: object, limit: int, window: float, *, host: str = "", name: str = "") -> Budget:
        """Get a budget, and make it if it is new. `Context.budget` describes the arguments."""
        address = urlsplit(host if "//" in host else f"//{host}")
        identity = (venue, key, address.hostname)
        with self._lock:
            budget = self._budgets.get(identity)
            if budget is None:
                budget = Budget(limit, window, name, self)
                self._budgets[identity] = budget
                if self._table and window > 0 and _means_the_same_everywhere(key):
                    self._topics[budget] = _Topic(_digest(repr((identity, limit, float(window)))), set())
            topic = self._topics.get(budget)
            site = _digest(f"{address.hostname}:{address.port}")
            if topic and site not in topic.sites:
                topic.sites.add(site)
                self._pass_on(budget, topic)
        return budget

    def start(self) -> None:
        """Begin to read what other processes have spent, so that it is known by the time an adapter is ready."""
        if self._table:
            self._ask_for_exchange()

    async def close(self) -> None:
        """Tell the other processes what they have not been told yet."""
        if self._changed or self._is_exchanging:
            await self._wait_for(self._ask_for_exchange(), _LONGEST_LAST_EXCHANGE_SECONDS)

    # What budgets ask for.

    def note_change(self, budget: Budget, *, at_once: bool = False) -> None:
        if budget not in self._topics:
            return
        with self._lock:
            self._changed.add(budget)
        now = time.monotonic()
        if at_once:
            self._ask_for_exchange()
        elif now >= self._timer_due_at:
            self._timer_due_at = now + _TELL_AFTER_SECONDS
            with contextlib.suppress(RuntimeError):  # With no loop on this thread, the next exchange will do.
                asyncio.get_running_loop().call_later(_TELL_AFTER_SECONDS, self._tell_changes)

    def _tell_changes(self) -> None:
        self._timer_due_at = -math.inf
        if self._changed:
            self._ask_for_exchange()

    async def catch_up(self, *, is_urgent: bool = False) -> None:
        if self._table is None:
            return
        exchange = self._ask_for_exchange()
        if not is_urgent:
            await self._wait_while_it_tries(exchange)
        elif time.monotonic() >= self._too_slow_for_jobs_until:
            was_in_time = await self._wait_for(exchange, _LONGEST_URGENT_EXCHANGE_SECONDS)
            if not was_in_time:
                self._too_slow_for_jobs_until = time.monotonic() + _DISTRUST_SECONDS

    async def _wait_while_it_tries(self, exchange: concurrent.futures.Future[None]) -> None:
        """Wait for an exchange for as long as its thread is seen to be working. One on a hung disk is not."""
        while True:
            tries_before = self._tries
            if await self._wait_for(exchange, _LONGEST_TRY_SECONDS):
                return
            if self._tries == tries_before:
                self._distrusted_until = time.monotonic() + _DISTRUST_SECONDS
                return

    async def _wait_for(self, exchange: concurrent.futures.Future[None], seconds: float) -> bool:
        """Wait for an exchange, unless they are distrusted. Returns False if the time ran out."""
        if time.monotonic() < self._distrusted_until:
            return True
        try:
            await asyncio.wait_for(asyncio.wrap_future(exchange), seconds)
        except TimeoutError:
            return False
        return True

    # The exchange.

    def _ask_for_exchange(self) -> concurrent.futures.Future[None]:
        """Get an exchange that has not begun yet, and see to it that one thread is working."""
        with self._lock:
            if self._next_exchange is None:
                self._next_exchange = concurrent.futures.Future()
                # A future that is running cannot be cancelled by one of those that wait for it.
                self._next_exchange.set_running_or_notify_cancel()
            exchange = self._next_exchange
            needs_thread = not self._is_exchanging
            self._is_exchanging = True
        if needs_thread:
            threading.Thread(target=self._exchange_while_asked, name=DETACHED_THREAD, daemon=True).start()
        return exchange

    def _exchange_while_asked(self) -> None:
        while True:
            with self._lock:
                exchange = self._next_exchange
                if exchange is None:
                    self._is_exchanging = False
                    return
                self._next_exchange = None
                changed = self._changed
                self._changed = set()
            try:
                self._exchange_patiently(changed)
                self.sharing_error = None
                self._distrusted_until = -math.inf
                self._too_slow_for_jobs_until = -math.inf
            except Exception as error:
                # Sharing is advisory, so no failure of it may reach a command.
                self.sharing_error = str(error) if isinstance(error, Unusable) else repr(error)
                self._distrusted_until = time.monotonic() + _DISTRUST_SECONDS
                with self._lock:
                    self._changed |= changed
            exchange.set_result(None)

    def _exchange_patiently(self, changed: Iterable[Budget]) -> None:
        """Try until the lock is free. It is when many processes are reading that going on alone would do most harm."""
        while True:
            try:
                with contextlib.suppress(Busy):
                    return self._exchange(changed)
            finally:
                self._tries += 1

    def _exchange(self, changed: Iterable[Budget]) -> None:
        assert self._table is not None
        own_rows = []
        for budget in changed:
            topic = self._topics[budget]
            body, expires = spending_record.encode(budget, topic.sites.copy(), self._route)
            own_rows.append(Row(topic.name, self._process, body, expires))

        try:
            self._take_in(self._table.exchange(own_rows))
        except Unusable:
            # A file that is full, read-only or being written by a suspended process may still tell of a ban.
            if own_rows:
                self._take_in(self._table.exchange([]))
            raise

    def _take_in(self, all_rows: Iterable[Told]) -> None:
        """Keep the other processes' rows, and pass on those that have changed."""
        rows: dict[str, dict[str, bytes]] = {}
        for row in all_rows:
            if row.process != self._process:
                rows.setdefault(row.topic, {})[row.process] = row.body
        with self._lock:
            earlier_rows = self._rows
            self._rows = rows
            topics = list(self._topics.items())
        for budget, topic in topics:
            if rows.get(topic.name) != earlier_rows.get(topic.name):
                self._pass_on(budget, topic)

    def _pass_on(self, budget: Budget, topic: _Topic) -> None:
        """Tell a budget what the other processes had written about it at the last exchange."""
        records: list[Record] = []
        for body in self._rows.get(topic.name, {}).values():
            record = spending_record.decode(body)
            if record and record.sites & topic.sites:
                records.append(record)
        pauses: list[Pauses] = [record.spending.pauses for record in records if record.route == self._route]
        elsewhere = Spending(
            uses=[use for record in records for use in record.spending.uses],
            waiters=[waiter for record in records for waiter in record.spending.waiters],
            pauses=latest_of(pauses),
            readings=[reading for record in records for reading in record.spending.readings],
        )
        budget.follow(elsewhere)


def _means_the_same_everywhere(key: object) -> bool:
    """Whether a key's text is the same in every process. That of most objects holds an address in memory."""
    if isinstance(key, tuple):
        return all(map(_means_the_same_everywhere, key))
    return key is None or isinstance(key, str | int | float | bytes)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:_DIGEST_LENGTH]
