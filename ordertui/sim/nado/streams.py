"""The subscriptions socket."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from ordertui.sim.book import BOOK, Event
from ordertui.sim.calls import Call, Handler, Json
from ordertui.sim.nado.auth import ADDRESS_LENGTH, Bytes32, ProductId, failure
from ordertui.sim.nado.services import Context
from ordertui.sim.sockets import Socket

SOCKETS_PER_WALLET = 5


class Streams:
    def __init__(self, context: Context) -> None:
        self._venue, self._auth, self._wire = context.venue, context.auth, context.wire
        self._is_vertex = context.deployment.is_vertex
        self._methods = {
            "authenticate": self._authenticate,
            "subscribe": self._subscribe,
            "unsubscribe": self._subscribe,
            "list": self._list,
        }
        self.actions: dict[str, tuple[str, Handler]] = {
            name: ("session", partial(self._perform, name)) for name in self._methods
        }

    def route(self, call: Call, socket: Socket) -> Handler | None:
        call.args = call.body()
        call.envelope["id"] = call.take("id", int)
        method = call.take("method", str)
        if method not in ("ping", "time") or self._is_vertex:
            return call.select(self.actions, method)
        socket.heard_heartbeat()
        result = {"method": "pong" if method == "ping" else method, "server_time": str(self._venue.millis())}
        if "client_time" in call.args:
            result["client_time"] = call.args["client_time"]
        socket.send({"result": result, **call.envelope})
        return None

    def _perform(self, method: str, call: Call) -> Json:
        assert call.socket
        return {"result": self._methods[method](call, call.socket), **call.envelope}

    def _authenticate(self, call: Call, socket: Socket) -> object:
        wallet = self._auth.check_stream_login(call)[:ADDRESS_LENGTH]
        if socket.identity:
            raise failure(2028, "the connection is already authenticated")
        if sum(other.identity == wallet for other in self._venue.open_sockets()) >= SOCKETS_PER_WALLET:
            socket.close(1008, "too many connections for this wallet")
        socket.identity = wallet
        return None

    def _subscribe(self, call: Call, socket: Socket) -> object:
        stream = call.take("stream", Json)
        kind = call.take("type", Literal["order_update", "fill"], source=stream)
        sender = call.take("subaccount", Bytes32, source=stream).lower()
        if self._is_vertex or stream.get("product_id") is not None:
            self._wire.product(call.take("product_id", ProductId, source=stream))
        if kind == "order_update" and socket.identity != sender[:ADDRESS_LENGTH]:
            raise failure(2028, f"authentication for {sender[:ADDRESS_LENGTH]} required")
        key = (kind, sender, stream.get("product_id"))
        if call.action == "subscribe":
            socket.subscriptions[key] = stream
        else:
            socket.subscriptions.pop(key, None)
        return None

    def _list(self, call: Call, socket: Socket) -> object:
        return list(socket.subscriptions.values())

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        def wants(kind: str) -> bool:
            products = (None, event.order.market.number)
            return any((kind, self._auth.sender, product) in socket.subscriptions for product in products)

        if event.order.family != BOOK:
            return
        if wants("order_update"):
            yield self._wire.order_update(event)
        if event.fill and wants("fill"):
            yield self._wire.fill(event.order, event.fill)
