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
from ordertui.core.text import plain
from ordertui.core.timing import TIMING

_RECENT_BYTES = 64 * 1024 * 1024
_SECONDS = 20.0

Tell = Callable[[Level, str], None]


async def recover(journal: Journal, accounts: Mapping[str, Account], tell: Tell, seconds: float = _SECONDS) -> None:
    entries: list[Entry] = []
    try:
        with contextlib.suppress(TimeoutError):
            entries = await asyncio.wait_for(detached(lambda: _abandoned(journal.path)), seconds)
    except OrdertuiError as error:
        tell(Level.WARNING, str(error))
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
        if intent.until:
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
    result = Result.of(intent.id, "hold" if intent.until else intent.action, reports)
    failure = await journal.end(result, recovered=True, kind="hold_end" if intent.until else "end")
    tell(result.level, f"Settled {result.id}: {result.summary}")
    for problem in filter(None, (*result.problems, failure)):
        tell(Level.WARNING, problem)


def _recorded_order(fields: dict[str, Any]) -> Order:
    created = fields.get("created")
    known = fields | {"market": fields.get("market") or "", "created": None if isinstance(created, str) else created}
    return msgspec.convert(known, Order)


async def _settle(entry: Entry, name: str, account: Account | None) -> AccountResult:
    recorded = AccountResult.from_journal(entry.accounts[name])
    rows = [fields for (owner, _, _), fields in entry.orders.items() if owner == name]
    if entry.intent.until:
        rows = [fields for fields in rows if fields.get("state", State.OPEN) in LIVE]
    if name in entry.reported:
        recorded.outcomes = list(map(_recorded_outcome, rows))
        return recorded

    orders = list(map(_recorded_order, rows))
    if account is None or recorded.queried not in (None, (await account.open()).identity):
        recorded.error = "this account is no longer in the config"
        recorded.outcomes = [Outcome(msgspec.structs.replace(order, state=State.UNKNOWN)) for order in orders]
        return recorded

    result = await _read_what_happened(entry, account, await _with_adapters_ids(account, orders))
    if result.error or any(each.order.state is State.UNKNOWN for each in result.outcomes):
        raise VenueError(result.error or f"{name} did not answer for every order")
    # Only a cancel that was planned before it began is sure to have journalled all of its targets.
    if not (entry.intent.action == Action.CANCEL and entry.intent.orders):
        result.error = f"{StopCause.CRASHED.value}, so more orders may match; run it again"
        result.count_known = False
    return result


def _recorded_outcome(fields: dict[str, Any]) -> Outcome:
    filled_first = Decimal(fields["filled_first"])
    return Outcome(_recorded_order(fields), filled_first, fields.get("fills_checked", True), fields["outside_scope"])


async def _with_adapters_ids(account: Account, orders: list[Order]) -> list[Order]:
    """The journal has the venue's own ids, which some adapters qualify with the market."""
    if not orders:
        return []
    repeating = {family.name for family in (await account.open()).families if family.ids_repeat}
    return [
        msgspec.structs.replace(each, id=id_within(each.market, each.id)) if each.family in repeating else each
        for each in orders
    ]


async def _read_what_happened(entry: Entry, account: Account, orders: list[Order]) -> AccountResult:
    """The usual job, which starts from calls that got no reply and may send no more."""
    now, intent = time.monotonic(), entry.intent
    last_record_at = now - max(0.0, time.time() - entry.last_time.timestamp())
    if intent.until:
        # What a hold had not settled is from its last moments.
        began = last_record_at - TIMING.longest_settling_seconds
    else:
        began = last_record_at - (entry.last_time - intent.time).total_seconds()
    died_by = min(now, last_record_at + TIMING.read_lag_seconds)

    options = JobOptions(intent.id, _SECONDS, StopCause.CRASHED, began)
    job = AccountJob(AccountPlan(account, orders=tuple(orders)), Request(Action.CANCEL), options, Observer())
    for call in _possible_calls(entry, account, orders):
        job.apply(CancelAnswered(died_by, call, VenueError(StopCause.CRASHED.value), asked_at=began))
    return await job.run()


def _possible_calls(entry: Entry, account: Account, orders: list[Order]) -> list[Call]:
    intent = entry.intent
    calls = [c for f in account.families for c in calls_by_id(f, [each for each in orders if each.family == f.name])]
    with contextlib.suppress(UsageError):  # A later release may have written the filter.
        request = Request(Action.SWEEP, Filter.parse(intent.filter, stored=True), intent.keep_stops)
        for family in request.families(account) if intent.action != Action.CANCEL and not intent.until else ():
            calls += Routes(account, family, request.scope).unseen(())
    return calls
