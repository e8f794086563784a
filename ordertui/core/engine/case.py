"""One order that a clearing answers for: its evidence, and when it is next worth a cancel."""

import math
import time

from msgspec.structs import replace

from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine.outcome import NEVER, REMOVED, CancelReport, Evidence, Outcome
from ordertui.core.orders.order import Order, State

RETRY_PAUSES = (0.05, 0.25, 0.5, 1.0, 2.0)
# How long a cancel that may have worked is given to show it.
_EFFECT_SECONDS = 1.0


class Case:
    """Only `first` and `evidence` decide the outcome. The other fields pace the work."""

    __slots__ = (
        *("asked_about", "changed", "chosen", "evidence", "first"),
        *("hopeless", "inside", "left_the_scope", "outcome", "tries"),
    )

    def __init__(self, order: Order) -> None:
        self.first = order
        self.evidence: list[Evidence] = []
        self.outcome = Outcome(order)
        self.chosen = False
        """It was confirmed, or a listing showed it in scope. No other order is ever sent by id."""
        self.inside = False
        """It is chosen, or for all that is known a bulk call reached it."""
        self.hopeless = False
        """Its cancel was refused for good, or an amendment took it out of the scope."""
        self.left_the_scope = False
        self.tries: list[CancelReport] = []
        """Its replies, except those that only closed a route."""
        self.changed = self.asked_about = NEVER

    @property
    def order(self) -> Order:
        return self.outcome.order

    @property
    def resists(self) -> bool:
        """It has been tried, and is known to be there still."""
        if self.hopeless or not (self.tries and self.order.live):
            return False
        return self.tries[0].came < self.outcome.seen_open or self.order.state is State.OPEN

    @property
    def was_answered_for(self) -> bool:
        """The last cancel reached the venue, as opposed to failing as a whole."""
        last = self.tries[-1].answer if self.tries else None
        return last is not None and bool(last.id or last.verdict not in (Verdict.UNKNOWN, Verdict.REFUSED))

    @property
    def is_due(self) -> bool:
        if self.hopeless or not self.chosen or not self.tries:
            return self.chosen and not self.hopeless
        last, pause = self.tries[-1], RETRY_PAUSES[min(len(self.tries), len(RETRY_PAUSES)) - 1]
        seen_since = self.outcome.seen_open >= last.came
        if last.answer.verdict in REMOVED:
            pause = max(pause, _EFFECT_SECONDS) if seen_since else math.inf
        elif last.answer.verdict is not Verdict.REFUSED and not seen_since:
            pause = max(pause, _EFFECT_SECONDS)
        return time.monotonic() >= last.came + pause

    @property
    def in_progress(self) -> Order:
        """While the work goes on, a live order shows as `cancelling` unless a cancel got no answer."""
        order = self.order
        verdicts = (each.answer.verdict for each in self.evidence if isinstance(each, CancelReport))
        if not order.live or (order.state is State.UNKNOWN and Verdict.UNKNOWN in verdicts):
            return order
        noteworthy = self.resists and (len(self.tries) > 1 or order.state is State.OPEN)
        return replace(order, state=State.CANCELLING, detail=order.detail if noteworthy else None)
