"""Reads Polymarket's orders, trades and positions."""

from collections.abc import AsyncIterator, Collection, Sequence
from decimal import Decimal

from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.errors import UsageError, VenueError
from ordertui.core.orders.order import ZERO, Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.venues import paging
from ordertui.venues.errors import empty_if_not_found
from ordertui.venues.polymarket import parsing
from ordertui.venues.polymarket.client import Client
from ordertui.venues.polymarket.markets import Markets
from ordertui.venues.polymarket.parsing import FAMILY
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, too_many_fills
from ordertui.venues.transport.wire import Json

# The cursor that follows the last page. It is -1 in base64.
_END_CURSOR = "LTE="
# Passes over the open orders that one listing may make before it gives up on a list that keeps shrinking.
_MOST_PASSES = 4
# Pages of trades that an optional look-up may read. An old order on a busy account has thousands behind it.
_OPTIONAL_TRADE_PAGES = 2
# The venue's limit.
_POSITIONS_PER_PAGE = 1000
# Pages of positions to read before saying that there are too many.
_MOST_POSITION_PAGES = 20
_POSITIONS_QUERY = {
    "limit": _POSITIONS_PER_PAGE,
    # A market can be archived before it has resolved, and is then left out by default.
    "include_archived": "true",
    # In shares. The default floor is 0.1, and this is the least that can be traded.
    "filter_amount": "0.01",
    # The default order is by value, in which a row can move to an earlier page as its price changes.
    "sort_by": "TOKENS",
}


