"""How much of a rate limit each kind of work may take. These are pure functions, which `Budget` applies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ordertui.core.accounts.purpose import Urgency

MINUTE = 60.0
BACKGROUND_SHARE = 0.25
"""The part of a limit that all background reads on a host may take."""
OPTIONAL_SHARE = 0.5
"""The part that background reads and commands that only read may take together."""
_POLL_SHARE = 0.5
# Routine reads take this part of the background share, which keeps a little for those that an event asks for.
_ROUTINE_PART = 0.96
# Reads stop here, which keeps the rest for cancels.
_READ_CEILING = 0.9
# A command that only reads stops here, so that it does not race a kill's listings for the last of the room.
_QUERY_CEILING = 0.75
# Beside a bot, these parts of what it leaves take the place of the shares above, if they come to less.
_BACKGROUND_SHARE_OF_LEFT = 0.5
_OPTIONAL_SHARE_OF_LEFT = 0.75

_EVERY_LEVEL = frozenset(Urgency)
_BACKGROUND = frozenset({Urgency.BACKGROUND})
_OPTIONAL = frozenset({Urgency.BACKGROUND, Urgency.QUERY})
_POLLS = frozenset({Urgency.POLL})


@dataclass(slots=True, eq=False)
class Use:
    """The weight that one request has taken from one budget."""

    weight: int
    level: Urgency
    counted_at: float
    """The latest time at which the venue can have counted it, in monotonic seconds."""
    is_routine: bool = False
    """Whether it was a background read that no event had asked for."""


class Waiter(NamedTuple):
    """A request that is first in its line, and is waiting for room."""

    weight: int
    level: Urgency
    since: float
    until: float
    """When it loses its place, unless it has asked again by then. Its process may have ended."""
    command_began: float
    """When its process first used the budget."""


class Share(NamedTuple):
    """A cap on the weight that requests of some urgencies may take in any period of so many seconds."""

    levels: frozenset[Urgency]
    seconds: float
    weight: float


class Conditions(NamedTuple):
    """What decides the shares of one budget at one moment."""

    limit: int
    window: float
    carries_cancels: bool
    left_now: float
    """The weight that other programs have left in the present window."""
    left_expected: float
    """The weight that they can be expected to leave of a whole window."""
    may_burst: bool
    """Whether no other command has been reading lately. A burst from each run of a script would keep a kill waiting."""


def shares_for(level: Urgency, conditions: Conditions, *, is_prompted: bool) -> list[Share]:
    """Every cap that a read of this urgency has to fit under."""
    window = conditions.window
    ceiling = _READ_CEILING if conditions.carries_cancels else 1.0
    if level is Urgency.FOREGROUND:
        return [Share(_EVERY_LEVEL, window, ceiling * conditions.left_now)]

    below_cancels = Share(_EVERY_LEVEL, window, _READ_CEILING * conditions.left_now)
    optional_beside_bots = _OPTIONAL_SHARE_OF_LEFT * conditions.left_expected
    if level is Urgency.POLL:
        polls = min(_POLL_SHARE * conditions.limit, optional_beside_bots)
        return [below_cancels, Share(_POLLS, window, polls)]

    optional = Share(_OPTIONAL, window, min(OPTIONAL_SHARE * conditions.limit, optional_beside_bots))
    if level is Urgency.BACKGROUND:
        background_beside_bots = _BACKGROUND_SHARE_OF_LEFT * conditions.left_expected
        background = Share(_BACKGROUND, window, min(BACKGROUND_SHARE * conditions.limit, background_beside_bots))
        if is_prompted:
            # It is light, and a command's burst should not keep a new order off the screen.
            return [below_cancels, background, _over_a_minute(background), _over_a_minute(optional)]
        routine = background._replace(weight=_ROUTINE_PART * background.weight)
        return [below_cancels, routine, _over_a_minute(routine), optional, _over_a_minute(optional)]

    if conditions.may_burst:
        burst = Share(_EVERY_LEVEL, window, ceiling * conditions.left_expected)
        return [burst, _over_a_minute(optional)]
    below_jobs = Share(_EVERY_LEVEL, window, _QUERY_CEILING * conditions.left_now)
    return [below_jobs, optional, _over_a_minute(optional)]


def share_for_cancels(window: float, weight: float) -> Share:
    """The one cap on cancels, which may fill all of this weight."""
    return Share(_EVERY_LEVEL, window, weight)


def _over_a_minute(share: Share) -> Share:
    """The same rate over a minute. It also bounds reads that outweigh their share of a short window."""
    if share.seconds >= MINUTE:
        return share
    return Share(share.levels, MINUTE, share.weight * MINUTE / share.seconds)


def seconds_until_fits(share: Share, weight: int, uses: Iterable[Use], now: float) -> float:
    """The least time until a request fits under a cap. One that outweighs the cap fits once it has that to itself."""
    counted = [use for use in uses if use.level in share.levels and use.counted_at + share.seconds > now]
    excess = sum(use.weight for use in counted) + weight - share.weight
    fits_at = -math.inf
    if excess > 0:
        counted.sort(key=lambda use: use.counted_at)
    for use in counted:
        if excess <= 0:
            break
        excess -= use.weight
        if use.weight:
            # A request that is still out may be answered at any moment.
            fits_at = min(use.counted_at, now) + share.seconds
    return max(0.0, fits_at - now)
