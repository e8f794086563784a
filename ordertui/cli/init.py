"""`ordertui init`: asks about an account, saves it, checks it, and says what to do next."""

import asyncio
import functools
import os
import signal
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import urlsplit

import click

from ordertui import registry
from ordertui.cli import console, options
from ordertui.cli.checkup import Grade, check_account
from ordertui.cli.findings import Section, print_findings
from ordertui.cli.options import Run
from ordertui.cli.reading import only_reading, read_each
from ordertui.cli.session import command_line, make_desk, read_config, run_to_end
from ordertui.cli.setup import keys, prompts, questions
from ordertui.cli.setup.draft import Draft, split_assignment
from ordertui.cli.setup.prompts import in_words
from ordertui.core.accounts.account import Account
from ordertui.core.engine.result import Exit
from ordertui.core.errors import UsageError
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.term import Term
from ordertui.settings import editing, private_files, secrets, values
from ordertui.settings.config import Config, NoConfig, load_config
from ordertui.settings.paths import config_path

_EXAMPLES = """\b
Examples:
  ordertui init
  ordertui init --config desk.toml
  ordertui init --set testnet=true
  ordertui init --set rest_url=http://127.0.0.1:8001 --set ws_url=ws://127.0.0.1:8001
  ordertui init --edit htx
"""


@click.command("init", epilog=_EXAMPLES)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Give one of the account's settings, such as a URL. Never a secret itself.",
)
@click.option("--edit", "edited", metavar="ACCOUNT", help="Change this account's answers, instead of adding one.")
@click.option(
    "--check/--no-check",
    default=None,
    help="Connect to the venue at the end, and read the account. Default: ask on a terminal, otherwise not.",
)
@options.global_options
@click.pass_obj
def init_command(run: Run, assignments: tuple[str, ...], edited: str | None, check: bool | None) -> int:
    """Add an account to the config, and check it. Exits with 3 if the check fails."""
    path = config_path(run.config)
    for assignment in assignments:
        split_assignment(assignment)
    editing.check_understood(path)
    if prompts.is_interactive():
        editing.check_writable(path)

    if edited is None:
        draft = _start_new_account(path, assignments)
    else:
        draft = _start_editing(read_config(run), edited, assignments)
    files: dict[Path, str] = {}
    if prompts.is_interactive():
        if secret_fields := questions.ask_person(draft):
            files = keys.ask_for_keys(draft, secret_fields, path)
        console.say("")
    elif edited is None:
        questions.ask_script(draft)

    if edited is None:
        _save_new_account(draft, files, path)
        console.say(f"Added {draft.name} to {path}.")
    else:
        _save(draft.name, draft.settings, files, path)
        console.say(f"Changed {draft.name} in {path}.")
    return _finish(run, draft, load_config(path, registry.installed()), check)


def _start_new_account(path: Path, assignments: Sequence[str]) -> Draft:
    taken = _names_in(path)
    if prompts.is_interactive():
        console.say(
            f"This adds an account to {path}.",
            "Enter takes the answer in [brackets]. Ctrl-C before the last key is given saves nothing.",
        )
    draft = questions.ask_venue(sorted(registry.installed()))
    for assignment in assignments:
        draft.set_from_flag(assignment)
    questions.ask_name(draft, taken)
    return draft


def _start_editing(config: Config, name: str, assignments: Sequence[str]) -> Draft:
    draft = Draft.of_existing(config.account(name))
    try:
        draft.fields()
    except ValueError as error:
        raise UsageError(f"{draft.name}: {error}") from None
    for assignment in assignments:
        draft.set_from_flag(assignment)
    if prompts.is_interactive():
        console.say(f"This changes {draft.name} in {config.path}.", "Enter keeps the answer in [brackets].")
    return draft


def _names_in(path: Path) -> set[str]:
    try:
        config = load_config(path, registry.installed())
    except NoConfig:
        return set()
    return {account.name.lower() for account in config.accounts}


def _save_new_account(draft: Draft, files: Mapping[Path, str], path: Path) -> None:
    if draft.name.lower() in _names_in(path):
        raise UsageError(f"An account named {draft.name} was added to {path} meanwhile. Nothing was changed.")
    _save(draft.name, {"venue": draft.venue_name, **draft.settings}, files, path)


def _save(name: str, settings: Mapping[str, object], files: Mapping[Path, str], path: Path) -> None:
    """Write the secrets first, so that the config never refers to a file that is not there."""
    try:
        for file, secret in files.items():
            private_files.write(file, secret)
        editing.write_account(path, name, settings, registry.installed())
    except UsageError:
        for file in files:
            private_files.remove(file)
        raise


