"""Hyperliquid's socket. Events go at once; the lists that follow them go a moment later."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from ordertui.sim.book import BOOK, Event, Order
from ordertui.sim.calls import Call, Handler, Json, Problem
from ordertui.sim.hyperliquid.auth import Auth
from ordertui.sim.hyperliquid.markets import MAIN, Catalogue, dex_of
from ordertui.sim.hyperliquid.wire import TWAP, Wire, has_fired
from ordertui.sim.limits import Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.venue import Venue


class _Topic(NamedTuple):
    """What one subscription is to."""

    channel: str
    dex: str


_EVENTS = _Topic("orderUpdates", MAIN)
_FILLS = _Topic("userFills", MAIN)
_LIST_CHANNELS = {BOOK: "openOrders", TWAP: "twapStates"}
_MESSAGES_PER_MINUTE = 2000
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
    """The handlers of /ws, and what it pushes.

    A socket's `subscriptions` say of each topic whether it was asked for the holder's address.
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
        self._messages = Window(_MESSAGES_PER_MINUTE, 60)
        self._changed: dict[Socket, _ChangedLists] = {}

    def route(self, call: Call, socket: Socket) -> Handler | None:
        body = call.body()
        charge(1, self._messages)
        socket.heard_heartbeat()
        if body.get("method") == "ping":
            socket.send({"channel": "pong"})
            return None
        call.args = call.take("subscription", Json, source=body)
        handler = call.select(self.actions, body.get("method"))
        if call.action == "subscribe" and call.args.get("type") in _LIST_CHANNELS.values():
            call.kind = "list"
        return handler

    def _topic_of(self, call: Call) -> _Topic:
        return _Topic(call.take("type", str), self._catalogue.dex(call))

    def _subscribe(self, call: Call) -> Json:
        assert call.socket
        topic = self._topic_of(call)
        if topic not in (_EVENTS, _FILLS) and topic.channel not in _LIST_CHANNELS.values():
            raise Problem("malformed", f"Invalid subscription {topic.channel}")
        if topic in call.socket.subscriptions:
            raise Problem("malformed", f"Already subscribed: {topic.channel}")
        call.socket.subscriptions[topic] = self._auth.names_holder(call)
        if topic != _EVENTS and self._venue.faults.variant("pushed_lists") != "on_change":
            asyncio.get_running_loop().call_soon(self._send_list, call.socket, topic)
        return {"channel": "subscriptionResponse", "data": {"method": "subscribe", "subscription": call.args}}

    def _unsubscribe(self, call: Call) -> Json:
        assert call.socket
        topic = self._topic_of(call)
        if topic not in call.socket.subscriptions:
            raise Problem("malformed", "Already unsubscribed")
        del call.socket.subscriptions[topic]
        return {"channel": "subscriptionResponse", "data": {"method": "unsubscribe", "subscription": call.args}}

    async def attend(self, socket: Socket) -> None:
        """Greet a socket, and push its lists as they change, until it has been quiet for too long."""
        changed = _ChangedLists()
        self._changed[socket] = changed
        socket.send(b"Websocket connection established.")
        try:
            while True:
                seconds_left = socket.last_heartbeat + _IDLE_SECONDS - time.monotonic()
                if seconds_left <= 0:
                    break
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(changed.has_any.wait(), seconds_left)
                await asyncio.sleep(_BLOCK_SECONDS)
                changed.has_any.clear()
                while changed.topics:
                    self._send_list(socket, changed.topics.pop())
            socket.close(1000, "Inactive")
        finally:
            del self._changed[socket]

    def _send_list(self, socket: Socket, topic: _Topic) -> None:
        if topic not in socket.subscriptions:
            return
        is_holder = socket.subscriptions[topic]
        data = self._old_fills(is_holder) if topic == _FILLS else self._open_list(topic, is_holder)
        socket.send({"channel": topic.channel, "data": {"user": self._auth.holder, **data}})

    def _old_fills(self, is_holder: bool) -> Json:
        trades = self._venue.trades(self._venue.book.everything(BOOK))
        latest = trades[:_OLD_FILLS] if is_holder else []
        return {"isSnapshot": True, "fills": [self._wire.fill(order, fill) for order, fill in reversed(latest)]}

    def _open_list(self, topic: _Topic, is_holder: bool) -> Json:
        family = BOOK if topic.channel == _LIST_CHANNELS[BOOK] else TWAP
        orders = [order for order in self._venue.listed(family) if is_holder and self._dex_of(order) == topic.dex]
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
        # A stop that is armed by its entry's fill has no event. It only leaves its entry's row in the list.
        if order.family == TWAP or event.type == "armed":
            return
        if event.fill and socket.subscriptions.get(_FILLS):
            fills = [self._wire.fill(order, event.fill)]
            yield {"channel": _FILLS.channel, "data": {"user": self._auth.holder, "fills": fills}}
        is_partial_fill = event.fill and order.is_open
        if is_partial_fill and not self._venue.faults.variant("partial_fill_events"):
            return
        if socket.subscriptions.get(_EVENTS):
            yield {"channel": _EVENTS.channel, "data": self._records(event)}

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
        topic = _Topic(_LIST_CHANNELS[order.family], self._dex_of(order))
        if socket.subscriptions.get(topic) and socket in self._changed:
            self._changed[socket].topics.add(topic)
            self._changed[socket].has_any.set()
