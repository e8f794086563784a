"""Lists, streams and cancels on one Predictstreet wallet."""

from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal
from functools import partial
from http import HTTPStatus
from urllib.parse import quote

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Scope, Verdict
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill, Market, Order, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import all_of
from ordertui.venues import paging
from ordertui.venues.errors import RefusedWithStatus, empty_if_not_found
from ordertui.venues.predictstreet import fills, parsing
from ordertui.venues.predictstreet.client import Client
from ordertui.venues.predictstreet.parsing import FAMILY
from ordertui.venues.predictstreet.stream import Stream
from ordertui.venues.public_data import PublicData
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, best_effort, unanswered
from ordertui.venues.transport.wire import Json

# A slug or a token id, a condition id, or a UUID. A slug is in lower case and a symbol in capitals, so a sweep by
# symbols never depends on the markets' details.
_ALIAS_PATTERN = "(?-i:[a-z0-9-]+)|0x[0-9a-f]+|[0-9a-f]{8}-[0-9a-f-]{27}"

# The venue's limits on a cancel and on a page.
_IDS_PER_CANCEL = 100
_OPEN_PAGE_SIZE = 500
_HISTORY_PAGE_SIZE = 200
# Pages of history to search beyond those that the orders would fill, since other orders lie among them.
_SPARE_HISTORY_PAGES = 4
# A look-up of more orders than this searches the history first, which takes fewer reads.
_FEW_ORDERS = 3
# Orders to read one by one, which fits in one window's limit. The listing answers for the rest.
_MOST_READ_SINGLY = 30
_UNUSED_ORDER_ID = "00000000-0000-0000-0000-000000000000"

_SIDE_OR_OUTCOME_OR_BOTH = (frozenset({"side"}), frozenset({"outcome"}), frozenset({"side", "outcome"}))
_ORDERS = Family(
    FAMILY,
    batch=_IDS_PER_CANCEL,
    kinds=("limit", "other"),
    has_outcomes=True,
    bulk=Bulk("cancel-all", narrows_by=_SIDE_OR_OUTCOME_OR_BOTH),
)


