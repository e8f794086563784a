"""Output for commands: data to stdout, the rest to stderr, and neither can hold up a cancel."""

import contextlib
import errno
import os
import queue
import select
import sys
import threading
import time
from collections.abc import Callable

from ordertui.core.text import cut_to, plain, redact

_STDOUT = 1
_STDERR = 2
# Bytes in one write. A small write returns soon on a slow link, so that one which does not return means a stall.
_CHUNK_BYTES = 4096
# Writes that may wait before progress lines are left out. Behind a dead SSH link, a day's worth would pile up.
_MOST_WAITING = 20
# Writes that may wait before `--verbose` leaves lines out. It is above any burst, and takes a few megabytes.
_MOST_WAITING_VERBOSE = 5000
# Seconds after which a terminal that takes nothing is given up. A dead SSH link gives no error; it just stops draining.
_STALL_SECONDS = 20.0
# Seconds between looks for such a stall.
_STALL_CHECK_SECONDS = 0.5
# Columns of a terminal that does not know its own width.
_USUAL_WIDTH = 80
_ERASE_LINE = "\r\x1b[K"
# Asked now, because a terminal that has hung up no longer says that it is one.
_is_terminal = {descriptor: os.isatty(descriptor) for descriptor in (_STDOUT, _STDERR)}

Text = str | Callable[[], str]
"""What to write, or a function that the writer's thread calls for it."""


class _Writer:
    """Writes to stdout and stderr in order, on a thread of its own, so that a slow reader blocks nothing else."""

    def __init__(self) -> None:
        # An event in the queue is set when everything before it has been written.
        self._queue: queue.SimpleQueue[tuple[int, Text] | threading.Event] = queue.SimpleQueue()
        self._writing_to_terminal_since: float | None = None
        self._progress_shown = False
        self.closed: set[int] = set()
        self.failure: str | None = None
        """Why data did not reach stdout."""
        threading.Thread(target=self._run, name="ordertui-console", daemon=True).start()

    @property
    def waiting(self) -> int:
        return self._queue.qsize()

    def write(self, descriptor: int, text: Text) -> None:
        if self._progress_shown:
            self._progress_shown = False
            self.write(_STDERR, _ERASE_LINE)
        self._queue.put((descriptor, text))

    def write_progress(self, text: str) -> None:
        """Write a line that the next write erases."""
        self.write(_STDERR, text)
        self._progress_shown = True

    def drain(self) -> None:
        """Wait until everything has been written, or a terminal has stalled."""
        written = threading.Event()
        self._queue.put(written)
        while not written.wait(_STALL_CHECK_SECONDS):
            since = self._writing_to_terminal_since
            if since is not None and time.monotonic() - since > _STALL_SECONDS:
                return

    def _run(self) -> None:
        while True:
            item = self._queue.get()
            if isinstance(item, threading.Event):
                item.set()
                continue
            descriptor, text = item
            if callable(text):
                text = text()
            self._write_all(descriptor, memoryview(text.encode(errors="replace")))

    def _write_all(self, descriptor: int, data: memoryview) -> None:
        while data and descriptor not in self.closed:
            self._writing_to_terminal_since = time.monotonic() if os.isatty(descriptor) else None
            try:
                written = os.write(descriptor, data[:_CHUNK_BYTES])
            except BlockingIOError:
                select.select([], [descriptor], [])
            except OSError as error:
                self._give_up_on(descriptor, error)
            else:
                data = data[written:]

    def _give_up_on(self, descriptor: int, error: OSError) -> None:
        self.closed.add(descriptor)
        # A reader that has had enough, or a terminal that has gone, is nobody's loss.
        reader_has_left = error.errno in (errno.EPIPE, errno.ECONNRESET) or _is_terminal[descriptor]
        if descriptor == _STDOUT and not reader_has_left:
            self.failure = error.strerror


_writer = _Writer()


def out(text: str) -> None:
    """Write data to stdout. The caller has already made it safe."""
    _writer.write(_STDOUT, text)


def out_closed() -> bool:
    return _STDOUT in _writer.closed


def say(*lines: str, end: str = "\n") -> None:
    """Write lines for a person to stderr, with secrets hidden and control characters replaced."""
    _writer.write(_STDERR, "\n".join(plain(redact(line)) for line in lines) + end)


def say_later(make_line: Callable[[], str]) -> None:
    """Say a line in its turn, and leave the work of making it to the writer's thread."""
    _writer.write(_STDERR, lambda: plain(redact(make_line())) + "\n")


def is_far_behind() -> bool:
    """Whether so much is waiting to be written that optional lines should be left out."""
    return _writer.waiting > _MOST_WAITING_VERBOSE


def warn(text: str) -> None:
    say(f"warning: {text}")


def progress(text: str) -> None:
    """Overwrite one line, on a terminal only."""
    if _writer.waiting > _MOST_WAITING:
        return
    with contextlib.suppress(OSError):
        width = os.get_terminal_size(_STDERR).columns or _USUAL_WIDTH
        _writer.write_progress(cut_to(plain(text), width - 1))


def has_terminal() -> bool:
    """Whether a question can be both shown and answered."""
    return os.isatty(0) and os.isatty(_STDERR)


def drain() -> None:
    """Erase the progress line, and wait until all output has been written."""
    _writer.write(_STDERR, "")
    _writer.drain()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()


def finish() -> str | None:
    """Write what is left, and return why the data did not all reach stdout, if it did not."""
    drain()
    return _writer.failure


def reserve_descriptors() -> None:
    """Fill any of the three standard descriptors that the shell has closed.

    Otherwise a socket or the journal would get its number, and our output with it.
    """
    descriptor = os.open(os.devnull, os.O_RDONLY)
    while descriptor <= _STDERR:
        descriptor = os.open(os.devnull, os.O_RDONLY)
    os.close(descriptor)


def report_crash(error: BaseException) -> None:
    import traceback

    say(
        *"".join(traceback.format_exception(error)).splitlines(),
        "ordertui hit an unexpected error. `ordertui log` shows what was sent, and `ordertui list` what is open.",
    )
