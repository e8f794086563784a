"""Orders that a venue cancels along with another, such as an entry's stop-loss.

They are never sent by id on that account: if the entry fills first, they are what protects the position.
"""

from collections.abc import Collection, Iterable, Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.core.text import count, some


def taken_along(account: Account, targets: Collection[Order]) -> list[Order]:
    """The open orders that go with these if they are cancelled, and are not among them."""
    cache = account.order_cache
    if not cache.links:
        return []
    taken = {}
    for target in targets:
        for order in cache.taken_with(target):
            taken[order.ref] = order
    for target in targets:
        taken.pop(target.ref, None)
    return list(taken.values())


def kept_though_no_stop(orders: Iterable[Order]) -> tuple[Order, ...]:
    """The orders that keeping stops spares although they are not known to be stops."""
    return tuple(order for order in orders if order.may_protect and order.kind not in STOP_KINDS)


def kept_notes(account: Account, kept: Sequence[Order]) -> list[str]:
    """Notes about the orders of `kept_though_no_stop`, which nobody would expect to stay without being told."""
    with_stops = [order for order in kept if order.attached]
    of_unknown_kind = [order for order in kept if not order.attached]
    notes = []
    if with_stops:
        notes.append(_kept_note(account, with_stops, "since a cancel would take the stops attached"))
    if of_unknown_kind:
        notes.append(_kept_note(account, of_unknown_kind, "of a kind that may be a stop"))
    return notes


def _kept_note(account: Account, orders: Sequence[Order], why: str) -> str:
    examples = some(f"{order.place} {order.side} {order.venue_id}" for order in orders)
    return f"{account.name}: also kept, {why}: {count(len(orders), 'order')} ({examples})"
