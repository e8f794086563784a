"""Reads what is still held once an account is clear. No cancel waits for it."""

import asyncio
from collections.abc import Collection

from ordertui.core.accounts.account import Account
from ordertui.core.clearing.protection import StillHeld

_SECONDS = 2.0


class Aftermath:
    def __init__(self) -> None:
        self.held = StillHeld()
        self._reads: dict[Account, asyncio.Task[None]] = {}

    def look_ahead(self, account: Account) -> None:
        """While late fills are being checked. A dashboard's own reading may do."""
        if account not in self._reads and account.holdings.doubt:
            self._reads[account] = account.tasks.spawn(account.holdings.load(_SECONDS))

    async def add(self, account: Account, markets: Collection[str] | None, *, has_filled: bool) -> None:
        """`markets` are those that were touched, or None for all."""
        holdings, early = account.holdings, self._reads.get(account)
        if markets is not None and not markets:
            return
        if early:
            await asyncio.wait([early])
        has_moved = has_filled or holdings.has_moved(markets)
        if account.adapter and holdings.is_available and (has_moved or (holdings.doubt and not early)):
            await holdings.load(_SECONDS)
        self.held.add(account, markets)
