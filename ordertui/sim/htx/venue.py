"""HTX Coin-M swaps: routes, envelopes, rate limits and public data."""

from collections.abc import Collection, Iterator
from decimal import Decimal as D
from functools import partial
from random import Random
from typing import Any, ClassVar

from ordertui.sim.book import BOOK, Event, Market, Order
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import FLAG, Variants
from ordertui.sim.htx import wire
from ordertui.sim.htx.auth import Keys, failure
from ordertui.sim.htx.sessions import NOTIFICATION_SOCKET, TRADE_SOCKET, Sessions
from ordertui.sim.htx.trading import MATCH_RESULTS, Trading, contract_of, optional_contract_of
from ordertui.sim.limits import BY_IP, Scope, Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import PROTECTIVE, Profile, StopRules
from ordertui.sim.venue import Errors, Secret, Venue

SOCKET_OPERATIONS = ("cancel", "cancelall")
"""The private actions that the trade socket takes too."""
MAINTENANCE = 1431
SESSION_RATE_LIMITED = 2004
RESET_MARGIN_MS = 2
"""Added to the time at which a limit resets, which is the sum of two numbers that are each rounded down."""


def _new_id(random: Random, family: str) -> str:
    if family == wire.TRIGGER:
        return str(random.randrange(10**6, 10**7))
    return str(random.randrange(14 * 10**17, 15 * 10**17))


def _has_reached_activation(order: Order) -> bool:
    """Whether the market is at or past the price from which a trailing order follows it."""
    assert order.trigger_price
    if order.fires_on_rise:
        return order.market.price >= order.trigger_price
    return order.market.price <= order.trigger_price


def _action_at(path: str) -> str:
    """Return the action that a path names: `/swap-api/v1/swap_cancel` is `cancel`."""
    last_part = path.rstrip("/").rpartition("/")[2]
    return last_part.removeprefix("swap_")


def _private_path(action: str) -> str:
    version = 3 if action == MATCH_RESULTS else 1
    return f"/swap-api/v{version}/swap_{action}"


