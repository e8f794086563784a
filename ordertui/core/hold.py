"""A hold: the same job as a sweep, with a later end."""

import asyncio
import dataclasses
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

from ordertui.core import trace
from ordertui.core.cancel_job import CancelJob
from ordertui.core.engine import health
from ordertui.core.engine.outcome import Outcome, was_beaten
from ordertui.core.engine.reasons import NotHeldCause
from ordertui.core.engine.result import AccountResult, Result
from ordertui.core.engine.runner import AccountJob
from ordertui.core.engine.state import Exposure, JobState
from ordertui.core.errors import explain
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order, State
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.plan import Plan, journalled
from ordertui.core.planning.validation import check_scope, read_near_misses, selected_too_late
from ordertui.core.spool import Spool, name_of
from ordertui.core.tasks import wait_for_event
from ordertui.core.timing import NEVER, TIMING
from ordertui.core.typo_watch import TypoWatch

# In orders. The latest targets show the check for typos that the filter's values do name something.
_TARGETS_REMEMBERED = 200
# In seconds. Under a flood, counting the orders for each frame would take time from cancelling them.
_COUNT_AT_MOST_EVERY = 0.2


@dataclass(frozen=True)
class HoldStatus:
    """How a hold is going."""

    seconds_left: float
    """Zero once it has let go."""
    removed: int
    filled_first: Sequence[Outcome]
    not_held: Sequence[tuple[str, Exposure]]
    """The accounts on which an order has stayed too long, now or a moment ago."""
    was_not_held: Sequence[tuple[str, Exposure]]
    """The others on which that has happened, each with its worst case."""
    outrun: Sequence[tuple[str, int]]
    """Accounts whose rate limit is too low for their bot, and the orders that wait on each."""
    polled: Sequence[str]
    slowly_polled: Sequence[tuple[str, float]]
    """Accounts on which a new order can go unseen for longer than NOT HELD allows, each with the seconds."""
    read_only: Sequence[str]
    typos: Sequence[str]
    stops_fired: Sequence[str] = ()
    """The accounts on which a kept stop has fired."""


