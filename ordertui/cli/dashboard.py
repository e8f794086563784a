"""`ordertui`: the dashboard."""

import asyncio
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import make_desk, read_config, run_to_end
from ordertui.core.activity import Level
from ordertui.core.engine.result import Exit, gravest
from ordertui.core.errors import UsageError
from ordertui.settings.config import Config


class Demo(NamedTuple):
    journal: Path
    commands: Mapping[str, Callable[[], str]]
    """For the palette, by title. Each may block, and says what it did."""


@click.command("dashboard", context_settings=options.TAKES_FILTER)
@click.argument("words", nargs=-1, metavar="[FILTER]...")
@options.dashboard_options
@options.global_options
@click.pass_obj
def dashboard_command(run: Run, words: tuple[str, ...]) -> int:
    """Open the dashboard with a filter."""
    return open_dashboard(run, words)


def open_dashboard(run: Run, words: Sequence[str]) -> int:
    return show(read_config(run), run, words)


def require_terminal(run: Run) -> None:
    if run.verbose and os.isatty(0) and os.isatty(1):
        return  # If stderr is redirected to catch the trace, the dashboard is drawn on stdout.
    if not console.has_terminal():
        raise UsageError("The dashboard needs a terminal. Over SSH add -t; in a script use `ordertui list`.")


def _first_set(*choices: bool | None) -> bool:
    return next(choice for choice in choices if choice is not None)


def show(config: Config, run: Run, words: Sequence[str], demo: Demo | None = None) -> int:
    from ordertui.ui.actions import Keymap
    from ordertui.ui.app import DashboardApp
    from ordertui.ui.options import Options
    from ordertui.ui.terminal.ascii import locale_lacks_unicode

    over_ssh = any(name in os.environ for name in ("SSH_CONNECTION", "SSH_TTY", "SSH_CLIENT"))
    looks = Options(
        keymap=Keymap(config.keys, config.path),
        filter=run.filter(words, config.filters),
        named_filters=config.filters,
        theme=run.theme or config.theme,
        theme_folder=config.path.parent / "themes",
        ascii_only=_first_set(run.ascii, config.ascii, locale_lacks_unicode()),
        low_bandwidth=_first_set(run.low_bandwidth, config.low_bandwidth, over_ssh),
        demo=demo is not None,
        demo_commands=demo.commands if demo else {},
    )
    early_warnings: list[str] = []
    loop: asyncio.AbstractEventLoop | None = None

    def warn(text: str) -> None:
        # Secrets are read on other threads.
        if loop is None:
            early_warnings.append(text)
        else:
            loop.call_soon_threadsafe(desk.activity.add, Level.NOTICE, text)

    stderr_is_screen = console.has_terminal()
    if run.verbose and stderr_is_screen:
        warn("--verbose prints when the dashboard closes. To watch it meanwhile, start with 2>FILE.")
    desk = make_desk(config, run, looks.filter, warn, demo and demo.journal, stderr_is_screen=stderr_is_screen)
    desk.remember_places()
    require_terminal(run)

    async def watch() -> int:
        nonlocal loop
        loop = asyncio.get_running_loop()
        for text in early_warnings:
            warn(text)
        app = DashboardApp(desk, looks)
        await app.run_async()
        # However the screen went away, what was confirmed is finished and journalled.
        code = Exit.DONE
        for work in app.pending_at_exit:
            from ordertui.cli.following import finish
            from ordertui.cli.results import say_how_it_ended

            result = await finish(work)
            for problem in result.problems:
                console.warn(problem)
            say_how_it_ended(result)
            code = gravest([code, result.exit])
        if app.crash:
            raise app.crash
        return code

    return run_to_end(watch(), desk)
