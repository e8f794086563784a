"""Deribit's rate limits at its lowest tier. Each is a bucket, whose window here is the time that it takes to refill."""

from ordertui.venues.ccxt_bridge.limits import Limits, Pool

_CANCEL_ALL = "private GET cancel_all"
_CANCELS = "private GET cancel*"
_MARKET_LIST = "public GET get_instruments"

LIMITS = Limits(
    (
        # This has a bucket of its own, whose size is published only as an example. It is given the smallest known.
        Pool("account-wide cancels by account", 20, 4, "account", {_CANCEL_ALL: 1}),
        Pool("matching engine requests by account", 20, 4, "account", {_CANCEL_ALL: 0, _CANCELS: 1}),
        Pool("reads by account", 100, 5, "account", {_CANCELS: 0, "private *": 1}, carries_cancels=False),
        # Deribit's reference gives one in 10 s with a burst of 5, and its guide allows ten times as many.
        Pool("market lists by IP", 5, 50, "ip", {_MARKET_LIST: 1}, carries_cancels=False),
        # No figure is published for an IP, so it is given an account's.
        Pool("public reads by IP", 100, 5, "ip", {_MARKET_LIST: 0, "public *": 1}, carries_cancels=False),
    ),
    pause=1.0,
)
