"""Lists, streams and cancels on one Nado or Vertex subaccount."""

import asyncio
import contextlib
import itertools
import math
import re
import time
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.budget import Cost, Urgency, prompted, urgency
from ordertui.core.accounts.contract import Answer, Bulk, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.errors import BatchTooLarge, NotAuthorized, Refused, UsageError, VenueError
from ordertui.core.orders.order import Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import batches
from ordertui.core.tasks import all_of
from ordertui.venues.nado import parsing, signing
from ordertui.venues.nado.client import Client, Failure
from ordertui.venues.nado.parsing import BOOK, TRIGGER, UNNAMED
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import (
    MOST_FILL_PAGES,
    LinkedAdapter,
    as_they_come,
    best_effort,
    in_new_markets,
    through_rate_limits,
    too_many_fills,
    unanswered,
)
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

_BULK = Bulk("cancel_product_orders", markets_per_call=10)
_TRIGGER_KINDS = ("stop", "take-profit", "trigger", "twap", "other")
_FAMILIES = (
    Family(BOOK, batch=50, kinds=("limit",), listed_per_market=True, bulk=_BULK),
    Family(TRIGGER, batch=50, kinds=_TRIGGER_KINDS, streamed=False, bulk=_BULK),
)
_WEIGHT_PER_PRODUCT, _WEIGHT_OF_ALL = 5, 50
_NOT_TRADED = (0, 11)
_PRODUCTS_PER_QUERY, _QUERIES_AT_ONCE = 20, 8
_PACED_PRODUCTS, _PACE_SECONDS = 3, 0.8
_DIGESTS_PER_QUERY = 200
_TRIGGER_PAGE, _MATCH_PAGE = 500, 100
_SLICES_SECONDS = 1.0
_DIGEST = re.compile("0x[0-9a-fA-F]{64}")
_SYMBOLS_SECONDS = 60.0
_NOT_FOUND = (2020, 2058)
_ONE_SPOILS_THE_BATCH = (2014, 2015, 2016, 2069)


