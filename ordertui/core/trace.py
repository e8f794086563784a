"""The trace: a line for each request, reply, decision and wait, so that a cancel can explain itself afterwards.

Notes go to the standard logger "ordertui.trace". Its handlers only queue them, and threads of their own turn them into
text, so taking a note costs a few microseconds and never waits for a disk or a terminal.
"""

import logging
import re
import time
from contextvars import ContextVar
from typing import NamedTuple

from ordertui.core.errors import explain
from ordertui.core.text import one_line

# In characters. Enough for a venue's longest error, and a bound on what one note can cost on disk.
_LONGEST_LINE = 600
# A wallet's signature, which a venue may quote in an error. It is twice as long as any order's id.
_SIGNATURE = re.compile("[0-9a-fA-F]{128,}")

logger = logging.getLogger("ordertui.trace")
logger.setLevel(logging.DEBUG)
# A plug-in may give the root logger a handler that writes at once, which would put a terminal in a cancel's way.
logger.propagate = False
# What a standard formatter expects to find in a record.
_STANDARD_FIELDS = vars(logging.LogRecord(logger.name, logging.DEBUG, "", 0, "", (), None))


class Attribution(NamedTuple):
    """Whose work a note describes."""

    job: str | None = None
    """The id of the job's entry in the journal."""
    account: str | None = None


_NOBODY = Attribution()
_attribution: ContextVar[Attribution] = ContextVar("attribution", default=_NOBODY)
# When each job was first named, in Unix seconds.
_job_began: dict[str, float] = {}


class Line(NamedTuple):
    """One line of the trace, ready to be kept or shown."""

    time: float
    """When it was noted, in Unix seconds."""
    seconds: float | None
    """The time since the job began. It is None outside a job."""
    account: str | None
    text: str


class Note(logging.LogRecord):
    """One line of the trace, not yet formatted."""

    def __init__(self, message: str, arguments: tuple[object, ...], attribution: Attribution) -> None:
        # `LogRecord.__init__` looks up the file, thread and process, which would double the cost of a note.
        self.__dict__ = _STANDARD_FIELDS.copy()
        self.msg = message
        self.args = arguments
        self.created = time.time()
        self.msecs = self.created % 1 * 1000
        self.job, self.account = attribution

    def getMessage(self) -> str:
        """Give the note's text as one printable line, with no secret in it."""
        try:
            text = super().getMessage()
        except Exception as error:
            text = f"{self.msg} (its values could not be shown: {explain(error)})"
        return one_line(_SIGNATURE.sub("***", text), _LONGEST_LINE)

    def line(self) -> Line:
        """Format the note. Handlers call this on their own threads."""
        seconds = None
        if self.job is not None:
            seconds = round(max(0.0, self.created - _job_began[self.job]), 3)
        return Line(round(self.created, 3), seconds, self.account, self.getMessage())


def note(message: str, *arguments: object) -> None:
    """Add a line to the trace. `message % arguments` is worked out later on another thread, so they must not change."""
    if logger.handlers:
        logger.handle(Note(message, arguments, _attribution.get()))


def note_for(owner: Attribution, message: str, *arguments: object) -> None:
    """Add a line to the trace of a job, from a task that is not that job's own."""
    if logger.handlers:
        logger.handle(Note(message, arguments, owner))


def begin(job: str) -> None:
    """Start counting the seconds in a job's lines, unless they are being counted already."""
    _job_began.setdefault(job, time.time())


def attribute_to(job: str | None, account: str | None) -> None:
    """Mark every later note of this task, and of the tasks that it starts, with a journal id and an account."""
    if job is not None:
        begin(job)
    _attribution.set(Attribution(job, account))


def attribution() -> Attribution:
    """What this task's notes are marked with, for work that another task will carry out on its behalf."""
    return _attribution.get()
