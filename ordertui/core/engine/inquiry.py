"""Asks how orders ended and what filled, for as long as a read may lag."""

import contextlib
import functools
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence

from ordertui.core.accounts.contract import Family, Verdict
from ordertui.core.engine.case import Case
from ordertui.core.engine.intake import take_absences, take_recent
from ordertui.core.engine.ledger import Ledger
from ordertui.core.engine.outcome import LAG, NEVER
from ordertui.core.engine.read import SLOW_SECONDS, Read
from ordertui.core.errors import UsageError, explain, is_final
from ordertui.core.orders.order import State

_STREAM_GRACE = 0.2
# The venue's clock is known only so well, and a fill at the edge is better shown than missed.
_EARLY_SLACK, _LATE_SLACK = 0.1, 0.25


class Inquiry:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._account = ledger, ledger.account
        self._look_ups: defaultdict[str, Read] = defaultdict(lambda: Read(ledger))
        self._fills = Read(ledger)
        self._fills_due = self._fills_read = NEVER

    @property
    def reads(self) -> list[Read]:
        return [self._fills, *self._look_ups.values()]

    @property
    def why_unchecked(self) -> str | None:
        """For the orders that nothing has named. Each known order has its own `fills_checked`."""
        if not self._ledger.blind or self._fills_read >= self._last_sweep + LAG:
            return None
        return explain(self._fills.error) if self._fills.error else self._ledger.halted

    @property
    def _last_sweep(self) -> float:
        return max((reply.came for _, reply in self._ledger.sweeps), default=NEVER)

    def step(self, *, ready: bool, halted_at: float | None, sparing: bool) -> Iterator[str]:
        """Start the reads that are due, and name all that are awaited.

        `ready`: they would hold up nothing. `sparing`: the search for fills has to leave the budget to a listing.
        """
        ledger, fills, now = self._ledger, self._fills, time.monotonic()
        for family in self._account.families:
            read = self._look_ups[family.name]
            cases = [case for case in ledger.unsettled if case.first.family == family.name and self._is_open(case)]
            if cases and not is_final(read.error):
                events_due = family.streamed and self._account.streaming_since and now < ledger.answered + _STREAM_GRACE
                if (ready and not events_due) or read.is_overdue:
                    read.start(functools.partial(self._look_up, family, cases))
                yield read.named("word of how orders ended" if any(c.order.live for c in cases) else "late fills")

        due = max(self._fills_due, self._last_sweep + LAG * ledger.blind)
        due = due if halted_at is None else min(due, max(halted_at, ledger.answered))
        again = fills.error and ledger.blind and not halted_at and now < due + SLOW_SECONDS
        if fills.running or ((fills.began < due or again) and not is_final(fills.error)):
            if ready and not sparing and (fills.began == NEVER or now >= due):
                fills.start(self._read_recent)
            yield fills.named("late fills")

    def _is_open(self, case: Case) -> bool:
        """Whether there is reason to ask about it."""
        last_word = self._ledger.halted or case.hopeless
        if case.inside and case.order.live and not last_word:
            # A refusal says that it is open, and the next try will say more.
            refused = case.tries and case.tries[-1].answer.verdict is Verdict.REFUSED
            return bool(case.tries) and not (refused and case.order.state is State.OPEN)
        return case.asked_about < case.changed + (0 if last_word else LAG)

    async def _look_up(self, family: Family, cases: Sequence[Case]) -> None:
        ledger, asked = self._ledger, time.monotonic()
        try:
            await self._account.look_up(family, [case.order for case in cases])
        except Exception:
            # A sweep lists anyway. A cancel's targets can at least be seen to have left.
            if ledger.frozen and (markets := {case.order.market for case in cases if case.order.live}):
                listing = await self._account.fetch_snapshot(family, None if "" in markets else markets)
                take_absences(ledger, listing, cases)
            asked = time.monotonic()
            raise
        finally:
            ledger.judge()
            # A look-up that settled some may have had no room for the rest.
            for case in () if any(case.outcome.fills_checked for case in cases) else cases:
                case.asked_about = asked
                if not case.order.live and not self._is_open(case):
                    self._fills_due = asked  # The venue's fills are the last resort.

    async def _read_recent(self) -> None:
        ledger, adapter, asked = self._ledger, await self._account.open(), time.monotonic()
        on_venue_clock = time.time() - asked + (adapter.clock_skew or 0.0)
        since, until = ledger.began + on_venue_clock - _EARLY_SLACK, ledger.answered + on_venue_clock + _LATE_SLACK
        for family in [each for each in ledger.families if each.name in ledger.unnamed]:
            with contextlib.suppress(Exception):
                if (cancelled := await adapter.recently_cancelled(family, since)) is not None:
                    take_recent(ledger, None, cancelled, asked)
                    ledger.unnamed -= {family.name} if asked >= self._last_sweep + LAG else set()
        markets = {case.order.market for case in ledger.unsettled}
        markets |= {name for call, _ in ledger.sweeps if call.scope for name in call.scope.markets or ("",)}
        fills = await adapter.recent_fills(since, None if "" in markets else markets)
        if fills is None:
            raise UsageError("this venue's adapter cannot read them")
        take_recent(ledger, [f for f in fills if f.time <= until or (f.family, f.order_id) in ledger.cases], (), asked)
        self._fills_read = asked
