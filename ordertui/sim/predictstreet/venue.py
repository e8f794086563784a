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
from ordertui.sim.limits import Window, charge
from ordertui.sim.predictstreet.auth import SCOPES, Auth, missing_scope
from ordertui.sim.predictstreet.stream import Stream
from ordertui.sim.predictstreet.trading import Trading
from ordertui.sim.predictstreet.wire import Wire, iso, slug
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue


@dataclass(frozen=True)
class Route:
    pattern: str  # the method and the path
    action: str
    kind: str
    answer: Callable[[Call, str], Any]  # given the caller's wallet
    window: Window
    scope: str | None = None


def _market(symbol: str, price: str, title: str, outcomes: tuple[str, ...] = ("Yes", "No")) -> Market:
    return Market(symbol, D(price), D("0.01"), D(1), title=title, outcomes=outcomes)


class Predictstreet(Venue):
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
        "positions_shape": ("positions", "bare_array", "unknown"),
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
        self._per_address = Window(2000, 60)
        trading, reads, public = Trading(self, self.auth, self._wire), Window(300, 60), Window(600, 60)
        read, write, portfolio = SCOPES
        by_id = "GET /api/orders/(?P<orderId>[^/]+)"
        self._routes = (
            Route("GET /api/orders/open", "open", "list", trading.open_orders, reads, read),
            Route("GET /api/orders/history", "history", "lookup", trading.history, reads, read),
            Route(by_id, "order", "lookup", trading.order, reads, read),
            Route(f"{by_id}/fills", "fills", "lookup", trading.fills, reads, read),
            Route("GET /api/me/trades", "trades", "lookup", trading.trades, Window(300, 60), portfolio),
            Route("GET /api/me/positions", "positions", "positions", trading.positions, reads, portfolio),
            Route("POST /api/orders/cancel", "cancel", "cancel", trading.cancel, Window(20, 1), write),
            Route(
                "POST /api/orders/cancel-batch",
                "cancel-batch",
                "cancel",
                trading.cancel_batch,
                Window(5, 1),
                write,
            ),
            Route("POST /api/orders/cancel-all", "cancel-all", "sweep", trading.cancel_all, Window(1, 1), write),
            Route("GET /api/markets", "markets", "public", self._market_list, public),
            Route("GET /api/markets/(?P<market>[^/]+)", "market", "public", self._market_detail, public),
            Route("GET /api/markets/(?P<market>[^/]+)/orderbook", "orderbook", "public", self._order_book, public),
            Route("GET /health", "health", "public", self._health, public),
        )
        writes = [route.window for route in self._routes if route.scope == write]
        self.shared_limits = {"write": [*writes], "read": [reads]}
        return [*(route.action for route in self._routes), *self._stream.actions]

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
                call.action, call.kind = route.action, route.kind
                if request.method == "GET":
                    call.read_query()
                elif call.raw and request.content_type == "application/json":
                    # A body of any other type goes unread, which widens a cancel-all to the whole wallet.
                    call.args = call.body()
                call.args |= match.groupdict()
                return partial(self._answer, route)
        raise Problem("no_route")

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        return self._stream.route(call, socket) if socket.identity else None

    def _answer(self, route: Route, call: Call) -> Any:
        wallet, windows = "", [route.window]
        if route.scope:
            wallet, windows = self.auth.identify(call), [route.window, self._per_address]
            if not self.auth.has_scope(route.scope):
                raise missing_scope(route.scope)
        try:
            charge(1, *windows)
        finally:
            self._report_limit(call, min(windows, key=Window.remaining))
        return route.answer(call, wallet)

    def _report_limit(self, call: Call, window: Window) -> None:
        origin = self.now() if self.faults.variant("reset_header") == "epoch" else 0
        call.headers |= {
            "X-RateLimit-Limit": str(window.capacity),
            "X-RateLimit-Remaining": str(window.remaining()),
            "X-RateLimit-Reset": str(math.ceil(origin + window.until_reset())),
        }

    def refusal(self, problem: Problem) -> Refusal:
        return missing_scope("orders:write") if problem.cause == "read_only" else super().refusal(problem)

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
        return {"markets": list(map(self._wire.market, self.markets.values())), "hasMore": False}

    def _market_detail(self, call: Call, wallet: str) -> Json:
        name, by_symbol = call.args["market"], self.faults.variant("symbol_lookup") == 200
        for market in self.markets.values():
            if name == slug(market) or (by_symbol and name == market.symbol):
                return self._wire.market(market)
        raise Refusal(404, "market_not_found", "Market not found")

    def _order_book(self, call: Call, wallet: str) -> Json:
        if not (market := self.markets.get(call.args["market"])):
            raise Refusal(404, "market_not_found", "Market not found")
        outcome, shape = call.take("outcome", int, 0), self.faults.variant("order_books")
        mid = 1 - market.price if outcome else market.price
        bid, ask = (market.tick, 1 - market.tick) if shape == "placeholders" else (mid - market.tick, mid + market.tick)
        bids, asks = ([{"price": text(price), "quantity": "240"}] for price in (bid, ask))
        return {"marketId": market.symbol, "outcome": str(outcome), "bids": bids, "asks": asks * (shape != "one_sided")}
