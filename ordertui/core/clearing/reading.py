"""Reads listings, look-ups and recent fills beside the sends, until nothing is left to learn."""

import asyncio
import contextlib
import functools
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

from ordertui.core.accounts.contract import Family
from ordertui.core.clearing.ledger import Case, Ledger
from ordertui.core.clearing.outcome import LAG, NEVER
from ordertui.core.clearing.routes import has_bulk_form
from ordertui.core.clearing.survey import survey_family
from ordertui.core.errors import RateLimited, UsageError, explain, is_final

_PAUSES = (0.0, 0.0, 0.05, 0.15, 0.3, 0.5, 1.0)
# The pace while cancels are queued or resisted. Any faster, and the bots would have no reads left.
_SLOW_SECONDS = 3.0
_STREAM_GRACE = 0.2
# The venue's clock is known only so well, and a fill at the edge is better shown than missed.
_EARLY_SLACK, _LATE_SLACK = 0.1, 0.25


@dataclass
class _Read:
    """One kind of read. It runs once at a time, after a pause that grows."""

    task: asyncio.Task[None] | None = None
    tries: int = 0
    began: float = NEVER
    resume: float = NEVER
    error: Exception | None = None

    @property
    def running(self) -> bool:
        return self.task is not None and not self.task.done()

    def why(self, what: str) -> str:
        return f"{what} ({explain(self.error)})" if self.error else what


@dataclass
class _Pass:
    """One listing of every family."""

    began: float
    in_turn: bool
    """The book was read after the families that feed it."""
    shown: list[Case] = field(default_factory=list)
    errors: list[Exception] = field(default_factory=list)


