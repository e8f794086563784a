"""The filter language, shared by the filter bar and the command line."""

import re
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ordertui.core.orders.order import Order
from ordertui.core.orders.term import KEYS, NUMBER_KEYS, WORD, FilterError, Readings, Term, Test
from ordertui.core.text import did_you_mean

_QUOTED = r""""[^"]*"|'[^']*'"""
# The text of one term, or a lone quote that is never closed.
_TOKEN = re.compile(rf"""(?:{_QUOTED}|[^\s"'])+|["']""")
_KEY_AND_COMPARISON = re.compile(r"""([^:<>="']*)(<=|>=|[:<>=])""")
_PIECE_OF_A_LIST = re.compile(rf"""{_QUOTED}|,|[^,"']+""")
# `price > 5`. Quoted text is matched too, so that a comparison inside it is passed over.
_SPACED_COMPARISON = re.compile(rf"{_QUOTED}|(?<![^\s-])({'|'.join(NUMBER_KEYS)})\s*([<>]=?)\s*", re.IGNORECASE)
# A key in the middle of a value. Many words end in "id", so that key counts only at the start of one.
_INNER_KEY = re.compile(rf"(?:{'|'.join(key for key in KEYS if key != 'id')}|\bid)[:<>=]", re.IGNORECASE)
_WEB_ADDRESS = re.compile(r"(?:https?://[^/]+|(?:www\.)?polymarket\.com)(?P<path>/[^?#]*)?(?:[?#].*)?", re.IGNORECASE)


class NamedFilters(dict[str, str]):
    """The text of each filter in the config, by name. Looking up a broken one raises its mistake."""

    def __init__(self, **texts: str) -> None:
        super().__init__(texts)
        self.broken: dict[str, str] = {}
        """What is wrong with each filter that cannot be used."""

    def __missing__(self, name: str) -> str:
        raise FilterError(self.broken[name])


@dataclass(frozen=True)
class Filter:
    """A description of some orders, such as `market:BTC* side:buy`.

    It selects an order only if every term is true of it. A filter with no terms is falsy, and selects every order.
    """

    terms: tuple[Term, ...] = ()

    @classmethod
    def parse(cls, text: str, named: Mapping[str, str] | None = None, *, stored: bool = False) -> "Filter":
        """Read a filter's text, in which `@name` stands for the terms of one of the `named` filters.

        Text that is `stored` was accepted once, so it is not checked for signs of a lost space or of a shell's work.
        """
        terms: list[Term] = []
        for token in _split_terms(text):
            if token.lstrip("-").startswith("@"):
                terms += cls.parse(_named_text(token, named)).terms
                continue
            if not stored:
                _refuse_web_address(token.removeprefix("-").strip("\"'"), negated=token.startswith("-"))
            term = _parse_term(token)
            if not stored:
                check_market_names(term)
                _check_typing(token, term)
            terms.append(term)
        return cls(tuple(terms))

    def __str__(self) -> str:
        return " ".join(map(str, self.terms))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def plus(self, *terms: Term) -> "Filter":
        return Filter((*self.terms, *terms))

    def on(self, *keys: str) -> "Filter":
        """The filter with only its terms on these keys."""
        return Filter(tuple(term for term in self.terms if term.key in keys))

    def without(self, *keys: str) -> "Filter":
        return Filter(tuple(term for term in self.terms if term.key not in keys))

    def admits(self, key: str, value: str) -> bool:
        """Whether every term on this key is true of this value."""
        return all(term.admits(value) for term in self.terms if term.key == key)

    @property
    def needs_titles(self) -> bool:
        return any(term.key == WORD or term.uses_labels for term in self.terms)

    @property
    def needs_prices(self) -> bool:
        return bool(self.on("away"))

    def predicate(self, now: float | None = None, readings: Readings | None = None) -> Test:
        """A test that is false if any term is false, and otherwise unknown if any is. Ages count from `now`."""
        if now is None:
            now = time.time()
        tests = [term.test(now, readings) for term in self.terms]
        if len(tests) == 1:
            return tests[0]

        def test_all(order: Order) -> bool | None:
            verdict: bool | None = True
            for test in tests:
                answer = test(order)
                if answer is False:
                    return False
                if answer is None:
                    verdict = None
            return verdict

        return test_all

    def check_names(self, accounts: Collection[str], venues: Collection[str]) -> None:
        """Raise if the filter names an account or a venue that does not exist, or asks for two accounts at once."""
        self._check_values_exist("account", accounts)
        self._check_values_exist("venue", venues)
        self._check_accounts_overlap(accounts)

    def _check_values_exist(self, key: str, known: Collection[str]) -> None:
        values = [value for term in self.on(key).terms for value in term.values]
        for value in values:
            pattern = Term(key, (value,))
            if not any(pattern.admits(name) for name in known):
                hint = did_you_mean(value, known) or f" Choose from {', '.join(sorted(known))}."
                raise FilterError(f"No {key} is named '{value}'.{hint}")

    def _check_accounts_overlap(self, accounts: Collection[str]) -> None:
        # In `--account a b`, the second is a search word. No account would then be read that could show the typo.
        selecting = [term for term in self.on("account", WORD).terms if not term.negated]
        for term in selecting:
            values = {value.lower() for value in term.values}
            named = [name for name in accounts if name.lower() in values]
            others = Filter(tuple(other for other in selecting if other is not term)).on("account")
            if named and not any(others.admits("account", name) for name in named):
                both = ",".join((*others.terms[0].values, *named))
                raise FilterError(f"No order is on two accounts. For either, write account:{both}.")


