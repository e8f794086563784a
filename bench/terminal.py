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
COLUMNS, LINES = 160, 45
_QUIET = 0.03


class Terminal:
    def __init__(self, command, **variables):
        self.master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", LINES, COLUMNS, 0, 0))
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("SSH_", "TEXTUAL"))}
        environment = inherited | {"TERM": "xterm-256color", "COLORTERM": "truecolor", "LANG": "C.UTF-8"} | variables
        self.began = time.time()
        self.process = subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave, env=environment)
        os.close(slave)
        self.written = 0
        self._unparsed = b""
        self._screen = pyte.Screen(COLUMNS, LINES)
        self._stream = pyte.ByteStream(self._screen)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        os.close(self.master)

    def read(self, seconds):
        data = os.read(self.master, 1 << 20) if select.select([self.master], [], [], max(0, seconds))[0] else b""
        self.written += len(data)
        self._unparsed += data
        return data

    def idle(self, seconds):
        """Returns the bytes written meanwhile."""
        before, end = self.written, time.time() + seconds
        while time.time() < end:
            self.read(end - time.time())
        return self.written - before

    def press(self, keys):
        pressed = time.time()
        os.write(self.master, keys.encode())
        return pressed

    def time_of(self, marker):
        seen, end = b"", time.time() + 30
        while marker not in seen:
            seen += self.read(1)
            if time.time() > end:
                raise TimeoutError(f"{marker!r} never came:\n{self.text}")
        return time.time()

    def end_of_burst(self):
        """When the last byte of the next run of output came."""
        self.time_of(b"\x1b")
        last = time.time()
        while self.read(_QUIET):
            last = time.time()
        return last

    @property
    def text(self):
        return self.text_at(self.written)

    def text_at(self, written):
        """The screen once this many bytes had been written. It only moves forward."""
        due = len(self._unparsed) - (self.written - written)
        self._stream.feed(self._unparsed[:due])
        self._unparsed = self._unparsed[due:]
        return "\n".join(self._screen.display)

    def wait_for(self, *texts):
        end = time.time() + 180
        while not all(text in self.text for text in texts):
            self.idle(0.05)
            if time.time() > end:
                raise TimeoutError(f"{texts} never showed:\n{self.text}")


@contextlib.contextmanager
def dashboard(venue, total=None, program=(ORDERTUI,), **variables):
    """Once it shows every order."""
    command = [*program, "--config", venue.config]
    with Terminal(command, **venue.environment | variables) as terminal:
        terminal.wait_for(f"{total or len(venue.orders(state='open')):,} open", " live", "│>")
        terminal.idle(2)
        yield terminal
