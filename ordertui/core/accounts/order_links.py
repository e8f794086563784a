"""The links between one account's orders: which of them the venue cancels together."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

from ordertui.core.orders.order import Order, OrderRef

_Name = TypeVar("_Name", bound=Hashable)

Find = Callable[[OrderRef], Order | None]
"""Gives the order that a ref names, or None if a search is to pass over it."""


class LinkIndex:
    """Follows a link from either end, whichever end the venue wrote it on. An order with no link takes no room."""

    def __init__(self) -> None:
        # The inner dicts are sets that keep their order.
        self._naming_as_parent: dict[OrderRef, dict[OrderRef, None]] = {}
        self._naming_as_attached: dict[OrderRef, dict[OrderRef, None]] = {}
        self._oco_groups: dict[str, dict[OrderRef, None]] = {}

    def __bool__(self) -> bool:
        return bool(self._naming_as_parent or self._naming_as_attached or self._oco_groups)

    def add(self, order: Order) -> None:
        """Index the links that this order states."""
        if order.parent:
            self._naming_as_parent.setdefault(order.parent, {})[order.ref] = None
        for attached in _attached_refs(order):
            self._naming_as_attached.setdefault(attached, {})[order.ref] = None
        if order.oco_group:
            self._oco_groups.setdefault(order.oco_group, {})[order.ref] = None

    def remove(self, order: Order) -> None:
        if order.parent:
            _discard(self._naming_as_parent, order.parent, order.ref)
        for attached in _attached_refs(order):
            _discard(self._naming_as_attached, attached, order.ref)
        if order.oco_group:
            _discard(self._oco_groups, order.oco_group, order.ref)

    def involves(self, order: Order) -> bool:
        """Whether the order states a link, or another order names it in one."""
        if order.attached or order.parent or order.oco_group:
            return True
        key = (order.family, order.id)
        return key in self._naming_as_parent or key in self._naming_as_attached

    def dependents(self, order: Order) -> list[OrderRef]:
        """The orders that hang on this one, such as an entry's stop-loss."""
        return [*_attached_refs(order), *self._naming_as_parent.get(order.ref, ())]

    def parents(self, order: Order) -> list[OrderRef]:
        """The orders on which this one hangs."""
        parents = list(self._naming_as_attached.get(order.ref, ()))
        if order.parent:
            parents.append(order.parent)
        return parents

    def taken_with(self, order: Order, find: Find) -> list[Order]:
        """The orders that a cancel of this one takes, directly or through one another."""
        return list(_reachable(order, self._taken_directly, find))

    def related(self, order: Order, find: Find) -> list[Order]:
        """The orders that any chain of links joins to this one, in either direction."""
        return list(_reachable(order, self._neighbours, find))

    def _taken_directly(self, order: Order) -> list[OrderRef]:
        taken = self.dependents(order)
        if order.oco_group:
            taken += self._oco_groups.get(order.oco_group, ())
        return taken

    def _neighbours(self, order: Order) -> list[OrderRef]:
        return self._taken_directly(order) + self.parents(order)


def has_same_links(one: Order, other: Order) -> bool:
    return one.attached == other.attached and one.parent == other.parent and one.oco_group == other.oco_group


def _attached_refs(order: Order) -> list[OrderRef]:
    return [OrderRef(order.family, order_id) for order_id in order.attached or ()]


def _discard(index: dict[_Name, dict[OrderRef, None]], name: _Name, ref: OrderRef) -> None:
    refs = index.get(name, {})
    refs.pop(ref, None)
    if not refs:
        index.pop(name, None)


def _reachable(start: Order, next_refs: Callable[[Order], Iterable[OrderRef]], find: Find) -> Iterator[Order]:
    """The orders that can be reached from `start`, the nearest first. Links may form a loop."""
    seen = {start.ref}
    to_visit = deque([start])
    while to_visit:
        for ref in next_refs(to_visit.popleft()):
            if ref in seen:
                continue
            seen.add(ref)
            order = find(ref)
            if order is not None:
                to_visit.append(order)
                yield order
