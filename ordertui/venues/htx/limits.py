"""HTX's rate limits, and the headers in which it reports their use."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import RateLimited
from ordertui.venues.transport import wire

WINDOW_SECONDS = 3.0
# The least wait after a refusal, so that a full limit is not hammered.
_SHORTEST_WAIT_SECONDS = 0.25
# With this many reads in a window, a bot leaves less than the 25 that a listing sends at once.
_BUSY_BOTS_READS = 12
# These can use the whole limit if a round trip takes a quarter of a second.
_READS_AT_ONCE_BESIDE_A_BOT = 3
# A reply that leaves room for no more reads than this shows the limit to be full. A bot needs that room next.
_READS_LEFT_WHEN_FULL = 1
# Each of a job's reads then pauses the next. A budget adds a quarter of a second to this, which makes four reads in
# a window. That is about what a bot at nine tenths leaves.
_PAUSE_WHEN_FULL_SECONDS = 0.5
# For each user. The venue counts reads and cancels apart.
_SIGNED_CALLS_PER_WINDOW = 36
# For each user, on each cancel endpoint of a conditional family.
_CONDITIONAL_CANCELS_PER_SECOND = 5
_CONDITIONAL_CANCEL_ENDPOINTS = (
    "trigger_cancel",
    "trigger_cancelall",
    "tpsl_cancel",
    "tpsl_cancelall",
    "track_cancel",
    "track_cancelall",
)
# For each IP address.
_REFERENCE_READS_PER_WINDOW = 120
_PRICE_READS_PER_SECOND = 800
# The venue does not say by what it counts these, so they are counted by IP address, which is the strictest.
_SUBSCRIPTIONS_PER_SECOND = 40


class Limits:
    """The budgets that one API key spends from.

    The venue counts signed calls for each user, whom no REST reply names. So these budgets go by the key, and the use
    of the user's other keys is learnt from the headers, as a bot's is.
    """

    def __init__(self, context: Context, key_fingerprint: str) -> None:
        host = context.settings["rest_url"]

        def by_user(what: str, limit: int, window: float) -> Budget:
            return context.budget((what, key_fingerprint), limit, window, host=host, name=f"{what} by user")

        def by_ip(what: str, limit: int, window: float) -> Budget:
            return context.budget(what, limit, window, host=host, name=f"{what} by IP")

        self.reads = by_user("reads", _SIGNED_CALLS_PER_WINDOW, WINDOW_SECONDS)
        self.cancels = by_user("cancels", _SIGNED_CALLS_PER_WINDOW, WINDOW_SECONDS)
        self.contract_reads = by_ip("reference data", _REFERENCE_READS_PER_WINDOW, WINDOW_SECONDS)
        self.price_reads = by_ip("market data", _PRICE_READS_PER_SECOND, window=1.0)
        self.subscriptions = by_ip("subscriptions", _SUBSCRIPTIONS_PER_SECOND, window=1.0)
        # The reads keep the usual tenth in hand, since processes hear of each other's a moment late.
        for budget in (self.contract_reads, self.price_reads, self.subscriptions):
            budget.carries_cancels = False
        self._first_read = asyncio.Lock()
        self._has_probed = False
        self._slots_beside_a_bot = asyncio.Semaphore(_READS_AT_ONCE_BESIDE_A_BOT)
        self._full_until = -math.inf
        """A window after the latest reply to a read, if that showed next to no room."""
        self._by_endpoint: dict[str, Budget] = {}
        for endpoint in _CONDITIONAL_CANCEL_ENDPOINTS:
            self._by_endpoint[endpoint] = by_user(endpoint, _CONDITIONAL_CANCELS_PER_SECOND, window=1.0)

    @asynccontextmanager
    async def spend_on_read(self) -> AsyncIterator[None]:
        """Do as `spend` does for a signed read. The first optional one goes alone, to learn what a bot leaves."""
        if current_purpose().urgency.is_optional and not self._has_probed:
            async with self._first_read:
                if not self._has_probed:
                    try:
                        async with spend((self.reads, 1)):
                            yield
                    finally:
                        self._has_probed = True
                    return
        async with self._slot_beside_a_bot(), spend((self.reads, 1)):
            if self._is_full and current_purpose().urgency is Urgency.FOREGROUND:
                self.reads.pause(_PAUSE_WHEN_FULL_SECONDS, Urgency.FOREGROUND)
            yield

    def follow_read(self, headers: Mapping[str, str]) -> None:
        """Take in the headers of a signed read's reply."""
        follow_usage(self.reads, headers)
        remaining = _remaining(headers)
        if remaining is not None and remaining <= _READS_LEFT_WHEN_FULL:
            self._full_until = time.monotonic() + WINDOW_SECONDS
        else:
            self._full_until = -math.inf

    @property
    def _is_full(self) -> bool:
        return time.monotonic() < self._full_until

    def _slot_beside_a_bot(self) -> AbstractAsyncContextManager[None]:
        """Beside a busy bot a job's reads go a few at a time, so that each reply's headers can hold back the next."""
        if self._is_full:
            # Pauses space the reads out. The wait must be in the budget's line, where it extends the job's deadline.
            return nullcontext()
        taken_by_bots = self.reads.usage().other_programs or 0
        is_for_a_job = current_purpose().urgency is Urgency.FOREGROUND
        if is_for_a_job and taken_by_bots >= _BUSY_BOTS_READS:
            return self._slots_beside_a_bot
        return nullcontext()

    def cancel_cost(self, endpoint: str) -> Cost:
        if endpoint in self._by_endpoint:
            return ((self.cancels, 1), (self._by_endpoint[endpoint], 1))
        return ((self.cancels, 1),)

    def refusal_of_cancel(self, endpoint: str, headers: Mapping[str, str], venue_time: float) -> RateLimited:
        """The error for a cancel that was over a limit. If the user's had room, it was the endpoint's own."""
        budget = self._by_endpoint.get(endpoint)
        if budget and _remaining(headers):
            return RateLimited(_SHORTEST_WAIT_SECONDS, guessed=True, budget=budget)
        return refusal(headers, venue_time)


def refusal(headers: Mapping[str, str], venue_time: float) -> RateLimited:
    """The error for a call that was over the user's limit. Its headers say when there is room, within a window."""
    resets_at_ms = wire.integer(headers.get("ratelimit-reset")) or 0
    wait = resets_at_ms / 1000 - venue_time
    if not abs(wait) <= WINDOW_SECONDS:
        wait = WINDOW_SECONDS
    return RateLimited(max(wait, _SHORTEST_WAIT_SECONDS), guessed=True)


def follow_usage(budget: Budget, headers: Mapping[str, str]) -> None:
    """Tell a budget what a reply says of it. This goes by what is left, since a user's limit may be higher."""
    remaining = _remaining(headers)
    if remaining is not None:
        budget.observe(budget.limit - remaining)


def _remaining(headers: Mapping[str, str]) -> int | None:
    return wire.integer(headers.get("ratelimit-remaining"))
