"""Keeps the check of the screen's filter up to date, without running it on a keystroke."""

import asyncio
import time
from collections.abc import Callable

from ordertui.core.desk import Desk
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.typos import FilterCheck
from ordertui.ui.view import View

_TYPING_PAUSE = 0.2
_SHORTEST_GAP = 1.0
# It goes through every order, so a larger book is checked less often.
_REST_PER_WORK = 100


class ScopeWatch:
    def __init__(self, desk: Desk, view: View, changed: Callable[[], None]) -> None:
        self._desk, self._view, self._changed = desk, view, changed
        self._scope, self._check = Filter(), FilterCheck()
        self._again_at = 0.0
        self._timer: asyncio.TimerHandle | None = None

    @property
    def latest(self) -> FilterCheck:
        """Empty for a moment after the filter changes."""
        if self._view.filter != self._scope:
            self._scope, self._check = self._view.filter, FilterCheck()
            self._schedule()
        elif self._scope and self._timer is None and time.monotonic() > self._again_at:
            self._schedule()
        return self._check

    def now(self) -> FilterCheck:
        began, before = time.monotonic(), self._check
        if self._timer:
            self._timer.cancel()
        self._timer, self._scope = None, self._view.filter
        self._check = self._desk.check_scope(self._scope)
        self._again_at = began + max(_SHORTEST_GAP, (time.monotonic() - began) * _REST_PER_WORK)
        if self._check != before:
            self._changed()
        return self._check

    def _schedule(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(_TYPING_PAUSE, self.now)