class Reading:
    def __init__(self, ledger: Ledger, planned: bool, wake: Callable[[], None]) -> None:
        self.ordered_wait = 0.0
        self._ledger, self._account, self._wake = ledger, ledger.account, wake
        self._planned = planned
        self._reads: defaultdict[str, _Read] = defaultdict(_Read)
        self._pass: _Pass | None = None
        self._fills_due = self._fills_read = NEVER
        self._halted_at: float | None = None

    def step(self, quiet: bool, halted: bool) -> Iterator[str]:
        """Start the reads that are due, and name all that are awaited. `quiet`: no cancel is queued or in flight."""
        ledger, now = self._ledger, time.monotonic()
        self._halted_at = self._halted_at or (now if halted else None)
        if self._account.adapter is None:
            if not ((opening := self._reads["open"]).error and (halted or is_final(self._account.open_error))):
                self._start(opening, self._account.open)
                yield opening.why("a connection")
            return
        live = [case for case in ledger.live() if not case.hopeless]
        hurried = quiet and (halted or not any(case.resists for case in live))
        listing = self._reads["listing"]
        if proving := listing.running or self._wants_listing(bool(live)):
            beside = not listing.tries and bool(self._unlisted()) and not halted
            if beside or hurried or listing.error or now > max(listing.began, ledger.began) + _SLOW_SECONDS:
                self._start(listing, functools.partial(self._list_all, in_turn=not beside))
            if not ledger.frozen and not halted:
                self._confirm_names(now)
            yield listing.why("a listing")

        # The other reads leave the budget to the listing that proves the account clear.
        ready = quiet and (halted or not (proving and hurried) or now > ledger.answered + 1)
        for family in self._account.families:
            read = self._reads[f"look-up {family.name}"]
            cases = [] if is_final(read.error) else [c for c in ledger.unsettled if self._wants_look(family, c)]
            events_due = family.streamed and self._account.streaming_since and now < ledger.answered + _STREAM_GRACE
            if cases and ((ready and not events_due) or now > max(read.began, ledger.began) + _SLOW_SECONDS):
                self._start(read, functools.partial(self._look_up, family, cases))
            if cases:
                yield read.why("word of how orders ended" if any(case.order.live for case in cases) else "late fills")

        fills, due = self._reads["fills"], self._fills_wanted_at()
        retry = fills.error and ledger.blind and not halted and now < due + _SLOW_SECONDS
        if fills.running or (not is_final(fills.error) and (fills.began < due or retry)):
            if ready and (not fills.tries or now >= due):
                self._start(fills, self._read_recent)
            yield fills.why("late fills")

    def stop(self) -> None:
        for read in self._reads.values():
            if read.task:
                read.task.cancel()

    @property
    def proved(self) -> bool:
        """Whether the reads so far show that nothing in scope is left."""
        last = self._pass
        if self._account.adapter is None or self._ledger.live():
            return False
        if self._ledger.frozen:
            return not self._unlisted()
        return last is not None and self._is_current(last) and not last.errors and not last.shown

    @property
    def has_listed(self) -> bool:
        return not self._unlisted()

    def why_unread(self) -> str | None:
        """The failure, if any, that keeps orders from being known."""
        if self._account.adapter is None:
            return self._account.error
        error = self._reads["listing"].error
        return f"could not check that none is left: {explain(error)}" if error else None

    def why_fills_are_unchecked(self, halted: str | None) -> str | None:
        """Only for the orders that nothing has named. Each known order has its own `fills_checked`."""
        if not self._ledger.blind or self._fills_read >= self._last_sweep + LAG:
            return None
        error = self._reads["fills"].error
        return explain(error) if error else halted

    @property
    def _last_sweep(self) -> float:
        return max((reply.came for _, reply in self._ledger.sweeps), default=NEVER)

    def _fills_wanted_at(self) -> float:
        due = max(self._fills_due, self._last_sweep + LAG * self._ledger.blind)
        return due if self._halted_at is None else min(due, max(self._halted_at, self._ledger.answered))

    def _start(self, read: _Read, work: Callable[[], Awaitable[object]]) -> None:
        async def run() -> None:
            try:
                await work()
                read.error = None
            except Exception as error:
                read.error = error
                if isinstance(error, RateLimited):
                    read.resume = time.monotonic() + error.wait
                    self.ordered_wait = max(self.ordered_wait, error.wait)
            self._wake()

        now, pause = time.monotonic(), _PAUSES[min(read.tries, len(_PAUSES) - 1)]
        if not read.running and now >= max(read.resume, read.began + (0 if self._halted_at else pause)):
            read.tries, read.began, read.task = read.tries + 1, now, self._account.tasks.spawn(run())

    def _unlisted(self) -> list[Family]:
        ledger = self._ledger
        known = ledger.listings.keys() if ledger.frozen else ledger.listed
        return [] if ledger.frozen and self._planned else [each for each in ledger.families if each.name not in known]

    def _is_current(self, last: _Pass) -> bool:
        return last.began >= self._ledger.answered and last.in_turn

    def _wants_listing(self, any_live: bool) -> bool:
        last = self._pass
        may_mend = last is None or (not self._halted_at and not all(map(is_final, last.errors)))
        if self._ledger.frozen:
            return may_mend and bool(self._unlisted())
        if last is None or may_mend or not self._is_current(last):
            return True
        doubts = any_live or not all(case.hopeless and case.order.live for case in last.shown)
        return doubts and (self._halted_at is None or last.began < self._halted_at)

    async def _list_all(self, in_turn: bool) -> None:
        """Orders flow from the conditional families into the book, so a proof reads the book last."""
        families = self._unlisted() if self._ledger.frozen else self._ledger.families
        conditional = [each for each in families if each.may_fire and len(families) > 1 and not self._ledger.frozen]
        books = [each for each in families if each.may_receive or each not in conditional]
        this = _Pass(time.monotonic(), in_turn or not conditional or not books)

        async def read(family: Family) -> None:
            listing = await survey_family(self._account, self._ledger.request, family, patient=False)
            this.shown += self._ledger.take_listing(family, listing, adopt=True)
            this.errors += filter(None, [listing.failure])
            self._wake()

        async with asyncio.TaskGroup() as group:
            first = [group.create_task(read(each)) for each in (conditional if in_turn else families)]
            if in_turn:
                # A family that hangs must not keep the book's orders from being found.
                if first and (await asyncio.wait(first, timeout=_SLOW_SECONDS))[1]:
                    await asyncio.gather(*map(read, books), *first)
                await asyncio.gather(*map(read, books))
        self._pass = this
        if this.errors:
            raise min(this.errors, key=lambda error: (not isinstance(error, RateLimited), is_final(error)))

    def _confirm_names(self, now: float) -> None:
        """A market that no listing has shown can still be swept, once the venue says that it exists."""
        account, scope, read = self._account, self._ledger.request.scope, self._reads["names"]
        listing, adapter = self._reads["listing"], account.adapter
        slow = listing.error or now > listing.began + _STREAM_GRACE
        if not adapter or adapter.markets or not slow or (read.tries and not read.error) or is_final(read.error):
            return

        async def confirm() -> None:
            for name in {
                v for term in scope.on("market").terms if not term.negated for v in term.values if "*" not in v
            }:
                if isinstance(spelling := await adapter.confirm_market(name), str):
                    account.confirmed_markets.add(spelling)

        if any(has_bulk_form(scope, family) for family in self._unlisted()):
            self._start(read, confirm)

    def _wants_look(self, family: Family, case: Case) -> bool:
        if case.first.family != family.name or case.changed == NEVER:
            return False
        if case.order.live and not case.hopeless and not self._halted_at and self._ledger.inside(case):
            return bool(case.tries)
        return case.asked_about < case.changed + (0 if self._halted_at or case.hopeless else LAG)

    async def _look_up(self, family: Family, cases: Sequence[Case]) -> None:
        ledger, asked = self._ledger, time.monotonic()
        try:
            await self._account.look_up(family, [case.order for case in cases])
        except Exception:
            # A sweep lists anyway. A cancel's targets can at least be seen to have left.
            if ledger.frozen and (live := {case.order.market for case in cases if case.order.live}):
                listing = await self._account.list_family(family, None if "" in live else live, patient=False)
                ledger.take_listing(family, listing, adopt=False)
            asked = time.monotonic()
            raise
        finally:
            ledger.judge()
            # A look-up that settled some may have had no room for the rest.
            if not any(case.outcome.fills_checked for case in cases):
                for case in cases:
                    case.asked_about = asked
                if any(not case.order.live and not self._wants_look(family, case) for case in cases):
                    self._fills_due = asked

    async def _read_recent(self) -> None:
        ledger, adapter, asked = self._ledger, await self._account.open(), time.monotonic()
        on_venue_clock = time.time() - asked + (adapter.clock_skew or 0.0)
        since, until = ledger.began + on_venue_clock - _EARLY_SLACK, ledger.answered + on_venue_clock + _LATE_SLACK
        for family in [each for each in ledger.families if each.name in ledger.unnamed]:
            with contextlib.suppress(Exception):
                if (cancelled := await adapter.recently_cancelled(family, since)) is not None:
                    ledger.take_recent((), cancelled, asked)
                    ledger.unnamed -= {family.name} if asked >= self._last_sweep + LAG else set()
        fills = await adapter.recent_fills(since, self._markets())
        if fills is None:
            raise UsageError("the venue's adapter cannot read fills")
        ledger.take_recent([f for f in fills if f.time <= until or (f.family, f.order_id) in ledger.cases], (), asked)
        self._fills_read = asked

    def _markets(self) -> Collection[str] | None:
        ledger = self._ledger
        named = [call.scope.markets for call, _ in ledger.sweeps if call.scope]
        markets = {case.order.market for case in ledger.unsettled} | {name for each in named for name in each or ("",)}
        return None if "" in markets else markets
