"""Predictstreet orders, markets and cancel replies."""

import sys
from decimal import Decimal

from ordertui.core.accounts.contract import Answer, Reply, Verdict
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import ZERO, Fill, Market, Order, State
from ordertui.core.orders.position import Position, from_signed
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

FAMILY = "orders"
DEFAULT_OUTCOMES = ("Yes", "No")

_PLACEHOLDERS = (Decimal("0.01"), Decimal("0.99"))
_STATES = {
    **dict.fromkeys(("PENDING", "OPEN", "PARTIAL"), State.OPEN),
    **dict.fromkeys(("CANCELLED", "CANCELLED_BY_RESOLVE"), State.CANCELLED),
    **dict.fromkeys(("REJECTED", "SETTLEMENT_FAILED"), State.REJECTED),
    "FILLED": State.FILLED,
    "EXPIRED": State.EXPIRED,
}
_NOTES = {"CANCELLED_BY_RESOLVE": "the market resolved", "SETTLEMENT_FAILED": "its fills reverted on chain"}
_NOT_CANCELLED = {
    "not_found": (Verdict.MISSING, "the venue did not find it"),
    "already_terminal": (Verdict.MISSING, "the venue says it had already ended"),
    "lock_invariant": (Verdict.REFUSED, "a balance check failed"),
    "unknown": (Verdict.UNKNOWN, "a passing fault at the venue"),
}


def order(row: Json) -> Order:
    status, kind = str(row.get("status") or "OPEN").upper(), str(row.get("type") or "limit").lower()
    state, detail = wire.status(_STATES, status)
    return Order(
        id=wire.order_id(row.get("id") or row.get("orderId")),
        family=FAMILY,
        market=sys.intern(wire.text(row.get("marketId")) or ""),
        side=wire.side(row.get("side")),
        kind="limit" if kind == "limit" else "other",
        price=wire.price(row.get("price")),
        size=wire.amount(row.get("quantity")),
        filled=wire.amount(row.get("filledQty")) or ZERO,
        state=state,
        client_id=wire.text(row.get("clientOrderId")),
        outcome=wire.integer(row.get("outcome")),
        created=wire.moment(row.get("createdAt")),
        detail=detail or _NOTES.get(status) or (None if kind == "limit" else f"order type '{kind[:40]}'"),
        reduce_only=False,
        unit="shares",
    )


def fill(row: Json) -> Fill:
    symbol, size = wire.text(row.get("marketId")) or "", wire.amount(row.get("quantity"))
    return wire.fill(row.get("orderId"), FAMILY, symbol, size, row.get("createdAt"), wire.side(row.get("side")))


def market(symbol: str, row: Json) -> Market:
    if row.get("symbol") != symbol:
        return Market(symbol, None, DEFAULT_OUTCOMES)
    # Sibling markets share a title, and the group item tells them apart.
    names = dict.fromkeys(filter(None, (wire.text(row.get("title")), wire.text(row.get("groupItemTitle")))))
    outcomes = row.get("outcomeLabels") or row.get("outcomes")
    labels = [_label(outcome) for outcome in outcomes] if isinstance(outcomes, list) else []
    return Market(symbol, ": ".join(names) or None, tuple(labels) if labels and all(labels) else DEFAULT_OUTCOMES)


def _label(outcome: object) -> str:
    fields = wire.mapping(outcome)
    return wire.text(fields.get("label") or fields.get("name") or fields.get("title") or outcome) or ""


def _failure(order_id: str, reason: str) -> Answer:
    verdict, meaning = _NOT_CANCELLED.get(reason, (Verdict.UNKNOWN, "not cancelled"))
    return Answer(order_id, verdict, f"{meaning} ({reason})")


def single_reply(order_id: str, reply: Json) -> Reply:
    status = str(reply.get("status")).lower()
    return Reply([Answer(order_id, Verdict.CANCELLED) if status == "cancelled" else _failure(order_id, status)])


def bulk_reply(reply: Json, unlisted: Verdict) -> Reply:
    cancelled = reply.get("cancelled")
    failures = [_failure(order_id, str(reason)) for order_id, reason in wire.mapping(reply.get("notCancelled")).items()]
    if isinstance(cancelled, list):
        return Reply([*(Answer(wire.order_id(each), Verdict.CANCELLED) for each in cancelled), *failures], unlisted)
    if isinstance(cancelled, int):
        return Reply(failures, unlisted, reason="the reply gave only a count", count=cancelled)
    raise VenueError("the reply did not say what was cancelled")


def mid_price(book: Json) -> Decimal | None:
    """Many books hold only a bid at the lowest price and an ask at the highest, which say nothing."""
    sides = (wire.rows(book.get(side) or [{}], "levels") for side in ("bids", "asks"))
    bid, ask = (wire.price(levels[0].get("price")) for levels in sides)
    return (bid + ask) / 2 if bid and ask and bid > _PLACEHOLDERS[0] and ask < _PLACEHOLDERS[1] else None


def positions(reply: Json) -> list[Position] | None:
    """The reply's shape is not documented. None for any but the one that orders would suggest."""
    rows = reply.get("positions", reply.get("data"))
    if not isinstance(rows, list) or reply.get("nextCursor"):
        return None
    found: list[Position] = []
    for row in map(wire.mapping, rows):
        symbol, outcome = wire.text(row.get("marketId")), wire.integer(row.get("outcome"))
        if symbol is None or outcome is None or (size := wire.amount(row.get("quantity"))) is None:
            return None
        found += from_signed(symbol, size, outcome=outcome, entry_price=wire.price(row.get("avgCost")), unit="shares")
    return found
