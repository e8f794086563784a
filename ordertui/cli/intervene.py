"""Previews, asks and sends for `cancel`, `sweep` and `kill`."""

import asyncio
import contextlib
import dataclasses
from dataclasses import dataclass

from ordertui.cli import console
from ordertui.cli.answers import read_answer
from ordertui.cli.following import finish
from ordertui.cli.key_checks import KeyChecks
from ordertui.cli.preview import preview_summary, preview_table, report_plan
from ordertui.cli.reading import notes_on_age, only_reading, read_each, renew_prices, wait_for_all, why_prices_lack
from ordertui.cli.results import report
from ordertui.cli.session import report_unfinished
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.purpose import current_purpose, set_purpose
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Result
from ordertui.core.errors import PolicyError
from ordertui.core.orders.order import STOP_KINDS
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.open_orders import fetch_open_orders, fetch_titles
from ordertui.core.planning.plan import AccountPlan, Action, Plan, Request
from ordertui.core.planning.read_protection import read_protection_at_stake
from ordertui.core.planning.sparing import exclusions
from ordertui.core.planning.validation import read_around, read_for_exclusions
from ordertui.core.timing import TIMING

# Orders in the table above a question, so that the question and its warnings fit on a small screen.
_ORDERS_PREVIEWED = 20
# Seconds for a kill's preview. It is only a courtesy, so slower accounts are not waited for.
_KILL_PREVIEW_SECONDS = 3.0
# Seconds that a question waits for positions, to say which of them would lose a stop.
_POSITIONS_SECONDS = 0.5
# Seconds, after the result, for settling the jobs of a process that crashed.
_RECOVERY_SECONDS = 1.0


@dataclass(frozen=True)
class Choices:
    """The options that say how a job is to be run and reported, and not which orders it takes."""

    yes: bool
    dry_run: bool
    reason: str | None
    timeout: float | None
    as_json: bool


async def intervene(desk: Desk, request: Request, choices: Choices) -> int:
    """Carry out a cancel, sweep or kill from its preview to its result, and return the exit code."""
    accounts = desk.accounts_in(request.filter)
    if choices.dry_run:
        with only_reading(choices.timeout), KeyChecks(accounts) as key_checks:
            plan = await _read_and_plan(desk, request, choices)
            await key_checks.wait()
        for note in notes_on_age(accounts):
            console.say(note)
        return report_plan(desk, plan, choices.as_json)

    desk.check_writable(accounts)
    reason = choices.reason
    if choices.yes:
        await read_for_exclusions(request, accounts)
        plan = desk.plan_unread(request)
    elif not console.has_terminal():
        raise PolicyError("There is no terminal to ask on, so nothing was sent. Add --yes, or try --dry-run.")
    else:
        with KeyChecks(accounts) as key_checks:
            plan = await _read_and_plan(desk, request, choices)
            if _may_cancel_something(request, plan):
                plan, reason = await _ask(desk, plan, reason, key_checks)
            elif not _owes_outcomes(request, plan, reason):
                return report_plan(desk, plan, choices.as_json)

    result = await _run_and_report(desk, request, plan, reason, choices)
    await report_unfinished(desk, _RECOVERY_SECONDS)
    return result.exit


def _may_cancel_something(request: Request, plan: Plan) -> bool:
    if plan.orders or request.hold or not request.filter:
        return True
    # A sweep also takes the orders that an incomplete listing has missed.
    return request.action is not Action.CANCEL and any(part.incomplete_reason for part in plan.parts)


def _owes_outcomes(request: Request, plan: Plan, reason: str | None) -> bool:
    """Whether a plan with no target is run all the same. It sends no cancel, but each named id gets an outcome."""
    if plan.needs_reason and not reason:
        return False
    return request.answers_for_ids and bool(request.named("id"))


async def _run_and_report(desk: Desk, request: Request, plan: Plan, reason: str | None, choices: Choices) -> Result:
    if request.hold:
        hold = desk.hold(plan, reason, choices.timeout, keeps_rows=choices.as_json)
        result = await finish(hold)
        report(request, result, choices.as_json, hold.settled.rows())
    else:
        result = await finish(desk.start(plan, reason, choices.timeout))
        report(request, result, choices.as_json)
    return result


