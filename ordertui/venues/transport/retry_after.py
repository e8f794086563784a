"""Reads the `Retry-After` header, with which a venue says how long it wants to be left alone."""

import time
from collections.abc import Mapping
from datetime import UTC

from ordertui.core.errors import RateLimited
from ordertui.venues.transport import wire

# Three days, which is Binance's longest ban. A longer wait is taken for a mistake in the header.
LONGEST_WAIT_SECONDS = 3 * 24 * 3600.0


def rate_limited(headers: Mapping[str, str], usual_wait: float) -> RateLimited:
    """The error for a 429. `usual_wait` is the guess, in seconds, for a reply that names no wait."""
    wait = asked_wait(headers)
    if wait is None:
        return RateLimited(usual_wait, guessed=True)
    return RateLimited(wait)


def asked_wait(headers: Mapping[str, str]) -> float | None:
    """The seconds that a reply asks to wait. None if its header is missing, unreadable, or names no time to come."""
    by_name = {name.lower(): value for name, value in headers.items()}
    value = by_name.get("retry-after")
    if value is None:
        return None

    seconds = wire.amount(value)
    reply_date = by_name.get("date", "")
    wait = _seconds_until(value, reply_date) if seconds is None else float(seconds)
    if wait is None or wait <= 0:
        return None
    return min(wait, LONGEST_WAIT_SECONDS)


def _seconds_until(date: str, reply_date: str) -> float | None:
    """The wait until a date. It counts from the reply's own date if that is given, since our clock may be wrong."""
    until = _parse_date(date)
    if until is None:
        return None
    now = _parse_date(reply_date)
    if now is None:
        now = time.time()
    return until - now


def _parse_date(text: str) -> float | None:
    """Read an HTTP date as Unix seconds."""
    # Few runs meet such a date, so a kill does not wait for this import.
    from email.utils import parsedate_to_datetime

    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return moment.timestamp()
