"""Reads Synthetix's orders, trades and positions, which are all paged by offset."""

import contextlib
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from typing import Any, TypeVar

from ordertui.core.accounts.purpose import Urgency, current_purpose, set_purpose
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill, Order
from ordertui.core.orders.position import Position
from ordertui.venues import paging
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.synthetix import parsing
from ordertui.venues.synthetix.client import Client
from ordertui.venues.synthetix.markets import Markets
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, too_many_fills, unanswered
from ordertui.venues.transport.wire import Json

Row = TypeVar("Row")

# Rows in a page. The largest is documented only for the history, so the venue's default is used if it is refused.
_LARGE_PAGE_SIZE = 1000
_DEFAULT_PAGE_SIZE = 50
# Rows that each page of a listing shares with the one before it.
_OVERLAP = 10
# Each step back goes twice as far, so the last one goes back more than two large pages.
_MOST_STEPS_BACK = 8
# The third status is "close". What "update" means is not documented, so it may be an open position that has changed.
_OPEN_POSITION_STATUSES = ("open", "update")
# If the venue lists closed positions too, this many pages' worth are read before saying that there are too many.
_MOST_POSITION_PAGES = 20

# A read of the history weighs five times as much as a listing, so one look-up makes only so many.
_MOST_HISTORY_PAGES = 10
_MOST_HISTORY_WINDOWS = 4
# The same of each, for a look-up that no job needs. Together they come to two fifths of the background's share.
_MOST_OPTIONAL_HISTORY_READS = 1
# A period that is asked for reaches this far past the times that it has to include.
_MARGIN_MS = 1000
# The venue refuses a period of more than seven days.
_LONGEST_WINDOW_MS = 7 * 24 * 3600 * 1000 - 2 * _MARGIN_MS
_ENDED_STATUSES = ("filled", "cancelled", "rejected", "unknown")


class Reader:
    """Fetches the orders, fills and positions of one subaccount."""

    def __init__(self, client: Client, markets: Markets) -> None:
        self._client = client
        self._markets = markets
        self._page_size = _LARGE_PAGE_SIZE

    def open_order_pages(self) -> AsyncIterator[list[Order]]:
        """Yield the open orders."""

        async def read_page(offset: int) -> list[Order]:
            rows = wire.rows(await self._read_page("getOpenOrders", offset=offset), "orders")
            return await paging.parse_page(rows, parsing.open_order)

        return _overlapping_pages(read_page, lambda order: order.id)

    async def search_latest_history(self, orders: Sequence[Order]) -> list[Order]:
        """Return those of these orders that have ended and are on the history's latest pages."""
        found: list[Order] = []
        for page_number in range(_most_history_reads(_MOST_HISTORY_PAGES)):
            offset = page_number * self._page_size
            found_on_page = await self._find_ended(unanswered(orders, found), status=_ENDED_STATUSES, offset=offset)
            found += found_on_page
            if not found_on_page or len(found) == len(orders):
                break
        return found

    async def search_older_history(self, orders: Sequence[Order], gone_ids: Collection[str]) -> list[Order]:
        """Return those of these orders that the history has at the times when the ones in `gone_ids` were created.

        The history may be indexed by creation time, in which case old orders are not on its latest pages.
        """
        found: list[Order] = []
        searched_back_to_ms = math.inf
        for _ in range(_most_history_reads(_MOST_HISTORY_WINDOWS)):
            wanted = unanswered(orders, found)
            created_ms = [int(order.created * 1000) for order in wanted if order.id in gone_ids and order.created]
            unsearched_ms = [time for time in created_ms if time < searched_back_to_ms]
            if not unsearched_ms:
                break
            # A page holds the newest of its window, so each window ends at the newest order still wanted.
            newest_ms = max(unsearched_ms)
            end_ms = newest_ms + _MARGIN_MS
            start_ms = max(min(unsearched_ms) - _MARGIN_MS, end_ms - _LONGEST_WINDOW_MS)
            found += await self._find_ended(wanted, startTime=start_ms, endTime=end_ms)
            searched_back_to_ms = newest_ms
        return found

    async def _find_ended(self, orders: Sequence[Order], **params: object) -> list[Order]:
        """Read one page of the history, and return those of these orders that it shows to have ended."""
        markets = {order.market for order in orders}
        if len(markets) == 1:
            (market,) = markets
            if market in self._markets.symbols:
                params["symbol"] = market
        wanted_ids = {order.id for order in orders}
        with _behind_listings():
            rows = wire.rows(await self._read_page("getOrderHistory", **params), "orders")
        page = await paging.parse_page(rows, parsing.order)
        return [order for order in page if order.id in wanted_ids and not order.live]

    async def fills(self, since: float) -> list[Fill]:
        """Return the fills from a time on."""
        # The end is fixed, so that new trades do not shift the pages.
        period = {"startTime": int(since * 1000), "endTime": self._client.clock.now_ms() + _MARGIN_MS}
        fills: dict[tuple[str | int, str | None], Fill] = {}
        for _ in range(MOST_FILL_PAGES):
            count_before = len(fills)
            reply = wire.mapping(await self._read_page("getTrades", offset=count_before, **period))
            for row in wire.rows(reply.get("trades"), "trades"):
                # One trade can fill two of the account's orders. A trade with no id is never taken for a repeat.
                trade_key = wire.text(row.get("tradeId")) or len(fills)
                fills[trade_key, parsing.venue_id(row)] = parsing.fill(row)
            has_more = reply.get("hasMore")
            if has_more is None:
                has_more = len(fills) > count_before
            if not has_more:
                # The venue dates a fill to the millisecond.
                return [fill for fill in fills.values() if fill.time >= since - 0.001]
        raise too_many_fills()

    async def positions(self) -> list[Position]:
        positions = []
        for row in await self._open_position_rows():
            positions += parsing.position(row)
        return positions

    async def _open_position_rows(self) -> list[Json]:
        """Return the rows of the open positions. Closed ones are among them if the venue does not filter."""
        rows_by_id: dict[str, Json] = {}
        for status in _OPEN_POSITION_STATUSES:
            try:
                found = await self._position_rows(status=status)
            except RefusedWithCode:
                return list((await self._position_rows()).values())
            rows_by_id |= found
            was_filter_ignored = any(row.get("status", status) != status for row in found.values())
            if was_filter_ignored:
                break
        return list(rows_by_id.values())

    async def _position_rows(self, **filters: str) -> dict[str, Json]:
        async def read_page(offset: int) -> list[Json]:
            return wire.rows(await self._read_page("getPositions", offset=offset, **filters), "positions")

        rows_by_id: dict[str, Json] = {}
        async for page in _overlapping_pages(read_page, _position_id):
            rows_by_id |= {_position_id(row): row for row in page}
            if len(rows_by_id) > _MOST_POSITION_PAGES * self._page_size:
                raise VenueError("there are too many closed positions to find the open ones among")
        return rows_by_id

    async def _read_page(self, action: str, **params: object) -> Any:
        """Read one page. If a large page is refused and a smaller one is not, later reads keep to the smaller."""
        page_size = self._page_size
        try:
            return await self._client.read(action, limit=page_size, **params)
        except RefusedWithCode:
            if page_size == _DEFAULT_PAGE_SIZE:
                raise
        payload = await self._client.read(action, limit=_DEFAULT_PAGE_SIZE, **params)
        self._page_size = _DEFAULT_PAGE_SIZE
        return payload