class Hold(CancelJob):
    """Clears a scope, and keeps it clear until the time is up or the trader lets go."""

    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        reason: str | None,
        timeout: float | None,
        mistakes: Sequence[str] = (),
        *,
        keeps_rows: bool = False,
    ) -> None:
        """With `keeps_rows`, the orders that the result only counts can be read back from `settled`."""
        seconds = plan.request.hold or 0.0
        self.settled = Spool(wanted=keeps_rows)
        self._ends_at = time.monotonic() + seconds
        self._ends_on_wall_clock = time.time() + seconds
        self._released = asyncio.Event()
        self._markets: defaultdict[str, set[str]] = defaultdict(set)
        self._latest_targets: deque[Order] = deque(plan.orders, maxlen=_TARGETS_REMEMBERED)
        self._typo_watch = TypoWatch(plan.request, [part.account for part in plan.parts])
        self._status: HoldStatus | None = None
        self._counted_at = NEVER
        self._recorded_at = self._typos_checked_at = time.monotonic()
        self._recorded_figures: tuple[int, int, list[str]] = (0, 0, [])
        self._review_errors: set[str] = set()
        super().__init__(plan, journal, reason, timeout, mistakes)

    @property
    def is_holding(self) -> bool:
        return not self._released.is_set()

    @property
    def is_abandoned(self) -> bool:
        return self._is_stopped

    def stop(self) -> None:
        """Let go. Done again, or while the first cancels are still leaving, it also stops all sending."""
        if self._is_just_starting or not self.is_holding:
            self.abandon()
        else:
            self._let_go()

    @property
    def _is_just_starting(self) -> bool:
        """A trader who stops it now has seen a mistake, and wants no more orders taken."""
        states = [job.state for job in self._jobs]
        has_swept = any(state.hold and state.hold.first_sweep_done for state in states)
        if not has_swept and time.monotonic() < self._began + TIMING.second_thoughts_seconds:
            return True
        return any(map(_has_first_cancels_queued, states))

    def abandon(self) -> None:
        """Send nothing more."""
        self._let_go()
        super().stop()

    def _let_go(self) -> None:
        if self.is_holding:
            self._released.set()
            for job in self._jobs:
                job.end_hold()

    @property
    def _seconds_to_hold(self) -> float:
        if not self.is_holding:
            return 0.0
        # One clock stands still while the host sleeps, and the other can be set back.
        return max(0.0, min(self._ends_at - time.monotonic(), self._ends_on_wall_clock - time.time()))

    # How it is going.

    @property
    def status(self) -> HoldStatus:
        if self._status is None or time.monotonic() >= self._counted_at + _COUNT_AT_MOST_EVERY:
            self._status = self._count()
            self._counted_at = time.monotonic()
        return dataclasses.replace(self._status, seconds_left=self._seconds_to_hold)

    def _count(self) -> HoldStatus:
        now = time.monotonic()
        removed = 0
        filled_first, not_held, was_not_held, outrun, slowly_polled = [], [], [], [], []
        for job in self._jobs:
            state, name = job.state, job.account.name
            if state.hold is None:
                continue
            outcomes = [tracked.outcome for tracked in state.orders.values() if tracked.in_scope]
            removed += state.hold.retired_counts[State.CANCELLED]
            removed += sum(outcome.order.state is State.CANCELLED for outcome in outcomes)
            # The fill of an order that is still unchecked may be a kept stop's.
            checked = [outcome for outcome in outcomes if outcome.order.ref not in state.unchecked]
            filled_first += [_labelled(job, outcome) for outcome in checked if was_beaten(outcome)]
            if lapse := _present_lapse(job, now):
                not_held.append((name, lapse))
            elif state.hold.latest_lapse and state.hold.worst_exposure:
                was_not_held.append((name, state.hold.worst_exposure))
            if waiting := _orders_behind_the_rate_limit(state):
                outrun.append((name, waiting))
            if (seconds := health.seconds_between_polls(state)) > TIMING.not_held_seconds:
                slowly_polled.append((name, seconds))
        return HoldStatus(
            seconds_left=0.0,
            removed=removed,
            filled_first=filled_first,
            not_held=not_held,
            was_not_held=was_not_held,
            outrun=outrun,
            polled=[job.account.name for job in self._jobs if _is_polled(job)],
            slowly_polled=slowly_polled,
            read_only=[account.name for account in self._accounts if account.read_only],
            typos=self._typo_watch.typos,
            stops_fired=[job.account.name for job in self._jobs if job.has_seen_a_kept_stop_fire],
        )

    def so_far(self) -> Result:
        """The orders that need attention, and a count of the rest."""
        status = self.status
        resisting = [
            _labelled(job, tracked.outcome)
            for job in self._jobs
            for tracked in job.state.live_orders()
            if (tracked.resists or tracked.gave_up) and not was_beaten(tracked.outcome)
        ]
        cancelled = status.removed - sum(each.order.state is State.CANCELLED for each in status.filled_first)
        counted = Counter({State.CANCELLED: cancelled})
        return Result(self.id, "hold, so far", [], [*status.filled_first, *resisting], [], counted=counted)

    # The journal.

    def _record_intent(self) -> str | None:
        error = self._journal.hold_start(self.id, self.plan, self._reason, until=self._ends_on_wall_clock)
        if self.plan.orders:
            error = self._journal.hold_targets(self.id, self.plan.journalled) or error
        return error

    def _record_targets(self, job: AccountJob, orders: Sequence[Order]) -> str | None:
        self._latest_targets += orders
        return self._journal.hold_targets(self.id, journalled(orders))

    def orders_retired(self, job: AccountJob, counted: Sequence[Outcome], kept: Sequence[Outcome]) -> None:
        self._markets[job.account.name].update(outcome.order.market for outcome in counted)
        self._journal.hold_outcomes(self.id, [*counted, *kept])
        self.settled.add(counted)

    def _record_outcomes(self, result: AccountResult) -> None:
        """These include the orders that need attention, however old, in case the journal has been rotated since."""
        self._journal.hold_outcomes(self.id, result.outcomes)

    def _record_status(self, status: HoldStatus) -> None:
        self._journal.holding(
            self.id,
            self.plan,
            self._reason,
            until=self._ends_on_wall_clock,
            removed=status.removed,
            filled_first=len(status.filled_first),
            not_held=[name for name, _ in status.not_held],
        )

    async def _record_end(self, result: Result) -> str | None:
        return await self._journal.end(result, kind="hold_end")

    # The work.

    async def _run(self) -> Result:
        self._typo_watch.start()
        timekeeper = asyncio.create_task(self._keep_time())
        try:
            return await super()._run()
        finally:
            timekeeper.cancel()
            self._typo_watch.stop()
            self._let_go()

    async def _keep_time(self) -> None:
        trace.attribute_to(self.id, None)
        while self._seconds_to_hold:
            await wait_for_event(self._released, min(TIMING.hold_review_seconds, self._seconds_to_hold))
            try:
                self._review(time.monotonic())
            except Exception as error:  # Whatever goes wrong here, the hold has to end on time.
                self._review_errors.add(explain(error))
        self._let_go()

    def _review(self, now: float) -> None:
        for job in self._jobs:
            job.review_scope()
        if now >= self._typos_checked_at + TIMING.typo_check_seconds:
            self._typos_checked_at = now
            self._typo_watch.check(self._latest_targets)
        status = self.status
        has_changed = _figures(status) != self._recorded_figures
        pause = TIMING.hold_record_seconds if has_changed else TIMING.hold_heartbeat_seconds
        if now >= self._recorded_at + pause:
            self._recorded_at = now
            self._recorded_figures = _figures(status)
            self._record_status(status)

    def _markets_touched(self, result: AccountResult) -> set[str]:
        return super()._markets_touched(result) | self._markets[result.name]

    async def _gather_result(self, accounts: Sequence[AccountResult]) -> Result:
        result = Result.of(self.id, f"{self.plan.request.action} and hold", accounts)
        self.settled.superseded = set(map(name_of, result.outcomes))
        result.warnings += [f"the hold could not always review its scope: {error}" for error in self._review_errors]
        if self.settled.warning:
            result.warnings.append(self.settled.warning)
        return result

    async def _check_filter_again(self, targets: Sequence[Order]) -> FilterCheck:
        """What was found earlier can only make the result graver."""
        request, found = self.plan.request, [*targets, *self._latest_targets]
        seconds = 0.0 if self._is_stopped else TIMING.slow_read_seconds
        unread = await read_near_misses(request, self._accounts, found, seconds)
        unread += selected_too_late(request, self._accounts, found)
        check = check_scope(request, self._accounts, [*found, *self._typo_watch.samples]).doubting(unread)
        if check.doubts:
            return check
        self._typo_watch.check(found)
        return check.doubting(self._typo_watch.typos)


