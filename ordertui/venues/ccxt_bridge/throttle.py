"""Keeps ccxt's requests within an exchange's limits. ccxt's own throttler would hold a cancel behind every read."""

import asyncio
import contextlib
import hashlib
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.spending import Charge, spend
from ordertui.core.errors import RateLimited
from ordertui.venues.ccxt_bridge.ban_guard import BanGuard
from ordertui.venues.ccxt_bridge.limits import (
    ApiCall,
    Headers,
    Limits,
    Pool,
    Weight,
)
from ordertui.venues.ccxt_bridge.usage_gate import UsageGate
from ordertui.venues.ccxt_bridge.window_guard import WindowGuard
from ordertui.venues.transport.allowance import allowance_of
from ordertui.venues.transport.retry_after import asked_wait

# The most reads that one account has out at a time. More would only open more connections.
_READS_AT_ONCE = 16
_TOO_MANY_REQUESTS = 429


class _Draw(NamedTuple):
    """What one request takes from one pool."""

    pool: Pool
    budget: Budget
    weight: int


# The draws of the request that this task is making, for when its reply comes.
_in_hand: ContextVar[tuple[_Draw, ...]] = ContextVar("draws", default=())
# What the reply to that request has reported as used, by budget.
_reported: ContextVar[dict[Budget, int]] = ContextVar("reported")
# The weight that the cancel queue has charged for this task's cancel, and that no request has used yet.
_prepaid: ContextVar[Counter[Budget] | None] = ContextVar("prepaid", default=None)


@contextlib.contextmanager
def prepaid(cost: Cost) -> Iterator[None]:
    """Send a cancel inside this block, so that its requests are charged only for what goes beyond `cost`."""
    token = _prepaid.set(Counter(dict(cost)))
    try:
        yield
    finally:
        _prepaid.reset(token)


