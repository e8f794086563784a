"""Turns a filter or a selection into the quickest calls that remove exactly that."""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import TypeVar

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Bulk, Call, Family, Scope
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import SIDES, Order
from ordertui.core.orders.term import GROUP_KEYS, WORD, Term
from ordertui.core.timing import TIMING

T = TypeVar("T")
Narrowing = tuple[str | None, str | None, int | None]

# A difference this small is not worth giving up the venue's own bulk call for.
_TIE_SECONDS = 0.05


def batches(items: Sequence[T], size: int) -> Iterator[tuple[T, ...]]:
    return (tuple(items[start : start + size]) for start in range(0, len(items), size))


class Route(Enum):
    ACCOUNT = auto()
    MARKET = auto()
    ID = auto()


def route_of(call: Call) -> Route:
    return Route.ID if call.scope is None else Route.MARKET if call.scope.markets else Route.ACCOUNT


@dataclass
class Backoff:
    """When a route first and last failed, and until when it is closed."""

    since: float
    last: float = 0.0
    until: float = 0.0


def calls_by_id(family: Family, orders: Iterable[Order], *, batch: int | None = None) -> list[Call]:
    groups: dict[str, list[Order]] = {}
    for order in orders:
        groups.setdefault(order.market if family.one_market_per_cancel else "", []).append(order)
    return [Call(family, part) for group in groups.values() for part in batches(group, batch or family.batch)]


def reaches(scope: Filter, family: Family) -> bool:
    """Whether any order of this family could match."""
    return (
        any(_kinds_admitted(scope, family))
        and any(scope.admits("side", side) for side in SIDES)
        and (not scope.on("offset") or any(scope.admits("offset", offset) for offset in family.offsets))
        and (not scope.on("outcome") or family.has_outcomes)
        and not (family.has_outcomes and any(not term.negated for term in scope.on("asset").terms))
    )


def _kinds_admitted(scope: Filter, family: Family) -> list[bool | None]:
    admits, outcome = scope.on("kind").predicate(), 0 if family.has_outcomes else None
    return [admits(Order(id="", family="", market="", kind=kind, outcome=outcome)) for kind in family.kinds]


def markets_reached(scope: Filter, family: Family, known: Collection[str]) -> list[str] | None:
    """The known markets whose orders could match, or None if the filter does not narrow by name."""
    # Where markets have titles, a word may match through the title alone.
    keys = ("market",) if family.has_outcomes else ("market", "asset", WORD)
    terms = [term for term in scope.on(*keys).terms if term.negated or "*" not in term.values]
    return sorted(name for name in known if all(term.admits_market(name) for term in terms)) if terms else None


