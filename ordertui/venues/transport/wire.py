"""Reads what venues send: JSON within limits, and fields that may be missing or oddly typed.

The readers of fields run for every order, so they test exact types. That is quick, and keeps `True` from passing as 1.
"""

import functools
import re
import zlib
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any

import msgspec

from ordertui.core import samples
from ordertui.core.errors import VenueError
from ordertui.core.limits import MAX_DIGITS, MAX_NESTING
from ordertui.core.orders.order import SIDES, Fill, Order, State, Update

Json = dict[str, Any]

encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(float_hook=Decimal).decode

_BYTES_PER_MB = 1024 * 1024
# With 32 added to its window size, zlib tells a gzip header from its own.
_GZIP_OR_ZLIB = zlib.MAX_WBITS + 32

_BRACES_TO_BRACKETS = bytes.maketrans(b"{}", b"[]")
_ALL_BUT_BRACKETS_AND_QUOTES = bytes(byte for byte in range(256) if byte not in b'[]{}"')
_QUOTED = re.compile(rb'"[^"]*"')

# In characters. An amount may have `MAX_DIGITS` on each side of its point.
_LONGEST_AMOUNT = 2 * MAX_DIGITS
# In characters. No time is longer, and Python refuses to convert a huge number.
_LONGEST_TIMESTAMP = 19
# A larger time is in milliseconds. This is the year 5138 in seconds, and 1973 in milliseconds.
_LARGEST_TIME_IN_SECONDS = 10**11
# In characters. It is enough to recognise a status by.
_LONGEST_STATUS_SHOWN = 40
_UNRECOGNISED = "unrecognised status"
# Every order gets one of these constants, and not a string of its own, which saves memory.
_SHARED_SIDES = {name: name for name in SIDES}


# Whole messages.


def too_large(limit: int) -> VenueError:
    """The error for a message of more than `limit` bytes."""
    return VenueError(f"the venue sent more than the limit of {limit // _BYTES_PER_MB} MB in one message")


def not_understood(cause: str) -> VenueError:
    """The error for a reply in a form that was not expected. A sample of the reply is kept for a bug report."""
    samples.keep(cause)
    return VenueError(cause)


def inflate(data: bytes, limit: int) -> bytes:
    """Decompress gzip or zlib data. Raises VenueError if it is damaged, or comes to more than `limit` bytes."""
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        inflated = inflater.decompress(data, limit + 1)
    except zlib.error:
        raise VenueError("the venue sent damaged compressed data") from None
    if len(inflated) > limit:
        raise too_large(limit)
    return inflated


def decode(data: bytes) -> Any:
    """Parse JSON, with fractions as `Decimal`. Raises ValueError if it is not JSON, and VenueError if too deep."""
    # The depth is checked before parsing, because deep enough input overflows the parser's stack.
    could_nest_too_deep = data.count(b"{") + data.count(b"[") > MAX_NESTING
    if could_nest_too_deep and _nests_too_deep(data):
        raise VenueError(f"the venue sent JSON nested deeper than the limit of {MAX_NESTING}")
    return _decode(data)


def _nests_too_deep(data: bytes) -> bool:
    """Measure the depth with a few passes over all the bytes, which is far quicker than a loop over each."""
    brackets = _brackets_outside_strings(data)
    # Each pass removes the innermost level.
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    has_deeper_level = b"[]" in brackets
    has_too_many_unclosed = brackets.count(b"[") > MAX_NESTING
    return has_deeper_level or has_too_many_unclosed


def _brackets_outside_strings(data: bytes) -> bytes:
    """The brackets that give JSON its structure, with braces written as square brackets too."""
    if b"\\" in data:
        # Escaped backslashes go first, so that the quote after one is not taken to be escaped.
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    brackets_and_quotes = data.translate(_BRACES_TO_BRACKETS, _ALL_BUT_BRACKETS_AND_QUOTES)
    # Most strings are empty by this point, and `replace` removes them faster than the pattern would.
    brackets_and_quotes = brackets_and_quotes.replace(b'""', b"")
    return _QUOTED.sub(b"", brackets_and_quotes)


# Fields that may be missing.


