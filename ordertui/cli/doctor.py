"""`ordertui doctor`."""

import asyncio

import click

from ordertui.cli import console, options
from ordertui.cli.checkup import Finding, Grade, check_account, check_journal
from ordertui.cli.options import Run
from ordertui.cli.session import make_desk, read_config, report_unfinished, run_to_end
from ordertui.core import trace
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit
from ordertui.core.orders.filter import Filter
from ordertui.core.text import count, plain, redact

_RECOVERY_SECONDS = 20.0
_EXAMPLES = """\b
Examples:
  ordertui doctor
  ordertui doctor --account htx --probe
"""


def _print(title: str, findings: list[Finding]) -> None:
    lines = [title]
    for finding in findings:
        lines.append(f"  {finding.grade.value:<5}{finding.check:<10}{finding.text}")
        lines += [f"{'':17}fix: {finding.fix}"] if finding.fix else []
    console.out("".join(f"{plain(redact(line))}\n" for line in lines))


@click.command("doctor", epilog=_EXAMPLES)
@click.option("--account", "names", multiple=True, help="Only these accounts.")
@click.option("--probe", is_flag=True, help="Prove the right to cancel, with a cancel for an id that no order has.")
@options.global_options
@click.pass_obj
def doctor_command(run: Run, names: tuple[str, ...], probe: bool) -> int:
    """Check each account's secret, connection, clock, rights, listing, stream and positions."""
    config = read_config(run)
    if names:
        run.filter_flags.setdefault("account", []).extend(name for text in names for name in text.split(","))
    warnings: list[str] = []
    desk = make_desk(config, run, scope := run.filter((), {}), warnings.append)
    console.out(plain(f"config: {config.path}") + "\n")
    return run_to_end(_examine(desk, scope, probe, warnings), desk)


async def _check_in_its_name(account: Account, probe: bool) -> list[Finding]:
    trace.attribute_to(None, account.name)
    return await check_account(account, probe)


async def _examine(desk: Desk, scope: Filter, probe: bool, warnings: list[str]) -> int:
    accounts = desk.accounts_in(scope)
    checks = [asyncio.ensure_future(_check_in_its_name(account, probe)) for account in accounts]
    findings = []
    for account, check in zip(accounts, checks, strict=True):
        findings += await check
        _print(f"{account.name} ({account.venue}){' TESTNET' * account.testnet}", check.result())
    host = check_journal(desk.journal.path)
    for text in (*warnings, *duplicate_account_warnings(accounts)):
        host.append(Finding(Grade.FAILED if text in desk.config_mistakes else Grade.WARNING, "setup", text))
    _print("this host", host)
    await report_unfinished(desk, _RECOVERY_SECONDS)
    failures = sum(finding.grade is Grade.FAILED for finding in (*findings, *host))
    console.say(f"{count(failures, 'check')} failed." if failures else "No check failed.")
    return Exit.INCOMPLETE if failures else Exit.DONE
