"""The truth about one account's orders, free of any wire format."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal

BOOK = "book"
"""The family of ordinary orders. A family is a set of orders that a venue lists and cancels with calls of its own."""

_FIRST_FILL_NUMBER = 500_001


@dataclass(eq=False, slots=True)
class Market:
    """Something that a venue lists for trading: a contract, a spot pair, or a question with outcomes."""

    symbol: str
    price: Decimal
    """In a market with outcomes, this is the price of the first outcome."""
    tick: Decimal
    """Prices are multiples of this."""
    step: Decimal
    """Sizes are multiples of this."""
    number: int = 0
    """The market's id, on venues that number their markets."""
    title: str = ""
    outcomes: tuple[str, ...] = ()
    contract_value: Decimal | None = None
    """The worth of one contract in dollars, where sizes count contracts."""
    only_outcome: int | None = None
    """The outcome that trades here, on venues where each outcome has a market of its own."""

    @property
    def base(self) -> str:
        return self.symbol.partition("-")[0]

    @property
    def is_paid_in_full(self) -> bool:
        """Whether it trades shares or spot coins, which cannot be sold short."""
        return bool(self.outcomes) or "/" in self.symbol

    def price_of(self, outcome: int | None) -> Decimal:
        """Return the price of an outcome, or of the market if it has none. Two outcomes' prices add up to 1."""
        if outcome:
            return 1 - self.price
        return self.price

    def on_tick(self, price: float) -> Decimal:
        """Return the nearest price that the market allows."""
        ticks = max(1, round(price / float(self.tick)))
        nearest = ticks * self.tick
        if self.outcomes:
            return min(nearest, 1 - self.tick)
        return nearest


@dataclass(frozen=True, slots=True)
class Fill:
    """One trade against an order. An account's fills are numbered in the order in which they were made."""

    number: int
    size: Decimal
    price: Decimal
    time: float


@dataclass(eq=False, slots=True)
class Order:
    """An order as it really stands. Its times are true Unix seconds, whatever the venue's clock shows."""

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
    """Whether it is to "open" or "close" a position, on venues that ask."""
    client_id: str | None
    created_at: float = 0.0
    updated_at: float = 0.0
    sequence: int = 0
    """How many orders the account had placed before this one."""
    filled: Decimal = Decimal(0)
    fills: list[Fill] = field(default_factory=list)
    state: str = "open"
    """One of open, cancelled, filled, expired and rejected, or closed for a conditional order that has fired."""
    cancel_accepted: bool = False
    """Some venues accept a cancel a moment before the order closes."""
    closed_at: float | None = None
    closed_by: str | None = None
    """Who ended it: an API "request", the simulator's "control", or a "bot"."""
    fired_as: str | None = None
    """The id of the ordinary order that it placed when it fired."""
    reason: str | None = None
    """Why the venue itself ended it."""
    parent: "Order | None" = None
    children: tuple["Order", ...] = ()
    """The conditional orders that wait for it to fill. They end with it unless it does."""
    armed: bool = True
    """Whether its trigger is being watched. It is false while the order waits for its parent to fill."""
    arms_on_partial_fill: bool = False
    """Whether any fill of its parent arms it, and not only the last."""
    outlives_parent: bool = False
    """Whether, once it is armed, it stays when its parent is cancelled."""
    oco_legs: tuple["Order", ...] = ()
    """The other orders of its one-cancels-the-other group, which end when it does."""
    cancel_takes_legs: bool = True
    """Whether those legs end when it is cancelled too, and not only when it fills or fires."""
    closes_position: bool = False
    """Whether it closes all of its position when it fires, so that its `size` means nothing."""
    margin_mode: str | None = None
    placed_by: "Order | None" = None
    """The conditional order that placed it on firing. One that rests as itself once it has fired names itself."""
    triggered_at: float | None = None
    """When it fired, if it rests as itself."""
    shrunk_by: Decimal = Decimal(0)
    """How much the venue has taken off its size without a fill, because it may only reduce a position."""

    @property
    def is_open(self) -> bool:
        return self.state == "open"

    @property
    def remaining(self) -> Decimal:
        return self.size - self.filled

    @property
    def execution_price(self) -> Decimal:
        """The price at which it fills."""
        return self.price or self.trigger_price or self.market.price

    @property
    def fires_on_rise(self) -> bool:
        """Whether this conditional order waits for the price to rise to its trigger, and not to fall to it."""
        if self.kind in ("take-profit", "trailing"):
            return self.side == "sell"
        return self.side == "buy"

    @property
    def is_due_to_arm(self) -> bool:
        """Whether its parent has filled as far as this order waits for."""
        if self.parent is None:
            return True
        if self.arms_on_partial_fill:
            return self.parent.filled > 0
        return self.parent.remaining == 0

    def as_open_at(self, moment: float) -> "Order | None":
        """Return a copy of the order as it stood then, or None if it was not open."""
        if self.created_at > moment:
            return None
        if self.closed_at is not None and self.closed_at <= moment:
            return None
        fills = [fill for fill in self.fills if fill.time <= moment]
        filled = sum((fill.size for fill in fills), Decimal(0))
        copy = replace(
            self, state="open", fills=fills, filled=filled, cancel_accepted=False, closed_at=None, reason=None
        )
        if self.triggered_at is not None:
            copy.placed_by = copy if self.triggered_at <= moment else None
        return copy

    def part_of_remainder(self, share: float) -> Decimal:
        """Return a size near that share which leaves something unfilled, or zero if there is no such size."""
        steps_left = int(self.remaining / self.market.step)
        steps_wanted = max(1, int(steps_left * share))
        steps = max(0, min(steps_left - 1, steps_wanted))
        return steps * self.market.step


