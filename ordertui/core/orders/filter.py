"""The filter language, shared by the filter bar and the command line."""

import contextlib
import re
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ordertui.core.orders.order import Order
from ordertui.core.orders.term import KEYS, NUMBER_KEYS, WORD, FilterError, Readings, Term, Test
from ordertui.core.text import did_you_mean

_QUOTED = r""""[^"]*"|'[^']*'"""
_TOKEN = re.compile(rf"""(?:{_QUOTED}|[^\s"'])+|["']""")
_HEAD = re.compile(r"""([^:<>="']*)(<=|>=|[:<>=])""")
_PIECE = re.compile(rf"""{_QUOTED}|,|[^,"']+""")
_SPACED_COMPARISON = re.compile(rf"{_QUOTED}|(?<![^\s-])({'|'.join(NUMBER_KEYS)})\s*([<>]=?)\s*", re.IGNORECASE)
# Many words end in "id", so that key counts only at the start of one.
_INNER_KEY = re.compile(rf"(?:{'|'.join(key for key in KEYS if key != 'id')}|\bid)[:<>=]", re.IGNORECASE)


class NamedFilters(dict[str, str]):
    """Each one's text. Using one that is broken raises its mistake."""

    def __init__(self, **texts: str) -> None:
        super().__init__(texts)
        self.broken: dict[str, str] = {}

    def __missing__(self, name: str) -> str:
        raise FilterError(self.broken[name])


@dataclass(frozen=True)
class Filter:
    terms: tuple[Term, ...] = ()

    @classmethod
    def parse(cls, text: str, named: Mapping[str, str] | None = None, *, stored: bool = False) -> "Filter":
        """`@name` stands for the terms of one of the `named` filters. In `stored` text, a key's name is a word."""
        tokens = _TOKEN.findall(_SPACED_COMPARISON.sub(lambda m: m[1] + m[2] if m[1] else m[0], text))
        if "'" in tokens or '"' in tokens:
            raise FilterError("A quote is not closed.")
        terms: list[Term] = []
        for token in tokens:
            if token.lstrip("-").startswith("@"):
                terms += cls.parse(_named_text(token, {} if named is None else named)).terms
            else:
                terms.append(_parse_term(token))
                if not stored:
                    _check_typing(token, terms[-1])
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
    def needs_prices(self) -> bool:
        return bool(self.on("away"))

    def predicate(self, now: float | None = None, readings: Readings | None = None) -> Test:
        """False if any term is, else unknown if any is. Ages are measured from `now`."""
        tests = [term.test(time.time() if now is None else now, readings) for term in self.terms]

        def test_all(order: Order) -> bool | None:
            verdict: bool | None = True
            for test in tests:
                if (found := test(order)) is False:
                    return False
                verdict = verdict and found
            return verdict

        return tests[0] if len(tests) == 1 else test_all

    def check_names(self, accounts: Collection[str], venues: Collection[str]) -> None:
        for key, known in (("account", accounts), ("venue", venues)):
            for value in (value for term in self.on(key).terms for value in term.values):
                if not any(map(Term(key, (value,)).admits, known)):
                    hint = did_you_mean(value, known) or f" Choose from {', '.join(sorted(known))}."
                    raise FilterError(f"No {key} is named '{value}'.{hint}")
        # In `--account a b`, the second is a search word. No account would then be read that could show the typo.
        for term in self.on("account", WORD).terms:
            others = Filter(tuple(each for each in self.on("account").terms if each is not term and not each.negated))
            names = [name for name in accounts if name.lower() in map(str.lower, term.values)]
            if names and not term.negated and not any(others.admits("account", name) for name in names):
                both = ",".join((*others.terms[0].values, *names))
                raise FilterError(f"No order is on two accounts. For either, write account:{both}.")


def split_values(text: str) -> tuple[str, ...]:
    values = [""]
    for piece in _PIECE.findall(text):
        if piece == ",":
            values.append("")
        else:
            values[-1] += piece[1:-1] if piece[0] in "\"'" else piece
    return tuple(values)


def is_term(text: str) -> bool:
    """Whether it is one whole term with a key."""
    with contextlib.suppress(FilterError):
        return [term.key != WORD for term in Filter.parse(text, stored=True).terms] == [True]
    return False


def _named_text(token: str, named: Mapping[str, str]) -> str:
    if token.startswith("-"):
        raise FilterError("A named filter cannot be negated.")
    name = token[1:].lower()
    with contextlib.suppress(KeyError):
        return named[name]
    raise FilterError(f"No filter is named '{name}'.{did_you_mean(name, named) or ' Add it under [filters].'}")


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


def _check_typing(token: str, term: Term) -> None:
    """Refuse what a shell or a lost space makes of a term. Quotes say that it is meant."""
    if "'" in token or '"' in token:
        return
    if term.key == WORD and (key := term.values[0].lower()) in KEYS:
        search = f'To search for the word, write "{key}" with its quotes.'
        if key not in NUMBER_KEYS:
            raise FilterError(f"'{key}' is a filter key without its value. Write {key}:VALUE. {search}")
        example = {"age": "5m", "away": "2%"}.get(key, "0.9")
        advice = f"A shell takes < and > for itself, so quote the term: '{key}>{example}'."
        raise FilterError(f"'{key}' is a filter key without its value. {advice} {search}")
    is_list = len(term.values) > 1
    # In a list or an exclusion, a value that has swallowed the next term widens the scope.
    for value in term.values if is_list or term.negated else ():
        inner = (value[found.start() :] for found in _INNER_KEY.finditer(value))
        if swallowed := next(filter(is_term, inner), value * (is_list and value.startswith("-"))):
            raise FilterError(f"Is a space missing before '{swallowed}'? If it is part of a value, put that in quotes.")
        if is_list and (value == "*" or value.endswith("-")):
            raise FilterError(f"'{value}' is an odd value for a list. If it is meant, put it in quotes.")
