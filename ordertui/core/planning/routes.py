"""Turns a filter or a selection into the quickest calls that remove exactly that.

A route is one way to cancel: a bulk call for the whole account, bulk calls for some markets, or calls that name ids.
"""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import TypeVar

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Adapter, Bulk, Call, Family, Scope
from ordertui.core.accounts.market_names import MarketNames
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import SIDES, Order
from ordertui.core.orders.term import GROUP_KEYS, KEEP_STOPS, WORD, Term
from ordertui.core.planning.sparing import bulk_call_spares_stops, must_go_by_id
from ordertui.core.timing import TIMING

T = TypeVar("T")
Narrowing = tuple[str | None, str | None, int | None]
"""The side, offset and outcome that a bulk call keeps to. None stands for any."""
_NOT_NARROWED: Narrowing = (None, None, None)

# A difference this small is not worth giving up the venue's own bulk call for.
_TIE_SECONDS = 0.05


def batches(items: Sequence[T], size: int) -> Iterator[tuple[T, ...]]:
    return (tuple(items[start : start + size]) for start in range(0, len(items), size))


class Route(Enum):
    """A way to cancel, from the widest to the narrowest."""

    ACCOUNT = auto()
    MARKET = auto()
    ID = auto()


def route_of(call: Call) -> Route:
    if call.scope is None:
        return Route.ID
    if call.scope.markets:
        return Route.MARKET
    return Route.ACCOUNT


@dataclass
class Backoff:
    """When a route first and last failed, and until when it is closed."""

    since: float
    last: float = 0.0
    until: float = 0.0


def calls_by_id(family: Family, orders: Iterable[Order], *, batch: int | None = None) -> list[Call]:
    """Calls that name these orders, in batches of the family's size unless another is given."""
    groups: dict[str, list[Order]] = {}
    for order in orders:
        group_name = order.market if family.one_market_per_cancel else ""
        groups.setdefault(group_name, []).append(order)
    size = batch or family.batch
    return [Call(family, part) for group in groups.values() for part in batches(group, size)]


def reaches(scope: Filter, family: Family) -> bool:
    """Whether any order of this family could match."""
    if not any(_verdicts_on_kinds(scope, family)):
        return False
    if not any(scope.admits("side", side) for side in SIDES):
        return False
    if scope.on("offset") and not any(scope.admits("offset", offset) for offset in family.offsets):
        return False
    if not family.has_outcomes:
        return not scope.on("outcome")
    # A prediction market has no base asset.
    asks_for_an_asset = any(not term.negated for term in scope.on("asset").terms)
    return not asks_for_an_asset


def _verdicts_on_kinds(scope: Filter, family: Family) -> list[bool | None]:
    """What the scope's terms on `kind` say of a sample order of each kind that the family has."""
    test = scope.on("kind").predicate()
    outcome = 0 if family.has_outcomes else None
    return [test(Order(id="", family="", market="", kind=kind, outcome=outcome)) for kind in family.kinds]


def markets_reached(
    scope: Filter, family: Family, known: Collection[str], names: MarketNames | None = None
) -> list[str] | None:
    """The known markets whose orders could match, or None if the filter does not narrow by name."""
    terms = _terms_on_market_names(scope, family)
    if not terms:
        return None
    names = names or MarketNames()

    def could_match(term: Term, market: str) -> bool:
        other_names = names.of(market)
        if term.admits_market(market, other_names) or term.ambiguous_value(other_names):
            return True
        return not term.negated and _may_name_by_unread_alias(term, family, market, names)

    return sorted(market for market in known if all(could_match(term, market) for term in terms))


def _markets_in_scope(scope: Filter, family: Family, known: Collection[str], names: MarketNames) -> set[str]:
    """The known markets that the filter is sure to admit, whatever aliases they turn out to have."""
    terms = _terms_on_market_names(scope, family)

    def is_sure_to_match(term: Term, market: str) -> bool:
        if term.negated and _may_name_by_unread_alias(term, family, market, names):
            return False
        return term.admits_market(market, names.of(market))

    return {market for market in known if all(is_sure_to_match(term, market) for term in terms)}


