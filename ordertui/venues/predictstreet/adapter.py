"""Lists, streams and cancels on one Predictstreet wallet."""

import itertools
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal
from urllib.parse import quote

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Scope, Verdict
from ordertui.core.errors import NotAuthorized, Refused, VenueError
from ordertui.core.orders.order import Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.priority import in_slices
from ordertui.core.tasks import all_of
from ordertui.venues.predictstreet import parsing
from ordertui.venues.predictstreet.client import Client, Failure
from ordertui.venues.predictstreet.parsing import FAMILY
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, LinkedAdapter, best_effort, too_many_fills, unanswered
from ordertui.venues.transport.socket import Socket, SocketClosed
from ordertui.venues.transport.wire import Json

_ANY_MIX = (frozenset({"side"}), frozenset({"outcome"}), frozenset({"side", "outcome"}))
_ORDERS = Family(
    FAMILY, batch=100, kinds=("limit", "other"), has_outcomes=True, bulk=Bulk("cancel-all", narrows_by=_ANY_MIX)
)
_OPEN_PAGE, _HISTORY_PAGE = 500, 200
_SPARE_HISTORY_PAGES = 4
# Up to this many orders are read one by one; more go through the history first.
_FEW = 3
_MOST_READ_SINGLY = 30
_BAD_KEY_CLOSE = 4401
_VENUE_FAULTS = ("api_key_auth_disabled", "api_key_auth_unconfigured")
_NO_ORDER = "00000000-0000-0000-0000-000000000000"


