"""Lists, streams and cancels HTX Coin-M swap orders of all four families."""

import itertools
import math
import time
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Bulk, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import OFFSETS, Fill, Order, Update
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import calls_by_id
from ordertui.core.tasks import all_of
from ordertui.venues.htx import parsing
from ordertui.venues.htx.client import Client, Failure
from ordertui.venues.htx.parsing import ORDINARY, TPSL, TRAILING, TRIGGER
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import (
    MOST_FILL_PAGES,
    LinkedAdapter,
    as_they_come,
    best_effort,
    in_new_markets,
    too_many_fills,
    unanswered,
)
from ordertui.venues.transport.wire import Json

_PREFIXES = {ORDINARY: "", TRIGGER: "trigger_", TPSL: "tpsl_", TRAILING: "track_"}
_PAGE = 50
_CONTRACTS_AT_ONCE = 8
_SPARE_PAGES = 10
_MOST_STEPS_BACK = 20
_CONTRACTS_SECONDS = 300.0
_CONTRACT_REQUIRED, _NO_SUCH_ORDER, _SETTLING = 1066, 1017, 1080
# Delisted, or not yet listed. 5 to 8 are the steps of a settlement, which orders outlive.
_NOT_LISTED = (0, 2)


def _family(name: str, kinds: tuple[str, ...], offsets: tuple[str, ...] = OFFSETS) -> Family:
    # One call takes a direction or an offset, never both.
    narrows_by = (frozenset({"side"}), frozenset({"offset"}))[: len(offsets)]
    return Family(
        name,
        batch=10,
        kinds=kinds,
        offsets=offsets,
        one_market_per_cancel=True,
        listed_per_market=name != ORDINARY,
        streamed=name in (ORDINARY, TRIGGER),
        bulk=Bulk(f"{_PREFIXES[name]}cancelall", account_wide=False, narrows_by=narrows_by),
    )


