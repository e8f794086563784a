"""What rate limits are doing to the dashboard: how old they have made it, and when a ban ends."""

import math
import time
from collections.abc import Collection, Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.rate_limits import POSITIONS, PRICES, listing_of
from ordertui.core.text import count, duration, some
from ordertui.core.timing import NEVER

# Positions and prices are read more often than every so many seconds, unless something holds them up.
_OVERDUE_SECONDS = 30.0
# A stream keeps orders fresh, so a late listing of them is only worth a remark after so many seconds.
_UNCHECKED_STREAM_SECONDS = 180.0
_DAY_SECONDS = 86400


def has_slowed_listing(account: Account) -> bool:
    """Whether a rate limit is making one of the account's listings wait, or has just done so."""
    return any(account.rate_limits.has_slowed(listing_of(family.name)) for family in account.families)


def late_orders(accounts: Collection[Account]) -> list[str]:
    """Phrases for the orders that are missing or old because their listings have to wait."""
    slowed = [account for account in accounts if not account.error and has_slowed_listing(account)]
    unlisted = [account for account in slowed if not account.complete]
    old = [account for account in slowed if account.complete and not account.is_fresh]
    phrases = []
    if unlisted:
        phrases.append(f"{_which(unlisted)} not fully listed")
    if old:
        oldest = max(account.unconfirmed_for() for account in old)
        phrases.append(f"orders {duration(oldest)} old on {_which(old)}")
    return phrases


def late_extras(accounts: Collection[Account]) -> list[str]:
    """Phrases for the positions, prices and checks of streams that are old because their reads have to wait."""
    phrases = _how_old("positions", [_age_of_positions(account) for account in accounts])
    phrases += _how_old("prices", [_age_of_prices(account) for account in accounts])
    streamed = [account for account in accounts if account.is_fresh and has_slowed_listing(account)]
    unchecked_for = max((account.listed_ago for account in streamed), default=0.0)
    if unchecked_for > _UNCHECKED_STREAM_SECONDS:
        phrases.append(f"streams checked {duration(unchecked_for)} ago")
    return phrases


def _which(accounts: Sequence[Account]) -> str:
    if len(accounts) == 1:
        return accounts[0].name
    return count(len(accounts), "account")


def _how_old(what: str, ages: Sequence[float]) -> list[str]:
    """A phrase for the oldest, if that is overdue. What has never been read has an infinite age."""
    oldest = max(ages, default=0.0)
    if math.isinf(oldest):
        return [f"some {what} unread"]
    if oldest > _OVERDUE_SECONDS:
        return [f"{what} {duration(oldest)} old"]
    return []


def _age_of_positions(account: Account) -> float:
    """It is zero unless a rate limit is the cause."""
    position_cache = account.position_cache
    if not position_cache.is_available or not account.rate_limits.has_slowed(POSITIONS):
        return 0.0
    if position_cache.read_at == NEVER:
        return math.inf
    return time.monotonic() - position_cache.read_at


def _age_of_prices(account: Account) -> float:
    """It is zero unless a rate limit is the cause."""
    if account.rate_limits.has_slowed(PRICES) or account.market_data.prices_await_room:
        return account.market_data.visible_prices_age
    return 0.0


def bans(accounts: Collection[Account]) -> list[str]:
    """A sentence for each venue that has banned this host."""
    banned_by_venue: dict[str, list[Account]] = {}
    for account in accounts:
        if account.rate_limits.banned_for:
            banned_by_venue.setdefault(account.venue, []).append(account)
    sentences = []
    for banned in banned_by_venue.values():
        seconds = max(account.rate_limits.banned_for for account in banned)
        names = some((account.name for account in banned), most=2)
        sentences.append(f"BANNED until {end_of(seconds)} ({duration(seconds)}), cancels may wait: {names}")
    return sentences


def end_of(seconds: float) -> str:
    """The time in UTC when so many seconds will have passed."""
    form = "%H:%M:%SZ" if seconds < _DAY_SECONDS else "%Y-%m-%d %H:%MZ"
    return time.strftime(form, time.gmtime(time.time() + seconds))
