"""KuCoin: spot, margin and futures, on a classic, high-frequency or unified account."""

from collections.abc import Iterator, Sequence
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
    Receipt,
    Sweep,
    Target,
    at,
    from_ms,
    named,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import ByCursor, OnePage, UntilEmpty, dig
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

_STATUS = rows.Statuses(
    open="open NEW 0 1 2 4", filled="3", cancelled="cancelled 5 6", closed="done", fired="TRIGGERED"
)
_MARGINS = (("margin", "MARGIN_TRADE"), ("margin isolated", "MARGIN_ISOLATED_TRADE"))
_ITEMS = at("data", "items", nullable=True)
_PAGES: Json = {"paging": UntilEmpty(500, "currentPage", last_page=("data", "totalPage")), "size": "pageSize"}
_PER_MARKET: Json = {"market": "symbol", "needs_market": True}
_DONE = ByCursor(100, lambda page: {"lastId": dig(page.reply, ("data", "lastId"))} if len(page.rows) >= 100 else None)


def _read(row: Json) -> Order:
    size, filled = number(row.get("size")), number(row.get("filledSize", row.get("dealSize")))
    word, active = row.get("status"), row.get("isActive", row.get("active"))
    if active is not None:
        word = (
            "open" if active else "3" if size and filled == size else "cancelled" if row.get("cancelExist") else "done"
        )
    # A futures stop names the direction in which it fires.
    is_stop = row.get("stop") == "loss" or (row.get("stop"), row.get("side")) in (("down", "sell"), ("up", "buy"))
    protects = rows.level(row.get("slTriggerPrice"), row.get("tpTriggerPrice"))
    is_limit = str(row.get("type") or row.get("orderType")).lower() == "limit"
    kind = "stop" if is_stop else "trigger" if row.get("stop") else "limit" if is_limit else "other"
    return rows.order(
        row.get("id") or row.get("orderId"),
        row.get("symbol"),
        _STATUS(word),
        side=row.get("side"),
        kind=kind,
        price=row.get("price") if is_limit else None,
        trigger=rows.level(row.get("stopPrice"), row.get("triggerPrice"), None if is_limit else protects),
        size=None if row.get("sizeUnit") == "QUOTECCY" else size,
        filled=filled,
        client_id=row.get("clientOid"),
        created=row.get("createdAt") or row.get("orderTime"),
        reduce_only=bool(row.get("reduceOnly") or row.get("closeOrder")),
    )


def _cancelled_ids(reply: Any) -> list[Receipt]:
    ids = dig(reply, ("data", "cancelledOrderIds"))
    if not isinstance(ids, list):
        raise wire.not_understood("the reply did not say what was cancelled")
    return [Receipt(wire.text(each)) for each in ids]


def _cancelled_stops(reply: Any) -> list[Receipt]:
    """A stop is not on the book, so its cancel is not a mere request. No record of it is kept."""
    return [each._replace(final=True) for each in _cancelled_ids(reply)]


def _id(targets: Sequence[Target]) -> Json:
    return {"orderId": targets[0].id}


def _id_in_market(targets: Sequence[Target]) -> Json:
    return {"orderId": targets[0].id, "symbol": targets[0].market}


_FUTURES_ORDER = Lookup("futuresPrivateGetOrdersOrderId", _id, one_or_more("data"), needs_market=False)


def _fills(query: Query) -> Fills:
    return Fills(replace(query, since=from_ms("startAt")), "orderId", "symbol", "size", "createdAt")


def _high_frequency(name: str, part: str, fixed: Json, symbols: str, sweep: Sweep) -> Source:
    async def where(exchange: Any) -> list[str]:
        found = dig(await getattr(exchange, symbols)(dict(fixed)), ("data",))
        if not isinstance(found, dict) or "symbols" not in found:
            raise wire.not_understood("the reply did not say which markets hold orders")
        return list(found["symbols"] or ())

    get = f"privateGetHf{part}"
    return Source(
        name,
        SPOT,
        read=_read,
        endpoints=Endpoints(
            Query(f"{get}OrdersActive", fixed, at("data", nullable=True), where=where, **_PER_MARKET),
            Lookup(f"{get}OrdersOrderId", _id_in_market, one_or_more("data")),
            Query(f"{get}OrdersDone", fixed, _ITEMS, _DONE, **_PER_MARKET),
            _fills(Query(f"{get}Fills", fixed, _ITEMS, _DONE, **_PER_MARKET)),
        ),
        cancel=Cancel(f"privateDeleteHf{part}OrdersOrderId", _id_in_market),
        sweep=sweep,
    )


