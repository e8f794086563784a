"""The contract between the core and a venue's adapter: what an adapter is given, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property
from typing import Any, Protocol, TypeVar

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.budgets import Budgets
from ordertui.core.accounts.market_cache import MarketCache
from ordertui.core.orders.order import GONE, KINDS, STOP_KINDS, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.timing import TIMING

T = TypeVar("T")


@dataclass(frozen=True)
class Bulk:
    """A description of a venue's cancel-all call. The core uses the call only for a scope that it fits exactly."""

    call: str
    """The call's name, as a preview shows it."""
    account_wide: bool = True
    """Whether a call may name no market, and so reach them all."""
    markets_per_call: int = 1
    """The most markets that one call may name."""
    narrows_by: tuple[frozenset[str], ...] = ()
    """Each set of `side`, `offset` and `outcome` that one call may combine."""
    markets: frozenset[str] | None = None
    """The only markets that a call may name, where that is not all of `Adapter.markets`."""
    most_idle_markets: int | None = None
    """The most markets with no known order that are swept to be sure. If there are more, a listing picks them."""
    narrows_account_wide: bool = True
    """Whether a call that names no market still honours `narrows_by`."""
    spares_stops: bool = False
    """Whether a call that names markets can be told to leave the stops that have not fired.

    Set it only for a family that itself lists every stop which can fire into it.
    """


@dataclass(frozen=True)
class Family:
    """A group of orders that a venue lists and cancels through the same endpoints, such as its stop orders."""

    name: str
    """What its orders have in `Order.family`."""
    batch: int = 1
    """The most ids in one cancel."""
    kinds: tuple[str, ...] = KINDS
    """The values of `Order.kind` that its orders can have."""
    offsets: tuple[str, ...] = ()
    """The values of `Order.offset` that its orders can have, on a venue that tells opening from closing."""
    has_outcomes: bool = False
    """Whether its markets have outcomes, such as Yes and No, which `Adapter.describe` names."""
    one_market_per_cancel: bool = False
    """Whether the ids in one cancel must all be of the same market."""
    listed_per_market: bool = False
    """Whether listing fewer markets is cheaper. If so, `Adapter.markets` must name them all."""
    streamed: bool = True
    """Whether `Adapter.stream` reports its changes. If not, it is listed more often."""
    bulk: Bulk | None = None
    """Its cancel-all call, if it has one."""
    conditional: bool | None = None
    """Whether its orders become another family's when they fire, so that it is read first. None goes by `kinds`."""
    ids_repeat: bool = False
    """Whether one id can occur in several markets. Its orders' ids are then built with `id_within`."""
    outcomes_by_id: bool = False
    """Whether its orders have an `outcome_id`, so that their `outcome` is unknown until their market is described."""
    takes_along: tuple[str, ...] = ()
    """The families, perhaps itself among them, whose orders the venue may cancel along with one of this family's."""
    stops_may_be_dormant: bool = False
    """Whether it may list a stop that still waits for its entry. If so, one with no `Order.armed` is in doubt."""
    only_buys: bool = False
    """Whether the venue shows a sale of one outcome as a purchase of the other, so that `side:sell` selects nothing."""

    @property
    def may_fire(self) -> bool:
        """Whether its orders may move to another family."""
        if self.conditional is None:
            return set(self.kinds) != {"limit"}
        return self.conditional

    @property
    def may_receive(self) -> bool:
        """Whether another family's orders may move to this one."""
        return "limit" in self.kinds and not self.conditional


@dataclass(frozen=True)
class Scope:
    """The orders that one bulk call removes. A field that is None matches any order."""

    markets: tuple[str, ...] | None = None
    side: str | None = None
    offset: str | None = None
    outcome: int | None = None
    spares_stops: bool = False
    """Whether the stops that have not fired are left. It is set only where `Bulk.spares_stops` is."""

    def __post_init__(self) -> None:
        # Some venues read an empty list as "every market".
        if self.markets is not None and not self.markets:
            raise ValueError("a scope names at least one market")

    def excludes(self, order: Order) -> bool:
        """Whether something that is known about the order puts it outside this scope."""
        if self.markets is not None and order.market and order.market not in self.markets:
            return True
        if self.spares_stops and order.kind in STOP_KINDS and not order.placed_by_stop:
            return True
        return (
            _known_to_differ(self.side, order.side)
            or _known_to_differ(self.offset, order.offset)
            or _known_to_differ(self.outcome, order.outcome)
        )


