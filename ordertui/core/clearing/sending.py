"""Sends what is still needed, by the quickest exact route that is open now."""

import math
import time
from collections.abc import Callable, Sequence

from ordertui.core.accounts.contract import Call, Family, Reply, Scope, Verdict
from ordertui.core.accounts.dispatch import Dispatcher
from ordertui.core.clearing.ledger import Case, Ledger
from ordertui.core.clearing.outcome import REMOVED
from ordertui.core.clearing.plan import Action
from ordertui.core.clearing.routes import Route, Routes, calls_by_id, first_calls_by_id, route_of
from ordertui.core.errors import RateLimited, VenueError, is_final
from ordertui.core.orders.order import Order

_PAUSES = (0.05, 0.25, 0.5, 1.0, 2.0)
# How long a cancel that may have worked is given to show it.
_EFFECT_SECONDS = 1.0
# A narrowed bulk call can overreach, and only a listing from before it can show what it took. The listing gets
# the longer start where calls would queue for empty markets, or where fills cannot be read afterwards.
_LISTING_START, _LONG_LISTING_START = 0.3, 1.5


class Sending:
    def __init__(self, ledger: Ledger, journal: Callable[[Sequence[Order]], None], halted: str | None) -> None:
        self.halted = halted
        """Why nothing more is sent."""
        self.ordered_wait = 0.0
        """The longest wait that the venue has asked for."""
        self._ledger, self._account, self._journal = ledger, ledger.account, journal
        self._opened: float | None = None
        self._planned_with = set(ledger.listed)
        self._rerank: set[str] = set()
        self._swept: set[tuple[str, Scope]] = set()
        self._failing_since: dict[tuple[str, Route], float] = {}
        self._closed_until: dict[tuple[str, Route], float] = {}

    def step(self, queue: Dispatcher) -> int:
        """Returns the number of calls that it queued."""
        ledger = self._ledger
        calls: list[Call] = []
        self._opened = self._opened or time.monotonic()
        self._rerank |= ledger.listed - self._planned_with
        self._planned_with = set(ledger.listed)
        if not self.halted:
            queue.withdraw(self, self._rerank)
            live, pending = ledger.live(), queue.calls_of(self)
            for family in ledger.families:
                mine = [case for case in live if case.first.family == family.name]
                calls += self._needed(family, mine, [call for call in pending if call.family is family], calls)
        self._rerank = set()
        self.journal_targets()
        if calls:
            queue.submit(self, calls)
        return len(calls)

    def journal_targets(self) -> None:
        if new := self._ledger.unjournalled:
            self._ledger.unjournalled = []
            self._journal([case.order for case in new])

    def wants(self, order: Order) -> bool:
        """Asked just before an id leaves."""
        case = self._ledger.cases[order.family, order.id] if self._opened else None
        return case is None or (case.order.live and not case.hopeless)

    def hear(self, call: Call, result: Reply | Exception, asked: float) -> None:
        now, route = time.monotonic(), (call.family.name, route_of(call))
        self._ledger.take_reply(call, result, asked, now)
        if isinstance(result, Reply):
            self._swept |= {(call.family.name, call.scope)} if call.scope else set()
            return
        limited = isinstance(result, RateLimited)
        wait = result.wait if isinstance(result, RateLimited) else 0.0
        self.ordered_wait = max(self.ordered_wait, wait)
        self._rerank |= {call.family.name} if call.scope or limited else set()
        if not limited and not is_final(result):
            self._account.keep_warm()  # The socket is a route too.
        if call.scope:
            failing_for = now - self._failing_since.setdefault(route, now)
            # After a 429 the budget itself ranks the routes, until it is plain that the trouble is this one's.
            if not limited or failing_for > _PAUSES[-1] + 0.5:
                pause = math.inf if is_final(result) else min(0.5 + failing_for, _PAUSES[-1])
                self._closed_until[route] = now + wait + pause

    def give_up_on_replies(self, queue: Dispatcher) -> None:
        for call, asked in queue.forget(self):
            self._ledger.take_reply(call, VenueError("no reply in time"), asked, time.monotonic())

    def _needed(self, family: Family, live: Sequence[Case], pending: Sequence[Call], earlier: list[Call]) -> list[Call]:
        ledger, now = self._ledger, time.monotonic()
        pending_ids = {order.id for call in pending for order in call.orders}
        sweeps = [call for call in pending if call.scope]
        due = [
            case
            for case in live
            if _next_try(case) <= now and case.first.id not in pending_ids
            if not any(call.covers(case.order) for call in sweeps)
        ]
        fresh = [case.order for case in due if not case.tries]
        # Some venues fail a whole batch for one missing id.
        alone = {c for c in due if len(c.tries) > 2 and c.tries[-1].answer.verdict is Verdict.MISSING}
        calls = calls_by_id(
            family, [c.order for c in due if c.tries and c not in alone], queue=self._account.dispatcher
        )
        calls += calls_by_id(family, [case.order for case in alone], batch=1)
        if ledger.frozen:
            first = ledger.answered == ledger.began and family.name in ledger.listed and not self.ordered_wait
            by_client_id = first and ledger.request.by_client_id
            return calls + first_calls_by_id(self._account, family, fresh, by_client_id=by_client_id)
        listed = family.name in ledger.listed
        if not fresh and listed and family.name not in self._rerank:
            return calls
        routes = Routes(
            self._account,
            family,
            ledger.request.scope,
            closed={
                route for (name, route), until in self._closed_until.items() if name == family.name and until > now
            },
            swept=[
                *(scope for name, scope in self._swept if name == family.name),
                *filter(None, (c.scope for c in sweeps)),
            ],
            earlier=[*earlier, *calls],
        )
        if listed:
            return calls + routes.quickest(fresh, everywhere=family.name in self._rerank)
        blind = routes.blind(fresh)
        if ledger.request.action is Action.SWEEP and family.name not in ledger.tried_listing and not ledger.sweeps:
            adapter = self._account.adapter
            cheap = adapter and adapter.reads_fills and not routes.wait(blind)
            if now < (self._opened or now) + (_LISTING_START if cheap else _LONG_LISTING_START):
                return calls
        return calls + blind


def _pause(tries: int) -> float:
    return _PAUSES[min(tries, len(_PAUSES)) - 1]


def _next_try(case: Case) -> float:
    if not case.chosen or case.hopeless:
        return math.inf
    if not case.tries:
        return 0.0
    last, pause = case.tries[-1], _pause(len(case.tries))
    seen_since = case.outcome.seen_open >= last.came
    if last.answer.verdict in REMOVED:
        return last.came + max(pause, _EFFECT_SECONDS) if seen_since else math.inf
    certain = seen_since or last.answer.verdict is Verdict.REFUSED
    return last.came + (pause if certain else max(pause, _EFFECT_SECONDS))
