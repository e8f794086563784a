"""One order that an intervention answers for, and what is known of its cancel."""

from dataclasses import dataclass
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.book import Row
from ordertui.core.accounts.contract import Scope, Verdict
from ordertui.core.orders.order import EXACT, ZERO, Order, State


@dataclass(frozen=True, slots=True)
class Outcome:
    order: Order
    filled_first: Decimal = ZERO
    """The size that filled after the trader saw the order in the preview."""
    outside: bool = False
    """The venue removed it although it was not asked to."""

    @property
    def needs_attention(self) -> bool:
        return self.outside or bool(self.filled_first) or self.order.state is not State.CANCELLED


@dataclass(slots=True, eq=False)
class Target:
    row: Row
    confirmed: Order
    queued: bool = False
    sends: int = 0
    verdict: Verdict | None = None
    reason: str | None = None
    worth_resending: bool = False
    in_doubt: bool = False
    """A cancel may have landed, and no read since has said."""
    seen_open: bool = False
    """A read after the latest reply found it still open."""
    checks: int = 0
    settled: bool = False
    swept_by: Scope | None = None
    unasked: bool = False

    @property
    def outside(self) -> bool:
        return self.unasked or (self.swept_by is not None and self.swept_by.excludes(self.row.order))

    def resting_state(self, unsent: str) -> tuple[State, str | None]:
        """What to show for an order that has not ended when the work stops."""
        if self.queued:
            return State.UNKNOWN, "no reply in time"
        if self.verdict is Verdict.CANCELLED and not self.seen_open:
            return State.CANCELLED, "per the venue's reply; its last fills could not be read"
        if self.verdict in (Verdict.CANCELLED, Verdict.ACCEPTED):
            found = "it is still open" if self.seen_open else "its end is not confirmed"
            return State.CANCELLING, f"the cancel was accepted, but {found}"
        if self.in_doubt:
            return State.UNKNOWN, self.reason
        if self.verdict is None:
            return State.OPEN, self.reason or f"not sent: {unsent}"
        return State.OPEN, self.reason if self.verdict is Verdict.REFUSED else f"still open: {self.reason}"

    def outcome(self) -> Outcome:
        order = self.row.order
        if self.confirmed.size is not None:
            filled_first = max(ZERO, EXACT.subtract(order.filled, self.confirmed.filled))
        else:
            # First heard of in a sweep's reply, so a partial fill cannot be dated.
            filled_first = order.filled if order.state is State.FILLED else ZERO
        removed = self.outside and order.state is not State.OPEN
        if removed:
            order = replace(order, detail="OUTSIDE what was confirmed: the venue removed it unasked")
        return Outcome(order, filled_first, removed)
