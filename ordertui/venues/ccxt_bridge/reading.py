"""Lists open orders, and reads the past of those that are gone."""

import contextlib
from collections.abc import AsyncIterator, Collection, Sequence
from typing import Any

from msgspec.structs import replace

from ordertui.core.errors import Refused, VenueError
from ordertui.core.orders.order import Order, State
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.facts import Source
from ordertui.venues.ccxt_bridge.guard import raw_replies
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.orders import read_order
from ordertui.venues.ccxt_bridge.paging import Page, dig
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import as_they_come
from ordertui.venues.transport.wire import Json

_MARKETS_AT_ONCE = 8
_MOST_MARKETS = 300
_FEW_ORDERS = 3
_MOST_GUESSES = 10
_MOST_SINGLE_LOOK_UPS = 50
# Each group reads all recent orders between them. The first that the exchange has is used.
_HISTORIES = (("fetchCanceledAndClosedOrders",), ("fetchOrders",), ("fetchCanceledOrders", "fetchClosedOrders"))


class Reader:
    def __init__(self, exchange: Any, markets: Markets) -> None:
        self._exchange = exchange
        self._markets = markets
        self._found_to_need_symbols: set[str] = set()

    async def open_orders(self, source: Source, names: Collection[str] | None) -> AsyncIterator[list[Order]]:
        named = True
        async for page in self._listing(source, names):
            named &= await self._markets.learn(page)
            yield [_as_listed(read_order(unified, source, self._markets)) for unified in page]
        if not named:
            raise VenueError("the markets of some orders could not be read, so a filter may miss them")

    async def _listing(self, source: Source, names: Collection[str] | None) -> AsyncIterator[list[Json]]:
        # ccxt's tables often ask for a symbol that is not needed, which is worth testing before giving up.
        per_market = source.per_market and (names is not None or len(self._markets.symbols_in(source)) <= _MOST_MARKETS)
        if not (per_market or self._markets.chosen or source.name in self._found_to_need_symbols):
            try:
                async for page in self._pages(source, None):
                    yield page
                return
            except (ccxt.ArgumentsRequired, ccxt.BadSymbol):
                self._found_to_need_symbols.add(source.name)

        await self._markets.refresh()
        symbols = self._markets.symbols_in(source)
        if names is not None and all(name in self._markets.names for name in names):
            symbols = [symbol for symbol in symbols if symbol in names]
        elif not symbols or (len(symbols) > _MOST_MARKETS and not self._markets.chosen):
            raise Refused(f"{self._exchange.id} lists one market at a time. Name the account's in `markets`")

        async def read(symbol: str) -> tuple[list[Json], Exception | None]:
            found: list[Json] = []
            try:
                async for page in self._pages(source, symbol):
                    found += page
            except Exception as error:
                delisted = isinstance(error, ccxt.BadRequest) and self._markets.is_halted(symbol)
                return found, None if delisted else error
            return found, None

        # What was read of a market that then failed is still worth showing, and cancelling.
        failure = None
        async for found, error in as_they_come(map(read, symbols), _MARKETS_AT_ONCE):
            failure = failure or error
            yield found
        if failure:
            raise failure

    async def _pages(self, source: Source, symbol: str | None) -> AsyncIterator[list[Json]]:
        async def read(size: int | None, cursor: Json) -> Page:
            params = {**source.params, **source.listing, **cursor}
            with raw_replies() as replies:
                orders = await getattr(self._exchange, source.method)(symbol, None, size, params)
            reply = replies[-1] if replies else None
            if isinstance(reply, str) or (replies and reply is None):
                raise VenueError("the reply to a listing was not JSON")
            rows = [] if source.rows is None else wire.rows(dig(reply, source.rows), "orders")
            return Page(orders, reply, rows)

        async for page in source.paging.pages(read):
            yield page.orders

    async def past(self, source: Source, orders: Sequence[Order]) -> dict[str, Order]:
        """What the exchange has on record about these orders, by id. Any may be left out."""
        ids: dict[str | None, list[str]] = {}
        for order in orders:
            # Most classes want a symbol, so an id alone is asked for in each market while they are few.
            guesses = [] if order.market else self._markets.symbols_in(source)
            for symbol in guesses if 0 < len(guesses) <= _MOST_GUESSES else [self._markets.symbol(source, order)]:
                ids.setdefault(symbol, []).append(order.id)
        parts = await all_of(self._past_in(source, symbol, wanted) for symbol, wanted in ids.items())
        wanted = {order.id for order in orders}
        found = (each for part in parts for each in part if each.get("id") in wanted)
        return {each["id"]: read_order(each, source, self._markets) for each in found}

    async def _past_in(self, source: Source, symbol: str | None, ids: list[str]) -> Sequence[Json]:
        exchange = self._exchange
        if source.history and symbol:
            with _unless_declined():
                return await source.history(exchange, symbol, ids)
            return []
        found: list[Json] = []
        if len(ids) > _FEW_ORDERS or not exchange.has.get("fetchOrder"):
            offered = ([name for name in group if exchange.has.get(name)] for group in _HISTORIES)
            for name in next(filter(None, offered), ()):
                with _unless_declined():
                    found += await getattr(exchange, name)(symbol, None, None, dict(source.params))

        async def read_one(order_id: str) -> None:
            with _unless_declined():
                found.append(await exchange.fetch_order(order_id, symbol, dict(source.params)))

        if exchange.has.get("fetchOrder"):
            missing = sorted(set(ids) - {each.get("id") for each in found})
            await all_of(map(read_one, missing[:_MOST_SINGLE_LOOK_UPS]))
        return found


def _unless_declined() -> contextlib.suppress:
    """Exchanges say "no such order" in many ways, so a new listing is left to decide. Network errors still count."""
    return contextlib.suppress(ccxt.ExchangeError)


def _as_listed(order: Order) -> Order:
    """An order among the open ones stays on show, whatever ccxt makes of its status."""
    if order.live:
        return order
    return replace(
        order, state=State.OPEN, fired=False, detail=f"listed as open, though ccxt reads it as {order.state}"
    )
