"""Whether a value matches a name, and whether it was probably meant to.

Most checks list the ways in which the value could have been mistyped, and compile them into one pattern.
"""

import functools
import re
from collections.abc import Iterable, Iterator

from ordertui.core.orders.assets import assets_of

# In a glob, these private-use characters stand for at most one character, letter or separator.
_ANY = "\ue000"
_LETTER = "\ue001"
_SEPARATOR = "\ue002"
_PLACEHOLDERS = str.maketrans({_ANY: ".?", _LETTER: "[a-z]?", _SEPARATOR: r"[\W_]?"})
_NEVER_MATCHES = "(?!)"

# In characters. A pattern of typos grows with the square of the value's length, so it has to stop somewhere.
_LONGEST_VALUE = 100
# In characters. Anything shorter is one key away from too many names for that to mean something.
_SHORTEST_WORD = 3
# In characters. Most titles hold something one key away from a shorter word.
_SHORTEST_WORD_INSIDE_ANOTHER = 5

# The distances between a value and a market's name, from the closest.
_WRITTEN_ANOTHER_WAY = 0
_MISTYPED = 1
_CUT_SHORT = 2
SAME_ASSET = 3


def glob_pattern(value: str) -> str:
    """The regular expression for a value in which a star stands for any text."""
    first, *rest = map(re.escape, value.split("*"))
    if not rest:
        return first
    *middle, last = rest
    # Atomic groups keep a pattern with many stars from backtracking for ever.
    groups = "".join(f"(?>.*?{part})" for part in middle)
    return f"{first}{groups}.*{last}"


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def is_prefix(value: str, name: str) -> bool:
    """Whether the name goes on where the value ends, and not in the middle of a word or a number."""
    if len(value) < 2 or len(name) == len(value):
        return False
    if not name.lower().startswith(value.lower()):
        return False
    last = value[-1]
    following = name[len(value)]
    splits_a_word = last.isalpha() and following.isalpha()
    splits_a_number = last.isdigit() and following.isdigit()
    return not (splits_a_word or splits_a_number)


def market_distance(value: str, name: str) -> int | None:
    """How far a value is from a market's name, from 0 to `SAME_ASSET`. None if it is not close."""
    squashed_value = _squashed(value)
    squashed_name = _squashed(name)
    if _any_of([squashed_value]).fullmatch(squashed_name):
        return _WRITTEN_ANOTHER_WAY
    if "*" in value:
        return _MISTYPED if _misspelt(value).fullmatch(name) else None
    if is_prefix(value, name):
        return _CUT_SHORT
    if _one_key_off(squashed_value).fullmatch(squashed_name):
        return _MISTYPED
    if _may_name_its_asset(value, name):
        return SAME_ASSET
    return None


def _may_name_its_asset(value: str, market: str) -> bool:
    assets = assets_of(market)
    if any(asset in assets for asset in assets_of(value.upper())):
        return True
    if not value.isalnum() or len(value) < _SHORTEST_WORD:
        return False
    return any(_one_key_off(value).fullmatch(asset) for asset in assets)


def is_misspelling(value: str, name: str, *, in_series: bool) -> bool:
    """Whether a value that selects was meant for this name. Names that come `in_series`, as ids do, must be closer.

    This is strict, since a false alarm fails a script that has nothing left to cancel.
    """
    if is_prefix(value, name):
        return True
    typos = _misspelt(value) if in_series else _one_key_off(value)
    return typos.fullmatch(name) is not None


def may_mean(value: str, name: str) -> bool:
    """Whether a value that spares may have been meant for this name. A miss would cost orders, so this is generous."""
    if "*" in value:
        return _blurred(value).fullmatch(name) is not None

    # What follows has the same effect, without the cost of a pattern for each of many long ids.
    value = value.lower()
    name = name.lower()
    shared_start = _length_of_shared_start(value, name)
    shared_end = _length_of_shared_start(value[::-1], name[::-1])
    shared = shared_start + shared_end
    if min(shared, len(name)) >= len(value) - 1:
        return True  # At most one of the value's characters is not in the name.
    if len(name) in (shared_start, shared_end):
        return True  # The name has run into its neighbour.
    return shared >= len(value) - 2 and name in _swaps(value)


