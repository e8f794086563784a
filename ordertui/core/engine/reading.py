"""Carries out a job's reads, and turns their answers into events."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Sequence
from typing import Any

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Adapter, Family
from ordertui.core.accounts.order_cache import Key
from ordertui.core.accounts.purpose import Meter, Urgency, current_purpose, set_purpose
from ordertui.core.engine import events
from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.fill_clock import FillClock
from ordertui.core.engine.intake import Intake
from ordertui.core.engine.reasons import FetchReason
from ordertui.core.engine.state import ReadCost
from ordertui.core.engine.steps import Fetch, ReadKind
from ordertui.core.errors import RateLimited, UsageError, is_final
from ordertui.core.orders.order import Order
from ordertui.core.planning.open_orders import fetch_family
from ordertui.core.planning.routes import markets_reached
from ordertui.core.timing import NEVER

_ReadFamily = Callable[[Family], Coroutine[Any, Any, object]]

# A listing may rest on a list of markets that its job read this long before.
_FRESH_MARKETS_SECONDS = 5.0


class Reader:
    """The reads of one job. `began_on_wall_clock` is the job's start, for the search of the fills."""

    def __init__(self, job: RunningJob, intake: Intake, began_on_wall_clock: float) -> None:
        self._job = job
        self._account = job.account
        self._intake = intake
        self._began_on_wall_clock = began_on_wall_clock
        self._tasks: dict[tuple[ReadKind, str | None], asyncio.Task[None]] = {}
        """The latest read of each kind."""
        self._listing_weights: Counter[Budget] = Counter()
        self._meters: dict[tuple[ReadKind, str | None], Meter[Budget]] = {}
        """Those of the reads that are running."""

    @property
    def listing_fits(self) -> bool:
        """Whether a listing as dear as the last one could be made without waiting."""
        return not any(budget.delay(weight, Urgency.FOREGROUND) for budget, weight in self._listing_weights.items())

    @property
    def paused_for(self) -> float:
        """What is left of a wait that the venue asked of the running reads. An adapter may sit one out by itself."""
        return max((budget.reads_paused_for for budget in self._budgets_in_use()), default=0.0)

    @property
    def is_queued(self) -> bool:
        return any(budget.has_queued_reads for budget in self._budgets_in_use())

    @property
    def listing_is_queued(self) -> bool:
        """Whether the listing waits for room that will come. A venue that refuses every read promises none."""
        meter = self._meters.get((ReadKind.LISTING, None))
        if meter is None:
            return False
        return any(budget.lets_reads_through or not budget.reads_paused_for for budget in list(meter.waiting_for))

    @property
    def unanswered_seconds(self) -> float:
        """How long the oldest request of a hold's polls has been out."""
        now = time.monotonic()
        polls = (meter for (kind, _), meter in self._meters.items() if kind is ReadKind.POLL)
        return max((now - sent_at for meter in polls for sent_at in list(meter.unanswered_since)), default=0.0)

    def _budgets_in_use(self) -> list[Budget]:
        # An adapter may add to a meter from a thread of its own, so each is copied.
        return [budget for meter in self._meters.values() for budget in list(meter.weights)]

    def start(self, step: Fetch) -> None:
        self._job.apply(events.ReadStarted(time.monotonic(), step.kind, step.family))
        self._tasks[step.kind, step.family] = self._account.tasks.spawn(self._run(step))

    def abandon_listing(self) -> None:
        self._tasks[ReadKind.LISTING, None].cancel()
        del self._meters[ReadKind.LISTING, None]
        self._job.apply(events.ListingAbandoned(time.monotonic()))

    def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def _run(self, step: Fetch) -> None:
        meter: Meter[Budget] = Meter()
        self._meters[step.kind, step.family] = meter
        purpose = current_purpose()._replace(meter=meter, can_stand_back=not _precedes_cancels(step))
        if self._job.state.is_holding and _is_routine(step):
            purpose = purpose._replace(urgency=Urgency.POLL)
        if step.kind in (ReadKind.LISTING, ReadKind.RECHECK):
            purpose = purpose._replace(markets_since=self._markets_since())
        set_purpose(purpose)

        failure = None
        try:
            await self._read(step)
        except Exception as error:
            failure = error
        del self._meters[step.kind, step.family]
        weights = meter.weights.copy()
        if step.kind is ReadKind.LISTING:
            self._listing_weights = weights
        # Every account on a budget may be doing the same.
        cost: ReadCost = {each: each.seconds_for(weight) * max(1, each.sharers) for each, weight in weights.items()}
        self._job.apply(events.ReadFinished(time.monotonic(), step.kind, step.family, failure, cost))

    def _markets_since(self) -> float:
        """The time whose markets a listing has to cover. A job's listings share one read of them, if they are close."""
        # That is the start of a sweep, or the end of a hold.
        began = self._job.state.deadline_from
        return max(began, time.monotonic() - _FRESH_MARKETS_SECONDS)

    async def _read(self, step: Fetch) -> None:
        match step.kind:
            case ReadKind.CONNECT:
                await self._account.open()
            case ReadKind.LISTING:
                if step.reason is FetchReason.FAILED_FAMILIES:
                    await self._list_failed_families()
                await self._listing(book_last=self._must_read_the_book_last(step))
            case ReadKind.RECHECK:
                await self._recheck()
            case ReadKind.MARKET_NAMES:
                await self._confirm_market_names()
            case ReadKind.LOOK_UP:
                await self._look_up(self._family_of(step), step.orders)
            case ReadKind.FILLS:
                await self._fills()
            case ReadKind.POLL | ReadKind.FOLLOW_UP:
                await self._poll(self._family_of(step), step.markets)
            case ReadKind.CHECK | ReadKind.SURVEY:
                await self._list_what_may_be_spared(self._family_of(step), step.markets)

    def _family_of(self, step: Fetch) -> Family:
        return self._job.state.families[step.family or ""].family

    # Listings.

    def _must_read_the_book_last(self, step: Fetch) -> bool:
        """The first listing is in a hurry, unless a bulk call may rest on its showing what kept stops have placed."""
        if step.reason is not FetchReason.FIND_TARGETS:
            return True
        families = self._job.state.families_in_scope()
        return self._job.request.keep_stops and any(family.can_sweep_safe_markets for family in families)

    async def _listing(self, *, book_last: bool) -> None:
        state, started_at = self._job.state, time.monotonic()
        targets_before = state.targets_found
        families = state.unlisted_families() if state.by_id_only else state.families_in_scope()
        stops, books = _stops_and_books([each.family for each in families], may_ignore_stops=state.by_id_only)
        shown: list[Key] = []
        errors: list[Exception] = []

        async def read(family: Family) -> None:
            snapshot = await self._snapshot(family)
            shown.extend(self._in_scope(snapshot))
            if snapshot.failure:
                errors.append(snapshot.failure)

        if book_last:
            await self._stops_then_books(stops, books, read)
        else:
            await asyncio.gather(*(read(each.family) for each in families))
        book_was_last = book_last or not stops or not books
        found_new = state.targets_found > targets_before
        self._job.apply(events.ListingFinished(time.monotonic(), started_at, book_was_last, shown, errors, found_new))
        if errors:
            raise _most_telling(errors)

    async def _list_failed_families(self) -> None:
        """Raise unless they can all be listed by now. This proves nothing, so a whole listing follows a success."""
        state = self._job.state
        earlier = state.listing
        targets_before = state.targets_found
        snapshots = await asyncio.gather(*(self._snapshot(failed.family) for failed in state.unlisted_families()))
        errors = [snapshot.failure for snapshot in snapshots if snapshot.failure]
        if earlier is None or not errors:
            return

        # The earlier listing stands, with the new errors and with what these families show now.
        retried = {snapshot.family for snapshot in snapshots}
        shown: list[Key] = [tracked.first.ref for tracked in earlier.shown if tracked.first.family not in retried]
        for snapshot in snapshots:
            shown += self._in_scope(snapshot)
        found_new = state.targets_found > targets_before
        now = time.monotonic()
        self._job.apply(
            events.ListingFinished(now, earlier.started_at, earlier.book_was_last, shown, errors, found_new)
        )
        raise _most_telling(errors)

    async def _stops_then_books(self, stops: Sequence[Family], books: Sequence[Family], read: _ReadFamily) -> None:
        """A stop that fires meanwhile becomes an ordinary order, so the families that receive those are read last."""
        async with asyncio.TaskGroup() as group:
            first = [group.create_task(read(family)) for family in stops]
            if first:
                _, hanging = await asyncio.wait(first, timeout=self._job.timing.slow_read_seconds)
                if hanging:
                    # A family that hangs must not keep the book's orders from being found.
                    await asyncio.gather(*map(read, books), *first)
            await asyncio.gather(*map(read, books))

    async def _recheck(self) -> None:
        """Its failure takes nothing from the final check that came before it."""
        state = self._job.state
        targets_before = state.targets_found
        stops, books = _stops_and_books([each.family for each in state.families_in_scope()])
        errors: list[Exception] = []

        async def read(family: Family) -> None:
            snapshot = await self._snapshot(family, is_optional=True)
            if snapshot.failure:
                errors.append(snapshot.failure)

        await self._stops_then_books(stops, books, read)
        self._job.apply(events.RecheckFinished(time.monotonic(), state.targets_found > targets_before))
        if errors:
            raise _most_telling(errors)

    async def _poll(self, family: Family, markets: frozenset[str] | None) -> None:
        if markets is None:
            snapshot = await self._snapshot(family)
        else:
            snapshot = await self._account.fetch_snapshot(family, markets, self._take_page)
            self._job.apply(events.SnapshotFetched(time.monotonic(), snapshot, covers_scope=False))
        if snapshot.failure:
            raise snapshot.failure

    async def _list_what_may_be_spared(self, family: Family, markets: Collection[str] | None) -> None:
        """This read finds no targets. It only brings the order cache up to date."""
        adapter = await self._account.open()
        if markets is None and adapter.markets:
            markets = markets_reached(self._job.request.scope, family, self._account.known_markets())
        snapshot = await self._account.fetch_snapshot(family, markets, lambda *page: None)
        self._job.apply(events.SnapshotFetched(time.monotonic(), snapshot, covers_scope=False))
        if snapshot.failure:
            raise snapshot.failure

        # A stop that has left the list may have fired, and only a look-up can say into what.
        cache = self._account.order_cache
        gone = [row for row in cache.live(family.name) if snapshot.lacks(row.order) and row.touched <= snapshot.began]
        orders = [row.order for row in gone if not cache.has_cancel_pending(row)]
        of_interest = [order for order in orders if order.may_protect or cache.links.involves(order)]
        if of_interest:
            await self._account.look_up(family, of_interest)

    async def _snapshot(self, family: Family, *, is_optional: bool = False) -> OpenOrdersSnapshot:
        snapshot = await fetch_family(self._account, self._job.request, family, self._take_page)
        # Titles and prices come after the pages, and the stream may know of orders that a lagging list does not.
        cached = (row.order for row in self._account.order_cache.live(family.name))
        self._intake.take_page(snapshot, {order.id: order for order in (*cached, *snapshot.orders.values())}.values())
        self._job.apply(events.SnapshotFetched(time.monotonic(), snapshot, covers_scope=not is_optional))
        return snapshot

    def _take_page(self, snapshot: OpenOrdersSnapshot, orders: Sequence[Order]) -> None:
        # Whether a client id is unique is known only once the listing has ended.
        if not self._job.request.by_client_id:
            self._intake.take_page(snapshot, orders)

    def _in_scope(self, snapshot: OpenOrdersSnapshot) -> list[Key]:
        tracked = self._job.state.orders
        keys = ((snapshot.family, name) for name in snapshot.orders)
        return [key for key in keys if key in tracked and tracked[key].in_scope]

    async def _confirm_market_names(self) -> None:
        for name in self._job.request.named("market"):
            await self._account.confirm_market(name)

    # Look-ups.

    async def _look_up(self, family: Family, orders: Sequence[Order]) -> None:
        asked_at = time.monotonic()
        try:
            await self._account.look_up(family, orders)
        except Exception:
            await self._list_in_place_of_look_up(family, orders)
            asked_at = time.monotonic()
            raise
        finally:
            keys = [(order.family, order.id) for order in orders]
            self._job.apply(events.LookUpFinished(time.monotonic(), keys, asked_at))

    async def _list_in_place_of_look_up(self, family: Family, orders: Sequence[Order]) -> None:
        """A sweep lists anyway. A cancel's targets can at least be seen to have left."""
        markets = {order.market for order in orders if order.live}
        if not self._job.state.by_id_only or not markets:
            return
        # Taking the pages, even to ignore them, says that the job waits out a 429 for itself.
        snapshot = await self._account.fetch_snapshot(family, None if "" in markets else markets, lambda *page: None)
        self._job.apply(events.SnapshotFetched(time.monotonic(), snapshot, covers_scope=False))

    # Fills.

    async def _fills(self) -> None:
        adapter = await self._account.open()
        asked_at = time.monotonic()
        skew = adapter.clock_skew or 0.0
        clock = FillClock(
            offset=time.time() - asked_at + skew,
            job_began=self._began_on_wall_clock + skew,
            slack_seconds=self._job.timing.early_fill_slack_seconds,
        )
        await self._cancellations(adapter, clock, asked_at)
        markets = self._markets_of_fills(adapter)
        fills = await adapter.recent_fills(self._fills_since(clock), markets)
        if fills is None:
            raise UsageError("this venue's adapter cannot read them")
        relevant = [fill for fill in fills if not self._ended_earlier((fill.family, fill.order_id))]
        covers_scope = markets is not None or not adapter.fills_need_markets
        self._job.apply(events.FillsFetched(time.monotonic(), relevant, asked_at, clock, covers_scope))

    async def _cancellations(self, adapter: Adapter, clock: FillClock, asked_at: float) -> None:
        """It only helps to count the orders, so its failure is no reason to leave the fills unread."""
        for family in self._job.state.families_in_scope():
            if family.unnamed_since is None:
                continue
            with contextlib.suppress(Exception):
                since = clock.venue_time(family.unnamed_since) - clock.slack_seconds
                cancelled = await adapter.recently_cancelled(family.family, since)
                if cancelled is not None:
                    relevant = [order for order in cancelled if not self._ended_earlier((order.family, order.id))]
                    self._job.apply(events.CancellationsFetched(time.monotonic(), family.name, relevant, asked_at))

    def _fills_since(self, clock: FillClock) -> float:
        """A hold reads on from its cursor. Otherwise it is the job's start, or when an order was last seen open."""
        state, lag = self._job.state, self._job.timing.read_lag_seconds
        since = clock.job_began - clock.slack_seconds
        if state.hold and state.fills_read_to is not None:
            return max(since, state.fills_read_to - lag)
        for tracked in state.unsettled.values():
            if tracked.last_seen_open_at > NEVER:
                # The list that showed it open may have lagged.
                since = min(since, clock.venue_time(tracked.last_seen_open_at) - lag)
        return since

    def _markets_of_fills(self, adapter: Adapter) -> set[str] | None:
        state = self._job.state
        markets = {tracked.order.market for tracked in state.unsettled.values()}
        if state.hold:
            for family in state.families_in_scope():
                known = self._account.known_markets()
                reached = markets_reached(self._job.request.scope, family.family, known, self._account.market_names)
                markets.update(reached if reached is not None and adapter.markets else [""])
        for call, _ in state.sweeps:
            if call.scope:
                markets.update(call.scope.markets or [""])
        return None if "" in markets else markets

    def _ended_earlier(self, key: Key) -> bool:
        """Whether it is an order that the job does not track, and that had gone before the job began."""
        state = self._job.state
        row = self._account.order_cache.rows.get(key)
        return key not in state.orders and row is not None and row.ended is not None and row.ended < state.began


