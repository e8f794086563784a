"""Hyperliquid orders, TWAPs, fills and cancel replies."""

import sys
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.errors import VenueError
from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import EXACT, ZERO, Fill, Order, State, Update
from ordertui.venues.hyperliquid.markets import is_outcome
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

ORDERS, OUTCOMES, TWAPS = "orders", "outcomes", "twaps"
TRIGGERED = "triggered, and about to execute"

_SIDES = {"B": "buy", "A": "sell"}
_KINDS = (("Trailing", "trailing"), ("Stop", "stop"), ("Take Profit", "take-profit"))
_STATES = {"open": State.OPEN, "filled": State.FILLED, "canceled": State.CANCELLED, "rejected": State.REJECTED}
_TWAP_STATES = {
    **dict.fromkeys(("activated", "waitingForTrigger"), State.OPEN),
    **dict.fromkeys(("terminated", "stopped"), State.CANCELLED),
    "finished": State.EXPIRED,
    "error": State.REJECTED,
}

Namer = Callable[[object], str]


def family_of(coin: object) -> str:
    return OUTCOMES if is_outcome(str(coin)) else ORDERS


def state(status: object) -> tuple[State, str | None]:
    if status == "triggered":
        return State.OPEN, TRIGGERED
    for ending, meant in (("Canceled", State.CANCELLED), ("Cancel", State.CANCELLED), ("Rejected", State.REJECTED)):
        if isinstance(status, str) and status.endswith(ending):
            return meant, f"the venue's reason: {status[:60]}"
    return wire.status(_STATES, status)


def _kind(row: Json) -> tuple[str, str | None]:
    """Events and the plain list give no type, and there a stop looks like a limit."""
    if (spelling := wire.text(row.get("orderType"))) is None:
        return "limit" if is_outcome(str(row.get("coin"))) else "other", None
    if kind := next((kind for start, kind in _KINDS if spelling.startswith(start)), None):
        return kind, None
    if row.get("isTrigger"):
        return "trigger", None
    return ("limit", None) if spelling in ("Limit", "Market") else ("other", f"order type '{spelling[:40]}'")


def order(row: Json, name: Namer, status: object = None) -> Order:
    market, (kind, oddity) = sys.intern(name(row.get("coin"))), _kind(row)
    found, detail = state(status or row.get("status") or "open")
    left, first = wire.amount(row.get("sz")), wire.amount(row.get("origSz"))
    # A reduce-only order also shrinks with its position, so only the venue's fills can say what it has filled.
    size = (left or first) if row.get("reduceOnly") else first or left
    children, unread = row.get("children"), kind == "other" and "orderType" not in row
    return Order(
        id=wire.order_id(row.get("oid")),
        family=family_of(market),
        market=market,
        side=_SIDES.get(str(row.get("side"))),
        kind=kind,
        # On a market trigger it is only a bound on slippage.
        price=None if unread or str(row.get("orderType")).endswith(" Market") else wire.price(row.get("limitPx")),
        trigger_price=wire.price(row.get("triggerPx")),
        size=size or None,
        filled=EXACT.subtract(size, left) if size and left is not None and not row.get("reduceOnly") else ZERO,
        state=found,
        client_id=wire.text(row.get("cloid")),
        outcome=int(market[-1]) if is_outcome(market) else None,
        created=wire.moment(row.get("timestamp")),
        detail=detail or oddity,
        kind_unread=unread,
        reduce_only=bool(row.get("reduceOnly") or row.get("isPositionTpsl")),
        unit="shares" if is_outcome(market) else "coins" if market[:1] == "@" else base_of(market),
        attached=tuple(wire.order_id(wire.mapping(c).get("oid")) for c in children)
        if isinstance(children, list)
        else None,
    )


def has_shrunk(row: Json) -> bool:
    """Whether it is smaller than it was, which on a reduce-only order may or may not be a fill."""
    return bool(row.get("reduceOnly")) and wire.amount(row.get("origSz")) not in (None, wire.amount(row.get("sz")))


