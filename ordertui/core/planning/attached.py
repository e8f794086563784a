"""Orders that a venue cancels along with another, such as an entry's stop-loss.

They are never sent by id on that account: if the entry fills first, they are what protects the position.
"""

from collections.abc import Collection, Iterable, Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.core.text import count, some


def taken_along(account: Account, targets: Collection[Order]) -> list[Order]:
    """The open orders that are attached to these, and are not among them."""
    keys = [(order.family, name) for order in targets for name in order.attached or ()]
    own = {(order.family, order.id) for order in targets} if keys else set()
    rows = (account.order_cache.rows.get(key) for key in dict.fromkeys(keys) if key not in own)
    return [row.order for row in rows if row and row.ended is None]


def kept_though_no_stop(orders: Iterable[Order]) -> tuple[Order, ...]:
    return tuple(order for order in orders if order.may_protect and order.kind not in STOP_KINDS)


def kept_notes(account: Account, kept: Sequence[Order]) -> list[str]:
    """Keeping stops leaves these on the book too, which nobody would expect without being told."""
    entries = [order for order in kept if order.attached]
    reasons = (
        (entries, "since a cancel would take the stops attached"),
        ([order for order in kept if not order.attached], "of a kind that may be a stop"),
    )
    return [
        f"{account.name}: also kept, {why}: {count(len(orders), 'order')} "
        f"({some(f'{each.place} {each.side} {each.venue_id}' for each in orders)})"
        for orders, why in reasons
        if orders
    ]
