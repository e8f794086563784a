"""The one loop that clears an account, for the dashboard, the prompt, `--yes` and recovery alike."""

import asyncio
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from ordertui.core.accounts.dispatch import MOST_IN_FLIGHT
from ordertui.core.clearing.ledger import Ledger
from ordertui.core.clearing.outcome import UNSENT
from ordertui.core.clearing.plan import Part, Request
from ordertui.core.clearing.reading import Reading
from ordertui.core.clearing.result import READ_ONLY, Report, account_json
from ordertui.core.clearing.sending import Sending
from ordertui.core.errors import explain
from ordertui.core.orders.order import Order
from ordertui.core.tasks import wait_for_event
from ordertui.core.text import count

DEFAULT_SECONDS = 30.0
_SECONDS_AFTER_STOP = 3.0
_TICK = 0.05
_HEAD_START_PER_CALL = 0.0015
_QUOTING = "new orders keep arriving: something is still quoting, and ordertui cannot stop it"


async def let_calls_leave(calls: int) -> None:
    """Reads and bookkeeping take time of their own, so they wait a moment."""
    await asyncio.sleep(min(calls, MOST_IN_FLIGHT) * _HEAD_START_PER_CALL)


class Clearing:
    def __init__(
        self,
        part: Part,
        request: Request,
        journal: Callable[[Sequence[Order]], None],
        timeout: float | None = None,
        *,
        on_clear: Callable[[], None] = lambda: None,
        halted: str | None = None,
        began: float | None = None,
    ) -> None:
        """Queues the planned calls at once. One that starts `halted` only reads."""
        self.account = account = part.account
        self.waiting_for: str | None = "replies" if part.calls else "a connection"
        self.clear = False
        """Proved to hold nothing in scope. Its fills may still be being checked."""
        self._gap, self._timeout, self._news = part.gap, timeout, asyncio.Event()
        self._started, self._on_clear = time.monotonic(), on_clear
        self._deadline = self._started + (timeout or DEFAULT_SECONDS)
        halted = halted or (READ_ONLY if account.read_only else None)
        self.ledger = Ledger(part, request, began or self._started, self._news.set, shown=not halted)
        self._sending = Sending(self.ledger, journal, halted)
        self._reading = Reading(self.ledger, not part.deferred, self._news.set)
        account.book.watchers.append(self.ledger)
        if account.dispatcher and not self._sending.halted:
            account.dispatcher.submit(self._sending, part.calls)

    @property
    def paused_for(self) -> float:
        """Seconds left of a wait that the venue asked for."""
        return self.account.dispatcher.paused_for(self._sending) if self.account.dispatcher else 0.0

    def stop(self, why: str = "stopped") -> None:
        """Send nothing more. Replies and one last read get a moment."""
        self._deadline = min(self._deadline, time.monotonic() + _SECONDS_AFTER_STOP)
        self._sending.halted = self._sending.halted or why
        if self.account.dispatcher:
            self.account.dispatcher.withdraw(self._sending)
        self._news.set()

    async def run(self) -> Report:
        failure = None
        try:
            while self.waiting_for and time.monotonic() < self._deadline:
                began = time.monotonic()
                await self._round()
                # A round over a huge book takes a while, and must leave time for replies and keys.
                await asyncio.sleep(time.monotonic() - began if time.monotonic() - began > _TICK else 0)
                if self.waiting_for:
                    await wait_for_event(self._news, _TICK)
        except Exception as error:  # A plug-in's fault ends its own account alone.
            failure = explain(error)
        finally:
            self.stop("out of time")
            self._reading.stop()
            self.account.book.watchers.remove(self.ledger)
        return self._report(failure)

    async def _round(self) -> None:
        ledger, sending, queue = self.ledger, self._sending, self.account.dispatcher
        self._keep_time()
        ledger.judge()
        if queue and (queued := sending.step(queue)):
            self.clear = False
            await let_calls_leave(queued)
            ledger.judge()
        self._news.clear()
        pending = queue.calls_of(sending) if queue else []
        reads = list(self._reading.step(not pending, sending.halted is not None))
        was_clear, self.clear = self.clear, not pending and self._reading.proved
        if self.clear and not was_clear:
            self._on_clear()
        retried = [] if sending.halted else [case for case in ledger.live() if case.chosen and not case.hopeless]
        resisting = [case for case in retried if case.resists]
        if self.paused_for:
            self.waiting_for = f"a rate limit to pass ({self.paused_for:.0f}s)"
        elif resisting:
            self.waiting_for = f"{count(len(resisting), 'order')} to go ({resisting[0].order.detail})"
        elif pending:
            self.waiting_for = "the rate limit" if queue and queue.seconds_left >= 0.5 else "replies"
        else:
            self.waiting_for = next(iter(reads), "the next try" if retried else None)

    def _keep_time(self) -> None:
        now, queue, timeout = time.monotonic(), self.account.dispatcher, self._timeout
        if timeout is None and not self._sending.halted:
            # Waits count once and not each time, so that a venue cannot stretch the work for ever.
            queued = queue.seconds_left if queue and now < self._started + DEFAULT_SECONDS else 0.0
            waits = max(1.5 * queued, self._sending.ordered_wait, self._reading.ordered_wait)
            self._deadline = max(self._deadline, self._started + DEFAULT_SECONDS + waits)
        # The last moment is kept for reading, so that the result does not end on a cancel in flight.
        if not self._sending.halted and now > self._deadline - min(1.0, (timeout or DEFAULT_SECONDS) / 5):
            self.stop("out of time")

    def _report(self, failure: str | None) -> Report:
        ledger, reading, why = self.ledger, self._reading, self._sending.halted
        if self.account.dispatcher:
            self._sending.give_up_on_replies(self.account.dispatcher)
        ledger.judge()
        self._sending.journal_targets()
        outcomes = [
            each._replace(order=replace(each.order, detail=f"{UNSENT}: {why}")) if each.order.detail == UNSENT else each
            for each in ledger.outcomes()
        ]
        ledger.show_last(outcomes)

        gap = failure or (self._gap if ledger.frozen else None) or reading.why_unread()
        if gap is None and not reading.proved and (not ledger.live() or not reading.has_listed):
            gap = f"orders may be left: the work ended before the venue could be read ({why})"
        unchecked = reading.why_fills_are_unchecked(why)
        if unsized := sum(not each.order.live and not each.fills_checked for each in outcomes):
            unchecked = f"the venue has not said how much of {count(unsized, 'order')} filled"
        warnings = [*ledger.warnings, *([f"fills are unchecked: {unchecked}"] if unchecked else [])]
        if not reading.proved and ledger.waves > 2:
            warnings.insert(0, _QUOTING)
        summary = account_json(self.account, gap)
        summary |= {"fills_checked": not (unchecked or gap), "count_known": not ledger.unnamed}
        return Report(summary, outcomes, [f"{self.account.name}: {text}" for text in dict.fromkeys(warnings)])
