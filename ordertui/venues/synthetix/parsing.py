"""Synthetix orders, events and cancel replies."""

import functools
import sys
from collections.abc import Sequence

from ordertui.core.accounts.contract import Answer, Reply, Verdict
from ordertui.core.errors import VenueError
from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import ZERO, Fill, Order, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

FAMILY = "orders"

_STATUSES = {
    **dict.fromkeys(("", "new", "open", "started", "placed", "partiallyfilled", "modifying", "modified"), State.OPEN),
    "cancelling": State.CANCELLING,
    "cancelled": State.CANCELLED,
    "canceled": State.CANCELLED,
    "filled": State.FILLED,
    "expired": State.EXPIRED,
    "rejected": State.REJECTED,
}
_EVENTS = {
    "orderPlaced": State.OPEN,
    "orderPartiallyFilled": State.OPEN,
    "orderModified": State.OPEN,
    "orderFilled": State.FILLED,
    "orderCancelled": State.CANCELLED,
    "orderRejected": State.REJECTED,
}
_KINDS = (
    (("stop", "triggersl"), "stop"),
    (("takeprofit", "triggertp"), "take-profit"),
    (("twap",), "twap"),
    (("limit",), "limit"),
)


@functools.lru_cache(maxsize=256)
def _word(spelling: str) -> str:
    return spelling.lower().replace(" ", "").replace("_", "").removeprefix("orderstate")


@functools.lru_cache(maxsize=256)
def _kind(spelling: str, has_trigger: bool) -> str:
    kind = next((kind for prefixes, kind in _KINDS if _word(spelling).startswith(prefixes)), "other")
    return "trigger" if has_trigger and kind in ("limit", "other") else kind


def venue_id(row: Json) -> str | None:
    found = wire.text(wire.mapping(row.get("order")).get("venueId") or row.get("orderId") or row.get("id"))
    return None if found == "0" else found


def _state(state: State, row: Json) -> State:
    expired = state is State.CANCELLED and "expir" in str(row.get("cancelReason")).lower()
    return State.EXPIRED if expired else state


def _cancel_reason(row: Json) -> str | None:
    """Unless it says no more than the state does."""
    reason = wire.text(row.get("cancelReason"))
    return None if reason is None or reason.lower().startswith(("user", "expired")) else one_line(reason)


def fill(row: Json) -> Fill:
    market, size = wire.text(row.get("symbol")) or "", wire.amount(row.get("quantity"))
    return wire.fill(venue_id(row), FAMILY, market, size, row.get("timestamp"), wire.side(row.get("side")))


def order(row: Json, event_state: State | None = None) -> Order:
    state, detail = (event_state, None) if event_state else wire.status(_STATUSES, _word(str(row.get("status") or "")))
    trigger = wire.price(row.get("triggerPrice"))
    spelling = str(row.get("type") or row.get("orderType"))
    kind = _kind(spelling, trigger is not None)
    market = sys.intern(wire.text(row.get("symbol")) or "")
    flags = [flag for name in ("reduceOnly", "closePosition") if isinstance(flag := row.get(name), bool)]
    return Order(
        id=wire.order_id(venue_id(row)),
        family=FAMILY,
        market=market,
        side=wire.side(row.get("side")),
        kind=kind,
        price=wire.price(row.get("price")),
        trigger_price=trigger,
        # A close-position order has no size of its own, which the venue writes as zero.
        size=wire.amount(row.get("quantity")) or None,
        filled=wire.amount(row.get("filledQuantity")) or ZERO,
        state=_state(state, row),
        client_id=wire.text(wire.mapping(row.get("order")).get("clientId") or row.get("clientOrderId")),
        created=wire.moment(row.get("createdTime") or row.get("createdAt")),
        detail=detail or _cancel_reason(row) or (f"order type '{spelling[:40]}'" if kind == "other" else None),
        reduce_only=any(flags) if flags else None,
        unit=base_of(market) or None,
    )


def event(data: Json) -> Order | Update | None:
    """Only `orderPlaced` is known to describe the whole order, so the others just update it."""
    name = str(data.get("eventType"))
    state, found = _EVENTS.get(name), venue_id(data)
    if state is None or found is None:
        return None
    if name == "orderPlaced" and all(data.get(field) for field in ("symbol", "side", "quantity", "orderType")):
        return order(data, state)
    filled = wire.amount(data.get("filledQuantity"))
    if name == "orderModified":
        price, size = wire.price(data.get("price")), wire.amount(data.get("quantity"))
        return Update(id=found, family=FAMILY, filled=filled, price=price, size=size)
    return Update(id=found, family=FAMILY, state=_state(state, data), filled=filled, detail=_cancel_reason(data))


def cancel_answers(payload: object, sent: Sequence[Order]) -> list[Answer]:
    entries = wire.rows(payload if isinstance(payload, list) else wire.mapping(payload).get("statuses"), "statuses")
    answers = []
    for position, entry in enumerate(entries):
        done = entry.get("canceled")
        # A failure may not name its order. Position does, but only while no entry is missing.
        by_position = sent[position].id if len(entries) == len(sent) else None
        named = venue_id(wire.mapping(done) or entry) or by_position
        if named and (entry.get("error") or entry.get("errorCode")):
            answers.append(Answer(named, failure(str(entry.get("errorCode"))), str(entry.get("error") or "refused")))
        elif named:
            answers.append(Answer(named, Verdict.CANCELLED if done else Verdict.ACCEPTED))
    return answers


def failure(code: str) -> Verdict:
    if code in ("ORDER_NOT_FOUND", "VALIDATION_ERROR"):
        return Verdict.MISSING
    return Verdict.UNKNOWN if code == "OPERATION_TIMEOUT" else Verdict.REFUSED


def sweep_reply(payload: object) -> Reply:
    found = payload if isinstance(payload, list) else wire.mapping(payload).get("statuses")
    entries = wire.rows(found, "cancelled orders")
    answers = [
        Answer(
            named,
            Verdict.REFUSED if entry.get("message") or entry.get("error") else Verdict.CANCELLED,
            wire.text(entry.get("message") or entry.get("error")),
            wire.text(entry.get("symbol")),
        )
        for entry in entries
        if (named := venue_id(entry))
    ]
    return Reply(answers, Verdict.MISSING if len(answers) == len(entries) else Verdict.ACCEPTED)


def position(row: Json) -> list[Position]:
    """A closed one can keep its quantity."""
    if str(row.get("status")).lower().startswith("close"):
        return []
    market, size = wire.text(row.get("symbol")) or "", wire.position_size(row.get("quantity") or "0")
    if (sign := {"long": 1, "buy": 1, "short": -1, "sell": -1}.get(str(row.get("side")).lower())) is None and size:
        raise VenueError("the venue sent a position without a side")
    prices = {
        "entry_price": wire.price(row.get("entryPrice")),
        "liquidation_price": wire.price(row.get("liquidationPrice")),
    }
    return from_signed(market, abs(size) * (sign or 0), unit=base_of(market) or None, **prices)
