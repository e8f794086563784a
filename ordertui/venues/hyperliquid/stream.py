"""Hyperliquid's socket. Its order events are quick but thin, so the lists that it pushes fill them in."""

import asyncio
import contextlib
import contextvars
import math
import time
from collections.abc import Callable, Collection

from ordertui.core import samples
from ordertui.core.accounts.contract import Feed
from ordertui.core.accounts.purpose import current_purpose, set_purpose
from ordertui.core.errors import VenueError, explain
from ordertui.core.orders.order import Order
from ordertui.core.tasks import Tasks, all_of
from ordertui.venues.hyperliquid import parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import ALL_DEXES, MAIN, dex_of, is_unnamed_pair
from ordertui.venues.hyperliquid.connection import (
    FILLS,
    OPEN_ORDERS,
    ORDER_EVENTS,
    RUNNING_TWAPS,
    TWAP_EVENTS,
    Connection,
    Subscription,
)
from ordertui.venues.hyperliquid.lists import Lists
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.parsing import TWAPS
from ordertui.venues.hyperliquid.reading import Reader, may_be_cut_short
from ordertui.venues.hyperliquid.twaps import Twaps
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# How long a pushed list gets to explain an event, before a look-up spends from the rate limit on it.
_LIST_SECONDS = 1.0


