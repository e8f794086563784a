"""Works out a market's base asset from its name."""

import functools
import re

# The text before the first separator, after any prefix such as the `xyz:` of `xyz:GOLD`.
_BASE = re.compile(r"(?:[a-z]+:)?([^-/_:\s]*)")
# The end of a name that has no separator, such as BTCUSDT. Three characters must come first, so that TUSD stays whole.
_QUOTE_SUFFIX = re.compile(r"(?<=...)(?:USD[TC]0?|USD|PERP)$")
# A contract on a thousand coins: 1000PEPE or kPEPE.
_MULTIPLIER = re.compile(r"^(?:10{3,}|k)(?=[A-Z]{2})")
_USUAL_NAMES = {"XBT": "BTC", "KBTC": "BTC", "WBTC": "BTC", "UBTC": "BTC", "WETH": "ETH", "UETH": "ETH", "USOL": "SOL"}


@functools.lru_cache(maxsize=8192)
def base_of(market: str) -> str:
    """The base asset as the venue spells it, which is the unit of a size in coins."""
    found = _BASE.match(market)
    return found[1] if found else ""


@functools.lru_cache(maxsize=8192)
def assets_of(market: str) -> tuple[str, ...]:
    """The usual name of the base asset, then any other that the market's name gives."""
    base = base_of(market)
    coin = _MULTIPLIER.sub("", base).upper()
    has_separator = base != market
    if not has_separator:
        coin = _QUOTE_SUFFIX.sub("", coin)
    names = (_USUAL_NAMES.get(coin), coin, base.upper())
    return tuple(dict.fromkeys(name for name in names if name))
