"""Builds the desk that a command works on."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ordertui import registry
from ordertui.cli import console
from ordertui.cli.options import Run
from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.errors import UsageError
from ordertui.core.journal.recovery import recover
from ordertui.core.journal.writer import Journal
from ordertui.settings import paths
from ordertui.settings.config import Config, load_config
from ordertui.venues.transport import proxy

T = TypeVar("T")


def read_config(run: Run) -> Config:
    if run.config is not None and not run.config.strip():
        raise UsageError("--config is empty. Is a shell variable unset?")
    return load_config(paths.config_path(run.config), registry.installed())


def make_desk(config: Config, run: Run, warn: Callable[[str], None], journal: Path | None = None) -> Desk:
    accounts = registry.make_accounts(config, warn)
    try:
        proxy.configured_proxy()
    except UsageError as error:
        warn(str(error))
    return Desk(
        accounts,
        Journal(journal or paths.journal_path(), config.syslog),
        registry.installed(),
        read_only=run.read_only or config.read_only,
    )


async def read_each(accounts: Sequence[Account], read: Callable[[Account], Awaitable[T]]) -> list[T]:
    """Read the accounts at once, and say on a terminal which are keeping the trader waiting."""
    reads = {account.name: asyncio.ensure_future(read(account)) for account in accounts}
    while reads and (await asyncio.wait(reads.values(), timeout=1))[1]:
        console.progress(f"waiting for {', '.join(name for name, each in reads.items() if not each.done())}")
    return [each.result() for each in reads.values()]


async def report_unfinished(desk: Desk, seconds: float) -> None:
    await recover(desk.journal, desk.accounts, lambda level, text: console.say(text), seconds)


def run_to_end(work: Coroutine[Any, Any, int], desk: Desk) -> int:
    """Unlike `asyncio.run`, this does not wait for tasks that refuse to stop, or print their errors."""
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda loop, context: None)
    try:
        return loop.run_until_complete(work)
    finally:
        loop.run_until_complete(desk.close())
