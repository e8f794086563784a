"""Parsers for config values. Each raises ValueError saying what is expected, never echoing the value."""

import ipaddress
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import SplitResult, urlsplit

# The order of secp256k1. A private key is a number below it.
_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
# An address has 160 bits. A number of fewer than 128 is too small to be one that has lost its leading zeros.
_SMALLEST_ADDRESS_BITS = 128
_PRINTABLE_WORD = re.compile(r"[!-~]+")


def text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be text in quotes")
    return str(value).strip()


def flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError("must be true or false")
    return word == "true"


def table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("must be a table of its own, under a [heading]")
    return value


def text_list(value: object) -> list[str]:
    """A list of names, or a single name without the brackets."""
    written = value if isinstance(value, list) else [value]
    items = [text(item) for item in written]
    if not items or not all(items):
        raise ValueError('must be a list with at least one name, such as ["A", "B"]')
    return items


def choice(*options: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        word = text(value).lower()
        if word not in options:
            raise ValueError(f"must be one of {', '.join(options)}")
        return word

    return parse


def digits(value: object) -> str:
    if isinstance(value, float) or not re.fullmatch(r"[0-9]{1,30}", text(value)):
        raise ValueError('must be a whole number with every digit, such as "1867542890123456789"')
    return str(int(text(value)))


def address(value: object) -> str:
    if isinstance(value, int) and value >> _SMALLEST_ADDRESS_BITS:
        # TOML reads an unquoted 0x... as a number, and drops its leading zeros.
        value = f"{value:040x}"
    bare = text(value).lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{40}", bare):
        raise ValueError('must be an address in quotes: "0x" and 40 hex digits')
    return "0x" + bare


def private_key(value: object) -> str:
    bare = text(value).lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{64}", bare) or not 0 < int(bare, 16) < _CURVE_ORDER:
        raise ValueError(f"must be 64 hex digits, with or without 0x, but has {len(bare)} characters")
    return bare


def token(value: object) -> str:
    """An API key, a secret or a passphrase, which is sent to the venue or signs for it."""
    word = text(value)
    if not _PRINTABLE_WORD.fullmatch(word):
        raise ValueError("must be one word of printable ASCII, but has spaces or other characters")
    if re.fullmatch(r"0x[0-9a-fA-F]{64}", word):
        raise ValueError("is shaped like a wallet's private key, which this venue must never be sent")
    return word


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def http_url(value: object) -> str:
    return _url(value, secure="https", plain="http")


def socket_url(value: object) -> str:
    return _url(value, secure="wss", plain="ws")


def _url(value: object, secure: str, plain: str) -> str:
    parts = _split_url(value)
    if parts is None or parts.scheme not in (secure, plain):
        raise ValueError(f"must be a URL that starts with {secure}://")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("must not hold a login, a query or a fragment")
    if parts.scheme == plain and not is_loopback(parts.hostname or ""):
        raise ValueError(f"must use {secure}://; plain {plain}:// is allowed on loopback only")
    return f"{parts.scheme}://{parts.netloc.lower()}{parts.path.rstrip('/')}"


def _split_url(value: object) -> SplitResult | None:
    """The URL's parts, or None if it names no host and port that could be connected to."""
    try:
        url = text(value)
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        return None
    if not parts.hostname or port == 0 or not _PRINTABLE_WORD.fullmatch(url):
        return None
    return parts
