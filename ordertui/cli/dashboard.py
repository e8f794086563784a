"""`ordertui`: the dashboard."""

import asyncio
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from ordertui.cli import console, options
from ordertui.cli.options import Run
from ordertui.cli.session import make_desk, read_config, run_to_end
from ordertui.core.activity import Level
from ordertui.core.cancel_job import CancelJob
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Exit, gravest
from ordertui.core.errors import UsageError
from ordertui.settings.config import Config

if TYPE_CHECKING:
    from ordertui.ui.options import Options


class Demo(NamedTuple):
    """What the demo changes about the dashboard."""

    journal: Path
    commands: Mapping[str, Callable[[], str]]
    """More commands for the palette, by title. Each may block, and says what it did."""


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


def show(config: Config, run: Run, words: Sequence[str], demo: Demo | None = None) -> int:
    """Run the dashboard until it closes, and return the exit code."""
    dashboard_options = _dashboard_options(config, run, words, demo)
    warnings = _Warnings()
    stderr_is_screen = console.has_terminal()
    if run.verbose and stderr_is_screen:
        warnings.add("--verbose prints when the dashboard closes. To watch it meanwhile, start with 2>FILE.")
    journal = demo.journal if demo else None
    desk = make_desk(
        config, run, dashboard_options.filter, warnings.add, journal, stderr_is_screen=stderr_is_screen, may_cancel=True
    )
    desk.remember_places()
    require_terminal(run)
    return run_to_end(_run_app(desk, dashboard_options, warnings), desk)


def _dashboard_options(config: Config, run: Run, words: Sequence[str], demo: Demo | None) -> "Options":
    from ordertui.ui.actions import Keymap
    from ordertui.ui.options import Options
    from ordertui.ui.terminal.ascii import locale_lacks_unicode

    over_ssh = any(name in os.environ for name in ("SSH_CONNECTION", "SSH_TTY", "SSH_CLIENT"))
    return Options(
        keymap=Keymap(config.keys, config.path),
        filter=run.filter(words, config.filters),
        named_filters=config.filters,
        theme=run.theme or config.theme,
        theme_folder=config.path.parent / "themes",
        ascii_only=_switch(run.ascii, config.ascii, automatic=locale_lacks_unicode()),
        low_bandwidth=_switch(run.low_bandwidth, config.low_bandwidth, automatic=over_ssh),
        demo=demo is not None,
        demo_commands=demo.commands if demo else {},
    )


def _switch(flag: bool | None, setting: bool | None, *, automatic: bool) -> bool:
    """A flag outranks the config's setting, and that outranks the automatic choice."""
    if flag is not None:
        return flag
    if setting is not None:
        return setting
    return automatic


class _Warnings:
    """Takes warnings from any thread to the dashboard's activity log, and keeps those that come before it opens."""

    def __init__(self) -> None:
        self._early: list[str] = []
        self._deliver: Callable[[str], object] = self._early.append

    def add(self, text: str) -> None:
        self._deliver(text)

    def show_on(self, desk: Desk) -> None:
        loop = asyncio.get_running_loop()
        self._deliver = lambda text: loop.call_soon_threadsafe(desk.activity.add, Level.NOTICE, text)
        for text in self._early:
            self.add(text)


async def _run_app(desk: Desk, dashboard_options: "Options", warnings: _Warnings) -> int:
    from ordertui.ui.app import DashboardApp

    warnings.show_on(desk)
    app = DashboardApp(desk, dashboard_options)
    await app.run_async()
    # However the screen went away, what was confirmed is finished and journalled.
    code = Exit.DONE
    for work in app.pending_at_exit:
        code = gravest([code, await _finish_on_the_command_line(work)])
    if app.crash:
        raise app.crash
    return code


async def _finish_on_the_command_line(work: CancelJob) -> Exit:
    from ordertui.cli.following import finish
    from ordertui.cli.results import say_how_it_ended

    result = await finish(work)
    for problem in result.problems:
        console.warn(problem)
    say_how_it_ended(result)
    return result.exit
