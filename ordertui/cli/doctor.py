"""`ordertui doctor`: checks the accounts and this host, and then runs a drill or writes a report if asked to."""

from collections.abc import Sequence
from pathlib import Path

import click

from ordertui.cli import console, options
from ordertui.cli.checkup import Finding, Grade, check_account, check_journal, check_subaccounts
from ordertui.cli.drill.dialogue import Drill
from ordertui.cli.findings import Section, print_findings, section_json
from ordertui.cli.options import Run
from ordertui.cli.rate_shares import RateShare, check_sharing, measure_prices, rate_shares, share_findings, share_json
from ordertui.cli.reading import only_reading, start_each, wait_aloud, wait_for_all
from ordertui.cli.report import contents, file
from ordertui.cli.session import make_desk, read_config, report_unfinished, run_to_end
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit
from ordertui.core.errors import OrdertuiError, PolicyError, UsageError
from ordertui.core.journal import export
from ordertui.core.text import count, plain, some
from ordertui.settings import paths
from ordertui.settings.config import Config

# Seconds for settling the jobs of a process that crashed.
_RECOVERY_SECONDS = 20.0
# An account that fails one of these cannot find its orders and cancel them.
_CHECKS_THAT_A_CANCEL_NEEDS = ("setup", "secret", "connect", "reachable", "rights", "listing")
_EXAMPLES = """\b
Examples:
  ordertui doctor
  ordertui doctor --account htx --probe
  ordertui doctor --json
  ordertui doctor --drill htx
  ordertui doctor --report report.txt
"""


