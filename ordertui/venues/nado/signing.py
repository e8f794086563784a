"""Nado's signed types, senders and deadline nonces."""

from ordertui.venues.nado import SUBACCOUNT_NAME_BYTES
from ordertui.venues.transport.eip712 import DOMAIN, Struct

CANCEL = Struct("Cancellation(bytes32 sender,uint32[] productIds,bytes32[] digests,uint64 nonce)")
CANCEL_PRODUCTS = Struct("CancellationProducts(bytes32 sender,uint32[] productIds,uint64 nonce)")
STREAM_LOGIN = Struct("StreamAuthentication(bytes32 sender,uint64 expiration)")
LIST_TRIGGERS = Struct("ListTriggerOrders(bytes32 sender,uint64 recvTime)")

# The low bits of a nonce are random, so that two requests with one deadline differ.
SALT_BITS = 20


def separator(name: str, chain_id: int, endpoint: str) -> bytes:
    """Return the EIP-712 domain separator. `endpoint` is the address of the venue's contract."""
    return DOMAIN.hash([name, "0.0.1", chain_id, endpoint])


def sender(address: str, subaccount: str) -> str:
    """Return the 32 bytes, in hex, by which the venue names a subaccount."""
    padded_name = subaccount.encode().ljust(SUBACCOUNT_NAME_BYTES, b"\0")
    return address.lower() + padded_name.hex()


def nonce(deadline_ms: int, salt: int) -> str:
    """Return a nonce, which here is the time after which the venue must refuse the request."""
    return str((deadline_ms << SALT_BITS) + salt)
