"""Hyperliquid's rate limits, which are shared with the native adapter. No reply reports usage."""

from typing import Any

from ordertui.venues.ccxt_bridge.exchanges.native_pools import shared_with, url_of, wallet_of
from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool

_USUAL_WEIGHT = 20
# A history weighs 1 more for each 20 rows, and has up to 2,000. It is counted as full, since that is known too late.
_FULL_HISTORY_WEIGHT = 120
_WEIGHTS = {
    "allMids": 2,
    "clearinghouseState": 2,
    "orderStatus": 2,
    "spotClearinghouseState": 2,
    "userRole": 60,
    "historicalOrders": _FULL_HISTORY_WEIGHT,
    "userFills": _FULL_HISTORY_WEIGHT,
    "userFillsByTime": _FULL_HISTORY_WEIGHT,
}
_ORDERS_PER_WEIGHT = 40
# The cancels that a new address may send in its whole life. Trading adds to that, so only a refusal shows its end.
_LEAST_CANCELS_PER_ADDRESS = 20_000
_CANCEL = "private POST exchange"


def _read_weight(call: ApiCall) -> int:
    return _WEIGHTS.get(call.params.get("type"), _USUAL_WEIGHT)


def _order_count(call: ApiCall) -> int:
    return len(call.params.get("action", {}).get("cancels", ()))


def _cancel_weight(call: ApiCall) -> int:
    return 1 + _order_count(call) // _ORDERS_PER_WEIGHT


def _cancel(source_name: str, id_count: int) -> ApiCall:
    return ApiCall("private", "POST", "exchange", {"action": {"cancels": [{}] * id_count}})


def _traded_address(exchange: Any) -> str:
    other = exchange.options.get("vaultAddress") or exchange.options.get("subAccountAddress")
    return str(other).lower() if other else wallet_of(exchange)


_BY_ADDRESS = Pool("cancels by address", _LEAST_CANCELS_PER_ADDRESS, 60, "account", {_CANCEL: _order_count})
_BY_IP = Pool("weight by IP", 1200, 60, "ip", {_CANCEL: _cancel_weight, "*": _read_weight})

LIMITS = Limits(
    (
        shared_with("hyperliquid", _BY_ADDRESS, "address", url_of("public"), _traded_address),
        shared_with("hyperliquid", _BY_IP, "ip", url_of("public")),
    ),
    describe_cancel=_cancel,
)
