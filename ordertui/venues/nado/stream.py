"""Follows Nado's stream of fills and order updates."""

import contextlib

from ordertui.core.accounts.contract import Feed
from ordertui.core.errors import Refused, VenueError
from ordertui.core.tasks import all_of
from ordertui.venues.nado import parsing, signing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.parsing import UNNAMED
from ordertui.venues.nado.products import Products
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json


class Stream:
    """Reports changes to one subaccount's book orders. Trigger orders have no stream."""

    def __init__(self, client: Client, products: Products, feed: Feed) -> None:
        self._client = client
        self._products = products
        self._feed = feed

    async def follow(self) -> None:
        """Subscribe, and report events until the connection fails."""
        await self._products.load()
        with contextlib.suppress(VenueError):
            await self._client.load_time()
        url = self._client.socket_base + "/subscribe"
        async with self._client.socket(url, self._route, deflate=True, ping_frames=True) as socket:
            await self._subscribe(socket, "fill")
            try:
                login = self._client.signed(signing.STREAM_LOGIN, expiration=str(self._client.deadline_ms()))
                await _ask(socket, "authenticate", **login)
            except Refused as error:
                # A linked signer may not be let in. Fills are public, and polling covers the rest.
                self._feed.limited(f"only fills are streamed: {error}")
            else:
                await self._subscribe(socket, "order_update")
                self._feed.ready()
            await socket.stay_open()

    async def _subscribe(self, socket: Socket, event_type: str) -> None:
        # Nado reads no product as all of them. Vertex needs a subscription for each.
        product_ids: list[int | None] = [None]
        if not self._client.is_nado:
            product_ids = [self._products.id_of(market) for market in self._products.listed]
        topic = {"type": event_type, "subaccount": self._client.sender}
        streams = [{**topic, "product_id": product_id} for product_id in product_ids]
        await all_of(_ask(socket, "subscribe", stream=stream) for stream in streams)

    def _route(self, socket: Socket, message: Json) -> None:
        if "type" not in message:
            socket.resolve(message.get("id"), message)
            return
        update = parsing.event(message, self._products.market_of)
        if update is None:
            return
        if update.market and update.market.startswith(UNNAMED):
            self._products.mark_stale()
        self._feed.report(update)


async def _ask(socket: Socket, method: str, **fields: object) -> None:
    request_id = next(socket.ids)
    reply = await socket.request(request_id, {"method": method, "id": request_id, **fields})
    if error := reply.get("error"):
        raise Refused(f"the stream refused to {method}: {error}")
