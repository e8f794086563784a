"""Predictstreet API keys, wallets and scopes."""

import base64
import re

from ordertui.sim.calls import Call, Refusal
from ordertui.sim.venue import Venue

SCOPES = ("orders:read", "orders:write", "portfolio:read")
_KEY = re.compile(r"ps_(live|test)_([0-9a-f]{16})_[\w-]+")


def _unauthorized(code: str) -> Refusal:
    return Refusal(401, code, code.replace("_", " "))


def missing_scope(scope: str) -> Refusal:
    details = {"requiredScope": scope, "have": [other for other in SCOPES if other != scope]}
    return Refusal(403, "api_key_scope_missing", f"The API key lacks the scope {scope}", details)


class Auth:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.issue_key()
        self.wallet, self.vault, self._other_wallet = ("0x" + venue.key_source.randbytes(20).hex() for _ in range(3))

    def issue_key(self) -> None:
        random = self._venue.key_source
        self._key_id = random.randbytes(8).hex()
        self.api_key = f"ps_live_{self._key_id}_{base64.urlsafe_b64encode(random.randbytes(32)).decode()[:43]}"

    @property
    def holder(self) -> str:
        """The wallet that holds the orders: the configured one, unless a variant says otherwise."""
        other = self._venue.faults.variant("wallet")
        return other.lower() if isinstance(other, str) else self._other_wallet if other else self.wallet

    def has_scope(self, scope: str) -> bool:
        return bool(self._venue.faults.variant("missing_scope") != scope)

    def identify(self, call: Call) -> str:
        """The wallet that the request acts for."""
        headers, query = call.request.headers, call.request.query if call.kind == "connect" else {}
        key = headers.get("X-Api-Key") or query.get("key")
        if not key:
            raise _unauthorized("auth_required")
        if not (parts := _KEY.fullmatch(key)):
            raise _unauthorized("api_key_bad_format")
        if parts.groups() != ("live", self._key_id):
            raise _unauthorized("api_key_unknown_key")
        if key != self.api_key:
            raise _unauthorized("api_key_bad_secret")
        if not self._venue.faults.variant("multi_wallet"):
            return self.holder
        wallet = headers.get("X-User-Wallet") or query.get("user_wallet")
        if not wallet:
            on_socket = call.kind == "connect"
            raise _unauthorized("api_key_no_associated_wallet" if on_socket else "api_key_user_wallet_required")
        if not re.fullmatch("0x[0-9a-fA-F]{40}", wallet):
            raise _unauthorized("api_key_user_wallet_invalid")
        return wallet.lower()
