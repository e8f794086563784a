"""KuCoin: spot, margin and futures, on a classic, high-frequency or unified account."""

import dataclasses
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import Order
from ordertui.core.orders.position import Position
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
from ordertui.venues.ccxt_bridge.exchanges.kucoin_limits import LIMITS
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
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="open NEW 0 1 2 4", filled="filled 3", cancelled="cancelled 5 6", closed="done", fired="TRIGGERED"
)
_MARGINS = (("margin", "MARGIN_TRADE"), ("margin isolated", "MARGIN_ISOLATED_TRADE"))
_ITEMS = at("data", "items", nullable=True)
_PAGES: Json = {"paging": UntilEmpty(500, "currentPage", last_page=("data", "totalPage")), "size": "pageSize"}
_PER_MARKET: Json = {"market": "symbol", "needs_market": True}
_DONE = ByCursor(100, lambda page: {"lastId": dig(page.reply, ("data", "lastId"))} if len(page.rows) >= 100 else None)


def _read_order(stops: str, row: Json) -> Order:
    """An order on the book. `stops` is the family of the stop that may have placed it."""
    placed_by = rows.link(row.get("triggerOrderId"), stops)
    if row.get("stopTriggered"):
        # A stop keeps its id when it fires.
        placed_by = rows.link(row.get("id"), stops)
    placed_by_stop = None
    if placed_by:
        placed_by_stop = True
    elif "triggerOrderId" in row or "stopTriggered" in row:
        placed_by_stop = False
    return replace(
        _read_terms(row, _status_word(row)),
        placed_by_stop=placed_by_stop,
        placed_by=placed_by,
        carries_stop=_tpsl_level(row) is not None,
    )


def _read_stop(book: str, row: Json) -> Order:
    """A conditional order. `book` is the family of the order that it becomes when it fires."""
    if row.get("stopTriggered"):
        return replace(_read_terms(row, "TRIGGERED"), fired_as=rows.link(row.get("id"), book))
    order = _read_terms(row, _status_word(row))
    # A unified account's TP/SL names no entry, and may still be waiting for one.
    is_tpsl = _tpsl_level(row) is not None and not rows.level(row.get("triggerPrice"))
    return replace(order, armed=None if is_tpsl else True, closes_position=row.get("closeOrder") is True)


def _read_terms(row: Json, status_word: object) -> Order:
    """What every kind of KuCoin's rows says of an order."""
    is_limit = str(row.get("type") or row.get("orderType")).lower() == "limit"
    trigger = rows.level(row.get("stopPrice"), row.get("triggerPrice"))
    if trigger is None and not is_limit:
        trigger = _tpsl_level(row)
    return rows.order(
        row.get("id") or row.get("orderId"),
        row.get("symbol"),
        _STATUS(status_word),
        side=row.get("side"),
        kind=_kind(row, is_limit=is_limit),
        price=row.get("price") if is_limit else None,
        trigger=trigger,
        size=None if row.get("sizeUnit") == "QUOTECCY" else row.get("size"),
        filled=_filled(row),
        client_id=row.get("clientOid"),
        created=row.get("createdAt") or row.get("orderTime"),
        reduce_only=bool(row.get("reduceOnly") or row.get("closeOrder")),
        margin_mode=rows.margin_mode(row.get("marginMode")),
        hedge_side=rows.hedge_side(row.get("positionSide")),
    )


def _filled(row: Json) -> Decimal | None:
    return number(row.get("filledSize", row.get("dealSize")))


def _status_word(row: Json) -> object:
    """The row's status, or the word for it where the row has flags instead."""
    is_active = row.get("isActive", row.get("active"))
    if is_active is None:
        return row.get("status")
    if is_active:
        return "open"
    size = number(row.get("size"))
    if size and _filled(row) == size:
        return "filled"
    return "cancelled" if row.get("cancelExist") else "done"


def _kind(row: Json, *, is_limit: bool) -> str:
    # A futures stop names the direction in which it fires.
    if row.get("stop") == "loss" or (row.get("stop"), row.get("side")) in (("down", "sell"), ("up", "buy")):
        return "stop"
    if row.get("stop") or rows.level(row.get("triggerPrice")):
        return "trigger"
    return "limit" if is_limit else "other"


def _tpsl_level(row: Json) -> Decimal | None:
    return rows.level(row.get("slTriggerPrice"), row.get("tpTriggerPrice"))


def _amend_position(position: Position, row: Json) -> Position:
    return replace(position, hedge_side=rows.hedge_side(row.get("positionSide")))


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

# Version 1 of this endpoint can take every market at once, but it weighs 800 of the pool's 2,000. This one weighs 10.
_FUTURES_SWEEP = Sweep("futuresPrivateDeleteOrders", {"version": "v3"}, _cancelled_ids)


def _fills(query: Query) -> Fills:
    return Fills(dataclasses.replace(query, since=from_ms("startAt")), "orderId", "symbol", "size", "createdAt")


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
        read=partial(_read_order, f"{name} trigger"),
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
        read=partial(_read_order, f"{name} trigger"),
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
        read=partial(_read_stop, name),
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
    read_order = partial(_read_order, f"{name} trigger")
    read_stop = partial(_read_stop, name)
    for suffix, kind, read in (("", "NORMAL", read_order), (" trigger", "ADVANCED", read_stop)):
        selects = fixed | {"orderFilter": kind}
        yield Source(
            name + suffix,
            types,
            read=read,
            stops_may_be_dormant=kind == "ADVANCED",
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
    futures = _classic("futures", contracts, "futuresPrivate", {})
    found = [
        dataclasses.replace(spot, watch=default_stream(exchange, "spot")),
        _stops(
            "spot", SPOT, plain, "privateGetStopOrder", "privateDeleteStopOrderOrderId", "privateDeleteStopOrderCancel"
        ),
        dataclasses.replace(futures, sweep=_FUTURES_SWEEP, watch=default_stream(exchange, "swap")),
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
    caveats=(
        "KuCoin's OCO orders and trading bots are not shown or cancelled",
        "a classic futures entry does not show its TP/SL, which its cancel may take along, even with --keep-stops",
    ),
    settings=NO_CURRENCIES | {"options": {"fetchMarkets": {"fetchTickersFees": False}}},
    amend_position=_amend_position,
    limits=LIMITS,
)
