"""How the cancels of all accounts on one rate limit take turns, when there is not room for them all."""

import math
import time

# A call that has had no reply for this long no longer keeps the next one waiting.
_OVERDUE_SECONDS = 1.0
# How late a claim may be renewed.
_CLAIM_SLACK_SECONDS = 0.5


class Trickle:
    """The pace of cancels after a 429 that named no wait. One goes at a time, and each reply lets one more out.

    Such a 429 usually means that a bot has left little room. Calls that left together would nearly all be refused.
    """

    def __init__(self) -> None:
        self._ends_at = -math.inf
        self._most_in_flight = 1
        self._in_flight: dict[object, float] = {}
        """When each call left."""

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

    def admits_another(self) -> bool:
        now = time.monotonic()
        if now >= self._ends_at:
            return True
        awaited = [sent_at for sent_at in self._in_flight.values() if now < sent_at + _OVERDUE_SECONDS]
        return len(awaited) < self._most_in_flight


class Claims:
    """The accounts that have a sure call waiting for one budget. While any has, no guess leaves.

    A sure call reaches an order that is known to be open. A guess is a bulk call that reaches none.
    """

    def __init__(self) -> None:
        self._lapse_at: dict[object, float] = {}

    @property
    def stand(self) -> bool:
        now = time.monotonic()
        return any(now < lapses_at for lapses_at in self._lapse_at.values())

    def make(self, claimant: object, seconds: float) -> None:
        """Claim the next room. The claim lapses unless it is made again within so many seconds."""
        self._lapse_at[claimant] = time.monotonic() + seconds + _CLAIM_SLACK_SECONDS

    def drop(self, claimant: object) -> None:
        self._lapse_at.pop(claimant, None)
