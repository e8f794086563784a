"""Reads ccxt's unified orders, and completes those read from an exchange's own rows."""

from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.orders.order import ZERO, Order, State, Update, id_within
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


def _raw_signs(unified: Json) -> tuple[str | None, Decimal | None]:
    """The kind and trigger in the exchange's row. ccxt calls many a stop a limit, and drops its trigger."""
    row = {str(key).lower().replace("_", ""): value for key, value in wire.mapping(unified.get("info")).items()}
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


def read_row(row: Json, source: Source, markets: Markets) -> Order:
    if source.read is None:
        raise TypeError(f"{source.name} has no reader for the exchange's rows")
    order = source.read(row)
    market = markets.named(source, order.market)
    return replace(
        order,
        id=id_in(source, market, order.id),
        family=source.name,
        market=market,
        kind=order.kind if order.kind in source.kinds else "other",
        reduce_only=markets.reduce_only(market) if order.reduce_only is None else order.reduce_only,
        unit=markets.unit(market, source.sizes),
        # A stop for a whole position has no size of its own, and so no known value.
        contract_value=markets.contract_value(market, order.price or order.trigger_price, source.sizes)
        if order.size
        else ZERO,
    )


def as_listed(order: Order) -> Order:
    """An order among the open ones stays on show, unless its status and its sizes both say that it has filled."""
    if order.live:
        return order
    if order.state is State.FILLED and order.size and order.filled >= order.size:
        return order
    return replace(
        order, state=State.OPEN, fired=False, detail=f"listed as open, though its status reads {order.state}"
    )


def read_order(unified: Json, source: Source, markets: Markets) -> Order:
    if source.read:
        return read_row(wire.mapping(unified.get("info")), source, markets)
    market, outcome = markets.place(unified)
    state, detail = _state(unified, source)
    raw_kind, raw_trigger = _raw_signs(unified)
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
    )
    if source.amend:
        order = source.amend(order, wire.mapping(unified.get("info")))
    return replace(order, contract_value=markets.contract_value(market, order.price or order.trigger_price))


def read_event(unified: Json, source: Source, market: str) -> Update:
    """What can be trusted in a partial event. One that lacks its trigger would turn a stop into a limit."""
    return Update(
        id=id_in(source, market, wire.order_id(unified.get("id"))),
        family=source.name,
        state=_state(unified, source)[0],
        market=market,
        filled=number(unified.get("filled")),
    )
