"""What a venue adapter provides. docs/plugins.md is the guide."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property
from typing import Any, Protocol, TypeVar

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.orders.order import GONE, KINDS, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position

T = TypeVar("T")


@dataclass(frozen=True)
class Bulk:
    """The scopes for which a venue's own cancel-all is exact."""

    call: str
    account_wide: bool = True
    markets_per_call: int = 1
    narrows_by: tuple[frozenset[str], ...] = ()
    """Each set of `side`, `offset` and `outcome` that one call may combine."""
    markets: frozenset[str] | None = None
    """The only markets that a call may name, where that is not all of `Adapter.markets`."""
    most_idle_markets: int | None = None
    """Markets with no known order are swept only while there are at most so many. Beyond that, a listing leads."""
    narrows_account_wide: bool = True
    """False if a call has to name a market in order to narrow."""


@dataclass(frozen=True)
class Family:
    """Orders that a venue lists and cancels through the same endpoints."""

    name: str
    batch: int = 1
    """The most ids in one cancel."""
    kinds: tuple[str, ...] = KINDS
    offsets: tuple[str, ...] = ()
    has_outcomes: bool = False
    one_market_per_cancel: bool = False
    listed_per_market: bool = False
    """Listing fewer markets is cheaper, and `Adapter.markets` names them all."""
    streamed: bool = True
    bulk: Bulk | None = None
    conditional: bool | None = None
    """Its orders become another family's when they fire, so it is read before that one. None goes by `kinds`."""
    ids_repeat: bool = False
    """Its orders' ids are built with `id_within`."""
    outcomes_by_id: bool = False
    """Its orders have an `outcome_id`, so their `outcome` is not known until their market is described."""

    @property
    def may_fire(self) -> bool:
        return set(self.kinds) != {"limit"} if self.conditional is None else self.conditional

    @property
    def may_receive(self) -> bool:
        """Whether another family's orders may land here."""
        return "limit" in self.kinds and not self.conditional


@dataclass(frozen=True)
class Scope:
    """What one bulk call removes. None means any."""

    markets: tuple[str, ...] | None = None
    side: str | None = None
    offset: str | None = None
    outcome: int | None = None

    def __post_init__(self) -> None:
        # Some venues read an empty list as "every market".
        if self.markets is not None and not self.markets:
            raise ValueError("a scope names at least one market")

    def excludes(self, order: Order) -> bool:
        """Whether something known about the order puts it outside."""
        if self.markets is not None and order.market and order.market not in self.markets:
            return True
        pairs = ((self.side, order.side), (self.offset, order.offset), (self.outcome, order.outcome))
        return any(wanted is not None and actual is not None and wanted != actual for wanted, actual in pairs)


@dataclass(frozen=True)
class Call:
    """One request: either `orders` by id, or a `scope` in bulk."""

    family: Family
    orders: tuple[Order, ...] = ()
    scope: Scope | None = None
    by_client_id: bool = False

    def covers(self, order: Order) -> bool:
        """Whether it is a bulk call that, for all that is known, reaches this order."""
        return self.scope is not None and order.family == self.family.name and not self.scope.excludes(order)


class Verdict(Enum):
    CANCELLED = auto()
    """The venue says the order is cancelled."""
    ACCEPTED = auto()
    """A receipt: the order may still fill."""
    MISSING = auto()
    """Not found, or already finished. The order is looked up."""
    REFUSED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, slots=True)
class Answer:
    """What a cancel's reply says about one id."""

    id: str
    verdict: Verdict
    reason: str | None = None
    market: str | None = None
    order: Order | None = None
    """The order as it stood when removed, if the reply describes it."""


@dataclass(frozen=True)
class Reply:
    answers: Sequence[Answer] = ()
    unlisted: Verdict = Verdict.UNKNOWN
    """The verdict for ids that were sent and have no answer of their own.

    After a bulk call, `MISSING` says that the answers name everything that went.
    """
    reason: str = "the reply did not mention it"
    count: int | None = None
    """How many orders went, where the venue gives a number instead of ids."""


class Feed(Protocol):
    """Where an adapter's stream reports."""

    def ready(self) -> None:
        """Every subscription is confirmed."""

    def limited(self, reason: str) -> None:
        """The stream carries only some changes, so the account is polled as well."""

    def report(self, news: Order | Update) -> None: ...

    def recheck(self, family: str, order_id: str) -> None:
        """Something happened to this order; look it up."""

    def relist(self, family: str) -> None:
        """Events were missed or said too little; list again."""


@dataclass(frozen=True)
class Context:
    """What an adapter is built from."""

    settings: Mapping[str, Any]
    secret: Callable[[str], str]
    """Reads the secret that a field refers to. It blocks, so call it in the adapter's constructor."""
    pool: dict[object, Any] = field(default_factory=dict)

    def shared(self, key: object, make: Callable[[], T]) -> T:
        """One object for all of this venue's accounts that ask with the same key."""
        value: T = self.pool.setdefault(key, make())
        return value

    def budget(self, key: object, limit: int, window: float) -> Budget:
        budget = self.shared(key, lambda: Budget(limit, window))
        # An account may ask many times, and keeps its settings when its adapter is rebuilt.
        sharers: set[int] = self.shared((Budget, key), set)
        sharers.add(id(self.settings))
        budget.sharers = len(sharers)
        return budget


