"""What all venues share: the book, the faults, the clock and the sockets. Subclasses add a protocol."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar

from ordertui.sim import payloads
from ordertui.sim.book import Book, Event, Fill, Market, Order
from ordertui.sim.calls import Call, Cause, Handler, Json, Problem, Refusal
from ordertui.sim.cancelling import Canceller
from ordertui.sim.faults import AT_ONCE, Fault, Faults, Variants
from ordertui.sim.limits import Limit
from ordertui.sim.positions import Positions
from ordertui.sim.sockets import Socket
from ordertui.sim.timing import Tasks
from ordertui.sim.trader import Profile, Trader, one_of

Errors = Mapping[Cause, tuple[int, int | str, str]]  # HTTP status, code and message


@dataclass(frozen=True)
class Secret:
    """A config value that is written to a file of its own."""

    value: str


class Venue(ABC):
    name: ClassVar[str]
    profile: ClassVar[Profile]
    variants: ClassVar[Variants]
    errors: ClassVar[Errors]
    unlisted_market: ClassVar[Market]  # where an odd order claims to be
    socket_paths: ClassVar[tuple[str, ...]]
    serial_socket_paths: ClassVar[tuple[str, ...]] = ()
    status_action: ClassVar[str | None] = None  # keeps answering during maintenance
    gzips_frames: ClassVar[bool] = False
    receipt_seconds: ClassVar[float] = 0.0
    real_scale: ClassVar[int | None] = None  # how many markets, or dexes, the venue itself lists

    def __init__(self, seed: int, tasks: Tasks, account: str, shared: dict[str, Any]) -> None:
        """`shared` holds what this venue's accounts have in common. They also have the same keys."""
        self.account, self.shared = account, shared
        self.key_source = Random(f"{seed} {self.name} keys")
        self.positions = Positions(two_sided=self.profile.has_offsets)
        self.book = Book(account, self._announce)
        self.trader = Trader(self.profile, self.book, Random(f"{seed} {account}"))
        self.markets = self.trader.markets
        self.sockets: list[Socket] = []
        self.shared_limits: dict[str, list[Limit]] = {"write": [], "read": []}
        """What a bot on the same account would spend from."""
        self.faults = Faults(self.name, self.variants, self.set_up())
        self.canceller = Canceller(self.trader, self.faults, tasks, self.receipt_seconds)

    @abstractmethod
    def set_up(self) -> Collection[str]:
        """Create keys, rate limits and routes, and return the names of all actions."""

    @abstractmethod
    def config(self, host: str) -> Mapping[str, str | Secret]:
        """The account's table in config.toml, apart from `venue`."""

    @abstractmethod
    def replace_key(self) -> None:
        """Stop accepting the key in the config, and accept a new one."""

    @abstractmethod
    def route_request(self, call: Call) -> Handler:
        """Fill in the call's action, class and arguments, and return what will answer it."""

    @abstractmethod
    def route_frame(self, call: Call, socket: Socket) -> Handler | None:
        """The same for a frame. Heartbeats are answered here and give None: they are not calls."""

    @abstractmethod
    def error_body(self, call: Call, refusal: Refusal, wait: float) -> Any:
        """A refusal in the venue's envelope. `wait` is set on rate limits."""

    @abstractmethod
    def pushes(self, socket: Socket, event: Event) -> Iterable[Json]:
        """The frames, if any, that tell this socket about an event."""

    @abstractmethod
    async def attend(self, socket: Socket, upgrade: Call) -> None:
        """Greet a new socket and keep its timers, for as long as it is open."""

    def check_headers(self, call: Call) -> None:  # noqa: B027 (optional)
        """Refuse what the venue's edge would: requests and socket upgrades both pass here."""

    def spare_keys(self) -> dict[str, str]:
        """Keys that are accepted too, but are not in the config."""
        return {}

    def refusal(self, problem: Problem) -> Refusal:
        status, code, message = self.errors[problem.cause]
        return Refusal(status, code, problem.detail or message)

    def now(self) -> float:
        return self.clock(time.time())

    def clock(self, moment: float) -> float:
        """A true time, as the venue's clock shows it."""
        return float(moment + self.faults.setting("clock_skew", "seconds", 0))

    def millis(self, moment: float | None = None) -> int:
        return int(self.clock(time.time() if moment is None else moment) * 1000)

    def say(self, words: str) -> str:
        hostile = self.faults.setting("hostile_text", "text", None)
        return f"{words} {hostile}" if hostile else words

    def is_odd(self, order: Order, field: str) -> bool:
        return field in self.faults.oddities.get(order.id, ())

    def shown_market(self, order: Order) -> Market:
        return self.unlisted_market if self.is_odd(order, "market") else order.market

    def widen(self, count: int) -> None:
        """List this many markets. Those that are added get orders only when they are named."""
        raise ValueError(f"{self.name} cannot list more markets")

    def addressable_markets(self) -> list[Market]:
        """The listed markets, and the unlisted one while an order claims to be in it."""
        claimed = any("market" in fields for fields in self.faults.oddities.values())
        return [*self.markets.values(), *[self.unlisted_market] * claimed]

    def market_named(self, symbol: str) -> Market | None:
        return next((market for market in self.addressable_markets() if market.symbol == symbol), None)

    def within(self, orders: Iterable[Order], market: Market | None) -> list[Order]:
        if market is self.unlisted_market:
            return [order for order in orders if self.is_odd(order, "market")]
        return [order for order in orders if market is None or order.market is market]

    def find(self, family: str, order_id: str, market: Market | None = None) -> Order | None:
        order = self.book.get(family, order_id)
        return order if order and self.within([order], market) else None

    def by_client_id(self, family: str, market: Market | None = None) -> dict[str, Order]:
        """Where a client id was reused, the newest order has it."""
        orders = self.within(reversed(self.book.everything(family)), market)
        return {order.client_id: order for order in orders if order.client_id}

    def on_record(self, orders: Iterable[Order | None]) -> list[Order]:
        """The orders that a look-up can see: with a lagging history, not those that have just closed."""
        lag = self.faults.setting("history_lag", "seconds", 0)
        return [
            order for order in orders if order and not (lag and order.closed_at and order.closed_at > time.time() - lag)
        ]

    def listed(self, family: str) -> list[Order]:
        """The orders that an open list shows, newest first."""
        orders = self._open_as_listed(family)
        if "list_keeps_filled" not in self.faults.standing:
            return orders
        open_ids = {order.id for order in orders}
        filled = [order for order in self.book.everything(family) if order.state == "filled"]
        kept = [order for order in filled if order.id not in open_ids]
        return sorted([*orders, *kept], key=lambda order: order.sequence, reverse=True)

    def _open_as_listed(self, family: str) -> list[Order]:
        """With a lag, the orders that were open that long ago."""
        if not (lag := self.faults.setting("list_lag", "seconds", 0)):
            return self.book.resting(family)
        then = time.time() - lag
        return [past for order in self.book.everything(family) if (past := order.as_open_at(then))]

    def trades(self, orders: Iterable[Order]) -> list[tuple[Order, Fill]]:
        """Their fills, newest first: with a lagging history, not the latest."""
        horizon = time.time() - self.faults.setting("history_lag", "seconds", 0)
        fills = [(order, fill) for order in orders for fill in order.fills if fill.time <= horizon]
        return sorted(fills, key=lambda pair: (-pair[1].time, -pair[1].number))

    def page_size(self, asked: int) -> int:
        return int(min(asked, self.faults.setting("page_size", "size", asked)))

    def close_served(self, call: Call, served: list[Order]) -> list[Order]:
        """Before a later page: maybe close orders from the pages before it, and return those."""
        fault = self.faults.take("close_between_pages", call) if served else None
        closing = served[: fault["count"]] if fault else []
        for order in closing:
            self.book.close(self.book.get(order.family, order.id) or order, "cancelled", "control")
        return closing

    def page_at(self, call: Call, orders: list[Order], start: int, size: int) -> list[Order]:
        """A page by position, which shifts when earlier orders close."""
        start += len(self.close_served(call, orders[:start]))
        return orders[start : start + size]

    def open_sockets(self) -> list[Socket]:
        return [socket for socket in self.sockets if socket.is_open]

    def inject(self, fault: Fault) -> None:
        if fault.name == "requote":
            self.trader.draft(**self._requoted_fields(fault))  # bad fields fail now, not inside a call
        if fault.name == "contract_status":
            one_of("market", fault["market"], self.markets)
        for limit in self.shared_limits[fault["budget"]] if fault.name == "busy_bot" else ():
            limit.bots_share = fault["share"]
        if fault.on != AT_ONCE:
            self.faults.arm(fault)
            return
        for socket in self.open_sockets():
            if fault.name in ("silent_socket", "silent_connections"):
                socket.silent = True
            else:
                socket.send(payloads.oversized(fault.name, fault.options))

    def clear_faults(self) -> None:
        self.faults.clear()
        for limit in (*self.shared_limits["write"], *self.shared_limits["read"]):
            limit.bots_share = 0.0
        for socket in self.sockets:
            socket.silent = False

    def requote(self, call: Call) -> None:
        if fault := self.faults.take("requote", call):
            for _ in range(fault["count"]):
                self.trader.place(**self._requoted_fields(fault))

    @staticmethod
    def _requoted_fields(fault: Fault) -> Json:
        return {name: value for name, value in fault.options.items() if name != "count" and value is not None}

    def _announce(self, event: Event) -> None:
        if event.fill:
            self.positions.move(event.order, event.fill)
        frames = [(socket, frame) for socket in self.sockets for frame in self.pushes(socket, event)]
        if not frames or self.faults.take("drop_events"):
            return
        if self.faults.take("duplicate_events"):
            frames *= 2
        delay = self.faults.take("delay_events")
        for socket, frame in frames:
            if delay:
                socket.send_late(frame, delay["seconds"])
            else:
                socket.send(frame)
