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

STDOUT = 1
STDERR = 2
# How the command's questions end.
PROMPT_ENDINGS = (b"] ", b"go ahead: ")

_current = contextvars.ContextVar("command")


class Command:
    """A command that runs in the test's process, inside `commands_in_process`. Awaiting it gives a `Finished`.

    `answer` is typed at any question, after `thinking` seconds.
    """

    def __init__(self, *arguments, answer=None, thinking=0):
        self.answer = answer
        self.thinking = thinking
        self.output = {STDOUT: "", STDERR: ""}
        self.handlers = {}
        self.work = None
        self.desk = None
        self._task = asyncio.create_task(self._run(list(map(str, arguments))))

    def __await__(self):
        return self._task.__await__()

    @property
    def err(self):
        """What it has written to stderr so far."""
        return self.output[STDERR]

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
        return Finished(int(code), self.output[STDOUT], self.output[STDERR])


class Process:
    """The real command as a process, used like a `Command`. With an `answer`, it asks on a pseudo-terminal."""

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
        loop = asyncio.get_running_loop()

        def read():
            self._shown.extend(os.read(master, 65536))
            if self._shown.endswith(PROMPT_ENDINGS):
                loop.call_later(self._thinking, os.write, master, f"{answer}\n".encode())

        loop.add_reader(master, read)
        try:
            self._process = await asyncio.create_subprocess_exec(
                *ORDERTUI,
                *arguments,
                stdin=terminal if answer else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=terminal if answer else subprocess.PIPE,
            )
            out, _ = await asyncio.gather(self._process.stdout.read(), self._read_stderr())
            await self._process.wait()
        finally:
            loop.remove_reader(master)
            os.close(master)
            os.close(terminal)
        return Finished(self._process.returncode, out.decode(), self.err)

    async def _read_stderr(self):
        pipe = self._process.stderr
        if pipe is None:  # stderr is the pseudo-terminal.
            return
        while chunk := await pipe.read(65536):
            self._shown.extend(chunk)


@contextlib.contextmanager
def commands_in_process(loop):
    """Gives each `Command` its own output, answers and signals, and runs its work on the test's event loop."""

    def keep(work, desk):
        command = _current.get()
        command.work = work
        command.desk = desk
        return 0

    def write(descriptor, text):
        if callable(text):
            text = text()
        _current.get().output[descriptor] += text

    async def read_line(question):
        await asyncio.sleep(_current.get().thinking)
        return _current.get().answer

    def add_signal_handler(number, handler):
        _current.get().handlers[number] = handler

    with (
        mock.patch("ordertui.cli.cancel.run_to_end", keep),
        mock.patch("ordertui.cli.doctor.run_to_end", keep),
        mock.patch("ordertui.cli.listing.run_to_end", keep),
        mock.patch("ordertui.cli.positions.run_to_end", keep),
        mock.patch("ordertui.cli.intervene._read_line", read_line),
        mock.patch.object(console._writer, "write", write),
        mock.patch.object(console, "progress", lambda text: None),
        mock.patch.object(console, "has_terminal", lambda: _current.get().answer is not None),
        mock.patch.object(loop, "add_signal_handler", add_signal_handler),
    ):
        yield
