"""Gate: spot with its margin accounts, perpetuals, delivery futures and options."""

import dataclasses
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import EXACT, Order
from ordertui.core.orders.position import LONG, SHORT, Position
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
from ordertui.venues.ccxt_bridge.errors import complaint
from ordertui.venues.ccxt_bridge.exchanges.gate_limits import LIMITS
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import UntilEmpty, dig
from ordertui.venues.ccxt_bridge.profile import (
    NO_CURRENCIES,
    OPTION,
    SPOT,
    STOPS,
    ExchangeProfile,
    Source,
    default_stream,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="open inactive",
    filled="filled closed",
    cancelled="cancelled canceled ioc poc fok stp reduce_only reduce_out position_closed liquidated",
    expired="expired",
    rejected="failed invalid",
    fired="succeeded finish",
)
_PAGE = 100
_BY_OFFSET = UntilEmpty(_PAGE, "offset", by_offset=True)
_OPEN, _FINISHED = {"status": "open"}, {"status": "finished"}
# An entry's TP/SL is `inactive` until the entry fills.
_ARMED = {"open": True, "inactive": False}
_CLOSE_KEYS = ("is_close", "close")
_PRESET_STOP_PATHS = (
    ("tpsl_sl_trigger_price",),
    ("tpsl_tp_trigger_price",),
    ("stop_loss", "trigger_price"),
    ("stop_profit", "trigger_price"),
)
# The `text` of an order that a trigger placed is this and the trigger's id.
_FIRED_PREFIX = "ao-"


def _read_order(stops: str, row: Json) -> Order:
    """An order on the book. `stops` is the family of the trigger that may have placed it."""
    text = str(row.get("text"))
    placed_by = None
    if text.startswith(_FIRED_PREFIX):
        placed_by = rows.link(text.removeprefix(_FIRED_PREFIX), stops)
    preset_levels = (dig(row, path) for path in _PRESET_STOP_PATHS)
    return replace(
        _read_terms(row, row, "limit"),
        # The prefix is not documented, so its absence proves nothing.
        placed_by_stop=True if placed_by else None,
        placed_by=placed_by,
        # A trigger may name it as its entry although its own row shows no stop.
        carries_stop=True if rows.level(*preset_levels) else None,
    )


def _read_trigger(book: str, row: Json) -> Order:
    """A trigger, which holds the order that it will place. `book` is the family of that order, and of its entry."""
    terms = wire.mapping(row.get("put") or row.get("initial"))
    order = _read_terms(row, terms, "trigger")
    # An entry's TP/SL is of the type `close-long-order` or `close-short-order`, and closes what that entry opened.
    closing_type = str(row.get("order_type"))
    asks_for_all = closing_type.endswith("-position") or any(terms.get(key) for key in ("auto_size", *_CLOSE_KEYS))
    return replace(
        order,
        parent=rows.link(row.get("me_order_id"), book),
        armed=_ARMED.get(str(row.get("status"))),
        closes_position=asks_for_all and order.size is None,
        fired_as=rows.link(rows.first(row, "trade_id", "fired_order_id"), book) if order.fired else None,
    )


def _read_terms(row: Json, terms: Json, kind: str) -> Order:
    """What an order and a trigger have in common. `terms` is the part of the row that says what is traded."""
    signed_size = number(terms.get("amount") or terms.get("size"))
    closed_side = _side_closed(row, terms)
    side = _side(terms, signed_size, closed_side)
    counts_quote_currency = terms.get("type") == "market" and side == "buy"

    size = None
    filled = None
    left = number(row.get("left"))
    if signed_size and not counts_quote_currency:
        size = abs(signed_size)
        if left is not None:
            filled = EXACT.subtract(size, abs(left))

    says_reduce_only = any(terms.get(key) for key in ("is_reduce_only", "reduce_only", *_CLOSE_KEYS))
    return rows.order(
        row.get("id"),
        row.get("currency_pair") or row.get("market") or terms.get("contract"),
        _STATUS(row.get("finish_as") if row.get("status") == "finished" else row.get("status")),
        side=side,
        kind=kind,
        price=terms.get("price"),
        trigger=dig(row, ("trigger", "price")),
        size=size,
        filled=filled,
        client_id=terms.get("text"),
        created=row.get("create_time") or row.get("ctime"),
        reduce_only=says_reduce_only or closed_side is not None,
        margin_mode=rows.margin_mode(row.get("pos_margin_mode")),
    )


def _side_closed(row: Json, terms: Json) -> str | None:
    """The side of the position that a TP/SL closes, from names such as `close-long-position` and `close_long`."""
    names = f"{row.get('order_type')} {terms.get('auto_size')}"
    if LONG in names:
        return LONG
    if SHORT in names:
        return SHORT
    return None


def _side(terms: Json, signed_size: Decimal | None, closed_side: str | None) -> object:
    """A spot order names its side. A contract's is the sign of its size, unless it has none."""
    if terms.get("side"):
        return terms["side"]
    if signed_size:
        return "buy" if signed_size > 0 else "sell"
    if closed_side is None:
        return None
    return "sell" if closed_side == LONG else "buy"


def _amend_position(position: Position, row: Json) -> Position:
    is_hedged = str(row.get("mode")).startswith("dual")
    return replace(
        position,
        margin_mode=rows.margin_mode(row.get("pos_margin_mode")) or position.margin_mode,
        hedge_side=position.side if is_hedged else None,
    )


