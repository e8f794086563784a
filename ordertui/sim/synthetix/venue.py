"""Synthetix: routes, envelopes, rate limits, public data and subscriptions."""

import asyncio
from collections.abc import Collection, Iterator
from decimal import Decimal as D
from functools import partial
from typing import Any, ClassVar, Literal

from eth_utils.address import is_checksum_address

from ordertui.sim.book import BOOK, Event, Market, text
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import CLASSES, Variants
from ordertui.sim.limits import TokenBucket, charge
from ordertui.sim.payloads import HTML_PAGE
from ordertui.sim.sockets import Socket
from ordertui.sim.synthetix import wire
from ordertui.sim.synthetix.auth import Auth, subaccount_of, unauthorized
from ordertui.sim.synthetix.trading import Trading
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue
from ordertui.sim.wallets import Wallet

TRADE_SOCKET, INFO_SOCKET = "/v1/ws/trade", "/v1/ws/info"
LARGEST_BODY = 20_480
LOGIN_SECONDS = 30
STALE_CANCEL_FACTOR = 5
COSTS = {
    "cancelOrders": 2,
    "cancelAllOrders": 2,
    "getOpenOrders": 10,
    "getPositions": 10,
    "getTrades": 20,
    "getOrderHistory": 50,
    "getMarkets": 50,
    "getMarketPrices": 200,
    "getSubAccountIds": 50,
}
CATEGORIES = {400: "REQUEST", 413: "REQUEST", 401: "AUTH", 403: "AUTH", 429: "RATE_LIMIT"}
BESIDE_PARAMS = ("nonce", "expiresAfter", "signature")
NO_USER_AGENT = "NO_USER_AGENT"


