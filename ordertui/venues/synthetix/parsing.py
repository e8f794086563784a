"""Parses Synthetix's orders, events, fills, positions and cancel replies."""

import functools
import sys
from collections.abc import Sequence

from ordertui.core.accounts.contract import Answer, Reply, Verdict
from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import ZERO, Fill, Order, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

FAMILY = "orders"

# Characters of an unknown order type to show, so that odd text cannot fill the row.
_LONGEST_TYPE_SHOWN = 40
_STATES = {
    "": State.OPEN,
    "new": State.OPEN,
    "open": State.OPEN,
    "started": State.OPEN,
    "placed": State.OPEN,
    "partiallyfilled": State.OPEN,
    "modifying": State.OPEN,
    "modified": State.OPEN,
    "cancelling": State.CANCELLING,
    "cancelled": State.CANCELLED,
    "canceled": State.CANCELLED,
    "filled": State.FILLED,
    "expired": State.EXPIRED,
    "rejected": State.REJECTED,
}
_STATES_AFTER_EVENTS = {
    "orderPlaced": State.OPEN,
    "orderPartiallyFilled": State.OPEN,
    "orderModified": State.OPEN,
    "orderFilled": State.FILLED,
    "orderCancelled": State.CANCELLED,
    "orderRejected": State.REJECTED,
}
_KINDS_BY_TYPE_PREFIX = {
    "stop": "stop",
    "triggersl": "stop",
    "takeprofit": "take-profit",
    "triggertp": "take-profit",
    "twap": "twap",
    "limit": "limit",
}
_VERDICTS = {
    "ORDER_NOT_FOUND": Verdict.MISSING,
    "VALIDATION_ERROR": Verdict.MISSING,
    "OPERATION_TIMEOUT": Verdict.UNKNOWN,
}
# The fields in which an entry names its exits, each with its deprecated copy.
_EXIT_FIELDS = (("stopLossOrder", "stopLossOrderId"), ("takeProfitOrder", "takeProfitOrderId"))
_POSITION_SIGNS = {"long": 1, "buy": 1, "short": -1, "sell": -1}


# This and `_kind` are cached because a listing repeats a few spellings thousands of times.
@functools.lru_cache(maxsize=256)
def _normalised(spelling: str) -> str:
    """Return one spelling for the venue's several, such as `stopmarket` for `Stop Market` and `STOP_MARKET`."""
    return spelling.lower().replace(" ", "").replace("_", "").removeprefix("orderstate")


@functools.lru_cache(maxsize=256)
def _kind(order_type: str, has_trigger: bool) -> str:
    kind = "other"
    for prefix, kind_for_prefix in _KINDS_BY_TYPE_PREFIX.items():
        if _normalised(order_type).startswith(prefix):
            kind = kind_for_prefix
            break
    if has_trigger and kind in ("limit", "other"):
        return "trigger"
    return kind


def venue_id(row: Json) -> str | None:
    """Return the id of the order that a row is about, or None if it names none."""
    ids = wire.mapping(row.get("order"))
    order_id = wire.text(ids.get("venueId") or row.get("orderId") or row.get("id"))
    if order_id == "0":
        return None
    return order_id


def _allowing_for_expiry(state: State, row: Json) -> State:
    """Return the state, or EXPIRED for an order that the venue cancelled because it had expired."""
    if state is State.CANCELLED and "expir" in str(row.get("cancelReason")).lower():
        return State.EXPIRED
    return state


def _cancel_reason(row: Json) -> str | None:
    """Return why an order was cancelled, unless that says no more than its state does."""
    reason = wire.text(row.get("cancelReason"))
    if reason is None or reason.lower().startswith(("user", "expired")):
        return None
    return one_line(reason)


def _is_reduce_only(row: Json) -> bool | None:
    """Return whether an order can only reduce a position, or None if the row has neither flag."""
    reduce_only = row.get("reduceOnly")
    closes_position = row.get("closePosition")
    if reduce_only is True or closes_position is True:
        return True
    if reduce_only is False or closes_position is False:
        return False
    return None


def _closes_position(row: Json) -> bool | None:
    flag = row.get("closePosition")
    return flag if isinstance(flag, bool) else None


def _exit_ids(row: Json) -> tuple[str, ...]:
    """Return the ids of the stop-loss and take-profit that an entry names."""
    exit_ids = []
    for field, deprecated_field in _EXIT_FIELDS:
        exit_id = wire.text(wire.mapping(row.get(field)).get("venueId") or row.get(deprecated_field))
        if exit_id is not None and exit_id != "0":
            exit_ids.append(exit_id)
    return tuple(exit_ids)


def fill(row: Json) -> Fill:
    market = wire.text(row.get("symbol")) or ""
    size = wire.amount(row.get("quantity"))
    side = wire.side(row.get("side"))
    return wire.fill(venue_id(row), FAMILY, market, size, row.get("timestamp"), side)


def open_order(row: Json) -> Order:
    """Parse a row of the open list, which is the only record that is known to name an entry's exits."""
    return order(row, names_exits=True)


