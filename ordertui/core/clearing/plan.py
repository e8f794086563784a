"""A frozen plan: what the trader is shown, and exactly what a confirmation sends."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

import msgspec

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.book import Row
from ordertui.core.accounts.contract import Call, Family
from ordertui.core.clearing.routes import calls_by_id, reaches, sweep_calls, wait_for
from ordertui.core.orders.filter import KEEP_STOPS, Filter
from ordertui.core.orders.order import STOP_KINDS, ZERO, Order
from ordertui.core.text import count

_JOURNALLED = ("account", "family", "id", "market", "side", "kind", "price", "size", "filled", "created")


class Action(StrEnum):
    CANCEL = "cancel"
    SWEEP = "sweep"
    KILL = "kill"


@dataclass(frozen=True)
class Request:
    """What the trader asked for."""

    action: Action
    filter: Filter = field(default_factory=Filter)
    keep_stops: bool = False
    by_client_id: bool = False
    made: float = field(default_factory=lambda: time.time())

    @cached_property
    def scope(self) -> Filter:
        return self.filter.plus(KEEP_STOPS) if self.keep_stops else self.filter

    def families(self, account: Account) -> list[Family]:
        return [family for family in account.families if reaches(self.scope, family)]

    def matching(self, account: Account, family: Family | None = None) -> list[Row]:
        matches = self.scope.predicate(self.made)
        rows = [row for row in account.book.live(family.name if family else None) if matches(row.order)]
        # An order known only from a sweep's reply has no kind yet, and may well be a stop.
        return [row for row in rows if row.order.side or row.order.size] if self.scope.on("kind") else rows


@dataclass(frozen=True)
class Part:
    """One account's share of a plan."""

    account: Account
    rows: tuple[Row, ...] = ()
    orders: tuple[Order, ...] = ()
    """The rows as they stood when the plan was made."""
    calls: tuple[Call, ...] = ()
    seconds: float = 0.0
    """The wait that rate limits add."""
    deferred: bool = False
    """Nothing is known yet: the account is read and planned once the work starts."""
    gap: str | None = None
    """Why the targets may not be all that match."""

    def describe_calls(self) -> str:
        if self.account.read_only:
            return "read-only: nothing is sent"
        if self.deferred:
            return "not read yet; swept as soon as it answers"
        if not self.calls:
            return "no calls"
        bulk = sorted({call.family.bulk.call for call in self.calls if call.scope and call.family.bulk})
        ways = (bulk if len(bulk) < 2 else ["in bulk"]) + ["by id"] * any(call.orders for call in self.calls)
        wait = f"about {self.seconds:.0f}s at the rate limit" if self.seconds >= 0.5 else "no wait"
        return f"{count(len(self.calls), 'call')} ({', '.join(ways)}), {wait}"


@dataclass(frozen=True)
class Plan:
    request: Request
    parts: tuple[Part, ...]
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
    return msgspec.Raw(msgspec.json.encode([{name: getattr(order, name) for name in _JOURNALLED} for order in orders]))


def plan_part(
    request: Request,
    account: Account,
    rows: Iterable[Row],
    families: Sequence[Family] | None = None,
    gap: str | None = None,
) -> Part:
    """Freeze `rows` and the calls that `request` needs on one account."""
    adapter = account.adapter
    if adapter is None:
        return Part(account, deferred=request.action is not Action.CANCEL, gap=gap or account.error)
    frozen = tuple(row for row in rows if not (request.keep_stops and row.order.kind in STOP_KINDS))
    orders = tuple(row.order for row in frozen)
    if families is None:
        families = adapter.families if request.action is Action.CANCEL else request.families(account)
    calls: list[Call] = []
    for family in () if account.read_only else families:
        targets = [order for order in orders if order.family == family.name]
        if request.action is Action.CANCEL:
            # A client id that two open orders share does not name one order.
            unique = request.by_client_id and len({order.client_id for order in targets}) == len(targets)
            calls += calls_by_id(family, targets, by_client_id=unique)
        else:
            thorough = request.action is Action.KILL
            calls += sweep_calls(account, family, request.scope, targets, thorough=thorough, earlier=calls)
    return Part(account, frozen, orders, tuple(calls), wait_for(adapter, calls), gap=gap)
