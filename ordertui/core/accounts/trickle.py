"""Paces the cancels of all accounts on one rate limit, after 429s that named no wait.

Such a 429 usually means that a bot has left only a little room. Calls that leave together would nearly all be refused,
and the room would go to whichever came first, although that may be a sweep of an empty market.
"""

import math
import time

# A call that has had no reply for this long no longer keeps the next one waiting.
_OVERDUE_SECONDS = 1.0
# A queue that has not spoken for this long is taken to have stopped.
_CLAIM_KEPT_SECONDS = 0.5


class Trickle:
    """Which cancels may leave on one budget. One goes at a time after a refusal, and each reply lets one more out."""

    def __init__(self) -> None:
        self._ends_at = -math.inf
        self._most_in_flight = 1
        self._in_flight: dict[object, float] = {}
        """When each call left."""
        self._claims: dict[object, float] = {}
        """When each queue last had a call waiting that is sure to remove an order."""

    @property
    def is_on(self) -> bool:
        return time.monotonic() < self._ends_at

    def note_refusal(self, seconds: float) -> None:
        """Begin again with one call at a time, and keep pacing for so many seconds."""
        self._ends_at = time.monotonic() + seconds
        self._most_in_flight = 1

    def note_sent(self, call: object) -> None:
        self._in_flight[call] = time.monotonic()

    def note_answer(self, call: object, *, was_accepted: bool) -> None:
        self._in_flight.pop(call, None)
        if was_accepted:
            self._most_in_flight += 1

    def claim(self, queue: object) -> None:
        """Say that a queue has a call waiting which is sure to remove an order. It has to keep saying so."""
        self._claims[queue] = time.monotonic()

    def drop_claim(self, queue: object) -> None:
        self._claims.pop(queue, None)

    def admits(self, *, is_guess: bool) -> bool:
        """Whether a call may leave now. A guess is a bulk call that no known order needs."""
        now = time.monotonic()
        if is_guess and any(now < claimed_at + _CLAIM_KEPT_SECONDS for claimed_at in self._claims.values()):
            return False
        awaited = [sent_at for sent_at in self._in_flight.values() if now < sent_at + _OVERDUE_SECONDS]
        return len(awaited) < self._most_in_flight
