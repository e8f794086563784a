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
_SKEW_SECONDS = 60


def unauthorized() -> Refusal:
    return Refusal(401, 401, "Unauthorized/Invalid api key")


def request_signature(secret: str, timestamp: str, method: str, path: str, body: bytes) -> str:
    digest = hmac.digest(base64.urlsafe_b64decode(secret), f"{timestamp}{method}{path}".encode() + body, "sha256")
    return base64.urlsafe_b64encode(digest).decode()


def signer_of(headers: Mapping[str, str], chain: int = 137) -> str | None:
    address, nonce, proof = (headers.get(f"POLY_{name}", "") for name in ("ADDRESS", "NONCE", "SIGNATURE"))
    if not re.fullmatch("0x[0-9a-f]{40} [0-9]{1,70} 0x[0-9a-f]{130}", f"{address} {nonce} {proof}".lower()):
        return None
    values = {"address": address.lower(), "timestamp": headers["POLY_TIMESTAMP"], "nonce": int(nonce)}
    domain = {"name": "ClobAuthDomain", "version": "1", "chainId": chain}
    return recover(domain, _LOGIN, values | {"message": _STATEMENT}, bytes.fromhex(proof[2:]))


class Auth:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.signer, self.wallet = Wallet(venue.key_source), Wallet(venue.key_source)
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
        stamp = headers.get("POLY_TIMESTAMP", "")
        is_fresh = bool(re.fullmatch("[0-9]{1,12}", stamp)) and abs(int(stamp) - self._venue.now()) <= _SKEW_SECONDS
        return is_fresh and headers.get("POLY_ADDRESS", "").lower() == self.signer.address

    def check(self, call: Call) -> None:
        request, headers = call.request, call.request.headers
        given = [headers.get(f"POLY_{name}") for name in ("API_KEY", "PASSPHRASE", "SIGNATURE")]
        if not self._is_ours_and_fresh(headers):
            raise unauthorized()
        signature = request_signature(self.secret, headers["POLY_TIMESTAMP"], request.method, request.path, call.raw)
        if given != [self.key, self.passphrase, signature]:
            raise unauthorized()

    def derive(self, call: Call) -> Json:
        headers = call.request.headers
        if not self._is_ours_and_fresh(headers) or signer_of(headers) != self.signer.address:
            raise Refusal(401, 401, "Invalid L1 Request headers")
        if int(headers["POLY_NONCE"]) != (self._venue.faults.variant("key_nonce") or 0):
            raise Refusal(400, 400, "Could not derive api key!")
        return self.credentials
