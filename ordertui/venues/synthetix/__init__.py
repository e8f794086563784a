"""Synthetix perps."""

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
    "ordertui.venues.synthetix.adapter:Synthetix",
    (
        Field("subaccount_id", "the number of the subaccount that you trade in", values.digits, required=True),
        Field(
            "private_key",
            "the private key of a signer that you have delegated the subaccount to, or else of its owner",
            values.private_key,
            required=True,
            secret=True,
        ),
        Field("rest_url", "", values.http_url, "https://papi.synthetix.io/v1"),
        Field("ws_url", "", values.socket_url, "wss://papi.synthetix.io/v1/ws/trade"),
    ),
    services=services,
)