def _finish(run: Run, draft: Draft, config: Config, check: bool | None) -> int:
    """Check the saved account if the user wants that, and say what comes next."""
    limitation = _why_it_cannot_cancel(run, draft, config)
    if check is None:
        check = _agrees_to_check(draft)
    if not check:
        _say_how_to_go_on_unchecked(run, draft)
    else:
        exit_code, is_watch_only = _check(run, config, draft.name)
        if exit_code != Exit.DONE:
            _say_how_to_repair(run, draft)
            return exit_code
        console.say(f"{draft.name} passed the check.")
        if is_watch_only and limitation is None:
            limitation = "Its venue lets it only watch with these settings."

    if limitation:
        console.say(f"{draft.name} CANNOT CANCEL. {limitation}")
        console.say(f"To see its orders: {command_line(run)}")
    else:
        drill = command_line(run, "doctor --drill", draft.name)
        console.say(f"Next, prove that it can cancel, with one small order: {drill}")
    return Exit.DONE


def _why_it_cannot_cancel(run: Run, draft: Draft, config: Config) -> str | None:
    remedy = f"To change that: {command_line(run, 'init --edit', draft.name)}"
    if config.read_only:
        return f"read_only is set for every account, at the top of {config.path}."
    if draft.value("read_only"):
        return f"It is set to only watch. {remedy}"
    for name in draft.guide.needed_to_cancel:
        if not draft.value(name):
            return f"It has no {name}, so it is only watched. {remedy}"
    if draft.guide.sign_ins and not draft.references():
        return f"It has no keys. {remedy}"
    return None


def _agrees_to_check(draft: Draft) -> bool:
    if not prompts.is_interactive() or _unset_variables(draft):
        return False
    console.say("The check connects to the venue and reads the account. It cancels nothing.")
    forgotten_urls = _urls_not_on_loopback(draft)
    if forgotten_urls:
        console.warn(
            f"some URLs point at this host, but not {in_words(forgotten_urls)}, so the check may reach the real "
            f"venue. To set one, run: ordertui init --edit {draft.name} --set {forgotten_urls[0]}=URL"
        )
    return prompts.confirm("Check the account now?", default=not forgotten_urls)


def _unset_variables(draft: Draft) -> list[str]:
    variables = [reference.removeprefix("env:") for reference in draft.references() if reference.startswith("env:")]
    return [variable for variable in variables if variable not in os.environ]


def _urls_not_on_loopback(draft: Draft) -> list[str]:
    """The URLs that were left out, if others point at a simulator."""
    names = [field.name for field in draft.fields() if field.name.endswith("_url")]
    hosts = {name: urlsplit(str(draft.value(name) or "")).hostname or "" for name in names}
    if not any(values.is_loopback(host) for host in hosts.values()):
        return []
    return [name for name, host in hosts.items() if not host]


def _check(run: Run, config: Config, name: str) -> tuple[int, bool]:
    """Run `doctor`'s checks. Return its exit code, and whether the account turned out to be watch-only."""
    desk = make_desk(config, run, Filter().plus(Term("account", (name,))), console.warn)
    account = desk.accounts[name]
    try:
        exit_code = run_to_end(_print_checks(account), desk)
    except KeyboardInterrupt:
        console.say("", f"{name} is saved, but not checked. To check it: {command_line(run, 'doctor --account', name)}")
        raise
    return exit_code, account.adapter is not None and account.adapter.watch_only


async def _print_checks(account: Account) -> int:
    # Python raises Ctrl-C wherever it happens to be, and one that lands in a finaliser is lost.
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGINT, signal.default_int_handler, signal.SIGINT, None)
    try:
        with only_reading():
            (findings,) = await read_each([account], functools.partial(check_account, probe=False))
    finally:
        loop.remove_signal_handler(signal.SIGINT)
    title = f"{account.name} ({account.venue})"
    if account.testnet:
        title += " TESTNET"
    print_findings(Section(title, findings))
    if any(finding.grade is Grade.FAILED for finding in findings):
        return Exit.INCOMPLETE
    return Exit.DONE


def _say_how_to_go_on_unchecked(run: Run, draft: Draft) -> None:
    if variables := _unset_variables(draft):
        console.say(f"Set {in_words(variables)} wherever you run ordertui, for example in your shell's profile.")
    if not prompts.is_interactive() and secrets.KEYRING in draft.references():
        console.say(f"To store its keys: {command_line(run, 'login', draft.name)}")
    console.say(f"{draft.name} has not been checked. To check it: {command_line(run, 'doctor --account', draft.name)}")


def _say_how_to_repair(run: Run, draft: Draft) -> None:
    name = draft.name
    console.say(f"{name} is saved, but it FAILED the check, so do not rely on it yet. The lines marked FAIL say why.")
    if draft.references():
        console.say(f"  To give its keys again:  {command_line(run, 'login', name)}")
    console.say(
        f"  To change an answer:     {command_line(run, 'init --edit', name)}",
        f"  To change a URL:         {command_line(run, 'init --edit', name, '--set KEY=VALUE')}",
        f"  To check it again:       {command_line(run, 'doctor --account', name)}",
    )
