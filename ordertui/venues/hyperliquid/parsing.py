"""Turns Hyperliquid's rows into orders, TWAPs, fills and the verdicts on cancels."""

import sys
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.orders.assets import base_of
from ordertui.core.orders.order import EXACT, ZERO, Fill, Order, State, Update
from ordertui.venues.hyperliquid.coins import is_outcome, is_unnamed_pair, outcome_side
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The names of the families.
ORDERS = "orders"
OUTCOMES = "outcomes"
TWAPS = "twaps"

TRIGGERED = "triggered, and about to execute"
_RESTING_AFTER_TRIGGER = "triggered, and resting as a limit order"

_SIDES = {"B": "buy", "A": "sell"}
_KINDS_BY_PREFIX = {"Trailing": "trailing", "Stop": "stop", "Take Profit": "take-profit"}
_STATES = {"open": State.OPEN, "filled": State.FILLED, "canceled": State.CANCELLED, "rejected": State.REJECTED}
# A status such as `marginCanceled` gives a reason before its ending.
_STATES_BY_ENDING = {"Canceled": State.CANCELLED, "Cancel": State.CANCELLED, "Rejected": State.REJECTED}
_TWAP_STATES = {
    "activated": State.OPEN,
    "waitingForTrigger": State.OPEN,
    "terminated": State.CANCELLED,
    "stopped": State.CANCELLED,
    "finished": State.EXPIRED,
    "error": State.REJECTED,
}
# The most characters of the venue's own words that an order's detail quotes.
_QUOTED_STATUS = 60
_QUOTED_TYPE = 40

Namer = Callable[[object], str]
"""Gives the name that is shown for a coin."""


def family_of(coin: object) -> str:
    return OUTCOMES if is_outcome(str(coin)) else ORDERS


def id_of(row: Json) -> str:
    return wire.order_id(row.get("oid"))


def state(status: object) -> tuple[State, str | None]:
    """The state that a status means, and a detail for the trader."""
    if status == "triggered":
        return State.OPEN, TRIGGERED
    if isinstance(status, str):
        for ending, meaning in _STATES_BY_ENDING.items():
            if status.endswith(ending):
                return meaning, f"the venue's reason: {status[:_QUOTED_STATUS]}"
    return wire.status(_STATES, status)


def order(row: Json, name: Namer, status: object = None, *, armed: bool | None = None) -> Order:
    """Read an order's row. Only a whole list shows whether a stop is `armed`: see `armed_by_id`."""
    market = sys.intern(name(row.get("coin")))
    kind, kind_detail = _kind(row)
    kind_unread = kind == "other" and "orderType" not in row
    order_state, state_detail = state(status or row.get("status") or "open")
    size, filled = _size_and_filled(row)
    has_fired = _has_fired(row, status)
    if has_fired:
        armed = False
        if order_state is State.OPEN:
            kind_detail = _RESTING_AFTER_TRIGGER
    return Order(
        id=id_of(row),
        family=family_of(market),
        market=market,
        side=_side(row),
        kind=kind,
        price=None if kind_unread else _limit_price(row),
        trigger_price=wire.price(row.get("triggerPx")),
        size=size,
        filled=filled,
        state=order_state,
        client_id=wire.text(row.get("cloid")),
        outcome=outcome_side(market),
        created=wire.moment(row.get("timestamp")),
        detail=state_detail or kind_detail,
        kind_unread=kind_unread,
        name_unread=is_unnamed_pair(market),
        reduce_only=bool(row.get("reduceOnly") or row.get("isPositionTpsl")),
        unit="shares" if is_outcome(market) else _coin_unit(market),
        attached=_attached_ids(row),
        placed_by_stop=has_fired,
        armed=armed,
        closes_position=_closes_position(row, size),
    )


def _has_fired(row: Json, status: object) -> bool | None:
    """Whether this is a stop that has fired, which keeps its id and its type. None if the row does not say."""
    if status == "triggered" or row.get("triggerCondition") == "Triggered":
        return True
    if "triggerCondition" in row or is_outcome(str(row.get("coin"))):
        return False
    return None


