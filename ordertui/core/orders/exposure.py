"""Which position an order acts on, and what a position would become if its resting orders filled."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from ordertui.core.orders.order import EXACT, ZERO, Order
from ordertui.core.orders.position import LONG, SHORT, Position

_RESTING_KINDS = ("limit", "twap")


def acts_on(order: Order, position: Position, held: Sequence[Position]) -> bool | None:
    """Whether a fill of the order would change this position. None if it might change another one instead.

    `held` are all of the account's positions in that market.
    """
    if not _may_act_on(order, position):
        return False
    if sum(_may_act_on(order, candidate) for candidate in held) > 1:
        return None
    if position.hedge_side and _hedge_side_of(order) is None:
        # It may open a position on the other side.
        return None
    return True


def _may_act_on(order: Order, position: Position) -> bool:
    if order.market != position.market or order.outcome != position.outcome:
        return False
    if order.margin_mode and position.margin_mode and order.margin_mode != position.margin_mode:
        return False
    return _hedge_side_of(order) in (None, position.side)


def _hedge_side_of(order: Order) -> str | None:
    """The side of the only position that the order can change, if anything about the order says so."""
    if order.hedge_side:
        return order.hedge_side
    if order.side is None:
        return None
    if order.offset == "open":
        return LONG if order.side == "buy" else SHORT
    if _only_reduces(order):
        return LONG if order.side == "sell" else SHORT
    return None


def _only_reduces(order: Order) -> bool:
    return bool(order.reduce_only or order.closes_position or order.offset == "close")


def size_on(order: Order, position: Position) -> Decimal | None:
    """How much of this position the order would trade, or None if that is not known."""
    if order.closes_position:
        return position.size
    return order.remaining


def size_if_filled(position: Position, held: Sequence[Position], orders: Iterable[Order], side: str) -> Decimal | None:
    """The position's signed size if all of its resting orders on one side filled, or None if that is not known."""
    traded = ZERO
    reduced = ZERO
    for order in orders:
        if order.kind not in _RESTING_KINDS or order.side != side:
            continue
        is_its_order = acts_on(order, position, held)
        if is_its_order is False:
            continue
        size = size_on(order, position)
        if is_its_order is None or size is None:
            return None
        if side == position.closing_side and _cannot_reverse(order, position):
            reduced = EXACT.add(reduced, size)
        else:
            traded = EXACT.add(traded, size)

    traded += min(reduced, position.size)
    if side == "buy":
        return position.signed_size + traded
    return position.signed_size - traded


def _cannot_reverse(order: Order, position: Position) -> bool:
    """Whether the order stops at flat. An outcome's shares cannot be sold short, and a hedge side stays on its side."""
    return _only_reduces(order) or order.hedge_side is not None or position.outcome is not None
