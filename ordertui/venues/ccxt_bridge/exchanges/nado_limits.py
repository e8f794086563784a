"""Nado's rate limits, which are shared with the native adapter. No reply reports usage."""

import math

from ordertui.venues.ccxt_bridge.exchanges.native_pools import shared_with, url_of, wallet_of
from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool, Weight
from ordertui.venues.nado import parsing

# The limits for a minute are six times those for this window, so keeping to it keeps to both.
_WINDOW_SECONDS = 10
_USUAL_WEIGHT = 2
_QUERY_WEIGHTS = {"status": 1, "contracts": 1, "order": 1, "isolated_positions": 10}
_ARCHIVED_ORDERS_PER_WEIGHT = 20
_DEFAULT_ARCHIVE_ROWS = 100
# The trigger service documents no limits of its own. It is given the gateway's, and this weight for a listing.
_LIST_TRIGGERS_WEIGHT = 5


def _query_weight(call: ApiCall) -> int:
    return _QUERY_WEIGHTS.get(call.params.get("type"), _USUAL_WEIGHT)


def _archive_weight(call: ApiCall) -> float:
    if "orders" not in call.params:
        return call.ccxt_cost
    rows = int(call.params["orders"].get("limit", _DEFAULT_ARCHIVE_ROWS))
    return _USUAL_WEIGHT + math.ceil(rows / _ARCHIVED_ORDERS_PER_WEIGHT)


def _digest_count(call: ApiCall) -> int:
    digests = call.params.get("cancel_orders", {}).get("tx", {}).get("digests", ())
    return max(1, len(digests))


def _cancel(source_name: str, id_count: int) -> ApiCall:
    api = "trigger/private" if source_name == parsing.TRIGGER else "gateway/private"
    return ApiCall(api, "POST", "execute", {"cancel_orders": {"tx": {"digests": [""] * id_count}}})


def _queries(key: str, service: str, weights: dict[str, Weight]) -> Pool:
    pool = Pool(f"{service} queries by IP", 400, _WINDOW_SECONDS, "ip", weights, carries_cancels=False)
    return shared_with("nado", pool, key, url_of(service))


def _executes(key: str, name: str, service: str) -> Pool:
    pool = Pool(name, 100, _WINDOW_SECONDS, "account", {f"{service}/private POST execute": _digest_count})
    return shared_with("nado", pool, key, url_of(service), wallet_of)


LIMITS = Limits(
    (
        _executes("executes", "cancels by wallet", "gateway"),
        _executes("trigger executes", "trigger cancels by wallet", "trigger"),
        _queries("queries", "gateway", {"gateway*/public *": _query_weight}),
        _queries("archive", "archive", {"archive*": _archive_weight}),
        _queries("trigger queries", "trigger", {"trigger/private POST query": _LIST_TRIGGERS_WEIGHT}),
    ),
    pause=_WINDOW_SECONDS,
    describe_cancel=_cancel,
)
