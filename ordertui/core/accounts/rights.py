"""Finds out from reads alone whether an account's key cannot cancel."""

import asyncio
from collections.abc import Callable

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.purpose import Purpose, Urgency, current_purpose, set_purpose
from ordertui.core.accounts.rate_limits import RIGHTS, RateLimits
from ordertui.core.errors import NotAuthorized, explain

# Seconds for one check, apart from its waits for a rate limit. Adapters time their own requests out sooner.
_CHECK_SECONDS = 90.0


class Rights:
    """What reads have shown about a key's right to cancel.

    This only informs the trader: a cancel is sent whatever it says. It never says that a key can cancel, because
    on most venues only a cancel can show that.
    """

    def __init__(self, current_adapter: Callable[[], Adapter | None], rate_limits: RateLimits | None = None) -> None:
        self.refusal: str | None = None
        """Why the key cannot cancel, according to the last check that got an answer."""
        self.failure: str | None = None
        """Why the latest check got no answer."""
        self.check_wanted = asyncio.Event()
        """Set when the next check should not wait for its turn."""
        self._current_adapter = current_adapter
        self._rate_limits = rate_limits or RateLimits("")

    def forget(self) -> None:
        """Drop what was learnt about a key that has been replaced."""
        self.refusal = None
        self.failure = None
        self.check_wanted.set()

    async def check(self) -> None:
        """Ask the venue, with reads that leave room for a job. No cancel is sent, and nothing is raised."""
        adapter = self._current_adapter()
        if adapter is None or not adapter.checks_rights_in_background:
            return
        error = await _ask(adapter, self._rate_limits)
        if adapter is not self._current_adapter():
            return  # The answer is about a key that was replaced meanwhile.

        self.failure = None
        if error is None:
            self.refusal = None
        elif isinstance(error, NotAuthorized):
            self.refusal = explain(error)
        else:
            self.failure = explain(error)


async def _ask(adapter: Adapter, rate_limits: RateLimits) -> Exception | None:
    callers_purpose = current_purpose()
    if not callers_purpose.urgency.is_optional:
        set_purpose(Purpose(Urgency.BACKGROUND))
    try:
        with rate_limits.metering(RIGHTS):
            async with rate_limits.time_limit(_CHECK_SECONDS):
                await adapter.check_rights(False)
    except Exception as error:
        return error
    finally:
        set_purpose(callers_purpose)
    return None
