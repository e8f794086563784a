"""What a value that names nothing was probably meant to be."""

import re
from collections.abc import Collection, Sequence

from ordertui.core.orders import likeness
from ordertui.core.orders.assets import assets_of
from ordertui.core.orders.filter import Filter, is_term
from ordertui.core.orders.names import OPEN_KEYS, Names
from ordertui.core.orders.order import Order, is_opaque
from ordertui.core.orders.term import CHOICES, KEYS, SYNONYMS, WORD, Term, resembles, resembles_alias, spellings_of
from ordertui.core.text import nearest

_KEYS_BY_LIKELIHOOD = ("side", "kind", "asset", "market", "account", "venue", "outcome", "offset", "client", "id")
# In characters. Ids come in series, so many begin alike by chance.
_SHORTEST_PART_OF_AN_ID = 8
# How many close names are ranked. Ranking is slow, and a value may resemble every id of a large account.
_MOST_RANKED = 1000
_LOOKS_LIKE_A_MARKET = re.compile(r"[-/]|usd|perp")
_FIRST_WORD_OF_A_CLIENT_ID = re.compile(r"[^\W\d_]+[-_:.]?")


def as_other_term(key: str, value: str, names: Names) -> Term | None:
    """The term that this value makes under another key: `sell` is `side:sell`, and so is `side;sell`."""
    if "*" not in value:
        for other_key in _KEYS_BY_LIKELIHOOD:
            if other_key == key:
                continue
            if term := _under_key(other_key, value, names):
                return term
    if key != WORD:
        return None
    prefix = value.rstrip("*")
    if any(likeness.is_prefix(prefix, name) for name in names.of("client")):
        return Term("client", (f"{prefix}*",))
    return _with_its_colon_restored(value, names)


def _under_key(key: str, value: str, names: Names) -> Term | None:
    """The term `key:value`, if that names something."""
    word = value.lower()
    if key in CHOICES:
        for spelling in (word, word.removesuffix("s")):
            if spelling in CHOICES[key] or spelling in SYNONYMS.get(key, ()):
                return Term(key, (spelling,))
        return None
    if key in ("outcome", "market") and value.isdecimal():
        return None  # Small numbers are outcomes' indexes and markets' ids only by chance.
    if not names.has(key, value):
        return None
    return Term(key, (word if key == "asset" else value,))


def _with_its_colon_restored(word: str, names: Names) -> Term | None:
    """The term that a search word would be, had its colon not been lost or mistyped."""
    for key in KEYS:
        if not word.lower().startswith(key):
            continue
        rest = word[len(key) :]
        for text in (f"{key}:{rest}", f"{key}:{rest[1:]}"):
            if not is_term(text):
                continue
            (term,) = Filter.parse(text, stored=True).terms
            takes_names = key in (*OPEN_KEYS, "account", "venue")
            if not takes_names or all(names.has(key, value) for value in term.values):
                return term
    return None


def meant_to_spare(term: Term, value: str, names: Names) -> str | None:
    """The name that an excluded value resembles, unless another of the term's values spares that already."""
    unspared = _unspared_names(term, names)
    close = [name for name in unspared if resembles(term.key, value, name)]
    if term.key == "outcome":
        return _nearest_outcome(value, close)
    if term.key == WORD and (close or _is_two_words(value, names)):
        return _nearest_word(value, close)
    if close:
        name = nearest(value, close[:_MOST_RANKED], cutoff=0) or close[0]
        return _written_like(term.key, value, name)
    if term.key == "market":
        return _nearest_alias(term, value, names) or _nearest_market(value, unspared)
    if term.key == WORD:
        return _nearest_market(value, [name for name in names.of("market") if term.admits(name)])
    return None


def _unspared_names(term: Term, names: Names) -> list[str]:
    if term.key != "market":
        return [name for name in names.of(term.key) if term.admits(name)]
    return [name for name in names.of("market") if term.admits_market(name, names.other_names_of(name))]


def _nearest_alias(term: Term, value: str, names: Names) -> str | None:
    """The alias that an excluded value resembles, among those of the markets that the term does not spare."""
    close: list[str] = []
    for market, aliases in names.aliases_by_market.items():
        if term.admits_market(market, names.other_names_of(market)):
            close += [alias for alias in aliases if resembles_alias(value, alias)]
    if not close:
        return None
    return nearest(value, close[:_MOST_RANKED], cutoff=0) or close[0]


