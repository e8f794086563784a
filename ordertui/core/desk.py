"""All of a trader's accounts, and the one path by which anything is cancelled."""

import asyncio
import dataclasses
import functools
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.accounts.host_state import HostState
from ordertui.core.accounts.last_seen import LastSeen
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.accounts.sync import Sync
from ordertui.core.accounts.turns import Turns
from ordertui.core.activity import Activity, Level
from ordertui.core.cancel_job import CancelJob
from ordertui.core.engine.result import Result
from ordertui.core.errors import PolicyError
from ordertui.core.hold import Hold
from ordertui.core.journal.reader import Entry
from ordertui.core.journal.recovery import recover
from ordertui.core.journal.watch import Watch
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import EXACT, Order, State, decimal_text
from ordertui.core.orders.term import FilterError
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.open_orders import why_incomplete
from ordertui.core.planning.plan import AccountPlan, Action, Plan, Request, plan_account
from ordertui.core.planning.validation import check_scope, validated
from ordertui.core.quoting import Placements
from ordertui.core.tasks import DETACHED_THREAD, Tasks

# A cancel by id that would wait this long for rate limits is worth offering a sweep for.
_SLOW_CANCEL_SECONDS = 2.0


class _Status(NamedTuple):
    state: AccountState
    has_error: bool


