"""What an account holds. Fills move it."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from random import Random
from typing import Any

from ordertui.sim.book import Fill, Market, Order, text

_LIQUIDATED_AFTER = Decimal("0.18")


@dataclass(slots=True)
class Position:
    market: Market
    outcome: int | None
    amount: Decimal  # negative when short
    entry_price: Decimal

    @property
    def side(self) -> str:
        return "long" if self.amount > 0 else "short"

    @property
    def mark(self) -> Decimal:
        return 1 - self.market.price if self.outcome else self.market.price

    @property
    def liquidation_price(self) -> Decimal:
        return self.market.on_tick(float(self.entry_price * (1 - _LIQUIDATED_AFTER.copy_sign(self.amount))))


class Positions:
    """Where orders open or close, a market has a long and a short at once. Elsewhere they net."""

    def __init__(self, *, two_sided: bool) -> None:
        self._two_sided = two_sided
        self._held: dict[tuple[Market, int | None, bool], Position] = {}

    def __iter__(self) -> Iterator[Position]:
        return (each for each in self._held.values() if each.amount)

    def set(self, market: Market, outcome: int | None, amount: Decimal, entry_price: Decimal) -> Position:
        if amount < 0 and market.is_paid_in_full:
            raise ValueError(f"{market.symbol} cannot be held short")
        held = self._held[market, outcome, self._two_sided and amount < 0] = Position(
            market, outcome, amount, entry_price
        )
        return held

    def move(self, order: Order, fill: Fill) -> None:
        change = fill.size if order.side == "buy" else -fill.size
        short_leg = self._two_sided and (order.side == "sell") == (order.offset == "open")
        key = (order.market, order.outcome, short_leg)
        held = self._held.setdefault(key, Position(order.market, order.outcome, Decimal(0), fill.price))
        amount = held.amount + change
        if self._two_sided or order.market.is_paid_in_full:
            amount = min(amount, Decimal(0)) if short_leg else max(amount, Decimal(0))
        if amount * held.amount <= 0:
            held.entry_price = fill.price
        elif abs(amount) > abs(held.amount):
            cost = held.entry_price * held.amount + fill.price * change
            held.entry_price = order.market.on_tick(float(cost / amount))
        held.amount = amount

    def seed(self, orders: list[Order], random: Random) -> None:
        """One for each market's newest stop to protect, and enough shares for each outcome's newest sell."""
        for order in reversed(orders):
            market, is_sell = order.market, order.side == "sell"
            if is_sell if market.is_paid_in_full else order.kind == "stop" and order.parent is None:
                steps = int(order.size * Decimal(random.choice(("1", "1", "1.5", "2.5"))) / market.step)
                entry = market.on_tick(float(order.execution_price) * random.uniform(0.97, 1.03))
                self.set(market, order.outcome, steps * market.step * (1 if is_sell else -1), entry)

    def describe(self, account: str) -> list[dict[str, Any]]:
        return [
            {
                "account": account,
                "market": each.market.symbol,
                "outcome": each.outcome,
                "side": each.side,
                "size": text(abs(each.amount)),
                "entry_price": text(each.entry_price),
            }
            for each in self
        ]
