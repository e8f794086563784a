"""The rate limits of Kraken's spot exchange, at its lowest tier, and of Kraken Futures. No reply reports usage."""

from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool

_COUNTS = {
    "private POST CancelOrder": 0,
    "private POST CancelOrderBatch": 0,
    "private POST TradesHistory": 2,
    "private *": 1,
}
# Public calls may come once a second on average. Loading the markets takes two at once.
_PUBLIC_SECONDS = 5

# A cancel by id counts against another counter, for each pair. Its cost there depends on how long the order has
# rested since it was last amended, which is not known, so a refusal is waited out.
SPOT_LIMITS = Limits(
    (
        # The counter holds 15, and falls by 0.33 a second. Calls that fit both of these windows never overfill it.
        Pool("call counter by key", 15, 16, "key", _COUNTS),
        Pool("call counter over a minute by key", 20, 61, "key", _COUNTS),
        Pool("public reads by IP", _PUBLIC_SECONDS, _PUBLIC_SECONDS, "ip", {"public *": 1}, carries_cancels=False),
    ),
    in_order=True,
)


def _batch_cost(call: ApiCall) -> int:
    return 9 + len(call.params["batchOrder"])


def _fills_cost(call: ApiCall) -> int:
    return 25 if "lastFillTime" in call.params else 2


# Public calls cost nothing.
FUTURES_LIMITS = Limits(
    (
        Pool(
            "cost by account",
            500,
            10,
            "account",
            {
                "private POST cancelorder": 10,
                "private POST batchorder": _batch_cost,
                "private POST cancelallorders": 25,
                "private GET fills": _fills_cost,
                "private * orders/status": 1,
                "private *": 2,
            },
        ),
    )
)
