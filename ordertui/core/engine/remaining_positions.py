"""Reads what is still held once an account's job has ended. A reading from before the wait for fills could miss one."""

import asyncio
import time
from collections.abc import Collection, Iterable

from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.engine.outcome import Outcome, was_beaten
from ordertui.core.planning.protection import RemainingPositions
from ordertui.core.planning.read_protection import read_stops

# Seconds that a result waits for positions, and then for their stops. After that it says that they are not known.
_WAIT_SECONDS = 2.0
# Seconds between readings, while the venue's positions do not show a fill yet.
_PAUSE_SECONDS = 0.5


class RemainingPositionsReader:
    """Collects one job's `RemainingPositions`, an account at a time. It is made as the job begins."""

    def __init__(self) -> None:
        self.remaining_positions = RemainingPositions()
        self._began = time.monotonic()
        self._covered: dict[Account, set[str] | None] = {}
        """The markets that have been added for each account. None stands for all."""

    async def add(self, account: Account, markets: Collection[str] | None, *, outcomes: Iterable[Outcome]) -> None:
        """`markets` are those that were touched, or None for all. Any that were added before are passed over."""
        covered = self._covered.get(account, set())
        if covered is None:
            return
        if markets is not None:
            markets = set(markets) - covered
            if not markets:
                return
        self._covered[account] = None if markets is None else covered.union(markets)
        if account.adapter and account.position_cache.is_available:
            self._pass_on_fills(account, outcomes)
            await _read_positions(account, markets)
            await read_stops(account, markets, _WAIT_SECONDS)
        self.remaining_positions.add(account, markets)

    def _pass_on_fills(self, account: Account, outcomes: Iterable[Outcome]) -> None:
        """A job learns of fills that the order cache never sees, such as those of an order that was never listed."""
        position_cache = account.position_cache
        for outcome in outcomes:
            order = outcome.order
            has_traded = was_beaten(outcome) or order.fired
            if has_traded and not position_cache.changes.has_fill_since(self._began, order.market):
                position_cache.notice_change(order.market)
            elif not outcome.fills_checked:
                position_cache.changes.add_hint(order.market)


async def _read_positions(account: Account, markets: Collection[str] | None) -> None:
    """Read until the positions show every fill that was seen, for as long as that may happen in time."""
    position_cache = account.position_cache
    changes = position_cache.changes
    if _has_streamed_since_reading(account) and not position_cache.doubt and not changes.are_awaited(markets):
        return

    deadline = time.monotonic() + _WAIT_SECONDS
    last_start = deadline - _PAUSE_SECONDS
    await position_cache.load(_WAIT_SECONDS)
    while changes.are_awaited(markets) and changes.may_be_shown_by(last_start, markets):
        if position_cache.doubt or time.monotonic() + _PAUSE_SECONDS > last_start:
            return
        await asyncio.sleep(_PAUSE_SECONDS)
        await position_cache.load(deadline - time.monotonic())


def _has_streamed_since_reading(account: Account) -> bool:
    """Whether a stream would have told of any fill since positions were read, as it usually would on a dashboard."""
    if account.state is not AccountState.LIVE or account.streaming_since is None:
        return False
    return account.streaming_since <= account.position_cache.read_at
