"""Polymarket's API credentials: the HMAC on each request, and the wallet's signature that derives them."""

import base64
import hmac
import re
import uuid
from collections.abc import Mapping

from ordertui.sim.calls import Call, Json, Refusal
from ordertui.sim.venue import Venue
from ordertui.sim.wallets import Wallet, recover

_LOGIN = "ClobAuth(address address,string timestamp,uint256 nonce,string message)"
_STATEMENT = "This message attests that I control the given wallet"
_POLYGON = 137
_SKEW_SECONDS = 60
"""How far a request's timestamp may be from the venue's clock. The real tolerance is not documented."""


def unauthorized() -> Refusal:
    return Refusal(401, 401, "Unauthorized/Invalid api key")


def request_signature(secret: str, timestamp: str, method: str, path: str, body: bytes) -> str:
    message = f"{timestamp}{method}{path}".encode() + body
    digest = hmac.digest(base64.urlsafe_b64decode(secret), message, "sha256")
    return base64.urlsafe_b64encode(digest).decode()


def signer_of(headers: Mapping[str, str], chain: int = _POLYGON) -> str | None:
    """Return the wallet that signed these headers, or None if they are malformed."""
    address = headers.get("POLY_ADDRESS", "").lower()
    nonce = headers.get("POLY_NONCE", "")
    signature = headers.get("POLY_SIGNATURE", "").lower()
    if not re.fullmatch("0x[0-9a-f]{40}", address):
        return None
    if not re.fullmatch("[0-9]{1,70}", nonce):
        return None
    if not re.fullmatch("0x[0-9a-f]{130}", signature):
        return None
    domain = {"name": "ClobAuthDomain", "version": "1", "chainId": chain}
    values = {"address": address, "timestamp": headers["POLY_TIMESTAMP"], "nonce": int(nonce), "message": _STATEMENT}
    return recover(domain, _LOGIN, values, bytes.fromhex(signature[2:]))


class Auth:
    """An account's keys. The `signer` derives the API credentials, and the `wallet` holds the orders and shares."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.signer = Wallet(venue.key_source)
        self.wallet = Wallet(venue.key_source)
        self.issue_credentials()

    def issue_credentials(self) -> None:
        random = self._venue.key_source
        self.key = str(uuid.UUID(int=random.getrandbits(128), version=4))
        self.secret = base64.urlsafe_b64encode(random.randbytes(32)).decode()
        self.passphrase = random.randbytes(32).hex()

    @property
    def credentials(self) -> Json:
        return {"apiKey": self.key, "secret": self.secret, "passphrase": self.passphrase}

    def _is_ours_and_fresh(self, headers: Mapping[str, str]) -> bool:
        timestamp = headers.get("POLY_TIMESTAMP", "")
        if not re.fullmatch("[0-9]{1,12}", timestamp):
            return False
        if abs(int(timestamp) - self._venue.now()) > _SKEW_SECONDS:
            return False
        return headers.get("POLY_ADDRESS", "").lower() == self.signer.address

    def check(self, call: Call) -> None:
        """Refuse a request that is not signed with the API credentials."""
        request = call.request
        headers = request.headers
        if not self._is_ours_and_fresh(headers):
            raise unauthorized()
        if headers.get("POLY_API_KEY") != self.key or headers.get("POLY_PASSPHRASE") != self.passphrase:
            raise unauthorized()
        signature = request_signature(self.secret, headers["POLY_TIMESTAMP"], request.method, request.path, call.raw)
        if headers.get("POLY_SIGNATURE") != signature:
            raise unauthorized()

    def derive(self, call: Call) -> Json:
        """Return the API credentials, to a request that the signer has signed at the nonce that they were made with."""
        headers = call.request.headers
        if not self._is_ours_and_fresh(headers) or signer_of(headers) != self.signer.address:
            raise Refusal(401, 401, "Invalid L1 Request headers")
        key_nonce = self._venue.faults.variant("key_nonce") or 0
        if int(headers["POLY_NONCE"]) != key_nonce:
            raise Refusal(400, 400, "Could not derive api key!")
        return self.credentials
