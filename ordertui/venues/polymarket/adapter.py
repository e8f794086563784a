"""Lists, streams and cancels the orders of one set of Polymarket API credentials."""

import contextlib
import re
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Collection, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.budget import Cost, Urgency
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Scope, Verdict
from ordertui.core.errors import BatchTooLarge, RateLimited, Refused, UsageError, VenueError, explain
from ordertui.core.orders.order import ZERO, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import batches
from ordertui.core.priority import in_slices
from ordertui.core.tasks import all_of
from ordertui.venues.polymarket import parsing
from ordertui.venues.polymarket.client import Client, Failure
from ordertui.venues.polymarket.parsing import FAMILY
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, LinkedAdapter, too_many_fills, unanswered
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

_BULK = Bulk("in bulk", narrows_by=(frozenset({"outcome"}),), narrows_account_wide=False)
# A batch above the bucket's 120 never passes.
_ORDERS = Family(FAMILY, batch=100, kinds=("limit", "other"), has_outcomes=True, outcomes_by_id=True, bulk=_BULK)
_HASH = re.compile("0x[0-9a-fA-F]{62,64}")
_SMALL_BATCH = 25
_LAST_PAGE = "LTE="
_MOST_PASSES = 4
_MOST_READ_SINGLY = 200
_PRICES_PER_CALL = 500
_POSITIONS_PER_PAGE, _POSITION_PAGES = 1000, 20
_NO_ORDER = "0x" + "0" * 64


