"""All that is known about one account's job. It changes only when `transitions.apply` is given an event."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Call, Family, Scope
from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.fill_clock import FillClock
from ordertui.core.engine.outcome import CancelReport
from ordertui.core.engine.reasons import NotHeldCause, StopCause
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.orders.order import Fill, Order, State
from ordertui.core.planning.plan import Action
from ordertui.core.planning.routes import Backoff, Route
from ordertui.core.timing import NEVER

ReadCost = Mapping[Hashable, float]
"""For each rate limit, the seconds' worth of it that a read spent."""


@dataclass(frozen=True, slots=True)
class AccountStatus:
    """What the job shares with others, and so cannot tell from its own events. The runner looks in each round."""

    cannot_open: bool = False
    """Opening the account failed for a cause that does not pass."""
    streaming_since: float | None = None
    is_subscribing: bool = False
    names_its_markets: bool = False
    known_markets: int = 0
    """How many markets the venue has named or vouched for."""
    queued: tuple[Call, ...] = ()
    in_flight: tuple[Call, ...] = ()
    queue_seconds: float = 0.0
    """How long the rate limit will hold up the account's queue."""
    pause_seconds: float = 0.0
    """What is left of a wait that the venue asked of this job's calls."""
    read_pause_seconds: float = 0.0
    """The same, for its reads."""
    reads_are_queued: bool = False
    """A read of this job is waiting for room in a rate limit."""
    listing_is_queued: bool = False
    """Its listing is."""
    unanswered_seconds: float = 0.0
    """How long the oldest request of a hold's polls has been out."""
    listing_fits: bool = True
    """The rate limit has room for another listing at once."""
    families_to_read_once: frozenset[str] = frozenset()
    """Families outside the scope, whose orders may go with the targets or are stops that may fire."""
    families_to_keep_reading: frozenset[str] = frozenset()
    """Those of them that a hold has to follow."""

    @property
    def pending(self) -> tuple[Call, ...]:
        return self.in_flight + self.queued


@dataclass(frozen=True, slots=True)
class ReadState:
    """How one kind of read has gone so far."""

    tries: int = 0
    is_running: bool = False
    started_at: float = NEVER
    finished_at: float = NEVER
    error: Exception | None = None
    """That of the last try which finished."""
    failing_since: float | None = None
    resume_at: float = NEVER
    """The end of a wait that the venue asked for."""
    cost: ReadCost = field(default_factory=dict)


class Circumstances(NamedTuple):
    """What a choice of route rests on. Queued calls are chosen again when it changes."""

    is_listed: bool
    setbacks: int
    closed_routes: frozenset[Route]


class UnseenSweep(NamedTuple):
    """What a sweep without a listing was worked out from. Until that changes, another would add nothing."""

    circumstances: Circumstances
    known_markets: int
    was_rationed: bool


@dataclass(eq=False)
class FamilyState:
    """What has been listed and swept in one family of orders."""

    family: Family
    in_scope: bool = True
    """An order of this family could match."""
    can_be_swept: bool = False
    """The venue has a bulk call that is exact for the scope."""
    can_sweep_safe_markets: bool = False
    """It has one that may be used only in markets that hold nothing to spare."""

    is_listed: bool = False
    """Its open orders are known: its latest listing was complete."""
    was_ever_listed: bool = False
    first_listed_at: float | None = None
    """When the job's first complete listing of it ended."""
    snapshot: OpenOrdersSnapshot | None = None
    """The latest listing of all that the scope reaches, complete or not."""

    has_sent: bool = False
    swept: list[Scope] = field(default_factory=list)
    """The bulk calls that have worked."""
    first_swept_at: float | None = None
    backoffs: dict[Route, Backoff] = field(default_factory=dict)
    setbacks: int = 0
    """How many bulk calls have failed, and how many calls of any kind got a 429."""
    first_429_at: float = NEVER
    queued_under: Circumstances | None = None
    targets_when_queued: int = 0
    """How many targets the job had found when it last queued calls for this family."""
    unseen_sweep: UnseenSweep | None = None
    every_market_swept_after: int = -1
    """The number of setbacks at which markets that look empty were last swept. They get one chance after each."""
    unnamed_since: float | None = None
    """When a bulk call left that may have removed orders which nothing has named."""

    seconds_between_listings: float = 0.0
    """From the start of the listing before the latest to the start of that one."""
    next_batch_at: float = NEVER
    hinted_at: float = NEVER
    """When the stream last said that something had changed here, and no more."""
    distrusted_stream: float | None = None
    """The `streaming_since` of a stream that has missed an order. A new connection starts afresh."""

    @property
    def name(self) -> str:
        return self.family.name

    def circumstances(self, now: float) -> Circumstances:
        closed = frozenset(route for route, backoff in self.backoffs.items() if backoff.until > now)
        return Circumstances(self.is_listed, self.setbacks, closed)


