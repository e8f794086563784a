"""Previews, asks, sends and reports for `cancel`, `sweep` and `kill`."""

import asyncio
import dataclasses
import os
import re
import signal
import sys
import termios
from dataclasses import dataclass
from typing import Any

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.session import read_each, report_unfinished
from ordertui.cli.tables import order_table
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.twins import twin_warnings
from ordertui.core.clearing.loop import DEFAULT_SECONDS
from ordertui.core.clearing.plan import Action, Plan, Request
from ordertui.core.clearing.result import Exit, Result, account_json, gravity
from ordertui.core.clearing.survey import fetch_titles, survey
from ordertui.core.clearing.vetting import read_around, read_for_exclusions
from ordertui.core.desk import Desk
from ordertui.core.errors import PolicyError
from ordertui.core.intervention import Intervention, Progress
from ordertui.core.journal import export
from ordertui.core.orders.order import order_json, usual_place
from ordertui.core.orders.slips import Check
from ordertui.core.tasks import detached, wait_for_event
from ordertui.core.text import count

_PREVIEWED = 20
_REPORTED = 50
# Where reading is only a courtesy, as in a kill's preview, slower accounts are not waited for.
_HURRIED_SECONDS = 3.0
_PROGRESS_EVERY = 0.25
_RECOVERY_SECONDS = 1.0
_LONG_WAIT = 2.0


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
        may_find_more = request.action is not Action.CANCEL and any(part.gap for part in plan.parts)
        if plan.orders or may_find_more or not request.filter:
            plan, reason = await _ask(desk, plan, reason)
        # With no target nothing can be sent, but each id that was named is still owed an outcome.
        elif not (request.answers_for_ids and request.named("id")) or (plan.needs_reason and not reason):
            return _report_plan(desk, plan, choices.as_json)
    else:
        await read_for_exclusions(request, accounts)
        plan = desk.plan_unread(request)
    result = await finish(desk.start(plan, reason, choices.timeout))
    _report(request, result, choices.as_json)
    await report_unfinished(desk, _RECOVERY_SECONDS)
    return result.exit


async def _read_and_plan(desk: Desk, request: Request, choices: Choices) -> Plan:
    hurried = request.action is Action.KILL and not choices.dry_run
    seconds = _HURRIED_SECONDS if hurried else choices.timeout or DEFAULT_SECONDS

    async def read(account: Account) -> str | None:
        if not choices.dry_run and not account.read_only:
            account.keep_warm()
        gap = await survey(account, request, seconds)
        if not hurried:
            await fetch_titles(account)
        return gap

    gaps = await read_each(accounts := desk.accounts_in(request.filter), read)
    unread = await read_around(request, accounts)
    plan = desk.plan(request)
    parts = (dataclasses.replace(part, gap=gap) for part, gap in zip(plan.parts, gaps, strict=True))
    return Plan(plan.request, tuple(parts), (plan.check or Check()).doubting(unread), unread)


def _preview(plan: Plan, most: int) -> list[str]:
    lines = order_table(sorted(plan.orders, key=usual_place)[:most]) if plan.orders and most else []
    if 0 < most < len(plan.orders):
        lines.append(f"... and {len(plan.orders) - most:,} more; --dry-run lists them all.")
    if plan.orders or not plan.request.filter:
        lines += [""] * bool(lines) + [": ".join(filter(None, (wording.headline(plan), wording.totals(plan))))]
    else:
        lines.append(wording.no_match(plan.request.filter, plan.check or Check()))
    if plan.orders and (others := plan.request.named("id", plan.orders)):
        lines.append(f"  Not among them: {', '.join(others)}")
    for part in plan.parts:
        if part.orders or part.calls or part.deferred:
            lines.append(f"  {part.account.name}: {count(len(part.orders), 'order')}, {wording.describe_calls(part)}")
    # With many accounts the top scrolls away, so what matters comes last.
    lines += [f"  {part.account.name}: {caveat}" for part in plan.parts for caveat in part.account.caveats]
    lines += [f"  {part.account.name}: INCOMPLETE: {part.gap}" for part in plan.parts if part.gap]
    lines += [*(plan.check.notes if plan.check else ()), *(f"warning: {text}" for text in _warnings(plan))]
    return [*lines, *filter(None, [wording.stops_note(plan)])]


