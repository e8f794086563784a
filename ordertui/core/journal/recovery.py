"""Settles interventions that a crash cut short. It reads from the venues and never sends."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Call
from ordertui.core.activity import Level
from ordertui.core.engine.events import CancelAnswered
from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.result import AccountResult, Result
from ordertui.core.engine.runner import AccountJob, JobOptions, Observer
from ordertui.core.errors import OrdertuiError, UsageError, VenueError, explain
from ordertui.core.journal.reader import Entry, JournalReader, ended_ids, start_of_tail
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import LIVE, Order, State, id_within
from ordertui.core.planning.plan import AccountPlan, Action, Request
from ordertui.core.planning.routes import Routes, calls_by_id
from ordertui.core.tasks import all_of, detached
from ordertui.core.text import plain, some
from ordertui.core.timing import TIMING

# Only this much of the journal's end is searched, so that a long journal does not slow every start.
_RECENT_BYTES = 64 * 1024 * 1024
# How long the disk, and then the venues, get to answer. What is not settled by then is left for the next start.
_TIMEOUT_SECONDS = 20.0

Tell = Callable[[Level, str], None]


async def recover(
    journal: Journal, accounts: Mapping[str, Account], tell: Tell, seconds: float = _TIMEOUT_SECONDS
) -> None:
    """Find out what became of the orders of each abandoned intervention, and give it an end in the journal."""
    try:
        entries = await asyncio.wait_for(detached(lambda: _abandoned(journal.path)), seconds)
    except TimeoutError:
        return
    except OrdertuiError as error:
        tell(Level.WARNING, str(error))
        return
    # One journal may serve several config files.
    ours = [entry for entry in entries if entry.accounts.keys() & accounts.keys()]
    await asyncio.gather(*(_recover(entry, journal, accounts, tell, seconds) for entry in ours))


def _abandoned(path: Path | None) -> list[Entry]:
    if path is None:
        return []
    start = start_of_tail(path, _RECENT_BYTES)
    reader = JournalReader(path, start, skipping=ended_ids(path, start))
    reader.read()
    return [entry for entry in reader.entries.values() if entry.abandoned]


async def _recover(entry: Entry, journal: Journal, accounts: Mapping[str, Account], tell: Tell, seconds: float) -> None:
    intent = entry.intent

    async def settle(name: str) -> AccountResult:
        report = await _settle(entry, name, accounts.get(name))
        if entry.is_hold:
            journal.hold_outcomes(intent.id, report.outcomes)
        elif name not in entry.reported:
            journal.outcomes(intent.id, [report], report.outcomes)
        return report

    title = f"{intent.id} ({entry.what} by {entry.by}, {intent.time:%Y-%m-%d %H:%M:%S}Z)"
    tell(Level.ALARM, plain(f"Intervention {title} did not finish. Checking it; nothing is resent."))
    try:
        async with asyncio.timeout(seconds):
            reports = await all_of(map(settle, entry.accounts))
    except Exception as error:
        again = "The next start tries again, and `ordertui doctor` waits longer."
        tell(Level.ALARM, f"{intent.id} is not settled ({explain(error)}). {again}")
        return

    result = Result.of(intent.id, entry.action, reports)
    failure = await journal.end(result, recovered=True, kind="hold_end" if entry.is_hold else "end")
    tell(result.level, f"Settled {result.id}: {result.summary}")
    for problem in (*result.problems, failure):
        if problem:
            tell(Level.WARNING, problem)


async def _settle(entry: Entry, name: str, account: Account | None) -> AccountResult:
    """One account's result: from the journal if it was written, and otherwise from the venue."""
    recorded = AccountResult.from_journal(entry.accounts[name])
    rows = [fields for (owner, _, _), fields in entry.orders.items() if owner == name]
    if entry.is_hold:
        rows = [fields for fields in rows if fields.get("state", State.OPEN) in LIVE]
    if name in entry.reported:
        recorded.outcomes = [_recorded_outcome(fields) for fields in rows]
        return recorded

    orders = [_recorded_order(fields) for fields in rows]
    if account is None or not await _is_same_account(account, recorded):
        recorded.error = "this account is no longer in the config"
        recorded.outcomes = [Outcome(msgspec.structs.replace(order, state=State.UNKNOWN)) for order in orders]
        return recorded

    orders = await _with_adapters_ids(account, orders)
    result = await _read_what_happened(entry, account, orders)
    if result.error:
        raise VenueError(result.error)
    if any(outcome.order.state is State.UNKNOWN for outcome in result.outcomes):
        raise VenueError(f"{name} did not answer for every order")
    if unreported := _linked_ids_without_a_row(rows):
        result.warnings.append(f"{name}: linked orders may have gone with what was cancelled: {some(unreported)}")
    # Only a cancel that was planned before it began is sure to have journalled all of its targets.
    was_planned_cancel = entry.intent.action == Action.CANCEL and bool(entry.intent.orders)
    if not was_planned_cancel:
        result.error = f"{StopCause.CRASHED.value}, so more orders may match; run it again"
        result.count_known = False
    return result


