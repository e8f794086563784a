"""Finds the family of the order on which a trigger depends.

A dependency names only a digest, which can be that of a book order or of another trigger order.
"""

from collections.abc import AsyncIterator, Container

from msgspec.structs import replace

from ordertui.core.orders.order import Order, OrderRef
from ordertui.venues.nado.parsing import TRIGGER


def with_parent_among(order: Order, trigger_ids: Container[str]) -> Order:
    """Return the order with its parent in the trigger family, if that is one of these open trigger orders."""
    if order.parent is None or order.parent.id not in trigger_ids:
        return order
    return replace(order, parent=OrderRef(TRIGGER, order.parent.id))


async def with_parents(pages: AsyncIterator[list[Order]]) -> AsyncIterator[list[Order]]:
    """Yield a listing of trigger orders. An order comes a second time if its parent turns up on a later page."""
    listed_ids: set[str] = set()
    dependents: list[Order] = []
    async for page in pages:
        listed_ids.update(order.id for order in page)
        linked = [with_parent_among(order, listed_ids) for order in page]
        dependents += [order for order in linked if order.parent]
        yield linked

    corrected = []
    for order in dependents:
        relinked = with_parent_among(order, listed_ids)
        if relinked != order:
            corrected.append(relinked)
    if corrected:
        yield corrected
