"""One order that a job answers for, and all that has been reported about it."""

from dataclasses import dataclass, field
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.contract import Call, Verdict
from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.outcome import REMOVED, UNSENT, CancelReport, Outcome, Report, StatusReport, decide_outcome
from ordertui.core.orders.order import ZERO, Order, State, Update
from ordertui.core.planning.sparing import Cause
from ordertui.core.timing import NEVER

# An order that resists a hold for a day would gather reports without end. The first say what it was before any cancel,
# and the latest say where it stands.
_MOST_REPORTS, _FIRST_REPORTS_KEPT, _LATEST_REPORTS_KEPT = 64, 8, 24


@dataclass(eq=False, slots=True)
class TrackedOrder:
    """An order and its reports. Only `first` and `reports` decide its outcome. The other fields pace the work."""

    first: Order
    """How it was first known, which may be by its id alone."""
    tracked_at: float
    reports: list[Report] = field(default_factory=list)
    outcome: Outcome = field(init=False)

    is_target: bool = False
    """It was confirmed, or was seen open and in scope. No other order is ever sent by id."""
    filled_in_scope: bool = False
    """A hold knows it from a fill that matches the filter."""
    bulk_calls: list[Call] = field(default_factory=list)
    """The bulk calls that may have reached it."""
    attached_to: "TrackedOrder | None" = None
    """The target with which the venue may cancel it."""
    left_scope: bool = False
    """It has been amended, and no longer matches."""
    may_be_from_a_stop: bool = False
    """It came after the final check of a job that keeps stops. It may be closing a position, so it is left alone."""
    awaited_families: frozenset[str] = frozenset()
    """The families that have to be listed before its cancel may be sent."""
    was_swept_unchecked: bool = False
    """A bulk call removed it before the job had listed it and its links."""
    spared_for: Cause | None = None
    """Why it is left alone, although the job answers for it."""

    tries: int = 0
    """How many cancels of it were answered or timed out, apart from those that only closed a route."""
    first_try_at: float = NEVER
    last_try: CancelReport | None = None
    was_called_removed: bool = False
    """A reply has said that it is cancelled, or will be."""
    refused_for_good: bool = False
    """Its last cancel was refused for a cause that does not pass, such as a key without rights."""

    changed_at: float = NEVER
    """When its last cancel was answered, or when it went from live to gone or back."""
    unlisted_since: float = NEVER
    """When a read first showed it open, for as long as no listing has. A list can lag behind a look-up."""
    looked_up_at: float = NEVER
    """When the last look-up of it began."""
    looked_up_in_vain_at: float = NEVER
    """The same, for a look-up that settled no order. One that settled some may have had no room for this one."""

    entered_scope_at: float = NEVER
    """When it came onto the book in scope, at the latest. A hold's health is measured from here."""
    last_seen_open_at: float = NEVER
    """When it was last known to be open before it was tracked. Its fills are read back to then."""
    filled_during_hold: Decimal = ZERO
    aged_into_scope: bool = False
    """It rested outside a hold's scope at first, and what it filled then is no concern of the hold's."""

    def __post_init__(self) -> None:
        self.outcome = Outcome(self.first)

    @property
    def key(self) -> Key:
        return self.first.family, self.first.id

    @property
    def order(self) -> Order:
        """How it stands now."""
        return self.outcome.order

    @property
    def in_scope(self) -> bool:
        """Whether the job answers for it. Otherwise it is only watched, in case the venue removes it unasked."""
        if self.is_target or self.filled_in_scope:
            return True
        return any(call.covers(self.order) for call in self.bulk_calls)

    @property
    def gave_up(self) -> bool:
        return self.refused_for_good or self.is_left_alone

    @property
    def is_left_alone(self) -> bool:
        return self.left_scope or self.may_be_from_a_stop or self.spared_for is not None

    @property
    def last_verdict(self) -> Verdict | None:
        return self.last_try.answer.verdict if self.last_try else None

    @property
    def seen_open_since_last_try(self) -> bool:
        return self.last_try is not None and self.outcome.seen_open >= self.last_try.came

    @property
    def awaits_confirmation(self) -> bool:
        """The venue took its last cancel, and nothing has contradicted that."""
        return self.last_verdict in REMOVED and not self.seen_open_since_last_try

    @property
    def resists(self) -> bool:
        """A cancel has been tried, and it is known to be there still."""
        if self.gave_up or not self.tries or not self.order.live:
            return False
        return self.first_try_at < self.outcome.seen_open or self.order.state is State.OPEN

    @property
    def was_answered_for(self) -> bool:
        """Its last cancel reached the venue, as opposed to failing as a whole."""
        if self.last_try is None:
            return False
        answer = self.last_try.answer
        return bool(answer.id) or answer.verdict not in (Verdict.UNKNOWN, Verdict.REFUSED)

    @property
    def as_shown(self) -> Order:
        """Its row while the job runs. A live order shows as `cancelling`, unless a cancel got no answer."""
        order = self.order
        if not order.live:
            return order
        if self.spared_for and not self.tries:
            return replace(order, detail=f"{UNSENT}, {self.spared_for}")
        if order.state is State.UNKNOWN and self._had_an_unanswered_cancel():
            return order
        is_worth_explaining = self.resists and (self.tries > 1 or order.state is State.OPEN)
        return replace(order, state=State.CANCELLING, detail=order.detail if is_worth_explaining else None)

    def _had_an_unanswered_cancel(self) -> bool:
        replies = (report for report in self.reports if isinstance(report, CancelReport))
        return any(reply.answer.verdict is Verdict.UNKNOWN for reply in replies)

    def count_try(self, reply: CancelReport) -> None:
        if not self.tries:
            self.first_try_at = reply.came
        self.tries += 1
        self.last_try = reply
        if reply.answer.verdict in REMOVED:
            self.was_called_removed = True

    def add(self, *reports: Report) -> None:
        """File the reports, and decide the outcome afresh."""
        self.reports += reports
        self.outcome = decide_outcome(self.first, self.reports)
        if self.filled_during_hold > self.outcome.filled_first:
            # To a hold it makes no difference whether a fill came before the order was first seen.
            self.outcome = self.outcome._replace(filled_first=self.filled_during_hold)
        if len(self.reports) > _MOST_REPORTS and self.order.live:
            self._drop_middle_reports()

    def _drop_middle_reports(self) -> None:
        filled_so_far = Update(id=self.first.id, family=self.first.family, filled=self.order.filled)
        self.reports[_FIRST_REPORTS_KEPT:-_LATEST_REPORTS_KEPT] = [StatusReport(filled_so_far, NEVER, self.tracked_at)]
