"""The filter language, shared by the filter bar and the command line."""

import operator
import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.core.orders.order import KINDS, OFFSETS, SIDES, STOP_KINDS, Order, State
from ordertui.core.text import did_you_mean, nearest, plain

WORD = "word"
CHOICES = {"side": SIDES, "offset": OFFSETS, "kind": KINDS, "state": tuple(state.value for state in State)}
NAME_KEYS = ("account", "venue", "market", "client", "id")
NUMBER_KEYS = ("price", "trigger", "size", "notional", "age")
KEYS = (*NAME_KEYS, "side", "outcome", "offset", "kind", "state", *NUMBER_KEYS)
# Terms on these give one answer for all orders of the same market, side and kind.
GROUP_KEYS = frozenset({"account", "venue", "market", "side", "outcome", "offset", "kind", WORD})

_ATTRIBUTES = {"client": "client_id", "trigger": "trigger_price"}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, ":": operator.eq}
_AGE_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_AMOUNT_UNITS = {"": 1, "k": 1000, "m": 1_000_000}

_QUOTED = r""""[^"]*"|'[^']*'"""
_TOKEN = re.compile(rf"""(?:{_QUOTED}|[^\s"'])+|["']""")
_HEAD = re.compile(r"""([^:<>="']*)(<=|>=|[:<>=])""")
_PIECE = re.compile(rf"""{_QUOTED}|,|[^,"']+""")
_NUMBER = re.compile(r"(\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})([a-z]?)", re.ASCII)


class FilterError(UsageError):
    def __init__(self, message: str) -> None:
        super().__init__(plain(message))


@dataclass(frozen=True)
class Term:
    key: str
    values: tuple[str, ...]
    negated: bool = False
    comparison: str = ":"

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
        choices = CHOICES.get(self.key)
        for value in self.values:
            if choices and value.lower() not in choices:
                hint = did_you_mean(value, choices) or f" Use {', '.join(choices)}."
                raise FilterError(f"'{value}' is not a valid {self.key}.{hint}")

    def __str__(self) -> str:
        head = "" if self.key == WORD else self.key + self.comparison
        return "-" * self.negated + head + ",".join(quote(value) for value in self.values)

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile("|".join(map(self._glob, self.values)), re.IGNORECASE | re.DOTALL)

    def _glob(self, value: str) -> str:
        first, *rest = map(re.escape, (f"*{value}*" if self.key == WORD else value).split("*"))
        if not rest:
            return first
        # Atomic groups keep a pattern with many stars from backtracking for ever.
        return first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + f".*{rest[-1]}"

    def admits(self, *spellings: str | None) -> bool:
        """Judge one field, given each of its spellings. A missing field passes no term, negated or not."""
        known = [spelling for spelling in spellings if spelling]
        return bool(known) and any(map(self._pattern.fullmatch, known)) != self.negated

    @property
    def uses_labels(self) -> bool:
        return self.key == "outcome" and not all(value.isdecimal() for value in self.values)

    def predicate(self, now: float) -> Callable[[Order], bool]:
        if self.key == WORD:
            return lambda order: self.admits(order.market, order.title)
        if self.key == "outcome":
            return self._admits_outcome
        read: Callable[[Order], Any] = operator.attrgetter(_ATTRIBUTES.get(self.key, self.key))
        if self.key not in NUMBER_KEYS:
            match, negated = self._pattern.fullmatch, self.negated
            return lambda order: bool(text := read(order)) and (match(text) is None) == negated
        compare, bound = _COMPARISONS[self.comparison], _number(self.key, self.values[0])
        if self.key == "age":
            age = float(bound)
            return lambda o: o.created is not None and compare(now - o.created, age) != self.negated
        return lambda order: (value := read(order)) is not None and compare(value, bound) != self.negated

    def _admits_outcome(self, order: Order) -> bool:
        # Until its label is known, an order cannot be said to be "not yes".
        if order.outcome is None or (self.negated and self.uses_labels and not order.outcome_label):
            return False
        return self.admits(str(order.outcome), order.outcome_label)


KEEP_STOPS = Term("kind", STOP_KINDS, negated=True)


