"""Lists open orders by ccxt's unified calls, and reads the past of those that are gone."""

import contextlib
from collections.abc import AsyncIterator, Collection, Sequence
from typing import Any

from ordertui.core.errors import RateLimited, UsageError, VenueError
from ordertui.core.orders.order import Order
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.errors import InPart
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.memory import Memory
from ordertui.venues.ccxt_bridge.orders import as_listed, read_order
from ordertui.venues.ccxt_bridge.overrides import raw_replies
from ordertui.venues.ccxt_bridge.paging import Page, dig
from ordertui.venues.ccxt_bridge.profile import Source, View
from ordertui.venues.ccxt_bridge.views import Request, misses, rehearse, viewing
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import as_they_come
from ordertui.venues.transport.wire import Json

MARKETS_AT_ONCE = 8
MOST_MARKETS = 300
FEW_ORDERS = 3
MOST_GUESSES = 10
MOST_LOOK_UPS = 50
MARKETS_UNREAD = "the markets of some orders could not be read, so a filter may miss them"
# Each group reads all recent orders between them. The first that the exchange has is used.
_HISTORIES = (("fetchCanceledAndClosedOrders",), ("fetchOrders",), ("fetchCanceledOrders", "fetchClosedOrders"))

_Shared = list[tuple[View, set[str]]]
"""The listings made so far, each with the options that the class consulted for it."""


