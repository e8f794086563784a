"""Shows what a cancel, sweep or kill would do: above its question, or as the result of `--dry-run`."""

from typing import Any

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.reading import notes_on_age
from ordertui.cli.tables import order_table
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit, account_json
from ordertui.core.journal import export
from ordertui.core.orders.order import order_json, usual_place
from ordertui.core.planning.plan import Action, Plan
from ordertui.core.planning.protection import protection_at_stake
from ordertui.core.text import count


def preview_table(plan: Plan, most: int) -> list[str]:
    """The first of the plan's orders, and a blank line. Empty if the plan has none."""
    if not plan.orders:
        return []
    orders = sorted(plan.orders, key=usual_place)
    lines = order_table(orders[:most])
    if len(orders) > most:
        lines.append(f"... and {len(orders) - most:,} more; --dry-run lists them all.")
    return [*lines, ""]


def preview_summary(plan: Plan) -> list[str]:
    """What will be sent to each account. With many accounts the top scrolls away, so the warnings come last."""
    lines = [_headline(plan)]
    if plan.orders:
        missing_ids = plan.request.named("id", plan.orders)
        if missing_ids:
            lines.append(f"  Not among them: {', '.join(missing_ids)}")
    for part in plan.parts:
        if part.orders or part.calls or part.deferred:
            lines.append(f"  {part.account.name}: {count(len(part.orders), 'order')}, {wording.describe_calls(part)}")
    for part in plan.parts:
        lines += [f"  {part.account.name}: {caveat}" for caveat in part.account.caveats]
    for part in plan.parts:
        if part.incomplete_reason:
            lines.append(f"  {part.account.name}: INCOMPLETE: {part.incomplete_reason}")
    if plan.check:
        lines += plan.check.notes
    lines += [f"warning: {text}" for text in _warnings(plan)]
    if plan.request.hold:
        lines.append(f"Each new order in this scope is then cancelled too. {wording.holds.NOT_A_BLOCK}")
    return lines + _stops_at_stake(plan)


def _headline(plan: Plan) -> str:
    request = plan.request
    if request.filter and not plan.orders and not request.hold:
        return wording.no_targets(plan)
    if totals := wording.totals(plan):
        return f"{wording.headline(plan)}: {totals}"
    return wording.headline(plan)


def _warnings(plan: Plan) -> list[str]:
    warnings: list[str] = []
    if plan.check:
        warnings += plan.check.doubts
    accounts = [part.account for part in plan.parts]
    warnings += duplicate_account_warnings(accounts)
    warnings += wording.attachment_notes(plan)
    warnings += wording.rights.not_known(accounts)
    warnings += wording.rights.cannot_cancel(accounts)
    return warnings


def _stops_at_stake(plan: Plan) -> list[str]:
    protection = protection_at_stake(plan)
    lines = []
    if note := wording.positions.stops_note(plan, protection):
        lines.append(note)
    lines += [f"  {wording.positions.loss(loss)}" for loss in protection.losses]
    return lines


def report_plan(desk: Desk, plan: Plan, as_json: bool) -> int:
    """Print a plan that is not going to be sent, with all of its orders, and return the exit code."""
    complete = _is_complete(desk, plan)
    if as_json:
        console.out(export.as_json(_plan_json(plan, complete)))
    elif plan.orders:
        console.out("\n".join(order_table(sorted(plan.orders, key=usual_place))) + "\n")
    console.say(*preview_summary(plan), "Nothing was sent.")
    return Exit.DONE if complete else Exit.INCOMPLETE


def _is_complete(desk: Desk, plan: Plan) -> bool:
    """Whether the plan is known to show every order that was meant, and no key is known to stand in its way."""
    if plan.needs_a_key_that_cannot_cancel:
        return False
    if plan.check and plan.check.doubts:
        return False
    # A mistake in the config may hide an account from a kill.
    if plan.request.action is Action.KILL and desk.config_mistakes:
        return False
    return not any(part.incomplete_reason for part in plan.parts)


def _plan_json(plan: Plan, complete: bool) -> dict[str, Any]:
    accounts = []
    for part in plan.parts:
        figures = {"orders": len(part.orders), "calls": len(part.calls), "seconds": round(part.seconds, 1)}
        accounts.append(account_json(part.account, part.incomplete_reason) | {"plan": figures})
    document = {"complete": complete, "accounts": accounts, "orders": [order_json(order) for order in plan.orders]}
    warnings = _warnings(plan)
    at_stake = protection_at_stake(plan)
    if at_stake.doubts:
        warnings.append(wording.positions.doubt_about_losses(at_stake))
    warnings += [wording.positions.loss(loss) for loss in at_stake.losses]
    warnings += notes_on_age([part.account for part in plan.parts])
    if warnings:
        document["warnings"] = warnings
    return document
