"""Synthetix signatures, expiry, nonces and the socket login."""

from collections import defaultdict
from typing import Annotated, Any, Literal

import msgspec

from ordertui.sim.calls import Call, Json, Refusal
from ordertui.sim.venue import Venue
from ordertui.sim.wallets import Wallet, fields_of, recover

DOMAIN = {"name": "Synthetix", "version": "1", "chainId": 1, "verifyingContract": "0x" + "0" * 40}
LOGIN = "AuthMessage(uint256 subAccountId,uint256 timestamp,string action)"
READ = "SubAccountAction(uint256 subAccountId,string action,uint256 expiresAfter)"
READ_WITH_NONCE = "SubAccountAction(uint256 subAccountId,string action,uint256 nonce,uint256 expiresAfter)"
_WRITE = "{}(uint256 subAccountId,{},uint256 nonce,uint256 expiresAfter)"
CANCEL = _WRITE.format("CancelOrders", "uint256[] orderIds")
CANCEL_BY_CLIENT_ID = _WRITE.format("CancelOrdersByCloid", "string[] clientOrderIds")
CANCEL_ALL = _WRITE.format("CancelAllOrders", "string[] symbols")

LOGIN_TOLERANCE_SECONDS = 60
LARGEST_SECONDS = 2**31 - 1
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


def unauthorized(message: str) -> Refusal:
    return Refusal(401, "UNAUTHORIZED", message)


def subaccount_of(call: Call) -> str:
    key = next((key for key in SUBACCOUNT_KEYS if key in call.args), SUBACCOUNT_KEYS[0])
    return str(call.take(key, Id))


class Auth:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self.owner, self.delegate = Wallet(venue.key_source), Wallet(venue.key_source)
        self.subaccount = str(venue.key_source.randrange(18 * 10**17, 21 * 10**17))
        self._last_nonces: dict[str, int] = defaultdict(int)
        self._logins: set[tuple[str, int]] = set()

    def has_expired(self, call: Call) -> bool:
        now = self._venue.now() * (1000 if self._venue.faults.variant("expiry_unit") == "ms" else 1)
        return bool(0 < call.take("expiresAfter", _Int63, 0) < now)

    def check_read(self, call: Call) -> None:
        nonce = call.take("nonce", _Int63, 0)
        signer = self._signer(call, READ_WITH_NONCE if nonce else READ, {"action": call.action, "nonce": nonce})
        self._check_rights(signer, subaccount_of(call))

    def check_write(self, call: Call, signed_type: str, values: Json) -> None:
        nonce = call.take("nonce", _Int63)
        signer = self._signer(call, signed_type, {**values, "nonce": nonce})
        if self._venue.faults.take("take_nonce", call):
            self._last_nonces[signer] = max(self._last_nonces[signer], self._venue.millis(), nonce)
        if nonce <= self._last_nonces[signer]:
            raise unauthorized(self._venue.faults.variant("nonce_error"))
        # Spent even if the request fails from here on.
        self._last_nonces[signer] = nonce
        self._check_rights(signer, subaccount_of(call))

    def log_in(self, call: Call) -> str:
        """Returns the subaccount."""
        subaccount, timestamp = self._login_message(call)
        seconds = timestamp / 1000 if timestamp > LARGEST_SECONDS else timestamp
        if abs(seconds - self._venue.now()) > LOGIN_TOLERANCE_SECONDS:
            raise unauthorized("Authentication failed: timestamp is outside the allowed window")
        values = {"subAccountId": subaccount, "timestamp": timestamp, "action": "websocket_auth"}
        signer = self._recover(LOGIN, values, call.take("signature", _PackedSignature)[2:])
        if (signer, timestamp) in self._logins:
            raise unauthorized("Authentication failed: nonce already used")
        self._logins.add((signer, timestamp))
        self._check_rights(signer, str(subaccount))
        return str(subaccount)

    @staticmethod
    def _login_message(call: Call) -> tuple[int, int]:
        try:
            typed = msgspec.json.decode(call.take("message", str), type=Json)
        except msgspec.DecodeError:
            raise unauthorized("Authentication failed: message is not typed data") from None
        name, fields = fields_of(LOGIN)
        types, message = call.take("types", Json, source=typed), call.take("message", Json, source=typed)
        expected = (name, fields, DOMAIN, "websocket_auth")
        given = (typed.get("primaryType"), types.get(name), typed.get("domain"), message.get("action"))
        if given != expected or "EIP712Domain" not in types:
            raise unauthorized("Authentication failed: unexpected typed data")
        subaccount, timestamp = (call.take(key, _HexNumber, source=message) for key in ("subAccountId", "timestamp"))
        return int(subaccount, 16), int(timestamp, 16)

    def _signer(self, call: Call, signed_type: str, values: Json) -> str:
        signature, subaccount = call.take("signature", _Signature), subaccount_of(call)
        if call.socket and call.socket.identity != subaccount:
            raise unauthorized("The connection is not authenticated for this subaccount")
        if self.has_expired(call):
            raise Refusal(400, "VALIDATION_ERROR", "Request expired")
        common = {"subAccountId": int(subaccount), "expiresAfter": call.take("expiresAfter", _Int63, 0)}
        return self._recover(signed_type, values | common, f"{signature.r[2:]}{signature.s[2:]}{signature.v:02x}")

    @staticmethod
    def _recover(signed_type: str, values: dict[str, Any], signature: str) -> str:
        if signer := recover(DOMAIN, signed_type, values, bytes.fromhex(signature)):
            return signer
        raise unauthorized("Invalid signature")

    def _check_rights(self, signer: str, subaccount: str) -> None:
        if subaccount != self.subaccount or signer not in (self.owner.address, self.delegate.address):
            raise unauthorized(f"Wallet {signer} is not authorized to act on this subaccount")
