"""Builds an order from the fields of an exchange's own row."""

from collections.abc import Mapping
from decimal import Decimal

from ordertui.core.orders.order import CROSS, ISOLATED, ZERO, Order, OrderRef, State
from ordertui.core.orders.position import LONG, SHORT
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.transport import wire

Status = tuple[State, str | None]

_FIRED: Status = (State.CLOSED, "triggered")
# Words in an order's type, the most telling first.
_KIND_WORDS = {
    "trail": "trailing",
    "move_order_stop": "trailing",
    "twap": "twap",
    "iceberg": "other",
    "take_profit": "take-profit",
    "takeprofit": "take-profit",
    "take_limit": "take-profit",
    "take_market": "take-profit",
    "stop": "stop",
    "bracket": "stop",
    "trigger": "trigger",
    "conditional": "trigger",
    "if_touched": "trigger",
    "oco": "other",
    "tpsl": "other",
}
_MARGIN_MODES = {"cross": CROSS, "crossed": CROSS, "isolated": ISOLATED}
# What exchanges write in place of an id, in a row that refers to no other order.
_NO_ID = ("", "0", "-1")


class Statuses:
    """An exchange's words for each state, separated by spaces. `fired` is for orders that placed another."""

    def __init__(self, **words: str) -> None:
        self._known: Mapping[str, Status] = {
            word: _FIRED if state == "fired" else (State(state), None)
            for state, text in words.items()
            for word in text.split()
        }

    def __call__(self, word: object) -> Status:
        return self._known.get(str(word)) or wire.status({}, word)


def kind_named(order_type: object) -> str | None:
    """The kind that a type's name gives away, if it is not a plain order's."""
    name = str(order_type).lower().replace(" ", "_").replace("-", "_")
    return next((kind for word, kind in _KIND_WORDS.items() if word in name), None)


def first(row: Mapping[str, object], *keys: str) -> object:
    """For a field that has several names."""
    return next((row[key] for key in keys if row.get(key) not in (None, "")), None)


def level(*values: object) -> Decimal | None:
    """The first real price. Exchanges write "none" as 0, "" or -1."""
    return next((found for found in map(number, values) if found and found > 0), None)


def moment(value: object) -> float | None:
    """Also from fractional seconds, and from nanoseconds."""
    if (found := number(value)) is None:
        return wire.moment(value)
    while found > 10**11:
        found /= 1000
    return float(found) if found > 0 else None


def margin_mode(word: object) -> str | None:
    """`cross` or `isolated`, from the usual words for them. Any other word gives None."""
    return _MARGIN_MODES.get(str(word).lower())


def hedge_side(word: object) -> str | None:
    """`long` or `short`, in any letter case. Any other word, such as "net" or "BOTH", gives None."""
    side = str(word).lower()
    return side if side in (LONG, SHORT) else None


def is_true(value: object) -> bool:
    """Whether a flag is set. Some exchanges write their flags as text."""
    return str(value).lower() == "true"


def linked_id(value: object) -> str | None:
    """The id of another order or of a group, or None if the field holds a placeholder."""
    if value is None or str(value) in _NO_ID:
        return None
    return wire.order_id(value)


def link(order_id: object, family: str = "") -> OrderRef | None:
    """A link to an order of the same market, by the exchange's id. With no `family`, it is in the row's own."""
    linked = linked_id(order_id)
    if linked is None:
        return None
    return OrderRef(family, linked)


def order(
    order_id: object,
    market: object,
    status: Status,
    *,
    side: object,
    kind: str,
    price: object,
    size: object,
    created: object,
    filled: object = None,
    trigger: object = None,
    client_id: object = None,
    reduce_only: bool | None = None,
    attached: tuple[str, ...] | None = None,
    parent: OrderRef | None = None,
    oco_group: str | None = None,
    carries_stop: bool | None = None,
    placed_by_stop: bool | None = None,
    placed_by: OrderRef | None = None,
    fired_as: OrderRef | None = None,
    armed: bool | None = None,
    closes_position: bool | None = None,
    margin_mode: str | None = None,
    hedge_side: str | None = None,
) -> Order:
    """An order in the exchange's terms. It has no family yet, and its market and its links are the exchange's ids.

    An `oco_group` need only be unique within its market. Linked families must agree on `Source.ids_repeat`.
    """
    limit, trigger_price = level(price), level(trigger)
    if kind == "limit" and (trigger_price or not limit):
        kind = "trigger" if trigger_price else "other"
    return Order(
        id=wire.order_id(order_id),
        family="",
        market=wire.text(market) or "",
        side=wire.side(side),
        kind=kind,
        price=limit,
        trigger_price=trigger_price,
        size=number(size),
        filled=number(filled) or ZERO,
        state=status[0],
        detail=status[1],
        fired=status is _FIRED,
        client_id=wire.text(client_id),
        created=moment(created),
        reduce_only=reduce_only,
        attached=attached,
        parent=parent,
        oco_group=oco_group,
        carries_stop=carries_stop,
        placed_by_stop=placed_by_stop,
        placed_by=placed_by,
        fired_as=fired_as,
        armed=armed,
        closes_position=closes_position,
        margin_mode=margin_mode,
        hedge_side=hedge_side,
    )
