"""KuCoin's rate limits for an account of the lowest tier, with the weights in its API specification."""

from ordertui.venues.ccxt_bridge.limits import (
    ApiCall,
    Headers,
    Limits,
    Pool,
    Usage,
    ccxt_cost,
    header_number,
    remaining_of,
)

_WINDOW_SECONDS = 30
_REMAINING = remaining_of("gw-ratelimit-limit", "gw-ratelimit-remaining")
# ccxt's costs are in the spot pool's unit. The other pools are half its size, so ccxt doubles their weights.
_HALF_OF_CCXTS = ccxt_cost(times=0.5)


def _usage(headers: Headers) -> Usage | None:
    """A window is fixed, and begins with the first request after the last one ended."""
    usage = _REMAINING(headers)
    milliseconds = header_number(headers, "gw-ratelimit-reset")
    if usage is None or milliseconds is None:
        return usage
    return usage._replace(resets_in=milliseconds / 1000)


def _futures_cancel_all(call: ApiCall) -> int:
    return 10 if call.params.get("version") == "v3" else 800


_SPOT = Pool(
    "spot weight by account",
    4000,
    _WINDOW_SECONDS,
    "account",
    {
        # These two are signed, and count against the public pool all the same.
        "private GET margin/symbols": 0,
        "private GET isolated/symbols": 0,
        "private GET hf/accounts/opened": 30,
        "private GET hf/margin/order/active/symbols": 4,
        "private GET hf/margin/orders/{orderId}": 5,
        "private *": ccxt_cost(),
    },
    usage=_usage,
)
_FUTURES = Pool(
    "futures weight by account",
    2000,
    _WINDOW_SECONDS,
    "account",
    {"futuresPrivate DELETE orders": _futures_cancel_all, "futuresPrivate *": _HALF_OF_CCXTS},
    usage=_usage,
)
_MANAGEMENT = Pool(
    "management weight by account",
    2000,
    _WINDOW_SECONDS,
    "account",
    {"utaPrivate GET account/mode": _HALF_OF_CCXTS},
    usage=_usage,
)
_UNIFIED = Pool(
    "unified weight by account",
    200,
    3,
    "account",
    {"utaPrivate GET account/mode": 0, "utaPrivate *": _HALF_OF_CCXTS},
    usage=_usage,
)
_PUBLIC = Pool(
    "public weight by IP",
    2000,
    _WINDOW_SECONDS,
    "ip",
    {
        "private GET margin/symbols": 3,
        "private GET isolated/symbols": 3,
        "public *": ccxt_cost(),
        "futuresPublic *": _HALF_OF_CCXTS,
        "uta *": _HALF_OF_CCXTS,
        "utaV2 *": _HALF_OF_CCXTS,
    },
    usage=_usage,
)

LIMITS = Limits((_SPOT, _FUTURES, _MANAGEMENT, _UNIFIED, _PUBLIC))
