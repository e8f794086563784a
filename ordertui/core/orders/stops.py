"""The one rule for how much of a position is protected. It does no I/O and reads no clock."""

from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.orders.exposure import acts_on, size_on
from ordertui.core.orders.order import EXACT, ZERO, Order, OrderRef
from ordertui.core.orders.position import LONG, Position, Protection

STOP_LOSS_KINDS = ("stop", "trailing", "trigger", "other")
"""The kinds of order that are stop-losses, or may be."""


class MarketEvidence(NamedTuple):
    """What is known of one market on one account."""

    held: Sequence[Position]
    """Every position in the market."""
    orders: Sequence[Order]
    """The orders that fresh data shows to be open, and that nobody is cancelling."""
    orders_doubt: str | None = None
    """Why there may be stops that are not among `orders`."""
    positions_doubt: str | None = None
    """Why `held` may be out of date."""
    may_have_fired: Collection[OrderRef] = ()
    """The stops that may have placed one of `orders`, and be listed only because their list lags."""


def protection_of(position: Position, market: MarketEvidence) -> Protection:
    """How much of the position its stop-losses would close. A doubt counts only if it could change the answer."""
    sure_stops: list[Order] = []
    possible_stops: list[Order] = []
    doubts: list[str] = []
    for order in market.orders:
        if not may_be_its_stop(order, position, market.held):
            continue
        possible_stops.append(order)
        if doubt := doubt_about_stop(order, position, market.held):
            doubts.append(doubt)
        elif order.ref in market.may_have_fired:
            doubts.append("a stop that is still listed may be the one that has just fired")
        else:
            sure_stops.append(order)

    at_least = _size_closed_by(sure_stops, position)
    at_most = position.size if market.orders_doubt else _size_closed_by(possible_stops, position)
    closing_orders = [order for order in market.orders if is_closing(order, position, market.held)]
    closing_size = _size_closed_by(closing_orders, position)

    if at_most and market.positions_doubt:
        # The position may have shrunk, or turned round, so not even a part of it is sure to be protected.
        return Protection(ZERO, market.positions_doubt, closing_size)
    if at_least < at_most:
        return Protection(at_least, market.orders_doubt or doubts[0], closing_size)
    return Protection(at_least, None, closing_size)


def may_be_its_stop(order: Order, position: Position, held: Sequence[Position]) -> bool:
    """Whether nothing that is known of the order rules it out as an armed stop-loss of this position."""
    if order.kind not in STOP_LOSS_KINDS or order.placed_by_stop or order.armed is False:
        return False
    if order.kind == "other" and order.is_prediction:
        return False  # A prediction market has no stops.
    if order.side not in (None, position.closing_side):
        return False
    if order.kind == "trigger" and _stops_a_loss(order, position) is False:
        return False
    return acts_on(order, position, held) is not False


def doubt_about_stop(order: Order, position: Position, held: Sequence[Position]) -> str | None:
    """Why an order that `may_be_its_stop` cannot be counted on. None if it can."""
    if order.kind == "other":
        return "an order of unknown kind may be a stop"
    if order.side is None:
        return "a stop's side is not known"
    if order.kind == "trigger" and _stops_a_loss(order, position) is None:
        return "without prices, a trigger order may be a stop or a take-profit"
    if order.armed is None:
        return "the venue does not say whether a stop is armed"
    if _may_have_fired(order, position):
        return "the price has passed a stop's trigger, so it may have fired"
    if acts_on(order, position, held) is None:
        return "the venue does not say which position a stop acts on"
    if size_on(order, position) is None:
        return "a stop's size is not known"
    return None


def is_closing(order: Order, position: Position, held: Sequence[Position]) -> bool:
    """Whether a stop has fired and placed this order to close the position."""
    if not order.placed_by_stop or order.side != position.closing_side:
        return False
    return acts_on(order, position, held) is True


def _may_have_fired(stop: Order, position: Position) -> bool:
    """Some venues go on listing a stop-limit order as before, while the limit order that it has become rests."""
    could_rest_unmarked = stop.kind == "stop" and stop.price is not None and stop.placed_by_stop is None
    return could_rest_unmarked and _stops_a_loss(stop, position) is False


def _stops_a_loss(trigger: Order, position: Position) -> bool | None:
    """Whether its trigger lies on the losing side of the market. A plain trigger that does not takes a profit."""
    if not trigger.trigger_price or not position.mark_price:
        return None
    is_below_market = trigger.trigger_price < position.mark_price
    return is_below_market if position.side == LONG else not is_below_market


def _size_closed_by(orders: Iterable[Order], position: Position) -> Decimal:
    """The most of the position that these orders could close."""
    total = ZERO
    # Only one leg of an OCO group can fill.
    largest_legs: dict[str, Decimal] = {}
    for order in orders:
        size = size_on(order, position)
        if size is None:
            size = position.size
        if order.oco_group:
            largest_legs[order.oco_group] = max(size, largest_legs.get(order.oco_group, ZERO))
        else:
            total = EXACT.add(total, size)
    for size in largest_legs.values():
        total = EXACT.add(total, size)
    return min(total, position.size)
