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
LONGEST_LEAD_MS = 100_000
ADDRESS_LENGTH = 42

Bytes32 = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{64}$")]
ProductId = Annotated[int, msgspec.Meta(ge=0, lt=2**32)]
_Uint64 = Annotated[str, msgspec.Meta(pattern="^[0-9]{1,20}$")]


@dataclass(frozen=True)
class Deployment:
    domain_name: str
    chain_id: int
    endpoint: str
    quote: str

    @property
    def is_vertex(self) -> bool:
        return self.domain_name == "Vertex"


def failure(code: int, message: str) -> Refusal:
    """The engine's refusals travel as HTTP 200."""
    return Refusal(200, code, message)


class Auth:
    def __init__(self, venue: Venue, deployment: Deployment) -> None:
        self._venue, self._deployment = venue, deployment
        self.owner, self.linked_signer = Wallet(venue.key_source), Wallet(venue.key_source)
        self.subaccount = venue.account.partition("-")[2] or "default"
        self.sender: str = self.owner.address + self.subaccount.encode().ljust(12, b"\0").hex()
        self._seen: set[tuple[bool, str]] = set()

    @property
    def chain_id(self) -> int:
        return int(self._venue.faults.variant("chain_id") or self._deployment.chain_id)

    def check_cancel(self, call: Call, signed_type: str, values: Json, *, on_trigger_service: bool) -> str:
        """Returns the sender, as the other checks do."""
        sender = self._check(call, signed_type, "nonce", values, NONCE_RANDOM_BITS, linked_signer_allowed=True)
        # Signing is deterministic, so the signature stands for the digest. Each service keeps its own record.
        transaction = (on_trigger_service, call.args["signature"].lower())
        if transaction in self._seen:
            raise failure(2013, "A transaction with the same digest was already submitted.")
        self._seen.add(transaction)
        return sender

    def check_trigger_listing(self, call: Call) -> str:
        return self._check(call, TRIGGER_LISTING, "recvTime", {}, 0, linked_signer_allowed=True)

    def check_stream_login(self, call: Call) -> str:
        allowed = self._venue.faults.variant("linked_signer_stream") == "accept"
        return self._check(call, STREAM_LOGIN, "expiration", {}, 0, linked_signer_allowed=allowed)

    def _check(
        self,
        call: Call,
        signed_type: str,
        timed: str,
        values: Json,
        shift: int,
        *,
        linked_signer_allowed: bool,
    ) -> str:
        tx = call.take("tx", Json)
        sender, number = (
            call.take("sender", Bytes32, source=tx).lower(),
            int(call.take(timed, _Uint64, source=tx)),
        )
        lead = (number >> shift) - self._venue.millis()
        if lead <= 0:
            raise failure(2011, "Request received after 'recv_time'.")
        if lead > LONGEST_LEAD_MS:
            raise failure(2012, "Request received more than 100 seconds before 'recv_time'.")
        signer = self._recover(call, signed_type, {**values, "sender": sender, timed: number})
        linked = linked_signer_allowed and sender == self.sender and signer == self.linked_signer.address
        if signer != sender[:ADDRESS_LENGTH] and not linked:
            raise failure(2028, "The provided signature does not match the sender's or the linked signer's.")
        return str(sender)

    def _recover(self, call: Call, signed_type: str, values: Json) -> str:
        signature = call.take("signature", str)
        if not re.fullmatch("0x([0-9a-fA-F]{2})*", signature):
            raise failure(2035, "The provided signature is invalid.")
        raw = bytes.fromhex(signature[2:])
        if len(raw) != 65:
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