class Predictstreet(LinkedAdapter):
    families = (_ORDERS,)
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self._ws_url = context.settings["ws_url"] + "/ws/user"
        wallet = self.link.wallet
        self.identity = f"wallet {wallet}" if wallet else f"the wallet of key {self.link.fingerprint}"

    async def open(self) -> None:
        await self.link.look_up_host()
        if self.link.wallet:
            await best_effort(self._learn_wallet())
        if self.link.wrong_wallet:
            raise self.link.wrong_wallet

    async def _learn_wallet(self) -> None:
        # Either reply names the wallet, and a kill has to work while listings fail.
        try:
            await self.link.read("/api/me/trades", limit=1)
        except VenueError:
            await self.link.read("/api/orders/open", limit=1)

    async def _pages(self, path: str, **query: object) -> AsyncIterator[list[Order]]:
        cursors: list[str | None] = [None]
        while True:
            reply = await self.link.read(path, cursor=cursors[-1], **query)
            yield [
                parsing.order(row) async for rows in in_slices(wire.rows(reply.get("orders"), "orders")) for row in rows
            ]
            if not (cursor := wire.text(reply.get("nextCursor"))):
                return
            if cursor in cursors:
                raise VenueError("the venue keeps sending the same page")
            cursors.append(cursor)

    def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        return self._pages("/api/orders/open", limit=_OPEN_PAGE)

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        found = await self._from_history(orders) if len(orders) > _FEW else []
        singly = await all_of(map(self._read_one, unanswered(orders, found)[:_MOST_READ_SINGLY]))
        found = [order for order in (*found, *singly) if order and wire.understood(order)]
        return [*found, *await self.look_up_by_listing(family, unanswered(orders, found))]

    async def _from_history(self, orders: Sequence[Order]) -> list[Order]:
        wanted, markets = {order.id for order in orders}, {order.market for order in orders}
        found: dict[str, Order] = {}
        pages_left = itertools.count(len(wanted) // _HISTORY_PAGE + _SPARE_HISTORY_PAGES, -1)
        only = (markets.pop() or None) if len(markets) == 1 else None
        async for page in self._pages("/api/orders/history", limit=_HISTORY_PAGE, marketId=only):
            found |= {order.id: order for order in page if order.id in wanted}
            if len(found) == len(wanted) or not next(pages_left):
                break
        return list(found.values())

    async def _read_one(self, order: Order) -> Order | None:
        row = await self._find("/api/orders", order.id)
        return parsing.order(row) if row else None

    async def _find(self, path: str, name: str, then: str = "", **query: object) -> Json:
        """Empty if there is no such thing."""
        try:
            return await self.link.read(f"{path}/{quote(name, safe='')}{then}", **query)
        except Failure as error:
            if error.status != 404:
                raise
            return {}

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        fills: list[Fill] = []
        cursor = None
        for _ in range(MOST_FILL_PAGES):
            reply = await self.link.read("/api/me/trades", limit=_HISTORY_PAGE, cursor=cursor)
            page = [parsing.fill(row) for row in wire.rows(reply.get("trades"), "trades")]
            fills += (recent := [fill for fill in page if fill.time >= since])
            if len(recent) < len(page) or not (cursor := wire.text(reply.get("nextCursor"))):
                return fills
        raise too_many_fills()

    def cost(self, call: Call) -> Cost:
        return ((self.link.cancels[_endpoint(call)], 1), (self.link.per_ip, 1))

    async def cancel(self, call: Call) -> Reply:
        endpoint, ids = _endpoint(call), [order.id for order in call.orders]
        if call.scope:
            return parsing.bulk_reply(await self.link.write(endpoint, _scope(call.scope)), Verdict.MISSING)
        if len(ids) > 1:
            return parsing.bulk_reply(await self.link.write(endpoint, {"orderIds": ids}), Verdict.UNKNOWN)
        try:
            return parsing.single_reply(ids[0], await self.link.write(endpoint, {"orderId": ids[0]}))
        except Failure as error:
            if error.status not in (404, 409):
                raise
            return Reply(unlisted=Verdict.MISSING, reason=str(error))

    async def stream(self, feed: Feed) -> None:
        def route(socket: Socket, message: Json) -> None:
            kind, data = message.get("type"), wire.mapping(message.get("data"))
            if "id" in message:
                socket.resolve(message["id"], message)
            elif kind == "connected":
                self.link.check_wallet(data)
            # Events carry too little for a row, and their fields are undocumented, so most are only cues.
            elif not (order_id := wire.text(data.get("orderId") or data.get("id"))):
                feed.relist(FAMILY)
            elif kind == "order_cancelled":
                feed.report(Update(id=order_id, family=FAMILY, state=State.CANCELLED))
            elif kind == "order_placed":
                feed.report(Update(id=order_id, family=FAMILY))
            else:
                feed.recheck(FAMILY, order_id)

        async def command(socket: Socket, name: str = "ping", **fields: object) -> Json:
            key = next(socket.ids)
            return await socket.request(key, {"id": key, "cmd": name, **fields})

        async def subscribe(*channels: str) -> set[str]:
            reply = await command(socket, "subscribe", params={"subscriptions": [{"channel": c} for c in channels]})
            if len(wire.rows(reply.get("accepted", []), "channels")) >= len(channels):
                return set()
            return {str(each.get("code")) for each in wire.rows(reply.get("rejected", []), "channels")} or {"no reason"}

        try:
            async with self.link.socket(self._ws_url, route, headers=self.link.headers) as socket:
                refusals = await subscribe("user_orders", "user_fills")
                if "api_key_scope_missing" in refusals:
                    raise NotAuthorized("the key lacks the portfolio:read scope, which the stream needs")
                if refusals and await subscribe("user_activity"):
                    raise Refused(f"the stream refused the subscription: {', '.join(refusals)}")
                feed.ready()
                await socket.stay_open(command)
        except SocketClosed as error:
            if error.code == _BAD_KEY_CLOSE and error.reason not in _VENUE_FAULTS:
                raise NotAuthorized(f"the stream refused the key: {error.reason}") from None
            raise

    async def describe(self, market: str) -> Market:
        return parsing.market(market, await self._find("/api/markets", market))

    async def confirm_market(self, name: str) -> str | None:
        # The same call answers to a slug, which is no symbol.
        symbol = wire.text((await self._find("/api/markets", name.upper())).get("symbol"))
        return symbol if symbol == name.upper() else None

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        """Both outcomes share a book."""
        books = await all_of(self._find("/api/markets", name, "/orderbook", outcome=0, depth=1) for name in markets)
        mids = {name: mid for name, book in zip(markets, books, strict=True) if (mid := parsing.mid_price(book))}
        return {(name, outcome): price for name, mid in mids.items() for outcome, price in enumerate((mid, 1 - mid))}

    async def positions(self) -> list[Position] | None:
        return parsing.positions(await self._find("/api/me", "positions"))

    async def check_rights(self, may_probe: bool) -> str | None:
        if not may_probe:
            return None
        await self.cancel(Call(_ORDERS, (Order(id=_NO_ORDER, family=FAMILY, market=""),)))
        return "the key has the orders:write scope"


def _endpoint(call: Call) -> str:
    return "cancel-all" if call.scope else "cancel-batch" if len(call.orders) > 1 else "cancel"


def _scope(scope: Scope) -> Json:
    # Every field is optional, so a missing one widens the sweep. Outcome 0 is a value.
    (market,) = scope.markets or (None,)
    fields = {"marketId": market, "side": scope.side, "outcome": scope.outcome}
    return {name: value for name, value in fields.items() if value is not None}