def _may_name_by_unread_alias(term: Term, family: Family, market: str, names: MarketNames) -> bool:
    if not family.has_outcomes:
        return False
    return any(names.may_turn_out_to_name(value, market) for value in term.possible_aliases)


def _terms_on_market_names(scope: Filter, family: Family) -> list[Term]:
    """The terms that can rule a market out by its name alone."""
    # Where markets have titles, a word may match through the title alone.
    keys = ("market",) if family.has_outcomes else ("market", "asset", WORD)
    return [term for term in scope.on(*keys).terms if term.negated or "*" not in term.values]


def has_bulk_form(scope: Filter, family: Family, account: Account) -> bool:
    """Whether the venue's bulk calls can take exactly this scope."""
    return not must_go_by_id(scope, family, account) and _narrowings(scope, family) is not None


def has_bulk_form_in_safe_markets(scope: Filter, family: Family, account: Account) -> bool:
    """Whether bulk calls could take this scope, but only in markets that a listing shows to hold nothing to spare."""
    return must_go_by_id(scope, family, account) and _narrowings_in_safe_markets(scope, family) is not None


@dataclass
class Routes:
    """The ways to clear `scope` in one family. No call that it gives reaches outside that scope."""

    account: Account
    family: Family
    scope: Filter
    backoffs: Mapping[Route, Backoff] = field(default_factory=dict)
    swept: Sequence[Scope] = ()
    """Bulk calls that have worked, or are on their way."""
    earlier: Sequence[Call] = ()
    """Calls that will be ahead in the queue."""

    def quickest(self, targets: Sequence[Order], *, everywhere: bool) -> list[Call]:
        """The quickest calls for a family whose orders are known.

        With `everywhere`, markets that look empty are swept too, if that takes no longer.
        """
        choices: list[tuple[Route, list[Call] | None]] = []
        if targets or everywhere:
            choices.append((Route.ACCOUNT, self._account_wide(targets)))
        if everywhere:
            choices.append((Route.MARKET, self._by_market(targets, everywhere=True)))
        choices.append((Route.MARKET, self._by_market(targets, everywhere=False)))
        choices.append((Route.ID, self.by_id(targets)))
        return self._choose_quickest(choices)

    def unseen(self, targets: Sequence[Order]) -> list[Call]:
        """Calls for a family that may hold orders besides `targets`. They take it all, however long they must wait."""
        account_wide = self._account_wide(targets)
        choices = [(Route.ACCOUNT, account_wide)]
        # The markets seen so far are no match for an account-wide call, unless the venue has named them all.
        knows_every_market = self.account.adapter and self.account.adapter.markets
        if knows_every_market or account_wide is None:
            choices.append((Route.MARKET, self._by_market(targets, everywhere=True)))
        calls = self._choose_quickest(choices)
        # Known orders need not wait for a bulk route that is in trouble.
        if self.backoffs or not calls:
            bulk_calls = [call for call in calls if call.scope]
            return self.by_id(targets) + bulk_calls
        # Nor for one that has to wait for the rate limit.
        if targets and calls is account_wide:
            for_the_known = self.quickest(targets, everywhere=False)
            if self._can_go_sooner(for_the_known, calls):
                return for_the_known + calls
        return calls

    def _can_go_sooner(self, calls: Sequence[Call], others: Sequence[Call]) -> bool:
        """Whether the others may have to wait, and these wait less, or as long for less of the room that frees up."""
        queue = self.account.cancel_queue
        # Every account is planned before any call is queued, so the wait behind the other accounts is not seen yet.
        if queue is None or not self.would_queue(others):
            return False
        if self.wait(calls) > self.wait(others) + _TIE_SECONDS:
            return False
        return queue.share_of_budget(calls) < queue.share_of_budget(others)

    def rationed(self, targets: Sequence[Order], unseen: Sequence[Call]) -> list[Call]:
        """What to send in place of `unseen` calls that would queue, while a listing finds out where the orders are.

        Known orders come first, and then the markets where some were last seen. The rest leave half of the budget.
        """
        calls = self.quickest(targets, everywhere=False) if targets else []
        queue = self.account.cancel_queue
        if queue is None or any(route_of(call) is Route.ACCOUNT for call in calls):
            return calls

        covered = {market for call in calls for market in _markets_of(call)}
        for call in unseen:
            markets = _markets_of(call)
            if call.scope is None or covered.intersection(markets):
                continue
            # A family that one read lists will be known in a moment, so its markets are not tried one by one.
            may_guess = self.family.listed_per_market or not markets
            is_worth_a_guess = may_guess and queue.leave_half([*self.earlier, *calls, call])
            had_orders = any((self.family.name, market) in self.account.last_seen for market in markets)
            if is_worth_a_guess or (had_orders and not self.wait([*calls, call])):
                calls.append(call)
        return calls

    def sweeping_safe_markets(self, targets: Sequence[Order], safe_markets: Collection[str]) -> list[Call]:
        """Bulk calls for the busiest of these markets, and ids for the other targets.

        Each bulk call must be able to leave at once, because the listing that made its market safe is growing old.
        """
        best = self.by_id(targets)
        adapter = self.account.adapter
        bulk = self.family.bulk
        narrowings = _narrowings_in_safe_markets(self.scope, self.family)
        if adapter is None or bulk is None or narrowings is None or self._is_closed(Route.MARKET):
            return best

        sweepable = self._sweepable_markets(adapter, bulk).intersection(safe_markets)
        order_counts = Counter(order.market for order in targets if order.market in sweepable)
        least_wait = self.wait(best)
        spares_stops = bulk_call_spares_stops(self.scope, self.family)
        markets: list[str] = []
        for market, _ in order_counts.most_common():
            markets.append(market)
            scopes = itertools.product(batches(markets, bulk.markets_per_call), narrowings)
            sweeps = [Call(self.family, scope=Scope(batch, *narrowing, spares_stops)) for batch, narrowing in scopes]
            if self.wait(sweeps):
                break
            calls = sweeps + self.by_id([order for order in targets if order.market not in markets])
            wait = self.wait(calls)
            if wait < least_wait:
                best = calls
                least_wait = wait
        return best

    def would_queue(self, calls: Sequence[Call]) -> bool:
        """Whether these calls would wait, if every account that shares their rate limit sent the same."""
        queue = self.account.cancel_queue
        return queue is not None and queue.wait_for([*self.earlier, *calls], for_all=True) > _TIE_SECONDS

    def cheapest(self, targets: Sequence[Order]) -> list[Call]:
        """The calls for a hold. Orders go by id, unless the rate limit is getting tight or ids have just failed."""
        queue = self.account.cancel_queue
        by_id = self.by_id(targets)
        ids_are_failing = time.monotonic() < self._backoff(Route.ID).last + TIMING.longest_route_pause_seconds
        if queue is None or not (ids_are_failing or queue.is_crowded(by_id) or self.wait(by_id)):
            return by_id
        in_bulk = self.in_bulk(targets)
        if ids_are_failing and in_bulk:
            return min(in_bulk, key=queue.share_of_budget)
        return min([by_id, *in_bulk], key=queue.share_of_budget)

    def in_bulk(self, targets: Sequence[Order]) -> list[list[Call]]:
        """Each way in which bulk calls could take these orders."""
        ways = (self._by_market(targets, everywhere=False), self._account_wide(targets))
        return [calls for calls in ways if calls]

    def by_id(self, targets: Sequence[Order], *, by_client_id: bool = False) -> list[Call]:
        """Calls that name these orders. With `by_client_id`, they use client ids where that is safe."""
        calls = self._light_enough(lambda size: calls_by_id(self.family, targets, batch=size), self.family.batch)
        if by_client_id and calls and self._have_unique_client_ids(targets):
            return [Call(self.family, call.orders, by_client_id=True) for call in calls]
        return calls

    def wait(self, calls: Sequence[Call]) -> float:
        """The seconds for which the rate limits would hold up these calls."""
        queue = self.account.cancel_queue
        if queue is None:
            return 0.0
        return queue.wait_for([*self.earlier, *calls])

    def _have_unique_client_ids(self, targets: Sequence[Order]) -> bool:
        """Whether it is known that no other open order, spared ones included, has a target's client id."""
        if not self.account.complete or self.family.listed_per_market:
            return False
        uses = Counter(row.order.client_id for row in self.account.order_cache.live())
        return all(order.client_id and uses[order.client_id] == 1 for order in targets)

    def _choose_quickest(self, choices: Sequence[tuple[Route, list[Call] | None]]) -> list[Call]:
        """The calls that would wait least. `choices` come widest first, with None for a route that cannot be used.

        A tie goes to the route that leaves room for other accounts, then to the one that failed longest ago, and then
        to the widest.
        """
        by_last_failure = sorted(choices, key=lambda choice: self._backoff(choice[0]).last)
        usable = [calls for _, calls in by_last_failure if calls is not None]
        if not usable:
            return []
        waits = [self.wait(calls) for calls in usable]
        least_wait = min(waits)
        tied = [calls for calls, wait in zip(usable, waits, strict=True) if wait <= least_wait + _TIE_SECONDS]

        queue = self.account.cancel_queue
        if queue is None or len(tied) == 1 or least_wait:
            return tied[0]
        for calls in tied:
            if not self.would_queue(calls):
                return calls
        return min(tied, key=queue.share_of_budget)

    def _likeliest_first(self, markets: Collection[str]) -> list[str]:
        """The markets where this family's orders were last seen, then those of other families, and then the rest."""
        last_seen = self.account.last_seen
        seen_in_any_family = {market for _, market in last_seen}

        def rank(market: str) -> tuple[bool, bool, str]:
            return (self.family.name, market) not in last_seen, market not in seen_in_any_family, market

        return sorted(markets, key=rank)

    def _backoff(self, route: Route) -> Backoff:
        return self.backoffs.get(route) or Backoff(since=0.0)

    def _is_closed(self, route: Route) -> bool:
        return self._backoff(route).until > time.monotonic()

    def _light_enough(self, make_calls: Callable[[int], list[Call]], size: int) -> list[Call]:
        """Calls of this size, halved until they fit. After a 429, small ones may fit in what a bot has left."""
        queue = self.account.cancel_queue
        calls = make_calls(size)
        while queue and size > 1 and any(map(queue.is_too_heavy, calls)):
            size //= 2
            calls = make_calls(size)
        return calls

    @cached_property
    def _narrowings(self) -> list[Narrowing] | None:
        if must_go_by_id(self.scope, self.family, self.account):
            return None
        return _narrowings(self.scope, self.family)

    def _is_swept(self, market: str | None, narrowing: Narrowing) -> bool:
        """Whether an earlier bulk call covers this market or, for None, the whole account."""
        alike = (swept for swept in self.swept if (swept.side, swept.offset, swept.outcome) == narrowing)
        return any(swept.markets is None or market in swept.markets for swept in alike)

    def _account_wide(self, targets: Sequence[Order]) -> list[Call] | None:
        """Bulk calls that name no market, or None if that route cannot be used."""
        bulk = self.family.bulk
        narrowings = self._narrowings
        if bulk is None or narrowings is None or not bulk.account_wide:
            return None
        if self._is_closed(Route.ACCOUNT) or _terms_on_market_names(self.scope, self.family):
            return None
        if not bulk.narrows_account_wide and narrowings != [_NOT_NARROWED]:
            return None
        if not targets:
            narrowings = [narrowing for narrowing in narrowings if not self._is_swept(None, narrowing)]
        return [Call(self.family, scope=Scope(None, *narrowing)) for narrowing in narrowings]

    def _by_market(self, targets: Sequence[Order], *, everywhere: bool) -> list[Call] | None:
        """Bulk calls that name markets, or None if that route cannot be used. Targets that they miss go by id."""
        adapter = self.account.adapter
        bulk = self.family.bulk
        narrowings = self._narrowings
        if adapter is None or bulk is None or narrowings is None or self._is_closed(Route.MARKET):
            return None

        reached = self._sweepable_markets(adapter, bulk)
        occupied = {order.market for order in targets} & reached
        idle = reached - occupied
        too_many_idle = bulk.most_idle_markets is not None and len(idle) > bulk.most_idle_markets
        idle_to_sweep = self._likeliest_first(idle) if everywhere and not too_many_idle else []
        markets_by_narrowing: dict[Narrowing, list[str]] = {}
        for narrowing in narrowings:
            unswept = [market for market in idle_to_sweep if not self._is_swept(market, narrowing)]
            markets_by_narrowing[narrowing] = sorted(occupied) + unswept

        def in_batches(size: int) -> list[Call]:
            calls: list[Call] = []
            for narrowing, markets in markets_by_narrowing.items():
                calls += [Call(self.family, scope=Scope(batch, *narrowing)) for batch in batches(markets, size)]
            return calls

        missed = [order for order in targets if order.market not in occupied]
        return self._light_enough(in_batches, bulk.markets_per_call) + calls_by_id(self.family, missed)

    def _sweepable_markets(self, adapter: Adapter, bulk: Bulk) -> set[str]:
        """The markets in scope that a bulk call may name."""
        # A name is sent only if the venue itself gave it, so a misspelling cannot reach the wire.
        if bulk.markets is not None:
            known = set(bulk.markets)
        elif adapter.markets:
            known = set(adapter.markets)
        else:
            known = self.account.order_cache.live_markets() | self.account.confirmed_markets
        return _markets_in_scope(self.scope, self.family, known, self.account.market_names)


