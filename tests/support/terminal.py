"""Runs ordertui as a user does: as a process, with pipes or on a real pseudo-terminal."""

import asyncio
import contextlib
import fcntl
import json
import os
import pty
import struct
import subprocess
import sys
import termios
import time
from dataclasses import dataclass

import pyte

from ordertui.testing.trader import until

ORDERTUI = (sys.executable, "-m", "ordertui")
# A dialog ignores keys for a moment after it opens. This is a little longer.
DIALOG_GUARD_SECONDS = 0.4


@dataclass
class Finished:
    """The exit code and output of a command that has ended."""

    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


async def ordertui(*arguments, stdin="", prefix=()):
    process = await asyncio.create_subprocess_exec(
        *prefix, *ORDERTUI, *map(str, arguments), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    out, err = await process.communicate(stdin.encode())
    assert b"Traceback" not in err, err.decode()
    return Finished(process.returncode, out.decode(), err.decode())


def _make_stdin_the_controlling_terminal():
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)


class Terminal:
    """A command on a pseudo-terminal, and the screen that it draws there.

    `hang_up_signal=False` gives a terminal whose loss sends no SIGHUP.
    """

    def __init__(self, *arguments, size=(120, 36), env=None, hang_up_signal=True, command=ORDERTUI):
        columns, rows = size
        self.master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            env=os.environ | {"TERM": "xterm-256color", "LANG": "C.UTF-8"} | (env or {}),
            start_new_session=True,
            preexec_fn=_make_stdin_the_controlling_terminal if hang_up_signal else None,
        )
        os.close(slave)
        self.raw = b""
        self.screen = pyte.Screen(columns, rows)
        self._stream = pyte.ByteStream(self.screen)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self.master, self._read)

    def __enter__(self):
        return self

    def __exit__(self, error_type, error, traceback):
        if error_type:
            print(self.text)
        self.hang_up()
        self.process.kill()
        self.process.wait()

    def _read(self):
        try:
            data = os.read(self.master, 65536)
        except OSError:
            self.stop_reading()
        else:
            self.raw += data
            self._stream.feed(data)

    @property
    def text(self):
        if self.screen.dirty:
            self._text = "\n".join(self.screen.display)
            self.screen.dirty.clear()
        return self._text

    def type(self, text):
        os.write(self.master, text.encode())

    async def shows(self, *texts, seconds=40):
        await until(lambda: all(text in self.text for text in texts), seconds)

    async def answer(self, question, keys):
        """Wait for a dialog, and then for its guard against accidents to pass."""
        await self.shows(question)
        seen = time.monotonic()
        await until(lambda: time.monotonic() > seen + DIALOG_GUARD_SECONDS)
        self.type(keys)

    async def exit_code(self, seconds=40):
        await until(lambda: self.process.poll() is not None, seconds)
        await asyncio.sleep(0)
        return self.process.returncode

    def stop_reading(self):
        self._loop.remove_reader(self.master)

    def hang_up(self):
        if self.master is not None:
            self.stop_reading()
            with contextlib.suppress(OSError):
                os.close(self.master)
            self.master = None
