"""Parses HTX's orders, fills, positions and cancel replies."""

import sys
from collections.abc import Mapping
from decimal import Decimal

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.orders.order import LIVE, OFFSETS, ZERO, Fill, Order, OrderRef, State
from ordertui.core.orders.position import LONG, SHORT, Position, from_signed
from ordertui.venues.errors import ErrorCode
from ordertui.venues.htx.client import OUTCOME_UNKNOWN_CODES
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# The names of the families. All but the first are conditional: they place an ordinary order when they fire.
ORDINARY = "ordinary"
TRIGGER = "trigger"
TPSL = "tpsl"
TRAILING = "trailing"

_ORDINARY_STATES = {
    "1": State.OPEN,
    "2": State.OPEN,
    "3": State.OPEN,
    "4": State.OPEN,
    "5": State.CANCELLED,
    "6": State.FILLED,
    "7": State.CANCELLED,
    "10": State.REJECTED,
    "11": State.CANCELLING,
}
# The numbers differ from those above: here 6 is cancelled, not filled.
_CONDITIONAL_STATES = {
    "1": State.OPEN,
    "2": State.OPEN,
    "3": State.OPEN,
    "4": State.CLOSED,
    "5": State.REJECTED,
    "6": State.CANCELLED,
    "7": State.REJECTED,
    "9": State.CANCELLING,
    "10": State.REJECTED,
    "11": State.EXPIRED,
    # A TP/SL order whose entry ended before it took effect.
    "12": State.CANCELLED,
}
# Status 1 is a TP/SL order that waits for its entry, or a trigger order that the venue has yet to take.
_ARMED_BY_STATUS = {"1": False, "2": True, "3": True}
_FLAGS = {"0": False, "1": True}
_NO_ORDER_IDS = (None, "-1", "0")
# The family of the conditional order that placed an ordinary one, by the ordinary order's `order_source`.
_FAMILIES_BY_SOURCE = {"trigger": TRIGGER, "tpsl": TPSL, "track": TRAILING}
_OTHER_SOURCES = frozenset({"web", "api", "m", "ios", "android", "windows", "mac", "risk", "settlement", "ADL"})
# The only values of `order_price_type` that a trailing order can have.
_TRAILING_PRICE_TYPES = frozenset({"optimal_5", "optimal_10", "optimal_20", "formula_price"})
_STATUS_AFTER_TRIGGER_EVENT = {"order": "2", "trigger_success": "4", "trigger_fail": "5", "cancel": "6"}
_KINDS = {ORDINARY: "limit", TRIGGER: "trigger", TRAILING: "trailing"}
_TPSL_KINDS = {"sl": "stop", "tp": "take-profit"}
_EXECUTED = 1063
_NOT_IN_EFFECT = 1408
_VERDICTS: dict[ErrorCode, Verdict] = {
    1017: Verdict.MISSING,  # Not found.
    1032: Verdict.UNKNOWN,  # Rate limited.
    1051: Verdict.MISSING,  # There was nothing to cancel.
    1061: Verdict.MISSING,  # It does not exist.
    1062: Verdict.ACCEPTED,  # It is already being cancelled.
    _EXECUTED: Verdict.MISSING,
    1071: Verdict.CANCELLED,  # It is already cancelled.
    **dict.fromkeys(OUTCOME_UNKNOWN_CODES, Verdict.UNKNOWN),
}


def orders(rows: object, family: str, contract_values: Mapping[str, Decimal], event: object = None) -> list[Order]:
    return [order(row, family, contract_values, event) for row in wire.rows(rows, "orders")]


def order(row: Json, family: str, contract_values: Mapping[str, Decimal], event: object = None) -> Order:
    """Parse an order. The `event` of a push about a trigger order overrides the row's own status."""
    if family == ORDINARY:
        states = _ORDINARY_STATES
        price = wire.price(row.get("price"))
        trigger_price = None
        carries_stop = _FLAGS.get(str(row.get("is_tpsl")))
        placed_by_stop = is_placed_by_stop(row)
    else:
        states = _CONDITIONAL_STATES
        price = wire.price(row.get("order_price"))
        trigger_price = wire.price(row.get("trigger_price") or row.get("active_price"))
        carries_stop = None
        placed_by_stop = None

    if family == TPSL:
        kind = _TPSL_KINDS.get(str(row.get("tpsl_order_type")), "trigger")
        offset = "close"
    else:
        kind = _KINDS.get(family, "trigger")
        offset = str(row.get("offset"))

    status = _STATUS_AFTER_TRIGGER_EVENT.get(str(event)) or str(row.get("status"))
    state, detail = wire.status(states, status)
    fired = state is State.CLOSED
    fired_as = None
    if fired:
        fired_as = _ordinary_order(row.get("relation_order_id"))
        successor = fired_as.id if fired_as else "?"
        detail = f"triggered: it became order {successor}"
    elif state not in LIVE:
        detail = wire.text(row.get("fail_reason") or row.get("canceled_source"))

    contract_code = wire.text(row.get("contract_code")) or ""
    market = sys.intern(contract_code.upper())
    return Order(
        # The numeric id may have been rounded through a double.
        id=wire.order_id(row.get("order_id_str") or row.get("order_id")),
        family=family,
        market=market,
        side=wire.side(row.get("direction")),
        kind=kind,
        price=price,
        trigger_price=trigger_price,
        size=wire.amount(row.get("volume")),
        filled=wire.amount(row.get("trade_volume")) or ZERO,
        state=state,
        client_id=wire.text(row.get("client_order_id")),
        offset=sys.intern(offset) if offset in OFFSETS else None,
        created=wire.moment(row.get("created_at")),
        detail=detail,
        contract_value=contract_values.get(market, ZERO),
        fired=fired,
        unit="contracts",
        # The other leg of a TP/SL pair is no link: it ends when this one fires, but stays when this one is cancelled.
        parent=_ordinary_order(row.get("source_order_id")),
        carries_stop=carries_stop,
        placed_by_stop=placed_by_stop,
        fired_as=fired_as,
        armed=_is_armed(row, family, status),
    )


