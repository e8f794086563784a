"""Gathers what an account's caches know of its positions and their stops, and how far that can be trusted."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.dating import placed_no_later_than
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.absence import absence_counts
from ordertui.core.orders.order import Order, OrderRef, State
from ordertui.core.orders.position import Position, Protection
from ordertui.core.orders.stops import STOP_LOSS_KINDS, MarketEvidence, protection_of
from ordertui.core.planning.attached import has_unlisted_stop, taken_along
from ordertui.core.planning.sparing import could_have_placed
from ordertui.core.text import duration
from ordertui.core.timing import NEVER, TIMING

# Seconds for which listed stops are believed without a stream. A dashboard has missed several listings by then.
_STALE_AFTER_SECONDS = 60.0
UNLISTED_STOP = "a partly filled order has a stop that is not listed"
_NOT_LISTED = "stop orders have not been listed"


def protected_positions(account: Account, markets: Collection[str] | None = None) -> list[tuple[Position, Protection]]:
    """The account's positions in these markets, or else in all, each with how much of it is protected."""
    evidence = gather_evidence(account, markets)
    positions = [position for position in account.position_cache.positions if position.market in evidence]
    return [(position, protection_of(position, evidence[position.market])) for position in positions]


def gather_evidence(
    account: Account, markets: Collection[str] | None = None, without: Iterable[Order] = ()
) -> dict[str, MarketEvidence]:
    """The evidence for each of these markets that holds a position, as it would be `without` some orders."""
    held: defaultdict[str, list[Position]] = defaultdict(list)
    for position in account.position_cache.positions:
        if markets is None or position.market in markets:
            held[position.market].append(position)
    if not held:
        return {}

    leaving = {order.ref for order in (*without, *_being_cancelled(account))}
    staying: defaultdict[str, list[CachedOrder]] = defaultdict(list)
    for row in account.order_cache.live():
        order = row.order
        if order.market in held and order.ref not in leaving:
            staying[order.market].append(row)
    return {market: _evidence(account, market, positions, staying[market]) for market, positions in held.items()}


def stop_families(account: Account) -> list[Family]:
    """The account's families that may hold a stop-loss. A prediction market has none."""
    families = [family for family in account.families if not family.has_outcomes]
    return [family for family in families if any(kind in STOP_LOSS_KINDS for kind in family.kinds)]


def doubt_about_listing(account: Account, family: Family, market: str) -> str | None:
    """Why the order cache may not show the family's orders in this market as they are."""
    if not account.knows(family):
        return account.error or _NOT_LISTED
    if account.listed_at(family.name, market) == NEVER:
        return _NOT_LISTED
    age = seconds_unconfirmed(account, family, market)
    if age > _STALE_AFTER_SECONDS + account.rate_limits.command_waited_seconds:
        return f"stop orders were last listed {duration(age)} ago"
    return None


def seconds_unconfirmed(account: Account, family: Family, market: str) -> float:
    """How long it is since a listing or a stream vouched for the family's orders in this market."""
    if not account.unconfirmed_for(family):
        return 0.0  # Its stream is trusted.
    return time.monotonic() - account.listed_at(family.name, market)


def may_have_armed_unlisted_stop(account: Account, entry: Order) -> bool:
    """Whether the order has partly filled, which may have armed a stop of its own that no listing shows."""
    return bool(entry.filled) and has_unlisted_stop(account, entry)


def _being_cancelled(account: Account) -> list[Order]:
    """The open orders that a cancel has been queued or sent for, and those that would go with them."""
    order_cache = account.order_cache
    has_jobs = bool(order_cache.watchers)
    targets = []
    for row in order_cache.live():
        if row.order.state is not State.OPEN or (has_jobs and order_cache.has_cancel_pending(row)):
            targets.append(row.order)
    if not targets:
        return []
    return [*targets, *taken_along(account, targets)]


def _evidence(account: Account, market: str, held: Sequence[Position], rows: Sequence[CachedOrder]) -> MarketEvidence:
    # Outcome shares have no stops, so there is none to miss.
    may_have_stops = any(position.outcome is None for position in held)
    families = stop_families(account) if may_have_stops else []

    listing_doubts: dict[str, str] = {}
    for family in families:
        if doubt := doubt_about_listing(account, family, market):
            listing_doubts[family.name] = doubt

    listed_at = {family.name: account.listed_at(family.name, market) for family in account.families}
    stop_family_names = {family.name for family in families}
    orders = []
    for row in rows:
        order = row.order
        if order.family in listing_doubts or _has_left_the_list(row, listed_at.get(order.family, NEVER)):
            continue
        if order.kind == "other" and order.family not in stop_family_names:
            continue
        orders.append(order)

    orders_doubt = next(iter(listing_doubts.values()), None)
    if may_have_stops and orders_doubt is None:
        orders_doubt = _doubt_about_unlisted_stops(account, market, stop_family_names, orders)
    positions_doubt = account.position_cache.doubt_about([market])
    return MarketEvidence(held, orders, orders_doubt, positions_doubt, _stops_that_may_have_fired(account, rows))


def _stops_that_may_have_fired(account: Account, rows: Sequence[CachedOrder]) -> set[OrderRef]:
    """An order may say that a stop placed it without saying which, while a lagging list still shows that stop."""
    suspects = set()
    for placed in rows:
        if not placed.order.placed_by_stop or placed.order.placed_by:
            continue
        placed_at = placed_no_later_than(account, placed.order) or placed.first_known
        for stop in rows:
            is_in_another_list = stop.order.family != placed.order.family
            may_lag = stop.listed_at < placed_at + TIMING.read_lag_seconds
            if is_in_another_list and may_lag and could_have_placed(stop.order, placed.order):
                suspects.add(stop.order.ref)
    return suspects


def _has_left_the_list(row: CachedOrder, listed_at: float) -> bool:
    """Whether the latest listing lacks the order. Its row stays open until a look-up says what became of it."""
    if row.listed_at >= listed_at:
        return False
    return absence_counts(listed_at, row.touched, venue_knew_it=row.listed_at > NEVER)


def _doubt_about_unlisted_stops(
    account: Account, market: str, families: Collection[str], orders: Iterable[Order]
) -> str | None:
    for (family, _), unexplained in account.order_cache.unexplained.items():
        if family in families and unexplained.market in (None, market):
            return "a new order, which may be a stop, has not been listed yet"
    if account.position_cache.leaves_out(market):
        return "the orders in this market may not be read"
    if any(may_have_armed_unlisted_stop(account, order) for order in orders):
        return UNLISTED_STOP
    return account.adapter.unseen_stops if account.adapter else None
