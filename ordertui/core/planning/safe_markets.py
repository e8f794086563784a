"""The markets in which a bulk call has nothing to spare, for a job that otherwise has to cancel by id.

A bulk call comes after the listing that cleared it, so it can take an entry and its stop that were placed in between.
A job therefore uses one only on listings that are a moment old, and only where ids would keep the trader waiting.
"""

import time
from collections.abc import Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.core.planning.sparing import bulk_call_spares_stops, families_that_fire_into, keeps_stops, linked_families
from ordertui.core.timing import TIMING


def safe_markets(account: Account, scope: Filter, family: Family, targets: Sequence[Order], since: float) -> set[str]:
    """The markets where `targets` are all that the family holds, by listings that began after `since`."""
    since = max(since, time.monotonic() - TIMING.safe_market_listing_seconds)
    with_stops: list[str] = []
    # A family whose bulk call can spare stops lists its own, so no other family's can fire into it.
    if keeps_stops(scope) and not bulk_call_spares_stops(scope, family):
        with_stops = families_that_fire_into(family, account.families)
    to_be_listed = {family.name, *linked_families(family, account.families), *with_stops}

    safe = set()
    for market in {order.market for order in targets} - _markets_with_more_at_stake(account, scope, family, targets):
        is_fresh = all(account.listed_at(name, market) >= since for name in to_be_listed)
        if is_fresh and _was_listed_after_the_stops(account, family, with_stops, market):
            safe.add(market)
    return safe


def _markets_with_more_at_stake(account: Account, scope: Filter, family: Family, targets: Sequence[Order]) -> set[str]:
    """The markets that hold another order of the family, a link, or a kept stop. One that has just ended counts."""
    cache = account.order_cache
    target_refs = {order.ref for order in targets}
    are_stops_kept = keeps_stops(scope)
    call_spares_stops = bulk_call_spares_stops(scope, family)
    markets = set()
    for row in cache.rows.values():
        order = row.order
        if call_spares_stops and order.family == family.name and _is_waiting_market_stop(order):
            continue
        is_bystander = order.live and order.family == family.name and order.ref not in target_refs
        is_linked = order.carries_stop or cache.links.involves(order)
        if is_bystander or is_linked or (are_stops_kept and order.may_protect):
            markets.add(order.market)
    markets.update(unexplained.market or "" for unexplained in cache.unexplained.values())
    if "" in markets:
        return {order.market for order in targets}  # An order whose market is unknown could be in any.
    return markets


def _is_waiting_market_stop(order: Order) -> bool:
    """Such a stop never rests on the book. One with a limit price could fire just before a bulk call, and be taken."""
    is_waiting = order.live and order.kind in STOP_KINDS and order.placed_by_stop is False
    return is_waiting and order.price is None


def _was_listed_after_the_stops(account: Account, family: Family, with_stops: Sequence[str], market: str) -> bool:
    """If the book is read first and a stop then fires, neither listing shows the stop or its order."""
    listed_at = account.listed_at(family.name, market)
    others = [name for name in with_stops if name != family.name]
    return all(account.order_cache.first_listed_at(name, market) <= listed_at for name in others)
