"""Lists, streams and cancels on one Nado or Vertex subaccount."""

import asyncio
import contextlib
import itertools
import re
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Bulk, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import BatchTooLarge, NotAuthorized, UsageError, VenueError
from ordertui.core.orders.order import Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import batches
from ordertui.core.tasks import all_of
from ordertui.venues.errors import RefusedWithCode, without_blaming_the_key
from ordertui.venues.nado import parsing, signing
from ordertui.venues.nado.archive import Archive
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.parsing import BOOK, TRIGGER
from ordertui.venues.nado.products import NOT_TRADED, Products
from ordertui.venues.nado.stream import Stream
from ordertui.venues.nado.triggers import Triggers
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import (
    LinkedAdapter,
    as_they_come,
    best_effort,
    in_new_markets,
    through_rate_limits,
    unanswered,
)
from ordertui.venues.transport.wire import Json

# The weights that the venue counts against its rate limits. A cancel by id weighs one for each order.
_SWEEP_WEIGHT_PER_PRODUCT = 5
_ACCOUNT_SWEEP_WEIGHT = 50
_LISTING_WEIGHT_PER_PRODUCT = 2
_SUBACCOUNT_INFO_WEIGHT = 2
_ISOLATED_POSITIONS_WEIGHT = 10
_LINKED_SIGNER_WEIGHT = 5

# Neither kind of cancel weighs more than a sweep of the account, which is half of one window's limit.
_IDS_PER_CANCEL = 50
_BULK = Bulk("cancel_product_orders", markets_per_call=10)
_BOOK_FAMILY = Family(BOOK, batch=_IDS_PER_CANCEL, kinds=("limit",), listed_per_market=True, bulk=_BULK)
_TRIGGER_KINDS = ("stop", "take-profit", "trigger", "twap", "other")
_TRIGGER_FAMILY = Family(TRIGGER, batch=_IDS_PER_CANCEL, kinds=_TRIGGER_KINDS, streamed=False, bulk=_BULK)
# On Nado a price trigger can wait for a book order or for another trigger order, and is cancelled along with it.
_FAMILIES_WITH_DEPENDENCIES = (
    replace(_BOOK_FAMILY, takes_along=(TRIGGER,)),
    replace(_TRIGGER_FAMILY, takes_along=(TRIGGER,), stops_may_be_dormant=True),
)

# A listing that someone waits for is split into queries that run together, and together fit one window's limit.
_PRODUCTS_PER_QUERY = 20
_QUERIES_AT_ONCE = 8
# A routine listing reads a few products and pauses, which keeps it under the background's quarter of the limit.
_PRODUCTS_PER_ROUTINE_QUERY = 3
_ROUTINE_PAUSE_SECONDS = 0.8

_NOT_FOUND_CODES = (2020, 2058)
# One order is another subaccount's, or is in a market that is unknown or blocked. The rest may go without it.
_ONE_BAD_ORDER_CODES = (2014, 2015, 2016, 2069)

# An order's id is its digest.
_DIGEST = re.compile("0x[0-9a-fA-F]{64}")
_UNUSED_DIGEST = "0x" + "0" * 64


