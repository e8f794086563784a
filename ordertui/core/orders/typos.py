"""Checks a filter for typos: does each value name something and, if not, what would the typo cost?

A typo in an exclusion would cancel orders that were meant to stay, so it is refused. A typo in any other term hides
orders, so it is reported with the filter that was probably meant.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ordertui.core.orders import guesses
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.names import Names
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import WORD, Term, Test, other_names_of
from ordertui.core.text import count, plain, some

# How messages speak of a key's value, and of an order's field for it, where the key's own name will not do.
_VALUE_NOUNS = {"client": "client id", "id": "order's id", WORD: "part of a market's name or title"}
_FIELD_NOUNS = {
    "client": "client id",
    "age": "time of placing",
    "away": "fresh market price",
    "asset": "base asset",
    "reduce": "reduce-only flag",
    "trigger": "trigger price",
    WORD: "market name",
}
# How many values of one term get a guess. Each guess reads every order, and a term may list thousands of ids.
_MOST_GUESSED = 20
# How many markets or ids a message names before it counts the rest.
_MOST_NAMED = 6
# An order has only one value for each of these, so two terms that name different ones select nothing.
_SINGLE_VALUED_KEYS = ("market", "asset", "side", "kind", "client", "id")

Tester = Callable[[Filter], Test]
"""Makes the test for a filter, with the caller's clock and prices."""


@dataclass(frozen=True)
class FilterCheck:
    """What the check for typos found."""

    scope: Filter = field(default_factory=Filter)
    """The filter as typed, but sparing whatever is close to an exclusion that names nothing."""
    refusal: str | None = None
    """Why the filter must not be used: it would take more than was meant."""
    doubts: Sequence[str] = ()
    """Why orders that were probably meant stay open, so that the work cannot count as complete."""
    notes: Sequence[str] = ()
    """How many orders are left out only because they lack a field."""
    suggestion: Filter | None = None
    """The filter that was probably meant."""

    def doubting(self, more: Sequence[str]) -> "FilterCheck":
        """The same findings, with more doubts."""
        return replace(self, doubts=[*self.doubts, *more])


def check(typed: Filter, names: Names, tester: Tester) -> FilterCheck:
    scope = Filter(tuple(_with_doubted_values(term, names) for term in typed.terms))
    refusal = _first_refusal(typed, names)
    undecided = _UndecidedOrders(scope, names.orders, tester)
    suggestion, typos = _suggest(typed, names, tester)
    doubts = [plain(doubt) for doubt in (*typos, *undecided.doubts())]
    return FilterCheck(scope, refusal, doubts, undecided.notes(), suggestion)


def _values_that_spare_nothing(term: Term, names: Names) -> list[str]:
    return names.unnamed(term) if term.negated else []


def _with_doubted_values(term: Term, names: Names) -> Term:
    doubted = dict.fromkeys((*term.doubted, *_values_that_spare_nothing(term, names)))
    return replace(term, doubted=tuple(doubted))


def _first_refusal(typed: Filter, names: Names) -> str | None:
    for term, next_term in itertools.zip_longest(typed.terms, typed.terms[1:]):
        for value in _values_that_spare_nothing(term, names):
            if advice := _advice_on_exclusion(term, value, next_term, names):
                return plain(f"{_names_nothing(term, value)}, so it spares nothing. {advice}")
    return None


def _advice_on_exclusion(term: Term, value: str, next_term: Term | None, names: Names) -> str | None:
    """How to mend an excluded value that names nothing. None if it does not look like a typo."""
    if next_term and next_term.key == WORD and names.has(term.key, f"{value}*{next_term.values[0]}"):
        return "Is the space after it meant? Then quote the whole value."
    if meant := _meant_exclusion(term, value, names):
        return f"Did you mean '{meant}'? If not, leave it out."
    return None


def _meant_exclusion(term: Term, value: str, names: Names) -> str | None:
    # An account that has not answered may know the name. Until it does, what is close to the name is spared.
    may_exist = term.key in names.unchecked
    other = guesses.as_other_term(term.key, value, names)
    if other is not None:
        if may_exist and term.key == "market" and other.key == "asset":
            return None  # Some venues name a market after its asset alone.
        return f"-{other}"
    if may_exist:
        return None
    return guesses.meant_to_spare(replace(term, doubted=()), value, names)


