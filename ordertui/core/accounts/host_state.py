"""What all of a process's accounts have in common, and share with the user's other processes."""

import asyncio
from pathlib import Path

from ordertui.core.accounts.budgets import Budgets
from ordertui.core.accounts.market_cache import MarketCache


class HostState:
    """The rate budgets and the public market data of this host. `Budgets` describes the arguments."""

    def __init__(self, folder: Path | None = None, route: str = "") -> None:
        self.budgets = Budgets(folder, route)
        self.market_cache = MarketCache(folder)
        self.budgets.start()

    async def close(self) -> None:
        """Leave in the state folder what the next command should know."""
        await asyncio.gather(self.budgets.close(), self.market_cache.close())
