"""Places and fills plausible orders. A seed gives the same orders only while the draws here keep their order."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from random import Random
from typing import Any, Literal

from ordertui.sim.book import BOOK, Book, Market, Order
from ordertui.sim.positions import Positions
from ordertui.sim.validation import checked, one_of, optional_decimal, positive_decimal

SIDES = ("buy", "sell")
OFFSETS = ("open", "close")
PROTECTIVE = ("stop", "take-profit")
"""The kinds of order that only ever reduce a position."""

CLIENT_ID_FORMS = {
    "numbers": ("[0-9]+", "whole numbers"),
    "hex": ("0x[0-9a-f]{32}", "0x and 32 hex digits"),
}
"""The pattern of each strict form of client id, and how an error describes it."""

# The mix of drawn orders, which is meant to look like a working account.
LIMIT_SHARE = 0.75
CLIENT_ID_SHARE = 0.4
PARTLY_FILLED_SHARE = 0.15
BRACKET_SHARE = 0.5
"""The share of stops and take-profits that are attached to the limit order before them, where a venue allows it."""
YOUNGEST_SECONDS = 120
OLDEST_SECONDS = 6 * 3600
"""The orders that the simulator starts with have ages between these two."""
FILLS_PER_PAST_ORDER = 100
"""A long history of fills is made of few orders, because drawing an order takes far longer than adding a fill."""
TRIGGER_MARGIN = 0.01
"""A trigger lies this share of the price further out than a limit order would, so that drift does not reach it."""


@dataclass(frozen=True)
class StopRules:
    """How one venue ties its conditional orders to other orders and to positions."""

    attachable_kinds: tuple[str, ...] = ()
    """The kinds that can wait for an entry order to fill."""
    conditional_entries: bool = False
    """Whether that entry may itself be a conditional order. They then wait for the order that it places."""
    arm_on_partial_fill: tuple[bool, ...] = (False,)
    """Whether any fill of the entry arms them. The usual answer comes first, and a second if an order may choose."""
    outlive_entry: bool = False
    """Whether one that is armed stays when its entry is cancelled."""
    oco_kinds: tuple[str, ...] = ()
    """The kinds that can be legs of a one-cancels-the-other group."""
    cancel_takes_legs: bool = True
    """Whether the cancel of one leg ends the others, as its fill or its firing does."""
    whole_position_kinds: tuple[str, ...] = ()
    """The kinds that can close a whole position in place of having a size."""
    successor_keeps_id: bool = False
    """Whether the ordinary order that one places has the same id and client id as it."""


@dataclass(frozen=True)
class Profile:
    """What orders look like on one venue."""

    markets: tuple[Market, ...]
    families: Mapping[str, str]
    """The family of each kind of order that the venue has."""
    new_id: Callable[[Random, str], str]
    """Draws an id for an order of the given family."""
    id_pattern: str
    client_ids: Literal["words", "numbers", "hex"] = "words"
    client_id_families: tuple[str, ...] = (BOOK,)
    """The families whose orders can carry a client id."""
    unpriced_kinds: tuple[str, ...] = ()
    """The kinds that trade at the market's price, unless they are given a limit."""
    has_offsets: bool = False
    """Whether an order says if it opens or closes a position."""
    has_brackets: bool = False
    """Whether some of the stops and take-profits that are drawn from the seed are attached to an entry order."""
    stops: StopRules = StopRules()
    margin_modes: tuple[str, ...] = ()
    """The modes in which one market can hold a position each, the usual one first."""
    filling_families: tuple[str, ...] = (BOOK,)
    """The families whose orders fill. The others place an ordinary order when they fire."""
    notional_range: tuple[float, float] = (400, 40_000)
    """The least and the most that a drawn order is worth, in dollars."""
    spread: float = 0.03
    """How far from the market's price a drawn order can be, as a share of that price."""


