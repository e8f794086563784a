"""Hyperliquid's socket. Events go at once; the lists that follow them go a moment later."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from ordertui.sim.book import BOOK, Event, Order
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.caps import Cap, SocketCap
from ordertui.sim.hyperliquid.auth import Auth, user_of
from ordertui.sim.hyperliquid.markets import MAIN, Catalogue, dex_of
from ordertui.sim.hyperliquid.wire import TWAP, Wire, has_fired
from ordertui.sim.limits import BY_IP, Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.venue import Venue


class _Topic(NamedTuple):
    """What one subscription is to."""

    channel: str
    user: str
    dex: str = MAIN


_EVENTS = "orderUpdates"
_FILLS = "userFills"
_TWAP_HISTORY = "userTwapHistory"
_POSITIONS = "allDexsClearinghouseState"
_LIST_CHANNELS = {BOOK: "openOrders", TWAP: "twapStates"}
# Clients give this as a list's dex, to get every dex at once. The venue does not document it.
_ALL_DEXES = "ALL_DEXS"

# What one IP address may have, over all of its sockets.
_MOST_SOCKETS = 10
_NEW_SOCKETS_PER_MINUTE = 30
_MOST_SUBSCRIPTIONS = 1000
_MOST_USERS = 10
_MESSAGES_PER_MINUTE = 2000

# Positions are pushed this often, whether or not they have changed.
_POSITIONS_SECONDS = 5
# The venue closes a socket that has been quiet for this long.
_IDLE_SECONDS = 60
# Lists that have changed are pushed about once a block.
_BLOCK_SECONDS = 0.2
# How many past fills a subscription to fills begins with.
_OLD_FILLS = 30


class _ChangedLists:
    """The lists that one socket is due to be sent."""

    def __init__(self) -> None:
        self.topics: set[_Topic] = set()
        self.has_any = asyncio.Event()


class Stream:
    """One account's handlers of /ws, and what it pushes.

    A socket may subscribe for several users. Its `subscriptions` give, for each topic, the stream that serves it.
    """

    def __init__(self, venue: Venue, auth: Auth, wire: Wire, catalogue: Catalogue) -> None:
        self._venue = venue
        self._auth = auth
        self._wire = wire
        self._catalogue = catalogue
        self.actions: dict[str, tuple[str, Handler]] = {
            "subscribe": ("session", self._subscribe),
            "unsubscribe": ("session", self._unsubscribe),
        }
        site = venue.site
        self._sockets = site.limit(SocketCap("sockets", BY_IP, _MOST_SOCKETS))
        self._new_sockets = site.limit(Window("new sockets", BY_IP, _NEW_SOCKETS_PER_MINUTE, seconds=60))
        self._messages = site.limit(Window("socket messages", BY_IP, _MESSAGES_PER_MINUTE, seconds=60))
        self._subscriptions = site.limit(Cap("subscriptions", BY_IP, _MOST_SUBSCRIPTIONS, lambda: len(self._topics())))
        self._users = site.limit(Cap("users", BY_IP, _MOST_USERS, lambda: len(self._subscribed_users())))
        self._changed: dict[Socket, _ChangedLists] = site.shared("changed lists", dict)

    def _topics(self) -> list[_Topic]:
        topics: list[_Topic] = []
        for socket in self._venue.open_sockets():
            topics += socket.subscriptions
        return topics

    def _subscribed_users(self) -> set[str]:
        return {topic.user for topic in self._topics()}

    def admit(self, upgrade: Call) -> None:
        if not self._sockets.has_room():
            raise Refusal(429, 429, "Too many connections", limited=True)
        charge(1, self._new_sockets)
        self._sockets.add(upgrade.request.transport)

    def route(self, call: Call, socket: Socket) -> Handler | None:
        body = call.body()
        self._count_message()
        socket.heard_heartbeat()
        if body.get("method") == "ping":
            socket.send({"channel": "pong"})
            return None
        call.args = call.take("subscription", Json, source=body)
        handler = call.select(self.actions, body.get("method"))
        if call.action == "subscribe" and call.args.get("type") in (*_LIST_CHANNELS.values(), _TWAP_HISTORY):
            call.kind = "list"
        elif call.action == "subscribe" and call.args.get("type") == _POSITIONS:
            call.kind = "positions"
        return handler

    def _count_message(self) -> None:
        try:
            charge(1, self._messages)
        except Problem:
            message = f"Cannot send more than {_MESSAGES_PER_MINUTE} messages per minute."
            raise Refusal(429, "messages", message, limited=True) from None

    def _topic_of(self, call: Call) -> _Topic:
        channel = call.take("type", str)
        asks_for_all_dexes = channel in _LIST_CHANNELS.values() and call.args.get("dex") == _ALL_DEXES
        if asks_for_all_dexes and self._venue.faults.variant("all_dexes_list") != "refused":
            return _Topic(channel, user_of(call), _ALL_DEXES)
        dex = self._catalogue.dex(call)
        is_for_all_dexes = channel in (_EVENTS, _FILLS, _TWAP_HISTORY, _POSITIONS) and dex == MAIN
        if not is_for_all_dexes and channel not in _LIST_CHANNELS.values():
            raise Problem("malformed", f"Invalid subscription {channel}")
        return _Topic(channel, user_of(call), dex)

    def _subscribe(self, call: Call) -> Json:
        assert call.socket
        topic = self._topic_of(call)
        if topic in call.socket.subscriptions:
            raise Problem("malformed", f"Already subscribed: {topic.channel}")
        self._check_room_for(topic)
        call.socket.subscriptions[topic] = self
        self._subscriptions.measure()
        self._users.measure()
        if self._begins_with_a_list(topic):
            asyncio.get_running_loop().call_soon(self._send_list, call.socket, topic)
        return {"channel": "subscriptionResponse", "data": {"method": "subscribe", "subscription": call.args}}

    def _check_room_for(self, topic: _Topic) -> None:
        if not self._subscriptions.has_room():
            message = f"Cannot subscribe to more than {_MOST_SUBSCRIPTIONS} channels."
            raise Refusal(429, "subscriptions", message, limited=True)
        if topic.user not in self._subscribed_users() and not self._users.has_room():
            raise Refusal(429, "users", f"Cannot track more than {_MOST_USERS} total users.", limited=True)

    def _begins_with_a_list(self, topic: _Topic) -> bool:
        if topic.channel in (_POSITIONS, _TWAP_HISTORY):
            return True
        return topic.channel != _EVENTS and self._venue.faults.variant("pushed_lists") != "on_change"

    def _unsubscribe(self, call: Call) -> Json:
        assert call.socket
        topic = self._topic_of(call)
        if topic not in call.socket.subscriptions:
            raise Problem("malformed", "Already unsubscribed")
        del call.socket.subscriptions[topic]
        return {"channel": "subscriptionResponse", "data": {"method": "unsubscribe", "subscription": call.args}}

    async def attend(self, socket: Socket) -> None:
        """Greet a socket, and push lists and positions to it, until it has been quiet for too long."""
        changed = _ChangedLists()
        self._changed[socket] = changed
        socket.send(b"Websocket connection established.")
        try:
            async with asyncio.TaskGroup() as pushers:
                pushers.create_task(self._keep_pushing_positions(socket))
                await self._push_changes_until_idle(socket, changed)
                socket.close(1000, "Inactive")
        finally:
            del self._changed[socket]

    async def _push_changes_until_idle(self, socket: Socket, changed: _ChangedLists) -> None:
        while True:
            seconds_left = socket.last_heartbeat + _IDLE_SECONDS - time.monotonic()
            if seconds_left <= 0:
                return
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(changed.has_any.wait(), seconds_left)
            await asyncio.sleep(_BLOCK_SECONDS)
            changed.has_any.clear()
            while changed.topics:
                self._send_list(socket, changed.topics.pop())

    async def _keep_pushing_positions(self, socket: Socket) -> None:
        while socket.is_open:
            await asyncio.sleep(_POSITIONS_SECONDS)
            for topic in socket.subscriptions:
                if topic.channel == _POSITIONS:
                    self._send_list(socket, topic)

    def _send_list(self, socket: Socket, topic: _Topic) -> None:
        """Send the whole state of a topic, which may be another account's."""
        if stream := socket.subscriptions.get(topic):
            socket.send({"channel": topic.channel, "data": {"user": topic.user, **stream.state_of(topic)}})

    def state_of(self, topic: _Topic) -> Json:
        is_holder = topic.user == self._auth.holder
        if topic.channel == _FILLS:
            return self._old_fills(is_holder)
        if topic.channel == _POSITIONS:
            return self._all_positions(is_holder)
        if topic.channel == _TWAP_HISTORY:
            return {"isSnapshot": True, "history": self._wire.twap_history(topic.user) if is_holder else []}
        return self._open_list(topic, is_holder)

    def _all_positions(self, is_holder: bool) -> Json:
        positions = self._venue.listed_positions() if is_holder else []
        states = [[dex, self._wire.clearinghouse_state(positions, dex)] for dex in self._catalogue.dexes()]
        return {"clearinghouseStates": states}

    def _old_fills(self, is_holder: bool) -> Json:
        trades = self._venue.trades(self._venue.book.everything(BOOK))
        latest = trades[:_OLD_FILLS] if is_holder else []
        return {"isSnapshot": True, "fills": [self._wire.fill(order, fill) for order, fill in reversed(latest)]}

    def _open_list(self, topic: _Topic, is_holder: bool) -> Json:
        family = BOOK if topic.channel == _LIST_CHANNELS[BOOK] else TWAP
        orders = list(self._venue.listed(family)) if is_holder else []
        if topic.dex != _ALL_DEXES:
            orders = [order for order in orders if self._dex_of(order) == topic.dex]
        if family == BOOK and self._venue.faults.variant("socket_list") == "perpetuals":
            orders = [order for order in orders if not order.market.is_paid_in_full]
        if family == BOOK:
            return {"dex": topic.dex, "orders": self._wire.rows(orders)}
        states = [[int(twap.id), self._wire.twap(twap, self._auth.holder, twap.filled)] for twap in orders]
        return {"dex": topic.dex, "states": states}

    def _dex_of(self, order: Order) -> str:
        return dex_of(self._venue.shown_market(order))

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        order = event.order
        self._note_changed_list(socket, order)
        if order.family == TWAP:
            yield from self._twap_pushes(socket, event)
            return
        # A stop that is armed by its entry's fill has no event. It only leaves its entry's row in the list.
        if event.type == "armed":
            return
        holder = self._auth.holder
        if event.fill and _Topic(_FILLS, holder) in socket.subscriptions:
            fills = [self._wire.fill(order, event.fill)]
            yield {"channel": _FILLS, "data": {"user": holder, "fills": fills}}
        is_partial_fill = event.fill and order.is_open
        if is_partial_fill and not self._venue.faults.variant("partial_fill_events"):
            return
        if _Topic(_EVENTS, holder) in socket.subscriptions:
            yield {"channel": _EVENTS, "data": self._records(event)}

    def _twap_pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        """A TWAP's history gains a row when it begins and when it ends, and none for a slice."""
        holder = self._auth.holder
        begins_or_ends = event.type == "placed" or not event.order.is_open
        if begins_or_ends and _Topic(_TWAP_HISTORY, holder) in socket.subscriptions:
            latest_step = self._wire.twap_steps(event.order, holder)[0]
            yield {"channel": _TWAP_HISTORY, "data": {"user": holder, "history": [latest_step]}}

    def _records(self, event: Event) -> list[Json]:
        """A stop that fills as it fires has two records in one frame."""
        order = event.order
        row = self._wire.plain(order)
        if event.type == "triggered":
            return [self._wire.triggered(order, row)]
        record = self._wire.record(order, row)
        fills_as_it_fires = has_fired(order) and order.placed_by is None and order.fills == [event.fill]
        if fills_as_it_fires:
            return [self._wire.triggered(order, row | {"sz": row["origSz"]}), record]
        return [record]

    def _note_changed_list(self, socket: Socket, order: Order) -> None:
        faults = self._venue.faults
        if faults.is_armed("drop_events"):
            return
        if order.family != TWAP and faults.variant("pushed_lists") == "at_first":
            return
        for dex in (self._dex_of(order), _ALL_DEXES):
            topic = _Topic(_LIST_CHANNELS[order.family], self._auth.holder, dex)
            if topic in socket.subscriptions and socket in self._changed:
                self._changed[socket].topics.add(topic)
                self._changed[socket].has_any.set()