def mapping(value: object) -> Json:
    """Read a JSON object. Anything else gives an empty one."""
    return value if isinstance(value, dict) else {}


def text(value: object) -> str | None:
    """Read a string or a whole number as text. Anything else, and the empty string, gives None."""
    if type(value) is str:
        return value or None
    if type(value) is int:
        return str(value)
    return None


def integer(value: object) -> int | None:
    """Read a whole number, however it is written."""
    number = amount(value)
    if number is None or number != number.to_integral_value():
        return None
    return int(number)


def amount(value: object) -> Decimal | None:
    """Read an exact number from a string or a JSON number. One that is infinite or absurdly long gives None."""
    if type(value) is str:
        written = value
    elif type(value) is int or type(value) is Decimal:
        written = str(value)
    else:
        return None
    if len(written) >= _LONGEST_AMOUNT:
        return None
    return _parse_amount(written)


# Prices and sizes repeat, so the cache saves both time and memory.
@functools.lru_cache(maxsize=4096)
def _parse_amount(written: str) -> Decimal | None:
    try:
        number = Decimal(written)
    except InvalidOperation:
        return None
    if number.is_finite() and abs(number.adjusted()) < MAX_DIGITS:
        return number
    return None


def price(value: object) -> Decimal | None:
    """Read a price. Venues write "no price" as zero, so that gives None."""
    return amount(value) or None


def side(value: object) -> str | None:
    """Read "buy" or "sell", in any case."""
    return _SHARED_SIDES.get(str(value).lower())


def moment(value: object) -> float | None:
    """Read a time, in seconds, in milliseconds or as an ISO date, and give it in Unix seconds."""
    if type(value) is int:
        return _from_timestamp(value)
    if isinstance(value, str) and value.isdecimal() and len(value) <= _LONGEST_TIMESTAMP:
        return _from_timestamp(int(value))
    return _from_iso_date(str(value))


def _from_timestamp(number: int) -> float | None:
    if not 0 < number < _LARGEST_TIME_IN_SECONDS * 1000:
        return None
    if number > _LARGEST_TIME_IN_SECONDS:
        return number / 1000
    return float(number)


def _from_iso_date(written: str) -> float | None:
    try:
        parsed = datetime.fromisoformat(written)
    except ValueError:
        return None
    if parsed.tzinfo is None:
        parsed = parsed.replace(tzinfo=UTC)
    return parsed.timestamp()


def status(known: Mapping[str, State], word: object) -> tuple[State, str | None]:
    """Read an order's status as a state. An unknown one counts as open, and comes with a note for `Order.detail`."""
    if isinstance(word, str) and word in known:
        return known[word], None
    note = f"{_UNRECOGNISED} '{str(word)[:_LONGEST_STATUS_SHOWN]}'"
    samples.keep(note, culprit=word)
    return State.OPEN, note


def understood(order: Order | Update) -> bool:
    """Whether `status` knew this order's status. If not, a look-up has to go by whether the order is still listed."""
    return order.detail is None or not order.detail.startswith(_UNRECOGNISED)


# Fields that must be there. Each raises VenueError, because leaving something out would be false good news.


def rows(value: object, what: str) -> list[Json]:
    """Read a list of objects. Anything else is an error that names `what` they are, and never an empty list."""
    if not isinstance(value, list) or not all(isinstance(row, dict) for row in value):
        raise not_understood(f"the reply held no readable list of {what}")
    return value


def order_id(value: object) -> str:
    """Read an order's id."""
    found = text(value)
    if found is None:
        raise not_understood("the venue sent an order without an id")
    return found


def fill(order: object, family: str, market: str, size: Decimal | None, time: object, taken: str | None) -> Fill:
    """Build a fill. `order` is its order's id and `time` its time, as the venue wrote them, and `taken` is its side."""
    filled_at = moment(time)
    if not size or filled_at is None:
        raise not_understood("the venue sent a fill without a size or a time")
    return Fill(order_id=order_id(order), family=family, market=market, size=size, time=filled_at, side=taken)


def position_size(value: object) -> Decimal:
    """Read a position's size."""
    size = amount(value)
    if size is None:
        raise not_understood("the venue sent a position without a size")
    return size