def _linked_ids_without_a_row(rows: list[dict[str, Any]]) -> list[str]:
    """The ids of the orders that were to go with the targets, and were no targets themselves."""
    target_ids = {fields.get("id") for fields in rows}
    linked_ids = dict.fromkeys(str(order_id) for fields in rows for order_id in fields.get("linked", ()))
    return [order_id for order_id in linked_ids if order_id not in target_ids]


async def _is_same_account(account: Account, recorded: AccountResult) -> bool:
    """Whether the name still means the account that the journal tells of. The config may have changed since."""
    adapter = await account.open()
    return recorded.queried is None or recorded.queried == adapter.identity


def _recorded_order(fields: dict[str, Any]) -> Order:
    created = fields.get("created")
    if isinstance(created, str):
        created = None  # An outcome spells it as a date, where an `Order` has seconds.
    market = fields.get("market") or ""
    # The journal names linked orders without their families, which an `Order` needs.
    return msgspec.convert(fields | {"market": market, "created": created, "linked": ()}, Order)


def _recorded_outcome(fields: dict[str, Any]) -> Outcome:
    filled_first = Decimal(fields["filled_first"])
    return Outcome(_recorded_order(fields), filled_first, fields.get("fills_checked", True), fields["outside_scope"])


async def _with_adapters_ids(account: Account, orders: list[Order]) -> list[Order]:
    """The orders with the adapter's ids. The journal has the venue's, which some adapters qualify with the market."""
    if not orders:
        return []
    adapter = await account.open()
    ids_repeat_in = {family.name for family in adapter.families if family.ids_repeat}

    def with_adapters_id(order: Order) -> Order:
        if order.family not in ids_repeat_in:
            return order
        return msgspec.structs.replace(order, id=id_within(order.market, order.id))

    return [with_adapters_id(order) for order in orders]


async def _read_what_happened(entry: Entry, account: Account, orders: list[Order]) -> AccountResult:
    """Run the usual job, as if its calls had got no reply and it had been told to send no more."""
    # The job's times are monotonic, and the journal's are by the wall clock.
    now = time.monotonic()
    seconds_since_last_record = max(0.0, time.time() - entry.last_time.timestamp())
    last_record_at = now - seconds_since_last_record
    if entry.is_hold:
        # What a hold had not settled is from its last moments.
        began = last_record_at - TIMING.longest_settling_seconds
    else:
        began = last_record_at - (entry.last_time - entry.intent.time).total_seconds()
    died_by = min(now, last_record_at + TIMING.read_lag_seconds)

    options = JobOptions(entry.intent.id, _TIMEOUT_SECONDS, StopCause.CRASHED, began)
    job = AccountJob(AccountPlan(account, orders=tuple(orders)), Request(Action.CANCEL), options, Observer())
    for call in _possible_calls(entry, account, orders):
        job.apply(CancelAnswered(died_by, call, VenueError(StopCause.CRASHED.value), asked_at=began))
    return await job.run()


def _possible_calls(entry: Entry, account: Account, orders: list[Order]) -> list[Call]:
    """Every call that the intervention may have sent before it died."""
    intent = entry.intent
    calls: list[Call] = []
    for family in account.families:
        calls += calls_by_id(family, [order for order in orders if order.family == family.name])
    if entry.is_hold or intent.action == Action.CANCEL:
        return calls
    with contextlib.suppress(UsageError):  # A later release may have written the filter.
        request = Request(Action.SWEEP, Filter.parse(intent.filter, stored=True), intent.keep_stops)
        for family in request.families(account):
            calls += Routes(account, family, request.scope).unseen(())
    return calls
