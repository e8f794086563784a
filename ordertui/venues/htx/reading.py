"""Reads HTX's open orders, finished orders and fills."""

from collections.abc import AsyncIterator, Sequence

from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.orders.order import ZERO, Fill, Order, State, Update
from ordertui.core.planning.routes import calls_by_id
from ordertui.core.tasks import all_of
from ordertui.venues import paging
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.htx import parsing
from ordertui.venues.htx.client import Client
from ordertui.venues.htx.contracts import Contracts
from ordertui.venues.htx.endpoints import ORDINARY_FAMILY, body_for_orders, endpoint
from ordertui.venues.htx.parsing import ORDINARY, TPSL
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, best_effort, too_many_fills
from ordertui.venues.transport.wire import Json

# The most orders that the venue puts in a page, or looks up in one call.
_PAGE_SIZE = 50
# Pages to read beyond those that the orders should need, so that a search always ends.
_SPARE_PAGES = 10
# What an optional look-up may read: spare pages of history, whose newest orders come first, and entries' records.
_OPTIONAL_SPARE_PAGES = 3
_MOST_OPTIONAL_ENTRIES = 9
# Pages that one listing may read again before it gives up on a list that keeps shrinking.
_MOST_STEPS_BACK = 20
# As far back as the venue's history goes.
_HISTORY_DAYS = 90
_ANY_STATUS = "0"
_ANY_TRADE_TYPE = 0
_NO_SUCH_ORDER = 1017