class Predictstreet(LinkedAdapter):
    """The adapter for one wallet on Predictstreet, a prediction market.

    Every cancel goes by REST. The venue cannot list all of its markets, so each is read when it is first needed.
    """

    families = (_ORDERS,)
    described_alias_pattern = _ALIAS_PATTERN
    markets_per_price_read = 1
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self._public_data = PublicData(context, context.settings["rest_url"])
        self._ws_url = context.settings["ws_url"] + "/ws/user"
        if self.link.wallet:
            self.identity = f"wallet {self.link.wallet}"
        else:
            self.identity = f"the wallet of key {self.link.fingerprint}"

    async def open(self) -> None:
        await self.link.look_up_host()
        if self.link.wallet:
            await best_effort(self._check_wallet())
        if self.link.wrong_wallet:
            raise self.link.wrong_wallet

    async def _check_wallet(self) -> None:
        """Make a read whose reply names the key's wallet, which the client compares with the config."""
        # The trades come first, because a kill has to work while listings fail.
        try:
            await self.link.read("/api/me/trades", limit=1)
        except VenueError:
            await self.link.read("/api/orders/open", limit=1)

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        may_have_more = False

        async def read_page(cursor: str | None) -> tuple[list[Order], str | None]:
            nonlocal may_have_more
            reply = await self.link.read("/api/orders/open", cursor=cursor, limit=_OPEN_PAGE_SIZE)
            orders, next_cursor = await _parse_order_page(reply)
            # The last page has a null cursor. Only a mirror of the venue's documentation has that field at all.
            may_have_more = "nextCursor" not in reply and len(orders) == _OPEN_PAGE_SIZE
            return orders, next_cursor

        async for page in paging.all_pages(read_page):
            yield page
        if may_have_more:
            raise VenueError("the venue sent a full page of orders, and no cursor for the next")

    def _history_pages(self, market: str | None) -> AsyncIterator[list[Order]]:
        async def read_page(cursor: str | None) -> tuple[list[Order], str | None]:
            query = {"cursor": cursor, "limit": _HISTORY_PAGE_SIZE, "marketId": market}
            return await _parse_order_page(await self.link.read("/api/orders/history", **query))

        return paging.all_pages(read_page)

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        from_history = []
        if len(orders) > _FEW_ORDERS:
            from_history = await self._search_history(orders)
        to_read_singly = unanswered(orders, from_history)[:_MOST_READ_SINGLY]
        read_singly = await all_of(self._read_order(order.id) for order in to_read_singly)
        found = [order for order in (*from_history, *read_singly) if order and wire.understood(order)]
        from_listing = await self.look_up_by_listing(family, unanswered(orders, found))
        return [*found, *from_listing]

    async def _search_history(self, orders: Sequence[Order]) -> list[Order]:
        wanted = {order.id for order in orders}
        markets = {order.market for order in orders}
        only_market = None
        if len(markets) == 1 and "" not in markets:
            only_market = markets.pop()

        found: dict[str, Order] = {}
        more_pages_allowed = len(wanted) // _HISTORY_PAGE_SIZE + _SPARE_HISTORY_PAGES
        async for page in self._history_pages(only_market):
            found |= {order.id: order for order in page if order.id in wanted}
            if len(found) == len(wanted) or more_pages_allowed == 0:
                break
            more_pages_allowed -= 1
        return list(found.values())

    async def _read_order(self, order_id: str) -> Order | None:
        row = await empty_if_not_found(self.link.read(f"/api/orders/{_escaped(order_id)}"))
        if not row:
            return None
        return parsing.order(row)

    async def _read_market(self, path: str) -> Json:
        return await empty_if_not_found(self.link.read(f"/api/markets/{path}"))

    async def _read_top_of_book(self, symbol: str) -> Json:
        path = f"/api/markets/{_escaped(symbol)}/orderbook"
        return await empty_if_not_found(self.link.read(path, outcome=0, depth=1))

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        return await fills.read(self.link, since)

    def cost(self, call: Call) -> Cost:
        return self.link.limits.cancel_cost(_endpoint(call))

    async def cancel(self, call: Call) -> Reply:
        endpoint = _endpoint(call)
        if call.scope:
            reply = await self.link.write(endpoint, _body_for_scope(call.scope))
            return parsing.bulk_reply(reply, unlisted=Verdict.MISSING)

        order_ids = [order.id for order in call.orders]
        if len(order_ids) > 1:
            reply = await self.link.write(endpoint, {"orderIds": order_ids})
            return parsing.bulk_reply(reply, unlisted=Verdict.UNKNOWN)

        try:
            reply = await self.link.write(endpoint, {"orderId": order_ids[0]})
        except RefusedWithStatus as error:
            if error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT):
                return Reply(unlisted=Verdict.MISSING, reason=str(error))
            raise
        return parsing.single_reply(order_ids[0], reply)

    async def stream(self, feed: Feed) -> None:
        await Stream(self.link, self._ws_url, feed).follow()

    async def describe(self, market: str) -> Market:
        fetch = partial(self._read_market, _escaped(market))
        return await self._public_data.description(market, fetch, partial(parsing.market, market))

    async def confirm_market(self, name: str) -> str | None:
        for path in _paths_to_market(name):
            row = await self._read_market(path)
            symbol = wire.text(row.get("symbol"))
            aliases = parsing.aliases(row)
            if symbol and name.lower() in map(str.lower, (symbol, *aliases)):
                self.market_aliases = {**self.market_aliases, symbol: aliases}
                return symbol
        return None

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        prices: dict[tuple[str, int | None], Decimal] = {}
        for market in markets:
            if mid_price := await self._mid_price(market):
                # The two outcomes share a book, and their prices add up to 1.
                prices[market, 0] = mid_price
                prices[market, 1] = 1 - mid_price
        return prices

    async def _mid_price(self, market: str) -> Decimal | None:
        return await self._public_data.prices(market, partial(self._read_top_of_book, market), parsing.mid_price)

    async def positions(self) -> list[Position] | None:
        return parsing.positions(await empty_if_not_found(self.link.read("/api/me/positions")))

    async def check_rights(self, may_probe: bool) -> str | None:
        if not may_probe:
            return None
        no_order = Order(id=_UNUSED_ORDER_ID, family=FAMILY, market="")
        probe = Call(_ORDERS, (no_order,))
        async with spend(*self.cost(probe)):
            await self.cancel(probe)
        return "the key has the orders:write scope"


async def _parse_order_page(reply: Json) -> tuple[list[Order], str | None]:
    orders = await paging.parse_page(wire.rows(reply.get("orders"), "orders"), parsing.order)
    return orders, wire.text(reply.get("nextCursor"))


def _paths_to_market(name: str) -> list[str]:
    """Return where under /api/markets a market of this name may be. No path finds one by its UUID."""
    if name.lower().startswith("0x"):
        return [f"by-condition/{_escaped(name.lower())}"]
    if name.isdecimal():
        return [f"by-token/{_escaped(name)}"]
    symbol = name.upper()
    slug = name.lower()
    return [_escaped(symbol), _escaped(slug)]


def _escaped(path_segment: str) -> str:
    return quote(path_segment, safe="")


def _endpoint(call: Call) -> str:
    if call.scope:
        return "cancel-all"
    if len(call.orders) > 1:
        return "cancel-batch"
    return "cancel"


def _body_for_scope(scope: Scope) -> Json:
    # Every field is optional, so a missing one widens the sweep. Outcome 0 is a value.
    body: Json = {}
    if scope.markets is not None:
        (market,) = scope.markets
        body["marketId"] = market
    if scope.side is not None:
        body["side"] = scope.side
    if scope.outcome is not None:
        body["outcome"] = scope.outcome
    return body