class Synthetix(Venue):
    name = "synthetix"
    profile = Profile(
        markets=(
            Market("BTC-USDT", D("96800.0"), D("0.1"), D("0.001"), title="Bitcoin"),
            Market("ETH-USDT", D("3420.00"), D("0.01"), D("0.01"), title="Ether"),
            Market("SOL-USDT", D("187.40"), D("0.01"), D("0.1"), title="Solana"),
            Market("XRP-USDT", D("2.3150"), D("0.0001"), D("1"), title="XRP"),
            Market("DOGE-USDT", D("0.24180"), D("0.00001"), D("1"), title="Dogecoin"),
        ),
        families=dict.fromkeys(("limit", "stop", "take-profit", "twap"), BOOK),
        new_id=lambda random, family: str(random.randrange(20 * 10**17, 21 * 10**17)),
        id_pattern="[1-9][0-9]{0,18}",
        unpriced_kinds=("stop", "twap"),
    )
    unlisted_market = Market("ZZZ-USDT", D(1), D(1), D(1))
    variants: ClassVar[Variants] = {
        "expiry_unit": ("seconds", "ms"),
        "push_marker": ("both", "channel", "method"),
        "subscribe_key": ("any", "sdk"),
        "cancel_reply": ("documented", "status_ok", "bare_array", "whole_404"),
        "finished_code": ("VALIDATION_ERROR", "ORDER_NOT_FOUND"),
        "nonce_error": ("nonce already used", "Invalid nonce"),
        "type_spelling": ("spaced", "camel", "upper"),
        "history_window": ("created", "updated"),
        "history_offset": ("honoured", "ignored"),
        "max_limit": int,
        "batch_cap": int,
    }
    errors: ClassVar[Errors] = {
        "missing": (400, "MISSING_REQUIRED_FIELD", ""),
        "malformed": (400, "VALIDATION_ERROR", ""),
        "no_route": (404, "NOT_FOUND", "Not found"),
        "rate_limit": (429, "RATE_LIMIT_EXCEEDED", "Rate limit exceeded"),
        "server_error": (500, "INTERNAL_ERROR", "Internal server error"),
        "refuse": (403, "FORBIDDEN", "The request was refused"),
        "maintenance": (503, "SERVICE_UNAVAILABLE", "The exchange is under maintenance"),
        "read_only": (403, "FORBIDDEN", "This signer may not trade"),
    }
    socket_paths = (TRADE_SOCKET, INFO_SOCKET)
    status_action = "status"

    def set_up(self) -> Collection[str]:
        self.auth = Auth(self)
        self._limits = {"ipRateLimit": TokenBucket(10_000, 10), "rateLimit": TokenBucket(1000, 10)}
        self.shared_limits = {name: [self._limits["rateLimit"]] for name in self.shared_limits}
        self._signed = Trading(self, self.auth).actions
        self._public: dict[str, tuple[str, Handler]] = {
            "getMarkets": (
                "public",
                lambda call: [wire.market(self, each) for each in self.markets.values()],
            ),
            "getMarketPrices": ("public", self._prices),
            "getSubAccountIds": ("public", self._subaccounts),
        }
        self._session: dict[str, tuple[str, Handler]] = {
            "auth": ("session", self._log_in),
            "subscribe": ("session", self._subscribe),
            "unsubscribe": ("session", self._subscribe),
        }
        return [*self._signed, *self._public, *self._session, "status"]

    def replace_key(self) -> None:
        self.auth.delegate = Wallet(self.key_source)

    def config(self, host: str) -> dict[str, str | Secret]:
        return {
            "subaccount_id": self.auth.subaccount,
            "private_key": Secret(self.auth.delegate.private_key),
            "rest_url": f"http://{host}/v1",
            "ws_url": f"ws://{host}{TRADE_SOCKET}",
        }

    def spare_keys(self) -> dict[str, str]:
        return {"owner_key": self.auth.owner.private_key}

    def check_headers(self, call: Call) -> None:
        if not call.request.headers.get("User-Agent"):
            raise Refusal(403, NO_USER_AGENT, "")
        if call.request.method == "POST" and call.request.content_type != "application/json":
            raise Refusal(400, "INVALID_FORMAT", "Content-Type must be application/json")

    def route_request(self, call: Call) -> Handler:
        route = (call.request.method, call.request.path)
        if route == ("GET", "/v1/status"):
            call.action, call.kind = "status", "public"
            return self._status
        if route not in (("POST", "/v1/trade"), ("POST", "/v1/info")):
            raise Problem("no_route")
        body = call.body()
        call.args = call.take("params", Json, source=body) | {name: body.get(name) for name in BESIDE_PARAMS}
        return self._route_action(call)

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        body = call.body()
        request_id = call.take("id", str, source=body)
        call.envelope = {"id": request_id, "requestId": request_id}
        method, call.args = call.take("method", str, source=body), call.take("params", Json, {}, body)
        if method == "ping":
            socket.send(self._result(call, {"message": "pong"}))
            return None
        return self._route_action(call) if method == "post" else call.select(self._session, method)

    def _route_action(self, call: Call) -> Handler:
        actions = self._signed if call.request.path.endswith("/trade") else self._public
        return partial(self._perform, call.select(actions, call.take("action", str)))

    def _perform(self, action: Handler, call: Call) -> Json:
        if len(call.raw) > LARGEST_BODY:
            raise Refusal(413, "VALIDATION_ERROR", "Request body too large")
        self._charge(call)
        payload = action(call)
        if not call.socket:
            return {"status": "ok", "response": payload, "timestamp": self.millis(), **call.envelope}
        if call.kind == "cancel" and isinstance(payload, list):
            return self._result(call, payload)
        return self._result(call, {"status": "success", "response": payload})

    def _charge(self, call: Call) -> None:
        cost = COSTS[call.action]
        if call.kind in CLASSES["write"] and self.auth.has_expired(call):
            cost *= STALE_CANCEL_FACTOR
        names = ["ipRateLimit"] if call.kind == "public" else list(self._limits)
        try:
            charge(cost, *(self._limits[name] for name in names))
        finally:
            for name in names:
                bucket = self._limits[name]
                call.envelope[name] = {
                    "requestsCap": bucket.capacity,
                    "remainingTokens": int(bucket.remaining()),
                }

    def _result(self, call: Call, result: Any) -> Json:
        return {**call.envelope, "status": 200, "timestamp": self.millis(), "result": result}

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Any:
        if refusal.code == NO_USER_AGENT:
            return HTML_PAGE
        error = {
            "code": refusal.code,
            "category": CATEGORIES.get(refusal.status, "SYSTEM"),
            "message": refusal.message,
            "retryable": refusal.status == 429 or refusal.status >= 500,
        }
        if call.socket:
            error.update(code=refusal.status, errorCode=refusal.code)
        status = refusal.status if call.socket else "error"
        return {**call.envelope, "status": status, "error": error, "timestamp": self.millis()}

    def _status(self, call: Call) -> Json:
        if self.faults.is_armed("maintenance"):
            return {"maintenance": True, "message": self.say(self.errors["maintenance"][2])}
        return {"maintenance": False}

    def _prices(self, call: Call) -> Json:
        return {symbol: wire.prices(self, market) for symbol, market in self.markets.items()}

    def _subaccounts(self, call: Call) -> Any:
        if not is_checksum_address(written := call.take("walletAddress", str)):
            raise Problem("malformed", "walletAddress must be in EIP-55 checksum case")
        address = written.lower()
        owned, delegated = (
            [self.auth.subaccount] if address == wallet.address else []
            for wallet in (self.auth.owner, self.auth.delegate)
        )
        if call.take("includeDelegations", bool, False):
            return {"subAccountIds": owned, "delegatedSubAccountIds": delegated}
        return owned

    def _log_in(self, call: Call) -> Json:
        assert call.socket
        if call.socket.path != TRADE_SOCKET or call.socket.identity:
            raise Problem("malformed", "This connection takes no further login")
        call.socket.identity = self.auth.log_in(call)
        return self._result(call, {"status": "authenticated", "sub_account_id": call.socket.identity})

    def _subscribe(self, call: Call) -> Json:
        socket = call.socket
        assert socket
        if socket.path == INFO_SOCKET:
            channel = call.take("type", Literal["marketPrices"])
            topic = call.take("symbol", str, "ALL")
        else:
            channel = topic = call.take("type", Literal["subAccountUpdates"])
            if self.faults.variant("subscribe_key") == "sdk":
                call.take("sub_account_id", str)
            if subaccount_of(call) != socket.identity:
                raise unauthorized("The connection is not authenticated for this subaccount")
        if call.action == "subscribe":
            socket.subscriptions[topic] = True
        else:
            socket.subscriptions.pop(topic, None)
        return self._result(call, {"status": f"{call.action}d", "type": channel})

    def _push(self, socket: Socket, channel: str, method: str, data: Json) -> Json:
        socket.pushes += 1
        markers = {"channel": channel, "method": method}
        if (only := self.faults.variant("push_marker")) != "both":
            markers = {only: markers[only]}
        return {**markers, "seq": socket.pushes, "timestamp": self.millis(), "data": data}

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        if "subAccountUpdates" in socket.subscriptions:
            for data in wire.updates(self, event):
                data["subAccountId"] = self.auth.subaccount
                yield self._push(socket, "subAccountUpdate", "subAccountEvent", data)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        while socket.path == INFO_SOCKET:
            await asyncio.sleep(1)
            for symbol, market in self.markets.items():
                if socket.subscriptions.keys() & {"ALL", symbol}:
                    data = {"symbol": symbol, "updateType": "mark", "price": text(market.price)}
                    socket.send(self._push(socket, "marketPriceUpdate", "market_price_update", data))
        await asyncio.sleep(LOGIN_SECONDS)
        if not socket.identity:
            socket.close(1008, "authentication timeout")
