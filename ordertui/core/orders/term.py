"""One condition of a filter. For an order it is true, false or unknown, and only true selects."""

import functools
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from ordertui.core.errors import UsageError
from ordertui.core.orders import likeness
from ordertui.core.orders.assets import assets_of
from ordertui.core.orders.order import KINDS, OFFSETS, SIDES, STOP_KINDS, Order, State, is_opaque, percent_away
from ordertui.core.text import did_you_mean, plain

# The key of a search word, which is typed without one.
WORD = "word"
# The keys that take only these values.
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

# The keys whose attribute of an order has another name.
_ATTRIBUTES = {"id": "venue_id", "client": "client_id", "trigger": "trigger_price"}
# An order without one of these is plainly no match for a term that asks for it.
_OPTIONAL_KEYS = ("asset", "client", "outcome", "offset", "trigger")
_DOLLAR_KEYS = ("price", "trigger", "notional")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, ":": operator.eq}
# The suffixes that a number may have, each with its multiplier. Ages and distances are floats, and need a suffix.
_FLOAT_UNITS = {"age": {"s": 1, "m": 60, "h": 3600, "d": 86400}, "away": {"%": 1}}
_AMOUNT_UNITS = {"": 1, "k": 1000, "m": 1_000_000}
_EXAMPLES = {"age": "age>5m (s, m, h or d)", "away": "away>2%"}
_NUMBER = re.compile(r"(\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})([a-z%]?)", re.ASCII)
_HEX = re.compile(r"(?:0x)?[0-9a-f-]+", re.IGNORECASE)

Test = Callable[[Order], bool | None]
"""Says whether an order matches, or None if that is not known."""


class FilterError(UsageError):
    """A mistake in a filter. The message quotes what was typed, so it is made printable."""

    def __init__(self, message: str) -> None:
        super().__init__(plain(message))


class OtherNames(NamedTuple):
    """The names that select a market, apart from the one that is shown."""

    aliases: tuple[str, ...] = ()
    """These select it only when they are typed in full."""
    former: str | None = None
    """The name that earlier releases showed. Wildcards and search words match it too."""
    former_is_shared: bool = False
    """Whether another market had that name too. Typed in full, it then spares them all and selects none."""


NO_OTHER_NAMES = OtherNames()


class Readings(Protocol):
    """What a term needs to know about an order's venue."""

    def clock_skew(self, order: Order) -> float: ...

    def market_price(self, order: Order) -> Decimal | None: ...

    def may_be_unread_alias(self, order: Order, value: str) -> bool: ...


