"""A market's base asset, from its name."""

import functools
import re

_BASE = re.compile(r"(?:[a-z]+:)?([^-/_:\s]*)")
_QUOTE = re.compile(r"(?<=...)(?:USD[TC]0?|USD|PERP)$")
# A contract on a thousand coins: 1000PEPE or kPEPE.
_MULTIPLE = re.compile(r"^(?:10{3,}|k)(?=[A-Z]{2})")
_OTHER_NAMES = {"XBT": "BTC", "KBTC": "BTC", "WBTC": "BTC", "UBTC": "BTC", "WETH": "ETH", "UETH": "ETH", "USOL": "SOL"}


@functools.lru_cache(maxsize=8192)
def base_of(market: str) -> str:
    """As the venue spells it, which is the unit of a size in coins."""
    found = _BASE.match(market)
    return found[1] if found else ""


@functools.lru_cache(maxsize=8192)
def assets_of(market: str) -> tuple[str, ...]:
    """The usual name of the base asset, then any other that the market's name gives."""
    spelt = base_of(market)
    bare = _MULTIPLE.sub("", spelt).upper()
    if spelt == market:
        bare = _QUOTE.sub("", bare)
    return tuple(dict.fromkeys(filter(None, (_OTHER_NAMES.get(bare), bare, spelt.upper()))))
