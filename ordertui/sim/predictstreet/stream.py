"""Predictstreet's user socket."""

from collections.abc import Iterator

from ordertui.sim.book import Event
from ordertui.sim.calls import ActionTable, Call, Handler, Json, Refusal
from ordertui.sim.predictstreet.auth import READ_PORTFOLIO, Auth
from ordertui.sim.predictstreet.wire import Wire
from ordertui.sim.sockets import Socket
from ordertui.sim.venue import Venue

ORDERS = "user_orders"
FILLS = "user_fills"
LEGACY = "user_activity"
"""The channel that carries both orders and fills, under the `legacy_channel` variant."""
AUTH_FAILED = 4401
"""The close code for a bad key."""


class Stream:
    """Answers the user socket's frames, and decides which events it is sent. Each channel gets a number, its `sid`."""

    def __init__(self, venue: Venue, auth: Auth, wire: Wire) -> None:
        self._venue = venue
        self._auth = auth
        self._wire = wire
        self.actions: ActionTable = {"subscribe": ("session", self._subscribe)}

    def frame(self, kind: str, **fields: object) -> Json:
        return {"type": kind, **fields, "serverTs": self._venue.millis()}

    def greet(self, socket: Socket, upgrade: Call) -> None:
        """Log a new socket in. The upgrade succeeds whatever the key, so a bad one shows only in the close frame."""
        try:
            socket.identity = self._auth.identify(upgrade)
        except Refusal as refusal:
            socket.close(AUTH_FAILED, str(refusal.code))
            return
        data = {"gateway": "user", "walletAddress": socket.identity, "authMethod": "api_key"}
        socket.send(self.frame("connected", data=data))

    def route(self, call: Call, socket: Socket) -> Handler | None:
        body = call.body()
        call.envelope["id"] = body.get("id")
        command = call.take("cmd", str, source=body)
        call.args = call.take("params", Json, {}, source=body)
        if command != "ping":
            return call.select(self.actions, command)
        socket.send(self.frame("pong", **call.envelope, ts=self._venue.millis()))
        return None

    def _rejection(self, subscription: Json) -> str | None:
        """Return the code that a subscription is rejected with, or None if it is accepted."""
        channel = subscription.get("channel")
        if self._venue.faults.variant("legacy_channel"):
            if channel != LEGACY:
                return "unknown_channel"
        elif channel not in (ORDERS, FILLS) or "ids" in subscription:
            return "invalid_params"
        if not self._auth.has_scope(READ_PORTFOLIO):
            return "api_key_scope_missing"
        return None

    def _subscribe(self, call: Call) -> Json:
        assert call.socket
        sids = call.socket.subscriptions
        accepted = []
        rejected = []
        for subscription in call.take("subscriptions", list[Json]):
            channel = subscription.get("channel")
            if code := self._rejection(subscription):
                message = self._venue.say(code.replace("_", " "))
                rejected.append({"channel": channel, "code": code, "message": message})
            else:
                sid = sids.setdefault(channel, len(sids) + 1)
                accepted.append({"sid": sid, "channel": channel})
        return self.frame("subscribed", **call.envelope, accepted=accepted, rejected=rejected)

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        order = event.order
        if order.state == "expired":
            # Predictstreet has no event for an expiry.
            return
        channel = FILLS if event.fill else ORDERS
        if LEGACY in socket.subscriptions:
            channel = LEGACY
        if channel not in socket.subscriptions or socket.identity != self._auth.holder:
            return
        if event.fill:
            kind = "trade_matched" if channel == LEGACY else "user_fill"
            data = self._wire.fill_event(order, event.fill)
        else:
            kind = "order_placed" if order.is_open else "order_cancelled"
            data = self._wire.order_event(order)
        yield self.frame(kind, sid=socket.subscriptions[channel], channel=channel, data=data)
