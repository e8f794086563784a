"""Carries every digit of a number through ccxt, which works in floats."""

import json
from decimal import Decimal
from typing import Any

from ordertui.venues.transport import wire


def _float_if_exact(text: str) -> float | str:
    # ccxt reads a number from text just as well, but takes a Decimal for a missing value.
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else text


def decode(text: str) -> Any:
    wire.decode(text.encode())  # For its limit on nesting.
    return json.loads(text, parse_float=_float_if_exact)


def number(value: object) -> Decimal | None:
    return wire.amount(repr(value) if isinstance(value, float) else value)
