"""Builds an account's ccxt exchange from its settings."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from ordertui.core.accounts.contract import Context
from ordertui.core.errors import UsageError
from ordertui.venues.ccxt_bridge import CREDENTIALS, tables, testnet
from ordertui.venues.ccxt_bridge.compatibility import check_overrides
from ordertui.venues.ccxt_bridge.exchanges import known_profile
from ordertui.venues.ccxt_bridge.library import find_class
from ordertui.venues.ccxt_bridge.limits import Limits, ccxt_limits
from ordertui.venues.ccxt_bridge.overrides import CcxtOverrides
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile
from ordertui.venues.ccxt_bridge.throttle import Throttle
from ordertui.venues.transport.clock import Clock
from ordertui.venues.transport.tls import tls
from ordertui.venues.transport.wire import Json

# ccxt logs signed requests, and its warnings would land in the middle of the dashboard.
_SILENT = logging.Logger("ccxt", logging.CRITICAL + 1)


def build(context: Context) -> tuple[Any, ExchangeProfile | None, Json]:
    """The exchange, what is known of it, and those of ccxt's own options that the user set."""
    plain, profile = _as_shipped(context.settings["exchange"])
    check_overrides(plain)
    exchange_class = type(plain)
    own = _sorted_options(plain, context.settings["options"])
    wishes = testnet.take_wishes(own) | testnet.take_wishes(own["options"])
    named = [name for name in CREDENTIALS if context.settings[name]]
    secrets = {name: context.secret(name) for name in _credentials(plain, profile, own, named)}
    settings = plain.deep_extend(profile.settings if profile else tables.settings_for(plain), own, secrets)
    exchange = type(plain.id, (CcxtOverrides, exchange_class), {})(settings)
    exchange.enableRateLimit, exchange.timeout_on_exit, exchange.logger = False, 0, _SILENT
    exchange.venue_clock = Clock()
    if wishes or context.settings.get("testnet"):
        testnet.switch(exchange, plain, wishes)
        exchange.on_testnet = True
    exchange.throttle = Throttle(context, exchange, _limits(exchange, profile))
    if "cafile" not in own:
        exchange.ssl_context = tls()
    return exchange, profile, own["options"]


def _limits(exchange: Any, profile: ExchangeProfile | None) -> Limits:
    if profile and profile.limits:
        return profile.limits
    return ccxt_limits(exchange.rateLimit)


def credentials_of(settings: Mapping[str, Any]) -> list[str]:
    """The secrets that an account with these settings reads."""
    plain, profile = _as_shipped(settings["exchange"])
    if settings.get("testnet"):
        testnet.switch(type(plain)(), plain, set())
    named = [name for name in CREDENTIALS if settings.get(name)]
    return _credentials(plain, profile, settings.get("options") or {}, named)


def _as_shipped(name: str) -> tuple[Any, ExchangeProfile | None]:
    plain = find_class(name)()
    if not (plain.has.get("fetchOpenOrders") and plain.has.get("cancelOrder")):
        raise UsageError(f"ccxt cannot both list and cancel orders on {plain.id}")
    return plain, known_profile(type(plain))


def identity(exchange: Any) -> str:
    name = f"{exchange.id} testnet" if exchange.on_testnet else exchange.id
    if exchange.walletAddress:
        subaccount = exchange.options.get("subaccount")
        return f"wallet {exchange.walletAddress}{f' ({subaccount})' if subaccount else ''} on {name}"
    fingerprint = hashlib.sha256(str(exchange.apiKey or exchange.privateKey).encode()).hexdigest()[:8]
    return f"the {name} account of key {fingerprint}"


def _sorted_options(plain: Any, table: Mapping[str, Any]) -> Json:
    """Move keys such as `defaultType` into ccxt's nested `options`, where alone they have an effect."""
    if not isinstance(nested := table.get("options", {}), dict):
        raise UsageError("options.options must be a table")

    def is_attribute(key: str) -> bool:
        return key not in plain.options and not callable(getattr(plain, key, callable))

    outer = {key: value for key, value in table.items() if is_attribute(key)}
    inner = {key: value for key, value in table.items() if key not in outer}
    return outer | {"options": plain.deep_extend(inner, nested)}


def _credentials(
    plain: Any, profile: ExchangeProfile | None, options: Mapping[str, Any], named: Sequence[str]
) -> list[str]:
    required = [name for name, needed in plain.requiredCredentials.items() if needed and name not in options]
    return list(dict.fromkeys((*required, *named)) or (profile.credentials if profile else ()))
