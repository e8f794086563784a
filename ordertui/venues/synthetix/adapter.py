"""Lists, streams and cancels on one Synthetix subaccount."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Scope, Verdict
from ordertui.core.accounts.purpose import current_purpose
from ordertui.core.errors import BatchTooLarge, NotAuthorized, VenueError
from ordertui.core.orders.order import Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.venues.errors import RefusedWithCode, without_blaming_the_key
from ordertui.venues.synthetix import parsing
from ordertui.venues.synthetix.client import Client
from ordertui.venues.synthetix.markets import Markets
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
# An IP address may have 100 sockets, and a login ties one to its subaccount, so they cannot be shared. Every account
# has one for its stream. So many of a process's accounts get another for cancels, and the others cancel by REST.
_MOST_CANCEL_SOCKETS = 10
# A name that a list of markets as young as this lacks is taken for a typo.
_FRESH_MARKETS_SECONDS = 1.0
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
        self._context = context
        self._markets = Markets(context, self.link)
        self._reader = Reader(self.link, self._markets)
        self._has_asked_for_the_time = False
        self._cancel_sockets = context.shared("sockets", lambda: asyncio.Semaphore(_MOST_CANCEL_SOCKETS))

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._markets.symbols

    async def open(self) -> None:
        await self.link.look_up_host()
        if not current_purpose().urgency.is_optional:
            await self._set_clock()
        if not self.markets and not self._has_asked_for_the_time:
            await best_effort(self._markets.load())

    async def _set_clock(self) -> None:
        """Read the venue's time before the first nonce is drawn. Any reply gives it, and the markets are of use too."""
        if self.link.clock.skew is not None or self._has_asked_for_the_time:
            return
        # With the same time, the process's accounts share one read.
        first_asked_at = self._context.shared(("time asked for", self.link.url), time.monotonic)
        await best_effort(self._markets.load(since=first_asked_at))
        self._has_asked_for_the_time = True

    async def confirm_market(self, name: str) -> str | None:
        await self._markets.load(since=time.monotonic() - _FRESH_MARKETS_SECONDS)
        for symbol in self.markets:
            if symbol.lower() == name.lower():
                return symbol
        return None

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
        return self.link.limits.signed_cost("cancelAllOrders" if call.scope else "cancelOrders")

    async def cancel(self, call: Call) -> Reply:
        await self._set_clock()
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
        await self._set_clock()
        # This socket is not the stream's, so that a cancel's reply never queues behind events.
        async with self._cancel_sockets, self.link.session(on_push=lambda message: None) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open(self.link.ping)

    async def stream(self, feed: Feed) -> None:
        await self._set_clock()
        await Stream(self.link, feed).follow()

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        # A dashboard asks for prices all day, which keeps its list of markets up to date too.
        with contextlib.suppress(VenueError):
            await self._markets.load()
        prices = await self._markets.mark_prices()
        return {(market, None): prices[market] for market in markets if market in prices}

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
