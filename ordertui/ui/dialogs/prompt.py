"""Small questions: a reason for the journal, and what to do about pending work on quitting."""

from collections.abc import Sequence

from textual import events

from ordertui import wording
from ordertui.core.desk import Desk
from ordertui.core.text import plain
from ordertui.ui.dialogs.dialog import Button, Dialog
from ordertui.ui.widgets.lines import Line, wrapped

_LONGEST_REASON = 300


class ReasonPrompt(Dialog[str]):
    heading = "Why? The reason goes in the journal"

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self._text = text

    def above(self, width: int) -> Sequence[Line]:
        return wrapped(f"{self._text}_", "text bold", width)

    def buttons(self) -> Sequence[Button]:
        return (("enter", "enter continue", "text bold"), ("escape", "esc back", "text"))

    def on_paste(self, event: events.Paste) -> None:
        self.press("", plain(" ".join(event.text.split())))
        self.frame.repaint()

    def press(self, key: str, character: str | None) -> None:
        if character:
            self._text = (self._text + character)[:_LONGEST_REASON]
        elif key in ("backspace", "ctrl+u"):
            self._text = self._text[:-1] if key == "backspace" else ""
        elif key == "enter" and self._text.strip():
            self.close(self._text.strip())
        elif key in ("escape", "ctrl+c"):
            self.close()


class QuitPrompt(Dialog[bool]):
    """Gives True to stop sending, or False to let the work finish."""

    heading = "Cancels are still pending"
    tone = "warning"

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk

    def on_mount(self) -> None:
        self.set_interval(0.25, self.frame.repaint)

    def above(self, width: int) -> Sequence[Line]:
        lines: list[Line] = []
        for hold in self._desk.holds:
            words = f"holding {wording.holds.held_scope(hold.plan.request)}: {wording.holds.figures(hold.status)}"
            lines += wrapped(words, "text bold", width, "  ")
        for work in self._desk.running:
            accounts = ", ".join(part.account.name for part in work.plan.parts)
            lines += wrapped(
                f"{work.plan.request.action} on {accounts}: {'; '.join(wording.progress(work.progress))}",
                "text bold",
                width,
                "  ",
            )
        return lines or [[("They have finished now.", "good")]]

    def buttons(self) -> Sequence[Button]:
        return (
            ("escape", "> Stay (esc)", "text bold reverse"),
            ("w", "w finish, then quit", "text"),
            ("s", "s stop sending and quit", "alarm bold"),
        )

    def press(self, key: str, character: str | None) -> None:
        if key in ("w", "s"):
            self.close(key == "s")
        elif key in ("escape", "enter"):
            self.close()
        else:
            self.unbound(key, character)