class Polymarket(LinkedAdapter):
    families = (_ORDERS,)
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self._ws_url: str = context.settings["ws_url"]
        self._wallet: str | None = context.settings["wallet_address"]
        self._described: dict[str, Market] = {}

    async def open(self) -> None:
        await self.link.look_up_host()
        await self.link.derive()
        self.identity = f"API key {self.link.fingerprint} of signer {self.link.signer}"

    async def _page(self, path: str, cursor: str | None, **query: object) -> tuple[list[Json], str | None]:
        reply = wire.mapping(await self.link.read(path, next_cursor=cursor, **query))
        following = wire.text(reply.get("next_cursor"))
        return wire.rows(reply.get("data"), "rows"), None if following == _LAST_PAGE else following

    async def _open_page(self, cursor: str | None) -> tuple[list[Order], str | None]:
        rows, following = await self._page("/data/orders", cursor)
        self._wallet = self._wallet or next((str(row.get("maker_address")).lower() for row in rows), None)
        return [parsing.as_listed(row) async for part in in_slices(rows) for row in part], following

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        """Cursors are offsets, so an order slides onto a page already read when others close. Those are read again."""
        began, seen = self.link.clock.now(), set[str]()
        for _pass in range(_MOST_PASSES):
            cursors: list[str | None] = [None]
            while True:
                page, following = await self._open_page(cursors[-1])
                seen.update(order.id for order in page)
                yield page
                if following is None:
                    break
                if following in cursors:
                    raise VenueError("the venue keeps sending the same page")
                cursors.append(following)
            slipped = False
            for cursor in reversed(cursors[:-1]):
                page, _ = await self._open_page(cursor)
                slipped |= any(order.id not in seen and (order.created or 0) < began for order in page)
                seen.update(order.id for order in page)
                yield page
            if not slipped:
                return
        raise VenueError("orders closed faster than the pages could be read")

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        orders = [order for order in orders if order.market or _HASH.fullmatch(order.id)]
        singly = await all_of(map(self._read_one, orders[:_MOST_READ_SINGLY]))
        found = [order for order in singly if order and wire.understood(order)]
        rest = await self.look_up_by_listing(family, unanswered(orders, found))
        gone = {update.id for update in rest if update.state is State.CLOSED}
        traded = await self._traded([order for order in orders[:_MOST_READ_SINGLY] if order.id in gone])
        return [*found, *(traded.get(update.id, update) for update in rest)]

    async def _read_one(self, order: Order) -> Order | None:
        row = await self._find(self.link.read(f"/data/order/{order.id}")) if order.id.isalnum() else {}
        return parsing.order(row) if row.get("id") else None

    async def _find(self, reading: Awaitable[object]) -> Json:
        """Empty if there is no such thing."""
        try:
            return wire.mapping(await reading)
        except Failure as error:
            if error.status != 404:
                raise
            return {}

    async def _traded(self, orders: Sequence[Order]) -> dict[str, Update]:
        """A closed order may come back empty. Its trades can still show that it filled."""
        sizes: defaultdict[str, Decimal] = defaultdict(Decimal)
        with contextlib.suppress(VenueError):
            if times := [order.created for order in orders if order.created]:
                for fill in await self.recent_fills(min(times), {order.market for order in orders}):
                    sizes[fill.order_id] += fill.size
        gone = (Update(id=o.id, family=FAMILY, state=State.CLOSED, filled=sizes[o.id]) for o in orders if o.id in sizes)
        whole = {order.id for order in orders if order.size and sizes.get(order.id, ZERO) >= order.size}
        return {update.id: replace(update, state=State.FILLED) if update.id in whole else update for update in gone}

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        only = next(iter(markets)) if markets and len(markets) == 1 else None
        trades: dict[object, Json] = {}
        cursor = None
        for _ in range(MOST_FILL_PAGES):
            rows, cursor = await self._page("/data/trades", cursor, after=int(since) - 1, market=only or None)
            trades |= {wire.text(row.get("id")) or id(row): row for row in rows}
            if cursor is None:
                key = self.link.credentials.key
                fills = (fill for trade in trades.values() for fill in parsing.own_fills(trade, key, self._wallet))
                # The venue dates a trade to the second.
                return [fill for fill in fills if fill.time >= int(since)]
        raise too_many_fills()

    def cost(self, call: Call) -> Cost:
        return ((self.link.bucket, len(call.orders) or 1), (self.link.cancels[_path(call)], 1))

    async def cancel(self, call: Call) -> Reply:
        if call.scope is None:
            return await self._by_id(_path(call), [order.id for order in call.orders])
        reply = parsing.reply(await self.link.delete(_path(call), await self._scope(call.scope)), Verdict.MISSING)
        self.link.charge_afterwards(len(reply.answers))
        return reply

    async def _by_id(self, path: str, ids: list[str]) -> Reply:
        try:
            return parsing.reply(await self.link.delete(path, ids if ids[1:] else {"orderID": ids[0]}), Verdict.UNKNOWN)
        except RateLimited as error:
            if len(ids) <= _SMALL_BATCH:
                raise
            # Beside a busy bot, the bucket may never hold enough for this many at once.
            self.link.bucket.pause(error.wait, Urgency.CANCEL)
            raise BatchTooLarge("the batch did not fit the cancel bucket") from None

    async def _scope(self, scope: Scope) -> Json | None:
        """With no market and no outcome, `cancel-market-orders` would take everything."""
        if scope == Scope():
            return None
        (market,) = scope.markets or ("",)
        if not market or scope.side or scope.offset:
            raise Refused("the venue has no call for this scope")
        if scope.outcome is None:
            return {"market": market}
        try:
            tokens = (await self.describe(market)).outcome_ids
        except VenueError as error:
            raise Refused(f"the market's outcomes could not be read: {explain(error)}") from None
        if scope.outcome >= len(tokens) or not tokens[scope.outcome]:
            raise Refused(f"the market has no outcome {scope.outcome}")
        # Alone, so that it does not matter which of the two fields the venue would prefer.
        return {"asset_id": tokens[scope.outcome]}

    async def stream(self, feed: Feed) -> None:
        def route(socket: Socket, message: Json) -> None:
            if message.get("event_type") == "order" or message.get("type") in ("PLACEMENT", "UPDATE", "CANCELLATION"):
                feed.report(parsing.event(message))
            elif message.get("event_type") == "trade" and str(message.get("status")).endswith("FAILED"):
                feed.relist(FAMILY)

        async def ping(socket: Socket) -> None:
            await socket.request("PONG", "PING")

        key, secret, passphrase = self.link.credentials
        async with self.link.socket(self._ws_url, route, words=(b"PONG",)) as socket:
            await socket.send({"type": "user", "auth": {"apiKey": key, "secret": secret, "passphrase": passphrase}})
            # There is no acknowledgement. An answer to the next frame shows that the login has been read.
            await ping(socket)
            feed.ready()
            await socket.stay_open(ping)

    async def describe(self, market: str) -> Market:
        if market not in self._described:
            row = await self._find(self.link.public(f"/markets/{market}")) if market.isalnum() else {}
            if not row:
                return Market(market)
            self._described[market] = parsing.market(market, row)
        return self._described[market]

    async def confirm_market(self, name: str) -> str | None:
        return name.lower() if _HASH.fullmatch(name) and (await self.describe(name.lower())).outcome_ids else None

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        described = await all_of(map(self.describe, markets))
        places = {token: (each.name, index) for each in described for index, token in enumerate(each.outcome_ids)}
        mids: Json = {}
        for part in batches(list(places), _PRICES_PER_CALL):
            mids |= wire.mapping(await self.link.public("/midpoints", [{"token_id": token} for token in part]))
        return {place: mid for token, place in places.items() if (mid := wire.price(mids.get(token)))}

    async def positions(self) -> list[Position]:
        if self._wallet is None:
            await self._open_page(None)
        if self._wallet is None:
            raise UsageError("no open order says which wallet holds them. Set wallet_address")
        found: list[Position] = []
        cursor = None
        for _ in range(_POSITION_PAGES):
            reply = wire.mapping(await self.link.positions(user=self._wallet, limit=_POSITIONS_PER_PAGE, cursor=cursor))
            found += (
                position for row in wire.rows(reply.get("data"), "positions") for position in parsing.position(row)
            )
            if not (cursor := wire.text(wire.mapping(reply.get("pagination")).get("next_cursor"))):
                return found
        raise VenueError("there are too many positions to read")

    async def check_rights(self, may_probe: bool) -> str:
        await self.link.read("/auth/api-keys")
        if may_probe:
            await self.cancel(Call(_ORDERS, (Order(id=_NO_ORDER, family=FAMILY, market=""),)))
        trades_for = f", and its orders are those of wallet {self._wallet}" if self._wallet else ""
        return f"the credentials belong to signer {self.link.signer}{trades_for}"


def _path(call: Call) -> str:
    if call.scope:
        return "/cancel-all" if call.scope == Scope() else "/cancel-market-orders"
    return "/orders" if len(call.orders) > 1 else "/order"
