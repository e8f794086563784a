"""Carries out one confirmed plan on every account at once, and journals it."""

import asyncio
import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ordertui.core import trace
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.engine.named_ids import NamedIds
from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.remaining_positions import RemainingPositionsReader
from ordertui.core.engine.result import AccountResult, Result, Suspect
from ordertui.core.engine.runner import AccountJob, JobOptions, Observer
from ordertui.core.engine.state import JobState
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import Term
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.plan import AccountPlan, Action, Plan
from ordertui.core.planning.validation import check_scope, read_near_misses, selected_too_late
from ordertui.core.timing import TIMING


@dataclass(frozen=True)
class Progress:
    """How far a job has got."""

    total: int
    finished: int
    seconds: float
    """Since it began, or since a hold let go."""
    seconds_left: float
    """The wait that rate limits still impose."""
    paused: Sequence[str]
    """Accounts whose venue asked for a wait."""
    waiting: Mapping[str, str]
    """What each account that is not clear yet is waiting for."""
    clear: Sequence[str]
    all_clear: bool
    checking_fills: bool
    spared: int = 0
    """How many orders match and stay open on the accounts that are clear, since they have to be spared."""
    is_partial: bool = False
    """Whether orders may be hidden from it, by a mistake in the config or the filter, or on a partly read account."""


