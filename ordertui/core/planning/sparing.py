"""Which of the orders that match a filter must be left alone, so that an exclusion or `--keep-stops` holds.

An order is spared if its cancel would take an order that was to stay, or if a kept stop placed it on firing. The
answers come from the order cache as it stands. `engine/safeguard.py` sees to it that the cache is fresh enough.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.dating import DATE_SLACK, placed_no_later_than
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import STOP_KINDS, Order, OrderRef, State
from ordertui.core.orders.term import KEEP_STOPS, WORD, Test
from ordertui.core.timing import NEVER, TIMING

# Linked orders share an account and a market, so a term on one of these keys treats them alike.
_KEYS_THAT_LINKED_ORDERS_SHARE = ("account", "venue", "market", "asset", WORD)
# The kinds that a stop can have while its entry still carries it.
_CARRIED_KINDS = ("stop", "take-profit")


class Cause(StrEnum):
    """Why an order is spared. Each value completes "also kept,"."""

    TAKES_A_STOP = "since a cancel would take the stops attached"
    TAKES_AN_EXCLUDED_ORDER = "since a cancel would take an order that the filter excludes"
    MAY_BE_A_STOP = "of a kind that may be a stop"
    PLACED_BY_A_STOP = "since a kept stop fired and placed it"
    MAYBE_PLACED_BY_A_STOP = "since a stop that was kept may have placed it"


class Spared(NamedTuple):
    order: Order
    cause: Cause


def exclusions(scope: Filter) -> Filter:
    """The negated terms, which a link must not defeat. Keeping stops adds one."""
    # A cancel changes an order's state, so a term on that spares nothing either.
    terms = scope.without(*_KEYS_THAT_LINKED_ORDERS_SHARE, "state").terms
    return Filter(tuple(term for term in terms if term.negated))


def may_part_linked_orders(scope: Filter) -> bool:
    """Whether it could match an order and leave out another that is linked to it."""
    return bool(scope.without(*_KEYS_THAT_LINKED_ORDERS_SHARE))


def keeps_stops(scope: Filter) -> bool:
    return any(term is KEEP_STOPS for term in scope.terms)


def bulk_call_spares_stops(scope: Filter, family: Family) -> bool:
    """Whether stops are kept, and the family's bulk call can be told to leave them."""
    return keeps_stops(scope) and family.bulk is not None and family.bulk.spares_stops


def linked_families(family: Family, families: Sequence[Family]) -> list[str]:
    """The families whose orders a cancel in this one may take, directly or through one another."""
    by_name = {other.name: other for other in families}
    found: list[str] = []
    to_visit = list(family.takes_along)
    while to_visit:
        name = to_visit.pop()
        if name in by_name and name not in found:
            found.append(name)
            to_visit += by_name[name].takes_along
    return found


def families_that_fire_into(family: Family, families: Sequence[Family]) -> list[str]:
    """The families whose stops may place an order in this one."""
    if not family.may_receive:
        return []
    with_stops = [other for other in families if any(kind in STOP_KINDS for kind in other.kinds)]
    return [other.name for other in with_stops if other.may_fire or other.name == family.name]


def must_go_by_id(scope: Filter, family: Family, account: Account) -> bool:
    """Whether a bulk call could take what has to stay. `safe_markets.py` has the exception."""
    if not exclusions(scope):
        return False
    if family.takes_along or account.order_cache.links:
        return True
    return keeps_stops(scope) and bool(families_that_fire_into(family, account.families))


