"""All that can happen to a job. Each event has the time at which it happened, so that nothing else reads a clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Call, Family, Reply
from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.fill_clock import FillClock
from ordertui.core.engine.outcome import Report
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.state import AccountStatus, ReadCost
from ordertui.core.engine.steps import ReadKind, Send
from ordertui.core.orders.order import ZERO, Fill, Order, Update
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


@dataclass(frozen=True, slots=True)
class Event:
    at: float


# The account, and the trader.


@dataclass(frozen=True, slots=True)
class AccountOpened(Event):
    families: Sequence[OpenedFamily]
    reads_fills: bool = True
    budget_is_short: bool = False
    round_trip: float = 0.0


@dataclass(frozen=True, slots=True)
class AccountObserved(Event):
    status: AccountStatus


@dataclass(frozen=True, slots=True)
class Stopped(Event):
    cause: StopCause


# Orders.


@dataclass(frozen=True, slots=True)
class TargetsFound(Event):
    """These orders are open and in scope."""

    orders: Sequence[KnownOrder]
    listed_at: float | None = None
    """When the read that showed them began. None if they were confirmed, or came by the stream."""


@dataclass(frozen=True, slots=True)
class OrdersWatched(Event):
    """These orders are no targets, but the venue may have removed them."""

    orders: Sequence[KnownOrder]
    attached_to: Key | None = None


@dataclass(frozen=True, slots=True)
class StatusReported(Event):
    """An event, a look-up or a row of a listing has told of an order."""

    update: Order | Update
    asked_at: float = NEVER


@dataclass(frozen=True, slots=True)
class ScopeTested(Event):
    """A target has changed, and with it the filter's answer."""

    key: Key
    matches: bool


# Cancels.


@dataclass(frozen=True, slots=True)
class CallsQueued(Event):
    """A `Send` has been carried out. It may have needed no call."""

    step: Send
    calls: Sequence[Call]
    crowded_seconds: float = 0.0
    """The seconds' worth of the rate limit that the calls take, if half of it is used already."""


@dataclass(frozen=True, slots=True)
class CancelAnswered(Event):
    call: Call
    result: Reply | Exception
    asked_at: float
    strangers: Mapping[str, KnownOrder] = field(default_factory=dict)
    """By id, the orders that the reply names and the job does not track."""


# Reads.


@dataclass(frozen=True, slots=True)
class ReadStarted(Event):
    kind: ReadKind
    family: str | None = None


@dataclass(frozen=True, slots=True)
class ReadFinished(Event):
    kind: ReadKind
    family: str | None = None
    error: Exception | None = None
    cost: ReadCost = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class SnapshotFetched(Event):
    """One family has been listed. Its rows have been reported already, and what it lacks is news."""

    snapshot: OpenOrdersSnapshot
    covers_scope: bool = True


@dataclass(frozen=True, slots=True)
class ListingFinished(Event):
    """Every family in scope has been listed."""

    started_at: float
    book_was_last: bool = True
    shown: Sequence[Key] = ()
    errors: Sequence[Exception] = ()
    found_new_targets: bool = False


@dataclass(frozen=True, slots=True)
class RecheckFinished(Event):
    """An account that was verified clear has been looked at once more."""

    found_new_targets: bool


@dataclass(frozen=True, slots=True)
class LookUpFinished(Event):
    keys: Sequence[Key]
    asked_at: float


@dataclass(frozen=True, slots=True)
class FillsFetched(Event):
    fills: Sequence[Fill]
    asked_at: float
    clock: FillClock
    covers_scope: bool = True
    """False if the venue gives fills market by market, and not all of the scope's markets could be named."""


@dataclass(frozen=True, slots=True)
class CancellationsFetched(Event):
    """The venue's own record of what was cancelled lately, for a family whose bulk replies name nothing."""

    family: str
    orders: Sequence[Order]
    asked_at: float


# Holds.


@dataclass(frozen=True, slots=True)
class OrderUndecided(Event):
    """An order may be open and in scope."""

    order: Order


@dataclass(frozen=True, slots=True)
class OrderRuledOut(Event):
    """An undecided order is outside the scope."""

    key: Key


@dataclass(frozen=True, slots=True)
class FillRuledIn(Event):
    """An order that is known from its fills, and is not known to be open, was in scope."""

    order: KnownOrder
    filled: Decimal = ZERO
    """What is known to have filled during the hold, before the account's fills are read."""


@dataclass(frozen=True, slots=True)
class StreamHinted(Event):
    """The stream has said that something changed in this family, and no more."""

    family: str


@dataclass(frozen=True, slots=True)
class FillCameUnannounced(Event):
    """An order has filled, and the stream has not named it so far."""

    key: Key


@dataclass(frozen=True, slots=True)
class OrderStayedUnseen(Event):
    """An order rested in scope for this long, and was found only by its fill."""

    seconds: float


@dataclass(frozen=True, slots=True)
class OrdersRetired(Event):
    keys: Sequence[Key]


@dataclass(frozen=True, slots=True)
class HoldEnded(Event):
    """Its time is up, or the trader has let go."""


@dataclass(frozen=True, slots=True)
class PlacedAfterHold(Event):
    """An order in scope was placed after the hold had ended."""
