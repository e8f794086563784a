"""Polymarket: routes, limits, errors, markets and the user socket."""

import asyncio
import math
import re
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal as D
from functools import partial
from typing import Any, ClassVar

import msgspec

from ordertui.sim.book import BOOK, Event, Market
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.limits import Window, charge
from ordertui.sim.polymarket.auth import Auth, unauthorized
from ordertui.sim.polymarket.trading import Trading
from ordertui.sim.polymarket.wire import Wire, hashed, price_of, token_id
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue

_WINDOW_SECONDS, _IDLE_SECONDS = 10, 30
_UNSIGNED = ("public", "session", "positions")


@dataclass(frozen=True)
class Route:
    pattern: str  # the method and the path
    action: str
    kind: str
    answer: Handler
    window: Window


def _market(price: str, title: str, outcomes: tuple[str, ...] = ("Yes", "No")) -> Market:
    return Market(hashed(title), D(price), D("0.01"), D(1), title=title, outcomes=outcomes)


def _decoded(call: Call, shape: Any) -> Any:
    try:
        return msgspec.json.decode(call.raw, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise Problem("malformed", "Invalid payload") from None


class Polymarket(Venue):
    name = "polymarket"
    profile = Profile(
        markets=(
            _market("0.36", "Will it snow in London on New Year's Day?"),
            _market("0.52", "Bitcoin up or down today?", ("Up", "Down")),
            _market("0.61", "Rovers vs. Wanderers", ("Rovers", "Wanderers")),
            _market("0.18", "Will inflation top 4% in March?"),
            _market("0.74", "A crewed Moon landing before 2029?"),
        ),
        families={"limit": BOOK},
        new_id=lambda random, family: f"0x{random.getrandbits(256):064x}",
        id_pattern="0x[0-9a-f]{64}",
        client_id_families=(),
        notional_range=(10, 3000),
        spread=0.25,
    )
    unlisted_market = _market("0.5", "")
    variants: ClassVar[Variants] = {
        "closed_orders": ("kept", "null", "empty", 404),
        "last_cursor": ("LTE=", "null"),
        "status_prefix": FLAG,
        "events_in_arrays": FLAG,
        "thin_events": FLAG,
        "cancellation_size": ("true", "whole"),
        "bad_login": ("closed", "ignored"),
        "key_nonce": int,
    }
    errors: ClassVar[Errors] = {
        "missing": (400, 400, ""),
        "malformed": (400, 400, ""),
        "no_route": (404, 404, "Not found"),
        "rate_limit": (429, 429, "Too Many Requests"),
        "server_error": (500, 500, "Internal server error"),
        "refuse": (425, 425, "The matching engine is restarting"),
        "maintenance": (503, 503, "Trading is currently disabled"),
    }
    socket_paths = ("/ws/user",)

    def set_up(self) -> Collection[str]:
        self.auth = auth = Auth(self)
        self._wire = Wire(self, auth)
        trading = Trading(self, self._wire)
        routes: tuple[tuple[str, str, str, Handler, int], ...] = (
            ("GET /data/orders", "orders", "list", trading.open_orders, 500),
            ("GET /data/order/(?P<orderID>[^/]+)", "order", "lookup", trading.order, 9000),
            ("GET /data/trades", "trades", "lookup", trading.trades, 500),
            ("DELETE /order", "cancel-order", "cancel", trading.cancel, 5000),
            ("DELETE /orders", "cancel-orders", "cancel", trading.cancel_many, 2000),
            ("DELETE /cancel-market-orders", "cancel-market-orders", "sweep", trading.sweep, 1500),
            ("DELETE /cancel-all", "cancel-all", "sweep", trading.sweep, 250),
            ("GET /auth/derive-api-key", "derive-api-key", "session", auth.derive, 100),
            ("GET /auth/api-keys", "api-keys", "lookup", lambda call: {"apiKeys": [auth.key]}, 100),
            ("GET /v2/positions", "positions", "positions", self._positions, 150),
            ("GET /markets/(?P<market>[^/]+)", "market", "public", self._market_detail, 9000),
            ("GET /markets", "catalogue", "public", self._catalogue, 300),
            ("POST /midpoints", "midpoints", "public", self._midpoints, 500),
            ("GET /time", "time", "public", lambda call: int(self.now()), 9000),
        )
        self._routes = [Route(*route[:4], Window(route[4], _WINDOW_SECONDS)) for route in routes]
        self.shared_limits = {"write": [trading.bucket], "read": [self._routes[0].window]}
        return [*(route.action for route in self._routes), "subscribe"]

    def config(self, host: str) -> Mapping[str, str | Secret]:
        auth = self.auth
        return {
            "api_key": Secret(auth.key),
            "api_secret": Secret(auth.secret),
            "api_passphrase": Secret(auth.passphrase),
            "signer_address": auth.signer.checksum_address,
            "wallet_address": auth.wallet.checksum_address,
            "rest_url": f"http://{host}",
            "data_url": f"http://{host}",
            "ws_url": f"ws://{host}/ws/user",
        }

    def spare_keys(self) -> dict[str, str]:
        return {"private_key": self.auth.signer.private_key}

    def replace_key(self) -> None:
        self.auth.issue_credentials()

    def route_request(self, call: Call) -> Handler:
        request = call.request
        for route in self._routes:
            if match := re.fullmatch(route.pattern, f"{request.method} {request.path}"):
                call.action, call.kind = route.action, route.kind
                if request.method == "GET":
                    call.read_query()
                elif route.action == "cancel-orders":
                    call.args = {"ids": _decoded(call, list[str])}
                elif route.action in ("cancel-order", "cancel-market-orders") and call.raw:
                    call.args = call.body()
                call.args |= match.groupdict()
                return partial(self._answer, route)
        raise Problem("no_route")

    def _answer(self, route: Route, call: Call) -> Any:
        charge(1, route.window)
        if route.kind not in _UNSIGNED:
            self.auth.check(call)
        return route.answer(call)

    def refusal(self, problem: Problem) -> Refusal:
        return unauthorized() if problem.cause == "read_only" else super().refusal(problem)

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Json | None:
        if call.socket:
            # It has no frame for an error.
            if refusal.status != 401 or self.faults.variant("bad_login") == "closed":
                call.socket.close(1008, refusal.message[:30])
            return None
        if wait:
            call.headers["Retry-After"] = str(math.ceil(wait))
        return {"error": refusal.message}

    def _market_detail(self, call: Call) -> Json:
        if market := self.markets.get(call.args["market"]):
            return self._wire.market(market)
        raise Refusal(404, 404, "market not found")

    def _catalogue(self, call: Call) -> list[Json]:
        """The Gamma API's markets by token, which ccxt reads."""
        wanted = ",".join(call.request.query.getall("clob_token_ids", []))
        chosen = (each for each in self.markets.values() if any(token_id(each, at) in wanted for at in (0, 1)))
        return list(map(self._wire.catalogue_entry, chosen))

    def _positions(self, call: Call) -> Json:
        held = list(self.positions) if call.take("user", str).lower() == self.auth.wallet.address else []
        start, size = call.take("cursor", int, 0), self.page_size(call.take("limit", int, 100))
        more = start + size < len(held)
        rows = list(map(self._wire.position, held[start : start + size]))
        return {"data": rows, "pagination": {"has_more": more, "next_cursor": str(start + size) if more else None}}

    def _midpoints(self, call: Call) -> Json:
        wanted = [entry.get("token_id") for entry in _decoded(call, list[Json])]
        mids = {token_id(market, at): price_of(market, at) for market in self.markets.values() for at in (0, 1)}
        return {token: mid for token, mid in mids.items() if token in wanted}

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        socket.heard_heartbeat()
        if call.raw == b"PING":
            socket.send(b"PONG")
            return None
        call.action, call.kind, call.args = "subscribe", "session", call.body()
        return partial(self._subscribe, socket)

    def _subscribe(self, socket: Socket, call: Call) -> None:
        if call.take("auth", Json) != self.auth.credentials or call.take("type", str).lower() != "user":
            raise unauthorized()
        socket.identity, socket.subscriptions = self.auth.key, dict.fromkeys(call.take("markets", list[str], []))

    def pushes(self, socket: Socket, event: Event) -> Iterator[Any]:
        if socket.identity and (not socket.subscriptions or event.order.market.symbol in socket.subscriptions):
            trades = [self._wire.trade(event.order, event.fill) | {"event_type": "trade"}] if event.fill else []
            frames = [*trades, self._wire.event(event)]
            yield from [frames] if self.faults.variant("events_in_arrays") else frames

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        while (left := socket.last_heartbeat + _IDLE_SECONDS - time.monotonic()) > 0:
            await asyncio.sleep(left)
        socket.close(1000, "no PING")