def order(row: Json, event_state: State | None = None, *, names_exits: bool = False) -> Order:
    """Parse an order. The state that an event implies overrides the row's own status."""
    if event_state:
        state = event_state
        detail = None
    else:
        status = _normalised(str(row.get("status") or ""))
        state, detail = wire.status(_STATES, status)
    if not detail:
        detail = _cancel_reason(row) or None

    trigger_price = wire.price(row.get("triggerPrice"))
    order_type = str(row.get("type") or row.get("orderType"))
    kind = _kind(order_type, trigger_price is not None)
    if kind == "other" and not detail:
        detail = f"order type '{order_type[:_LONGEST_TYPE_SHOWN]}'"

    closes_position = _closes_position(row)
    size = None
    if not closes_position:
        size = wire.amount(row.get("quantity")) or None

    attached: tuple[str, ...] | None = _exit_ids(row)
    if not attached and not names_exits:
        attached = None

    market = sys.intern(wire.text(row.get("symbol")) or "")
    ids = wire.mapping(row.get("order"))
    return Order(
        id=wire.order_id(venue_id(row)),
        family=FAMILY,
        market=market,
        side=wire.side(row.get("side")),
        kind=kind,
        price=wire.price(row.get("price")),
        trigger_price=trigger_price,
        size=size,
        filled=wire.amount(row.get("filledQuantity")) or ZERO,
        state=_allowing_for_expiry(state, row),
        client_id=wire.text(ids.get("clientId") or row.get("clientOrderId")),
        created=wire.moment(row.get("createdTime") or row.get("createdAt")),
        detail=detail,
        reduce_only=_is_reduce_only(row),
        unit=base_of(market) or None,
        attached=attached,
        closes_position=closes_position,
    )


def event(data: Json) -> Order | Update | None:
    """Parse an event from the stream. Return None unless it is about an order."""
    event_type = str(data.get("eventType"))
    state = _STATES_AFTER_EVENTS.get(event_type)
    order_id = venue_id(data)
    if state is None or order_id is None:
        return None

    # Only `orderPlaced` is known to describe the whole order, so the others just update it.
    if event_type == "orderPlaced" and all(data.get(field) for field in ("symbol", "side", "quantity", "orderType")):
        return order(data, state)
    filled = wire.amount(data.get("filledQuantity"))
    if event_type == "orderModified":
        price = wire.price(data.get("price"))
        size = wire.amount(data.get("quantity"))
        return Update(id=order_id, family=FAMILY, filled=filled, price=price, size=size)
    state = _allowing_for_expiry(state, data)
    return Update(id=order_id, family=FAMILY, state=state, filled=filled, detail=_cancel_reason(data))


def _entries(payload: object, what: str) -> list[Json]:
    """Return the entries of a cancel's reply, which is either their list or an object that holds it."""
    if isinstance(payload, list):
        return wire.rows(payload, what)
    return wire.rows(wire.mapping(payload).get("statuses"), what)


def cancel_answers(payload: object, sent: Sequence[Order]) -> list[Answer]:
    """Parse the reply to `cancelOrders`."""
    entries = _entries(payload, "statuses")
    answers = []
    for index, entry in enumerate(entries):
        cancelled = entry.get("canceled")
        order_id = venue_id(wire.mapping(cancelled) or entry)
        # A failure may not name its order. Its place in the list does, but only while no entry is missing.
        if order_id is None and len(entries) == len(sent):
            order_id = sent[index].id
        if not order_id:
            continue
        if entry.get("error") or entry.get("errorCode"):
            verdict = _VERDICTS.get(str(entry.get("errorCode")), Verdict.REFUSED)
            answers.append(Answer(order_id, verdict, str(entry.get("error") or "refused")))
        elif cancelled:
            answers.append(Answer(order_id, Verdict.CANCELLED))
        else:
            answers.append(Answer(order_id, Verdict.ACCEPTED))
    return answers


def sweep_reply(payload: object) -> Reply:
    """Parse the reply to `cancelAllOrders`. A message on an entry is that order's failure."""
    entries = _entries(payload, "cancelled orders")
    answers = []
    for entry in entries:
        order_id = venue_id(entry)
        if order_id is None:
            continue
        failure = entry.get("message") or entry.get("error")
        verdict = Verdict.REFUSED if failure else Verdict.CANCELLED
        answers.append(Answer(order_id, verdict, wire.text(failure), wire.text(entry.get("symbol"))))
    if len(answers) < len(entries):
        # An entry that names no order could be about any of them.
        return Reply(answers, unlisted=Verdict.ACCEPTED)
    return Reply(answers, unlisted=Verdict.MISSING)


def position(row: Json) -> list[Position]:
    """Parse a position. The list is empty if it is flat, or if it is closed, which may not zero its quantity."""
    if str(row.get("status")).lower().startswith("close"):
        return []
    size = wire.position_size(row.get("quantity") or "0")
    if not size:
        return []
    sign = _POSITION_SIGNS.get(str(row.get("side")).lower())
    if sign is None:
        raise wire.not_understood("the venue sent a position without a side")
    market = wire.text(row.get("symbol")) or ""
    return from_signed(
        market,
        sign * abs(size),
        entry_price=wire.price(row.get("entryPrice")),
        liquidation_price=wire.price(row.get("liquidationPrice")),
        unit=base_of(market) or None,
    )
