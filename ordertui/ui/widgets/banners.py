"""Lines that stay in view while a hold lasts, or while someone else intervenes."""

import time

from ordertui.core.holding.hold import Hold
from ordertui.core.journal.reader import Entry
from ordertui.core.journal.watch import Watch
from ordertui.ui.widgets.lines import Line, Span, spread
from ordertui.wording import holds

_MOST_TROUBLES = _MOST_OTHERS = 2
_ENDING_SECONDS = 60.0


def banner(text: str, role: str, width: int, right: str = "") -> Line:
    look = f"{role} bold reverse"
    return [(part, look) for part, _ in spread([(f" {text}", look)], [(f" {right} " if right else " ", look)], width)]


def hold_lines(hold: Hold, let_go: str, width: int) -> list[Line]:
    now = hold.standing
    figures = holds.figures(now) + f" · {let_go} lets go" * hold.is_holding
    filled: list[Span] = [(f" {holds.filled_first(now)}", "alarm bold")] * bool(now.filled_first)
    caution = " Not a block: orders can still fill " if filled else f" {holds.NOT_A_BLOCK}"
    return [
        banner(f"HOLD {holds.held_scope(hold.plan.request)}", "accent", width, figures),
        spread(filled, [(caution, "muted")], width) if filled else [(caution, "muted")],
        *([(f" {text}", "warning bold")] for text in holds.troubles(now)[:_MOST_TROUBLES]),
    ]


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
    return f"{holds.countdown(until.timestamp() - time.time())} left, {entry.figures.removed:,} removed{filled}"


def _of_another(entry: Entry, state: str, role: str, width: int, tag: str = "") -> list[Line]:
    reason = f" · {entry.intent.reason}" if entry.intent.reason else ""
    return [banner(f"{entry.by}: {entry.what}", role, width, tag), [(f" {state}", f"{role} bold"), (reason, "text")]]
