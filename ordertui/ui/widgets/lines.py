"""The base of every pane: lines of plain text in theme colours. Nothing here parses markup."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Protocol, cast

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.geometry import Region, Size
from textual.strip import Strip
from textual.widget import Widget

from ordertui.core.text import plain
from ordertui.ui.terminal.ascii import to_ascii
from ordertui.ui.theme import Palette

Span = tuple[str, str]
"""Text and its look, such as "alarm bold". A look may end with a ground: "text on cursor"."""
Line = Sequence[Span]

_FILLER = "\0"


class _Looks(Protocol):
    """What a pane needs from the app."""

    palette: Palette
    ascii_only: bool


def fit(text: str, width: int) -> str:
    """Pad to `width`, or cut with an ellipsis."""
    if len(text) <= width and text.isascii():
        return text.ljust(width)
    if width <= 0:
        return ""
    return set_cell_size(text, width) if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def width_of(line: Line) -> int:
    return sum(cell_len(text) for text, _ in line)


def fit_line(line: Line, width: int) -> list[Span]:
    fitted: list[Span] = []
    for text, look in line:
        length = cell_len(text)
        if length > width:
            return [*fitted, (fit(text.rstrip(), width), look)]
        fitted.append((text, look))
        width -= length
    return [*fitted, (" " * width, "text")]


def spread(left: Line, right: Line, width: int) -> list[Span]:
    """`right` against the right edge; `left` gives way to it."""
    return [*fit_line(left, max(0, width - width_of(right))), *right]


def wrapped(text: str, look: str, width: int, indent: str = "") -> list[Line]:
    # textwrap counts characters, so each wide one gets a filler while the text is measured.
    measured = text if text.isascii() else "".join(_FILLER * (cell_len(each) - 1) + each for each in plain(text))
    lines = textwrap.wrap(
        measured, max(10, width) - (_FILLER in measured), subsequent_indent=indent, break_on_hyphens=False
    )
    return [[(line.replace(_FILLER, ""), look)] for line in lines]


def rule(title: str, width: int) -> Line:
    return [("─ ", "muted"), (title, "accent bold"), (" " + "─" * (width - cell_len(title) - 3), "muted")]


def on_ground(line: Line, ground: str, width: int) -> list[Span]:
    return [(text, f"{look} on {ground}") for text, look in fit_line(line, width)]


class Lines(Widget):
    """Shows what `draw` returns, and repaints only the lines that differ from last time."""

    ALLOW_SELECT = False
    ground = "background"

    def __init__(self, draw: Callable[[int], Sequence[Line]] | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._draw = draw
        self._lines: Sequence[Line] = ()
        self._strips: dict[int, Strip] = {}
        self._drawn_for: tuple[Palette, int] | None = None
        self._style_cache: dict[str, Style] = {}

    def draw(self, width: int, height: int) -> Sequence[Line]:
        return self._draw(width) if self._draw else ()

    def repaint(self) -> None:
        width, height = self.size
        if not width or not self.display:
            return
        old, self._lines = self._lines, self.draw(width, height)
        new = self._lines
        changed = [y for y in range(max(len(old), len(new))) if old[y : y + 1] != new[y : y + 1]]
        for y in changed:
            self._strips.pop(y, None)
        if len(old) != len(new) and self.styles.height and self.styles.height.is_auto:
            self.refresh(layout=True)
        elif changed:
            self.refresh(*(Region(0, y, width, 1) for y in changed))

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(self.draw(width, viewport.height))

    def on_resize(self) -> None:
        self.repaint()

    def render_lines(self, crop: Region) -> list[Strip]:
        # Bypasses Textual's style pass: the lines already carry their colours, and panes have no borders.
        palette, (width, height) = cast(_Looks, self.app).palette, self.size
        if self._drawn_for != (palette, width):
            self._drawn_for, self._strips, self._style_cache = (palette, width), {}, {}
            self._lines = self.draw(width, height)
        strips = [self._strips.get(y) or self._strip(y, palette, width) for y in crop.line_range]
        return strips if crop.width == width else [strip.crop(crop.x, crop.right) for strip in strips]

    def _strip(self, y: int, palette: Palette, width: int) -> Strip:
        line = [(plain(text), look) for text, look in (self._lines[y] if y < len(self._lines) else ())]
        spell = to_ascii if cast(_Looks, self.app).ascii_only else str
        segments = [Segment(spell(text), self._style(look, palette)) for text, look in fit_line(line, width) if text]
        strip = self._strips[y] = Strip(segments, width)
        return strip

    def _style(self, look: str, palette: Palette) -> Style:
        style = self._style_cache.get(look)
        if style is None:
            colours, _, ground = look.partition(" on ")
            style = palette.style(colours, ground or self.ground)
            if self.app.no_color:
                style = style.without_color + Style(reverse=ground == "cursor" or None)
            self._style_cache[look] = style
        return style
