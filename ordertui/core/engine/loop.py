"""The one loop that clears an account, for the dashboard, the prompt, `--yes` and recovery alike."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from msgspec.structs import replace

from ordertui.core.accounts.contract import Call
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.engine.inquiry import Inquiry
from ordertui.core.engine.intake import take_reply
from ordertui.core.engine.ledger import Ledger
from ordertui.core.engine.outcome import UNSENT
from ordertui.core.engine.proof import Proof
from ordertui.core.engine.result import READ_ONLY, AccountResult, account_json
from ordertui.core.engine.sending import Sending
from ordertui.core.errors import VenueError, explain
from ordertui.core.orders.order import Order, State
from ordertui.core.planning.attached import kept_notes, kept_though_no_stop
from ordertui.core.planning.plan import AccountPlan, Request
from ordertui.core.tasks import wait_for_event
from ordertui.core.text import count, some

DEFAULT_SECONDS = 30.0
_SECONDS_AFTER_STOP = 3.0
# Pauses are short just after news, so the loop then looks at the clock more often.
_TICK, _IDLE_TICK, _IDLE_AFTER = 0.05, 0.25, 0.35
# The first reads would compete with the first calls for the processor and the warm connection.
_HEAD_START, _LONG_HEAD_START = 0.1, 0.5
_HAND_OVER_AFTER = 2.0
_MOST_WAVES = 2
QUOTING = "new orders keep arriving: something is still quoting, and ordertui cannot stop it"


class Clearing:
    def __init__(
        self,
        part: AccountPlan,
        request: Request,
        timeout: float | None = None,
        *,
        journal: Callable[[Sequence[Order]], None] = lambda targets: None,
        on_clear: Callable[[], None] = lambda: None,
        halted: str | None = None,
        began: float | None = None,
        successor: Callable[[], None] | None = None,
        chases: bool = True,
    ) -> None:
        """Queues the planned calls at once. One that starts `halted` only reads.

        A `successor` is called once what was open has been sent for, and answers for all later orders. Unless it
        `chases`, the work ends when it is plain that something is still quoting.
        """
        self._successor, self._chases = successor, chases
        self.account = account = part.account
        self.waiting_for: str | None = "replies" if part.calls else "a connection"
        self.clear = False
        """Proved to hold nothing in scope. Its fills may still be being checked."""
        self._gap, self._timeout, self._journal, self._on_clear = part.incomplete_reason, timeout, journal, on_clear
        self._kept = part.kept
        self._started = time.monotonic()
        self._deadline = self._started + (timeout or DEFAULT_SECONDS)
        halted = halted or (READ_ONLY if account.read_only else None)
        self._halted_at = self._started if halted else None
        self._first_sent = self._started if part.calls else None
        self.ledger = ledger = Ledger(part, request, began or self._started, halted)
        self._sending, self._proof, self._inquiry = Sending(ledger), Proof(ledger), Inquiry(ledger)
        account.order_cache.watchers.append(ledger)
        if account.cancel_queue and not halted:
            account.cancel_queue.submit(self._sending, part.calls)

    @property
    def paused_for(self) -> float:
        """Seconds left of a wait that the venue asked for."""
        return self.account.cancel_queue.paused_for(self._sending) if self.account.cancel_queue else 0.0

    def take_on(self, targets: Iterable[tuple[Order, CachedOrder | None]], calls: Sequence[Call]) -> None:
        """Journal more targets, and queue the calls for them."""
        for order, row in targets:
            self.ledger.take_on(order, row)
        self._journal_targets()
        if self.account.cancel_queue:
            self.account.cancel_queue.submit(self._sending, calls)

    def stop(self, why: str = "stopped") -> None:
        """Send nothing more. Replies and one last read get a moment."""
        now = time.monotonic()
        self._deadline, self._halted_at = min(self._deadline, now + _SECONDS_AFTER_STOP), self._halted_at or now
        self.ledger.halted = self.ledger.halted or why
        if self.account.cancel_queue:
            self.account.cancel_queue.withdraw(self._sending)
        self.ledger.news.set()

    async def run(self) -> AccountResult:
        failure, heard = None, time.monotonic()
        try:
            while self.waiting_for and (began := time.monotonic()) < self._deadline:
                self._keep_time(began)
                self._send()
                self.waiting_for = self._read()
                if self.waiting_for:
                    # A round over a huge book takes a while, and must leave time for replies and keys.
                    await asyncio.sleep(max(0.0, time.monotonic() - began - 2 * _TICK))
                    if await wait_for_event(self.ledger.news, _TICK if began < heard + _IDLE_AFTER else _IDLE_TICK):
                        heard = time.monotonic()
        except Exception as error:  # A plug-in's fault ends its own account alone.
            failure = explain(error)
        finally:
            self.stop("out of time")
            for read in (*self._proof.reads, *self._inquiry.reads):
                read.stop()
            self.account.order_cache.watchers.remove(self.ledger)
        report = self._report(failure)
        self._hand_over()
        return report

    def _hand_over(self) -> None:
        if successor := self._successor:
            self._successor, self.ledger.selects = None, lambda order: False
            successor()

    def _keep_time(self, now: float) -> None:
        queue, timeout = self.account.cancel_queue, self._timeout
        if timeout is None and not self._halted_at:
            # A queue that a bot keeps refilling must not stretch the work for ever.
            queued = queue.seconds_left if queue and now < self._started + DEFAULT_SECONDS else 0.0
            waits = max(1.5 * queued, self.ledger.ordered_wait)
            self._deadline = max(self._deadline, self._started + DEFAULT_SECONDS + waits)
        # The last moment is kept for reading, so that the result does not end on a cancel in flight.
        if not self._halted_at and now > self._deadline - min(1.0, (timeout or DEFAULT_SECONDS) / 5):
            self.stop("out of time")
        gives_up_at = _MOST_WAVES * (2 if not self._chases and self.ledger.live() else 1)
        if not (self._halted_at or self._chases) and self._proof.waves > gives_up_at:
            self.stop("the hold has ended")

    def _send(self) -> None:
        # That an account can only be watched is known once it is open.
        if self.account.read_only and not self.ledger.halted:
            self.ledger.halted, self._halted_at = READ_ONLY, self._started
        self.ledger.judge()
        queue = self.account.cancel_queue
        calls = self._sending.needed(queue) if queue else []
        self._journal_targets()
        if queue and calls:
            self._first_sent = self._first_sent or time.monotonic()
            queue.submit(self._sending, calls)

    def _read(self) -> str | None:
        """Returns what the account is waiting for, or None once the work is done."""
        ledger, queue, halted_at = self.ledger, self.account.cancel_queue, self._halted_at
        ledger.news.clear()
        quiet = not (queue and queue.calls_of(self._sending))
        if not (quiet or ledger.ordered_wait) and time.monotonic() < (self._first_sent or 0.0) + self._head_start:
            return "replies"
        if queue and quiet and (not self._proof.unlisted or time.monotonic() > self._started + _HAND_OVER_AFTER):
            self._hand_over()
        unfinished = [] if halted_at else [case for case in ledger.live() if case.chosen and not case.hopeless]
        resisting = [case for case in unfinished if case.resists]
        listing = self._proof.step(hurry=quiet and not resisting, halted_at=halted_at)
        # The other reads leave the budget to the listing that proves the account clear.
        ready = quiet and bool(halted_at or resisting or not listing or time.monotonic() > ledger.answered + 1)
        sparing = self._sending.is_short and self._proof.is_under_way and not halted_at
        others = list(self._inquiry.step(ready=ready, halted_at=halted_at, sparing=sparing))
        was_clear, self.clear = self.clear, quiet and self._proof.holds
        if self.clear and not was_clear:
            self._on_clear()
        if self.paused_for:
            return f"a rate limit to pass ({self.paused_for:.0f}s)"
        if resisting:
            return f"{count(len(resisting), 'order')} to go ({resisting[0].order.detail})"
        if not quiet:
            return "the rate limit" if queue and queue.seconds_left >= 0.5 else "replies"
        return listing or next(iter(others), "the next try" if unfinished else None)

    @property
    def _head_start(self) -> float:
        """Where bulk calls that reach everything have all left, a listing before their replies would prove nothing."""
        queue, sending = self.account.cancel_queue, self._sending
        if queue is None:
            return 0.0
        calls = [*queue.calls_of(sending), *(call for call, _ in self.ledger.sweeps)]
        scopes = [(call.family.name, call.scope) for call in calls if call.scope]
        swept = {family for family, scope in scopes if not (sending.is_rationed and scope.markets)}
        covers_all = all(family.name in swept for family in self._proof.unlisted) and not queue.has_waiting(sending)
        if swept and covers_all and not self._halted_at:
            return _LONG_HEAD_START
        return 0.0 if sending.is_rationed else _HEAD_START

    def _journal_targets(self) -> None:
        if new := self.ledger.unjournalled:
            self.ledger.unjournalled = []
            self._journal([case.order for case in new])

    def _report(self, failure: str | None) -> AccountResult:
        ledger, proof, queue = self.ledger, self._proof, self.account.cancel_queue
        for call, asked in queue.forget(self._sending) if queue else ():
            take_reply(ledger, call, VenueError("no reply in time"), asked, time.monotonic())
        ledger.judge()
        self._journal_targets()
        unsent = f"{UNSENT}: {ledger.halted}"
        outcomes = ledger.outcomes()
        outcomes = [
            o._replace(order=replace(o.order, detail=unsent)) if o.order.detail == UNSENT else o for o in outcomes
        ]
        ledger.show_last(outcomes)

        gap = failure or (self._gap if ledger.frozen else None) or proof.failure
        if gap is None and not proof.holds and (proof.unlisted or not ledger.live()):
            gap = f"orders may be left: the work ended before the venue could be read ({ledger.halted})"
        unchecked = self._inquiry.why_unchecked
        if unsized := sum(not each.order.live and not each.fills_checked for each in outcomes):
            unchecked = f"the venue has not said how much of {count(unsized, 'order')} filled"
        warnings = [
            not proof.holds and proof.waves > _MOST_WAVES and QUOTING,
            ledger.surplus and f"the venue also cancelled {count(ledger.surplus, 'order')} that it did not name",
            unchecked and f"fills are unchecked: {unchecked}",
            *self._attachment_warnings(),
        ]
        flags = {"fills_checked": not (unchecked or gap), "count_known": not ledger.unnamed}
        named = [f"{self.account.name}: {text}" for text in warnings if text]
        return AccountResult(account_json(self.account, gap) | flags, outcomes, [*named, *self._kept_notes()])

    def _attachment_warnings(self) -> Iterator[str]:
        pairs = [(case, entry) for case, entry in self.ledger.taken_along.items() if not case.inside]
        gone = [case.order for case, _ in pairs if case.order.state is State.CANCELLED]
        unsure = [
            case.order for case, entry in pairs if case.order not in gone and entry.order.state is not State.FILLED
        ]
        for orders, verb in ((gone, "went"), (unsure, "may have gone")):
            if orders:
                named = some((f"{each.place} {each.kind} {each.venue_id}" for each in orders), 6)
                yield f"{count(len(orders), 'attached order')} {verb} with what was cancelled: {named}"

    def _kept_notes(self) -> list[str]:
        request, kept = self.ledger.request, self._kept
        if request.keep_stops and not (self.ledger.frozen and self.ledger.planned):
            kept = kept_though_no_stop(row.order for row in request.matching(self.account, stops_too=True))
        return kept_notes(self.account, kept)
