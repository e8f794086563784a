"""What one account's clearing knows so far: a case for each order, and what has been listed and swept."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from functools import cached_property

from msgspec.structs import replace

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Call, Family, Verdict
from ordertui.core.accounts.order_cache import CachedOrder, Key
from ordertui.core.engine.case import Case
from ordertui.core.engine.outcome import (
    LAG,
    NEVER,
    REMOVED,
    UNSENT,
    CancelReport,
    Evidence,
    Outcome,
    StatusReport,
    decide_outcome,
)
from ordertui.core.orders.order import Order, State, Update
from ordertui.core.planning.plan import AccountPlan, Action, Request

# With the usual 30 s, it outlasts a rate window of one minute.
_MOST_SHORT_WAITS = 35.0


class Ledger:
    def __init__(self, part: AccountPlan, request: Request, began: float, halted: str | None) -> None:
        self.account, self.request, self.began = part.account, request, began
        self.frozen = request.action is Action.CANCEL
        self.planned = not part.deferred
        self.halted = halted
        """Why nothing more is sent."""
        self.news = asyncio.Event()
        self.answered = began
        """When the last cancel that may have had an effect was answered, or timed out."""
        self.ordered_wait = 0.0
        """What 429s add to the deadline."""
        self.listed = {family.name for family in self.account.families if self.planned and self.account.knows(family)}
        """The families whose orders are all known."""
        self.listings: dict[str, list[OpenOrdersSnapshot]] = {}
        """Each family's first listing, and its latest."""
        self.sweeps: list[tuple[Call, CancelReport]] = []
        self.blind = False
        """A bulk call left before its orders were known, so only the venue's fills can show what beat it."""
        self.unnamed: set[str] = set()
        """The families in which a bulk call may have removed orders that nothing has named."""
        self.surplus = 0
        """How many more orders the venue counted than were known to be in scope."""
        self.unsettled: dict[Case, None] = {}
        self.unjournalled: list[Case] = []
        self.taken_along: dict[Case, Case] = {}
        """The target to which each of these is attached."""
        self._part = part
        self._limited_since: float | None = None
        # Rows follow a clearing only if it can send.
        self._shown = halted is None
        self.selects = request.test([self.account])
        self._still_matches = request.test([self.account], request.scope.without("state"))
        self._changed: dict[Case, None] = {}

    @cached_property
    def cases(self) -> dict[Key, Case]:
        """Built on first use, so that the first cancel does not wait for it."""
        cases, now, part = {}, time.time(), self._part
        for order, row in zip(part.orders, part.rows or [None] * len(part.orders), strict=True):
            case = cases[order.family, order.id] = Case(order)
            case.chosen = case.inside = True
            only_streamed = row and self.account.streaming_since and now - row.timeline[0][0] < LAG
            self.add(case, StatusReport(order, NEVER if only_streamed else self.began, self.began))
            if row:
                row.confirmed = row.confirmed or (order if self._shown else None)
                self.add_what_the_book_heard(case, row)
        return cases

    @property
    def families(self) -> Sequence[Family]:
        return self.account.families if self.frozen and self.planned else self.request.families(self.account)

    def live(self) -> list[Case]:
        """The orders in scope that are not known to be gone."""
        return [case for case in self.unsettled if case.inside and case.order.live]

    def note_wait(self, seconds: float) -> None:
        """A long wait counts in full. Short ones add up only so far, or a venue could stretch the work for ever."""
        now = time.monotonic()
        self._limited_since = self._limited_since or now
        self.ordered_wait = max(self.ordered_wait, seconds, min(now + seconds - self._limited_since, _MOST_SHORT_WAITS))

    def holds(self, key: Key) -> bool:
        return self._shown and (case := self.cases.get(key)) is not None and case.inside

    def see(self, news: Order | Update, read_at: float | None) -> None:
        if case := self.cases.get((news.family, news.id)):
            self.add(case, StatusReport(news, NEVER if read_at is None else read_at, time.monotonic()))

    def adopt(self, order: Order, since: float) -> Case:
        """Open a case, with the replies to the bulk calls after `since`, which may have taken the order."""
        case = self.cases[order.family, order.id] = Case(order)
        for reply in self.sweeps_over(order):
            case.inside = True
            if reply.came > since:
                self.add(case, reply, is_try=reply.answer.verdict is Verdict.MISSING)
        return case

    def take_on(self, order: Order, row: CachedOrder | None) -> None:
        """One more target, known from an event or a poll."""
        case = self.cases[order.family, order.id] = Case(order)
        case.chosen = case.inside = True
        self.unjournalled.append(case)
        self.add(case, StatusReport(order, NEVER, time.monotonic()))
        if row:
            row.confirmed = row.confirmed or order
            self.add_what_the_book_heard(case, row)

    def sweeps_over(self, order: Order) -> list[CancelReport]:
        return [reply for call, reply in self.sweeps if call.covers(order)]

    def add(self, case: Case, evidence: Evidence, *, is_try: bool = True) -> None:
        case.evidence.append(evidence)
        if isinstance(evidence, CancelReport):
            case.changed = evidence.came
            case.tries += [evidence] if is_try else []
        self._changed[case] = None
        self.news.set()

    def add_what_the_book_heard(self, case: Case, row: CachedOrder) -> None:
        """News from before the case was opened. The filled size in it may not be the final one."""
        order, now = row.order, time.monotonic()
        if order is not case.first or not order.live:
            blank = Update(id=order.id, family=order.family)
            self.add(case, StatusReport(replace(blank, filled=order.filled), NEVER, now))
            self.add(
                case,
                StatusReport(replace(blank, state=order.state, detail=order.detail, fired=order.fired), NEVER, now),
            )

    def judge(self) -> None:
        """Bring the outcomes up to date with the evidence, and show them in the book."""
        order_cache = self.account.order_cache
        for case in list(self._changed) if self.cases else ():
            del self._changed[case]
            outcome = decide_outcome(case.first, case.evidence)
            if outcome.order.live != case.order.live:
                case.changed = time.monotonic()
                self._watch_attached(case, outcome.order)
            case.outcome = outcome._replace(order=order_cache.labelled(outcome.order))
            case.inside = case.chosen or bool(self.sweeps_over(case.order))
            if case.chosen and not self.frozen and not self._still_matches(case.order):
                case.hopeless = case.left_the_scope = True
            # No listing showed it, so only the venue's fills can date what it had filled.
            self.blind |= case.inside and not case.chosen and outcome.order.filled > outcome.filled_first
            if outcome.fills_checked:
                self.unsettled.pop(case, None)
            else:
                self.unsettled[case] = None
            if self._shown and case.inside:
                order_cache.mark(case.first, case.in_progress)

    def _watch_attached(self, case: Case, order: Order) -> None:
        """Once a target has gone, those attached to it are looked up. A stream may have told of them already."""
        for name in () if order.live or not case.chosen else order.attached or ():
            if (row := self.account.order_cache.rows.get(key := (order.family, name))) and key not in self.cases:
                other = self.cases[key] = Case(replace(row.order, state=State.OPEN))
                other.changed, self.taken_along[other] = time.monotonic(), case
                self.unsettled[other] = None
                self.add(other, StatusReport(replace(row.order, state=State.OPEN), self.began, self.began))
                self.add_what_the_book_heard(other, row)

    def outcomes(self) -> list[Outcome]:
        """Every target, and whatever else the venue removed."""
        found = []
        for case in self.cases.values():
            named = any(reply.answer.verdict in REMOVED for reply in case.tries)
            if case.left_the_scope and case.order.detail == UNSENT:
                order = replace(case.order, detail=f"{UNSENT}: it was amended, and no longer matches")
                found.append(case.outcome._replace(order=order))
            elif case.inside:
                found.append(case.outcome)
            elif entry := self.taken_along.get(case):
                detail = f"attached to order {entry.order.venue_id}, and cancelled with it"
                went = case.order.state is State.CANCELLED
                found += [case.outcome._replace(order=replace(case.order, detail=detail))] * went
            elif named or (self.surplus and case.order.state is State.CANCELLED):
                order = replace(case.order, detail="OUTSIDE what was confirmed: the venue removed it unasked")
                found.append(case.outcome._replace(order=order, outside=True))
        return found

    def show_last(self, outcomes: Iterable[Outcome]) -> None:
        """Leave the orders that are still live as they were judged, unless another clearing has them in hand."""
        for outcome in outcomes if self._shown else ():
            if outcome.order.live and not outcome.outside:
                self.account.order_cache.mark(outcome.order, outcome.order, last=True)
