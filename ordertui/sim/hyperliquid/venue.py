"""Hyperliquid: its two routes, their weights and its errors."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from random import Random
from typing import Any, ClassVar

from ordertui.sim.book import BOOK, Event, Market
from ordertui.sim.calls import Call, Handler, Json, Problem, Refusal
from ordertui.sim.faults import FLAG, Fault, Variants
from ordertui.sim.hyperliquid.actions import Actions
from ordertui.sim.hyperliquid.auth import Auth, no_such_wallet
from ordertui.sim.hyperliquid.markets import DEXES, MAIN, MARKETS, MORE_MARKETS, UNLISTED, Catalogue, new_perpetual
from ordertui.sim.hyperliquid.queries import Queries
from ordertui.sim.hyperliquid.stream import Stream
from ordertui.sim.hyperliquid.templates import TEMPLATES
from ordertui.sim.hyperliquid.wire import TWAP, Wire
from ordertui.sim.limits import BY_IP, Window, charge
from ordertui.sim.sockets import Socket
from ordertui.sim.trader import PROTECTIVE, Profile, StopRules
from ordertui.sim.validation import one_of
from ordertui.sim.venue import Errors, Secret, Venue
from ordertui.sim.wallets import Wallet

_WEIGHT_PER_MINUTE = 1200
# A read that is not named here has the usual weight.
_WEIGHTS = {"orderStatus": 2, "allMids": 2, "userRole": 60, "clearinghouseState": 2, "spotClearinghouseState": 2}
_USUAL_WEIGHT = 20
# An action weighs 1, and 1 more for each time that it has this many entries.
_ENTRIES_PER_WEIGHT = 40
# A history weighs 1 more for each time that its reply has this many rows.
_ROWS_PER_WEIGHT = 20
_HISTORIES = ("historicalOrders", "twapHistory", "userFills", "userFillsByTime", "userTwapSliceFills")
_UNREADABLE = (422, 422, "Failed to deserialize the JSON body into the target type")


def _new_id(random: Random, family: str) -> str:
    """An oid has twelve digits. TWAPs are counted apart, and have seven."""
    number = random.randrange(10**11, 10**12)
    return str(number if family == BOOK else number // 10**5)


def _address_named_by(call: Call) -> str | None:
    """Return the user of a read or a subscription, or the subaccount of an action."""
    try:
        body = call.body()
        arguments = call.take("subscription", Json, body, source=body)
    except Problem:
        return None
    for field in ("user", "vaultAddress"):
        if isinstance(arguments.get(field), str):
            return str(arguments[field]).lower()
    return None


class Hyperliquid(Venue):
    """One simulated Hyperliquid account, served at /info, /exchange and /ws on the same port as the others."""

    name = "hyperliquid"
    profile = Profile(
        markets=MARKETS,
        families={"limit": BOOK, "stop": BOOK, "take-profit": BOOK, "twap": TWAP},
        new_id=_new_id,
        id_pattern="[1-9][0-9]{0,17}",
        client_ids="hex",
        unpriced_kinds=("stop", "twap"),
        has_brackets=True,
        stops=StopRules(attachable_kinds=PROTECTIVE, whole_position_kinds=PROTECTIVE),
        filling_families=(BOOK, TWAP),
    )
    unlisted_market = UNLISTED
    variants: ClassVar[Variants] = {
        "capped_list": FLAG,
        "children": ("listed_twice", "under_the_entry"),
        "twap_rows": ("each_step", "latest"),
        "slices_in_fills": FLAG,
        "forgets_orders": FLAG,
        "batch_error": ("each", "single"),
        "unmixed_batches": FLAG,
        "partial_fill_events": FLAG,
        "pushed_lists": ("always", "at_first", "on_change"),
        "vault": FLAG,
        "vault_role": ("subaccount", "vault"),
        "agent": ("named", "unnamed", "expired"),
        "testnet": FLAG,
        "dexes": int,
        "more_markets": FLAG,
        "missing_template": (None, *(template["id"] for template in TEMPLATES)),
        "settled_outcome": FLAG,
        "fired_status": ("open", "triggered"),
        "socket_list": ("everything", "perpetuals"),
        "all_dexes_list": ("served", "refused"),
        "twap_history_rows": int,
        "batch_over_limit": ("passes", "refused"),
    }
    errors: ClassVar[Errors] = {
        "missing": _UNREADABLE,
        "malformed": _UNREADABLE,
        "no_route": (404, 404, "Not found"),
        "rate_limit": (429, 429, "Rate limited"),
        "server_error": (500, 500, "Internal error"),
        "refuse": (403, 403, "Forbidden"),
        "maintenance": (503, 503, "The network is being upgraded"),
    }
    socket_paths = ("/ws",)
    pushed_events = ("placed", "filled", "closed", "armed", "triggered")
    # The venue's number of dexes.
    real_scale = 9
    has_subaccounts = True
    has_one_port = True

    def set_up(self) -> Collection[str]:
        self.auth = Auth(self)
        wire = Wire(self)
        catalogue = Catalogue(self)
        self._catalogue = catalogue
        self._stream = Stream(self, self.auth, wire, catalogue)
        self._actions = Actions(self, self.auth).table
        public = catalogue.reads | self.auth.reads | {"userAbstraction": lambda call: "default"}
        self._reads = {name: ("public", read) for name, read in public.items()}
        self._reads |= Queries(self, self.auth, wire, catalogue).reads
        self._per_ip = self.site.limit(Window("weight", BY_IP, _WEIGHT_PER_MINUTE, seconds=60))
        self.shared_limits = {"write": [self._per_ip], "read": [self._per_ip]}
        return [*self._reads, *self._actions, *self._stream.actions]

    def config(self, host: str) -> Mapping[str, str | Secret]:
        config: dict[str, str | Secret] = {
            "account_address": self.auth.owner.checksum_address,
            "private_key": Secret(self.auth.agent.private_key),
            "rest_url": f"http://{host}",
            "ws_url": f"ws://{host}/ws",
        }
        if self.suffix:
            config["vault_address"] = self.auth.vault
        return config

    def spare_keys(self) -> dict[str, str]:
        return {"owner_key": self.auth.owner.private_key, "vault_address": self.auth.vault}

    def widen(self, count: int) -> None:
        self._catalogue.wanted_dexes = count

    def new_market(self, index: int) -> Market:
        return new_perpetual(MAIN, self.markets.values(), index)

    def open_market(self, dex: str | None) -> Market:
        open_dexes = self._catalogue.dexes()
        if dex is not None:
            one_of("dex", dex, open_dexes)
        elif len(open_dexes) < len(DEXES):
            dex = DEXES[len(open_dexes)]
        else:
            raise ValueError(f"no more than {len(DEXES)} dexes can open")
        market = new_perpetual(dex, self.markets.values(), len(self.markets))
        for account in self.siblings():
            account.list_market(market)
            account._catalogue.keep_open(dex)
        return market

    def quotas(self) -> list[Json]:
        return [self.auth.quota.describe()]

    def reset_usage(self) -> None:
        self.auth.quota.reset_usage()

    def inject(self, fault: Fault) -> None:
        super().inject(fault)
        if fault.name == "address_limit":
            self.auth.quota.exhaust(fault["left"])
        if self.faults.variant("more_markets"):
            for account in self.siblings():
                account._list_more_markets()

    def _list_more_markets(self) -> None:
        for market in MORE_MARKETS:
            if market.symbol not in self.markets:
                self.list_market(market)

    def _announce(self, event: Event) -> None:
        super()._announce(event)
        if event.fill:
            self.auth.quota.earn(event.fill.size * event.fill.price)
        # An entry that has filled in part, and that the venue cancels for want of margin, leaves its stops armed.
        entry = event.order
        if event.type == "closed" and entry.reason and entry.filled:
            for child in entry.children:
                child.outlives_parent = True
                self.book.arm(child)

    def replace_key(self) -> None:
        # The subaccounts have one agent, and it must differ from every key that any of them has drawn.
        accounts = self.siblings()
        agent = Wallet(accounts[0].key_source)
        for account in accounts:
            account.auth.agent = agent

    def account_for(self, call: Call) -> Venue:
        """A call that names no subaccount goes to the owner's own account, or to this one if that is not served."""
        accounts = self.siblings()
        if len(accounts) == 1:
            return self
        address = _address_named_by(call)
        for account in accounts:
            if account.auth.vault == address:
                return account
        for account in accounts:
            if not account.suffix:
                return account
        return self

    def admit_socket(self, upgrade: Call) -> None:
        self._stream.admit(upgrade)

    def route_request(self, call: Call) -> Handler:
        if call.request.method != "POST" or call.request.path not in ("/info", "/exchange"):
            raise Problem("no_route")
        if call.request.path == "/info":
            call.args = call.body()
            return partial(self._read, call.select(self._reads, call.args.get("type")))
        call.args = dict(call.take("action", Json, source=call.body()))
        # A TWAP's cancel is its own only entry. The ids are for the log of requests, and for faults on certain orders.
        entries = call.take("cancels", list[Json], [call.args])
        call.args["ids"] = [str(entry.get("o") or entry.get("cloid") or entry.get("t")) for entry in entries]
        return partial(self._act, call.select(self._actions, call.args.get("type")))

    def _read(self, answer: Handler, call: Call) -> Any:
        charge(_WEIGHTS.get(call.action, _USUAL_WEIGHT), self._per_ip)
        found = answer(call)
        if call.action in _HISTORIES:
            self._per_ip.spend(len(found) // _ROWS_PER_WEIGHT)
        return found

    def _act(self, answer: Handler, call: Call) -> Any:
        charge(1 + len(call.args["ids"]) // _ENTRIES_PER_WEIGHT, self._per_ip)
        return answer(call)

    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        return self._stream.route(call, socket)

    def refusal(self, problem: Problem) -> Refusal:
        # The venue has no read-only keys. The nearest thing is an agent that it does not know.
        if problem.cause == "read_only":
            return no_such_wallet(self.auth.agent.address)
        return super().refusal(problem)

    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Any:
        """The venue never says how long to wait."""
        if call.socket:
            return {"channel": "error", "data": refusal.message}
        if refusal.status == 200:
            return {"status": "err", "response": refusal.message}
        return refusal.message.encode() if refusal.status == 422 else None

    def pushes(self, socket: Socket, event: Event) -> Iterator[Json]:
        return self._stream.pushes(socket, event)

    async def attend(self, socket: Socket, upgrade: Call) -> None:
        await self._stream.attend(socket)
