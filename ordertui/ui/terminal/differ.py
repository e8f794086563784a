"""Cuts each frame down to the cells that changed.

Textual resends a line from its widget's left edge, with both colours spelt out for every run of text.
Over SSH that is most of the traffic.
"""

import re

from rich.cells import cell_len

from ordertui.ui.terminal.scrolling import UNKNOWN, Line, by_scrolling, restyle

_TOKEN = re.compile(
    r"\x1b\[(?:(\d+);(\d+)H|([\d;]*)m)"  # a move, or a style
    r"|(\x1b\[[^@-~]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|[\x00-\x1f])"  # any other control
    r"|([^\x00-\x1f]+)"
)
# Characters that every terminal draws one cell wide. Text with any other is always sent whole.
_NARROW = re.compile(r"[ -~\u00b7\u2026\u2190-\u2193\u2500-\u25d7\u2713\u2717]*")
_WIDEST, _WORTH_SCROLLING = 1000, 600
_ALTERNATE_SCREEN = "\x1b[?1049"


class Differ:
    def __init__(self) -> None:
        self.may_scroll = False
        """It saves bytes at the cost of a few milliseconds, so it is for slow links."""
        self._lines: dict[int, Line] = {}
        self._before: dict[int, Line] = {}
        """The lines that this frame has changed, as they were."""

    def forget(self) -> None:
        """The terminal may no longer show what it was sent."""
        self._lines.clear()

    def reduce(self, frame: str, size: tuple[int, int] = (_WIDEST, _WIDEST)) -> str:
        """`size` is the terminal's. Just after it shrinks, a frame may still be laid out for the old one."""
        out: list[str] = []
        overran, is_plain = False, self.may_scroll
        self._before = {}
        x = y = 0
        style = pen_style = ""
        pen: tuple[int, int] | None = None
        placed = exact = False
        for row, column, sgr, control, text in _TOKEN.findall(frame):
            if text:
                exact = exact and (text.isascii() or _NARROW.fullmatch(text) is not None)
                start, end = (0, len(text))
                if placed:
                    start, end = self._store(y, x, text, style, exact)
                if start < end:
                    if placed and pen != (y, x + start):
                        out.append(f"\x1b[{y + 1};{x + start + 1}H")
                    if style != pen_style:
                        out.append(restyle(pen_style, style))
                    out.append(text[start:end])
                    pen, pen_style = (y, x + (end if exact else cell_len(text))), style
                x += len(text) if exact else cell_len(text)
                is_plain &= placed and exact
                overran |= x > size[0] or y >= size[1]
            elif row:
                y, x, placed, exact = int(row) - 1, int(column) - 1, True, True
                pen = None
            elif not control:
                style = "" if sgr == "0" else f"{style};{sgr}" if style else sgr
            elif control == "\n" and placed:
                y, x, exact, pen = y + 1, 0, True, None
            else:
                out.append(control)
                is_plain = False
                if control.startswith(_ALTERNATE_SCREEN) or control.endswith("J"):
                    self.forget()
        if overran:
            self.forget()
        reduced = "".join(out) + ("\x1b[0m" if pen_style else "")
        if is_plain and not overran and len(reduced) > _WORTH_SCROLLING:
            scrolled = by_scrolling(self._before, self._lines, size[0])
            return scrolled if scrolled and len(scrolled) < len(reduced) else reduced
        return reduced

    def _store(self, y: int, x: int, text: str, style: str, exact: bool) -> tuple[int, int]:
        """Note what is drawn, and return the part of `text` that has to be sent."""
        characters, styles = self._lines.get(y) or (UNKNOWN * _WIDEST, [""] * _WIDEST)
        length = len(text)
        if not exact or x + length > _WIDEST:
            self._lines.pop(y, None)
            return 0, length
        old, restyled = characters[x : x + length], styles[x : x + length].count(style) != length
        if old == text and not restyled:
            return 0, 0
        start, end = 0, length
        while old[start] == text[start] and styles[x + start] == style:
            start += 1
        while old[end - 1] == text[end - 1] and styles[x + end - 1] == style:
            end -= 1
        if self.may_scroll and y not in self._before:
            self._before[y] = (characters, styles.copy())
        styles[x : x + length] = [style] * length
        self._lines[y] = (characters[:x] + text + characters[x + length :], styles)
        return start, end
