"""Parses Predictstreet's orders, fills, markets, positions and cancel replies."""

import sys
from decimal import Decimal

from ordertui.core.accounts.contract import Answer, Reply, Verdict
from ordertui.core.orders.order import ZERO, Fill, Market, Order, State
from ordertui.core.orders.position import Position, from_signed
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

FAMILY = "orders"

# Characters of an unknown order type to show, so that odd text cannot fill the row.
_LONGEST_TYPE_SHOWN = 40
# The fields of a market that name it, beside its symbol.
_ALIAS_FIELDS = ("slug", "id", "conditionId", "yesTokenId", "noTokenId")
_LOWEST_PRICE = Decimal("0.01")
_HIGHEST_PRICE = Decimal("0.99")
_STATES = {
    "PENDING": State.OPEN,
    "OPEN": State.OPEN,
    "PARTIAL": State.OPEN,
    "CANCELLED": State.CANCELLED,
    "CANCELLED_BY_RESOLVE": State.CANCELLED,
    "REJECTED": State.REJECTED,
    "SETTLEMENT_FAILED": State.REJECTED,
    "FILLED": State.FILLED,
    "EXPIRED": State.EXPIRED,
}
_STATUS_DETAILS = {"CANCELLED_BY_RESOLVE": "the market resolved", "SETTLEMENT_FAILED": "its fills reverted on chain"}
# The venue's reasons for not cancelling an order, each with its verdict and its meaning.
_NOT_CANCELLED = {
    "not_found": (Verdict.MISSING, "the venue did not find it"),
    "already_terminal": (Verdict.MISSING, "the venue says it had already ended"),
    "lock_invariant": (Verdict.REFUSED, "a balance check failed"),
    "unknown": (Verdict.UNKNOWN, "a passing fault at the venue"),
}


def order(row: Json) -> Order:
    status = str(row.get("status") or "OPEN").upper()
    state, detail = wire.status(_STATES, status)
    if status in _STATUS_DETAILS:
        detail = _STATUS_DETAILS[status]

    order_type = str(row.get("type") or "limit").lower()
    kind = "limit" if order_type == "limit" else "other"
    if kind == "other" and not detail:
        detail = f"order type '{order_type[:_LONGEST_TYPE_SHOWN]}'"

    return Order(
        id=wire.order_id(row.get("id") or row.get("orderId")),
        family=FAMILY,
        market=sys.intern(wire.text(row.get("marketId")) or ""),
        side=wire.side(row.get("side")),
        kind=kind,
        price=wire.price(row.get("price")),
        size=wire.amount(row.get("quantity")),
        filled=wire.amount(row.get("filledQty")) or ZERO,
        state=state,
        client_id=wire.text(row.get("clientOrderId")),
        outcome=wire.integer(row.get("outcome")),
        created=wire.moment(row.get("createdAt")),
        detail=detail,
        reduce_only=False,
        unit="shares",
    )


def fill(row: Json) -> Fill:
    symbol = wire.text(row.get("marketId")) or ""
    size = wire.amount(row.get("quantity"))
    side = wire.side(row.get("side"))
    return wire.fill(row.get("orderId"), FAMILY, symbol, size, row.get("createdAt"), side)


def market(symbol: str, row: Json) -> Market:
    """Parse a market's title, outcomes and other names. A row that is empty, or is another market's, gives none."""
    if row.get("symbol") != symbol:
        return Market(symbol)
    return Market(symbol, _title(row), _outcome_labels(row), aliases=aliases(row))


def aliases(row: Json) -> tuple[str, ...]:
    """Return the names that a market has beside its symbol."""
    names = (wire.text(row.get(field)) for field in _ALIAS_FIELDS)
    return tuple(name for name in names if name)


def _title(row: Json) -> str | None:
    # Sibling markets share a title, and the group item tells them apart.
    title = wire.text(row.get("title"))
    group_item = wire.text(row.get("groupItemTitle"))
    if title and group_item and title != group_item:
        return f"{title}: {group_item}"
    return title or group_item


def _outcome_labels(row: Json) -> tuple[str, ...]:
    """Return no labels unless all can be read. Yes and No would be a guess, since some markets have Up and Down."""
    outcomes = row.get("outcomeLabels") or row.get("outcomes")
    if not isinstance(outcomes, list):
        return ()
    labels = tuple(_label(outcome) for outcome in outcomes)
    if "" in labels:
        return ()
    return labels


def _label(outcome: object) -> str:
    """Return the label of an outcome, which is either the label itself or an object that holds it."""
    if isinstance(outcome, dict):
        outcome = outcome.get("label") or outcome.get("name") or outcome.get("title")
    return wire.text(outcome) or ""


def _not_cancelled(order_id: str, reason: str) -> Answer:
    verdict, meaning = _NOT_CANCELLED.get(reason, (Verdict.UNKNOWN, "not cancelled"))
    return Answer(order_id, verdict, f"{meaning} ({reason})")


def single_reply(order_id: str, reply: Json) -> Reply:
    """Parse the reply to `cancel`."""
    status = str(reply.get("status")).lower()
    if status == "cancelled":
        return Reply([Answer(order_id, Verdict.CANCELLED)])
    return Reply([_not_cancelled(order_id, status)])


def bulk_reply(reply: Json, unlisted: Verdict) -> Reply:
    """Parse the reply to `cancel-batch` or `cancel-all`. Its `cancelled` is a list of ids, or only their number."""
    reasons = wire.mapping(reply.get("notCancelled"))
    failures = [_not_cancelled(order_id, str(reason)) for order_id, reason in reasons.items()]
    cancelled = reply.get("cancelled")
    if isinstance(cancelled, list):
        successes = [Answer(wire.order_id(order_id), Verdict.CANCELLED) for order_id in cancelled]
        return Reply(successes + failures, unlisted)
    if isinstance(cancelled, int):
        return Reply(failures, unlisted, reason="the reply gave only a count", count=cancelled)
    raise wire.not_understood("the reply did not say what was cancelled")


def mid_price(book: Json) -> Decimal | None:
    """Return the middle of an order book, or None unless both sides have a real price."""
    bid = _best_price(book.get("bids"))
    ask = _best_price(book.get("asks"))
    if bid is None or ask is None:
        return None
    # Many books hold only a bid at the lowest price and an ask at the highest, which say nothing.
    if bid <= _LOWEST_PRICE or ask >= _HIGHEST_PRICE:
        return None
    return (bid + ask) / 2


def _best_price(levels: object) -> Decimal | None:
    if not levels:
        return None
    best_level = wire.rows(levels, "levels")[0]
    return wire.price(best_level.get("price"))


def positions(reply: Json) -> list[Position] | None:
    """Parse the positions. The client puts a bare array under `data`. Return None for a reply of any unknown shape."""
    rows = reply.get("positions", reply.get("data"))
    if not isinstance(rows, list) or reply.get("nextCursor"):
        return None
    found: list[Position] = []
    for row in map(wire.mapping, rows):
        symbol = wire.text(row.get("marketId"))
        outcome = wire.integer(row.get("outcome"))
        size = wire.amount(row.get("quantity"))
        if symbol is None or outcome is None or size is None:
            return None
        found += from_signed(symbol, size, outcome=outcome, entry_price=wire.price(row.get("avgCost")), unit="shares")
    return found
