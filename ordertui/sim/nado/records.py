"""The listings that live outside the gateway: trigger orders, and the archive of matched orders."""

from typing import Annotated, Literal

import msgspec

from ordertui.sim.book import BOOK, Order
from ordertui.sim.calls import Call, Json
from ordertui.sim.limits import charge
from ordertui.sim.nado.auth import Bytes32, ProductId
from ordertui.sim.nado.services import QUERIES_PER_MINUTE, TRIGGER, Context
from ordertui.sim.nado.wire import trigger_status_name
from ordertui.sim.trader import PROTECTIVE

DEFAULT_LIMIT = 100
WEIGHT = 5
OPEN_STATUSES = ("waiting_price", "waiting_dependency", "twap_executing", "triggering")

_Limit = Annotated[int, msgspec.Meta(ge=1, le=500)]
_Status = Literal[
    "waiting_price", "waiting_dependency", "twap_executing", "triggering",
    "triggered", "twap_completed", "cancelled", "internal_error",
]  # fmt: skip


def asks_for_open_orders(args: Json) -> bool:
    statuses = args.get("status_types")
    only_open = isinstance(statuses, list) and statuses and all(each in OPEN_STATUSES for each in statuses)
    return bool(only_open or args.get("pending")) and not args.get("digests")


class Records:
    def __init__(self, context: Context) -> None:
        self._venue, self._auth, self._wire = context.venue, context.auth, context.wire
        self._is_vertex = context.deployment.is_vertex
        self._trigger_budget = context.budget("trigger queries", QUERIES_PER_MINUTE)
        self._archive_budget = context.budget("archive", QUERIES_PER_MINUTE)

    def list_trigger_orders(self, call: Call) -> Json:
        charge(WEIGHT, *self._trigger_budget)
        venue = self._venue
        size = venue.page_size(call.take("limit", _Limit, DEFAULT_LIMIT))
        if self._auth.check_trigger_listing(call) != self._auth.sender:
            orders = []
        elif digests := call.take("digests", list[Bytes32], []):
            orders = venue.on_record(venue.find(TRIGGER, digest.lower()) for digest in digests)
        else:
            known = venue.listed(TRIGGER) if call.kind == "list" else venue.on_record(venue.book.everything(TRIGGER))
            orders = self._from_cursor(call, self._filtered(call, known))
        return {"orders": [self._wire.trigger_order(order) for order in orders[:size]]}

    def _filtered(self, call: Call, orders: list[Order]) -> list[Order]:
        if self._is_vertex:
            pending, number = call.take("pending", bool), call.take("product_id", ProductId, None)
            orders = self._venue.within(orders, None if number is None else self._wire.product(number))
            return [order for order in orders if order.is_open == pending]
        statuses = call.take("status_types", list[_Status], [])
        types = call.take("trigger_types", list[Literal["price_trigger", "time_trigger"]], [])
        reduce_only = call.take("reduce_only", bool, None)
        if markets := self._wire.products(call.take("product_ids", list[ProductId], [])):
            orders = [order for market in markets for order in self._venue.within(orders, market)]
        return [
            order
            for order in orders
            if (not statuses or trigger_status_name(order) in statuses)
            and (not types or ("time_trigger" if order.kind == "twap" else "price_trigger") in types)
            and reduce_only in (None, order.kind in PROTECTIVE)
        ]

    def _from_cursor(self, call: Call, orders: list[Order]) -> list[Order]:
        """The most recently updated come first. `max_update_time` is inclusive, and `max_digest` is not."""

        def position(order: Order) -> tuple[float, str]:
            return self._wire.seconds(order.updated_at), order.id

        latest, digest = call.take("max_update_time", int, None), call.take("max_digest", Bytes32, "").lower()
        if latest is None:
            last_served = self._venue.find(TRIGGER, digest)
            latest = position(last_served)[0] if last_served else float("inf")
        cursor = (latest, digest or "z")
        orders.sort(key=position, reverse=True)
        self._venue.close_served(call, [order for order in orders if position(order) >= cursor])
        return [order for order in orders if position(order) < cursor]

    def archived_orders(self, call: Call) -> Json:
        charge(WEIGHT, *self._archive_budget)
        venue = self._venue
        if digests := call.take("digests", list[Bytes32], []):
            orders = venue.on_record(venue.find(family, each.lower()) for each in digests for family in (BOOK, TRIGGER))
        else:
            orders = venue.on_record(self._of_subaccount(call))
        matched = [order for order in orders if order.fills][: call.take("limit", _Limit, DEFAULT_LIMIT)]
        return {"orders": [self._wire.archived_order(order) for order in matched]}

    def matches(self, call: Call) -> Json:
        """Newest first. `idx` is an inclusive cursor."""
        charge(WEIGHT, *self._archive_budget)
        cursor = call.take("idx", str | int, None)
        fills = sorted(self._venue.trades(self._of_subaccount(call)), key=lambda pair: -pair[1].number)
        fills = [(order, fill) for order, fill in fills if cursor is None or fill.number <= int(cursor)]
        page = fills[: call.take("limit", _Limit, DEFAULT_LIMIT)]
        return {
            "matches": [self._wire.match(order, fill) for order, fill in page],
            "txs": [self._wire.match_transaction(order, fill) for order, fill in page],
        }

    def _of_subaccount(self, call: Call) -> list[Order]:
        senders = call.take("subaccounts", list[Bytes32], None) or [call.take("subaccount", Bytes32)]
        numbers = call.take("product_ids", list[ProductId], [])
        orders = self._venue.book.everything() if self._auth.sender in map(str.lower, senders) else []
        return [order for order in orders if not numbers or order.market.number in numbers]
