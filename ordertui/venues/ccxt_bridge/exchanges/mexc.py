"""MEXC: spot, and futures with their triggers and TP/SLs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import CROSS, ISOLATED, Order
from ordertui.core.orders.position import LONG, SHORT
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
from ordertui.venues.ccxt_bridge.exchanges.mexc_limits import LIMITS
from ordertui.venues.ccxt_bridge.markets import Markets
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
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_SPOT_STATUS = rows.Statuses(open="NEW PARTIALLY_FILLED", filled="FILLED", cancelled="CANCELED PARTIALLY_CANCELED")
_ORDER_STATUS = rows.Statuses(open="1 2", filled="3", cancelled="4", rejected="5")
_STOP_STATUS = rows.Statuses(open="1", cancelled="2", fired="3", expired="4", rejected="5")
# Open long, close short, open short, close long.
_SIDES = {"1": "buy", "2": "buy", "3": "sell", "4": "sell"}
_HEDGE_SIDES = {"1": LONG, "2": SHORT, "3": SHORT, "4": LONG}
_CLOSING = ("2", "4")
_MARGIN_MODES = {"1": ISOLATED, "2": CROSS}
# Values of `positionMode` and of `volType`.
_ONE_WAY_MODE = "2"
_WHOLE_POSITION = "2"
# How the `externalOid` of an order begins if a TP/SL placed it.
_FIRED_PREFIX = "stoporder_"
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


def _read_futures_order(row: Json) -> Order:
    order = _read_futures_terms(row, row.get("orderId"), _ORDER_STATUS(row.get("state")), "limit")
    is_marked_as_fired = str(row.get("externalOid")).startswith(_FIRED_PREFIX)
    return replace(
        order,
        # The prefix is not documented, so its absence proves nothing.
        placed_by_stop=True if is_marked_as_fired else None,
        # A TP/SL may name it as its entry although its own row shows no stop.
        carries_stop=True if rows.level(row.get("stopLossPrice"), row.get("takeProfitPrice")) else None,
    )


def _read_trigger(row: Json) -> Order:
    order = _read_futures_terms(row, row.get("id"), _STOP_STATUS(row.get("state")), "trigger")
    return replace(order, armed=True, fired_as=rows.link(row.get("orderId"), "futures"))


def _read_futures_terms(row: Json, order_id: object, status: rows.Status, kind: str) -> Order:
    """What an order and a trigger have in common."""
    direction = str(row.get("side"))
    is_one_way = str(row.get("positionMode")) == _ONE_WAY_MODE
    return rows.order(
        order_id,
        row.get("symbol"),
        status,
        side=_SIDES.get(direction),
        kind=kind,
        price=None if str(row.get("orderType")) in _AT_MARKET else row.get("price"),
        trigger=row.get("triggerPrice"),
        size=row.get("vol"),
        filled=row.get("dealVol"),
        client_id=row.get("externalOid"),
        created=row.get("createTime"),
        reduce_only=direction in _CLOSING or row.get("reduceOnly") is True,
        margin_mode=_MARGIN_MODES.get(str(row.get("openType"))),
        hedge_side=None if is_one_way else _HEDGE_SIDES.get(direction),
    )


def _read_tpsl(row: Json) -> Order:
    """A stop-loss, a take-profit, or both in one. It belongs to a position or to an entry."""
    stop = rows.level(row.get("stopLossPrice"))
    size = row.get("vol")
    if row.get("profitLossVolType") == "SEPARATE":
        size = row.get("stopLossVol" if stop else "takeProfitVol")
    entry = rows.link(row.get("orderId"), "futures")
    return rows.order(
        row.get("id"),
        row.get("symbol"),
        _STOP_STATUS(row.get("state")),
        side={"1": "sell", "2": "buy"}.get(str(row.get("positionType"))),
        kind="stop" if stop else "take-profit",
        price=None,
        trigger=stop or row.get("takeProfitPrice"),
        size=rows.level(size),
        created=row.get("createTime"),
        reduce_only=True,
        parent=entry,
        # The row is the same before and after its entry fills.
        armed=None if entry else True,
        closes_position=str(row.get("volType")) == _WHOLE_POSITION,
        fired_as=rows.link(row.get("placeOrderId"), "futures"),
    )


class MexcMarkets(Markets):
    """MEXC's markets. The last prices of all spot pairs weigh a quarter of their tickers."""

    async def _read_prices(self, exchange: Any, symbols: Sequence[str]) -> Mapping[str, object]:
        markets = [exchange.markets[symbol] for symbol in symbols]
        if not markets[0].get("spot"):
            return await super()._read_prices(exchange, symbols)
        found = wire.rows(await exchange.spotPublicGetTickerPrice(), "prices")
        by_id = {row.get("symbol"): row.get("price") for row in found}
        return {market["symbol"]: by_id.get(market["id"]) for market in markets}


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
        read=_read_futures_order,
        takes_along=("futures tpsl",),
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
            endpoints=Endpoints(dataclasses.replace(history, params=waiting), recent=history),
            cancel_many=Cancel(
                f"contractPrivatePost{path}Cancel", lambda targets: list(map(entry, targets)), None, 50, False
            ),
            sweep=_cancel_all(path),
            **STOPS,
        )

    return [
        spot,
        futures,
        stops("trigger", "Planorder", _read_trigger, {"states": 1}, lambda each: _in_market([each])),
        stops("tpsl", "Stoporder", _read_tpsl, {"is_finished": 0}, lambda each: {"stopPlanOrderId": each.id}),
    ]


PROFILE = ExchangeProfile(
    _sources,
    caveats=("MEXC's trailing orders and trading bots are not shown or cancelled",),
    unseen_stops="MEXC's trailing orders are not read",
    settings=NO_CURRENCIES,
    markets=MexcMarkets,
    limits=LIMITS,
)
