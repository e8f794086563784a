"""Parses HTX's orders, fills, positions and cancel replies."""

import sys
from collections.abc import Mapping
from decimal import Decimal

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.orders.order import LIVE, OFFSETS, ZERO, Fill, Order, State
from ordertui.core.orders.position import Position, from_signed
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
}
_STATUS_AFTER_TRIGGER_EVENT = {"order": "2", "trigger_success": "4", "trigger_fail": "5", "cancel": "6"}
_KINDS = {ORDINARY: "limit", TRIGGER: "trigger", TRAILING: "trailing"}
_TPSL_KINDS = {"sl": "stop", "tp": "take-profit"}
_VERDICTS: dict[ErrorCode, Verdict] = {
    1017: Verdict.MISSING,  # Not found.
    1032: Verdict.UNKNOWN,  # Rate limited.
    1051: Verdict.MISSING,  # There was nothing to cancel.
    1061: Verdict.MISSING,  # It does not exist.
    1062: Verdict.ACCEPTED,  # It is already being cancelled.
    1063: Verdict.MISSING,  # It has already executed.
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
    else:
        states = _CONDITIONAL_STATES
        price = wire.price(row.get("order_price"))
        trigger_price = wire.price(row.get("trigger_price") or row.get("active_price"))

    if family == TPSL:
        kind = _TPSL_KINDS.get(str(row.get("tpsl_order_type")), "trigger")
        offset = "close"
    else:
        kind = _KINDS.get(family, "trigger")
        offset = str(row.get("offset"))

    status = _STATUS_AFTER_TRIGGER_EVENT.get(str(event)) or str(row.get("status"))
    state, detail = wire.status(states, status)
    fired = state is State.CLOSED
    if fired:
        successor = wire.text(row.get("relation_order_id")) or "?"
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
    )


def fill(row: Json) -> Fill:
    market = str(row.get("contract_code")).upper()
    size = wire.amount(row.get("trade_volume"))
    side = wire.side(row.get("direction"))
    return wire.fill(row.get("order_id_str"), ORDINARY, market, size, row.get("create_date"), side)


def verdict(code: ErrorCode) -> Verdict:
    """Return what an error code says about the order that was to be cancelled."""
    return _VERDICTS.get(code, Verdict.REFUSED)


def answers(data: object) -> list[Answer]:
    """Parse the reply to a cancel. Its `successes` are only receipts."""
    if not isinstance(data, dict):
        raise wire.not_understood("the reply did not say which cancels were accepted")
    successes = wire.text(data.get("successes")) or ""
    found = [Answer(order_id, Verdict.ACCEPTED) for order_id in successes.split(",") if order_id]
    for error in wire.rows(data.get("errors") or [], "errors"):
        if order_id := wire.text(error.get("order_id")):
            code = error.get("err_code")
            found.append(Answer(order_id, verdict(wire.integer(code)), f"{error.get('err_msg')} ({code})"))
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
    )
