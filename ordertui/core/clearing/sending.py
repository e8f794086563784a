"""Sends what is still needed, by the quickest exact route that is open now."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from ordertui.core.accounts.contract import Call, Reply, Scope, Verdict
from ordertui.core.accounts.dispatch import Dispatcher
from ordertui.core.clearing.ledger import Case, Ledger
from ordertui.core.clearing.outcome import REMOVED
from ordertui.core.clearing.plan import Action
from ordertui.core.clearing.routes import Route, Routes, Trouble, calls_by_id, route_of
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
        self._planned = set(ledger.listed)
        self._opened: float | None = None
        self._ranked_with: dict[str, object] = {}
        self._swept: defaultdict[str, list[Scope]] = defaultdict(list)
        self._troubles: defaultdict[str, dict[Route, Trouble]] = defaultdict(dict)
        self._offered: dict[str, int] = {}
        self._setbacks: Counter[str] = Counter()

    def step(self, queue: Dispatcher) -> int:
        """Returns the number of calls that it queued."""
        ledger, now = self._ledger, time.monotonic()
        self._opened = self._opened or now
        calls: list[Call] = []
        live = ledger.live()
        for family in () if self.halted else ledger.families:
            name = family.name
            # Calls that are still waiting were chosen in circumstances that may have changed.
            closed = {route for route, trouble in self._troubles[name].items() if trouble.until > now}
            circumstances = (name in ledger.listed, self._setbacks[name], closed)
            if afresh := circumstances != self._ranked_with.get(name, (name in self._planned, 0, set())):
                self._ranked_with[name] = circumstances
                queue.withdraw(self, name)
            pending = [call for call in queue.calls_of(self) if call.family.name == name]
            swept = [*self._swept[name], *(call.scope for call in pending if call.scope)]
            routes = Routes(self._account, family, ledger.request.scope, self._troubles[name], swept, tuple(calls))
            calls += self._needed(routes, [case for case in live if case.first.family == name], pending, afresh)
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
        now, name, route = time.monotonic(), call.family.name, route_of(call)
        self._ledger.take_reply(call, result, asked, now)
        if isinstance(result, Reply):
            self._swept[name] += [call.scope] if call.scope else []
            return
        wait = result.wait if isinstance(result, RateLimited) else 0.0
        self.ordered_wait = max(self.ordered_wait, wait)
        self._setbacks[name] += bool(call.scope or wait)
        if not wait and not is_final(result):
            self._account.keep_warm()  # The socket is a route too.
        trouble = self._troubles[name].setdefault(route, Trouble(now))
        # After a 429 the budget itself ranks the routes, until it is plain that the trouble is this one's.
        if not wait or now - trouble.since > _PAUSES[-1] + 0.5:
            trouble.last = now
            if call.scope:
                pause = math.inf if is_final(result) else min(0.5 + now - trouble.since, _PAUSES[-1])
                trouble.until = now + wait + pause

    def give_up_on_replies(self, queue: Dispatcher) -> None:
        for call, asked in queue.forget(self):
            self._ledger.take_reply(call, VenueError("no reply in time"), asked, time.monotonic())

    def _needed(self, routes: Routes, live: Sequence[Case], pending: Sequence[Call], afresh: bool) -> list[Call]:
        ledger, family, now = self._ledger, routes.family, time.monotonic()
        pending_ids = {order.id for call in pending for order in call.orders}
        sweeps = [call for call in pending if call.scope]
        due = [case for case in live if _next_try(case) <= now and case.first.id not in pending_ids]
        due = [case for case in due if not any(call.covers(case.order) for call in sweeps)]
        # An order that the venue has answered for goes by id. Some venues fail a whole batch for one missing id.
        again = [case for case in due if case.tries and (ledger.frozen or not _route_failed(case))]
        alone = {case for case in again if len(case.tries) > 2 and case.tries[-1].answer.verdict is Verdict.MISSING}
        calls = routes.by_id([case.order for case in again if case not in alone])
        calls += calls_by_id(family, [case.order for case in alone], batch=1)
        others = [case.order for case in due if not case.tries or (not ledger.frozen and _route_failed(case))]
        if ledger.frozen:
            first_try = family.name in ledger.listed and not self._setbacks[family.name]
            return calls + routes.by_id(others, by_client_id=first_try and ledger.request.by_client_id)
        if family.name in ledger.listed:
            # Markets that look empty get one chance, and one more after each setback.
            everywhere = afresh and self._offered.get(family.name) != self._setbacks[family.name]
            self._offered[family.name] = self._setbacks[family.name]
            return calls + (routes.quickest(others, everywhere=everywhere) if others or everywhere else [])
        blind = routes.blind(others)
        if ledger.request.action is Action.SWEEP and family.name not in ledger.tried_listing and not ledger.sweeps:
            cheap = self._account.adapter and self._account.adapter.reads_fills and not routes.wait(blind)
            if now < (self._opened or now) + (_LISTING_START if cheap else _LONG_LISTING_START):
                return calls
        return calls + blind


def _route_failed(case: Case) -> bool:
    last = case.tries[-1].answer
    return not last.id and last.verdict in (Verdict.UNKNOWN, Verdict.REFUSED)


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
