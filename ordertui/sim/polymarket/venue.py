"""Polymarket: routes, limits, errors, markets and the user socket."""

import asyncio
import math
import re
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal as D
from functools import partial
from typing import Any, ClassVar

import msgspec

from ordertui.sim.book import BOOK, Event, Market, text
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.limits import BY_IP, Window, charge
from ordertui.sim.polymarket.auth import Auth, unauthorized
from ordertui.sim.polymarket.data_api import DataApi
from ordertui.sim.polymarket.trading import Trading
from ordertui.sim.polymarket.wire import Wire, hashed, slug
from ordertui.sim.sockets import NORMAL_CLOSURE, POLICY_VIOLATION, Socket
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue

_WINDOW_SECONDS = 10
_CLOB = "all calls"
_CALLS_PER_WINDOW = {
    _CLOB: 9000,
    "open orders": 500,
    "trades": 500,
    "cancel-order": 5000,
    "cancel-orders": 2000,
    "cancel-market-orders": 1500,
    "cancel-all": 250,
    "auth": 100,
    "midpoints": 500,
    "positions": 200,
    "gamma markets": 300,
    "gamma events": 500,
}
"""The limits for each IP address. The data and Gamma APIs are other hosts, so "all calls" leaves them out."""
_SUSTAINED_SECONDS = 600
_SUSTAINED_CALLS = {
    "cancel-order": 120_000,
    "cancel-orders": 15_000,
    "cancel-market-orders": 21_000,
    "cancel-all": 6000,
}
"""The limits that the cancels have over ten minutes too, by action."""
_IDLE_SECONDS = 30
"""A socket that has sent nothing for this long is closed."""
_UNSIGNED = ("public", "session", "positions")
"""The kinds of call that need no API credentials."""
_LONGEST_CLOSE_REASON = 30
"""In characters. A close frame has room for 123 bytes, and a character can take four."""


@dataclass(frozen=True)
class Route:
    """One REST endpoint. `pattern` matches the method and path, and its named groups become arguments."""

    pattern: str
    action: str
    kind: str
    answer: Handler
    limits: tuple[str, ...]
    """The names of the limits in `_CALLS_PER_WINDOW` that it counts against."""


# An event is a group of markets. The venue's web page for it has the event's slug in its address.
_EVENT_SLUG = "the-year-ahead"
_EVENT_TITLES = ("Will it snow in London on New Year's Day?", "Will inflation top 4% in March?")


def _market(price: str, title: str, outcomes: tuple[str, ...] = ("Yes", "No")) -> Market:
    return Market(hashed(title), D(price), D("0.01"), D(1), title=title, outcomes=outcomes)


