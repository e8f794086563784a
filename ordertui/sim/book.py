"""The truth about one account's orders, free of any wire format."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal

BOOK = "book"  # the family of ordinary orders, on every venue


@dataclass(eq=False, slots=True)
class Market:
    symbol: str
    price: Decimal
    tick: Decimal
    step: Decimal
    number: int = 0
    title: str = ""
    outcomes: tuple[str, ...] = ()
    contract_value: Decimal | None = None
    only_outcome: int | None = None  # where each outcome trades under a name of its own

    @property
    def base(self) -> str:
        return self.symbol.partition("-")[0]

    @property
    def is_paid_in_full(self) -> bool:
        """Shares and spot coins cannot be sold short."""
        return bool(self.outcomes) or "/" in self.symbol

    def on_tick(self, price: float) -> Decimal:
        nearest = max(1, round(price / float(self.tick))) * self.tick
        return min(nearest, 1 - self.tick) if self.outcomes else nearest


@dataclass(frozen=True, slots=True)
class Fill:
    number: int
    size: Decimal
    price: Decimal
    time: float


@dataclass(eq=False, slots=True)
class Order:
    id: str
    family: str
    market: Market
    side: str
    kind: str
    size: Decimal
    price: Decimal | None
    trigger_price: Decimal | None
    outcome: int | None
    offset: str | None
    client_id: str | None
    created_at: float = 0.0
    updated_at: float = 0.0
    sequence: int = 0
    filled: Decimal = Decimal(0)
    fills: list[Fill] = field(default_factory=list)
    state: str = "open"
    cancel_accepted: bool = False
    closed_at: float | None = None
    closed_by: str | None = None
    fired_as: str | None = None
    reason: str | None = None  # why the venue itself ended it
    parent: "Order | None" = None
    children: tuple["Order", ...] = ()  # its stop and take-profit, which end with it unless it fills

    @property
    def is_open(self) -> bool:
        return self.state == "open"

    @property
    def remaining(self) -> Decimal:
        return self.size - self.filled

    @property
    def execution_price(self) -> Decimal:
        return self.price or self.trigger_price or self.market.price

    @property
    def fires_on_rise(self) -> bool:
        return (self.side == "buy") != (self.kind in ("take-profit", "trailing"))

    def as_open_at(self, moment: float) -> "Order | None":
        """A copy as it stood then, if it was open."""
        if self.created_at > moment or (self.closed_at is not None and self.closed_at <= moment):
            return None
        fills = [fill for fill in self.fills if fill.time <= moment]
        filled = sum((fill.size for fill in fills), Decimal(0))
        return replace(
            self, state="open", fills=fills, filled=filled, cancel_accepted=False, closed_at=None, reason=None
        )

    def part_of_remainder(self, share: float) -> Decimal:
        """A whole number of size steps that leaves something unfilled; zero if there is no such size."""
        steps = int(self.remaining / self.market.step)
        return max(0, min(steps - 1, max(1, int(steps * share)))) * self.market.step


@dataclass(frozen=True, slots=True)
class Event:
    type: Literal["placed", "filled", "closed"]
    order: Order
    fill: Fill | None = None


def text(amount: Decimal) -> str:
    return format(amount, "f")


class Book:
    def __init__(self, account: str, announce: Callable[[Event], None]) -> None:
        self.account = account
        self._announce = announce
        self._all: dict[tuple[str, str], Order] = {}
        self._open: dict[Order, None] = {}
        self._fill_numbers = itertools.count(500_001)

    @property
    def open_count(self) -> int:
        return len(self._open)

    def get(self, family: str, order_id: str) -> Order | None:
        return self._all.get((family, order_id))

    def everything(self, family: str | None = None) -> list[Order]:
        """Open and finished orders, newest first."""
        return [order for order in reversed(self._all.values()) if family in (None, order.family)]

    def resting(self, family: str | None = None) -> list[Order]:
        """Open orders, newest first."""
        return [order for order in reversed(self._open) if family in (None, order.family)]

    def add(self, order: Order, age: float = 0.0) -> Order:
        if self.get(order.family, order.id):
            raise ValueError(f"{self.account} already has an order {order.id}")
        order.created_at = order.updated_at = time.time() - age
        order.sequence = len(self._all)
        self._all[order.family, order.id] = order
        self._open[order] = None
        if order.parent:
            order.parent.children += (order,)
        self._announce(Event("placed", order))
        return order

    def fill(self, order: Order, size: Decimal, by: str, age: float = 0.0) -> None:
        if not 0 < size <= order.remaining:
            raise ValueError(f"cannot fill {size}: order {order.id} has {order.remaining} left")
        order.updated_at = time.time() - age
        fill = Fill(next(self._fill_numbers), size, order.execution_price, order.updated_at)
        order.filled += size
        order.fills.append(fill)
        if order.is_open and not order.remaining:
            self._finish(order, "filled", by)
        self._announce(Event("filled", order, fill))

    def close(self, order: Order, state: str, by: str) -> None:
        if order.is_open:
            self._finish(order, state, by)
            self._announce(Event("closed", order))
            for child in order.children:
                self.close(child, "cancelled", by)

    def _finish(self, order: Order, state: str, by: str) -> None:
        order.state, order.closed_by = state, by
        order.closed_at = order.updated_at = time.time()
        del self._open[order]

    def describe(self, order: Order) -> dict[str, Any]:
        return {
            "account": self.account,
            "id": order.id,
            "client_id": order.client_id,
            "family": order.family,
            "market": order.market.symbol,
            "side": order.side,
            "outcome": order.outcome,
            "offset": order.offset,
            "kind": order.kind,
            "price": text(order.price) if order.price else None,
            "trigger_price": text(order.trigger_price) if order.trigger_price else None,
            "size": text(order.size),
            "filled": text(order.filled),
            "state": order.state,
            "created_at": order.created_at,
            "closed_at": order.closed_at,
            "closed_by": order.closed_by,
            "fired_as": order.fired_as,
            "parent": order.parent and order.parent.id,
        }
