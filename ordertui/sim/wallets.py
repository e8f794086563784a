"""Throwaway wallets, and EIP-712 signer recovery."""

from collections.abc import Mapping
from random import Random
from typing import Any

from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError


class Wallet:
    """An Ethereum key that is drawn from the seed. `address` is in lower case."""

    def __init__(self, random: Random) -> None:
        self.private_key = "0x" + random.randbytes(32).hex()
        self.checksum_address: str = Account.from_key(self.private_key).address
        self.address: str = self.checksum_address.lower()


def fields_of(signed_type: str) -> tuple[str, list[dict[str, str]]]:
    """Split `Name(type field,...)` into the name and the fields."""
    name, _, members = signed_type.removesuffix(")").partition("(")
    fields = []
    for member in members.split(","):
        field_type, field_name = member.split()
        fields.append({"name": field_name, "type": field_type})
    return name, fields


def recover(domain: dict[str, Any], signed_type: str, values: Mapping[str, Any], signature: bytes) -> str | None:
    """Return the signer's lower-case address, or None if the signature is no point on the curve."""
    name, fields = fields_of(signed_type)
    signed_values = {field["name"]: values[field["name"]] for field in fields}
    message = encode_typed_data(domain, {name: fields}, signed_values)
    try:
        return str(Account.recover_message(message, signature=signature)).lower()
    except (BadSignature, ValidationError, ValueError):
        return None