def with_fills(shrunk: Order, filled: Decimal) -> Order:
    return replace(shrunk, filled=filled, size=shrunk.size and EXACT.add(shrunk.size, filled))


def update(row: Json, name: Namer, status: object) -> Order | Update:
    """For an event or a look-up."""
    found = order(row, name, status)
    # The row of a stop for the whole position has no size, so it cannot say what filled either.
    if has_shrunk(row) or not (found.size or found.live):
        return Update(id=found.id, family=found.family, state=found.state, market=found.market, detail=found.detail)
    # Once an entry has ended, what was attached to it is still worth knowing.
    return found if found.live else replace(found, attached=found.attached or None)


def every_row(listed: object) -> list[Json]:
    """An entry's stop and take-profit are under it, and usually in the list as well."""
    rows = wire.rows(listed, "orders")
    children = (child for row in rows for child in wire.rows(row.get("children") or [], "orders"))
    return list({wire.order_id(row.get("oid")): row for row in (*children, *rows)}.values())


def twap(twap_id: object, terms: Json, name: Namer, status: object = "activated") -> Order:
    market, (found, detail) = sys.intern(name(terms.get("coin"))), wire.status(_TWAP_STATES, status)
    size, filled = wire.amount(terms.get("sz")), wire.amount(terms.get("executedSz")) or ZERO
    return Order(
        id=wire.order_id(twap_id),
        family=TWAPS,
        market=market,
        side=_SIDES.get(str(terms.get("side"))),
        kind="twap",
        size=size,
        filled=filled,
        state=State.FILLED if found is State.EXPIRED and size and filled >= size else found,
        created=wire.moment(terms.get("timestamp")),
        detail=detail or ("waiting for its trigger" if status == "waitingForTrigger" else None),
        reduce_only=bool(terms.get("reduceOnly")),
        unit="coins" if market[:1] == "@" else base_of(market),
    )


def twaps(history: object, name: Namer) -> list[Order]:
    """Each by its latest row. Rows are dated to the second, and within one an end comes last."""
    rows = [row for row in wire.rows(history, "TWAPs") if row.get("twapId") is not None]
    read = [
        (wire.integer(row.get("time")) or 0, twap(row["twapId"], wire.mapping(row.get("state")), name, _status(row)))
        for row in rows
    ]
    return list({each.id: each for _, each in sorted(read, key=lambda pair: (not pair[1].live, pair[0]))}.values())


def running_twaps(pushed: Json, name: Namer) -> list[Order]:
    pairs = pushed.get("states")
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise VenueError("the venue sent no readable list of TWAPs")
    return [twap(twap_id, wire.mapping(terms), name) for twap_id, terms in pairs]


def _status(row: Json) -> object:
    return wire.mapping(row.get("status")).get("status")


def fill(row: Json, name: Namer, twap_id: object = None) -> Fill:
    twap_id = twap_id or row.get("twapId")
    owner, family = (twap_id, TWAPS) if twap_id else (row.get("oid"), family_of(row.get("coin")))
    side = _SIDES.get(str(row.get("side")))
    return wire.fill(owner, family, name(row.get("coin")), wire.amount(row.get("sz")), row.get("time"), side)


def verdict(status: object) -> tuple[Verdict, str | None]:
    if status == "success":
        return Verdict.CANCELLED, None
    if (error := wire.text(wire.mapping(status).get("error"))) is None:
        return Verdict.UNKNOWN, "the reply was not understood"
    # "Never placed, already canceled, or filled" may be a fill.
    return Verdict.MISSING if "never placed" in error else Verdict.REFUSED, error


def answers(statuses: Sequence[object], sent: Sequence[Order]) -> Iterator[Answer]:
    """Statuses carry no ids, so they count only while there is one for each order."""
    for each, status in zip(sent, statuses, strict=True) if len(statuses) == len(sent) else ():
        yield Answer(each.id, *verdict(status))
