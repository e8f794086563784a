"""Tests orders against a job's filter, including those of which only a little is known."""

import dataclasses
import time

from msgspec.structs import replace

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import ZERO, Order, State
from ordertui.core.orders.term import Test
from ordertui.core.planning.plan import Request


class ScopeTest:
    """A request's filter on one account. Each answer is true, false, or None where the order does not say."""

    def __init__(self, request: Request, account: Account) -> None:
        self._account = account
        self._use(request)

    def _use(self, request: Request) -> None:
        self._request = request
        self.selects = request.test([self._account])
        # A cancel changes an order's state, so that is no reason to drop a target.
        self.still_matches = request.test([self._account], request.scope.without("state"))
        self.matches_with_stops = request.test([self._account], request.filter.without("state"))
        self._partial_tests: dict[tuple[str, ...], Test] = {}

    @property
    def drifts(self) -> bool:
        """Whether an order can enter the scope with no event, by its age or its distance from the market."""
        return bool(self._request.filter.on("age", "away"))

    def move_to_now(self) -> None:
        """A hold's scope follows the clock and the prices. Any other job's stays as it was confirmed."""
        self._use(dataclasses.replace(self._request, made=time.time(), prices={}))

    def awaits_data(self, order: Order) -> bool:
        """For an order with no answer: whether a read could give one, as opposed to its lacking a field for good."""
        scope = self._request.scope
        if order.kind_unread or any(term.awaits_title(order) for term in scope.terms):
            return True
        if not scope.needs_prices or order.level is None:
            return False
        return not self._account.market_data.has_asked_for_price(order.market)

    def was_too_young(self, order: Order) -> bool:
        """Whether the filter asks for an age that it did not have when it was placed."""
        ages = self._request.filter.on("age")
        if not ages or order.created is None:
            return False
        placed_at = order.created - self._account.clock_skew(order)
        return dataclasses.replace(self._request, made=placed_at).test([self._account], ages)(order) is False

    def of_finished(self, order: Order, filled_at: float) -> bool | None:
        """Whether it was in scope just before it filled, at that time on this host's wall clock."""
        as_it_rested = replace(order, state=State.OPEN, filled=ZERO)
        request = dataclasses.replace(self._request, made=filled_at) if self.drifts else self._request
        if request.keep_stops and order.kind_unread:
            # An open order is spared while it may be a stop. A fill has to wait for the answer.
            is_ruled_out = request.test([self._account], request.filter)(as_it_rested) is False
            return False if is_ruled_out else None
        return request.test([self._account])(as_it_rested)

    def described_in_part(self, order: Order) -> Order:
        """An order that is known by its id, and perhaps its market and side, with the kind that its family implies."""
        kinds = next((family.kinds for family in self._account.families if family.name == order.family), ())
        kind = kinds[0] if len(kinds) == 1 else "other"
        return self._account.order_cache.labelled(replace(order, kind=kind, kind_unread=len(kinds) != 1))

    def of_partial(self, order: Order) -> bool | None:
        """For such an order. A field that it lacks is unknown here, where a full description would mean "none"."""
        known_keys = _keys_known_of(order)
        scope = self._request.scope
        if known_keys not in self._partial_tests:
            self._partial_tests[known_keys] = self._request.test([self._account], scope.on(*known_keys))
        answer = self._partial_tests[known_keys](order)
        if answer and scope.without(*known_keys):
            return None
        return answer


def _keys_known_of(order: Order) -> tuple[str, ...]:
    keys = ["account", "venue", "id"]
    if order.market:
        keys += ["market", "asset"]
    if order.side:
        keys.append("side")
    if not order.kind_unread:
        keys.append("kind")
    return tuple(keys)
