"""Synthetix: routes, envelopes, rate limits, public data and subscriptions."""

import asyncio
from collections.abc import Collection, Iterator
from decimal import Decimal as D
from functools import partial
from typing import Any, ClassVar, Literal

from eth_utils.address import is_checksum_address

from ordertui.sim.book import BOOK, Event, Market, text
from ordertui.sim.calls import ActionTable, Call, Handler, Json, Problem, Refusal
from ordertui.sim.caps import SocketCap
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.limits import BY_IP, Scope, TokenBucket, charge
from ordertui.sim.payloads import HTML_PAGE
from ordertui.sim.sockets import POLICY_VIOLATION, Socket
from ordertui.sim.synthetix import wire
from ordertui.sim.synthetix.auth import Auth, subaccount_of, unauthorized
from ordertui.sim.synthetix.trading import Trading
from ordertui.sim.trader import PROTECTIVE, Profile, StopRules
from ordertui.sim.venue import Errors, Secret, Venue
from ordertui.sim.wallets import Wallet

TRADE_SOCKET = "/v1/ws/trade"
INFO_SOCKET = "/v1/ws/info"
LARGEST_BODY_BYTES = 20_480
LOGIN_SECONDS = 30
"""A trade socket that has not logged in by then is closed."""
SOCKETS_PER_IP = 100
"""This is from an earlier revision of the page on limits. The later ones name no figure."""
PRICE_PUSH_SECONDS = 1
STALE_CANCEL_FACTOR = 5
"""A cancel that arrives after its expiry costs this many times the usual."""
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
"""The arguments that a REST body has beside its `params`. A frame has them inside."""
NO_USER_AGENT = "NO_USER_AGENT"
"""Marks the refusal that comes from the CDN, as a web page. The code itself is never sent."""