class Desk:
    """The accounts of one config, and the jobs that are running on them.

    The dashboard and the command line both cancel through it. `plan` turns a request into a frozen plan, which the
    trader is shown. `start` or `hold` then sends that plan.
    """

    def __init__(
        self,
        accounts: Sequence[Account],
        journal: Journal,
        venues: Collection[str] = (),
        *,
        read_only: bool = False,
        host: HostState | None = None,
    ) -> None:
        self.accounts = {account.name: account for account in accounts}
        self.journal = journal
        self.host = host or HostState()
        """What its accounts share with each other and with other processes."""
        self.read_only = read_only
        self.venues = sorted({*venues, *(account.venue for account in accounts if account.venue)})
        self.config_mistakes: Sequence[str] = ()
        """Mistakes outside any account. A kill answers for the whole config, so they keep it from being complete."""
        self.duplicate_accounts: Sequence[str] = ()
        """Warnings about accounts that are one account under several names."""
        self.activity = Activity()
        self.running: list[CancelJob] = []
        self.holds: list[Hold] = []
        self.placements = Placements(self.clock_skew)
        self.others = Watch(journal, self.activity.add, self._relist_after)
        """What other processes are cancelling."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when an account's status or prices change, or an intervention starts or ends."""
        self._tasks = Tasks()
        self._syncs: dict[Account, Sync] = {}
        self._turns = Turns()
        self._announced: dict[str, _Status] = {}
        """For each account, the last status that the activity feed was told of."""
        self._last_seen: LastSeen | None = None
        for account in accounts:
            account.market_names.neighbours = [other.market_names for other in accounts if other is not account]
        if read_only:
            for account in accounts:
                account.read_only = True

    def remember_places(self) -> None:
        """Recall where orders were in earlier runs, and note this one's, in a file beside the journal."""
        if self.journal.path:
            self._last_seen = LastSeen(self.journal.path.parent, list(self.accounts.values()))
            threading.Thread(target=self._last_seen.recall, name=DETACHED_THREAD, daemon=True).start()

    def follow(self) -> None:
        """Keep every order cache live until the desk closes."""
        for account in self.accounts.values():
            account.on_status = self._note_status
            account.order_cache.listeners.append(self._note_fill_or_end)
            account.order_cache.listeners.append(self.placements.notice)
            self._keep_live(account, for_hold=None)
        self._tasks.spawn(recover(self.journal, self.accounts, self.activity.add))
        if self._last_seen:
            self._tasks.spawn(self._last_seen.keep_saving())

    def watch_others(self) -> None:
        # The lambda looks `on_change` up each time, since it may be set later.
        self._tasks.spawn(self.others.run(lambda: self.on_change()))

    def _keep_live(self, account: Account, *, for_hold: str | None) -> None:
        if account not in self._syncs:
            self._syncs[account] = Sync(account, self._turns, for_hold=for_hold)
            account.tasks.spawn(self._syncs[account].run())

    def relist(self) -> None:
        """Have each account that is kept live list its orders again."""
        for sync in self._syncs.values():
            sync.relist_all()

    def _relist_after(self, entry: Entry) -> None:
        """Another process has cancelled orders, and some of them may be of a family that no stream reports."""
        for account, sync in self._syncs.items():
            if account.name in entry.accounts:
                sync.relist_all()

    def refresh(self) -> None:
        for account in self.accounts.values():
            self._tasks.spawn(account.refresh())
        self.relist()

    async def close(self) -> None:
        """Stop any work that is still running, journal it, and disconnect."""
        for hold in self.holds:
            hold.abandon()
        for job in self.running:
            job.stop()
        await asyncio.gather(*(job.finished for job in self.pending), return_exceptions=True)
        saving = [self._last_seen.save()] if self._last_seen else []
        closing = [account.close() for account in self.accounts.values()]
        await asyncio.gather(self._tasks.stop(), *saving, *closing)
        await self.host.close()
        self.journal.close()

    @property
    def pending(self) -> list[CancelJob]:
        """Every job that has not finished, holds included."""
        return [*self.running, *self.holds]

    def check_filter(self, scope: Filter) -> None:
        """Raise if the filter names an account or a venue that this desk does not have."""
        scope.check_names(self.accounts, self.venues)

    def check_scope(self, scope: Filter) -> FilterCheck:
        """Check the filter for typos, against what has been read so far."""
        return check_scope(Request(Action.SWEEP, scope), self.accounts_in(scope))

    def clock_skew(self, order: Order) -> float:
        return self.accounts[order.account].clock_skew(order)

    def may_be_unread_alias(self, order: Order, value: str) -> bool:
        return self.accounts[order.account].may_be_unread_alias(order, value)

    def market_price(self, order: Order) -> Decimal | None:
        return self.accounts[order.account].market_price(order)

    def accounts_in(self, scope: Filter) -> list[Account]:
        """The accounts that the filter can reach. One whose venue is misspelt in the config may be on any venue."""
        named = [account for account in self.accounts.values() if scope.admits("account", account.name)]
        return [account for account in named if not account.venue or scope.admits("venue", account.venue)]

    def plan(self, request: Request, rows: Iterable[CachedOrder] | None = None) -> Plan:
        """Freeze what the order caches hold: these `rows` for a cancel, or else whatever the request matches."""
        if rows is not None:
            return self._plan_rows(request, rows)
        self.check_filter(request.filter)
        accounts = self.accounts_in(request.filter)
        request, check = validated(request, accounts)
        parts = []
        for account in accounts:
            matching = request.matching(account, stops_too=True)
            parts.append(plan_account(request, account, matching, incomplete_reason=why_incomplete(account, request)))
        return Plan(request, tuple(parts), check)

    def _plan_rows(self, request: Request, rows: Iterable[CachedOrder]) -> Plan:
        rows_by_account: dict[str, list[CachedOrder]] = {}
        for row in rows:
            rows_by_account.setdefault(row.order.account, []).append(row)
        parts = [plan_account(request, self.accounts[name], own_rows) for name, own_rows in rows_by_account.items()]
        return Plan(request, tuple(parts))

    def plan_unread(self, request: Request) -> Plan:
        """A plan confirmed in advance. Each account is read and cleared without waiting for the others."""
        self.check_filter(request.filter)
        accounts = self.accounts_in(request.filter)
        request, check = validated(request, accounts)
        return Plan(request, tuple(AccountPlan(account, deferred=True) for account in accounts), check)

    def quicker_sweep(self, plan: Plan) -> Plan | None:
        """A sweep of the same filter, if it covers the same orders as this slow cancel in much less time."""
        if plan.seconds < _SLOW_CANCEL_SECONDS:
            return None
        request = dataclasses.replace(plan.request, action=Action.SWEEP, by_client_id=False)
        swept = {row for account in self.accounts_in(request.filter) for row in request.matching(account)}
        planned = {row for part in plan.parts for row in part.rows if row.ended is None}
        if swept != planned:
            return None
        try:
            sweep = self.plan(request)
        except FilterError:
            return None
        return sweep if sweep.seconds <= plan.seconds / 2 else None

    def check_writable(self, accounts: Sequence[Account]) -> None:
        """Raise unless something may be cancelled on at least one of these accounts."""
        if self.read_only:
            raise PolicyError("Read-only mode: nothing can be cancelled.")
        if accounts and all(account.read_only for account in accounts):
            names = ", ".join(account.name for account in accounts)
            raise PolicyError(f"Nothing can be cancelled on {names}: read_only is set in the config, or it has no key.")

    def start(self, plan: Plan, reason: str | None = None, timeout: float | None = None) -> CancelJob:
        """Journal a confirmed plan and send it."""
        self._check_policy(plan, reason)
        job = CancelJob(plan, self.journal, reason, timeout, self._mistakes_for(plan))
        self.running.append(job)
        job.finished.add_done_callback(lambda _: self.running.remove(job))
        job.finished.add_done_callback(self._note_result)
        return job

    def hold(
        self, plan: Plan, reason: str | None = None, timeout: float | None = None, *, keeps_rows: bool = False
    ) -> Hold:
        """Journal a confirmed plan, send it, and then keep its scope clear."""
        self._check_policy(plan, reason)
        hold = Hold(plan, self.journal, reason, timeout, self._mistakes_for(plan), keeps_rows=keeps_rows)
        for part in plan.parts:
            if not part.account.read_only:
                self._keep_live(part.account, for_hold=hold.id)
        self.holds.append(hold)
        hold.finished.add_done_callback(lambda _: self.holds.remove(hold))
        hold.finished.add_done_callback(self._note_result)
        return hold

    def _check_policy(self, plan: Plan, reason: str | None) -> None:
        self.check_writable([part.account for part in plan.parts])
        has_reason = bool(reason and reason.strip())
        if plan.needs_reason and not has_reason:
            raise PolicyError("This desk requires a reason (require_reason is set): give one with --reason.")

    def _mistakes_for(self, plan: Plan) -> Sequence[str]:
        return self.config_mistakes if plan.request.action is Action.KILL else ()

    def _note_result(self, done: "asyncio.Task[Result]") -> None:
        if not done.cancelled():
            result = done.result()
            for problem in result.problems:
                self.activity.add(Level.WARNING, problem)
            self.activity.add(result.level, result.summary)
            if not result.complete:
                self.relist()
        self.on_change()

    def _note_status(self, account: Account) -> None:
        if account.state is not AccountState.CONNECTING:
            self._announce_status(account)
        warnings = duplicate_account_warnings(self.accounts.values())
        has_changed = warnings != self.duplicate_accounts
        self.duplicate_accounts = warnings
        if has_changed:
            for warning in warnings:
                self.activity.add(Level.WARNING, warning)
        self.on_change()

    def _announce_status(self, account: Account) -> None:
        """Add the account's status to the activity feed, if it has changed."""
        status = _Status(account.state, has_error=account.error is not None)
        previous = self._announced.get(account.name)
        if status == previous:
            return
        self._announced[account.name] = status
        if previous is None or previous.state is AccountState.DOWN:
            for caveat in account.caveats:
                self.activity.add(Level.WARNING, f"{account.name}: {caveat}")

        cause = account.error
        if not cause and status.state is AccountState.POLLING:
            cause = account.stream_error
        if cause:
            self.activity.add(Level.WARNING, f"{account.name} is {status.state}: {cause}")
        else:
            self.activity.add(Level.INFO, f"{account.name} is {status.state}")

    def _note_fill_or_end(self, row: CachedOrder, before: Order | None) -> None:
        if before is None:
            return
        order = row.order
        if order.filled > before.filled:
            self.activity.add(self._level_of_fill(row), functools.partial(_describe_fill, order, before, row.beaten))
        elif before.live and not order.live and not self._has_cancel_pending(row):
            self.activity.add(Level.INFO, f"{order.state} {order.account} {order.side or ''} {order.place}")

    def _level_of_fill(self, row: CachedOrder) -> Level:
        if not row.beaten:
            return Level.INFO
        # During an intervention its result raises the alarm; a fill learnt later has to raise its own.
        return Level.WARNING if self._has_cancel_pending(row) else Level.ALARM

    def _has_cancel_pending(self, row: CachedOrder) -> bool:
        return self.accounts[row.order.account].order_cache.has_cancel_pending(row)


def _describe_fill(order: Order, before: Order, beat_a_cancel: bool) -> str:
    if beat_a_cancel:
        what = "FILLED FIRST:"
    elif order.state is State.FILLED:
        what = "filled"
    else:
        what = "part filled"
    size = decimal_text(EXACT.subtract(order.filled, before.filled))
    return f"{what} {order.account} {order.side or ''} {size} {order.place}"