async def _read_and_plan(desk: Desk, request: Request, choices: Choices) -> Plan:
    is_kill_preview = request.action is Action.KILL and not choices.dry_run
    seconds = choices.timeout or TIMING.deadline_seconds
    if is_kill_preview:
        seconds = _KILL_PREVIEW_SECONDS

    async def read(account: Account) -> str | None:
        if not choices.dry_run and not account.read_only:
            account.keep_warm()
        reading_positions = account.tasks.spawn(_read_positions(account, request))
        incomplete_reason = await fetch_open_orders(account, request, seconds)
        if not is_kill_preview:
            await fetch_titles(account)
        if any(row.order.may_protect or row.order.linked for row in request.matching(account)):
            with contextlib.suppress(TimeoutError):
                async with account.rate_limits.time_limit(_POSITIONS_SECONDS):
                    await asyncio.wait([reading_positions])
        return incomplete_reason

    accounts = desk.accounts_in(request.filter)
    incomplete_reasons = await read_each(accounts, read)
    unread = await wait_for_all(accounts, read_around(request, accounts))
    await renew_prices(request, accounts)
    plan = desk.plan(request)
    await read_protection_at_stake(plan, _POSITIONS_SECONDS)
    parts = tuple(
        dataclasses.replace(part, incomplete_reason=incomplete_reason or _why_unchecked(request, part, choices))
        for part, incomplete_reason in zip(plan.parts, incomplete_reasons, strict=True)
    )
    check = plan.check or FilterCheck()
    return Plan(plan.request, parts, check.doubting(unread), unread)


def _why_unchecked(request: Request, part: AccountPlan, choices: Choices) -> str | None:
    """Why a preview cannot tell which orders would be taken or spared."""
    # A job that is confirmed reads the links for itself.
    if choices.dry_run and part.unread_links and exclusions(request.scope):
        return part.unread_links
    return why_prices_lack(request, part.account)


async def _read_positions(account: Account, request: Request) -> None:
    """Read the positions if the request may take a stop. No cancel depends on them, so a failure is ignored."""
    set_purpose(current_purpose()._replace(can_stand_back=True))
    with contextlib.suppress(Exception):
        await account.open()
        has_stops = any(kind in STOP_KINDS for family in account.families for kind in family.kinds)
        if has_stops and not request.keep_stops:
            await account.position_cache.load()


async def _read_line(question: str) -> str:
    """A terminal that has closed gives an empty answer, which declines."""
    return await read_answer(question) or ""


async def _ask(desk: Desk, plan: Plan, reason: str | None, key_checks: KeyChecks) -> tuple[Plan, str | None]:
    """Show the preview, and return the plan that the user confirms, with the reason. Raises if they decline."""
    console.say(*preview_table(plan, _ORDERS_PREVIEWED), *preview_summary(plan))
    if plan.needs_reason and not reason:
        reason = await key_checks.ask("Reason, for the journal: ", _read_line)
        if not reason:
            raise PolicyError("This desk requires a reason. Nothing was sent.")
    sweep = None
    if plan.request.action is Action.CANCEL:
        sweep = desk.quicker_sweep(plan)
    if sweep:
        console.say(f"A sweep covers the same orders in about {sweep.seconds:.0f}s, and takes new ones too: answer w.")

    if plan.needs_the_word:
        question = "Type 'all' to go ahead: "
        plans_by_answer = {"all": plan}
    elif sweep:
        question = "Go ahead? [y/N/w] "
        plans_by_answer = {"y": plan, "yes": plan, "w": sweep}
    else:
        question = "Go ahead? [y/N] "
        plans_by_answer = {"y": plan, "yes": plan}
    answer = (await key_checks.ask(question, _read_line)).lower()
    if answer not in plans_by_answer:
        raise PolicyError("Declined. Nothing was sent.")
    return plans_by_answer[answer], reason
