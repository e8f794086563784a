"""Parsers for config values. Each raises ValueError saying what is expected, never echoing the value."""

import ipaddress
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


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
    items = [text(item) for item in (value if isinstance(value, list) else [value])]
    if not items or not all(items):
        raise ValueError('must be a list with at least one name, such as ["A", "B"]')
    return items


def choice(*options: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if text(value).lower() not in options:
            raise ValueError(f"must be one of {', '.join(options)}")
        return text(value).lower()

    return parse


def digits(value: object) -> str:
    if isinstance(value, float) or not re.fullmatch(r"[0-9]{1,30}", text(value)):
        raise ValueError('must be a whole number with every digit, such as "1867542890123456789"')
    return str(int(text(value)))


def address(value: object) -> str:
    # TOML reads an unquoted 0x... as a number, and drops its leading zeros.
    written = f"{value:040x}" if isinstance(value, int) and value >> 128 else text(value)
    bare = written.lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{40}", bare):
        raise ValueError('must be an address in quotes: "0x" and 40 hex digits')
    return "0x" + bare


def private_key(value: object) -> str:
    bare = text(value).lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{64}", bare) or not 0 < int(bare, 16) < _CURVE_ORDER:
        raise ValueError(f"must be 64 hex digits, with or without 0x, but has {len(bare)} characters")
    return bare


def token(value: object) -> str:
    if not re.fullmatch(r"[!-~]+", text(value)):
        raise ValueError("must be one word of printable ASCII, but has spaces or other characters")
    if re.fullmatch(r"0x[0-9a-fA-F]{64}", text(value)):
        raise ValueError("is shaped like a wallet's private key, which this venue must never be sent")
    return text(value)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _url(secure: str, plain: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        try:
            parts = urlsplit(text(value))
            usable = parts.hostname and parts.port != 0 and re.fullmatch(r"[!-~]+", text(value))
        except ValueError:
            usable = False
        if not usable or parts.scheme not in (secure, plain):
            raise ValueError(f"must be a URL that starts with {secure}://")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError("must not hold a login, a query or a fragment")
        if parts.scheme == plain and not is_loopback(parts.hostname or ""):
            raise ValueError(f"must use {secure}://; plain {plain}:// is allowed on loopback only")
        return f"{parts.scheme}://{parts.netloc.lower()}{parts.path.rstrip('/')}"

    return parse


http_url = _url("https", "http")
socket_url = _url("wss", "ws")
