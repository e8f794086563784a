"""Lists by socket, which costs none of the weight that cancels and the trader's bots need.

Each is a new subscription, so that what comes is no older than the question.
"""

import asyncio
import time
from collections import defaultdict

from ordertui.core.accounts.budget import spend
from ordertui.core.errors import VenueError
from ordertui.core.tasks import Tasks
from ordertui.venues.hyperliquid.client import GREETING, Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# The venue does not promise a list on subscribing, so REST takes over after this, and a few round trips.
_ANSWER_SECONDS, _ROUND_TRIPS = 0.5, 4
# An IP address may hold only ten sockets.
_KEPT_SECONDS = 10.0
_SHUNNED_SECONDS = 10.0


class Snapshots:
    def __init__(self, link: Client, tasks: Tasks) -> None:
        self.stream: Socket | None = None
        """Used while it is up. It has every subscription already, and keeps them."""
        self._link, self._tasks = link, tasks
        self._own: asyncio.Future[Socket | None] | None = None
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._acknowledged: set[str] = set()
        self._used = self._shunned_until = 0.0

    async def read(self, kind: str, dex: str) -> Json | None:
        """None if it cannot be had this way now."""
        if time.monotonic() < self._shunned_until:
            return None
        # Whoever asked may give up, and the subscription still has to be put back as it was.
        async with spend((self._link.messages, 2)):
            asking = self._tasks.spawn(self._ask(kind, dex))
        await asyncio.wait([asking], timeout=_ANSWER_SECONDS + _ROUND_TRIPS * (self._link.services[0].round_trip or 0))
        if (found := asking.result() if asking.done() else None) is None:
            self._shunned_until = time.monotonic() + _SHUNNED_SECONDS
        return found

    def connect(self) -> asyncio.Future[Socket | None]:
        self._used = time.monotonic()
        if self._own is None:
            self._own = asyncio.get_running_loop().create_future()
            self._tasks.spawn(self._stay_open(self._own))
        return self._own

    def route(self, socket: Socket, message: Json) -> None:
        channel, data = message.get("channel"), wire.mapping(message.get("data"))
        if channel == "subscriptionResponse" and data.get("method") == "subscribe":
            asked = wire.mapping(data.get("subscription"))
            self._acknowledged.add(f"{asked.get('type')} {asked.get('dex') or ''}")
        # A list that comes ahead of the acknowledgement is left over from the last subscription.
        elif (topic := f"{channel} {data.get('dex') or ''}") in self._acknowledged:
            socket.resolve(topic, data)

    async def _ask(self, kind: str, dex: str) -> Json | None:
        topic, subscription = f"{kind} {dex}", {"type": kind, "user": self._link.user, "dex": dex}
        start, stop = ({"method": method, "subscription": subscription} for method in ("subscribe", "unsubscribe"))
        if (socket := self.stream or await asyncio.shield(self.connect())) is None:
            return None
        try:
            async with self._turns[topic], asyncio.timeout(_KEPT_SECONDS / 3):
                if is_borrowed := socket is self.stream:
                    await socket.send(stop)
                self._acknowledged.discard(topic)
                try:
                    return await socket.request(topic, start)
                finally:
                    if not is_borrowed:
                        await socket.send(stop)
        except (VenueError, TimeoutError):
            return None

    async def _stay_open(self, opening: asyncio.Future[Socket | None]) -> None:
        try:
            async with self._link.socket(self._link.ws_url, self.route, words=(GREETING,)) as socket:
                opening.set_result(socket)
                while socket.up and (left := self._used + _KEPT_SECONDS - time.monotonic()) > 0:
                    await asyncio.wait([socket.reader], timeout=left)
        except VenueError:
            opening.set_result(None)
        finally:
            self._own = None
