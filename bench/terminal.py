"""A program on a 160x45 pseudo-terminal, timed from outside by the bytes it writes."""

import contextlib
import fcntl
import os
import pty
import select
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import pyte

ORDERTUI = str(Path(sys.executable).with_name("ordertui"))
COLUMNS = 160
LINES = 45

_TRUECOLOR = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "LANG": "C.UTF-8"}
_ESCAPE = b"\x1b"
# Larger than any frame, so that one read takes all that is waiting.
_READ_BYTES = 1 << 20
# The writes of one frame come closer together than this.
_END_OF_FRAME_SECONDS = 0.03
_MARKER_TIMEOUT_SECONDS = 30
# Long enough to load 100,000 orders.
_TEXT_TIMEOUT_SECONDS = 180
# The dashboard goes on painting for a moment after it has loaded.
_SETTLE_SECONDS = 2


class Terminal:
    """A running program and what it has written. Output is parsed only when its text is asked for, as that is slow."""

    def __init__(self, command, **variables):
        self._master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", LINES, COLUMNS, 0, 0))
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("SSH_", "TEXTUAL"))}
        environment = inherited | _TRUECOLOR | variables

        self.started = time.time()
        self.process = subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave, env=environment)
        os.close(slave)

        self.bytes_written = 0
        self._unparsed = b""
        self._screen = pyte.Screen(COLUMNS, LINES)
        self._stream = pyte.ByteStream(self._screen)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        os.close(self._master)

    def read(self, seconds):
        """Return the next output, or nothing if none comes in this time."""
        readable, _, _ = select.select([self._master], [], [], max(0, seconds))
        if not readable:
            return b""
        data = os.read(self._master, _READ_BYTES)
        self.bytes_written += len(data)
        self._unparsed += data
        return data

    def idle(self, seconds):
        """Read for this long, and return the number of bytes that the program wrote meanwhile."""
        bytes_before = self.bytes_written
        deadline = time.time() + seconds
        while time.time() < deadline:
            self.read(deadline - time.time())
        return self.bytes_written - bytes_before

    def press(self, keys):
        """Type the keys, and return the Unix time at which they were pressed."""
        pressed = time.time()
        os.write(self._master, keys.encode())
        return pressed

    def time_of(self, marker):
        """Read until these bytes come, and return that Unix time."""
        seen = b""
        deadline = time.time() + _MARKER_TIMEOUT_SECONDS
        while marker not in seen:
            seen += self.read(1)
            if time.time() > deadline:
                raise TimeoutError(f"{marker!r} never came:\n{self.text}")
        return time.time()

    def end_of_next_frame(self):
        """Read the next frame, and return the Unix time of its last byte."""
        self.time_of(_ESCAPE)
        last_byte_at = time.time()
        while self.read(_END_OF_FRAME_SECONDS):
            last_byte_at = time.time()
        return last_byte_at

    @property
    def text(self):
        return self.text_at(self.bytes_written)

    def text_at(self, byte_count):
        """The screen as it was when this many bytes had been written. A call cannot go back before an earlier one."""
        bytes_parsed = self.bytes_written - len(self._unparsed)
        bytes_to_parse = byte_count - bytes_parsed
        self._stream.feed(self._unparsed[:bytes_to_parse])
        self._unparsed = self._unparsed[bytes_to_parse:]
        return "\n".join(self._screen.display)

    def wait_for(self, *texts):
        deadline = time.time() + _TEXT_TIMEOUT_SECONDS
        while not all(text in self.text for text in texts):
            self.idle(0.05)
            if time.time() > deadline:
                raise TimeoutError(f"{texts} never showed:\n{self.text}")


@contextlib.contextmanager
def dashboard(venue, open_orders=None, program=(ORDERTUI,), **variables):
    """Start the dashboard, and yield its terminal once it shows every order."""
    command = [*program, "--config", venue.config]
    environment = venue.environment | variables
    with Terminal(command, **environment) as terminal:
        if open_orders is None:
            open_orders = len(venue.orders(state="open"))
        terminal.wait_for(f"{open_orders:,} open", " live", "│>")
        terminal.idle(_SETTLE_SECONDS)
        yield terminal
