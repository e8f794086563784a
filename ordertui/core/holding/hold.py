"""A hold: clear a scope, keep it clear until the time is up or the trader lets go, and clear it once more."""

import asyncio
import contextlib
import dataclasses
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.budget import Urgency, urgency
from ordertui.core.cancel_job import CancelJob, Stage
from ordertui.core.engine.loop import QUOTING
from ordertui.core.engine.outcome import LAG, Outcome
from ordertui.core.engine.remaining_positions import RemainingPositionsReader
from ordertui.core.engine.result import AccountResult, Result, was_beaten
from ordertui.core.holding.holder import Holder
from ordertui.core.holding.score import Score, name_of
from ordertui.core.holding.unseen import UnseenFills
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import EXACT, Order, State
from ordertui.core.planning.open_orders import why_incomplete
from ordertui.core.planning.plan import Action, Plan, plan_account
from ordertui.core.tasks import Tasks, wait_for_event

_TICK = 0.5
_CHEAP_COUNT, _COUNTING_PAUSE = 0.005, 40
_FILLS_EVERY, _FILLS_SECONDS = 20.0, 3.0
_JOURNAL_EVERY, _JOURNAL_AT_LEAST_EVERY = 2.0, 20.0


@dataclass(frozen=True)
class Standing:
    """How a hold is going."""

    seconds_left: float
    """Zero once it has let go."""
    removed: int
    filled_first: Sequence[Outcome]
    outrun: Sequence[tuple[str, int]]
    """Accounts whose rate limit is too low for their bot, and the orders that wait on each."""
    polled: Sequence[str]
    blind: Sequence[str]
    """Accounts whose orders cannot be read now."""
    stuck: int
    """Orders whose cancels have been refused."""