@dataclass(frozen=True)
class Term:
    """One condition, such as `side:buy`, `-client:grid*,mm*` or `price>100`.

    It is true of an order that matches any of its values, or none of them if it is `negated`.
    """

    key: str
    values: tuple[str, ...]
    negated: bool = False
    comparison: str = ":"
    exact: bool = False
    """Whether the values are whole ids, in which case matters and a star is no wildcard."""
    doubted: tuple[str, ...] = ()
    """Excluded values that name nothing so far. For a name that is close to one, the term is unknown."""

    def __post_init__(self) -> None:
        if not self.values or not all(value.strip() for value in self.values):
            where = "A search word" if self.key == WORD else f"'{self.key}{self.comparison}'"
            raise FilterError(f"{where} has an empty value.")
        if self.key in NUMBER_KEYS:
            if len(self.values) > 1:
                raise FilterError(f"'{self.key}' takes one number, written without commas.")
            _parse_number(self.key, self.values[0])
        elif self.comparison != ":":
            raise FilterError(f"'{self.key}' is not a number; write {self.key}:VALUE.")
        if self.key in CHOICES:
            choices = tuple(_parse_choice(self.key, value) for value in self.values)
            object.__setattr__(self, "values", choices)

    def __str__(self) -> str:
        sign = "-" if self.negated else ""
        values = ",".join(quote(value, after_key=self.key != WORD) for value in self.values)
        if self.key != WORD:
            return f"{sign}{self.key}{self.comparison}{values}"
        if values.lower() in KEYS:
            # Without quotes, it would be refused as a key that has lost its value.
            return f'{sign}"{values}"'
        return f"{sign}{values}"

    @property
    def uses_labels(self) -> bool:
        """Whether the term names an outcome by its label, such as `yes`, and not by its index."""
        return self.key == "outcome" and not all(value.isdecimal() for value in self.values)

    def admits(self, *spellings: str | None) -> bool:
        """Whether the term is true of one field, given each of that field's spellings."""
        return self._judge(spellings, are_all_known=True) is True

    @cached_property
    def possible_aliases(self) -> tuple[str, ...]:
        """The values that could name a market by an alias. A wildcard never matches one."""
        if self.key != "market":
            return ()
        return tuple(value for value in self.values if "*" not in value)

    def admits_market(self, name: str, other_names: OtherNames = NO_OTHER_NAMES) -> bool:
        """Whether the term is true of a market that has these names, and no others."""
        if self.key == "asset":
            return self.admits(*assets_of(name))
        if self.key == "market":
            return self._judge_market(name, other_names) is True
        return self.admits(name, other_names.former)

    def doubt_about(self, order: Order) -> str | None:
        """The doubted value that may have been meant for this order."""
        if not self.doubted:
            return None
        value = self._doubted_value_like(spellings_of(self.key, order))
        if value is None and self.key == "market":
            return self._doubted_value_like_alias(order.market_aliases)
        return value

    def awaits_title(self, order: Order) -> bool:
        """Whether the answer may lie in a name, a title or a label that has not been read."""
        if order.name_unread and self.key in ("market", "asset", WORD):
            return True
        if self.key == "market":
            return order.aliases_unread and bool(self.possible_aliases)
        if self.key == WORD:
            return order.title_unread
        if self.key != "outcome" or not order.is_prediction:
            return False
        if self.uses_labels and not order.outcome_label:
            return True
        return order.outcome is None and any(value.isdecimal() for value in self.values)

    def test(self, now: float, readings: Readings | None) -> Test:
        """The term as a function of an order. That runs for every order, so what can be is worked out beforehand."""
        if self.key in NUMBER_KEYS:
            return self._number_test(now, readings)
        if self is KEEP_STOPS:
            return _protects_nothing
        if self.key == "has":
            return self._has_test()
        if self.key == "kind":
            return self._test_kind
        if self.key == "market":
            return self._market_test(readings)
        if self.key in ("client", "id", "state") and not self.doubted:
            return self._single_field_test()
        return self._test_spellings

    def _number_test(self, now: float, readings: Readings | None) -> Test:
        read_number = _number_reader(self.key, now, readings)
        compare: Callable[[Any, Any], bool] = _COMPARISONS[self.comparison]
        number = _parse_number(self.key, self.values[0])
        limit = float(number) if self.key in _FLOAT_UNITS else number
        negated = self.negated
        verdict_if_missing = self._verdict_if_missing

        def test(order: Order) -> bool | None:
            value = read_number(order)
            if value is None:
                return verdict_if_missing
            return compare(value, limit) != negated

        return test

    def _has_test(self) -> Test:
        needs_kind = bool(self._match("trigger"))

        def test(order: Order) -> bool | None:
            if needs_kind and order.kind_unread:
                return None
            has_one = any(map(self._match, spellings_of("has", order)))
            return has_one != self.negated

        return test

    def _market_test(self, readings: Readings | None) -> Test:
        def may_be_named_later(order: Order) -> bool:
            if readings is None:
                return bool(self.possible_aliases)
            return any(readings.may_be_unread_alias(order, value) for value in self.possible_aliases)

        def test(order: Order) -> bool | None:
            verdict = self._judge_market(order.market, other_names_of(order))
            is_unmatched = verdict is self.negated
            if is_unmatched and order.name_unread:
                return None
            if is_unmatched and order.aliases_unread and may_be_named_later(order):
                return None
            return verdict

        return test

    def _judge_market(self, name: str, other_names: OtherNames) -> bool | None:
        if any(alias.lower() in self._whole_values for alias in other_names.aliases):
            return not self.negated
        if self.ambiguous_value(other_names) and not self._match(name):
            return None
        verdict = self._judge((name, other_names.former), are_all_known=True)
        if verdict and self.doubted and self._doubted_value_like_alias(other_names.aliases):
            return None
        return verdict

    def ambiguous_value(self, other_names: OtherNames) -> str | None:
        """The value that would select a market by a former name which other markets had too."""
        former = other_names.former
        if self.negated or former is None or not other_names.former_is_shared:
            return None
        return former if former.lower() in self._whole_values else None

    @cached_property
    def _whole_values(self) -> frozenset[str]:
        return frozenset(value.lower() for value in self.possible_aliases)

    def _doubted_value_like_alias(self, aliases: Sequence[str]) -> str | None:
        for value in self.doubted:
            if any(resembles_alias(value, alias) for alias in aliases):
                return value
        return None

    def _single_field_test(self) -> Test:
        """A quicker form of `_test_spellings`, for the keys that are tested order by order on each keystroke."""
        read_field = operator.attrgetter(_ATTRIBUTES.get(self.key, self.key))
        match = self._match
        negated = self.negated
        verdict_if_missing = self._verdict_if_missing

        def test(order: Order) -> bool | None:
            text = read_field(order)
            if not text:
                return verdict_if_missing
            return bool(match(text)) != negated

        return test

    def _test_kind(self, order: Order) -> bool | None:
        if order.kind_unread:
            return None
        return self._judge((order.kind,), are_all_known=True)

    def _test_spellings(self, order: Order) -> bool | None:
        return self._judge(spellings_of(self.key, order), are_all_known=not self.awaits_title(order))

    def _judge(self, spellings: tuple[str | None, ...], *, are_all_known: bool) -> bool | None:
        """The verdict on one field. A match settles it. The lack of one does only if every spelling is known."""
        known = tuple(filter(None, spellings))
        if not known:
            return self._verdict_if_missing if are_all_known else None
        if any(map(self._match, known)):
            return not self.negated
        if not are_all_known:
            return None
        if self.doubted and self._doubted_value_like(known):
            return None
        return self.negated

    @cached_property
    def _match(self) -> Callable[[str], object]:
        """A function whose result is truthy for text that matches one of the values."""
        if self.exact:
            ids = frozenset(map(canonical_id, self.values))
            return lambda text: canonical_id(text) in ids
        globs = [f"*{value}*" for value in self.values] if self.key == WORD else self.values
        pattern = "|".join(map(likeness.glob_pattern, globs))
        return re.compile(pattern, re.IGNORECASE | re.DOTALL).fullmatch

    @property
    def _verdict_if_missing(self) -> bool | None:
        """The verdict on an order that lacks the field."""
        if self.key in _OPTIONAL_KEYS and not self.negated:
            return False
        return None

    def _doubted_value_like(self, spellings: tuple[str, ...]) -> str | None:
        for value in self.doubted:
            for name in spellings:
                if resembles(self.key, value, name):
                    return value
        return None


