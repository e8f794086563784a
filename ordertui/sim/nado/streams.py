"""The subscriptions socket."""

from collections.abc import Iterator
from typing import Literal

from ordertui.sim.book import BOOK, Event
from ordertui.sim.calls import ActionTable, Call, Handler, Json, Refusal
from ordertui.sim.caps import Cap
from ordertui.sim.nado.auth import Bytes32, ProductId, failure, wallet_of
from ordertui.sim.nado.services import BY_WALLET, Context
from ordertui.sim.sockets import POLICY_VIOLATION, Socket

SOCKETS_PER_WALLET = 5


class Streams:
    """Answers the frames on the subscriptions socket, and decides which events it is sent.

    A socket's subscriptions are keyed by the type of stream, the sender, and the product, which is None for all.
    """

    def __init__(self, context: Context) -> None:
        self._venue = context.venue
        self._auth = context.auth
        self._wire = context.wire
        self._is_vertex = context.deployment.is_vertex
        self._logins = self._venue.site.limit(Cap("logins", BY_WALLET, SOCKETS_PER_WALLET, self._count_logins))
        self.actions: ActionTable = {
            "authenticate": ("session", self._authenticate),
            "subscribe": ("session", self._change_subscription),
            "unsubscribe": ("session", self._change_subscription),
            "list": ("session", self._list),
        }

    def _count_logins(self) -> int:
        wallet = self._auth.owner.address
        return sum(1 for socket in self._venue.audience() if socket.is_open and socket.identity == wallet)

    def route(self, call: Call, socket: Socket) -> Handler | None:
        call.args = call.body()
        call.envelope["id"] = call.take("id", int)
        method = call.take("method", str)
        if method in ("ping", "time") and not self._is_vertex:
            self._answer_heartbeat(call, socket, method)
            return None
        return call.select(self.actions, method)

    def _answer_heartbeat(self, call: Call, socket: Socket, method: str) -> None:
        socket.heard_heartbeat()
        result = {"method": "pong" if method == "ping" else method, "server_time": str(self._venue.millis())}
        if "client_time" in call.args:
            result["client_time"] = call.args["client_time"]
        socket.send(_reply(call, result))

    def _authenticate(self, call: Call) -> Json:
        socket = call.socket
        assert socket
        wallet = wallet_of(self._auth.check_stream_login(call))
        if socket.identity:
            raise failure(2028, "the connection is already authenticated")
        if wallet == self._auth.owner.address and not self._logins.has_room():
            socket.close(POLICY_VIOLATION, "too many connections for this wallet")
            raise Refusal(200, "logins", "too many connections for this wallet", limited=True)
        socket.identity = wallet
        self._logins.measure()
        return _reply(call, None)

    def _change_subscription(self, call: Call) -> Json:
        socket = call.socket
        assert socket
        stream = call.take("stream", Json)
        stream_type = call.take("type", Literal["order_update", "fill", "position_change"], source=stream)
        sender = call.take("subaccount", Bytes32, source=stream).lower()
        # Vertex has no stream for all products.
        if self._is_vertex or stream.get("product_id") is not None:
            self._wire.product(call.take("product_id", ProductId, source=stream))
        if stream_type == "order_update" and socket.identity != wallet_of(sender):
            raise failure(2028, f"authentication for {wallet_of(sender)} required")

        key = (stream_type, sender, stream.get("product_id"))
        if call.action == "subscribe":
            socket.subscriptions[key] = stream
        else:
            socket.subscriptions.pop(key, None)
        return _reply(call, None)

    def _list(self, call: Call) -> Json:
        assert call.socket
        return _reply(call, list(call.socket.subscriptions.values()))

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        order = event.order
        # The engine knows nothing of a trigger order, except for the slices of a TWAP, which have its digest.
        if order.family != BOOK and event.fill is None:
            return
        if self._is_subscribed(socket, "order_update", order.market.number):
            yield self._wire.order_update(event)
        if event.fill and self._is_subscribed(socket, "fill", order.market.number):
            yield self._wire.fill(order, event.fill)
        if event.fill and self._is_subscribed(socket, "position_change", order.market.number):
            yield self._wire.position_change(order)

    def _is_subscribed(self, socket: Socket, stream_type: str, product_id: int) -> bool:
        to_all_products = (stream_type, self._auth.sender, None)
        to_this_product = (stream_type, self._auth.sender, product_id)
        return to_all_products in socket.subscriptions or to_this_product in socket.subscriptions


def _reply(call: Call, result: object) -> Json:
    return {"result": result, **call.envelope}