def _most_history_reads(most_for_a_job: int) -> int:
    if current_purpose().urgency.is_optional:
        return _MOST_OPTIONAL_HISTORY_READS
    return most_for_a_job


@contextlib.contextmanager
def _behind_listings() -> Iterator[None]:
    """Hold a job's reads to the share of a hold's polls, which is half of the limit.

    The history only says how orders ended. With a job's whole share, it would keep out the listings that find them.
    """
    purpose = current_purpose()
    if purpose.urgency is Urgency.FOREGROUND:
        set_purpose(purpose._replace(urgency=Urgency.POLL))
    try:
        yield
    finally:
        set_purpose(purpose)


def _position_id(row: Json) -> str:
    if position_id := wire.text(row.get("positionId")):
        return position_id
    # The rest of a row moves with the price, so two reads of one position would differ in it.
    return str([row.get(field) for field in ("symbol", "side", "status", "createdAt")])


async def _overlapping_pages(
    read_page: Callable[[int], Awaitable[list[Row]]], id_of: Callable[[Row], str]
) -> AsyncIterator[list[Row]]:
    """Yield the pages of a list of open orders or positions. `read_page` is given the offset of each.

    Offsets shift as rows leave the list. Each page must overlap those before it, to show that no row slid past. If one
    does not, the read steps back.
    """
    seen: set[str] = set()
    offset = 0
    steps_back = 0
    longest_page = 0
    while True:
        page = await read_page(offset)
        ids = [id_of(row) for row in page]
        yield page

        if offset > 0 and seen.isdisjoint(ids):
            steps_back += 1
            if steps_back > _MOST_STEPS_BACK:
                raise paging.orders_closed_too_fast()
            offset = max(0, offset - _OVERLAP * 2**steps_back)
            continue

        # The venue may cap `limit` without saying so. Only a page that is shorter than another, or too short to
        # overlap the next, is the last.
        if len(ids) < longest_page or len(ids) < 2:
            return
        if offset > len(seen) + len(ids):
            raise VenueError("the venue ignores the page offset")
        longest_page = len(ids)
        seen.update(ids)
        overlap = min(_OVERLAP, len(ids) // 2)
        offset += len(ids) - overlap