@dataclass(frozen=True)
class Listing:
    """The result of one pass over every family in scope."""

    started_at: float
    finished_at: float
    book_was_last: bool = True
    """No stop can have fired into the book unseen, between the reads of the two."""
    shown: tuple[TrackedOrder, ...] = ()
    """The orders in scope that it showed."""
    errors: tuple[Exception, ...] = ()


@dataclass(eq=False)
class UndecidedOrder:
    """An order that may be in a hold's scope. An event or a fill named it, with too little to test the filter on."""

    order: Order
    since: float
    may_be_open: bool
    """An event named it. Otherwise only a fill did."""
    has_filled: bool = False
    missed_by_a_listing: bool = False
    is_listed: bool = False
    """A listing has described it, so what is lacking is a title or a price."""


class Exposure(NamedTuple):
    """How long an order in a hold's scope has stayed on the book, and why."""

    seconds: float
    cause: NotHeldCause
    detail: str | None = None

    @property
    def why(self) -> str:
        if self.detail:
            return f"{self.cause.value} ({self.detail})"
        return self.cause.value


@dataclass(eq=False)
class HoldState:
    """What a job that holds needs to know, beyond what any sweep does."""

    ended_at: float | None = None
    first_sweep_done: bool = False
    undecided: dict[Key, UndecidedOrder] = field(default_factory=dict)
    awaiting_events: dict[Key, float] = field(default_factory=dict)
    """Orders that a listing or a fill showed before the stream did, and when."""
    has_undecided_fills: bool = False
    """A fill was given up on, which may or may not have been in scope."""
    has_unread_markets: bool = False
    """The fills of some markets in scope could not be asked for."""

    worst_exposure: Exposure | None = None
    latest_lapse: Exposure | None = None
    latest_lapse_at: float = NEVER
    """When an exposure was last long enough for NOT HELD."""

    last_retired_at: float = NEVER
    retired_counts: Counter[State] = field(default_factory=Counter)
    """The orders that ended with nothing to tell, and have been forgotten."""
    recently_retired: OrderedDict[Key, State] = field(default_factory=OrderedDict)
    """The latest of those, in case one turns out to be open or filled after all."""
    reopened: set[Key] = field(default_factory=set)
    retired_with_unchecked_fills: int = 0
    retired_with_unlisted_stops: dict[Key, Order] = field(default_factory=dict)
    """The orders that took a stop along which no listing had shown. The result names them."""


