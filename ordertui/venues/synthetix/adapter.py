"""Lists, streams and cancels on one Synthetix subaccount."""

from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Scope, Verdict
from ordertui.core.errors import BatchTooLarge, NotAuthorized
from ordertui.core.orders.order import Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.venues.errors import RefusedWithCode, without_blaming_the_key
from ordertui.venues.synthetix import parsing
from ordertui.venues.synthetix.client import Client
from ordertui.venues.synthetix.reading import Reader
from ordertui.venues.synthetix.stream import Stream
from ordertui.venues.transport import wire
from ordertui.venues.transport.eip712 import checksummed
from ordertui.venues.transport.link import LinkedAdapter, best_effort, unanswered

# The venue documents no largest batch, so one that it refuses is split.
_ORDERS = Family(
    parsing.FAMILY,
    batch=100,
    bulk=Bulk("cancelAllOrders", markets_per_call=200),
    takes_along=(parsing.FAMILY,),
)
# What a cancel counts against the rate limits, however many orders it takes.
_CANCEL_WEIGHT = 2
_ALL_MARKETS = ("*",)
# The lists of subaccounts that the venue gives for a wallet, and what being in each one makes the wallet.
_ROLES = {"subAccountIds": "the owner", "delegatedSubAccountIds": "a delegate"}


class Synthetix(LinkedAdapter):
    """The adapter for one Synthetix subaccount.

    The venue has no API keys: the subaccount's owner or a delegate signs each request. Stops and TWAPs are listed and
    cancelled with the limit orders, so there is one family.
    """

    families = (_ORDERS,)
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self.identity = f"subaccount {self.link.subaccount}"
        self._reader = Reader(self.link)

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._reader.markets

    async def open(self) -> None:
        await self.link.look_up_host()
        # The reply also sets the clock, before the first nonce is drawn from it.
        await best_effort(self._reader.load_markets())

    def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        return self._reader.open_order_pages()

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        ended = await self._reader.search_latest_history(orders)
        from_listing = await self.look_up_by_listing(family, unanswered(orders, ended))
        gone_ids = {update.id for update in from_listing if update.state is State.CLOSED}
        ended += await self._reader.search_older_history(unanswered(orders, ended), gone_ids)
        ended_ids = {order.id for order in ended}
        rest = [update for update in from_listing if update.id not in ended_ids]
        return [*ended, *rest]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        return await self._reader.fills(since)

    def cost(self, call: Call) -> Cost:
        return self.link.cost(_CANCEL_WEIGHT)

    async def cancel(self, call: Call) -> Reply:
        try:
            if call.scope:
                return await self._sweep(call.scope)
            return await self._cancel_by_id(call)
        except RefusedWithCode as error:
            if error.code == "ORDER_NOT_FOUND":
                return Reply(unlisted=Verdict.MISSING, reason=str(error))
            raise BatchTooLarge(error) from None

    async def _sweep(self, scope: Scope) -> Reply:
        payload = await self.link.write("cancelAllOrders", "symbols", scope.markets or _ALL_MARKETS)
        return parsing.sweep_reply(payload)

    async def _cancel_by_id(self, call: Call) -> Reply:
        client_ids = []
        if call.by_client_id:
            client_ids = [order.client_id for order in call.orders if order.client_id]
        if len(client_ids) == len(call.orders):
            payload = await self.link.write("cancelOrders", "clientOrderIds", client_ids)
        else:
            payload = await self.link.write("cancelOrders", "orderIds", [order.id for order in call.orders])
        return Reply(parsing.cancel_answers(payload, call.orders))

    async def keep_warm(self) -> None:
        await super().keep_warm()
        # This socket is not the stream's, so that a cancel's reply never queues behind events.
        async with self.link.session(on_push=lambda message: None) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open(self.link.ping)

    async def stream(self, feed: Feed) -> None:
        await Stream(self.link, feed).follow()

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        if not self.markets:
            await self._reader.load_markets()
        quotes = wire.mapping(await self.link.public("getMarketPrices"))
        prices: dict[tuple[str, int | None], Decimal] = {}
        for market in markets:
            quote = wire.mapping(quotes.get(market))
            if mark_price := wire.price(quote.get("markPrice")):
                prices[market, None] = mark_price
        return prices

    async def positions(self) -> list[Position]:
        return await self._reader.positions()

    async def check_rights(self, may_probe: bool) -> str:
        signer = self.link.signer.address
        # The venue answers 400 to an address in lower case.
        read = self.link.public("getSubAccountIds", walletAddress=checksummed(signer), includeDelegations=True)
        reply = wire.mapping(await without_blaming_the_key(read))
        if not any(list_name in reply for list_name in _ROLES):
            raise wire.not_understood("the reply held no readable list of subaccounts")
        for list_name, role in _ROLES.items():
            subaccounts = reply.get(list_name) or ()
            if self.link.subaccount in map(str, subaccounts):
                return f"{signer} is {role} of {self.identity}"
        raise NotAuthorized(f"{signer} is neither the owner nor a delegate of {self.identity}")