def _known_to_differ(wanted: object, actual: object) -> bool:
    return wanted is not None and actual is not None and wanted != actual


@dataclass(frozen=True)
class Call:
    """One cancel request. It names either `orders` or a `scope`."""

    family: Family
    orders: tuple[Order, ...] = ()
    """The orders to cancel by id. There are at most `Family.batch`."""
    scope: Scope | None = None
    """What to cancel in bulk. Only a family that has a `Bulk` is given one."""
    by_client_id: bool = False
    """Whether the trader named the orders by their client ids, which the request may then use."""

    def covers(self, order: Order) -> bool:
        """Whether this is a bulk call that reaches the order, as far as is known."""
        if self.scope is None or order.family != self.family.name:
            return False
        return not self.scope.excludes(order)


class Verdict(Enum):
    """What a venue says that a cancel did to one order."""

    CANCELLED = auto()
    """The order is cancelled."""
    ACCEPTED = auto()
    """The request was received. The order may still fill."""
    MISSING = auto()
    """The order was not found, or had already finished. The core looks it up."""
    REFUSED = auto()
    """The cancel certainly had no effect on the order."""
    UNKNOWN = auto()
    """The cancel may or may not have had an effect."""


@dataclass(frozen=True, slots=True)
class Answer:
    """What a cancel's reply says about one id."""

    id: str
    verdict: Verdict
    reason: str | None = None
    """The venue's words for a failure."""
    market: str | None = None
    """The order's market, if the reply names it."""
    order: Order | None = None
    """The order as it stood when it was removed, if the reply describes it."""
    has_filled: bool = False
    """With `MISSING`: whether the reply says that it had filled. That stands if no look-up says how it ended."""


@dataclass(frozen=True)
class Reply:
    """A venue's reply to one `Call`."""

    answers: Sequence[Answer] = ()
    """One for each id that the reply mentions."""
    unlisted: Verdict = Verdict.UNKNOWN
    """The verdict for ids that were sent and have no answer of their own.

    After a bulk call, `MISSING` says that the answers name every order that was removed.
    """
    reason: str = "the reply did not mention it"
    """The reason that goes with `unlisted`."""
    count: int | None = None
    """How many orders were removed, where the venue gives a number instead of ids."""


class Feed(Protocol):
    """The object to which `Adapter.stream` reports. Its methods return at once."""

    def ready(self) -> None:
        """Say that the venue has confirmed every subscription. The core then lists the open orders again."""

    def limited(self, reason: str) -> None:
        """Say that the stream carries only some changes, so that the account is polled as well.

        Args:
            reason: What is missing, in words for the trader.
        """

    def report(self, news: Order | Update) -> None:
        """Pass on a change to one order.

        Args:
            news: The whole order if the event describes it, or else an `Update` with what the event does say.
        """

    def recheck(self, family: str, order_id: str) -> None:
        """Ask for one order to be looked up, because an event said only that something happened to it.

        Args:
            family: The name of the order's family.
            order_id: The order's id.
        """

    def relist(self, family: str) -> None:
        """Ask for a family to be listed again, because events were missed or named no order.

        Args:
            family: The family's name.
        """

    def position_changed(self, market: str | None) -> None:
        """Say that a position has changed, so that positions are read again. A fill that is reported needs no call.

        Args:
            market: The position's market, or None if the event does not name it.
        """


