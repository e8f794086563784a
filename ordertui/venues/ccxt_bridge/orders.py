"""Reads ccxt's unified orders."""

from msgspec.structs import replace

from ordertui.core.orders.order import ZERO, Order, State, Update
from ordertui.venues.ccxt_bridge.facts import Source
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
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
# Words in an order's type, the most telling first.
_KIND_WORDS = {
    "trailing": "trailing",
    "move_order_stop": "trailing",
    "twap": "twap",
    "iceberg": "other",
    "take_profit": "take-profit",
    "stop": "stop",
}


def _kind(unified: Json, source: Source) -> str:
    named = str(unified.get("type")).lower().replace(" ", "_")
    if kind := next((kind for word, kind in _KIND_WORDS.items() if word in named), None):
        return kind
    if not source.conditional and not number(unified.get("triggerPrice")):
        # A stop-loss price on a plain order belongs to a stop that its fill will place.
        return "limit"
    own_trigger = number(unified.get("triggerPrice"))
    for key, kind in (("stopLossPrice", "stop"), ("takeProfitPrice", "take-profit")):
        if (level := number(unified.get(key))) and own_trigger in (None, level):
            return kind
    return "trailing" if source.params.get("trailing") else "trigger"


def _state(unified: Json, source: Source) -> tuple[State, str | None]:
    state, detail = wire.status(_STATES, unified.get("status"))
    if state is not State.CLOSED:
        return state, detail
    if source.conditional:
        return state, "triggered"
    # ccxt's "closed" is meant to be "filled", but some classes say it of any finished order.
    filled, size = number(unified.get("filled")), number(unified.get("amount"))
    return (State.FILLED if filled and size and filled >= size else state), None


def read_order(unified: Json, source: Source, markets: Markets) -> Order:
    market, outcome = markets.place(unified)
    state, detail = _state(unified, source)
    kind = _kind(unified, source)
    levels = (number(unified.get(key)) for key in ("triggerPrice", "stopLossPrice", "takeProfitPrice"))
    order = Order(
        id=wire.order_id(unified.get("id")),
        family=source.name,
        market=market,
        side=wire.side(unified.get("side")),
        kind=kind,
        price=number(unified.get("price")) or None,
        trigger_price=None if kind == "limit" else next(filter(None, levels), None),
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
        id=wire.order_id(unified.get("id")),
        family=source.name,
        state=_state(unified, source)[0],
        market=market,
        filled=number(unified.get("filled")),
    )
