"""Runs one account's job: asks the policy what to do, does it, and applies what comes back."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ordertui.core import trace
from ordertui.core.accounts.contract import Call, Family, Reply
from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine import events, narration, policy, transitions
from ordertui.core.engine.arrivals import Arrivals
from ordertui.core.engine.calls import calls_for
from ordertui.core.engine.conclusion import conclude, outcome_to_report
from ordertui.core.engine.intake import Intake
from ordertui.core.engine.linked_outcomes import took_unlisted_stops
from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.policy.sending import is_wanted
from ordertui.core.engine.reading import Reader
from ordertui.core.engine.reasons import SendReason, StopCause, WaitReason
from ordertui.core.engine.result import AccountResult
from ordertui.core.engine.safeguard import Safeguard
from ordertui.core.engine.scope import ScopeTest
from ordertui.core.engine.state import AccountStatus, HoldState, JobState
from ordertui.core.engine.steps import AbandonListing, Fetch, Finish, Retire, Send, Step, Stop, Wait, Withdraw
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.errors import VenueError, explain, is_final
from ordertui.core.orders.order import STOP_KINDS, Order, Update
from ordertui.core.planning.plan import AccountPlan, Request
from ordertui.core.planning.routes import has_bulk_form, has_bulk_form_in_safe_markets, reaches, would_queue_unseen
from ordertui.core.planning.sparing import Cause
from ordertui.core.tasks import wait_for_event
from ordertui.core.timing import NEVER, TIMING, Timing

# Turns of the event loop. This many let the last call of a kill on six venues leave before any first round.
_TURNS_FOR_PLANNED_CALLS = 4


class Observer:
    """Whoever starts a job hears of its progress through these. This base class ignores it all."""

    def targets_found(self, job: "AccountJob", orders: Sequence[Order]) -> None:
        """Called before any of them is sent by id."""

    def became_clear(self, job: "AccountJob") -> None:
        """The account is verified. Its fills may still be being checked."""

    def orders_retired(self, job: "AccountJob", counted: Sequence[Outcome], kept: Sequence[Outcome]) -> None:
        """A hold has settled these. It forgets those that it has `counted`, and its result will have those `kept`."""


@dataclass(frozen=True)
class JobOptions:
    """How a job is to run, beyond what its plan and request say."""

    journal_id: str | None = None
    timeout: float | None = None
    reads_only: StopCause | None = None
    """Why it may send nothing."""
    began: float | None = None
    """For one that is recovered after a crash."""
    timing: Timing = TIMING


@dataclass(frozen=True)
class Failure:
    """An unexpected error that has ended a job."""

    at: float
    cause: str


class AccountJob:
    """One account's part in a cancel, sweep, kill or hold. Its planned calls are queued as soon as it is made."""

    def __init__(self, plan: AccountPlan, request: Request, options: JobOptions, observer: Observer) -> None:
        self.account = account = plan.account
        self.request = request
        self.timing = options.timing
        self.scope = ScopeTest(request, account)
        self.attribution = trace.Attribution(options.journal_id, account.name)
        self._created_at = time.monotonic()
        self.began = self._created_at if options.began is None else options.began
        self.waits: Sequence[Wait] = [Wait(WaitReason.REPLIES if plan.calls else WaitReason.CONNECTION)]
        """What it is waiting for, the weightiest first. Empty once it has ended."""
        self.is_clear = False
        self.spared = 0
        """How many open orders matched and were spared, when it last became clear."""
        self.failure: Failure | None = None

        self._plan = plan
        self._options = options
        self._observer = observer
        self._stop_cause = options.reads_only or (StopCause.READ_ONLY if account.read_only else None)
        # A job that cannot send leaves the rows on screen alone.
        self._marks_rows = self._stop_cause is None
        self._listed_families = {family.name for family in account.families if account.knows(family)}
        self._safeguard = Safeguard(self, plan)
        self._planned_calls = self._safeguard.calls_that_need_no_check(plan.calls)
        self._intake = Intake(self, self._safeguard)
        self._reader = Reader(self, self._intake, time.time() - (self._created_at - self.began))
        self._arrivals: Arrivals | None = None
        if request.hold and self._marks_rows:
            self._arrivals = Arrivals(self, self._intake, self._safeguard)
        if options.journal_id:
            trace.begin(options.journal_id)
        self._narrator = narration.Narrator(self.attribution)
        self._woken = asyncio.Event()
        self._changed: dict[Key, TrackedOrder] = {}
        self._journalled: set[Key] = set()
        self._has_state = False

        account.order_cache.watchers.append(self)
        account.order_cache.listeners.append(self._intake.follow_new_link)
        self._safeguard.start()
        if account.cancel_queue and not self.is_stopped:
            account.cancel_queue.submit(self, self._planned_calls)
            self._narrator.planned(self._planned_calls)

    @cached_property
    def state(self) -> JobState:
        """Built on first use, so that the planned calls of every account are queued before any state is built."""
        plan = self._plan
        state = JobState(
            self.request.action,
            began=self.began,
            deadline_from=self._created_at,
            timeout=self._options.timeout,
            was_previewed=not plan.deferred,
            spares_stops=not all(self.request.scope.admits("kind", kind) for kind in STOP_KINDS),
            hold=HoldState() if self.request.hold else None,
        )
        opening: list[events.Event] = [self._intake.confirmed_targets(plan, self.began)]
        if self.account.adapter:
            opening.insert(0, self._opened_event())
        if self._stop_cause:
            opening.append(events.Stopped(self._created_at, self._stop_cause))
        else:
            calls = self._planned_calls
            for family in dict.fromkeys(call.family.name for call in calls):
                opening.append(events.CallsQueued(self._created_at, Send(SendReason.PLANNED, family), calls))
        for event in opening:
            self._changed.update((each.key, each) for each in transitions.apply(state, event, self.timing))
        self._journalled.update(state.orders)
        if self._marks_rows:
            for row, order in zip(plan.rows, plan.orders, strict=False):
                row.confirmed = row.confirmed or order
        self._has_state = True
        return state

    @property
    def has_seen_a_kept_stop_fire(self) -> bool:
        placed = (cause is Cause.PLACED_BY_A_STOP for _, cause in self._safeguard.placed_by_stops.values())
        return bool(self._safeguard.fired_stops) or any(placed)

    def apply(self, event: events.Event) -> None:
        self._apply_quietly(event)
        self._woken.set()

    def _apply_quietly(self, event: events.Event) -> None:
        for tracked in transitions.apply(self.state, event, self.timing):
            self._changed[tracked.key] = tracked
        self._narrator.event(event, self.state)

    # What the trader can do.

    def stop(self, cause: StopCause = StopCause.ASKED) -> None:
        """Send nothing more. Replies and one last read get a moment."""
        self.end_hold()
        self.apply(events.Stopped(time.monotonic(), cause))
        self._stop_cause = self._stop_cause or cause
        if self.account.cancel_queue:
            self.account.cancel_queue.withdraw(self)

    def end_hold(self) -> None:
        if self.state.is_holding:
            self.review_scope()
            self.apply(events.HoldEnded(time.monotonic()))

    def review_scope(self) -> None:
        """For a hold, whose scope moves with the clock and the prices."""
        if self._arrivals and self.state.is_holding:
            self._arrivals.review()

    # What the queue of cancels asks of a sender.

    @property
    def is_stopped(self) -> bool:
        return self._stop_cause is not None

    def wants(self, order: Order) -> bool:
        """Asked just before an id leaves. The planned calls leave before there is any state to ask."""
        if self._safeguard.forbids(order):
            return False
        if not self._has_state:
            return True
        tracked = self.state.orders.get((order.family, order.id))
        return tracked is not None and is_wanted(self.state, tracked)

    def hear_reply(self, call: Call, result: Reply | Exception, asked: float) -> None:
        surplus_before = self.state.surplus
        strangers = self._intake.strangers_in(call, result) if isinstance(result, Reply) else {}
        self.apply(events.CancelAnswered(time.monotonic(), call, result, asked, strangers))
        if self.state.surplus > surplus_before:
            self._intake.watch_whole_family(call.family.name, asked if self.state.hold else self.began)
        if isinstance(result, Exception) and not is_final(result) and not self.is_stopped:
            # The socket is a route too.
            self.account.keep_warm()

    # What the order cache asks of a watcher.

    def is_cancelling(self, key: Key) -> bool:
        if not self._marks_rows:
            return False
        if tracked := self.state.orders.get(key):
            return tracked.in_scope and key in self.state.active
        hold = self.state.hold
        # A hold reads for itself about an order that an event has named, and that has no row yet.
        return hold is not None and key in hold.undecided and key not in self.account.order_cache.rows

    def hear_update(self, update: Order | Update, read_at: float | None) -> None:
        key, state = (update.family, update.id), self.state
        if self._arrivals and read_at is None and isinstance(update, Update):
            self._arrivals.hear_thin_event(update)
        if key in state.orders or (state.hold and key in state.hold.undecided):
            asked_at = NEVER if read_at is None else read_at
            self.apply(events.StatusReported(time.monotonic(), update, asked_at))

    # The loop.

    async def run(self) -> AccountResult:
        trace.attribute_to(*self.attribution)
        if self._arrivals:
            self._arrivals.start()
        try:
            if self._planned_calls:
                await _let_planned_calls_leave()
            while True:
                round_began = time.monotonic()
                if not self._do_round():
                    break
                await self._rest(round_began)
        except Exception as error:  # A plug-in's fault ends its own account alone.
            self.failure = Failure(time.monotonic(), explain(error))
            trace.note("fails: %s", self.failure.cause)
        finally:
            self._disconnect()
        return self._conclude()

    def _do_round(self) -> bool:
        """Returns whether the job goes on."""
        self._woken.clear()
        while True:
            self._catch_up()
            steps = policy.next_steps(self.state, time.monotonic(), self.timing)
            if not any(isinstance(step, Send | Withdraw | Stop) for step in steps):
                break
            self._change_the_queue(steps)

        self.waits = [step for step in steps if isinstance(step, Wait)]
        self._note_if_clear()
        self._narrator.steps(steps, time.monotonic())
        for step in steps:
            if isinstance(step, Fetch):
                self._reader.start(step)
            elif isinstance(step, AbandonListing):
                self._reader.abandon_listing()
            elif isinstance(step, Retire):
                self._retire(step.keys)
        self._narrator.health(self.state, time.monotonic())
        # This round has seen all that it caused itself.
        self._woken.clear()
        return not any(isinstance(step, Finish) for step in steps)

    async def _rest(self, round_began: float) -> None:
        overrun = time.monotonic() - round_began - self.timing.long_round_seconds
        if overrun > 0:
            await asyncio.sleep(overrun)
        now = time.monotonic()
        wake_at = min([now + self.timing.idle_round_seconds, *(wait.until for wait in self.waits)])
        await wait_for_event(self._woken, max(0.0, wake_at - now))

    def _catch_up(self) -> None:
        """Tell the state of what has changed around it, and tell the screen and the journal of what has in it."""
        state = self.state
        if self.account.adapter and not state.is_open:
            self._apply_quietly(self._opened_event())
        # That an account can only be watched is known once it is open.
        if self.account.read_only and not self.is_stopped:
            self._stop_cause = StopCause.READ_ONLY
            self._apply_quietly(events.Stopped(self._created_at, StopCause.READ_ONLY))
        if self._arrivals:
            self._arrivals.decide()
        self._publish_changes()
        self._apply_quietly(events.AccountObserved(time.monotonic(), self._account_status()))

    def _opened_event(self) -> events.AccountOpened:
        account, plan, request = self.account, self._plan, self.request
        families = [self._opened_family(family) for family in account.families]
        sweeps_unseen = plan.deferred and not request.is_by_id
        is_short = sweeps_unseen and would_queue_unseen(account, request.families(account), request.scope)
        adapter = account.adapter
        reads_fills = adapter is not None and adapter.reads_fills
        round_trip = (adapter and adapter.round_trip) or 0.0
        return events.AccountOpened(time.monotonic(), families, reads_fills, is_short, round_trip)

    def _opened_family(self, family: Family) -> events.OpenedFamily:
        request = self.request
        plan = self._plan
        is_planned_cancel = request.is_by_id and not plan.deferred
        # A hold runs beside a bot, which may place a stop at any moment.
        is_single_sweep = not request.is_by_id and not request.hold
        can_sweep_safe_markets = is_single_sweep and has_bulk_form_in_safe_markets(request.scope, family, self.account)
        # The preview's listing is too old to show that a market is safe.
        must_list_again = can_sweep_safe_markets and plan.seconds >= self.timing.slow_by_id_seconds
        return events.OpenedFamily(
            family,
            in_scope=is_planned_cancel or reaches(request.scope, family),
            can_be_swept=not request.is_by_id and has_bulk_form(request.scope, family, self.account),
            is_listed=not plan.deferred and family.name in self._listed_families and not must_list_again,
            can_sweep_safe_markets=can_sweep_safe_markets,
        )

    def _account_status(self) -> AccountStatus:
        account = self.account
        adapter, queue = account.adapter, account.cancel_queue
        if adapter is None or queue is None:
            return AccountStatus(cannot_open=is_final(account.open_error))
        return AccountStatus(
            streaming_since=account.streaming_since,
            is_subscribing=account.streaming_since is None and account.stream_error is None,
            names_its_markets=bool(adapter.markets),
            known_markets=len(adapter.markets) + len(account.confirmed_markets),
            queued=tuple(queue.queued_calls(self)),
            in_flight=tuple(queue.calls_in_flight(self)),
            queue_seconds=queue.seconds_left,
            pause_seconds=queue.paused_for(self),
            read_pause_seconds=self._reader.paused_for,
            reads_are_queued=self._reader.is_queued,
            listing_is_queued=self._reader.listing_is_queued,
            unanswered_seconds=self._reader.unanswered_seconds,
            listing_fits=self._reader.listing_fits,
            families_to_read_once=self._safeguard.families_to_read_once(),
            families_to_keep_reading=self._safeguard.families_to_keep_reading(),
        )

    def _publish_changes(self) -> None:
        cache = self.account.order_cache
        new_targets = []
        self._safeguard.review()
        while self._changed:
            changed, self._changed = self._changed, {}
            self._safeguard.review(changed)
            for key, tracked in changed.items():
                if key not in self.state.orders:
                    self._show_as_spared(tracked)
                    continue
                self._intake.follow_change(tracked)
                # An order that may yet be spared is not shown as a target.
                may_be_dropped = bool(tracked.awaited_families) and key not in self._journalled
                if not tracked.in_scope or may_be_dropped:
                    continue
                if key not in self._journalled:
                    self._journalled.add(key)
                    new_targets.append(cache.labelled(tracked.order))
                if self._marks_rows:
                    cache.mark(tracked.first, tracked.as_shown)
        if new_targets:
            self._observer.targets_found(self, new_targets)

    def _show_as_spared(self, dropped: TrackedOrder) -> None:
        """Undo the mark on the row of an order that was a target for a while."""
        if self._marks_rows and dropped.key in self._journalled and dropped.order.live:
            self.account.order_cache.mark(dropped.first, dropped.order, last=True)
        self._journalled.discard(dropped.key)

    def _change_the_queue(self, steps: Sequence[Step]) -> None:
        queue = self.account.cancel_queue
        calls: list[Call] = []
        for step in steps:
            if isinstance(step, Stop):
                self.stop(step.cause)
            elif queue and isinstance(step, Withdraw):
                self._narrator.withdrawn(step, self.state.status.queued)
                queue.withdraw(self, step.family)
            elif queue and isinstance(step, Send):
                chosen = calls_for(self, step, ahead=tuple(calls))
                if step.orders and not chosen:
                    raise VenueError(f"the adapter offers no way to cancel its {step.family} orders")
                crowded_seconds = queue.share_of_budget(chosen) if queue.is_crowded(chosen) else 0.0
                self._apply_quietly(events.CallsQueued(time.monotonic(), step, chosen, crowded_seconds))
                calls += chosen
        if queue and calls:
            queue.submit(self, calls)

    def _retire(self, keys: Sequence[Key]) -> None:
        state = self.state
        retired = [state.active[key] for key in keys]
        self._apply_quietly(events.OrdersRetired(time.monotonic(), keys, took_unlisted_stops(self, retired)))
        counted, kept = [], []
        for tracked in retired:
            outcome = outcome_to_report(self, tracked)
            if tracked.key not in state.orders:
                self._journalled.discard(tracked.key)
            if outcome and tracked.key in state.orders:
                kept.append(outcome)
            elif outcome:
                counted.append(outcome)
        if counted or kept:
            self._observer.orders_retired(self, counted, kept)

    def _note_if_clear(self) -> None:
        was_clear = self.is_clear
        self.is_clear = self.state.is_quiet and self.state.is_verified and not self.state.still_quoting
        if self.is_clear and not was_clear:
            self.spared = len(self._safeguard.spared())
            trace.note("CLEAR: nothing in scope is open")
            self._observer.became_clear(self)

    def _disconnect(self) -> None:
        self.waits = []
        self._stop_cause = self._stop_cause or StopCause.OUT_OF_TIME
        self._reader.stop()
        if self._arrivals:
            self._arrivals.stop()
        self._safeguard.stop()
        self.account.order_cache.listeners.remove(self._intake.follow_new_link)
        self.account.order_cache.watchers.remove(self)
        if queue := self.account.cancel_queue:
            queue.withdraw(self)
            for call, asked_at in queue.forget(self):
                self.apply(events.CancelAnswered(time.monotonic(), call, VenueError("no reply in time"), asked_at))

    def _conclude(self) -> AccountResult:
        self._publish_changes()
        result = conclude(self, self._plan, self._safeguard, self.failure.cause if self.failure else None)
        if self._marks_rows:
            # Orders that are still live keep their last state on screen, unless another job has them in hand.
            for outcome in result.outcomes:
                if outcome.order.live and not outcome.outside:
                    self.account.order_cache.mark(outcome.order, outcome.order, last=True)
        self._narrator.concluded(result, self.state)
        return result


async def _let_planned_calls_leave() -> None:
    """An HTTP call is written over a few turns of the event loop, and the accounts' first rounds would come between."""
    for _ in range(_TURNS_FOR_PLANNED_CALLS):
        await asyncio.sleep(0)