class Hold:
    def __init__(
        self,
        plan: Plan,
        journal: Journal,
        reason: str | None,
        *,
        start: Callable[[Plan, Stage], CancelJob],
        follow: Callable[[Account], None],
        keeps_rows: bool,
    ) -> None:
        """`start` runs a clearing, and `follow` keeps an account's book live."""
        self.id, self.plan = os.urandom(6).hex(), plan
        self.score = Score(keeps_rows=keeps_rows)
        self._journal, self._reason, self._start, self._follow = journal, reason, start, follow
        self._ends = (time.monotonic() + (seconds := plan.request.hold or 0.0), time.time() + seconds)
        self._released, self.is_abandoned = asyncio.Event(), False
        self._tasks, self._outrun = Tasks(), set[str]()
        writable = (part.account for part in plan.parts if not part.account.read_only)
        self._holders = {account: self._holder(account) for account in writable}
        self._unseen: dict[Account, UnseenFills] = {}
        self._counted: Standing | None = None
        self._count_again = 0.0
        self.clearing = self.opening = start(plan, Stage(self._take_over))
        self._record("hold")
        self.finished = asyncio.create_task(self._run())

    @property
    def is_holding(self) -> bool:
        return not self._released.is_set()

    def stop(self) -> None:
        """Let go. Done again, or while the first cancels are still leaving, it also stops all sending."""
        is_opening = not self.opening.finished.done() and not self._unseen
        if is_opening or not self.is_holding:
            self.abandon()
        self._released.set()

    def abandon(self) -> None:
        """Send nothing more."""
        self.is_abandoned = True
        self._released.set()
        for holder in self._holders.values():
            holder.let_go()
            for clearing in holder.clearings:
                clearing.stop()
        self.opening.stop()
        self.clearing.stop()

    @property
    def standing(self) -> Standing:
        """Under a flood it is counted less often, so that counting never takes much from cancelling."""
        if self._counted is None or time.monotonic() >= self._count_again:
            began, self._counted = time.thread_time(), self._count()
            spent = time.thread_time() - began
            self._count_again = time.monotonic() + _COUNTING_PAUSE * spent * (spent > _CHEAP_COUNT)
        return dataclasses.replace(self._counted, seconds_left=self._seconds_left * self.is_holding)

    def _count(self) -> Standing:
        holders, score = list(self._holders.values()), self.score
        unscored = [case.outcome for holder in holders for case in holder.cases if not score.has(name_of(case.outcome))]
        every = [*score.eventful.values(), *unscored]
        return Standing(
            self._seconds_left,
            score.uneventful[State.CANCELLED] + sum(each.order.state is State.CANCELLED for each in every),
            [each for each in every if was_beaten(each)],
            [(holder.account.name, backlog) for holder in holders if (backlog := holder.backlog)],
            [
                each.name
                for each in self._unseen
                if each.complete and each.streaming_since is None and each.stream_error
            ],
            [each.name for each in self._holders if each.error],
            sum(each.order.live for each in score.eventful.values()),
        )

    def so_far(self) -> Result:
        """The orders that need attention, and a count of the rest."""
        now = self.standing
        cancelled = now.removed - sum(each.order.state is State.CANCELLED for each in now.filled_first)
        stuck = [each for each in self.score.eventful.values() if each.order.live and not was_beaten(each)]
        counted = Counter({State.CANCELLED: cancelled})
        return Result(self.id, "hold, so far", [], [*now.filled_first, *stuck], [], uneventful=counted)

    @property
    def _seconds_left(self) -> float:
        # One clock stands still while the host sleeps, and the other can be set back.
        return max(0.0, min(self._ends[0] - time.monotonic(), self._ends[1] - time.time()))

    def _holder(self, account: Account) -> Holder:
        def record(orders: Sequence[Order]) -> None:
            self.score.warn(filter(None, [self._journal.hold_targets(self.id, orders)]))

        return Holder(account, self.plan.request, record, self._settle)

    def _take_over(self, account: Account) -> None:
        if (holder := self._holders.get(account)) and self.is_holding and not account.read_only:
            self._follow(account)
            holder.start()
            self._unseen[account] = UnseenFills(holder, self.score)
            self._tasks.spawn(self._keep_reading_fills(account))

    def _settle(self, report: AccountResult) -> None:
        self._journal.hold_outcomes(self.id, report.outcomes)
        self.score.add_report(report)

    def _record(self, kind: str) -> None:
        now = self.standing
        figures = {"removed": now.removed, "filled_first": len(now.filled_first)}
        self._journal.hold(kind, self.id, self.plan, self._reason, until=self._ends[1], **figures)

    async def _keep_reading_fills(self, account: Account) -> None:
        urgency.set(Urgency.BACKGROUND)
        while True:
            await asyncio.sleep(_FILLS_EVERY)
            await self._read_fills(account, _FILLS_EVERY)

    async def _read_fills(self, account: Account, seconds: float) -> bool:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(seconds):
                found = await self._unseen[account].read()
            self._journal.hold_outcomes(self.id, found)
            for outcome in found:
                self.score.add(outcome)
            return True
        return False

    async def _score_the_opening(self) -> None:
        for report in _reports(await self.opening.finished):
            self.score.add_report(report)
            for holder in (each for each in self._holders.values() if each.account.name == report.account["name"]):
                holder.try_again_later(report)

    async def _run(self) -> Result:
        opened = self._tasks.spawn(self._score_the_opening())
        await self._keep_holding()
        self._released.set()
        for holder in self._holders.values():
            holder.let_go()
        self.clearing = self._start(self._last_plan(), Stage())
        if self.is_abandoned:
            self.clearing.stop()
        last = await self.clearing.finished
        self.opening.stop()
        await asyncio.gather(opened, self._see_the_rest_through())
        await self._tasks.stop()
        result = await self._result(last)
        result.warnings += filter(None, [await self._journal.end(result, kind="hold_end")])
        return result

    async def _keep_holding(self) -> None:
        written, figures = time.monotonic(), (0, 0)
        while self._seconds_left and not await wait_for_event(self._released, min(_TICK, self._seconds_left)):
            for holder in self._holders.values():
                holder.review()
            now, quiet_for = self.standing, time.monotonic() - written
            self._correct_by_the_books()
            self._outrun.update(name for name, _ in now.outrun)
            has_changed = figures != (now.removed, len(now.filled_first))
            if quiet_for >= (_JOURNAL_EVERY if has_changed else _JOURNAL_AT_LEAST_EVERY):
                written, figures = time.monotonic(), (now.removed, len(now.filled_first))
                self._record("holding")

    def _last_plan(self) -> Plan:
        """Its filter was checked when the hold began."""
        request = dataclasses.replace(self.plan.request, made=time.time(), prices={}, hold=None)
        accounts = (part.account for part in self.plan.parts)
        parts = (
            plan_account(request, each, request.matching(each), incomplete_reason=why_incomplete(each, request))
            for each in accounts
        )
        return Plan(request, tuple(parts))

    async def _see_the_rest_through(self) -> None:
        if running := {each: task for holder in self._holders.values() for each, task in holder.clearings.items()}:
            await asyncio.wait(running.values(), timeout=LAG + 1)
            for clearing in running:
                clearing.stop("the hold has ended")
            await asyncio.wait(running.values())

    async def _result(self, last: Result) -> Result:
        score, aftermath = self.score, RemainingPositionsReader()
        for report in _reports(last):
            score.add_report(report)
        self._correct_by_the_books()

        async def finish(account: Account) -> None:
            if account in self._unseen and not await self._read_fills(account, _FILLS_SECONDS):
                score.lacking[account.name].add("fills_checked")
            markets = score.markets[account.name]
            everywhere = self.plan.request.action is Action.KILL or "" in markets
            await aftermath.add(account, None if everywhere else markets, has_filled=True)

        await asyncio.gather(*(finish(part.account) for part in self.plan.parts))
        first = self.opening.finished.result()
        accounts = [each | dict.fromkeys(score.lacking[each["name"]], False) for each in last.accounts]
        outrun = [
            f"{name}: at times the bot placed orders faster than the rate limit allows cancels" for name in self._outrun
        ]
        # Whether something was still quoting at the start is no news.
        earlier = [text for text in first.warnings if QUOTING not in text]
        warnings = list(dict.fromkeys((*last.warnings, *outrun, *earlier, *score.warnings)))
        action, outcomes = f"{self.plan.request.action} and hold", list(score.eventful.values())
        return Result(
            self.id,
            action,
            accounts,
            outcomes,
            warnings,
            first.misgivings,
            first.check,
            aftermath.remaining_positions,
            score.uneventful,
        )

    def _correct_by_the_books(self) -> None:
        """An order that a clearing gave up on may have ended since."""
        books = {part.account.name: part.account.order_cache for part in self.plan.parts}
        for (account, *key), outcome in list(self.score.eventful.items()):
            row = books[account].rows.get((key[0], key[1]))
            if outcome.order.live and row and not row.order.live:
                more = EXACT.subtract(row.order.filled, outcome.order.filled)
                self.score.add(Outcome(row.order, outcome.filled_first + more, row.order.state is State.FILLED))


def _reports(result: Result) -> list[AccountResult]:
    return [
        AccountResult(account, [each for each in result.outcomes if each.order.account == account["name"]], [])
        for account in result.accounts
    ]
