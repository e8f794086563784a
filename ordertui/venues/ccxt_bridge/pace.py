"""Stands in for ccxt's throttler, whose one queue would hold a cancel behind every waiting read."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator

from ordertui.core.accounts.budget import Charge, Cost, Urgency, spend, urgency
from ordertui.core.accounts.contract import Context

_READS_AT_ONCE = 16
_FEWEST_CALLS_PER_WINDOW = 4
_MINUTE = 60


class Pace:
    """Weights are milliseconds of the exchange's rate: ccxt's cost for an endpoint times its `rateLimit`."""

    def __init__(self, context: Context, exchange: object, rate_limit: float) -> None:
        self._unit = rate_limit
        window = max(1000, math.ceil(_FEWEST_CALLS_PER_WINDOW * rate_limit))
        self._planned, self._cancels, self._burst = (
            context.budget((exchange, name), window, window / 1000) for name in ("planned", "cancels", "burst")
        )
        # One heavy read can outweigh the short window, so shares are also kept over a long one.
        self._sustained = context.budget((exchange, "sustained"), _MINUTE * 1000, _MINUTE)
        self._reading = asyncio.Semaphore(_READS_AT_ONCE)

    @property
    def cancel_cost(self) -> Cost:
        """An estimate to plan with, since ccxt names an endpoint's cost only when it is called."""
        return ((self._planned, math.ceil(self._unit)),)

    @contextlib.asynccontextmanager
    async def turn(self, cost: float) -> AsyncIterator[None]:
        weight = math.ceil(cost * self._unit)
        shared = ((self._burst, weight), (self._sustained, weight))
        if urgency.get() is not Urgency.CANCEL:
            async with spend(*shared), self._reading:
                yield
            return
        # A cancel waits only for other cancels, and is charged to the reads' budgets so that they give way.
        while delay := self._cancels.delay(weight, Urgency.CANCEL):
            await asyncio.sleep(delay)
        charge = Charge(((self._cancels, weight), *shared), Urgency.CANCEL)
        try:
            yield
        finally:
            charge.answered()