class CancelJob(Observer):
    """A cancel, sweep or kill, from its confirmation to its result. It starts as soon as it is made."""

    def __init__(
        self, plan: Plan, journal: Journal, reason: str | None, timeout: float | None, mistakes: Sequence[str] = ()
    ) -> None:
        """`mistakes` are those in the config that may have hidden an account."""
        self.id = os.urandom(6).hex()
        self.plan = plan
        self.progressed = asyncio.Event()
        """Set when an account becomes clear."""
        self._journal = journal
        self._reason = reason
        self._mistakes = mistakes
        self._accounts = [part.account for part in plan.parts]
        self._began = time.monotonic()
        self._deadline = self._began + (timeout or math.inf)
        self._is_stopped = False
        self._positions = RemainingPositionsReader()

        self._journal_error = self._record_intent()
        options = JobOptions(self.id, timeout)
        self._jobs = [AccountJob(part, plan.request, options, self) for part in plan.parts]
        self.finished = asyncio.create_task(self._run())

    def stop(self) -> None:
        """Send nothing more. Replies and look-ups get a moment, then every target is reported."""
        self._is_stopped = True
        for job in self._jobs:
            job.stop()

    @property
    def progress(self) -> Progress:
        jobs = self._jobs
        total = sum(_orders_so_far(job.state) for job in jobs)
        left = sum(_orders_left(job.state) for job in jobs)
        waiting = {job.account.name: str(job.waits[0]) for job in jobs if job.waits and not job.is_clear}
        clear = [job for job in jobs if job.is_clear]
        if self._has_unlisted_ids():
            clear = []
            waiting = waiting or {self.plan.request.action: "word of the ids that are not listed"}
        return Progress(
            total=total,
            finished=total - left,
            seconds=time.monotonic() - max([self._began, *(job.state.hold_ended_at for job in jobs)]),
            seconds_left=max((job.state.status.queue_seconds for job in jobs if job.waits), default=0.0),
            paused=[job.account.name for job in jobs if job.waits and job.state.status.pause_seconds],
            waiting=waiting,
            clear=[job.account.name for job in clear],
            all_clear=len(clear) == len(jobs),
            checking_fills=any(job.waits for job in clear),
            spared=sum(job.spared for job in clear),
            is_partial=self._may_miss_orders(),
        )

    def _may_miss_orders(self) -> bool:
        has_doubtful_filter = self.plan.check is not None and bool(self.plan.check.doubts)
        return has_doubtful_filter or bool(self._mistakes) or any(account.caveats for account in self._accounts)

    def accepted_at(self, order: Order) -> float | None:
        """When the venue last answered a cancel of this order, on the monotonic clock. None if it accepted none."""
        for job in self._jobs:
            tracked = job.state.orders.get((order.family, order.id))
            if job.account.name == order.account and tracked and tracked.was_called_removed and tracked.last_try:
                return tracked.last_try.came
        return None

    def targets_found(self, job: AccountJob, orders: Sequence[Order]) -> None:
        error = self._record_targets(job, orders)
        self._journal_error = self._journal_error or error

    def became_clear(self, job: AccountJob) -> None:
        self.progressed.set()

    # The journal. A hold writes other types of record.

    def _record_intent(self) -> str | None:
        return self._journal.intent(self.id, self.plan, self._reason)

    def _record_targets(self, job: AccountJob, orders: Sequence[Order]) -> str | None:
        return self._journal.targets(self.id, job.account, orders)

    def _record_outcomes(self, result: AccountResult) -> None:
        self._journal.outcomes(self.id, [result], result.outcomes)

    async def _record_end(self, result: Result) -> str | None:
        return await self._journal.end(result)

    # The work.

    async def _run(self) -> Result:
        trace.attribute_to(self.id, None)
        accounts = await asyncio.gather(*map(self._run_account, self._jobs))
        result = await self._gather_result(accounts)

        result.check = await self._check_filter_again([outcome.order for outcome in result.outcomes])
        result.suspect(Suspect.FILTER, result.check.doubts)
        result.suspect(Suspect.CONFIG, self._mistakes)
        result.remaining_positions = self._positions.remaining_positions
        result.warnings += duplicate_account_warnings(self._accounts)
        trace.note("exit %d: %s", result.exit, result.summary)
        end_error = await self._record_end(result)
        if error := self._journal_error or end_error:
            result.warnings.append(error)
        return result

    async def _run_account(self, job: AccountJob) -> AccountResult:
        result = await job.run()
        ended_at = time.monotonic()
        self._record_outcomes(result)
        markets = self._markets_touched(result)
        everywhere = self.plan.request.action is Action.KILL or "" in markets
        await self._positions.add(job.account, None if everywhere else markets, outcomes=result.outcomes)
        was_called_clear = not result.error and not result.still_quoting
        if was_called_clear and self._has_listed_a_new_target(job, since=ended_at):
            result.still_quoting = True
            result.warnings.append(f"{job.account.name}: still quoting: a new order in scope was open at the very end")
        return result

    def _has_listed_a_new_target(self, job: AccountJob, since: float) -> bool:
        """Reading a position's stops can list other orders too, and then it is the latest word on the scope."""
        request = self.plan.request
        if request.is_by_id:
            return False
        just_listed = [row.order for row in request.matching(job.account) if row.listed_at >= since]
        sparing = request.sparing(job.account)
        return any(order.ref not in job.state.orders and sparing.cause(order) is None for order in just_listed)

    def _markets_touched(self, result: AccountResult) -> set[str]:
        return {outcome.order.market for outcome in result.outcomes}

    async def _gather_result(self, accounts: Sequence[AccountResult]) -> Result:
        request = self.plan.request
        if not request.answers_for_ids:
            return Result.of(self.id, request.action.value, accounts)
        outcomes, warnings = await self._account_for_named_ids()
        if outcomes:
            self._journal.outcomes(self.id, [], outcomes)
        result = Result.of(self.id, request.action.value, accounts, outcomes)
        result.warnings += warnings
        await asyncio.gather(*(self._add_positions_of_named_ids(account, result) for account in self._accounts))
        return result

    async def _add_positions_of_named_ids(self, account: Account, result: Result) -> None:
        """A result speaks of the market of each order that it shows, and that may be one which had filled before."""
        outcomes = [outcome for outcome in result.outcomes if outcome.order.account == account.name]
        markets = {outcome.order.market for outcome in outcomes if outcome.order.market}
        await self._positions.add(account, markets, outcomes=outcomes)

    async def _check_filter_again(self, targets: Sequence[Order]) -> FilterCheck:
        """Only now is it known what a filter that was sent unseen has left behind."""
        if self.plan.check is None:
            return FilterCheck()
        found = [order for order in targets if order.account]
        unread = self.plan.unread_nearby
        if any(part.deferred for part in self.plan.parts):
            seconds = 0.0 if self._is_stopped else self._seconds_left()
            unread = await read_near_misses(self.plan.request, self._accounts, found, seconds)
        too_late = selected_too_late(self.plan.request, self._accounts, found)
        return check_scope(self.plan.request, self._accounts, found).doubting([*unread, *too_late])

    def _seconds_left(self) -> float:
        """For the reads after the cancels, which always get a moment."""
        return max(TIMING.last_read_seconds, self._deadline - time.monotonic())

    # Ids that were named and not listed.

    def _targets(self) -> list[Order]:
        return [tracked.first for job in self._jobs for tracked in job.state.orders.values()]

    def _has_unlisted_ids(self) -> bool:
        request = self.plan.request
        return request.answers_for_ids and bool(request.filter.on("id")) and bool(request.named("id", self._targets()))

    async def _account_for_named_ids(self) -> tuple[list[Outcome], list[str]]:
        """An order placed a moment ago may not be listed yet, so a named id is sought for as long as lists lag."""
        named = NamedIds(self.plan.request, self._accounts, self.id)
        await named.look_up(self._targets(), self._look_up_seconds())
        late_results: list[AccountResult] = []
        listed_at, all_listed = self._began, True
        while sought := named.unexplained(self._targets()):
            lists_have_caught_up = listed_at > self._began + TIMING.read_lag_seconds
            has_time = time.monotonic() + TIMING.id_search_pause_seconds <= self._deadline
            if lists_have_caught_up or self._is_stopped or not has_time:
                all_listed = all_listed and (lists_have_caught_up or not self._is_stopped)
                await named.look_up(self._targets(), self._look_up_seconds())
                await named.search_fills(self._targets(), self._look_up_seconds())
                break
            trace.note("waits to list again for %s, which may be too new to be listed", ", ".join(sought))
            await asyncio.sleep(listed_at + TIMING.id_search_pause_seconds - time.monotonic())
            listed_at = time.monotonic()
            results = await self._cancel_if_listed(sought)
            all_listed = not any(result.error for result in results)
            late_results += results

        outcomes = [outcome for result in late_results for outcome in result.outcomes]
        outcomes += named.outcomes(self._targets(), all_listed=all_listed)
        warnings = [warning for result in late_results for warning in result.warnings]
        return outcomes, [*warnings, *named.notes(self._targets())]

    def _look_up_seconds(self) -> float:
        return min(self._seconds_left(), TIMING.id_look_up_seconds)

    async def _cancel_if_listed(self, ids: Sequence[str]) -> list[AccountResult]:
        """After a question, an order that was not shown is reported and not sent."""
        request = self.plan.request
        exact = any(term.exact for term in request.filter.terms)
        narrowed = replace(request, filter=request.filter.plus(Term("id", tuple(ids), exact=exact)))
        reads_only = None
        if self._is_stopped:
            reads_only = StopCause.ASKED
        elif not all(part.deferred for part in self.plan.parts):
            reads_only = StopCause.NOT_CONFIRMED
        options = JobOptions(self.id, self._look_up_seconds(), reads_only)
        plans = [AccountPlan(account, deferred=True) for account in self._accounts if account.adapter]
        jobs = [AccountJob(plan, narrowed, options, self) for plan in plans]
        self._jobs = [*self._jobs, *jobs]
        return await asyncio.gather(*(job.run() for job in jobs))


def _orders_so_far(state: JobState) -> int:
    retired = state.hold.retired_counts.total() if state.hold else 0
    return len(state.orders) + retired


def _orders_left(state: JobState) -> int:
    """Without a stream, orders end only after the last send, so an answer counts as progress."""
    return sum(not tracked.tries or tracked.resists for tracked in state.live_orders())
