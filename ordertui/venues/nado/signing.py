"""Nado's signed types, senders and deadline nonces."""

from ordertui.venues.transport.eip712 import DOMAIN, Struct

CANCEL = Struct("Cancellation(bytes32 sender,uint32[] productIds,bytes32[] digests,uint64 nonce)")
CANCEL_PRODUCTS = Struct("CancellationProducts(bytes32 sender,uint32[] productIds,uint64 nonce)")
STREAM_LOGIN = Struct("StreamAuthentication(bytes32 sender,uint64 expiration)")
LIST_TRIGGERS = Struct("ListTriggerOrders(bytes32 sender,uint64 recvTime)")

SALT_BITS = 20


def separator(name: str, chain_id: int, endpoint: str) -> bytes:
    return DOMAIN.hash([name, "0.0.1", chain_id, endpoint])


def sender(address: str, subaccount: str) -> str:
    return address.lower() + subaccount.encode().ljust(12, b"\0").hex()


def nonce(deadline_ms: int, salt: int) -> str:
    return str((deadline_ms << SALT_BITS) + salt)
