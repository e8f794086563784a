"""A frozen plan: what the trader is shown, and exactly what a confirmation sends."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Call, Family
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import STOP_KINDS, ZERO, Order
from ordertui.core.orders.term import KEEP_STOPS, Test, canonical_id
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.routes import Routes, reaches, would_queue_unseen
from ordertui.core.planning.sparing import Spared, Sparing, exclusions

# The fields of each target that the journal keeps.
_JOURNALLED = ("account", "family", "id", "market", "side", "kind", "price", "size", "filled", "created")


class Action(StrEnum):
    """The three ways to ask for orders to be removed."""

    CANCEL = "cancel"
    """A fixed list of orders."""
    SWEEP = "sweep"
    """Whatever is open in a scope."""
    KILL = "kill"
    """Everything on every account."""


Prices = dict[tuple[str, str, int | None], Decimal]
"""By account, market and outcome."""


def excludes_sales(scope: Filter) -> bool:
    """Whether the filter has a term such as `-side:sell`."""
    return any(term.key == "side" and term.negated and not term.admits("sell") for term in scope.terms)


def may_be_a_sale(order: Order, account: Account) -> bool:
    """Whether the order shows as a buy on a venue that shows its sales so too."""
    return order.side == "buy" and any(family.only_buys and family.name == order.family for family in account.families)


class _PinnedReadings:
    """The clocks and prices that a filter is tested against. A market keeps the first price that was read for it."""

    def __init__(self, accounts: Iterable[Account], prices: Prices) -> None:
        self._accounts = {account.name: account for account in accounts}
        self._prices = prices

    def clock_skew(self, order: Order) -> float:
        return self._accounts[order.account].clock_skew(order)

    def may_be_unread_alias(self, order: Order, value: str) -> bool:
        return self._accounts[order.account].may_be_unread_alias(order, value)

    def market_price(self, order: Order) -> Decimal | None:
        place = (order.account, order.market, order.outcome)
        if place not in self._prices:
            price = self._accounts[order.account].market_price(order)
            if price:
                self._prices[place] = price
        return self._prices.get(place)


@dataclass(frozen=True)
class Request:
    """What the trader asked for."""

    action: Action
    filter: Filter = field(default_factory=Filter)
    keep_stops: bool = False
    by_client_id: bool = False
    """Whether cancels may name orders to the venue by their client ids."""
    answers_for_ids: bool = False
    """Whether each id in the filter gets an outcome, even one that is not open."""
    hold: float | None = None
    """Seconds for which to keep the scope clear."""
    made: float = field(default_factory=lambda: time.time())
    prices: Prices = field(default_factory=dict, compare=False, repr=False)
    """The prices from which `away` is measured, filled in as they are first needed."""

    @cached_property
    def scope(self) -> Filter:
        """The filter, less the stops if those are kept."""
        return self.filter.plus(KEEP_STOPS) if self.keep_stops else self.filter

    @property
    def is_by_id(self) -> bool:
        """Whether it names its targets. Such a request never uses a bulk call."""
        return self.action is Action.CANCEL

    def families(self, account: Account) -> list[Family]:
        """The account's families that may hold an order in the scope."""
        return [family for family in account.families if reaches(self.scope, family)]

    def test(self, accounts: Iterable[Account], scope: Filter | None = None) -> Test:
        """A test of whether an order is in `scope`, which by default is the request's own.

        Ages count from when the request was made, and distances from the first price, so a scope does not grow as it
        waits.
        """
        if scope is None:
            scope = self.scope
        by_name = {account.name: account for account in accounts}
        matches = scope.predicate(self.made, _PinnedReadings(by_name.values(), self.prices))
        if not excludes_sales(scope):
            return matches

        def matches_and_is_no_sale(order: Order) -> bool | None:
            account = by_name.get(order.account)
            if account is not None and may_be_a_sale(order, account):
                return False
            return matches(order)

        return matches_and_is_no_sale

    def sparing(self, account: Account, targets: Iterable[Order] = ()) -> Sparing:
        """What it has to spare although that matches. A cancel may take any of its own `targets` along."""
        excluding = exclusions(self.scope)
        chosen = set()
        if excluding and self.is_by_id:
            chosen = {order.ref for order in targets}
        return Sparing(account, self.scope, self.test([account], excluding), chosen)

    def matching(self, account: Account, *, stops_too: bool = False) -> list[CachedOrder]:
        """The account's open orders in the scope. With `stops_too`, those that `keep_stops` spares as well."""
        selects = self.test([account], self.filter if stops_too else None)
        return [row for row in account.order_cache.live() if selects(row.order)]

    def named(self, key: str, among: Iterable[Order] = ()) -> list[str]:
        """The whole values that the filter gives for a key, less any id or client id of the orders `among`."""
        terms = [term for term in self.filter.on(key).terms if not term.negated]
        spelling = canonical_id if any(term.exact for term in terms) else str.lower
        found = set()
        for order in among:
            its_value = order.venue_id if key == "id" else order.client_id
            found.add(spelling(its_value or ""))
        values = dict.fromkeys(value for term in terms for value in term.values)
        return [value for value in values if "*" not in value and spelling(value) not in found]


@dataclass(frozen=True)
class AccountPlan:
    """One account's share of a plan."""

    account: Account
    rows: tuple[CachedOrder, ...] = ()
    orders: tuple[Order, ...] = ()
    """The rows as they stood when the plan was made."""
    calls: tuple[Call, ...] = ()
    seconds: float = 0.0
    """The wait that rate limits add."""
    deferred: bool = False
    """Whether nothing is known yet, so that the account is read and planned once the work starts."""
    incomplete_reason: str | None = None
    """Why the targets may not be all that match."""
    kept: tuple[Spared, ...] = ()
    """The orders that match and are spared, apart from stops."""
    unread_links: str | None = None
    """Why it is not known what else goes with the targets."""


