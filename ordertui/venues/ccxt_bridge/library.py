"""The one place that imports ccxt, which is an optional extra."""

from typing import Any

from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean

HOW_TO_INSTALL = (
    "In a clone, run: pipx install --force '.[ccxt]' (or uv tool install, "
    "or in a virtual environment: pip install 'ordertui[ccxt]')"
)

try:
    import ccxt
except ImportError:
    raise UsageError(f"this account needs the ccxt extra. {HOW_TO_INSTALL}") from None

try:
    import ccxt.async_support
    import ccxt.prediction
    import ccxt.pro
    from ccxt.async_support.base.exchange import BaseExchange
    from ccxt.async_support.base.ws.client import Client as SocketClient
except ImportError as error:
    raise UsageError(f"the installed ccxt does not fit ordertui: {error}. {HOW_TO_INSTALL}") from None

__all__ = ["HOW_TO_INSTALL", "PREDICTION", "BaseExchange", "SocketClient", "ccxt", "find_class", "twin_of"]

PREDICTION, _ORDINARY = "prediction.", "ordinary."
# Without a prefix, these names mean the prediction class, and every other name means the ordinary one. The list is
# fixed, so that a config reads the same markets when ccxt gives an exchange a second class. Stored configs rely on
# it: add no name that has ever had an ordinary class.
_PREDICTION_NAMES = ("kalshi", "limitless", "myriad", "opinion", "polymarket", "predictfun", "sxbet")


def _classes() -> dict[str, Any]:
    """ccxt's classes, by every name that a config may give them."""
    ordinary = {name: getattr(ccxt.async_support, name) for name in ccxt.async_support.exchanges}
    ordinary |= {name: getattr(ccxt.pro, name) for name in ccxt.pro.exchanges}
    prediction = {name: getattr(ccxt.prediction, name) for name in ccxt.prediction.exchanges}

    classes = {}
    for name, exchange_class in ordinary.items():
        if name not in _PREDICTION_NAMES:
            classes[name] = exchange_class
        if name in _PREDICTION_NAMES or name in prediction:
            classes[_ORDINARY + name] = exchange_class
    for name, exchange_class in prediction.items():
        if name in _PREDICTION_NAMES:
            classes[name] = exchange_class
        classes[PREDICTION + name] = exchange_class
    return classes


def find_class(name: str) -> Any:
    classes = _classes()
    if name in classes:
        return classes[name]
    problem = f"ccxt {ccxt.__version__} has no exchange named '{name}'."
    if PREDICTION + name in classes:
        raise UsageError(f'{problem} For its prediction markets, write exchange = "{PREDICTION}{name}".')
    raise UsageError(f"{problem}{did_you_mean(name, classes)}")


def twin_of(name: str) -> str | None:
    """The name of the same exchange's other class, if it has an ordinary one and one for prediction markets."""
    classes, bare = _classes(), name.rpartition(".")[2]
    names = (bare, PREDICTION + bare, _ORDINARY + bare)
    return next((each for each in names if classes.get(each, classes[name]) is not classes[name]), None)