def _names_nothing(term: Term, value: str) -> str:
    return f"'{value}' is no {_VALUE_NOUNS.get(term.key, term.key)}"


class _UndecidedOrders:
    """The orders of which no term is false and at least one is unknown, sorted by why."""

    def __init__(self, scope: Filter, orders: Sequence[Order], tester: Tester) -> None:
        self._missing_fields: Counter[str] = Counter()
        self._close_to_doubted: defaultdict[tuple[Term, str], list[Order]] = defaultdict(list)
        self._ambiguous: defaultdict[str, list[Order]] = defaultdict(list)
        self._untitled: list[Order] = []

        tests = [(term, tester(Filter((term,)))) for term in scope.terms]
        for order in orders:
            if any(test(order) is False for _, test in tests):
                continue
            unknown_terms = [term for term, test in tests if test(order) is None]
            if unknown_terms:
                self._add(order, unknown_terms)

    def _add(self, order: Order, unknown_terms: Sequence[Term]) -> None:
        for term in unknown_terms:
            if value := term.ambiguous_value(other_names_of(order)):
                self._ambiguous[value].append(order)
                return
        # A missing field comes before the rest, since it would leave the order out even if all else were known.
        for term in unknown_terms:
            if not term.doubt_about(order) and not term.awaits_title(order):
                self._missing_fields[_missing_field(term, order)] += 1
                return
        for term in unknown_terms:
            if value := term.doubt_about(order):
                self._close_to_doubted[term, value].append(order)
                return
        self._untitled.append(order)

    def doubts(self) -> list[str]:
        doubts = []
        for (term, value), orders in self._close_to_doubted.items():
            spared = f"{count(len(orders), 'order')} close to it {_is_or_are(len(orders))} spared"
            doubts.append(f"'{value}' could not be checked, so {spared}: {_name_some(orders, term.key)}.")
        for value, orders in self._ambiguous.items():
            left_out = _left_out(len(orders))
            doubts.append(f"{left_out} because '{value}' names several markets: {_name_some(orders, 'market')}.")
        if self._untitled:
            left_out = _left_out(len(self._untitled))
            doubts.append(f"{left_out} because a title or label is not known: {_name_some(self._untitled, WORD)}.")
        return doubts

    def notes(self) -> list[str]:
        return [f"{_left_out(number)} only for having no {noun}." for noun, number in self._missing_fields.items()]


def _missing_field(term: Term, order: Order) -> str:
    if term.key == "away" and order.level is None:
        return "price"
    if term.key in ("size", "notional") and order.closes_position:
        return "size, as a stop for a whole position"
    return _FIELD_NOUNS.get(term.key, term.key)


def _is_or_are(number: int) -> str:
    return "is" if number == 1 else "are"


def _left_out(number: int) -> str:
    return f"{count(number, 'order')} {_is_or_are(number)} left out"


def _name_some(orders: Sequence[Order], key: str) -> str:
    """A few of these orders, named by their ids if the key is one and otherwise by their markets."""

    def name(order: Order) -> str:
        ids = {"client": order.client_id, "id": order.venue_id}
        return ids.get(key) or order.place

    distinct = dict.fromkeys(f"{name(order)} on {order.account}" for order in orders)
    return some(distinct, _MOST_NAMED)


def _suggest(typed: Filter, names: Names, tester: Tester) -> tuple[Filter | None, list[str]]:
    """The filter that was probably meant, if it selects orders that this one hides, and the doubts to report."""
    selects = tester(typed)
    found_nothing = not any(map(selects, (*names.orders, *names.ended)))
    has_unnamed_value = any(names.unnamed(term) for term in typed.terms if not term.negated)
    if not found_nothing and not has_unnamed_value:
        return None, []

    suggestion, typos = _corrected_filter(typed, names, tester, found_nothing=found_nothing)
    hidden = [order for order in filter(tester(suggestion), names.orders) if not selects(order)]
    if not hidden:
        return None, []
    if not typos:
        has_merged_markets = len(suggestion.on("market").terms) < len(typed.on("market").terms)
        if not typed.on(WORD) and not has_merged_markets:
            return suggestion, []
        typos = ["No order meets all of these terms"]

    places = some(sorted({order.place for order in hidden}), _MOST_NAMED)
    still_open = f"{count(len(hidden), 'order')} {_is_or_are(len(hidden))} open in {places}"
    return suggestion, [f"{'; '.join(typos)}, but {still_open}. Did you mean '{suggestion}'?"]


