"""Accounts for the ids that a cancel named and that were not among its targets."""

import asyncio
import contextlib
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from ordertui.core import trace
from ordertui.core.accounts.account import Account
from ordertui.core.accounts.contract import Family
from ordertui.core.engine.outcome import Outcome, Remark
from ordertui.core.orders.order import EXACT, ZERO, Order, State, Update, updated
from ordertui.core.orders.term import canonical_id
from ordertui.core.planning.plan import Request
from ordertui.core.timing import TIMING

_NOT_FOUND = "no open order has this id, and no record of it was found"
_ONLY_IN_FILLS = "it is not open, and is known only from its fills. Any rest of it was cancelled"


@dataclass(frozen=True)
class _Found:
    order: Order
    is_sized: bool = True
    """A venue may say how an order ended, and not how much of it filled."""
    is_known_to_have_ended: bool = True
    """An order that has fills may still be open, and only a listing can rule that out."""


class NamedIds:
    """The ids in a cancel's filter for which no target has been found."""

    def __init__(self, request: Request, accounts: Sequence[Account], journal_id: str) -> None:
        self._request = request
        self._accounts = accounts
        self._journal_id = journal_id
        self._found: dict[str, _Found] = {}

    def _spared(self) -> list[Order]:
        selects = self._request.test(self._accounts)
        spared = []
        for account in self._accounts:
            sparing = self._request.sparing(account)
            orders = (row.order for row in account.order_cache.live())
            spared += [order for order in orders if not selects(order) or sparing.cause(order)]
        return spared

    def _live_orders(self) -> Iterator[Order]:
        return (row.order for account in self._accounts for row in account.order_cache.live())

    def _missing(self, targets: Collection[Order]) -> list[str]:
        return self._request.named("id", [*targets, *self._spared()])

    def unexplained(self, targets: Collection[Order]) -> list[str]:
        """Those that may belong to an order which is open, but too new to be listed."""
        outcomes = self.outcomes(targets, all_listed=True)
        return [outcome.order.venue_id for outcome in outcomes if not outcome.fills_checked]

    def notes(self, targets: Collection[Order]) -> list[str]:
        """For each id that the rest of the filter spares, and each client id that nothing has."""
        spared = self._spared()
        notes = []
        for key in ("id", "client"):
            not_spared = self._request.named(key, spared)
            for name in self._request.named(key, targets):
                if name not in not_spared:
                    notes.append(f"{name} is open, and was left alone: the rest of the filter spares it")
                elif key == "client":
                    notes.append(f"no order with the client id {name} was listed")
        return notes

    async def look_up(self, targets: Collection[Order], seconds: float) -> None:
        """Ask every family of every account. An account that cannot say leaves them unexplained."""
        if ids := self._missing(targets):
            asks = [self._ask(account, family, ids) for account in self._accounts for family in account.families]
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*asks, return_exceptions=True), seconds)

    async def _ask(self, account: Account, family: Family, ids: Sequence[str]) -> None:
        trace.attribute_to(self._journal_id, account.name)
        trace.note("looks up the ids that no listing showed, in %s", family.name)
        blanks = {canonical_id(name): Order(id=name, family=family.name, market="", kind="other") for name in ids}
        adapter = await account.open()
        for update in await adapter.look_up(family, list(blanks.values())):
            name = canonical_id(update.id)
            order = update if isinstance(update, Order) else updated(blanks[name], update)
            says_only_not_open = update.state is State.CLOSED and not update.fired and not order.filled
            if not says_only_not_open:
                order = replace(order, state=update.state, fired=update.fired, detail=update.detail)
                self._found[name] = _Found(account.order_cache.labelled(order), _gives_size(update, order))

    async def search_fills(self, targets: Collection[Order], seconds: float) -> None:
        """Some venues forget an order as soon as it has filled. Its fills are then the only record of it."""
        if ids := {canonical_id(name) for name in self._missing(targets)} - self._found.keys():
            searches = [self._search(account, ids) for account in self._accounts if account.adapter]
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*searches, return_exceptions=True), seconds)

    async def _search(self, account: Account, ids: Collection[str]) -> None:
        trace.attribute_to(self._journal_id, account.name)
        trace.note("searches the account's fills for the ids that no look-up knows")
        adapter = await account.open()
        since = time.time() + (adapter.clock_skew or 0.0) - TIMING.id_fills_seconds
        orders: dict[str, Order] = {}
        for fill in await adapter.recent_fills(since, None) or ():
            blank = Order(id=fill.order_id, family=fill.family, market=fill.market, side=fill.side, kind="other")
            if (name := canonical_id(blank.venue_id)) in ids:
                order = orders.get(name, blank)
                orders[name] = replace(order, filled=EXACT.add(order.filled, fill.size))
        for name, order in orders.items():
            filled = replace(order, state=State.FILLED, detail=_ONLY_IN_FILLS)
            self._found[name] = _Found(account.order_cache.labelled(filled), is_known_to_have_ended=False)

    def outcomes(self, targets: Collection[Order], *, all_listed: bool) -> list[Outcome]:
        """`all_listed` says that the listings were complete, and late enough to show any order that is open."""
        found = {canonical_id(order.venue_id): _Found(order) for order in self._live_orders()} | self._found
        all_read = all_listed and all(account.adapter and not account.error for account in self._accounts)
        return [_outcome(name, found.get(canonical_id(name)), all_read) for name in self._missing(targets)]


def _gives_size(update: Order | Update, order: Order) -> bool:
    return isinstance(update, Order) or update.fired or bool(order.filled) or update.filled is not None


def _outcome(name: str, found: _Found | None, all_read: bool) -> Outcome:
    if found is None:
        blank = Order(id=name, family="", market="", kind="other")
        if all_read:
            return Outcome(replace(blank, state=State.CLOSED, detail=_NOT_FOUND), remark=Remark.NOT_FOUND)
        return Outcome(replace(blank, state=State.UNKNOWN, detail="it could not be looked for on every account"))

    order = found.order
    if not found.is_known_to_have_ended and not all_read:
        return Outcome(replace(order, state=State.UNKNOWN, detail="it has fills, and the rest of it may be open"))
    if order.live:
        return Outcome(replace(order, detail="not sent: it was not listed. Run the command again"))
    filled_first = (order.size or order.filled) if order.state is State.FILLED else ZERO
    says_how_it_ended = order.state is not State.CLOSED or order.fired
    order = replace(order, detail=order.detail or "it had ended before this command")
    return Outcome(order, filled_first, fills_checked=says_how_it_ended and found.is_sized)
