"""Lists, streams and cancels HTX Coin-M swap orders of all four families."""

import functools
import itertools
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import all_of
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.htx import endpoints, parsing
from ordertui.venues.htx.client import Client
from ordertui.venues.htx.contracts import Contracts
from ordertui.venues.htx.endpoints import CONDITIONAL_FAMILIES, ORDINARY_FAMILY
from ordertui.venues.htx.parsing import ORDINARY, TPSL, TRAILING, TRIGGER
from ordertui.venues.htx.reading import Reader
from ordertui.venues.public_data import PublicData
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, as_they_come, best_effort, unanswered
from ordertui.venues.transport.wire import Json

# Reads of one family that may be in flight together. With three such families, they stay inside one rate window.
_CONTRACTS_AT_ONCE = 8
_NO_SUCH_CONTRACT = (1013, 1014, 1332)
_CONTRACT_REQUIRED = 1066
_SETTLING = 1080
_UNUSED_ORDER_ID = "1"


class Htx(LinkedAdapter):
    """The adapter for the Coin-M swaps of one HTX API key.

    HTX keeps ordinary, trigger, TP/SL and trailing orders apart, each with its own endpoints. Nearly every call names
    one contract, so work on the whole account is a call for each. The reply to a cancel is only a receipt.
    """

    families = (ORDINARY_FAMILY, *CONDITIONAL_FAMILIES)
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self.identity = f"the Coin-M swaps of key {self.link.fingerprint}"
        self._contracts = Contracts(context, self.link)
        self._reader = Reader(self.link, self._contracts)
        self._can_list_without_contract = True
        self._public_data = PublicData(context, context.settings["rest_url"])

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._contracts.listed

    async def open(self) -> None:
        await self.link.look_up_host()
        await self._contracts.open()

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        if family.name == ORDINARY and self._can_list_without_contract:
            # `best_effort` always gives up its turn, which would put this read behind the other families' many.
            if not self._contracts.is_usable:
                await best_effort(self._contracts.load())
            try:
                async for page in self._reader.open_order_pages(ORDINARY):
                    yield page
                return
            except RefusedWithCode as error:
                if error.code != _CONTRACT_REQUIRED:
                    raise
                self._can_list_without_contract = False

        async for page in self._list_each_contract(family.name, markets):
            yield page

    async def _list_each_contract(self, family: str, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        """List the known contracts at once, and beside them any that have just opened."""
        if not self.markets:
            await self._contracts.load()
        known = set(self.markets)
        wanted = known
        if markets is not None and known.issuperset(markets):
            # The caller may have chosen its markets before a new one was known.
            wanted = self._contracts.new().union(markets)
        # A kill that cannot sweep every contract at once starts with the first, so the listing starts with the last.
        contracts = sorted(wanted, reverse=True)

        read_contract = functools.partial(self._read_contract, family)
        reads = itertools.chain([self._read_new_contracts(family, known)], map(read_contract, contracts))
        async for page in as_they_come(reads, _CONTRACTS_AT_ONCE):
            yield page

    async def _read_new_contracts(self, family: str, known: set[str]) -> list[Order]:
        await self._contracts.refresh()
        pages = await all_of(self._read_contract(family, code) for code in self.markets if code not in known)
        return [order for page in pages for order in page]

    async def _read_contract(self, family: str, contract: str) -> list[Order]:
        try:
            return await self._reader.open_orders(family, contract)
        except RefusedWithCode as error:
            if error.code not in _NO_SUCH_CONTRACT:
                raise
            # A stored list may name a contract that has since been delisted.
            await self._contracts.refresh()
            if contract in self.markets:
                raise
            return []

    async def confirm_market(self, name: str) -> str | None:
        await self._contracts.refresh()
        code = name.upper()
        return code if code in self.markets else None

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        # An id that comes without a market may be another venue's.
        orders = [order for order in orders if order.market or order.id.isdecimal()]
        records = await self._reader.find_orders(family, self._with_contracts(orders))
        found = [order for order in records if wire.understood(order)]
        from_listing = await self.look_up_by_listing(family, unanswered(orders, found))
        if family.name == TPSL:
            from_listing = await self._explain_gone_exits(orders, from_listing)
        return [*found, *from_listing]

    async def _explain_gone_exits(
        self, orders: Sequence[Order], from_listing: list[Order | Update]
    ) -> list[Order | Update]:
        """Return what a listing said of TP/SL orders, with the fate of each gone one that its entry can tell."""
        gone_ids = {record.id for record in from_listing if record.state is State.CLOSED}
        explained = await self._reader.find_through_entries([order for order in orders if order.id in gone_ids])
        explained_ids = {record.id for record in explained}
        rest = [record for record in from_listing if record.id not in explained_ids]
        return [*explained, *rest]

    def _with_contracts(self, orders: Sequence[Order]) -> list[Order]:
        """Return the orders to ask about. A look-up needs a listed contract, so a bare id is asked for in each."""
        candidates: list[Order] = []
        for order in orders:
            if not order.market:
                candidates.extend(replace(order, market=contract) for contract in self.markets)
            elif order.market in self.markets or not self.markets:
                candidates.append(order)
        return candidates

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        await self._contracts.load()
        if markets is None or not set(markets) <= set(self.markets):
            # A job that lists only the book has not looked for contracts that have just opened.
            await self._contracts.refresh()
        contracts = [contract for contract in self.markets if markets is None or contract in markets]
        reads = (self._reader.fills(contract, since) for contract in contracts)
        fills = []
        async for fills_in_contract in as_they_come(reads, _CONTRACTS_AT_ONCE):
            fills += fills_in_contract
        return fills

    def cost(self, call: Call) -> Cost:
        return self.link.limits.cancel_cost(endpoints.cancel_endpoint(call))

    async def cancel(self, call: Call) -> Reply:
        endpoint = endpoints.cancel_endpoint(call)
        body = endpoints.cancel_body(call)
        try:
            data = await self.link.write(endpoint, body, may_use_socket=call.family.name == ORDINARY)
        except RefusedWithCode as error:
            verdict = parsing.verdict(error.code)
            if verdict is Verdict.REFUSED:
                raise
            if len(call.orders) != 1:
                # One code for the whole call cannot be about every order, so each is looked up.
                verdict = Verdict.MISSING
            elif parsing.says_filled(error.code, call.family.name):
                return Reply([Answer(call.orders[0].id, verdict, str(error), has_filled=True)])
            return Reply(unlisted=verdict, reason=str(error))
        unlisted = Verdict.MISSING if call.scope else Verdict.UNKNOWN
        return Reply(parsing.answers(data, call.family.name, is_bulk=call.scope is not None), unlisted)

    async def keep_warm(self) -> None:
        await super().keep_warm()
        async with self.link.session("/swap-trade", on_push=lambda message: None) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open(self.link.check_pings)

    async def stream(self, feed: Feed) -> None:
        def report(order: Order) -> None:
            feed.report(order)
            if self._contracts.notice(order.market):
                # The order lacks its contract's value, and the contract may hold orders that have no pushes.
                for family in self.families:
                    feed.relist(family.name)

        def on_push(message: Json) -> None:
            topic = str(message.get("topic"))
            dollar_values = self._contracts.dollar_values
            if topic.startswith("orders."):
                order = parsing.order(message, ORDINARY, dollar_values)
                report(order)
                if family := _unstreamed_family_changed(order, message):
                    feed.relist(family)
            elif topic.startswith("trigger_order."):
                for order in parsing.orders(message.get("data"), TRIGGER, dollar_values, message.get("event")):
                    report(order)

        async with self.link.session("/swap-notification", on_push) as socket:
            await all_of(self.link.subscribe(socket, topic) for topic in ("orders.*", "trigger_order.*"))
            feed.ready()
            await socket.stay_open(self.link.check_pings)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        return await self._public_data.prices("of all contracts", self.link.tickers, parsing.prices)

    async def positions(self) -> list[Position]:
        await self._contracts.load()
        try:
            data = await self.link.read("position_info", {})
        except RefusedWithCode as error:
            if error.code == _SETTLING:
                raise VenueError("a contract is settling") from None
            raise
        positions = []
        for row in wire.rows(data, "positions"):
            positions += parsing.position(row, self._contracts.dollar_values)
        return positions

    async def check_rights(self, may_probe: bool) -> str | None:
        if not may_probe:
            return None
        await self._contracts.load()
        no_order = Order(id=_UNUSED_ORDER_ID, family=ORDINARY, market=next(iter(self.markets)))
        probe = Call(ORDINARY_FAMILY, (no_order,))
        async with spend(*self.cost(probe)):
            await self.cancel(probe)
        return "the key has the Trade permission"


def _unstreamed_family_changed(order: Order, push: Json) -> str | None:
    """Return the family that has no pushes of its own and that a push about an ordinary order shows to have changed."""
    if order.carries_stop:
        # Its TP/SL orders appear, take effect and end with it.
        return TPSL
    family = parsing.placing_family(push)
    if family == TRIGGER:
        return None
    if family is None and order.placed_by_stop is None:
        return TRAILING
    return family
