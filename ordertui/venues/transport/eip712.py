"""EIP-712 signatures for the flat structs that venues use.

eth-account takes most of a second to import and a millisecond to encode each message, and a kill would wait for both.
So the hashing is done here, and tested against eth-account. The signing is left to libsecp256k1, through whichever of
two packages is installed: coincurve up to Python 3.13, and btclib-secp256k1 after it. eth-account signs only on a
platform that has neither.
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


_WORD_BYTES = 32
_ADDRESS_BYTES = 20
_TYPED_DATA_PREFIX = b"\x19\x01"
# A signature's last byte, v, is its recovery id plus this.
_V_OFFSET = 27


def checksummed(address: str) -> str:
    """The address in the mixed case of EIP-55, where its own hash says which letters are capitals."""
    digits = address.lower().removeprefix("0x")
    hash_digits = keccak(digits.encode()).hex()
    result = "0x"
    for digit, hash_digit in zip(digits, hash_digits, strict=False):
        result += digit.upper() if int(hash_digit, 16) >= 8 else digit
    return result


def _encoder(solidity_type: str) -> Callable[[Any], bytes]:
    """The function that turns a value of this type into its one word of the struct's encoding."""
    if solidity_type.endswith("[]"):
        encode_item = _encoder(solidity_type.removesuffix("[]"))
        return lambda values: keccak(b"".join(map(encode_item, values)))
    if solidity_type == "string":
        return lambda value: keccak(value.encode())
    if solidity_type in ("address", "bytes32"):
        return lambda value: int(value, 16).to_bytes(_WORD_BYTES)
    return lambda value: int(value).to_bytes(_WORD_BYTES)


class Struct:
    """A type of message, made from its type string, such as "Mail(address to,string body)"."""

    def __init__(self, signature: str) -> None:
        self.name, _, members = signature.removesuffix(")").partition("(")
        self.fields: list[dict[str, str]] = []
        for member in members.split(","):
            solidity_type, name = member.split()
            self.fields.append({"name": name, "type": solidity_type})
        self._type_hash = keccak(signature.encode())
        self._encoders = [_encoder(field["type"]) for field in self.fields]

    def hash(self, values: Sequence[object]) -> bytes:
        """The hash of a message with these values, given in the order of the fields."""
        words = [encode(value) for encode, value in zip(self._encoders, values, strict=True)]
        return keccak(self._type_hash + b"".join(words))


DOMAIN = Struct("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)")


def _address_of(public_key: bytes) -> str:
    """The lower-case address of an uncompressed public key, whose first byte only names that format."""
    return "0x" + keccak(public_key[1:])[-_ADDRESS_BYTES:].hex()


class _CoincurveKey:
    """A private key that signs through coincurve."""

    def __init__(self, secret: bytes) -> None:
        import coincurve

        self._key = coincurve.PrivateKey(secret)
        self.address = _address_of(self._key.public_key.format(compressed=False))

    def sign(self, digest: bytes) -> bytes:
        signature = self._key.sign_recoverable(digest, hasher=None)
        r_and_s = signature[:-1]
        recovery_id = signature[-1]
        return bytes([*r_and_s, recovery_id + _V_OFFSET])


class _BtclibKey:
    """A private key that signs through btclib-secp256k1."""

    def __init__(self, secret: bytes) -> None:
        from btclib_secp256k1 import keys, recovery

        self._secret = secret
        self._sign_recoverable = recovery.sign
        self.address = _address_of(keys.pubkey_from_prvkey(secret, compressed=False))

    def sign(self, digest: bytes) -> bytes:
        r_and_s, recovery_id = self._sign_recoverable(digest, self._secret)
        return bytes([*r_and_s, recovery_id + _V_OFFSET])


class _EthAccountKey:
    """A private key that signs through eth-account, which works everywhere but is slow."""

    def __init__(self, secret: bytes) -> None:
        from eth_account import Account

        self._account = Account.from_key(secret)
        self.address: str = self._account.address.lower()

    def sign(self, digest: bytes) -> bytes:
        return bytes(self._account.unsafe_sign_hash(digest).signature)


def _quickest_key(secret: bytes) -> _CoincurveKey | _BtclibKey | _EthAccountKey:
    for key_class in (_CoincurveKey, _BtclibKey):
        try:
            return key_class(secret)
        except ImportError:
            continue
    return _EthAccountKey(secret)


class Signer:
    """Signs messages with a wallet's private key."""

    def __init__(self, private_key: str) -> None:
        self._key = _quickest_key(bytes.fromhex(private_key.removeprefix("0x")))
        self.address = self._key.address

    def sign(self, domain: bytes, struct: Struct, *values: object) -> str:
        """The signature in hex: `0x`, then r, s and v. `domain` is the hash of a `DOMAIN`."""
        digest = keccak(_TYPED_DATA_PREFIX + domain + struct.hash(values))
        return "0x" + self._key.sign(digest).hex()
