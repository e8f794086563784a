"""Bybit's rate limits for an account of the lowest tier. Each endpoint is counted apart, over a rolling second."""

from ordertui.venues.ccxt_bridge.limits import ApiCall, Ban, Limits, Pool, Weight, each_endpoint, remaining_of

_USAGE = remaining_of("x-bapi-limit", "x-bapi-limit-status")
_CANCEL = "private POST v5/order/cancel"
_CANCEL_BATCH = "private POST v5/order/cancel-batch"
_CANCEL_ALL = "private POST v5/order/cancel-all"


def _cancels(name: str, limit: int, categories: tuple[str, ...], endpoints: tuple[str, ...]) -> Pool:
    """The limit that each of these endpoints has in these categories."""

    def weight(call: ApiCall) -> int:
        category = call.params.get("category")
        if category not in categories:
            return 0
        # Only a batch of options counts as one request.
        if call.endpoint == _CANCEL_BATCH and category != "option":
            return len(call.params["request"])
        return 1

    weights: dict[str, Weight] = dict.fromkeys(endpoints, weight)
    return Pool(f"{name} by account", limit, 1, "account", weights, split_by=each_endpoint, usage=_USAGE)


_READS = Pool(
    "reads by account",
    50,
    1,
    "account",
    {
        "private GET v5/order/*": 1,
        "private GET v5/execution/list": 1,
        "private GET v5/position/list": 1,
        "private GET v5/account/info": 1,
    },
    split_by=each_endpoint,
    usage=_USAGE,
)

LIMITS = Limits(
    (
        _cancels("contract cancels", 10, ("linear", "inverse"), (_CANCEL, _CANCEL_BATCH, _CANCEL_ALL)),
        _cancels("spot cancels", 20, ("spot",), (_CANCEL, _CANCEL_BATCH, _CANCEL_ALL)),
        _cancels("option cancels", 10, ("option",), (_CANCEL, _CANCEL_BATCH)),
        _cancels("option sweeps", 1, ("option",), (_CANCEL_ALL,)),
        _READS,
        Pool("key look-ups by account", 10, 1, "account", {"private GET v5/user/query-api": 1}, usage=_USAGE),
        Pool("requests by IP", 600, 5, "ip", {"*": 1}, bans_unseen=True),
    ),
    # A country that Bybit does not serve gets a 403 too, and no wait would cure that.
    bans=(Ban(status=403, seconds=600, unless="country"),),
    pause=1.0,
)