class Reader:
    """Fetches the orders, fills and positions of one account."""

    def __init__(self, client: Client, markets: Markets, wallet: str | None) -> None:
        self._client = client
        self._markets = markets
        self.wallet = wallet
        """The address that holds the funds. If the config does not give it, the first open order does."""

    async def open_order_pages(self) -> AsyncIterator[list[Order]]:
        """Yield the open orders.

        A cursor is only an offset, so an order can slide onto a page that has been read when others close. Each pass
        therefore reads to the end and then back to the start, and one that finds such an order is followed by another.
        """
        began_at = self._client.clock.now()
        seen: set[str] = set()
        cursors_read: list[str | None] = []

        async def read_and_note_cursor(cursor: str | None) -> tuple[list[Order], str | None]:
            cursors_read.append(cursor)
            return await self._read_open_page(cursor)

        for _ in range(_MOST_PASSES):
            cursors_read.clear()
            async for page in paging.all_pages(read_and_note_cursor):
                seen.update(order.id for order in page)
                yield page

            missed_an_order = False
            for cursor in reversed(cursors_read[:-1]):
                page, _next_cursor = await self._read_open_page(cursor)
                unseen = [order for order in page if order.id not in seen]
                # One that was placed since the listing began was not missed.
                if any(order.created is None or order.created < began_at for order in unseen):
                    missed_an_order = True
                seen.update(order.id for order in unseen)
                yield page
            if not missed_an_order:
                return
        raise paging.orders_closed_too_fast()

    async def _read_open_page(self, cursor: str | None) -> tuple[list[Order], str | None]:
        rows, next_cursor = await self._read_page("/data/orders", cursor)
        if rows and not self.wallet:
            maker = wire.text(rows[0].get("maker_address"))
            self.wallet = maker.lower() if maker else None
        return await paging.parse_page(rows, parsing.listed_order), next_cursor

    async def _read_page(self, path: str, cursor: str | None, **query: object) -> tuple[list[Json], str | None]:
        reply = wire.mapping(await self._client.read(path, next_cursor=cursor, **query))
        next_cursor = wire.text(reply.get("next_cursor"))
        if next_cursor == _END_CURSOR:
            next_cursor = None
        rows = wire.rows(reply.get("data"), "rows")
        self._markets.note_from_book(row.get("market") for row in rows)
        return rows, next_cursor

    async def order(self, order_id: str) -> Order | None:
        """Return one order, or None if the venue has no record of it."""
        # The id becomes part of a path.
        if not order_id.isalnum():
            return None
        row = await empty_if_not_found(self._client.read(f"/data/order/{order_id}"))
        if not row.get("id"):
            return None
        self._markets.note_from_book([row.get("market")])
        return parsing.order(row)

    async def updates_from_trades(self, closed_orders: Sequence[Order]) -> dict[str, Update]:
        """Return, by id, an update for each of these orders that traded. There are none if trades cannot be read."""
        creation_times = [order.created for order in closed_orders if order.created]
        if not creation_times:
            return {}
        most_pages = _OPTIONAL_TRADE_PAGES if current_purpose().urgency.is_optional else MOST_FILL_PAGES
        try:
            fills = await self.fills(min(creation_times), {order.market for order in closed_orders}, most_pages)
        except VenueError:
            return {}

        filled_sizes: dict[str, Decimal] = {}
        for fill in fills:
            filled_sizes[fill.order_id] = filled_sizes.get(fill.order_id, ZERO) + fill.size

        updates = {}
        for order in closed_orders:
            filled = filled_sizes.get(order.id)
            if filled is None:
                continue
            state = State.FILLED if order.size and parsing.is_whole(filled, order.size) else State.CLOSED
            updates[order.id] = Update(id=order.id, family=FAMILY, state=state, filled=filled)
        return updates

    async def fills(
        self, since: float, markets: Collection[str] | None, most_pages: int = MOST_FILL_PAGES
    ) -> list[Fill]:
        """Return the account's fills from a time on."""
        # The venue dates a trade to the second.
        first_second = int(since)
        only_market = None
        if markets and len(markets) == 1 and "" not in markets:
            (market,) = markets
            # An id in the wrong spelling would find no trades, and no error would say so.
            if not parsing.short_spelling(market):
                only_market = market

        async def read_page(cursor: str | None) -> tuple[list[Json], str | None]:
            return await self._read_page("/data/trades", cursor, after=first_second - 1, market=only_market)

        trades = await paging.read_up_to(most_pages, read_page, too_many_fills())
        api_key = self._client.credentials.key
        fills: list[Fill] = []
        for trade in _without_repeats(trades):
            fills += parsing.own_fills(trade, api_key, self.wallet)
        return [fill for fill in fills if fill.time >= first_second]

    async def positions(self) -> list[Position]:
        if self.wallet is None:
            await self._read_open_page(None)
        if self.wallet is None:
            raise UsageError("no open order says which wallet holds them. Set wallet_address")
        too_many = VenueError("there are too many positions to read")
        positions = await paging.read_up_to(_MOST_POSITION_PAGES, self._read_positions_page, too_many)
        self._markets.note(position.market for position in positions)
        # One whose size changes between two pages can be on both.
        latest = {(position.market, position.outcome, position.outcome_label): position for position in positions}
        return list(latest.values())

    async def _read_positions_page(self, cursor: str | None) -> tuple[list[Position], str | None]:
        reply = wire.mapping(await self._client.positions(user=self.wallet, cursor=cursor, **_POSITIONS_QUERY))
        positions = []
        for row in wire.rows(reply.get("data"), "positions"):
            positions += parsing.position(row)
        pagination = wire.mapping(reply.get("pagination"))
        next_cursor = wire.text(pagination.get("next_cursor"))
        if pagination.get("has_more") and not next_cursor:
            raise wire.not_understood("there are more positions, and no cursor leads to them")
        return positions, next_cursor


def _without_repeats(trades: Sequence[Json]) -> list[Json]:
    """Keep the latest copy of each trade, since a new trade pushes older ones onto the next page."""
    latest: dict[str | int, Json] = {}
    for index, trade in enumerate(trades):
        # A trade with no id cannot be known for a repeat, so it is kept under its index, which no id can equal.
        key = wire.text(trade.get("id")) or index
        latest[key] = trade
    return list(latest.values())
