"""One socket to Hyperliquid, and the subscriptions that it holds for any number of addresses."""

import asyncio
import contextlib
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from ordertui.core.errors import Refused, VenueError
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket, SocketClosed, open_socket
from ordertui.venues.transport.wire import Json

# The channels.
ORDER_EVENTS = "orderUpdates"
FILLS = "userFills"
OPEN_ORDERS = "openOrders"
RUNNING_TWAPS = "twapStates"
TWAP_EVENTS = "userTwapHistory"
POSITIONS = "allDexsClearinghouseState"

_CHANNELS_BY_DEX = (OPEN_ORDERS, RUNNING_TWAPS)
_SUBSCRIBE = "subscribe"
_UNSUBSCRIBE = "unsubscribe"
# A socket's first message, which is not JSON.
_GREETING = b"Websocket connection established."
# A subscription that brings no list is ended after this long, before its silence would fail the whole socket.
_LIST_SECONDS = 4.0
# The key under which a refusal is handed to a request. No channel's data has it.
_REFUSAL = "refusal"


class Subscription(NamedTuple):
    """One channel of one address. Most channels cover every dex, and have an empty `dex`."""

    channel: str
    user: str
    dex: str = ""

    def message(self, method: str) -> Json:
        fields = {"type": self.channel, "user": self.user}
        if self.channel in _CHANNELS_BY_DEX:
            fields["dex"] = self.dex
        return {"method": method, "subscription": fields}


def _subscription_in(channel: object, fields: Json) -> Subscription:
    return Subscription(str(channel), str(fields.get("user")).lower(), str(fields.get("dex") or ""))


class TooManyUsers(Refused):
    """The IP's subscriptions name as many addresses as the venue allows."""


class TooManyMessages(Refused):
    """The IP has sent as many messages as the venue allows."""


def _refusal(reason: str) -> Refused:
    """The venue's errors have no codes, so they are told apart by their words."""
    message = f"the stream refused the subscription: {reason}"
    if "total users" in reason.lower():
        return TooManyUsers(message)
    if "messages per minute" in reason.lower() or "rate limit" in reason.lower():
        return TooManyMessages(message)
    return Refused(message)


