"""A position, and what the open orders in its market would do to it."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import NamedTuple

import msgspec

from ordertui.core.orders.order import EXACT, ZERO, Order, amount_json, is_opaque

LONG = "long"
SHORT = "short"


class Position(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """What an account is long or short of in one market, as the venue describes it.

    Its market and its unit are spelt as on that market's orders. A market that is flat has no position.
    """

    market: str
    side: str
    """`long` or `short`."""
    size: Decimal
    """Positive, whichever the side."""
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
    margin_mode: str | None = None
    """`cross` or `isolated`. A market may hold a position in each."""
    hedge_side: str | None = None
    """The same as `side` on an account that can hold a long and a short in one market, and otherwise None."""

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
        """The market as a sentence names it: by its title, if its name is a hash."""
        if self.title and is_opaque(self.market):
            return f"'{self.title}'"
        return self.market

    @property
    def percent_to_liquidation(self) -> float | None:
        """How far the price would have to move against the position."""
        if not self.mark_price or not self.liquidation_price:
            return None
        percent_fall = float((self.mark_price - self.liquidation_price) / self.mark_price) * 100
        return percent_fall if self.side == LONG else -percent_fall

    def as_order(self) -> Order:
        """The position as an order, so that a filter can test it. A long is a buy."""
        return Order(
            id="",
            family="",
            market=self.market,
            side="buy" if self.side == LONG else "sell",
            size=self.size,
            contract_value=(self.notional or ZERO) / self.size,
            outcome=self.outcome,
            outcome_label=self.outcome_label,
            title=self.title,
            account=self.account,
            venue=self.venue,
        )


def from_signed(market: str, amount: Decimal | None, **fields: object) -> list[Position]:
    """The position for a signed size, in a list that is empty if the market is flat."""
    if not amount:
        return []
    side = LONG if amount > 0 else SHORT
    position = Position(market=market, side=side, size=abs(amount))
    return [msgspec.structs.replace(position, **fields)]


class Exposure(NamedTuple):
    """A position, with the stops that protect it and what the resting orders could make of it."""

    position: Position
    stops: tuple[Order, ...]
    """The live stop-losses that would close some of it."""
    if_buys_fill: Decimal
    """Its signed size if every resting buy filled."""
    if_sells_fill: Decimal
    """Its signed size if every resting sell filled."""

    @property
    def stop_size(self) -> Decimal:
        return self.protected_by(self.stops)

    def protected_by(self, stops: Iterable[Order]) -> Decimal:
        """How much of the position these stops would close. A stop with no size closes all of it."""
        whole = self.position.size
        stop_sizes = (whole if stop.remaining is None else stop.remaining for stop in stops)
        return min(whole, _total(stop_sizes))


def exposure(position: Position, in_its_market: Collection[Order]) -> Exposure:
    orders = [order for order in in_its_market if _acts_on(order, position)]
    # Until its entry has filled, an attached stop guards nothing.
    waiting_ids = {order_id for order in in_its_market for order_id in order.attached or ()}
    stops = tuple(order for order in orders if order.id not in waiting_ids and _is_stop_loss(order, position))
    resting = [order for order in orders if order.kind in ("limit", "twap")]
    return Exposure(
        position,
        stops,
        if_buys_fill=_size_after_fills(position, resting, "buy"),
        if_sells_fill=_size_after_fills(position, resting, "sell"),
    )


def _acts_on(order: Order, position: Position) -> bool:
    """Whether a fill of this order, which is in the position's market, would change the position."""
    if order.outcome != position.outcome:
        return False
    if order.offset is None:
        return True
    # Where orders open or close, a market may have a long and a short at once.
    if order.offset == "close":
        return order.side == position.closing_side
    return order.side != position.closing_side


def _is_stop_loss(order: Order, position: Position) -> bool:
    if order.side != position.closing_side:
        return False
    if order.kind == "trigger" and order.trigger_price and position.mark_price:
        # A plain trigger stops a loss if it lies on the losing side of the market. Otherwise it takes a profit.
        is_below_market = order.trigger_price < position.mark_price
        return is_below_market if position.side == LONG else not is_below_market
    return order.kind in ("stop", "trailing")


def _size_after_fills(position: Position, resting: Iterable[Order], side: str) -> Decimal:
    """The position's signed size if all of the resting orders on one side filled."""
    orders = [order for order in resting if order.side == side]
    traded = _total(order.remaining or ZERO for order in orders if not _only_reduces(order))
    if side == position.closing_side:
        reducing = _total(order.remaining or ZERO for order in orders if _only_reduces(order))
        traded += min(reducing, position.size)
    change = traded if side == "buy" else -traded
    size = position.signed_size + change
    if position.outcome is not None:
        return max(size, ZERO)  # An outcome's shares cannot be sold short.
    return size


def _only_reduces(order: Order) -> bool:
    return order.reduce_only or order.offset == "close"


def _total(sizes: Iterable[Decimal]) -> Decimal:
    total = ZERO
    for size in sizes:
        total = EXACT.add(total, size)
    return total


def position_json(position: Position, stop_size: Decimal | None) -> dict[str, str | int | None]:
    notional = position.notional
    if notional:
        notional = round(notional, 2)
    return {
        "account": position.account,
        "venue": position.venue,
        "market": position.market,
        "side": position.side,
        "outcome": position.outcome,
        "outcome_label": position.outcome_label,
        "size": amount_json(position.size),
        "entry_price": amount_json(position.entry_price),
        "notional": amount_json(notional),
        "liquidation_price": amount_json(position.liquidation_price),
        "stop_size": amount_json(stop_size),
        "title": position.title,
    }
