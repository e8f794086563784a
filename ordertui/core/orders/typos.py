"""The one check of a scope: does each value name something and, if not, what would the typo cost?"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ordertui.core.orders import guesses
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.names import Names
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import WORD, Term, Test
from ordertui.core.text import count, plain, some

_NOUNS = {"client": "client id", "id": "order's id", WORD: "part of a market's name or title"}
_LACKS = {
    "client": "client id",
    "age": "time of placing",
    "away": "fresh market price",
    "asset": "base asset",
    "reduce": "reduce-only flag",
    "trigger": "trigger price",
    WORD: "market name",
}
_MOST_GUESSED = 20

Tester = Callable[[Filter], Test]


@dataclass(frozen=True)
class FilterCheck:
    scope: Filter = field(default_factory=Filter)
    """As typed, but sparing whatever is close to an exclusion that names nothing."""
    refusal: str | None = None
    """It would take more than was meant."""
    doubts: Sequence[str] = ()
    """Orders that were probably meant stay open, so the work cannot count as complete."""
    notes: Sequence[str] = ()
    suggestion: Filter | None = None

    def doubting(self, more: Sequence[str]) -> "FilterCheck":
        return replace(self, doubts=[*self.doubts, *more])


def check(typed: Filter, names: Names, tester: Tester) -> FilterCheck:
    scope = Filter(tuple(_doubting(term, names) for term in typed.terms))
    pairs = itertools.zip_longest(typed.terms, typed.terms[1:])
    refusals = (_refusal(term, value, after, names) for term, after in pairs for value in _idle(term, names))
    refusal = next(filter(None, refusals), None)
    doubts, notes = _undecided(scope, names, tester)
    suggestion, typos = _suggest(typed, names, tester)
    return FilterCheck(scope, refusal and plain(refusal), list(map(plain, (*typos, *doubts))), notes, suggestion)


def _idle(term: Term, names: Names) -> list[str]:
    """The values of an exclusion that spare nothing."""
    return names.unnamed(term) if term.negated else []


def _doubting(term: Term, names: Names) -> Term:
    return replace(term, doubted=tuple(dict.fromkeys((*term.doubted, *_idle(term, names)))))


def _refusal(term: Term, value: str, after: Term | None, names: Names) -> str | None:
    if after and after.key == WORD and names.has(term.key, f"{value}*{after.values[0]}"):
        return f"{_is_no(term, value)}, so it spares nothing. Is the space after it meant? Then quote the whole value."
    other = guesses.as_other_term(term.key, value, names)
    # An account that has not answered may know the name. Until it does, what is close to the name is spared.
    if term.key in names.unchecked:
        meant = f"-{other}" if other and (term.key, other.key) != ("market", "asset") else None
    else:
        meant = f"-{other}" if other else guesses.meant_to_spare(replace(term, doubted=()), value, names)
    return meant and f"{_is_no(term, value)}, so it spares nothing. Did you mean '{meant}'? If not, leave it out."


def _is_no(term: Term, value: str) -> str:
    return f"'{value}' is no {_NOUNS.get(term.key, term.key)}"


def _undecided(scope: Filter, names: Names, tester: Tester) -> tuple[list[str], list[str]]:
    """Accounts for the orders of which no term is false, and one is unknown."""
    tests = [(term, tester(Filter((term,)))) for term in scope.terms]
    spared: defaultdict[tuple[Term, str], list[Order]] = defaultdict(list)
    untitled: list[Order] = []
    lacking: Counter[str] = Counter()
    for order in names.orders:
        if any(test(order) is False for _, test in tests):
            continue
        unknown = [term for term, test in tests if test(order) is None]
        causes = [(term, term.doubt_about(order), term.awaits_title(order)) for term in unknown]
        if lacks := next((term.key for term, value, waits in causes if not (value or waits)), None):
            lacking["price" if lacks == "away" and order.level is None else _LACKS.get(lacks, lacks)] += 1
        elif doubt := next(((term, value) for term, value, _ in causes if value), None):
            spared[doubt].append(order)
        elif causes:
            untitled.append(order)
    doubts = [
        f"'{value}' could not be checked, so {count(len(orders), 'order')} close to it "
        f"{'is' if len(orders) == 1 else 'are'} spared: {_places(orders, term.key)}."
        for (term, value), orders in spared.items()
    ]
    if untitled:
        doubts.append(f"{_left_out(len(untitled))} because a title or label is not known: {_places(untitled, WORD)}.")
    return doubts, [f"{_left_out(number)} only for having no {what}." for what, number in lacking.items()]


def _left_out(number: int) -> str:
    return f"{count(number, 'order')} {'is' if number == 1 else 'are'} left out"


def _places(orders: Sequence[Order], key: str) -> str:
    def place(order: Order) -> str:
        return {"client": order.client_id, "id": order.venue_id}.get(key) or order.place

    return some(dict.fromkeys(f"{place(order)} on {order.account}" for order in orders), 6)


def _suggest(typed: Filter, names: Names, tester: Tester) -> tuple[Filter | None, list[str]]:
    """The filter that was probably meant, if it selects orders that this one hides; and the typos that hide them."""
    selects = tester(typed)
    unnamed = {term: [] if term.negated else names.unnamed(term) for term in typed.terms}
    found_nothing = not any(map(selects, (*names.orders, *names.ended)))
    if not (found_nothing or any(unnamed.values())):
        return None, []
    sound = Filter(tuple(t for t in typed.terms if t.negated or not (unnamed[t] or (found_nothing and t.key == WORD))))
    # With those that it did select, so that a value which only repeats another one is seen to hide nothing.
    within_reach = [*filter(tester(sound), names.orders), *filter(selects, names.ended)]
    meant: list[Term] = []
    typos: list[str] = []
    for term in typed.terms:
        suspects = term.values if found_nothing and term.key == WORD and not term.negated else unnamed[term]
        fixes = {value: fix for value in suspects[:_MOST_GUESSED] if (fix := _fix(term, value, names, within_reach))}
        typos += (_is_no(term, value) for value in fixes if value in unnamed[term])
        meant.append(_corrected(term, fixes, within_reach))
    suggestion = _merged(meant) if found_nothing else Filter(tuple(meant))
    missed = [order for order in filter(tester(suggestion), names.orders) if not selects(order)]
    if not missed:
        return None, []
    if not typos and (typed.on(WORD) or len(suggestion.on("market").terms) < len(typed.on("market").terms)):
        typos.append("No order meets all of these terms")
    verb = "is" if len(missed) == 1 else "are"
    found = f"{count(len(missed), 'order')} {verb} open in {some(sorted({order.place for order in missed}), 6)}"
    return suggestion, [f"{'; '.join(typos)}, but {found}. Did you mean '{suggestion}'?"] * bool(typos)


def _fix(term: Term, value: str, names: Names, orders: Sequence[Order]) -> Term | None:
    # An account that has not answered may know the name, and it makes the result incomplete by itself.
    if term.key in names.unchecked and term.key != WORD:
        return None
    close = None if names.has(term.key, value, exact=term.exact) else guesses.meant_to_select(term, value, orders)
    other = guesses.as_other_term(term.key, value, names) if close is None or term.key == WORD else None
    return other or close


def _corrected(term: Term, fixes: dict[str, Term], orders: Sequence[Order]) -> Term:
    parts = [fixes.get(value) or replace(term, values=(value,)) for value in term.values] if fixes else [term]
    if len({part.key for part in parts}) > 1:
        if term.key != "market":
            # One term has one key, so the suggestion covers what the first typo hides.
            return next(iter(fixes.values()))
        markets = [(part, sorted({o.market for o in filter(part.test(0, None), orders)})) for part in parts]
        parts = [
            part if part.key == "market" else Term("market", tuple(held)) for part, held in markets if held
        ] or parts
        parts = [*(replace(term, values=(v,)) for v in term.values if v not in fixes), *parts]
    return replace(parts[0], values=tuple(dict.fromkeys(value for part in parts for value in part.values)))


def _merged(terms: Sequence[Term]) -> Filter:
    """`market:A market:B` asks for both at once, where either was meant."""
    merged: list[Term] = []
    for term in terms:
        twin = next((each for each in merged if each.key == term.key and _is_plain_choice(each)), None)
        if twin and _is_plain_choice(term) and not any(map(twin.admits, term.values)):
            merged[merged.index(twin)] = replace(twin, values=(*twin.values, *term.values))
        else:
            merged.append(term)
    return Filter(tuple(merged))


def _is_plain_choice(term: Term) -> bool:
    one_of_many = term.key in ("market", "asset", "side", "kind", "client", "id")
    return one_of_many and not term.negated and not any("*" in value for value in term.values)