def _warnings(plan: Plan) -> list[str]:
    twins = twin_warnings(part.account for part in plan.parts)
    return [*(plan.check.doubts if plan.check else ()), *twins, *wording.attachment_notes(plan)]


def _report_plan(desk: Desk, plan: Plan, as_json: bool) -> int:
    in_doubt = (plan.check and plan.check.doubts) or (plan.request.action is Action.KILL and desk.config_mistakes)
    complete = not (in_doubt or any(part.gap for part in plan.parts))
    if as_json:
        accounts: list[dict[str, Any]] = [
            account_json(part.account, part.gap)
            | {"plan": {"orders": len(part.orders), "calls": len(part.calls), "seconds": round(part.seconds, 1)}}
            for part in plan.parts
        ]
        orders = list(map(order_json, plan.orders))
        document = {"complete": complete, "accounts": accounts, "orders": orders}
        console.out(export.as_json(document | {"warnings": texts} if (texts := _warnings(plan)) else document))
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


async def finish(work: Intervention) -> Result:
    """Show progress until the work ends. Ctrl-C stops the sending; a hang-up does not."""

    def stop() -> None:
        console.say("Stopping: nothing more is sent. Checking what was.")
        work.stop()

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, lambda: None)
    # A process that is stopped half way leaves orders on the book, with nobody the wiser.
    loop.add_signal_handler(
        signal.SIGTSTP, lambda: console.say("Not suspended: cancels are running. Ctrl-C stops them.")
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)
    work.finished.add_done_callback(lambda done: work.news.set())
    said: set[tuple[str, str]] = set()
    while not work.finished.done():
        work.news.clear()
        now = work.progress
        for name, text in _milestones(now):
            # Counts and seconds change all the time, and are on the progress line.
            if (gist := (name, re.sub(r"\d+", "", text))) not in said:
                said.add(gist)
                console.say(f"{name} {text}")
        if now.seconds > _PROGRESS_EVERY:
            console.progress(f"{work.plan.request.action}: {'; '.join(wording.progress(now))}")
        await wait_for_event(work.news, _PROGRESS_EVERY)
    return work.finished.result()


def _milestones(now: Progress) -> list[tuple[str, str]]:
    """What is worth a line of its own, each with its subject."""
    if now.all_clear:
        return [
            ("CLEAR:", "nothing in scope is open. Checking for late fills; Ctrl-C skips that.")
        ] * now.checking_fills
    if now.seconds < _LONG_WAIT:
        return []
    waits = [(name, f"is waiting for {what}.") for name, what in now.waiting.items()]
    return [*((name, "is clear.") for name in now.clear), *waits]


def _report(request: Request, result: Result, as_json: bool) -> None:
    if as_json:
        console.out(export.as_json(result.to_json()))
    elif result.outcomes:
        outcomes = result.outcomes
        if os.isatty(1) and len(outcomes) > _REPORTED:
            outcomes = [outcome for outcome in outcomes if gravity(outcome)]
        notes = [(o.filled_first and f"FILLED FIRST: {wording.exact(o.filled_first)}") or None for o in outcomes]
        console.out("".join(f"{line}\n" for line in order_table([outcome.order for outcome in outcomes], notes)))
    if request.filter and not result.outcomes and result.complete and not result.warnings:
        console.say(wording.no_match(request.filter, result.check))
    for note in result.check.notes:
        console.say(note)
    for problem in result.problems:
        console.warn(problem)
    console.say(result.summary)
