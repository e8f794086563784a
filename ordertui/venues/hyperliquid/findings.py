"""Public facts that were dear to find out, kept in the market cache for the host's later commands."""

import time

from ordertui.venues.hyperliquid.client import Client

# A testnet can be wiped, and a venue can change, so even a lasting fact is found out again after a week.
_KEPT_SECONDS = 7 * 86400.0
# A fact that is seen again is written again this often, which keeps it for as long as it goes on being seen.
_RENEW_SECONDS = 300.0


async def is_known(link: Client, fact: str, kept_seconds: float = _KEPT_SECONDS) -> bool:
    """Whether this sentence has been found true of the account's network within so many seconds."""
    copy = await link.market_cache.stored(link.url, fact, bool)
    return copy is not None and copy.value and time.monotonic() < copy.fetched_at + kept_seconds


async def keep(link: Client, fact: str) -> None:
    """Store a sentence that is true."""

    async def it_is_so() -> bool:
        return True

    await link.market_cache.read(link.url, fact, it_is_so, bool, max_age=_RENEW_SECONDS)