def _closes_position(row: Json, size: Decimal | None) -> bool | None:
    """A position's stop closes all of it, unless it was given a size. None if the row does not say."""
    if "isPositionTpsl" not in row:
        return None
    return bool(row["isPositionTpsl"]) and size is None


def armed_by_id(rows: Collection[Json], *, may_be_cut_short: bool = False) -> dict[str, bool]:
    """Whether each stop in a list is armed. A stop is left out if the list does not settle that.

    A stop's own row looks the same while it waits for its entry. Only the entry's row shows it, among its children.
    """
    shows_every_entry = not may_be_cut_short and all("orderType" in row for row in rows)
    armed = {}
    for row in rows:
        if not row.get("isTrigger"):
            continue
        # A trailing stop has no trigger price until the market reaches its activation price.
        if wire.price(row.get("triggerPx")) is None:
            armed[id_of(row)] = False
        elif shows_every_entry:
            armed[id_of(row)] = True
    for row in rows:
        for child_id in _attached_ids(row) or ():
            armed[child_id] = False
    return armed


def _kind(row: Json) -> tuple[str, str | None]:
    """The order's kind, and a detail if its type is unfamiliar."""
    order_type = wire.text(row.get("orderType"))
    if order_type is None:
        # Events and the plain list give no type, and there a stop looks like a limit. Outcomes have no stops.
        if is_outcome(str(row.get("coin"))):
            return "limit", None
        return "other", None
    for prefix, kind in _KINDS_BY_PREFIX.items():
        if order_type.startswith(prefix):
            return kind, None
    if row.get("isTrigger"):
        return "trigger", None
    if order_type in ("Limit", "Market"):
        return "limit", None
    return "other", f"order type '{order_type[:_QUOTED_TYPE]}'"


def _size_and_filled(row: Json) -> tuple[Decimal | None, Decimal]:
    remaining = wire.amount(row.get("sz"))
    original = wire.amount(row.get("origSz"))
    if row.get("reduceOnly"):
        # It also shrinks with its position, so only the venue's fills can say what it has filled.
        return remaining or original or None, ZERO
    size = original or remaining
    if not size:
        return None, ZERO
    if remaining is None:
        return size, ZERO
    return size, EXACT.subtract(size, remaining)


def _limit_price(row: Json) -> Decimal | None:
    # On a market trigger it is only a bound on slippage.
    if str(row.get("orderType")).endswith(" Market"):
        return None
    return wire.price(row.get("limitPx"))


def _attached_ids(row: Json) -> tuple[str, ...] | None:
    """None if the row does not say."""
    children = row.get("children")
    if not isinstance(children, list):
        return None
    return tuple(id_of(wire.mapping(child)) for child in children)


def _side(row: Json) -> str | None:
    return _SIDES.get(str(row.get("side")))


def _coin_unit(market: str) -> str | None:
    return "coins" if is_unnamed_pair(market) else base_of(market)


def has_shrunk(row: Json) -> bool:
    """Whether a reduce-only order is smaller than it was, which may or may not be a fill."""
    if not row.get("reduceOnly"):
        return False
    original = wire.amount(row.get("origSz"))
    return original is not None and original != wire.amount(row.get("sz"))


def with_fills(shrunk: Order, filled: Decimal) -> Order:
    """An order that has shrunk, once its fills are known. Until then its size is what remains."""
    if not shrunk.size:
        return replace(shrunk, filled=filled)
    return replace(shrunk, filled=filled, size=EXACT.add(shrunk.size, filled))


