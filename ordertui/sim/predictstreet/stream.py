"""Predictstreet's user socket."""

from collections.abc import Iterator

from ordertui.sim.book import Event
from ordertui.sim.calls import Call, Handler, Json, Refusal
from ordertui.sim.predictstreet.auth import Auth
from ordertui.sim.predictstreet.wire import Wire
from ordertui.sim.sockets import Socket
from ordertui.sim.venue import Venue

ORDERS, FILLS, LEGACY = "user_orders", "user_fills", "user_activity"
AUTH_FAILED = 4401


class Stream:
    def __init__(self, venue: Venue, auth: Auth, wire: Wire) -> None:
        self._venue, self._auth, self._wire = venue, auth, wire
        self.actions: dict[str, tuple[str, Handler]] = {"subscribe": ("session", self._subscribe)}

    def frame(self, kind: str, **fields: object) -> Json:
        return {"type": kind, **fields, "serverTs": self._venue.millis()}

    def greet(self, socket: Socket, upgrade: Call) -> None:
        """The upgrade succeeds whatever the key; a bad one shows only in the close frame."""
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
        command, call.args = call.take("cmd", str, source=body), call.take("params", Json, {}, body)
        if command != "ping":
            return call.select(self.actions, command)
        socket.send(self.frame("pong", **call.envelope, ts=self._venue.millis()))
        return None

    def _rejection(self, subscription: Json) -> str | None:
        channel = subscription.get("channel")
        if self._venue.faults.variant("legacy_channel"):
            if channel != LEGACY:
                return "unknown_channel"
        elif channel not in (ORDERS, FILLS) or "ids" in subscription:
            return "invalid_params"
        return None if self._auth.has_scope("portfolio:read") else "api_key_scope_missing"

    def _subscribe(self, call: Call) -> Json:
        assert call.socket
        sids, accepted, rejected = call.socket.subscriptions, [], []
        for subscription in call.take("subscriptions", list[Json]):
            channel = subscription.get("channel")
            if code := self._rejection(subscription):
                message = self._venue.say(code.replace("_", " "))
                rejected.append({"channel": channel, "code": code, "message": message})
            else:
                accepted.append({"sid": sids.setdefault(channel, len(sids) + 1), "channel": channel})
        return self.frame("subscribed", **call.envelope, accepted=accepted, rejected=rejected)

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        order = event.order
        channel = LEGACY if LEGACY in socket.subscriptions else FILLS if event.fill else ORDERS
        # No event tells of an expiry.
        if channel not in socket.subscriptions or socket.identity != self._auth.holder or order.state == "expired":
            return
        if event.fill:
            kind = "trade_matched" if channel == LEGACY else "user_fill"
            data = self._wire.fill_event(order, event.fill)
        else:
            kind = "order_placed" if order.is_open else "order_cancelled"
            data = self._wire.order_event(order)
        yield self.frame(kind, sid=socket.subscriptions[channel], channel=channel, data=data)
