"""Synthetix perps."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values
from ordertui.venues.transport.ahead import Service

VENUE = Venue(
    "ordertui.venues.synthetix.adapter:Synthetix",
    (
        Field("subaccount_id", "the subaccount's number", values.digits, required=True),
        Field("private_key", "the owner's or a delegate's key", values.private_key, required=True, secret=True),
        Field("rest_url", "", values.http_url, "https://papi.synthetix.io/v1"),
        Field("ws_url", "", values.socket_url, "wss://papi.synthetix.io/v1/ws/trade"),
    ),
    isolated=False,
)


def services(settings: Mapping[str, Any]) -> list[Service]:
    return [Service(settings["rest_url"], 2)]
