"""What a value that names nothing was probably meant to be."""

import re
from collections.abc import Iterable, Iterator, Sequence

from ordertui.core.orders import likeness
from ordertui.core.orders.assets import assets_of
from ordertui.core.orders.filter import Filter, is_term
from ordertui.core.orders.names import OPEN_KEYS, Names
from ordertui.core.orders.order import Order
from ordertui.core.orders.term import CHOICES, KEYS, SYNONYMS, WORD, Term, resembles, spellings_of
from ordertui.core.text import nearest

_BY_LIKELIHOOD = ("side", "kind", "asset", "market", "account", "venue", "outcome", "offset", "client", "id")
_SHORTEST_PART_OF_AN_ID = 8


def as_other_term(key: str, value: str, names: Names) -> Term | None:
    """The term that this value makes under another key: `sell` is `side:sell`, and so is `side;sell`."""
    word = value.lower()
    for other in (each for each in _BY_LIKELIHOOD if each != key and "*" not in value):
        if other in CHOICES:
            spellings = {*CHOICES[other], *SYNONYMS.get(other, ())}
            if meant := next((each for each in (word, word.removesuffix("s")) if each in spellings), None):
                return Term(other, (meant,))
        elif names.has(other, value) and not (other == "outcome" and value.isdecimal()):
            return Term(other, (word if other == "asset" else value,))
    if key != WORD:
        return None
    if len(word) > 1 and any(likeness.is_prefix(value.rstrip("*"), name) for name in names.of("client")):
        return Term("client", (value.rstrip("*") + "*",))
    return next(_without_its_colon(value, names), None)


def _without_its_colon(value: str, names: Names) -> Iterator[Term]:
    for key in (key for key in KEYS if value.lower().startswith(key)):
        rest = value[len(key) :]
        for text in (f"{key}:{each}" for each in (rest, rest[1:])):
            if is_term(text):
                (term,) = Filter.parse(text, stored=True).terms
                if key not in (*OPEN_KEYS, "account", "venue") or all(names.has(key, each) for each in term.values):
                    yield term


def meant_to_spare(term: Term, value: str, names: Names) -> str | None:
    """The name that an excluded value resembles, unless another of its values spares that already."""
    unspared = [name for name in names.of(term.key) if term.admits(name)]
    close = [name for name in unspared if resembles(term.key, value, name)]
    if term.key == "outcome":
        close = [name for name in close if name.isdecimal() == value.isdecimal()] or close
        return nearest(value, close) or next(iter(close), None)
    if term.key == WORD:
        words = {word for name in close for word in likeness.words_of(name)}
        if close or _is_two_words(value, names):
            return nearest(value, [*words, *close], 0) or " -".join(likeness.words_of(value))
    if term.key in ("market", WORD) and not close:
        markets = [name for name in names.of("market") if term.admits(name)]
        by_base = {re.split(r"[-/]", name)[0]: name for name in sorted(markets, reverse=True)}
        bare = value.replace("*", "")
        return nearest(bare, markets) or by_base.get(nearest(bare, by_base) or "")
    return _written_like(term.key, value, nearest(value, close[:1000], 0) or close[0]) if close else None


def _is_two_words(value: str, names: Names) -> bool:
    words = {word for name in names.of(WORD) for word in likeness.words_of(name)}
    halves = ((value[:at].lower(), value[at + gap :].lower()) for at in range(2, len(value)) for gap in (0, 1, 2))
    return any(first in words and second in words for first, second in halves)


def meant_to_select(term: Term, value: str, orders: Sequence[Order]) -> Term | None:
    """A term for those of these orders that the value is close to."""
    key = term.key
    if key == "market":
        return _meant_markets(value, orders)
    spellings: Iterable[str] = dict.fromkeys(name for order in orders for name in spellings_of(key, order))
    if term.exact:
        close = [name for name in spellings if name.lower() == value.lower()]
    elif key == "id":
        cut_short = len(value) >= _SHORTEST_PART_OF_AN_ID
        close = [name for name in spellings if cut_short and name.lower().startswith(value.lower())]
    elif key == "asset":
        close = [name.lower() for name in spellings if likeness.market_distance(value, name) is not None]
    else:
        if key == WORD:
            spellings = dict.fromkeys(word for text in spellings for word in (text, *likeness.words_of(text)))
        close = [name for name in spellings if likeness.is_misspelling(value, name, in_series=key != "outcome")]
    if not close and key == WORD:
        return _meant_markets(value, orders) if re.search(r"[-/]|usd|perp", value.lower()) else None
    return Term(key, (_written_like(key, value, close[0]),), exact=term.exact) if close else None


def _meant_markets(value: str, orders: Sequence[Order]) -> Term | None:
    predictions = {order.market for order in orders if order.is_prediction}
    distances = {
        name: distance
        for name in {order.market for order in orders}
        if (distance := likeness.market_distance(value, name)) is not None
        and not (distance == likeness.SAME_ASSET and name in predictions)
    }
    closest = sorted(name for name, distance in distances.items() if distance == min(distances.values()))
    assets = [asset for name in closest if name not in predictions for asset in assets_of(name)]
    if value.upper() in assets:
        return Term("asset", (value.lower(),))
    return Term("market", tuple(closest)) if closest else None


def _written_like(key: str, value: str, name: str) -> str:
    """Someone who typed a client id's prefix, or a pattern, meant more than one order."""
    prefix = re.match(r"[^\W\d_]+[-_:.]?", name)
    is_pattern = value.endswith("*") or len(value) < len(name) - 1
    return f"{prefix[0]}*" if key == "client" and is_pattern and prefix and prefix[0] != name else name
