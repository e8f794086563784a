"""Hyperliquid's signed actions, and nonces that stay beside a bot's."""

import msgspec

from ordertui.venues.transport.eip712 import DOMAIN, Signer, Struct, keccak
from ordertui.venues.transport.wire import Json

SEPARATOR = DOMAIN.hash(["Exchange", "1", 1337, "0x" + "0" * 40])
_AGENT = Struct("Agent(string source,bytes32 connectionId)")


def signed(signer: Signer, action: Json, nonce: int, vault: str | None, *, testnet: bool) -> Json:
    """The order of the action's keys is part of what is signed."""
    for_whom = b"\1" + bytes.fromhex(vault[2:]) if vault else b"\0"
    digest = keccak(msgspec.msgpack.encode(action) + nonce.to_bytes(8) + for_whom)
    proof = signer.sign(SEPARATOR, _AGENT, "b" if testnet else "a", "0x" + digest.hex())
    signature = {"r": proof[:66], "s": "0x" + proof[66:130], "v": int(proof[130:], 16)}
    return {"action": action, "nonce": nonce, "signature": signature} | ({"vaultAddress": vault} if vault else {})


class Nonces:
    """One counter for each key. They need only be unused, so calls do not wait for one another."""

    def __init__(self) -> None:
        self._last = 0

    def next(self, seconds: float) -> int:
        self._last = max(int(seconds * 1000), self._last + 1)
        return self._last
