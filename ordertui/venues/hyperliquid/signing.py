"""Hyperliquid's signed actions, and nonces that stay beside a bot's."""

import msgspec

from ordertui.venues.transport.eip712 import DOMAIN, Signer, Struct, keccak
from ordertui.venues.transport.wire import Json

# The domain is the same on both networks. The `source` of the signed struct tells them apart.
SEPARATOR = DOMAIN.hash(["Exchange", "1", 1337, "0x" + "0" * 40])
_AGENT = Struct("Agent(string source,bytes32 connectionId)")
_MAINNET_SOURCE = "a"
_TESTNET_SOURCE = "b"


def signed(signer: Signer, action: Json, nonce: int, vault: str | None, *, testnet: bool) -> Json:
    """The body of a request to /exchange. The order of the action's keys is part of what is signed."""
    vault_bytes = b"\1" + bytes.fromhex(vault.removeprefix("0x")) if vault else b"\0"
    digest = keccak(msgspec.msgpack.encode(action) + nonce.to_bytes(8) + vault_bytes)
    source = _TESTNET_SOURCE if testnet else _MAINNET_SOURCE
    digits = signer.sign(SEPARATOR, _AGENT, source, "0x" + digest.hex()).removeprefix("0x")
    signature = {"r": "0x" + digits[:64], "s": "0x" + digits[64:128], "v": int(digits[128:], 16)}
    body: Json = {"action": action, "nonce": nonce, "signature": signature}
    if vault:
        body["vaultAddress"] = vault
    return body


class Nonces:
    """The nonces of one key, in milliseconds. They need only be unused, so calls do not wait for one another."""

    def __init__(self) -> None:
        self._last = 0

    def next(self, seconds: float) -> int:
        self._last = max(int(seconds * 1000), self._last + 1)
        return self._last
