"""Parses Polymarket's orders, events, trades, markets, positions and cancel replies."""

import sys
from collections.abc import Iterator
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.contract import Answer, Reply, Verdict
from ordertui.core.orders.order import ZERO, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position, from_signed
from ordertui.core.text import one_line
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

FAMILY = "orders"

# Characters, with the 0x. A Protocol V2 condition id is a byte shorter than the others, unless it has been padded.
_SHORT_CONDITION_ID_LENGTH = 64
_PADDING = "00"
# In shares. The venue rounds each match, so an order that has filled can fall this far short of its size.
_ROUNDING_DUST = Decimal("0.01")
# The refusal for an order that has filled. The one for "already canceled or matched" does not say which.
_FILLED_REFUSAL = "matched orders can"
# Characters of an unknown order type to show, so that odd text cannot fill the row.
_LONGEST_TYPE_SHOWN = 40
_STATES = {
    "LIVE": State.OPEN,
    "DELAYED": State.OPEN,
    "UNMATCHED": State.OPEN,
    "MATCHED": State.FILLED,
    "CANCELED": State.CANCELLED,
    "INVALID": State.REJECTED,
}
# They are all limit orders, and differ in how long they last.
_LIMIT_ORDER_TYPES = ("GTC", "GTD", "FOK", "FAK")


def market_name(condition_id: object) -> str:
    """Return the name under which a market is shown, which is its condition id at full length."""
    written = wire.text(condition_id) or ""
    if len(written) == _SHORT_CONDITION_ID_LENGTH and written.startswith("0x"):
        written += _PADDING
    return sys.intern(written)


def short_spelling(market: str) -> str | None:
    """Return a condition id without its padding, or None if it has none."""
    short = market.removesuffix(_PADDING)
    if short != market and len(short) == _SHORT_CONDITION_ID_LENGTH:
        return short
    return None


def is_whole(filled: Decimal, size: Decimal) -> bool:
    """Return whether an order that has left the book filled as far as it could."""
    return size - filled <= _ROUNDING_DUST


def _state(row: Json) -> tuple[State, str | None]:
    """Return the state and its detail. A status is a word, which may be followed by `_` and a reason."""
    status = str(row.get("status") or "LIVE").removeprefix("ORDER_STATUS_")
    word, _, reason = status.partition("_")
    word = word.upper()
    if word not in _STATES:
        return wire.status(_STATES, status)
    if word == "DELAYED":
        return State.OPEN, "in a matching delay"
    if word == "CANCELED" and reason:
        if reason.isupper():
            reason = reason.replace("_", " ").lower()
        if "expired" in reason:
            return State.EXPIRED, None
        return State.CANCELLED, one_line(reason)
    return _STATES[word], None


def order(row: Json) -> Order:
    state, detail = _state(row)
    size = wire.amount(row.get("original_size"))
    filled = wire.amount(row.get("size_matched")) or ZERO
    if state is State.FILLED and size and filled and not is_whole(filled, size):
        state = State.CANCELLED
        detail = "matched in part, and the rest was not left on the book"

    order_type = str(row.get("order_type") or "GTC")
    kind = "limit" if order_type in _LIMIT_ORDER_TYPES else "other"
    if kind == "other" and not detail:
        detail = f"order type '{order_type[:_LONGEST_TYPE_SHOWN]}'"

    token_id = wire.text(row.get("asset_id"))
    return Order(
        id=wire.order_id(row.get("id")),
        family=FAMILY,
        market=market_name(row.get("market")),
        side=wire.side(row.get("side")),
        kind=kind,
        price=wire.price(row.get("price")),
        size=size,
        filled=filled,
        state=state,
        created=wire.moment(row.get("created_at")),
        detail=detail or None,
        reduce_only=False,
        unit="shares",
        outcome_id=sys.intern(token_id) if token_id else None,
        outcome_label=wire.text(row.get("outcome")),
    )


def listed_order(row: Json) -> Order:
    """Parse an order from the open list. One that has matched in part may still trade, whatever its status says."""
    found = order(row)
    if found.detail and found.detail.startswith("matched"):
        return replace(found, state=State.OPEN, detail="matched in part")
    return found


