"""The part of the adapter contract that says why the core is making a call."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextvars import ContextVar
from enum import Enum
from typing import Any, Generic, NamedTuple, TypeVar

from ordertui.core.errors import Refused

# This is always `Budget`, which cannot be named here because its module imports this one.
BudgetT = TypeVar("BudgetT")

# A connection that a job has opened counts as new for this long. A hold runs for hours, and its connections can die.
_NEW_CONNECTION_SECONDS = 3.0


class Urgency(Enum):
    """How much a request matters, which decides the share of a rate budget that it may fill."""

    CANCEL = "cancel"
    """A cancel, or a read without which one cannot be sent."""
    FOREGROUND = "foreground"
    """A read for a job or its preview."""
    POLL = "poll"
    """A routine read of a hold."""
    QUERY = "query"
    """A read that a trader is waiting for, and that no cancel follows, such as that of `list`."""
    BACKGROUND = "background"
    """A read that keeps the dashboard fresh."""

    @property
    def is_optional(self) -> bool:
        """Whether no cancel depends on such a read, so that it may wait for its turn."""
        return self is Urgency.QUERY or self is Urgency.BACKGROUND


class Meter(Generic[BudgetT]):
    """A record of what one read's requests have cost. `spend` fills it in, since adapters declare no cost for reads."""

    def __init__(self) -> None:
        self.weights: Counter[BudgetT] = Counter()
        self.unanswered_since: list[float] = []
        """When each request that is still out was sent, in monotonic seconds."""
        self.waiting_for: list[BudgetT] = []
        """For each request that is waiting for room, the budget that holds it up."""


class Withdrawn(Refused):
    """A cancel was not sent, because every job that wanted it has stopped."""


class Delivery(NamedTuple):
    """What a transport may ask the cancel queue, and tell it, while it sends a cancel. Any thread may use it.

    The defaults describe a request that did not come through the queue. That is always wanted, and never repeated.
    """

    job_began: float = math.inf
    """When the earliest job that wants the cancel began, in monotonic seconds."""
    is_wanted: Callable[[], bool] = lambda: True
    """Says whether any of those jobs is still running."""
    report_silence: Callable[[], object] = lambda: None
    """Has the cancel repeated, because it went out on a connection that `may_have_died` and its reply is overdue."""

    def check_still_wanted(self) -> None:
        """Make sure that the trader has not stopped the job. Call it just before each write, after any waiting.

        Raises:
            Withdrawn: Nothing may be sent.
        """
        if not self.is_wanted():
            raise Withdrawn("stopped")

    def may_have_died(self, opened_at: float) -> bool:
        """Whether silence on a connection may mean that it is dead. On one just opened, it means a slow venue.

        Args:
            opened_at: When the connection was opened, in monotonic seconds.
        """
        return opened_at < self.job_began or opened_at < time.monotonic() - _NEW_CONNECTION_SECONDS


class Purpose(NamedTuple):
    """Why the core is calling an adapter. The core sets it with `set_purpose`, and `current_purpose` reads it.

    It reaches an adapter with the asyncio task and not as an argument, as otherwise only the trace's labels do. It has
    to, because the code in between is not ours. Released plug-ins call `spend` and a budget's methods with nothing that
    says why, and those must still leave room for cancels and for the trader's bots. And ccxt's own methods lie between
    the bridge's `cancel` and the request that it sends.

    A task inherits the purpose of the task that starts it, and an isolated adapter's thread gets that of each call.
    """

    urgency: Urgency = Urgency.FOREGROUND
    is_prompted: bool = False
    """Whether an event has asked for this background read, so that it goes ahead of the routine ones."""
    meter: Meter[Any] | None = None
    """Where the cost of the call's reads is added up, if the caller wants to know it."""
    delivery: Delivery = Delivery()
    """The cancel that is being sent."""
    can_stand_back: bool = False
    """Whether this read of a job lets those go first that other cancels are waiting for."""
    markets_since: float = -math.inf
    """A listing has to cover every market that existed at this monotonic time, or else fail."""
    waits_until: float = math.inf
    """Until this monotonic time, an optional read's waits for a rate limit do not count against its time limits."""

    @property
    def goes_ahead(self) -> bool:
        """Whether the read goes ahead of others of its urgency, when they wait for a rate limit."""
        if self.urgency.is_optional:
            return self.is_prompted
        return not self.can_stand_back


_DEFAULT_PURPOSE = Purpose()
_purpose: ContextVar[Purpose] = ContextVar("purpose", default=_DEFAULT_PURPOSE)


def set_purpose(purpose: Purpose) -> None:
    """Say why this task calls adapters from here on. Tasks that it has started already are not affected."""
    _purpose.set(purpose)


def current_purpose() -> Purpose:
    """Get this task's purpose. If none was set, it is that of a read for a job."""
    return _purpose.get()
