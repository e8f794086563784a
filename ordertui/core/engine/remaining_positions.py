"""Reads what is still held once an account is clear. No cancel waits for it."""

import asyncio
from collections.abc import Collection

from ordertui.core.accounts.account import Account
from ordertui.core.planning.protection import RemainingPositions

_SECONDS = 2.0


class RemainingPositionsReader:
    def __init__(self) -> None:
        self.remaining_positions = RemainingPositions()
        self._reads: dict[Account, asyncio.Task[None]] = {}

    def look_ahead(self, account: Account) -> None:
        """While late fills are being checked. A dashboard's own reading may do."""
        if account not in self._reads and account.position_cache.doubt:
            self._reads[account] = account.tasks.spawn(account.position_cache.load(_SECONDS))

    async def add(self, account: Account, markets: Collection[str] | None, *, has_filled: bool) -> None:
        """`markets` are those that were touched, or None for all."""
        position_cache, early = account.position_cache, self._reads.get(account)
        if markets is not None and not markets:
            return
        if early:
            await asyncio.wait([early])
        has_moved = has_filled or position_cache.has_moved(markets)
        if account.adapter and position_cache.is_available and (has_moved or (position_cache.doubt and not early)):
            await position_cache.load(_SECONDS)
        self.remaining_positions.add(account, markets)
