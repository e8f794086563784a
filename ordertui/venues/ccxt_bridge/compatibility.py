"""Checks that ordertui's overrides still fit the installed ccxt.

Python says nothing when an override stops overriding. If ccxt renamed the method that approves its builder fee, the
block on it would do nothing, and a listing would approve the fee. So an account is refused unless every override fits.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

from ordertui.core.errors import UsageError
from ordertui.venues.ccxt_bridge.library import HOW_TO_INSTALL, SocketClient, ccxt
from ordertui.venues.ccxt_bridge.overrides import CcxtOverrides

# These public methods of `CcxtOverrides` are called by ordertui. All the others override one of ccxt's.
_OWN_METHODS = ("suspect", "condemn")
_PREDICTION_METHODS = ("parse_prediction_order",)
# The overrides that stop ccxt from changing an account, and the modules whose classes would change it.
_BLOCKS = {
    "initialize_client": (
        "ccxt.async_support.aster",
        "ccxt.async_support.grvt",
        "ccxt.async_support.hyperliquid",
        "ccxt.async_support.pacifica",
        "ccxt.prediction.hyperliquid",
    ),
    "handle_builder_fee_approval": (
        "ccxt.async_support.hyperliquid",
        "ccxt.async_support.lighter",
        "ccxt.async_support.pacifica",
    ),
    "change_api_key": ("ccxt.async_support.lighter",),
}
# ordertui sets these on an exchange or on a socket's client, which would succeed even if ccxt never read them.
_EXCHANGE_ATTRIBUTES = (
    "enableRateLimit",
    "logger",
    "number",
    "own_session",
    "session",
    "socks_proxy_sessions",
    "ssl_context",
    "throttle",
    "timeout_on_exit",
)
_SOCKET_ATTRIBUTES = ("decompressBinary", "gunzip", "handle_text_or_binary_message", "on_message_callback", "send")
# Up to ccxt 4.5.92, `handle_errors` has other names for the same parameters. Any other new name is refused, because
# it may stand for something else.
_LATER_NAMES = {"statusCode": "code", "statusText": "reason", "responseHeaders": "headers", "responseBody": "body"}

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def check_overrides(exchange: Any) -> None:
    """Raise UsageError unless the overrides fit this exchange, which is an instance of ccxt's own class."""
    problems = list(_problems(exchange))
    if problems:
        raise UsageError(
            f"ccxt {ccxt.__version__} is not safe to use on {exchange.id}: {'; '.join(problems)}. "
            f"Install a version that ordertui was tested with. {HOW_TO_INSTALL}"
        )


def _problems(exchange: Any) -> Iterator[str]:
    for name, override in vars(CcxtOverrides).items():
        is_override = inspect.isfunction(override) and not name.startswith("_") and name not in _OWN_METHODS
        if is_override:
            yield from _problems_with_override(type(exchange), name, override)
    for name in _EXCHANGE_ATTRIBUTES:
        if not hasattr(exchange, name):
            yield f"its attribute {name} is gone"
    for name in _SOCKET_ATTRIBUTES:
        if not hasattr(SocketClient, name):
            yield f"its sockets' {name} is gone"


def _problems_with_override(exchange_class: type, name: str, override: Callable[..., Any]) -> Iterator[str]:
    is_needed = _is_needed(exchange_class, name)
    original = _original_method(exchange_class, name)
    if original is None:
        if is_needed:
            yield f"its method {name} is gone"
    elif not _takes_the_same_calls(override, original):
        yield f"its method {name} is called in a new way"
    elif name in _BLOCKS and is_needed and not _is_called(exchange_class, name):
        # A renamed method may leave its old name behind as an alias.
        yield f"its method {name} is not called any more"


def _is_needed(exchange_class: type, name: str) -> bool:
    modules = [base.__module__ for base in exchange_class.__mro__]
    if name in _BLOCKS:
        return any(module in _BLOCKS[name] for module in modules)
    if name in _PREDICTION_METHODS:
        return exchange_class.__module__.startswith("ccxt.prediction.")
    return True


def _original_method(exchange_class: type, name: str) -> Any:
    """The method as ccxt's callers know it, or None.

    The definition in a base class counts if there is one, because each exchange renames its parameters at will.
    """
    owners = [base for base in exchange_class.__mro__ if name in vars(base)]
    base_owners = [owner for owner in owners if ".base." in owner.__module__]
    if base_owners:
        return vars(base_owners[0])[name]
    if owners:
        return vars(owners[0])[name]
    return None


def _takes_the_same_calls(override: Callable[..., Any], original: Any) -> bool:
    """Whether each call that fits the original gives the override what it expects.

    An override names the parameters that it reads as ccxt does, and passes on any others as `*arguments`.
    """
    if isinstance(original, staticmethod):
        # ccxt uses its JSON library's own function here, whose parameters are not ccxt's.
        return not inspect.iscoroutinefunction(original.__func__)
    if not inspect.isfunction(original):
        return False
    if inspect.iscoroutinefunction(original) != inspect.iscoroutinefunction(override):
        return False

    theirs = inspect.signature(original).parameters.values()
    if any(parameter.kind not in _POSITIONAL for parameter in theirs):
        return False
    their_names = [_LATER_NAMES.get(parameter.name, parameter.name) for parameter in theirs]

    ours = inspect.signature(override).parameters.values()
    our_names = [parameter.name for parameter in ours if parameter.kind in _POSITIONAL]
    passes_on_the_rest = any(parameter.kind is inspect.Parameter.VAR_POSITIONAL for parameter in ours)
    if passes_on_the_rest:
        return their_names[: len(our_names)] == our_names
    return their_names == our_names


def _is_called(exchange_class: type, name: str) -> bool:
    """Whether the code of any of the class's methods mentions this name."""
    for base in exchange_class.__mro__:
        for method in vars(base).values():
            if inspect.isfunction(method) and name in method.__code__.co_names:
                return True
    return False