def _nearest_outcome(value: str, close: Sequence[str]) -> str | None:
    if not close:
        return None
    # An index was more likely meant for an index, and a label for a label.
    same_sort = [name for name in close if name.isdecimal() == value.isdecimal()]
    candidates = same_sort or close
    return nearest(value, candidates) or candidates[0]


def _nearest_word(value: str, close: Sequence[str]) -> str:
    """The nearest of these texts and their words. Failing that, the value's own words, each excluded by itself."""
    words = {word for text in close for word in likeness.words_of(text)}
    return nearest(value, [*words, *close], cutoff=0) or " -".join(likeness.words_of(value))


def _nearest_market(value: str, markets: Sequence[str]) -> str | None:
    bare = value.replace("*", "")
    if market := nearest(bare, markets):
        return market
    # In reverse, so that each base is left with its first market.
    by_base = {re.split(r"[-/]", name)[0]: name for name in sorted(markets, reverse=True)}
    return by_base.get(nearest(bare, by_base) or "")


def _is_two_words(value: str, names: Names) -> bool:
    """Whether the value is two known words, with up to two characters in place of the space and the `-` between."""
    words = {word for name in names.of(WORD) for word in likeness.words_of(name)}
    for end in range(2, len(value)):
        if value[:end].lower() not in words:
            continue
        if any(value[end + gap :].lower() in words for gap in (0, 1, 2)):
            return True
    return False


def meant_to_select(term: Term, value: str, orders: Sequence[Order]) -> Term | None:
    """A term for those of these orders that the value is close to."""
    if term.key == "market":
        return _meant_markets(value, orders) or _meant_aliases(value, orders)
    spellings = dict.fromkeys(name for order in orders for name in spellings_of(term.key, order))
    close = _close_spellings(term, value, spellings)
    if close:
        return Term(term.key, (_written_like(term.key, value, close[0]),), exact=term.exact)
    if term.key == WORD and _LOOKS_LIKE_A_MARKET.search(value.lower()):
        return _meant_markets(value, orders)
    return None


def _close_spellings(term: Term, value: str, spellings: Collection[str]) -> list[str]:
    if term.exact:
        return [name for name in spellings if name.lower() == value.lower()]
    if term.key == "id":
        if len(value) < _SHORTEST_PART_OF_AN_ID:
            return []
        return [name for name in spellings if name.lower().startswith(value.lower())]
    if term.key == "asset":
        return [name.lower() for name in spellings if likeness.market_distance(value, name) is not None]
    if term.key == WORD:
        spellings = dict.fromkeys(word for text in spellings for word in (text, *likeness.words_of(text)))
    in_series = term.key != "outcome"
    return [name for name in spellings if likeness.is_misspelling(value, name, in_series=in_series)]


def _meant_markets(value: str, orders: Sequence[Order]) -> Term | None:
    """A term for the markets of these orders that are closest to the value, or for their asset if it names that."""
    predictions = {order.market for order in orders if order.is_prediction}
    distances: dict[str, int] = {}
    for name in {order.market for order in orders}:
        distance = likeness.market_distance(value, name)
        if distance == likeness.SAME_ASSET and name in predictions:
            continue  # A prediction market has no asset, whatever its name begins with.
        if distance is not None:
            distances[name] = distance
    if not distances:
        return None

    least = min(distances.values())
    closest = sorted(name for name, distance in distances.items() if distance == least)
    if any(value.upper() in assets_of(name) for name in closest if name not in predictions):
        return Term("asset", (value.lower(),))
    return Term("market", tuple(closest))


def _meant_aliases(value: str, orders: Sequence[Order]) -> Term | None:
    """A term for the aliases of these orders' markets that the value misspells, or would match as a wildcard."""
    aliases = {alias for order in orders for alias in order.market_aliases}
    # Ids come in series, so one that is close to another is no sign of a typo.
    readable = sorted(alias for alias in aliases if not alias.lstrip("@#").isdecimal() and not is_opaque(alias))
    if "*" in value:
        close = list(filter(Term("market", (value,)).admits, readable))
    else:
        close = [alias for alias in readable if likeness.is_misspelling(value, alias, in_series=True)]
    return Term("market", tuple(close)) if close else None


def _written_like(key: str, value: str, name: str) -> str:
    """The name to suggest. Someone who typed a client id's prefix, or a pattern, meant more than one order."""
    if key != "client":
        return name
    is_pattern = value.endswith("*") or len(value) < len(name) - 1
    prefix = _FIRST_WORD_OF_A_CLIENT_ID.match(name)
    if is_pattern and prefix and prefix[0] != name:
        return f"{prefix[0]}*"
    return name