def _corrected_filter(typed: Filter, names: Names, tester: Tester, *, found_nothing: bool) -> tuple[Filter, list[str]]:
    """The filter with a guess in place of each suspect value, and a phrase for each that names nothing."""
    suspects = {term: _suspect_values(term, names, found_nothing=found_nothing) for term in typed.terms}
    trusted = Filter(tuple(term for term in typed.terms if not suspects[term]))
    # With those that it did select, so that a value which only repeats another one is seen to hide nothing.
    candidates = [*filter(tester(trusted), names.orders), *filter(tester(typed), names.ended)]

    terms: list[Term] = []
    typos: list[str] = []
    for term in typed.terms:
        fixes: dict[str, Term] = {}
        for value in suspects[term][:_MOST_GUESSED]:
            if fix := _guess(term, value, names, candidates):
                fixes[value] = fix
        typos += [_names_nothing(term, value) for value in fixes if not names.has(term.key, value, exact=term.exact)]
        terms.append(_corrected_term(term, fixes, candidates))
    if found_nothing:
        terms = _merged(terms)
    return Filter(tuple(terms)), typos


def _suspect_values(term: Term, names: Names, *, found_nothing: bool) -> Sequence[str]:
    """The values of a term that may be hiding orders."""
    if term.negated:
        return ()
    if found_nothing and term.key == WORD:
        # A word that is in some title may still have been meant as another term, as `sell` is.
        return term.values
    return names.unnamed(term)


def _guess(term: Term, value: str, names: Names, orders: Sequence[Order]) -> Term | None:
    """The term that a suspect value was probably meant to be."""
    # An account that has not answered may know the name, and it makes the result incomplete by itself.
    if term.key in names.unchecked and term.key != WORD:
        return None
    close = None
    if not names.has(term.key, value, exact=term.exact):
        close = guesses.meant_to_select(term, value, orders)
    if close is not None and term.key != WORD:
        return close
    return guesses.as_other_term(term.key, value, names) or close


def _corrected_term(term: Term, fixes: dict[str, Term], orders: Sequence[Order]) -> Term:
    """The term with these fixes for its values. A fix may have another key, but a term can have only one."""
    if not fixes:
        return _joined([term])
    parts = [fixes.get(value) or replace(term, values=(value,)) for value in term.values]
    if len({part.key for part in parts}) == 1:
        return _joined(parts)
    if term.key != "market":
        # The suggestion covers only what the first typo hides.
        return next(iter(fixes.values()))
    unchanged = [replace(term, values=(value,)) for value in term.values if value not in fixes]
    as_markets = _as_market_terms(parts, orders) or parts
    return _joined([*unchanged, *as_markets])


def _as_market_terms(terms: Sequence[Term], orders: Sequence[Order]) -> list[Term]:
    """Each term that selects some of these orders, as a term on their markets."""
    market_terms = []
    for term in terms:
        selects = term.test(now=0, readings=None)
        markets = sorted({order.market for order in orders if selects(order)})
        if markets:
            market_terms.append(term if term.key == "market" else Term("market", tuple(markets)))
    return market_terms


def _joined(terms: Sequence[Term]) -> Term:
    """The first term, with the values of them all."""
    values = dict.fromkeys(value for term in terms for value in term.values)
    return replace(terms[0], values=tuple(values))


def _merged(terms: Sequence[Term]) -> list[Term]:
    """The terms with rival ones joined: `market:A market:B` asks for both at once, where either was meant."""
    merged: list[Term] = []
    for term in terms:
        rival = _rival_of(term, merged)
        if rival is None:
            merged.append(term)
        else:
            merged[merged.index(rival)] = replace(rival, values=(*rival.values, *term.values))
    return merged


def _rival_of(term: Term, earlier_terms: Sequence[Term]) -> Term | None:
    """The first plain choice on the same key, if no order could meet both it and this term."""
    if not _is_plain_choice(term):
        return None
    for earlier in earlier_terms:
        if earlier.key == term.key and _is_plain_choice(earlier):
            overlaps = any(earlier.admits(value) for value in term.values)
            return None if overlaps else earlier
    return None


def _is_plain_choice(term: Term) -> bool:
    has_wildcard = any("*" in value for value in term.values)
    return term.key in _SINGLE_VALUED_KEYS and not term.negated and not has_wildcard
