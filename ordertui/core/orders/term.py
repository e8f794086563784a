"""One condition of a filter. For an order it is true, false or unknown, and only true selects."""

import functools
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Protocol

from ordertui.core.errors import UsageError
from ordertui.core.orders import likeness
from ordertui.core.orders.assets import assets_of
from ordertui.core.orders.order import KINDS, OFFSETS, SIDES, STOP_KINDS, Order, State, is_opaque, percent_away
from ordertui.core.text import did_you_mean, plain

WORD = "word"
CHOICES = {
    "side": SIDES,
    "offset": OFFSETS,
    "kind": KINDS,
    "state": tuple(state.value for state in State),
    "has": ("client", "trigger"),
    "reduce": ("yes", "no"),
}
SYNONYMS = {"side": {"bid": "buy", "ask": "sell"}, "reduce": {"true": "yes", "false": "no"}}
NUMBER_KEYS = ("price", "trigger", "size", "notional", "age", "away")
KEYS = ("account", "venue", "market", "asset", "client", "id", "outcome", *CHOICES, *NUMBER_KEYS)
# Terms on these give one answer for all orders of the same market, side and kind.
GROUP_KEYS = frozenset({"account", "venue", "market", "asset", "side", "outcome", "offset", "kind", WORD})

_ATTRIBUTES = {"id": "venue_id", "client": "client_id", "trigger": "trigger_price"}
# An order without one of these is plainly no match for a term that asks for it.
_OPTIONAL = ("asset", "client", "outcome", "offset", "trigger")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, ":": operator.eq}
_UNITS = {"age": {"s": 1, "m": 60, "h": 3600, "d": 86400}, "away": {"%": 1}}
_AMOUNT_UNITS = {"": 1, "k": 1000, "m": 1_000_000}
_EXAMPLES = {"age": "age>5m (s, m, h or d)", "away": "away>2%"}
_IN_DOLLARS = ("price", "trigger", "notional")
_NUMBER = re.compile(r"(\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})([a-z%]?)", re.ASCII)
_HEX = re.compile(r"(?:0x)?[0-9a-f-]+", re.IGNORECASE)

Test = Callable[[Order], bool | None]


class FilterError(UsageError):
    def __init__(self, message: str) -> None:
        super().__init__(plain(message))


class Readings(Protocol):
    """What a term needs to know about an order's venue."""

    def clock_skew(self, order: Order) -> float: ...

    def market_price(self, order: Order) -> Decimal | None: ...


@dataclass(frozen=True)
class Term:
    key: str
    values: tuple[str, ...]
    negated: bool = False
    comparison: str = ":"
    exact: bool = False
    """Its values are ids, in which case matters."""
    doubted: tuple[str, ...] = ()
    """Excluded values that name nothing so far. For a name that is close to one, the term is unknown."""

    def __post_init__(self) -> None:
        if not self.values or not all(value.strip() for value in self.values):
            where = "A search word" if self.key == WORD else f"'{self.key}{self.comparison}'"
            raise FilterError(f"{where} has an empty value.")
        if self.key in NUMBER_KEYS:
            if len(self.values) > 1:
                raise FilterError(f"'{self.key}' takes one number, written without commas.")
            _number(self.key, self.values[0])
        elif self.comparison != ":":
            raise FilterError(f"'{self.key}' is not a number; write {self.key}:VALUE.")
        if choices := CHOICES.get(self.key):
            meant = tuple(SYNONYMS.get(self.key, {}).get(value.lower(), value) for value in self.values)
            object.__setattr__(self, "values", meant)
            if wrong := next((value for value in meant if value.lower() not in choices), None):
                hint = did_you_mean(wrong, choices) or f" Use {', '.join(choices)}."
                raise FilterError(f"'{wrong}' is not a valid {self.key}.{hint}")

    def __str__(self) -> str:
        head = "" if self.key == WORD else self.key + self.comparison
        body = ",".join(map(quote, self.values))
        return "-" * self.negated + (head + body if head or body.lower() not in KEYS else f'"{body}"')

    @cached_property
    def _match(self) -> Callable[[str], object]:
        if self.exact:
            ids = frozenset(map(canonical_id, self.values))
            return lambda text: canonical_id(text) in ids
        values = [f"*{value}*" for value in self.values] if self.key == WORD else self.values
        return re.compile("|".join(map(likeness.glob, values)), re.IGNORECASE | re.DOTALL).fullmatch

    @property
    def uses_labels(self) -> bool:
        return self.key == "outcome" and not all(value.isdecimal() for value in self.values)

    def admits(self, *spellings: str | None) -> bool:
        """Whether it is true of one field, given each of its spellings."""
        return self._judge(spellings, whole=True) is True

    def admits_market(self, name: str) -> bool:
        return self.admits(*assets_of(name)) if self.key == "asset" else self.admits(name)

    def doubt_about(self, order: Order) -> str | None:
        """The doubted value that this order may have been meant by."""
        return self._doubt(spellings_of(self.key, order)) if self.doubted else None

    def test(self, now: float, readings: Readings | None) -> Test:
        key, negated = self.key, self.negated
        if key in NUMBER_KEYS:
            read, lacking = _reader(key, now, readings), self._lacking
            compare, bound = _COMPARISONS[self.comparison], _number(key, self.values[0])
            limit = float(bound) if key in _UNITS else bound
            return lambda order: lacking if (value := read(order)) is None else compare(value, limit) != negated
        if self is KEEP_STOPS:
            return lambda order: not order.may_protect
        if key == "has":
            needs_kind = bool(self._match("trigger"))
            return lambda order: (
                None if needs_kind and order.kind_unread else any(map(self._match, spellings_of(key, order))) != negated
            )
        if key == "kind":
            return lambda order: None if order.kind_unread else self._judge((order.kind,), whole=True)
        if key in ("client", "id", "state") and not self.doubted:
            # These are tested order by order on each keystroke.
            field, match, lacking = operator.attrgetter(_ATTRIBUTES.get(key, key)), self._match, self._lacking
            return lambda order: bool(match(text)) != negated if (text := field(order)) else lacking
        return lambda order: self._judge(spellings_of(key, order), whole=not self.awaits_title(order))

    def awaits_title(self, order: Order) -> bool:
        """Whether the answer may lie in a title or a label that has not been read."""
        if self.key == WORD:
            return order.title_unread
        if self.key != "outcome" or not order.is_prediction:
            return False
        uses_index = any(value.isdecimal() for value in self.values)
        return (self.uses_labels and not order.outcome_label) or (uses_index and order.outcome is None)

    @property
    def _lacking(self) -> bool | None:
        return False if self.key in _OPTIONAL and not self.negated else None

    def _judge(self, spellings: tuple[str | None, ...], *, whole: bool) -> bool | None:
        if not (known := tuple(filter(None, spellings))):
            return self._lacking if whole else None
        if any(map(self._match, known)):
            return not self.negated
        return self.negated if whole and not self._doubt(known) else None

    def _doubt(self, spellings: tuple[str, ...]) -> str | None:
        return next((value for value in self.doubted for name in spellings if resembles(self.key, value, name)), None)


