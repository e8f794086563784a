"""MEXC: spot, and futures with their triggers and TP/SLs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ordertui.core.orders.order import Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    Sweep,
    Target,
    at,
    from_ms,
    named,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.paging import OnePage, UntilEmpty
from ordertui.venues.ccxt_bridge.profile import (
    INVERSE,
    LINEAR,
    NO_CURRENCIES,
    SPOT,
    STOPS,
    ExchangeProfile,
    Source,
    default_stream,
)
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_SPOT_STATUS = rows.Statuses(open="NEW PARTIALLY_FILLED", filled="FILLED", cancelled="CANCELED PARTIALLY_CANCELED")
_ORDER_STATUS = rows.Statuses(open="1 2", filled="3", cancelled="4", rejected="5")
_STOP_STATUS = rows.Statuses(open="1", cancelled="2", fired="3", expired="4", rejected="5")
# Open long, close short, open short, close long.
_SIDES = {"1": "buy", "2": "buy", "3": "sell", "4": "sell"}
_AT_MARKET = ("5", "6")
_CONTRACTS = (*LINEAR, *INVERSE)
_DATA = at("data")
_PAGES: Json = {"paging": UntilEmpty(100, "page_num"), "size": "page_size"}
_PER_MARKET: Json = {"market": "symbol", "needs_market": True}


def _read_spot(row: Json) -> Order:
    return rows.order(
        row.get("orderId"),
        row.get("symbol"),
        _SPOT_STATUS(row.get("status")),
        side=row.get("side"),
        kind=rows.kind_named(row.get("type")) or ("limit" if "LIMIT" in str(row.get("type")) else "other"),
        price=row.get("price"),
        trigger=row.get("stopPrice"),
        size=row.get("origQty"),
        filled=row.get("executedQty"),
        client_id=row.get("origClientOrderId") or row.get("clientOrderId"),
        created=row.get("time"),
    )


def _read_contract(row: Json) -> Order:
    is_trigger = "triggerPrice" in row
    return rows.order(
        row.get("id" if is_trigger else "orderId"),
        row.get("symbol"),
        (_STOP_STATUS if is_trigger else _ORDER_STATUS)(row.get("state")),
        side=_SIDES.get(str(row.get("side"))),
        kind="trigger" if is_trigger else "limit",
        price=None if str(row.get("orderType")) in _AT_MARKET else row.get("price"),
        trigger=row.get("triggerPrice"),
        size=row.get("vol"),
        filled=row.get("dealVol"),
        client_id=row.get("externalOid"),
        created=row.get("createTime"),
        reduce_only=str(row.get("side")) in ("2", "4") or row.get("reduceOnly") is True,
    )


def _read_tpsl(row: Json) -> Order:
    stop = rows.level(row.get("stopLossPrice"))
    return rows.order(
        row.get("id"),
        row.get("symbol"),
        _STOP_STATUS(row.get("state")),
        side={"1": "sell", "2": "buy"}.get(str(row.get("positionType"))),
        kind="stop" if stop else "take-profit",
        price=None,
        trigger=stop or row.get("takeProfitPrice"),
        size=rows.level(row.get("vol")),
        created=row.get("createTime"),
        reduce_only=True,
    )


def _in_market(targets: Sequence[Target]) -> Json:
    return {"symbol": targets[0].market, "orderId": targets[0].id}


def _cancel_all(path: str) -> Sweep:
    return Sweep(f"contractPrivatePost{path}CancelAll", account_wide=True)


async def _sources(exchange: Any) -> list[Source]:
    spot_fills = Query("spotPrivateGetMyTrades", paging=OnePage(100), since=from_ms("startTime"), **_PER_MARKET)
    fills = Query(
        "contractPrivateGetOrderListOrderDeals", {}, _DATA, since=from_ms("start_time"), **_PAGES, **_PER_MARKET
    )
    spot = Source(
        "spot",
        SPOT,
        ids_repeat=True,
        read=_read_spot,
        endpoints=Endpoints(
            Query("spotPrivateGetOpenOrders", market="symbol"),
            Lookup("spotPrivateGetOrder", _in_market),
            Query("spotPrivateGetAllOrders", paging=OnePage(1000), **_PER_MARKET),
            Fills(spot_fills, "orderId", "symbol", "qty", "time"),
        ),
        # Its replies may show an order as it was before the cancel, so they are taken as receipts.
        cancel=Cancel("spotPrivateDeleteOrder", _in_market),
        sweep=Sweep("spotPrivateDeleteOpenOrders", account_wide=True, wide_name="spotPrivateDeleteOrderAll"),
        watch=default_stream(exchange, "spot"),
    )
    receipts = named(_DATA, "orderId", lambda row: not wire.integer(row.get("errorCode")))
    futures = Source(
        "futures",
        _CONTRACTS,
        read=_read_contract,
        endpoints=Endpoints(
            Query("contractPrivateGetOrderListOpenOrders", {}, _DATA, **_PAGES),
            Lookup(
                "contractPrivateGetOrderGetOrderId",
                lambda each: {"order_id": each[0].id},
                one_or_more("data"),
                needs_market=False,
            ),
            Query("contractPrivateGetOrderListHistoryOrders", {}, _DATA, **_PAGES),
            Fills(fills, "orderId", "symbol", "vol", "timestamp"),
        ),
        cancel_many=Cancel(
            "contractPrivatePostOrderCancel", lambda targets: [each.id for each in targets], receipts, 50, False
        ),
        sweep=_cancel_all("Order"),
        watch=default_stream(exchange, "swap"),
    )

    def stops(name: str, path: str, read: Any, waiting: Json, entry: Any) -> Source:
        history = Query(f"contractPrivateGet{path}ListOrders", {}, _DATA, **_PAGES)
        return Source(
            f"futures {name}",
            _CONTRACTS,
            read=read,
            endpoints=Endpoints(replace(history, params=waiting), recent=history),
            cancel_many=Cancel(
                f"contractPrivatePost{path}Cancel", lambda targets: list(map(entry, targets)), None, 50, False
            ),
            sweep=_cancel_all(path),
            **STOPS,
        )

    return [
        spot,
        futures,
        stops("trigger", "Planorder", _read_contract, {"states": 1}, lambda each: _in_market([each])),
        stops("tpsl", "Stoporder", _read_tpsl, {"is_finished": 0}, lambda each: {"stopPlanOrderId": each.id}),
    ]


PROFILE = ExchangeProfile(
    _sources,
    caveats=("MEXC's trailing orders and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES,
    # Each spot endpoint allows a weight of 50 a second, where ccxt allows 20.
    rate=Rate(window=2, apart="endpoint", costs={"myTrades": 4, "allOrders": 4}),
)
