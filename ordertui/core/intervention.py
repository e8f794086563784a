"""Carries out one confirmed plan on every account at once, and journals it."""

import asyncio
import contextlib
import functools
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.dispatch import MOST_IN_FLIGHT
from ordertui.core.clearing.loop import UNCHECKED, Clearing
from ordertui.core.clearing.outcome import Outcome
from ordertui.core.clearing.plan import Action, Part, Plan, plan_part
from ordertui.core.clearing.result import READ_ONLY, Result, account_json
from ordertui.core.clearing.routes import has_bulk_form, markets_reached
from ordertui.core.clearing.survey import survey, survey_family
from ordertui.core.errors import explain
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order

DEFAULT_SECONDS = 30.0
_SECONDS_AFTER_STOP = 3.0
# The first requests get this long to leave before the books are marked, which takes time of its own.
_HEAD_START_PER_CALL = 0.0015
# A sweep lists first, to know what it hits, but a slow listing does not hold it up for longer than this.
_PREVIEW_SECONDS = 1.5


@dataclass(frozen=True)
class Progress:
    total: int
    finished: int
    seconds_left: float
    """The wait that rate limits still impose."""
    paused: Sequence[str]
    """Accounts whose venue asked for a wait."""

    def __str__(self) -> str:
        text = f"{self.finished:,} of {self.total:,} done"
        if self.seconds_left >= 0.5:
            text += f", about {self.seconds_left:.0f}s left"
        return text + (f" (rate limited by {', '.join(self.paused)})" if self.paused else "")


class _AccountWork:
    def __init__(self, part: Part) -> None:
        self.part = part
        self.account = part.account
        self.clearings: list[Clearing] = []
        self.spared: list[Order] = []
        """Orders that match on a read-only account."""
        self.gap = UNCHECKED if part.deferred else part.gap
        self.time_limit: asyncio.Timeout | None = None
        self.outcomes: list[Outcome] = []


