"""Nado, and Vertex, which ran the same engine."""

from collections.abc import Mapping
from typing import Any

from ordertui.core.accounts.contract import Field, Venue
from ordertui.settings import values
from ordertui.venues.transport.ahead import Service

_LONGEST_NAME = 12


def _subaccount(value: object) -> str:
    if len(values.text(value).encode()) > _LONGEST_NAME:
        raise ValueError(f"must be a name of at most {_LONGEST_NAME} bytes")
    return values.text(value)


def _fields(*, has_hosts: bool) -> tuple[Field, ...]:
    return (
        Field("address", "the owner's wallet address", values.address, required=True),
        Field("subaccount", "the subaccount's name", _subaccount, "default"),
        Field("private_key", "the owner's or linked signer's key", values.private_key, required=True, secret=True),
        Field("network", "", values.choice("mainnet", "testnet"), "mainnet"),
        *(
            Field(
                f"{name}_url",
                "" if has_hosts else f"Vertex has closed, so give the {name}'s URL",
                values.http_url,
                required=not has_hosts,
            )
            for name in ("gateway", "trigger", "archive")
        ),
    )


NADO = Venue("ordertui.venues.nado.adapter:Nado", _fields(has_hosts=True), isolated=False)
VERTEX = Venue("ordertui.venues.nado.adapter:Vertex", _fields(has_hosts=False), isolated=False)


def services(settings: Mapping[str, Any]) -> list[Service]:
    stage = "test" if settings["network"] == "testnet" else "prod"
    # Listing 95 products takes five calls to the gateway.
    sizes = {"gateway": 6, "trigger": 2, "archive": 1}
    return [Service(settings[f"{name}_url"] or f"https://{name}.{stage}.nado.xyz/v1", n) for name, n in sizes.items()]