def _classic(name: str, types: tuple[str, ...], api: str, fixed: Json) -> Source:
    return Source(
        name,
        types,
        read=_read,
        endpoints=Endpoints(
            Query(f"{api}GetOrders", fixed | {"status": "active"}, _ITEMS, **_PAGES),
            Lookup(f"{api}GetOrdersOrderId", _id, one_or_more("data"), needs_market=False),
            Query(f"{api}GetOrders", fixed | {"status": "done"}, _ITEMS, **_PAGES),
            _fills(Query(f"{api}GetFills", fixed, _ITEMS, **_PAGES)),
        ),
        cancel=Cancel(f"{api}DeleteOrdersOrderId", _id, _cancelled_ids),
        sweep=Sweep(f"{api}DeleteOrders", fixed, _cancelled_ids, account_wide=True),
    )


def _stops(name: str, types: tuple[str, ...], fixed: Json, listing: str, cancel: str, sweep: str | None) -> Source:
    return Source(
        f"{name} trigger",
        types,
        read=_read,
        # A futures stop keeps its id on the book, so one that fired can be looked up.
        endpoints=Endpoints(Query(listing, fixed, _ITEMS, **_PAGES), None if types == SPOT else _FUTURES_ORDER),
        cancel=Cancel(cancel, _id, _cancelled_stops),
        sweep=Sweep(sweep, fixed, _cancelled_stops, account_wide=True) if sweep else None,
        **STOPS,
    )


def _unified(name: str, types: tuple[str, ...], trade_type: str) -> Iterator[Source]:
    fixed = {"accountMode": "unified", "tradeType": trade_type}
    get, post = "utaPrivateGetAccountModeOrder", "utaPrivatePostAccountModeOrder"
    pages: Json = {"paging": UntilEmpty(200, "pageNumber", last_page=("data", "totalPage")), "size": "pageSize"}
    latest: Json = {"paging": OnePage(200), "size": "pageSize", **_PER_MARKET}
    trades = Query(f"{get}Execution", fixed, _ITEMS, since=from_ms("startAt"), **latest)
    for suffix, kind in (("", "NORMAL"), (" trigger", "ADVANCED")):
        selects = fixed | {"orderFilter": kind}
        yield Source(
            name + suffix,
            types,
            read=_read,
            endpoints=Endpoints(
                Query(f"{get}OpenList", selects, _ITEMS, market="symbol", **pages),
                Lookup(f"{get}Detail", lambda each: fixed | _id_in_market(each), one_or_more("data")),
                Query(f"{get}History", selects, _ITEMS, **latest),
                Fills(trades, "orderId", "symbol", "size", "executionTime"),
            ),
            cancel=Cancel(f"{post}Cancel", lambda each: fixed | _id_in_market(each)),
            sweep=None if trade_type == "MARGIN" else Sweep(f"{post}CancelAll", selects, named(_ITEMS, "orderId")),
            **(STOPS if suffix else {}),
        )


async def _sources(exchange: Any) -> list[Source]:
    contracts = (*LINEAR, *INVERSE)
    if await exchange.is_uta_enabled():
        parts = (("spot", SPOT, "SPOT"), ("margin", SPOT, "MARGIN"), ("futures", contracts, "FUTURES"))
        return [source for part in parts for source in _unified(*part)]
    await exchange.load_migration_status()
    plain = {"tradeType": "TRADE"}
    spot = _classic("spot", SPOT, "private", plain)
    if exchange.options.get("hf"):
        sweep = Sweep("privateDeleteHfOrders", account_wide=True, wide_name="privateDeleteHfOrdersCancelAll")
        spot = _high_frequency("spot", "", {}, "privateGetHfOrdersActiveSymbols", sweep)
    found = [
        replace(spot, watch=default_stream(exchange, "spot")),
        _stops(
            "spot", SPOT, plain, "privateGetStopOrder", "privateDeleteStopOrderOrderId", "privateDeleteStopOrderCancel"
        ),
        replace(_classic("futures", contracts, "futuresPrivate", {}), watch=default_stream(exchange, "swap")),
        _stops(
            "futures",
            contracts,
            {},
            *(f"futuresPrivate{x}" for x in ("GetStopOrders", "DeleteOrdersOrderId", "DeleteStopOrders")),
        ),
    ]
    for name, trade_type in _MARGINS:
        fixed = {"tradeType": trade_type}
        sweep = Sweep("privateDeleteHfMarginOrders", fixed)
        found.append(_high_frequency(name, "Margin", fixed, "privateGetHfMarginOrderActiveSymbols", sweep))
        found.append(
            _stops(name, SPOT, fixed, "privateGetHfMarginStopOrders", "privateDeleteHfMarginStopOrderCancelById", None)
        )
    return found


PROFILE = ExchangeProfile(
    _sources,
    caveats=("KuCoin's OCO orders and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES | {"options": {"fetchMarkets": {"fetchTickersFees": False}}},
    rate=Rate(window=30, apart="api"),
)
