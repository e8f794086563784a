"""Kraken Futures. One listing holds every order, stops included."""

from collections.abc import Iterator, Sequence
from typing import Any

from ordertui.core.orders.order import EXACT, STOP_KINDS, ZERO, Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    Receipt,
    Sweep,
    Target,
    at,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.exchanges.kraken_limits import FUTURES_LIMITS
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import by_last_row, dig
from ordertui.venues.ccxt_bridge.profile import (
    ExchangeProfile,
    Source,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="untouched partiallyFilled ENTERED_BOOK TRIGGER_PLACED",
    filled="FULLY_EXECUTED",
    cancelled="CANCELLED",
    rejected="REJECTED TRIGGER_ACTIVATION_FAILURE",
)
_KINDS = {"lmt": "limit", "post": "limit", "ORDER": "limit", "stp": "stop"}


def _read(row: Json) -> Order:
    """A listing's rows are flat. A status or an event has the order inside, under other names."""
    terms = wire.mapping(row.get("order") or row.get("orderTrigger")) or row
    named_type = terms.get("orderType") or terms.get("type")
    filled = number(terms.get("filledSize", terms.get("filled"))) or ZERO
    left = number(terms.get("unfilledSize"))
    kind = _KINDS.get(str(named_type)) or rows.kind_named(named_type) or "other"
    return rows.order(
        terms.get("order_id") or terms.get("orderId") or terms.get("uid"),
        terms.get("symbol"),
        _STATUS("CANCELLED" if row.get("type") == "CANCEL" else row.get("status")),
        side=terms.get("side"),
        kind=kind,
        price=terms.get("limitPrice"),
        trigger=rows.level(
            terms.get("stopPrice"), terms.get("triggerPrice"), dig(terms, ("priceTriggerOptions", "triggerPrice"))
        ),
        # Once part has filled, it is not certain whether `quantity` is the whole or the rest.
        size=EXACT.add(left, filled) if left is not None else None if filled else terms.get("quantity"),
        filled=filled,
        client_id=terms.get("cliOrdId") or terms.get("clientId"),
        created=terms.get("receivedTime") or terms.get("timestamp"),
        reduce_only=terms.get("reduceOnly") is True,
        # An entry's TP/SL is placed only as the entry fills.
        armed=True if kind in STOP_KINDS else None,
    )


def _receipts(key: str) -> Any:
    def receipts(reply: Any) -> Iterator[Receipt]:
        if not (results := one_or_more(key)(reply)):
            raise wire.not_understood("the reply did not say what was cancelled")
        for result in results:
            events = [each for each in one_or_more("orderEvents")(result) if each.get("type") == "CANCEL"]
            whole = {_read(each).id: each for each in events if each.get("order") or each.get("orderTrigger")}
            yield from (Receipt(row=each) for each in whole.values())
            failure = None if result.get("status") == "cancelled" else str(result.get("status"))
            ids = (wire.text(each.get("order_id")) for each in (result, *one_or_more("cancelledOrders")(result)))
            yield from (Receipt(name, failure) for name in ids if name not in whole)

    return receipts


def _batch(targets: Sequence[Target]) -> Json:
    return {"batchOrder": [{"order": "cancel", "order_id": each.id} for each in targets]}


_TRADES = Query(
    "privateGetFills", {}, at("fills"), by_last_row(100, lambda row: {"lastFillTime": row["fillTime"]}), None
)

PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            read=_read,
            endpoints=Endpoints(
                Query("privateGetOpenorders", rows=at("openOrders")),
                Lookup(
                    "privateGetOrdersStatus", lambda each: {"orderIds": [x.id for x in each]}, at("orders"), 50, False
                ),
                fills=Fills(_TRADES, "order_id", "symbol", "size", "fillTime"),
            ),
            cancel=Cancel("privatePostCancelorder", lambda each: {"order_id": each[0].id}, _receipts("cancelStatus")),
            cancel_many=Cancel("privatePostBatchorder", _batch, _receipts("batchStatus"), 50, one_market=False),
            sweep=Sweep("privatePostCancelallorders", {}, _receipts("cancelStatus"), account_wide=True),
            watch={},
        ),
    ),
    limits=FUTURES_LIMITS,
)