@dataclass(frozen=True)
class Context:
    """What an adapter's constructor is given."""

    settings: Mapping[str, Any]
    """The account's value for each of its venue's fields, parsed or else the default."""
    secret: Callable[[str], str]
    """Reads the secret that the field of this name refers to. It blocks, so call it in the adapter's constructor."""
    pool: dict[object, Any] = field(default_factory=dict)
    """What all of this venue's accounts share. Use it through `shared` and `budget`."""
    account: str = ""
    """The account's name in the config."""
    venue: str = ""
    """The name of the account's venue, within which its budgets' keys count."""
    budgets: Budgets | None = None
    """The budgets of the whole process. Use them through `budget`. Without them, budgets are kept in the `pool`."""
    market_cache: MarketCache = field(default_factory=MarketCache)
    """The host's copies of public data. It is for the built-in adapters, and may change in any release."""

    def shared(self, key: object, make: Callable[[], T]) -> T:
        """Get an object that this venue's accounts have in common, such as the nonces of one key.

        Args:
            key: Any hashable value. Accounts that give equal keys get the same object.
            make: Builds the object. It is called every time, and only the first result is kept.

        Returns:
            The shared object. Accounts may run on different threads.
        """
        # `setdefault` is atomic, and constructors run on several threads at once.
        value: T = self.pool.setdefault(key, make())
        return value

    def budget(self, key: object, limit: int, window: float, *, host: str = "", name: str = "") -> Budget:
        """Get the budget for one of the venue's rate limits.

        Args:
            key: What the venue counts by, such as "ip" or an API key's digest. Equal keys share one budget.
                A string, a number or a tuple of those is shared with the user's other processes too.
            limit: The most weight that the venue allows in a window.
            window: The window's length, in seconds.
            host: The URL or host that does the counting, so that a testnet gets a budget of its own.
            name: A few words for the trader, such as "requests by IP". They must hold no secret.

        Returns:
            The budget, to name in `spend` and in `Adapter.cost`.
        """
        budgets = self.budgets or self.shared(Budgets, Budgets)
        budget = budgets.get(self.venue, key, limit, window, host=host, name=name)
        budget.add_sharer(self.account)
        return budget


