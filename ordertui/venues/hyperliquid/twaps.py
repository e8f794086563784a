"""Reads Hyperliquid's TWAPs, which are in no list of orders and have ids of their own."""

from collections.abc import AsyncIterator, Collection

from msgspec.structs import replace

from ordertui.core.orders.order import Order
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid import fills, parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets
from ordertui.venues.hyperliquid.parsing import TWAPS
from ordertui.venues.hyperliquid.reading import Reader
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort


class Twaps:
    def __init__(self, link: Client, markets: Markets, reader: Reader) -> None:
        self._link, self._markets, self._reader = link, markets, reader

    async def running(self) -> AsyncIterator[list[Order]]:
        from_history = False

        async def by_rest(patient: bool) -> list[Order]:
            nonlocal from_history
            found = [each for each in await self._history(patient=patient) if each.live]
            from_history = True
            return found

        yield (running := await self._reader.rationing.read(TWAPS, by_rest, self._pushed, prefers_rest=True))
        # The history may have a running TWAP only as it began.
        if running and from_history and not self._reader.snapshots.stream:
            slices = await fills.totals(fills.of_twaps(self._link, self._markets.name))
            yield [replace(each, filled=max(each.filled, slices[each.id])) for each in running] if slices else []

    async def look_up(self, ids: Collection[str]) -> list[Order]:
        running = [each for each in await self._pushed() or () if each.id in ids]
        return running if len(running) == len(ids) else [each for each in await self._history() if each.id in ids]

    async def _pushed(self) -> list[Order] | None:
        dexes = [MAIN, *await self._markets.dexes()]
        pushed = await all_of(self._reader.snapshots.read("twapStates", dex) for dex in dexes)
        found = [twap for body in filter(None, pushed) for twap in parsing.running_twaps(body, self._markets.name)]
        return found if all(pushed) and not any(twap.market.startswith("@") for twap in found) else None

    async def _history(self, *, patient: bool = True) -> list[Order]:
        history = await self._link.info("twapHistory", patient=patient, user=self._link.user)
        coins = {str(wire.mapping(row.get("state")).get("coin")) for row in wire.rows(history, "TWAPs")}
        if any(coin.startswith("@") and self._markets.name(coin) == coin for coin in coins):
            await best_effort(self._markets.load_spot())
        found = [each for each in parsing.twaps(history, self._markets.name) if self._markets.covers(each.market)]
        for each in (each for each in found if each.live):
            self._reader.note(each.market)
        return found
