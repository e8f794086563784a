"""Polymarket's order book."""

import base64
from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.settings import values
from ordertui.venues.transport.ahead import NativeVenue, Service

# Connections. A kill sweeps and lists at the same time, and has no need of the Data API.
_ORDER_BOOK_CALLS_AT_ONCE = 2
_DATA_CALLS_AT_ONCE = 0

_ORDER_BOOK_URL = "https://clob.polymarket.com"
_CATALOGUE_URL = "https://gamma-api.polymarket.com"


def _api_secret(value: object) -> str:
    try:
        secret = values.token(value)
        base64.b64decode(secret.rstrip("=") + "==", altchars=b"-_", validate=False)
    except ValueError:
        raise ValueError("must be the API secret, in base64") from None
    return secret


def services(settings: Mapping[str, Any]) -> list[Service]:
    """Return the HTTP services that an account calls: the order book and the Data API."""
    return [
        Service(settings["rest_url"], _ORDER_BOOK_CALLS_AT_ONCE),
        Service(settings["data_url"], _DATA_CALLS_AT_ONCE),
    ]


def catalogue_service(settings: Mapping[str, Any]) -> Service | None:
    """Return the Gamma API, which finds a market by its slug.

    An account that is pointed at a simulator or a gateway must not reach the real one unless it names it.
    """
    if settings["gamma_url"]:
        return Service(settings["gamma_url"], at_once=0)
    if settings["rest_url"] == _ORDER_BOOK_URL:
        return Service(_CATALOGUE_URL, at_once=0)
    return None


VENUE = NativeVenue(
    "ordertui.venues.polymarket.adapter:Polymarket",
    (
        Field("api_key", "the Polymarket API key that places your orders", values.token, secret=True),
        Field("api_secret", "the secret that came with that API key", _api_secret, secret=True),
        Field("api_passphrase", "the passphrase that came with that API key", values.token, secret=True),
        Field(
            "signer_address",
            "the address that created the API key, which may not be the wallet that holds your funds",
            values.address,
        ),
        Field(
            "private_key",
            "the private key that signs your orders, needed only if you give no API key",
            values.private_key,
            secret=True,
        ),
        Field("key_nonce", "", values.digits, "0"),
        Field("wallet_address", "", values.address),
        Field("rest_url", "", values.http_url, _ORDER_BOOK_URL),
        Field("data_url", "", values.http_url, "https://data-api.polymarket.com"),
        Field("gamma_url", "", values.http_url),
        Field("ws_url", "", values.socket_url, "wss://ws-subscriptions-clob.polymarket.com/ws/user"),
    ),
    services=services,
)
