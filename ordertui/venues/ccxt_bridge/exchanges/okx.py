"""OKX. One listing covers spot, margin, swaps, futures and options, and each kind of algo order has its own."""

from collections.abc import Sequence
from typing import Any

from ordertui.core.orders.order import Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Endpoints, Lookup, Query, Target, at, named
from ordertui.venues.ccxt_bridge.paging import by_last_row
from ordertui.venues.ccxt_bridge.profile import (
    NO_CURRENCIES,
    ExchangeProfile,
    Source,
)
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="live partially_filled pause partially_effective",
    filled="filled",
    cancelled="canceled mmp_canceled",
    rejected="order_failed partially_failed",
    fired="effective",
)
_PLAIN = ("limit", "post_only", "fok", "ioc", "rpi", "mmp", "mmp_and_post_only")
_ALGOS = ("conditional", "oco", "trigger", "move_order_stop", "iceberg", "twap")
_PAGE = 100


def _read(row: Json) -> Order:
    named_type = row.get("ordType")
    kind = "limit" if named_type in _PLAIN else rows.kind_named(named_type) or "other"
    price, trigger = rows.level(row.get("px"), row.get("ordPx"), row.get("pxLimit")), None
    if named_type in ("conditional", "oco"):
        leg = "sl" if rows.level(row.get("slTriggerPx")) else "tp"
        kind, price, trigger = (
            "stop" if leg == "sl" else "take-profit",
            row.get(f"{leg}OrdPx"),
            row.get(f"{leg}TriggerPx"),
        )
    elif named_type in _ALGOS:
        trigger = rows.level(row.get("triggerPx"), row.get("moveTriggerPx"), row.get("activePx"))
    elif row.get("isTpLimit") == "true":
        kind = "take-profit"
    closes = (row.get("posSide"), row.get("side")) in (("long", "sell"), ("short", "buy"))
    # An order that an algo placed carries the algo's id as well as its own.
    is_algo = named_type in _ALGOS
    return rows.order(
        row.get("algoId" if is_algo else "ordId"),
        row.get("instId"),
        _STATUS(row.get("state")),
        side=row.get("side"),
        kind=kind,
        price=price,
        trigger=trigger,
        size=None if row.get("tgtCcy") == "quote_ccy" and not rows.level(price) else row.get("sz"),
        filled=row.get("accFillSz"),
        client_id=row.get("algoClOrdId" if is_algo else "clOrdId"),
        created=row.get("cTime"),
        reduce_only=closes or str(row.get("reduceOnly")).lower() == "true",
    )


def _cancel(name: str, key: str, most: int) -> Cancel:
    def params(targets: Sequence[Target]) -> Any:
        entries = [{"instId": each.market, key: each.id} for each in targets]
        return entries if most > 1 else entries[0]

    return Cancel(name, params, named(at("data"), key, lambda row: row.get("sCode") == "0"), most, one_market=False)


def _paged(name: str, key: str, params: Json, **more: Any) -> Query:
    return Query(name, params, at("data"), by_last_row(_PAGE, lambda row: {"after": row[key]}), **more)


def _algos(name: str) -> Source:
    history = _paged("privateGetTradeOrdersAlgoHistory", "algoId", {"ordType": name, "state": "canceled"})
    return Source(
        name,
        read=_read,
        endpoints=Endpoints(
            _paged("privateGetTradeOrdersAlgoPending", "algoId", {"ordType": name}),
            Lookup("privateGetTradeOrderAlgo", lambda each: {"algoId": each[0].id}, at("data"), needs_market=False),
            history,
        ),
        cancel_many=_cancel("privatePostTradeCancelAlgos", "algoId", 10),
        conditional=True,
    )


def _instrument_types(exchange: Any) -> list[Json]:
    return [{"instType": name} for name in ("SWAP", "SPOT", "MARGIN", "FUTURES", "OPTION")]


PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            read=_read,
            endpoints=Endpoints(
                _paged("privateGetTradeOrdersPending", "ordId", {}),
                Lookup(
                    "privateGetTradeOrder", lambda each: {"instId": each[0].market, "ordId": each[0].id}, at("data")
                ),
                _paged("privateGetTradeOrdersHistory", "ordId", {}, variants=_instrument_types),
            ),
            cancel=_cancel("privatePostTradeCancelOrder", "ordId", 1),
            cancel_many=_cancel("privatePostTradeCancelBatchOrders", "ordId", 20),
            watch={},
            whole_events=True,
        ),
        *map(_algos, _ALGOS),
    ),
    caveats=("OKX's chase orders, spread orders and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES,
    # ccxt's cost for a batch is that of one order in it.
    rate=Rate(window=2, apart="endpoint", costs={"trade/cancel-batch-orders": 1.2}),
    confirms=lambda client, frame: frame.get("event") == "subscribe",
)
