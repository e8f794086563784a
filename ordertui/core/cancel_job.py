"""Carries out one confirmed plan on every account at once, and journals it."""

import asyncio
import functools
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.cancel_queue import MOST_IN_FLIGHT
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.engine.loop import Clearing
from ordertui.core.engine.named import trace
from ordertui.core.engine.outcome import LAG
from ordertui.core.engine.remaining_positions import RemainingPositionsReader
from ordertui.core.engine.result import AccountResult, Result, was_beaten
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import Term, canonical_id
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.plan import AccountPlan, Action, Plan, Request
from ordertui.core.planning.validation import check_scope, read_near_misses
from ordertui.core.trace import attribute_to

_TRACE_SECONDS, _SEEK_EVERY = 10.0, 1.0
# The planned calls get this long to leave before the books are marked, which takes time of its own.
_HEAD_START_PER_CALL = 0.0015


@dataclass(frozen=True)
class Progress:
    total: int
    finished: int
    seconds: float
    """Since it began."""
    seconds_left: float
    """The wait that rate limits still impose."""
    paused: Sequence[str]
    """Accounts whose venue asked for a wait."""
    waiting: Mapping[str, str]
    """What each account that is not clear yet is waiting for."""
    clear: Sequence[str]
    all_clear: bool
    checking_fills: bool


@dataclass(frozen=True)
class Stage:
    """Its part in a hold: the first clearing, which has a `successor`, or the last."""

    successor: Callable[[Account], None] | None = None


