"""Hyperliquid's socket. Events go at once; the lists that follow them go a moment later."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from ordertui.sim.book import BOOK, Event
from ordertui.sim.calls import Call, Handler, Json, Problem
from ordertui.sim.hyperliquid.auth import Auth
from ordertui.sim.hyperliquid.markets import MAIN, Catalogue, dex_of
from ordertui.sim.hyperliquid.wire import TWAP, Wire
from ordertui.sim.limits import Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.venue import Venue

_EVENTS, _FILLS = ("orderUpdates", MAIN), ("userFills", MAIN)
_LISTS = {BOOK: "openOrders", TWAP: "twapStates"}
_IDLE_SECONDS, _BLOCK_SECONDS = 60, 0.2
_OLD_FILLS = 30

_Topic = tuple[str, str]


class Stream:
    def __init__(self, venue: Venue, auth: Auth, wire: Wire, catalogue: Catalogue) -> None:
        self._venue, self._auth, self._wire, self._catalogue = venue, auth, wire, catalogue
        self.actions: dict[str, tuple[str, Handler]] = {
            "subscribe": ("session", self._subscribe),
            "unsubscribe": ("session", self._unsubscribe),
        }
        self._messages = Window(2000, 60)
        self._due: dict[Socket, tuple[set[_Topic], asyncio.Event]] = {}

    def route(self, call: Call, socket: Socket) -> Handler | None:
        body = call.body()
        charge(1, self._messages)
        socket.heard_heartbeat()
        if body.get("method") == "ping":
            socket.send({"channel": "pong"})
            return None
        call.args = call.take("subscription", Json, source=body)
        handler = call.select(self.actions, body.get("method"))
        if call.action == "subscribe" and call.args.get("type") in _LISTS.values():
            call.kind = "list"
        return handler

    def _subscribe(self, call: Call) -> Json:
        assert call.socket
        topic = (call.take("type", str), self._catalogue.dex(call))
        if topic not in (_EVENTS, _FILLS) and topic[0] not in _LISTS.values():
            raise Problem("malformed", f"Invalid subscription {topic[0]}")
        if topic in call.socket.subscriptions:
            raise Problem("malformed", f"Already subscribed: {topic[0]}")
        call.socket.subscriptions[topic] = self._auth.holds(call)
        if topic != _EVENTS and self._venue.faults.variant("pushed_lists") != "on_change":
            asyncio.get_running_loop().call_soon(self._send, call.socket, topic)
        return {"channel": "subscriptionResponse", "data": {"method": "subscribe", "subscription": call.args}}

    def _unsubscribe(self, call: Call) -> Json:
        assert call.socket
        if call.socket.subscriptions.pop((call.take("type", str), self._catalogue.dex(call)), None) is None:
            raise Problem("malformed", "Already unsubscribed")
        return {"channel": "subscriptionResponse", "data": {"method": "unsubscribe", "subscription": call.args}}

    def _queue(self, socket: Socket, topic: _Topic) -> None:
        if socket.subscriptions.get(topic) and socket in self._due:
            self._due[socket][0].add(topic)
            self._due[socket][1].set()

    async def attend(self, socket: Socket) -> None:
        topics, wanted = self._due[socket] = (set(), asyncio.Event())
        socket.send(b"Websocket connection established.")
        try:
            while (left := socket.last_heartbeat + _IDLE_SECONDS - time.monotonic()) > 0:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(wanted.wait(), left)
                await asyncio.sleep(_BLOCK_SECONDS)
                wanted.clear()
                while topics:
                    self._send(socket, topics.pop())
            socket.close(1000, "Inactive")
        finally:
            del self._due[socket]

    def _send(self, socket: Socket, topic: _Topic) -> None:
        if topic in socket.subscriptions:
            data = self._snapshot(*topic, holds=socket.subscriptions[topic])
            socket.send({"channel": topic[0], "data": {"user": self._auth.holder, **data}})

    def _snapshot(self, kind: str, dex: str, *, holds: bool) -> Json:
        venue = self._venue
        if kind == _FILLS[0]:
            old = venue.trades(venue.book.everything(BOOK))[: _OLD_FILLS * holds]
            return {"isSnapshot": True, "fills": [self._wire.fill(*pair) for pair in reversed(old)]}
        resting = venue.listed(BOOK if kind == _LISTS[BOOK] else TWAP)
        orders = [order for order in resting if holds and dex_of(venue.shown_market(order)) == dex]
        if kind == _LISTS[BOOK]:
            return {"dex": dex, "orders": self._wire.rows(orders)}
        return {"dex": dex, "states": [[int(o.id), self._wire.twap(o, self._auth.holder, o.filled)] for o in orders]}

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        order, faults = event.order, self._venue.faults
        if not faults.is_armed("drop_events") and (
            order.family == TWAP or faults.variant("pushed_lists") != "at_first"
        ):
            self._queue(socket, (_LISTS[order.family], dex_of(self._venue.shown_market(order))))
        if order.family == TWAP:
            return
        if event.fill and socket.subscriptions.get(_FILLS):
            fills = [self._wire.fill(order, event.fill)]
            yield {"channel": _FILLS[0], "data": {"user": self._auth.holder, "fills": fills}}
        is_news = not (event.fill and order.is_open) or faults.variant("partial_fill_events")
        if is_news and socket.subscriptions.get(_EVENTS):
            yield {"channel": _EVENTS[0], "data": [self._wire.record(order, self._wire.plain(order))]}
