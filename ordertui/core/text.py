"""Makes text from venues and users safe to show: no secrets, no terminal control. Also small aids to wording."""

import itertools
import re
from collections.abc import Iterable

_secrets: list[str] = []

_CREDENTIAL = re.compile(r"""((?:signature|accesskeyid|x-api-key)['"]?\s*[=:]\s*['"]?)[^\s&'",}]+""", re.IGNORECASE)
_URL_PASSWORD = re.compile(r"(://[^/:@\s]*:)\S*(?=@)")
# Controls, invisible marks, direction overrides and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200b-\u200f\u2028-\u202e\u2060-\u2069\ufeff\ud800-\udfff]")
# In characters. Hiding anything shorter would also blank out ordinary words and numbers.
_SHORTEST_SECRET = 6
# A PEM block; an address, which is no secret; a long run of letters and digits; or groups of hex, as in HTX's keys.
_KEY_SHAPES = (
    r"(?isa)-----BEGIN[^-]*-----.*?(?:-----END[^-]*-----|\Z)"
    r"|(?P<address>\b0x[0-9a-f]{40}\b)"
    r"|\bps_(?:live|test)_[\w-]+"
    r"|(?P<run>[\w+/=-]{20,})"
)
_HEX_GROUPS = r"(?i)(?:[0-9a-z]{4,12}-){3,}[0-9a-z]{4,12}"
_LONG_HEX = "[0-9a-fA-F]{32}"
# What tells a key from a path, a date or a market's name. A change is from one kind of character to another.
_FEWEST_CHANGES = 5
_FEWEST_CHANGES_IN_HEX_GROUPS = 3
_MOST_CHARACTERS_PER_CHANGE = 5
_SHORTEST_RANDOM_WORD = 10


def register_secret(secret: str) -> None:
    """Have `redact` hide this value from now on, with or without its `0x`."""
    bare = secret.removeprefix("0x")
    if len(bare) >= _SHORTEST_SECRET:
        # The longest come first, so that a secret which contains another is hidden whole.
        _secrets[:] = sorted({*_secrets, bare, bare.lower(), bare.upper()}, key=len, reverse=True)


def redact(text: str) -> str:
    """The text without registered secrets, signatures, or the password in a URL."""
    for secret in _secrets:
        text = text.replace(secret, "***")
    text = _CREDENTIAL.sub(r"\1***", text)
    return _URL_PASSWORD.sub(r"\1***", text)


def redact_typed(text: str) -> str:
    """The text without secrets or anything shaped like a key. A kill journals its reason before any secret is read."""
    return re.sub(_KEY_SHAPES, _hidden_if_a_key, redact(text))


def _hidden_if_a_key(found: re.Match[str]) -> str:
    if found["address"]:
        return found[0]
    if found["run"] and not _looks_random(found["run"]):
        return found[0]
    return "***"


def _looks_random(run: str) -> bool:
    """Whether a run of characters looks like a key.

    Words, paths and market names change between letters and digits, or between cases, only now and then.
    """
    if re.search(_LONG_HEX, run):
        return True
    kinds = [_kind_of(character) for character in run if character.isalnum()]
    # A capital that starts a word does not count.
    changes = sum(1 for one, other in itertools.pairwise(kinds) if one != other and (one, other) != ("upper", "lower"))
    if changes >= _FEWEST_CHANGES_IN_HEX_GROUPS and re.search(_HEX_GROUPS, run):
        return True
    longest_word = max(len(word) for word in re.split("[^0-9A-Za-z]", run))
    changes_often = changes >= max(_FEWEST_CHANGES, len(kinds) / _MOST_CHARACTERS_PER_CHANGE)
    return changes_often and longest_word >= _SHORTEST_RANDOM_WORD


def _kind_of(character: str) -> str:
    if character.isdigit():
        return "digit"
    return "upper" if character.isupper() else "lower"


def plain(text: str) -> str:
    """Replace whatever a terminal would obey instead of print."""
    return text if text.isprintable() else _UNPRINTABLE.sub("?", text)


def one_line(text: object, limit: int = 240) -> str:
    """A short, redacted, printable form of an error or a venue's message."""
    # A reply may be megabytes long. The first cut is generous, so that a secret near the limit is still found whole.
    start = str(text)[: limit * 20]
    line = plain(" ".join(redact(start).split()))
    if len(line) <= limit:
        return line
    return line[: limit - len("...")] + "..."


def count(number: int, noun: str) -> str:
    """A number with its noun: `1 order`, `1,200 orders`."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def some(names: Iterable[str], most: int = 3) -> str:
    """The first few names, and how many are left: `a, b, c and 2 more`."""
    all_names = list(names)
    shown = ", ".join(all_names[:most])
    if len(all_names) <= most:
        return shown
    return f"{shown} and {len(all_names) - most:,} more"


def duration(seconds: float) -> str:
    """A time in its largest whole unit: 12s, 4m, 2h, 3d."""
    for size, unit in ((86400, "d"), (3600, "h"), (60, "m")):
        if seconds >= size:
            return f"{int(seconds // size)}{unit}"
    return f"{max(0, int(seconds))}s"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that is most like the word, whatever their case. `cutoff` is the least likeness, from 0 to 1."""
    import difflib

    word = word.lower()
    by_lower = {choice.lower(): choice for choice in choices}
    # difflib gives a low score to a short word whose letters are out of order.
    for lower, choice in by_lower.items():
        if sorted(lower) == sorted(word):
            return choice
    close = difflib.get_close_matches(word, by_lower, n=1, cutoff=cutoff)
    return by_lower[close[0]] if close else None


def did_you_mean(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence to append to an error, with its leading space. It is empty if no choice is close."""
    choice = nearest(word, choices, cutoff)
    return f" Did you mean '{choice}'?" if choice else ""


def cell_width(text: str) -> int:
    """The columns that the text takes on a terminal: two for a Chinese character."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def cut_to(text: str, width: int) -> str:
    """As much of the text as fits in so many columns."""
    text = text[:width]
    while cell_width(text) > width:
        text = text[:-1]
    return text
