"""What an account holds. Fills move it."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from random import Random
from typing import Any

from ordertui.sim.book import Fill, Market, Order, text

_LIQUIDATED_AFTER = Decimal("0.18")
"""A position is liquidated when the price moves against it by this share, as at about five times leverage."""
_SIZE_MULTIPLES = ("1", "1", "1.5", "2.5")
"""A seeded position is this many times its order's size, so that some stops cover only part of it."""
_CHANGES_KEPT = 10_000
"""How many changes a lagging read can look behind. This bounds the memory of a storm."""

_Key = tuple[Market, int | None, bool, str | None]
"""A position's market and outcome, whether it is the short leg on a two-sided venue, and its margin mode."""


@dataclass(slots=True)
class Position:
    """What an account holds in one market, or in one of its outcomes."""

    market: Market
    outcome: int | None
    amount: Decimal
    """The size, which is negative for a short."""
    entry_price: Decimal
    margin_mode: str | None = None

    @property
    def side(self) -> str:
        return "long" if self.amount > 0 else "short"

    @property
    def mark(self) -> Decimal:
        return self.market.price_of(self.outcome)

    @property
    def liquidation_price(self) -> Decimal:
        fall = _LIQUIDATED_AFTER.copy_sign(self.amount)
        return self.market.on_tick(float(self.entry_price * (1 - fall)))


class Positions:
    """One account's positions. Iterating gives those that are not flat.

    On a `two_sided` venue, where orders say whether they open or close, a market has a long leg and a short leg at
    once. Elsewhere buys and sells net into one position for each margin mode.
    """

    def __init__(self, *, two_sided: bool) -> None:
        self._two_sided = two_sided
        self._held: dict[_Key, Position] = {}
        self._changes: deque[tuple[float, _Key, Position | None]] = deque(maxlen=_CHANGES_KEPT)
        """When each position changed, and what it was before."""

    def __iter__(self) -> Iterator[Position]:
        return (position for position in self._held.values() if position.amount)

    def as_at(self, moment: float) -> list[Position]:
        """Return the positions that were not flat at that time."""
        held: dict[_Key, Position | None] = dict(self._held)
        for changed_at, key, before in reversed(self._changes):
            if changed_at <= moment:
                break
            held[key] = before
        return [position for position in held.values() if position and position.amount]

    def closable_by(self, order: Order) -> Decimal:
        """Return the size of the position that the order would reduce, or zero if there is none."""
        position = self._held.get(self._key_of(order))
        if position is None or (position.amount > 0) != (order.side == "sell"):
            return Decimal(0)
        return abs(position.amount)

    def set(
        self, market: Market, outcome: int | None, amount: Decimal, entry_price: Decimal, margin_mode: str | None
    ) -> None:
        if amount < 0 and market.is_paid_in_full:
            raise ValueError(f"{market.symbol} cannot be held short")
        is_short_leg = self._two_sided and amount < 0
        position = Position(market, outcome, amount, entry_price, margin_mode)
        self._store((market, outcome, is_short_leg, margin_mode), position)

    def _store(self, key: _Key, position: Position) -> None:
        self._changes.append((time.time(), key, self._held.get(key)))
        self._held[key] = position

    def _key_of(self, order: Order) -> _Key:
        return order.market, order.outcome, self._trades_short_leg(order), order.margin_mode

    def move(self, order: Order, fill: Fill) -> None:
        """Add a fill to the position that its order trades."""
        is_short_leg = self._trades_short_leg(order)
        key = self._key_of(order)
        flat = Position(order.market, order.outcome, Decimal(0), fill.price, order.margin_mode)
        position = replace(self._held.get(key, flat))

        change = fill.size if order.side == "buy" else -fill.size
        amount = position.amount + change
        # A leg cannot cross zero, and neither can something that is paid in full.
        if is_short_leg:
            amount = min(amount, Decimal(0))
        elif self._two_sided or order.market.is_paid_in_full:
            amount = max(amount, Decimal(0))

        stays_on_its_side = amount * position.amount > 0
        if not stays_on_its_side:
            position.entry_price = fill.price
        elif abs(amount) > abs(position.amount):
            cost = position.entry_price * position.amount + fill.price * change
            position.entry_price = order.market.on_tick(float(cost / amount))
        position.amount = amount
        self._store(key, position)

    def _trades_short_leg(self, order: Order) -> bool:
        if not self._two_sided:
            return False
        if order.offset == "open":
            return order.side == "sell"
        return order.side == "buy"

    def seed(self, orders: list[Order], random: Random) -> None:
        """Give each market's newest stop a position to protect, and each outcome's newest sell its shares.

        The orders come newest first.
        """
        for order in reversed(orders):
            if not _needs_position(order):
                continue
            market = order.market
            multiple = Decimal(random.choice(_SIZE_MULTIPLES))
            size = int(order.size * multiple / market.step) * market.step
            entry_price = market.on_tick(float(order.execution_price) * random.uniform(0.97, 1.03))
            amount = size if order.side == "sell" else -size
            self.set(market, order.outcome, amount, entry_price, order.margin_mode)

    def describe(self, account: str) -> list[dict[str, Any]]:
        """Return the positions as the control routes report them."""
        return [
            {
                "account": account,
                "market": position.market.symbol,
                "outcome": position.outcome,
                "side": position.side,
                "size": text(abs(position.amount)),
                "entry_price": text(position.entry_price),
                "margin_mode": position.margin_mode,
            }
            for position in self
        ]


def _needs_position(order: Order) -> bool:
    """Whether the order makes sense only on an account that has a position for it to reduce."""
    if order.market.is_paid_in_full:
        return order.side == "sell"
    return order.kind == "stop" and order.parent is None
