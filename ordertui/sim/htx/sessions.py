"""Login, subscriptions and pings on HTX's two private sockets."""

import asyncio
from collections.abc import Iterator

from ordertui.sim.book import BOOK, Event
from ordertui.sim.calls import ActionTable, Call, Json, Refusal
from ordertui.sim.caps import Cap
from ordertui.sim.htx import wire
from ordertui.sim.htx.auth import Keys, failure
from ordertui.sim.limits import Scope, Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.venue import Venue

NOTIFICATION_SOCKET = "/swap-notification"
TRADE_SOCKET = "/swap-trade"
CHANNELS = {BOOK: "orders", wire.TRIGGER: "trigger_order"}
"""The channel of each family. The other families have no pushes."""
PING_SECONDS = 5
UNANSWERED_PINGS = 5
"""HTX hangs up after this many pings in a row have gone unanswered."""
SOCKETS_PER_USER = 30
SUBSCRIPTIONS_PER_SECOND = 40
FIRST_USER_ID = "1001"


class Sessions:
    """Answers the frames that concern a socket itself, and decides which events the socket is sent."""

    def __init__(self, venue: Venue, keys: Keys) -> None:
        self._venue = venue
        self._keys = keys
        self.user_id = FIRST_USER_ID
        if venue.suffix:
            self.user_id = str(venue.own_key_source.randrange(10**8, 10**9))
        by_user = Scope("uid", venue.account)
        self._sockets = venue.site.limit(Cap("sockets", by_user, SOCKETS_PER_USER, self._count_logins))
        self._subscriptions = venue.site.limit(Window("subscriptions", by_user, SUBSCRIPTIONS_PER_SECOND, seconds=1))
        self.actions: ActionTable = {
            "auth": ("session", self._log_in),
            "sub": ("session", self._subscribe),
            "unsub": ("session", self._unsubscribe),
        }

    def _count_logins(self) -> int:
        return sum(1 for socket in self._venue.open_sockets() if socket.identity == self.user_id)

    def reply(self, call: Call, code: int | str = 0, **fields: object) -> Json:
        """Return a reply that echoes the frame. A code of zero means success."""
        echo: Json = {name: call.args[name] for name in ("op", "type", "cid", "topic") if name in call.args}
        return {**echo, "ts": self._venue.millis(), "err-code": code, **fields}

    def _log_in(self, call: Call) -> Json:
        socket = call.socket
        assert socket
        if socket.identity:
            raise failure(2005, "Already authenticated.")
        try:
            self._check_login(call, socket)
        except Refusal:
            # This waits a turn, so that the refusal is sent first.
            asyncio.get_running_loop().call_soon(self._hang_up, socket)
            raise
        socket.identity = self.user_id
        self._sockets.measure()
        return self.reply(call, data={"user-id": self.user_id})

    def _check_login(self, call: Call, socket: Socket) -> None:
        if call.args.get("type") != "api":
            raise failure(2013, "Invalid authentication type.")
        # ccxt finds the path by stripping "wss://host", so on plain ws it signs the whole URL in its place.
        paths = (socket.path, f"ws://{call.request.host}{socket.path}")
        try:
            self._keys.check("GET", call.request.host, paths, call.args, self._venue.now())
        except Refusal as refusal:
            raise failure(2003, f"Authentication failed: {refusal.message}") from None
        if not self._sockets.has_room():
            raise Refusal(200, 2030, "Too many connections.", limited=True)

    def _hang_up(self, socket: Socket) -> None:
        socket.send({"op": "close", "ts": self._venue.millis()})
        socket.close()

    def _subscribe(self, call: Call) -> Json:
        assert call.socket
        topic = self._topic(call, call.socket)
        charge(1, self._subscriptions)
        if topic in call.socket.subscriptions:
            raise failure(2014, "Already subscribed.")
        call.socket.subscriptions[topic] = True
        return self.reply(call)

    def _unsubscribe(self, call: Call) -> Json:
        assert call.socket
        topic = self._topic(call, call.socket)
        if topic not in call.socket.subscriptions:
            raise failure(2012, "Not subscribed to this topic.")
        del call.socket.subscriptions[topic]
        return self.reply(call)

    def _topic(self, call: Call, socket: Socket) -> tuple[str, str]:
        """Return the channel and the contract that the frame names. The contract "*" stands for all."""
        if not socket.identity:
            raise failure(2002, "Authentication required.")
        channel, _, code = str(call.args.get("topic")).partition(".")
        if socket.path != NOTIFICATION_SOCKET or channel not in CHANNELS.values():
            raise failure(2010, "Invalid topic.")
        if code != "*" and code.upper() not in self._venue.markets:
            raise failure(2011, "This contract doesn't exist.")
        return channel, code.upper()

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        channel = CHANNELS.get(event.order.family)
        if channel is None:
            return
        symbol = event.order.market.symbol
        if (channel, "*") in socket.subscriptions or (channel, symbol) in socket.subscriptions:
            yield wire.notification(self._venue, event, channel, self.user_id)

    async def keep_pinging(self, socket: Socket) -> None:
        while socket.is_open:
            await asyncio.sleep(PING_SECONDS)
            if socket.unanswered_pings >= UNANSWERED_PINGS:
                self._hang_up(socket)
            if not socket.silent:
                socket.unanswered_pings += 1
            socket.send({"op": "ping", "ts": str(self._venue.millis())})
