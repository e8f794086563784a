"""Checks a hold's filter for typos again as orders arrive."""

from collections.abc import Sequence

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.orders.client_id_prefix import prefix_of
from ordertui.core.orders.order import Order
from ordertui.core.planning.plan import Request
from ordertui.core.planning.validation import check_scope

# In orders. A bot with random client ids makes a new sort of order each time, so the samples need a bound.
_MOST_SAMPLES = 1_000


class TypoWatch:
    """Remembers one order of each sort for the whole hold, and checks the filter as if those were all still open.

    A typo shows only once the orders that it hides have come, and they may have gone again by the next check.
    """

    def __init__(self, request: Request, accounts: Sequence[Account]) -> None:
        self.typos: Sequence[str] = ()
        """What the latest check found."""
        self._request = request
        self._accounts = {account.name: account for account in accounts}
        self._samples: dict[tuple[object, ...], Order] = {}

    def start(self) -> None:
        for account in self._accounts.values():
            account.order_cache.listeners.append(self._hear_row)
            for row in account.order_cache.live():
                self.remember(row.order)

    def stop(self) -> None:
        for account in self._accounts.values():
            account.order_cache.listeners.remove(self._hear_row)

    def _hear_row(self, row: CachedOrder, before: Order | None) -> None:
        if before is None and row.order.live:
            self.remember(row.order)

    def remember(self, order: Order) -> None:
        sort = (order.account, order.market, order.outcome, order.side, order.kind, prefix_of(order.client_id))
        if len(self._samples) < _MOST_SAMPLES:
            self._samples.setdefault(sort, order)

    @property
    def samples(self) -> list[Order]:
        """The remembered orders, with the titles and labels that have been read since they came."""
        return [self._accounts[order.account].order_cache.labelled(order) for order in self._samples.values()]

    def check(self, targets: Sequence[Order]) -> None:
        """Bring `typos` up to date. The `targets` show which of the filter's values do name something."""
        found = check_scope(self._request, list(self._accounts.values()), ended=targets, as_if_open=self.samples)
        self.typos = found.doubts if found.suggestion else ()