class Synthetix(Venue):
    """A Synthetix subaccount. It takes the same signed actions over REST and the trade socket."""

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
        stops=StopRules(
            attachable_kinds=PROTECTIVE,
            # What a part fill does is not documented, so a test may choose.
            arm_on_partial_fill=(False, True),
            whole_position_kinds=PROTECTIVE,
        ),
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
        "dormant_exits": ("listed", "hidden"),
        "fired_stop": ("keeps_type", "becomes_limit"),
        "position_filter": ("honoured", "ignored", "refused"),
        "position_status": ("open", "update"),
        "closed_positions": int,
        "omits_has_more": FLAG,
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
    pushed_events = (*Venue.pushed_events, "armed")
    has_subaccounts = True

    def set_up(self) -> Collection[str]:
        self.auth = Auth(self)
        ip_limit = self.site.limit(TokenBucket("all calls", BY_IP, 10_000, seconds=10))
        by_subaccount = Scope("subaccount", self.account)
        subaccount_limit = self.site.limit(TokenBucket("trade actions", by_subaccount, 1000, seconds=10))
        # Each reply reports the limits under these names.
        self._public_limits = {"ipRateLimit": ip_limit}
        self._signed_limits = {"ipRateLimit": ip_limit, "rateLimit": subaccount_limit}
        self.shared_limits = {"write": [subaccount_limit], "read": [subaccount_limit]}
        self._socket_cap = self.site.limit(SocketCap("sockets", BY_IP, SOCKETS_PER_IP))
        self._signed = Trading(self, self.auth).actions
        self._public: ActionTable = {
            "getMarkets": ("public", self._market_list),
            "getMarketPrices": ("public", self._prices),
            "getSubAccountIds": ("public", self._subaccounts),
        }
        self._session: ActionTable = {
            "auth": ("session", self._log_in),
            "subscribe": ("session", self._change_subscription),
            "unsubscribe": ("session", self._change_subscription),
        }
        return [*self._signed, *self._public, *self._session, "status"]

    def replace_key(self) -> None:
        self.auth.delegate = Wallet(self.own_key_source if self.suffix else self.key_source)

    def new_market(self, index: int) -> Market:
        return Market(f"COIN{index}-USDT", D("50.00"), D("0.01"), D("0.1"), title=f"Coin {index}")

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

    def admit_socket(self, upgrade: Call) -> None:
        if not self._socket_cap.has_room():
            raise Refusal(429, "RATE_LIMIT_EXCEEDED", "Too many connections", limited=True)
        self._socket_cap.add(upgrade.request.transport)

    def route_request(self, call: Call) -> Handler:
        route = (call.request.method, call.request.path)
        if route == ("GET", "/v1/status"):
            call.action = "status"
            call.kind = "public"
            return self._status
        if route not in (("POST", "/v1/trade"), ("POST", "/v1/info")):
            raise Problem("no_route")
        body = call.body()
        params = call.take("params", Json, source=body)
        call.args = params | {name: body.get(name) for name in BESIDE_PARAMS}
        return self._route_action(call)

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        body = call.body()
        request_id = call.take("id", str, source=body)
        call.envelope = {"id": request_id, "requestId": request_id}
        method = call.take("method", str, source=body)
        call.args = call.take("params", Json, {}, source=body)
        if method == "ping":
            socket.send(self._result(call, {"message": "pong"}))
            return None
        if method == "post":
            return self._route_action(call)
        return call.select(self._session, method)

    def _route_action(self, call: Call) -> Handler:
        actions = self._signed if call.request.path.endswith("/trade") else self._public
        handler = call.select(actions, call.take("action", str))
        return partial(self._answer, handler)

    def _answer(self, handler: Handler, call: Call) -> Json:
        if len(call.raw) > LARGEST_BODY_BYTES:
            raise Refusal(413, "VALIDATION_ERROR", "Request body too large")
        self._charge(call)
        payload = handler(call)
        if not call.socket:
            return {"status": "ok", "response": payload, "timestamp": self.millis(), **call.envelope}
        if call.kind == "cancel" and isinstance(payload, list):
            # The `bare_array` variant of a cancel's reply has no wrapper on the socket.
            return self._result(call, payload)
        return self._result(call, {"status": "success", "response": payload})

    def _charge(self, call: Call) -> None:
        cost = COSTS[call.action]
        if call.is_write and self.auth.has_expired(call):
            cost *= STALE_CANCEL_FACTOR
        limits = self._public_limits if call.kind == "public" else self._signed_limits
        try:
            charge(cost, *limits.values())
        finally:
            for name, bucket in limits.items():
                call.envelope[name] = {
                    "requestsCap": bucket.capacity,
                    "remainingTokens": int(bucket.remaining()),
                }

    def _result(self, call: Call, result: Any) -> Json:
        """Return the frame that answers a call which succeeded."""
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
        if not call.socket:
            return {**call.envelope, "status": "error", "error": error, "timestamp": self.millis()}
        error["code"] = refusal.status
        error["errorCode"] = refusal.code
        return {**call.envelope, "status": refusal.status, "error": error, "timestamp": self.millis()}

    def _status(self, call: Call) -> Json:
        if self.faults.is_armed("maintenance"):
            _, _, message = self.errors["maintenance"]
            return {"maintenance": True, "message": self.say(message)}
        return {"maintenance": False}

    def _market_list(self, call: Call) -> list[Json]:
        return [wire.market(self, market) for market in self.markets.values()]

    def _prices(self, call: Call) -> Json:
        return {symbol: wire.prices(self, market) for symbol, market in self.markets.items()}

    def _subaccounts(self, call: Call) -> Any:
        address = call.take("walletAddress", str)
        if not is_checksum_address(address):
            raise Problem("malformed", "walletAddress must be in EIP-55 checksum case")
        keys = [account.auth for account in self.siblings()]
        owned = [auth.subaccount for auth in keys if auth.owner.address == address.lower()]
        delegated = [auth.subaccount for auth in keys if auth.delegate.address == address.lower()]
        if call.take("includeDelegations", bool, False):
            return {"subAccountIds": owned, "delegatedSubAccountIds": delegated}
        return owned

    def _log_in(self, call: Call) -> Json:
        assert call.socket
        if call.socket.path != TRADE_SOCKET or call.socket.identity:
            raise Problem("malformed", "This connection takes no further login")
        call.socket.identity = self.auth.log_in(call)
        return self._result(call, {"status": "authenticated", "sub_account_id": call.socket.identity})

    def _change_subscription(self, call: Call) -> Json:
        socket = call.socket
        assert socket
        if socket.path == INFO_SOCKET:
            channel = call.take("type", Literal["marketPrices"])
            topic = call.take("symbol", str, "ALL")
        else:
            channel = call.take("type", Literal["subAccountUpdates"])
            topic = channel
            if self.faults.variant("subscribe_key") == "sdk":
                call.take("sub_account_id", str)
            if subaccount_of(call) != socket.identity:
                raise unauthorized("The connection is not authenticated for this subaccount")
        if call.action == "subscribe":
            socket.subscriptions[topic] = True
            return self._result(call, {"status": "subscribed", "type": channel})
        socket.subscriptions.pop(topic, None)
        return self._result(call, {"status": "unsubscribed", "type": channel})

    def _push(self, socket: Socket, channel: str, method: str, data: Json) -> Json:
        """Return the socket's next push. A variant says whether it is marked by channel, by method, or by both."""
        socket.pushes += 1
        marker = self.faults.variant("push_marker")
        frame = {}
        if marker in ("channel", "both"):
            frame["channel"] = channel
        if marker in ("method", "both"):
            frame["method"] = method
        return {**frame, "seq": socket.pushes, "timestamp": self.millis(), "data": data}

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        if "subAccountUpdates" in socket.subscriptions:
            for data in wire.updates(self, event):
                data["subAccountId"] = self.auth.subaccount
                yield self._push(socket, "subAccountUpdate", "subAccountEvent", data)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        if socket.path == INFO_SOCKET:
            await self._keep_pushing_prices(socket)
        else:
            await self._await_login(socket)

    async def _keep_pushing_prices(self, socket: Socket) -> None:
        while True:
            await asyncio.sleep(PRICE_PUSH_SECONDS)
            for symbol, market in self.markets.items():
                if "ALL" in socket.subscriptions or symbol in socket.subscriptions:
                    data = {"symbol": symbol, "updateType": "mark", "price": text(market.price)}
                    socket.send(self._push(socket, "marketPriceUpdate", "market_price_update", data))

    async def _await_login(self, socket: Socket) -> None:
        await asyncio.sleep(LOGIN_SECONDS)
        if not socket.identity:
            socket.close(POLICY_VIOLATION, "authentication timeout")
