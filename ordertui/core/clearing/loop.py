"""Takes one family of one account off the book: send, list again, settle every target."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence

from ordertui.core.accounts.account import Account, Listing
from ordertui.core.accounts.book import Row
from ordertui.core.accounts.contract import Answer, Call, Family, Reply, Verdict
from ordertui.core.clearing.outcome import Target
from ordertui.core.clearing.plan import Action, Part, Request
from ordertui.core.clearing.routes import calls_by_id, sweep_calls
from ordertui.core.clearing.survey import survey_family
from ordertui.core.errors import Refused, Unreachable, explain
from ordertui.core.orders.order import Order, State, Update
from ordertui.core.text import count, one_line

UNCHECKED = "orders may be left: the work ended before the venue could be read"
STRAGGLER_ROUNDS = 3
_MOST_SENDS = 4
_MOST_FAILED_LOOK_UPS = 3
# Pauses between look-ups. Their sum is how long an accepted cancel is given to take effect.
_PAUSES = (0.05, 0.15, 0.3, 0.5, 1.0, 1.5, 1.5)
# A venue's history can trail its book, so an unexplained end is asked about this many times.
_CHECKS_OF_UNEXPLAINED = 5
_STREAM_GRACE = 0.2
_REMOVED = (Verdict.CANCELLED, Verdict.ACCEPTED)


class Clearing:
    def __init__(
        self, account: Account, family: Family, request: Request, record: Callable[[Sequence[Order]], None]
    ) -> None:
        self.account = account
        self.family = family
        self.targets: dict[str, Target] = {}
        self.gap: str | None = None if request.action is Action.CANCEL else UNCHECKED
        """Why orders may be left that are not among the targets."""
        self.warnings: list[str] = []
        self._request = request
        self._record = record
        self._began = time.monotonic()
        self._replied = asyncio.Event()
        self._stopping = False
        self._bulk_failure: Exception | None = None
        self._bulk_refused = False
        self._surplus = False
        self._unclaimed: tuple[Part, Sequence[Call]] | None = None

    def take_on(self, part: Part, *, withheld: bool = False) -> Sequence[Call]:
        """Return this family's calls, to be submitted at once. The bookkeeping waits until they have left."""
        self._stopping |= withheld
        calls = [] if self._stopping else [call for call in part.calls if call.family is self.family]
        self._unclaimed = (part, calls)
        return calls

    def _claim(self) -> None:
        if self._unclaimed:
            (part, calls), self._unclaimed = self._unclaimed, None
            for row, order in zip(part.rows, part.orders, strict=True):
                if order.family == self.family.name:
                    self._adopt(row, order)
                    row.beaten |= row.order.filled > order.filled
            self._note_queued(calls)

    def _adopt(self, row: Row, confirmed: Order | None = None) -> Target:
        target = self.targets.get(row.order.id)
        if target is None or target.row is not row:
            if target is not None:
                target.row.claims -= 1
            target = self.targets[row.order.id] = Target(row, confirmed or row.order)
            row.claims += 1
        return target

    def _note_queued(self, calls: Iterable[Call]) -> None:
        for call in calls:
            for target in self._covered_by(call):
                if target.row.ended is None:
                    target.queued, target.worth_resending, target.settled = True, False, False
                    target.sends, target.checks = target.sends + 1, 0
                    self.account.book.mark(target.row, State.CANCELLING)

    def _send(self, calls: Sequence[Call]) -> None:
        if calls and not self._stopping and self.account.dispatcher:
            self.account.dispatcher.submit({self.hear: calls})
            self._note_queued(calls)

    def stop(self, *, in_flight_too: bool = False) -> None:
        self._claim()
        self._stopping = True
        if self.account.dispatcher:
            for call in self.account.dispatcher.withdraw(self.hear, in_flight_too=in_flight_too):
                for target in self._covered_by(call):
                    target.queued = False
        self._replied.set()

    async def run(self) -> None:
        self._claim()
        await self._all_replies()
        if self._request.action is not Action.CANCEL:
            await self._clear_stragglers()
        await self._settle()

    def release(self, unsent: str) -> None:
        """Give every target its last word, and hand the rows back to the account's own sync."""
        self.stop(in_flight_too=True)
        for order_id, target in list(self.targets.items()):
            row = target.row
            row.claims -= 1
            if target.unasked and target.verdict is None and row.order.state is not State.CANCELLED:
                del self.targets[order_id]
            elif row.ended is None and not row.claims:
                self.account.book.mark(row, *target.resting_state(unsent))
                row.promised = row.promised and not target.seen_open

    def hear(self, call: Call, result: Reply | Exception | None) -> None:
        self._claim()
        self._replied.set()
        if result is None:
            return
        unanswered = {target.row.order.id: target for target in self._covered_by(call)}
        if isinstance(result, Reply):
            for answer in result.answers:
                if target := unanswered.pop(answer.id, None) or self._adopt_named(call, answer):
                    self._take_answer(target, answer)
            if result.count is not None and result.count > len(unanswered):
                self._surplus = True
                extra = count(result.count - len(unanswered), "order")
                self.warnings.append(f"the venue also cancelled {extra} that it did not name")
            rest = Answer("", Verdict.MISSING if call.scope else result.unlisted, result.reason)
        else:
            rest = Answer("", Verdict.REFUSED if isinstance(result, Refused) else Verdict.UNKNOWN, explain(result))
            if call.scope:
                self._bulk_failure = result
                self._bulk_refused |= isinstance(result, Refused) and not isinstance(result, Unreachable)
        for target in unanswered.values():
            self._take_answer(target, rest)
            # A scope that the venue refused may still work as ids.
            target.worth_resending |= call.scope is not None or isinstance(result, Unreachable)

    def _covered_by(self, call: Call) -> list[Target]:
        if call.scope is None:
            return [self.targets[order.id] for order in call.orders if order.id in self.targets]
        excludes = call.scope.excludes
        return [t for t in self.targets.values() if t.verdict not in _REMOVED and not excludes(t.row.order)]

    def _adopt_named(self, call: Call, answer: Answer) -> Target | None:
        """Make a target of an order that a reply names although the call's targets did not include it."""
        known = self.targets.get(answer.id)
        if answer.verdict not in _REMOVED and (known or call.scope is None):
            return None
        if known:
            return known
        book = self.account.book
        markets = (call.scope and call.scope.markets) or ()
        market = answer.market or (markets[0] if len(markets) == 1 else "")
        row = book.rows.get((self.family.name, answer.id)) or book.add(
            answer.order or Order(id=answer.id, family=self.family.name, market=market, kind="other")
        )
        target = self._adopt(row)
        target.swept_by, target.unasked = call.scope, call.scope is None
        return target

    def _take_answer(self, target: Target, answer: Answer) -> None:
        book, row, verdict = self.account.book, target.row, answer.verdict
        reason = None if answer.reason is None else one_line(answer.reason)
        target.queued = target.seen_open = False
        target.verdict, target.reason = (verdict, f"refused: {reason}" if verdict is Verdict.REFUSED else reason)
        target.worth_resending = verdict in (Verdict.MISSING, Verdict.UNKNOWN)
        target.in_doubt |= target.worth_resending
        if answer.order:
            book.report(Update(id=answer.id, family=self.family.name, filled=answer.order.filled))
        # Even a final reply shows as "cancelling" until an event or a read agrees with it.
        row.promised |= verdict is Verdict.CANCELLED
        if verdict is Verdict.REFUSED and not target.in_doubt:
            book.mark(row, State.OPEN, target.reason)
        elif verdict in (Verdict.UNKNOWN, Verdict.REFUSED):
            book.mark(row, State.UNKNOWN, target.reason)
        else:
            book.mark(row, State.CANCELLED if row.ended and row.promised else State.CANCELLING)

    async def _all_replies(self) -> None:
        dispatcher = self.account.dispatcher
        while dispatcher and dispatcher.outstanding(self.hear):
            self._replied.clear()
            await self._replied.wait()

    async def _clear_stragglers(self) -> None:
        for rounds_left in range(STRAGGLER_ROUNDS, -1, -1):
            if self._stopping:
                return
            failure, self._bulk_failure = self._bulk_failure, None
            listing = await survey_family(self.account, self._request, self.family)
            listed = [r for r in self._request.matching(self.account, self.family) if r.order.id in listing.seen]
            fresh = [self._adopt(row) for row in listed if row.order.id not in self.targets]
            self._adopt_suspects(listing)
            self.gap = listing.error and f"could not check that none is left: {listing.error}"
            if listing.error and failure:
                self.gap = f"the sweep failed ({explain(failure)}), and the orders could not be listed"
            if fresh and not rounds_left:
                for target in fresh:
                    target.reason = "placed during the sweep"
                self.warnings.append(
                    "new orders keep arriving: something is still quoting, and ordertui cannot stop it"
                )
            again = [t for t in self.targets.values() if self._may_resend(t) and t.row.order.id in listing.seen]
            blind_retry = listing.error and failure and not self._bulk_refused
            if not rounds_left or not (fresh or again or blind_retry):
                return
            self._record([target.confirmed for target in fresh])
            left = [target.row.order for target in (*fresh, *again)]
            if self._bulk_refused or not (fresh or blind_retry):
                self._send(calls_by_id(self.family, left))
            else:
                scope = self._request.scope
                self._send(sweep_calls(self.account, self.family, scope, left, thorough=False, retry=True))
            await self._all_replies()
            if blind_retry:
                await asyncio.sleep(_PAUSES[STRAGGLER_ROUNDS - rounds_left + 2])

    def _adopt_suspects(self, listing: Listing) -> None:
        """When a venue counts more orders than the scope held, see whether any outside it went too."""
        if self._surplus and listing.error is None:
            matches = self._request.scope.predicate(self._request.made)
            for row in list(self.account.book.rows.values()):
                order = row.order
                gone = order.id not in listing.seen and (row.ended or listing.began) >= self._began
                if gone and order.family == self.family.name and order.id not in self.targets:
                    self._adopt(row).unasked = not matches(order)

    def _may_resend(self, target: Target) -> bool:
        # An order known only from a reply is not sent by id until a read shows that it is in scope.
        in_scope = not target.outside and (target.swept_by is None or target.row.order.size is not None)
        wanted = target.worth_resending and target.sends < _MOST_SENDS and not self._stopping
        return wanted and in_scope and target.row.ended is None

    async def _settle(self) -> None:
        """Read each target until its end is known, resending the same ids where that may help."""
        failures = 0
        while unsettled := [target for target in self.targets.values() if not self._is_settled(target)]:
            if self.family.streamed and self.account.streaming_since and not any(t.checks for t in unsettled):
                await self._wait_for_events(unsettled)
                unsettled = [target for target in unsettled if not self._is_settled(target)]
            try:
                rows = [target.row for target in unsettled]
                answered = await self.account.look_up(self.family, rows) if rows else set()
                failures = 0
            except Exception:
                answered, failures = set(), failures + 1
            for target in unsettled:
                self._take_check(target, target.row.order.id in answered)
            if resend := [target for target in unsettled if self._may_resend(target)]:
                await asyncio.sleep(_PAUSES[max(target.sends for target in resend) - 1])
                self._resend(resend)
                await self._all_replies()
            elif failures >= _MOST_FAILED_LOOK_UPS:
                return
            elif waiting := [target.checks for target in unsettled if not self._is_settled(target)]:
                await asyncio.sleep(_PAUSES[min(waiting) - 1])

    def _resend(self, targets: Sequence[Target]) -> None:
        # Some venues fail a whole batch for one missing id, so the last try goes one by one.
        alone = {t for t in targets if t.verdict is Verdict.MISSING and t.sends == _MOST_SENDS - 1}
        together = [target.row.order for target in targets if target not in alone]
        singles = calls_by_id(self.family, [target.row.order for target in alone], batch=1)
        self._send([*calls_by_id(self.family, together), *singles])

    async def _wait_for_events(self, targets: Sequence[Target]) -> None:
        deadline = time.monotonic() + _STREAM_GRACE
        while time.monotonic() < deadline and any(target.row.ended is None for target in targets):
            await asyncio.sleep(0.01)

    def _is_settled(self, target: Target) -> bool:
        row = target.row
        if row.ended is not None and row.sized and row.order.state is not State.CLOSED:
            return True
        never_sent = target.verdict is None and not target.unasked and not target.in_doubt
        return target.settled or (never_sent and row.ended is None and (self._stopping or bool(target.reason)))

    def _take_check(self, target: Target, answered: bool) -> None:
        row = target.row
        target.checks += 1
        if row.ended is not None:
            unexplained = row.order.state is State.CLOSED and not row.order.fired
            target.settled = target.checks >= _CHECKS_OF_UNEXPLAINED or (answered and not unexplained)
            return
        if answered:
            target.seen_open, target.in_doubt = True, False
        awaited = target.verdict in _REMOVED or target.in_doubt
        target.settled = target.checks > len(_PAUSES) or not (awaited or self._may_resend(target))