class Htx(LinkedAdapter):
    families = (
        _family(ORDINARY, ("limit",)),
        _family(TRIGGER, ("trigger",)),
        _family(TPSL, ("stop", "take-profit"), offsets=("close",)),
        _family(TRAILING, ("trailing",)),
    )
    link: Client

    def __init__(self, context: Context) -> None:
        self.link = Client(context)
        self.identity = f"the Coin-M swaps of key {self.link.fingerprint}"
        self._contract_values: dict[str, Decimal] = {}
        self._contracts_read = -math.inf
        self._lists_all_contracts = True
        self._per_endpoint = {
            endpoint: context.budget((endpoint, self.link.fingerprint), 5, 1.0)
            for prefix in filter(None, _PREFIXES.values())
            for endpoint in (f"{prefix}cancel", f"{prefix}cancelall")
        }

    async def open(self) -> None:
        await self.link.look_up_host()
        await best_effort(self._load_contracts())

    async def _load_contracts(self, lasts: float = _CONTRACTS_SECONDS) -> None:
        if time.monotonic() < self._contracts_read + lasts:
            return
        listed = wire.rows((await self.link.public("/swap-api/v1/swap_contract_info")).get("data"), "contracts")
        contracts = {code.upper(): row for row in listed if (code := wire.text(row.get("contract_code")))}
        if not contracts:
            raise VenueError("the venue named no contracts")
        self._contract_values = {
            code: v for code, row in contracts.items() if (v := wire.price(row.get("contract_size")))
        }
        self.markets = [
            code for code, row in contracts.items() if wire.integer(row.get("contract_status")) not in _NOT_LISTED
        ]
        self._contracts_read = time.monotonic()

    def _orders(self, rows: object, family: str, event: object = None) -> list[Order]:
        return [parsing.order(row, family, self._contract_values, event) for row in wire.rows(rows, "orders")]

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        if family.name == ORDINARY and self._lists_all_contracts:
            # Without a pause if they are loaded, so that this read is ahead of the other families' many.
            if time.monotonic() >= self._contracts_read + _CONTRACTS_SECONDS:
                await best_effort(self._load_contracts())
            try:
                async for page in self._pages(family.name, {}):
                    yield page
                return
            except Failure as error:
                if error.code != _CONTRACT_REQUIRED:
                    raise
                self._lists_all_contracts = False

        async def whole(contract: str) -> list[Order]:
            return [order async for page in self._pages(family.name, {"contract_code": contract}) for order in page]

        await self._load_contracts()
        named = markets is not None and set(markets) <= set(self.markets)
        # From the far end, because a kill that cannot sweep every contract at once starts at the near one.
        contracts = sorted(markets or () if named else self.markets, reverse=True)
        reads = itertools.chain([in_new_markets(self, self._load_contracts, whole)], map(whole, contracts))
        async for page in as_they_come(reads, _CONTRACTS_AT_ONCE):
            yield page

    async def _pages(self, family: str, contract: Json) -> AsyncIterator[list[Order]]:
        """Pages are numbered over a moving list. When it shrinks, an order may slide back unseen, so step back too."""
        seen: set[str] = set()
        index, steps_back, last_total = 1, 0, None
        while True:
            endpoint = f"{_PREFIXES[family]}openorders"
            data = wire.mapping(await self.link.read(endpoint, page_index=index, page_size=_PAGE, **contract))
            page, total = self._orders(data.get("orders"), family), wire.integer(data.get("total_size"))
            pages = wire.integer(data.get("total_page"))
            yield page
            if total is None or pages is None:
                raise VenueError("the listing did not say how many pages it has")
            did_not_shrink = last_total is not None and total >= last_total
            if index == 1 or did_not_shrink or (page and page[0].id in seen):
                seen.update(order.id for order in page)
                if index >= pages:
                    return
                if index > len(seen) + _SPARE_PAGES:
                    raise VenueError("the venue keeps sending the same page")
                index, last_total = index + 1, total
            elif (steps_back := steps_back + 1) > _MOST_STEPS_BACK:
                raise VenueError("orders closed faster than the pages could be read")
            else:
                index, last_total = max(1, min(index - 1, pages)), None

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        # Every look-up needs a contract, so an id alone is asked for in each.
        orders = [order for order in orders if order.market or order.id.isdecimal()]
        named = [replace(o, market=name) for o in orders for name in ([o.market] if o.market else self.markets)]
        named = [order for order in named if order.market in self.markets or not self.markets]
        ordinary = family.name == ORDINARY
        groups = calls_by_id(family, named, batch=_PAGE if ordinary else max(1, len(named)))
        read = self._order_info if ordinary else self._history
        found = [order for part in await all_of(map(read, groups)) for order in part if wire.understood(order)]
        return [*found, *await self.look_up_by_listing(family, unanswered(orders, found))]

    async def _order_info(self, group: Call) -> list[Order]:
        try:
            return self._orders(await self.link.read("order_info", **_by_ids(group)), ORDINARY)
        except Failure as error:
            if error.code != _NO_SUCH_ORDER:
                raise
        if len(group.orders) == 1:
            return []

        async def read(*parts: tuple[Order, ...]) -> list[Order]:
            found = await all_of(self._order_info(Call(group.family, part)) for part in parts if part)
            return [order for each in found for order in each]

        # One unknown id may have failed the lot. If both ends are unknown, it is more likely that all are, as yet.
        first, *rest, last = group.orders
        ends = await read((first,), (last,))
        return ends and ends + await read(tuple(rest[: len(rest) // 2]), tuple(rest[len(rest) // 2 :]))

    async def _history(self, group: Call) -> list[Order]:
        family, wanted = group.family.name, {order.id for order in group.orders}
        body: Json = {"contract_code": group.orders[0].market, "status": "0", "create_date": 90, "page_size": _PAGE}
        found: dict[str, Order] = {}
        for index in range(1, len(wanted) // _PAGE + _SPARE_PAGES):
            asked = (
                body | {"page_index": index, "sort_by": "update_time"} | ({} if family == TPSL else {"trade_type": 0})
            )
            data = wire.mapping(await self.link.read(f"{_PREFIXES[family]}hisorders", **asked))
            found |= {order.id: order for order in self._orders(data.get("orders"), family) if order.id in wanted}
            if len(found) == len(wanted) or index >= (wire.integer(data.get("total_page")) or 0):
                break
        return list(found.values())

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        async def in_contract(contract: str) -> list[Fill]:
            asked: Json = {"contract": contract, "trade_type": 0, "start_time": int(since * 1000), "direct": "next"}
            rows: dict[int, Json] = {}
            for _ in range(MOST_FILL_PAGES):
                page = wire.rows(await self.link.read("matchresults_exact", 3, **asked), "fills")
                numbered = {wire.integer(row.get("query_id")) or 0: row for row in page}
                # The size of a page is not documented, so only one with nothing new is the last.
                if numbered.keys() <= rows.keys():
                    return [parsing.fill(row) for row in rows.values()]
                rows |= numbered
                asked["from_id"] = max(rows)
            raise too_many_fills()

        await self._load_contracts()
        contracts = [name for name in self.markets if markets is None or name in markets]
        return [fill async for fills in as_they_come(map(in_contract, contracts), _CONTRACTS_AT_ONCE) for fill in fills]

    def cost(self, call: Call) -> Cost:
        own = self._per_endpoint.get(_endpoint(call))
        return ((self.link.trades, 1), (own, 1)) if own else ((self.link.trades, 1),)

    async def cancel(self, call: Call) -> Reply:
        body = _by_ids(call) if call.scope is None else _by_scope(call)
        try:
            data = await self.link.write(_endpoint(call), body, socket_too=call.family.name == ORDINARY)
        except Failure as error:
            if (verdict := parsing.verdict(error.code)) is Verdict.REFUSED:
                raise
            # A code at the top cannot be about every id of a batch.
            return Reply(unlisted=verdict if len(call.orders) == 1 else Verdict.MISSING, reason=str(error))
        return Reply(parsing.answers(data), Verdict.MISSING if call.scope else Verdict.UNKNOWN)

    async def keep_warm(self) -> None:
        await super().keep_warm()
        async with self.link.session("/swap-trade", lambda message: None) as socket:
            self.link.cancel_socket = socket
            await socket.stay_open(self.link.check_pings)

    async def stream(self, feed: Feed) -> None:
        def on_push(message: Json) -> None:
            topic = str(message.get("topic"))
            if topic.startswith("orders."):
                feed.report(parsing.order(message, ORDINARY, self._contract_values))
            elif topic.startswith("trigger_order."):
                for order in self._orders(message.get("data"), TRIGGER, message.get("event")):
                    feed.report(order)

        async with self.link.session("/swap-notification", on_push) as socket:
            await all_of(self.link.ask(socket, op="sub", topic=topic) for topic in ("orders.*", "trigger_order.*"))
            feed.ready()
            await socket.stay_open(self.link.check_pings)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        ticks = wire.rows((await self.link.public("/v2/swap-ex/market/detail/batch_merged")).get("ticks"), "prices")
        return {
            (str(t.get("contract_code")).upper(), None): last for t in ticks if (last := wire.price(t.get("close")))
        }

    async def positions(self) -> list[Position]:
        await self._load_contracts()
        try:
            rows = wire.rows(await self.link.read("position_info"), "positions")
        except Failure as error:
            raise VenueError("a contract is settling") if error.code == _SETTLING else error from None
        return [position for row in rows for position in parsing.position(row, self._contract_values)]

    async def check_rights(self, may_probe: bool) -> str | None:
        if not may_probe:
            return None
        await self._load_contracts()
        await self.cancel(Call(self.families[0], (Order(id="1", family=ORDINARY, market=next(iter(self.markets))),)))
        return "the key has the Trade permission"


def _endpoint(call: Call) -> str:
    return _PREFIXES[call.family.name] + ("cancel" if call.scope is None else "cancelall")


def _by_ids(call: Call) -> Json:
    return {"contract_code": call.orders[0].market, "order_id": ",".join(order.id for order in call.orders)}


def _by_scope(call: Call) -> Json:
    scope = call.scope
    if scope is None or scope.markets is None or len(scope.markets) != 1 or (scope.side and scope.offset):
        raise ValueError("cancelall takes one contract, and a direction or an offset")
    fields = {"contract_code": scope.markets[0], "direction": scope.side, "offset": scope.offset}
    return {name: value for name, value in fields.items() if value is not None}