class Adapter(ABC):
    """One account on one venue. It turns the core's calls into requests, and no wire format gets past it.

    The constructor takes a `Context`. It runs in a thread and may block.

    Any method that makes a request may raise these:

    - `Refused`, if the request certainly had no effect. Its subclasses say why: `Unreachable`, `RateLimited`,
      `NotAuthorized` and `BatchTooLarge`.
    - `VenueError`, if the request may have had an effect. Any other exception is taken to mean the same.

    The core decides whether and when to try again.

    Each call also has a `Purpose`, which says how urgent it is. `spend` acts on that, so an adapter need not.
    """

    families: Sequence[Family] = (Family("orders"),)
    """The groups in which the venue keeps its orders. They must be final once `open` has returned."""
    identity: str = ""
    """Whose orders are queried, such as "subaccount 2011". It must hold no secret."""
    markets: Collection[str] = ()
    """Every market on the venue, if the venue can name them all. No two markets have the same name."""
    market_aliases: Mapping[str, Sequence[str]] = {}
    """By a market's name, the venue's own id for it and any other name that selects it. Replace it to change it."""
    former_market_names: Mapping[str, str] = {}
    """By a market's name, another that earlier releases showed. Unlike an alias, it is matched by wildcards too."""
    described_alias_pattern: str | None = ".+"
    """A regular expression for the aliases that come only with `describe`, or None if none does. Case is ignored.

    A `market:` value of this form cannot be ruled out for a market that has outcomes until that is described.
    """
    caveats: Sequence[str] = ()
    """A line for each kind of order that the adapter cannot be sure it sees."""
    testnet: bool = False
    """Whether the account is on a test network."""
    watch_only: bool = False
    """Whether the adapter was given no means to cancel, which makes the account read-only."""
    round_trip: float | None = None
    """Seconds that a request to the venue takes, once that has been measured."""
    clock_skew: float | None = None
    """Seconds by which the venue's clock is ahead of this host's."""
    checks_rights_in_background: bool = False
    """Whether the dashboard and previews may call `check_rights`. It then must not block, or a cancel would wait."""
    fills_need_markets: bool = False
    """Whether `recent_fills`, when it is given no markets, covers only those in which something was cancelled."""
    markets_per_price_read: int | None = None
    """The most markets that one request prices. `prices` is then given no more, and those on screen come first.

    If it is None, one call of `prices` is given every market.
    """
    positions_lag_seconds: float = TIMING.read_lag_seconds
    """How long after a fill `positions` may still leave it out."""
    markets_without_positions: Collection[str] = ()
    """The markets in which `positions` does not read what is held, such as spot markets. Replace it to change it."""
    position_caveat: str | None = None
    """What `positions` leaves out, such as "spot balances are not read"."""
    unseen_stops: str | None = None
    """A sentence about stop-losses that may exist and are never listed, such as "trailing orders are not read"."""

    def expect_markets(self, markets: Sequence[str]) -> None:
        """Take a hint of what to read first. The core may give it before `open`. This must not block.

        Args:
            markets: Those that held orders in earlier runs, the latest first. Any other may hold orders too.
        """
        return

    async def open(self) -> None:
        """Prepare for the first listing or cancel. A kill waits for this, so fetch only what a cancel must have.

        Raises:
            NotAuthorized: The credentials are wrong. The core reads the secrets again and builds a new adapter.
            VenueError: Anything else failed. The core calls `open` again.
        """
        return

    async def close(self) -> None:
        """Close every connection. The core gives this a moment, and ignores any exception."""
        return

    @abstractmethod
    def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[Sequence[Order]]:
        """Read a family's open orders. Write it as an async generator.

        Args:
            family: One of `families`.
            markets: The markets that must be covered, or None for all. Orders in others may be included.

        Yields:
            Each page as soon as it has been read, so that its cancels can start.

        Raises:
            VenueError: An order may have been missed. A listing that ends without an error is taken as complete.
        """

    @abstractmethod
    async def look_up(self, family: Family, orders: Sequence[Order]) -> Sequence[Order | Update]:
        """Read the present state of some orders, whether they are open or finished.

        Args:
            family: The family of all of them.
            orders: The orders as they were last seen. One that is known by its id alone has an empty `market`.

        Returns:
            What the venue says of each, in any order. Report `closed` only for an order that is certainly gone.

        Raises:
            VenueError: The orders could not be read.
        """

    @abstractmethod
    async def cancel(self, call: Call) -> Reply:
        """Sign and send one cancel. The core has taken its `cost` from the budgets, so do not `spend` for it.

        Args:
            call: The orders to cancel by id, or the scope to cancel in bulk.

        Returns:
            What the venue said. A mere receipt is `Verdict.ACCEPTED`, never `Verdict.CANCELLED`.

        Raises:
            RateLimited: The core pauses the first budget in the call's `cost`.
            BatchTooLarge: The core sends the same ids in two halves.
            Refused: No order was affected.
            VenueError: Some orders may have been cancelled.
        """

    async def look_up_by_listing(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        """Look orders up in the list of open orders. This is for `look_up` to fall back on.

        Args:
            family: The family of all of them.
            orders: The orders to look for.

        Returns:
            Each order that is still listed, as it stands, and a `closed` update for each of the others.

        Raises:
            VenueError: `list_orders` failed.
        """
        if not orders:
            return []
        wanted_ids = {order.id for order in orders}
        markets = {order.market for order in orders}
        is_any_market_unknown = "" in markets

        listed: dict[str, Order] = {}
        async for page in self.list_orders(family, None if is_any_market_unknown else markets):
            for order in page:
                if order.id in wanted_ids:
                    listed[order.id] = order

        found: list[Order | Update] = []
        for order_id in wanted_ids:
            if order_id in listed:
                found.append(listed[order_id])
            else:
                found.append(Update(id=order_id, family=family.name, state=State.CLOSED, detail=GONE))
        return found

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> Sequence[Fill] | None:
        """Read the account's fills. This finds an order that filled before any listing showed it.

        Args:
            since: The earliest time of interest, in Unix seconds on the venue's clock.
            markets: The markets that must be covered, or None for all. See also `fills_need_markets`.

        Returns:
            Every fill from then on, or None if the venue cannot say.

        Raises:
            VenueError: A fill may have been missed.
        """
        return None

    @cached_property
    def reads_fills(self) -> bool:
        """Whether `recent_fills` can answer. Unless an adapter sets this, it is true if that method is overridden."""
        return type(self).recent_fills is not Adapter.recent_fills

    async def recently_cancelled(self, family: Family, since: float) -> Sequence[Order] | None:
        """Read which orders were cancelled, for a family whose bulk replies name none.

        Args:
            family: One of `families`.
            since: The earliest time of interest, in Unix seconds on the venue's clock.

        Returns:
            The orders that were cancelled from then on, or None if the venue cannot say.

        Raises:
            VenueError: They could not be read.
        """
        return None

    async def confirm_market(self, name: str) -> str | None:
        """Ask whether a market exists, so that a typo in a filter is not taken for an empty market.

        If the name stands for several markets, add it to `market_aliases` for all of them at once, and return None.

        Args:
            name: A name that the trader typed, and that `markets` lacks.

        Returns:
            The venue's own spelling of the name, or None if it has no such market or cannot say.

        Raises:
            VenueError: The venue could not be asked.
        """
        return None

    def cost(self, call: Call) -> Cost:
        """Say what a cancel takes from the rate limits. Planning calls this often, so it must not block or raise.

        Args:
            call: A cancel that may or may not be sent.

        Returns:
            Each budget with the call's weight in it. The call's own budget comes first, because a 429 pauses that one.
        """
        return ()

    async def stream(self, feed: Feed) -> None:
        """Report changes to orders for as long as the connection lasts. Return at once if the venue has no stream.

        Args:
            feed: Where to report.

        Raises:
            VenueError: The connection failed. The core polls the account, and calls `stream` again after a pause.
        """
        return

    async def keep_warm(self) -> None:
        """Keep a connection ready for cancels for as long as it lasts. Return at once if there is none to keep.

        Raises:
            VenueError: The connection failed. The core calls `keep_warm` again after a pause.
        """
        return

    async def describe(self, market: str) -> Market | None:
        """Read what a market is about, for a family that has outcomes.

        Args:
            market: The market's name, as in `Order.market`.

        Returns:
            Its title and the labels of its outcomes, or None if the venue has none.

        Raises:
            VenueError: The market could not be read.
        """
        return None

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        """Read current prices, from which an order's distance from the market is worked out.

        Args:
            markets: The markets of interest.

        Returns:
            Each price that the venue gives, by market and outcome. The outcome is None in a market that has none.

        Raises:
            VenueError: The prices could not be read.
        """
        return {}

    async def positions(self) -> Sequence[Position] | None:
        """Read the account's positions.

        Returns:
            Every position, or None if the venue cannot say. An empty list says that the account is flat.

        Raises:
            VenueError: A position may have been missed.
        """
        return None

    async def check_rights(self, may_probe: bool) -> str | None:
        """Find out whether the key may cancel, without cancelling anything.

        Args:
            may_probe: Whether the adapter may send a cancel for an id that no order can have.

        Returns:
            How the right was confirmed, in words for the trader, or None if it cannot be confirmed.

        Raises:
            NotAuthorized: The key lacks the right.
            VenueError: The venue could not be asked.
        """
        return None


@dataclass(frozen=True)
class Field:
    """One setting of an account in the config file."""

    name: str
    """Its key in the account's table."""
    help: str
    """Completes the question that `ordertui init` asks. If it is empty, `init` does not ask."""
    parse: Callable[[Any], Any] | None = None
    """Cleans a value, or raises ValueError saying what it should be. The default takes any text."""
    default: Any = None
    """Its value if the config leaves it out."""
    required: bool = False
    """Whether an account must have it. A required secret that the config leaves out is sought in the keyring."""
    secret: bool = False
    """Whether the config holds only a reference to it, which `Context.secret` follows."""


@dataclass(frozen=True)
class Venue:
    """The description of a venue, which an `ordertui.venues` entry point names."""

    adapter: Callable[[Context], Adapter] | str
    """The adapter's class, or "module:Class" to put off the import."""
    fields: tuple[Field, ...] = ()
    """The settings that an account on this venue can have."""
    isolated: bool = True
    """Whether the adapter runs on a thread of its own, where a blocking call delays no other account."""
    fields_for: Callable[[Mapping[str, Any]], Sequence[Field]] | None = None
    """Gives `init` and `login` the fields that apply to the settings so far. It raises ValueError for a wrong one."""
