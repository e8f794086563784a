"""Builds the desk that a command works on, and runs the command's work on it."""

import asyncio
import shlex
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from ordertui import registry
from ordertui.cli import console, tracing
from ordertui.cli.options import Run
from ordertui.core.accounts.host_state import HostState
from ordertui.core.desk import Desk
from ordertui.core.errors import UsageError
from ordertui.core.journal.recovery import recover
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.settings import paths, themes
from ordertui.settings.config import Config, load_config
from ordertui.ui.actions import Keymap
from ordertui.venues.transport import proxy


def read_config(run: Run) -> Config:
    if run.config is not None and not run.config.strip():
        raise UsageError("--config is empty. Is a shell variable unset?")
    return load_config(paths.config_path(run.config), registry.installed())


def command_line(run: Run, *words: str) -> str:
    """A command to suggest to the user, which works on the same config as this run."""
    command = ["ordertui", *words]
    if run.config:
        command += ["--config", shlex.quote(run.config)]
    return " ".join(command)


def make_desk(
    config: Config,
    run: Run,
    scope: Filter,
    warn: Callable[[str], None],
    journal: Path | None = None,
    *,
    stderr_is_screen: bool = False,
    may_cancel: bool = False,
) -> Desk:
    """Build the desk, and warn of each mistake in the config that the command will not report by itself.

    Raises UsageError if every account in scope has a mistake.
    """
    journal = journal or paths.journal_path()
    tracing.start(journal, verbose=run.verbose, stderr_is_screen=stderr_is_screen)
    host = HostState(journal.parent, _proxy_in_use())
    read_only = run.read_only or config.read_only
    desk = Desk(
        registry.make_accounts(config, warn, host, may_cancel=may_cancel and not read_only),
        Journal(journal, config.syslog),
        registry.installed(),
        read_only=read_only,
        host=host,
    )
    desk.config_mistakes = config.mistakes
    desk.check_filter(scope)

    broken = _mistakes_by_account(config)
    in_scope = [account.name for account in desk.accounts_in(scope)]
    if in_scope and all(name in broken for name in in_scope):
        mistakes = config.mistakes + [broken[name] for name in in_scope]
        raise UsageError("\n".join(dict.fromkeys(mistakes)))

    out_of_scope = [mistake for name, mistake in broken.items() if name not in in_scope]
    for text in (*config.mistakes, *out_of_scope, *config.blemishes, *_mistakes_in_keys_and_theme(config, run)):
        warn(text)
    try:
        proxy.configured_proxy()
    except UsageError as error:
        warn(str(error))
    return desk


def _proxy_in_use() -> str:
    """The proxy's URL, or nothing if there is none that can be used."""
    try:
        return proxy.configured_proxy() or ""
    except UsageError:
        return ""


def _mistakes_by_account(config: Config) -> dict[str, str]:
    mistakes = {}
    for account in config.accounts:
        if mistake := registry.mistake_in(account):
            mistakes[account.name] = str(mistake)
    return mistakes


def _mistakes_in_keys_and_theme(config: Config, run: Run) -> list[str]:
    mistakes: list[str] = []
    if config.keys:
        mistakes += Keymap(config.keys, config.path).mistakes
    theme = run.theme or config.theme
    if theme != themes.DEFAULT:
        _, notice = themes.load_theme(theme, config.path.parent / "themes")
        if notice:
            mistakes.append(notice)
    return mistakes


async def report_unfinished(desk: Desk, seconds: float) -> None:
    """Say what became of any job that a crash cut short, taking at most this long to find out."""
    await recover(desk.journal, desk.accounts, lambda level, text: console.say(text), seconds)


def run_to_end(work: Coroutine[Any, Any, int], desk: Desk) -> int:
    """Run the work and close the desk. Unlike `asyncio.run`, this ignores tasks that refuse to stop, or that fail."""
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda loop, context: None)
    try:
        return loop.run_until_complete(work)
    finally:
        try:
            loop.run_until_complete(desk.close())
        finally:
            tracing.flush()