def _decoded(call: Call, shape: Any) -> Any:
    """Decode a body that is not a JSON object."""
    try:
        return msgspec.json.decode(call.raw, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise Problem("malformed", "Invalid payload") from None


def _read_arguments(call: Call) -> None:
    if call.request.method == "GET":
        call.read_query()
    elif call.action == "cancel-orders":
        call.args = {"ids": _decoded(call, list[str])}
    elif call.action in ("cancel-order", "cancel-market-orders") and call.raw:
        call.args = call.body()


class Polymarket(Venue):
    """A Polymarket account. One port serves the order book's API, and what clients need of the data and Gamma APIs."""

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
        "protocol_v2": (False, "padded", "short"),
        "filled_refusal": ("either", "matched"),
        "matched_dust": FLAG,
        "takers": FLAG,
        "cached_positions": FLAG,
        "archived_market": str,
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
        self.auth = Auth(self)
        self._wire = Wire(self, self.auth)
        trading = Trading(self, self._wire)
        self._limits = {
            name: self.site.limit(Window(name, BY_IP, calls, _WINDOW_SECONDS))
            for name, calls in _CALLS_PER_WINDOW.items()
        }
        self._sustained_limits = {
            action: self.site.limit(Window(f"{action} in 10 min", BY_IP, calls, _SUSTAINED_SECONDS))
            for action, calls in _SUSTAINED_CALLS.items()
        }
        self._routes = [*self._clob_routes(trading), *self._other_routes()]
        self.shared_limits = {"write": [trading.bucket], "read": [self._limits["open orders"]]}
        rest_actions = [route.action for route in self._routes]
        return [*rest_actions, "subscribe"]

    def _clob_routes(self, trading: Trading) -> list[Route]:
        def route(pattern: str, action: str, kind: str, answer: Handler, *own_limits: str) -> Route:
            return Route(pattern, action, kind, answer, (_CLOB, *own_limits))

        sweep_market = "cancel-market-orders"
        return [
            route("GET /data/orders", "orders", "list", trading.open_orders, "open orders"),
            route("GET /data/order/(?P<orderID>[^/]+)", "order", "lookup", trading.order),
            route("GET /data/trades", "trades", "lookup", trading.trades, "trades"),
            route("DELETE /order", "cancel-order", "cancel", trading.cancel, "cancel-order"),
            route("DELETE /orders", "cancel-orders", "cancel", trading.cancel_many, "cancel-orders"),
            route(f"DELETE /{sweep_market}", sweep_market, "sweep", trading.sweep, sweep_market),
            route("DELETE /cancel-all", "cancel-all", "sweep", trading.sweep, "cancel-all"),
            route("GET /auth/derive-api-key", "derive-api-key", "session", self.auth.derive, "auth"),
            route("GET /auth/api-keys", "api-keys", "lookup", self._api_keys, "auth"),
            route("GET /markets/(?P<market>[^/]+)", "market", "public", self._market_detail),
            route("GET /markets-by-token/(?P<token>[^/]+)", "market-by-token", "public", self._by_token),
            route("POST /midpoints", "midpoints", "public", self._midpoints, "midpoints"),
            route("GET /time", "time", "public", lambda call: int(self.now())),
        ]

    def _other_routes(self) -> list[Route]:
        """Return the routes of the data and Gamma APIs."""
        data_api = DataApi(self, self._wire, self.auth)
        return [
            Route("GET /v2/positions", "positions", "positions", data_api.positions, ("positions",)),
            Route("GET /markets/slug/(?P<slug>[^/]+)", "market-by-slug", "public", self._by_slug, ("gamma markets",)),
            Route("GET /events/slug/(?P<slug>[^/]+)", "event-by-slug", "public", self._event, ("gamma events",)),
            Route("GET /markets", "catalogue", "public", self._catalogue, ("gamma markets",)),
        ]

    def new_market(self, index: int) -> Market:
        return _market("0.45", f"Will the home side win match {index}?")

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
            "gamma_url": f"http://{host}",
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
                call.action = route.action
                call.kind = route.kind
                _read_arguments(call)
                call.args |= match.groupdict()
                return partial(self._answer, route)
        raise Problem("no_route")

    def _answer(self, route: Route, call: Call) -> Any:
        limits = [self._limits[name] for name in route.limits]
        if route.action in self._sustained_limits:
            limits.append(self._sustained_limits[route.action])
        charge(1, *limits)
        if route.kind not in _UNSIGNED:
            self.auth.check(call)
        return route.answer(call)

    def refusal(self, problem: Problem) -> Refusal:
        if problem.cause == "read_only":
            return unauthorized()
        return super().refusal(problem)

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Json | None:
        if call.socket:
            # Polymarket has no frame for an error, so it either closes the socket or says nothing.
            is_ignored = refusal.status == 401 and self.faults.variant("bad_login") == "ignored"
            if not is_ignored:
                call.socket.close(POLICY_VIOLATION, refusal.message[:_LONGEST_CLOSE_REASON])
            return None
        if wait:
            call.headers["Retry-After"] = str(math.ceil(wait))
        return {"error": refusal.message}

    def _api_keys(self, call: Call) -> Json:
        return {"apiKeys": [self.auth.key]}

    def _market_detail(self, call: Call) -> Json:
        for market in self.markets.values():
            if self._wire.condition_id(market) == call.args["market"]:
                return self._wire.market(market)
        raise Refusal(404, 404, "market not found")

    def _by_token(self, call: Call) -> Json:
        for market in self.markets.values():
            primary = self._wire.token_id(market, 0)
            secondary = self._wire.token_id(market, 1)
            if call.args["token"] in (primary, secondary):
                condition_id = self._wire.condition_id(market)
                return {"condition_id": condition_id, "primary_token_id": primary, "secondary_token_id": secondary}
        raise Refusal(404, 404, "market not found")

    def _by_slug(self, call: Call) -> Json:
        for market in self.markets.values():
            if slug(market) == call.args["slug"]:
                return self._wire.catalogue_entry(market)
        raise Refusal(404, 404, "slug not found")

    def _event(self, call: Call) -> Json:
        if call.args["slug"] != _EVENT_SLUG:
            raise Refusal(404, 404, "slug not found")
        markets = [market for market in self.markets.values() if market.title in _EVENT_TITLES]
        return {"slug": _EVENT_SLUG, "markets": [self._wire.catalogue_entry(market) for market in markets]}

    def _catalogue(self, call: Call) -> list[Json]:
        """List the markets that have any of the given tokens, as the Gamma API does. ccxt reads this."""
        wanted = ",".join(call.request.query.getall("clob_token_ids", []))
        entries = []
        for market in self.markets.values():
            if self._wire.token_id(market, 0) in wanted or self._wire.token_id(market, 1) in wanted:
                entries.append(self._wire.catalogue_entry(market))
        return entries

    def _midpoints(self, call: Call) -> Json:
        wanted = [entry.get("token_id") for entry in _decoded(call, list[Json])]
        midpoints = {}
        for market in self.markets.values():
            for outcome in range(len(market.outcomes)):
                token = self._wire.token_id(market, outcome)
                if token in wanted:
                    midpoints[token] = text(market.price_of(outcome))
        return midpoints

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        socket.heard_heartbeat()
        if call.raw == b"PING":
            socket.send(b"PONG")
            return None
        call.args = call.body()
        call.action = "subscribe"
        call.kind = "session"
        return partial(self._subscribe, socket)

    def _subscribe(self, socket: Socket, call: Call) -> None:
        """Log in and subscribe at once. It gets no reply, and naming no markets subscribes to all."""
        if call.take("auth", Json) != self.auth.credentials or call.take("type", str).lower() != "user":
            raise unauthorized()
        markets = call.take("markets", list[str], [])
        socket.identity = self.auth.key
        socket.subscriptions = dict.fromkeys(markets)

    def pushes(self, socket: Socket, event: Event) -> list[Any]:
        if not socket.identity:
            return []
        if socket.subscriptions and self._wire.condition_id(event.order.market) not in socket.subscriptions:
            return []
        messages = []
        if event.fill:
            messages.append(self._wire.trade(event.order, event.fill) | {"event_type": "trade"})
        # An order that takes liquidity and fills at once never rests, so only its trades are told.
        if not self.faults.variant("takers"):
            messages.append(self._wire.event(event))
        if messages and self.faults.variant("events_in_arrays"):
            return [messages]
        return messages

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        while True:
            seconds_left = socket.last_heartbeat + _IDLE_SECONDS - time.monotonic()
            if seconds_left <= 0:
                break
            await asyncio.sleep(seconds_left)
        socket.close(NORMAL_CLOSURE, "no PING")
