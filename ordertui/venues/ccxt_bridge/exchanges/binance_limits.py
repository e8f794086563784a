"""Binance's rate limits, with the weights that its SDK gives. Every pool is counted by IP, in calendar minutes."""

from collections.abc import Callable
from email.utils import parsedate

from ordertui.venues.ccxt_bridge.limits import (
    ApiCall,
    Headers,
    Limits,
    Pool,
    Usage,
    by_symbol,
    ccxt_cost,
    each_endpoint,
    header_number,
)

_MINUTE = 60


def _used_weight(header: str) -> Callable[[Headers], Usage | None]:
    def usage(headers: Headers) -> Usage | None:
        used = header_number(headers, header)
        if used is None:
            return None
        return Usage(used, resets_in=_seconds_left_of_the_minute(headers))

    return usage


def _seconds_left_of_the_minute(headers: Headers) -> float | None:
    """The reply's own date is used, because this host's clock may be in another minute."""
    date = parsedate(headers.get("date"))
    if date is None:
        return None
    _year, _month, _day, _hour, _minute, second, *_ = date
    return _MINUTE - second % _MINUTE


def _spot_tickers(call: ApiCall) -> int:
    if "symbol" in call.params:
        return 2
    if "symbols" not in call.params:
        return 80
    count = str(call.params["symbols"]).count(",") + 1
    if count <= 20:
        return 2
    return 40 if count <= 100 else 80


_USED_WEIGHT = _used_weight("x-mbx-used-weight-1m")

# An endpoint that is not named has ccxt's cost. Its unit is 5 weight on spot, 10 on margin, and 1 elsewhere.
_SPOT = Pool(
    "spot weight by IP",
    6000,
    _MINUTE,
    "ip",
    {
        "private GET openOrders": by_symbol(6, 80),
        "public GET ticker/24hr": _spot_tickers,
        "private *": ccxt_cost(times=5),
        "public *": ccxt_cost(times=5),
    },
    usage=_USED_WEIGHT,
)
_MARGIN = Pool(
    "margin weight by IP",
    12000,
    _MINUTE,
    "ip",
    {"sapi DELETE margin/order": 10, "sapi*": ccxt_cost(times=10)},
    split_by=each_endpoint,
    usage=_used_weight("x-sapi-used-ip-weight-1m"),
    banned_with=_SPOT,
)
# USD-M and Coin-M have hosts of their own, and one count between them.
_FUTURES = Pool(
    "futures weight by IP",
    2400,
    _MINUTE,
    "ip",
    {
        "[fd]api* GET openOrders": by_symbol(1, 40),
        "[fd]api* GET openAlgoOrders": by_symbol(1, 40),
        "[fd]api* GET ticker/price": by_symbol(1, 2),
        "[fd]api* DELETE *": 1,
        "fapi* GET positionRisk": 5,
        "[fd]api*": ccxt_cost(),
    },
    usage=_USED_WEIGHT,
)
_OPTIONS = Pool(
    "options weight by IP",
    2400,
    _MINUTE,
    "ip",
    {"eapi* GET ticker": by_symbol(1, 40), "eapi*": ccxt_cost()},
    usage=_USED_WEIGHT,
)
_PORTFOLIO_MARGIN = Pool(
    "portfolio margin weight by IP",
    6000,
    _MINUTE,
    "ip",
    {"papi GET um/positionRisk": 5, "papi GET cm/conditional/allOrders": by_symbol(1, 40), "papi*": ccxt_cost()},
    usage=_USED_WEIGHT,
)

LIMITS = Limits((_SPOT, _MARGIN, _FUTURES, _OPTIONS, _PORTFOLIO_MARGIN), wait_stops_cancels=True)
