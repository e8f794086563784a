"""Polymarket's two signatures: an HMAC on each request, and a wallet's signature to derive the HMAC's key."""

import base64
import hmac
from typing import NamedTuple

from ordertui.venues.transport.eip712 import Signer, Struct, checksummed

_DOMAIN = Struct("EIP712Domain(string name,string version,uint256 chainId)")
_LOGIN = Struct("ClobAuth(address address,string timestamp,uint256 nonce,string message)")
_STATEMENT = "This message attests that I control the given wallet"
POLYGON_CHAIN_ID = 137


class Credentials(NamedTuple):
    """The three parts of an API key."""

    key: str
    secret: str
    passphrase: str


def request_headers(
    credentials: Credentials, signer: str, seconds: int, method: str, path: str, body: bytes
) -> dict[str, str]:
    """Return the headers that authenticate a request. Its query string is not signed."""
    path_without_query = path.partition("?")[0]
    text_to_sign = f"{seconds}{method}{path_without_query}".encode() + body
    # The secret may have lost its padding, and the decoder ignores any that is spare.
    hmac_key = base64.urlsafe_b64decode(credentials.secret.rstrip("=") + "==")
    digest = hmac.digest(hmac_key, text_to_sign, "sha256")
    return {
        "POLY_ADDRESS": checksummed(signer),
        "POLY_API_KEY": credentials.key,
        "POLY_PASSPHRASE": credentials.passphrase,
        "POLY_SIGNATURE": base64.urlsafe_b64encode(digest).decode(),
        "POLY_TIMESTAMP": str(seconds),
    }


def derivation_headers(signer: Signer, seconds: int, nonce: int, chain: int = POLYGON_CHAIN_ID) -> dict[str, str]:
    """Return the headers with which a wallet asks for the credentials that it created with this nonce."""
    domain = _DOMAIN.hash(["ClobAuthDomain", "1", chain])
    return {
        "POLY_ADDRESS": checksummed(signer.address),
        "POLY_NONCE": str(nonce),
        "POLY_SIGNATURE": signer.sign(domain, _LOGIN, signer.address, str(seconds), nonce, _STATEMENT),
        "POLY_TIMESTAMP": str(seconds),
    }
