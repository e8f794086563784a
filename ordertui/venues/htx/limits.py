"""HTX's rate limits, and the headers in which it reports their use."""

from collections.abc import Mapping

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import RateLimited
from ordertui.venues.transport import wire

WINDOW_SECONDS = 3.0
# The least wait after a refusal, so that a full limit is not hammered.
_SHORTEST_WAIT_SECONDS = 0.25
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
        for budget in (self.reads, self.contract_reads, self.price_reads):
            budget.carries_cancels = False
        self._by_endpoint: dict[str, Budget] = {}
        for endpoint in _CONDITIONAL_CANCEL_ENDPOINTS:
            self._by_endpoint[endpoint] = by_user(endpoint, _CONDITIONAL_CANCELS_PER_SECOND, window=1.0)

    def cancel_cost(self, endpoint: str) -> Cost:
        if endpoint in self._by_endpoint:
            return ((self.cancels, 1), (self._by_endpoint[endpoint], 1))
        return ((self.cancels, 1),)

    def refusal_of_cancel(self, endpoint: str, headers: Mapping[str, str], venue_time: float) -> RateLimited:
        """The error for a cancel that was over a limit. If the user's had room, it was the endpoint's own."""
        budget = self._by_endpoint.get(endpoint)
        if budget and _remaining(headers):
            return RateLimited(_SHORTEST_WAIT_SECONDS, guessed=True, budget=budget)
        return _until_reset(headers, venue_time)


def refusal_of_read(headers: Mapping[str, str], venue_time: float) -> RateLimited:
    """The error for a read that was over the limit. Only a job's read competes with a bot for the first of the room."""
    if current_purpose().urgency in (Urgency.FOREGROUND, Urgency.CANCEL):
        return _until_reset(headers, venue_time)
    return RateLimited(WINDOW_SECONDS, guessed=True)


def _until_reset(headers: Mapping[str, str], venue_time: float) -> RateLimited:
    """The venue names no wait, but its headers say when there is room again. They are believed within a window."""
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
