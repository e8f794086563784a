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

_STDOUT, _STDERR = 1, 2
_CHUNK, _MOST_WAITING = 4096, 20
# Writes that may wait before `--verbose` leaves lines out. It is above any burst, and takes a few megabytes.
_MOST_WAITING_VERBOSE = 5000
# A dead SSH link gives no error. Output just stops draining.
_GIVE_UP_AFTER_STALL = 20.0
_ERASE_LINE = "\r\x1b[K"
# Asked now, because a terminal that has hung up no longer says that it is one.
_is_terminal = {descriptor: os.isatty(descriptor) for descriptor in (_STDOUT, _STDERR)}

Text = str | Callable[[], str]
"""What to write, or a function that the writer's thread calls for it."""


class _Writer:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[int, Text] | threading.Event] = queue.SimpleQueue()
        self._stuck_on_terminal_since: float | None = None
        self.closed: set[int] = set()
        self.failure: str | None = None
        self.progress_shown = False
        threading.Thread(target=self._run, name="ordertui-console", daemon=True).start()

    @property
    def is_behind(self) -> bool:
        """As behind a dead SSH link, where a day's progress lines would pile up."""
        return self._queue.qsize() > _MOST_WAITING

    @property
    def is_far_behind(self) -> bool:
        return self._queue.qsize() > _MOST_WAITING_VERBOSE

    def write(self, descriptor: int, text: Text) -> None:
        if self.progress_shown:
            self.progress_shown = False
            self.write(_STDERR, _ERASE_LINE)
        self._queue.put((descriptor, text))

    def drain(self) -> None:
        self._queue.put(done := threading.Event())
        while not done.wait(0.5):
            since = self._stuck_on_terminal_since
            if since is not None and time.monotonic() - since > _GIVE_UP_AFTER_STALL:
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
            data = memoryview(text.encode(errors="replace"))
            while data and descriptor not in self.closed:
                self._stuck_on_terminal_since = time.monotonic() if os.isatty(descriptor) else None
                try:
                    data = data[os.write(descriptor, data[:_CHUNK]) :]
                except BlockingIOError:
                    select.select([], [descriptor], [])
                except OSError as error:
                    self.closed.add(descriptor)
                    # A reader that has had enough, or a terminal that has gone, is nobody's loss.
                    has_left = error.errno in (errno.EPIPE, errno.ECONNRESET) or _is_terminal[descriptor]
                    if descriptor == _STDOUT and not has_left:
                        self.failure = error.strerror


_writer = _Writer()


def out(text: str) -> None:
    """Data, which the caller has already made safe."""
    _writer.write(_STDOUT, text)


def out_closed() -> bool:
    return _STDOUT in _writer.closed


def say(*lines: str, end: str = "\n") -> None:
    _writer.write(_STDERR, "\n".join(plain(redact(line)) for line in lines) + end)


def say_later(make_line: Callable[[], str]) -> None:
    """Say a line in its turn, and leave the work of making it to the writer's thread."""
    _writer.write(_STDERR, lambda: plain(redact(make_line())) + "\n")


def is_far_behind() -> bool:
    """Whether so much is waiting to be written that optional lines should be left out."""
    return _writer.is_far_behind


def warn(text: str) -> None:
    say(f"warning: {text}")


def progress(text: str) -> None:
    """Overwrite one line, on a terminal only."""
    if _writer.is_behind:
        return
    with contextlib.suppress(OSError):
        width = os.get_terminal_size(_STDERR).columns or 80
        _writer.write(_STDERR, cut_to(plain(text), width - 1))
        _writer.progress_shown = True


def has_terminal() -> bool:
    return os.isatty(0) and os.isatty(_STDERR)


def drain() -> None:
    _writer.write(_STDERR, "")
    _writer.drain()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()


def finish() -> str | None:
    """Returns why the data did not all reach stdout."""
    drain()
    return _writer.failure


def reserve_descriptors() -> None:
    """If the shell closed one, a socket or the journal would get its number, and our output with it."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= _STDERR:
        pass
    os.close(descriptor)


def report_crash(error: BaseException) -> None:
    import traceback

    say(
        *"".join(traceback.format_exception(error)).splitlines(),
        "ordertui hit an unexpected error. `ordertui log` shows what was sent, and `ordertui list` what is open.",
    )