class Reader:
    """Fetches the orders and fills of one account, paging as each endpoint requires."""

    def __init__(self, client: Client, contracts: Contracts) -> None:
        self._client = client
        self._contracts = contracts

    async def open_order_pages(self, family: str, contract: str | None = None) -> AsyncIterator[list[Order]]:
        """Yield the open orders of one contract, or of all.

        Pages are numbered over a list that moves. If it shrinks, an order may slide onto a page that has already been
        read, so the listing then steps back a page.
        """
        seen: set[str] = set()
        page_number = 1
        steps_back = 0
        previous_total = None
        while True:
            data = await self._fetch_open_page(family, contract, page_number)
            page = await self._parse_open_orders(data.get("orders"), family)
            yield page

            total = wire.integer(data.get("total_size"))
            last_page = wire.integer(data.get("total_page"))
            if total is None or last_page is None:
                raise wire.not_understood("the listing did not say how many pages it has")

            may_have_shrunk = previous_total is None or total < previous_total
            overlaps_earlier_page = bool(page) and page[0].id in seen
            if page_number > 1 and may_have_shrunk and not overlaps_earlier_page:
                steps_back += 1
                if steps_back > _MOST_STEPS_BACK:
                    raise paging.orders_closed_too_fast()
                page_number = max(1, min(page_number - 1, last_page))
                previous_total = None
                continue

            seen.update(order.id for order in page)
            if page_number >= last_page:
                return
            if page_number > len(seen) + _SPARE_PAGES:
                raise paging.same_page_again()
            page_number += 1
            previous_total = total

    async def _fetch_open_page(self, family: str, contract: str | None, page_number: int) -> Json:
        body: Json = {"page_index": page_number, "page_size": _PAGE_SIZE}
        if contract is not None:
            body["contract_code"] = contract
        return wire.mapping(await self._client.read(endpoint(family, "openorders"), body))

    async def _parse_open_orders(self, rows: object, family: str) -> list[Order]:
        """An order in a contract that has just opened has the list read again, for what one such contract is worth."""
        orders = self._parse(rows, family)
        unlisted = [code for code in {order.market for order in orders} if self._contracts.notice(code)]
        if not unlisted:
            return orders
        await best_effort(self._contracts.load())
        return self._parse(rows, family)

    async def open_orders(self, family: str, contract: str) -> list[Order]:
        """Return every page of one contract's open orders together."""
        orders = []
        async for page in self.open_order_pages(family, contract):
            orders += page
        return orders

    async def find_orders(self, family: Family, orders: Sequence[Order]) -> list[Order]:
        """Return the present state of those orders that the venue has a record of. Each must name its contract."""
        if family.name == ORDINARY:
            calls = calls_by_id(family, orders, batch=_PAGE_SIZE)
            return _joined(await all_of(self._find_ordinary(call.orders) for call in calls))
        # A conditional order cannot be read by id, and one search of a contract's history finds them all.
        calls = calls_by_id(family, orders, batch=max(1, len(orders)))
        return _joined(await all_of(self._search_history(family.name, call.orders) for call in calls))

    async def _find_ordinary(self, orders: Sequence[Order]) -> list[Order]:
        try:
            return self._parse(await self._client.read("order_info", body_for_orders(orders)), ORDINARY)
        except RefusedWithCode as error:
            if error.code != _NO_SUCH_ORDER:
                raise
        if len(orders) == 1:
            return []

        # One unknown id may have failed the whole call, so ask again in parts.
        first, *middle, last = orders
        ends = await self._find_ordinary_in_parts([first], [last])
        if not ends:
            # If neither end is known, it is likely that the venue knows none of them yet.
            return []
        half = len(middle) // 2
        return ends + await self._find_ordinary_in_parts(middle[:half], middle[half:])

    async def _find_ordinary_in_parts(self, *parts: Sequence[Order]) -> list[Order]:
        return _joined(await all_of(self._find_ordinary(part) for part in parts if part))

    async def _search_history(self, family: str, orders: Sequence[Order]) -> list[Order]:
        wanted = {order.id for order in orders}
        found: dict[str, Order] = {}
        spare_pages = _OPTIONAL_SPARE_PAGES if current_purpose().urgency.is_optional else _SPARE_PAGES
        for page_number in range(1, len(wanted) // _PAGE_SIZE + spare_pages):
            data = await self._fetch_history_page(family, orders[0].market, page_number)
            for order in self._parse(data.get("orders"), family):
                if order.id in wanted:
                    found[order.id] = order
            last_page = wire.integer(data.get("total_page")) or 0
            if len(found) == len(wanted) or page_number >= last_page:
                break
        return list(found.values())

    async def _fetch_history_page(self, family: str, contract: str, page_number: int) -> Json:
        body: Json = {
            "contract_code": contract,
            "status": _ANY_STATUS,
            "create_date": _HISTORY_DAYS,
            "page_size": _PAGE_SIZE,
            "page_index": page_number,
            "sort_by": "update_time",
        }
        if family != TPSL:
            body["trade_type"] = _ANY_TRADE_TYPE
        return wire.mapping(await self._client.read(endpoint(family, "hisorders"), body))

    async def find_through_entries(self, exits: Sequence[Order]) -> list[Order | Update]:
        """Return how TP/SL orders that have left the list have ended, going by the entries that they name.

        One that never took effect is in no history. Its entry's record has it, but that takes a read for each entry,
        so those that went with an entry which never traded are settled in batches first.
        """
        exit_ids: dict[str, list[str]] = {}
        entries: dict[str, Order] = {}
        for order in exits:
            if order.parent:
                exit_ids.setdefault(order.parent.id, []).append(order.id)
                entries[order.parent.id] = Order(id=order.parent.id, family=ORDINARY, market=order.market)

        found: list[Order | Update] = []
        other_entries = []
        for entry in await self.find_orders(ORDINARY_FAMILY, list(entries.values())):
            if entry.state is State.CANCELLED and not entry.filled:
                ids = exit_ids.get(entry.id, [])
                found += [Update(id=order_id, family=TPSL, state=State.CANCELLED, filled=ZERO) for order_id in ids]
            else:
                other_entries.append(entry)

        if current_purpose().urgency.is_optional:
            other_entries = other_entries[:_MOST_OPTIONAL_ENTRIES]
        wanted_ids = {order.id for order in exits}
        for order in _joined(await all_of(self._exits_of(entry) for entry in other_entries)):
            if order.id in wanted_ids and wire.understood(order):
                found.append(order)
        return found

    async def _exits_of(self, entry: Order) -> list[Order]:
        body = {"contract_code": entry.market, "order_id": int(entry.id)}
        try:
            data = await self._client.read("relation_tpsl_order", body)
        except RefusedWithCode as error:
            if error.code != _NO_SUCH_ORDER:
                raise
            return []
        return parsing.exits(data, self._contracts.dollar_values)

    async def fills(self, contract: str, since: float) -> list[Fill]:
        """Return one contract's fills from a time on."""
        body: Json = {
            "contract": contract,
            "trade_type": _ANY_TRADE_TYPE,
            "start_time": int(since * 1000),
            "direct": "next",
        }
        rows_by_id: dict[tuple[int, str], Json] = {}
        for _ in range(MOST_FILL_PAGES):
            data = await self._client.read("matchresults_exact", body, version=3)
            # A reply that reports success may spell an empty page as null.
            page = [] if data is None else wire.rows(data, "fills")
            # Only `id` is documented to be unique.
            page_by_id = {(parsing.query_id_of(row), str(row.get("id"))): row for row in page}
            # The size of a page is not documented, so only one with nothing new is the last.
            if page_by_id.keys() <= rows_by_id.keys():
                return [parsing.fill(row) for row in rows_by_id.values()]
            rows_by_id |= page_by_id
            body["from_id"] = max(query_id for query_id, _ in rows_by_id)
        raise too_many_fills()

    def _parse(self, rows: object, family: str) -> list[Order]:
        return parsing.orders(rows, family, self._contracts.dollar_values)


def _joined(parts: Sequence[list[Order]]) -> list[Order]:
    return [order for part in parts for order in part]
