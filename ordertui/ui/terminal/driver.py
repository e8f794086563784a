"""A terminal driver for links that are slow, stalled or dead."""

import contextlib
import os
import queue
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from textual.drivers.linux_driver import LinuxDriver
from textual.events import Key
from textual.message import Message

from ordertui.core import priority
from ordertui.ui.terminal.debris import DebrisFilter
from ordertui.ui.terminal.differ import Differ

LOW_BANDWIDTH_BYTES_PER_SECOND = 8_000
# A dead SSH link gives no error. Output just stops draining.
_GIVE_UP_AFTER_STALL = 45.0
_DRAIN_SECONDS = 2.0
_NOT_STOPPED = 0.05


@contextlib.contextmanager
def _usual_job_control() -> Iterator[None]:
    """So that the app's handlers do not hear of a stop that it makes itself."""
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in (signal.SIGTSTP, signal.SIGCONT)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _screen_descriptor() -> int:
    """The screen is stderr, unless that is redirected to catch what `--verbose` prints."""
    stderr = (sys.__stderr__ or sys.stderr).fileno()
    if os.isatty(stderr):
        return stderr
    return (sys.__stdout__ or sys.stdout).fileno()


class Terminal(LinuxDriver):
    """Textual's own writer blocks the event loop, and with it every cancel, once the terminal stops reading."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.differ = Differ()
        self._debris_filter = DebrisFilter()
        self._output = _screen_descriptor()
        self._frames: queue.SimpleQueue[bytes | threading.Event | None] = queue.SimpleQueue()
        self._writing_since: float | None = None
        self._broken = False
        self._paid_off_at = 0.0
        self._writer = threading.Thread(target=self._write_frames, name="ordertui-terminal", daemon=True)
        self._writer.start()

    def write(self, data: str) -> None:
        if frame := self.differ.reduce(data, self._true_size()).encode(errors="replace"):
            self._paid_off_at = max(self._paid_off_at, time.monotonic()) + len(frame) / LOW_BANDWIDTH_BYTES_PER_SECOND
            self._frames.put(frame)

    def _true_size(self) -> tuple[int, int]:
        with contextlib.suppress(OSError):
            if all(size := os.get_terminal_size(self._output)):
                return size.columns, size.lines
        return self._get_terminal_size()

    def process_message(self, message: Message) -> None:
        if isinstance(message, Key):
            if self._debris_filter.is_debris(message):
                return
            priority.claim()
        super().process_message(message)

    def close(self) -> None:
        self._frames.put(None)
        self._writer.join(0 if self.gone else _DRAIN_SECONDS)
        super().close()

    def suspend(self, *, whole_job: bool) -> bool:
        """Give the terminal back and stop, until the job is in the foreground again. Returns whether it stopped."""
        self._leave_the_screen()
        began = time.monotonic()
        with _usual_job_control():
            # The kernel drops a job's SIGTSTP where there is no shell to resume it, as under `ssh -t host ordertui`.
            os.killpg(0, signal.SIGTSTP) if whole_job else os.kill(os.getpid(), signal.SIGSTOP)
            stopped = time.monotonic() - began > _NOT_STOPPED
        self._wait_for_the_foreground()
        self._return_to_the_screen()
        return stopped

    def reclaim(self) -> None:
        """After a stop that gave no warning, in which a shell may have changed the terminal's modes."""
        self._wait_for_the_foreground()
        self._leave_the_screen()
        self._return_to_the_screen()

    def _leave_the_screen(self) -> None:
        self.stop_application_mode()
        super().close()
        self._frames.put(written := threading.Event())
        written.wait(_DRAIN_SECONDS)

    def _return_to_the_screen(self) -> None:
        self.start_application_mode()  # type: ignore[no-untyped-call]

    def _wait_for_the_foreground(self) -> None:
        with contextlib.suppress(OSError), _usual_job_control():
            while os.tcgetpgrp(self.fileno) != os.getpgrp():
                os.kill(os.getpid(), signal.SIGSTOP)

    def run_input_thread(self) -> None:
        # Reads fail when the terminal hangs up, which `gone` reports.
        with contextlib.suppress(OSError):
            super().run_input_thread()

    @property
    def debt(self) -> float:
        """Seconds that a slow link would still need for what has been written."""
        return max(0.0, self._paid_off_at - time.monotonic())

    @property
    def stalled_for(self) -> float:
        since = self._writing_since
        return 0.0 if since is None else time.monotonic() - since

    @property
    def gone(self) -> bool:
        watch = select.poll()
        watch.register(self.fileno, select.POLLHUP)
        hung_up = any(events & select.POLLHUP for _, events in watch.poll(0))
        return hung_up or self._broken or self.stalled_for > _GIVE_UP_AFTER_STALL

    def _write_frames(self) -> None:
        while (frame := self._frames.get()) is not None:
            if isinstance(frame, threading.Event):
                frame.set()
                continue
            self._writing_since = time.monotonic()
            try:
                while frame:
                    try:
                        frame = frame[os.write(self._output, frame) :]
                    except BlockingIOError:
                        select.select([], [self._output], [])
            except OSError:
                self._broken = True
            self._writing_since = None
