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
    text: str


class Activity:
    def __init__(self) -> None:
        self.notices: deque[Notice] = deque(maxlen=_KEPT)
        self.listeners: list[Callable[[Notice], None]] = []

    def add(self, level: Level, text: str) -> None:
        notice = Notice(time.time(), level, text)
        self.notices.append(notice)
        for listener in self.listeners:
            listener(notice)
