"""Redraws rows that have moved up or down by having the terminal move them.

Terminals move whole lines, so whatever stands beside the rows is drawn back afterwards, a colour at a time.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

Line = tuple[str, list[str]]
"""The characters on a line, and the style of each."""

UNKNOWN = "\0"
COLOURS = re.compile(r"(.*?);?(38;2;\d+;\d+;\d+|38;5;\d+|[39]\d)?;?(48;2;\d+;\d+;\d+|48;5;\d+|4\d|10\d)?")
_SHIFTS = (1, -1, 2, -2, 3, -3)
_FEWEST_ROWS = 4
# Up to here, sending cells again takes fewer bytes than stepping over them.
_BRIDGED = 4


@functools.lru_cache(maxsize=4096)
def restyle(current: str, wanted: str) -> str:
    old, new = COLOURS.fullmatch(current), COLOURS.fullmatch(wanted)
    if old and new and old[1] == new[1] and all(new[n] or not old[n] for n in (2, 3)):
        return f"\x1b[{';'.join(new[n] for n in (2, 3) if new[n] != old[n])}m"
    return f"\x1b[0;{wanted}m" if wanted else "\x1b[0m"


@functools.lru_cache(maxsize=4096)
def _of_a_space(style: str) -> str:
    """All that shows of a style where there is no character."""
    parts = COLOURS.fullmatch(style)
    return parts[3] or "" if parts and parts[1] in ("", "1", "2") else style


def by_scrolling(before: Mapping[int, Line], after: Mapping[int, Line], width: int) -> str | None:
    """`before` has the lines that changed. None if they did not move, or if any line among them is not wholly known."""
    moved = _movement(before, after, width)
    if moved is None:
        return None
    top, bottom, shift = moved
    shown = {y: before.get(y) or after.get(y) for y in range(min(before), max(before) + 1)}
    if not all(line and UNKNOWN not in line[0][:width] and y in after for y, line in shown.items()):
        return None
    shown |= {y: shown[y - shift] if top <= y - shift <= bottom else None for y in range(top, bottom + 1)}
    runs: defaultdict[str, list[tuple[int, int, str]]] = defaultdict(list)
    for y, line in shown.items():
        for style, x, text in _differences(line, after[y], width):
            runs[style].append((y, x, text))
    out = [f"\x1b[{top + 1};{bottom + 1}r\x1b[{top + 1}H\x1b[{abs(shift)}{'L' if shift > 0 else 'M'}\x1b[r"]
    pen_style, pen = "", (-1, 0)
    for style in sorted(runs, key=_of_a_space):
        out.append(restyle(pen_style, style) if style != pen_style else "")
        for y, x, text in runs[style]:
            is_ahead = pen[0] == y and pen[1] <= x
            out += (f"\x1b[{x - pen[1]}C" * (x > pen[1]) if is_ahead else f"\x1b[{y + 1};{x + 1}H", text)
            pen_style, pen = style, (y, x + len(text))
    return "".join(out) + "\x1b[0m"


def _movement(before: Mapping[int, Line], after: Mapping[int, Line], width: int) -> tuple[int, int, int] | None:
    """The first and last line of the region, and how far down it went. The left may be a panel that stayed."""
    old = {y: line[0][width // 3 : width] for y, line in before.items()}
    new = {y: after[y][0][width // 3 : width] for y in before if y in after}
    matches = {n: [y for y, text in new.items() if old.get(y - n) == text != old[y]] for n in _SHIFTS}
    shift, rows = max(matches.items(), key=lambda pair: len(pair[1]))
    if len(rows) < _FEWEST_ROWS:
        return None
    return min(rows) - max(shift, 0), max(rows) - min(shift, 0), shift


def _differences(old: Line | None, new: Line, width: int) -> Iterator[tuple[str, int, str]]:
    """Runs of one style, each with its column. A space can join any run that has its background."""
    characters, styles = new

    def looks_as(x: int, style: str) -> bool:
        return _of_a_space(styles[x]) == _of_a_space(style) if characters[x] == " " else styles[x] == style

    changed = [x for x in range(width) if old is None or old[0][x] != characters[x] or not looks_as(x, old[1][x])]
    start = end = -1
    style = ""
    for x in changed:
        if start >= 0 and x - end <= _BRIDGED:
            # A run of spaces takes the style of the first character that joins it.
            wanted = styles[x] if characters[start:end].isspace() else style
            if all(looks_as(at, wanted) for at in range(start if wanted != style else end, x + 1)):
                style, end = wanted, x + 1
                continue
        if start >= 0:
            yield style, start, characters[start:end]
        start, end, style = x, x + 1, styles[x]
    if start >= 0:
        yield style, start, characters[start:end]