class Reader:
    def __init__(self, exchange: Any, markets: Markets, memory: Memory) -> None:
        self._exchange, self._markets, self._memory = exchange, markets, memory
        self._found_to_need_symbols: set[tuple[str, str, str | None]] = set()

    async def open_orders(self, source: Source, names: Collection[str] | None) -> AsyncIterator[list[Order]]:
        named, failure = True, None
        shared: _Shared = []
        noted: set[str] = set()
        for view in source.views:
            try:
                async for page in self._listing(source, view, names, shared):
                    named &= await self._markets.learn(page)
                    orders = [as_listed(read_order(unified, source, self._markets)) for unified in page]
                    for order in orders:
                        if view.options and order.id not in noted:
                            self._memory.note(order, {}, view if self._is_in(view, order.market) else View())
                            noted.add(order.id)
                    yield orders
            except RateLimited:
                raise
            except Exception as error:
                # The other market types are still worth showing, and cancelling.
                failure = failure or InPart(view.name, error)
        if failure:
            raise failure
        if not named:
            raise VenueError(MARKETS_UNREAD)

    def needs_symbols(self, source: Source) -> bool:
        """Whether the exchange has refused to list this family without a market."""
        return any(name == source.name for name, _, _ in self._found_to_need_symbols)

    def _is_in(self, view: View, symbol: str) -> bool:
        return not view.options or view.includes(self._exchange.markets.get(symbol, {}))

    def _symbols(self, source: Source, view: View) -> list[str]:
        return [symbol for symbol in self._markets.symbols_in(source) if self._is_in(view, symbol)]

    async def _listing(
        self, source: Source, view: View, names: Collection[str] | None, shared: _Shared
    ) -> AsyncIterator[list[Json]]:
        # ccxt's table does not say which margin modes a class has.
        if "defaultMarginMode" in view.options and not await self._sample(source, view):
            return
        key = (source.name, view.name, view.settle)
        # ccxt's tables often ask for a symbol that is not needed, which is worth testing before giving up.
        asks = source.per_market or view.per_market
        per_market = asks and (names is not None or len(self._symbols(source, view)) <= MOST_MARKETS)
        if not (per_market or self._markets.chosen or key in self._found_to_need_symbols):
            consulted = next((keys for other, keys in shared if _agree(view, other, keys)), None)
            try:
                if consulted is None:
                    consulted = set()
                    async for page in self._pages(source, view, None, {}, consulted):
                        yield page
                    for variant in source.variants(self._exchange) if source.variants else ():
                        async for page in self._pages(source, view, None, variant, set()):
                            yield page
                    shared.append((view, consulted))
                if not await self._is_missed(source, view, consulted):
                    return
            except (ccxt.ArgumentsRequired, ccxt.BadSymbol):
                self._found_to_need_symbols.add(key)
        async for page in self._market_by_market(source, view, names):
            yield page

    async def _is_missed(self, source: Source, view: View, consulted: set[str]) -> bool:
        """Some classes tell market types apart by the symbol alone, and without one they read a single type."""
        alike = [each for each in source.views if each is not view and _agree(view, each, consulted)]

        if not alike:
            return False
        wide, own = await self._rehearse(source, view, None), await self._sample(source, view)
        return misses(wide, own, [await self._sample(source, each) for each in alike])

    async def _rehearse(self, source: Source, view: View, symbol: str | None) -> Request | None:
        with viewing(self._exchange, view):
            return await rehearse(getattr(self._exchange, source.method)(symbol, None, None, dict(source.params)))

    async def _sample(self, source: Source, view: View) -> Request | None:
        symbols = (name for name, market in self._exchange.markets.items() if view.includes(market))
        return await self._rehearse(source, view, next(symbols, None))

    async def _market_by_market(
        self, source: Source, view: View, names: Collection[str] | None
    ) -> AsyncIterator[list[Json]]:
        self._markets.is_listed_by_market = True
        symbols = self._symbols(source, view)
        if names is not None and all(name in self._markets.names for name in names):
            symbols = [symbol for symbol in symbols if symbol in names]
        elif not self._markets.chosen and not 0 < len(symbols) <= MOST_MARKETS:
            raise UsageError(f"{self._exchange.id} lists one market at a time. Name the account's in `markets`")

        async def read(symbol: str) -> tuple[list[Json], Exception | None]:
            found: list[Json] = []
            try:
                async for page in self._pages(source, view, symbol, {}, set()):
                    found += page
            except Exception as error:
                delisted = isinstance(error, ccxt.BadRequest) and self._markets.is_halted(symbol)
                return found, None if delisted else error
            return found, None

        # What was read of a market that then failed is still worth showing, and cancelling.
        failure = None
        async for found, error in as_they_come(map(read, symbols), MARKETS_AT_ONCE):
            failure = failure or error
            yield found
        if failure:
            raise failure

    async def _pages(
        self, source: Source, view: View, symbol: str | None, variant: Json, consulted: set[str]
    ) -> AsyncIterator[list[Json]]:
        async def read(size: int | None, cursor: Json) -> Page:
            params = {**source.params, **source.listing, **variant, **cursor}
            with raw_replies() as replies, viewing(self._exchange, view) as options:
                orders = await getattr(self._exchange, source.method)(symbol, None, size, params)
            consulted.update(options)
            reply = replies[-1] if replies else None
            if isinstance(reply, str) or (replies and reply is None):
                raise wire.not_understood("the reply to a listing was not JSON")
            rows = [] if source.rows is None else wire.rows(dig(reply, source.rows), "orders")
            return Page(orders, reply, rows)

        async for page in (view.paging or source.paging).pages(read):
            yield page.orders

    async def past(self, source: Source, orders: Sequence[Order]) -> list[Order]:
        """What the exchange has on record about these orders. Any may be left out."""
        groups: dict[tuple[str | None, str], tuple[View, list[str]]] = {}
        for order in orders:
            # Most classes want a symbol, so an id alone is asked for in each market while they are few.
            guesses = [] if order.market else self._markets.symbols_in(source)
            view = self._memory.origin(order).view
            for symbol in guesses if 0 < len(guesses) <= MOST_GUESSES else [self._markets.symbol(source, order)]:
                groups.setdefault((symbol, view.name), (view, []))[1].append(order.venue_id)

        async def read(symbol: str | None, view: View, ids: list[str]) -> list[Order]:
            with viewing(self._exchange, view):
                found = await self._past_in(source, symbol, ids)
            return [read_order(each, source, self._markets) for each in found if each.get("id") in ids]

        parts = await all_of(read(symbol, *group) for (symbol, _), group in groups.items())
        return [order for part in parts for order in part]

    async def _past_in(self, source: Source, symbol: str | None, ids: list[str]) -> Sequence[Json]:
        exchange = self._exchange
        if source.history and symbol:
            with _unless_declined():
                return await source.history(exchange, symbol, ids)
            return []
        found: list[Json] = []
        if len(ids) > FEW_ORDERS or not exchange.has.get("fetchOrder"):
            offered = ([name for name in group if exchange.has.get(name)] for group in _HISTORIES)
            for name in next(filter(None, offered), ()):
                with _unless_declined():
                    found += await getattr(exchange, name)(symbol, None, None, dict(source.params))

        async def read_one(order_id: str) -> None:
            with _unless_declined():
                found.append(await exchange.fetch_order(order_id, symbol, dict(source.params)))

        if exchange.has.get("fetchOrder"):
            missing = sorted(set(ids) - {each.get("id") for each in found})
            await all_of(map(read_one, missing[:MOST_LOOK_UPS]))
        return found


def _unless_declined() -> contextlib.suppress:
    """Exchanges say "no such order" in many ways, so a new listing is left to decide. Network errors still count."""
    return contextlib.suppress(ccxt.ExchangeError)


def _agree(one: View, other: View, options: Collection[str]) -> bool:
    """Whether a class that consults only these options makes the same request for both."""
    return all(one.options.get(name) == other.options.get(name) for name in options)
