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
from ordertui.sim.calls import ActionTable, Call, Handler, Json, Problem, Refusal
from ordertui.sim.caps import SocketCap
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.limits import BY_IP, charge
from ordertui.sim.nado.auth import Deployment
from ordertui.sim.nado.executes import Executes
from ordertui.sim.nado.queries import Queries
from ordertui.sim.nado.records import Archive, TriggerQueries, asks_for_open_orders
from ordertui.sim.nado.services import EDGE_QUERIES_PER_MINUTE, TRIGGER, Context
from ordertui.sim.nado.streams import Streams
from ordertui.sim.sockets import POLICY_VIOLATION, Socket
from ordertui.sim.trader import PROTECTIVE, Profile, StopRules
from ordertui.sim.venue import Errors, Secret, Venue
from ordertui.sim.wallets import Wallet

SERIAL_SOCKET = "/v1/ws"
CONCURRENT_SOCKET = "/ws/v2"
STREAM_SOCKET = "/v1/subscribe"
TRIGGER_PATH = "/trigger/v1"
ARCHIVE_PATH = "/archive/v1"
UNCOUNTED_ROUTES = ("time", "ip")
"""The plain routes that are not queries of the engine, and have no documented weight."""

HEARTBEAT_SECONDS = 30
"""Nado closes a socket that has not pinged for this long."""
HEARTBEAT_GRACE_SECONDS = 1
"""This spares a client that pings exactly on time."""
HEARTBEAT_CHECK_SECONDS = 5
SOCKETS_PER_IP = 100

GEO_BLOCKED = 1003
BAD_HEADERS = 2080

PRICE_TRIGGERS = dict.fromkeys(("stop", "take-profit", "trigger"), TRIGGER)
PERPETUALS = (
    Market("BTC-PERP", D("96790"), D("1"), D("0.00005"), number=2, title="Bitcoin Perp"),
    Market("ETH-PERP", D("3419.6"), D("0.1"), D("0.001"), number=4, title="Ether Perp"),
    Market("SOL-PERP", D("187.38"), D("0.01"), D("0.1"), number=8, title="Solana Perp"),
    Market("XRP-PERP", D("2.3147"), D("0.0001"), D("5"), number=10, title="XRP Perp"),
    Market("BNB-PERP", D("712.5"), D("0.1"), D("0.01"), number=14, title="BNB Perp"),
)


def _plain_action(path: str) -> str:
    """Return the action of a plain GET route, which is the last part of its path."""
    return path.rpartition("/")[2]


def _unwrap(call: Call) -> str:
    """Return the one key of an execute or an archive query, and make its value the call's arguments."""
    if len(call.args) != 1:
        raise Problem("malformed", "The body must have exactly one key.")
    (name,) = call.args
    call.args = call.take(name, Json)
    return name


def _succeed(handler: Handler, call: Call) -> Json:
    """Run a handler, and wrap what it returns in the envelope of a success."""
    data = handler(call)
    if data is None:
        return {"status": "success", **call.envelope}
    return {"status": "success", "data": data, **call.envelope}