def split_values(text: str) -> tuple[str, ...]:
    """The values of a list, without their quotes. A comma inside quotes is part of its value."""
    values = [""]
    for piece in _PIECE_OF_A_LIST.findall(text):
        if piece == ",":
            values.append("")
        elif piece[0] in "\"'":
            values[-1] += piece[1:-1]
        else:
            values[-1] += piece
    return tuple(values)


def is_term(text: str) -> bool:
    """Whether the text is one whole term with a key."""
    try:
        terms = Filter.parse(text, stored=True).terms
    except FilterError:
        return False
    return len(terms) == 1 and terms[0].key != WORD


def check_market_names(term: Term) -> None:
    """Raise if the term gives a web address where the name of a market belongs."""
    if term.key == "market":
        for value in term.values:
            _refuse_web_address(value, negated=term.negated)


def _refuse_web_address(text: str, *, negated: bool) -> None:
    address = _WEB_ADDRESS.fullmatch(text)
    if address is None:
        return
    path = address["path"] or ""
    slug = path.rstrip("/").rpartition("/")[2] or "SLUG"
    sign = "-" if negated else ""
    raise FilterError(f"A web address names no market. On Polymarket, use its last part: {sign}market:{slug}.")


def _split_terms(text: str) -> list[str]:
    tokens = _TOKEN.findall(_SPACED_COMPARISON.sub(_without_spaces, text))
    if "'" in tokens or '"' in tokens:
        raise FilterError("A quote is not closed.")
    return tokens


def _without_spaces(found: re.Match[str]) -> str:
    key, comparison = found.groups()
    if key is None:
        return found[0]  # Quoted text stays as it is.
    return f"{key}{comparison}"


def _named_text(token: str, named: Mapping[str, str] | None) -> str:
    if token.startswith("-"):
        raise FilterError("A named filter cannot be negated.")
    if named is None:
        named = {}
    name = token.removeprefix("@").lower()
    try:
        return named[name]
    except KeyError:
        hint = did_you_mean(name, named) or " Add it under [filters]."
        raise FilterError(f"No filter is named '{name}'.{hint}") from None


def _parse_term(token: str) -> Term:
    negated = token.startswith("-")
    body = token.removeprefix("-")
    if body.startswith("-"):
        raise FilterError(f"'{token}' is not a filter term; one '-' negates.")
    head = _KEY_AND_COMPARISON.match(body)
    if head is None:
        return Term(WORD, split_values(body), negated)

    typed_key, comparison = head.groups()
    key = typed_key.lower()
    if key not in KEYS:
        hint = did_you_mean(key, KEYS) or f" Keys are {', '.join(KEYS)}."
        raise FilterError(f"'{typed_key}' is not a filter key.{hint}")
    if comparison == "=":
        comparison = ":"
    return Term(key, split_values(body[head.end() :]), negated, comparison)


def _check_typing(token: str, term: Term) -> None:
    """Refuse what a shell or a lost space makes of a term. Quotes say that it is meant."""
    if "'" in token or '"' in token:
        return
    first_value = term.values[0].lower()
    if term.key == WORD and first_value in KEYS:
        raise _key_without_value(first_value)

    # In a list or an exclusion, a value that has swallowed the next term widens the scope.
    is_list = len(term.values) > 1
    if not is_list and not term.negated:
        return
    for value in term.values:
        swallowed = _swallowed_term(value, in_list=is_list)
        if swallowed:
            raise FilterError(f"Is a space missing before '{swallowed}'? If it is part of a value, put that in quotes.")
        if is_list and (value == "*" or value.endswith("-")):
            raise FilterError(f"'{value}' is an odd value for a list. If it is meant, put it in quotes.")


def _key_without_value(key: str) -> FilterError:
    if key in NUMBER_KEYS:
        example = {"age": "5m", "away": "2%"}.get(key, "0.9")
        advice = f"A shell takes < and > for itself, so quote the term: '{key}>{example}'."
    else:
        advice = f"Write {key}:VALUE."
    search = f'To search for the word, write "{key}" with its quotes.'
    return FilterError(f"'{key}' is a filter key without its value. {advice} {search}")


def _swallowed_term(value: str, *, in_list: bool) -> str | None:
    """The end of a value, if that reads as a term of its own: `side:buy` in `grid*side:buy`."""
    for inner_key in _INNER_KEY.finditer(value):
        rest = value[inner_key.start() :]
        if is_term(rest):
            return rest
    if in_list and value.startswith("-"):
        return value
    return None
