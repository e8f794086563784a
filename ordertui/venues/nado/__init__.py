"""Nado, and Vertex, which ran the same engine."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field
from ordertui.settings import values
from ordertui.venues.transport.ahead import NativeVenue, Service

# A subaccount's name fills the bytes that are left of 32 after the owner's address.
SUBACCOUNT_NAME_BYTES = 12
# Connections that a kill needs to each service. Listing 95 products takes five calls to the gateway, beside the sweep.
_CALLS_AT_ONCE = {"gateway": 6, "trigger": 2, "archive": 1}


def _subaccount_name(value: object) -> str:
    name = values.text(value)
    if len(name.encode()) > SUBACCOUNT_NAME_BYTES:
        raise ValueError(f"must be a name of at most {SUBACCOUNT_NAME_BYTES} bytes")
    return name


_ACCOUNT_FIELDS = (
    Field("address", "the address of the wallet that owns the account, starting 0x", values.address, required=True),
    Field("subaccount", "the name of the subaccount that you trade in", _subaccount_name, "default"),
    Field(
        "private_key",
        "the private key of that wallet, or of the linked signer that trades for it",
        values.private_key,
        required=True,
        secret=True,
    ),
    Field("network", "", values.choice("mainnet", "testnet"), "mainnet"),
)
_NADO_URLS = tuple(Field(f"{service}_url", "", values.http_url) for service in _CALLS_AT_ONCE)
_VERTEX_URLS = tuple(
    Field(
        f"{service}_url",
        f"the URL of the {service} service; Vertex has closed, so there is no default",
        values.http_url,
        required=True,
    )
    for service in _CALLS_AT_ONCE
)


def services(settings: Mapping[str, Any]) -> list[Service]:
    """Return the HTTP services that an account calls: the gateway, the trigger service and the archive."""
    stage = "test" if settings["network"] == "testnet" else "prod"
    found = []
    for service, calls_at_once in _CALLS_AT_ONCE.items():
        url = settings[f"{service}_url"] or f"https://{service}.{stage}.nado.xyz/v1"
        found.append(Service(url, calls_at_once))
    return found


NADO = NativeVenue("ordertui.venues.nado.adapter:Nado", (*_ACCOUNT_FIELDS, *_NADO_URLS), services=services)
VERTEX = NativeVenue("ordertui.venues.nado.adapter:Vertex", (*_ACCOUNT_FIELDS, *_VERTEX_URLS), services=services)
