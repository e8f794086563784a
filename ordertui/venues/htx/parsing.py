"""HTX orders and cancel replies."""

import sys
from collections.abc import Mapping
from decimal import Decimal

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import LIVE, OFFSETS, ZERO, Fill, Order, State
from ordertui.core.orders.position import Position, from_signed
from ordertui.venues.htx.client import UNSETTLED_CODES
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

ORDINARY, TRIGGER, TPSL, TRAILING = "ordinary", "trigger", "tpsl", "trailing"

_ORDINARY_STATES = {
    **dict.fromkeys("1234", State.OPEN),
    **dict.fromkeys("57", State.CANCELLED),
    "6": State.FILLED,
    "10": State.REJECTED,
    "11": State.CANCELLING,
}
# A different scale: here 6 is cancelled, not filled.
_CONDITIONAL_STATES = {
    **dict.fromkeys("123", State.OPEN),
    **dict.fromkeys(("5", "7", "10"), State.REJECTED),
    "4": State.CLOSED,
    "6": State.CANCELLED,
    "9": State.CANCELLING,
    "11": State.EXPIRED,
}
_TRIGGER_EVENTS = {"order": "2", "trigger_success": "4", "trigger_fail": "5", "cancel": "6"}
_KINDS = {ORDINARY: "limit", TRIGGER: "trigger", TRAILING: "trailing"}
_TPSL_KINDS = {"sl": "stop", "tp": "take-profit"}
_VERDICTS: dict[int | None, Verdict] = {
    **dict.fromkeys((1017, 1051, 1061, 1063), Verdict.MISSING),
    **dict.fromkeys((1032, *UNSETTLED_CODES), Verdict.UNKNOWN),
    1062: Verdict.ACCEPTED,
    1071: Verdict.CANCELLED,
}


def order(row: Json, family: str, contract_values: Mapping[str, Decimal], event: object = None) -> Order:
    ordinary = family == ORDINARY
    status = _TRIGGER_EVENTS.get(str(event)) or str(row.get("status"))
    state, detail = wire.status(_ORDINARY_STATES if ordinary else _CONDITIONAL_STATES, status)
    fired = state is State.CLOSED
    if state not in LIVE:
        detail = wire.text(row.get("fail_reason") or row.get("canceled_source"))
    market = sys.intern((wire.text(row.get("contract_code")) or "").upper())
    offset = "close" if family == TPSL else str(row.get("offset"))
    return Order(
        # The numeric id may have been rounded through a double.
        id=wire.order_id(row.get("order_id_str") or row.get("order_id")),
        family=family,
        market=market,
        side=wire.side(row.get("direction")),
        kind=_KINDS.get(family) or _TPSL_KINDS.get(str(row.get("tpsl_order_type")), "trigger"),
        price=wire.price(row.get("price" if ordinary else "order_price")),
        trigger_price=None if ordinary else wire.price(row.get("trigger_price") or row.get("active_price")),
        size=wire.amount(row.get("volume")),
        filled=wire.amount(row.get("trade_volume")) or ZERO,
        state=state,
        client_id=wire.text(row.get("client_order_id")),
        offset=sys.intern(offset) if offset in OFFSETS else None,
        created=wire.moment(row.get("created_at")),
        detail=f"triggered: it became order {wire.text(row.get('relation_order_id')) or '?'}" if fired else detail,
        contract_value=contract_values.get(market, ZERO),
        fired=fired,
        unit="contracts",
    )


def fill(row: Json) -> Fill:
    market, size = str(row.get("contract_code")).upper(), wire.amount(row.get("trade_volume"))
    return wire.fill(
        row.get("order_id_str"), ORDINARY, market, size, row.get("create_date"), wire.side(row.get("direction"))
    )


def verdict(code: int | None) -> Verdict:
    return _VERDICTS.get(code, Verdict.REFUSED)


def answers(data: object) -> list[Answer]:
    if not isinstance(data, dict):
        raise VenueError("the reply did not say which cancels were accepted")
    accepted = [
        Answer(found, Verdict.ACCEPTED) for found in (wire.text(data.get("successes")) or "").split(",") if found
    ]
    return accepted + [
        Answer(found, verdict(wire.integer(error.get("err_code"))), f"{error.get('err_msg')} ({error.get('err_code')})")
        for error in wire.rows(data.get("errors") or [], "errors")
        if (found := wire.text(error.get("order_id")))
    ]


def position(row: Json, contract_values: Mapping[str, Decimal]) -> list[Position]:
    market, size = str(row.get("contract_code")).upper(), wire.position_size(row.get("volume"))
    if (side := wire.side(row.get("direction"))) is None:
        raise VenueError("the venue sent a position without a direction")
    return from_signed(
        market,
        size if side == "buy" else -size,
        entry_price=wire.price(row.get("cost_open")),
        mark_price=wire.price(row.get("last_price")),
        liquidation_price=wire.price(row.get("liq_px")),
        notional=size * contract_values.get(market, ZERO),
        unit="contracts",
    )
