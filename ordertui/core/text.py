"""Makes text from venues and users safe to show: no secrets, no terminal control."""

import itertools
import re
from collections.abc import Iterable

_secrets: list[str] = []

_CREDENTIAL = re.compile(r"""((?:signature|accesskeyid|x-api-key)['"]?\s*[=:]\s*['"]?)[^\s&'",}]+""", re.IGNORECASE)
_URL_PASSWORD = re.compile(r"(://[^/:@\s]*:)\S*(?=@)")
# Controls, invisible marks, direction overrides and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200b-\u200f\u2028-\u202e\u2060-\u2069\ufeff\ud800-\udfff]")
_SHORTEST_SECRET = 6
# A PEM block; an address, which is no secret; a long run of letters and digits; or groups of hex, as in HTX's keys.
_KEY_SHAPES = (
    r"(?isa)-----BEGIN[^-]*-----.*?(?:-----END[^-]*-----|\Z)"
    r"|(?P<address>\b0x[0-9a-f]{40}\b)"
    r"|\bps_(?:live|test)_[\w-]+"
    r"|(?P<run>[\w+/=-]{20,})"
)
_HEX_GROUPS = r"(?i)(?:[0-9a-z]{4,12}-){3,}[0-9a-z]{4,12}"


def register_secret(secret: str) -> None:
    """Have `redact` hide this value from now on, with or without its `0x`."""
    bare = secret.removeprefix("0x")
    if len(bare) >= _SHORTEST_SECRET:
        _secrets[:] = sorted({*_secrets, bare, bare.lower(), bare.upper()}, key=len, reverse=True)


def redact(text: str) -> str:
    for secret in _secrets:
        text = text.replace(secret, "***")
    return _URL_PASSWORD.sub(r"\1***", _CREDENTIAL.sub(r"\1***", text))


def redact_typed(text: str) -> str:
    """Also hides what is shaped like a key. A kill journals its reason before any secret has been read."""

    def hide(found: re.Match[str]) -> str:
        return found[0] if found["address"] or (found["run"] and not _looks_random(found["run"])) else "***"

    return re.sub(_KEY_SHAPES, hide, redact(text))


def _looks_random(run: str) -> bool:
    """Words, paths and market names change between letters and digits, or between cases, only now and then."""
    kinds = ["0" if char.isdigit() else "A" if char.isupper() else "a" for char in run if char.isalnum()]
    changes = sum(one != other and one + other != "Aa" for one, other in itertools.pairwise(kinds))
    longest = max(map(len, re.split("[^0-9A-Za-z]", run)))
    is_dense = longest >= 10 and changes >= max(5, len(kinds) / 5)
    is_long_hex = re.search("[0-9a-fA-F]{32}", run) is not None
    return is_long_hex or (changes >= 3 and re.search(_HEX_GROUPS, run) is not None) or is_dense


def plain(text: str) -> str:
    """Replace whatever a terminal would obey instead of print."""
    return text if text.isprintable() else _UNPRINTABLE.sub("?", text)


def one_line(text: object, limit: int = 240) -> str:
    """A short, redacted, printable form of an error or a venue's message."""
    line = plain(" ".join(redact(str(text)[: limit * 20]).split()))
    return line if len(line) <= limit else line[: limit - 3] + "..."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def some(names: Iterable[str], most: int = 3) -> str:
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")


def duration(seconds: float) -> str:
    """The largest whole unit: 12s, 4m, 2h, 3d."""
    for size, unit in ((86400, "d"), (3600, "h"), (60, "m")):
        if seconds >= size:
            return f"{int(seconds // size)}{unit}"
    return f"{max(0, int(seconds))}s"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    import difflib

    by_lower = {choice.lower(): choice for choice in choices}
    transposed = [name for name in by_lower if sorted(name) == sorted(word.lower())]
    found = transposed or difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[found[0]] if found else None


def did_you_mean(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    choice = nearest(word, choices, cutoff)
    return f" Did you mean '{choice}'?" if choice else ""


def cell_width(text: str) -> int:
    """The columns that it takes on a terminal: two for a Chinese character."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def cut_to(text: str, width: int) -> str:
    text = text[:width]
    while cell_width(text) > width:
        text = text[:-1]
    return text
