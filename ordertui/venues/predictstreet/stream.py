"""Follows Predictstreet's stream of order events."""

from ordertui.core.accounts.contract import Feed
from ordertui.core.errors import NotAuthorized, Refused
from ordertui.core.orders.order import State, Update
from ordertui.venues.predictstreet.client import Client
from ordertui.venues.predictstreet.parsing import FAMILY
from ordertui.venues.transport import wire
from ordertui.venues.transport.socket import Socket, SocketClosed
from ordertui.venues.transport.wire import Json

# The events that tell of a trade. The last two are an older gateway's.
_TRADE_EVENTS = ("user_fill", "trade_matched", "trade_fill")
_BAD_KEY_CLOSE_CODE = 4401
# These come with the same close code, but the fault is the venue's and may pass.
_VENUE_FAULT_REASONS = ("api_key_auth_disabled", "api_key_auth_unconfigured")


class Stream:
    """Reports changes to one wallet's orders.

    An event carries too little to show an order, and its fields are undocumented, so most only prompt a read.
    """

    def __init__(self, client: Client, url: str, feed: Feed) -> None:
        self._client = client
        self._url = url
        self._feed = feed

    async def follow(self) -> None:
        """Subscribe, and report events until the connection fails."""
        try:
            async with self._client.socket(self._url, self._route, headers=self._client.headers) as socket:
                await _subscribe_to_orders(socket)
                self._feed.ready()
                await socket.stay_open(_ping)
        except SocketClosed as error:
            if error.code == _BAD_KEY_CLOSE_CODE and error.reason not in _VENUE_FAULT_REASONS:
                raise NotAuthorized(f"the stream refused the key: {error.reason}") from None
            raise

    def _route(self, socket: Socket, message: Json) -> None:
        event_type = message.get("type")
        data = wire.mapping(message.get("data"))
        if "id" in message:
            socket.resolve(message["id"], message)
        elif event_type == "connected":
            self._client.check_wallet(data)
        else:
            self._report(event_type, data)

    def _report(self, event_type: object, data: Json) -> None:
        if event_type in _TRADE_EVENTS:
            # The event does not give the market's symbol.
            self._feed.position_changed(None)
        order_id = wire.text(data.get("orderId") or data.get("id"))
        if order_id is None:
            self._feed.relist(FAMILY)
        elif event_type == "order_cancelled":
            self._feed.report(Update(id=order_id, family=FAMILY, state=State.CANCELLED))
        elif event_type == "order_placed":
            self._feed.report(Update(id=order_id, family=FAMILY))
        else:
            self._feed.recheck(FAMILY, order_id)


async def _subscribe_to_orders(socket: Socket) -> None:
    refusals = await _subscribe(socket, "user_orders", "user_fills")
    if not refusals:
        return
    if "api_key_scope_missing" in refusals:
        raise NotAuthorized("the key lacks the portfolio:read scope, which the stream needs")
    # An older gateway has one channel in place of those two.
    older_channel_refusals = await _subscribe(socket, "user_activity")
    if older_channel_refusals:
        raise Refused(f"the stream refused the subscription: {', '.join(refusals)}")


async def _subscribe(socket: Socket, *channels: str) -> set[str]:
    """Subscribe, and return the venue's reasons for refusing. There are none if it accepted every channel."""
    subscriptions = [{"channel": channel} for channel in channels]
    reply = await _command(socket, "subscribe", params={"subscriptions": subscriptions})
    accepted = wire.rows(reply.get("accepted", []), "channels")
    if len(accepted) >= len(channels):
        return set()
    rejected = wire.rows(reply.get("rejected", []), "channels")
    if not rejected:
        return {"no reason"}
    return {str(channel.get("code")) for channel in rejected}


async def _ping(socket: Socket) -> None:
    await _command(socket, "ping")


async def _command(socket: Socket, name: str, **fields: object) -> Json:
    request_id = next(socket.ids)
    return await socket.request(request_id, {"id": request_id, "cmd": name, **fields})