class Throttle:
    """One account's gate to its exchange's pools, whose budgets it shares with the rest of the host."""

    def __init__(self, context: Context, exchange: Any, limits: Limits) -> None:
        self.limits = limits
        self.allowance = allowance_of(context)
        self._context = context
        self._exchange = exchange
        self._exchange_name = _root_name(type(exchange))
        self._url = _main_url(exchange)
        self._budgets: dict[tuple[Pool, str], Budget] = {}
        self._weights_by_endpoint: dict[str, list[tuple[Pool, Weight]]] = {}
        self._reading = asyncio.Semaphore(1 if limits.in_order else _READS_AT_ONCE)
        self._cancelling = asyncio.Lock() if limits.in_order else contextlib.nullcontext()

    # What a request costs.

    def cost(self, call: ApiCall) -> Cost:
        """The budgets that a request spends from, the narrowest first, each with its weight."""
        return _cost_of(self._draws(call))

    def _draws(self, call: ApiCall) -> tuple[_Draw, ...]:
        draws = []
        for pool, rule in self._weights_for(call.endpoint):
            weight = _whole(rule(call)) if callable(rule) else rule
            if weight:
                for part, times in _parts(pool, call).items():
                    draws.append(_Draw(pool, self._budget(pool, part), weight * times))
        return tuple(draws)

    def _weights_for(self, endpoint: str) -> list[tuple[Pool, Weight]]:
        if endpoint not in self._weights_by_endpoint:
            self._weights_by_endpoint[endpoint] = [(pool, pool.weight_for(endpoint)) for pool in self.limits.pools]
        return self._weights_by_endpoint[endpoint]

    def _budget(self, pool: Pool, part: str) -> Budget:
        if (pool, part) not in self._budgets:
            budget = self._find_budget(pool, part)
            budget.carries_cancels = pool.carries_cancels
            self._budgets[pool, part] = budget
        return self._budgets[pool, part]

    def _find_budget(self, pool: Pool, part: str) -> Budget:
        if pool.native_budget:
            return pool.native_budget(self._context, self._exchange)
        key = (self._exchange_name, pool.name, _owner(self._exchange, pool), part)
        name = f"{pool.name}: {part}" if part else pool.name
        return self._context.budget(key, pool.limit, pool.window, host=self._url, name=name)

    # Waiting for room.

    @contextlib.asynccontextmanager
    async def turn(self, call: ApiCall) -> AsyncIterator[None]:
        """Wait until a request may be sent, and count it. Make the request inside the block."""
        draws = self._draws(call)
        for budget in self._banned_together(draws):
            _check_not_banned(budget)
        cost = _cost_of(draws)
        is_cancel = current_purpose().urgency is Urgency.CANCEL
        if not is_cancel:
            await self._wait_for_first_usage(draws)
        token = _in_hand.set(draws)
        try:
            own_turn = self._cancel_turn(cost, call.api) if is_cancel else self._read_turn(cost, call.api)
            async with own_turn, self._clear_of_bans(draws), self._within_the_window(draws, is_cancel):
                with self._noting_read(draws):
                    yield
        finally:
            _in_hand.reset(token)

    def _within_the_window(
        self, draws: tuple[_Draw, ...], is_cancel: bool
    ) -> contextlib.AbstractAsyncContextManager[None]:
        """The guard of the request's reported limit, on an exchange where refusals lead to a ban."""
        reported = next((draw for draw in draws if draw.pool.usage), None)
        if reported is None or not self.limits.wait_stops_cancels:
            return contextlib.nullcontext()
        return self._window_guard(reported.budget).passing(reported.weight, is_cancel=is_cancel)

    def _window_guard(self, budget: Budget) -> WindowGuard:
        return self._context.shared((WindowGuard, budget), lambda: WindowGuard(budget))

    @contextlib.asynccontextmanager
    async def _clear_of_bans(self, draws: tuple[_Draw, ...]) -> AsyncIterator[None]:
        """Pass the guard of the request's unreported limit, if it has one, and tell the guard what the reply says."""
        reported: dict[Budget, int] = {}
        _reported.set(reported)
        guarded = next((draw for draw in draws if draw.pool.bans_unseen), None)
        if guarded is None:
            yield
            return

        guard = self._context.shared((BanGuard, guarded.budget), lambda: BanGuard(guarded.budget))
        async with guard.passing(guarded.weight):
            _check_not_banned(guarded.budget)
            sent_at = time.monotonic()
            served_weights = dict(_cost_of(draws))
            try:
                yield
            except RateLimited:
                served_weights = {}
                raise
            finally:
                for budget, used in reported.items():
                    guard.note_report(budget, used, served_weights.get(budget, 0), sent_at)

    async def _wait_for_first_usage(self, draws: tuple[_Draw, ...]) -> None:
        is_optional = current_purpose().urgency.is_optional
        # A job's reads are held only where going over the limit risks a ban, which would stop its cancels too.
        if not (is_optional or self.limits.wait_stops_cancels):
            return
        for pool, budget, weight in draws:
            if pool.usage:
                await self._usage_gate(budget).wait(weight, is_optional=is_optional)

    @contextlib.contextmanager
    def _noting_read(self, draws: tuple[_Draw, ...]) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for pool, budget, _ in draws:
                if pool.usage and current_purpose().urgency is not Urgency.CANCEL:
                    stack.enter_context(self._usage_gate(budget).reading())
            yield

    def _usage_gate(self, budget: Budget) -> UsageGate:
        return self._context.shared((UsageGate, budget), lambda: UsageGate(budget))

    @contextlib.asynccontextmanager
    async def _read_turn(self, cost: Cost, route: str) -> AsyncIterator[None]:
        while True:
            async with spend(*cost) if cost else contextlib.nullcontext(), self._reading, self.allowance.slot(route):
                # A pause may have begun while this read was waiting for a free connection.
                if not any(budget.reads_paused_for for budget, _ in cost):
                    yield
                    return

    @contextlib.asynccontextmanager
    async def _cancel_turn(self, cost: Cost, route: str) -> AsyncIterator[None]:
        unpaid = _use_prepaid(cost)
        while delay := max((budget.delay(weight, Urgency.CANCEL) for budget, weight in unpaid), default=0.0):
            await asyncio.sleep(delay)
        charge = Charge(unpaid, Urgency.CANCEL)
        try:
            async with self._cancelling, self.allowance.slot(route):
                # A cancel that has left the queue may have waited since, for a listing or for its turn.
                for budget, _ in cost:
                    _check_not_banned(budget)
                yield
        finally:
            charge.answered()

    def check_not_paused(self) -> None:
        """Raise RateLimited while the exchange wants this IP to keep away. It is for what no pool counts: sockets."""
        for pool in self.limits.pools:
            if pool.counted_by == "ip" and pool.split_by is None:
                budget = self._budget(pool, "")
                _check_not_banned(budget)
                if budget.reads_paused_for:
                    raise RateLimited(math.ceil(budget.reads_paused_for))

    def _banned_together(self, draws: tuple[_Draw, ...]) -> list[Budget]:
        """The budgets that a request does not spend from, and whose bans it shares."""
        return [self._budget(draw.pool.banned_with, "") for draw in draws if draw.pool.banned_with]

    # Learning from replies.

    def follow_reply(self, status: int, headers: Headers, body: str) -> None:
        """Take note of the usage that a reply reports.

        Raises:
            RateLimited: The reply is a ban or a 429.
        """
        resets_in = self._observe_usage(headers)
        retry_after = asked_wait(headers)
        for ban in self.limits.bans:
            if ban.matches(status, body):
                seconds = retry_after or ban.seconds
                for budget in self._banned_together(_in_hand.get()):
                    budget.ban(seconds)
                raise RateLimited(seconds, is_ban=True)
        if status == _TOO_MANY_REQUESTS:
            raise self.refusal(retry_after or resets_in)

    def refusal(self, wait: float | None = None) -> RateLimited:
        """The error for the request in hand, which was over a limit. `wait` is the one that the exchange named."""
        draws = _in_hand.get()
        budget = draws[0].budget if draws else None
        if wait is None:
            return RateLimited(self.limits.pause, budget=budget)
        if budget and self.limits.wait_stops_cancels:
            budget.pause(wait, Urgency.CANCEL)
        return RateLimited(wait, budget=budget)

    def _observe_usage(self, headers: Headers) -> float | None:
        """Pass each pool's usage on to its budget. Returns the seconds until the narrowest resets, if that is said."""
        resets = []
        for pool, budget, _ in _in_hand.get():
            usage = pool.usage(headers) if pool.usage else None
            if usage is None:
                continue
            # A higher tier has a higher limit than the one declared, and the same share of it is taken.
            used = usage.used * pool.limit / usage.limit if usage.limit else usage.used
            resets_in = None if usage.resets_in is None else min(usage.resets_in, pool.window)
            self._usage_gate(budget).report(_whole(used), resets_in)
            _reported.get({})[budget] = _whole(used)
            if resets_in is not None:
                self._window_guard(budget).report(_whole(used), resets_in)
            resets.append(resets_in)
        return resets[0] if resets else None


