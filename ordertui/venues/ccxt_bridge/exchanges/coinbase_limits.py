"""The rate limits of Coinbase Advanced Trade."""

from ordertui.venues.ccxt_bridge.limits import Limits, Pool, remaining_of

_USAGE = remaining_of("x-ratelimit-limit", "x-ratelimit-remaining")

LIMITS = Limits(
    (
        Pool("requests by account", 30, 1, "account", {"*/private *": 1}, usage=_USAGE),
        # This is the limit of the Coinbase App's API, which may or may not count Advanced Trade's requests.
        Pool("requests an hour by key", 10_000, 3600, "key", {"*/private *": 1}),
        Pool("public reads by IP", 10, 1, "ip", {"*/public *": 1}, carries_cancels=False),
    ),
    pause=1.0,
)
