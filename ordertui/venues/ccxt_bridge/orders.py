"""Reads ccxt's unified orders, and completes those read from an exchange's own rows."""

from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.orders.order import STOP_KINDS, ZERO, Order, OrderRef, State, Update, id_within
from ordertui.core.orders.position import LONG, SHORT
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.profile import Source
from ordertui.venues.ccxt_bridge.rows import kind_named, level
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATES = {
    "open": State.OPEN,
    "canceling": State.CANCELLING,
    "closed": State.CLOSED,
    "canceled": State.CANCELLED,
    "expired": State.EXPIRED,
    "rejected": State.REJECTED,
}
_PLAIN_TYPES = ("limit", "none", "post", "maker", "gtc", "gtd", "ioc", "fok")
# Keys of an exchange's own row, in lower case and without underscores.
_TYPE_KEYS = ("type", "ordertype", "ordtype", "origtype", "stopordertype", "plantype", "kind")
_TRIGGER_KEYS = ("stopprice", "stoppx", "triggerprice", "triggerpx", "activationprice")
_HEDGE_SIDE_KEYS = ("positionside", "posside")
_MARGIN_MODE_KEYS = ("marginmode", "margintype")


def _own_row(unified: Json) -> Json:
    """The exchange's own row, with its keys in lower case and without underscores."""
    return {str(key).lower().replace("_", ""): value for key, value in wire.mapping(unified.get("info")).items()}


def _raw_signs(row: Json) -> tuple[str | None, Decimal | None]:
    """The kind and trigger in the exchange's row. ccxt calls many a stop a limit, and drops its trigger."""
    names = (value for value in map(row.get, _TYPE_KEYS) if isinstance(value, str))
    return next(filter(None, map(kind_named, names)), None), level(*map(row.get, _TRIGGER_KEYS))


def _kind(unified: Json, source: Source, raw_kind: str | None, trigger: Decimal | None) -> str:
    named = kind_named(unified.get("type")) or raw_kind
    if named and named not in ("trigger", "other"):
        return named
    if not (source.conditional or trigger or named):
        # A stop-loss price on a plain order belongs to a stop that its fill will place.
        plain = any(word in str(unified.get("type")).lower() for word in _PLAIN_TYPES)
        return "limit" if plain and level(unified.get("price")) else "other"
    for key, kind in (("stopLossPrice", "stop"), ("takeProfitPrice", "take-profit")):
        if (own := level(unified.get(key))) and trigger in (None, own):
            return kind
    return named or ("trailing" if source.params.get("trailing") else "trigger")


def _state(unified: Json, source: Source) -> tuple[State, str | None]:
    state, detail = wire.status(_STATES, unified.get("status"))
    if state is not State.CLOSED:
        return state, detail
    if source.conditional:
        return state, "triggered"
    # ccxt's "closed" is meant to be "filled", but some classes say it of any finished order.
    filled, size = number(unified.get("filled")), number(unified.get("amount"))
    return (State.FILLED if filled and size and filled >= size else state), None


def id_in(source: Source, market: str, venue_id: str) -> str:
    return id_within(market, venue_id) if source.ids_repeat else venue_id


def _with_full_links(order: Order, source: Source) -> Order:
    """The order with its links spelt as the core names orders. A profile writes them with the exchange's ids."""

    def in_full(link: OrderRef | None) -> OrderRef | None:
        if link is None:
            return None
        return OrderRef(link.family or source.name, id_in(source, order.market, link.id))

    if order.attached:
        order = replace(order, attached=tuple(id_in(source, order.market, linked) for linked in order.attached))
    if order.oco_group:
        order = replace(order, oco_group=id_within(order.market, order.oco_group))
    if order.parent or order.placed_by or order.fired_as:
        order = replace(
            order, parent=in_full(order.parent), placed_by=in_full(order.placed_by), fired_as=in_full(order.fired_as)
        )
    return order


def _with_size_and_value(order: Order, source: Source, markets: Markets) -> Order:
    """The order with its dollar value per unit, and without a size that is only a placeholder."""
    if order.closes_position or (order.kind in STOP_KINDS and not order.size):
        return replace(order, size=None, contract_value=ZERO)
    if not order.size:
        return replace(order, contract_value=ZERO)
    value = markets.contract_value(order.market, order.price or order.trigger_price, source.sizes)
    return replace(order, contract_value=value)


