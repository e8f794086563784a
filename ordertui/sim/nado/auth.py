"""Nado and Vertex signatures, deadlines and the linked signer."""

import re
from dataclasses import dataclass
from typing import Annotated

import msgspec

from ordertui.sim.calls import Call, Json, Refusal
from ordertui.sim.venue import Venue
from ordertui.sim.wallets import Wallet, recover

CANCELLATION = "Cancellation(bytes32 sender,uint32[] productIds,bytes32[] digests,uint64 nonce)"
PRODUCT_CANCELLATION = "CancellationProducts(bytes32 sender,uint32[] productIds,uint64 nonce)"
STREAM_LOGIN = "StreamAuthentication(bytes32 sender,uint64 expiration)"
TRIGGER_LISTING = "ListTriggerOrders(bytes32 sender,uint64 recvTime)"

NONCE_RANDOM_BITS = 20
"""A nonce is a deadline in milliseconds, followed by this many random bits."""
LONGEST_LEAD_MS = 100_000
"""How far in the future Nado lets a request's deadline be."""
SUBACCOUNT_NAME_BYTES = 12
ADDRESS_LENGTH = 42
SIGNATURE_BYTES = 65

Bytes32 = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{64}$")]
ProductId = Annotated[int, msgspec.Meta(ge=0, lt=2**32)]
_Uint64 = Annotated[str, msgspec.Meta(pattern="^[0-9]{1,20}$")]


@dataclass(frozen=True)
class Deployment:
    """What sets Nado and Vertex apart in signatures and markets. `endpoint` is a contract's address."""

    domain_name: str
    chain_id: int
    endpoint: str
    quote: str

    @property
    def is_vertex(self) -> bool:
        return self.domain_name == "Vertex"


def failure(code: int, message: str) -> Refusal:
    """Return a refusal from the engine. These are sent with HTTP status 200."""
    return Refusal(200, code, message)


def wallet_of(sender: str) -> str:
    """Return the wallet's address. A sender is that address followed by the name of one of its subaccounts."""
    return sender[:ADDRESS_LENGTH]


class Auth:
    """The keys of one subaccount. Each `check_` method checks a signed request, and returns its sender."""

    def __init__(self, venue: Venue, deployment: Deployment) -> None:
        self._venue = venue
        self._deployment = deployment
        self.owner = Wallet(venue.key_source)
        self.linked_signer = Wallet(venue.key_source)
        self.subaccount = venue.suffix or "default"
        padded_name = self.subaccount.encode().ljust(SUBACCOUNT_NAME_BYTES, b"\0")
        self.sender: str = self.owner.address + padded_name.hex()
        self._seen: set[tuple[bool, str]] = set()
        self._by_sender: dict[str, Auth] = venue.site.shared("subaccounts", dict)
        self._by_sender[self.sender] = self

    @property
    def chain_id(self) -> int:
        return int(self._venue.faults.variant("chain_id") or self._deployment.chain_id)

    def check_cancel(self, call: Call, signed_type: str, values: Json, *, on_trigger_service: bool) -> str:
        sender = self._check(call, signed_type, "nonce", values, linked_signer_allowed=True)
        # Signing is deterministic, so the signature stands for the digest. Each service keeps its own record.
        transaction = (on_trigger_service, call.args["signature"].lower())
        if transaction in self._seen:
            raise failure(2013, "A transaction with the same digest was already submitted.")
        self._seen.add(transaction)
        return sender

    def check_trigger_listing(self, call: Call) -> str:
        return self._check(call, TRIGGER_LISTING, "recvTime", {}, linked_signer_allowed=True)

    def check_stream_login(self, call: Call) -> str:
        allowed = self._venue.faults.variant("linked_signer_stream") == "accept"
        return self._check(call, STREAM_LOGIN, "expiration", {}, linked_signer_allowed=allowed)

    def _check(
        self, call: Call, signed_type: str, deadline_field: str, values: Json, *, linked_signer_allowed: bool
    ) -> str:
        """Check the deadline and the signer. `values` are the signed fields other than the sender and deadline."""
        tx = call.take("tx", Json)
        sender: str = call.take("sender", Bytes32, source=tx).lower()
        number = int(call.take(deadline_field, _Uint64, source=tx))
        deadline = number >> NONCE_RANDOM_BITS if deadline_field == "nonce" else number
        self._check_deadline(deadline)

        signer = self._recover(call, signed_type, {**values, "sender": sender, deadline_field: number})
        allowed_signers = [wallet_of(sender)]
        if linked_signer_allowed and sender in self._by_sender:
            allowed_signers.append(self._by_sender[sender].linked_signer.address)
        if signer not in allowed_signers:
            raise failure(2028, "The provided signature does not match the sender's or the linked signer's.")
        return sender

    def _check_deadline(self, deadline_ms: int) -> None:
        lead = deadline_ms - self._venue.millis()
        if lead <= 0:
            raise failure(2011, "Request received after 'recv_time'.")
        if lead > LONGEST_LEAD_MS:
            raise failure(2012, "Request received more than 100 seconds before 'recv_time'.")

    def _recover(self, call: Call, signed_type: str, values: Json) -> str:
        signature = call.take("signature", str)
        if not re.fullmatch("0x([0-9a-fA-F]{2})*", signature):
            raise failure(2035, "The provided signature is invalid.")
        raw = bytes.fromhex(signature[2:])
        if len(raw) != SIGNATURE_BYTES:
            raise failure(2027, "The provided signature has an invalid length.")
        if raw[-1] not in (27, 28):
            raise failure(2034, "The provided signature has an invalid v.")
        domain = {
            "name": self._deployment.domain_name,
            "version": "0.0.1",
            "chainId": self.chain_id,
            "verifyingContract": self._deployment.endpoint,
        }
        if signer := recover(domain, signed_type, values, raw):
            return signer
        raise failure(2035, "The provided signature is invalid.")
