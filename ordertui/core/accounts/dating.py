"""Turns the date that a venue gives an order into a time on the monotonic clock."""

import time

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import Order

# In seconds. Some venues date an order to the second, so it may be this much younger than it says.
DATE_SLACK = 1.0


def dated_at(account: Account, order: Order) -> float | None:
    """When the venue says that the order was placed. None if it gives no date."""
    if order.created is None:
        return None
    age = time.time() + account.clock_skew(order) - order.created
    return time.monotonic() - age


def placed_no_later_than(account: Account, order: Order) -> float | None:
    """The latest time at which the order's date allows it to have been placed. None if it has no date."""
    earliest = dated_at(account, order)
    if earliest is None:
        return None
    return earliest + dating_doubt(order)


def dating_doubt(order: Order) -> float:
    """How many seconds later than its date the order may have been placed."""
    is_whole_second = order.created is not None and order.created % 1 == 0
    return DATE_SLACK if is_whole_second else 0.0
