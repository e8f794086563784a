"""Bitget's rate limits. Each endpoint allows 5, 10 or 20 requests a second, and an IP has a limit on all together."""

from collections.abc import Sequence

from ordertui.venues.ccxt_bridge.limits import Limits, Pool, each_endpoint, left_of

_REMAINING = "x-mbx-used-remain-limit"

_FIVE_A_SECOND = (
    "private/* POST */cancel-symbol-order",
    "private/uta POST v3/trade/cancel-batch",
    "private/mix GET v2/mix/position/all-position",
)
_TEN_A_SECOND = (
    "private/mix *",
    "private/margin *",
    "private/uta POST *",
    "private/spot GET v2/spot/trade/fills",
    "private/spot POST v2/spot/trade/cancel-order",
    "private/spot POST v2/spot/trade/batch-cancel-order",
)


def _endpoints(limit: int, patterns: Sequence[str], but_not: Sequence[str]) -> Pool:
    weights = dict.fromkeys(but_not, 0) | dict.fromkeys(patterns, 1)
    usage = left_of(limit, _REMAINING)
    return Pool(f"{limit} a second by account", limit, 1, "account", weights, split_by=each_endpoint, usage=usage)


LIMITS = Limits(
    (
        _endpoints(5, _FIVE_A_SECOND, but_not=()),
        _endpoints(10, _TEN_A_SECOND, but_not=_FIVE_A_SECOND),
        _endpoints(20, ["private/*"], but_not=(*_FIVE_A_SECOND, *_TEN_A_SECOND)),
        Pool("public reads by IP", 20, 1, "ip", {"public/margin *": 2, "public/*": 1}, split_by=each_endpoint),
        Pool("requests by IP", 6000, 60, "ip", {"*": 1}),
    ),
    pause=1.0,
)