def _of_each_pair(reply: Any) -> list[Json]:
    return [row for pair in at()(reply) for row in at("orders")(pair)]


def _removed(reply: Any) -> Iterator[Receipt]:
    for row in one_or_more()(reply):
        if row.get("succeeded") is False:
            yield Receipt(wire.text(row.get("id")), complaint(row) or "not cancelled")
        else:
            yield Receipt(row=row) if "status" in row else Receipt(wire.text(row.get("id")))


def _from(seconds: float) -> Json:
    return {"from": int(seconds)}


def _spot(exchange: Any) -> Source:
    """With no `account`, its calls cover the spot, margin and unified accounts together."""

    def place(target: Target) -> Json:
        return {"currency_pair": target.market} | {key: target.row[key] for key in ("account",) if key in target.row}

    def one(targets: Sequence[Target]) -> Json:
        return place(targets[0]) | {"order_id": targets[0].id}

    def batch(targets: Sequence[Target]) -> list[Json]:
        return [place(each) | {"id": each.id} for each in targets]

    pages = UntilEmpty(_PAGE, "page")
    return Source(
        "spot",
        SPOT,
        read=partial(_read_order, "spot trigger"),
        endpoints=Endpoints(
            Query("privateSpotGetOpenOrders", {}, _of_each_pair, pages),
            Lookup("privateSpotGetOrdersOrderId", one),
            Query("privateSpotGetOrders", _FINISHED, paging=pages),
            Fills(
                Query("privateSpotGetMyTrades", paging=pages, since=_from),
                "order_id",
                "currency_pair",
                "amount",
                "create_time_ms",
            ),
        ),
        cancel=Cancel("privateSpotDeleteOrdersOrderId", one, _removed),
        cancel_many=Cancel("privateSpotPostCancelBatchOrders", batch, _removed, 20, one_market=False),
        sweep=Sweep("privateSpotDeleteOrders", {}, _removed, "currency_pair", account_wide=True),
        watch=default_stream(exchange, "spot"),
    )


def _family(name: str, types: tuple[str, ...], api: str, settle: str | None, path: str, **more: Any) -> Source:
    """The other families' endpoints have one shape."""
    fixed, place = ({"settle": settle.lower()}, "Settle") if settle else ({}, "")
    get, delete = f"private{api}Get{place}", f"private{api}Delete{place}{path}"

    def one(targets: Sequence[Target]) -> Json:
        return fixed | {"order_id": targets[0].id}

    def batch(targets: Sequence[Target]) -> list[Any]:
        return [fixed, *(each.id for each in targets)]

    trades = Query(f"{get}MyTrades", fixed, paging=_BY_OFFSET)
    if api == "Options":
        # Its fills are listed by underlying.
        trades = dataclasses.replace(trades, variants=_underlyings, since=_from)
    batches = api == "Futures" and path == "Orders"
    return Source(
        name,
        types,
        settle=settle,
        endpoints=Endpoints(
            Query(get + path, fixed | _OPEN, paging=_BY_OFFSET),
            Lookup(f"{get}{path}OrderId", one, needs_market=False),
            Query(get + path, fixed | _FINISHED, paging=_BY_OFFSET),
            Fills(trades, "order_id", "contract", "size", "create_time") if path == "Orders" else None,
        ),
        cancel=Cancel(f"{delete}OrderId", one, _removed),
        cancel_many=Cancel("privateFuturesPostSettleBatchCancelOrders", batch, _removed, 20, False)
        if batches
        else None,
        # The delivery endpoints insist on a contract. Options are too rare to be swept unseen.
        sweep=Sweep(delete, fixed, _removed, "market" if api == "Spot" else "contract", api in ("Spot", "Futures")),
        **more,
    )


def _underlyings(exchange: Any) -> list[Json]:
    names = {each["id"].partition("-")[0] for each in exchange.markets.values() if each.get("option")}
    return [{"underlying": name} for name in sorted(names)]


async def _sources(exchange: Any) -> list[Source]:
    read_trigger = partial(_read_trigger, "spot")
    found = [_spot(exchange), _family("spot trigger", SPOT, "Spot", None, "PriceOrders", read=read_trigger, **STOPS)]
    for name, kind, api, settle in (
        ("linear", "linear swap", "Futures", "USDT"),
        ("inverse", "inverse swap", "Futures", "BTC"),
        ("delivery", "linear future", "Delivery", "USDT"),
    ):
        watch = default_stream(exchange, "swap") if name == "linear" else None
        stops = f"{name} trigger"
        read_order = partial(_read_order, stops)
        read_trigger = partial(_read_trigger, name)
        found.append(_family(name, (kind,), api, settle, "Orders", read=read_order, watch=watch, takes_along=(stops,)))
        found.append(_family(stops, (kind,), api, settle, "PriceOrders", read=read_trigger, **STOPS))
    return [*found, _family("option", OPTION, "Options", None, "Orders", read=partial(_read_order, "option"))]


PROFILE = ExchangeProfile(
    _sources,
    caveats=("Gate's trailing, chase, POV and TWAP orders and its trading bots are not shown or cancelled",),
    unseen_stops="Gate's trailing orders are not read",
    settings=NO_CURRENCIES,
    amend_position=_amend_position,
    unopened=("USER_NOT_FOUND",),
    positions=lambda _, market: {} if market["type"] == "option" else {"settle": market["settle"].lower()},
    limits=LIMITS,
)
