"""ADI Predictstreet."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.settings import values
from ordertui.venues.transport.ahead import NativeVenue, Service

# Connections. A kill sweeps and lists at the same time.
_CALLS_AT_ONCE = 2


def services(settings: Mapping[str, Any]) -> list[Service]:
    """Return the HTTP services that an account calls."""
    return [Service(settings["rest_url"], _CALLS_AT_ONCE)]


VENUE = NativeVenue(
    "ordertui.venues.predictstreet.adapter:Predictstreet",
    (
        Field(
            "api_key",
            "the API key that Predictstreet issued to you, starting ps_live_",
            values.token,
            required=True,
            secret=True,
        ),
        Field(
            "wallet",
            "the address of your wallet, not of its vault, which a key for several wallets needs",
            values.address,
        ),
        Field("rest_url", "", values.http_url, "https://core-api.adipredictstreet.com"),
        Field("ws_url", "", values.socket_url, "wss://ws-gateway.adipredictstreet.com"),
    ),
    services=services,
)