def update(row: Json, name: Namer, status: object) -> Order | Update:
    """What an event or a look-up says. It is a bare `Update` where the row cannot say how much has filled."""
    found = order(row, name, status)
    # The row of a stop for the whole position has no size. If it ended without firing, nothing of it has filled.
    never_fired = row.get("isTrigger") and found.state is not State.FILLED
    ended_with_unknown_fill = not found.live and not found.size and not never_fired
    if has_shrunk(row) or ended_with_unknown_fill:
        return Update(id=found.id, family=found.family, state=found.state, market=found.market, detail=found.detail)
    if found.live:
        return found
    # Once an entry has ended, what was attached to it is still worth knowing.
    return replace(found, attached=found.attached or None)


def rows_by_id(listed: object) -> dict[str, Json]:
    """Every order of a list, once. An entry's stop and take-profit are under it, and usually in the list as well."""
    rows = wire.rows(listed, "orders")
    children = []
    for row in rows:
        children += wire.rows(row.get("children") or [], "orders")
    return {id_of(row): row for row in (*children, *rows)}


def twap(twap_id: object, terms: Json, name: Namer, status: object = "activated") -> Order:
    market = sys.intern(name(terms.get("coin")))
    size = wire.amount(terms.get("sz"))
    filled = wire.amount(terms.get("executedSz")) or ZERO
    twap_state, detail = wire.status(_TWAP_STATES, status)
    if twap_state is State.EXPIRED and size and filled >= size:
        twap_state = State.FILLED
    if status == "waitingForTrigger":
        detail = "waiting for its trigger"
    return Order(
        id=wire.order_id(twap_id),
        family=TWAPS,
        market=market,
        side=_side(terms),
        name_unread=is_unnamed_pair(market),
        kind="twap",
        size=size,
        filled=filled,
        state=twap_state,
        created=wire.moment(terms.get("timestamp")),
        detail=detail,
        reduce_only=bool(terms.get("reduceOnly")),
        unit=_coin_unit(market),
    )


def twaps(history: object, name: Namer) -> list[Order]:
    """Each TWAP of the history, as its latest row has it."""
    steps: list[tuple[int, Order]] = []
    for row in wire.rows(history, "TWAPs"):
        if row.get("twapId") is None:
            continue
        status = wire.mapping(row.get("status")).get("status")
        found = twap(row["twapId"], wire.mapping(row.get("state")), name, status)
        steps.append((wire.integer(row.get("time")) or 0, found))

    def ends_last(step: tuple[int, Order]) -> tuple[bool, int]:
        """Rows are dated only to the second, so their times cannot say that an end came last."""
        seconds, found = step
        return not found.live, seconds

    latest = {found.id: found for _, found in sorted(steps, key=ends_last)}
    return list(latest.values())


def running_twaps(pushed: Json, name: Namer) -> list[Order]:
    pairs = pushed.get("states")
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise wire.not_understood("the venue sent no readable list of TWAPs")
    return [twap(twap_id, wire.mapping(terms), name) for twap_id, terms in pairs]


def fill(row: Json, name: Namer, twap_id: object = None) -> Fill:
    """A TWAP's slice counts as a fill of the TWAP, although the venue makes it an order of its own."""
    twap_id = twap_id or row.get("twapId")
    order_id = twap_id or row.get("oid")
    family = TWAPS if twap_id else family_of(row.get("coin"))
    return wire.fill(order_id, family, name(row.get("coin")), wire.amount(row.get("sz")), row.get("time"), _side(row))


def verdict(status: object) -> tuple[Verdict, str | None]:
    """What one status in a cancel's reply means, and the venue's reason."""
    if status == "success":
        return Verdict.CANCELLED, None
    error = wire.text(wire.mapping(status).get("error"))
    if error is None:
        return Verdict.UNKNOWN, "the reply was not understood"
    # "Never placed, already canceled, or filled" may be a fill.
    if "never placed" in error:
        return Verdict.MISSING, error
    return Verdict.REFUSED, error


def answers(statuses: Sequence[object], sent: Sequence[Order]) -> list[Answer]:
    """Statuses carry no ids, so they count only if there is one for each order."""
    if len(statuses) != len(sent):
        return []
    return [Answer(target.id, *verdict(status)) for target, status in zip(sent, statuses, strict=True)]
