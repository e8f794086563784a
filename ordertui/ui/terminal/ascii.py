"""ASCII mode: stand-ins of the same width for every other character."""

import os
import unicodedata

from rich.cells import cell_len
from rich.segment import Segment
from textual.color import Color
from textual.filter import LineFilter

_GLYPHS = str.maketrans("●◐○◌✗✓·…│─▲▼▸◂█░↑↓", "*~o.!*|~|-^v><#.^v")
_BOX_DRAWING = range(0x2500, 0x25A0)


def locale_lacks_unicode() -> bool:
    chosen = os.environ.get("LC_ALL") or os.environ.get("LC_CTYPE") or ""
    # Python turns the C locale into C.UTF-8 by setting LC_CTYPE, which says nothing about the terminal.
    if not chosen or (chosen == "C.UTF-8" and not os.environ.get("LC_ALL")):
        chosen = os.environ.get("LANG", "")
    return "utf" not in chosen.lower()


def _stand_in(character: str) -> str:
    if ord(character) in _BOX_DRAWING:
        return "+" if "╭" <= character <= "╰" else " "
    letter = unicodedata.normalize("NFKD", character)[0]
    return (letter if letter.isascii() else "?") * cell_len(character)


def to_ascii(text: str) -> str:
    return text if text.isascii() else "".join(c if c.isascii() else _stand_in(c) for c in text.translate(_GLYPHS))


class AsciiFilter(LineFilter):
    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [Segment(to_ascii(each.text), each.style) for each in segments]
