"""HTX Coin-M perpetual swaps."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.settings import values
from ordertui.venues.transport.ahead import NativeVenue, Service

# Connections. A kill makes five sweeps and eight reads in each of three conditional families, and one read of the book.
_CALLS_AT_ONCE = 40


def services(settings: Mapping[str, Any]) -> list[Service]:
    """Return the HTTP services that an account calls."""
    return [Service(settings["rest_url"], _CALLS_AT_ONCE)]


VENUE = NativeVenue(
    "ordertui.venues.htx.adapter:Htx",
    (
        Field(
            "access_key",
            "the Access Key of an HTX API key that has the Read permission, and Trade if it is to cancel",
            values.token,
            required=True,
            secret=True,
        ),
        Field(
            "secret_key",
            "the Secret Key that HTX showed you when you created that API key",
            values.token,
            required=True,
            secret=True,
        ),
        Field("rest_url", "", values.http_url, "https://api.hbdm.com"),
        Field("ws_url", "", values.socket_url, "wss://api.hbdm.com"),
    ),
    services=services,
)