def event(row: Json) -> Order | Update:
    """Parse a message from the stream about an order."""
    found = listed_order(row)
    is_open_or_filled = found.state in (State.OPEN, State.FILLED)
    if row.get("type") == "CANCELLATION" or not is_open_or_filled:
        # Its matched size has been seen to be wrong, and a fill can follow it. A look-up gives the size.
        state = State.CANCELLED if is_open_or_filled else found.state
        detail = None if found.live else found.detail
        return Update(id=found.id, family=FAMILY, state=state, detail=detail)
    if not (found.market and found.side and found.size):
        # It says too little to stand for the whole order.
        return Update(id=found.id, family=FAMILY, state=found.state, filled=found.filled, market=found.market or None)
    if found.filled >= found.size:
        return replace(found, state=State.FILLED)
    return found


def has_failed(trade: Json) -> bool:
    """Return whether a trade failed to settle, which undoes its fills."""
    return str(trade.get("status")).endswith("FAILED")


def own_fills(trade: Json, api_key: str, wallet: str | None) -> Iterator[Fill]:
    """Yield this account's parts of a trade. Its top fields are the taker's, and its makers are mostly strangers."""
    if has_failed(trade):
        return
    market = market_name(trade.get("market"))
    matched_at = trade.get("match_time")
    if trade.get("trader_side") == "TAKER":
        size = wire.amount(trade.get("size"))
        yield wire.fill(trade.get("taker_order_id"), FAMILY, market, size, matched_at, wire.side(trade.get("side")))
    for maker in wire.rows(trade.get("maker_orders") or [], "makers"):
        if _is_own(maker, api_key, wallet):
            size = wire.amount(maker.get("matched_amount"))
            yield wire.fill(maker.get("order_id"), FAMILY, market, size, matched_at, wire.side(maker.get("side")))


def _is_own(maker: Json, api_key: str, wallet: str | None) -> bool:
    owner = maker.get("owner")
    if owner:
        return bool(owner == api_key)
    return str(maker.get("maker_address")).lower() == wallet


def market(name: str, row: Json) -> Market:
    tokens = wire.rows(row.get("tokens"), "outcomes")
    labels = tuple(wire.text(token.get("outcome")) or "" for token in tokens)
    token_ids = tuple(wire.text(token.get("token_id")) or "" for token in tokens)
    slug = wire.text(row.get("market_slug"))
    title = wire.text(row.get("question")) or slug
    aliases = tuple(alias for alias in (slug, *token_ids) if alias)
    return Market(name, title, labels, token_ids, aliases)


def _refusal_verdict(reason: str) -> Verdict:
    """Return what the venue's reason for not cancelling says about the order. It is free text, with no code."""
    reason = reason.lower()
    if "pending" in reason or "delayed" in reason:
        return Verdict.REFUSED
    # "Already canceled or matched" may be a fill.
    if any(word in reason for word in ("already", "found", "matched")):
        return Verdict.MISSING
    return Verdict.UNKNOWN


def reply(payload: object, unlisted: Verdict) -> Reply:
    """Parse the reply to any of the cancels."""
    body = wire.mapping(payload)
    cancelled = body.get("canceled") or []
    names_orders = "canceled" in body or "not_canceled" in body
    if not names_orders or not isinstance(cancelled, list):
        raise wire.not_understood("the reply did not say what was cancelled")
    answers = [Answer(wire.order_id(order_id), Verdict.CANCELLED) for order_id in cancelled]
    for order_id, reason in wire.mapping(body.get("not_canceled")).items():
        words = str(reason)
        has_filled = _FILLED_REFUSAL in words.lower()
        answers.append(Answer(order_id, _refusal_verdict(words), words, has_filled=has_filled))
    return Reply(answers, unlisted)


def position(row: Json) -> list[Position]:
    """Parse a position. The list is empty if it is flat, or if its market has resolved and it is at no risk."""
    if row.get("redeemable") or row.get("status") == "REDEEMABLE":
        return []
    return from_signed(
        market_name(row.get("condition_id")),
        wire.position_size(row.get("current_size")),
        outcome=wire.integer(row.get("outcome_index")),
        outcome_label=wire.text(row.get("outcome")),
        title=wire.text(row.get("title")),
        entry_price=wire.price(row.get("avg_price")),
        mark_price=wire.price(row.get("current_price")),
        notional=wire.amount(row.get("current_value")),
        unit="shares",
    )
