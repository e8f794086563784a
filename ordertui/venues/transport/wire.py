"""Reads what venues send: JSON within limits, and fields that may be missing or oddly typed."""

import functools
import re
import zlib
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any

import msgspec

from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_DIGITS, MAX_NESTING
from ordertui.core.orders.order import SIDES, Fill, Order, State, Update

Json = dict[str, Any]

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(float_hook=Decimal).decode
_UNRECOGNISED = "unrecognised status"
_SQUARED = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'[]{}"')
_QUOTED = re.compile(rb'"[^"]*"')
_GZIP_OR_ZLIB = 47
_SECONDS_END_AT = 10**11


def too_large(limit: int) -> VenueError:
    return VenueError(f"the venue sent more than the limit of {limit >> 20} MB in one message")


def inflate(data: bytes, limit: int) -> bytes:
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        inflated = inflater.decompress(data, limit + 1)
    except zlib.error:
        raise VenueError("the venue sent damaged compressed data") from None
    if len(inflated) > limit:
        raise too_large(limit)
    return inflated


def decode(data: bytes) -> Any:
    """Raises ValueError if the data is not JSON."""
    # Checked before parsing, because deep enough input overflows the parser's stack.
    if data.count(b"{") + data.count(b"[") > MAX_NESTING and _nests_too_deep(data):
        raise VenueError(f"the venue sent JSON nested deeper than the limit of {MAX_NESTING}")
    return _decode(data)


def _nests_too_deep(data: bytes) -> bool:
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    brackets = _QUOTED.sub(b"", unescaped.translate(_SQUARED, _NOT_STRUCTURE).replace(b'""', b""))
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or brackets.count(b"[") > MAX_NESTING


def mapping(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def rows(value: object, what: str) -> list[Json]:
    """A list of objects. Anything else is an error, never an empty list."""
    if not isinstance(value, list) or not all(isinstance(row, dict) for row in value):
        raise VenueError(f"the reply held no readable list of {what}")
    return value


def text(value: object) -> str | None:
    return (str(value) or None) if type(value) is str or type(value) is int else None


def order_id(value: object) -> str:
    if found := text(value):
        return found
    raise VenueError("the venue sent an order without an id")


def integer(value: object) -> int | None:
    found = amount(value)
    return int(found) if found is not None and found == found.to_integral_value() else None


def amount(value: object) -> Decimal | None:
    if type(value) is str:
        return _amount_of(value) if len(value) < 2 * MAX_DIGITS else None
    return amount(str(value)) if type(value) is int or type(value) is Decimal else None


# Prices and sizes repeat, so this saves both time and memory.
@functools.lru_cache(maxsize=4096)
def _amount_of(written: str) -> Decimal | None:
    try:
        number = Decimal(written)
    except InvalidOperation:
        return None
    return number if number.is_finite() and abs(number.adjusted()) < MAX_DIGITS else None


def price(value: object) -> Decimal | None:
    """Venues write "no price" as zero."""
    return amount(value) or None


def side(value: object) -> str | None:
    # The constant, not the parsed string, so that every order shares it.
    lowered = str(value).lower()
    return SIDES[0] if lowered == SIDES[0] else SIDES[1] if lowered == SIDES[1] else None


def moment(value: object) -> float | None:
    """Unix seconds from seconds, milliseconds or an ISO date."""
    if type(value) is int or (isinstance(value, str) and value.isdecimal() and len(value) < 20):
        number = int(value)
        if not 0 < number < _SECONDS_END_AT * 1000:
            return None
        return number / 1000 if number > _SECONDS_END_AT else float(number)
    try:
        parsed = datetime.fromisoformat(str(value))
    except ValueError:
        return None
    return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()


def status(known: Mapping[str, State], word: object) -> tuple[State, str | None]:
    """The state for a status, and a note if it is unknown. An unknown status keeps the order on show."""
    if isinstance(word, str) and word in known:
        return known[word], None
    return State.OPEN, f"{_UNRECOGNISED} '{str(word)[:40]}'"


def fill(order: object, family: str, market: str, size: Decimal | None, time: object, taken: str | None) -> Fill:
    """A fill that cannot be read is an error, because leaving it out would say that there was none."""
    if not size or (when := moment(time)) is None:
        raise VenueError("the venue sent a fill without a size or a time")
    return Fill(order_id=order_id(order), family=family, market=market, size=size, time=when, side=taken)


def position_size(value: object) -> Decimal:
    """A position's size. One that cannot be read is an error, because leaving it out would say flat."""
    if (size := amount(value)) is None:
        raise VenueError("the venue sent a position without a size")
    return size


def understood(order: Order | Update) -> bool:
    """If not, a look-up has to go by whether the order is still listed."""
    return not (order.detail or "").startswith(_UNRECOGNISED)
