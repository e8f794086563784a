"""Settles interventions that a crash cut short. It reads from the venues and never sends."""

import asyncio
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.activity import Level
from ordertui.core.clearing.outcome import Outcome, Target
from ordertui.core.clearing.result import Result, account_json
from ordertui.core.errors import OrdertuiError, VenueError, explain
from ordertui.core.journal.reader import Entry, JournalReader
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.order import Order, State
from ordertui.core.tasks import detached
from ordertui.core.text import plain

_RECENT_BYTES = 64 * 1024 * 1024
_SECONDS = 20.0


async def recover(journal: Journal, accounts: Mapping[str, Account], tell: Callable[[Level, str], None]) -> None:
    if journal.path is None:
        return
    reader = JournalReader(journal.path, last_bytes=_RECENT_BYTES, unfinished_only=True)
    try:
        await detached(reader.read)
    except OrdertuiError as error:
        tell(Level.WARNING, str(error))
    for entry in reader.entries.values():
        # One journal may serve several config files.
        if not entry.abandoned or not entry.accounts.keys() & accounts.keys():
            continue
        name = f"{entry.intent.id} ({entry.what} by {entry.by}, {entry.intent.time:%Y-%m-%d %H:%M:%S}Z)"
        tell(Level.ALARM, plain(f"Intervention {name} did not finish. Checking it; nothing is resent."))
        try:
            async with asyncio.timeout(_SECONDS):
                settled = await asyncio.gather(*(_settle(entry, name, accounts) for name in entry.accounts))
        except Exception as error:
            tell(Level.ALARM, f"{entry.intent.id} is not settled ({explain(error)}). The next start tries again.")
            continue
        for account, outcomes in settled:
            if account["name"] not in entry.reported:
                journal.outcomes(entry.intent.id, account, outcomes)
        outcomes = [outcome for _, each in settled for outcome in each]
        result = Result(entry.intent.id, entry.intent.action, [account for account, _ in settled], outcomes, [])
        failure = await journal.end(result, recovered=True)
        tell(result.level, f"Settled {result.id}: {result.summary}")
        for problem in filter(None, (*result.problems, failure)):
            tell(Level.WARNING, problem)


def _recorded_order(fields: dict[str, Any]) -> Order:
    created = fields.get("created")
    known = fields | {"market": fields.get("market") or "", "created": None if isinstance(created, str) else created}
    return msgspec.convert(known, Order)


async def _settle(entry: Entry, name: str, accounts: Mapping[str, Account]) -> tuple[dict[str, Any], list[Outcome]]:
    recorded: dict[str, Any] = {"error": None, "caveats": []} | entry.accounts[name]
    rows = [fields for (owner, _, _), fields in entry.orders.items() if owner == name]
    if name in entry.reported:
        return recorded, [
            Outcome(_recorded_order(row), Decimal(row["filled_first"]), row["outside_scope"]) for row in rows
        ]
    orders = [_recorded_order(fields) for fields in rows]
    account = accounts.get(name)
    adapter = await account.open() if account else None
    if account is None or adapter is None or recorded["queried"] not in (None, adapter.identity):
        unknown = [Outcome(msgspec.structs.replace(order, state=State.UNKNOWN)) for order in orders]
        return recorded | {"error": "this account is no longer in the config"}, unknown

    targets = []
    for family in adapter.families:
        book = account.book
        mine = [
            Target(book.rows.get((order.family, order.id)) or book.add(order), order)
            for order in orders
            if order.family == family.name
        ]
        if mine and len(await account.look_up(family, [target.row for target in mine])) < len(mine):
            raise VenueError(f"{name} did not answer for every order")
        targets += mine
    # Only a cancel that was planned before it began is sure to have journalled all of its targets.
    planned = entry.intent.action == "cancel" and entry.intent.orders
    unchecked = None if planned else "it was cut short, so more orders may match; run it again"
    return account_json(account, unchecked), [target.outcome() for target in targets]
