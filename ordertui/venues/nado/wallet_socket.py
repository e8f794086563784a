"""The one stream socket that a process keeps for all of a wallet's subaccounts.

The venue lets a wallet log in on only five sockets, which the trader's bots need too. A login covers the whole wallet.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

from ordertui.core.errors import Refused
from ordertui.venues.nado import signing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.routing import Router
from ordertui.venues.transport.link import best_effort
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json

# The clock is set before a login, unless that was done this recently. The host may have slept since the last socket.
_CLOCK_FRESH_SECONDS = 5.0


class Connection:
    """An open stream socket, with its login and the accounts that use it."""

    socket: Socket

    def __init__(self, router: Router) -> None:
        self._router = router
        self._closing = contextlib.AsyncExitStack()
        self._logging_in = asyncio.Lock()
        self._senders: set[str] = set()
        """The subaccounts that it has subscribed to, whether or not an account still follows them."""
        self.users = 0
        self.logged_in_by: Client | None = None

    async def open(self, client: Client) -> None:
        opening = client.socket(client.socket_base + "/subscribe", self._route, deflate=True, ping_frames=True)
        self.socket = await self._closing.enter_async_context(opening)

    async def close(self) -> None:
        await self._closing.aclose()

    async def log_in(self, client: Client) -> None:
        """Log in with this account's key, unless another account's has been accepted."""
        async with self._logging_in:
            if self.logged_in_by:
                return
            await best_effort(client.load_time(since=time.monotonic() - _CLOCK_FRESH_SECONDS))
            login = client.signed(signing.STREAM_LOGIN, expiration=str(client.deadline_ms()))
            await self._ask("authenticate", **login)
            self.logged_in_by = client

    async def subscribe(self, event_type: str, sender: str, product_id: int | None) -> None:
        self._senders.add(sender)
        await self._ask("subscribe", stream={"type": event_type, "subaccount": sender, "product_id": product_id})

    async def _ask(self, method: str, **fields: object) -> None:
        request_id = next(self.socket.ids)
        reply = await self.socket.request(request_id, {"method": method, "id": request_id, **fields})
        if error := reply.get("error"):
            raise Refused(f"the stream refused to {method}: {error}")

    def _route(self, socket: Socket, message: Json) -> None:
        if "type" in message:
            self._router.route(message, self._senders)
        else:
            socket.resolve(message.get("id"), message)


class WalletSocket:
    """Gives the accounts of one wallet a connection to share. The first to come opens it, and the last closes it."""

    def __init__(self) -> None:
        self.router = Router()
        self._connection: Connection | None = None
        self._opening = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def connection(self, client: Client) -> AsyncIterator[Connection]:
        async with self._opening:
            connection = self._connection
            if connection is None or not connection.socket.up:
                connection = Connection(self.router)
                await connection.open(client)
                self._connection = connection
        connection.users += 1
        try:
            yield connection
        finally:
            connection.users -= 1
            if not connection.users:
                await connection.close()