class Nado(LinkedAdapter):
    """The adapter for one Nado subaccount.

    The venue is three services. The gateway has the order book, the trigger service has the orders that wait to fire,
    and the archive has the fills. None of them keeps a record of a cancelled book order.
    """

    families = _FAMILIES_WITH_DEPENDENCIES
    domain_name = "Nado"
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context, self.domain_name)
        self.identity = f"subaccount '{context.settings['subaccount']}' of {self.link.owner}"
        self.testnet = context.settings["network"] == "testnet"
        self._products = Products(self.link)
        self._triggers = Triggers(self.link, self._products)
        self._archive = Archive(self.link, self._products)

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._products.listed

    @property
    def market_aliases(self) -> Mapping[str, Sequence[str]]:  # type: ignore[override]
        return self._products.aliases

    async def open(self) -> None:
        await self.link.look_up_host()
        await best_effort(self.link.load_domain(), self.link.load_time(), self._products.load())
        self.link.checked_domain()

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        await self._products.load()
        pages = self._list_triggers() if family.name == TRIGGER else self._list_book(markets)
        async for page in pages:
            yield page

    async def _list_triggers(self) -> AsyncIterator[list[Order]]:
        twaps = []
        async for page in self._triggers.open_pages():
            yield page
            twaps += [order for order in page if order.kind == "twap"]
        # The TWAPs come a second time with their fills, so that no cancel waits for the archive.
        twaps_with_fills = await self._archive.with_twap_fills(twaps)
        yield twaps_with_fills or []

    async def _list_book(self, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        # One product that the gateway does not list would fail the whole query.
        if markets is None or not set(markets) <= set(self.markets):
            markets = self.markets
        likeliest_first = sorted(markets, key=lambda market: market not in self.last_seen_markets)
        product_ids = [self._products.id_of(market) for market in likeliest_first]

        purpose = current_purpose()
        is_routine = purpose.urgency is Urgency.BACKGROUND and not purpose.is_prompted
        if is_routine and len(product_ids) > _PRODUCTS_PER_QUERY:
            # Read at once, it would use up the background's share, and leave nothing to read a new order with.
            for batch in batches(product_ids, _PRODUCTS_PER_ROUTINE_QUERY):
                yield await self._book_orders(batch)
                await asyncio.sleep(_ROUTINE_PAUSE_SECONDS * self.link.queries.sharers)
            return

        read_new_markets = in_new_markets(self, self._products.load_since, self._book_orders_in_market)
        read_known_markets = map(self._book_orders, batches(product_ids, _PRODUCTS_PER_QUERY))
        async for page in as_they_come(itertools.chain([read_new_markets], read_known_markets), _QUERIES_AT_ONCE):
            yield page

    async def _book_orders_in_market(self, market: str) -> list[Order]:
        return await self._book_orders([self._products.id_of(market)])

    async def _book_orders(self, product_ids: Sequence[int]) -> list[Order]:
        async def read() -> Json:
            weight = _LISTING_WEIGHT_PER_PRODUCT * len(product_ids)
            return await self.link.query(weight, type="orders", sender=self.link.sender, product_ids=product_ids)

        try:
            reply = await through_rate_limits(read)
        except RefusedWithCode:
            # One of the products may have been delisted.
            self._products.mark_stale()
            raise
        orders = []
        for product in wire.rows(reply.get("product_orders"), "products"):
            orders += parsing.book_orders(product.get("orders"), self._products.dialect)
        return orders

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        # An id that comes without a market may be another venue's.
        orders = [order for order in orders if order.market or _DIGEST.fullmatch(order.id)]
        if family.name == TRIGGER:
            return await self._look_up_triggers(family, orders)
        return await self._look_up_book_orders(family, orders)

    async def _look_up_triggers(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        ended = await self._triggers.finished([order.id for order in orders])
        found: Sequence[Order | Update] | None = await self._archive.with_twap_fills(ended)
        if found is None:
            # A TWAP whose fills could not be read must not seem to have none.
            found = [parsing.without_size(order) if order.kind == "twap" else order for order in ended]
        from_listing = await self.look_up_by_listing(family, unanswered(orders, found))
        return [*found, *from_listing]

    async def _look_up_book_orders(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        found = {update.id: update for update in await self.look_up_by_listing(family, orders)}
        gone = [update.id for update in found.values() if update.state is State.CLOSED]
        # The gateway has said that they are gone, and that stands if the archive cannot add why.
        with contextlib.suppress(VenueError):
            for order in await self._archive.orders(gone):
                if order.id in found:
                    found[order.id] = order
        return list(found.values())

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        if not self.markets:
            # A fill that named its market by number would seem to be outside a filter that names it.
            await self._products.load()
        return await self._archive.fills(since)

    async def recently_cancelled(self, family: Family, since: float) -> list[Order] | None:
        if family.name != TRIGGER:
            return None
        cancelled = await self._triggers.cancelled_since(since)
        if cancelled is None:
            return None
        with_fills = await self._archive.with_twap_fills(cancelled)
        return with_fills or cancelled

    def cost(self, call: Call) -> Cost:
        budget = self.link.trigger_executes if call.family.name == TRIGGER else self.link.executes
        if call.scope is None:
            weight = len(call.orders)
        elif call.scope.markets:
            weight = _SWEEP_WEIGHT_PER_PRODUCT * len(call.scope.markets)
        else:
            weight = _ACCOUNT_SWEEP_WEIGHT
        return ((budget, weight),)

    async def cancel(self, call: Call) -> Reply:
        try:
            data = await self._send_cancel(call)
        except RefusedWithCode as error:
            if error.code in _ONE_BAD_ORDER_CODES:
                raise BatchTooLarge(error) from None
            if error.code in _NOT_FOUND_CODES:
                # Whether the rest of the batch went is undocumented, so each one is looked up.
                return Reply(unlisted=Verdict.MISSING, reason=str(error))
            raise
        if call.family.name == TRIGGER:
            # The trigger service's reply names no orders.
            return Reply(unlisted=Verdict.ACCEPTED)
        cancelled = parsing.book_orders(data.get("cancelled_orders"), self._products.dialect)
        answers = [Answer(order.id, Verdict.CANCELLED, order=order) for order in cancelled]
        return Reply(answers, Verdict.MISSING)

    async def _send_cancel(self, call: Call) -> Json:
        to_trigger_service = call.family.name == TRIGGER
        if call.scope:
            # The venue reads no products as all of them.
            product_ids = [self._products.id_of(market) for market in call.scope.markets or ()]
            return await self.link.execute(
                _BULK.call, signing.CANCEL_PRODUCTS, to_trigger_service=to_trigger_service, productIds=product_ids
            )
        return await self.link.execute(
            "cancel_orders",
            signing.CANCEL,
            to_trigger_service=to_trigger_service,
            productIds=[self._products.id_of(order.market) for order in call.orders],
            digests=[order.id for order in call.orders],
        )

    async def keep_warm(self) -> None:
        await super().keep_warm()
        async with self.link.socket(self.link.socket_base + "/ws", self.link.route_reply, ping_frames=True) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open()

    async def stream(self, feed: Feed) -> None:
        await Stream(self.link, self._products, self._triggers, feed).follow()

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        product_ids = [self._products.id_of(market) for market in markets if self._products.knows(market)]
        if not product_ids:
            return {}
        reply = await self.link.query(weight=len(product_ids), type="market_prices", product_ids=product_ids)
        prices: dict[tuple[str, int | None], Decimal] = {}
        for quote in wire.rows(reply.get("market_prices", []), "prices"):
            market = self._products.market_of(quote.get("product_id"))
            if mid_price := parsing.mid_price(quote):
                prices[market, None] = mid_price
        return prices

    async def positions(self) -> list[Position]:
        await self._products.load()
        reads = [
            self.link.query(_SUBACCOUNT_INFO_WEIGHT, type="subaccount_info", subaccount=self.link.sender),
            self.link.query(_ISOLATED_POSITIONS_WEIGHT, type="isolated_positions", subaccount=self.link.sender),
        ]
        cross, isolated = await all_of(reads)
        if cross.get("exists") is False:
            raise UsageError(f"the venue has no {self.identity}. Check address and subaccount")
        return parsing.positions(cross, isolated, self._products.market_of, NOT_TRADED)

    async def check_rights(self, may_probe: bool) -> str:
        role = await self._signer_role()
        if may_probe and self.markets:
            # Some countries may list but not cancel, and only a cancel shows it.
            no_order = Order(id=_UNUSED_DIGEST, family=BOOK, market=next(iter(self.markets)))
            await self.cancel(Call(_BOOK_FAMILY, (no_order,)))
        return f"{self.link.signer.address} is {role}"

    async def _signer_role(self) -> str:
        signer = self.link.signer.address
        if signer == self.link.owner:
            return "the owner"
        read = self.link.query(_LINKED_SIGNER_WEIGHT, type="linked_signer", subaccount=self.link.sender)
        linked_signer = (await without_blaming_the_key(read)).get("linked_signer")
        if not isinstance(linked_signer, str):
            raise wire.not_understood("the reply did not name the linked signer")
        if linked_signer.lower() == signer:
            return "the linked signer"
        raise NotAuthorized(f"{signer} is neither the owner nor the linked signer of {self.identity}")


class Vertex(Nado):
    """The adapter for one Vertex subaccount. It has another signing domain, and no trigger depends on an order."""

    families = (_BOOK_FAMILY, _TRIGGER_FAMILY)
    domain_name = "Vertex"