class Stream:
    """One account's subscriptions on one connection.

    Its events cover every dex. Lists are pushed dex by dex, and an IP may hold only 1,000 subscriptions, so a dex's
    list is followed once the account is seen to use it.
    """

    def __init__(self, link: Client, markets: Markets, lists: Lists, reader: Reader, twaps: Twaps, feed: Feed) -> None:
        self.user = link.user
        self._socket = link.common.socket
        self._markets = markets
        self._lists = lists
        self._reader = reader
        self._twaps = twaps
        self._feed = feed
        self._tasks = Tasks()
        # Pushes arrive on another account's task, and what they set off must be traced and paced as this one's.
        self._context = contextvars.copy_context()
        self._failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self._connection: Connection | None = None
        self._wanted: set[Subscription] = set()
        self._followed: list[Subscription] = []
        self._rows_by_dex: dict[str, dict[str, Json]] = {}
        """The open orders that were last pushed for each dex, by id."""
        self._armed_by_dex: dict[str, dict[str, bool]] = {}
        """Whether each stop among those was armed, by id."""
        self._twaps_by_dex: dict[str, dict[str, Order]] = {}
        self._look_up_timers: dict[str, asyncio.TimerHandle] = {}
        self._handlers: dict[str, Callable[[Json], None]] = {
            OPEN_ORDERS: self._take_list,
            FILLS: self._take_fills,
            RUNNING_TWAPS: self._take_twaps,
            TWAP_EVENTS: self._take_twap_events,
        }

    async def run(self) -> None:
        """Report to the feed until the connection fails."""
        async with self._socket.streaming(self) as connection:
            self._connection = connection
            self._reader.dex_listeners.append(self._follow_orders)
            self._twaps.dex_listeners.append(self._follow_twaps)
            try:
                await self._subscribe()
                self._lists.streaming_since = time.monotonic()
                self._reader.main_list.note_new_stream()
                self._feed.ready()
                self._tasks.spawn(self._fail_with(connection))
                raise await self._failure
            finally:
                self._lists.streaming_since = math.inf
                self._reader.dex_listeners.remove(self._follow_orders)
                self._twaps.dex_listeners.remove(self._follow_twaps)
                self._socket.unfollow(connection, self._followed)
                self._connection = None
                for timer in self._look_up_timers.values():
                    timer.cancel()
                await self._tasks.stop()

    async def _fail_with(self, connection: Connection) -> None:
        await connection.has_ended.wait()
        assert connection.failure
        self.fail(connection.failure)

    def fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_result(error)

    # Subscriptions.

    async def _subscribe(self) -> None:
        # The first goes alone, since the venue may have no room for another address.
        await self._follow(Subscription(ORDER_EVENTS, self.user))
        await all_of(self._follow(Subscription(channel, self.user)) for channel in (FILLS, TWAP_EVENTS))
        for dex in self._lists.dexes_seen_in_use:
            self._follow_orders(dex)

    async def _follow(self, subscription: Subscription) -> None:
        set_purpose(current_purpose()._replace(is_prompted=True))
        await self._socket.messages.pay(1)
        if self._connection:
            self._followed.append(subscription)
            await self._connection.follow(subscription)

    def follows(self, dex: str) -> bool:
        return Subscription(OPEN_ORDERS, self.user, dex) in self._wanted

    def _follow_orders(self, dex: str) -> None:
        self._follow_soon(Subscription(OPEN_ORDERS, self.user, dex))

    def _follow_twaps(self, dex: str) -> None:
        self._follow_soon(Subscription(RUNNING_TWAPS, self.user, dex))

    def _follow_soon(self, subscription: Subscription) -> None:
        async def follow() -> None:
            # Without the list, its events are looked up, and the routine listings read it.
            with contextlib.suppress(VenueError):
                await self._follow(subscription)

        if subscription not in self._wanted:
            self._wanted.add(subscription)
            self._context.copy().run(self._tasks.spawn, follow())

    async def search(self, dex: str, coins: Collection[str]) -> None:
        async def read() -> None:
            set_purpose(current_purpose()._replace(is_prompted=True))
            for coin in coins:
                self._reader.main_list.note_open_order(coin)
            self._lists.note_change(OPEN_ORDERS, dex)
            # A failure is made up for by the next search, or by the next listing.
            with contextlib.suppress(VenueError):
                await self._reader.read_dex(dex)

        if self._markets.covers_dex(dex) and self._connection:
            await asyncio.wait([self._context.copy().run(self._tasks.spawn, read())])

    # Pushes.

    def take_push(self, subscription: Subscription, body: Json) -> None:
        if subscription.channel in self._handlers and subscription.dex != ALL_DEXES:
            self._context.copy().run(self._handle, self._handlers[subscription.channel], body)

    def take_event(self, event: Json) -> None:
        self._context.copy().run(self._handle, self._take_update, event)

    def _handle(self, handler: Callable[[Json], None], body: Json) -> None:
        """A message that is not understood ends this account's stream, and no other's."""
        if self._connection is None or self._failure.done():
            return
        samples.remember("the stream", body)
        try:
            handler(body)
        except VenueError as error:
            self.fail(error)
        except Exception as error:
            self.fail(wire.not_understood(f"an unreadable frame: {explain(error)}"))

    def _is_listed(self, oid: str) -> bool:
        return any(oid in rows for rows in self._rows_by_dex.values())

    def _take_update(self, event: Json) -> None:
        row = wire.mapping(event.get("order"))
        status = event.get("status")
        coin = str(row.get("coin"))
        if not self._markets.covers(coin):
            return
        update = parsing.update(row, self._markets.name, status)
        self._lists.note_change(OPEN_ORDERS, dex_of(coin))
        self._feed.report(update)

        # An event does not say what kind a new order is, nor what became of one that has triggered.
        is_new = status == "open" and not self._is_listed(update.id)
        if is_new or status == "triggered":
            self._reader.note_rows({update.id: row})
            self._look_up_soon(update.family, update.id)
        else:
            self._call_off_look_up(update.id)
        # A listing reads the names of spot pairs.
        if is_unnamed_pair(self._markets.name(coin)):
            self._feed.relist(update.family)

    def _take_list(self, body: Json) -> None:
        dex = str(body.get("dex") or MAIN)
        rows_before = self._rows_by_dex.get(dex, {})
        armed_before = self._armed_by_dex.get(dex, {})
        rows = parsing.rows_by_id(body.get("orders"))
        armed = parsing.armed_by_id(rows.values(), may_be_cut_short=may_be_cut_short(rows))
        self._rows_by_dex[dex] = rows
        self._armed_by_dex[dex] = armed
        if rows != rows_before:
            self._lists.note_change(OPEN_ORDERS, dex)

        changed = {}
        for oid, row in rows.items():
            # A stop's row stays the same when its entry fills.
            if row != rows_before.get(oid) or armed.get(oid) != armed_before.get(oid):
                changed[oid] = row
        self._reader.note_rows(changed)
        for oid, row in changed.items():
            coin = str(row.get("coin"))
            self._reader.main_list.note_pushed_order(coin)
            self._call_off_look_up(oid)
            if parsing.has_shrunk(row):
                # A listing reads the fills that show whether it traded.
                self._feed.relist(parsing.family_of(coin))
            else:
                self._feed.report(parsing.order(row, self._markets.name, armed=armed.get(oid)))

    def _take_fills(self, body: Json) -> None:
        if body.get("isSnapshot"):
            return  # These are old fills.
        for row in wire.rows(body.get("fills"), "fills"):
            coin = str(row.get("coin"))
            oid = wire.text(row.get("oid")) or ""
            self._socket.owners.claim(self.user, [oid])
            self._lists.note_change(OPEN_ORDERS, dex_of(coin))
            self._feed.position_changed(self._markets.name(coin))
            is_of_market_order = row.get("crossed") and not self._is_listed(oid)
            # Neither a TWAP's slice nor a market order was ever open.
            if not row.get("twapId") and not is_of_market_order:
                self._look_up_soon(parsing.family_of(coin), oid)

    def _take_twaps(self, body: Json) -> None:
        dex = str(body.get("dex") or MAIN)
        before = self._twaps_by_dex.get(dex, {})
        running = {twap.id: twap for twap in parsing.running_twaps(body, self._markets.name)}
        self._twaps_by_dex[dex] = running
        if running != before:
            self._lists.note_change(RUNNING_TWAPS, dex)
        self._twaps.note_running(running.values())
        for twap in running.values():
            self._feed.report(twap)
        for twap_id in before.keys() - running.keys():
            self._feed.recheck(TWAPS, twap_id)

    def _take_twap_events(self, body: Json) -> None:
        """These tell of a TWAP on any dex. Its dex's list then says how far it has got."""
        if body.get("isSnapshot"):
            return  # The listing that follows a subscription covers these.
        self._lists.note_change(TWAP_EVENTS, MAIN)
        for row in wire.rows(body.get("history"), "TWAPs"):
            dex = dex_of(str(wire.mapping(row.get("state")).get("coin")))
            if not self._markets.covers_dex(dex):
                continue
            self._lists.note_change(RUNNING_TWAPS, dex)
            self._lists.dexes_seen_in_use.add(dex)
            self._follow_twaps(dex)
            if row.get("twapId") is None:
                self._feed.relist(TWAPS)
            for twap in parsing.twaps([row], self._markets.name):
                self._feed.report(twap)

    def _look_up_soon(self, family: str, oid: str) -> None:
        def look_up() -> None:
            del self._look_up_timers[oid]
            self._feed.recheck(family, oid)

        if oid not in self._look_up_timers:
            self._look_up_timers[oid] = asyncio.get_running_loop().call_later(_LIST_SECONDS, look_up)

    def _call_off_look_up(self, oid: str) -> None:
        if timer := self._look_up_timers.pop(oid, None):
            timer.cancel()