@click.command("doctor", epilog=_EXAMPLES)
@click.option("--account", "names", multiple=True, help="Only these accounts.")
@click.option("--probe", is_flag=True, help="Prove the right to cancel, with a cancel for an id that no order has.")
@click.option("--drill", metavar="ACCOUNT", help="Then find and cancel one small order, which you place yourself.")
@click.option("--report", metavar="FILE", help="Write what a bug report needs, with secrets and ids masked.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@options.global_options
@click.pass_obj
def doctor_command(
    run: Run, names: tuple[str, ...], probe: bool, drill: str | None, report: str | None, as_json: bool
) -> int:
    """Check each account's secret, connection, clock, rights, listing, stream and positions, and the rate limits."""
    if names:
        run.filter_flags.setdefault("account", []).extend(name for text in names for name in text.split(","))
    if drill is not None and run.filter_flags:
        raise UsageError("--drill names its own account, so it takes no --account or other filter.")
    if drill is not None and as_json:
        raise UsageError("--drill is a dialogue, so it takes no --json.")
    report_path = None if report is None else file.check_destination(report)

    examination = _Examination(run, probe=probe, drill=drill, as_json=as_json)
    try:
        return examination.carry_out()
    except OrdertuiError as error:
        examination.sections.append(Section("doctor stopped", [Finding(Grade.FAILED, "setup", str(error))]))
        raise
    except KeyboardInterrupt:
        examination.sections.append(Section("doctor was interrupted, so checks may be missing", []))
        raise
    finally:
        # A report is needed most when something has gone wrong.
        if report_path is not None:
            _write_report(report_path, examination)


class _Examination:
    """One run of `doctor`, and what it has found so far."""

    def __init__(self, run: Run, *, probe: bool, drill: str | None, as_json: bool) -> None:
        self._run = run
        self._probe = probe
        self._drill = drill
        self._as_json = as_json
        self._warnings: list[str] = []
        self.config: Config | None = None
        self.sections: list[Section] = []

    def carry_out(self) -> int:
        self.config = read_config(self._run)
        if self._drill is not None:
            self._run.filter_flags["account"] = [self.config.account(self._drill).name]
        scope = self._run.filter((), {})
        desk = make_desk(self.config, self._run, scope, self._warnings.append)
        accounts = desk.accounts_in(scope)
        if self._drill is not None:
            desk.check_writable(accounts)
            if not console.has_terminal():
                raise PolicyError("A drill asks before it cancels, and there is no terminal to ask on.")

        if not self._as_json:
            console.out(plain(f"config: {self.config.path}") + "\n")
        return run_to_end(self._examine(desk, accounts), desk)

    async def _examine(self, desk: Desk, accounts: Sequence[Account]) -> int:
        with only_reading():
            findings = await self._check_accounts(accounts)
            await self._check_subaccounts(accounts)
        shares = rate_shares(accounts, [account for account in accounts if _has_stream(findings[account])])
        if about_shares := share_findings(shares):
            self._add(Section("rate limits", about_shares))
        about_sharing = await check_sharing(desk.host.budgets)
        self._add(Section("this host", [*self._check_this_host(desk, accounts), *about_sharing]))
        await report_unfinished(desk, _RECOVERY_SECONDS)

        failures = sum(finding.grade is Grade.FAILED for section in self.sections for finding in section.findings)
        if self._as_json:
            self._print_json(shares, desk.host.budgets.sharing_error, has_passed=not failures)
        verdict = f"{count(failures, 'check')} failed." if failures else "No check failed."
        console.say(f"{verdict} {_which_cannot_cancel(findings)}".rstrip())
        if self._drill is not None:
            (account,) = accounts
            drill_exit = await self._run_drill(desk, account, findings[account])
            if drill_exit is not Exit.DONE:
                return drill_exit
        return Exit.INCOMPLETE if failures else Exit.DONE

    async def _check_accounts(self, accounts: Sequence[Account]) -> dict[Account, list[Finding]]:
        """They are checked at once, and printed in the config's order."""

        async def check_and_measure(account: Account) -> list[Finding]:
            own_findings = await check_account(account, self._probe)
            await measure_prices(account)
            return own_findings

        checks = start_each(accounts, check_and_measure)
        findings = {}
        for account, check in checks.items():
            findings[account] = await wait_aloud(check, accounts, lambda other: not checks[other].done())
            title = f"{account.name} ({account.venue})"
            if account.testnet:
                title += " TESTNET"
            self._add(Section(title, findings[account]))
        return findings

    async def _check_subaccounts(self, accounts: Sequence[Account]) -> None:
        if self.config is None:
            return
        if missing := await wait_for_all(accounts, check_subaccounts(accounts, self.config)):
            self._add(Section("subaccounts", missing))

    def _check_this_host(self, desk: Desk, accounts: Sequence[Account]) -> list[Finding]:
        findings = check_journal(desk.journal.path)
        for text in (*self._warnings, *duplicate_account_warnings(accounts)):
            grade = Grade.FAILED if text in desk.config_mistakes else Grade.WARNING
            findings.append(Finding(grade, "setup", text))
        return findings

    async def _run_drill(self, desk: Desk, account: Account, findings: Sequence[Finding]) -> Exit:
        # Only now is it known whether the account has a key.
        desk.check_writable([account])
        if _rule_out_a_cancel(findings):
            console.say("The drill was not started, so place no order yet. Mend what failed above, and run it again.")
            return Exit.INCOMPLETE
        stream = next(finding for finding in findings if finding.check == "stream")
        drill = Drill(desk, account, stream)
        try:
            return await drill.run()
        finally:
            self.sections += [section for section in drill.sections if section.findings]

    def _add(self, section: Section) -> None:
        self.sections.append(section)
        if not self._as_json:
            print_findings(section)

    def _print_json(self, shares: Sequence[RateShare], sharing_error: str | None, *, has_passed: bool) -> None:
        document = {
            "passed": has_passed,
            "checks": [row for section in self.sections for row in section_json(section)],
            "rate_limits": [share_json(share) for share in shares],
            "sharing_error": sharing_error,
        }
        console.out(export.as_json(document))


def _has_stream(findings: Sequence[Finding]) -> bool:
    return any(finding.check == "stream" and finding.grade is Grade.OK for finding in findings)


def _rule_out_a_cancel(findings: Sequence[Finding]) -> bool:
    return any(finding.grade is Grade.FAILED and finding.check in _CHECKS_THAT_A_CANCEL_NEEDS for finding in findings)


def _which_cannot_cancel(findings: dict[Account, list[Finding]]) -> str:
    """A watch-only account fails no check, yet a kill would leave its orders. Empty if there is none such."""
    unable = []
    for account, own_findings in findings.items():
        if account.read_only:
            unable.append(f"{account.name} (it only watches)")
        elif _rule_out_a_cancel(own_findings):
            unable.append(f"{account.name} (see above)")
    if not unable:
        return ""
    return f"{len(unable)} of {count(len(findings), 'account')} cannot cancel: {some(unable, most=10)}."


def _write_report(path: Path, examination: _Examination) -> None:
    file.write(path, contents.report_text(examination.config, examination.sections, paths.journal_path()))
    console.say(f"Wrote {path}. Nothing was uploaded. Read it before you share it.")