def has_bulk_form(scope: Filter, family: Family) -> bool:
    return family.bulk is not None and _narrowings(scope, family, family.bulk) is not None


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
        """For a family whose orders are known. With `everywhere`, markets that look empty are swept if that is free."""
        return self._first_of_the_quickest(
            (Route.ACCOUNT, self._account_wide(targets) if targets or everywhere else None),
            (Route.MARKET, self._by_market(targets, everywhere=True) if everywhere else None),
            (Route.MARKET, self._by_market(targets, everywhere=False)),
            (Route.ID, self.by_id(targets)),
        )

    def unseen(self, targets: Sequence[Order]) -> list[Call]:
        """For a family that may hold orders besides `targets`: everything, however long the rate limits make it."""
        wide, names_all = self._account_wide(targets), self.account.adapter and self.account.adapter.markets
        by_market = self._by_market(targets, everywhere=True) if names_all or wide is None else None
        calls = self._first_of_the_quickest((Route.ACCOUNT, wide), (Route.MARKET, by_market))
        # Known orders need not wait for a bulk route that is in trouble.
        if self.backoffs or not calls:
            return [*self.by_id(targets), *(call for call in calls if call.scope)]
        return calls

    def rationed(self, targets: Sequence[Order], unseen: Sequence[Call]) -> list[Call]:
        """In place of unseen calls that would queue, while a listing is finding out where the orders are.

        Known orders come first, and then the markets where some were last seen. The rest leave half of the budget.
        """
        queue, calls = self.account.cancel_queue, self.quickest(targets, everywhere=False) if targets else []
        reached = {name for call in calls if call.scope for name in call.scope.markets or ("",)}
        for call in unseen if queue and "" not in reached else ():
            names, ahead = call.scope.markets or () if call.scope else (), [*self.earlier, *calls, call]
            if call.scope is None or reached.intersection(names):
                continue
            was_seen = any((self.family.name, name) in self.account.last_seen for name in names)
            # A family that one read lists will be known in a moment, so its markets are not tried one by one.
            is_worth_a_guess = (self.family.listed_per_market or not names) and queue and queue.leave_half(ahead)
            if is_worth_a_guess or (was_seen and not self.wait([*calls, call])):
                calls.append(call)
        return calls

    def would_queue(self, calls: Sequence[Call]) -> bool:
        """They, or the same from the other accounts on their budget."""
        queue = self.account.cancel_queue
        return queue is not None and queue.wait_for([*self.earlier, *calls], for_all=True) > _TIE_SECONDS

    def cheapest(self, targets: Sequence[Order]) -> list[Call]:
        """For a hold. Orders go by id, unless the rate limit is getting tight or ids have just failed."""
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
        return [calls for calls in (self._by_market(targets, everywhere=False), self._account_wide(targets)) if calls]

    def by_id(self, targets: Sequence[Order], *, by_client_id: bool = False) -> list[Call]:
        """A client id stands in for the venue's only if no other open order has it, spared ones included."""
        calls = self._light_enough(lambda size: calls_by_id(self.family, targets, batch=size), self.family.batch)
        if by_client_id and calls and self.account.complete and not self.family.listed_per_market:
            users = Counter(row.order.client_id for row in self.account.order_cache.live())
            if all(order.client_id and users[order.client_id] == 1 for order in targets):
                return [Call(self.family, call.orders, by_client_id=True) for call in calls]
        return calls

    def wait(self, calls: Sequence[Call]) -> float:
        return self.account.cancel_queue.wait_for([*self.earlier, *calls]) if self.account.cancel_queue else 0.0

    def _first_of_the_quickest(self, *choices: tuple[Route, list[Call] | None]) -> list[Call]:
        """A tie goes to the route that leaves room for other accounts, that failed longest ago, and then the widest."""
        by_trust = sorted(choices, key=lambda choice: self._backoff(choice[0]).last)
        waits = [(self.wait(calls), calls) for _, calls in by_trust if calls is not None]
        least = min((wait for wait, _ in waits), default=0.0)
        tied, queue = [calls for wait, calls in waits if wait <= least + _TIE_SECONDS], self.account.cancel_queue
        if queue and len(tied) > 1 and not least and self.would_queue(tied[0]):
            return next((calls for calls in tied if not self.would_queue(calls)), min(tied, key=queue.share_of_budget))
        return next(iter(tied), [])

    def _likeliest_first(self, markets: Collection[str]) -> list[str]:
        seen = self.account.last_seen
        in_any_family = {name for _, name in seen}
        return sorted(markets, key=lambda name: ((self.family.name, name) not in seen, name not in in_any_family, name))

    def _backoff(self, route: Route) -> Backoff:
        return self.backoffs.get(route) or Backoff(0.0)

    def _is_closed(self, route: Route) -> bool:
        return self._backoff(route).until > time.monotonic()

    def _light_enough(self, make: Callable[[int], list[Call]], size: int) -> list[Call]:
        """After a 429, smaller calls may fit where a bot has left some of the budget."""
        queue, calls = self.account.cancel_queue, make(size)
        while queue and size > 1 and any(map(queue.is_too_heavy, calls)):
            calls = make(size := size // 2)
        return calls

    @cached_property
    def _narrowings(self) -> list[Narrowing] | None:
        return _narrowings(self.scope, self.family, self.family.bulk) if self.family.bulk else None

    def _is_swept(self, market: str | None, narrowing: Narrowing) -> bool:
        alike = (each for each in self.swept if (each.side, each.offset, each.outcome) == narrowing)
        return any(each.markets is None or market in each.markets for each in alike)

    def _account_wide(self, targets: Sequence[Order]) -> list[Call] | None:
        bulk, narrowings = self.family.bulk, self._narrowings
        by_name = markets_reached(self.scope, self.family, ()) is not None
        if bulk is None or narrowings is None or not bulk.account_wide or by_name or self._is_closed(Route.ACCOUNT):
            return None
        if not bulk.narrows_account_wide and narrowings != [(None, None, None)]:
            return None
        return [Call(self.family, scope=Scope(None, *n)) for n in narrowings if targets or not self._is_swept(None, n)]

    def _by_market(self, targets: Sequence[Order], *, everywhere: bool) -> list[Call] | None:
        account, family, narrowings = self.account, self.family, self._narrowings
        if account.adapter is None or family.bulk is None or narrowings is None or self._is_closed(Route.MARKET):
            return None
        # A name is sent only if the venue itself gave it, so a misspelling cannot reach the wire.
        known = set(account.adapter.markets) or account.order_cache.live_markets() | account.confirmed_markets
        known = known if family.bulk.markets is None else set(family.bulk.markets)
        named = markets_reached(self.scope, family, known)
        reached = known if named is None else set(named)
        occupied = {order.market for order in targets} & reached
        idle, most = reached - occupied, family.bulk.most_idle_markets
        others = self._likeliest_first(idle) if everywhere and (most is None or len(idle) <= most) else []
        wanted = {n: [*sorted(occupied), *(name for name in others if not self._is_swept(name, n))] for n in narrowings}

        def in_batches(size: int) -> list[Call]:
            return [Call(family, scope=Scope(part, *n)) for n, names in wanted.items() for part in batches(names, size)]

        strays = calls_by_id(family, [order for order in targets if order.market not in occupied])
        return self._light_enough(in_batches, family.bulk.markets_per_call) + strays


def would_queue_unseen(account: Account, families: Iterable[Family], scope: Filter) -> bool:
    """Whether sweeping all these families unseen would wait for a rate limit."""
    every = [Routes(account, family, scope) for family in families]
    return bool(every) and every[0].would_queue([call for routes in every for call in routes.unseen(())])


def _narrowings(scope: Filter, family: Family, bulk: Bulk) -> list[Narrowing] | None:
    """The (side, offset, outcome) of each bulk call needed, or None if no bulk call is exact."""
    if scope.without(*GROUP_KEYS) or (family.has_outcomes and scope.on("asset", WORD)):
        return None
    if not all(_kinds_admitted(scope, family)):
        return None
    outcomes = _outcomes(scope.on("outcome").terms)
    if outcomes is None:
        return None
    sides, offsets = _allowed(scope, "side", SIDES), _allowed(scope, "offset", family.offsets)
    narrowed = {"side": sides != [None], "offset": offsets != [None], "outcome": outcomes != [None]}
    fields = frozenset(name for name, used in narrowed.items() if used)
    if fields and fields not in bulk.narrows_by:
        return None
    return list(itertools.product(sides, offsets, outcomes))


def _allowed(scope: Filter, key: str, values: Sequence[str]) -> list[str | None]:
    allowed: list[str | None] = [value for value in values if scope.admits(key, value)]
    return [None] if len(allowed) == len(values) else allowed


def _outcomes(terms: Sequence[Term]) -> list[int | None] | None:
    if not terms:
        return [None]
    named = {int(value) for term in terms if not term.negated and not term.uses_labels for value in term.values}
    # A label means a different index in each market, and "not 0" has no end.
    if not named or any(term.uses_labels for term in terms):
        return None
    return [index for index in sorted(named) if all(term.admits(str(index)) for term in terms)]