def may_mean_word(value: str, text: str) -> bool:
    """Whether a search word that spares may have been meant for something in this title or name."""
    one_key_off = _one_key_off(value)
    if len(value) >= _SHORTEST_WORD_INSIDE_ANOTHER and one_key_off.search(text):
        return True
    if any(one_key_off.fullmatch(word) for word in words_of(text)):
        return True
    if len(value) < _SHORTEST_WORD:
        return False
    return _any_of(_swaps(value[:_LONGEST_VALUE])).search(text) is not None


def _any_of(globs: Iterable[str]) -> re.Pattern[str]:
    pattern = "|".join(glob_pattern(glob).translate(_PLACEHOLDERS) for glob in globs)
    return re.compile(pattern or _NEVER_MATCHES, re.IGNORECASE | re.DOTALL)


@functools.lru_cache(maxsize=256)
def _one_key_off(value: str) -> re.Pattern[str]:
    """A pattern for the value with one character wrong, missing, extra or out of order."""
    if len(value) > _LONGEST_VALUE:
        return _any_of(())
    globs = []
    for index in range(len(value) + 1):
        globs.append(_inserted(value, index, _ANY))
        globs.append(_replaced(value, index, _ANY))
    return _any_of((*globs, *_swaps(value)))


@functools.lru_cache(maxsize=256)
def _misspelt(value: str) -> re.Pattern[str]:
    """A pattern for the value with a typo inside one word, or with other separators.

    Ids come in series, so `grid-7` and `bot-a*` are no typos for `grid-8` and `bot-b*`.
    """
    globs = []
    for word in re.finditer(r"[^\W\d_]{3,}", value[:_LONGEST_VALUE]):
        for spelling in _misspellings_of_word(word[0]):
            globs.append(value[: word.start()] + spelling + value[word.end() :])
    globs.append(re.sub(r"[-_:./ ]", _SEPARATOR, value))
    return _any_of(globs)


def _misspellings_of_word(word: str) -> Iterator[str]:
    yield from _swaps(word)
    for index in range(1, len(word)):
        yield _inserted(word, index, _LETTER)
    if len(word) > _SHORTEST_WORD:
        for index in range(1, len(word) - 1):
            yield _replaced(word, index, _LETTER)


@functools.lru_cache(maxsize=256)
def _blurred(value: str) -> re.Pattern[str]:
    """A pattern for a glob with a typo, with a lost star, or that ran into its neighbour for want of a comma."""
    length = min(len(value), _LONGEST_VALUE)
    globs = [_replaced(value, index, "*") for index in range(length)]
    globs += _swaps(value[:length])
    for index in range(1, length):
        for piece in (value[:index], value[index:]):
            matches_too_much = "*" in piece and len(piece.replace("*", "")) <= 1
            if not matches_too_much:
                globs.append(piece)
    return _any_of(globs)


def _inserted(value: str, index: int, character: str) -> str:
    return value[:index] + character + value[index:]


def _replaced(value: str, index: int, character: str) -> str:
    return value[:index] + character + value[index + 1 :]


def _swaps(value: str) -> Iterator[str]:
    """The value with each pair of neighbouring characters swapped in turn."""
    for index in range(len(value) - 1):
        yield value[:index] + value[index + 1] + value[index] + value[index + 2 :]


def _squashed(name: str) -> str:
    """A market's name in lower case, without separators or the settlement currency that ccxt appends."""
    without_settlement = re.sub(r"(?<=/)([^:]*):.*", r"\1", name)
    return without_settlement.lower().translate(str.maketrans("", "", "-/_:. "))


def _length_of_shared_start(first: str, second: str) -> int:
    for index, (one, other) in enumerate(zip(first, second, strict=False)):
        if one != other:
            return index
    return min(len(first), len(second))