class Nado(LinkedAdapter):
    families = _FAMILIES
    domain_name = "Nado"
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context, self.domain_name)
        self.identity = f"subaccount '{context.settings['subaccount']}' of {self.link.owner}"
        self.testnet = context.settings["network"] == "testnet"
        self._products: dict[str, int] = {}
        self._names: dict[int, str] = {}
        self._symbols_read = -math.inf

    async def open(self) -> None:
        await self.link.look_up_host()
        await best_effort(self.link.load_domain(), self.link.load_time(), self._load_symbols())
        self.link.check_domain()

    async def _load_symbols(self, lasts: float = _SYMBOLS_SECONDS) -> None:
        if time.monotonic() < self._symbols_read + lasts:
            return
        symbols = wire.mapping((await self.link.query(2, type="symbols")).get("symbols"))
        numbered = {name: wire.integer(wire.mapping(row).get("product_id")) for name, row in symbols.items()}
        products = {name: n for name, n in numbered.items() if n is not None and n not in _NOT_TRADED}
        if not products:
            raise VenueError("the gateway named no markets")
        self._products |= products
        self._names |= {number: name for name, number in products.items()}
        self.markets = list(products)
        self._symbols_read = time.monotonic()

    def _name(self, product: object) -> str:
        number = product if isinstance(product, int) else wire.integer(product)
        return "" if number is None else self._names.get(number) or f"{UNNAMED}{number}"

    def _product(self, market: str) -> int:
        number = self._products.get(market) or wire.integer(market.removeprefix(UNNAMED))
        if number is None:
            raise Refused(f"the product of market '{market}' is not known")
        return number

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        await self._load_symbols()
        if family.name == TRIGGER:
            twaps: list[Order] = []
            async for page in self._open_triggers():
                yield page
                twaps += [order for order in page if order.kind == "twap"]
            # Again, with their slices, so that no cancel waits for the archive.
            yield await self._with_slices(twaps) or []
            return
        # One product that the gateway does not name would fail the whole query.
        named = markets is not None and set(markets) <= set(self.markets)
        names = markets if named and markets is not None else self.markets
        products = [self._product(name) for name in sorted(names, key=lambda name: name not in self._last_seen_markets)]
        if len(products) > _PRODUCTS_PER_QUERY and urgency.get() is Urgency.BACKGROUND and not prompted.get():
            # Read at once, it would use up the background's share, and leave nothing to read a new order with.
            for part in batches(products, _PACED_PRODUCTS):
                yield await self._resting(part)
                await asyncio.sleep(_PACE_SECONDS * self.link.queries.sharers)
            return
        added = in_new_markets(self, self._load_symbols, lambda name: self._resting([self._product(name)]))
        reads = itertools.chain([added], map(self._resting, batches(products, _PRODUCTS_PER_QUERY)))
        async for page in as_they_come(reads, _QUERIES_AT_ONCE):
            yield page

    async def _resting(self, products: Sequence[int]) -> list[Order]:
        try:
            asked = {"type": "orders", "sender": self.link.sender, "product_ids": products}
            found = await through_rate_limits(lambda: self.link.query(2 * len(products), **asked))
        except Failure:
            self._symbols_read = -math.inf
            raise
        return [
            parsing.book_order(row, self._name)
            for group in wire.rows(found.get("product_orders"), "products")
            for row in wire.rows(group.get("orders"), "orders")
        ]

    async def _open_triggers(self, product: int | None = None) -> AsyncIterator[list[Order]]:
        filters: Json = {"limit": _TRIGGER_PAGE}
        if self.link.is_nado:
            filters |= {"status_types": parsing.OPEN_TRIGGER_STATUSES} | ({"product_ids": [product]} if product else {})
        else:
            filters |= {"pending": True} | ({"product_id": product} if product else {})
        seen: set[str] = set()
        while True:
            rows = await self.link.list_triggers(**filters)
            page = [parsing.trigger_order(row, self._name) for row in rows]
            yield page
            if len(page) < _TRIGGER_PAGE:
                return
            if seen.issuperset(order.id for order in page):
                break
            seen.update(order.id for order in page)
            # One second more, in case the bound is exclusive.
            filters["max_update_time"] = int(wire.moment(rows[-1].get("updated_at")) or 0) + 1
        if product:
            raise VenueError("too many trigger orders share one second to be paged")
        for name in self.markets:
            async for page in self._open_triggers(self._product(name)):
                yield page

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        orders = [order for order in orders if order.market or _DIGEST.fullmatch(order.id)]
        if family.name == TRIGGER:
            asked = {} if self.link.is_nado else {"pending": False}
            pages = await all_of(
                self.link.list_triggers(digests=[order.id for order in part], limit=_TRIGGER_PAGE, **asked)
                for part in batches(orders, _DIGESTS_PER_QUERY)
            )
            triggers = [parsing.trigger_order(row, self._name) for page in pages for row in page]
            ended = [order for order in triggers if not order.live]
            unsized = [parsing.without_size(order) if order.kind == "twap" else order for order in ended]
            finished: Sequence[Order | Update] = await self._with_slices(ended) or unsized
            return [*finished, *await self.look_up_by_listing(family, unanswered(orders, finished))]
        found = {update.id: update for update in await self.look_up_by_listing(family, orders)}
        gone = [update.id for update in found.values() if update.state is State.CLOSED]
        # The gateway has said that they are gone, and that stands if the archive cannot add why.
        with contextlib.suppress(VenueError):
            found |= {order.id: order for order in await self._archived(gone) if order.id in found}
        return list(found.values())

    async def _archived(self, digests: Sequence[str]) -> list[Order]:
        replies = await all_of(
            self.link.archive("orders", 2 + len(part) // 20, digests=part, limit=len(part))
            for part in batches(digests, _DIGESTS_PER_QUERY)
        )
        rows = [row for reply in replies for row in wire.rows(reply.get("orders"), "archived orders")]
        return [parsing.archived(row, self._name) for row in rows]

    async def _with_slices(self, triggers: list[Order]) -> list[Order] | None:
        """The trigger service keeps no fills. A TWAP's are in the archive, under its digest. None if that is down."""
        twaps = [order.id for order in triggers if order.kind == "twap"]
        try:
            async with asyncio.timeout(_SLICES_SECONDS):
                filled = {order.id: order.filled for order in await self._archived(twaps)}
        except (VenueError, TimeoutError):
            return None
        return [replace(order, filled=filled.get(order.id, order.filled)) for order in triggers]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        if not self._names:
            # A fill that named its market by number would seem to be outside a filter that names it.
            await self._load_symbols()
        asked: Json = {"subaccounts": [self.link.sender]} if self.link.is_nado else {"subaccount": self.link.sender}
        fills: list[Fill] = []
        for _ in range(MOST_FILL_PAGES):
            reply = await self.link.archive("matches", 2 + _MATCH_PAGE // 10, limit=_MATCH_PAGE, **asked)
            page, oldest = parsing.matches(reply, self._name)
            # The archive dates a fill to the second.
            fills += (recent := [fill for fill in page if fill.time >= int(since)])
            if len(recent) < _MATCH_PAGE:
                return fills
            asked["idx"] = oldest - 1
        raise too_many_fills()

    async def recently_cancelled(self, family: Family, since: float) -> list[Order] | None:
        finished = {"status_types": ["cancelled"]} if self.link.is_nado else {"pending": False}
        rows = await self.link.list_triggers(limit=_TRIGGER_PAGE, **finished)
        recent = [row for row in rows if (wire.moment(row.get("updated_at")) or 0) >= int(since)]
        if family.name != TRIGGER or len(recent) == _TRIGGER_PAGE:
            return None
        triggers = (parsing.trigger_order(row, self._name) for row in recent)
        cancelled = [order for order in triggers if order.state is State.CANCELLED]
        return await self._with_slices(cancelled) or cancelled

    def cost(self, call: Call) -> Cost:
        budget = self.link.trigger_executes if call.family.name == TRIGGER else self.link.executes
        if call.scope is None:
            return ((budget, len(call.orders)),)
        return ((budget, _WEIGHT_PER_PRODUCT * len(call.scope.markets) if call.scope.markets else _WEIGHT_OF_ALL),)

    async def cancel(self, call: Call) -> Reply:
        trigger = call.family.name == TRIGGER
        try:
            if call.scope:
                products = [self._product(name) for name in call.scope.markets or ()]
                data = await self.link.execute(
                    _BULK.call, signing.CANCEL_PRODUCTS, trigger=trigger, productIds=products
                )
            else:
                data = await self.link.execute(
                    "cancel_orders",
                    signing.CANCEL,
                    trigger=trigger,
                    productIds=[self._product(order.market) for order in call.orders],
                    digests=[order.id for order in call.orders],
                )
        except Failure as error:
            if error.code in _ONE_SPOILS_THE_BATCH:
                raise BatchTooLarge(error) from None
            if error.code not in _NOT_FOUND:
                raise
            # Whether the rest of the batch went is undocumented, so each one is looked up.
            return Reply(unlisted=Verdict.MISSING, reason=str(error))
        if trigger:
            return Reply(unlisted=Verdict.ACCEPTED)
        removed = [parsing.book_order(row, self._name) for row in wire.rows(data.get("cancelled_orders"), "orders")]
        return Reply([Answer(order.id, Verdict.CANCELLED, order=order) for order in removed], Verdict.MISSING)

    async def keep_warm(self) -> None:
        await super().keep_warm()
        async with self.link.socket(self.link.socket_base + "/ws", self.link.route_reply, ping_frames=True) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open()

    async def stream(self, feed: Feed) -> None:
        def route(socket: Socket, message: Json) -> None:
            if "type" not in message:
                socket.resolve(message.get("id"), message)
            elif update := parsing.event(message, self._name):
                if update.market and update.market.startswith(UNNAMED):
                    self._symbols_read = -math.inf
                feed.report(update)

        async def ask(method: str, **fields: object) -> None:
            key = next(socket.ids)
            if error := (await socket.request(key, {"method": method, "id": key, **fields})).get("error"):
                raise Refused(f"the stream refused to {method}: {error}")

        async def subscribe(kind: str) -> None:
            products = [None] if self.link.is_nado else [self._product(name) for name in self.markets]
            streams = [{"type": kind, "subaccount": self.link.sender, "product_id": each} for each in products]
            await all_of(ask("subscribe", stream=stream) for stream in streams)

        await self._load_symbols()
        with contextlib.suppress(VenueError):
            await self.link.load_time()
        async with self.link.socket(
            self.link.socket_base + "/subscribe", route, deflate=True, ping_frames=True
        ) as socket:
            await subscribe("fill")
            try:
                await ask(
                    "authenticate", **self.link.signed(signing.STREAM_LOGIN, expiration=str(self.link.deadline()))
                )
            except Refused as error:
                # A linked signer may not be let in. Fills are public, and polling covers the rest.
                feed.limited(f"only fills are streamed: {error}")
            else:
                await subscribe("order_update")
                feed.ready()
            await socket.stay_open()

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        products = [self._products[name] for name in markets if name in self._products]
        found = await self.link.query(len(products), type="market_prices", product_ids=products) if products else {}
        quotes = wire.rows(found.get("market_prices", []), "prices")
        return {(self._name(q.get("product_id")), None): mid for q in quotes if (mid := parsing.mid_price(q))}

    async def positions(self) -> list[Position]:
        await self._load_symbols()
        cross, isolated = await all_of(
            self.link.query(weight, type=kind, subaccount=self.link.sender)
            for kind, weight in (("subaccount_info", 2), ("isolated_positions", 10))
        )
        if cross.get("exists") is False:
            raise UsageError(f"the venue has no {self.identity}. Check address and subaccount")
        return parsing.positions(cross, isolated, self._name, _NOT_TRADED)

    async def check_rights(self, may_probe: bool) -> str:
        signer, role = self.link.signer.address, "the owner"
        if signer != self.link.owner:
            linked = await self.link.query(5, type="linked_signer", subaccount=self.link.sender)
            if str(linked.get("linked_signer")).lower() != signer:
                raise NotAuthorized(f"{signer} is neither the owner nor the linked signer of {self.identity}")
            role = "the linked signer"
        if may_probe and self.markets:
            # Some countries may list but not cancel, and only a cancel shows it.
            nothing = Order(id="0x" + "0" * 64, family=BOOK, market=next(iter(self.markets)))
            await self.cancel(Call(_FAMILIES[0], (nothing,)))
        return f"{signer} is {role}"


class Vertex(Nado):
    domain_name = "Vertex"