class Nado(Venue):
    """A Nado subaccount. One port serves the gateway, the trigger service and the archive, under different paths."""

    name = "nado"
    deployment: ClassVar = Deployment("Nado", 57073, "0x05ec92D78ED421f3D3Ada77FFdE167106565974E", "USDT0")
    profile = Profile(
        markets=PERPETUALS,
        families={"limit": BOOK, **PRICE_TRIGGERS, "twap": TRIGGER},
        new_id=lambda random, family: f"0x{random.getrandbits(256):064x}",
        id_pattern="0x[0-9a-f]{64}",
        client_ids="numbers",
        client_id_families=(BOOK, TRIGGER),
        stops=StopRules(
            attachable_kinds=tuple(PRICE_TRIGGERS),
            conditional_entries=True,
            # The venue's app asks for the first.
            arm_on_partial_fill=(True, False),
            whole_position_kinds=PROTECTIVE,
            successor_keeps_id=True,
        ),
        margin_modes=("cross", "isolated"),
    )
    unlisted_market = Market("ZZZ-PERP", D(1), D(1), D(1), number=9998)
    variants: ClassVar[Variants] = {
        "missing_digest": ("none_cancelled", "some_cancelled", "short_list"),
        "linked_signer_stream": ("accept", "refuse"),
        "signed_stream_sizes": FLAG,
        "trigger_shape": ("current", "legacy"),
        "armed_dependent": ("cancelled", "kept"),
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
    has_subaccounts = True

    def set_up(self) -> Collection[str]:
        context = Context(self, self.deployment)
        self.auth = context.auth
        self._queries = Queries(context)
        self._trigger_queries = TriggerQueries(context)
        self._archive = Archive(context)
        self._streams = Streams(context)
        self._executes = {family: Executes(context, family).actions for family in (BOOK, TRIGGER)}
        self._socket_cap = self.site.limit(SocketCap("sockets", BY_IP, SOCKETS_PER_IP))
        if not self.deployment.is_vertex:
            self._edge_budget = context.budget("edge queries", BY_IP, EDGE_QUERIES_PER_MINUTE)
        plain_actions = [_plain_action(path) for path in self._queries.plain_routes]
        return [
            *self._queries.actions,
            *self._executes[BOOK],
            *self._archive.actions,
            *self._streams.actions,
            *plain_actions,
            "list_trigger_orders",
        ]

    def new_market(self, index: int) -> Market:
        return Market(f"COIN{index}-PERP", D(50), D("0.01"), D("0.1"), number=100 + 2 * index, title="Perp")

    def audience(self) -> list[Socket]:
        """A login covers all of a wallet's subaccounts, so a socket on any of their ports can follow this one."""
        sockets = []
        for account in self.site.accounts:
            sockets += account.sockets
        return sockets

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
        extensions = call.request.headers.get("Sec-WebSocket-Extensions", "")
        encodings = call.request.headers.get("Accept-Encoding", "")
        if call.request.path == STREAM_SOCKET and "permessage-deflate" not in extensions:
            raise Refusal(403, BAD_HEADERS, "The handshake must offer permessage-deflate.")
        if call.kind != "connect" and not re.search("gzip|br|deflate", encodings):
            raise Refusal(403, BAD_HEADERS, "Accept-Encoding must include gzip, br or deflate.")

    def route_request(self, call: Call) -> Handler:
        method = call.request.method
        path = call.request.path
        if method == "GET" and path in self._queries.plain_routes:
            call.action = _plain_action(path)
            call.kind = "public"
            return self._answer_plain
        if method == "GET" and path == "/v1/query":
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
        if "type" in call.args:
            return self._route_query(call)
        return self._route_execute(BOOK, call)

    def _answer_plain(self, call: Call) -> Any:
        if call.action not in UNCOUNTED_ROUTES:
            self._queries.charge(call)
        return self._queries.plain_routes[call.request.path](call)

    def _route_query(self, call: Call) -> Handler:
        handler = call.select(self._queries.actions, call.take("type", str))
        call.envelope["request_type"] = f"query_{call.action}"
        return partial(self._answer_query, handler)

    def _answer_query(self, handler: Handler, call: Call) -> Json:
        self._queries.charge(call)
        return _succeed(handler, call)

    def _route_trigger_query(self, call: Call) -> Handler:
        kind = "list" if asks_for_open_orders(call.args) else "lookup"
        actions: ActionTable = {"list_trigger_orders": (kind, self._trigger_queries.list_orders)}
        handler = call.select(actions, call.take("type", str))
        call.envelope["request_type"] = f"query_{call.action}"
        return partial(_succeed, handler)

    def _route_edge(self, call: Call) -> Handler:
        return call.select({"time": ("public", self._server_time)}, call.take("type", str))

    def _server_time(self, call: Call) -> Json:
        charge(1, *self._edge_budget)
        reply = {"status": "success", "method": "time", "server_time": str(self.millis())}
        if "id" in call.args:
            reply["id"] = call.args["id"]
        return reply

    def _route_archive(self, call: Call) -> Handler:
        name = _unwrap(call)
        return call.select(self._archive.actions, f"archive_{name}")

    def _route_execute(self, family: str, call: Call) -> Handler:
        handler = call.select(self._executes[family], _unwrap(call))
        call.envelope["signature"] = call.take("signature", str)
        call.envelope["request_type"] = f"execute_{call.action}"
        echoes_id = family == BOOK and not self.deployment.is_vertex
        if echoes_id and call.args.get("id") is not None:
            call.envelope["id"] = call.take("id", Annotated[int, msgspec.Meta(ge=0)])
        return partial(_succeed, handler)

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Json:
        if call.socket and call.socket.path == STREAM_SOCKET:
            return {"result": None, "error": refusal.message, **call.envelope}
        if refusal.code == BAD_HEADERS:
            return {"reason": refusal.message, "block": True}
        if refusal.code == GEO_BLOCKED and not call.socket:
            return {"blocked": True, "reason": "ip_query_only" if call.is_write else "ip"}
        return {"status": "failure", "error_code": refusal.code, "error": refusal.message, **call.envelope}

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        return self._streams.pushes(socket, event)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        if not self._socket_cap.has_room():
            self.site.refused_calls += 1
            socket.close(POLICY_VIOLATION, "too many connections from this address")
            return
        self._socket_cap.add(upgrade.request.transport)
        while time.monotonic() - socket.last_heartbeat <= HEARTBEAT_SECONDS + HEARTBEAT_GRACE_SECONDS:
            await asyncio.sleep(HEARTBEAT_CHECK_SECONDS)
        socket.close(POLICY_VIOLATION, "no ping for 30 seconds")


class Vertex(Nado):
    """A Vertex subaccount. Its protocol is an earlier form of Nado's, without TWAPs or dependent triggers."""

    name = "vertex"
    deployment = Deployment("Vertex", 42161, "0xbbEE07B3e8121227AfCFe1E2B82772246226128e", "USDC")
    profile = replace(
        Nado.profile,
        families={"limit": BOOK, **PRICE_TRIGGERS},
        stops=StopRules(whole_position_kinds=PROTECTIVE, successor_keeps_id=True),
    )
