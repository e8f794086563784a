"""An order's flags. Nado packs them into its `appendix`, and Vertex spread them over several of its fields."""

from collections.abc import Callable
from typing import NamedTuple

from ordertui.core.orders.order import CROSS, ISOLATED
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_APPENDIX_ISOLATED = 1 << 8
_APPENDIX_REDUCE_ONLY = 1 << 11
_TRIGGER_TYPE_SHIFT = 12
_TRIGGER_TYPE_MASK = 0b11
_NO_TRIGGER = 0
_TWAP_TRIGGER_TYPES = (2, 3)

_EXPIRATION_REDUCE_ONLY = 1 << 61
_NONCE_TRIGGER = 1 << 63
# The subaccount that holds an isolated position has a name that ends in these letters.
_ISOLATED_SENDER_SUFFIX = b"iso".hex()


class Flags(NamedTuple):
    """What an order was signed with. A flag that cannot be read is None."""

    reduce_only: bool | None = None
    margin_mode: str | None = None
    is_trigger: bool | None = None
    """Whether it was signed for the trigger service. It keeps this flag on the book, once it has fired."""
    is_twap: bool = False


FlagsOf = Callable[[Json], Flags]


def nado_flags(order: Json) -> Flags:
    appendix = wire.integer(order.get("appendix"))
    if appendix is None:
        return Flags()
    trigger_type = (appendix >> _TRIGGER_TYPE_SHIFT) & _TRIGGER_TYPE_MASK
    return Flags(
        reduce_only=bool(appendix & _APPENDIX_REDUCE_ONLY),
        margin_mode=ISOLATED if appendix & _APPENDIX_ISOLATED else CROSS,
        is_trigger=trigger_type != _NO_TRIGGER,
        is_twap=trigger_type in _TWAP_TRIGGER_TYPES,
    )


def vertex_flags(order: Json) -> Flags:
    return Flags(
        reduce_only=_has_bit(order.get("expiration"), _EXPIRATION_REDUCE_ONLY),
        margin_mode=_vertex_margin_mode(order),
        is_trigger=_has_bit(order.get("nonce"), _NONCE_TRIGGER),
    )


def _has_bit(field: object, bit: int) -> bool | None:
    number = wire.integer(field)
    if number is None:
        return None
    return bool(number & bit)


def _vertex_margin_mode(order: Json) -> str | None:
    """An order that opens an isolated position has a `margin`. One that closes it is sent by its subaccount."""
    if order.get("margin") is not None or order.get("isolated") is True:
        return ISOLATED
    sender = wire.text(order.get("sender"))
    if sender is None:
        return None
    return ISOLATED if is_isolated_sender(sender) else CROSS


def is_isolated_sender(sender: str) -> bool:
    """Whether this is the subaccount that holds an isolated position."""
    return sender.lower().endswith(_ISOLATED_SENDER_SUFFIX)
