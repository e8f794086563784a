"""A guess at what bots take of a rate limit whose venue reports no usage. It rests on repeated 429s."""

import math

# So many separate refusals within so many seconds show a bot. Fewer may be a passing fault at the venue.
_REFUSALS_THAT_SHOW_A_BOT = 3
_REFUSALS_REMEMBERED_SECONDS = 300.0
# A guess stops at this part of the limit, so that a wrong one still leaves a trickle of reads.
_MOST_GUESSED = 0.9


class UnseenPrograms:
    """The refusals that one process's optional reads have met on one limit. Only optional reads act on the guess.

    Args:
        limit: The limit's weight.
        memory_seconds: How long a guess stands, unless another refusal renews it.
    """

    def __init__(self, limit: int, memory_seconds: float) -> None:
        self._limit = limit
        self._memory_seconds = memory_seconds
        self._refused_at: list[float] = []
        self._was_answered = False
        """Whether a read has got through since the last refusal. A venue that refuses them all is shut."""
        self._guess = 0.0
        self._guess_lapses_at = -math.inf

    def note_answer(self) -> None:
        self._was_answered = True

    def note_refusal(self, ours: int, now: float) -> None:
        """Count a 429 that came although ordertui had only this weight in the window."""
        if not self._was_answered:
            return
        self._was_answered = False
        recent = [at for at in self._refused_at if now < at + _REFUSALS_REMEMBERED_SECONDS]
        self._refused_at = [*recent, now]
        if len(self._refused_at) >= _REFUSALS_THAT_SHOW_A_BOT:
            self._guess = min(self._limit - ours, _MOST_GUESSED * self._limit)
            self._guess_lapses_at = now + self._memory_seconds

    def expected_weight(self, now: float) -> float:
        """The weight that they are likely to take of a whole window."""
        return self._guess if now < self._guess_lapses_at else 0.0
