"""Hyperliquid's limit on the actions of one address, over its whole life."""

import math
import time
from decimal import Decimal

from ordertui.sim.calls import Json, Refusal
from ordertui.sim.usage import ROUNDING_SLACK_SECONDS
from ordertui.sim.venue import Venue

FIRST_REQUESTS = 10_000
"""What an address starts with. It earns one more for each USDC that it trades."""
MOST_EXTRA_CANCELS = 100_000
"""Cancels may go past the limit by this many, or by as much again as the limit if that is less."""
TRICKLE_SECONDS = 10
"""An address that is over its limit is allowed one request in this time."""


def unused_rate_limit() -> Json:
    """Return the reply to `userRateLimit` for an address that has done nothing."""
    return {"cumVlm": "0.0", "nRequestsUsed": 0, "nRequestsCap": FIRST_REQUESTS, "nRequestsSurplus": 0}


class AddressQuota:
    """The requests that one account's address has used. Each entry of a batch is a request."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self._volume = Decimal(0)
        self._used = 0
        self._left_under_fault = 0
        self._last_request_at = -math.inf
        self._spent_since_reset = 0
        self._refused_since_reset = 0

    def earn(self, volume: Decimal) -> None:
        self._volume += volume

    def exhaust(self, left: int) -> None:
        """Begin the `address_limit` fault: a bot has this moment used all but `left` of the cancels."""
        self._left_under_fault = left
        self._last_request_at = time.monotonic()

    @property
    def _cap(self) -> int:
        return FIRST_REQUESTS + int(self._volume)

    @property
    def _cancel_cap(self) -> int:
        return min(self._cap + MOST_EXTRA_CANCELS, 2 * self._cap)

    @property
    def _total_used(self) -> int:
        """Under the fault, the bot also uses whatever further trades earn."""
        if "address_limit" in self._venue.faults.standing:
            return max(0, self._cancel_cap - self._left_under_fault)
        return self._used

    def charge(self, requests: int) -> None:
        """Count a cancel of this many entries, or refuse it."""
        wanted = self._total_used + requests
        if wanted > self._cancel_cap and not self._may_trickle(requests):
            self._refused_since_reset += 1
            message = (
                f"Too many cumulative requests sent ({wanted} > {self._cancel_cap}) for cumulative volume traded "
                f"${self._volume:.2f}. Place taker orders to free up 1 request per USDC traded."
            )
            raise Refusal(200, "address_limit", message, limited=True)
        self._used += requests
        self._left_under_fault -= requests
        self._spent_since_reset += requests
        self._last_request_at = time.monotonic()

    def _may_trickle(self, requests: int) -> bool:
        if requests > 1 and self._venue.faults.variant("batch_over_limit") == "refused":
            return False
        return time.monotonic() - self._last_request_at >= TRICKLE_SECONDS - ROUNDING_SLACK_SECONDS

    def user_rate_limit(self) -> Json:
        """Return the reply to `userRateLimit`."""
        return {
            "cumVlm": f"{self._volume:.2f}",
            "nRequestsUsed": self._total_used,
            "nRequestsCap": self._cap,
            "nRequestsSurplus": 0,
        }

    def reset_usage(self) -> None:
        self._spent_since_reset = 0
        self._refused_since_reset = 0

    def describe(self) -> Json:
        """Return the quota's row in the report of usage."""
        return {
            "name": "actions",
            "by": "address",
            "account": self._venue.account,
            "capacity": self._cancel_cap,
            "used": self._total_used,
            "spent": self._spent_since_reset,
            "refused": self._refused_since_reset,
        }
