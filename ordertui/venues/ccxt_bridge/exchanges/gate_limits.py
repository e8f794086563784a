"""Gate's rate limits. Each product has one for all its cancels, and every other endpoint has one of its own."""

from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool, Weight, by_orders, each_endpoint, remaining_of

_USAGE = remaining_of("x-gate-ratelimit-limit", "x-gate-ratelimit-requests-remain")


def _ids_after_the_currency(call: ApiCall) -> int:
    """ccxt takes a futures batch as a list of the settlement currency and then the ids."""
    return len(call.params) - 1


# Gate does not say whether a batch counts once or for each order, so it is counted for each.
_SPOT_CANCELS: dict[str, Weight] = {
    "private/spot DELETE orders*": 1,
    "private/spot POST cancel_batch_orders": by_orders(),
}
_FUTURES_CANCELS: dict[str, Weight] = {
    "private/futures DELETE {settle}/orders*": 1,
    "private/futures POST {settle}/batch_cancel_orders": _ids_after_the_currency,
}
_DELIVERY_CANCELS: dict[str, Weight] = {"private/delivery DELETE {settle}/orders*": 1}
_OPTION_CANCELS: dict[str, Weight] = {"private/options DELETE orders*": 1}
_CANCELS = (*_SPOT_CANCELS, *_FUTURES_CANCELS, *_DELIVERY_CANCELS, *_OPTION_CANCELS)
_PRODUCTS = ("private/spot *", "private/futures *", "private/delivery *", "private/options *")


def _endpoint_of_product(call: ApiCall) -> str:
    """Perpetuals and delivery futures have the same paths in ccxt's table."""
    return call.endpoint.partition("/")[2]


LIMITS = Limits(
    (
        Pool("spot cancels by account", 200, 1, "account", _SPOT_CANCELS, usage=_USAGE),
        Pool("futures cancels by account", 200, 1, "account", _FUTURES_CANCELS, usage=_USAGE),
        Pool("delivery cancels by account", 500, 10, "account", _DELIVERY_CANCELS, usage=_USAGE),
        Pool("option cancels by account", 200, 1, "account", _OPTION_CANCELS, usage=_USAGE),
        # The cancels of triggers are here too, since this is the lower of the two limits that may apply to them.
        Pool(
            "requests by account",
            200,
            10,
            "account",
            dict.fromkeys(_CANCELS, 0) | dict.fromkeys(_PRODUCTS, 1),
            split_by=_endpoint_of_product,
            usage=_USAGE,
        ),
        Pool(
            "other requests by account",
            150,
            10,
            "account",
            dict.fromkeys(_PRODUCTS, 0) | {"private/*": 1},
            split_by=each_endpoint,
            usage=_USAGE,
        ),
        Pool("public reads by IP", 200, 10, "ip", {"public/*": 1}, split_by=_endpoint_of_product, usage=_USAGE),
    ),
    pause=1.0,
)
