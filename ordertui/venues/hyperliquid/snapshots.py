"""Lists by socket, which costs none of the weight that cancels and the trader's bots need.

Each list comes from a new subscription, so that it is no older than the question.
"""

import asyncio
import time
from collections import defaultdict

from ordertui.core.accounts.budget import spend
from ordertui.core.errors import VenueError
from ordertui.core.tasks import Tasks
from ordertui.venues.hyperliquid.client import GREETING, Client
from ordertui.venues.hyperliquid.markets import is_outcome, is_spot
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# The venue does not promise a list on subscribing, so REST takes over after this long and so many round trips.
_ANSWER_SECONDS = 0.5
_ANSWER_ROUND_TRIPS = 4
# A socket that is opened for lists closes when it has been idle this long. An IP address may hold only ten.
_IDLE_SECONDS = 10.0
# A subscription that brings no list is ended after this long, well before its socket would close.
_SUBSCRIPTION_SECONDS = _IDLE_SECONDS / 3
# After a list has failed to come, REST is used for this long.
_PAUSE_SECONDS = 10.0
# One message subscribes, and one unsubscribes.
_MESSAGES_PER_LIST = 2


class MainListCoverage:
    """Whether the socket's list for the main dex can stand in for the one by REST.

    By REST that list has spot and outcome orders too. The venue does not say that the socket's has, so an account with
    such orders is listed by REST until the socket has shown one.
    """

    def __init__(self) -> None:
        self.was_read_by_rest = False
        self._market_types_in_use: set[str] = set()
        self._market_types_pushed = {"perpetual"}

    @property
    def socket_shows_all(self) -> bool:
        return self.was_read_by_rest and self._market_types_in_use <= self._market_types_pushed

    def note_open_order(self, coin: str) -> None:
        self._market_types_in_use.add(_market_type(coin))

    def note_pushed_order(self, coin: str) -> None:
        self._market_types_pushed.add(_market_type(coin))


def _market_type(coin: str) -> str:
    if is_outcome(coin):
        return "outcome"
    if is_spot(coin):
        return "spot"
    return "perpetual"


class Snapshots:
    """Reads lists over the stream's socket while that is up, and otherwise over a socket of its own."""

    def __init__(self, link: Client, tasks: Tasks) -> None:
        self.stream: Socket | None = None
        """The stream's socket. It has every subscription already, and must keep them."""
        self._link = link
        self._tasks = tasks
        self._own_socket: asyncio.Future[Socket | None] | None = None
        self._topic_locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._acknowledged_topics: set[str] = set()
        self._last_used = 0.0
        self._paused_until = 0.0

    async def read(self, kind: str, dex: str) -> Json | None:
        """The list that a subscription of this kind begins with, or None if it cannot be had this way now."""
        if time.monotonic() < self._paused_until:
            return None
        # It has a task of its own: the caller may give up, and the subscription still has to be put back as it was.
        async with spend((self._link.messages, _MESSAGES_PER_LIST)):
            asking = self._tasks.spawn(self._ask(kind, dex))
        round_trip = self._link.services[0].round_trip or 0
        await asyncio.wait([asking], timeout=_ANSWER_SECONDS + _ANSWER_ROUND_TRIPS * round_trip)
        found = asking.result() if asking.done() else None
        if found is None:
            self._paused_until = time.monotonic() + _PAUSE_SECONDS
        return found

    def connect(self) -> asyncio.Future[Socket | None]:
        """Open its own socket, or keep that open for longer. The result is None if it cannot be opened."""
        self._last_used = time.monotonic()
        if self._own_socket is None:
            self._own_socket = asyncio.get_running_loop().create_future()
            self._tasks.spawn(self._stay_open(self._own_socket))
        return self._own_socket

    def route(self, socket: Socket, message: Json) -> None:
        """Hand a list to whoever asked for it."""
        channel = message.get("channel")
        data = wire.mapping(message.get("data"))
        if channel == "subscriptionResponse" and data.get("method") == "subscribe":
            subscription = wire.mapping(data.get("subscription"))
            self._acknowledged_topics.add(_topic(subscription.get("type"), subscription.get("dex")))
            return
        topic = _topic(channel, data.get("dex"))
        # A list that comes ahead of the acknowledgement is left over from the last subscription.
        if topic in self._acknowledged_topics:
            socket.resolve(topic, data)

    async def _ask(self, kind: str, dex: str) -> Json | None:
        socket = self.stream or await asyncio.shield(self.connect())
        if socket is None:
            return None
        try:
            async with self._topic_locks[_topic(kind, dex)], asyncio.timeout(_SUBSCRIPTION_SECONDS):
                return await self._subscribe_afresh(socket, kind, dex)
        except (VenueError, TimeoutError):
            return None

    async def _subscribe_afresh(self, socket: Socket, kind: str, dex: str) -> Json:
        """Leaves the stream's socket subscribed, and its own unsubscribed, as each was before."""
        topic = _topic(kind, dex)
        subscription = {"type": kind, "user": self._link.user, "dex": dex}
        subscribe = {"method": "subscribe", "subscription": subscription}
        unsubscribe = {"method": "unsubscribe", "subscription": subscription}
        is_the_streams = socket is self.stream
        if is_the_streams:
            await socket.send(unsubscribe)
        self._acknowledged_topics.discard(topic)
        try:
            return await socket.request(topic, subscribe)
        finally:
            if not is_the_streams:
                await socket.send(unsubscribe)

    async def _stay_open(self, opening: asyncio.Future[Socket | None]) -> None:
        try:
            async with self._link.socket(self._link.ws_url, self.route, words=(GREETING,)) as socket:
                opening.set_result(socket)
                while socket.up:
                    seconds_left = self._last_used + _IDLE_SECONDS - time.monotonic()
                    if seconds_left <= 0:
                        break
                    await asyncio.wait([socket.reader], timeout=seconds_left)
        except VenueError:
            opening.set_result(None)
        finally:
            self._own_socket = None


def _topic(kind: object, dex: object) -> str:
    return f"{kind} {dex or ''}"
