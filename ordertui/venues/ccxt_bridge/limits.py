"""The terms in which a profile declares an exchange's rate limits. `throttle.py` enforces them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Literal, NamedTuple

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Context

_MILLISECONDS = 1000
# A window holds at least this many of ccxt's cheapest calls, so that a quarter of it has room for one.
_FEWEST_CALLS_PER_WINDOW = 4


class ApiCall(NamedTuple):
    """One request to an exchange, in ccxt's terms and before it is signed."""

    api: str
    """The section of ccxt's table of endpoints, such as "fapiPrivate". Nested ones are joined with a slash."""
    method: str
    path: str
    """As ccxt's table spells it, with any values still as `{placeholders}`."""
    params: Any
    """A mapping, or a list for an endpoint that takes one."""
    ccxt_cost: float = 1

    @property
    def endpoint(self) -> str:
        """What the patterns in `Pool.weights` are matched against, such as "fapiPrivate GET openOrders"."""
        return f"{self.api} {self.method} {self.path}"


class Usage(NamedTuple):
    """What a reply says about how much of a pool is spent, by every program that shares it."""

    used: float
    limit: float | None = None
    """The limit of which `used` is a part, if the reply names one. An account's tier may have raised it."""
    resets_in: float | None = None
    """Seconds until the count starts again, where the window is fixed."""


Headers = Mapping[str, str]
"""A reply's headers, with their names in lower case."""
Weight = int | Callable[[ApiCall], float]
"""What a request takes from a pool. Zero says that it does not spend from the pool."""


@dataclass(frozen=True, eq=False)
class Pool:
    """One thing that an exchange counts: at most `limit` weight in `window` seconds."""

    name: str
    """A few words for `doctor`, such as "futures weight by IP". No two pools of an exchange have the same name."""
    limit: int
    window: float
    counted_by: Literal["ip", "account", "key"]
    """An account is known by its wallet or user id. Where the config has neither, its key stands for it."""
    weights: Mapping[str, Weight]
    """By a shell pattern for `ApiCall.endpoint`. The first match counts, and a request with none spends nothing."""
    split_by: Callable[[ApiCall], str] | None = None
    """Names the part that a request spends from, where each endpoint or market has the whole limit to itself."""
    split_orders_by: Callable[[ApiCall], Sequence[str]] | None = None
    """Does the same for each order of a batch. The weight is then that of one order."""
    usage: Callable[[Headers], Usage | None] | None = None
    """Reads the usage headers of a reply to a request that spent from this pool."""
    banned_with: "Pool | None" = None
    """Another pool on the same host, which is not split. A ban that either meets binds both."""
    bans_unseen: bool = False
    """Whether going over it earns a ban although no reply reports it. A `BanGuard` then keeps requests clear of it."""
    carries_cancels: bool = True
    """Whether cancels spend from it. If not, no room is kept for them."""
    native_budget: Callable[[Context, Any], Budget] | None = None
    """Gives the budget of a native adapter that spends from the same pool. Its second argument is the exchange."""

    def weight_for(self, endpoint: str) -> Weight:
        for pattern, weight in self.weights.items():
            if fnmatchcase(endpoint, pattern):
                return weight
        return 0


@dataclass(frozen=True)
class Ban:
    """A reply which says that the exchange refuses everything from this IP for a time."""

    status: int
    seconds: float
    """How long it lasts, if the reply has no `Retry-After`."""
    unless: str | None = None
    """Lower-case words in the reply's body which show that the status has another cause."""

    def matches(self, status: int, body: str) -> bool:
        if status != self.status:
            return False
        return self.unless is None or self.unless not in body.lower()


TEAPOT_BAN = Ban(status=418, seconds=120)
"""Binance's ban, which many exchanges have copied. Its shortest lasts two minutes."""


@dataclass(frozen=True)
class Limits:
    """All the rate limits of one exchange."""

    pools: tuple[Pool, ...]
    """The narrowest come first, because a 429 pauses the first pool that its request spent from."""
    bans: tuple[Ban, ...] = (TEAPOT_BAN,)
    pause: float = 3.0
    """Seconds to wait after a 429 that names no wait."""
    wait_stops_cancels: bool = False
    """Whether cancels too must sit out the wait that a read's 429 names, because the exchange bans those who go on."""
    in_order: bool = False
    """Whether its nonces must arrive in order, so that requests go one at a time."""
    describe_cancel: Callable[[str, int], ApiCall] | None = None
    """Gives the request of a cancel whose endpoint the profile does not name, such as ccxt's `cancel_orders`.

    It takes the source's name and the number of ids, which is 0 for a cancel-all.
    """


def by_symbol(with_symbol: int, without_symbol: int) -> Weight:
    """The weight of an endpoint that costs more when it is asked about every market."""

    def weight(call: ApiCall) -> int:
        return with_symbol if "symbol" in call.params else without_symbol

    return weight


def by_orders(key: str | None = None) -> Weight:
    """One for each order in a batch. `key` is the parameter that lists them, or None if the body is the list."""

    def weight(call: ApiCall) -> int:
        return len(call.params if key is None else call.params[key])

    return weight


def ccxt_cost(times: float = 1) -> Weight:
    """ccxt's cost for the endpoint, scaled to the pool's own unit."""
    return lambda call: call.ccxt_cost * times


def each_endpoint(call: ApiCall) -> str:
    """A `Pool.split_by` for a limit that every endpoint has to itself."""
    return f"{call.method} {call.path}"


def header_number(headers: Headers, name: str) -> float | None:
    """The value of a header, or None unless it is a finite number that is not negative."""
    try:
        value = float(headers.get(name, ""))
    except ValueError:
        return None
    return value if 0 <= value < math.inf else None


def remaining_of(limit_header: str, remaining_header: str) -> Callable[[Headers], Usage | None]:
    """A `Pool.usage` for an exchange that reports its limit and what is left of it."""

    def usage(headers: Headers) -> Usage | None:
        limit = header_number(headers, limit_header)
        remaining = header_number(headers, remaining_header)
        if not limit or remaining is None:
            return None
        return Usage(max(0.0, limit - remaining), limit)

    return usage


def left_of(limit: int, remaining_header: str) -> Callable[[Headers], Usage | None]:
    """A `Pool.usage` for an exchange that reports only what is left."""

    def usage(headers: Headers) -> Usage | None:
        remaining = header_number(headers, remaining_header)
        if remaining is None:
            return None
        return Usage(max(0.0, limit - remaining))

    return usage


def ccxt_limits(rate_limit: float, window: float = 1.0) -> Limits:
    """The limits of an exchange of which only ccxt's average rate is known.

    Args:
        rate_limit: ccxt's `rateLimit`, the milliseconds that one unit of its cost stands for.
        window: The seconds' worth of that rate that may be spent at once.
    """
    window = max(window, _FEWEST_CALLS_PER_WINDOW * rate_limit / _MILLISECONDS)
    weights = {"*": ccxt_cost(times=rate_limit)}
    return Limits((Pool("ccxt's rate", math.ceil(window * _MILLISECONDS), window, "ip", weights),))
