"""Reads Hyperliquid's TWAPs, which are in no list of orders and have ids of their own."""

from collections.abc import AsyncIterator, Collection

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Order
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid import fills, parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, is_unnamed_pair
from ordertui.venues.hyperliquid.parsing import TWAPS
from ordertui.venues.hyperliquid.reading import Reader
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort

# The venue does not say where the history stops. Its other lists stop at 500 or at 2,000 rows.
_LONG_HISTORY_ROWS = 500
_FULL_HISTORY_ROWS = 2_000


class Twaps:
    """One account's TWAPs. The socket lists those that are running, and REST has the history of them all."""

    def __init__(self, link: Client, markets: Markets, reader: Reader) -> None:
        self._link = link
        self._markets = markets
        self._reader = reader
        self._history_rows = 0
        """How many rows the history had when it was last read."""

    async def running(self) -> AsyncIterator[list[Order]]:
        came_from_history = False

        async def by_rest(patient: bool) -> list[Order]:
            nonlocal came_from_history
            history = await self._history(patient=patient)
            came_from_history = True
            return [twap for twap in history if twap.live]

        running = await self._reader.rationing.read(TWAPS, by_rest, self._running_by_socket, prefers_rest=True)
        yield running
        if came_from_history and self._history_rows >= _LONG_HISTORY_ROWS:
            yield await self._running_beyond_history()
        # The history may have a running TWAP only as it began. A stream would say what has filled since.
        if running and came_from_history and not self._reader.snapshots.stream:
            yield await self._with_their_slices(running)

    async def look_up(self, ids: Collection[str]) -> list[Order]:
        running = await self._running_by_socket() or []
        found = [twap for twap in running if twap.id in ids]
        if len(found) == len(ids):
            return found
        return [twap for twap in await self._history() if twap.id in ids]

    async def _running_beyond_history(self) -> list[Order]:
        """A long history may have dropped a TWAP that is still running, so the socket is asked as well."""
        running = await self._running_by_socket()
        if running is None and self._history_rows >= _FULL_HISTORY_ROWS:
            raise VenueError("the history of TWAPs is full and the socket did not answer, so an old TWAP may be missed")
        return running or []

    async def _with_their_slices(self, running: list[Order]) -> list[Order]:
        """These TWAPs again, with what their slices have filled. Empty if that adds nothing."""
        since = min(twap.created or 0 for twap in running)
        filled = await fills.totals(fills.of_twaps(self._link, self._markets.name, since))
        if not filled:
            return []
        return [replace(twap, filled=max(twap.filled, filled[twap.id])) for twap in running]

    async def _running_by_socket(self) -> list[Order] | None:
        """None if a dex did not answer, or if a spot pair's name is not known."""
        dexes = [MAIN, *await self._markets.dexes()]
        replies = await all_of(self._reader.snapshots.read("twapStates", dex) for dex in dexes)
        running: list[Order] = []
        for reply in replies:
            if reply:
                running += parsing.running_twaps(reply, self._markets.name)
        if not all(replies) or any(is_unnamed_pair(twap.market) for twap in running):
            return None
        return running

    async def _history(self, *, patient: bool = True) -> list[Order]:
        history = await self._link.info("twapHistory", patient=patient, user=self._link.user)
        rows = wire.rows(history, "TWAPs")
        self._history_rows = len(rows)
        coins = {str(wire.mapping(row.get("state")).get("coin")) for row in rows}
        if any(is_unnamed_pair(coin) and self._markets.name(coin) == coin for coin in coins):
            await best_effort(self._markets.load_spot())
        twaps = [twap for twap in parsing.twaps(history, self._markets.name) if self._markets.covers(twap.market)]
        for twap in twaps:
            if twap.live:
                self._reader.note_open_order(twap.market)
        return twaps