def read_row(row: Json, source: Source, markets: Markets) -> Order:
    if source.read is None:
        raise TypeError(f"{source.name} has no reader for the exchange's rows")
    order = source.read(row)
    market = markets.named(source, order.market)
    order = replace(
        order,
        id=id_in(source, market, order.id),
        family=source.name,
        market=market,
        kind=order.kind if order.kind in source.kinds else "other",
        reduce_only=markets.reduce_only(market) if order.reduce_only is None else order.reduce_only,
        unit=markets.unit(market, source.sizes),
    )
    return _with_full_links(_with_size_and_value(order, source, markets), source)


def as_listed(order: Order) -> Order:
    """An order among the open ones stays on show, unless its status and its sizes both say that it has filled."""
    if order.live:
        return order
    if order.state is State.FILLED and order.size and order.filled >= order.size:
        return order
    return replace(
        order, state=State.OPEN, fired=False, detail=f"listed as open, though its status reads {order.state}"
    )


def _hedge_side(unified: Json, row: Json) -> str | None:
    """The position that an order acts on in hedge mode, from the usual fields for it."""
    if stated := rows.hedge_side(rows.first(row, *_HEDGE_SIDE_KEYS)):
        return stated
    side = wire.side(unified.get("side"))
    reduces = unified.get("reduceOnly")
    if unified.get("hedged") is not True or side is None or not isinstance(reduces, bool):
        return None
    if reduces:
        return LONG if side == "sell" else SHORT
    return LONG if side == "buy" else SHORT


def _carries_stop(unified: Json, kind: str, trigger: Decimal | None) -> bool | None:
    """True if the order has a stop-loss or take-profit price besides its own trigger. ccxt may also drop one."""
    if kind not in ("limit", "trigger"):
        return None
    for key in ("stopLossPrice", "takeProfitPrice"):
        if level(unified.get(key)) not in (None, trigger):
            return True
    return None


def read_order(unified: Json, source: Source, markets: Markets) -> Order:
    if source.read:
        return read_row(wire.mapping(unified.get("info")), source, markets)
    market, outcome = markets.place(unified)
    state, detail = _state(unified, source)
    row = _own_row(unified)
    raw_kind, raw_trigger = _raw_signs(row)
    trigger = level(unified.get("triggerPrice")) or raw_trigger
    kind = _kind(unified, source, raw_kind, trigger)
    order = Order(
        id=id_in(source, market, wire.order_id(unified.get("id"))),
        family=source.name,
        market=market,
        side=wire.side(unified.get("side")),
        kind=kind,
        price=level(unified.get("price")),
        trigger_price=None
        if kind == "limit"
        else level(trigger, unified.get("stopLossPrice"), unified.get("takeProfitPrice")),
        size=number(unified.get("amount")),
        filled=number(unified.get("filled")) or ZERO,
        state=state,
        client_id=wire.text(unified.get("clientOrderId")),
        outcome=outcome,
        created=wire.moment(unified.get("timestamp")),
        detail=detail,
        fired=state is State.CLOSED and source.conditional,
        reduce_only=flag if isinstance(flag := unified.get("reduceOnly"), bool) else markets.reduce_only(market),
        unit=markets.unit(market),
        carries_stop=_carries_stop(unified, kind, trigger),
        closes_position=True if rows.is_true(row.get("closeposition")) else None,
        margin_mode=rows.margin_mode(unified.get("marginMode") or rows.first(row, *_MARGIN_MODE_KEYS)),
        hedge_side=_hedge_side(unified, row),
    )
    if source.amend:
        order = source.amend(order, wire.mapping(unified.get("info")))
    return _with_full_links(_with_size_and_value(order, source, markets), source)


def read_event(unified: Json, source: Source, market: str) -> Update:
    """What can be trusted in a partial event. One that lacks its trigger would turn a stop into a limit."""
    return Update(
        id=id_in(source, market, wire.order_id(unified.get("id"))),
        family=source.name,
        state=_state(unified, source)[0],
        market=market,
        filled=number(unified.get("filled")),
    )
