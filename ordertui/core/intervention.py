"""Carries out one confirmed plan on every account at once, and journals it."""

import asyncio
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.dispatch import MOST_IN_FLIGHT
from ordertui.core.clearing.loop import Clearing
from ordertui.core.clearing.named import trace
from ordertui.core.clearing.plan import Plan
from ordertui.core.clearing.result import Report, Result
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order

_TRACE_SECONDS = 10.0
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


class Intervention:
    def __init__(self, plan: Plan, journal: Journal, reason: str | None, timeout: float | None) -> None:
        self.id = os.urandom(6).hex()
        self.plan = plan
        self._journal = journal
        self._began = time.monotonic()
        self._deadline = None if timeout is None else self._began + timeout
        self._journal_error = journal.intent(self.id, plan, reason)
        self.news = asyncio.Event()
        """Set when an account becomes clear."""
        self._clearings = [
            Clearing(part, plan.request, timeout, journal=partial(self._record, part.account), on_clear=self.news.set)
            for part in plan.parts
        ]
        self.finished = asyncio.create_task(self._run())

    def stop(self) -> None:
        """Send nothing more. Replies and look-ups get a moment, then every target is reported."""
        self._deadline = time.monotonic()
        for clearing in self._clearings:
            clearing.stop()

    @property
    def progress(self) -> Progress:
        clearings = self._clearings
        total = sum(len(each.ledger.cases) for each in clearings)
        # Without a stream, orders end only after the last send, so an answer counts as progress.
        left = sum(not case.tries or case.resists for each in clearings for case in each.ledger.live())
        return Progress(
            total,
            total - left,
            time.monotonic() - self._began,
            max((queue.seconds_left for each in clearings if (queue := each.account.dispatcher)), default=0.0),
            [each.account.name for each in clearings if each.paused_for],
            {each.account.name: each.waiting_for for each in clearings if each.waiting_for and not each.clear},
            [each.account.name for each in clearings if each.clear],
            all(each.clear for each in clearings),
            any(each.clear and each.waiting_for for each in clearings),
        )

    def _record(self, account: Account, orders: Sequence[Order]) -> None:
        error = self._journal.targets(self.id, account, orders)
        self._journal_error = self._journal_error or error

    async def _run(self) -> Result:
        await asyncio.sleep(
            min(sum(len(part.calls) for part in self.plan.parts), MOST_IN_FLIGHT) * _HEAD_START_PER_CALL
        )
        reports = await asyncio.gather(*map(self._clear, self._clearings))
        if self.plan.request.answers_for_ids:
            seconds = _TRACE_SECONDS if self._deadline is None else max(1.0, self._deadline - time.monotonic())
            targets = [outcome.order for report in reports for outcome in report.outcomes]
            accounts = [each.account for each in self._clearings]
            reports.append(others := await trace(self.plan.request, accounts, targets, min(seconds, _TRACE_SECONDS)))
            if others.outcomes:
                self._journal.outcomes(self.id, [], others.outcomes)
        result = Result.of(self.id, self.plan.request.action.value, reports)
        error = await self._journal.end(result)
        result.warnings += filter(None, [self._journal_error or error])
        return result

    async def _clear(self, clearing: Clearing) -> Report:
        report = await clearing.run()
        self._journal.outcomes(self.id, [report.account], report.outcomes)
        return report
