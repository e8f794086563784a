"""Places and fills plausible orders, drawing whatever is left unsaid from the seed."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from random import Random
from typing import Any, Literal

from ordertui.sim.book import BOOK, Book, Market, Order

SIDES = ("buy", "sell")
OFFSETS = ("open", "close")
PROTECTIVE = ("stop", "take-profit")
LIMIT_SHARE, BRACKET_SHARE = 0.75, 0.5
CLIENT_ID_FORMS = {"numbers": ("[0-9]+", "whole numbers"), "hex": ("0x[0-9a-f]{32}", "0x and 32 hex digits")}
YOUNGEST_SECONDS, OLDEST_SECONDS = 120, 6 * 3600


@dataclass(frozen=True)
class Profile:
    """What orders look like on one venue."""

    markets: tuple[Market, ...]
    families: Mapping[str, str]  # by kind
    new_id: Callable[[Random, str], str]  # given the family
    id_pattern: str
    client_ids: Literal["words", "numbers", "hex"] = "words"
    client_id_families: tuple[str, ...] = (BOOK,)
    unpriced_kinds: tuple[str, ...] = ()
    has_offsets: bool = False
    has_brackets: bool = False
    filling_families: tuple[str, ...] = (BOOK,)  # the others place an ordinary order when they fire
    notional_range: tuple[float, float] = (400, 40_000)
    spread: float = 0.03


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    # A tuple, because a value from JSON may be unhashable.
    if value not in tuple(choices):
        raise ValueError(f"unknown {name} {value!r}; expected one of: {', '.join(map(str, choices)) or 'none'}")
    return value


def amount(name: str, value: object) -> Decimal:
    try:
        number = Decimal(str(value))
        if number.is_finite() and number > 0:
            return number
    except InvalidOperation:
        pass
    raise ValueError(f"{name} must be a positive decimal, not {value!r}")


class Trader:
    def __init__(self, profile: Profile, book: Book, random: Random) -> None:
        self.profile = profile
        self.book = book
        self.random = random
        # Copies, because prices drift.
        self.markets = {market.symbol: replace(market) for market in profile.markets}
        self._symbols = list(self.markets)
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
    ) -> Order:
        family = self.profile.families[one_of("kind", kind, self.profile.families)]
        if entry := self._entry(parent, kind):
            market, side = entry.market.symbol, SIDES[entry.side == "buy"]
            size = size or str(entry.size)
        named = self.markets if market else self._symbols
        symbols = [name for name in named if kind == "limit" or not self.markets[name].outcomes]
        listed = self.markets[self._choose("market", market, symbols)]
        outcomes = range(len(listed.outcomes)) if listed.only_outcome is None else [listed.only_outcome]
        offsets = ("close",) if kind in PROTECTIVE else OFFSETS
        order = Order(
            id=self._id(id, family),
            family=family,
            market=listed,
            side=self._choose("side", side, SIDES),
            kind=kind,
            size=self._draw_size(listed) if size is None else amount("size", size),
            price=None if price is None else amount("price", price),
            trigger_price=None if trigger_price is None else amount("trigger_price", trigger_price),
            outcome=self._choose("outcome", outcome, outcomes),
            offset=self._choose("offset", offset, offsets if self.profile.has_offsets else ()),
            client_id=self._client_id(client_id, kind),
            parent=entry,
        )
        self._complete_prices(order)
        return order

    def fill(self, order: Order, size: Decimal | None, by: str) -> None:
        """Fill an ordinary order or a slice of a TWAP, or fire one that waits in a family of its own."""
        is_slice = order.kind == "twap" and size is not None and size < order.remaining
        if order.family in self.profile.filling_families or is_slice:
            self.book.fill(order, size or order.remaining, by)
            return
        successor = self.draft(order.market.symbol, order.side, price=str(order.execution_price), offset=order.offset)
        successor.size, successor.client_id = order.remaining, None
        order.fired_as = successor.id
        self.book.close(order, "closed", by)
        self.book.add(successor)

    def client_id_of(self, bot: str, kind: str) -> str | None:
        """A new id that starts as all of that bot's do, in the form that the venue takes."""
        if self.profile.families[kind] not in self.profile.client_id_families:
            return None
        if self.profile.client_ids == "numbers":
            return f"{7000 + sum(bot.encode())}{self.random.randrange(10**8):08}"
        if self.profile.client_ids == "hex":
            return f"0x{bot.encode().hex()[:4]}{self.random.getrandbits(112):028x}"
        return f"{bot}-{self.random.getrandbits(32):08x}"

    def draw_kind(self) -> str:
        if self._conditional_kinds and self.random.random() > LIMIT_SHARE:
            return self.random.choice(self._conditional_kinds)
        return "limit"

    def seed(self, count: int, *, backdated: bool) -> None:
        samples = self._samples()
        last: Order | None = None
        for index in range(count):
            order = last = self.draft(**samples[index]) if index < len(samples) else self._draw_beside(last)
            # Ages fall as the index rises, so the book stays in order of creation.
            age = OLDEST_SECONDS * (YOUNGEST_SECONDS / OLDEST_SECONDS) ** ((index + 1) / count) * backdated
            self.book.add(order, age)
            if order.kind == "limit" and self.random.random() < 0.15:
                self.book.fill(order, order.part_of_remainder(self.random.uniform(0.1, 0.7)), "bot", age / 2)

    def _draw_beside(self, last: Order | None) -> Order:
        kind = self.draw_kind()
        if self.profile.has_brackets and kind in PROTECTIVE and last and last.kind == "limit" and last.outcome is None:
            return self.draft(kind=kind, parent=last.id if self.random.random() < BRACKET_SHARE else None)
        return self.draft(kind=kind)

    def _entry(self, parent: str | None, kind: str) -> Order | None:
        if parent is None:
            return None
        if not self.profile.has_brackets or kind not in PROTECTIVE:
            raise ValueError(f"a {kind} order on {self.book.account} cannot be attached to another")
        if not (entry := self.book.get(BOOK, str(parent))) or not entry.is_open:
            raise ValueError(f"{self.book.account} has no open order {parent}")
        return entry

    def _samples(self) -> list[dict[str, Any]]:
        """A short run of orders that shows every kind, side, offset and outcome."""
        limits: list[dict[str, Any]] = [
            {
                "side": SIDES[side],
                "offset": OFFSETS[variety] if self.profile.has_offsets else None,
                "outcome": variety if self.profile.markets[0].outcomes else None,
            }
            for side, variety in ((0, 0), (1, 1), (0, 1), (1, 0))
        ]
        samples = limits[:2] + [{"kind": kind} for kind in self._conditional_kinds] + limits[2:]
        symbols = self._symbols
        return [{"market": symbols[index % len(symbols)], **fields} for index, fields in enumerate(samples)]

    def _choose(self, name: str, given: Any, choices: Any) -> Any:
        if given is not None:
            return one_of(name, given, choices)
        return self.random.choice(choices) if choices else None

    def _id(self, given: str | None, family: str) -> str:
        if given is None:
            while self.book.get(family, drawn := self.profile.new_id(self.random, family)):
                pass
            return drawn
        if not re.fullmatch(self.profile.id_pattern, str(given)):
            raise ValueError(f"ids on {self.book.account} must match {self.profile.id_pattern}, not {given!r}")
        return str(given)

    def _client_id(self, given: str | None, kind: str) -> str | None:
        family = self.profile.families[kind]
        carried, form = family in self.profile.client_id_families, self.profile.client_ids
        if given is None:
            if not carried or self.random.random() > 0.4:
                return None
            if form == "numbers":
                return str(self.random.randrange(2**53, 2**56))
            return self.client_id_of(self.random.choice(("grid", "mm", "hedge")), kind)
        if not carried:
            raise ValueError(f"{family} orders on {self.book.account} have no client id")
        if form != "words" and not re.fullmatch(CLIENT_ID_FORMS[form][0], str(given)):
            raise ValueError(f"client ids on {self.book.account} are {CLIENT_ID_FORMS[form][1]}, not {given!r}")
        return str(given)

    def _draw_size(self, market: Market) -> Decimal:
        low, high = self.profile.notional_range
        notional = low * (high / low) ** self.random.random()
        steps = notional / float((market.contract_value or market.price) * market.step)
        # People type round sizes.
        return max(2, int(float(f"{steps:.2g}"))) * market.step

    def _complete_prices(self, order: Order) -> None:
        market = order.market
        reference = float(1 - market.price if order.outcome else market.price)
        distance = float(market.tick) / reference + self.profile.spread * self.random.random() ** 2
        if order.kind in ("limit", "twap"):
            above = order.side == "sell"
        else:
            above, distance = order.fires_on_rise, distance + 0.01
        level = market.on_tick(reference * (1 + distance if above else 1 - distance))
        if order.kind not in ("limit", "twap"):
            level = order.trigger_price = order.trigger_price or order.price or level
        if order.kind not in self.profile.unpriced_kinds:
            order.price = order.price or level
