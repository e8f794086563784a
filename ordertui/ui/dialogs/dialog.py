"""What every pop-up shares: a frame, a scrolling body, and clickable keys."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from textual import events
from textual.app import ComposeResult
from textual.screen import ModalScreen

from ordertui.ui.widgets.lines import Line, Lines, Span, fit, fit_line, spread, width_of

T = TypeVar("T")

Button = tuple[str, str, str]
"""The key that it stands for, its text, and its look."""

_SCROLL_KEYS = {"up": -1, "k": -1, "down": 1, "j": 1}
_PAGE_KEYS = {"pageup": -1, "ctrl+u": -1, "pagedown": 1, "ctrl+d": 1, "home": -(10**6), "end": 10**6}


def key_of(event: events.Key) -> str:
    """Letters are in lower case, so that Caps Lock changes nothing."""
    plain_letter = event.character and event.character.isalpha() and "+" not in event.key.removeprefix("shift+")
    return (event.character or "").lower() if plain_letter else event.key


class _Frame(Lines):
    ground = "surface"


class Dialog(ModalScreen[T], inherit_bindings=False):
    """Fixed lines above and below a body of any length, of which only the visible part is built."""

    heading = ""
    tone = "accent"

    def __init__(self) -> None:
        super().__init__()
        self.frame = _Frame(self._draw)
        self.first_line = 0
        self.page = 1
        self.room = 0
        """The lines that `above` and the body share."""
        self.hint = ""
        self._button_spots: list[tuple[int, range, str]] = []
        self._closed = False

    def compose(self) -> ComposeResult:
        yield self.frame

    def above(self, width: int) -> Sequence[Line]:
        return ()

    def body(self, width: int) -> tuple[int, Callable[[int], Line]]:
        """The number of lines, and a function that builds one."""
        return 0, lambda index: ()

    def below(self, width: int) -> Sequence[Line]:
        return ()

    def buttons(self) -> Sequence[Button]:
        return (("escape", "esc close", "text"),)

    def press(self, key: str, character: str | None) -> None:
        raise NotImplementedError

    def close(self, result: T | None = None) -> None:
        if not self._closed:
            self._closed = True
            self.dismiss(result)

    def scroll_with(self, key: str) -> bool:
        step = _SCROLL_KEYS.get(key) or _PAGE_KEYS.get(key, 0) * self.page
        self.first_line += step
        return bool(step)

    def on_key(self, event: events.Key) -> None:
        event.stop()
        event.prevent_default()
        if not self._closed:
            self.take_key(event)

    def take_key(self, event: events.Key) -> None:
        self.hint = ""
        self.press(key_of(event), event.character if event.is_printable else None)
        self.frame.repaint()

    def unbound(self, key: str, character: str | None) -> None:
        self.hint = f"{(character or '').strip() or key} does nothing here. Use the keys below."

    def on_click(self, event: events.Click) -> None:
        spot = event.screen_offset - self.frame.region.offset
        for y, columns, key in self._button_spots:
            if spot.y == y and spot.x in columns and not self._closed:
                self.take_key(events.Key(key, key if len(key) == 1 else None))

    def on_mouse_scroll_down(self) -> None:
        self.first_line += 3
        self.frame.repaint()

    def on_mouse_scroll_up(self) -> None:
        self.first_line -= 3
        self.frame.repaint()

    def _draw(self, width: int) -> list[Line]:
        inner, height = width - 4, self.app.size.height
        below, (length, line_at) = self.below(inner), self.body(inner)
        self.room = room = height - (2 if height >= 30 else 0) - 4 - len(below)
        above = self.above(inner)
        if len(above) > room - min(length, 2):
            above = [*above[: max(0, room - min(length, 2) - 1)], [("… (more than fits this screen)", "warning")]]
        self.page = max(1, room - len(above))
        self.first_line = first = max(0, min(self.first_line, length - self.page))
        last = min(length, first + self.page)
        position = f"↑↓ {first + 1:,}-{last:,} of {length:,}" if length > self.page else ""
        foot = spread([(self.hint, "warning bold")], [(position, "muted")], inner)
        content = [*above, *map(line_at, range(first, last)), foot, *below]
        content.append(self._button_line(len(content) + 1))
        title = fit(f" {self.heading} ", min(inner, width_of([(self.heading, "")]) + 2))
        top = [("╭─", self.tone), (title, f"{self.tone} bold")]
        return [
            [*top, ("─" * (width - width_of(top) - 1) + "╮", self.tone)],
            *([("│ ", self.tone), *fit_line(line, inner), (" │", self.tone)] for line in content),
            [("╰" + "─" * (width - 2) + "╯", self.tone)],
        ]

    def _button_line(self, y: int) -> Line:
        line: list[Span] = []
        self._button_spots = []
        for key, text, look in self.buttons():
            start = 2 + width_of(line)
            line += [(f" {text} ", look if "reverse" in look else f"{look} on cursor"), (" ", "text")]
            self._button_spots.append((y, range(start, start + len(text) + 2), key))
        return line


class Sheet(Dialog[None]):
    """Something to read."""

    def __init__(self, heading: str, lines: Callable[[int], Sequence[Line]], *, from_end: bool = False) -> None:
        super().__init__()
        self.heading = heading
        self.first_line = 10**9 if from_end else 0
        self._lines = lines
        self._built: tuple[int, Sequence[Line]] = (0, ())

    def body(self, width: int) -> tuple[int, Callable[[int], Line]]:
        if self._built[0] != width:
            self._built = (width, self._lines(width))
        return len(self._built[1]), self._built[1].__getitem__

    def press(self, key: str, character: str | None) -> None:
        if key in ("escape", "enter", "ctrl+c", "q") or character == "?":
            self.close()
        elif not self.scroll_with(key):
            self.unbound(key, character)
