"""The one place that imports ccxt, which is an optional extra."""

from typing import Any

from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean

try:
    import ccxt
    import ccxt.async_support
    import ccxt.prediction
    import ccxt.pro
    from ccxt.async_support.base.exchange import BaseExchange
except ImportError:
    raise UsageError(
        "this account needs the ccxt extra. In a clone, run: pipx install --force '.[ccxt]' (or uv tool install, "
        "or in a virtual environment: pip install 'ordertui[ccxt]')"
    ) from None

__all__ = ["PREDICTION", "BaseExchange", "ccxt", "find_class", "twin_of"]

PREDICTION, _ORDINARY = "prediction.", "ordinary."
# ccxt's ordinary class of this name trades perpetuals, which is not what the name is known for.
_KNOWN_FOR_PREDICTION = ("polymarket",)


def _classes() -> dict[str, Any]:
    ordinary = {name: getattr(ccxt.async_support, name) for name in ccxt.async_support.exchanges}
    ordinary |= {name: getattr(ccxt.pro, name) for name in ccxt.pro.exchanges}
    prediction = {name: getattr(ccxt.prediction, name) for name in ccxt.prediction.exchanges}
    return {
        **prediction,
        **{name: each for name, each in ordinary.items() if name not in _KNOWN_FOR_PREDICTION},
        **{PREDICTION + name: each for name, each in prediction.items()},
        **{_ORDINARY + name: each for name, each in ordinary.items() if name in prediction},
    }


def find_class(name: str) -> Any:
    classes = _classes()
    if name not in classes:
        raise UsageError(f"ccxt {ccxt.__version__} has no exchange named '{name}'.{did_you_mean(name, classes)}")
    return classes[name]


def twin_of(name: str) -> str | None:
    """The name of the same exchange's other class, if it has an ordinary one and one for prediction markets."""
    classes, bare = _classes(), name.rpartition(".")[2]
    names = (bare, PREDICTION + bare, _ORDINARY + bare)
    return next((each for each in names if classes.get(each, classes[name]) is not classes[name]), None)
