"""Whether a stop is armed, from what the venue has said of it and what has become of its entry."""

import time
from collections.abc import Sequence

from ordertui.core.accounts.contract import Family
from ordertui.core.orders.order import LIVE, Order, State, Update


class Arming:
    """The evidence on whether the venue is watching one order's trigger."""

    __slots__ = ("_orphaned_at", "stated", "was_in_complete_listing")

    def __init__(self, stated: bool | None) -> None:
        self.stated = stated
        """The venue's own word, for as long as that can be trusted."""
        self.was_in_complete_listing = False
        """Whether a listing has shown it and run to its end, and so has shown its entry if it has one."""
        self._orphaned_at: float | None = None
        """When its entry ended without filling, which may have ended it too. A later read settles that."""

    def hear(self, update: Order | Update, read_at: float | None) -> None:
        """Take in a fresh report on the order. `read_at` is when the read began, or None for an event."""
        if update.armed is not None:
            self.stated = update.armed
        if read_at is None or update.state not in LIVE:
            return
        if isinstance(update, Order) and update.armed is None and self.stated is False:
            self.stated = None  # A stop that is armed stays so, but one that waits does not.
        if self._orphaned_at is not None and read_at > self._orphaned_at:
            self._orphaned_at = None

    def hear_of_entry(self, entry: Order, before: Order) -> None:
        """Take in a change to the order on which this one hangs."""
        if self.stated is False and has_traded_or_ended(entry, before):
            self.stated = None  # That was said of an entry that has since changed.
        if entry.state is State.FILLED:
            self._orphaned_at = None
        elif before.live and not entry.live:
            self._orphaned_at = time.monotonic()

    def is_armed(self, open_entries: Sequence[Order], family: Family | None) -> bool | None:
        """The answer for a stop of this family that hangs on these entries. None if it is not known."""
        if self._orphaned_at is not None:
            return None
        if self.stated is not None:
            return self.stated
        if any(entry.filled for entry in open_entries):
            return None  # Some venues arm a stop at its entry's first fill, and others at the last.
        if open_entries:
            return False
        if family is None:
            return True
        # Only the entry's row may have the link. An event can leave that out, and it can be on a later page.
        may_have_an_unseen_entry = family.name in family.takes_along and not self.was_in_complete_listing
        if family.stops_may_be_dormant or may_have_an_unseen_entry:
            return None
        return True


def has_traded_or_ended(order: Order, before: Order) -> bool:
    """Whether the order has changed in a way that can arm or end its stops."""
    has_just_filled = order.state is State.FILLED and before.state is not State.FILLED
    has_just_ended = before.live and not order.live
    return order.filled > before.filled or has_just_filled or has_just_ended
