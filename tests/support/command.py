"""Runs a command from its arguments to its exit code: in the test's process and on its clock, or as a process."""

import asyncio
import contextlib
import contextvars
import os
import pty
import signal
import subprocess
from unittest import mock

from ordertui.cli import console, tracing
from ordertui.cli.main import run
from ordertui.core.errors import OrdertuiError, UsageError
from tests.support.terminal import ORDERTUI, Finished

_current = contextvars.ContextVar("command")


class Command:
    """Needs `commands_in_process`. `answer` is typed at any question, after `thinking` seconds."""

    def __init__(self, *arguments, answer=None, thinking=0):
        self.answer, self.thinking = answer, thinking
        self.output = {1: "", 2: ""}
        self.handlers = {}
        self.work = self.desk = None
        self._task = asyncio.create_task(self._run(list(map(str, arguments))))

    def __await__(self):
        return self._task.__await__()

    @property
    def err(self):
        """What it has written to stderr so far."""
        return self.output[2]

    def interrupt(self):
        self._context.run(self.handlers[signal.SIGINT])

    async def _run(self, arguments):
        _current.set(self)
        self._context = contextvars.copy_context()
        code = run(arguments)
        if self.work:
            try:
                code = await self.work
            except OrdertuiError as error:
                console.say(str(error))
                code = 2 if isinstance(error, UsageError) else 1
            finally:
                await self.desk.close()
                tracing.flush()
        return Finished(int(code), self.output[1], self.output[2])


class Process:
    """The same, by the real command. With an `answer`, it asks on a pseudo-terminal."""

    def __init__(self, *arguments, answer=None, thinking=0.2):
        self._thinking = thinking
        self._shown = bytearray()
        self._task = asyncio.create_task(self._run(list(map(str, arguments)), answer))

    def __await__(self):
        return self._task.__await__()

    @property
    def err(self):
        """What it has written to stderr so far."""
        return self._shown.decode(errors="replace")

    def interrupt(self):
        self._process.send_signal(signal.SIGINT)

    async def _run(self, arguments, answer):
        master, terminal = pty.openpty()
        shown, loop = self._shown, asyncio.get_running_loop()

        def read():
            shown.extend(os.read(master, 65536))
            if shown.endswith((b"] ", b"go ahead: ")):
                loop.call_later(self._thinking, os.write, master, f"{answer}\n".encode())

        loop.add_reader(master, read)
        try:
            ends = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE}
            if answer:
                ends = {"stdin": terminal, "stderr": terminal}
            self._process = await asyncio.create_subprocess_exec(*ORDERTUI, *arguments, stdout=subprocess.PIPE, **ends)
            out, _ = await asyncio.gather(self._process.stdout.read(), self._read_stderr())
            await self._process.wait()
        finally:
            loop.remove_reader(master)
            os.close(master)
            os.close(terminal)
        return Finished(self._process.returncode, out.decode(), self.err)

    async def _read_stderr(self):
        """There is no pipe to read when stderr is the pseudo-terminal."""
        pipe = self._process.stderr
        while pipe and (chunk := await pipe.read(65536)):
            self._shown.extend(chunk)


@contextlib.contextmanager
def commands_in_process(loop):
    def keep(work, desk):
        _current.get().work, _current.get().desk = work, desk
        return 0

    def write(descriptor, text):
        _current.get().output[descriptor] += text() if callable(text) else text

    async def read_line(question):
        await asyncio.sleep(_current.get().thinking)
        return _current.get().answer

    with (
        mock.patch("ordertui.cli.cancel.run_to_end", keep),
        mock.patch("ordertui.cli.listing.run_to_end", keep),
        mock.patch("ordertui.cli.positions.run_to_end", keep),
        mock.patch("ordertui.cli.intervene._read_line", read_line),
        mock.patch.object(console._writer, "write", write),
        mock.patch.object(console, "progress", lambda text: None),
        mock.patch.object(console, "has_terminal", lambda: _current.get().answer is not None),
        mock.patch.object(loop, "add_signal_handler", lambda number, do: _current.get().handlers.update({number: do})),
    ):
        yield
