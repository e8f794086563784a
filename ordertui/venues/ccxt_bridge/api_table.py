"""Reads ccxt's table of an exchange's endpoints, so that a request's cost is known before it is made."""

import functools
from typing import Any

from ordertui.venues.ccxt_bridge.limits import ApiCall


def api_call(exchange: Any, api: Any, method: str, path: str, params: Any, config: Any) -> ApiCall:
    """The request that ccxt's `fetch2` makes of these arguments."""
    cost = exchange.calculate_rate_limiter_cost(api, method, path, params, config)
    section = api if isinstance(api, str) else "/".join(api)
    return ApiCall(section, method, path, params, float(cost or 0))


def call_named(exchange: Any, name: str, params: Any) -> ApiCall | None:
    """The request that a method such as `privateDeleteOrder` makes. None if the method is not a bare endpoint."""
    exchange_class: type = type(exchange)
    entry = _entry_named(exchange_class, name)
    if entry is None:
        return None
    return api_call(exchange, entry.api, entry.method, entry.path, params, entry.config)


def cheapest_cancel(exchange: Any) -> ApiCall:
    """A guess at the request that ccxt's unified cancel makes. It errs low, since any shortfall is charged later."""
    entries = [entry for entry in _entries(type(exchange)) if _looks_like_a_cancel(entry)]
    calls = [api_call(exchange, entry.api, entry.method, entry.path, {}, entry.config) for entry in entries]
    return min(calls, key=lambda call: call.ccxt_cost, default=ApiCall("private", "POST", "cancel", {}))


@functools.lru_cache(maxsize=1024)
def _entry_named(exchange_class: type, name: str) -> Any:
    """ccxt's constructor hides each entry behind a plain function of the same name, so every base is searched."""
    for base in exchange_class.__mro__:
        attribute = vars(base).get(name)
        if _is_entry(attribute):
            return attribute
    return None


def _entries(exchange_class: type) -> list[Any]:
    return [value for base in exchange_class.__mro__ for value in vars(base).values() if _is_entry(value)]


def _is_entry(attribute: object) -> bool:
    return type(attribute).__name__ == "Entry"


def _looks_like_a_cancel(entry: Any) -> bool:
    path = entry.path.lower()
    if entry.method == "DELETE":
        return "order" in path
    return entry.method == "POST" and "cancel" in path
