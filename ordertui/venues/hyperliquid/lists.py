"""Gets one account's lists, of which each dex has two: its orders, and its running TWAPs.

By REST a list weighs 20 of the IP's 1,200 a minute. On the socket it takes one or two of 2,000 messages, and leaves
the weight to cancels and to the trader's bots. So lists go by socket wherever that works.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Collection
from typing import Any, NamedTuple, TypeVar

from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.timing import NEVER
from ordertui.venues.hyperliquid.client import USUAL_WEIGHT, Client
from ordertui.venues.hyperliquid.coins import ALL_DEXES, MAIN
from ordertui.venues.hyperliquid.connection import POSITIONS, Subscription
from ordertui.venues.hyperliquid.limits import MINUTE, WEIGHT_PER_MINUTE
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.shared_reads import abandon
from ordertui.venues.transport.wire import Json

T = TypeVar("T")

# The venue does not promise a list on subscribing, so REST takes over after this long and so many round trips.
_ANSWER_SECONDS = 0.5
_ANSWER_ROUND_TRIPS = 4
# The same, for positions and for dexes that are not in use. By REST those take a request for each dex.
_LONG_ANSWER_SECONDS = 1.5
# While REST has no room, the socket is tried again after this long.
_RETRY_SECONDS = 1.0
# A refusal of a message says something about the socket's room for this long, which spans a list's tries.
_REFUSED_LATELY_SECONDS = 10.0
_DEXES_AT_ONCE = 64
# With more dexes than this, their lists of TWAPs take more of the socket's limit than one history takes of REST's.
MOST_DEXES_FOR_TWAPS_BY_SOCKET = 32

# How old the list of dexes may be for a routine listing. A stream reports an order on a new dex by itself.
_DEXES_KEPT_SECONDS = 20.0
_DEXES_KEPT_WITH_STREAM_SECONDS = 300.0

# Orders count as resisting for this long after that was last seen. A job tries again within two seconds.
_RESISTING_SECONDS = 3.0
# Meanwhile, lists that are probably empty go by REST only while this much of the share is free.
_ROOM_TO_LIST_WHILE_ORDERS_RESIST = WEIGHT_PER_MINUTE * 2 // 3

# How long after an event the list that it changed is pushed: a block or two.
_PUSH_SECONDS = 0.3
# Routine lists leave this much of the background shares to prices, positions, look-ups and confirmations.
_WEIGHT_LEFT_BY_ROUTINE_LISTS = 60
_MESSAGES_LEFT_BY_ROUTINE_LISTS = 120
# A list that the stream has vouched for is read again only if this many of the 500 background messages are free.
_ROOM_TO_CHECK_EARLY = 350
# With less room, it waits until it is due: after so many seconds if it has rows, and so many if it is empty.
_ROOM_TO_CHECK_WHEN_DUE = 250
_DUE_SECONDS = 60.0
_DUE_IF_EMPTY_SECONDS = 300.0
# After this long it is read however little room there is.
_OVERDUE_SECONDS = 600.0


class Listed(NamedTuple):
    """One list."""

    rows: dict[str, Any]
    """By id."""
    is_by_rest: bool


class _Copy(NamedTuple):
    """A list as it was last read."""

    began: float
    listed: Listed


class Lists:
    """Chooses between the socket, REST and the last copy for each of one account's lists."""

    def __init__(self, link: Client, markets: Markets) -> None:
        self.dexes_in_use = {MAIN}
        """Where orders have been seen, in this run or an earlier one."""
        self.dexes_seen_in_use = {MAIN}
        """Those of this run. They exist, whatever an older list of dexes says."""
        self.streaming_since = math.inf
        """When the account's stream was ready. It is infinite while there is none."""
        self._link = link
        self._markets = markets
        self._copies: dict[tuple[str, str], _Copy] = {}
        """By channel and dex."""
        self._changed_at: dict[tuple[str, str], float] = {}
        self._stream_missed_a_change = False
        self._resisted_at = NEVER
        self._shortcut_taken_at: dict[str, float] = {}
        """When each channel's list for all dexes was last asked for."""

    @property
    def is_streaming(self) -> bool:
        return self.streaming_since < math.inf

    # Every dex.

    async def of_every_dex(
        self, read: Callable[[str], Awaitable[T]], read_shortcut: Callable[[], Awaitable[T]] | None = None
    ) -> AsyncGenerator[T, None]:
        """Yield each dex's result as it comes. A dex that fails is not empty, so that raises once the rest are read.

        The dexes that are known are read at once. The venue names its dexes meanwhile, and any new one is read then.
        The result of `read_shortcut` is yielded too. It stands in for no dex, and its failure is ignored.
        """
        slots = asyncio.Semaphore(_DEXES_AT_ONCE)
        dex_by_task: dict[asyncio.Future[T], str] = {}
        failures: dict[str, BaseException] = {}

        async def read_in_turn(dex: str) -> T:
            async with slots:
                return await read(dex)

        async def after_main_dex(read_next: Callable[[], Awaitable[T]]) -> T:
            """That dex's list is the one that finds out how much room the socket has."""
            await asyncio.wait([task for task, dex in dex_by_task.items() if dex == MAIN])
            return await read_next()

        def start(dexes: Collection[str]) -> set[asyncio.Future[Any]]:
            started = set(dex_by_task.values())
            tasks: set[asyncio.Future[Any]] = set()
            for dex in dexes:
                if dex not in started:
                    task = asyncio.ensure_future(read_in_turn(dex))
                    dex_by_task[task] = dex
                    tasks.add(task)
            return tasks

        naming = asyncio.ensure_future(self.current_dexes())
        running: set[asyncio.Future[Any]] = {naming, *start(self._likely_dexes())}
        if read_shortcut:
            shortcut = asyncio.ensure_future(after_main_dex(read_shortcut))
            dex_by_task[shortcut] = ALL_DEXES
            running.add(shortcut)
        try:
            while running:
                done, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                if naming in done and naming.exception() is None:
                    running |= start(naming.result())
                for task in done - {naming}:
                    if failure := task.exception():
                        failures[dex_by_task[task]] = failure
                    else:
                        yield task.result()
        finally:
            abandon([naming, *dex_by_task])

        # A dex that an earlier run knew may be of another network, and then its failure hides nothing.
        for dex in naming.result():
            if dex in failures:
                raise failures[dex]

    def _likely_dexes(self) -> list[str]:
        """The dexes that are known without asking, those in use first."""
        known = self._markets.known_dexes
        if known is None:
            return sorted(self.dexes_in_use)
        dexes = {*self.dexes_seen_in_use, *known}
        return sorted(dexes, key=lambda dex: (dex not in self.dexes_in_use, dex))

    async def current_dexes(self) -> list[str]:
        """Every dex that the caller has to cover, the main one first."""
        others = await self._markets.dexes(self._dexes_since())
        return sorted({*self.dexes_seen_in_use, *others})

    def _dexes_since(self) -> float:
        """A command covers every dex that existed when it began, and a job's listings may ask for more."""
        kept_seconds = _DEXES_KEPT_WITH_STREAM_SECONDS if self.is_streaming else _DEXES_KEPT_SECONDS
        return max(current_purpose().markets_since, self._link.common.started_at, time.monotonic() - kept_seconds)

    async def shortcut(self, channel: str) -> Json | None:
        """One list for all dexes, which a job asks for if other programs have left little of the socket.

        Reading each dex then takes minutes, and this finds the job's targets at once. The venue does not document it,
        so it never shows that a dex is empty. None if it is not needed or not given.
        """
        common = self._link.common
        if current_purpose().urgency is not Urgency.FOREGROUND or not common.socket.is_crowded:
            return None
        # A job's later listings need the messages for the final check.
        if time.monotonic() < self._shortcut_taken_at.get(channel, NEVER) + MINUTE:
            return None
        self._shortcut_taken_at[channel] = time.monotonic()
        with common.cancels_first.ahead():
            return await self.by_socket(channel, ALL_DEXES)

    # One list.

    async def by_socket(self, channel: str, dex: str = MAIN) -> Json | None:
        """None if the socket cannot give the list now."""
        while True:
            pushed = await self._ask_socket(channel, dex)
            if pushed is not None or not self._job_is_refused_both_ways():
                return pushed
            await asyncio.sleep(_RETRY_SECONDS)

    def _job_is_refused_both_ways(self) -> bool:
        """Whether a bot has left neither messages nor weight. Messages are then worth waiting for, as they buy more."""
        if current_purpose().urgency is not Urgency.FOREGROUND:
            return False
        common = self._link.common
        lately = time.monotonic() - _REFUSED_LATELY_SECONDS
        return common.socket.messages_refused_at > lately and common.read_refused_at > time.monotonic() - MINUTE

    async def _ask_socket(self, channel: str, dex: str) -> Json | None:
        socket = self._link.common.socket
        is_likely = channel != POSITIONS and (dex in self.dexes_in_use or dex == ALL_DEXES)
        if _is_routine() and channel != POSITIONS:
            await socket.messages.wait_for_room(_MESSAGES_LEFT_BY_ROUTINE_LISTS)
        elif is_likely and self._job_would_wait_only_for_messages():
            return None
        socket.lists_per_account = self._lists_per_listing()
        seconds = _ANSWER_SECONDS if is_likely else _LONG_ANSWER_SECONDS
        patience = seconds + _ANSWER_ROUND_TRIPS * (self._link.services[0].round_trip or 0)
        return await socket.read(Subscription(channel, self._link.user, dex), patience, is_likely=is_likely)

    def _lists_per_listing(self) -> int:
        other_dexes = len(self._markets.known_dexes or ())
        lists_per_dex = 1 if other_dexes > MOST_DEXES_FOR_TWAPS_BY_SOCKET else 2
        return (1 + other_dexes) * lists_per_dex

    def _job_would_wait_only_for_messages(self) -> bool:
        if current_purpose().urgency is not Urgency.FOREGROUND:
            return False
        messages = self._link.common.socket.messages
        return not messages.has_room_for(2) and self._link.has_room_for(WEIGHT_PER_MINUTE // 4)

    async def by_socket_or_rest(
        self, by_socket: Callable[[], Awaitable[T | None]], by_rest: Callable[[], Awaitable[T]]
    ) -> T:
        """Read one list. `by_socket` gives None if it fails, and is tried again for as long as REST has no room."""
        while True:
            found = await by_socket()
            if found is not None:
                return found
            if not _is_routine() or self._link.has_room_for(USUAL_WEIGHT + _WEIGHT_LEFT_BY_ROUTINE_LISTS):
                return await by_rest()
            await asyncio.sleep(_RETRY_SECONDS)

    def note_orders_resist(self) -> None:
        """A cancel has failed, or a read has found orders still open after theirs."""
        self._resisted_at = time.monotonic()

    async def wait_for_turn_by_rest(self, channel: str, dex: str) -> None:
        """Wait until REST may be asked for a list that is probably empty."""
        await self._link.common.cancels_first.wait_for_lull()
        if _is_routine():
            await self._link.wait_for_room(USUAL_WEIGHT + _WEIGHT_LEFT_BY_ROUTINE_LISTS)
        # A listing that is made while orders resist cannot be the final check, and must leave the weight for that.
        if self.has_read(channel, dex):
            await self.leave_room_while_orders_resist(_ROOM_TO_LIST_WHILE_ORDERS_RESIST)

    async def leave_room_while_orders_resist(self, weight: int) -> None:
        """In a job, wait until this much of its share is free or its cancels have begun to work."""
        if current_purpose().urgency is not Urgency.FOREGROUND:
            return
        while time.monotonic() < self._resisted_at + _RESISTING_SECONDS and not self._link.has_room_for(weight):
            await asyncio.sleep(_RETRY_SECONDS)

    def has_read(self, channel: str, dex: str) -> bool:
        return (channel, dex) in self._copies

    def ahead_if_first(self, channel: str, dex: str) -> contextlib.AbstractContextManager[None]:
        """The first read of a list is the one that finds a job's targets, so other reads wait for it."""
        if self.has_read(channel, dex):
            return contextlib.nullcontext()
        return self._link.common.cancels_first.ahead()

    # Lists that the stream vouches for.

    def note_change(self, channel: str, dex: str) -> None:
        """The stream has said that a list has changed."""
        self._changed_at[channel, dex] = time.monotonic()
        self._stream_missed_a_change = False

    async def unless_unchanged(self, channel: str, dex: str, read: Callable[[], Awaitable[Listed]]) -> Listed:
        """Read a list, or give the last copy if the stream has shown no change and the background share is short.

        A dashboard lists every 20 s only to check its stream. Ten accounts could not do that within their share.
        """
        key = (channel, dex)
        await self._wait_for_push(key)
        copy = self._copy_vouched_for(key)
        if copy and self._may_do_without_reading(copy):
            return copy.listed
        began = time.monotonic()
        listed = await read()
        copy = self._copy_vouched_for(key)
        if copy and copy.listed.rows.keys() != listed.rows.keys():
            self._stream_missed_a_change = True
        if key not in self._copies or self._copies[key].began < began:
            self._copies[key] = _Copy(began, listed)
        return listed

    async def _wait_for_push(self, key: tuple[str, str]) -> None:
        """The venue pushes a list soon after its event. Subscribing afresh before then would lose that push."""
        seconds_left = self._changed_at.get(key, NEVER) + _PUSH_SECONDS - time.monotonic()
        if _is_routine() and seconds_left > 0:
            await asyncio.sleep(seconds_left)

    def _copy_vouched_for(self, key: tuple[str, str]) -> _Copy | None:
        copy = self._copies.get(key)
        if copy is None or copy.began < max(self.streaming_since, self._changed_at.get(key, NEVER)):
            return None
        return copy

    def _may_do_without_reading(self, copy: _Copy) -> bool:
        purpose = current_purpose()
        age = time.monotonic() - copy.began
        if purpose.urgency is not Urgency.BACKGROUND or self._stream_missed_a_change or age > _OVERDUE_SECONDS:
            return False
        # A confirmation asks whether a stop is still there.
        if purpose.is_prompted and copy.listed.rows:
            return False
        is_due = age > (_DUE_SECONDS if copy.listed.rows else _DUE_IF_EMPTY_SECONDS)
        room_needed = _ROOM_TO_CHECK_WHEN_DUE if is_due else _ROOM_TO_CHECK_EARLY
        return not self._link.common.socket.messages.has_room_for(room_needed)


def _is_routine() -> bool:
    """Whether this is a dashboard's read that no event has asked for."""
    purpose = current_purpose()
    return purpose.urgency is Urgency.BACKGROUND and not purpose.is_prompted