def _parts(pool: Pool, call: ApiCall) -> Mapping[str, int]:
    """The parts of a pool that a request spends from, each with the number of times that it takes its weight."""
    if pool.split_orders_by:
        return Counter(pool.split_orders_by(call))
    if pool.split_by:
        return {pool.split_by(call): 1}
    return {"": 1}


def _cost_of(draws: tuple[_Draw, ...]) -> Cost:
    return [(draw.budget, draw.weight) for draw in draws]


def _check_not_banned(budget: Budget) -> None:
    if budget.banned_for:
        raise RateLimited(budget.banned_for, is_ban=True)


def _whole(weight: float) -> int:
    """Round a weight up. It is rounded off first, or the float error in 0.6 * 5 could make 4 of 3."""
    return math.ceil(round(weight, 6))


def _use_prepaid(cost: Cost) -> Cost:
    """Pay as much of a request as the cancel queue has charged already, and return the rest."""
    credit = _prepaid.get()
    if credit is None:
        return cost
    unpaid = []
    for budget, weight in cost:
        paid = min(weight, credit[budget])
        credit[budget] -= paid
        if weight > paid:
            unpaid.append((budget, weight - paid))
    return unpaid


def _root_name(exchange_class: type) -> str:
    """The exchange behind a ccxt class. `binanceusdm` and `binancecoinm` are both `binance`."""
    packages = ("ccxt.async_support", "ccxt.prediction")
    for base in reversed(exchange_class.__mro__):
        package, _, module = base.__module__.rpartition(".")
        if package in packages:
            return module
    return exchange_class.__name__


def _main_url(exchange: Any) -> str:
    """The URL whose host stands for the exchange. It tells a test network or a regional exchange from production."""
    urls = exchange.urls.get("api")
    while isinstance(urls, dict) and urls:
        first = next(iter(urls))
        urls = urls.get("private") or urls[first]
    return str(urls).replace("{hostname}", exchange.hostname or "")


def _owner(exchange: Any, pool: Pool) -> str:
    """Who the pool is counted for, in a form that is the same in every process and gives no secret away."""
    if pool.counted_by == "ip":
        return "ip"
    names = [exchange.apiKey, exchange.privateKey, exchange.walletAddress]
    if pool.counted_by == "account":
        names = [exchange.walletAddress, exchange.uid, getattr(exchange, "accountId", None), *names]
    name = next(filter(None, names), "")
    return hashlib.sha256(str(name).encode()).hexdigest()
