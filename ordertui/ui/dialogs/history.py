"""The history screen: interventions from the journal, newest first."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from ordertui.core.journal import export
from ordertui.core.journal.reader import Entry
from ordertui.ui.dialogs.dialog import Button, Dialog, Sheet
from ordertui.ui.widgets.lines import Line, on_ground, wrapped

_LINES_EACH = 3


def _look(entry: Entry) -> str:
    return "good" if entry.end and entry.end.exit == 0 else "warning" if entry.status == "running" else "alarm"


class History(Dialog[None]):
    heading = "History"

    def __init__(self, entries: Sequence[Entry], export_to: Path) -> None:
        super().__init__()
        self._entries = entries[::-1]
        self._export_to = export_to
        self._cursor = 0
        self._message = ""

    def above(self, width: int) -> Sequence[Line]:
        return (
            ()
            if self._entries
            else [[("No interventions yet. Each cancel, sweep and kill is recorded here.", "muted")]]
        )

    def body(self, width: int) -> tuple[int, Callable[[int], Line]]:
        def line(index: int) -> Line:
            number, part = divmod(index, _LINES_EACH)
            entry, chosen = self._entries[number], number == self._cursor
            intent = entry.intent
            if part == 1:
                return [("  ", "text"), (entry.end.summary if entry.end else entry.status.upper(), _look(entry))]
            if part == 2:
                return [(f"  by {entry.by}" + (f": {intent.reason}" if intent.reason else ""), "muted")]
            head = [
                (f"{'>' if chosen else ' '} {intent.time:%Y-%m-%d %H:%M:%S}Z  ", "muted"),
                (entry.what, "text bold"),
            ]
            return on_ground(head, "cursor", width) if chosen else head

        return len(self._entries) * _LINES_EACH, line

    def below(self, width: int) -> Sequence[Line]:
        return wrapped(self._message, "warning", width)

    def buttons(self) -> Sequence[Button]:
        exports = (("enter", "enter orders", "text"), ("C", "C export CSV", "text"), ("J", "J export JSON", "text"))
        return (*super().buttons(), *(exports if self._entries else ()))

    def press(self, key: str, character: str | None) -> None:
        page = self.page // _LINES_EACH
        steps = {"up": -1, "k": -1, "down": 1, "j": 1, "pageup": -page, "pagedown": page}
        if key in ("escape", "q", "h", "ctrl+c"):
            self.close()
        elif not self._entries:
            return
        elif key == "c" or character == "J":
            self._export("csv" if key == "c" else "json")
        elif key in steps:
            self._cursor = max(0, min(self._cursor + steps[key], len(self._entries) - 1))
            top = self._cursor * _LINES_EACH
            self.first_line = max(min(self.first_line, top), top + _LINES_EACH - self.page)
        elif key == "enter":
            entry = self._entries[self._cursor]
            texts = [*(entry.end.warnings if entry.end else ()), *map(export.order_line, entry.orders.values())]
            self.app.push_screen(
                Sheet(
                    entry.what, lambda width: [line for text in texts for line in wrapped(text, "text", width, "    ")]
                )
            )
        else:
            self.unbound(key, character)

    def _export(self, form: str) -> None:
        entries = self._entries[::-1]
        path = self._export_to / time.strftime(f"history-%Y%m%d-%H%M%S.{form}", time.gmtime())
        text = export.history_csv(entries) if form == "csv" else export.as_json(export.history_json(entries))
        try:
            path.write_text(text, encoding="utf-8", newline="")
            self._message = f"Saved to {path}"
        except OSError as error:
            self._message = f"Cannot write {path}: {error.strerror}"