def _parse_choice(key: str, value: str) -> str:
    """The value, or the one that it is a synonym of. Raises if the key does not take it."""
    choices = CHOICES[key]
    meant = SYNONYMS.get(key, {}).get(value.lower(), value)
    if meant.lower() not in choices:
        hint = did_you_mean(meant, choices) or f" Use {', '.join(choices)}."
        raise FilterError(f"'{meant}' is not a valid {key}.{hint}")
    return meant


def _parse_number(key: str, text: str) -> Decimal:
    units = _FLOAT_UNITS.get(key, _AMOUNT_UNITS)
    bare = text.removeprefix("$") if key in _DOLLAR_KEYS else text
    found = _NUMBER.fullmatch(bare.lower())
    if found is None or found[2] not in units:
        example = _EXAMPLES.get(key, f"{key}>0.25 or {key}<10k")
        raise FilterError(f"'{text}' is not a valid {key}; write for example {example}.")
    if key in _DOLLAR_KEYS and re.match(r"0[\dkm]", found[0]):
        raise FilterError(f"'{text}' is what a shell leaves of an amount such as $10k. Put the term in single quotes.")
    digits, unit = found.groups()
    if not unit:
        return Decimal(digits)  # Multiplying, even by 1, would round a long number.
    return Decimal(digits) * units[unit]


# The term that keeping stops adds. It spares every order that may protect a position, and so more than the same term
# does when it is typed. `Term.test` tells the two apart by identity.
KEEP_STOPS = Term("kind", STOP_KINDS, negated=True)


