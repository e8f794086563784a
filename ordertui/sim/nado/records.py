"""The listings that live outside the gateway: trigger orders, and the archive of matched orders."""

import math
from typing import Annotated, Literal

import msgspec

from ordertui.sim.book import BOOK, Order, by_fill_number
from ordertui.sim.calls import ActionTable, Call, Json
from ordertui.sim.limits import BY_IP, charge
from ordertui.sim.nado.auth import Bytes32, ProductId
from ordertui.sim.nado.services import QUERIES_PER_MINUTE, TRIGGER, Context
from ordertui.sim.nado.wire import trigger_status_name
from ordertui.sim.trader import PROTECTIVE

DEFAULT_LIMIT = 100
TRIGGER_QUERY_WEIGHT = 5
"""The trigger service's weights are not documented. This is what a middling query of the gateway costs."""
ARCHIVE_WEIGHT = 2
ORDERS_PER_WEIGHT = 20
MATCHES_PER_WEIGHT = 10
"""An archive query costs `ARCHIVE_WEIGHT`, and 1 more for each time that it asks for this many rows."""
OPEN_STATUSES = ("waiting_price", "waiting_dependency", "twap_executing", "triggering")
_AFTER_EVERY_DIGEST = "z"

_Limit = Annotated[int, msgspec.Meta(ge=1, le=500)]
_Status = Literal[
    "waiting_price", "waiting_dependency", "twap_executing", "triggering",
    "triggered", "twap_completed", "cancelled", "internal_error",
]  # fmt: skip

_Digits = Annotated[str, msgspec.Meta(pattern="^[0-9]{1,20}$")]


def asks_for_open_orders(args: Json) -> bool:
    """Whether a query for trigger orders is a listing of open ones, and not a look-up. It is not yet validated."""
    if args.get("digests"):
        return False
    if args.get("pending"):
        return True
    statuses = args.get("status_types")
    if not statuses or not isinstance(statuses, list):
        return False
    return all(status in OPEN_STATUSES for status in statuses)


def _trigger_type(order: Order) -> str:
    return "time_trigger" if order.kind == "twap" else "price_trigger"


class TriggerQueries:
    """Answers the trigger service's one query, which is signed."""

    def __init__(self, context: Context) -> None:
        self._venue = context.venue
        self._auth = context.auth
        self._wire = context.wire
        self._is_vertex = context.deployment.is_vertex
        self._budget = context.budget("trigger queries", BY_IP, QUERIES_PER_MINUTE)

    def list_orders(self, call: Call) -> Json:
        charge(TRIGGER_QUERY_WEIGHT, *self._budget)
        size = self._venue.page_size(call.take("limit", _Limit, DEFAULT_LIMIT))
        if self._auth.check_trigger_listing(call) != self._auth.sender:
            return {"orders": []}
        page = self._selected(call)[:size]
        return {"orders": [self._wire.trigger_order(order) for order in page]}

    def _selected(self, call: Call) -> list[Order]:
        venue = self._venue
        if digests := call.take("digests", list[Bytes32], []):
            return venue.on_record(venue.find(TRIGGER, digest.lower()) for digest in digests)
        orders = venue.listed(TRIGGER) if call.kind == "list" else venue.on_record(venue.book.everything(TRIGGER))
        if self._is_vertex:
            return self._from_cursor(call, self._vertex_filters(call, orders))
        return self._from_cursor(call, self._nado_filters(call, orders))

    def _vertex_filters(self, call: Call, orders: list[Order]) -> list[Order]:
        pending = call.take("pending", bool)
        product_id = call.take("product_id", ProductId, None)
        if product_id is not None:
            orders = self._venue.within(orders, self._wire.product(product_id))
        return [order for order in orders if order.is_open == pending]

    def _nado_filters(self, call: Call, orders: list[Order]) -> list[Order]:
        statuses = call.take("status_types", list[_Status], [])
        trigger_types = call.take("trigger_types", list[Literal["price_trigger", "time_trigger"]], [])
        reduce_only = call.take("reduce_only", bool, None)
        product_ids = call.take("product_ids", list[ProductId], [])
        if product_ids:
            orders = self._venue.within_any(orders, self._wire.products(product_ids))
        if statuses:
            orders = [order for order in orders if trigger_status_name(order) in statuses]
        if trigger_types:
            orders = [order for order in orders if _trigger_type(order) in trigger_types]
        if reduce_only is not None:
            orders = [order for order in orders if (order.kind in PROTECTIVE) == reduce_only]
        return orders

    def _sort_key(self, order: Order) -> tuple[float, str]:
        return self._wire.seconds(order.updated_at), order.id

    def _cursor(self, call: Call) -> tuple[float, str]:
        """Return the sort key that the page lies below. `max_update_time` is inclusive, and `max_digest` is not."""
        latest = call.take("max_update_time", int, None)
        digest = call.take("max_digest", Bytes32, "").lower()
        if latest is not None:
            return latest, digest or _AFTER_EVERY_DIGEST
        if last_served := self._venue.find(TRIGGER, digest):
            return self._sort_key(last_served)
        return math.inf, _AFTER_EVERY_DIGEST

    def _from_cursor(self, call: Call, orders: list[Order]) -> list[Order]:
        """Return the orders that earlier pages have not served, the most recently updated first."""
        cursor = self._cursor(call)
        orders = sorted(orders, key=self._sort_key, reverse=True)
        self._venue.close_served(call, [order for order in orders if self._sort_key(order) >= cursor])
        return [order for order in orders if self._sort_key(order) < cursor]


