"""Sends this process's trace to the folder beside the journal and, with `--verbose`, to stderr."""

import functools
import logging
from collections import deque
from datetime import UTC, datetime
from pathlib import Path

from ordertui.cli import console
from ordertui.core import samples, trace
from ordertui.core.journal.traces import TraceStore, folder_beside
from ordertui.core.text import count
from ordertui.core.trace import Line, Note

# Seconds for which a slow or hung disk may hold up the exit.
_FLUSH_SECONDS = 0.5
# Lines that `--verbose` keeps while a dashboard has the screen: about what a terminal's scrollback holds.
_MOST_KEPT_BACK = 2000


def line_text(line: Line) -> str:
    """A line as both `--verbose` and `log --trace` print it."""
    time_of_day = datetime.fromtimestamp(line.time, UTC).time().isoformat("milliseconds")
    elapsed = "" if line.seconds is None else f"+{line.seconds:.3f}s"
    return f"{time_of_day}Z {elapsed:>9}  {line.account or '-'}  {line.text}"


def _note_text(note: Note) -> str:
    return line_text(note.line())


class _Printer(logging.Handler):
    """The log handler that prints notes as they happen, and counts those that a stalled stderr has no room for."""

    def __init__(self) -> None:
        super().__init__()
        self._left_out = 0

    def emit(self, record: logging.LogRecord) -> None:
        if not isinstance(record, Note):
            return
        if console.is_far_behind():
            self._left_out += 1
            return
        self.flush()
        console.say_later(functools.partial(_note_text, record))

    def flush(self) -> None:
        if self._left_out:
            console.say(f"[{count(self._left_out, 'line')} left out]")
            self._left_out = 0


class _LatePrinter(logging.Handler):
    """The log handler that keeps the latest notes back until it is flushed, because a dashboard has the screen."""

    def __init__(self) -> None:
        super().__init__()
        self._notes: deque[Note] = deque(maxlen=_MOST_KEPT_BACK)
        self._taken = 0

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record, Note):
            self._notes.append(record)
            self._taken += 1

    def flush(self) -> None:
        notes = list(self._notes)
        left_out = self._taken - len(notes)
        if left_out:
            console.say(f"[{count(left_out, 'line')} left out]")
        if notes:
            console.say(*map(_note_text, notes))
        self._notes.clear()
        self._taken = 0


def start(journal: Path, *, verbose: bool, stderr_is_screen: bool = False) -> None:
    """Keep the traces of jobs beside this journal, in place of wherever they went before."""
    stop()
    samples.forget()
    trace.logger.addHandler(TraceStore(folder_beside(journal)))
    if verbose and stderr_is_screen:
        trace.logger.addHandler(_LatePrinter())
    elif verbose:
        trace.logger.addHandler(_Printer())


def flush() -> None:
    """Write what is still waiting. The process leaves by `os._exit`, which would not."""
    for handler in trace.logger.handlers:
        if isinstance(handler, TraceStore):
            handler.wait_until_written(_FLUSH_SECONDS)
        elif isinstance(handler, _Printer | _LatePrinter):
            handler.flush()


def stop() -> None:
    for handler in list(trace.logger.handlers):
        if isinstance(handler, TraceStore | _Printer | _LatePrinter):
            trace.logger.removeHandler(handler)
            handler.close()
