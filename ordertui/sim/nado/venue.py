"""Nado and its predecessor Vertex: routes and envelopes of the gateway, trigger service and archive."""

import asyncio
import re
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from decimal import Decimal as D
from functools import partial
from typing import Annotated, Any, ClassVar

import msgspec

from ordertui.sim.book import BOOK, Event, Market
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.nado.auth import Deployment
from ordertui.sim.nado.executes import Executes
from ordertui.sim.nado.queries import Queries
from ordertui.sim.nado.records import Records, asks_for_open_orders
from ordertui.sim.nado.services import TRIGGER, Context
from ordertui.sim.nado.streams import Streams
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue
from ordertui.sim.wallets import Wallet

SERIAL_SOCKET, CONCURRENT_SOCKET, STREAM_SOCKET = "/v1/ws", "/ws/v2", "/v1/subscribe"
TRIGGER_PATH, ARCHIVE_PATH = "/trigger/v1", "/archive/v1"
HEARTBEAT_SECONDS = 30
GEO_BLOCKED, BAD_HEADERS = 1003, 2080
PRICE_TRIGGERS = dict.fromkeys(("stop", "take-profit", "trigger"), TRIGGER)
PERPETUALS = (
    Market("BTC-PERP", D("96790"), D("1"), D("0.00005"), 2, "Bitcoin Perp"),
    Market("ETH-PERP", D("3419.6"), D("0.1"), D("0.001"), 4, "Ether Perp"),
    Market("SOL-PERP", D("187.38"), D("0.01"), D("0.1"), 8, "Solana Perp"),
    Market("XRP-PERP", D("2.3147"), D("0.0001"), D("5"), 10, "XRP Perp"),
    Market("BNB-PERP", D("712.5"), D("0.1"), D("0.01"), 14, "BNB Perp"),
)


