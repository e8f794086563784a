"""Checks on the arguments of the simulator's own methods. Each raises a ValueError that names the mistake."""

from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

import msgspec

PositiveInt = Annotated[int, msgspec.Meta(ge=1)]
NonNegativeInt = Annotated[int, msgspec.Meta(ge=0)]
Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


def checked(name: str, value: Any, shape: Any) -> Any:
    """Return the value, converted to the type `shape`."""
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise ValueError(f"bad {name}: {error}") from None


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return the value, which must be among the choices."""
    # A tuple, because a value from JSON may be unhashable.
    if value in tuple(choices):
        return value
    expected = ", ".join(str(choice) for choice in choices)
    raise ValueError(f"unknown {name} {value!r}; expected one of: {expected or 'none'}")


def positive_decimal(name: str, value: object) -> Decimal:
    try:
        number = Decimal(str(value))
        if number.is_finite() and number > 0:
            return number
    except InvalidOperation:
        pass
    raise ValueError(f"{name} must be a positive decimal, not {value!r}")


def optional_decimal(name: str, value: object) -> Decimal | None:
    """Return a positive decimal, or None if no value was given."""
    if value is None:
        return None
    return positive_decimal(name, value)
