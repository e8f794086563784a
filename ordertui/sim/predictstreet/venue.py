"""Predictstreet: routes, error envelopes, rate limits and markets."""

import math
import re
import uuid
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal as D
from functools import partial
from typing import Any, ClassVar

from ordertui.sim.book import BOOK, Event, Market, text
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.limits import BY_IP, Scope, Window, charge
from ordertui.sim.predictstreet.auth import READ_ORDERS, READ_PORTFOLIO, SCOPES, WRITE_ORDERS, Auth, missing_scope
from ordertui.sim.predictstreet.stream import Stream
from ordertui.sim.predictstreet.trading import Trading
from ordertui.sim.predictstreet.wire import Wire, iso, slug
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue


@dataclass(frozen=True)
class Route:
    """One REST endpoint. `pattern` matches the method and path, and its named groups become arguments."""

    pattern: str
    action: str
    kind: str
    answer: Callable[[Call, str], Any]
    """The handler, which is also given the caller's wallet."""
    limit: Window
    scope: str | None = None
    """The scope that the key must have. A route without one needs no key."""


def _book_level(price: D) -> Json:
    return {"price": text(price), "quantity": "240"}


def _market(symbol: str, price: str, title: str, outcomes: tuple[str, ...] = ("Yes", "No")) -> Market:
    return Market(symbol, D(price), D("0.01"), D(1), title=title, outcomes=outcomes)


