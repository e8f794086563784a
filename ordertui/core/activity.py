"""The activity feed: notices of fills, cancels and connection changes."""

import time
from collections import deque
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

# How many notices are kept. A bot makes them without end, so the oldest are dropped.
_MOST_NOTICES = 500


class Level(IntEnum):
    """How much attention a notice needs."""

    INFO = 0
    GOOD = 1
    WARNING = 2
    NOTICE = 3
    """A warning that nothing else on screen repeats."""
    ALARM = 4


class Notice(NamedTuple):
    """One line of the feed."""

    time: float
    level: Level
    words: str | Callable[[], str]
    """The text or, for routine notices that come too fast for most to be shown, a function that makes it."""

    @property
    def text(self) -> str:
        return self.words if isinstance(self.words, str) else self.words()


class Activity:
    """Keeps the latest notices, and passes each new one to its listeners."""

    def __init__(self) -> None:
        self.notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        self.listeners: list[Callable[[Notice], None]] = []

    def add(self, level: Level, words: str | Callable[[], str]) -> None:
        notice = Notice(time.time(), level, words)
        self.notices.append(notice)
        for listener in self.listeners:
            listener(notice)
