"""All that can happen to a job. Each event has the time at which it happened, so that nothing else reads a clock."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct, field

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Call, Family, Reply
from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.fill_clock import FillClock
from ordertui.core.engine.outcome import Report
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.state import AccountStatus, ReadCost
from ordertui.core.engine.steps import ReadKind, Send
from ordertui.core.orders.order import ZERO, Fill, Order, Update
from ordertui.core.planning.sparing import Cause
from ordertui.core.timing import NEVER


class KnownOrder(NamedTuple):
    """An order that is new to the job, with what had been heard of it before."""

    order: Order
    reports: Sequence[Report] = ()
    entered_scope_at: float = NEVER
    last_seen_open_at: float = NEVER
    aged_into_scope: bool = False
    was_heard_of: bool = False
    """It was known before the read that made it a target, so that read does not show a fault of the stream."""


class OpenedFamily(NamedTuple):
    family: Family
    in_scope: bool = True
    can_be_swept: bool = False
    is_listed: bool = False
    can_sweep_safe_markets: bool = False


class Event(Struct, frozen=True):
    """A `Struct`, since defining this many dataclasses would add 20 ms to the start of every kill."""

    at: float


# The account, and the trader.


class AccountOpened(Event, frozen=True):
    families: Sequence[OpenedFamily]
    reads_fills: bool = True
    budget_is_short: bool = False
    round_trip: float = 0.0


class AccountObserved(Event, frozen=True):
    status: AccountStatus


class Stopped(Event, frozen=True):
    cause: StopCause


# Orders.


class TargetsFound(Event, frozen=True):
    """These orders are open and in scope."""

    orders: Sequence[KnownOrder]
    listed_at: float | None = None
    """When the read that showed them began. None if they were confirmed, or came by the stream."""


class OrdersWatched(Event, frozen=True):
    """These orders are no targets, but the venue may have removed them."""

    orders: Sequence[KnownOrder]
    attached_to: Key | None = None


class StatusReported(Event, frozen=True):
    """An event, a look-up or a row of a listing has told of an order."""

    update: Order | Update
    asked_at: float = NEVER


class ScopeTested(Event, frozen=True):
    """A target has changed, and with it the filter's answer."""

    key: Key
    matches: bool


class TargetChecked(Event, frozen=True):
    """What speaks against a target's cancel has changed. With no family and no cause, it may be sent."""

    key: Key
    awaited_families: frozenset[str] = frozenset()
    spared_for: Cause | None = None


class TargetDropped(Event, frozen=True):
    """An order has turned out to be spared before anything was sent, so the job does not answer for it."""

    key: Key


# Cancels.


class CallsQueued(Event, frozen=True):
    """A `Send` has been carried out. It may have needed no call."""

    step: Send
    calls: Sequence[Call]
    crowded_seconds: float = 0.0
    """The seconds' worth of the rate limit that the calls take, if half of it is used already."""


class CancelAnswered(Event, frozen=True):
    call: Call
    result: Reply | Exception
    asked_at: float
    strangers: Mapping[str, KnownOrder] = field(default_factory=dict)
    """By id, the orders that the reply names and the job does not track."""


# Reads.


class ReadStarted(Event, frozen=True):
    kind: ReadKind
    family: str | None = None


class ReadFinished(Event, frozen=True):
    kind: ReadKind
    family: str | None = None
    error: Exception | None = None
    cost: ReadCost = field(default_factory=dict)


class ListingAbandoned(Event, frozen=True):
    """The running listing has been given up, before its end."""


class SnapshotFetched(Event, frozen=True):
    """One family has been listed. Its rows have been reported already, and what it lacks is news."""

    snapshot: OpenOrdersSnapshot
    covers_scope: bool = True


class ListingFinished(Event, frozen=True):
    """Every family in scope has been listed."""

    started_at: float
    book_was_last: bool = True
    shown: Sequence[Key] = ()
    errors: Sequence[Exception] = ()
    found_new_targets: bool = False


class RecheckFinished(Event, frozen=True):
    """An account that was verified clear has been looked at once more."""

    found_new_targets: bool


class LookUpFinished(Event, frozen=True):
    keys: Sequence[Key]
    asked_at: float


class FillsFetched(Event, frozen=True):
    fills: Sequence[Fill]
    asked_at: float
    clock: FillClock
    covers_scope: bool = True
    """False if the venue gives fills market by market, and not all of the scope's markets could be named."""


class CancellationsFetched(Event, frozen=True):
    """The venue's own record of what was cancelled lately, for a family whose bulk replies name nothing."""

    family: str
    orders: Sequence[Order]
    asked_at: float


# Holds.


class OrderUndecided(Event, frozen=True):
    """An order may be open and in scope."""

    order: Order


class OrderRuledOut(Event, frozen=True):
    """An undecided order is outside the scope."""

    key: Key


class FillRuledIn(Event, frozen=True):
    """An order that is known from its fills, and is not known to be open, was in scope."""

    order: KnownOrder
    filled: Decimal = ZERO
    """What is known to have filled during the hold, before the account's fills are read."""


class StreamHinted(Event, frozen=True):
    """The stream has said that something changed in this family, and no more."""

    family: str


class FillCameUnannounced(Event, frozen=True):
    """An order has filled, and the stream has not named it so far."""

    key: Key


class OrderStayedUnseen(Event, frozen=True):
    """An order rested in scope for this long, and was found only by its fill."""

    seconds: float


class OrdersRetired(Event, frozen=True):
    keys: Sequence[Key]
    took_unlisted_stops: Sequence[Order] = ()
    """Those among them that took a stop along which no listing had shown."""


class HoldEnded(Event, frozen=True):
    """Its time is up, or the trader has let go."""


class PlacedAfterHold(Event, frozen=True):
    """An order in scope was placed after the hold had ended."""