class Sparing:
    """What one request has to spare on one account."""

    def __init__(self, account: Account, scope: Filter, is_admitted: Test, chosen: Collection[OrderRef] = ()) -> None:
        """`is_admitted` tests an order against the scope's exclusions. The trader has picked those `chosen` by hand."""
        self._account = account
        self._cache = account.order_cache
        self._is_admitted = is_admitted
        self._chosen = chosen
        self._excluded_kinds = [kind for kind in _CARRIED_KINDS if not exclusions(scope).admits("kind", kind)]
        self.applies = bool(exclusions(scope))
        self.keeps_stops = keeps_stops(scope)
        self._firing_families: dict[str, list[str]] = {}

    def cause(self, order: Order) -> Cause | None:
        """Why this order, which matches the filter, must not be cancelled. None if nothing known speaks against it."""
        if not self.applies:
            return None
        return self._cause_in_links(order) or self.cause_in_origin(order)

    def families_to_read(self, order: Order) -> list[str]:
        """The families that may hold an order which goes with this one."""
        family = self._cache.families.get(order.family)
        if family is None or not family.takes_along:
            return []
        names = linked_families(family, self._account.families)
        if order.carries_stop is False and not order.oco_group:
            return [name for name in names if name == order.family]
        return names

    # Links.

    def _cause_in_links(self, order: Order) -> Cause | None:
        if self.keeps_stops and (order.attached or order.carries_stop):
            return Cause.TAKES_A_STOP
        taken = self._cache.taken_with(order)
        for other in (*taken, *self._never_listed(order)):
            if other.ref in self._chosen:
                continue
            if self.keeps_stops and (other.may_protect or self.cause_in_origin(other)):
                return Cause.TAKES_A_STOP
            if not self._is_admitted(other):
                return Cause.TAKES_AN_EXCLUDED_ORDER
        if order.carries_stop and not taken and self._excluded_kinds:
            return Cause.TAKES_AN_EXCLUDED_ORDER
        if self.keeps_stops and order.may_protect:
            return Cause.MAY_BE_A_STOP
        return None

    def _never_listed(self, order: Order) -> Iterator[Order]:
        """The attached orders of which the venue has given only the id. They are taken to be in the same market."""
        for order_id in order.attached or ():
            if not self._cache.has_heard_of((order.family, order_id)):
                blank = Order(id=order_id, family=order.family, market=order.market, kind="other", kind_unread=True)
                yield self._cache.labelled(blank)

    # The orders that stops place.

    def families_that_may_have_placed(self, order: Order) -> list[str]:
        """The families whose kept stops have to be known, since the venue does not say what placed this order."""
        if not self.keeps_stops or order.placed_by_stop is not None or order.placed_by:
            return []
        if order.family not in self._firing_families:
            family = self._cache.families.get(order.family)
            if family is None:
                return []
            self._firing_families[order.family] = families_that_fire_into(family, self._account.families)
        return self._firing_families[order.family]

    def cause_in_origin(self, order: Order, known_at: float | None = None) -> Cause | None:
        """Whether a kept stop placed the order, or may have. `known_at` dates an order that has no row."""
        if not self.keeps_stops or order.kind in STOP_KINDS:
            return None
        if placer_ref := self._cache.placer_of(order):
            placer = self._cache.order_named(placer_ref)
            # A TWAP places orders too, and it is not kept.
            return Cause.PLACED_BY_A_STOP if placer is None or placer.may_protect else None
        if order.placed_by_stop:
            return Cause.PLACED_BY_A_STOP
        if self._closes_from_before_stops_were_known(order):
            return Cause.MAYBE_PLACED_BY_A_STOP
        if any(stop.ended is not None for stop in self._possible_placers(order, known_at)):
            return Cause.MAYBE_PLACED_BY_A_STOP
        return None

    def families_in_doubt(self, order: Order, known_at: float | None = None) -> set[str]:
        """The families of the stops that could have placed this order since they were last seen waiting."""
        return {stop.order.family for stop in self._possible_placers(order, known_at) if stop.ended is None}

    def _closes_from_before_stops_were_known(self, order: Order) -> bool:
        """A stop that fired before its family was first listed has left no trace in the lists, apart from its order."""
        if not (order.reduce_only or order.offset == "close"):
            return False
        families = [name for name in self.families_that_may_have_placed(order) if name != order.family]
        placed_at = placed_no_later_than(self._account, order)
        if not families or placed_at is None:
            return False
        stops_known_at = max(self._cache.first_listed_at(name, order.market) for name in families)
        return self._cache.began - TIMING.recent_firing_seconds <= placed_at <= stops_known_at + DATE_SLACK

    def _possible_placers(self, order: Order, known_at: float | None) -> list[CachedOrder]:
        families = self.families_that_may_have_placed(order)
        if not families or order.market not in self._stops:
            return []
        row = self._cache.rows.get(order.ref)
        if row is not None:
            known_at = row.first_known
        elif known_at is None:
            known_at = time.monotonic()
        dated_at = placed_no_later_than(self._account, order)
        placed_by = known_at if dated_at is None else min(known_at, dated_at)

        possible = []
        for stop in self._stops[order.market].values():
            was_waiting_afterwards = stop.listed_at >= placed_by or _were_listed_together(stop, row)
            if was_waiting_afterwards or stop.order.family not in families:
                continue
            had_gone_long_before = stop.ended is not None and placed_by > stop.ended + TIMING.read_lag_seconds
            if not had_gone_long_before and could_have_placed(stop.order, order):
                possible.append(stop)
        return possible

    @cached_property
    def _stops(self) -> dict[str, dict[OrderRef, CachedOrder]]:
        """By market, the stops that may fire, and those that may have fired into an order that nothing has named."""
        stops: dict[str, dict[OrderRef, CachedOrder]] = {}
        for row in self._cache.rows.values():
            if row.order.kind in STOP_KINDS and _may_have_an_unnamed_order(row.order):
                stops.setdefault(row.order.market, {})[row.order.ref] = row
        return stops

    def notice(self, row: CachedOrder) -> None:
        """Keep up with a change in the order cache. Only a job that lasts needs to."""
        order = row.order
        if order.placed_by:
            self._stops.get(order.market, {}).pop(order.placed_by, None)
        if order.kind not in STOP_KINDS:
            return
        in_its_market = self._stops.setdefault(order.market, {})
        if _may_have_an_unnamed_order(order):
            in_its_market[order.ref] = row
        else:
            in_its_market.pop(order.ref, None)


def _may_have_an_unnamed_order(stop: Order) -> bool:
    if stop.fired_as or stop.placed_by_stop:
        return False  # It has named its order, or rests as that order itself.
    return stop.live or stop.fired or stop.state is State.CLOSED


def _were_listed_together(stop: CachedOrder, row: CachedOrder | None) -> bool:
    if row is None or row.order.family != stop.order.family:
        return False
    return row.listed_at == stop.listed_at > NEVER


def could_have_placed(stop: Order, order: Order) -> bool:
    """Whether nothing in their terms rules out that the stop placed the order."""
    if order.side and stop.side and order.side != stop.side:
        return False
    if order.size and stop.size and order.size > stop.size:
        return False
    return not (stop.reduce_only and order.reduce_only is False)
