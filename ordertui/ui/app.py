"""The Textual app: theme, terminal, and leaving safely."""

import asyncio
import signal
from collections.abc import Sequence
from typing import Any

from textual.app import App
from textual.filter import LineFilter
from textual.screen import Screen

from ordertui.core.activity import Level
from ordertui.core.cancel_job import CancelJob
from ordertui.core.desk import Desk
from ordertui.settings.themes import load_theme, theme_files
from ordertui.ui.dashboard import Dashboard
from ordertui.ui.dialogs.confirm import Confirm
from ordertui.ui.dialogs.prompt import QuitPrompt
from ordertui.ui.options import Options
from ordertui.ui.terminal.ascii import AsciiFilter
from ordertui.ui.terminal.driver import Terminal
from ordertui.ui.theme import Palette

_STALLED_SECONDS = 0.2
_WATCH_SECONDS = 0.5


class DashboardApp(App[int], inherit_bindings=False):
    CSS_PATH = "app.tcss"
    TITLE = "ordertui"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False

    dashboard: Dashboard
    palette: Palette

    def __init__(self, desk: Desk, options: Options) -> None:
        self.ascii_only = options.ascii_only
        self._ascii_filters = [AsciiFilter()] if options.ascii_only else []
        super().__init__(driver_class=Terminal)
        self.animation_level = "none"
        self.desk = desk
        self.crash: BaseException | None = None
        self.pending_at_exit: list[CancelJob] = []
        self._options = options
        self._theme_name = options.theme.lower()
        self._theme_notice = self._use_theme()

    @property
    def terminal(self) -> Terminal | None:
        return self._driver if isinstance(self._driver, Terminal) else None

    def get_default_screen(self) -> Screen[Any]:
        self.dashboard = Dashboard(self.desk, self._options, self._link_delay)
        return self.dashboard

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*super().get_line_filters(), *self._ascii_filters]

    def on_mount(self) -> None:
        if self._theme_notice and not any(each.text == self._theme_notice for each in self.desk.activity.notices):
            self.desk.activity.add(Level.NOTICE, self._theme_notice)
        if self.terminal:
            loop = asyncio.get_running_loop()
            loop.set_exception_handler(self._on_loop_error)
            loop.add_signal_handler(signal.SIGHUP, self.exit)
            for number in (signal.SIGTERM, signal.SIGINT):
                loop.add_signal_handler(number, self._let_go_and_exit)
            # In place of Textual's handlers, which would close the terminal's writer for good.
            loop.add_signal_handler(signal.SIGTSTP, self.action_suspend, False)
            loop.add_signal_handler(signal.SIGCONT, self._on_continued)
            self.set_interval(_WATCH_SECONDS, self._watch_terminal)
            self.terminal.differ.may_scroll = self._options.low_bandwidth
        # Adapters import and connect only once the first frame is out.
        self.call_after_refresh(self.desk.follow)
        self.call_after_refresh(self.desk.watch_others)

    def exit(self, *arguments: Any, **options: Any) -> None:
        self.pending_at_exit = self.pending_at_exit or self.desk.pending
        super().exit(*arguments, **options)

    def _let_go_and_exit(self) -> None:
        for hold in (each for each in self.desk.holds if each.is_holding):
            hold.stop()
        self.exit()

    def on_resize(self) -> None:
        self.action_redraw()

    def _watch_terminal(self) -> None:
        if self.terminal and self.terminal.gone:
            self.exit()

    def _link_delay(self) -> float:
        terminal = self.terminal
        if terminal and terminal.stalled_for > _STALLED_SECONDS:
            return _STALLED_SECONDS
        return terminal.debt if terminal and self._options.low_bandwidth else 0.0

    def _use_theme(self) -> str | None:
        colours, notice = load_theme(self._theme_name, self._options.theme_folder)
        self.palette = Palette(*colours)
        self.register_theme(theme := self.palette.for_textual())
        self.theme = theme.name
        return notice

    def action_next_theme(self) -> None:
        names = list(theme_files(self._options.theme_folder))
        self._theme_name = names[(names.index(self._theme_name) + 1) % len(names) if self._theme_name in names else 0]
        self.dashboard.status.hint(
            self._use_theme() or f'Theme: {self._theme_name}. Set theme = "{self._theme_name}" to keep it.'
        )
        self.dashboard.status.repaint()
        self.action_redraw()

    def action_redraw(self) -> None:
        if self.terminal:
            self.terminal.differ.forget()
        self.refresh()

    def action_suspend(self, whole_job: bool = True) -> None:
        status = self.dashboard.status
        if self.desk.pending:
            status.hint("Not suspended: cancels are running, and would stop half way.")
        elif self.terminal:
            if not self.terminal.suspend(whole_job=whole_job):
                status.hint("Not suspended: there is no shell to go back to.")
            self._resume()
        status.repaint()

    def _on_continued(self) -> None:
        if self.terminal and not self.terminal.gone:
            self.terminal.reclaim()
            self._resume()

    def _resume(self) -> None:
        # What it shows is from before the stop.
        if isinstance(self.screen, Confirm):
            self.screen.close()
        self.desk.relist()
        self.action_redraw()

    async def action_quit(self) -> None:
        def decided(stop: bool | None) -> None:
            if stop is not None:
                for work in self.desk.pending if stop else ():
                    work.stop()
                self.exit()

        if self.desk.holds or not all(work.progress.all_clear for work in self.desk.running):
            self.push_screen(QuitPrompt(self.desk), decided)
        else:
            self.exit()

    def _on_loop_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # A failed callback or task of ours would leave a table that looks live and is not.
        error = context.get("exception")
        source = context.get("handle") or context.get("future")
        if isinstance(error, Exception) and "/ordertui/" in repr(source):
            self._handle_exception(error)

    def _handle_exception(self, error: Exception) -> None:
        """Textual would print every local variable, and some hold keys. The caller reports the crash."""
        self.crash = self.crash or error
        self.exit()
