"""Polymarket's rate limits, which are shared with the native adapter."""

from typing import Any

from ordertui.venues.ccxt_bridge.exchanges.native_pools import shared_with, url_of, wallet_of
from ordertui.venues.ccxt_bridge.limits import ApiCall, Headers, Limits, Pool, Usage, by_orders
from ordertui.venues.transport import wire

# Each signer has a bucket of tokens, and each cancelled order takes one. These figures are for the lowest tier.
_BUCKET_TOKENS = 120
_REFILL_PER_SECOND = 80
_IP_WINDOW_SECONDS = 10
_CANCEL_ONE = "clob/private DELETE order"
_CANCEL_MANY = "clob/private DELETE orders"


def _signer(exchange: Any) -> str:
    if exchange.privateKey:
        return str(exchange.eth_get_address_from_private_key(exchange.privateKey)).lower()
    return wallet_of(exchange)


def _bucket_usage(headers: Headers) -> Usage | None:
    """What is left is below zero while the bucket is in debt."""
    tokens_left = wire.integer(headers.get("poly-ratelimit-remaining"))
    if tokens_left is None:
        return None
    return Usage(max(0, _BUCKET_TOKENS - tokens_left))


def _by_ip(what: str, limit: int, pattern: str, *, carries_cancels: bool = True) -> Pool:
    service = pattern.partition("/")[0]
    pool = Pool(f"{what} by IP", limit, _IP_WINDOW_SECONDS, "ip", {pattern: 1}, carries_cancels=carries_cancels)
    return shared_with("polymarket", pool, what, url_of(service))


def _reads(path: str, limit: int, pattern: str) -> Pool:
    return _by_ip(f"reads of {path}", limit, pattern, carries_cancels=False)


def _cancel(source_name: str, id_count: int) -> ApiCall:
    if id_count == 1:
        return ApiCall("clob/private", "DELETE", "order", {})
    return ApiCall("clob/private", "DELETE", "orders", [""] * id_count)


_BUCKET = Pool(
    "cancelled orders by signer",
    _BUCKET_TOKENS,
    _BUCKET_TOKENS / _REFILL_PER_SECOND,
    "account",
    {_CANCEL_ONE: 1, _CANCEL_MANY: by_orders()},
    usage=_bucket_usage,
)

LIMITS = Limits(
    (
        shared_with("polymarket", _BUCKET, "cancels", url_of("clob"), _signer),
        _by_ip("DELETE /order", 5000, _CANCEL_ONE),
        _by_ip("DELETE /orders", 2000, _CANCEL_MANY),
        _reads("/data/orders", 500, "clob/* data/orders"),
        _reads("/data/order", 900, "clob/* data/order/*"),
        _reads("/data/trades", 500, "clob/* data/trades"),
        # ccxt reads books and last trades with each call of this, so it keeps those as rare.
        _reads("/midpoints", 500, "clob/* midpoints"),
        _reads("/auth", 100, "clob/* auth/*"),
        _reads("/v2/positions", 200, "data/* v2/positions"),
        _reads("/positions", 150, "data/* positions"),
        _reads("/markets", 300, "gamma/* markets*"),
        _reads("/events", 500, "gamma/* events*"),
        _by_ip("requests", 9000, "clob/*"),
    ),
    pause=1.0,
    describe_cancel=_cancel,
)
