"""Points a ccxt class at one market type through its options, for one task at a time.

A parameter such as `type` would do for most classes, but the others pass it on to the exchange as a filter.
"""

import contextlib
from collections.abc import Awaitable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

from ordertui.venues.ccxt_bridge.profile import View

_CHOOSERS = ("defaultType", "defaultSubType", "defaultSettle", "defaultMarginMode")
_current: ContextVar[tuple[Mapping[str, str], set[str]] | None] = ContextVar("view", default=None)
_rehearsing: ContextVar[bool] = ContextVar("rehearsing", default=False)


def _in_view(key: object) -> str | None:
    if key not in _CHOOSERS or (current := _current.get()) is None:
        return None
    current[1].add(str(key))
    return current[0].get(str(key))


class _Options(dict[str, Any]):
    def __getitem__(self, key: str) -> Any:
        return _in_view(key) or super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        return bool(_in_view(key)) or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return _in_view(key) or super().get(key, default)


@contextlib.contextmanager
def viewing(exchange: Any, view: View) -> Iterator[set[str]]:
    """Gives the options that the class has consulted."""
    if view.options and not isinstance(exchange.options, _Options):
        exchange.options = _Options(exchange.options)
    token = _current.set((view.options, consulted := set[str]()))
    try:
        yield consulted
    finally:
        _current.reset(token)


class Request(NamedTuple):
    endpoint: str
    params: Mapping[str, Any]


class _Rehearsed(BaseException):
    """Not an `Exception`, which some classes would swallow."""


def stop_if_rehearsing(endpoint: str, params: object) -> None:
    if _rehearsing.get():
        raise _Rehearsed(Request(endpoint, params if isinstance(params, dict) else {}))


async def rehearse(call: Awaitable[object]) -> Request | None:
    """The first request that this call would make. Nothing is sent."""
    token = _rehearsing.set(True)
    try:
        with contextlib.suppress(Exception):
            await call
    except _Rehearsed as stopped:
        return stopped.args[0]  # type: ignore[no-any-return]
    finally:
        _rehearsing.reset(token)
    return None


def misses(wide: Request | None, own: Request | None, others: Sequence[Request | None]) -> bool:
    """Whether a listing without a market goes elsewhere than one for a market of this type, and of no other type."""
    if wide is None or own is None:
        return False
    rivals = [each for each in others if each]
    if own.endpoint != wide.endpoint:
        return any(each.endpoint != own.endpoint for each in rivals)
    differing = [
        key for key, value in wide.params.items() if type(value) is str and own.params.get(key, value) != value
    ]
    return any(each.params.get(key) == wide.params[key] for key in differing for each in rivals)
