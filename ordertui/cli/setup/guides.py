"""What `init` needs to know about a built-in venue, beyond what its fields declare."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SignIn:
    """One of a venue's alternative sets of credentials."""

    description: str
    fields: tuple[str, ...]


@dataclass(frozen=True)
class Guide:
    """How to ask about one venue. A plug-in has the empty guide, and is asked about from its fields alone."""

    description: str = ""
    sign_ins: Mapping[str, SignIn] = field(default_factory=dict)
    """The first is the default."""
    needed_to_cancel: tuple[str, ...] = ()
    """Fields without which the account can be watched, and no more."""
    questions: Mapping[str, str] = field(default_factory=dict)
    """By field, words that take the place of its own `help`."""


_GUIDES = {
    "ccxt": Guide("another exchange, through the ccxt library"),
    "htx": Guide("HTX Coin-M perpetuals"),
    "hyperliquid": Guide(
        "Hyperliquid perpetuals, spot and outcomes",
        needed_to_cancel=("private_key",),
        questions={
            "account_address": "your account's address, not that of its API wallet",
            "private_key": "the private key of an API wallet, also called an agent",
            "vault_address": "the address of a subaccount or vault, if the orders are in one",
        },
    ),
    "nado": Guide("Nado spot and perpetuals"),
    "polymarket": Guide(
        "Polymarket prediction markets",
        sign_ins={
            "api": SignIn(
                "an API key with its secret and passphrase, which cannot place orders",
                ("api_key", "api_secret", "api_passphrase", "signer_address"),
            ),
            "wallet": SignIn("the private key of the wallet that signs your orders", ("private_key",)),
        },
        questions={
            "signer_address": "the address that owns the API key",
            "private_key": "the signer's private key",
            "wallet_address": "the address of the wallet that holds your funds, to show positions",
        },
    ),
    "predictstreet": Guide("Predictstreet prediction markets"),
    "synthetix": Guide("Synthetix perpetuals"),
    "vertex": Guide("a host that runs Vertex's engine; Vertex itself has closed"),
}


def guide_for(venue: str) -> Guide:
    return _GUIDES.get(venue, Guide())
