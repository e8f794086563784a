"""A position, and what the open orders in its market would do to it."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import NamedTuple

import msgspec

from ordertui.core.orders.order import EXACT, ZERO, Order, decimal_text, is_opaque

LONG, SHORT = "long", "short"


class Position(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One holding as a venue describes it. Its market and its unit are spelt as on that market's orders."""

    market: str
    side: str
    """`long` or `short`."""
    size: Decimal
    """Unsigned."""
    outcome: int | None = None
    entry_price: Decimal | None = None
    mark_price: Decimal | None = None
    """Without it, `Adapter.prices` is asked."""
    notional: Decimal | None = None
    """In dollars. Without it, the size times the mark price. Zero if it cannot be known."""
    liquidation_price: Decimal | None = None
    unit: str | None = None
    title: str | None = None
    outcome_label: str | None = None

    # The account fills these in.
    account: str = ""
    venue: str = ""

    @property
    def closing_side(self) -> str:
        return "sell" if self.side == LONG else "buy"

    @property
    def signed_size(self) -> Decimal:
        return self.size if self.side == LONG else -self.size

    @property
    def place(self) -> str:
        return f"'{self.title}'" if self.title and is_opaque(self.market) else self.market

    @property
    def percent_to_liquidation(self) -> float | None:
        """How far the price would have to move against it."""
        if not (self.mark_price and self.liquidation_price):
            return None
        return float((self.mark_price - self.liquidation_price) / self.mark_price) * (
            100 if self.side == LONG else -100
        )

    def as_order(self) -> Order:
        """For a filter to test: a long is a buy."""
        return Order(
            id="",
            family="",
            side="buy" if self.side == LONG else "sell",
            size=self.size,
            contract_value=(self.notional or ZERO) / self.size,
            **{
                name: getattr(self, name)
                for name in ("market", "outcome", "outcome_label", "title", "account", "venue")
            },
        )


def from_signed(market: str, amount: Decimal | None, **fields: object) -> list[Position]:
    """Empty if it is flat."""
    if not amount:
        return []
    return [
        msgspec.structs.replace(Position(market=market, side=LONG if amount > 0 else SHORT, size=abs(amount)), **fields)
    ]


class Exposure(NamedTuple):
    position: Position
    stops: tuple[Order, ...]
    """The live stop-losses that would close some of it."""
    if_buys_fill: Decimal
    if_sells_fill: Decimal
    """Both are signed sizes."""

    @property
    def stop_size(self) -> Decimal:
        return self.protected_by(self.stops)

    def protected_by(self, stops: Iterable[Order]) -> Decimal:
        """A stop with no size closes all of it."""
        size = self.position.size
        return min(size, _total(size if stop.remaining is None else stop.remaining for stop in stops))


def exposure(position: Position, in_its_market: Collection[Order]) -> Exposure:
    orders = [order for order in in_its_market if order.outcome == position.outcome and _acts_on(order, position)]
    # Until its entry has filled, an attached stop guards nothing.
    waiting = {name for order in in_its_market for name in order.attached or ()}
    stops = tuple(order for order in orders if order.id not in waiting and _is_stop_loss(order, position))
    resting = [order for order in orders if order.kind in ("limit", "twap")]
    return Exposure(position, stops, *(_after(position, resting, side) for side in ("buy", "sell")))


def _acts_on(order: Order, position: Position) -> bool:
    """Where orders open or close, a market may have a long and a short at once."""
    return order.offset is None or (order.offset == "close") == (order.side == position.closing_side)


def _is_stop_loss(order: Order, position: Position) -> bool:
    if order.side != position.closing_side:
        return False
    if order.kind == "trigger" and order.trigger_price and position.mark_price:
        return (order.trigger_price < position.mark_price) == (position.side == LONG)
    return order.kind in ("stop", "trailing")


def _after(position: Position, resting: Iterable[Order], side: str) -> Decimal:
    own = [order for order in resting if order.side == side]
    reducing = _total(o.remaining or ZERO for o in own if o.reduce_only or o.offset == "close")
    free = _total(o.remaining or ZERO for o in own if not (o.reduce_only or o.offset == "close"))
    change = free + (min(reducing, position.size) if side == position.closing_side else ZERO)
    after = position.signed_size + (change if side == "buy" else -change)
    return after if position.outcome is None else max(after, ZERO)


def _total(sizes: Iterable[Decimal]) -> Decimal:
    total = ZERO
    for size in sizes:
        total = EXACT.add(total, size)
    return total


def position_json(position: Position, stop_size: Decimal | None) -> dict[str, str | int | None]:
    def amount(value: Decimal | None) -> str | None:
        return None if value is None else decimal_text(value)

    return {
        "account": position.account,
        "venue": position.venue,
        "market": position.market,
        "side": position.side,
        "outcome": position.outcome,
        "outcome_label": position.outcome_label,
        "size": amount(position.size),
        "entry_price": amount(position.entry_price),
        "notional": amount(position.notional and round(position.notional, 2)),
        "liquidation_price": amount(position.liquidation_price),
        "stop_size": amount(stop_size),
        "title": position.title,
    }
