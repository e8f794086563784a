"""Follows Nado's stream of fills, order updates and position changes."""

import contextlib

from ordertui.core.accounts.contract import Feed
from ordertui.core.errors import Refused, VenueError
from ordertui.core.orders.order import Update
from ordertui.core.tasks import all_of
from ordertui.venues.nado import parsing, signing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.parsing import TRIGGER, UNNAMED
from ordertui.venues.nado.products import NOT_TRADED, Products
from ordertui.venues.nado.triggers import Triggers
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket
from ordertui.venues.transport.wire import Json


class Stream:
    """Reports changes to one subaccount's book orders and positions.

    Trigger orders have no stream. An event with the digest of one still shows that it has fired.
    """

    def __init__(self, client: Client, products: Products, triggers: Triggers, feed: Feed) -> None:
        self._client = client
        self._products = products
        self._triggers = triggers
        self._feed = feed

    async def follow(self) -> None:
        """Subscribe, and report events until the connection fails."""
        await self._products.load()
        with contextlib.suppress(VenueError):
            await self._client.load_time()
        url = self._client.socket_base + "/subscribe"
        async with self._client.socket(url, self._route, deflate=True, ping_frames=True) as socket:
            await all_of([self._subscribe(socket, "fill"), self._subscribe_to_positions(socket)])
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

    async def _subscribe_to_positions(self, socket: Socket) -> None:
        # This only adds liquidations and transfers to what the fills show, so the stream can do without it.
        with contextlib.suppress(Refused):
            await self._subscribe(socket, "position_change")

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
        if message["type"] in ("fill", "position_change"):
            self._report_position_change(message)
        update = parsing.event(message, self._products.dialect)
        if update is None:
            return
        if update.market and update.market.startswith(UNNAMED):
            self._products.mark_stale()
        self._report(update)

    def _report_position_change(self, message: Json) -> None:
        product_id = wire.integer(message.get("product_id"))
        if product_id not in NOT_TRADED:
            self._feed.position_changed(self._products.market_of(product_id) or None)

    def _report(self, update: Update) -> None:
        trigger = self._triggers.last_listed(update.id)
        if trigger and trigger.kind == "twap":
            # A slice has its TWAP's digest and never rests, so it is no book order of its own.
            self._feed.recheck(TRIGGER, trigger.id)
            return
        if trigger:
            self._feed.report(parsing.fired(trigger.id))
        self._feed.report(update)


async def _ask(socket: Socket, method: str, **fields: object) -> None:
    request_id = next(socket.ids)
    reply = await socket.request(request_id, {"method": method, "id": request_id, **fields})
    if error := reply.get("error"):
        raise Refused(f"the stream refused to {method}: {error}")