class Nado(Venue):
    name = "nado"
    deployment: ClassVar = Deployment("Nado", 57073, "0x05ec92D78ED421f3D3Ada77FFdE167106565974E", "USDT0")
    profile = Profile(
        markets=PERPETUALS,
        families={"limit": BOOK, **PRICE_TRIGGERS, "twap": TRIGGER},
        new_id=lambda random, family: f"0x{random.getrandbits(256):064x}",
        id_pattern="0x[0-9a-f]{64}",
        client_ids="numbers",
        client_id_families=(BOOK, TRIGGER),
    )
    unlisted_market = Market("ZZZ-PERP", D(1), D(1), D(1), 9998)
    variants: ClassVar[Variants] = {
        "missing_digest": ("none_cancelled", "some_cancelled", "short_list"),
        "linked_signer_stream": ("accept", "refuse"),
        "signed_stream_sizes": FLAG,
        "trigger_shape": ("current", "legacy"),
        "chain_id": int,
    }
    errors: ClassVar[Errors] = {
        "missing": (200, 2038, ""),
        "malformed": (200, 2038, ""),
        "no_route": (404, 2038, "No such route."),
        "rate_limit": (429, 1000, "Too many requests. You have exceeded the rate limit."),
        "server_error": (500, 5000, "Internal error."),
        "refuse": (403, GEO_BLOCKED, "Trading is not available from your location."),
        "maintenance": (503, 1004, "The service is down for maintenance."),
        "read_only": (
            200,
            2028,
            "The provided signature does not match the sender's or the linked signer's.",
        ),
    }
    socket_paths = (SERIAL_SOCKET, CONCURRENT_SOCKET, STREAM_SOCKET)
    serial_socket_paths = (SERIAL_SOCKET,)
    status_action = "status"
    real_scale = 95

    def set_up(self) -> Collection[str]:
        context = Context(self, self.deployment)
        self.auth = context.auth
        self._queries, self._records, self._streams = Queries(context), Records(context), Streams(context)
        self._executes = {family: Executes(context, family).actions for family in (BOOK, TRIGGER)}
        self._archive: dict[str, tuple[str, Handler]] = {
            "archive_orders": ("lookup", self._records.archived_orders),
            "archive_matches": ("lookup", self._records.matches),
            "archive_isolated_subaccounts": ("lookup", lambda call: {"isolated_subaccounts": []}),
        }
        plain = (path.rpartition("/")[2] for path in self._queries.plain_routes)
        tables = (self._queries.actions, self._executes[BOOK], self._archive, self._streams.actions)
        return [*(name for table in tables for name in table), *plain, "list_trigger_orders"]

    def widen(self, count: int) -> None:
        for at in range(len(self.markets), count):
            self.markets[f"COIN{at}-PERP"] = Market(f"COIN{at}-PERP", D(50), D("0.01"), D("0.1"), 100 + 2 * at, "Perp")

    def replace_key(self) -> None:
        self.auth.linked_signer = Wallet(self.key_source)

    def config(self, host: str) -> dict[str, str | Secret]:
        return {
            "address": self.auth.owner.checksum_address,
            "subaccount": self.auth.subaccount,
            "private_key": Secret(self.auth.linked_signer.private_key),
            "gateway_url": f"http://{host}/v1",
            "trigger_url": f"http://{host}{TRIGGER_PATH}",
            "archive_url": f"http://{host}{ARCHIVE_PATH}",
        }

    def spare_keys(self) -> dict[str, str]:
        return {"owner_key": self.auth.owner.private_key}

    def check_headers(self, call: Call) -> None:
        headers, path = call.request.headers, call.request.path
        if path == STREAM_SOCKET and "permessage-deflate" not in headers.get("Sec-WebSocket-Extensions", ""):
            raise Refusal(403, BAD_HEADERS, "The handshake must offer permessage-deflate.")
        if call.kind != "connect" and not re.search("gzip|br|deflate", headers.get("Accept-Encoding", "")):
            raise Refusal(403, BAD_HEADERS, "Accept-Encoding must include gzip, br or deflate.")

    def route_request(self, call: Call) -> Handler:
        method, path = call.request.method, call.request.path
        if method == "GET" and path in self._queries.plain_routes:
            call.action, call.kind = path.rpartition("/")[2], "public"
            return self._queries.plain_routes[path]
        if (method, path) == ("GET", "/v1/query"):
            call.read_query()
            return self._route_query(call)
        routes: dict[str, Callable[[Call], Handler]] = {
            "/v1/query": self._route_query,
            "/v1/execute": partial(self._route_execute, BOOK),
            f"{TRIGGER_PATH}/query": self._route_trigger_query,
            f"{TRIGGER_PATH}/execute": partial(self._route_execute, TRIGGER),
            ARCHIVE_PATH: self._route_archive,
        }
        if not self.deployment.is_vertex:
            routes["/v1/edge/query"] = self._route_edge
        if method != "POST" or path not in routes:
            raise Problem("no_route")
        call.args = call.body()
        return routes[path](call)

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        if socket.path == STREAM_SOCKET:
            return self._streams.route(call, socket)
        call.args = call.body()
        return self._route_query(call) if "type" in call.args else self._route_execute(BOOK, call)

    def _route_query(self, call: Call) -> Handler:
        query = call.select(self._queries.actions, call.take("type", str))
        call.envelope["request_type"] = f"query_{call.action}"

        def charged(call: Call) -> Any:
            self._queries.charge(call)
            return query(call)

        return partial(self._succeed, charged)

    def _route_trigger_query(self, call: Call) -> Handler:
        kind = "list" if asks_for_open_orders(call.args) else "lookup"
        query = call.select({"list_trigger_orders": (kind, self._records.list_trigger_orders)}, call.take("type", str))
        call.envelope["request_type"] = f"query_{call.action}"
        return partial(self._succeed, query)

    def _route_edge(self, call: Call) -> Handler:
        def server_time(call: Call) -> Json:
            echo = {"id": call.args["id"]} if "id" in call.args else {}
            return {"status": "success", "method": "time", "server_time": str(self.millis()), **echo}

        return call.select({"time": ("public", server_time)}, call.take("type", str))

    @staticmethod
    def _unwrap(call: Call) -> str:
        """Executes and archive queries are an object with one key, their name."""
        if len(call.args) != 1:
            raise Problem("malformed", "The body must have exactly one key.")
        (name,) = call.args
        call.args = call.take(name, Json)
        return name

    def _route_archive(self, call: Call) -> Handler:
        return call.select(self._archive, f"archive_{self._unwrap(call)}")

    def _route_execute(self, family: str, call: Call) -> Handler:
        execute = call.select(self._executes[family], self._unwrap(call))
        call.envelope.update(signature=call.take("signature", str), request_type=f"execute_{call.action}")
        if family == BOOK and not self.deployment.is_vertex and call.args.get("id") is not None:
            call.envelope["id"] = call.take("id", Annotated[int, msgspec.Meta(ge=0)])
        return partial(self._succeed, execute)

    @staticmethod
    def _succeed(action: Handler, call: Call) -> Json:
        data = action(call)
        return {"status": "success", **({} if data is None else {"data": data}), **call.envelope}

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Json:
        if call.socket and call.socket.path == STREAM_SOCKET:
            return {"result": None, "error": refusal.message, **call.envelope}
        if refusal.code == BAD_HEADERS:
            return {"reason": refusal.message, "block": True}
        if refusal.code == GEO_BLOCKED and not call.socket:
            return {"blocked": True, "reason": "ip_query_only" if call.kind in ("cancel", "sweep") else "ip"}
        return {"status": "failure", "error_code": refusal.code, "error": refusal.message, **call.envelope}

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        return self._streams.pushes(socket, event)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        while time.monotonic() - socket.last_heartbeat <= HEARTBEAT_SECONDS + 1:
            await asyncio.sleep(5)
        socket.close(1008, "no ping for 30 seconds")


class Vertex(Nado):
    name = "vertex"
    deployment = Deployment("Vertex", 42161, "0xbbEE07B3e8121227AfCFe1E2B82772246226128e", "USDC")
    profile = replace(Nado.profile, families={"limit": BOOK, **PRICE_TRIGGERS})
