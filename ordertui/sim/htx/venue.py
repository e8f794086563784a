"""HTX Coin-M swaps: routes, envelopes, rate limits and public data."""

from collections.abc import Collection, Iterator
from decimal import Decimal as D
from functools import partial
from random import Random
from typing import Any, ClassVar

from ordertui.sim.book import BOOK, Event, Market
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import CLASSES, FLAG, Variants
from ordertui.sim.htx import wire
from ordertui.sim.htx.auth import Keys, failure
from ordertui.sim.htx.sessions import NOTIFICATION_SOCKET, TRADE_SOCKET, Sessions
from ordertui.sim.htx.trading import MATCH_RESULTS, Trading, contract_of
from ordertui.sim.limits import Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import Profile
from ordertui.sim.venue import Errors, Secret, Venue

SOCKET_OPERATIONS = ("cancel", "cancelall")
MAINTENANCE = 1431


def _new_id(random: Random, family: str) -> str:
    if family == wire.TRIGGER:
        return str(random.randrange(10**6, 10**7))
    return str(random.randrange(14 * 10**17, 15 * 10**17))


class Htx(Venue):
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
        self._reads, self._trades = Window(36, 3), Window(36, 3)
        self.shared_limits = {"write": [self._trades], "read": [self._reads]}
        self._reference_data, self._market_data = Window(120, 3), Window(800, 1)
        self._conditional_cancels = {action: Window(5, 1) for action in self._private if "_cancel" in action}
        return [*self._private, *self._sessions.actions, *map(self._action_at, self._public)]

    def widen(self, count: int) -> None:
        for at in range(len(self.markets), count):
            self.markets[f"COIN{at}-USD"] = Market(f"COIN{at}-USD", D(50), D("0.01"), D(1), contract_value=D(10))

    def replace_key(self) -> None:
        self.keys.issue(self.key_source)

    def config(self, host: str) -> dict[str, str | Secret]:
        return {
            "access_key": Secret(self.keys.access),
            "secret_key": Secret(self.keys.secret),
            "rest_url": f"http://{host}",
            "ws_url": f"ws://{host}",
        }

    @staticmethod
    def _action_at(path: str) -> str:
        return path.rstrip("/").rpartition("/")[2].removeprefix("swap_")

    def route_request(self, call: Call) -> Handler:
        method, path = call.request.method, call.request.path
        if method == "GET" and path in self._public:
            call.read_query()
            call.action, call.kind = self._action_at(path), "public"
            return self._answer_public
        name = self._action_at(path)
        home = f"/swap-api/v{3 if name == MATCH_RESULTS else 1}/swap_{name}"
        if (method, path) != ("POST", home) or name not in self._private:
            raise Problem("no_route")
        action = call.select(self._private, name)
        call.args, call.loose_types = call.body(), True
        return partial(self._answer_private, action)

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        call.args = frame = call.body()
        operation = call.take("op", str)
        if operation == "pong":
            call.take("ts", str | int)
            socket.unanswered_pings = 0
            return None
        if socket.path != TRADE_SOCKET or operation not in SOCKET_OPERATIONS:
            return call.select(self._sessions.actions, operation)
        action = call.select(self._private, operation)
        if "cid" in frame:
            call.envelope["cid"] = call.take("cid", str)
        call.args, call.loose_types = call.take("data", Json), True
        return partial(self._answer_private, action)

    def _answer_public(self, call: Call) -> Any:
        charge(1, self._market_data if "merged" in call.action else self._reference_data)
        return self._ok(call, self._public[call.request.path](call))

    def _answer_private(self, action: Handler, call: Call) -> Any:
        request = call.request
        if not call.socket:
            self.keys.check("POST", request.host, [request.path], request.query, self.now())
            if request.content_type != "application/json":
                raise failure(1030, "Abnormal service. Please try again later.")
        elif not call.socket.identity:
            raise failure(2002, "Authentication required.")
        window, own_window = self._window(call), self._conditional_cancels.get(call.action)
        charge(1, window, *([own_window] if own_window else []))
        self._report_limit(call, window.remaining(), window.until_reset())
        return self._ok(call, {"data": action(call)})

    def _window(self, call: Call) -> Window:
        return self._trades if call.kind in CLASSES["write"] else self._reads

    def _report_limit(self, call: Call, remaining: int, until_reset: float) -> None:
        window = self._window(call)
        call.headers |= {
            "ratelimit-limit": str(window.capacity),
            "ratelimit-interval": str(int(window.seconds * 1000)),
            "ratelimit-remaining": str(remaining),
            "ratelimit-reset": str(self.millis() + int(until_reset * 1000) + 2),
        }

    def _spelt(self, body: Json) -> Any:
        return wire.quoted(body) if self.faults.variant("quoted_numbers") else body

    def _ok(self, call: Call, fields: Json) -> Any:
        verdict = {"code": 200, "msg": ""} if call.action == MATCH_RESULTS else {"status": "ok"}
        return self._spelt({**verdict, **call.envelope, **fields, "ts": self.millis()})

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Any:
        if call.kind == "session":
            return self._sessions.reply(call, 2004 if wait else refusal.code, **{"err-msg": refusal.message})
        if call.socket and call.kind == "other":
            return {"op": "error", "ts": self.millis()}
        if refusal.code == MAINTENANCE:
            return {"status": "maintain", **call.envelope}
        if wait:
            self._report_limit(call, 0, wait)
        if call.action == MATCH_RESULTS:
            return self._spelt({"code": refusal.code, "msg": refusal.message, "ts": self.millis()})
        shape = self.faults.variant("ws_error_shape") if call.socket else "underscore"
        joint, echo = "-" if shape == "hyphen" else "_", {} if shape == "no_cid" else call.envelope
        error = {f"err{joint}code": refusal.code, f"err{joint}msg": refusal.message}
        return self._spelt({"status": "error", **echo, **error, "ts": self.millis()})

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        return map(self._spelt, self._sessions.pushes(socket, event))

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        await self._sessions.keep_pinging(socket)

    def _asked_markets(self, call: Call) -> list[Market]:
        market = contract_of(self, call, required=False)
        return [market] if market else list(self.markets.values())

    def _heartbeat(self, call: Call) -> Json:
        up = int(not self.faults.is_armed("maintenance"))
        return {"data": {"heartbeat": 1, "swap_heartbeat": up, "swap_estimated_recovery_time": None}}

    def _contracts(self, call: Call) -> Json:
        return {"data": [wire.contract(self, market) for market in self._asked_markets(call)]}

    def _delivery_contracts(self, call: Call) -> Json:
        # Nothing trades here, but ccxt cannot load inverse markets while this list is empty.
        return {"data": [wire.delivery_contract(self, self.markets["BTC-USD"])]}

    def _api_state(self, call: Call) -> Json:
        flags = dict.fromkeys(("open", "close", "cancel"), 1)
        return {"data": [{"symbol": m.base, "contract_code": m.symbol, **flags} for m in self._asked_markets(call)]}

    def _ticker(self, call: Call) -> Json:
        market = contract_of(self, call)
        assert market
        return {"ch": f"market.{market.symbol}.detail.merged", "tick": wire.ticker(self, market)}

    def _tickers(self, call: Call) -> Json:
        return {"ticks": [{"contract_code": m.symbol, **wire.ticker(self, m)} for m in self._asked_markets(call)]}