class Archive:
    """Answers the archive's queries. It knows only orders that have traded."""

    def __init__(self, context: Context) -> None:
        self._venue = context.venue
        self._auth = context.auth
        self._wire = context.wire
        self._budget = context.budget("archive queries", BY_IP, QUERIES_PER_MINUTE)
        self.actions: ActionTable = {
            "archive_orders": ("lookup", self._orders),
            "archive_matches": ("lookup", self._matches),
            "archive_isolated_subaccounts": ("lookup", self._isolated_subaccounts),
        }

    def _charge(self, call: Call, rows_per_weight: int) -> None:
        """Charge for the rows that were asked for, of each subaccount, however few there are."""
        subaccounts = call.take("subaccounts", list[Bytes32], [])
        rows = call.take("limit", _Limit, DEFAULT_LIMIT) * max(1, len(subaccounts))
        charge(ARCHIVE_WEIGHT + rows // rows_per_weight, *self._budget)

    def _isolated_subaccounts(self, call: Call) -> Json:
        charge(ARCHIVE_WEIGHT, *self._budget)
        return {"isolated_subaccounts": []}

    def _orders(self, call: Call) -> Json:
        self._charge(call, ORDERS_PER_WEIGHT)
        digests = call.take("digests", list[Bytes32], [])
        orders = self._with_digests(digests) if digests else self._of_subaccount(call)
        matched = [order for order in self._venue.on_record(orders) if order.fills]
        limit = call.take("limit", _Limit, DEFAULT_LIMIT)
        return {"orders": [self._wire.archived_order(order) for order in matched[:limit]]}

    def _matches(self, call: Call) -> Json:
        """List fills, newest first. `idx` is an inclusive cursor."""
        self._charge(call, MATCHES_PER_WEIGHT)
        cursor = call.take("idx", _Digits | int, None)
        trades = by_fill_number(self._venue.trades(self._of_subaccount(call)), newest_first=True)
        if cursor is not None:
            trades = [(order, fill) for order, fill in trades if fill.number <= int(cursor)]
        limit = call.take("limit", _Limit, DEFAULT_LIMIT)
        page = trades[:limit]
        return {
            "matches": [self._wire.match(order, fill) for order, fill in page],
            "txs": [self._wire.match_transaction(order, fill) for order, fill in page],
        }

    def _with_digests(self, digests: list[str]) -> list[Order]:
        orders = []
        for digest in digests:
            for family in (BOOK, TRIGGER):
                if order := self._venue.find(family, digest.lower()):
                    orders.append(order)
        return orders

    def _of_subaccount(self, call: Call) -> list[Order]:
        senders = call.take("subaccounts", list[Bytes32], None)
        if not senders:
            senders = [call.take("subaccount", Bytes32)]
        product_ids = call.take("product_ids", list[ProductId], [])
        if not any(sender.lower() == self._auth.sender for sender in senders):
            return []
        orders = self._venue.book.everything()
        if product_ids:
            orders = [order for order in orders if order.market.number in product_ids]
        return orders
