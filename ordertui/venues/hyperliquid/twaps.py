"""Reads Hyperliquid's TWAPs, which are in no list of orders and have ids of their own."""

import contextlib
from collections.abc import AsyncIterator, Callable, Collection, Iterable

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Order
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid import fills, parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import MAIN, dex_of, is_unnamed_pair
from ordertui.venues.hyperliquid.connection import RUNNING_TWAPS, TWAP_EVENTS
from ordertui.venues.hyperliquid.lists import MOST_DEXES_FOR_TWAPS_BY_SOCKET, Listed, Lists
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.reading import Reader
from ordertui.venues.transport import wire

# The venue does not say where the history stops. Its other lists stop at 500 or at 2,000 rows.
_LONG_HISTORY_ROWS = 500
_FULL_HISTORY_ROWS = 2_000


class _NoList(VenueError):
    """The socket did not give a dex's list."""


class Twaps:
    """One account's TWAPs. The socket lists those that are running, and REST has the history of them all."""

    def __init__(self, link: Client, markets: Markets, lists: Lists, reader: Reader) -> None:
        self.dex_listeners: list[Callable[[str], None]] = []
        """Each is told the dex of every running TWAP that is seen."""
        self._link = link
        self._markets = markets
        self._lists = lists
        self._reader = reader
        self._history_rows = 0
        """How many rows the history had when it was last read."""

    async def running(self) -> AsyncIterator[list[Order]]:
        """Yield each dex's as the socket gives them. If any dex is left out, the history covers them all."""
        with contextlib.suppress(VenueError):
            if await self._socket_is_cheaper():
                async with contextlib.aclosing(self._lists.of_every_dex(self._of_dex, self._shortcut)) as pages:
                    async for page in pages:
                        yield page
                return

        listed = await self._lists.unless_unchanged(TWAP_EVENTS, MAIN, self._running_in_history)
        running = list(listed.rows.values())
        yield running
        if self._history_rows >= _LONG_HISTORY_ROWS:
            yield await self._running_beyond_history()
        # The history may have a running TWAP only as it began. A stream would say what has filled since.
        if running and not self._lists.is_streaming:
            yield await self._with_their_slices(running)

    async def running_on(self, dexes: Collection[str]) -> list[Order]:
        """Those that the socket shows on these dexes. A dex that it does not answer for is left out."""
        running: list[Order] = []
        for pushed in await all_of(self._lists.by_socket(RUNNING_TWAPS, dex) for dex in dexes):
            if pushed is not None:
                running += await self._twaps_in(pushed)
        return running

    async def in_history(self, ids: Collection[str]) -> list[Order]:
        return [twap for twap in await self._history() if twap.id in ids]

    def note_running(self, twaps: Iterable[Order]) -> None:
        for twap in twaps:
            self._reader.note_open_order(twap.market)
            for listener in self.dex_listeners:
                listener(dex_of(twap.market))

    async def _socket_is_cheaper(self) -> bool:
        dexes = self._markets.known_dexes or await self._lists.current_dexes()
        return len(dexes) <= MOST_DEXES_FOR_TWAPS_BY_SOCKET

    async def _running_in_history(self) -> Listed:
        await self._lists.wait_for_turn_by_rest(TWAP_EVENTS, MAIN)
        return Listed({twap.id: twap for twap in await self._history() if twap.live}, is_by_rest=True)

    async def _running_beyond_history(self) -> list[Order]:
        """A long history may have dropped a TWAP that is still running, so the socket is asked as well."""
        running = await self._running_by_socket()
        if running is None and self._history_rows >= _FULL_HISTORY_ROWS:
            raise VenueError("the history of TWAPs is full and the socket did not answer, so an old TWAP may be missed")
        return running or []

    async def _with_their_slices(self, running: list[Order]) -> list[Order]:
        """These TWAPs again, with what their slices have filled. Empty if that adds nothing."""
        since = min(twap.created or 0 for twap in running)
        filled = await fills.totals(self._link, lambda: fills.of_twaps(self._link, self._markets.name, since))
        if not filled:
            return []
        return [replace(twap, filled=max(twap.filled, filled[twap.id])) for twap in running]

    async def _running_by_socket(self) -> list[Order] | None:
        """None if a dex did not answer, or if the dexes could not be named."""
        running: list[Order] = []
        try:
            async for page in self._lists.of_every_dex(self._of_dex):
                running += page
        except VenueError:
            return None
        return running

    async def _of_dex(self, dex: str) -> list[Order]:
        async def read() -> Listed:
            with self._lists.ahead_if_first(RUNNING_TWAPS, dex):
                pushed = await self._lists.by_socket(RUNNING_TWAPS, dex)
            if pushed is None:
                raise _NoList(dex)
            return Listed({twap.id: twap for twap in await self._twaps_in(pushed)}, is_by_rest=False)

        listed = await self._lists.unless_unchanged(RUNNING_TWAPS, dex, read)
        self.note_running(listed.rows.values())
        return list(listed.rows.values())

    async def _shortcut(self) -> list[Order]:
        """The TWAPs of all dexes from one list, or none."""
        pushed = await self._lists.shortcut(RUNNING_TWAPS)
        if pushed is None:
            return []
        covered = [twap for twap in await self._twaps_in(pushed) if self._markets.covers(twap.market)]
        self.note_running(covered)
        return covered

    async def _twaps_in(self, pushed: wire.Json) -> list[Order]:
        await self._name_pairs_of(parsing.running_twaps(pushed, self._markets.name))
        return parsing.running_twaps(pushed, self._markets.name)

    async def _name_pairs_of(self, twaps: Iterable[Order]) -> None:
        if unnamed := {twap.market for twap in twaps if is_unnamed_pair(twap.market)}:
            await self._reader.name_pairs(unnamed)

    async def _history(self) -> list[Order]:
        history = wire.rows(await self._link.info("twapHistory", user=self._link.user), "TWAPs")
        self._history_rows = len(history)
        await self._name_pairs_of(twap for twap in parsing.twaps(history, self._markets.name) if twap.live)
        twaps = [twap for twap in parsing.twaps(history, self._markets.name) if self._markets.covers(twap.market)]
        self.note_running(twap for twap in twaps if twap.live)
        return twaps
