"""Reads a family through the exchange's own endpoints."""

import contextlib
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from ordertui.core.errors import RateLimited, UsageError
from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.core.planning.routes import batches
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.endpoints import Endpoints, Query, ReadLinks, Target
from ordertui.venues.ccxt_bridge.errors import has_code
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.orders import read_row
from ordertui.venues.ccxt_bridge.paging import Page
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.ccxt_bridge.reading import FEW_ORDERS, MARKETS_AT_ONCE, MOST_GUESSES, MOST_LOOK_UPS, MOST_MARKETS
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import as_they_come
from ordertui.venues.transport.wire import Json

_HISTORY_SECONDS = 6 * 86400
_MOST_HISTORY_PAGES = 5


class DirectReader:
    def __init__(self, exchange: Any, markets: Markets, profile: ExchangeProfile) -> None:
        self._exchange, self._markets, self._unopened = exchange, markets, profile.unopened

    async def pages(
        self, query: Query, market_id: str | None, since: float, variant: Json
    ) -> AsyncIterator[list[Json]]:
        fixed = {
            **query.params,
            **query.since(since),
            **variant,
            **({query.market: market_id} if query.market and market_id else {}),
        }

        async def read(size: int | None, cursor: Json) -> Page:
            sized = {query.size: size} if size and query.size else {}
            reply = await getattr(self._exchange, query.name)({**fixed, **sized, **cursor})
            if reply is None or isinstance(reply, str):
                raise wire.not_understood("the reply to a listing was not JSON")
            return Page(rows := query.rows(reply), reply, rows)

        try:
            async for page in query.paging.pages(read):
                yield page.rows
        except ccxt.BaseError as error:
            if not has_code(error, self._unopened):
                raise

    async def open_orders(
        self, source: Source, endpoints: Endpoints, names: Collection[str] | None
    ) -> AsyncIterator[list[tuple[Order, Json]]]:
        query = endpoints.open
        since = time.time()
        listings = [
            self.pages(query, market_id, since, variant)
            for market_id in await self._market_ids(source, query, names)
            for variant in query.variants(self._exchange)
        ]
        pages = listings[0] if len(listings) == 1 else _side_by_side(listings)
        if endpoints.read_links:
            async for found in self._before_and_after_links(source, pages, endpoints.read_links):
                yield found
            return
        earlier_rows: list[Json] = []
        async for rows in pages:
            if endpoints.add_links:
                yield self._covered(source, endpoints.add_links(rows, earlier_rows))
                earlier_rows += rows
            else:
                yield self._covered(source, rows)

    async def _before_and_after_links(
        self, source: Source, pages: AsyncIterator[list[Json]], read_links: ReadLinks
    ) -> AsyncIterator[list[tuple[Order, Json]]]:
        """Each page twice: at once, so that a kill does not wait for links, and again when they have been read."""
        unlinked_pages = []
        async for rows in pages:
            yield [(_with_links_unread(order), row) for order, row in self._covered(source, rows)]
            if rows:
                unlinked_pages.append(rows)
        for rows in await all_of(read_links(self._exchange, page) for page in unlinked_pages):
            yield self._covered(source, rows)

    def _covered(self, source: Source, rows: Iterable[Json]) -> list[tuple[Order, Json]]:
        """Each row with its order, leaving out the markets that the account's `markets` setting excludes."""
        found = [(read_row(row, source, self._markets), row) for row in rows]
        return [(order, row) for order, row in found if self._markets.covers(order, row)]

    async def _market_ids(self, source: Source, query: Query, names: Collection[str] | None) -> Sequence[str | None]:
        markets = self._markets
        wanted = markets.symbols_in(source) if markets.chosen else names
        if not (query.where or (query.market and wanted is not None)):
            return [None]
        ids = [markets.id_of(symbol) for symbol in wanted or () if names is None or symbol in names]
        if query.where:
            try:
                occupied = list(dict.fromkeys(await query.where(self._exchange)))
            except ccxt.BaseError as error:
                if not has_code(error, self._unopened):
                    raise
                occupied = []
            ids = [each for each in occupied if each in ids or wanted is None]
        if len(ids) > MOST_MARKETS and not markets.chosen:
            raise UsageError(f"{self._exchange.id} lists these one market at a time. Name the account's in `markets`")
        return ids

    async def past(self, source: Source, endpoints: Endpoints, targets: Sequence[Target]) -> list[Order]:
        """What the exchange has on record about these orders. Any may be left out, and others may be among them."""
        found: list[Order] = []
        lookup = endpoints.look_up
        if (recent := endpoints.recent) and (lookup is None or len(targets) > FEW_ORDERS * lookup.most):
            ids: defaultdict[str | None, set[str]] = defaultdict(set)
            for target in targets:
                if target.market or not recent.needs_market:
                    ids[target.market if recent.needs_market else None].add(target.id)
            for part in await all_of(self._recent(source, recent, *each) for each in ids.items()):
                found += part
        if lookup is None:
            return found
        settled = {(order.venue_id, name) for order in found for name in ("", self._markets.id_of(order.market))}
        missing = [target for target in targets if (target.id, target.market) not in settled]

        async def ask(part: Sequence[Target]) -> None:
            # Exchanges say "no such order" in many ways, so a new listing is left to decide.
            with contextlib.suppress(ccxt.ExchangeError):
                reply = await getattr(self._exchange, lookup.name)(lookup.params(part))
                found.extend(read_row(row, source, self._markets) for row in lookup.rows(reply))

        placed = list(self._placed(source, missing)) if lookup.needs_market else missing
        await all_of(map(ask, list(batches(placed, lookup.most))[:MOST_LOOK_UPS]))
        return found

    def _placed(self, source: Source, targets: Sequence[Target]) -> Iterable[Target]:
        """An id alone is asked for in each market, while they are few."""
        symbols = [] if all(each.market for each in targets) else self._markets.symbols_in(source)
        guesses = [self._markets.id_of(each) for each in symbols] if len(symbols) <= MOST_GUESSES else []
        return (each._replace(market=name) for each in targets for name in ([each.market] if each.market else guesses))

    async def _recent(self, source: Source, query: Query, market_id: str | None, ids: set[str]) -> list[Order]:
        found: list[Order] = []
        try:
            for variant in query.variants(self._exchange):
                pages = self.pages(query, market_id, time.time() - _HISTORY_SECONDS, variant)
                for _ in range(_MOST_HISTORY_PAGES):
                    if ids <= {order.venue_id for order in found} or not (rows := await anext(pages, None)):
                        break
                    found += [read_row(row, source, self._markets) for row in rows]
        except RateLimited:
            raise
        except Exception:
            # It is only a short cut: what it does not settle is asked for by id, or left to a listing.
            return found
        return found


def _with_links_unread(order: Order) -> Order:
    """An order whose cancel may take a stop along must not pass for a plain limit."""
    if order.kind in STOP_KINDS:
        return order
    return replace(order, kind="other", kind_unread=True)


async def _side_by_side(listings: Sequence[AsyncIterator[list[Json]]]) -> AsyncIterator[list[Json]]:
    async def whole(pages: AsyncIterator[list[Json]]) -> tuple[list[Json], Exception | None]:
        rows: list[Json] = []
        try:
            async for page in pages:
                rows += page
        except Exception as error:
            return rows, error
        return rows, None

    # What was read of a listing that then failed is still worth showing, and cancelling.
    failure = None
    async for rows, error in as_they_come(map(whole, listings), MARKETS_AT_ONCE):
        failure = failure or error
        yield rows
    if failure:
        raise failure
