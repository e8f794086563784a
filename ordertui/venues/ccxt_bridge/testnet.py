"""Moves an exchange to its test network, or refuses. No way of asking for one may end at production."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from ordertui.core.errors import UsageError
from ordertui.venues.transport.wire import Json

# ccxt accepts all of these as options, and acts on few of them.
_SANDBOX, _DEMO = ("sandbox", "sandboxmode", "testnet", "test"), ("enabledemotrading", "demotrading", "demo")
# These share their hosts with production, and a header selects the demo.
_BY_HEADER = ("okx", "bitget")


def take_wishes(table: Json) -> set[str]:
    """Remove the options that ask for a test network, and return the names of those that are on."""
    names = [key for key in table if key.lower() in (*_SANDBOX, *_DEMO)]
    return {name.lower() for name in names if table.pop(name)}


def switch(exchange: Any, plain: Any, wishes: set[str]) -> None:
    """`plain` is the class as ccxt ships it. With no `wishes`, it is the account's `testnet` setting that asks."""
    lineage = {each.__name__ for each in type(plain).__mro__}
    has_demo = plain.urls.get("demo") or plain.urls.get("demotrading")
    # Binance has closed its futures testnet in favour of demo trading.
    demo = has_demo and (wishes & set(_DEMO) or (not wishes and "binance" in lineage))
    by_header = bool(lineage & set(_BY_HEADER))
    production = set(_hosts(exchange, plain.urls.get("api")))
    elsewhere = set(_hosts(exchange, has_demo if demo else plain.urls.get("test"))) - production
    # binanceus only inherits the test networks of binance.com, which is another company.
    if not (by_header or elsewhere) or plain.id == "binanceus":
        raise UsageError(
            f"ccxt knows no test network for {plain.id}. Nothing was sent. For production, remove the setting"
        )
    (exchange.enable_demo_trading if demo else exchange.set_sandbox_mode)(True)
    exchange.off_limits = frozenset(() if by_header else production)


def _hosts(exchange: Any, urls: object) -> Iterator[str]:
    if isinstance(urls, str):
        yield urlsplit(urls.replace("{hostname}", exchange.hostname or "")).netloc
    for branch in urls.values() if isinstance(urls, dict) else ():
        yield from _hosts(exchange, branch)
