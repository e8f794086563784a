"""Builds the desk that a command works on."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ordertui import registry
from ordertui.cli import console, tracing
from ordertui.cli.options import Run
from ordertui.core import trace
from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.errors import UsageError
from ordertui.core.journal.recovery import recover
from ordertui.core.journal.writer import Journal
from ordertui.core.orders.filter import Filter
from ordertui.settings import paths, themes
from ordertui.settings.config import Config, load_config
from ordertui.ui.actions import Keymap
from ordertui.venues.transport import proxy

T = TypeVar("T")


def read_config(run: Run) -> Config:
    if run.config is not None and not run.config.strip():
        raise UsageError("--config is empty. Is a shell variable unset?")
    return load_config(paths.config_path(run.config), registry.installed())


def make_desk(
    config: Config,
    run: Run,
    scope: Filter,
    warn: Callable[[str], None],
    journal: Path | None = None,
    *,
    stderr_is_screen: bool = False,
) -> Desk:
    """Reports each mistake in the config that the command will not run into. Raises if no account in scope is sound."""
    journal = journal or paths.journal_path()
    tracing.start(journal, verbose=run.verbose, stderr_is_screen=stderr_is_screen)
    desk = Desk(
        registry.make_accounts(config, warn),
        Journal(journal, config.syslog),
        registry.installed(),
        read_only=run.read_only or config.read_only,
    )
    desk.config_mistakes = config.mistakes
    desk.check_filter(scope)
    broken = {each.name: str(mistake) for each in config.accounts if (mistake := registry.mistake_in(each))}
    wanted = [account.name for account in desk.accounts_in(scope)]
    if wanted and broken.keys() >= set(wanted):
        raise UsageError("\n".join(dict.fromkeys((*config.mistakes, *(broken[name] for name in wanted)))))
    others = [text for name, text in broken.items() if name not in wanted]
    for text in (*config.mistakes, *others, *config.blemishes, *_mistakes_in_looks(config, run)):
        warn(text)
    try:
        proxy.configured_proxy()
    except UsageError as error:
        warn(str(error))
    return desk


def _mistakes_in_looks(config: Config, run: Run) -> Iterator[str]:
    if config.keys:
        yield from Keymap(config.keys, config.path).mistakes
    if (theme := run.theme or config.theme) != themes.DEFAULT:
        yield from filter(None, [themes.load_theme(theme, config.path.parent / "themes")[1]])


async def read_each(accounts: Sequence[Account], read: Callable[[Account], Awaitable[T]]) -> list[T]:
    """Read the accounts at once, and say on a terminal which are keeping the trader waiting."""

    async def read_in_its_name(account: Account) -> T:
        trace.attribute_to(None, account.name)
        return await read(account)

    reads = {account.name: asyncio.ensure_future(read_in_its_name(account)) for account in accounts}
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
        try:
            loop.run_until_complete(desk.close())
        finally:
            tracing.flush()
