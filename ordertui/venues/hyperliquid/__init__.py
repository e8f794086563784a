"""Hyperliquid: perpetuals on every dex, spot and outcome markets."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.settings import values
from ordertui.venues.transport.ahead import NativeVenue, Service

# Connections to open ahead of need: for the lists of markets, orders and TWAPs, on the main dex and a few others.
_FIRST_READS = 12


def _dexes(value: object) -> list[str]:
    """An empty list is allowed, and means only the main dex."""
    return [] if value == [] else values.text_list(value)


def services(settings: Mapping[str, Any]) -> list[Service]:
    host = "api.hyperliquid-testnet.xyz" if settings["testnet"] else "api.hyperliquid.xyz"
    return [Service(settings["rest_url"] or f"https://{host}", _FIRST_READS)]


VENUE = NativeVenue(
    "ordertui.venues.hyperliquid.adapter:Hyperliquid",
    (
        Field("account_address", "the master account's address, not the agent's", values.address, required=True),
        Field(
            "private_key", "an agent's key; without one the account is only watched", values.private_key, secret=True
        ),
        Field("vault_address", "a subaccount or vault to act for", values.address),
        Field("testnet", "", values.flag, False),
        Field("dexes", "", _dexes),
        Field("rest_url", "", values.http_url),
        Field("ws_url", "", values.socket_url),
    ),
    services=services,
)