def _labelled(job: AccountJob, outcome: Outcome) -> Outcome:
    return outcome._replace(order=job.account.order_cache.labelled(outcome.order))


def _present_lapse(job: AccountJob, now: float) -> Exposure | None:
    if job.failure:
        return Exposure(now - job.failure.at, NotHeldCause.JOB_FAILED, job.failure.cause)
    hold = job.state.hold
    if hold and now < hold.latest_lapse_at + TIMING.not_held_shown_seconds:
        return hold.latest_lapse
    return None


def _orders_behind_the_rate_limit(state: JobState) -> int:
    if state.status.pause_seconds or state.status.queue_seconds <= TIMING.longest_batch_seconds:
        return 0
    return len(state.live_orders())


def _has_first_cancels_queued(state: JobState) -> bool:
    """Whether orders from before the hold are still waiting for their turn."""
    if not state.status.queued:
        return False
    if not all(family.was_ever_listed for family in state.families_in_scope()):
        return True
    listed_at = max((family.first_listed_at or math.inf for family in state.families_in_scope()), default=math.inf)
    return any(not tracked.tries and tracked.tracked_at <= listed_at for tracked in state.live_orders())


def _is_polled(job: AccountJob) -> bool:
    """Whether it has no stream, or one that has missed an order."""
    state = job.state
    if not state.is_open or state.is_stopped or state.status.is_subscribing:
        return False
    streamed = [family for family in state.families_in_scope() if family.family.streamed]
    return state.status.streaming_since is None or not all(map(state.trusts_stream, streamed))


def _figures(status: HoldStatus) -> tuple[int, int, list[str]]:
    """What a supervisor is shown."""
    return status.removed, len(status.filled_first), [name for name, _ in status.not_held]
