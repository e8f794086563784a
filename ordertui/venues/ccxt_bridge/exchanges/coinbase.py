"""Coinbase Advanced Trade. One listing holds spot and futures orders, stops included. There is no cancel-all."""

from collections.abc import Sequence

from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Endpoints, Lookup, Query, Target, at, named, one_or_more
from ordertui.venues.ccxt_bridge.exchanges.coinbase_limits import LIMITS
from ordertui.venues.ccxt_bridge.paging import by_flag, dig
from ordertui.venues.ccxt_bridge.profile import (
    NO_CURRENCIES,
    ExchangeProfile,
    Source,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="OPEN PENDING QUEUED EDIT_QUEUED",
    cancelling="CANCEL_QUEUED",
    filled="FILLED",
    cancelled="CANCELLED",
    expired="EXPIRED",
    rejected="FAILED",
)
_ORDERS = "v3PrivateGetBrokerageOrdersHistoricalBatch"


def _read(row: Json) -> Order:
    """The one key of `order_configuration` names the type, such as `trigger_bracket_gtc`."""
    configured = ((name, terms) for name, terms in wire.mapping(row.get("order_configuration")).items() if terms)
    name, terms = next(configured, ("", {}))
    terms = wire.mapping(terms)
    kind = rows.kind_named(name) or ("limit" if name.startswith(("limit_limit", "sor_limit")) else "other")
    attached_id = rows.linked_id(row.get("attached_order_id"))
    # A stop keeps its id when it fires.
    has_fired = row.get("trigger_status") == "STOP_TRIGGERED"
    return rows.order(
        row.get("order_id"),
        row.get("product_id"),
        _STATUS(row.get("status")),
        side=row.get("side"),
        kind=kind,
        price=terms.get("limit_price"),
        trigger=rows.level(terms.get("stop_price"), terms.get("stop_trigger_price")),
        size=terms.get("base_size"),
        filled=row.get("filled_size"),
        client_id=row.get("client_order_id"),
        created=row.get("created_time"),
        reduce_only=terms.get("reduce_only") or None,
        attached=(attached_id,) if attached_id else None,
        parent=rows.link(row.get("originating_order_id")),
        carries_stop=any(wire.mapping(row.get("attached_order_configuration")).values()),
        placed_by_stop=has_fired,
        armed=_is_armed(row) if kind in STOP_KINDS and not has_fired else None,
    )


def _is_armed(stop: Json) -> bool | None:
    if stop.get("status") in ("PENDING", "QUEUED"):
        return False
    # Coinbase does not say whether a bracket is open before its entry has filled, so that entry decides.
    if stop.get("originating_order_id"):
        return None
    return True


def _ids(targets: Sequence[Target]) -> Json:
    return {"order_ids": [each.id for each in targets]}


_PAGES = by_flag(100, ("has_next",), lambda page: {"cursor": dig(page.reply, ("cursor",))})
_RECEIPTS = named(at("results"), "order_id", lambda row: row.get("success"))

PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            read=_read,
            endpoints=Endpoints(
                Query(_ORDERS, {"order_status": "OPEN"}, at("orders"), _PAGES),
                Lookup(
                    "v3PrivateGetBrokerageOrdersHistoricalOrderId",
                    lambda each: {"order_id": each[0].id},
                    one_or_more("order"),
                    needs_market=False,
                ),
                Query(_ORDERS, {}, at("orders"), _PAGES),
            ),
            cancel_many=Cancel("v3PrivatePostBrokerageOrdersBatchCancel", _ids, _RECEIPTS, 100, one_market=False),
            takes_along=("orders",),
            watch={},
        ),
    ),
    caveats=("Coinbase orders that are queued, or were placed outside Advanced Trade, are not shown or cancelled",),
    settings=NO_CURRENCIES,
    limits=LIMITS,
)
