"""Notices a stream that is connected and delivers nothing, so that its account is not called live."""

import asyncio
import time
from collections.abc import Callable

from ordertui.core.accounts.account import Account, OpenOrdersSnapshot
from ordertui.core.accounts.dating import dated_at
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.timing import NEVER

# Seconds for an event to follow the listing that was first to show its change.
_EVENT_GRACE = 3.0
# Seconds by which an order's date may be wrong. Some venues give whole seconds, and clocks differ.
_DATING_SLACK = 2.0


class StreamCheck:
    """Compares each listing with the stream. A change that came while the stream said nothing at all was missed."""

    def __init__(self, account: Account, on_change: Callable[[], None]) -> None:
        """`on_change` is called when the stream loses the account's trust, and when it wins that back."""
        self._account = account
        self._on_change = on_change
        self._heard_at = NEVER

    def hear(self) -> None:
        """Note that the stream has delivered something, or has connected afresh."""
        self._heard_at = time.monotonic()
        self._set_silent(False)

    def compare(self, snapshot: OpenOrdersSnapshot) -> None:
        account = self._account
        is_streamed = any(family.streamed for family in account.families if family.name == snapshot.family)
        if not is_streamed or account.streaming_since is None:
            return
        rows = account.order_cache.live(snapshot.family)
        changed_after = max((self._changed_after(row, snapshot) for row in rows), default=NEVER)
        if changed_after > self._heard_at:
            asyncio.get_running_loop().call_later(_EVENT_GRACE, self._judge, changed_after)

    def _changed_after(self, row: CachedOrder, snapshot: OpenOrdersSnapshot) -> float:
        """If the listing is the first to show that the order came or went, a time from before it did. Else `NEVER`."""
        order = row.order
        if row.touched > snapshot.began or self._account.order_cache.has_cancel_pending(row):
            return NEVER
        if snapshot.lacks(order):
            return row.listed_at
        placed_at = dated_at(self._account, order)
        if row.first_known < snapshot.began or placed_at is None:
            return NEVER
        return placed_at - _DATING_SLACK

    def _judge(self, changed_after: float) -> None:
        if changed_after > self._heard_at and self._account.streaming_since is not None:
            self._set_silent(True)

    def _set_silent(self, is_silent: bool) -> None:
        if self._account.stream_is_silent != is_silent:
            self._account.stream_is_silent = is_silent
            self._on_change()
