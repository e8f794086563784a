"""Whether a value matches a name, and whether it was probably meant to."""

import functools
import re
from collections.abc import Iterable, Iterator

from ordertui.core.orders.assets import assets_of

# In a pattern, these stand for at most one character, letter or separator.
_ANY, _LETTER, _SEPARATOR = "\ue000", "\ue001", "\ue002"
_HOLES = str.maketrans({_ANY: ".?", _LETTER: "[a-z]?", _SEPARATOR: r"[\W_]?"})
_LONGEST_VALUE = 100
_SHORTEST_PREFIX = 3
SAME_ASSET = 3


def glob(value: str) -> str:
    first, *rest = map(re.escape, value.split("*"))
    if not rest:
        return first
    # Atomic groups keep a pattern with many stars from backtracking for ever.
    return first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + f".*{rest[-1]}"


def any_of(values: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(glob(value).translate(_HOLES) for value in values) or "(?!)", re.IGNORECASE | re.DOTALL)


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _swaps(value: str) -> Iterator[str]:
    return (value[:at] + value[at + 1] + value[at] + value[at + 2 :] for at in range(len(value) - 1))


def _squashed(name: str) -> str:
    """Without separators, or the settlement currency that ccxt appends."""
    return re.sub(r"(?<=/)([^:]*):.*", r"\1", name).lower().translate(str.maketrans("", "", "-/_:. "))


@functools.lru_cache(maxsize=256)
def _one_key_off(value: str) -> re.Pattern[str]:
    """One character is wrong, missing, extra or out of order."""
    if len(value) > _LONGEST_VALUE:
        return any_of(())
    edits = (value[:at] + _ANY + value[at + skip :] for at in range(len(value) + 1) for skip in (0, 1))
    return any_of((*edits, *_swaps(value)))


@functools.lru_cache(maxsize=256)
def _misspelt(value: str) -> re.Pattern[str]:
    """Typos within a word. Ids come in series, so `grid-7` and `bot-a*` are no typos for `grid-8` and `bot-b*`."""
    edits: list[str] = []
    for run in re.finditer(r"[^\W\d_]{3,}", value[:_LONGEST_VALUE]):
        before, word, after = value[: run.start()], run[0], value[run.end() :]
        spellings = [*_swaps(word), *(word[:at] + _LETTER + word[at:] for at in range(1, len(word)))]
        if len(word) > _SHORTEST_PREFIX:
            spellings += (word[:at] + _LETTER + word[at + 1 :] for at in range(1, len(word) - 1))
        edits += (before + spelling + after for spelling in spellings)
    return any_of((*edits, re.sub(r"[-_:./ ]", _SEPARATOR, value)))


@functools.lru_cache(maxsize=256)
def _blurred(value: str) -> re.Pattern[str]:
    """Also a lost star, and a name that ran into its neighbour when a comma or space was lost."""
    places = range(min(len(value), _LONGEST_VALUE))
    pieces = (piece for at in places[1:] for piece in (value[:at], value[at:]))
    telling = (piece for piece in pieces if "*" not in piece or len(piece.replace("*", "")) > 1)
    return any_of((*(f"{value[:at]}*{value[at + 1 :]}" for at in places), *_swaps(value[:_LONGEST_VALUE]), *telling))


def is_prefix(value: str, name: str) -> bool:
    """The name goes on where the value ends, and not in the middle of a word or a number."""
    if len(value) < 2 or not name.lower().startswith(value.lower()) or len(name) == len(value):
        return False
    last, following = value[-1], name[len(value)]
    return not ((last.isalpha() and following.isalpha()) or (last.isdigit() and following.isdigit()))


def market_distance(value: str, name: str) -> int | None:
    """From 0 for a market that is only written another way, to `SAME_ASSET`. None if it is not close."""
    if any_of([_squashed(value)]).fullmatch(_squashed(name)):
        return 0
    if "*" in value:
        return 1 if _misspelt(value).fullmatch(name) else None
    if is_prefix(value, name):
        return 2
    if _one_key_off(_squashed(value)).fullmatch(_squashed(name)):
        return 1
    asked, held = assets_of(value.upper()), assets_of(name)
    is_bare = value.isalnum() and len(value) >= _SHORTEST_PREFIX
    if not set(asked).isdisjoint(held) or (is_bare and any(map(_one_key_off(value).fullmatch, held))):
        return SAME_ASSET
    return None


def is_misspelling(value: str, name: str, *, in_series: bool) -> bool:
    """For a value that selects. Strict, since a false alarm fails a script that has nothing left to cancel."""
    return is_prefix(value, name) or bool((_misspelt if in_series else _one_key_off)(value).fullmatch(name))


def _shared_start(first: str, second: str) -> int:
    differences = (at for at, pair in enumerate(zip(first, second, strict=False)) if pair[0] != pair[1])
    return next(differences, min(len(first), len(second)))


def may_mean(value: str, name: str) -> bool:
    """For a value that spares. A miss would cost orders, so this is generous."""
    if "*" in value:
        return bool(_blurred(value).fullmatch(name))
    # The same, without the cost of a pattern for each of many long ids.
    value, name = value.lower(), name.lower()
    head, tail = _shared_start(value, name), _shared_start(value[::-1], name[::-1])
    if min(head + tail, len(name)) >= len(value) - 1 or len(name) in (head, tail):
        return True
    return head + tail >= len(value) - 2 and name in _swaps(value)


def may_mean_word(value: str, text: str) -> bool:
    """Most titles hold something one key off a short word, so a short word has to resemble a whole one."""
    near, words = _one_key_off(value), words_of(text)
    if (len(value) > _SHORTEST_PREFIX + 1 and near.search(text)) or any(map(near.fullmatch, words)):
        return True
    return any_of(_swaps(value[:_LONGEST_VALUE])).search(text) is not None and len(value) >= _SHORTEST_PREFIX
