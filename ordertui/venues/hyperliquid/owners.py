"""Hands what the shared socket pushes to the account that it is about.

An order event does not name its address. Ids are unique across the venue, so an event belongs to the account whose
list or fill has shown its id. Until one has, the event waits.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Collection, Iterable, Iterator
from typing import Protocol

from ordertui.core.errors import VenueError
from ordertui.core.tasks import Tasks
from ordertui.venues.hyperliquid.coins import dex_of
from ordertui.venues.hyperliquid.connection import Subscription
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# Twice the most open orders that ten addresses can have.
_MOST_IDS_KEPT = 100_000
# How long the lists that the venue pushes get to show a new order, before every account asks for its own.
_PUSH_SECONDS = 0.5
# Seconds after each search for an order's owner. A list may lag its event by five.
_SEARCH_PAUSES_SECONDS = (0.5, 1.5, 4.0)
# An event that no account has claimed is dropped after this long. It outlasts the searches, and a lagging list.
_EVENT_KEPT_SECONDS = 15.0


class Listener(Protocol):
    """One account's stream."""

    user: str

    def take_push(self, subscription: Subscription, body: Json) -> None:
        """Take a message that names the account's address."""

    def take_event(self, event: Json) -> None:
        """Take an event of one of the account's orders."""

    def fail(self, error: Exception) -> None:
        """End the stream, since a message that may have been the account's was not understood."""

    def follows(self, dex: str) -> bool:
        """Whether the account is pushed its list of orders on this dex."""

    async def search(self, dex: str, coins: Collection[str]) -> None:
        """Read that list, since some account has new orders in these markets. This raises nothing."""


class _Unclaimed:
    """An order whose account is not known, and its events."""

    def __init__(self, coin: str, push_seconds: float) -> None:
        self.coin = coin
        self.events: list[Json] = []
        self.since = time.monotonic()
        self.search_at = self.since + push_seconds
        self._pauses = iter(_SEARCH_PAUSES_SECONDS)

    @property
    def is_sought(self) -> bool:
        """No list would show an order that has ended. If it filled, the fill names its address."""
        return self.search_at < math.inf and self.events[-1].get("status") in ("open", "triggered")

    def note_search(self) -> None:
        self.search_at = time.monotonic() + next(self._pauses, math.inf)


class Owners:
    """The streams on a socket, and the address that each order belongs to."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._listeners: list[Listener] = []
        self._user_by_id: dict[str, str] = {}
        """The order that was seen longest ago comes first."""
        self._unclaimed: dict[str, _Unclaimed] = {}
        """By id, the oldest first."""
        self._dexes_being_searched: set[str] = set()

    @property
    def users(self) -> set[str]:
        """The addresses that are streamed."""
        return {listener.user for listener in self._listeners}

    @contextlib.contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def claim(self, user: str, ids: Iterable[str]) -> None:
        """Note that the venue has shown these orders under this address, and hand over the events that waited."""
        for oid in ids:
            self._user_by_id.pop(oid, None)
            self._user_by_id[oid] = user
            if unclaimed := self._unclaimed.pop(oid, None):
                for event in unclaimed.events:
                    self._hand_over(event, user)
        if len(self._user_by_id) > _MOST_IDS_KEPT:
            latest = list(self._user_by_id.items())[-_MOST_IDS_KEPT // 2 :]
            self._user_by_id = dict(latest)

    def take_push(self, subscription: Subscription, body: Json) -> None:
        for listener in self._listeners_of(subscription.user):
            listener.take_push(subscription, body)

    def take_events(self, data: object, possible_users: Collection[str]) -> None:
        """Take a message of order events, which are about the `possible_users`."""
        try:
            for event in wire.rows(data, "events"):
                self._take_event(event, possible_users)
        except VenueError as error:
            for listener in self._listeners:
                listener.fail(error)

    def _take_event(self, event: Json, possible_users: Collection[str]) -> None:
        row = wire.mapping(event.get("order"))
        oid = wire.order_id(row.get("oid"))
        if len(possible_users) == 1:
            (user,) = possible_users
            self.claim(user, [oid])
        if oid in self._user_by_id:
            self._hand_over(event, self._user_by_id[oid])
            return

        self._drop_old_events()
        coin = str(row.get("coin"))
        dex = dex_of(coin)
        if oid not in self._unclaimed:
            may_be_pushed = any(listener.follows(dex) for listener in self._listeners)
            self._unclaimed[oid] = _Unclaimed(coin, _PUSH_SECONDS if may_be_pushed else 0.0)
        self._unclaimed[oid].events.append(event)
        if dex not in self._dexes_being_searched:
            self._dexes_being_searched.add(dex)
            self._tasks.spawn(self._keep_searching(dex))

    def _hand_over(self, event: Json, user: str) -> None:
        for listener in self._listeners_of(user):
            listener.take_event(event)

    def _listeners_of(self, user: str) -> list[Listener]:
        """Two accounts of a config may have one address."""
        return [listener for listener in self._listeners if listener.user == user]

    def _drop_old_events(self) -> None:
        oldest_kept = time.monotonic() - _EVENT_KEPT_SECONDS
        while self._unclaimed:
            oid, unclaimed = next(iter(self._unclaimed.items()))
            if unclaimed.since > oldest_kept:
                return
            del self._unclaimed[oid]

    async def _keep_searching(self, dex: str) -> None:
        """Have every account list a dex for as long as it has an open order that none has claimed."""
        try:
            while sought := self._sought_on(dex):
                now = time.monotonic()
                due = [order for order in sought if order.search_at <= now]
                if not due:
                    await asyncio.sleep(min(_PUSH_SECONDS, min(order.search_at for order in sought) - now))
                    continue
                coins = {order.coin for order in due}
                await asyncio.gather(*(listener.search(dex, coins) for listener in self._listeners))
                for order in due:
                    order.note_search()
                await asyncio.sleep(_PUSH_SECONDS)
        finally:
            self._dexes_being_searched.remove(dex)

    def _sought_on(self, dex: str) -> list[_Unclaimed]:
        return [order for order in self._unclaimed.values() if order.is_sought and dex_of(order.coin) == dex]
