"""Reads a Nado subaccount's positions. Its cross-margin and its isolated ones take a query each."""

import math
import time

from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import UsageError
from ordertui.core.orders.position import Position
from ordertui.core.tasks import all_of
from ordertui.core.timing import TIMING
from ordertui.venues.nado import parsing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.parsing import UNNAMED
from ordertui.venues.nado.products import NOT_TRADED, Products
from ordertui.venues.transport.wire import Json

_SUBACCOUNT_INFO_WEIGHT = 2
_ISOLATED_POSITIONS_WEIGHT = 10
# Asked for at each read, the isolated positions of ten accounts in two dashboards would take the background's whole
# share. So a reply that showed none stands for this long for each account, while the stream shows no trade.
_NO_ISOLATED_SECONDS_PER_ACCOUNT = 10.0
_LONGEST_NO_ISOLATED_SECONDS = 120.0


class Positions:
    """Fetches one subaccount's positions."""

    def __init__(self, client: Client, products: Products, identity: str) -> None:
        self._client = client
        self._products = products
        self._identity = identity
        self.unchanged_since = math.inf
        """The monotonic time from which the stream has shown no trade. It is infinite while there is no stream."""
        self._no_isolated_at = -math.inf
        """When the last read of the isolated positions began, if it showed none."""

    async def read(self) -> list[Position]:
        await self._products.load()
        read_cross = self._client.query(_SUBACCOUNT_INFO_WEIGHT, type="subaccount_info", subaccount=self._client.sender)
        cross, isolated = await all_of([read_cross, self._read_isolated()])
        if cross.get("exists") is False:
            raise UsageError(f"the venue has no {self._identity}. Check address and subaccount")

        found = parsing.positions(cross, isolated, self._products.market_of, NOT_TRADED)
        unnamed = [position.market for position in found if position.market.startswith(UNNAMED)]
        if not unnamed:
            return found
        await self._products.learn(map(self._products.id_of, unnamed))
        return parsing.positions(cross, isolated, self._products.market_of, NOT_TRADED)

    async def _read_isolated(self) -> Json:
        if self._is_known_to_have_no_isolated():
            return {"isolated_positions": []}
        asked_at = time.monotonic()
        reply = await self._client.query(
            _ISOLATED_POSITIONS_WEIGHT, type="isolated_positions", subaccount=self._client.sender
        )
        has_none = reply.get("isolated_positions") == []
        self._no_isolated_at = asked_at if has_none else -math.inf
        return reply

    def _is_known_to_have_no_isolated(self) -> bool:
        if current_purpose().urgency is not Urgency.BACKGROUND:
            return False
        if self._no_isolated_at < self.unchanged_since + TIMING.read_lag_seconds:
            return False
        accounts = self._client.limits.queries.sharers
        stands_for = min(accounts * _NO_ISOLATED_SECONDS_PER_ACCOUNT, _LONGEST_NO_ISOLATED_SECONDS)
        return time.monotonic() < self._no_isolated_at + stands_for