@dataclass(eq=False)
class JobState:
    """One account's part in a cancel, sweep, kill or hold. All times are on the monotonic clock."""

    action: Action
    began: float
    """When the job was confirmed. For one that is recovered after a crash, that is long before `deadline_from`."""
    deadline_from: float
    timeout: float | None = None
    was_previewed: bool = False
    """The account had been read when the job was confirmed."""
    spares_stops: bool = False
    """The scope leaves some kind of stop on the book, and such a stop may fire during the job."""
    hold: HoldState | None = None

    # The account.
    status: AccountStatus = field(default_factory=AccountStatus)
    opened_at: float | None = None
    families: dict[str, FamilyState] = field(default_factory=dict)
    reads_fills: bool = True
    budget_is_short: bool = False
    """Sweeping everything unseen would have waited for the rate limit."""
    round_trip: float = 0.0

    # The orders.
    orders: dict[Key, TrackedOrder] = field(default_factory=dict)
    active: dict[Key, TrackedOrder] = field(default_factory=dict)
    """All of them, apart from those that a hold has retired and keeps only for its result."""
    unsettled: dict[Key, TrackedOrder] = field(default_factory=dict)
    """Those that are live, or whose final filled size is not known."""
    changed: dict[Key, TrackedOrder] = field(default_factory=dict)
    """Those that the event in hand has changed."""
    unchecked: dict[Key, TrackedOrder] = field(default_factory=dict)
    """Those that wait for a listing, which will show whether they have to be spared."""
    targets_found: int = 0

    # Cancels.
    first_sent_at: float = NEVER
    last_reply_at: float = NEVER
    """When the last cancel that may have had an effect was answered, or timed out."""
    sweeps: list[tuple[Call, CancelReport]] = field(default_factory=list)
    last_sweep_at: float = NEVER
    swept_unseen: bool = False
    """A bulk call left before its orders were known, so only the account's fills can show what beat it."""
    surplus: int = 0
    """How many more orders the venue's replies counted than were known to be in scope."""

    # Reads.
    reads: dict[tuple[ReadKind, str | None], ReadState] = field(default_factory=dict)
    listing: Listing | None = None
    has_abandoned_a_listing: bool = False
    dearest_listing_seconds: float = 0.0
    """The most seconds' worth of a rate limit that one of its listings has taken."""
    waves: int = 0
    """How many listings, after the first, showed new orders."""
    late_arrivals: int = 0
    """How many times the account was verified clear, and then held a new order."""
    has_late_arrival_to_follow: bool = False
    still_quoting: bool = False
    fills: dict[Key, Counter[Fill]] = field(default_factory=dict)
    fills_wanted_at: float = NEVER
    """When look-ups last gave up on an order's final size."""
    fills_read_at: float = NEVER
    fills_read_to: float | None = None
    """The same moment on the venue's clock. This is the cursor from which a hold reads on."""
    fill_clock: FillClock = field(default_factory=FillClock)

    # The deadline.
    longest_queue_seconds: float = 0.0
    listing_queue_seconds: float = 0.0
    """How long its first listings have waited for room in a rate limit."""
    observed_at: float = NEVER
    """When `status` was taken."""
    ordered_wait_seconds: float = 0.0
    rate_limited_since: float | None = None
    stop_cause: StopCause | None = None
    stopped_at: float | None = None
    interrupted_at: float | None = None
    """When it was told to stop while it ran, as opposed to starting with no right to send."""

    @property
    def by_id_only(self) -> bool:
        """A cancel's targets are fixed, and it never uses a bulk call."""
        return self.action is Action.CANCEL

    @property
    def is_open(self) -> bool:
        return self.opened_at is not None

    @property
    def is_stopped(self) -> bool:
        return self.stop_cause is not None

    @property
    def is_holding(self) -> bool:
        return self.hold is not None and self.hold.ended_at is None

    @property
    def hold_ended_at(self) -> float:
        if self.hold is None or self.hold.ended_at is None:
            return NEVER
        return self.hold.ended_at

    @property
    def is_quiet(self) -> bool:
        """No cancel of this job is queued or in flight."""
        return not self.status.queued and not self.status.in_flight

    def read(self, kind: ReadKind, family: str | None = None) -> ReadState:
        return self.reads.get((kind, family), _NOT_STARTED)

    def families_in_scope(self) -> list[FamilyState]:
        return [family for family in self.families.values() if family.in_scope]

    def unlisted_families(self) -> list[FamilyState]:
        """Those in which there may be targets that are not known."""
        if self.by_id_only and self.was_previewed:
            return []
        return [family for family in self.families_in_scope() if not family.is_listed]

    def live_orders(self) -> list[TrackedOrder]:
        """The orders in scope that are not known to be gone."""
        return [tracked for tracked in self.unsettled.values() if tracked.order.live and tracked.in_scope]

    @property
    def has_undecided_orders(self) -> bool:
        """Whether an order may be open that a hold could not test against its filter."""
        return self.hold is not None and any(undecided.may_be_open for undecided in self.hold.undecided.values())

    def trusts_stream(self, family: FamilyState) -> bool:
        since = self.status.streaming_since
        return since is not None and family.family.streamed and family.distrusted_stream != since

    def is_current(self, listing: Listing) -> bool:
        """Whether nothing has happened since it began that could make it wrong."""
        return listing.book_was_last and listing.started_at >= max(self.last_reply_at, self.hold_ended_at)

    @property
    def is_verified(self) -> bool:
        """Whether the account is proved to hold nothing in scope.

        For a cancel, an event or a read has shown each target gone. For the others, a complete listing of every family
        began after the last reply, read the book last, and showed nothing in scope.
        """
        if not self.is_open or self.is_holding or self.live_orders() or self.has_undecided_orders:
            return False
        if self.by_id_only:
            return not self.unlisted_families()
        listing = self.listing
        if listing is None or listing.errors or listing.shown:
            return False
        return self.is_current(listing)


_NOT_STARTED = ReadState()
