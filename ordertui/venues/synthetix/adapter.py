"""Lists, streams and cancels on one Synthetix subaccount."""

import math
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.errors import BatchTooLarge, NotAuthorized, VenueError
from ordertui.core.orders.order import Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.priority import in_slices
from ordertui.venues.synthetix import parsing
from ordertui.venues.synthetix.client import BadRequest, Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import checksummed
from ordertui.venues.transport.link import MOST_FILL_PAGES, LinkedAdapter, best_effort, too_many_fills, unanswered
from ordertui.venues.transport.wire import Json

_ORDERS = Family(parsing.FAMILY, batch=100, bulk=Bulk("cancelAllOrders", markets_per_call=200))
_CANCEL_WEIGHT = 2
_PAGE, _SMALL_PAGE = 1000, 50
_OVERLAP = 10
_POSITION_PAGES = 20
_MOST_STEPS_BACK = 8
_HISTORY_PAGES, _HISTORY_WINDOWS = 10, 4
_ENDED = ("filled", "cancelled", "rejected", "unknown")
_HISTORY_SPAN_MS = 7 * 86_400_000 - 2000


class Synthetix(LinkedAdapter):
    families = (_ORDERS,)
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self.identity = f"subaccount {self.link.subaccount}"
        self._page = _PAGE

    async def open(self) -> None:
        await self.link.look_up_host()
        # The reply also sets the clock, before the first nonce is drawn from it.
        await best_effort(self._load_markets())

    async def _load_markets(self) -> None:
        listed = wire.rows(await self.link.public("getMarkets"), "markets")
        self.markets = [symbol for market in listed if (symbol := wire.text(market.get("symbol")))]

    async def _read(self, action: str, **params: Any) -> Any:
        limit = self._page
        try:
            payload = await self.link.read(action, limit=limit, **params)
        except BadRequest:
            if limit == _SMALL_PAGE:
                raise
            payload = await self.link.read(action, limit=_SMALL_PAGE, **params)
            self._page = _SMALL_PAGE
        return payload

    async def _read_page(self, action: str, **params: Any) -> list[Order]:
        payload = await self._read(action, **params)
        return [parsing.order(row) async for rows in in_slices(wire.rows(payload, "orders")) for row in rows]

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        """Offsets shift as orders close, so each page must overlap those before it to show that none slid past."""
        seen: set[str] = set()
        offset = steps_back = longest = 0
        while True:
            page = await self._read_page("getOpenOrders", offset=offset)
            ids = [order.id for order in page]
            yield page
            if offset and seen.isdisjoint(ids):
                steps_back += 1
                if steps_back > _MOST_STEPS_BACK:
                    raise VenueError("orders closed faster than the pages could be read")
                offset = max(0, offset - _OVERLAP * 2**steps_back)
                continue
            # The venue may cap `limit` without saying so. Only a page shorter than another is the last.
            if len(ids) < max(2, longest):
                return
            if offset > len(seen) + len(ids):
                raise VenueError("the venue ignores the page offset")
            longest = len(ids)
            seen.update(ids)
            offset += len(ids) - min(_OVERLAP, len(ids) // 2)

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        finished: list[Order] = []
        for page in range(_HISTORY_PAGES):
            more = await self._finished(unanswered(orders, finished), status=_ENDED, offset=page * self._page)
            finished += more
            if not more or len(finished) == len(orders):
                break
        listed = await self.look_up_by_listing(family, unanswered(orders, finished))
        gone = {update.id for update in listed if update.state is State.CLOSED}
        # The history may be indexed by creation time, in which case old orders are not on its latest page.
        searched_from = math.inf
        for _ in range(_HISTORY_WINDOWS):
            times = [int(o.created * 1000) for o in unanswered(orders, finished) if o.id in gone and o.created]
            if not (times := [each for each in times if each < searched_from]):
                break
            # A page holds the newest of its window, so each window ends at the newest order still wanted.
            searched_from, end = max(times), max(times) + 1000
            finished += await self._finished(
                unanswered(orders, finished), startTime=max(min(times) - 1000, end - _HISTORY_SPAN_MS), endTime=end
            )
        explained = {order.id for order in finished}
        return [*finished, *(update for update in listed if update.id not in explained)]

    async def _finished(self, orders: Sequence[Order], **params: object) -> list[Order]:
        markets = {order.market for order in orders}
        if len(markets) == 1 and (symbol := markets.pop()) in self.markets:
            params["symbol"] = symbol
        wanted = {order.id for order in orders}
        return [o for o in await self._read_page("getOrderHistory", **params) if o.id in wanted and not o.live]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        # The end is fixed, so that new trades do not shift the pages.
        period = {"startTime": int(since * 1000), "endTime": self.link.clock.now_ms() + 1000}
        fills: dict[object, Fill] = {}
        for _ in range(MOST_FILL_PAGES):
            payload = wire.mapping(await self._read("getTrades", offset=len(fills), **period))
            for row in wire.rows(payload.get("trades"), "trades"):
                fills[wire.text(row.get("tradeId")) or len(fills), parsing.venue_id(row)] = parsing.fill(row)
            if not payload.get("hasMore"):
                return [fill for fill in fills.values() if fill.time >= since - 0.001]
        raise too_many_fills()

    def cost(self, call: Call) -> Cost:
        return self.link.cost(_CANCEL_WEIGHT)

    async def cancel(self, call: Call) -> Reply:
        try:
            if call.scope:
                payload = await self.link.write("cancelAllOrders", "symbols", call.scope.markets or ["*"])
                return parsing.sweep_reply(payload)
            client_ids = [order.client_id for order in call.orders if call.by_client_id and order.client_id]
            if len(client_ids) == len(call.orders):
                payload = await self.link.write("cancelOrders", "clientOrderIds", client_ids)
            else:
                payload = await self.link.write("cancelOrders", "orderIds", [order.id for order in call.orders])
            return Reply(parsing.cancel_answers(payload, call.orders))
        except BadRequest as error:
            if error.code == "ORDER_NOT_FOUND":
                return Reply(unlisted=Verdict.MISSING, reason=str(error))
            raise BatchTooLarge(error) from None

    async def keep_warm(self) -> None:
        await super().keep_warm()
        # Apart from the stream's socket, so that a cancel's reply never queues behind events.
        async with self.link.session(lambda message: None) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open(self.link.ping)

    async def stream(self, feed: Feed) -> None:
        last_sequence: int | None = None

        def on_push(message: Json) -> None:
            nonlocal last_sequence
            if message.get("channel") != "subAccountUpdate" and message.get("method") != "subAccountEvent":
                return
            data = wire.mapping(message.get("data") or message.get("params"))
            sequence, name = message.get("seq"), data.get("eventType")
            skipped = isinstance(sequence, int) and last_sequence is not None and sequence > last_sequence + 1
            if isinstance(sequence, int):
                last_sequence = max(sequence, last_sequence or 0)
            # An amendment's event is undocumented, and may leave out a new price or trigger.
            unclear = name == "orderModified" and (data.get("triggerPrice") or not wire.price(data.get("price")))
            if skipped or unclear or message.get("needsResync") or name == "delegationRevoked":
                feed.relist(parsing.FAMILY)
            if update := parsing.event(data):
                feed.report(update)

        async with self.link.session(on_push) as socket:
            topic = {"type": "subAccountUpdates"}
            try:
                await self.link.call(socket, "subscribe", topic | {"subAccountId": self.link.subaccount})
            except BadRequest:
                await self.link.call(socket, "subscribe", topic | {"sub_account_id": self.link.subaccount})
            feed.ready()
            await socket.stay_open(self.link.ping)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        if not self.markets:
            await self._load_markets()
        quotes = wire.mapping(await self.link.public("getMarketPrices"))
        marks = {name: wire.price(wire.mapping(quotes.get(name)).get("markPrice")) for name in markets}
        return {(name, None): mark for name, mark in marks.items() if mark}

    async def positions(self) -> list[Position]:
        rows: dict[object, Json] = {}
        for _ in range(_POSITION_PAGES):
            known, page = len(rows), wire.rows(await self._read("getPositions", offset=len(rows)), "positions")
            rows |= {wire.text(row.get("positionId")) or str(row): row for row in page}
            # The venue may cap `limit` without saying so.
            if len(rows) == known:
                return [position for row in rows.values() for position in parsing.position(row)]
        raise VenueError("there are too many closed positions to find the open ones among")

    async def check_rights(self, may_probe: bool) -> str:
        signer = self.link.signer.address
        # The venue answers 400 to an address in lower case.
        asked = {"walletAddress": checksummed(signer), "includeDelegations": True}
        found = wire.mapping(await self.link.public("getSubAccountIds", **asked))
        for key, role in (("subAccountIds", "the owner"), ("delegatedSubAccountIds", "a delegate")):
            if self.link.subaccount in map(str, found.get(key) or ()):
                return f"{signer} is {role} of {self.identity}"
        raise NotAuthorized(f"{signer} is neither the owner nor a delegate of {self.identity}")
