"""Reads the answer to a question that decides whether a cancel is sent."""

import os
import sys
import termios

from ordertui.cli import console
from ordertui.core.tasks import detached

# In bytes: the longest line that a terminal passes on.
_LONGEST_ANSWER = 4096


async def read_answer(question: str) -> str | None:
    """One line from the terminal, or None if the terminal has closed."""

    def read() -> bytes:
        console.say(question, end="")
        console.drain()
        try:
            # Whatever was typed or pasted before the question is not an answer to it.
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
            return os.read(0, _LONGEST_ANSWER)
        except (OSError, termios.error):
            return b""

    line = await detached(read)
    if not line:
        return None
    return line.decode(errors="replace").strip()
