"""Sends what is still needed, by the quickest exact route that is open now."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ordertui.core.accounts.cancel_queue import CancelQueue
from ordertui.core.accounts.contract import Call, Family, Reply, Scope, Verdict
from ordertui.core.engine.case import RETRY_PAUSES, Case
from ordertui.core.engine.intake import take_reply
from ordertui.core.engine.ledger import Ledger
from ordertui.core.errors import RateLimited, is_final
from ordertui.core.orders.order import Order
from ordertui.core.planning.plan import Action
from ordertui.core.planning.routes import Backoff, Route, Routes, calls_by_id, route_of, would_queue_blind

# A narrowed bulk call can overreach, and only a listing from before it can show what it took. The listing gets
# the longer start where calls would queue for empty markets, or where fills cannot be read afterwards.
_LISTING_START, _LONG_LISTING_START = 0.3, 1.5
# What a bot has left of the budget is too little to spend on markets that may be empty.
_LISTING_AFTER_429 = 0.6
_RATIONED_ROUND_TRIPS = 3


@dataclass
class _Record:
    """How the routes of one family have fared."""

    swept: list[Scope] = field(default_factory=list)
    backoffs: dict[Route, Backoff] = field(default_factory=dict)
    setbacks: int = 0
    limited_at: float = 0.0
    ranked_with: object = None
    swept_wide_after: int = -1
    """Markets that look empty get one chance, and one more after each setback."""


class Sending:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._account = ledger, ledger.account
        self.began = ledger.began
        self._opened: float | None = None
        self._rationed_until = 0.0
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        for name in ledger.listed:
            self._records[name] = _Record(ranked_with=(True, 0, set()), swept_wide_after=0)

    @property
    def halted(self) -> bool:
        return self._ledger.halted is not None

    @property
    def is_short(self) -> bool:
        """There was not budget enough to sweep everything unseen."""
        return bool(self._rationed_until)

    @property
    def is_rationed(self) -> bool:
        """So, for a moment, the listing leads."""
        return time.monotonic() < self._rationed_until

    def needed(self, queue: CancelQueue) -> list[Call]:
        ledger, now = self._ledger, time.monotonic()
        if self._opened is None:
            unlisted = [family for family in ledger.families if family.name not in ledger.listed]
            self._opened = now
            if not (ledger.frozen or ledger.planned) and would_queue_blind(
                self._account, unlisted, ledger.request.scope
            ):
                round_trip = self._account.adapter and self._account.adapter.round_trip
                self._rationed_until = now + _LISTING_START + _RATIONED_ROUND_TRIPS * (round_trip or 0.0)
        calls: list[Call] = []
        due = [case for case in ledger.live() if case.is_due]
        for family in () if self.halted else ledger.families:
            record = self._records[family.name]
            # Calls that are still waiting were chosen in circumstances that may have changed.
            closed = {route for route, backoff in record.backoffs.items() if backoff.until > now}
            if (circumstances := (family.name in ledger.listed, record.setbacks, closed)) != record.ranked_with:
                record.ranked_with = circumstances
                queue.withdraw(self, family.name)
            pending = [call for call in queue.calls_of(self) if call.family.name == family.name]
            swept = [*record.swept, *(call.scope for call in pending if call.scope)]
            routes = Routes(self._account, family, ledger.request.scope, record.backoffs, swept, tuple(calls))
            calls += self._calls_for(_not_pending(due, family, pending), routes, record)
        return calls

    def wants(self, order: Order) -> bool:
        """Asked just before an id leaves. The planned calls leave before any case is open."""
        case = self._ledger.cases[order.family, order.id] if self._opened else None
        return case is None or (case.order.live and not case.hopeless)

    def hear(self, call: Call, result: Reply | Exception, asked: float) -> None:
        now, ledger, record = time.monotonic(), self._ledger, self._records[call.family.name]
        take_reply(ledger, call, result, asked, now)
        if isinstance(result, Reply):
            record.swept += [call.scope] if call.scope else []
            return
        wait = result.wait if isinstance(result, RateLimited) else 0.0
        record.setbacks += bool(call.scope or wait)
        if wait:
            ledger.note_wait(wait)
            record.limited_at = record.limited_at or now
        elif not is_final(result):
            self._account.keep_warm()  # The socket is a route too.
        backoff = record.backoffs.setdefault(route_of(call), Backoff(now))
        # After a 429 the budget itself ranks the routes, until it is plain that the trouble is this one's.
        if not wait or now - backoff.since > RETRY_PAUSES[-1] + 0.5:
            pause = math.inf if is_final(result) else min(0.5 + now - backoff.since, RETRY_PAUSES[-1])
            backoff.last, backoff.until = now, now + wait + pause if call.scope else 0.0

    def _calls_for(self, due: Sequence[Case], routes: Routes, record: _Record) -> list[Call]:
        ledger, family = self._ledger, routes.family
        again = [case for case in due if case.was_answered_for or (ledger.frozen and case.tries)]
        others = [case.order for case in due if not (case.was_answered_for or (ledger.frozen and case.tries))]
        # Some venues fail a whole batch for one missing id.
        alone = {case for case in again if len(case.tries) > 2 and case.tries[-1].answer.verdict is Verdict.MISSING}
        calls = routes.by_id([case.order for case in again if case not in alone])
        calls += calls_by_id(family, [case.order for case in alone], batch=1)
        listed = family.name in ledger.listed
        if ledger.frozen:
            return calls + routes.by_id(others, by_client_id=ledger.request.by_client_id and not record.setbacks)
        if listed:
            # On a short budget, markets that a listing shows to be empty get no call.
            everywhere = not self.is_short and record.swept_wide_after < record.setbacks
            record.swept_wide_after = record.setbacks
            return calls + (routes.quickest(others, everywhere=everywhere) if others or everywhere else [])
        blind = routes.blind(others)
        unread = not ledger.planned and family.name not in ledger.listings and any(call.scope for call in blind)
        if unread and time.monotonic() < record.limited_at + _LISTING_AFTER_429:
            return calls
        if unread and ledger.request.action is Action.SWEEP:
            cheap = self._account.adapter and self._account.adapter.reads_fills and not routes.wait(blind)
            if time.monotonic() < (self._opened or 0) + (_LISTING_START if cheap else _LONG_LISTING_START):
                return calls
        return calls + (routes.rationed(others, blind) if unread and self.is_rationed else blind)


def _not_pending(due: Sequence[Case], family: Family, pending: Sequence[Call]) -> list[Case]:
    ids, sweeps = {order.id for call in pending for order in call.orders}, [call for call in pending if call.scope]
    mine = (case for case in due if case.first.family == family.name and case.first.id not in ids)
    return [case for case in mine if not any(call.covers(case.order) for call in sweeps)]
