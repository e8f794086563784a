"""Polymarket's two proofs: an HMAC on each request, and a wallet's signature to derive the key for that."""

import base64
import hmac
from typing import NamedTuple

from ordertui.venues.transport.eip712 import Signer, Struct, checksummed

_DOMAIN = Struct("EIP712Domain(string name,string version,uint256 chainId)")
_LOGIN = Struct("ClobAuth(address address,string timestamp,uint256 nonce,string message)")
_STATEMENT = "This message attests that I control the given wallet"
POLYGON = 137


class Credentials(NamedTuple):
    key: str
    secret: str
    passphrase: str


def request_headers(
    credentials: Credentials, signer: str, seconds: int, method: str, path: str, body: bytes
) -> dict[str, str]:
    """The query is no part of what is signed."""
    text = f"{seconds}{method}{path.partition('?')[0]}".encode() + body
    digest = hmac.digest(base64.urlsafe_b64decode(credentials.secret.rstrip("=") + "=="), text, "sha256")
    return {
        "POLY_ADDRESS": checksummed(signer),
        "POLY_API_KEY": credentials.key,
        "POLY_PASSPHRASE": credentials.passphrase,
        "POLY_SIGNATURE": base64.urlsafe_b64encode(digest).decode(),
        "POLY_TIMESTAMP": str(seconds),
    }


def derivation_headers(signer: Signer, seconds: int, nonce: int, chain: int = POLYGON) -> dict[str, str]:
    domain = _DOMAIN.hash(["ClobAuthDomain", "1", chain])
    return {
        "POLY_ADDRESS": checksummed(signer.address),
        "POLY_NONCE": str(nonce),
        "POLY_SIGNATURE": signer.sign(domain, _LOGIN, signer.address, str(seconds), nonce, _STATEMENT),
        "POLY_TIMESTAMP": str(seconds),
    }