class CancelJob:
    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        reason: str | None,
        timeout: float | None,
        mistakes: Sequence[str] = (),
        stage: Stage | None = None,
    ) -> None:
        """`mistakes` are those in the config that may have hidden an account."""
        self.stage = stage
        self._aftermath = RemainingPositionsReader()
        self.id = os.urandom(6).hex()
        self.plan = plan
        self.news = asyncio.Event()
        """Set when an account becomes clear."""
        self._journal = journal
        self._began = time.monotonic()
        self._deadline = self._began + (timeout or math.inf)
        self._stopped = False
        self._mistakes = mistakes
        self._journal_error = journal.intent(self.id, plan, reason)
        self._clearings = [self._clearing(part, plan.request, timeout) for part in plan.parts]
        self.finished = asyncio.create_task(self._run())

    def stop(self) -> None:
        """Send nothing more. Replies and look-ups get a moment, then every target is reported."""
        self._stopped = True
        for clearing in self._clearings:
            clearing.stop()

    @property
    def progress(self) -> Progress:
        clearings = self._clearings
        total = sum(len(each.ledger.cases) for each in clearings)
        # Without a stream, orders end only after the last send, so an answer counts as progress.
        left = sum(not case.tries or case.resists for each in clearings for case in each.ledger.live())
        unlisted = self._unlisted_ids()
        clear = [each for each in clearings if each.clear and not unlisted]
        waiting = {each.account.name: each.waiting_for for each in clearings if each.waiting_for and not each.clear}
        return Progress(
            total,
            total - left,
            time.monotonic() - self._began,
            max((queue.seconds_left for each in clearings if (queue := each.account.cancel_queue)), default=0.0),
            [each.account.name for each in clearings if each.paused_for],
            waiting or ({self.plan.request.action: "word of the ids that are not listed"} if unlisted else {}),
            [each.account.name for each in clear],
            len(clear) == len(clearings),
            any(each.waiting_for for each in clear),
        )

    def _clearing(
        self, part: AccountPlan, request: Request, timeout: float | None, halted: str | None = None
    ) -> Clearing:
        def record(orders: Sequence[Order]) -> None:
            error = self._journal.targets(self.id, part.account, orders)
            self._journal_error = self._journal_error or error

        def on_clear() -> None:
            self.news.set()
            if not self.stage and (clearing.ledger.cases or request.action is Action.KILL):
                self._aftermath.look_ahead(part.account)

        successor = self.stage and self.stage.successor and functools.partial(self.stage.successor, part.account)
        options: dict[str, Any] = {"halted": halted, "successor": successor, "chases": self.stage is None}
        clearing = Clearing(part, request, timeout, journal=record, on_clear=on_clear, **options)
        return clearing

    def _targets(self) -> Iterator[Order]:
        return (case.first for each in self._clearings for case in each.ledger.cases.values())

    def _unlisted_ids(self) -> list[str]:
        request = self.plan.request
        return request.named("id", self._targets()) if request.answers_for_ids and request.filter.on("id") else []

    async def _run(self) -> Result:
        calls = sum(len(part.calls) for part in self.plan.parts)
        await asyncio.sleep(min(calls, MOST_IN_FLIGHT) * _HEAD_START_PER_CALL)
        reports = await asyncio.gather(*map(self._clear, self._clearings))
        if self.plan.request.answers_for_ids:
            reports += await self._account_for_ids()
        check = await self._check_again([outcome.order for report in reports for outcome in report.outcomes])
        result = Result.of(self.id, self.plan.request.action.value, reports, filter=check.doubts, config=self._mistakes)
        result.check, result.remaining_positions = check, self._aftermath.remaining_positions
        result.warnings += duplicate_account_warnings(part.account for part in self.plan.parts)
        error = await self._journal.end(result)
        result.warnings += filter(None, [self._journal_error or error])
        return result

    async def _check_again(self, targets: Sequence[Order]) -> FilterCheck:
        """Only now is it known what a filter that was sent unseen has left behind."""
        request, accounts = self.plan.request, [part.account for part in self.plan.parts]
        if self.plan.check is None:
            return FilterCheck()
        found = [order for order in targets if order.account]
        unread = self.plan.unread_nearby
        if any(part.deferred for part in self.plan.parts):
            seconds = 0.0 if self._stopped else max(1.0, self._deadline - time.monotonic())
            unread = await read_near_misses(request, accounts, found, seconds)
        return check_scope(request, accounts, found).doubting(unread)

    async def _clear(self, clearing: Clearing) -> AccountResult:
        attribute_to(self.id, clearing.account.name)
        report = await clearing.run()
        self._journal.outcomes(self.id, [report.account], report.outcomes)
        if not self.stage:
            markets = {each.order.market for each in report.outcomes}
            everywhere = self.plan.request.action is Action.KILL or "" in markets
            has_filled = any(map(was_beaten, report.outcomes))
            await self._aftermath.add(clearing.account, None if everywhere else markets, has_filled=has_filled)
        return report

    async def _account_for_ids(self) -> list[AccountResult]:
        """An order placed a moment ago may not be listed yet, so a named id is sought for as long as lists lag."""
        request, accounts = self.plan.request, [part.account for part in self.plan.parts]
        halted = None if all(part.deferred for part in self.plan.parts) else "it was not in the confirmation"
        reports: list[AccountResult] = []

        def seconds() -> float:
            return min(max(1.0, self._deadline - time.monotonic()), _TRACE_SECONDS)

        async def trace_the_rest(sure: bool) -> AccountResult:
            return await trace(request, accounts, list(self._targets()), seconds(), sure=sure)

        exact = any(term.exact for term in request.filter.terms)
        rest, looked, sure = await trace_the_rest(True), self._began, True
        while sought := tuple(each.order.id for each in rest.outcomes if not each.fills_checked):
            if self._stopped or looked > self._began + LAG or time.monotonic() + _SEEK_EVERY > self._deadline:
                rest = await trace_the_rest(sure and (looked > self._began + LAG or not self._stopped))
                break
            await asyncio.sleep(looked + _SEEK_EVERY - time.monotonic())
            looked, narrowed = (
                time.monotonic(),
                replace(request, filter=request.filter.plus(Term("id", sought, exact=exact))),
            )
            why = "stopped" if self._stopped else halted
            again = [
                self._clearing(AccountPlan(a, deferred=True), narrowed, seconds(), why) for a in accounts if a.adapter
            ]
            self._clearings += again
            found = await asyncio.gather(*(each.run() for each in again))
            reports += [report._replace(account={}) for report in found]
            sure = not any(report.account["error"] for report in found)
            unlisted = set(map(canonical_id, self._unlisted_ids()))
            rest.outcomes[:] = [each for each in rest.outcomes if canonical_id(each.order.id) in unlisted]
        if outcomes := [outcome for report in (*reports, rest) for outcome in report.outcomes]:
            self._journal.outcomes(self.id, [], outcomes)
        return [*reports, rest]
