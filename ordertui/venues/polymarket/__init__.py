"""Polymarket's order book."""

import base64
from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values
from ordertui.venues.transport.ahead import Service


def _base64(value: object) -> str:
    try:
        base64.b64decode(values.token(value).rstrip("=") + "==", b"-_", validate=False)
    except ValueError:
        raise ValueError("must be the API secret, in base64") from None
    return values.token(value)


VENUE = Venue(
    "ordertui.venues.polymarket.adapter:Polymarket",
    (
        Field("api_key", "the API key", values.token, secret=True),
        Field("api_secret", "the API key's secret", _base64, secret=True),
        Field("api_passphrase", "the API key's passphrase", values.token, secret=True),
        Field("signer_address", "the address that owns those three", values.address),
        Field("private_key", "the signer's key, in place of the four above", values.private_key, secret=True),
        Field("key_nonce", "", values.digits, "0"),
        Field("wallet_address", "", values.address),
        Field("rest_url", "", values.http_url, "https://clob.polymarket.com"),
        Field("data_url", "", values.http_url, "https://data-api.polymarket.com"),
        Field("ws_url", "", values.socket_url, "wss://ws-subscriptions-clob.polymarket.com/ws/user"),
    ),
    isolated=False,
)


def services(settings: Mapping[str, Any]) -> list[Service]:
    return [Service(settings["rest_url"], 2), Service(settings["data_url"], 0)]
