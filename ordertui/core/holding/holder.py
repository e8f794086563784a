"""Cancels each order that enters a scope on one account.

The orders of every few seconds share a clearing, which settles them as it would any cancel's and is then forgotten.
"""

import asyncio
import contextvars
import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from ordertui.core.accounts.account import Account
from ordertui.core.accounts.budget import Urgency, urgency
from ordertui.core.accounts.cancel_queue import CancelQueue
from ordertui.core.accounts.contract import Call, Family
from ordertui.core.accounts.order_cache import CachedOrder, Key
from ordertui.core.engine.case import Case
from ordertui.core.engine.loop import Clearing
from ordertui.core.engine.result import AccountResult
from ordertui.core.orders.order import LIVE, ZERO, Order, State, Update
from ordertui.core.planning.plan import AccountPlan, Action, Request
from ordertui.core.planning.routes import Routes

_SHARED_SECONDS = 2.0
_LONGEST_GAP = 1.0
_RETRY_SECONDS = 5.0
_OUTRUN_SECONDS = 1.0
# The terms that can be judged from an event which gives only an id, or an id and a market.
_PLAIN_KEYS = ("account", "venue", "market", "asset")

Target = tuple[Order, CachedOrder | None]


class Holder:
    def __init__(
        self,
        account: Account,
        request: Request,
        journal: Callable[[Sequence[Order]], None],
        settled: Callable[[AccountResult], None],
    ) -> None:
        self.account = account
        self.began = time.time()
        self.clearings: dict[Clearing, asyncio.Task[None]] = {}
        self._request, self._journal, self._settled = request, journal, settled
        self.selects = request.test([account])
        self._pending: dict[Key, Target] = {}
        self._resting: dict[Key, float] = {}
        """Orders that a clearing gave up on, and when each is next tried."""
        self._latest: Clearing | None = None
        self._timer: asyncio.Handle | None = None
        self._next_send = 0.0
        self._is_holding = False
        self._takes_bare_ids = not request.filter.without(*_PLAIN_KEYS)
        # However long it lasts, its reads leave the bots their three quarters.
        self._background = contextvars.copy_context()
        self._background.run(urgency.set, Urgency.BACKGROUND)

    def start(self) -> None:
        self._is_holding, self.began = True, time.time()
        self.account.order_cache.listeners.append(self._notice)
        self.account.order_cache.watchers.append(self)
        self.review(everything=True)

    def let_go(self) -> None:
        """What has been taken on is still seen through."""
        if self._is_holding:
            self._is_holding = False
            self.account.order_cache.listeners.remove(self._notice)
            self.account.order_cache.watchers.remove(self)
            self._send()

    def review(self, *, everything: bool = False) -> None:
        """Orders also enter a scope as they age or as the price moves, and one that resisted is due another try."""
        if not self._is_holding:
            return
        order_cache, now = self.account.order_cache, time.monotonic()
        if self._request.filter.on("age", "away"):
            self.selects, everything = (
                dataclasses.replace(self._request, made=time.time(), prices={}).test([self.account]),
                True,
            )
        due = [key for key, at in self._resting.items() if at <= now]
        for key in due:
            del self._resting[key]
        for row in list(order_cache.live()) if everything else filter(None, map(order_cache.rows.get, due)):
            self._notice(row, row.order)

    def try_again_later(self, report: AccountResult) -> None:
        left = (each.order for each in report.outcomes if each.order.live)
        self._resting |= {(order.family, order.id): time.monotonic() + _RETRY_SECONDS for order in left}

    @property
    def cases(self) -> Iterator[Case]:
        return (case for clearing in self.clearings for case in clearing.ledger.cases.values() if case.inside)

    @property
    def backlog(self) -> int:
        """How many orders are open while the rate limit holds up their cancels."""
        queue = self.account.cancel_queue
        return sum(case.order.live for case in self.cases) if queue and queue.seconds_left > _OUTRUN_SECONDS else 0

    def holds(self, key: Key) -> bool:
        return key in self._pending

    def see(self, news: Order | Update, read_at: float | None) -> None:
        """Where an event gives too little for a row, the scope may not need more."""
        order_cache, key = self.account.order_cache, (news.family, news.id)
        is_bare = isinstance(news, Update) and news.state in LIVE and not order_cache.has_heard_of(key)
        if is_bare and self._takes_bare_ids and not order_cache.is_being_cancelled(key):
            family = next(each for each in self.account.families if each.name == news.family)
            kind = family.kinds[0] if len(family.kinds) == 1 else "other"
            order = order_cache.labelled(Order(id=news.id, family=news.family, market=news.market or "", kind=kind))
            if self.selects(order):
                self._offer(order, None)

    def _notice(self, row: CachedOrder, before: Order | None) -> None:
        order = row.order
        is_news = order.live or (before is None and order.filled and self._is_new(order))
        if (
            is_news
            and (order.family, order.id) not in self._resting
            and not self.account.order_cache.has_cancel_pending(row)
        ):
            # Whatever a new order has filled, it filled before it could be cancelled.
            first = replace(order, filled=ZERO, state=State.OPEN) if before is None and self._is_new(order) else order
            if self.selects(first):
                self._offer(first, row)

    def _is_new(self, order: Order) -> bool:
        return order.created is not None and order.created > self.began + self.account.clock_skew(order) + 1

    def _offer(self, order: Order, row: CachedOrder | None) -> None:
        self._pending[order.family, order.id] = (order, row)
        if self._timer is None:
            loop, wait = asyncio.get_running_loop(), self._next_send - time.monotonic()
            self._timer = loop.call_later(wait, self._send) if wait > 0 else loop.call_soon(self._send)

    def _send(self) -> None:
        if self._timer:
            self._timer.cancel()
        rows, queue = self.account.order_cache.rows, self.account.cancel_queue
        targets = [(order, row or rows.get(key)) for key, (order, row) in self._pending.items()]
        self._pending, self._timer = {}, None
        if not (targets and queue):
            return
        open_ones = [order for order, row in targets if row is None or row.ended is None]
        calls = [call for family in self.account.families for call in self._calls(queue, family, open_ones)]
        # Under load, orders wait for company, so that the cancels take about half of the rate limit.
        gap = min(_LONGEST_GAP, 2 * queue.share_of_budget(calls)) if queue.is_crowded(calls) else 0.0
        self._next_send = time.monotonic() + gap
        self._clearing().take_on(targets, calls)

    def _calls(self, queue: CancelQueue, family: Family, orders: Sequence[Order]) -> list[Call]:
        if not (own := [order for order in orders if order.family == family.name]):
            return []
        routes = Routes(self.account, family, self._request.scope)
        by_id = routes.by_id(own)
        return min([by_id, *routes.in_bulk(own)], key=queue.share_of_budget) if queue.is_crowded(by_id) else by_id

    def _clearing(self) -> Clearing:
        latest = self._latest
        if latest is None or latest.ledger.halted or time.monotonic() > latest.ledger.began + _SHARED_SECONDS:
            latest = self._latest = Clearing(AccountPlan(self.account), Request(Action.CANCEL), journal=self._journal)
            self.clearings[latest] = self._background.run(self.account.tasks.spawn, self._settle(latest))
        return latest

    async def _settle(self, clearing: Clearing) -> None:
        try:
            report = await clearing.run()
        finally:
            del self.clearings[clearing]
        self.try_again_later(report)
        self._settled(report)