class Connection:
    """A socket from its opening to its end. It sends what it is asked to, so its callers count the messages."""

    def __init__(self, take_push: Callable[[Subscription, Json], None], take_events: Callable[[object], None]) -> None:
        self.socket: Socket | None = None
        """None until it is open."""
        self.failure: Exception | None = None
        self.has_opened_or_failed = asyncio.Event()
        self.has_ended = asyncio.Event()
        self.subscribed: set[Subscription] = set()
        self.followers: Counter[Subscription] = Counter()
        """How many streams need each subscription to stay."""
        self.users_with_events: set[str] = set()
        """Every address whose order events it has ever asked for. Events may be on their way after unsubscribing."""
        self.answers = 0
        """How many lists it has brought. While this grows, a list that has not come is only waiting its turn."""
        self._take_push = take_push
        self._take_events = take_events
        self._turns: defaultdict[Subscription, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._unacknowledged: list[tuple[str, Subscription]] = []
        """The method and subscription of each message that the venue has not answered, the oldest first."""
        self._awaiting_list: set[Subscription] = set()

    async def run(self, url: str, count_ping: Callable[[], object]) -> None:
        """Open the socket, and keep it open until it fails or this is cancelled."""

        async def ping(socket: Socket) -> None:
            count_ping()
            await socket.request("pong", {"method": "ping"})

        try:
            async with open_socket(url, self._route, words=(_GREETING,)) as socket:
                self.socket = socket
                self.has_opened_or_failed.set()
                await socket.stay_open(ping)
        except Exception as error:
            self.failure = error
        finally:
            self.failure = self.failure or SocketClosed(None, "no longer needed")
            self.has_opened_or_failed.set()
            self.has_ended.set()

    @property
    def is_usable(self) -> bool:
        """Whether it is open, or still opening."""
        return self.failure is None and (self.socket is None or self.socket.up)

    async def opened(self) -> Socket:
        await self.has_opened_or_failed.wait()
        if self.failure:
            raise self.failure
        assert self.socket
        return self.socket

    async def read(self, subscription: Subscription) -> Json:
        """The list with which a new subscription begins, which is no older than the question. `drop` ends it."""
        socket = await self.opened()
        async with self._turns[subscription]:
            self._awaiting_list.add(subscription)
            try:
                async with asyncio.timeout(_LIST_SECONDS):
                    return await self._subscribe(socket, subscription)
            finally:
                self._awaiting_list.discard(subscription)

    async def follow(self, subscription: Subscription) -> None:
        """Subscribe until `unfollow`, which must be called even if this fails."""
        self.followers[subscription] += 1
        socket = await self.opened()
        async with self._turns[subscription]:
            is_followed_already = self.followers[subscription] > 1 and subscription in self.subscribed
            if is_followed_already:
                return
            if subscription.channel == ORDER_EVENTS:
                self.users_with_events.add(subscription.user)
            await self._subscribe(socket, subscription)

    async def unfollow(self, subscription: Subscription) -> None:
        self.followers[subscription] -= 1
        await self.drop(subscription)

    def accepted_users(self) -> set[str]:
        """The addresses for which the venue has taken a subscription that has not been ended."""
        in_doubt = {subscription for method, subscription in self._unacknowledged if method == _SUBSCRIBE}
        return {subscription.user for subscription in self.subscribed - in_doubt}

    def left_over(self) -> list[Subscription]:
        """The subscriptions that have brought their lists, and that nothing follows."""
        unfollowed = [subscription for subscription in self.subscribed if not self.followers[subscription]]
        return [subscription for subscription in unfollowed if not self._turns[subscription].locked()]

    async def drop(self, subscription: Subscription) -> None:
        """End a subscription, unless it is followed."""
        async with self._turns[subscription]:
            if self.socket and not self.followers[subscription]:
                await self._unsubscribe(self.socket, subscription)

    async def _subscribe(self, socket: Socket, subscription: Subscription) -> Json:
        await self._unsubscribe(socket, subscription)
        self.subscribed.add(subscription)
        self._unacknowledged.append((_SUBSCRIBE, subscription))
        try:
            reply = await socket.request(str(subscription), subscription.message(_SUBSCRIBE))
        finally:
            self._stop_waiting_for(_UNSUBSCRIBE, subscription)
            self._stop_waiting_for(_SUBSCRIBE, subscription)
        if _REFUSAL in reply:
            raise _refusal(reply[_REFUSAL])
        return reply

    async def _unsubscribe(self, socket: Socket, subscription: Subscription) -> None:
        if subscription not in self.subscribed or not socket.up:
            return
        self.subscribed.remove(subscription)
        self._unacknowledged.append((_UNSUBSCRIBE, subscription))
        with contextlib.suppress(VenueError):  # A socket that has closed holds no subscription.
            await socket.send(subscription.message(_UNSUBSCRIBE))

    def _stop_waiting_for(self, method: str, subscription: Subscription) -> None:
        with contextlib.suppress(ValueError):
            self._unacknowledged.remove((method, subscription))

    def _route(self, socket: Socket, message: Json) -> None:
        channel = message.get("channel")
        data = message.get("data")
        if channel == ORDER_EVENTS:
            self._take_events(data)
        elif channel == "pong":
            socket.resolve("pong", {})
        elif channel == "subscriptionResponse":
            body = wire.mapping(data)
            fields = wire.mapping(body.get("subscription"))
            self._take_acknowledgement(socket, str(body.get("method")), _subscription_in(fields.get("type"), fields))
        elif channel == "error":
            self._take_error(socket, str(data or "no reason"))
        else:
            body = wire.mapping(data)
            self._take_data(socket, _subscription_in(channel, body), body)

    def _take_acknowledgement(self, socket: Socket, method: str, subscription: Subscription) -> None:
        self._stop_waiting_for(method, subscription)
        if method == _SUBSCRIBE and subscription not in self._awaiting_list:
            socket.resolve(str(subscription), {})

    def _take_error(self, socket: Socket, reason: str) -> None:
        """An error does not name its subscription. Messages are answered in order, so it is about the oldest."""
        if not self._unacknowledged:
            return
        method, subscription = self._unacknowledged.pop(0)
        if method != _SUBSCRIBE:
            if "Already unsubscribed" not in reason:
                self.subscribed.add(subscription)
            return
        is_subscribed = "Already subscribed" in reason
        if not is_subscribed:
            self.subscribed.discard(subscription)
        is_harmless = is_subscribed and subscription not in self._awaiting_list
        socket.resolve(str(subscription), {} if is_harmless else {_REFUSAL: reason})

    def _take_data(self, socket: Socket, subscription: Subscription, body: Json) -> None:
        # A list that comes ahead of either acknowledgement is left over from the last subscription. The one for the
        # subscription is not enough, since that may be the late answer to a read that has timed out.
        is_left_over = any(unanswered == subscription for _, unanswered in self._unacknowledged)
        if subscription in self._awaiting_list and not is_left_over:
            self._awaiting_list.remove(subscription)
            self.answers += 1
            socket.resolve(str(subscription), body)
        else:
            self._take_push(subscription, body)
