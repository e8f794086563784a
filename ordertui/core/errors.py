"""Every error that is shown to the user as a message instead of a traceback."""

import time

from ordertui.core.text import one_line

# In characters. It leaves room for a venue's words and the advice after them, and cuts off a whole page of HTML.
_LONGEST_MESSAGE = 400
LONGEST_PAUSE_SECONDS = 3 * 86400.0
"""The longest ban that any venue documents. A longer wait is taken for a mistake, and is cut down to this."""


class OrdertuiError(Exception):
    """An expected failure whose message names the cause."""


class UsageError(OrdertuiError):
    """A mistake in a command, a filter or the config. Nothing was sent."""


class SecretError(UsageError):
    """A secret cannot be read. The message gives the fix."""


class PolicyError(OrdertuiError):
    """Read-only mode or the desk's policy forbids the action."""


class VenueError(OrdertuiError):
    """A call failed and may or may not have taken effect."""

    def __init__(self, message: object) -> None:
        super().__init__(one_line(message, _LONGEST_MESSAGE))


class Refused(VenueError):
    """The call certainly had no effect."""


class Unreachable(Refused):
    """No connection was made, so the call is worth trying again."""


class NotAuthorized(Refused):
    """The credentials are missing, wrong, or lack a right."""


class BatchTooLarge(Refused):
    """The venue may accept the same ids in smaller batches."""


class RateLimited(Refused):
    """The call was over a rate limit.

    Args:
        wait: Seconds to wait before trying again.
        guessed: Whether the venue named no wait, in which case a lighter call may fit sooner.
        is_ban: Whether the venue refuses every request until then, so that cancels wait as well as reads.
        budget: The one budget that was exceeded, if the venue says which. No other is paused.
    """

    def __init__(self, wait: float, *, guessed: bool = False, is_ban: bool = False, budget: object = None) -> None:
        if is_ban:
            ends_at = time.strftime("%H:%M:%SZ", time.gmtime(time.time() + min(wait, LONGEST_PAUSE_SECONDS)))
            super().__init__(f"rate limited; the venue has banned this host for {wait:.0f}s, until {ends_at}")
        elif guessed:
            super().__init__("rate limited")
        else:
            super().__init__(f"rate limited; the venue asks for a wait of {wait:g}s")
        self.wait = wait
        self.guessed = guessed
        self.is_ban = is_ban
        self.budget = budget
        self.is_passing = False
        """Whether the venue is answering some of a job's reads, so that this one's turn will come. `spend` sets it."""


def is_final(error: object) -> bool:
    """Whether trying again cannot help."""
    return isinstance(error, NotAuthorized | UsageError)


def explain(error: BaseException) -> str:
    """Describe any exception, even a plug-in's, in one line that is safe to show."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, OrdertuiError):
        return one_line(error, _LONGEST_MESSAGE)
    if isinstance(error, TimeoutError):
        return "no reply in time"
    return one_line(f"{type(error).__name__}: {error}")
