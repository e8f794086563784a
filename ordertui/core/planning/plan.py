"""A frozen plan: what the trader is shown, and exactly what a confirmation sends."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Call, Family
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import STOP_KINDS, ZERO, Order
from ordertui.core.orders.term import KEEP_STOPS, Test, canonical_id
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.attached import kept_though_no_stop
from ordertui.core.planning.routes import Routes, reaches, would_queue_unseen

_JOURNALLED = ("account", "family", "id", "market", "side", "kind", "price", "size", "filled", "created")


class Action(StrEnum):
    CANCEL = "cancel"
    SWEEP = "sweep"
    KILL = "kill"


Prices = dict[tuple[str, str, int | None], Decimal]


class _Pinned:
    """Each account's readings, with the first price of a market kept."""

    def __init__(self, accounts: Iterable[Account], prices: Prices) -> None:
        self._accounts, self._prices = {account.name: account for account in accounts}, prices

    def clock_skew(self, order: Order) -> float:
        return self._accounts[order.account].clock_skew(order)

    def market_price(self, order: Order) -> Decimal | None:
        place = (order.account, order.market, order.outcome)
        if place not in self._prices and (price := self._accounts[order.account].market_price(order)):
            self._prices[place] = price
        return self._prices.get(place)


@dataclass(frozen=True)
class Request:
    """What the trader asked for."""

    action: Action
    filter: Filter = field(default_factory=Filter)
    keep_stops: bool = False
    by_client_id: bool = False
    answers_for_ids: bool = False
    """Each id in the filter gets an outcome, even one that is not open."""
    hold: float | None = None
    """Seconds for which to keep the scope clear."""
    made: float = field(default_factory=lambda: time.time())
    prices: Prices = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def scope(self) -> Filter:
        return self.filter.plus(KEEP_STOPS) if self.keep_stops else self.filter

    @property
    def is_by_id(self) -> bool:
        """A cancel names its targets, and never uses a bulk call."""
        return self.action is Action.CANCEL

    def families(self, account: Account) -> list[Family]:
        return [family for family in account.families if reaches(self.scope, family)]

    def test(self, accounts: Iterable[Account], scope: Filter | None = None) -> Test:
        """Ages count from when it was made and distances from the first price, so a scope does not grow as it waits."""
        return (self.scope if scope is None else scope).predicate(self.made, _Pinned(accounts, self.prices))

    def matching(self, account: Account, *, stops_too: bool = False) -> list[CachedOrder]:
        selects = self.test([account], self.filter if stops_too else None)
        return [row for row in account.order_cache.live() if selects(row.order)]

    def named(self, key: str, among: Iterable[Order] = ()) -> list[str]:
        """The values that it gives for a key. For `id` and `client`, not those that one of these orders has."""
        terms = [term for term in self.filter.on(key).terms if not term.negated]
        spelling = canonical_id if any(term.exact for term in terms) else str.lower
        have = {spelling((order.venue_id if key == "id" else order.client_id) or "") for order in among}
        values = dict.fromkeys(value for term in terms for value in term.values)
        return [value for value in values if "*" not in value and spelling(value) not in have]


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
    """Nothing is known yet: the account is read and planned once the work starts."""
    incomplete_reason: str | None = None
    """Why the targets may not be all that match."""
    kept: tuple[Order, ...] = ()
    """What keeping stops spares although it is not known to be one."""


@dataclass(frozen=True)
class Plan:
    request: Request
    parts: tuple[AccountPlan, ...]
    check: FilterCheck | None = None
    """What was found wrong with its filter. None where the trader picked the orders."""
    unread_nearby: Sequence[str] = ()
    """Those of its doubts that come from reads which failed, and which the books therefore do not show."""
    orders: list[Order] = field(init=False)
    journalled: msgspec.Raw = field(init=False)
    """Encoded now, so that the work does not fall between a confirmation and its send."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "orders", [order for part in self.parts for order in part.orders])
        object.__setattr__(self, "journalled", journalled(self.orders))

    @property
    def seconds(self) -> float:
        return max((part.seconds for part in self.parts), default=0.0)

    @property
    def stops(self) -> int:
        return sum(order.kind in STOP_KINDS for order in self.orders)

    @property
    def may_take_protection(self) -> bool:
        return any(order.may_protect for order in self.orders)

    @property
    def needs_the_word(self) -> bool:
        """Whether it reaches everything, so that `y` is not confirmation enough."""
        return self.request.action is not Action.CANCEL and not self.request.filter

    @property
    def needs_reason(self) -> bool:
        """A kill is never held up for one."""
        return self.request.action is not Action.KILL and any(p.account.require_reason for p in self.parts)

    def notional(self, side: str) -> Decimal:
        return sum((order.notional or ZERO for order in self.orders if order.side == side), ZERO)


def journalled(orders: Iterable[Order]) -> msgspec.Raw:
    rows = [{name: getattr(order, name) for name in _JOURNALLED} | {"id": order.venue_id} for order in orders]
    return msgspec.Raw(msgspec.json.encode(rows))


def plan_account(
    request: Request, account: Account, rows: Iterable[CachedOrder], incomplete_reason: str | None = None
) -> AccountPlan:
    """Freeze `rows`, and the calls with which one account's job will start."""
    if account.cancel_queue is None:
        return AccountPlan(
            account, deferred=request.action is not Action.CANCEL, incomplete_reason=incomplete_reason or account.error
        )
    rows = list(rows)
    kept = kept_though_no_stop(row.order for row in rows) if request.keep_stops else ()
    frozen = tuple(row for row in rows if not (request.keep_stops and row.order.may_protect))
    orders = tuple(row.order for row in frozen)
    calls: list[Call] = []
    families = account.families if request.action is Action.CANCEL else request.families(account)
    # Where that would queue, the listing that proves the account clear finds a stray order as soon.
    sweeps_everywhere = request.action is Action.KILL and not would_queue_unseen(account, families, request.scope)
    for family in () if account.read_only else families:
        targets = [order for order in orders if order.family == family.name]
        routes = Routes(account, family, request.scope, earlier=tuple(calls))
        if request.action is Action.CANCEL:
            calls += routes.by_id(targets, by_client_id=request.by_client_id)
        elif sweeps_everywhere or not account.knows(family):
            calls += routes.unseen(targets)
        else:
            calls += routes.quickest(targets, everywhere=True)
    return AccountPlan(
        account,
        frozen,
        orders,
        tuple(calls),
        account.cancel_queue.wait_for(calls),
        incomplete_reason=incomplete_reason,
        kept=kept,
    )
