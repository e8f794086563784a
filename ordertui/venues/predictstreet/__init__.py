"""ADI Predictstreet."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values
from ordertui.venues.transport.ahead import Service

VENUE = Venue(
    "ordertui.venues.predictstreet.adapter:Predictstreet",
    (
        Field("api_key", "the API key, ps_live_...", values.token, required=True, secret=True),
        Field("wallet", "the owner's address; a multi-wallet key needs it", values.address),
        Field("rest_url", "", values.http_url, "https://core-api.adipredictstreet.com"),
        Field("ws_url", "", values.socket_url, "wss://ws-gateway.adipredictstreet.com"),
    ),
    isolated=False,
)


def services(settings: Mapping[str, Any]) -> list[Service]:
    return [Service(settings["rest_url"], 2)]
