"""Reads what is still held once an account's job has ended. A reading from before the wait for fills could miss one."""

from collections.abc import Collection

from ordertui.core.accounts.account import Account
from ordertui.core.planning.protection import RemainingPositions

_SECONDS = 2.0


class RemainingPositionsReader:
    def __init__(self) -> None:
        self.remaining_positions = RemainingPositions()

    async def add(self, account: Account, markets: Collection[str] | None, *, has_filled: bool) -> None:
        """`markets` are those that were touched, or None for all. A dashboard's own reading may do."""
        if markets is not None and not markets:
            return
        position_cache = account.position_cache
        has_moved = has_filled or position_cache.has_moved(markets)
        if account.adapter and position_cache.is_available and (has_moved or position_cache.doubt):
            await position_cache.load(_SECONDS)
        self.remaining_positions.add(account, markets)
