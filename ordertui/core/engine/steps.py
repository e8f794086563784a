"""What the policy can tell the runner to do. A step is a value, and doing it is the runner's job."""

import math
from enum import Enum

from msgspec import Struct

from ordertui.core.accounts.order_cache import Key
from ordertui.core.engine.reasons import FetchReason, FinishReason, SendReason, StopCause, WaitReason
from ordertui.core.orders.order import Order
from ordertui.core.text import count


class ReadKind(Enum):
    """The reads that a job makes. One of each kind runs at a time, or one for each family where it names a family."""

    CONNECT = "a connection"
    LISTING = "the open orders"
    RECHECK = "the open orders once more"
    MARKET_NAMES = "the names of the filter's markets"
    LOOK_UP = "a look-up"
    FILLS = "the account's fills"
    POLL = "a poll"
    FOLLOW_UP = "the orders that events have named"
    CHECK = "the orders that a cancel must spare"
    SURVEY = "the orders outside the scope"


class Send(Struct, frozen=True):
    """Queue cancels in one family. With no orders, it asks for bulk calls alone."""

    reason: SendReason
    family: str
    orders: tuple[Order, ...] = ()


class Withdraw(Struct, frozen=True):
    """Take back a family's queued calls, whose route was chosen before a listing or a failure changed things."""

    family: str


class Fetch(Struct, frozen=True):
    """Start a read. Its answer comes back as events."""

    reason: FetchReason
    kind: ReadKind
    family: str | None = None
    orders: tuple[Order, ...] = ()
    """For a look-up."""
    markets: frozenset[str] | None = None
    """For a follow-up or a check. None means all that the scope reaches."""


class AbandonListing(Struct, frozen=True):
    """Give up the running listing, which can no longer be of use and would only spend the rate limit."""


class Wait(Struct, frozen=True):
    """Something for which the job has to go on."""

    reason: WaitReason
    until: float = math.inf
    """When the policy will have something new to say, even if nothing is heard."""
    detail: str | None = None
    orders: int = 0
    """How many orders it concerns, for a reason whose text counts them."""

    def __str__(self) -> str:
        text = self.reason.value.format(orders=count(self.orders, "order"))
        if self.detail:
            return f"{text} ({self.detail})"
        return text


class Retire(Struct, frozen=True):
    """Write out these settled orders of a hold, and forget them."""

    keys: tuple[Key, ...]


class Stop(Struct, frozen=True):
    """Send nothing more."""

    cause: StopCause


class Finish(Struct, frozen=True):
    """End the job, and report."""

    reason: FinishReason


Step = Send | Withdraw | Fetch | AbandonListing | Wait | Retire | Stop | Finish
