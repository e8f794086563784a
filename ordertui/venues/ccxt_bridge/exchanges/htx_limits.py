"""HTX's rate limits. Each product is counted apart, and those of Coin-M swaps are shared with the native adapter."""

from collections.abc import Iterator, Sequence
from typing import Any

from ordertui.venues.ccxt_bridge.exchanges.native_pools import shared_with
from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool, each_endpoint, left_of
from ordertui.venues.htx import parsing
from ordertui.venues.rest import key_fingerprint

_CONTRACT_WINDOW_SECONDS = 3
_SPOT_WINDOW_SECONDS = 2
_COIN_MARGINED_CALLS = 36
_USDT_MARGINED_CALLS = 72
_CONDITIONAL_CANCELS_PER_SECOND = 5

# How the paths of each Coin-M product begin.
_SWAP = "swap-api/v1/swap_"
_FUTURE = "api/v1/contract_"
_CANCEL_ENDPOINTS = {
    parsing.ORDINARY: "cancel",
    parsing.TRIGGER: "trigger_cancel",
    parsing.TPSL: "tpsl_cancel",
    parsing.TRAILING: "track_cancel",
}
_CONDITIONAL_CANCELS = ("trigger_cancel", "tpsl_cancel", "track_cancel")
_SPOT_CANCEL = "spot/private POST v1/order/orders/{order-id}/submitcancel"
_SPOT_HISTORY = "spot/private GET v1/order/history"


def _contract_url(exchange: Any) -> str:
    """ccxt's default host is a mirror of the native adapter's."""
    return str(exchange.urls["hostnames"]["contract"]).replace("api.hbdm.vn", "api.hbdm.com")


def _user(exchange: Any) -> str:
    return key_fingerprint(str(exchange.apiKey))


def _signed_calls(product: str, paths: str, limit: int) -> tuple[Pool, Pool]:
    """A product's limits on cancels and on reads. `paths` is a pattern for the start of its paths."""
    cancels = f"contract/private POST {paths}*cancel*"
    usage = left_of(limit, "ratelimit-remaining")
    return (
        Pool(f"{product}cancels by user", limit, _CONTRACT_WINDOW_SECONDS, "key", {cancels: 1}, usage=usage),
        Pool(
            f"{product}reads by user",
            limit,
            _CONTRACT_WINDOW_SECONDS,
            "key",
            {cancels: 0, f"contract/private * {paths}*": 1},
            usage=usage,
            carries_cancels=False,
        ),
    )


def _conditional_cancels(name: str, path: str) -> Pool:
    return Pool(f"{name} by user", _CONDITIONAL_CANCELS_PER_SECOND, 1, "key", {f"contract/private POST {path}": 1})


def _coin_margined_swaps() -> Iterator[Pool]:
    for endpoint in _CONDITIONAL_CANCELS:
        yield shared_with("htx", _conditional_cancels(endpoint, _SWAP + endpoint), endpoint, _contract_url, _user)
    cancels, reads = _signed_calls("", "swap-api/", _COIN_MARGINED_CALLS)
    yield shared_with("htx", cancels, "cancels", _contract_url, _user)
    yield shared_with("htx", reads, "reads", _contract_url, _user)


def _coin_margined_futures() -> Iterator[Pool]:
    for endpoint in _CONDITIONAL_CANCELS:
        yield _conditional_cancels(f"delivery {endpoint}", _FUTURE + endpoint)
    yield from _signed_calls("delivery ", "api/", _COIN_MARGINED_CALLS)


def _public_contract_reads() -> Iterator[Pool]:
    prices = "contract/public GET *market/*"
    reference = {prices: 0, "contract/public *": 1}
    for key, limit, window, weights in (
        ("market data", 800, 1, {prices: 1}),
        ("reference data", 120, _CONTRACT_WINDOW_SECONDS, reference),
    ):
        pool = Pool(f"{key} by IP", limit, window, "ip", weights, carries_cancels=False)
        yield shared_with("htx", pool, key, _contract_url)


def _spot(name: str, limit: int, pattern: str, but_not: Sequence[str] = ()) -> Pool:
    weights = dict.fromkeys(but_not, 0) | {pattern: 1}
    usage = left_of(limit, "x-hb-ratelimit-requests-remain")
    return Pool(f"{name} by user", limit, _SPOT_WINDOW_SECONDS, "key", weights, split_by=each_endpoint, usage=usage)


def _cancel(source_name: str, id_count: int) -> ApiCall:
    """The request that ccxt makes for a source such as "spot", "linear trigger" or "inverse swap tpsl"."""
    if source_name == "spot":
        path = "v1/order/orders/batchcancel" if id_count > 1 else "v1/order/orders/{order-id}/submitcancel"
        return ApiCall("spot/private", "POST", path, {})
    if source_name.startswith("linear"):
        # All of this product's cancels count alike.
        return ApiCall("contract/private", "POST", "v5/trade/cancel_order", {})
    market_type, _, family = source_name.rpartition(" ")
    start = _SWAP if market_type == "inverse swap" else _FUTURE
    return ApiCall("contract/private", "POST", start + _CANCEL_ENDPOINTS[family], {})


LIMITS = Limits(
    (
        *_coin_margined_swaps(),
        *_coin_margined_futures(),
        *_signed_calls("USDT-M ", "v5/", _USDT_MARGINED_CALLS),
        *_public_contract_reads(),
        _spot("single spot cancels", 100, _SPOT_CANCEL),
        _spot("spot history", 20, _SPOT_HISTORY),
        _spot("spot requests", 50, "spot/private *", but_not=(_SPOT_CANCEL, _SPOT_HISTORY)),
        # HTX's reference gives no figure for these. This is ccxt's.
        Pool("public spot reads by IP", 10, 1, "ip", {"spot/public *": 1}, carries_cancels=False),
    ),
    describe_cancel=_cancel,
)
