"""Lines that stay in view while a hold lasts, or while someone else intervenes."""

import time

from ordertui import wording
from ordertui.core.hold import Hold
from ordertui.core.journal.reader import Entry
from ordertui.core.journal.watch import Watch
from ordertui.core.text import some
from ordertui.ui.widgets.lines import Line, Span, spread, wrapped
from ordertui.wording import holds

_MOST_TROUBLES = _MOST_OTHERS = 2
_MOST_LINES_EACH = 2
_ENDING_SECONDS = 60.0


def banner(text: str, role: str, width: int, right: str = "") -> Line:
    look = f"{role} bold reverse"
    return [(part, look) for part, _ in spread([(f" {text}", look)], [(f" {right} " if right else " ", look)], width)]


def hold_lines(hold: Hold, let_go: str, width: int) -> list[Line]:
    now = hold.status
    figures = holds.figures(now)
    if hold.is_holding:
        figures += f" · {let_go} lets go"
    title = f"HOLD {holds.held_scope(hold.plan.request)}"
    lines = [banner(title, "alarm" if now.not_held else "accent", width, figures)]

    if now.filled_first:
        filled: list[Span] = [(f" {holds.filled_first(now)}", "alarm bold")]
        lines.append(spread(filled, [(" Not a block: orders can still fill ", "muted")], width))
    else:
        lines.append([(f" {holds.NOT_A_BLOCK}", "muted")])

    troubles = [(text, "alarm bold") for text in holds.not_held(now)]
    troubles += [(text, "warning bold") for text in (*holds.cautions(now), *_last_waits(hold))]
    troubles += [(text, "warning") for text in holds.earlier_lapses(now)]
    for text, look in troubles[:_MOST_TROUBLES]:
        lines += [[(" ", "text"), *line] for line in wrapped(text, look, width - 2)[:_MOST_LINES_EACH]]
    if len(now.not_held) > _MOST_TROUBLES:
        others = some(name for name, _ in now.not_held[_MOST_TROUBLES:])
        lines.append([(f" Also NOT HELD on {others}", "alarm bold")])
    return lines


def _last_waits(hold: Hold) -> list[str]:
    """After it has let go, it ends as a sweep does."""
    return [] if hold.is_holding else ["; ".join(wording.progress(hold.progress))]


def others_lines(watch: Watch, width: int) -> list[Line]:
    """Holds last, so they come first."""
    running = sorted(watch.running, key=lambda entry: entry.intent.until is None)
    lines = [line for entry in running[:_MOST_OTHERS] for line in _of_another(entry, _progress(entry), "accent", width)]
    if len(running) > _MOST_OTHERS:
        lines.append([(f" and {len(running) - _MOST_OTHERS} more by others: see the history", "warning")])
    if watch.latest and time.time() < watch.latest[0] + _ENDING_SECONDS and not running:
        entry = watch.latest[1]
        went_well = entry.end and not entry.end.exit
        lines += _of_another(entry, entry.ending, "good" if went_well else "alarm", width, "ENDED")
    return lines


def _progress(entry: Entry) -> str:
    if (until := entry.intent.until) is None:
        return "running"
    filled = f", {entry.figures.filled_first:,} FILLED FIRST" * bool(entry.figures.filled_first)
    figures = f"{holds.countdown(until.timestamp() - time.time())} left, {entry.figures.removed:,} removed{filled}"
    if entry.figures.not_held:
        return f"NOT HELD on {some(entry.figures.not_held)}. {figures}"
    return figures


def _of_another(entry: Entry, state: str, role: str, width: int, tag: str = "") -> list[Line]:
    reason = f" · {entry.intent.reason}" if entry.intent.reason else ""
    return [banner(f"{entry.by}: {entry.what}", role, width, tag), [(f" {state}", f"{role} bold"), (reason, "text")]]