def _precedes_cancels(step: Fetch) -> bool:
    """Whether first cancels wait for this read. It then goes ahead of other accounts' checks on a shared limit."""
    return step.reason is FetchReason.FIND_TARGETS or step.kind in (ReadKind.CONNECT, ReadKind.CHECK)


def _is_routine(step: Fetch) -> bool:
    """A hold repeats these for as long as it lasts, so they must not come in bursts that fill a rate window."""
    if step.kind is ReadKind.POLL:
        return step.reason not in (FetchReason.FIND_TARGETS, FetchReason.NEW_SUBSCRIPTION)
    return step.kind in (ReadKind.FILLS, ReadKind.SURVEY)


def _stops_and_books(
    families: Sequence[Family], *, may_ignore_stops: bool = False
) -> tuple[list[Family], list[Family]]:
    """The families whose orders can fire, and those into which they can fire. One family can be both."""
    if may_ignore_stops or len(families) == 1:
        return [], list(families)
    stops = [family for family in families if family.may_fire]
    books = [family for family in families if family.may_receive or not family.may_fire]
    return stops, books


def _most_telling(errors: Sequence[Exception]) -> Exception:
    """A 429 has a wait to obey, and an error that may pass is a reason to try again."""
    return min(errors, key=lambda error: (not isinstance(error, RateLimited), is_final(error)))