class Adapter(ABC):
    """One account on one venue. Wire formats stop here.

    The constructor runs in a thread and may block. Methods raise `Refused` (or a subclass) when a call
    certainly had no effect; any other exception means that the outcome is unknown.
    """

    families: Sequence[Family] = (Family("orders"),)
    identity: str = ""
    """Whose orders are queried, such as "subaccount 2011". Never a secret."""
    markets: Collection[str] = ()
    """Every market on the venue, if the venue can name them all."""
    caveats: Sequence[str] = ()
    """Orders that the adapter cannot be sure it sees."""
    testnet: bool = False
    watch_only: bool = False
    """It was given no means to cancel, so the account is read-only."""
    round_trip: float | None = None
    clock_skew: float | None = None
    """Seconds by which the venue's clock is ahead of this host's."""
    fills_need_markets: bool = False
    """Unless `recent_fills` is given markets, it covers only those in which something was cancelled."""
    _last_seen_markets: Sequence[str] = ()
    """For the built-in adapters, set before `open`. They held orders in earlier runs, which proves nothing."""

    async def open(self) -> None:
        """Fetch only what a cancel cannot do without."""
        return

    async def close(self) -> None:
        return

    @abstractmethod
    def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[Sequence[Order]]:
        """Yield pages of open orders, at least those in `markets`. Raise if any may have been missed."""

    @abstractmethod
    async def look_up(self, family: Family, orders: Sequence[Order]) -> Sequence[Order | Update]:
        """Read the present state of these orders. Report `closed` only for one that is certainly gone.

        An order that is known by its id alone has an empty `market`.
        """

    @abstractmethod
    async def cancel(self, call: Call) -> Reply:
        """Send one cancel, signed now. Its `cost` has been paid."""

    async def look_up_by_listing(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        """For `look_up` to fall back on: those still listed as they stand, and the others as `closed`."""
        wanted = {order.id for order in orders}
        listed: dict[str, Order] = {}
        if wanted:
            markets = {order.market for order in orders}
            async for page in self.list_orders(family, None if "" in markets else markets):
                listed.update((order.id, order) for order in page if order.id in wanted)
        return [
            listed.get(order_id) or Update(id=order_id, family=family.name, state=State.CLOSED, detail=GONE)
            for order_id in wanted
        ]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> Sequence[Fill] | None:
        """Every fill from `since` on the venue's clock, at least in `markets`. None if the venue cannot say."""
        return None

    @cached_property
    def reads_fills(self) -> bool:
        return type(self).recent_fills is not Adapter.recent_fills

    async def recently_cancelled(self, family: Family, since: float) -> Sequence[Order] | None:
        """For a family whose bulk replies name nothing: what was cancelled from `since` on."""
        return None

    async def confirm_market(self, name: str) -> str | None:
        """For a name that `markets` lacks: the venue's own spelling of this one, if it exists."""
        return None

    def cost(self, call: Call) -> Cost:
        return ()

    async def stream(self, feed: Feed) -> None:
        """Report changes until the connection fails. Return at once if there is no stream."""
        return

    async def keep_warm(self) -> None:
        """Hold a connection ready for cancels until it fails. Return at once if there is none to hold."""
        return

    async def describe(self, market: str) -> Market | None:
        """The title and outcome labels of a market, on venues with outcomes."""
        return None

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        """Current prices, by market and outcome."""
        return {}

    async def positions(self) -> Sequence[Position] | None:
        """All that is held, or raise. None if the venue cannot say."""
        return None

    async def check_rights(self, may_probe: bool) -> str | None:
        """Say how the right to cancel was confirmed, or None if it cannot be. Raise if it is lacking.

        With `may_probe`, the adapter may send a cancel for an id that no order can have.
        """
        return None


@dataclass(frozen=True)
class Field:
    """One key of an account in the config file."""

    name: str
    help: str
    """Completes the question that `ordertui init` asks. If it is empty, `init` does not ask."""
    parse: Callable[[Any], Any] | None = None
    """Cleans a value, or raises ValueError saying what it should be. The default takes any text."""
    default: Any = None
    required: bool = False
    secret: bool = False


@dataclass(frozen=True)
class Venue:
    """What an `ordertui.venues` entry point names."""

    adapter: Callable[[Context], Adapter] | str
    """The adapter's class, or "module:Class" to put off the import."""
    fields: tuple[Field, ...] = ()
    isolated: bool = True
    """Run the adapter on a thread of its own, where a blocking call holds up no other account."""
    fields_for: Callable[[Mapping[str, Any]], Sequence[Field]] | None = None
    """For `init` and `login`: the fields that apply, given the settings so far. Raises ValueError for a wrong one."""
