"""Kalshi's rate limits at its lowest tier. Reads and writes each have a bucket of tokens, which refills in a second."""

from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool

BATCH_CANCEL_PATH = "portfolio/events/orders/batched"

_USUAL_TOKENS = 10
_TOKENS_PER_CANCEL = 2
_TOKENS_PER_LOOK_UP = 2


def _batch_tokens(call: ApiCall) -> int:
    return _TOKENS_PER_CANCEL * len(call.params["orders"])


def _batch_cancel(source_name: str, id_count: int) -> ApiCall:
    return ApiCall("kalshi/private", "DELETE", BATCH_CANCEL_PATH, {"orders": [{}] * id_count})


LIMITS = Limits(
    (
        Pool(
            "write tokens by account",
            100,
            1,
            "account",
            {f"*/private DELETE {BATCH_CANCEL_PATH}": _batch_tokens, "*/private DELETE *": _TOKENS_PER_CANCEL},
        ),
        Pool(
            "read tokens by account",
            200,
            1,
            "account",
            {"*/private GET portfolio/orders/{order_id}": _TOKENS_PER_LOOK_UP, "*/private GET *": _USUAL_TOKENS},
            carries_cancels=False,
        ),
        # Kalshi publishes no figure for these. This is ccxt's.
        Pool("public reads by IP", 5, 1, "ip", {"*/public *": 1}, carries_cancels=False),
    ),
    pause=1.0,
    describe_cancel=_batch_cancel,
)
