"""The contracts that HTX lists."""

import math
import time
from collections.abc import Sequence
from decimal import Decimal

from ordertui.venues.htx.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# Contracts are seldom added, and a command looks for new ones beside its listing.
_MAX_AGE_SECONDS = 300.0
# Delisted, or not yet listed. Statuses 5 to 8 are the steps of a settlement, which orders outlive.
_NOT_LISTED_STATUSES = (0, 2)


class Contracts:
    """A cache of the contracts' codes, such as BTC-USD, and of what one contract of each is worth."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._loaded_at = -math.inf
        self.listed: Sequence[str] = ()
        self.dollar_values: dict[str, Decimal] = {}

    def is_fresh(self, max_age_seconds: float = _MAX_AGE_SECONDS) -> bool:
        return time.monotonic() < self._loaded_at + max_age_seconds

    async def load_since(self, since: float) -> None:
        """Load the list, unless it is fresh and was loaded at this monotonic time or later."""
        await self.load(min(_MAX_AGE_SECONDS, time.monotonic() - since))

    async def load(self, max_age_seconds: float = _MAX_AGE_SECONDS) -> None:
        """Fetch the contracts, unless the cache is fresh."""
        if self.is_fresh(max_age_seconds):
            return
        rows_by_code = await self._fetch()
        listed = []
        dollar_values = {}
        for code, row in rows_by_code.items():
            if wire.integer(row.get("contract_status")) not in _NOT_LISTED_STATUSES:
                listed.append(code)
            if dollar_value := wire.price(row.get("contract_size")):
                dollar_values[code] = dollar_value
        self.listed = listed
        self.dollar_values = dollar_values
        self._loaded_at = time.monotonic()

    async def _fetch(self) -> dict[str, Json]:
        reply = await self._client.public("/swap-api/v1/swap_contract_info")
        rows_by_code = {}
        for row in wire.rows(reply.get("data"), "contracts"):
            if code := wire.text(row.get("contract_code")):
                rows_by_code[code.upper()] = row
        if not rows_by_code:
            raise wire.not_understood("the venue named no contracts")
        return rows_by_code
