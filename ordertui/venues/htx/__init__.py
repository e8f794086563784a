"""HTX Coin-M perpetual swaps."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values
from ordertui.venues.transport.ahead import Service

VENUE = Venue(
    "ordertui.venues.htx.adapter:Htx",
    (
        Field("access_key", "the API key's Access Key", values.token, required=True, secret=True),
        Field("secret_key", "the API key's Secret Key", values.token, required=True, secret=True),
        Field("rest_url", "", values.http_url, "https://api.hbdm.com"),
        Field("ws_url", "", values.socket_url, "wss://api.hbdm.com"),
    ),
    isolated=False,
)


def services(settings: Mapping[str, Any]) -> list[Service]:
    # Five sweeps and eight reads in each of three families of stops, and a read of the book.
    return [Service(settings["rest_url"], 40)]
