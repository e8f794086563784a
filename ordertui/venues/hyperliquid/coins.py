"""What the name of a Hyperliquid market says about it.

The venue calls a market a coin: `BTC` on the main dex, `xyz:GOLD` on another, `@107` for a spot pair, and `#1231` for
side 1 of outcome 123.
"""

# The main dex has no name.
MAIN = ""
# As a list's dex, this asks for every dex at once. Other clients use it, but the venue does not document it.
ALL_DEXES = "ALL_DEXS"


def is_outcome(coin: str) -> bool:
    return coin.startswith("#") and coin[1:].isdecimal()


def outcome_side(coin: str) -> int | None:
    """Which side of its outcome a coin is, or None for any other market."""
    return int(coin[-1]) if is_outcome(coin) else None


def market_of_shares(token: str) -> str | None:
    """The outcome market whose shares a token is: `+1231` is held in `#1231`. None for any other token."""
    if token.startswith("+") and token[1:].isdecimal():
        return f"#{token[1:]}"
    return None


def shares_of(outcome_market: str) -> str:
    return f"+{outcome_market[1:]}"


def outcome_number(coin: str) -> int:
    return int(coin[1:]) // 10


def is_spot(name: str) -> bool:
    return is_unnamed_pair(name) or "/" in name


def is_unnamed_pair(name: str) -> bool:
    """Whether this is a spot pair that is known only by its number."""
    return name.startswith("@")


def is_perpetual(name: str) -> bool:
    return not is_spot(name) and not is_outcome(name)


def dex_of(coin: str) -> str:
    return coin.rpartition(":")[0]
