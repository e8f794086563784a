"""OKX. One listing covers spot, margin, swaps, futures and options, and each kind of algo order has its own."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from msgspec.structs import replace

from ordertui.core.orders.order import STOP_KINDS, ZERO, Order, OrderRef
from ordertui.core.orders.position import SHORT, Position
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Endpoints, Lookup, Query, Target, at, named
from ordertui.venues.ccxt_bridge.exchanges.okx_limits import LIMITS
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import by_last_row, dig
from ordertui.venues.ccxt_bridge.profile import (
    NO_CURRENCIES,
    ExchangeProfile,
    Source,
)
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
_TP_SL = ("conditional", "oco")
_BOOK = "orders"
# The values of `source` on an order that an algo order placed: a trigger, a TP/SL, an unnamed kind, a trailing stop.
_FIRED_SOURCES = ("6", "7", "13", "25")
# A TP/SL may be in either of two families, so its `source` names none.
_FAMILY_OF_SOURCE = {"6": "trigger", "25": "move_order_stop"}
_PAGE = 100


class _Terms(NamedTuple):
    kind: str
    price: Decimal | None
    trigger: Decimal | None = None


def _read(row: Json) -> Order:
    terms = _terms(row)
    is_sized_in_quote = row.get("tgtCcy") == "quote_ccy" and not terms.price
    closes_hedge = (row.get("posSide"), row.get("side")) in (("long", "sell"), ("short", "buy"))
    # An order that an algo placed carries the algo's id as well as its own.
    is_algo = row.get("ordType") in _ALGOS
    order = rows.order(
        row.get("algoId" if is_algo else "ordId"),
        row.get("instId"),
        _STATUS(row.get("state")),
        side=row.get("side"),
        kind=terms.kind,
        price=terms.price,
        trigger=terms.trigger,
        size=None if is_sized_in_quote else row.get("sz"),
        filled=row.get("accFillSz"),
        client_id=row.get("algoClOrdId" if is_algo else "clOrdId"),
        created=row.get("cTime"),
        reduce_only=closes_hedge or rows.is_true(row.get("reduceOnly")),
        oco_group=_oco_group(row),
        carries_stop=_carries_stop(row),
        armed=_armed(row, terms.kind),
        margin_mode=rows.margin_mode(row.get("tdMode")),
        hedge_side=rows.hedge_side(row.get("posSide")),
    )
    if is_algo:
        return replace(order, fired_as=_fired_as(row), closes_position=number(row.get("closeFraction")) == 1)
    return replace(order, placed_by_stop=_placed_by_stop(row), placed_by=_placed_by(row))


def _terms(row: Json) -> _Terms:
    order_type = row.get("ordType")
    if order_type in _TP_SL:
        if stop_trigger := rows.level(row.get("slTriggerPx")):
            return _Terms("stop", rows.level(row.get("slOrdPx")), stop_trigger)
        return _Terms("take-profit", rows.level(row.get("tpOrdPx")), rows.level(row.get("tpTriggerPx")))

    price = rows.level(row.get("px"), row.get("ordPx"), row.get("pxLimit"))
    if order_type in _ALGOS:
        trigger = rows.level(row.get("triggerPx"), row.get("moveTriggerPx"), row.get("activePx"))
        return _Terms(rows.kind_named(order_type) or "other", price, trigger)
    if rows.is_true(row.get("isTpLimit")):
        return _Terms("take-profit", price)
    if order_type in _PLAIN:
        return _Terms("limit", price)
    return _Terms(rows.kind_named(order_type) or "other", price)


def _oco_group(row: Json) -> str | None:
    """A take-profit that rests on the book is paired with a stop-loss. The pair goes by the stop's id."""
    if rows.linked_id(dig(row, ("linkedOrd", "ordId"))):
        return rows.linked_id(row.get("algoId"))
    return rows.linked_id(dig(row, ("linkedAlgoOrd", "algoId")))


def _carries_stop(row: Json) -> bool:
    if row.get("ordType") in _TP_SL:
        return False
    # The two prices are the older way to attach a stop.
    return bool(row.get("attachAlgoOrds") or rows.level(row.get("slTriggerPx"), row.get("tpTriggerPx")))


def _armed(row: Json, kind: str) -> bool | None:
    if kind not in STOP_KINDS:
        return None
    if row.get("state") == "pause":
        return False
    if kind == "trailing" and rows.level(row.get("activePx")):
        # It gets a trigger price once the market has reached its activation price.
        return rows.level(row.get("moveTriggerPx")) is not None
    return True


def _fired_as(row: Json) -> OrderRef | None:
    """The first order that an algo order placed. If it was split, each of the others has its `source`."""
    placed_ids = row.get("ordIdList") or [row.get("ordId")]
    return rows.link(placed_ids[0], _BOOK)


def _placed_by_stop(row: Json) -> bool | None:
    source = row.get("source")
    if source:
        return str(source) in _FIRED_SOURCES
    if rows.linked_id(row.get("algoId")) and not rows.is_true(row.get("isTpLimit")):
        return True
    return None if source is None else False


def _placed_by(row: Json) -> OrderRef | None:
    family = _FAMILY_OF_SOURCE.get(str(row.get("source")))
    if family is None:
        return None
    return rows.link(row.get("algoId"), family)


def _amend_position(position: Position, row: Json) -> Position:
    """A margin short's `pos` may count either coin of its pair. Its debt is in the base coin for certain."""
    if row.get("instType") != "MARGIN":
        return position
    position = replace(position, notional=number(row.get("notionalUsd")) or ZERO)
    base_coin = str(row.get("instId")).partition("-")[0]
    debt = number(row.get("liab"))
    if debt and row.get("liabCcy") == base_coin:
        return replace(position, side=SHORT, size=abs(debt))
    return position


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
        takes_along=(_BOOK,) if name in _TP_SL else (),
    )


def _instrument_types(exchange: Any) -> list[Json]:
    return [{"instType": name} for name in ("SWAP", "SPOT", "MARGIN", "FUTURES", "OPTION")]


PROFILE = ExchangeProfile(
    (
        Source(
            _BOOK,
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
            takes_along=_TP_SL,
        ),
        *map(_algos, _ALGOS),
    ),
    caveats=("OKX's chase orders, spread orders and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES,
    confirms=lambda client, frame: frame.get("event") == "subscribe",
    amend_position=_amend_position,
    limits=LIMITS,
)
