"""OKX's rate limits. Each endpoint has its own, and a cancel's is for each instrument. No reply reports usage."""

from ordertui.venues.ccxt_bridge.limits import ApiCall, Limits, Pool, each_endpoint

_WINDOW_SECONDS = 2
# An option's id is its family, such as BTC-USD, and then its expiry, its strike and C or P.
_PARTS_OF_OPTION_ID = 5
_PARTS_OF_FAMILY = 2


def _instrument(instrument_id: object) -> str:
    """What OKX counts an order's requests by. All the options of one family count together."""
    parts = str(instrument_id).split("-")
    if len(parts) == _PARTS_OF_OPTION_ID:
        return "-".join([*parts[:_PARTS_OF_FAMILY], "options"])
    return str(instrument_id)


def _its_instrument(call: ApiCall) -> str:
    return _instrument(call.params.get("instId"))


def _their_instruments(call: ApiCall) -> list[str]:
    return [_instrument(entry.get("instId")) for entry in call.params]


def _instrument_type(call: ApiCall) -> str:
    return str(call.params.get("instType"))


def _reads(name: str, limit: int, endpoint: str) -> Pool:
    weights = {f"private GET {endpoint}": 1}
    return Pool(f"{name} by account", limit, _WINDOW_SECONDS, "account", weights, carries_cancels=False)


def _batches(name: str, limit: int, endpoint: str) -> Pool:
    weights = {f"private POST {endpoint}": 1}
    return Pool(f"{name} by instrument", limit, _WINDOW_SECONDS, "account", weights, split_orders_by=_their_instruments)


def _singles(name: str, endpoint: str) -> Pool:
    return Pool(f"{name} by instrument", 60, _WINDOW_SECONDS, "account", {endpoint: 1}, split_by=_its_instrument)


LIMITS = Limits(
    (
        _singles("cancels", "private POST trade/cancel-order"),
        _singles("look-ups", "private GET trade/order"),
        _batches("orders cancelled in batches", 300, "trade/cancel-batch-orders"),
        # OKX speaks of 20 requests here. Counting the orders is safe whichever it means.
        _batches("algo orders cancelled", 20, "trade/cancel-algos"),
        _reads("listings", 60, "trade/orders-pending"),
        _reads("history", 40, "trade/orders-history"),
        _reads("algo listings", 20, "trade/orders-algo-pending"),
        _reads("algo history", 20, "trade/orders-algo-history"),
        _reads("algo look-ups", 20, "trade/order-algo"),
        _reads("positions", 10, "account/positions"),
        Pool(
            "market lists by IP",
            20,
            _WINDOW_SECONDS,
            "ip",
            {"public GET public/instruments": 1},
            split_by=_instrument_type,
        ),
        Pool(
            "public reads by IP",
            20,
            _WINDOW_SECONDS,
            "ip",
            {"public GET public/instruments": 0, "public GET public/time": 2, "public *": 1},
            split_by=each_endpoint,
        ),
    ),
    pause=_WINDOW_SECONDS,
)
