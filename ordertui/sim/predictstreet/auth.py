"""Predictstreet API keys, wallets and scopes."""

import base64
import re
from random import Random

from ordertui.sim.calls import Call, Refusal
from ordertui.sim.venue import Venue

READ_ORDERS = "orders:read"
WRITE_ORDERS = "orders:write"
READ_PORTFOLIO = "portfolio:read"
SCOPES = (READ_ORDERS, WRITE_ORDERS, READ_PORTFOLIO)

_KEY = re.compile(r"ps_(live|test)_([0-9a-f]{16})_[\w-]+")


def _unauthorized(code: str) -> Refusal:
    return Refusal(401, code, code.replace("_", " "))


def missing_scope(scope: str) -> Refusal:
    details = {"requiredScope": scope, "have": [other for other in SCOPES if other != scope]}
    return Refusal(403, "api_key_scope_missing", f"The API key lacks the scope {scope}", details)


def _draw_address(random: Random) -> str:
    return "0x" + random.randbytes(20).hex()


def _credential(call: Call, header: str, query_field: str) -> str | None:
    """Return a header's value. A socket's upgrade may carry it in the query string instead."""
    value = call.request.headers.get(header)
    if not value and call.kind == "connect":
        return call.request.query.get(query_field)
    return value


class Auth:
    """An account's API key, and the wallets that it can act for."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.issue_key()
        self.wallet = _draw_address(venue.key_source)
        self.vault = _draw_address(venue.key_source)
        self._other_wallet = _draw_address(venue.key_source)

    def issue_key(self) -> None:
        random = self._venue.key_source
        self._key_id = random.randbytes(8).hex()
        secret = base64.urlsafe_b64encode(random.randbytes(32)).decode().rstrip("=")
        self.api_key = f"ps_live_{self._key_id}_{secret}"

    @property
    def holder(self) -> str:
        """The wallet that holds the orders: the configured one, unless a variant says otherwise."""
        variant = self._venue.faults.variant("wallet")
        if isinstance(variant, str):
            return variant.lower()
        if variant:
            return self._other_wallet
        return self.wallet

    def has_scope(self, scope: str) -> bool:
        return bool(self._venue.faults.variant("missing_scope") != scope)

    def identify(self, call: Call) -> str:
        """Check the request's key, and return the wallet that it acts for."""
        self._check_key(_credential(call, "X-Api-Key", "key"))
        if not self._venue.faults.variant("multi_wallet"):
            return self.holder
        wallet = _credential(call, "X-User-Wallet", "user_wallet")
        if not wallet:
            on_socket = call.kind == "connect"
            raise _unauthorized("api_key_no_associated_wallet" if on_socket else "api_key_user_wallet_required")
        if not re.fullmatch("0x[0-9a-fA-F]{40}", wallet):
            raise _unauthorized("api_key_user_wallet_invalid")
        return wallet.lower()

    def _check_key(self, key: str | None) -> None:
        if not key:
            raise _unauthorized("auth_required")
        match = _KEY.fullmatch(key)
        if not match:
            raise _unauthorized("api_key_bad_format")
        environment, key_id = match.groups()
        if environment != "live" or key_id != self._key_id:
            raise _unauthorized("api_key_unknown_key")
        if key != self.api_key:
            raise _unauthorized("api_key_bad_secret")
