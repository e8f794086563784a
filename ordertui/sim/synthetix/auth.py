"""Synthetix signatures, expiry, nonces and the socket login."""

from collections import defaultdict
from random import Random
from typing import Annotated, Any, Literal

import msgspec

from ordertui.sim.calls import Call, Json, Problem, Refusal
from ordertui.sim.venue import Venue
from ordertui.sim.wallets import Wallet, fields_of, recover

DOMAIN = {"name": "Synthetix", "version": "1", "chainId": 1, "verifyingContract": "0x" + "0" * 40}
LOGIN = "AuthMessage(uint256 subAccountId,uint256 timestamp,string action)"
READ = "SubAccountAction(uint256 subAccountId,string action,uint256 expiresAfter)"
READ_WITH_NONCE = "SubAccountAction(uint256 subAccountId,string action,uint256 nonce,uint256 expiresAfter)"
CANCEL = "CancelOrders(uint256 subAccountId,uint256[] orderIds,uint256 nonce,uint256 expiresAfter)"
CANCEL_BY_CLIENT_ID = (
    "CancelOrdersByCloid(uint256 subAccountId,string[] clientOrderIds,uint256 nonce,uint256 expiresAfter)"
)
CANCEL_ALL = "CancelAllOrders(uint256 subAccountId,string[] symbols,uint256 nonce,uint256 expiresAfter)"

LOGIN_TOLERANCE_SECONDS = 60
"""How far a login's timestamp may be from the venue's clock."""
LARGEST_SECONDS = 2**31 - 1
"""A login's timestamp is read as milliseconds if it is larger than this."""
SUBACCOUNT_KEYS = ("subAccountId", "subaccountId", "sub_account_id")

Id = Annotated[str, msgspec.Meta(pattern="^[0-9]{1,19}$")]
_Int63 = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_Word = Annotated[str, msgspec.Meta(pattern="^0x(?!0{64})[0-9a-fA-F]{64}$")]
_HexNumber = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{1,16}$")]
_PackedSignature = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{130}$")]


class _Signature(msgspec.Struct):
    v: Literal[0, 1, 27, 28]
    r: _Word
    s: _Word

    def packed(self) -> str:
        """Return the 65 bytes of r, s and v as hex digits."""
        return f"{self.r[2:]}{self.s[2:]}{self.v:02x}"


def _draw_subaccount(random: Random) -> str:
    return str(random.randrange(18 * 10**17, 21 * 10**17))


def unauthorized(message: str) -> Refusal:
    return Refusal(401, "UNAUTHORIZED", message)


def subaccount_of(call: Call) -> str:
    """Return the subaccount that the call names, under any of the spellings that Synthetix takes."""
    for key in SUBACCOUNT_KEYS:
        if key in call.args:
            return str(call.take(key, Id))
    raise Problem("missing", "subAccountId is required")


class Auth:
    """The keys of one subaccount: its owner's, and a delegate's. Either may sign, and each has its own nonces."""

    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.owner = Wallet(venue.key_source)
        self.delegate = Wallet(venue.key_source)
        self.subaccount = _draw_subaccount(venue.key_source)
        if venue.suffix:
            self.delegate = Wallet(venue.own_key_source)
            self.subaccount = _draw_subaccount(venue.own_key_source)
        self._last_nonces: dict[str, int] = defaultdict(int)
        self._logins: set[tuple[str, int]] = set()

    def has_expired(self, call: Call) -> bool:
        expires_after: int = call.take("expiresAfter", _Int63, 0)
        if expires_after == 0:
            return False
        now = self._venue.now()
        if self._venue.faults.variant("expiry_unit") == "ms":
            now *= 1000
        return expires_after < now

    def check_read(self, call: Call) -> None:
        """Check a read's signature. It may sign a nonce, which is not spent."""
        nonce = call.take("nonce", _Int63, 0)
        signed_type = READ_WITH_NONCE if nonce else READ
        signer = self._signer(call, signed_type, {"action": call.action, "nonce": nonce})
        self._check_rights(signer, subaccount_of(call))

    def check_write(self, call: Call, signed_type: str, values: Json) -> None:
        """Check a write's signature, and spend its nonce, which must be higher than the signer's last."""
        nonce = call.take("nonce", _Int63)
        signer = self._signer(call, signed_type, {**values, "nonce": nonce})
        if self._venue.faults.take("take_nonce", call):
            self._last_nonces[signer] = max(self._last_nonces[signer], self._venue.millis(), nonce)
        if nonce <= self._last_nonces[signer]:
            raise unauthorized(self._venue.faults.variant("nonce_error"))
        # The nonce is spent even if the request fails from here on.
        self._last_nonces[signer] = nonce
        self._check_rights(signer, subaccount_of(call))

    def log_in(self, call: Call) -> str:
        """Check a socket's login, and return its subaccount."""
        subaccount, timestamp = self._login_message(call)
        seconds = timestamp / 1000 if timestamp > LARGEST_SECONDS else timestamp
        if abs(seconds - self._venue.now()) > LOGIN_TOLERANCE_SECONDS:
            raise unauthorized("Authentication failed: timestamp is outside the allowed window")
        values = {"subAccountId": subaccount, "timestamp": timestamp, "action": "websocket_auth"}
        signature = call.take("signature", _PackedSignature)
        signer = self._recover(LOGIN, values, signature.removeprefix("0x"))
        if (signer, timestamp) in self._logins:
            raise unauthorized("Authentication failed: nonce already used")
        self._logins.add((signer, timestamp))
        self._check_rights(signer, str(subaccount))
        return str(subaccount)

    @staticmethod
    def _login_message(call: Call) -> tuple[int, int]:
        """Return the subaccount and the timestamp from the typed data that a login carries as text."""
        try:
            typed = msgspec.json.decode(call.take("message", str), type=Json)
        except msgspec.DecodeError:
            raise unauthorized("Authentication failed: message is not typed data") from None
        name, fields = fields_of(LOGIN)
        types = call.take("types", Json, source=typed)
        message = call.take("message", Json, source=typed)
        is_as_expected = (
            typed.get("primaryType") == name
            and typed.get("domain") == DOMAIN
            and "EIP712Domain" in types
            and types.get(name) == fields
            and message.get("action") == "websocket_auth"
        )
        if not is_as_expected:
            raise unauthorized("Authentication failed: unexpected typed data")
        subaccount = call.take("subAccountId", _HexNumber, source=message)
        timestamp = call.take("timestamp", _HexNumber, source=message)
        return int(subaccount, 16), int(timestamp, 16)

    def _signer(self, call: Call, signed_type: str, values: Json) -> str:
        """Return who signed the call. `values` are the signed fields other than the subaccount and the expiry."""
        signature = call.take("signature", _Signature)
        subaccount = subaccount_of(call)
        if call.socket and call.socket.identity != subaccount:
            raise unauthorized("The connection is not authenticated for this subaccount")
        if self.has_expired(call):
            raise Refusal(400, "VALIDATION_ERROR", "Request expired")
        common = {"subAccountId": int(subaccount), "expiresAfter": call.take("expiresAfter", _Int63, 0)}
        return self._recover(signed_type, values | common, signature.packed())

    @staticmethod
    def _recover(signed_type: str, values: dict[str, Any], signature: str) -> str:
        if signer := recover(DOMAIN, signed_type, values, bytes.fromhex(signature)):
            return signer
        raise unauthorized("Invalid signature")

    def _check_rights(self, signer: str, subaccount: str) -> None:
        if subaccount != self.subaccount or signer not in (self.owner.address, self.delegate.address):
            raise unauthorized(f"Wallet {signer} is not authorized to act on this subaccount")
