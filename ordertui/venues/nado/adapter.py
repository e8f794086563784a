"""Lists, streams and cancels on one Nado or Vertex subaccount."""

import asyncio
import contextlib
import functools
import re
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from urllib.parse import urlsplit

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Bulk, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import BatchTooLarge, NotAuthorized, VenueError
from ordertui.core.orders.order import GONE, Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import all_of
from ordertui.venues.errors import RefusedWithCode, without_blaming_the_key
from ordertui.venues.nado import parsing, signing
from ordertui.venues.nado.archive import Archive
from ordertui.venues.nado.book import Book
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.competition import Competition
from ordertui.venues.nado.parsing import BOOK, TRIGGER, UNNAMED
from ordertui.venues.nado.positions import Positions
from ordertui.venues.nado.prices import Prices
from ordertui.venues.nado.products import Products
from ordertui.venues.nado.stream import Stream
from ordertui.venues.nado.triggers import Triggers
from ordertui.venues.nado.wallet_socket import WalletSocket
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, best_effort, markets_needed_since, unanswered
from ordertui.venues.transport.wire import Json

# The weights that the venue counts against its rate limits. A cancel by id weighs one for each order.
_SWEEP_WEIGHT_PER_PRODUCT = 5
_ACCOUNT_SWEEP_WEIGHT = 50
_LINKED_SIGNER_WEIGHT = 5
# That of the three queries which `open` makes at most.
_OPENING_WEIGHT = 4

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

# An IP address may have 100 sockets. The gateway's answers in order, so each account has its own, and one account's
# cancel never waits for another's. So many of a process's accounts get one, and the others cancel by REST.
_MOST_CANCEL_SOCKETS = 10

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
        self._book = Book(self.link, self._products, context.shared("competition", Competition))
        self._positions = Positions(self.link, self._products, self.identity)

        self._context = context
        self._host = urlsplit(self.link.gateway_url).hostname
        self._cancel_sockets = context.shared(("sockets", self._host), lambda: asyncio.Semaphore(_MOST_CANCEL_SOCKETS))

    # One host can serve several chains, each on a port or a path of its own. Accounts share a socket and prices only if
    # they sign for the same domain, which is known once they are open.

    @functools.cached_property
    def _wallet(self) -> WalletSocket:
        key = ("wallet", self._host, self.link.checked_domain(), self.link.owner.lower())
        return self._context.shared(key, WalletSocket)

    @functools.cached_property
    def _prices(self) -> Prices:
        return Prices(self._context, self.link, self._products)

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._products.listed

    @property
    def market_aliases(self) -> Mapping[str, Sequence[str]]:  # type: ignore[override]
        return self._products.aliases

    async def open(self) -> None:
        await self.link.look_up_host()
        if self.link.limits.queries.delay(_OPENING_WEIGHT, current_purpose().urgency):
            # A kill does not wait for the rate limit to give it what the host has stored.
            await all_of([self.link.recall_domain(), self._products.recall()])
        if not self.markets:
            began = self.link.process_began
            await best_effort(self.link.load_domain(), self.link.load_time(began), self._products.load(since=began))
        if not self.link.has_domain:
            await self.link.recall_domain()
        if not self.link.has_domain:
            await self.link.load_domain()
        self.link.checked_domain()

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        pages = self._list_triggers() if family.name == TRIGGER else self._book.pages(markets, self.last_seen_markets)
        async for page in pages:
            self._wallet.router.note_owner(self.link.sender, [order.id for order in page])
            yield page

    async def confirm_market(self, name: str) -> str | None:
        await self._products.load(since=max(markets_needed_since(), self.link.process_began))
        for market, aliases in self._products.aliases.items():
            if name.lower() in (known.lower() for known in (market, *aliases)):
                return market
        return None

    async def _list_triggers(self) -> AsyncIterator[list[Order]]:
        await self._products.load()
        twaps = []
        async for page in self._triggers.open_pages():
            yield page
            twaps += [order for order in page if order.kind == "twap"]
        # The TWAPs come a second time with their fills, so that no cancel waits for the archive.
        twaps_with_fills = await self._archive.with_twap_fills(twaps)
        yield twaps_with_fills or []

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
        found = {update.id: update for update in await self._look_up_in_book(family, orders)}
        gone = [update.id for update in found.values() if update.state is State.CLOSED]
        # The gateway has said that they are gone, and that stands if the archive cannot add why.
        with contextlib.suppress(VenueError):
            for order in await self._archive.orders(gone):
                if order.id in found:
                    found[order.id] = order
        return list(found.values())

    async def _look_up_in_book(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        markets = {order.market for order in orders}
        if not markets <= set(self.markets):
            return await self.look_up_by_listing(family, orders)
        listed = {order.id: order for order in await self._book.orders_in(markets)}
        found: list[Order | Update] = []
        for order in orders:
            gone = Update(id=order.id, family=BOOK, state=State.CLOSED, detail=GONE)
            found.append(listed.get(order.id, gone))
        return found

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        await self._products.load()
        fills = await self._archive.fills(since)
        unnamed = {fill.market for fill in fills if fill.market.startswith(UNNAMED)}
        if not unnamed:
            return fills
        # A fill that named its market by number would seem to be outside a filter that names it.
        await self._products.learn(map(self._products.id_of, unnamed))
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
        if call.scope is None:
            weight = len(call.orders)
        elif call.scope.markets:
            weight = _SWEEP_WEIGHT_PER_PRODUCT * len(call.scope.markets)
        else:
            weight = _ACCOUNT_SWEEP_WEIGHT
        return self.link.limits.execute_cost(weight, to_trigger_service=call.family.name == TRIGGER)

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
        cost = self.cost(call)
        if call.scope:
            # The venue reads no products as all of them.
            product_ids = [self._products.id_of(market) for market in call.scope.markets or ()]
            return await self.link.execute(
                _BULK.call, signing.CANCEL_PRODUCTS, cost, to_trigger_service=to_trigger_service, productIds=product_ids
            )
        return await self.link.execute(
            "cancel_orders",
            signing.CANCEL,
            cost,
            to_trigger_service=to_trigger_service,
            productIds=[self._products.id_of(order.market) for order in call.orders],
            digests=[order.id for order in call.orders],
        )

    async def keep_warm(self) -> None:
        await super().keep_warm()
        url = self.link.socket_base + "/ws"
        async with self._cancel_sockets, self.link.socket(url, self.link.route_reply, ping_frames=True) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open()

    async def stream(self, feed: Feed) -> None:
        await Stream(self.link, self._wallet, self._products, self._triggers, self._positions, feed).follow()

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        prices = await self._prices.read(markets)
        return {(market, None): price for market, price in prices.items()}

    async def positions(self) -> list[Position]:
        return await self._positions.read()

    async def check_rights(self, may_probe: bool) -> str:
        role = await self._signer_role()
        if may_probe and self.markets:
            # Some countries may list but not cancel, and only a cancel shows it.
            no_order = Order(id=_UNUSED_DIGEST, family=BOOK, market=next(iter(self.markets)))
            probe = Call(_BOOK_FAMILY, (no_order,))
            async with spend(*self.cost(probe)):
                await self.cancel(probe)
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