KEEP_STOPS = Term("kind", STOP_KINDS, negated=True)


def spellings_of(key: str, order: Order) -> tuple[str, ...]:
    """What a term on this key is matched against."""
    found: tuple[str | None, ...]
    if key == WORD:
        # By chance, a hash holds words such as "2026" and "fed".
        found = (None if is_opaque(order.market) else order.market, order.title)
    elif key == "asset":
        found = () if order.is_prediction else assets_of(order.market)
    elif key == "outcome":
        found = (None if order.outcome is None else str(order.outcome), order.outcome_label)
    elif key == "has":
        triggered = order.trigger_price is not None or order.kind in STOP_KINDS
        found = ("client" * bool(order.client_id), "trigger" * triggered)
    elif key == "reduce":
        reduces = order.offset == "close" if order.reduce_only is None and order.offset else order.reduce_only
        found = () if reduces is None else ("yes" if reduces else "no",)
    else:
        found = (getattr(order, _ATTRIBUTES.get(key, key)),)
    return tuple(filter(None, found))


@functools.lru_cache(maxsize=4096)
def resembles(key: str, value: str, name: str) -> bool:
    """Whether an excluded value may have been meant for this name."""
    if key == WORD:
        return likeness.may_mean_word(value, name)
    return likeness.may_mean(value, name) or (key == "market" and likeness.market_distance(value, name) is not None)


def canonical_id(text: str) -> str:
    """Tools disagree on the case of hex digits. In any other id, case tells two orders apart."""
    return text.lower() if _HEX.fullmatch(text) else text


def quote(value: str) -> str:
    if not value.startswith(("-", "@")) and not re.search(r"""[\s,:<>="']""", value):
        return value
    return "'\"'".join(f'"{part}"' for part in value.split('"'))


def _reader(key: str, now: float, readings: Readings | None) -> Callable[[Order], Any]:
    def age(order: Order) -> float | None:
        # The venue dated the order, so only its own clock gives the age.
        return None if order.created is None else now + (readings.clock_skew(order) if readings else 0) - order.created

    def away(order: Order) -> float | None:
        distance = percent_away(order, readings.market_price(order)) if readings else None
        return None if distance is None else abs(distance)

    return {"age": age, "away": away}.get(key) or operator.attrgetter(_ATTRIBUTES.get(key, key))


def _number(key: str, text: str) -> Decimal:
    units = _UNITS.get(key, _AMOUNT_UNITS)
    found = _NUMBER.fullmatch((text.removeprefix("$") if key in _IN_DOLLARS else text).lower())
    if found is None or found[2] not in units:
        example = _EXAMPLES.get(key) or f"{key}>0.25 or {key}<10k"
        raise FilterError(f"'{text}' is not a valid {key}; write for example {example}.")
    if key in _IN_DOLLARS and re.match(r"0[\dkm]", found[0]):
        raise FilterError(f"'{text}' is what a shell leaves of an amount such as $10k. Put the term in single quotes.")
    return Decimal(found[1]) * units[found[2]] if found[2] else Decimal(found[1])
