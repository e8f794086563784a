"""Bybit. A contract's stops are listed with its other orders, and each kind of spot stop is listed apart."""

from collections.abc import Iterator, Sequence
from typing import Any

from ordertui.core.orders.order import Order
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
    from_ms,
    named,
)
from ordertui.venues.ccxt_bridge.errors import complaint
from ordertui.venues.ccxt_bridge.paging import by_token
from ordertui.venues.ccxt_bridge.profile import (
    INVERSE,
    LINEAR,
    NO_CURRENCIES,
    OPTION,
    SPOT,
    STOPS,
    ExchangeProfile,
    Source,
)
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="Created New PartiallyFilled Untriggered Triggered Active",
    cancelling="PendingCancel",
    filled="Filled",
    cancelled="Cancelled PartiallyFilledCanceled Deactivated",
    rejected="Rejected",
)
_ROWS = at("result", "list")
_PAGES = by_token(50, ("result", "nextPageCursor"), "cursor")
# A spot cancel by id has to name these families, and takes no other name.
_NAMED_IN_CANCELS = ("Order", "StopOrder", "tpslOrder")


def _read(row: Json) -> Order:
    stop_type = row.get("stopOrderType") not in (None, "", "UNKNOWN") and row["stopOrderType"]
    kind = "limit" if row.get("orderType") == "Limit" else "other"
    trigger = rows.level(row.get("triggerPrice"))
    if stop_type:
        # "Stop" is its word for any conditional order, entries included.
        kind = "trigger" if stop_type in ("Stop", "tpslOrder") else rows.kind_named(stop_type) or "other"
        trigger = rows.level(trigger, row.get("stopLoss"), row.get("takeProfit"))
    at_market = row.get("orderType") == "Market"
    return rows.order(
        row.get("orderId"),
        row.get("symbol"),
        _STATUS(row.get("orderStatus")),
        side=row.get("side"),
        kind=kind,
        price=None if at_market else row.get("price"),
        trigger=trigger,
        size=None if at_market and row.get("marketUnit") == "quoteCoin" else row.get("qty"),
        filled=row.get("cumExecQty"),
        client_id=row.get("orderLinkId"),
        created=row.get("createdTime"),
        reduce_only=bool(row.get("reduceOnly") or row.get("closeOnTrigger")),
    )


def _batch_receipts(reply: Any) -> Iterator[Receipt]:
    """The verdicts are in a second list, in the same order."""
    for row, verdict in zip(_ROWS(reply), at("retExtInfo", "list")(reply), strict=False):
        failed = wire.integer(verdict.get("code")) != 0
        yield Receipt(wire.text(row.get("orderId")), complaint(verdict) or "not cancelled" if failed else None)


def _source(name: str, types: tuple[str, ...], selects: Json, **more: Any) -> Source:
    category = {"category": selects["category"]}
    family = {"orderFilter": selects["orderFilter"]} if selects.get("orderFilter") in _NAMED_IN_CANCELS else {}
    is_book = not more.get("conditional")

    def entry(target: Target) -> Json:
        return {"symbol": target.market, "orderId": target.id}

    def batch(targets: Sequence[Target]) -> Json:
        return category | {"request": [entry(each) for each in targets]}

    trades = Query("privateGetV5ExecutionList", category, _ROWS, _PAGES, since=from_ms("startTime"))

    def counts(row: Json) -> bool:
        # The two linear families share one list of fills, and USDC contracts are those not named after USDT.
        in_usdt = "USDT" in str(row.get("symbol"))
        return row.get("execType") == "Trade" and selects.get("settleCoin") in (None, "USDT" if in_usdt else "USDC")

    return Source(
        name,
        types,
        settle=selects.get("settleCoin"),
        read=_read,
        endpoints=Endpoints(
            Query("privateGetV5OrderRealtime", selects, _ROWS, _PAGES),
            Lookup(
                "privateGetV5OrderRealtime", lambda each: selects | {"orderId": each[0].id}, _ROWS, needs_market=False
            ),
            Query("privateGetV5OrderHistory", selects, _ROWS, _PAGES),
            Fills(trades, "orderId", "symbol", "execQty", "execTime", counts),
        ),
        cancel=Cancel("privatePostV5OrderCancel", lambda each: category | family | entry(each[0])),
        cancel_many=Cancel("privatePostV5OrderCancelBatch", batch, _batch_receipts, 10, False) if is_book else None,
        # It needs a symbol or a settlement coin, and each inverse contract has a coin of its own.
        sweep=Sweep(
            "privatePostV5OrderCancelAll",
            {key: value for key, value in selects.items() if key != "settleCoin"},
            named(at("result", "list", nullable=True), "orderId"),
            account_wide=types != INVERSE,
            wide_params=selects,
        ),
        **more,
    )


PROFILE = ExchangeProfile(
    (
        _source("spot", SPOT, {"category": "spot", "orderFilter": "Order"}, watch={}),
        *(
            _source(f"spot {name}", SPOT, {"category": "spot", "orderFilter": name}, **STOPS)
            for name in ("StopOrder", "tpslOrder", "OcoOrder", "BidirectionalTpslOrder")
        ),
        *(
            _source(f"linear {coin}", LINEAR, {"category": "linear", "settleCoin": coin}, watch={})
            for coin in ("USDT", "USDC")
        ),
        _source("inverse", INVERSE, {"category": "inverse"}, watch={}),
        _source("option", OPTION, {"category": "option"}),
    ),
    caveats=("Bybit's spread orders and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES,
    # ccxt prices every cancel-all like that for options, which alone is limited to one a second.
    rate=Rate(apart="endpoint", costs={"v5/order/cancel-all": 5, "v5/order/realtime": 1, "v5/order/history": 1}),
    confirms=lambda client, frame: frame.get("op") == "subscribe" and frame.get("success") is True,
)