class Intervention:
    def __init__(self, plan: Plan, journal: Journal, reason: str | None, timeout: float | None) -> None:
        self.id = os.urandom(6).hex()
        self.plan = plan
        self._request = plan.request
        self._journal = journal
        self._timeout = timeout
        self._stopped = False
        self._journal_error: str | None = None
        self._work = [_AccountWork(part) for part in plan.parts]
        self._note_journal(journal.intent(self.id, plan, reason))
        for work in self._work:
            if not work.part.deferred and not work.account.read_only:
                self._launch(work)
        self.finished = asyncio.create_task(self._run())

    def stop(self) -> None:
        """Send nothing more. Replies and look-ups get a moment, then every target is reported."""
        self._stopped = True
        soon = time.monotonic() + _SECONDS_AFTER_STOP
        for work in self._work:
            for clearing in work.clearings:
                clearing.stop()
            if (limit := work.time_limit) and not limit.expired():
                limit.reschedule(min(soon, limit.when() or soon))

    @property
    def progress(self) -> Progress:
        targets = [t for work in self._work for clearing in work.clearings for t in clearing.targets.values()]
        # Without a stream, rows end only after the last send, so an answer counts as progress.
        finished = sum(t.row.ended is not None or (t.verdict is not None and not t.queued) for t in targets)
        queues = {work.account.name: queue for work in self._work if (queue := work.account.dispatcher)}
        return Progress(
            max(len(targets), len(self.plan.orders)),
            finished,
            max((queue.seconds_left for queue in queues.values()), default=0.0),
            [name for name, queue in queues.items() if queue.paused_for],
        )

    def _note_journal(self, error: str | None) -> None:
        self._journal_error = self._journal_error or error

    def _record_targets(self, account: Account, orders: Sequence[Order]) -> None:
        if orders:
            self._note_journal(self._journal.targets(self.id, account, orders))

    def _add_clearing(self, work: _AccountWork, family: Family) -> Clearing:
        record = functools.partial(self._record_targets, work.account)
        work.clearings.append(clearing := Clearing(work.account, family, self._request, record))
        return clearing

    def _launch(self, work: _AccountWork) -> None:
        account, calls = work.account, work.part.calls
        if self._request.action is Action.CANCEL:
            families = list({call.family.name: call.family for call in calls}.values())
        else:
            families, work.gap = self._request.families(account), None
        clearings = [self._add_clearing(work, family) for family in families]
        if account.dispatcher:
            account.dispatcher.submit({clearing.hear: clearing.take_on(work.part) for clearing in clearings})

    async def _run(self) -> Result:
        calls = sum(len(part.calls) for part in self.plan.parts)
        await asyncio.sleep(min(calls, MOST_IN_FLIGHT) * _HEAD_START_PER_CALL)
        accounts = await asyncio.gather(*map(self._run_account, self._work))
        warnings = [f"{w.account.name}: {text}" for w in self._work for c in w.clearings for text in c.warnings]
        outcomes = [outcome for work in self._work for outcome in work.outcomes]
        result = Result(self.id, self._request.action.value, accounts, outcomes, list(dict.fromkeys(warnings)))
        self._note_journal(await self._journal.end(result))
        if self._journal_error:
            return Result(self.id, result.action, accounts, outcomes, [*result.warnings, self._journal_error])
        return result

    async def _run_account(self, work: _AccountWork) -> dict[str, object]:
        unsent = "out of time"
        seconds = _SECONDS_AFTER_STOP if self._stopped else self._timeout or DEFAULT_SECONDS
        try:
            async with asyncio.timeout(seconds) as work.time_limit:
                self._allow_for_rate_limits(work)
                await self._clear(work)
        except TimeoutError:
            pass
        except Exception as error:
            unsent = work.gap = explain(error)
        work.time_limit = None
        unsent = "stopped" if self._stopped else unsent
        for clearing in work.clearings:
            clearing.release(unsent)
            work.outcomes += [target.outcome() for target in clearing.targets.values()]
        work.outcomes += [Outcome(replace(order, detail=READ_ONLY)) for order in work.spared]
        gap = work.gap or next((clearing.gap for clearing in work.clearings if clearing.gap), None)
        summary = account_json(work.account, f"{gap} ({unsent})" if gap == UNCHECKED else gap)
        self._journal.outcomes(self.id, summary, work.outcomes)
        return summary

    def _allow_for_rate_limits(self, work: _AccountWork) -> None:
        limit, queue = work.time_limit, work.account.dispatcher
        if self._timeout is None and not self._stopped and limit and queue and not limit.expired():
            limit.reschedule(time.monotonic() + DEFAULT_SECONDS + 1.5 * queue.seconds_left)

    async def _clear(self, work: _AccountWork) -> None:
        account = work.account
        if account.read_only:
            if work.part.deferred:
                work.gap = await survey(account, self._request, DEFAULT_SECONDS)
            rows = self._request.matching(account) if work.part.deferred else work.part.rows
            work.spared = [row.order for row in rows]
        elif work.part.deferred:
            await account.open()
            work.gap = None
            clearings = [self._add_clearing(work, family) for family in self._request.families(account)]
            await asyncio.gather(*(self._plan_and_clear(work, clearing) for clearing in clearings))
        else:
            await asyncio.gather(*(clearing.run() for clearing in work.clearings))

    async def _plan_and_clear(self, work: _AccountWork, clearing: Clearing) -> None:
        account, family, request = work.account, clearing.family, self._request
        works_blind = self._works_blind(account, family)
        if request.action is Action.CANCEL:
            clearing.gap = UNCHECKED
            clearing.gap = (await survey_family(account, request, family)).error
        elif not works_blind:
            await survey_family(account, request, family)
        elif request.action is Action.SWEEP:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PREVIEW_SECONDS):
                    await survey_family(account, request, family)
        part = plan_part(request, account, request.matching(account, family), [family])
        self._record_targets(account, part.orders)
        if account.dispatcher:
            account.dispatcher.submit({clearing.hear: clearing.take_on(part, withheld=self._stopped)})
        self._allow_for_rate_limits(work)
        if part.seconds and not account.knows(family):
            # While blind calls queue, a listing tells the dispatcher which of them matter.
            account.tasks.spawn(account.list_family(family))
        await clearing.run()

    def _works_blind(self, account: Account, family: Family) -> bool:
        """Whether bulk calls can cover the scope without a listing to name its markets."""
        scope = self._request.scope
        if family.bulk is None or not has_bulk_form(scope, family):
            return False
        unnamed = family.bulk.account_wide and markets_reached(scope, family, ()) is None
        return unnamed or bool(account.adapter and account.adapter.markets)