@dataclass(frozen=True)
class Filter:
    terms: tuple[Term, ...] = ()

    @classmethod
    def parse(cls, text: str, named: Mapping[str, str] | None = None) -> "Filter":
        """`@name` stands for the terms of one of the `named` filters."""
        tokens = _TOKEN.findall(text)
        if "'" in tokens or '"' in tokens:
            raise FilterError("A quote is not closed.")
        terms: list[Term] = []
        for token in tokens:
            is_name = token.lstrip("-").startswith("@")
            terms += cls.parse(_named_text(token, named or {})).terms if is_name else [_parse_term(token)]
        return cls(tuple(terms))

    def __str__(self) -> str:
        return " ".join(map(str, self.terms))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def plus(self, *terms: Term) -> "Filter":
        return Filter((*self.terms, *terms))

    def on(self, *keys: str) -> "Filter":
        return Filter(tuple(term for term in self.terms if term.key in keys))

    def without(self, *keys: str) -> "Filter":
        return Filter(tuple(term for term in self.terms if term.key not in keys))

    def admits(self, key: str, value: str) -> bool:
        return all(term.admits(value) for term in self.terms if term.key == key)

    @property
    def needs_titles(self) -> bool:
        return any(term.key == WORD or term.uses_labels for term in self.terms)

    @property
    def spares_markets(self) -> bool:
        return any(term.negated for term in self.on("market", WORD).terms)

    def predicate(self, now: float | None = None) -> Callable[[Order], bool]:
        """A test for orders. Ages are measured from `now`, so that a scope does not grow while it waits."""
        tests = [term.predicate(time.time() if now is None else now) for term in self.terms]
        return tests[0] if len(tests) == 1 else lambda order: all(test(order) for test in tests)

    def check_names(self, accounts: Collection[str], venues: Collection[str]) -> None:
        for key, known in (("account", accounts), ("venue", venues)):
            for value in _unmatched(self.on(key).terms, known):
                hint = did_you_mean(value, known) or f" Choose from {', '.join(sorted(known))}."
                raise FilterError(f"No {key} is named '{value}'.{hint}")

    def check_spared(self, markets: Collection[str], titles: Collection[str]) -> None:
        """Refuse a misspelt exclusion, which would take the very orders it was meant to spare."""
        for term in self.on("market", WORD).terms:
            names = [*markets, *titles] if term.key == WORD else markets
            for value in _unmatched([term] if term.negated else [], names):
                if similar := _nearest_market(value, markets):
                    raise FilterError(f"'{value}' is no market, so it spares nothing. Did you mean '{similar}'?")

    def explain_no_match(self, markets: Collection[str]) -> str:
        for value in _unmatched(self.on("market", WORD).terms, markets):
            if similar := _nearest_market(value, markets):
                return plain(f"No open order matches '{self}'. The nearest market is {similar}.")
        return plain(f"No open order matches '{self}'.")


def quote(value: str) -> str:
    if not value.startswith(("-", "@")) and not re.search(r"""[\s,:<>="']""", value):
        return value
    return "'\"'".join(f'"{part}"' for part in value.split('"'))


def split_values(text: str) -> tuple[str, ...]:
    values = [""]
    for piece in _PIECE.findall(text):
        if piece == ",":
            values.append("")
        else:
            values[-1] += piece[1:-1] if piece[0] in "\"'" else piece
    return tuple(values)


def _named_text(token: str, named: Mapping[str, str]) -> str:
    if token.startswith("-"):
        raise FilterError("A named filter cannot be negated.")
    name = token[1:].lower()
    if name not in named:
        raise FilterError(f"No filter is named '{name}'.{did_you_mean(name, named) or ' Add it under [filters].'}")
    return named[name]


def _parse_term(token: str) -> Term:
    negated = token.startswith("-")
    body = token[negated:]
    if body.startswith("-"):
        raise FilterError(f"'{token}' is not a filter term; one '-' negates.")
    head = _HEAD.match(body)
    if head is None:
        return Term(WORD, split_values(body), negated)
    key = head[1].lower()
    if key not in KEYS:
        hint = did_you_mean(key, KEYS) or f" Keys are {', '.join(KEYS)}."
        raise FilterError(f"'{head[1]}' is not a filter key.{hint}")
    return Term(key, split_values(body[head.end() :]), negated, ":" if head[2] == "=" else head[2])


def _number(key: str, text: str) -> Decimal:
    units = _AGE_UNITS if key == "age" else _AMOUNT_UNITS
    found = _NUMBER.fullmatch(text.lower())
    if found is None or found[2] not in units:
        example = "age>5m (s, m, h or d)" if key == "age" else f"{key}>0.25 or {key}<10k"
        raise FilterError(f"'{text}' is not a valid {key}; write for example {example}.")
    return Decimal(found[1]) * units[found[2]] if found[2] else Decimal(found[1])


def _unmatched(terms: Sequence[Term], names: Collection[str]) -> Iterator[str]:
    for term in terms:
        for value in term.values:
            if not any(map(Term(term.key, (value,)).admits, names)):
                yield value


def _nearest_market(value: str, markets: Iterable[str]) -> str | None:
    names = sorted(markets)
    bare = value.replace("*", "")
    by_base = {re.split(r"[-/]", name)[0]: name for name in reversed(names)}
    return nearest(bare, names) or by_base.get(nearest(bare, by_base) or "")
