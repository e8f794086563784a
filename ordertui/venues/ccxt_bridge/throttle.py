"""Stands in for ccxt's throttler, whose one queue would hold a cancel behind every waiting read."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ordertui.core.accounts.budget import Budget, Charge, Cost, spend
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Urgency, current_purpose

_READS_AT_ONCE = 16
_FEWEST_CALLS_PER_WINDOW = 4
_MINUTE = 60


@dataclass(frozen=True)
class Rate:
    """How an exchange counts requests. ccxt gives only their average rate."""

    window: float = 1.0
    """The seconds over which it counts, and so how much may be spent at once."""
    apart: Literal["api", "endpoint"] | None = None
    """What has a limit of its own."""
    costs: Mapping[str, float] = field(default_factory=dict)
    """Corrections to ccxt's, by path."""
    in_order: bool = False
    """Its nonces must arrive in order."""
    pause: float = 3.0
    """After a 429 that names no wait."""


class Throttle:
    """Weights are milliseconds of the exchange's rate: ccxt's cost for an endpoint times its `rateLimit`."""

    def __init__(self, context: Context, exchange: object, rate_limit: float, rate: Rate) -> None:
        self.rate = rate
        self._context, self._exchange, self._unit = context, exchange, rate_limit
        self._window = max(rate.window, _FEWEST_CALLS_PER_WINDOW * rate_limit / 1000)
        self._reading = asyncio.Semaphore(1 if rate.in_order else _READS_AT_ONCE)
        self._cancelling = asyncio.Lock() if rate.in_order else contextlib.nullcontext()

    def _budget(self, name: str, lane: str, seconds: float | None = None) -> Budget:
        seconds = seconds or self._window
        return self._context.budget((self._exchange, name, lane), math.ceil(seconds * 1000), seconds)

    def cancel_cost(self, lane: str, cost: float) -> Cost:
        """An estimate to plan with, since ccxt names an endpoint's cost only when it is called."""
        return ((self._budget("planned", lane if self.rate.apart else ""), math.ceil(cost * self._unit)),)

    @contextlib.asynccontextmanager
    async def turn(self, api: object, method: str, path: str, cost: float) -> AsyncIterator[None]:
        weight = math.ceil(self.rate.costs.get(path, cost) * self._unit)
        lane = {None: "", "api": str(api), "endpoint": f"{api} {method} {path}"}[self.rate.apart]
        # One heavy read can outweigh the short window, so shares are also kept over a long one.
        shared = ((self._budget("burst", lane), weight), (self._budget("sustained", lane, _MINUTE), weight))
        if current_purpose().urgency is not Urgency.CANCEL:
            async with spend(*shared), self._reading:
                yield
            return
        # A cancel waits only for other cancels, and is charged to the reads' budgets so that they give way.
        cancels = self._budget("cancels", lane)
        while delay := cancels.delay(weight, Urgency.CANCEL):
            await asyncio.sleep(delay)
        charge = Charge(((cancels, weight), *shared), Urgency.CANCEL)
        try:
            async with self._cancelling:
                yield
        finally:
            charge.answered()
