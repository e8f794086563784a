"""Previews, asks and sends for `cancel`, `sweep` and `kill`."""

import asyncio
import contextlib
import dataclasses
import os
import sys
import termios
from dataclasses import dataclass
from typing import Any

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.following import finish
from ordertui.cli.results import report
from ordertui.cli.session import read_each, report_unfinished
from ordertui.cli.tables import order_table
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit, account_json
from ordertui.core.errors import PolicyError
from ordertui.core.journal import export
from ordertui.core.orders.order import STOP_KINDS, order_json, usual_place
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.open_orders import fetch_open_orders, fetch_titles
from ordertui.core.planning.plan import Action, Plan, Request
from ordertui.core.planning.protection import protection_at_stake
from ordertui.core.planning.validation import read_around, read_for_exclusions
from ordertui.core.tasks import detached
from ordertui.core.text import count
from ordertui.core.timing import TIMING

_PREVIEWED = 20
# Where reading is only a courtesy, as in a kill's preview, slower accounts are not waited for.
_HURRIED_SECONDS = 3.0
_POSITIONS_SECONDS = 0.5
_RECOVERY_SECONDS = 1.0


@dataclass(frozen=True)
class Choices:
    yes: bool
    dry_run: bool
    reason: str | None
    timeout: float | None
    as_json: bool


async def intervene(desk: Desk, request: Request, choices: Choices) -> int:
    accounts, reason = desk.accounts_in(request.filter), choices.reason
    if not choices.dry_run:
        desk.check_writable(accounts)
        if not choices.yes and not console.has_terminal():
            raise PolicyError("There is no terminal to ask on, so nothing was sent. Add --yes, or try --dry-run.")
    if choices.dry_run:
        return _report_plan(desk, await _read_and_plan(desk, request, choices), choices.as_json)
    if not choices.yes:
        plan = await _read_and_plan(desk, request, choices)
        may_find_more = request.action is not Action.CANCEL and any(part.incomplete_reason for part in plan.parts)
        if plan.orders or may_find_more or request.hold or not request.filter:
            plan, reason = await _ask(desk, plan, reason)
        # With no target nothing can be sent, but each id that was named is still owed an outcome.
        elif not (request.answers_for_ids and request.named("id")) or (plan.needs_reason and not reason):
            return _report_plan(desk, plan, choices.as_json)
    else:
        await read_for_exclusions(request, accounts)
        plan = desk.plan_unread(request)
    if request.hold:
        hold = desk.hold(plan, reason, choices.timeout, keeps_rows=choices.as_json)
        report(request, result := await finish(hold), choices.as_json, hold.settled.rows())
    else:
        report(request, result := await finish(desk.start(plan, reason, choices.timeout)), choices.as_json)
    await report_unfinished(desk, _RECOVERY_SECONDS)
    return result.exit


async def _read_and_plan(desk: Desk, request: Request, choices: Choices) -> Plan:
    hurried = request.action is Action.KILL and not choices.dry_run
    seconds = _HURRIED_SECONDS if hurried else choices.timeout or TIMING.deadline_seconds

    async def read(account: Account) -> str | None:
        if not choices.dry_run and not account.read_only:
            account.keep_warm()
        # Beside the listing, and only where there can be stops. The question does not wait long for them.
        position_cache = account.tasks.spawn(_read_positions(account, request))
        incomplete_reason = await fetch_open_orders(account, request, seconds)
        if not hurried:
            await fetch_titles(account)
        if any(row.order.may_protect for row in request.matching(account)):
            await asyncio.wait([position_cache], timeout=_POSITIONS_SECONDS)
        return incomplete_reason

    incomplete_reasons = await read_each(accounts := desk.accounts_in(request.filter), read)
    unread = await read_around(request, accounts)
    plan = desk.plan(request)
    parts = (
        dataclasses.replace(part, incomplete_reason=incomplete_reason)
        for part, incomplete_reason in zip(plan.parts, incomplete_reasons, strict=True)
    )
    return Plan(plan.request, tuple(parts), (plan.check or FilterCheck()).doubting(unread), unread)


async def _read_positions(account: Account, request: Request) -> None:
    with contextlib.suppress(Exception):
        await account.open()
        if any(set(family.kinds) & set(STOP_KINDS) for family in account.families) and not request.keep_stops:
            await account.position_cache.load()


