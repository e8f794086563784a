"""A position, how much of it is protected, and how both are spelt in JSON."""

from decimal import Decimal
from typing import NamedTuple

import msgspec

from ordertui.core.orders.order import ZERO, Order, amount_json, place_of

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
    shares_title: bool = False
    """Whether another of the account's markets has the same title."""

    @property
    def key(self) -> tuple[str, str, int | None, str, str | None]:
        """What tells it from every other position. A market can hold one for each outcome, side and margin mode."""
        return self.account, self.market, self.outcome, self.side, self.margin_mode

    @property
    def closing_side(self) -> str:
        return "sell" if self.side == LONG else "buy"

    @property
    def signed_size(self) -> Decimal:
        return self.size if self.side == LONG else -self.size

    @property
    def place(self) -> str:
        """The market as a sentence names it: by its title, if its name is a hash."""
        return place_of(self.market, self.title, shares_title=self.shares_title)

    @property
    def percent_to_liquidation(self) -> float | None:
        """How far the price would have to move against the position."""
        if not self.mark_price or not self.liquidation_price:
            return None
        percent_fall = float((self.mark_price - self.liquidation_price) / self.mark_price) * 100
        return percent_fall if self.side == LONG else -percent_fall

    def as_order(self) -> Order:
        """The position as an order, so that a filter can test it. A long is a buy."""
        # To an order, a contract value of zero means that its notional is not known.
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


def largest_first(position: Position) -> tuple[bool, Decimal]:
    """A sort key. A position whose value is not known may be the largest, so it comes before the others."""
    if position.notional is None:
        return False, ZERO
    return True, -position.notional


class Protection(NamedTuple):
    """How much of a position its stop-losses would close."""

    at_least: Decimal
    """The size that is certainly protected."""
    doubt: str | None = None
    """Why more than that may be protected, or why the position's own size is in doubt."""
    closing_size: Decimal = ZERO
    """What is left of the open orders that its stops placed when they fired. Those are not stops."""

    @property
    def size(self) -> Decimal | None:
        """The protected size, or None if it is not known."""
        return None if self.doubt else self.at_least

    def covers(self, position: Position) -> bool:
        """Whether all of the position is known to be protected."""
        return self.doubt is None and self.at_least >= position.size


def position_json(position: Position, protection: Protection) -> dict[str, str | int | None]:
    """The fields are also the columns of a CSV file, so a new one goes at the end."""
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
        "stop_size": amount_json(protection.size),
        "title": position.title,
        "margin_mode": position.margin_mode,
        "stop_size_unknown": protection.doubt,
    }
