"""Polymarket orders, events, trades, markets and cancel replies."""

import sys
from collections.abc import Iterator

from msgspec.structs import replace

from ordertui.core.accounts.contract import Answer, Reply, Verdict
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import ZERO, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

FAMILY = "orders"
_CONDITION_ID_LENGTH = 66

_STATES = {
    **dict.fromkeys(("LIVE", "DELAYED", "UNMATCHED"), State.OPEN),
    "MATCHED": State.FILLED,
    "CANCELED": State.CANCELLED,
    "INVALID": State.REJECTED,
}
_RESTING = ("GTC", "GTD")
_PASSING = ("FOK", "FAK")


def _state(row: Json) -> tuple[State, str | None]:
    status = str(row.get("status") or "LIVE").removeprefix("ORDER_STATUS_")
    word, _, reason = status.partition("_")
    if word.upper() not in _STATES:
        return wire.status(_STATES, status)
    if word.upper() == "CANCELED" and reason:
        readable = reason.replace("_", " ").lower() if reason.isupper() else reason
        return (State.EXPIRED, None) if "expired" in readable else (State.CANCELLED, one_line(readable))
    return _STATES[word.upper()], "in a matching delay" if word.upper() == "DELAYED" else None


def order(row: Json) -> Order:
    (state, detail), kind = _state(row), str(row.get("order_type") or _RESTING[0])
    size, filled = wire.amount(row.get("original_size")), wire.amount(row.get("size_matched")) or ZERO
    if state is State.FILLED and size and 0 < filled < size:
        state, detail = State.CANCELLED, "matched in part, and the rest was not left on the book"
    known = kind in (*_RESTING, *_PASSING)
    return Order(
        id=wire.order_id(row.get("id")),
        family=FAMILY,
        market=sys.intern(wire.text(row.get("market")) or ""),
        side=wire.side(row.get("side")),
        kind="limit" if known else "other",
        price=wire.price(row.get("price")),
        size=size,
        filled=filled,
        state=state,
        created=wire.moment(row.get("created_at")),
        detail=detail or (None if known else f"order type '{kind[:40]}'"),
        reduce_only=False,
        unit="shares",
        outcome_id=sys.intern(wire.text(row.get("asset_id")) or "") or None,
        outcome_label=wire.text(row.get("outcome")),
    )


def as_listed(row: Json) -> Order:
    """An order in the open list may still trade, whatever its status says."""
    found = order(row)
    return (
        replace(found, state=State.OPEN, detail="matched in part") if str(found.detail).startswith("matched") else found
    )


def event(row: Json) -> Order | Update:
    found = as_listed(row)
    if row.get("type") == "CANCELLATION" or found.state not in (State.OPEN, State.FILLED):
        # Its matched size has been seen to be wrong, and a fill can follow it. A look-up gives the size.
        state = State.CANCELLED if found.state in (State.OPEN, State.FILLED) else found.state
        return Update(id=found.id, family=FAMILY, state=state, detail=None if found.live else found.detail)
    whole = found.size and found.filled >= found.size
    if found.market and found.side and found.size:
        return replace(found, state=State.FILLED) if whole else found
    return Update(id=found.id, family=FAMILY, state=found.state, filled=found.filled, market=found.market or None)


def own_fills(trade: Json, key: str, wallet: str | None) -> Iterator[Fill]:
    """The top of a trade is the taker's. The makers are mostly strangers."""
    if str(trade.get("status")).endswith("FAILED"):
        return
    market, when = wire.text(trade.get("market")) or "", trade.get("match_time")
    if trade.get("trader_side") == "TAKER":
        size, side = wire.amount(trade.get("size")), wire.side(trade.get("side"))
        yield wire.fill(trade.get("taker_order_id"), FAMILY, market, size, when, side)
    for part in wire.rows(trade.get("maker_orders") or [], "makers"):
        if part.get("owner") == key or (not part.get("owner") and str(part.get("maker_address")).lower() == wallet):
            size, side = wire.amount(part.get("matched_amount")), wire.side(part.get("side"))
            yield wire.fill(part.get("order_id"), FAMILY, market, size, when, side)


def market(name: str, row: Json) -> Market:
    tokens = wire.rows(row.get("tokens"), "outcomes")
    labels, ids = (tuple(wire.text(token.get(key)) or "" for token in tokens) for key in ("outcome", "token_id"))
    return Market(name, wire.text(row.get("question")) or wire.text(row.get("market_slug")), labels, ids)


def _refusal(order_id: str, reason: str) -> Answer:
    words = reason.lower()
    if "pending" in words or "delayed" in words:
        return Answer(order_id, Verdict.REFUSED, reason)
    # "Already canceled or matched" may be a fill.
    gone = any(word in words for word in ("already", "found", "matched"))
    return Answer(order_id, Verdict.MISSING if gone else Verdict.UNKNOWN, reason)


def reply(payload: object, unlisted: Verdict) -> Reply:
    body = wire.mapping(payload)
    cancelled = body.get("canceled") or []
    if not isinstance(cancelled, list) or not body.keys() & {"canceled", "not_canceled"}:
        raise VenueError("the reply did not say what was cancelled")
    refusals = (_refusal(name, str(reason)) for name, reason in wire.mapping(body.get("not_canceled")).items())
    return Reply([*(Answer(wire.order_id(name), Verdict.CANCELLED) for name in cancelled), *refusals], unlisted)


def position(row: Json) -> list[Position]:
    """One that has resolved is no longer at risk."""
    if row.get("redeemable") or row.get("status") == "REDEEMABLE":
        return []
    return from_signed(
        (wire.text(row.get("condition_id")) or "").ljust(_CONDITION_ID_LENGTH, "0"),
        wire.position_size(row.get("current_size")),
        outcome=wire.integer(row.get("outcome_index")),
        outcome_label=wire.text(row.get("outcome")),
        title=wire.text(row.get("title")),
        entry_price=wire.price(row.get("avg_price")),
        mark_price=wire.price(row.get("current_price")),
        notional=wire.amount(row.get("current_value")),
        unit="shares",
    )
