"""The trace: a line for each request, reply, decision and wait, so that a cancel can explain itself afterwards.

Notes go to the standard logger "ordertui.trace". Its handlers only queue them, and threads of their own turn them into
text, so taking a note costs a few microseconds and never waits for a disk or a terminal.
"""

import logging
import time
from contextvars import ContextVar
from typing import NamedTuple

from ordertui.core.errors import explain
from ordertui.core.text import one_line

# In characters. Enough for a venue's longest error, and a bound on what one note can cost on disk.
_LONGEST_LINE = 600

logger = logging.getLogger("ordertui.trace")
logger.setLevel(logging.DEBUG)
# A plug-in may give the root logger a handler that writes at once, which would put a terminal in a cancel's way.
logger.propagate = False


class Attribution(NamedTuple):
    """Whose work a note describes."""

    job: str | None = None
    """The id of the job's entry in the journal."""
    account: str | None = None


_NOBODY = Attribution()
_attribution: ContextVar[Attribution] = ContextVar("attribution", default=_NOBODY)


class Note(logging.LogRecord):
    """One line of the trace, not yet formatted."""

    # `LogRecord.__init__` looks up the file, thread and process, which would triple the cost of a note. These stand in.
    name = logger.name
    levelno = logging.DEBUG
    levelname = "DEBUG"
    pathname = filename = module = funcName = ""
    lineno = 0
    msecs = relativeCreated = 0.0
    exc_info = exc_text = stack_info = None
    thread = threadName = process = processName = taskName = None

    def __init__(self, message: str, arguments: tuple[object, ...], attribution: Attribution) -> None:
        self.msg = message
        self.args = arguments
        self.created = time.time()
        self.job, self.account = attribution

    def getMessage(self) -> str:
        """The text: one printable line, with no secret in it."""
        try:
            text = super().getMessage()
        except Exception as error:
            text = f"{self.msg} (its values could not be shown: {explain(error)})"
        return one_line(text, _LONGEST_LINE)


def note(message: str, *arguments: object) -> None:
    """Add a line to the trace. `message % arguments` is worked out later on another thread, so they must not change."""
    if logger.handlers:
        logger.handle(Note(message, arguments, _attribution.get()))


def attribute_to(job: str | None, account: str | None) -> None:
    """Mark every later note of this task, and of the tasks that it starts, with a journal id and an account."""
    _attribution.set(Attribution(job, account))


def attribution() -> Attribution:
    """What this task's notes are marked with, for work that another task will carry out on its behalf."""
    return _attribution.get()