def _protects_nothing(order: Order) -> bool:
    return not order.may_protect


def _number_reader(key: str, now: float, readings: Readings | None) -> Callable[[Order], Any]:
    """A function that gives an order's number for this key, or None if it has none."""

    def age(order: Order) -> float | None:
        if order.created is None:
            return None
        if not readings:
            return now - order.created
        # The venue dated the order, so only its own clock gives the age.
        return now + readings.clock_skew(order) - order.created

    def away(order: Order) -> float | None:
        if not readings:
            return None
        distance = percent_away(order, readings.market_price(order))
        return None if distance is None else abs(distance)

    def amount(order: Order) -> Decimal | None:
        # Any size on a whole-position stop is the venue's marker, or one that it had before it was amended.
        if order.closes_position:
            return None
        return order.size if key == "size" else order.notional

    if key in ("size", "notional"):
        return amount
    if key == "age":
        return age
    if key == "away":
        return away
    return operator.attrgetter(_ATTRIBUTES.get(key, key))


def other_names_of(order: Order) -> OtherNames:
    if not order.market_aliases and order.former_market is None:
        return NO_OTHER_NAMES
    return OtherNames(order.market_aliases, order.former_market, order.former_market_is_shared)


def spellings_of(key: str, order: Order) -> tuple[str, ...]:
    """The texts of this order that a term on this key is matched against."""
    found: tuple[str | None, ...]
    if key == WORD:
        # By chance, a hash holds words such as "2026" and "fed".
        market = None if is_opaque(order.market) else order.market
        found = (market, order.former_market, order.title)
    elif key == "market":
        found = (order.market, order.former_market)
    elif key == "asset":
        found = () if order.is_prediction else assets_of(order.market)
    elif key == "outcome":
        index = None if order.outcome is None else str(order.outcome)
        found = (index, order.outcome_label)
    elif key == "has":
        found = _what_it_has(order)
    elif key == "reduce":
        reduces = _reduces(order)
        return (reduces,) if reduces else ()
    else:
        found = (getattr(order, _ATTRIBUTES.get(key, key)),)
    return tuple(filter(None, found))


def _what_it_has(order: Order) -> tuple[str, ...]:
    found: tuple[str, ...] = ()
    if order.client_id:
        found += ("client",)
    if order.trigger_price is not None or order.kind in STOP_KINDS:
        found += ("trigger",)
    return found


def _reduces(order: Order) -> str | None:
    """`yes` if the order can only reduce a position, `no` if it can add to one, and None if the venue does not say."""
    if order.reduce_only is not None:
        return "yes" if order.reduce_only else "no"
    if order.offset:
        return "yes" if order.offset == "close" else "no"
    return None


@functools.lru_cache(maxsize=4096)
def resembles(key: str, value: str, name: str) -> bool:
    """Whether an excluded value may have been meant for this name."""
    if key == WORD:
        return likeness.may_mean_word(value, name)
    if likeness.may_mean(value, name):
        return True
    return key == "market" and likeness.market_distance(value, name) is not None


@functools.lru_cache(maxsize=4096)
def resembles_alias(value: str, alias: str) -> bool:
    """Whether a value that names no market may have been meant for this alias."""
    if alias.isdecimal() and not value.strip("*").isdecimal():
        return False  # Many names begin or end with a short number by chance.
    if "*" in value:
        return Term("market", (value,)).admits(alias)
    return likeness.may_mean(value, alias)


def canonical_id(text: str) -> str:
    """An id in the form in which ids are compared.

    Tools disagree on the case of hex digits. In any other id, case tells two orders apart.
    """
    return text.lower() if _HEX.fullmatch(text) else text


def quote(value: str, *, after_key: bool = False) -> str:
    """The value as it must be typed, which is in quotes if it would otherwise read as something else."""
    special_starts = ("-",) if after_key else ("-", "@")
    if not value.startswith(special_starts) and not re.search(r"""[\s,:<>="']""", value):
        return value
    # The language has no escapes, so a double quote goes inside single ones.
    quoted_parts = [f'"{part}"' for part in value.split('"')]
    return "'\"'".join(quoted_parts)
