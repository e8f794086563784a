"""What each of the dashboard's actions does."""

from collections.abc import Callable
from pathlib import Path

from ordertui.core.errors import OrdertuiError, UsageError
from ordertui.core.journal.reader import JournalReader, start_of_tail
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.term import Term
from ordertui.core.tasks import detached
from ordertui.ui.cancelling import Cancelling
from ordertui.ui.dialogs.dialog import Sheet
from ordertui.ui.dialogs.help import help_lines, palette_provider
from ordertui.ui.dialogs.history import History
from ordertui.ui.dialogs.results import Results, ResultsSoFar
from ordertui.ui.layout import Layout
from ordertui.ui.options import Options
from ordertui.ui.widgets.groupings import terms_of
from ordertui.ui.widgets.status import activity_lines

_HISTORY_BYTES = 16 * 1024 * 1024
_MOVES = ("up", "down", "page_up", "page_down", "top", "bottom")


class Controls:
    """A method for each name in `actions.ACTIONS`. One that cannot act raises `OrdertuiError` to say why."""

    def __init__(self, screen: Layout, options: Options, cancelling: Cancelling, chosen: Callable[..., None]) -> None:
        self._chosen_in_palette = chosen
        self._screen = screen
        self._options = options
        self._cancelling = cancelling
        self._app, self._desk, self._view = screen.app, screen.desk, screen.view
        self._table, self._panel, self._bar = screen.table, screen.panel, screen.bar
        self._status, self._details = screen.status, screen.details
        self._positions = screen.positions

    def perform(self, action: str, *arguments: str) -> None:
        if action in _MOVES:
            self._move(action)
        else:
            getattr(self, f"do_{action}")(*arguments)

    def _move(self, action: str) -> None:
        distance = (1, self._table.page, len(self._view) + 10**6)[_MOVES.index(action) // 2]
        pane = self._screen.active_pane
        pane.move(distance if _MOVES.index(action) % 2 else -distance)
        if pane is not self._table:
            pane.repaint()

    def _filter_to_the_group(self) -> None:
        self._table.set_filter(self._panel.chosen_filter())
        self._screen.activate(self._table)
        if self._panel.shows_clients and not self._desk.read_only:
            key = self._options.keymap.key
            self._status.hint(f"{key('sweep')} sweeps these once. {key('hold')} holds: each new one is cancelled too.")

    def _filter_to_the_position(self) -> None:
        if (position := self._positions.cursor) is None:
            raise UsageError("No position is under the cursor.")
        self._table.set_filter(Filter(terms_of(position.account, position.market)))
        self._screen.activate(self._table)

    def _narrow(self, key: str, value: object) -> None:
        """Filter to the cursor's value, or lift that filter if it is on already."""
        if value is None or value == "":
            raise UsageError(f"The cursor is not on an order that has {'an' if key[0] == 'o' else 'a'} {key}.")
        term, scope = Term(key, (str(value),)), self._view.filter
        self._table.set_filter(scope.without(key) if term in scope.terms else scope.without(key).plus(term))

    def do_cancel(self) -> None:
        self._check_the_table_is_active()
        self._cancelling.cancel()

    def do_sweep(self) -> None:
        self._check_the_table_is_active()
        self._cancelling.sweep()

    def do_hold(self) -> None:
        self._check_the_table_is_active()
        self._cancelling.sweep(hold=True)

    def _check_the_table_is_active(self) -> None:
        """The line under another pane's cursor would be taken for the scope."""
        if not self._table.active:
            raise UsageError("Choose this line with enter first, or go back to the table with esc.")

    def do_let_go(self) -> None:
        if not any(hold.is_holding for hold in self._desk.holds):
            raise UsageError("This dashboard is holding nothing.")
        self._let_go()

    def _let_go(self) -> None:
        for hold in [each for each in self._desk.holds if each.is_holding]:
            hold.stop()

    def do_kill(self) -> None:
        self._cancelling.kill()

    def do_stop(self) -> None:
        if not self._desk.pending:
            self.do_quit()
        for work in self._desk.pending:
            work.stop()

    def do_results(self) -> None:
        if self._desk.holds:
            so_far = self._desk.holds[-1].so_far()
            self._app.push_screen(ResultsSoFar(so_far, self._view, self._options.keymap, self._let_go))
            return
        if self._status.result is None:
            raise UsageError(
                "The results come when the work ends." if self._desk.running else "Nothing has been cancelled yet."
            )
        ended_at, result = self._status.result
        self._status.alarms = [alarm for alarm in self._status.alarms if alarm.text != result.summary]
        self._app.push_screen(Results(result, self._view, ended_at))

    def do_mark(self) -> None:
        if self._table.active:
            self._table.toggle_mark()

    def do_mark_range(self) -> None:
        self._table.toggle_range()

    def do_mark_all(self) -> None:
        self._table.mark_all()

    def do_unmark_all(self) -> None:
        self._table.marks = set()

    def do_filter(self) -> None:
        self._screen.activate(self._table)
        self._bar.begin()

    def do_named_filter(self) -> None:
        if not self._options.named_filters:
            raise UsageError('No filters are named yet. Add [filters] to the config, then bids = "side:buy".')
        self._bar.begin("@")

    def do_apply_filter(self, text: str) -> None:
        scope = Filter.parse(text)
        self._desk.check_filter(scope)
        self._table.set_filter(scope)

    def do_same_market(self) -> None:
        self._narrow("market", self._table.cursor and self._table.cursor.order.market)

    def do_same_side(self) -> None:
        self._narrow("side", self._table.cursor and self._table.cursor.order.side)

    def do_same_outcome(self) -> None:
        order = self._table.cursor.order if self._table.cursor else None
        if order and order.offset:
            self._narrow("offset", order.offset)
        else:
            self._narrow("outcome", order.outcome if order else None)

    def do_back(self) -> None:
        if self._status.alarms:
            self._status.alarms.pop()
        elif self._panel.active:
            self._screen.activate(self._table)
        elif self._table.choosing_range:
            self._table.drop_range()
        elif self._positions.display:
            self._show_positions(False)
        elif self._details.display:
            self.do_details()
        elif self._table.marks:
            self.do_unmark_all()
        else:
            self._table.set_filter(Filter())

    def do_switch_pane(self) -> None:
        panes = [self._table, self._panel, *[self._positions] * self._positions.display]
        self._screen.activate(panes[(panes.index(self._screen.active_pane) + 1) % len(panes)])

    def do_details(self) -> None:
        if self._panel.active:
            self._filter_to_the_group()
        elif self._positions.active:
            self._filter_to_the_position()
        else:
            self._details.display, self._positions.display = not self._details.display, False
            self._screen.fit_panes()

    def do_positions(self) -> None:
        self._show_positions(not self._positions.active)

    def _show_positions(self, shown: bool) -> None:
        self._positions.display, self._details.display = shown, False
        self._screen.activate(self._positions if shown else self._table)

    def do_quoting(self) -> None:
        back_to_markets = self._panel.shows_clients and self._panel.active
        self._panel.show(clients=not back_to_markets)
        self._screen.activate(self._table if back_to_markets else self._panel)

    def do_demo(self, title: str) -> None:
        async def run() -> None:
            try:
                self._status.hint(await detached(self._options.demo_commands[title]))
            except OSError as error:
                self._status.hint(f"The simulator did not answer: {error}")

        self._screen.run_worker(run())

    def do_copy_id(self) -> None:
        if self._table.cursor is None:
            raise UsageError("No order is under the cursor.")
        self._app.copy_to_clipboard(self._table.cursor.order.venue_id)
        self._status.hint(f"Sent to the clipboard: {self._table.cursor.order.venue_id}")

    def do_sort_next(self, step: int = 1) -> None:
        self._table.sort_by_neighbour(step)
        self._status.hint(f"Sorted by {self._table.sorted_by.title.lower()}.")

    def do_sort_previous(self) -> None:
        self.do_sort_next(-1)

    def do_sort_reverse(self) -> None:
        self._table.sort(self._table.sorted_by, not self._view.descending)

    def do_activity(self) -> None:
        notices = list(self._desk.activity.notices)
        self._app.push_screen(Sheet("Activity", lambda width: activity_lines(notices, width, wrap=True), from_end=True))

    def do_history(self) -> None:
        async def show(path: Path) -> None:
            try:
                reader = JournalReader(path, await detached(lambda: start_of_tail(path, _HISTORY_BYTES)))
                await detached(reader.read)
            except OrdertuiError as error:
                self._status.hint(str(error))
            else:
                if self._screen.is_active:
                    self._app.push_screen(History(list(reader.entries.values()), path.parent))

        if path := self._desk.journal.path:
            self._screen.run_worker(show(path), exclusive=True)

    def do_help(self) -> None:
        self._app.push_screen(Sheet("Keys", lambda width: help_lines(self._options.keymap, width)))

    def do_palette(self) -> None:
        from textual.command import CommandPalette

        provider = palette_provider(self._options, self._chosen_in_palette)
        self._app.push_screen(CommandPalette([provider]))

    def do_theme(self) -> None:
        self._app.call_next(self._app.run_action, "next_theme")

    def do_refresh(self) -> None:
        self._desk.refresh()
        self._app.call_next(self._app.run_action, "redraw")

    def do_suspend(self) -> None:
        self._app.call_next(self._app.run_action, "suspend")

    def do_quit(self) -> None:
        self._app.call_next(self._app.run_action, "quit")

    def do_panel(self) -> None:
        self._screen.panel_wanted = not self._panel.display or self._panel.shows_clients
        self._panel.show(clients=False)
        self._screen.activate(self._table)