class Predictstreet(Venue):
    """A Predictstreet account. Its requests carry an API key, and are not signed."""

    name = "predictstreet"
    profile = Profile(
        markets=(
            _market("CUP-FINAL", "0.42", "Will the home side win the cup final?"),
            _market("CUP-PENALTIES", "0.21", "Will the cup final go to penalties?"),
            _market("DERBY-GOALS", "0.55", "Three or more goals in the derby?"),
            _market("RATE-CUT", "0.68", "Will the next rate decision be a cut?"),
            _market("GOLD-WEEKLY", "0.51", "Gold up or down this week?", ("Up", "Down")),
            _market("HEAT-RECORD", "0.33", "Will this year be the warmest on record?"),
        ),
        families={"limit": BOOK},
        new_id=lambda random, family: str(uuid.UUID(int=random.getrandbits(128), version=4)),
        id_pattern=r"[\w-]+",
        notional_range=(15, 1500),
        spread=0.25,
    )
    unlisted_market = _market("ZZZ-UNLISTED", "0.5", "")
    variants: ClassVar[Variants] = {
        "cancel_all_reply": ("ids", "count"),
        "single_reply": ("guide", "reference", "http_errors"),
        "success_status": (200, 201),
        "event_id_field": ("orderId", "id", "none"),
        "multi_wallet": FLAG,
        "wallet": object,
        "missing_scope": (None, *SCOPES),
        "symbol_lookup": (200, 404),
        "labels_field": ("outcomeLabels", "outcomes"),
        "refuse_scope": FLAG,
        "error_envelope": ("nested", "flat"),
        "reset_header": ("epoch", "delay"),
        "legacy_channel": FLAG,
        "positions_shape": ("bare_array", "positions", "unknown"),
        "null_cost": FLAG,
        "trades_paging": ("cursor", "before", "before_inclusive", "none"),
        "no_open_cursor": FLAG,
        "order_books": ("two_sided", "placeholders", "one_sided"),
    }
    errors: ClassVar[Errors] = {
        "missing": (400, "validation_failed", ""),
        "malformed": (400, "validation_failed", ""),
        "no_route": (404, "not_found", "Not found"),
        "rate_limit": (429, "rate_limited", "Too many requests"),
        "server_error": (503, "exchange_unavailable", "The exchange is unavailable"),
        "refuse": (400, "bad_request", "The request was refused"),
        "maintenance": (503, "exchange_unavailable", "The exchange is under maintenance"),
    }
    socket_paths = ("/ws/user",)

    def set_up(self) -> Collection[str]:
        self.auth = Auth(self)
        self._wire = Wire(self, self.auth)
        self._stream = Stream(self, self.auth, self._wire)
        self._ip_limit = self.site.limit(Window("orders", BY_IP, 2000, seconds=60))
        read_limit = self._wallet_limit("reads", 300, seconds=60)
        trading = Trading(self, self.auth, self._wire)
        cancel_routes = self._cancel_routes(trading)
        self._routes = [*self._read_routes(trading, read_limit), *cancel_routes, *self._public_routes()]
        self.shared_limits = {"write": [route.limit for route in cancel_routes], "read": [read_limit]}
        rest_actions = [route.action for route in self._routes]
        return [*rest_actions, *self._stream.actions]

    def _wallet_limit(self, name: str, calls: int, seconds: float) -> Window:
        return self.site.limit(Window(name, Scope("wallet", self.account), calls, seconds))

    def _read_routes(self, trading: Trading, limit: Window) -> list[Route]:
        trades_limit = self._wallet_limit("trades", 300, seconds=60)
        return [
            Route("GET /api/orders/open", "open", "list", trading.open_orders, limit, READ_ORDERS),
            Route("GET /api/orders/history", "history", "lookup", trading.history, limit, READ_ORDERS),
            Route("GET /api/orders/(?P<orderId>[^/]+)", "order", "lookup", trading.order, limit, READ_ORDERS),
            Route("GET /api/orders/(?P<orderId>[^/]+)/fills", "fills", "lookup", trading.fills, limit, READ_ORDERS),
            Route("GET /api/me/trades", "trades", "lookup", trading.trades, trades_limit, READ_PORTFOLIO),
            Route("GET /api/me/positions", "positions", "positions", trading.positions, limit, READ_PORTFOLIO),
        ]

    def _cancel_routes(self, trading: Trading) -> list[Route]:
        def route(action: str, kind: str, answer: Callable[[Call, str], Json], per_second: int) -> Route:
            limit = self._wallet_limit(action, per_second, seconds=1)
            return Route(f"POST /api/orders/{action}", action, kind, answer, limit, WRITE_ORDERS)

        return [
            route("cancel", "cancel", trading.cancel, per_second=20),
            route("cancel-batch", "cancel", trading.cancel_batch, per_second=5),
            route("cancel-all", "sweep", trading.cancel_all, per_second=1),
        ]

    def _public_routes(self) -> list[Route]:
        limit = self.site.limit(Window("markets", BY_IP, 600, seconds=60))
        return [
            Route("GET /api/markets", "markets", "public", self._market_list, limit),
            Route("GET /api/markets/(?P<market>[^/]+)", "market", "public", self._market_detail, limit),
            Route("GET /api/markets/by-condition/(?P<condition>[^/]+)", "market", "public", self._by_condition, limit),
            Route("GET /api/markets/by-token/(?P<token>[^/]+)", "market", "public", self._by_token, limit),
            Route("GET /api/markets/(?P<market>[^/]+)/orderbook", "orderbook", "public", self._order_book, limit),
            Route("GET /health", "health", "public", self._health, limit),
        ]

    def new_market(self, index: int) -> Market:
        return _market(f"MATCH-{index}", "0.45", f"Will the home side win match {index}?")

    def replace_key(self) -> None:
        self.auth.issue_key()

    def config(self, host: str) -> dict[str, str | Secret]:
        return {
            "api_key": Secret(self.auth.api_key),
            "wallet": self.auth.wallet,
            "rest_url": f"http://{host}",
            "ws_url": f"ws://{host}",
        }

    def route_request(self, call: Call) -> Handler:
        request = call.request
        call.headers["x-api-version"] = "2026-04-01"
        for route in self._routes:
            if match := re.fullmatch(route.pattern, f"{request.method} {request.path}"):
                call.action = route.action
                call.kind = route.kind
                if request.method == "GET":
                    call.read_query()
                elif call.raw and request.content_type == "application/json":
                    # A body of any other type goes unread, which widens a cancel-all to the whole wallet.
                    call.args = call.body()
                call.args |= match.groupdict()
                return partial(self._answer, route)
        raise Problem("no_route")

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        if not socket.identity:
            # Its key was bad, and it is being closed.
            return None
        return self._stream.route(call, socket)

    def _answer(self, route: Route, call: Call) -> Any:
        wallet = ""
        limits = [route.limit]
        if route.scope:
            wallet = self.auth.identify(call)
            if not self.auth.has_scope(route.scope):
                raise missing_scope(route.scope)
        if call.request.path.startswith("/api/orders/"):
            limits.append(self._ip_limit)
        try:
            charge(1, *limits)
        finally:
            tightest = min(limits, key=Window.remaining)
            self._report_limit(call, tightest)
        return route.answer(call, wallet)

    def _report_limit(self, call: Call, limit: Window) -> None:
        reset = limit.until_reset()
        if self.faults.variant("reset_header") == "epoch":
            reset += self.now()
        call.headers |= {
            "X-RateLimit-Limit": str(limit.capacity),
            "X-RateLimit-Remaining": str(limit.remaining()),
            "X-RateLimit-Reset": str(math.ceil(reset)),
        }

    def refusal(self, problem: Problem) -> Refusal:
        if problem.cause == "read_only":
            return missing_scope(WRITE_ORDERS)
        return super().refusal(problem)

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Json:
        error = {"code": refusal.code, "message": refusal.message}
        if call.socket:
            return self._stream.frame("error", **call.envelope, **error)
        if wait:
            refusal.details["retryAfterSec"] = math.ceil(wait)
            call.headers["Retry-After"] = str(math.ceil(wait))
        if self.faults.variant("error_envelope") == "flat":
            return {**error, "details": refusal.details}
        trace_id = self.key_source.randbytes(16).hex()
        return {
            "status": refusal.status,
            "error": {**error, "details": refusal.details, "trace_id": trace_id},
        }

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        return self._stream.pushes(socket, event)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        self._stream.greet(socket, upgrade)

    def _health(self, call: Call, wallet: str) -> Json:
        return {"status": "ok", "service": "core-api", "timestamp": iso(self.millis())}

    def _market_list(self, call: Call, wallet: str) -> Json:
        return {"markets": [self._wire.market(market) for market in self.markets.values()], "hasMore": False}

    def _market_detail(self, call: Call, wallet: str) -> Json:
        name = call.args["market"]
        by_symbol = self.faults.variant("symbol_lookup") == 200
        for market in self.markets.values():
            if name == slug(market) or (by_symbol and name == market.symbol):
                return self._wire.market(market)
        raise Refusal(404, "market_not_found", "Market not found")

    def _by_condition(self, call: Call, wallet: str) -> Json:
        return self._market_with(call.args["condition"], "conditionId")

    def _by_token(self, call: Call, wallet: str) -> Json:
        return self._market_with(call.args["token"], "yesTokenId", "noTokenId")

    def _market_with(self, value: str, *fields: str) -> Json:
        for market in self.markets.values():
            row = self._wire.market(market)
            if any(row[field] == value for field in fields):
                return row
        raise Refusal(404, "market_not_found", "Market not found")

    def _order_book(self, call: Call, wallet: str) -> Json:
        market = self.markets.get(call.args["market"])
        if market is None:
            raise Refusal(404, "market_not_found", "Market not found")
        outcome = call.take("outcome", int, 0)
        shape = self.faults.variant("order_books")
        if shape == "placeholders":
            # Orders at the very ends of the range say nothing about the price.
            bid = market.tick
            ask = 1 - market.tick
        else:
            bid = market.price_of(outcome) - market.tick
            ask = market.price_of(outcome) + market.tick
        return {
            "marketId": market.symbol,
            "outcome": str(outcome),
            "bids": [_book_level(bid)],
            "asks": [] if shape == "one_sided" else [_book_level(ask)],
        }
