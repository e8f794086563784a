"""Builds an account's ccxt exchange from its settings."""

import hashlib
import logging
from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Context
from ordertui.core.errors import UsageError
from ordertui.venues.ccxt_bridge import CREDENTIALS
from ordertui.venues.ccxt_bridge.exchanges import known_facts
from ordertui.venues.ccxt_bridge.facts import Facts, from_tables
from ordertui.venues.ccxt_bridge.guard import Guard
from ordertui.venues.ccxt_bridge.library import find_class
from ordertui.venues.ccxt_bridge.pace import Pace
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.tls import tls
from ordertui.venues.transport.wire import Json

# ccxt logs signed requests, and its warnings would land in the middle of the dashboard.
_SILENT = logging.Logger("ccxt", logging.CRITICAL + 1)


def build(context: Context) -> tuple[Any, Facts, Json]:
    """The exchange, what is known of it, and those of ccxt's own options that the user set."""
    exchange_class = find_class(context.settings["exchange"])
    plain, facts = exchange_class(), known_facts(exchange_class)
    if not (plain.has.get("fetchOpenOrders") and plain.has.get("cancelOrder")):
        raise UsageError(f"ccxt cannot both list and cancel orders on {plain.id}")
    own = _sorted_options(plain, context.settings["options"])
    settings = plain.deep_extend(facts.settings if facts else {}, own, _credentials(context, plain, own, facts))
    exchange = type(plain.id, (Guard, exchange_class), {})(settings)
    exchange.enableRateLimit, exchange.timeout_on_exit, exchange.logger = False, 0, _SILENT
    exchange.venue_clock = Clock()
    exchange.pace = Pace(context, exchange_class, exchange.rateLimit)
    if "cafile" not in own:
        exchange.ssl_context = tls()
    return exchange, facts or from_tables(exchange), own["options"]


def identity(exchange: Any) -> str:
    if exchange.walletAddress:
        subaccount = exchange.options.get("subaccount")
        return f"wallet {exchange.walletAddress}{f' ({subaccount})' if subaccount else ''} on {exchange.id}"
    fingerprint = hashlib.sha256(str(exchange.apiKey or exchange.privateKey).encode()).hexdigest()[:8]
    return f"the {exchange.id} account of key {fingerprint}"


def _sorted_options(plain: Any, table: Mapping[str, Any]) -> Json:
    """Move keys such as `defaultType` into ccxt's nested `options`, where alone they have an effect."""
    if not isinstance(nested := table.get("options", {}), dict):
        raise UsageError("options.options must be a table")

    def is_attribute(key: str) -> bool:
        return key not in plain.options and not callable(getattr(plain, key, callable))

    outer = {key: value for key, value in table.items() if is_attribute(key)}
    inner = {key: value for key, value in table.items() if key not in outer}
    return outer | {"options": plain.deep_extend(inner, nested)}


def _credentials(context: Context, plain: Any, own: Json, facts: Facts | None) -> dict[str, str]:
    named = [name for name in CREDENTIALS if context.settings[name]]
    required = [name for name, needed in plain.requiredCredentials.items() if needed and name not in own]
    names = dict.fromkeys((*required, *named)) or (facts.credentials if facts else ())
    return {name: context.secret(name) for name in names}