def _preview(plan: Plan, most: int) -> list[str]:
    lines = order_table(sorted(plan.orders, key=usual_place)[:most]) if plan.orders and most else []
    if 0 < most < len(plan.orders):
        lines.append(f"... and {len(plan.orders) - most:,} more; --dry-run lists them all.")
    if plan.orders or plan.request.hold or not plan.request.filter:
        lines += [""] * bool(lines) + [": ".join(filter(None, (wording.headline(plan), wording.totals(plan))))]
    else:
        lines.append(wording.no_match(plan.request.filter, plan.check or FilterCheck()))
    if plan.orders and (others := plan.request.named("id", plan.orders)):
        lines.append(f"  Not among them: {', '.join(others)}")
    for part in plan.parts:
        if part.orders or part.calls or part.deferred:
            lines.append(f"  {part.account.name}: {count(len(part.orders), 'order')}, {wording.describe_calls(part)}")
    # With many accounts the top scrolls away, so what matters comes last.
    lines += [f"  {part.account.name}: {caveat}" for part in plan.parts for caveat in part.account.caveats]
    lines += [
        f"  {part.account.name}: INCOMPLETE: {part.incomplete_reason}" for part in plan.parts if part.incomplete_reason
    ]
    lines += [*(plan.check.notes if plan.check else ()), *(f"warning: {text}" for text in _warnings(plan))]
    if plan.request.hold:
        lines.append(f"Each new order in this scope is then cancelled too. {wording.holds.NOT_A_BLOCK}")
    protection = protection_at_stake(plan)
    lines += filter(None, [wording.positions.stops_note(plan, protection)])
    return [*lines, *(f"  {wording.positions.loss(each)}" for each in protection.losses)]


def _warnings(plan: Plan) -> list[str]:
    duplicate_accounts = duplicate_account_warnings(part.account for part in plan.parts)
    return [*(plan.check.doubts if plan.check else ()), *duplicate_accounts, *wording.attachment_notes(plan)]


def _report_plan(desk: Desk, plan: Plan, as_json: bool) -> int:
    in_doubt = (plan.check and plan.check.doubts) or (plan.request.action is Action.KILL and desk.config_mistakes)
    complete = not (in_doubt or any(part.incomplete_reason for part in plan.parts))
    if as_json:
        accounts: list[dict[str, Any]] = [
            account_json(part.account, part.incomplete_reason)
            | {"plan": {"orders": len(part.orders), "calls": len(part.calls), "seconds": round(part.seconds, 1)}}
            for part in plan.parts
        ]
        orders = list(map(order_json, plan.orders))
        document = {"complete": complete, "accounts": accounts, "orders": orders}
        texts = [*_warnings(plan), *map(wording.positions.loss, protection_at_stake(plan).losses)]
        console.out(export.as_json(document | {"warnings": texts} if texts else document))
    elif plan.orders:
        console.out("\n".join(order_table(sorted(plan.orders, key=usual_place))) + "\n")
    console.say(*_preview(plan, 0), "Nothing was sent.")
    return Exit.DONE if complete else Exit.INCOMPLETE


async def _read_line(question: str) -> str:
    def read() -> str:
        console.say(question, end="")
        console.drain()
        # Whatever was typed or pasted before the question is not an answer to it.
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        return os.read(0, 4096).decode(errors="replace").strip()

    return await detached(read)


async def _ask(desk: Desk, plan: Plan, reason: str | None) -> tuple[Plan, str | None]:
    console.say(*_preview(plan, _PREVIEWED))
    if plan.needs_reason and not reason:
        reason = await _read_line("Reason, for the journal: ")
        if not reason:
            raise PolicyError("This desk requires a reason. Nothing was sent.")
    sweep = desk.quicker_sweep(plan) if plan.request.action is Action.CANCEL else None
    if sweep:
        console.say(f"A sweep covers the same orders in about {sweep.seconds:.0f}s, and takes new ones too: answer w.")
    if plan.needs_the_word:
        answers = {"all": plan}
        answer = await _read_line("Type 'all' to go ahead: ")
    else:
        answers = {"y": plan, "yes": plan} | ({"w": sweep} if sweep else {})
        answer = await _read_line(f"Go ahead? [y/N{'/w' if sweep else ''}] ")
    if answer.lower() not in answers:
        raise PolicyError("Declined. Nothing was sent.")
    return answers[answer.lower()], reason
