"""Orders that a venue cancels along with another, such as an entry's stop-loss, and notes on those that are spared.

Being attached never makes an order a target: if its entry fills first, it is what protects the position.
"""

from collections.abc import Collection, Iterable

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import Order
from ordertui.core.planning.sparing import Cause, Spared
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


def has_unlisted_stop(account: Account, order: Order) -> bool:
    """Whether the order says that a stop goes with it, and no listing has shown that stop as an order."""
    cache = account.order_cache
    if order.carries_stop:
        return not cache.links.dependents(order)
    return any(not cache.has_heard_of((order.family, order_id)) for order_id in order.attached or ())


def kept_notes(account: Account, kept: Iterable[Spared]) -> list[str]:
    """Notes about the spared orders, which nobody would expect to stay without being told."""
    by_cause: dict[Cause, list[Order]] = {}
    for order, cause in kept:
        by_cause.setdefault(cause, []).append(order)
    return [f"{account.name}: also kept, {cause}: {in_brief(orders)}" for cause, orders in by_cause.items()]


def in_brief(orders: Collection[Order]) -> str:
    """How many orders there are, and the first few: "2 orders (BTC buy 17, ETH sell 18)"."""
    examples = some(" ".join(filter(None, (order.place, order.side, order.venue_id))) for order in orders)
    return f"{count(len(orders), 'order')} ({examples})"
