"""The running account of fills, cancels and connection changes."""

import time
from collections import deque
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

_KEPT = 500


class Level(IntEnum):
    INFO = 0
    GOOD = 1
    WARNING = 2
    NOTICE = 3
    """A warning that nothing else on screen repeats."""
    ALARM = 4


class Notice(NamedTuple):
    time: float
    level: Level
    words: str | Callable[[], str]
    """A function, for routine notices that come too fast for most of them ever to be shown."""

    @property
    def text(self) -> str:
        return self.words if isinstance(self.words, str) else self.words()


class Activity:
    def __init__(self) -> None:
        self.notices: deque[Notice] = deque(maxlen=_KEPT)
        self.listeners: list[Callable[[Notice], None]] = []

    def add(self, level: Level, words: str | Callable[[], str]) -> None:
        notice = Notice(time.time(), level, words)
        self.notices.append(notice)
        for listener in self.listeners:
            listener(notice)