def would_queue_unseen(account: Account, families: Iterable[Family], scope: Filter) -> bool:
    """Whether sweeping all these families without listing them would wait for a rate limit."""
    all_routes = [Routes(account, family, scope) for family in families]
    if not all_routes:
        return False
    calls = [call for routes in all_routes for call in routes.unseen(())]
    # They share the account's queue, so any of them can answer.
    return all_routes[0].would_queue(calls)


def _markets_of(call: Call) -> Collection[str]:
    """The markets that a call sweeps by name."""
    if call.scope is None:
        return ()
    return call.scope.markets or ()


def _narrowings_in_safe_markets(scope: Filter, family: Family) -> list[Narrowing] | None:
    """The same as `_narrowings`, except that a call which spares stops by itself is exact for keeping them."""
    if bulk_call_spares_stops(scope, family):
        scope = Filter(tuple(term for term in scope.terms if term is not KEEP_STOPS))
    return _narrowings(scope, family)


def _narrowings(scope: Filter, family: Family) -> list[Narrowing] | None:
    """The narrowing of each bulk call needed, or None if no bulk call is exact."""
    if family.bulk is None or scope.without(*GROUP_KEYS):
        return None
    if family.has_outcomes and scope.on("asset", WORD):
        return None
    if not all(_verdicts_on_kinds(scope, family)):
        return None
    outcomes = _outcomes(scope.on("outcome").terms)
    if outcomes is None:
        return None
    sides = _allowed(scope, "side", SIDES)
    offsets = _allowed(scope, "offset", family.offsets)

    values_by_field = {"side": sides, "offset": offsets, "outcome": outcomes}
    narrowed_fields = frozenset(name for name, values in values_by_field.items() if values != [None])
    if narrowed_fields and narrowed_fields not in family.bulk.narrows_by:
        return None
    return list(itertools.product(sides, offsets, outcomes))


def _allowed(scope: Filter, key: str, values: Sequence[str]) -> list[str | None]:
    """The values that the scope admits, or `[None]` if it admits them all."""
    allowed: list[str | None] = [value for value in values if scope.admits(key, value)]
    return [None] if len(allowed) == len(values) else allowed


def _outcomes(terms: Sequence[Term]) -> list[int | None] | None:
    """The indexes that these terms admit: `[None]` for any, and None if they cannot be listed."""
    if not terms:
        return [None]
    if any(term.uses_labels for term in terms):
        return None  # A label means a different index in each market.
    named = {int(value) for term in terms if not term.negated for value in term.values}
    if not named:
        return None  # "Not 0" has no end.
    return [index for index in sorted(named) if all(term.admits(str(index)) for term in terms)]
