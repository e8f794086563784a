"""Answers a command's questions on a pseudo-terminal."""

import sys
import tomllib

from ordertui.testing.trader import until
from tests.support.terminal import Terminal

ENTER = ""


class Dialogue(Terminal):
    """A terminal that answers each question as soon as it is asked."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, size=(240, 80), **options)
        self._read_up_to = 0
        self._has_ended = False

    async def asks(self, question):
        """Wait for the question, after whatever has been answered so far."""
        await until(lambda: question.encode() in self.raw[self._read_up_to :] or self._has_ended, 40)
        self._read_up_to = self.raw.index(question.encode(), self._read_up_to) + len(question)

    async def reply(self, *exchanges):
        for question, answer in exchanges:
            await self.asks(question)
            self.type(answer + "\n")

    async def end(self):
        """Wait for the last of the output, and return the exit code."""
        await until(lambda: self._has_ended, 40)
        return await self.exit_code()

    def stop_reading(self):
        super().stop_reading()
        self._has_ended = True

    @property
    def said(self):
        return self.raw.decode()


def patched(*lines):
    """The real command, started after these lines of Python."""
    return (sys.executable, "-c", "\n".join([*lines, "from ordertui.cli.main import main", "main()"]))


def accounts_in(path):
    return tomllib.loads(path.read_text())["accounts"]
