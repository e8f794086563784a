"""The base class of the simulated venues."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from random import Random
from typing import Any, ClassVar, Self

from ordertui.sim import payloads
from ordertui.sim.book import Book, Event, Market, Order, Trade
from ordertui.sim.calls import Call, Cause, Handler, Json, Problem, Refusal
from ordertui.sim.cancelling import Canceller
from ordertui.sim.faults import AT_ONCE, Fault, Faults, Variants
from ordertui.sim.limits import Limit
from ordertui.sim.positions import Position, Positions
from ordertui.sim.site import Site
from ordertui.sim.sockets import Socket
from ordertui.sim.timing import Tasks
from ordertui.sim.trader import Profile, Trader
from ordertui.sim.validation import one_of

Errors = Mapping[Cause, tuple[int, int | str, str]]
"""The HTTP status, code and message that a venue gives for each of the common problems."""


@dataclass(frozen=True)
class Secret:
    """A config value that is written to a file of its own."""

    value: str


class Venue(ABC):
    """One account on a simulated venue, with its orders, positions, faults, clock and open sockets.

    A subclass adds the venue's wire protocol. It reads orders through the methods here, such as `listed` and
    `on_record`, so that the faults which distort a read work on every venue.
    """

    name: ClassVar[str]
    profile: ClassVar[Profile]
    variants: ClassVar[Variants]
    errors: ClassVar[Errors]
    unlisted_market: ClassVar[Market]
    """The market that an order claims to be in, under the `odd_order` fault."""
    socket_paths: ClassVar[tuple[str, ...]]
    serial_socket_paths: ClassVar[tuple[str, ...]] = ()
    """The sockets that answer one call at a time."""
    status_action: ClassVar[str | None] = None
    """The action that keeps answering during maintenance."""
    gzips_frames: ClassVar[bool] = False
    pushed_events: ClassVar[tuple[str, ...]] = ("placed", "filled", "closed")
    """The types of event that `pushes` is asked about."""
    receipt_seconds: ClassVar[float] = 0.0
    """How long an order stays open after its cancel is accepted."""
    real_scale: ClassVar[int | None] = None
    """How many markets, or on Hyperliquid dexes, the real venue lists."""
    has_subaccounts: ClassVar[bool] = False
    """Whether all of its accounts belong to one wallet. If not, each has an owner of its own."""
    has_one_port: ClassVar[bool] = False
    """Whether one port answers for all of its accounts. If not, each has a port of its own."""

    def __init__(self, seed: int, tasks: Tasks, account: str, site: Site) -> None:
        self.account = account
        self.site = site
        owner = self.name if self.has_subaccounts else account
        self.key_source = Random(f"{seed} {owner} keys")
        """Draws keys. The subaccounts of one wallet draw the same ones."""
        self.own_key_source = Random(f"{seed} {account} own keys")
        """Draws what sets this account apart from the others of its wallet."""
        self.positions = Positions(two_sided=self.profile.has_offsets)
        self.book = Book(account, self._announce)
        self.trader = Trader(self.profile, self.book, self.positions, Random(f"{seed} {account}"))
        self.markets = self.trader.markets
        self.sockets: list[Socket] = site.shared("sockets", list) if self.has_one_port else []
        """The sockets on the account's port."""
        self.shared_limits: dict[str, list[Limit]] = {"write": [], "read": []}
        """The rate limits that the `busy_bot` fault takes a share of."""
        actions = self.set_up()
        self.faults = Faults(self.name, self.variants, actions)
        self.canceller = Canceller(self.trader, self.faults, tasks, self.receipt_seconds)
        site.accounts.append(self)

    @property
    def suffix(self) -> str:
        """What follows the venue's name in the account's: "b" for `nado-b`, and nothing for `nado`."""
        return self.account.partition("-")[2]

    def siblings(self) -> list[Self]:
        """Return all of the accounts on this venue, this one included."""
        return [account for account in self.site.accounts if isinstance(account, type(self))]

    # The protocol, which a subclass supplies.

    @abstractmethod
    def set_up(self) -> Collection[str]:
        """Create keys, rate limits and routes, and return the names of all actions."""

    @abstractmethod
    def config(self, host: str) -> Mapping[str, str | Secret]:
        """Return the account's table in config.toml, apart from `venue`."""

    @abstractmethod
    def replace_key(self) -> None:
        """Stop accepting the key in the config, and accept a new one."""

    @abstractmethod
    def route_request(self, call: Call) -> Handler:
        """Fill in an HTTP call's action, kind and arguments, and return the handler that will answer it."""

    @abstractmethod
    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        """Route a frame in the same way. A heartbeat is answered here and gives None, so it escapes log and faults."""

    @abstractmethod
    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Any:
        """Wrap a refusal in the venue's envelope. `wait` is a rate limit's wait in seconds, and otherwise zero."""

    @abstractmethod
    def pushes(self, socket: Socket, event: Event) -> Iterable[Json]:
        """Return the frames, if any, that tell this socket about an event."""

    @abstractmethod
    async def attend(self, socket: Socket, upgrade: Call) -> None:
        """Greet a new socket and keep its timers, for as long as it is open."""

    @abstractmethod
    def new_market(self, index: int) -> Market:
        """Make up a market, to be listed at this place among the venue's markets."""

    def account_for(self, call: Call) -> "Venue":
        """Return the account that a call to this one's port is for. The call has not been routed or checked yet."""
        return self

    def admit_socket(self, upgrade: Call) -> None:  # noqa: B027 (optional)
        """Count a new socket against the venue's limits, or refuse its upgrade."""

    def audience(self) -> list[Socket]:
        """Return the sockets that may have subscribed to this account's events."""
        return self.sockets

    def quotas(self) -> list[Json]:
        """Describe the account's limits that have no window, for the report of usage."""
        return []

    def reset_usage(self) -> None:  # noqa: B027 (optional)
        """Start the counts that `quotas` gives afresh."""

    def check_headers(self, call: Call) -> None:  # noqa: B027 (optional)
        """Refuse what the venue's edge servers would. Requests and socket upgrades both pass here."""

    def spare_keys(self) -> dict[str, str]:
        """Return the keys that are accepted too, but are not in the config."""
        return {}

    def refusal(self, problem: Problem) -> Refusal:
        """Put a common problem into the venue's own terms."""
        status, code, message = self.errors[problem.cause]
        return Refusal(status, code, problem.detail or message)

    def widen(self, count: int) -> None:
        """List this many markets. Those that are added get orders only when they are named."""
        while len(self.markets) < count:
            self.list_market(self.new_market(len(self.markets)))

    def list_market(self, market: Market) -> None:
        # This is a copy, because each account's prices drift apart.
        self.markets[market.symbol] = replace(market)

    def open_market(self, dex: str | None) -> Market:
        """List one more market, for all of the venue's accounts."""
        if dex is not None:
            raise ValueError(f"{self.name} has no dexes")
        market = self.new_market(len(self.markets))
        for account in self.siblings():
            account.list_market(market)
        return market

    # The clock.

    def now(self) -> float:
        return self.clock(time.time())

    def clock(self, moment: float) -> float:
        """Return what the venue's clock shows at a true time, in Unix seconds."""
        skew = self.faults.setting("clock_skew", "seconds", 0)
        return float(moment + skew)

    def millis(self, moment: float | None = None) -> int:
        """Return what the venue's clock shows at a true time, or at present, in milliseconds."""
        if moment is None:
            moment = time.time()
        return int(self.clock(moment) * 1000)

    # Markets and orders, as the faults let a client see them.

    def say(self, words: str) -> str:
        """Return a title or message, with the text of the `hostile_text` fault after it."""
        hostile = self.faults.setting("hostile_text", "text", None)
        if hostile:
            return f"{words} {hostile}"
        return words

    def is_odd(self, order: Order, field: str) -> bool:
        """Whether the `odd_order` fault spoils this field of the order."""
        return field in self.faults.oddities.get(order.id, ())

    def shown_market(self, order: Order) -> Market:
        if self.is_odd(order, "market"):
            return self.unlisted_market
        return order.market

    def addressable_markets(self) -> list[Market]:
        """Return the listed markets, and the unlisted one while an order claims to be in it."""
        markets = list(self.markets.values())
        if any("market" in fields for fields in self.faults.oddities.values()):
            markets.append(self.unlisted_market)
        return markets

    def market_named(self, symbol: str) -> Market | None:
        for market in self.addressable_markets():
            if market.symbol == symbol:
                return market
        return None

    def within(self, orders: Iterable[Order], market: Market | None) -> list[Order]:
        """Return the orders in that market, or all of them if it is None."""
        if market is None:
            return list(orders)
        if market is self.unlisted_market:
            return [order for order in orders if self.is_odd(order, "market")]
        return [order for order in orders if order.market is market]

    def within_any(self, orders: list[Order], markets: Iterable[Market | None]) -> list[Order]:
        """Return the orders in those markets, one market after another."""
        found = []
        for market in markets:
            found += self.within(orders, market)
        return found

    def find(self, family: str, order_id: str, market: Market | None = None) -> Order | None:
        """Return the order with that id, open or finished. If a market is given, the order must be in it."""
        order = self.book.get(family, order_id)
        if order and self.within([order], market):
            return order
        return None

    def by_client_id(self, family: str, market: Market | None = None) -> dict[str, Order]:
        """Index the orders by client id. Where one was reused, the newest order has it."""
        oldest_first = self.within(reversed(self.book.everything(family)), market)
        return {order.client_id: order for order in oldest_first if order.client_id}

    def is_on_record(self, order: Order) -> bool:
        """Whether a look-up can see the order. A lagging history hides one that has just closed."""
        lag = self.faults.setting("history_lag", "seconds", 0)
        if not lag or order.closed_at is None:
            return True
        return bool(order.closed_at <= time.time() - lag)

    def on_record(self, orders: Iterable[Order | None]) -> list[Order]:
        """Return those of the orders that exist and that a look-up can see."""
        return [order for order in orders if order and self.is_on_record(order)]

    def listed(self, family: str) -> list[Order]:
        """Return the orders that the list of open orders shows, newest first."""
        orders = self._open_as_listed(family)
        if "list_keeps_filled" not in self.faults.standing:
            return orders
        open_ids = {order.id for order in orders}
        filled = [order for order in self.book.everything(family) if order.state == "filled"]
        kept = [order for order in filled if order.id not in open_ids]
        return sorted([*orders, *kept], key=lambda order: order.sequence, reverse=True)

    def _open_as_listed(self, family: str) -> list[Order]:
        """Return the open orders, or under the `list_lag` fault those that were open that long ago."""
        lag = self.faults.setting("list_lag", "seconds", 0)
        if not lag:
            return self.book.resting(family)
        then = time.time() - lag
        copies = [order.as_open_at(then) for order in self.book.everything(family)]
        return [copy for copy in copies if copy]

    def trades(self, orders: Iterable[Order]) -> list[Trade]:
        """Return the fills of these orders, newest first. A lagging history hides the latest."""
        horizon = time.time() - self.faults.setting("history_lag", "seconds", 0)
        trades = []
        for order in orders:
            trades += [(order, fill) for fill in order.fills if fill.time <= horizon]
        return sorted(trades, key=lambda trade: (trade[1].time, trade[1].number), reverse=True)

    def listed_positions(self) -> list[Position]:
        """Return the positions, or under the `positions_lag` fault those that were held that long ago."""
        lag = self.faults.setting("positions_lag", "seconds", 0)
        if not lag:
            return list(self.positions)
        return self.positions.as_at(time.time() - lag)

    # Paging.

    def page_size(self, asked: int) -> int:
        """Return the size of page to serve, which the `page_size` fault makes smaller than was asked."""
        largest = self.faults.setting("page_size", "size", asked)
        return int(min(asked, largest))

    def close_served(self, call: Call, served: list[Order]) -> list[Order]:
        """Let the `close_between_pages` fault close orders that earlier pages served, and return those."""
        if not served:
            return []
        fault = self.faults.take("close_between_pages", call)
        if fault is None:
            return []
        closing = served[: fault["count"]]
        for shown in closing:
            # A lagging list shows copies.
            order = self.book.get(shown.family, shown.id) or shown
            self.book.close(order, "cancelled", "control")
        return closing

    def page_at(self, call: Call, orders: list[Order], start: int, size: int) -> list[Order]:
        """Return a page by position. It shifts when earlier orders close, and so skips some."""
        closed = self.close_served(call, orders[:start])
        start += len(closed)
        return orders[start : start + size]

    # Faults and sockets.

    def open_sockets(self) -> list[Socket]:
        return [socket for socket in self.sockets if socket.is_open]

    def inject(self, fault: Fault) -> None:
        if fault.on == AT_ONCE:
            self._apply_to_sockets(fault)
            return
        if fault.name == "requote":
            # A trial order, so that bad fields fail here and not inside a call.
            self.trader.draft(**_requoted_fields(fault))
        elif fault.name == "contract_status":
            one_of("market", fault["market"], self.markets)
        elif fault.name == "busy_bot":
            for limit in self.shared_limits[fault["budget"]]:
                limit.bots_share = fault["share"]
        self.faults.arm(fault)

    def _apply_to_sockets(self, fault: Fault) -> None:
        for socket in self.open_sockets():
            if fault.name in ("silent_socket", "silent_connections"):
                socket.silent = True
            else:
                socket.send(payloads.oversized(fault.name, fault.options))

    def clear_faults(self) -> None:
        self.faults.clear()
        for limits in self.shared_limits.values():
            for limit in limits:
                limit.bots_share = 0.0
        for socket in self.sockets:
            socket.silent = False

    def requote(self, call: Call) -> None:
        """Place the orders of a `requote` fault, if this call sets one off."""
        if fault := self.faults.take("requote", call):
            for _ in range(fault["count"]):
                self.trader.place(**_requoted_fields(fault))

    def _announce(self, event: Event) -> None:
        if event.fill:
            self.positions.move(event.order, event.fill)
        if event.type not in self.pushed_events:
            return
        frames = []
        for socket in self.audience():
            frames += [(socket, frame) for frame in self.pushes(socket, event)]
        # An event that nobody has subscribed to spends no fault.
        if frames:
            self._send_pushes(frames)

    def _send_pushes(self, frames: list[tuple[Socket, Json]]) -> None:
        if self.faults.take("drop_events"):
            return
        if self.faults.take("duplicate_events"):
            frames = frames + frames
        delay = self.faults.take("delay_events")
        for socket, frame in frames:
            if delay:
                socket.send_late(frame, delay["seconds"])
            else:
                socket.send(frame)


def _requoted_fields(fault: Fault) -> Json:
    """Return the fields that a `requote` fault gives for its orders."""
    return {name: value for name, value in fault.options.items() if name != "count" and value is not None}
