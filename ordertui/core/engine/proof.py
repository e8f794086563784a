"""Lists an account until it is proved clear.

A sweep's proof is a complete listing of every family, begun after the last cancel was answered, with the book read
last, that shows nothing in scope. A cancel's targets are those of each family's first complete listing.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Family
from ordertui.core.engine.case import Case
from ordertui.core.engine.intake import take_listing, take_page
from ordertui.core.engine.ledger import Ledger
from ordertui.core.engine.outcome import NEVER
from ordertui.core.engine.read import SLOW_SECONDS, Read
from ordertui.core.errors import RateLimited, explain, is_final
from ordertui.core.orders.order import Order
from ordertui.core.planning.open_orders import fetch_family
from ordertui.core.planning.routes import has_bulk_form

_SLOW_LISTING = 0.2


@dataclass
class _Pass:
    began: float
    book_last: bool
    shown: list[Case] = field(default_factory=list)
    errors: list[Exception] = field(default_factory=list)


class Proof:
    def __init__(self, ledger: Ledger) -> None:
        self.waves = 0
        """How many passes, after the first, showed new orders."""
        self.reads = self._opening, self._listing, self._naming = Read(ledger), Read(ledger), Read(ledger)
        self._ledger, self._account = ledger, ledger.account
        self._last: _Pass | None = None
        self._rested = NEVER

    @property
    def holds(self) -> bool:
        if self._account.adapter is None or self._ledger.live():
            return False
        if self._ledger.frozen:
            return not self.unlisted
        return (last := self._last) is not None and self._is_current(last) and not (last.errors or last.shown)

    @property
    def unlisted(self) -> list[Family]:
        ledger = self._ledger
        return [] if ledger.frozen and ledger.planned else [f for f in ledger.families if f.name not in ledger.listed]

    @property
    def is_under_way(self) -> bool:
        """With no setback so far."""
        return self._listing.running and not (self._listing.error or self.waves)

    @property
    def failure(self) -> str | None:
        if self._account.adapter is None:
            return self._account.error
        return f"could not check that none is left: {explain(self._listing.error)}" if self._listing.error else None

    def step(self, *, hurry: bool, halted_at: float | None) -> str | None:
        """Start the reads that are due, and say what is awaited. `hurry`: nothing else stands before the proof."""
        account, listing = self._account, self._listing
        if account.adapter is None:
            if self._opening.error and (halted_at or is_final(account.open_error)):
                return None
            self._opening.start(account.open)
            return self._opening.named("a connection")
        if not (listing.running or self._wants_a_pass(halted_at)):
            return None
        # Once bulk calls have been answered, the first listing may as well be the proof.
        beside_the_sends = (
            listing.began == NEVER and bool(self.unlisted) and not (halted_at or (hurry and self._ledger.sweeps))
        )
        is_overdue = listing.is_overdue and time.monotonic() > self._rested
        if beside_the_sends or hurry or listing.error or is_overdue:
            listing.start(lambda: self._list_all(book_last=not beside_the_sends))
        if self._wants_names() and not halted_at:
            self._naming.start(self._confirm_names)
        return listing.named("a listing")

    def _is_current(self, last: _Pass) -> bool:
        return last.began >= self._ledger.answered and last.book_last

    def _wants_a_pass(self, halted_at: float | None) -> bool:
        last = self._last
        may_mend = last is None or not (halted_at or all(map(is_final, last.errors)))
        if self._ledger.frozen:
            return may_mend and bool(self.unlisted)
        if last is None or may_mend or not self._is_current(last):
            return True
        doubts = any(not (case.hopeless and case.order.live) for case in (*last.shown, *self._ledger.live()))
        return doubts and (halted_at is None or last.began < halted_at)

    async def _list_all(self, *, book_last: bool) -> None:
        ledger = self._ledger
        families = self.unlisted if ledger.frozen else ledger.families
        conditional = [each for each in families if each.may_fire and len(families) > 1 and not ledger.frozen]
        books = [each for each in families if each.may_receive or each not in conditional]
        this = _Pass(time.monotonic(), book_last or not conditional or not books)

        known = len(ledger.cases)

        def on_page(listing: OpenOrdersSnapshot, orders: Sequence[Order]) -> None:
            # Whether a client id is unique is known only once the listing has ended.
            if not ledger.request.by_client_id:
                take_page(ledger, listing, orders)

        async def read(family: Family) -> None:
            listing = await fetch_family(self._account, ledger.request, family, on_page)
            this.shown += take_listing(ledger, listing)
            this.errors += filter(None, [listing.failure])
            ledger.news.set()

        async with asyncio.TaskGroup() as group:
            first = [group.create_task(read(each)) for each in (conditional if book_last else families)]
            # A family that hangs must not keep the book's orders from being found.
            if book_last and first and (await asyncio.wait(first, timeout=SLOW_SECONDS))[1]:
                await asyncio.gather(*map(read, books), *first)
            await asyncio.gather(*map(read, books if book_last else ()))
        self.waves += self._last is not None and len(ledger.cases) > known
        self._last, now = this, time.monotonic()
        # A long pass that began just before the last reply would prove nothing, and hold up the one that can.
        self._rested = now + SLOW_SECONDS * (now > this.began + SLOW_SECONDS)
        if this.errors:
            raise min(this.errors, key=lambda error: (not isinstance(error, RateLimited), is_final(error)))

    def _wants_names(self) -> bool:
        """A market that no listing has shown can still be swept, once the venue says that it exists."""
        ledger, naming, adapter = self._ledger, self._naming, self._account.adapter
        slow = self._listing.error or time.monotonic() > self._listing.began + _SLOW_LISTING
        unasked = naming.began == NEVER or (naming.error and not is_final(naming.error))
        useful = adapter and not adapter.markets and not ledger.frozen
        return bool(slow and unasked and useful) and any(has_bulk_form(ledger.request.scope, f) for f in self.unlisted)

    async def _confirm_names(self) -> None:
        adapter = await self._account.open()
        for name in self._ledger.request.named("market"):
            if isinstance(spelling := await adapter.confirm_market(name), str):
                self._account.confirmed_markets.add(spelling)
