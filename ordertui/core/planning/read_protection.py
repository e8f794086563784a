"""Reads the positions and stops that a claim about protection needs. No cancel ever waits for these reads."""

import asyncio
from collections.abc import Collection

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import Order
from ordertui.core.planning.plan import AccountPlan, Plan, Request
from ordertui.core.planning.protection import markets_at_stake, stops_relied_on
from ordertui.core.planning.stop_evidence import doubt_about_listing, seconds_unconfirmed, stop_families
from ordertui.core.timing import NEVER

# Stops that were listed within so many seconds are not listed again. A venue's list may lag by as much anyway.
_RECENT_SECONDS = 5.0


async def read_protection_at_stake(plan: Plan, seconds: float, *, since: float = NEVER) -> None:
    """Read positions and their stops wherever the plan takes a stop. What was read after `since` will do.

    The reads belong to their accounts, and go on if the caller stops waiting.
    """
    reads = []
    for part in plan.parts:
        if markets := markets_at_stake(plan.request, part):
            reads.append(part.account.tasks.spawn(_read(plan.request, part, markets, seconds, since)))
    if reads:
        await asyncio.wait(reads)


async def _read(request: Request, part: AccountPlan, markets: Collection[str], seconds: float, since: float) -> None:
    account = part.account
    position_cache = account.position_cache
    if not position_cache.is_available:
        return
    if position_cache.read_at < since:
        await position_cache.load(seconds)
    elif position_cache.doubt_about(markets):
        # It is left running, since its timeout would cast doubt on an earlier read that is about to be answered.
        await asyncio.wait([account.tasks.spawn(position_cache.load())], timeout=seconds)
    await read_stops(account, markets, seconds)
    await _confirm_stops(account, stops_relied_on(request, part), since)


async def _confirm_stops(account: Account, stops: Collection[Order], since: float) -> None:
    """List these stops unless that was done after `since`. One may have gone without an event, even on a stream.

    This waits for as long as the listings take, because giving up would leave the old rows looking sure.
    """
    listings = []
    for family in stop_families(account):
        markets = {stop.market for stop in stops if stop.family == family.name}
        unconfirmed = [market for market in sorted(markets) if account.listed_at(family.name, market) < since]
        if unconfirmed:
            listings.append(account.tasks.spawn(account.fetch_snapshot(family, unconfirmed)))
    if listings:
        await asyncio.wait(listings)


async def read_stops(account: Account, markets: Collection[str] | None, seconds: float) -> None:
    """List the stops of the positions in these markets, or else in all, unless they have just been confirmed."""
    held_markets = set()
    for position in account.position_cache.positions:
        if position.outcome is None and (markets is None or position.market in markets):
            held_markets.add(position.market)

    listings = []
    for family in stop_families(account):
        unconfirmed = []
        for market in sorted(held_markets):
            is_old = seconds_unconfirmed(account, family, market) > _RECENT_SECONDS
            if is_old or doubt_about_listing(account, family, market):
                unconfirmed.append(market)
        if unconfirmed:
            listings.append(account.tasks.spawn(account.fetch_snapshot(family, unconfirmed)))
    if listings:
        await asyncio.wait(listings, timeout=seconds)