class Trader:
    """Places and fills orders on one account, and draws from the seed whatever its caller leaves out."""

    def __init__(self, profile: Profile, book: Book, positions: Positions, random: Random) -> None:
        self.profile = profile
        self.book = book
        self._positions = positions
        self.random = random
        # These are copies, because prices drift.
        self.markets = {market.symbol: replace(market) for market in profile.markets}
        self._original_symbols = list(self.markets)
        self._conditional_kinds = [kind for kind in profile.families if kind != "limit"]

    def place(self, **fields: Any) -> Order:
        return self.book.add(self.draft(**fields))

    def draft(
        self,
        market: str | None = None,
        side: str | None = None,
        kind: str = "limit",
        price: str | None = None,
        size: str | None = None,
        outcome: int | None = None,
        offset: str | None = None,
        client_id: str | None = None,
        id: str | None = None,
        trigger_price: str | None = None,
        parent: str | None = None,
        on_partial_fill: bool | None = None,
        oco: str | None = None,
        closes_position: bool = False,
        margin_mode: str | None = None,
    ) -> Order:
        """Make an order without adding it to the book.

        One that has a parent takes the other side of its market. One that joins an OCO group takes after that leg.
        """
        family = self.profile.families[one_of("kind", kind, self.profile.families)]
        entry = None
        if parent is not None:
            entry = self._entry_order(parent, kind)
            market = entry.market.symbol
            side = "sell" if entry.side == "buy" else "buy"
            size = size or str(entry.size)
            margin_mode = margin_mode or entry.margin_mode
        oco_legs: tuple[Order, ...] = ()
        if oco is not None:
            leg = self._oco_leg(oco, kind)
            oco_legs = (leg, *leg.oco_legs)
            market = leg.market.symbol
            side = leg.side
            size = size or str(leg.size)
            margin_mode = margin_mode or leg.margin_mode
        listed = self._choose_market(market, kind)
        rules = self.profile.stops
        order = Order(
            id=self._choose_id(id, family),
            family=family,
            market=listed,
            side=self._choose("side", side, SIDES),
            kind=kind,
            size=self._choose_size(size, listed),
            price=optional_decimal("price", price),
            trigger_price=optional_decimal("trigger_price", trigger_price),
            outcome=self._choose_outcome(outcome, listed),
            offset=self._choose_offset(offset, kind),
            client_id=self._choose_client_id(client_id, kind),
            parent=entry,
            arms_on_partial_fill=_given_or_usual("on_partial_fill", on_partial_fill, rules.arm_on_partial_fill),
            outlives_parent=rules.outlive_entry,
            oco_legs=oco_legs,
            cancel_takes_legs=rules.cancel_takes_legs,
            closes_position=self._check_closes_position(closes_position, kind),
            margin_mode=self.choose_margin_mode(margin_mode, listed),
        )
        self._complete_prices(order)
        return order

    def lacks_position_for(self, order: Order) -> bool:
        """Whether the order can only reduce a position, and is larger than what is held."""
        sells_shares = order.market.is_paid_in_full and order.side == "sell"
        only_reduces = sells_shares or order.offset == "close"
        return only_reduces and self._positions.closable_by(order) < order.remaining

    def fill(self, order: Order, size: Decimal | None, by: str) -> None:
        """Fill an ordinary order or a slice of a TWAP, or fire an order that waits in a family of its own."""
        is_slice = order.kind == "twap" and size is not None and size < order.remaining
        if order.family in self.profile.filling_families or is_slice:
            self._settle_size(order)
            self.book.fill(order, size or order.remaining, by)
        else:
            self.fire(order, by)

    def fire(self, order: Order, by: str) -> None:
        """Have the price reach a conditional order's trigger, so that an ordinary order rests in its place."""
        self._settle_size(order)
        if order.family in self.profile.filling_families:
            self.book.trigger(order, by)
        else:
            self._place_successor(order, by)

    def _settle_size(self, order: Order) -> None:
        """Give a whole-position order its position's size, as it fires."""
        if order.closes_position and order.placed_by is None and not order.filled:
            order.size = self._positions.closable_by(order) or order.size

    def _place_successor(self, order: Order, by: str) -> None:
        successor = self.draft(order.market.symbol, order.side, price=str(order.execution_price), offset=order.offset)
        successor.size = order.remaining
        successor.client_id = None
        successor.margin_mode = order.margin_mode
        successor.placed_by = order
        if self.profile.stops.successor_keeps_id and order.trigger_price is not None:
            successor.id = order.id
            successor.client_id = order.client_id
        successor.children = order.children
        order.children = ()
        for child in successor.children:
            child.parent = successor
        order.fired_as = successor.id
        self.book.close(order, "closed", by)
        self.book.add(successor)

    def client_id_of(self, bot: str, kind: str) -> str | None:
        """Draw a client id in the venue's form, with a prefix that is the same for all of that bot's orders."""
        if not self._takes_client_id(kind):
            return None
        if self.profile.client_ids == "numbers":
            bot_number = 7000 + sum(bot.encode())
            return f"{bot_number}{self.random.randrange(10**8):08}"
        if self.profile.client_ids == "hex":
            bot_digits = bot.encode().hex()[:4]
            return f"0x{bot_digits}{self.random.getrandbits(112):028x}"
        return f"{bot}-{self.random.getrandbits(32):08x}"

    def draw_kind(self) -> str:
        if self._conditional_kinds and self.random.random() > LIMIT_SHARE:
            return self.random.choice(self._conditional_kinds)
        return "limit"

    def seed(self, count: int, *, backdated: bool) -> None:
        """Place this many orders: first one of each sort, and then random ones."""
        samples = self._samples()
        previous: Order | None = None
        for index in range(count):
            order = self.draft(**samples[index]) if index < len(samples) else self._draft_after(previous)
            age = _backdated_age(index, count) if backdated else 0.0
            self.book.add(order, age)
            if order.kind == "limit" and self.random.random() < PARTLY_FILLED_SHARE:
                size = order.part_of_remainder(self.random.uniform(0.1, 0.7))
                self.book.fill(order, size, "bot", age / 2)
            previous = order

    def add_past_fills(self, count: int, seconds: float, market: str | None) -> None:
        """Record this many fills of the least size, spread evenly over the last `seconds`. No position moves."""
        start = time.time() - seconds
        times = [start + seconds * index / count for index in range(count)]
        for first in range(0, count, FILLS_PER_PAST_ORDER):
            fill_times = times[first : first + FILLS_PER_PAST_ORDER]
            order = self.draft(market=market)
            order.size = order.market.step * len(fill_times)
            self.book.add_filled(order, fill_times)

    def _samples(self) -> list[dict[str, Any]]:
        """Return the fields of a short run of orders that shows every kind, side, offset and outcome."""
        samples = [self._limit_sample("buy", "open", 0), self._limit_sample("sell", "close", 1)]
        samples += [{"kind": kind} for kind in self._conditional_kinds]
        samples += [self._limit_sample("buy", "close", 1), self._limit_sample("sell", "open", 0)]
        symbols = self._original_symbols
        for index, sample in enumerate(samples):
            sample["market"] = symbols[index % len(symbols)]
        return samples

    def _limit_sample(self, side: str, offset: str, outcome: int) -> dict[str, Any]:
        sample: dict[str, Any] = {"side": side}
        if self.profile.has_offsets:
            sample["offset"] = offset
        if self.profile.markets[0].outcomes:
            sample["outcome"] = outcome
        return sample

    def _draft_after(self, previous: Order | None) -> Order:
        """Draft a random order, which may be attached to the one before it."""
        kind = self.draw_kind()
        if previous is None or previous.kind != "limit" or previous.outcome is not None:
            return self.draft(kind=kind)
        if self.profile.has_brackets and kind in PROTECTIVE and self.random.random() < BRACKET_SHARE:
            return self.draft(kind=kind, parent=previous.id)
        return self.draft(kind=kind)

    def _takes_client_id(self, kind: str) -> bool:
        return self.profile.families[kind] in self.profile.client_id_families

    def _entry_order(self, parent: str, kind: str) -> Order:
        """Return the open order that one of this kind is to be attached to."""
        if kind not in self.profile.stops.attachable_kinds:
            raise ValueError(f"a {kind} order on {self.book.account} cannot be attached to another")
        families = self.profile.families.values() if self.profile.stops.conditional_entries else (BOOK,)
        for family in families:
            entry = self.book.get(family, str(parent))
            if entry and entry.is_open:
                return entry
        raise ValueError(f"{self.book.account} has no open order {parent}")

    def _oco_leg(self, order_id: str, kind: str) -> Order:
        """Return the open order whose group one of this kind is to join."""
        kinds = self.profile.stops.oco_kinds
        if kind not in kinds:
            raise ValueError(f"a {kind} order on {self.book.account} cannot be one of an OCO pair")
        for leg in self.book.resting():
            if leg.id == str(order_id) and leg.kind in kinds:
                return leg
        raise ValueError(f"{self.book.account} has no open order {order_id} that can be one of an OCO pair")

    def _check_closes_position(self, given: bool, kind: str) -> bool:
        if checked("closes_position", given, bool) and kind not in self.profile.stops.whole_position_kinds:
            raise ValueError(f"a {kind} order on {self.book.account} cannot close a whole position")
        return given

    def choose_margin_mode(self, given: str | None, market: Market) -> Any:
        """Check a margin mode that was given, or else return the usual one. What is paid in full has none."""
        modes = () if market.is_paid_in_full else self.profile.margin_modes
        return _given_or_usual("margin_mode", given, modes)

    def _choose(self, name: str, given: Any, choices: Sequence[Any]) -> Any:
        """Check a value that was given, or else draw one. Each `_choose_` method does this for one field."""
        if given is not None:
            return one_of(name, given, choices)
        if not choices:
            return None
        return self.random.choice(choices)

    def _choose_market(self, given: str | None, kind: str) -> Market:
        # Markets that were listed later get orders only by name.
        symbols = list(self.markets) if given else self._original_symbols
        if kind != "limit":
            symbols = [symbol for symbol in symbols if not self.markets[symbol].outcomes]
        return self.markets[self._choose("market", given, symbols)]

    def _choose_outcome(self, given: int | None, market: Market) -> Any:
        if market.only_outcome is not None:
            return self._choose("outcome", given, [market.only_outcome])
        return self._choose("outcome", given, range(len(market.outcomes)))

    def _choose_offset(self, given: str | None, kind: str) -> Any:
        if not self.profile.has_offsets:
            return self._choose("offset", given, ())
        if kind in PROTECTIVE:
            return self._choose("offset", given, ("close",))
        return self._choose("offset", given, OFFSETS)

    def _choose_id(self, given: str | None, family: str) -> str:
        if given is None:
            return self._draw_unused_id(family)
        if not re.fullmatch(self.profile.id_pattern, str(given)):
            raise ValueError(f"ids on {self.book.account} must match {self.profile.id_pattern}, not {given!r}")
        return str(given)

    def _draw_unused_id(self, family: str) -> str:
        while True:
            order_id = self.profile.new_id(self.random, family)
            if self.book.get(family, order_id) is None:
                return order_id

    def _choose_client_id(self, given: str | None, kind: str) -> str | None:
        if given is None:
            return self._draw_client_id(kind)
        if not self._takes_client_id(kind):
            raise ValueError(f"{self.profile.families[kind]} orders on {self.book.account} have no client id")
        if self.profile.client_ids in CLIENT_ID_FORMS:
            pattern, description = CLIENT_ID_FORMS[self.profile.client_ids]
            if not re.fullmatch(pattern, str(given)):
                raise ValueError(f"client ids on {self.book.account} are {description}, not {given!r}")
        return str(given)

    def _draw_client_id(self, kind: str) -> str | None:
        if not self._takes_client_id(kind) or self.random.random() > CLIENT_ID_SHARE:
            return None
        if self.profile.client_ids == "numbers":
            # These are too large for a float, so a client that reads them as one gets them wrong.
            return str(self.random.randrange(2**53, 2**56))
        bot = self.random.choice(("grid", "mm", "hedge"))
        return self.client_id_of(bot, kind)

    def _choose_size(self, given: str | None, market: Market) -> Decimal:
        if given is not None:
            return positive_decimal("size", given)
        low, high = self.profile.notional_range
        notional = low * (high / low) ** self.random.random()
        unit_value = market.contract_value or market.price
        steps = notional / float(unit_value * market.step)
        # People type round sizes, so this keeps two digits. Two steps are the least that can be partly filled.
        round_steps = int(float(f"{steps:.2g}"))
        return max(2, round_steps) * market.step

    def _complete_prices(self, order: Order) -> None:
        """Give the order the limit and trigger prices that its kind needs and that it still lacks."""
        has_trigger = order.kind not in ("limit", "twap")
        level = self._draw_level(order, has_trigger)
        if has_trigger:
            level = order.trigger_price or order.price or level
            order.trigger_price = level
        if order.price is None and order.kind not in self.profile.unpriced_kinds:
            order.price = level

    def _draw_level(self, order: Order, has_trigger: bool) -> Decimal:
        """Draw a price on the side of the market where the order would wait. Most are close to the market."""
        market = order.market
        reference = float(market.price_of(order.outcome))
        distance = float(market.tick) / reference + self.profile.spread * self.random.random() ** 2
        if has_trigger:
            distance += TRIGGER_MARGIN
            waits_above = order.fires_on_rise
        else:
            waits_above = order.side == "sell"
        if waits_above:
            return market.on_tick(reference * (1 + distance))
        return market.on_tick(reference * (1 - distance))


def _given_or_usual(name: str, given: Any, choices: Sequence[Any]) -> Any:
    """Check a value that was given, or else return the first choice. Nothing is drawn, so seeds keep their orders."""
    if given is not None:
        return one_of(name, given, choices)
    return choices[0] if choices else None


def _backdated_age(index: int, count: int) -> float:
    """Return an order's age in seconds. Ages fall as the index rises, so the book stays in order of creation."""
    progress = (index + 1) / count
    return float(OLDEST_SECONDS * (YOUNGEST_SECONDS / OLDEST_SECONDS) ** progress)