Trade = tuple[Order, Fill]


@dataclass(frozen=True, slots=True)
class Event:
    """A change to an order. The fill that completes an order is a "filled" event, and no "closed" one follows.

    A conditional order is "triggered" if it fires and rests as itself. One that places another order is "closed".
    """

    type: Literal["placed", "filled", "closed", "armed", "triggered"]
    order: Order
    fill: Fill | None = None


def text(amount: Decimal) -> str:
    """Write a decimal without an exponent."""
    return format(amount, "f")


def by_fill_number(trades: Iterable[Trade], *, newest_first: bool) -> list[Trade]:
    return sorted(trades, key=lambda trade: trade[1].number, reverse=newest_first)


class Book:
    """Every order that one account has had. Each change is passed to `announce` as an event."""

    def __init__(self, account: str, announce: Callable[[Event], None]) -> None:
        self.account = account
        self._announce = announce
        self._all: dict[tuple[str, str], Order] = {}  # by family and id
        self._open: dict[Order, None] = {}  # a set that keeps its order
        self._fill_numbers = itertools.count(_FIRST_FILL_NUMBER)

    @property
    def open_count(self) -> int:
        return len(self._open)

    def get(self, family: str, order_id: str) -> Order | None:
        return self._all.get((family, order_id))

    def everything(self, family: str | None = None) -> list[Order]:
        """Return the open and finished orders, newest first."""
        return [order for order in reversed(self._all.values()) if family is None or order.family == family]

    def resting(self, family: str | None = None) -> list[Order]:
        """Return the open orders, newest first."""
        return [order for order in reversed(self._open) if family is None or order.family == family]

    def add(self, order: Order, age: float = 0.0) -> Order:
        """Open an order, as if it had been placed `age` seconds ago."""
        if self.get(order.family, order.id):
            raise ValueError(f"{self.account} already has an order {order.id}")
        order.created_at = time.time() - age
        order.updated_at = order.created_at
        order.sequence = len(self._all)
        self._all[order.family, order.id] = order
        self._open[order] = None
        if order.parent:
            order.parent.children += (order,)
            order.armed = order.is_due_to_arm
        for leg in order.oco_legs:
            leg.oco_legs += (order,)
        self._announce(Event("placed", order))
        return order

    def add_filled(self, order: Order, fill_times: Sequence[float]) -> None:
        """Record an order that filled in equal parts at these past times, oldest first. There is no event."""
        size = order.size / len(fill_times)
        price = order.execution_price
        order.fills = [Fill(next(self._fill_numbers), size, price, moment) for moment in fill_times]
        order.filled = order.size
        order.state = "filled"
        order.closed_by = "bot"
        order.created_at = fill_times[0]
        order.updated_at = fill_times[-1]
        order.closed_at = fill_times[-1]
        order.sequence = len(self._all)
        self._all[order.family, order.id] = order

    def shrink(self, order: Order, size: Decimal) -> None:
        """Take this much off an open order, without a fill or an event."""
        if size >= order.remaining:
            raise ValueError(f"cannot shrink by {size}: order {order.id} has {order.remaining} left")
        order.size -= size
        order.shrunk_by += size

    def fill(self, order: Order, size: Decimal, by: str, age: float = 0.0) -> None:
        """Trade against an order. It may have closed already, since a fill can trail a cancel."""
        if not 0 < size <= order.remaining:
            raise ValueError(f"cannot fill {size}: order {order.id} has {order.remaining} left")
        order.updated_at = time.time() - age
        fill = Fill(next(self._fill_numbers), size, order.execution_price, order.updated_at)
        order.filled += size
        order.fills.append(fill)
        if order.is_open and order.remaining == 0:
            self._finish(order, "filled", by)
        self._announce(Event("filled", order, fill))
        for child in order.children:
            if child.is_due_to_arm:
                self.arm(child)
        self._cancel_other_legs(order, by)

    def arm(self, order: Order) -> None:
        """Start to watch a dormant order's trigger."""
        if order.is_open and not order.armed:
            order.armed = True
            order.updated_at = time.time()
            self._announce(Event("armed", order))

    def trigger(self, order: Order, by: str) -> None:
        """Fire a conditional order that then rests on the book as itself."""
        order.placed_by = order
        order.updated_at = time.time()
        order.triggered_at = order.updated_at
        self._announce(Event("triggered", order))
        self._cancel_other_legs(order, by)

    def close(self, order: Order, state: str, by: str) -> None:
        """End an order that is still open, and cancel the orders that go with it."""
        if not order.is_open:
            return
        self._finish(order, state, by)
        self._announce(Event("closed", order))
        for child in order.children:
            if not (child.armed and child.outlives_parent):
                self.close(child, "cancelled", by)
        if state != "cancelled" or order.cancel_takes_legs:
            self._cancel_other_legs(order, by)

    def _cancel_other_legs(self, order: Order, by: str) -> None:
        for leg in order.oco_legs:
            self.close(leg, "cancelled", by)

    def _finish(self, order: Order, state: str, by: str) -> None:
        order.state = state
        order.closed_by = by
        order.closed_at = time.time()
        order.updated_at = order.closed_at
        del self._open[order]

    def describe(self, order: Order) -> dict[str, Any]:
        """Return the order as the control routes report it."""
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
            "parent": order.parent.id if order.parent else None,
            "armed": order.armed,
            "oco": [leg.id for leg in order.oco_legs],
            "closes_position": order.closes_position,
            "margin_mode": order.margin_mode,
            "placed_by": order.placed_by.id if order.placed_by else None,
        }
