"""Notices the orders that appear during a drill, and how the news of each arrived."""

import asyncio
import time

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.order_cache import CachedOrder, Key
from ordertui.core.orders.order import LIVE, STOP_KINDS, Order, Update


def key_of(order: Order | Update) -> Key:
    return order.family, order.id


class NewOrders:
    """The orders that an account has gained since this was made. Any of them may be a bot's."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._passed_over = set(account.order_cache.rows)
        self._streamed_at: dict[Key, float] = {}
        self._hinted_at: dict[str, float] = {}
        self.has_news = asyncio.Event()
        """Set whenever the venue says anything about an order."""
        account.order_cache.watchers.append(self)
        account.hint_listeners.append(self._hear_hint)

    def close(self) -> None:
        self._account.order_cache.watchers.remove(self)
        self._account.hint_listeners.remove(self._hear_hint)

    def candidates(self, *, stops_only: bool) -> list[CachedOrder]:
        """Those that are open and may be the trader's, the newest first."""
        found = []
        for row in self._account.order_cache.live():
            order = row.order
            if key_of(order) in self._passed_over or order.kind_unread:
                continue
            if stops_only and order.kind not in STOP_KINDS:
                continue
            found.append(row)
        return sorted(found, key=lambda row: row.first_known, reverse=True)

    def pass_over(self, rows: list[CachedOrder]) -> None:
        """Never offer these again."""
        self._passed_over.update(key_of(row.order) for row in rows)

    def streamed_at(self, order: Order) -> float | None:
        """When the stream first said that this order is open, in Unix seconds."""
        return self._streamed_at.get(key_of(order))

    def hinted_at(self, order: Order) -> float | None:
        """When the stream first said only that something had changed among orders of this family."""
        return self._hinted_at.get(order.family)

    def _hear_hint(self, family: str) -> None:
        self._hinted_at.setdefault(family, time.time())
        self.has_news.set()

    # The order cache's `Watcher`.

    def is_cancelling(self, key: Key) -> bool:
        return False

    def hear_update(self, update: Order | Update, read_at: float | None) -> None:
        is_event = read_at is None
        if is_event and update.state in LIVE:
            self._streamed_at.setdefault(key_of(update), time.time())
        self.has_news.set()
