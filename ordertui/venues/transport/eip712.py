"""EIP-712 signatures for the flat structs that venues use.

eth-account takes most of a second to import and a millisecond to encode each message, both of which a
kill would wait for. So the hashing is done here, tested against it, and it signs where coincurve is absent.
"""

from collections.abc import Callable, Sequence
from typing import Any

try:
    from sha3 import keccak_256

    def keccak(data: bytes) -> bytes:
        digest: bytes = keccak_256(data).digest()
        return digest

except ImportError:
    from eth_hash.auto import keccak as _portable_keccak

    def keccak(data: bytes) -> bytes:
        return _portable_keccak(data)


def checksummed(address: str) -> str:
    """In the mixed case of EIP-55."""
    digits = address.lower().removeprefix("0x")
    pairs = zip(digits, keccak(digits.encode()).hex(), strict=False)
    return "0x" + "".join(digit.upper() if nibble >= "8" else digit for digit, nibble in pairs)


def _encoder(solidity_type: str) -> Callable[[Any], bytes]:
    if solidity_type.endswith("[]"):
        item = _encoder(solidity_type[:-2])
        return lambda values: keccak(b"".join(map(item, values)))
    if solidity_type == "string":
        return lambda value: keccak(value.encode())
    if solidity_type in ("address", "bytes32"):
        return lambda value: int(value, 16).to_bytes(32)
    return lambda value: int(value).to_bytes(32)


class Struct:
    def __init__(self, signature: str) -> None:
        """`signature` is the type string, such as "Mail(address to,string body)"."""
        self.name, _, members = signature.removesuffix(")").partition("(")
        self.fields = [{"name": m.split()[1], "type": m.split()[0]} for m in members.split(",")]
        self._type_hash = keccak(signature.encode())
        self._encoders = [_encoder(field["type"]) for field in self.fields]

    def hash(self, values: Sequence[object]) -> bytes:
        words = [encode(value) for encode, value in zip(self._encoders, values, strict=True)]
        return keccak(self._type_hash + b"".join(words))


DOMAIN = Struct("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)")


class Signer:
    def __init__(self, private_key: str) -> None:
        secret = bytes.fromhex(private_key.removeprefix("0x"))
        self._sign_digest: Callable[[bytes], bytes]
        try:
            import coincurve
        except ImportError:
            from eth_account import Account

            account = Account.from_key(secret)
            self.address: str = account.address.lower()
            self._sign_digest = lambda digest: bytes(account.unsafe_sign_hash(digest).signature)
        else:
            key = coincurve.PrivateKey(secret)
            self.address = "0x" + keccak(key.public_key.format(compressed=False)[1:])[12:].hex()
            self._sign_digest = lambda digest: _with_ethereum_v(key.sign_recoverable(digest, hasher=None))

    def sign(self, domain: bytes, struct: Struct, *values: object) -> str:
        """`0x`, then r, s and v. `domain` is the hash of a `DOMAIN`."""
        return "0x" + self._sign_digest(keccak(b"\x19\x01" + domain + struct.hash(values))).hex()


def _with_ethereum_v(signature: bytes) -> bytes:
    return signature[:64] + bytes([signature[64] + 27])