class Htx(Venue):
    """An HTX account. It has four families of order, and its reply to a cancel is only a receipt."""

    name = "htx"
    profile = Profile(
        markets=(
            Market("BTC-USD", D("96812.5"), D("0.1"), D(1), contract_value=D(100)),
            Market("ETH-USD", D("3420.85"), D("0.01"), D(1), contract_value=D(10)),
            Market("SOL-USD", D("187.452"), D("0.001"), D(1), contract_value=D(10)),
            Market("XRP-USD", D("2.3154"), D("0.0001"), D(1), contract_value=D(10)),
            Market("DOGE-USD", D("0.24186"), D("0.00001"), D(1), contract_value=D(10)),
        ),
        families={
            "limit": BOOK,
            "trigger": wire.TRIGGER,
            "stop": wire.TPSL,
            "take-profit": wire.TPSL,
            "trailing": wire.TRAILING,
        },
        new_id=_new_id,
        id_pattern="[1-9][0-9]{0,18}",
        client_ids="numbers",
        unpriced_kinds=("trailing",),
        has_offsets=True,
        stops=StopRules(
            attachable_kinds=PROTECTIVE,
            # What a part fill does is not documented, so a test may choose.
            arm_on_partial_fill=(False, True),
            oco_kinds=PROTECTIVE,
            # In the reference's own examples, a pair's take-profit is still open after its stop-loss was cancelled.
            cancel_takes_legs=False,
        ),
    )
    unlisted_market = Market("ZZZ-USD", D(1), D(1), D(1), contract_value=D(10))
    variants: ClassVar[Variants] = {
        "contract_code_required": FLAG,
        "quoted_numbers": FLAG,
        "empty_total_page": (1, 0),
        "ws_error_shape": ("underscore", "hyphen", "no_cid"),
        "track_needs_trade": FLAG,
        "unknown_lookup": ("omit", 1017),
        "both_filters": ("refuse", "ignore_offset"),
        "finished_code": ("specific", 1061),
        "trailing_source": ("trigger", "track", "api"),
        "null_fills": FLAG,
    }
    errors: ClassVar[Errors] = {
        "missing": (200, 1066, ""),
        "malformed": (200, 1067, ""),
        "no_route": (404, 404, "Not found."),
        "rate_limit": (200, 1032, "The number of accesses exceeded the limit."),
        "server_error": (500, 1000, "System error."),
        "refuse": (200, 1056, "In settlement. Your order can't be placed or withdrawn now."),
        "maintenance": (200, MAINTENANCE, "System maintenance."),
        "read_only": (200, 403, "This API key lacks the Trade permission"),
    }
    socket_paths = (NOTIFICATION_SOCKET, TRADE_SOCKET)
    status_action = "heartbeat"
    gzips_frames = True
    receipt_seconds = 0.005
    real_scale = 13

    def set_up(self) -> Collection[str]:
        self.keys = Keys(self.key_source)
        self._sessions = Sessions(self, self.keys)
        self._private = Trading(self).actions
        self._public: dict[str, Handler] = {
            "/api/v1/timestamp": lambda call: {},
            "/heartbeat/": self._heartbeat,
            "/api/v1/contract_contract_info": self._delivery_contracts,
            "/swap-api/v1/swap_contract_info": self._contracts,
            "/swap-api/v1/swap_api_state": self._api_state,
            "/swap-ex/market/detail/merged": self._ticker,
            "/v2/swap-ex/market/detail/batch_merged": self._tickers,
            "/swap-ex/market/detail/batch_merged": self._tickers,
        }
        self._set_up_limits()
        public_actions = [_action_at(path) for path in self._public]
        return [*self._private, *self._sessions.actions, *public_actions]

    def _set_up_limits(self) -> None:
        site = self.site
        by_user = Scope("uid", self.account)
        self._read_limit = site.limit(Window("reads", by_user, 36, seconds=3))
        self._trade_limit = site.limit(Window("trades", by_user, 36, seconds=3))
        self._reference_data_limit = site.limit(Window("reference data", BY_IP, 120, seconds=3))
        self._market_data_limit = site.limit(Window("market data", BY_IP, 800, seconds=1))
        conditional_cancels = [action for action in self._private if "_cancel" in action]
        self._conditional_cancel_limits = {
            action: site.limit(Window(action, by_user, 5, seconds=1)) for action in conditional_cancels
        }
        self.shared_limits = {"write": [self._trade_limit], "read": [self._read_limit]}

    def new_market(self, index: int) -> Market:
        return Market(f"COIN{index}-USD", D(50), D("0.01"), D(1), contract_value=D(10))

    def replace_key(self) -> None:
        self.keys.issue(self.key_source)

    def config(self, host: str) -> dict[str, str | Secret]:
        return {
            "access_key": Secret(self.keys.access),
            "secret_key": Secret(self.keys.secret),
            "rest_url": f"http://{host}",
            "ws_url": f"ws://{host}",
        }

    def route_request(self, call: Call) -> Handler:
        method = call.request.method
        path = call.request.path
        action = _action_at(path)
        if method == "GET" and path in self._public:
            call.read_query()
            call.action = action
            call.kind = "public"
            return self._answer_public
        if method != "POST" or action not in self._private or path != _private_path(action):
            raise Problem("no_route")
        handler = call.select(self._private, action)
        call.args = call.body()
        call.loose_types = True
        return partial(self._answer_private, handler)

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        call.args = call.body()
        operation = call.take("op", str)
        if operation == "pong":
            call.take("ts", str | int)
            socket.unanswered_pings = 0
            return None
        if socket.path != TRADE_SOCKET or operation not in SOCKET_OPERATIONS:
            return call.select(self._sessions.actions, operation)
        handler = call.select(self._private, operation)
        if "cid" in call.args:
            call.envelope["cid"] = call.take("cid", str)
        call.args = call.take("data", Json)
        call.loose_types = True
        return partial(self._answer_private, handler)

    def _answer_public(self, call: Call) -> Any:
        is_ticker = "merged" in call.action
        charge(1, self._market_data_limit if is_ticker else self._reference_data_limit)
        handler = self._public[call.request.path]
        return self._ok(call, handler(call))

    def _answer_private(self, handler: Handler, call: Call) -> Any:
        self._authenticate(call)
        limit = self._account_limit(call)
        limits = [limit]
        if call.action in self._conditional_cancel_limits:
            limits.append(self._conditional_cancel_limits[call.action])
        try:
            charge(1, *limits)
        finally:
            self._report_limit(call, limit.remaining(), limit.until_reset())
        return self._ok(call, {"data": handler(call)})

    def _authenticate(self, call: Call) -> None:
        if call.socket:
            if not call.socket.identity:
                raise failure(2002, "Authentication required.")
            return
        request = call.request
        self.keys.check("POST", request.host, [request.path], request.query, self.now())
        if request.content_type != "application/json":
            # This is HTX's code for bad input, although its text reads like an outage.
            raise failure(1030, "Abnormal service. Please try again later.")

    def _account_limit(self, call: Call) -> Window:
        return self._trade_limit if call.is_write else self._read_limit

    def _report_limit(self, call: Call, remaining: int, until_reset: float) -> None:
        limit = self._account_limit(call)
        call.headers |= {
            "ratelimit-limit": str(limit.capacity),
            "ratelimit-interval": str(int(limit.seconds * 1000)),
            "ratelimit-remaining": str(remaining),
            "ratelimit-reset": str(self.millis() + int(until_reset * 1000) + RESET_MARGIN_MS),
        }

    def _spell_numbers(self, body: Json) -> Any:
        if self.faults.variant("quoted_numbers"):
            return wire.quoted(body)
        return body

    def _ok(self, call: Call, fields: Json) -> Any:
        success = {"code": 200, "msg": ""} if call.action == MATCH_RESULTS else {"status": "ok"}
        return self._spell_numbers({**success, **call.envelope, **fields, "ts": self.millis()})

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Any:
        if call.kind == "session":
            code = SESSION_RATE_LIMITED if wait else refusal.code
            return self._sessions.reply(call, code, **{"err-msg": refusal.message})
        if call.socket and call.kind == "other":
            return {"op": "error", "ts": self.millis()}
        if refusal.code == MAINTENANCE:
            return {"status": "maintain", **call.envelope}
        if wait and call.kind != "public" and "ratelimit-limit" not in call.headers:
            # A fault has refused the call before it was counted.
            self._report_limit(call, 0, wait)
        return self._spell_numbers({**self._error_fields(call, refusal), "ts": self.millis()})

    def _error_fields(self, call: Call, refusal: Refusal) -> Json:
        if call.action == MATCH_RESULTS:
            return {"code": refusal.code, "msg": refusal.message}
        shape = self.faults.variant("ws_error_shape") if call.socket else "underscore"
        if shape == "hyphen":
            return {"status": "error", **call.envelope, "err-code": refusal.code, "err-msg": refusal.message}
        if shape == "no_cid":
            return {"status": "error", "err_code": refusal.code, "err_msg": refusal.message}
        return {"status": "error", **call.envelope, "err_code": refusal.code, "err_msg": refusal.message}

    def _announce(self, event: Event) -> None:
        order = event.order
        if event.type == "placed" and order.family == wire.TRAILING:
            order.armed = _has_reached_activation(order)
        super()._announce(event)
        if event.type == "placed" and order.parent:
            # The venue takes an entry and its stops in one request. Here they come apart, so the entry is pushed again.
            super()._announce(Event("placed", order.parent))

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        for frame in self._sessions.pushes(socket, event):
            yield self._spell_numbers(frame)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        await self._sessions.keep_pinging(socket)

    def _asked_markets(self, call: Call) -> list[Market]:
        if market := optional_contract_of(self, call):
            return [market]
        return list(self.markets.values())

    def _heartbeat(self, call: Call) -> Json:
        up = 0 if self.faults.is_armed("maintenance") else 1
        return {"data": {"heartbeat": 1, "swap_heartbeat": up, "swap_estimated_recovery_time": None}}

    def _contracts(self, call: Call) -> Json:
        return {"data": [wire.contract(self, market) for market in self._asked_markets(call)]}

    def _delivery_contracts(self, call: Call) -> Json:
        # Nothing trades here, but ccxt cannot load inverse markets while this list is empty.
        return {"data": [wire.delivery_contract(self, self.markets["BTC-USD"])]}

    def _api_state(self, call: Call) -> Json:
        return {"data": [wire.api_state(market) for market in self._asked_markets(call)]}

    def _ticker(self, call: Call) -> Json:
        market = contract_of(self, call)
        return {"ch": f"market.{market.symbol}.detail.merged", "tick": wire.ticker(self, market)}

    def _tickers(self, call: Call) -> Json:
        markets = self._asked_markets(call)
        return {"ticks": [{"contract_code": market.symbol, **wire.ticker(self, market)} for market in markets]}