def _ordinary_order(order_id: object) -> OrderRef | None:
    """Return the ordinary order that a field names, if it names one."""
    written = wire.text(order_id)
    if written is None or written in _NO_ORDER_IDS:
        return None
    return OrderRef(ORDINARY, written)


def _is_armed(row: Json, family: str, status: str) -> bool | None:
    if family == ORDINARY:
        return None
    armed = _ARMED_BY_STATUS.get(status)
    if armed and family == TRAILING:
        # It follows the market only once the price has reached its activation price.
        return _FLAGS.get(str(row.get("is_active")))
    return armed


def placing_family(row: Json) -> str | None:
    """Return the family of the conditional order that placed an ordinary one, if the row names one."""
    return _FAMILIES_BY_SOURCE.get(str(row.get("order_source")))


def is_placed_by_stop(row: Json) -> bool | None:
    """Return whether a conditional order placed this ordinary one, or None if the row leaves that in doubt."""
    if placing_family(row):
        return True
    if str(row.get("order_source")) not in _OTHER_SOURCES:
        return None
    # No source is documented for the order that a trailing stop places, so it may have that of the stop.
    if row.get("offset") == "close" and str(row.get("order_price_type")) in _TRAILING_PRICE_TYPES:
        return None
    return False


def exits(data: object, contract_values: Mapping[str, Decimal]) -> list[Order]:
    """Parse the TP/SL orders in the record of their entry. They name neither their contract nor that entry."""
    entry = wire.mapping(data)
    inherited = {"contract_code": entry.get("contract_code"), "source_order_id": entry.get("order_id_str")}
    rows = wire.rows(entry.get("tpsl_order_info") or [], "TP/SL orders")
    return [order(inherited | row, TPSL, contract_values) for row in rows]


def query_id_of(row: Json) -> int:
    """Return the number by which a list of fills is paged."""
    query_id = wire.integer(row.get("query_id"))
    if query_id is None:
        raise wire.not_understood("the venue sent a fill without its place in the list")
    return query_id


def fill(row: Json) -> Fill:
    market = str(row.get("contract_code")).upper()
    size = wire.amount(row.get("trade_volume"))
    side = wire.side(row.get("direction"))
    return wire.fill(row.get("order_id_str"), ORDINARY, market, size, row.get("create_date"), side)


def verdict(code: ErrorCode) -> Verdict:
    """Return what an error code says about the order that was to be cancelled."""
    return _VERDICTS.get(code, Verdict.REFUSED)


def says_filled(code: ErrorCode, family: str) -> bool:
    """Return whether an error code says that the order had filled. A conditional one that executed has only fired."""
    return code == _EXECUTED and family == ORDINARY


def answers(data: object, family: str, *, is_bulk: bool) -> list[Answer]:
    """Parse the reply to a cancel. Its `successes` are only receipts."""
    if not isinstance(data, dict):
        raise wire.not_understood("the reply did not say which cancels were accepted")
    successes = wire.text(data.get("successes")) or ""
    found = [Answer(order_id, Verdict.ACCEPTED) for order_id in successes.split(",") if order_id]
    for error in wire.rows(data.get("errors") or [], "errors"):
        if order_id := wire.text(error.get("order_id")):
            code = wire.integer(error.get("err_code"))
            if is_bulk and code == _NOT_IN_EFFECT:
                # It goes with its entry and leaves no record under its id. If it stays, the next listing has it.
                continue
            reason = f"{error.get('err_msg')} ({error.get('err_code')})"
            found.append(Answer(order_id, verdict(code), reason, has_filled=says_filled(code, family)))
    return found


def prices(ticks: object) -> dict[tuple[str, int | None], Decimal]:
    """Parse the last price of each contract."""
    found: dict[tuple[str, int | None], Decimal] = {}
    for tick in wire.rows(ticks, "prices"):
        contract = str(tick.get("contract_code")).upper()
        if last_price := wire.price(tick.get("close")):
            found[contract, None] = last_price
    return found


def position(row: Json, contract_values: Mapping[str, Decimal]) -> list[Position]:
    """Parse a position. The list is empty if it is flat."""
    market = str(row.get("contract_code")).upper()
    size = wire.position_size(row.get("volume"))
    side = wire.side(row.get("direction"))
    if side is None:
        raise wire.not_understood("the venue sent a position without a direction")
    return from_signed(
        market,
        size if side == "buy" else -size,
        entry_price=wire.price(row.get("cost_open")),
        mark_price=wire.price(row.get("last_price")),
        liquidation_price=wire.price(row.get("liq_px")),
        notional=size * contract_values.get(market, ZERO),
        unit="contracts",
        hedge_side=LONG if side == "buy" else SHORT,
    )