class Total(NamedTuple):
    """A sum of dollars, and how many of the orders in it have a known value."""

    dollars: Decimal
    valued: int
    orders: int


@dataclass(frozen=True)
class Plan:
    """A request, with the orders and calls that it came to on each account at one moment."""

    request: Request
    parts: tuple[AccountPlan, ...]
    check: FilterCheck | None = None
    """What was found wrong with its filter. None where the trader picked the orders."""
    unread_nearby: Sequence[str] = ()
    """The check's doubts that come from failed reads, of which the order caches show no sign."""
    orders: list[Order] = field(init=False)
    journalled: msgspec.Raw = field(init=False)
    """The orders as the journal keeps them. They are encoded now, so that no send waits for that."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "orders", [order for part in self.parts for order in part.orders])
        object.__setattr__(self, "journalled", journalled(self.orders))

    @property
    def seconds(self) -> float:
        """The longest wait that rate limits add on any account."""
        return max((part.seconds for part in self.parts), default=0.0)

    @property
    def may_have_more(self) -> bool:
        """Whether it will also take orders that could not be read. A cancel takes only those that it shows."""
        return not self.request.is_by_id and any(part.deferred or part.incomplete_reason for part in self.parts)

    @property
    def stops(self) -> int:
        """How many of its orders are stops or take-profits."""
        return sum(order.kind in STOP_KINDS for order in self.orders)

    @property
    def may_take_protection(self) -> bool:
        """Whether a stop may be among its orders, or may go with one of them."""
        return any(order.may_protect or order.linked for order in self.orders)

    @property
    def needs_the_word(self) -> bool:
        """Whether it reaches everything, so that `y` is not confirmation enough."""
        return self.request.action is not Action.CANCEL and not self.request.filter

    @property
    def needs_reason(self) -> bool:
        """Whether the trader must give a reason. A kill is never held up for one."""
        if self.request.action is Action.KILL:
            return False
        return any(part.account.require_reason for part in self.parts)

    @property
    def needs_a_key_that_cannot_cancel(self) -> bool:
        """Whether such a key has targets. A kill answers for every account, so there it need have none."""
        is_kill = self.request.action is Action.KILL
        return any(part.account.rights.refusal and (part.orders or is_kill) for part in self.parts)

    def notional(self, side: str | None) -> Total:
        """The value of its orders on one side, or of those whose side is not known."""
        values = [order.notional for order in self.orders if order.side == side]
        known = [value for value in values if value is not None]
        return Total(sum(known, ZERO), valued=len(known), orders=len(values))


def journalled(orders: Iterable[Order]) -> msgspec.Raw:
    """The orders as JSON for the journal, each under the venue's own id."""
    rows = []
    for order in orders:
        row = {name: getattr(order, name) for name in _JOURNALLED}
        row["id"] = order.venue_id
        if order.linked:
            row["linked"] = [ref.venue_id for ref in order.linked]
        rows.append(row)
    return msgspec.Raw(msgspec.json.encode(rows))


def plan_account(
    request: Request, account: Account, rows: Iterable[CachedOrder], incomplete_reason: str | None = None
) -> AccountPlan:
    """Freeze `rows`, and the calls with which one account's job will start."""
    if account.cancel_queue is None:
        return AccountPlan(account, deferred=not request.is_by_id, incomplete_reason=incomplete_reason or account.error)

    targets, kept = _without_the_spared(request, account, tuple(rows))
    orders = tuple(row.order for row in targets)
    calls = [] if account.read_only else _first_calls(request, account, orders)
    return AccountPlan(
        account,
        rows=targets,
        orders=orders,
        calls=tuple(calls),
        seconds=account.cancel_queue.wait_for(calls),
        incomplete_reason=incomplete_reason,
        kept=kept,
        unread_links=_why_links_are_unread(request, account, orders),
    )


def _without_the_spared(
    request: Request, account: Account, rows: tuple[CachedOrder, ...]
) -> tuple[tuple[CachedOrder, ...], tuple[Spared, ...]]:
    """The rows that may be cancelled, and the orders other than stops that are spared."""
    if request.keep_stops:
        rows = tuple(row for row in rows if row.order.kind not in STOP_KINDS)
    sparing = request.sparing(account, (row.order for row in rows if not request.keep_stops))
    if not sparing.applies:
        return rows, ()
    targets = []
    kept = []
    for row in rows:
        if cause := sparing.cause(row.order):
            kept.append(Spared(row.order, cause))
        else:
            targets.append(row)
    return tuple(targets), tuple(kept)


def _why_links_are_unread(request: Request, account: Account, orders: Sequence[Order]) -> str | None:
    unread = {family.name for family in account.families if not account.knows(family)}
    if not unread:
        return None
    sparing = request.sparing(account)
    if any(unread.intersection(sparing.families_to_read(order)) for order in orders):
        return account.error or "not listed yet"
    return None


def _first_calls(request: Request, account: Account, orders: Sequence[Order]) -> list[Call]:
    families = account.families if request.is_by_id else request.families(account)
    # A kill also sweeps where no order is known, unless those calls would queue. The final check then finds a stray
    # order just as soon.
    sweeps_everywhere = request.action is Action.KILL and not would_queue_unseen(account, families, request.scope)
    calls: list[Call] = []
    for family in families:
        targets = [order for order in orders if order.family == family.name]
        routes = Routes(account, family, request.scope, earlier=tuple(calls))
        if request.is_by_id:
            calls += routes.by_id(targets, by_client_id=request.by_client_id)
        elif sweeps_everywhere or not account.knows(family):
            calls += routes.unseen(targets)
        else:
            calls += routes.quickest(targets, everywhere=True)
    return calls
