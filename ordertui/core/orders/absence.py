"""When a read that lacks an order shows that it has gone. The order cache and the outcome function share this rule."""

from ordertui.core.orders.order import Order, State, Update
from ordertui.core.timing import NEVER, TIMING


def is_absence(update: Order | Update, asked: float) -> bool:
    """Whether a read says no more than that the order is not open.

    `asked` is when the read began, or `NEVER` for an event from a stream.
    """
    return update.state is State.CLOSED and not update.fired and asked > NEVER


def absence_counts(asked: float, first_known: float, *, venue_knew_it: bool) -> bool:
    """Whether an order's absence from a read that began at `asked` shows that it has gone.

    A list that lags also lacks an order that is new, so absence counts only once that is ruled out.
    `venue_knew_it` says that a read has shown the order, or that the venue has answered its cancel.
    """
    if venue_knew_it:
        return asked >= first_known
    return asked >= first_known + TIMING.read_lag_seconds
