"""Reads Nado's archive, which is the only record of fills."""

import asyncio
import math
from collections.abc import Sequence

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill, Order
from ordertui.core.planning.routes import batches
from ordertui.core.tasks import all_of
from ordertui.venues.nado import parsing
from ordertui.venues.nado.client import DIGESTS_PER_QUERY, Client
from ordertui.venues.nado.products import Products
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, too_many_fills
from ordertui.venues.transport.wire import Json

# Fills in a page. A larger page weighs more, and most reads need only the first.
_MATCHES_PER_PAGE = 100
# A query weighs the base, and one more for each so many rows that it asks for.
_BASE_WEIGHT = 2
_ORDERS_PER_WEIGHT = 20
_MATCHES_PER_WEIGHT = 10
# A TWAP can be shown without its fills, so a slow archive is not waited for beyond this.
_TWAP_FILLS_SECONDS = 1.0


class Archive:
    """Fetches one subaccount's fills, and how much of an order has filled."""

    def __init__(self, client: Client, products: Products) -> None:
        self._client = client
        self._products = products

    async def orders(self, digests: Sequence[str]) -> list[Order]:
        """Return those of these orders that have had a fill."""
        replies = await all_of(self._fetch_orders(batch) for batch in batches(digests, DIGESTS_PER_QUERY))
        orders = []
        for reply in replies:
            for row in wire.rows(reply.get("orders"), "archived orders"):
                orders.append(parsing.archived(row, self._products.dialect))
        return orders

    async def _fetch_orders(self, digests: Sequence[str]) -> Json:
        weight = _BASE_WEIGHT + math.ceil(len(digests) / _ORDERS_PER_WEIGHT)
        return await self._client.archive("orders", weight, digests=digests, limit=len(digests))

    async def with_twap_fills(self, triggers: list[Order]) -> list[Order] | None:
        """Return these trigger orders with each TWAP's filled size, or None if the archive does not answer.

        The trigger service keeps no fills. Those of a TWAP's slices are in the archive, under the TWAP's digest.
        """
        twap_ids = [order.id for order in triggers if order.kind == "twap"]
        try:
            async with asyncio.timeout(_TWAP_FILLS_SECONDS):
                archived = await self.orders(twap_ids)
        except (VenueError, TimeoutError):
            return None
        filled = {order.id: order.filled for order in archived}
        return [replace(order, filled=filled.get(order.id, order.filled)) for order in triggers]

    async def fills(self, since: float) -> list[Fill]:
        """Return the fills from a time on. The archive sends the newest first."""
        filters: Json = {"limit": _MATCHES_PER_PAGE}
        if self._client.is_nado:
            filters["subaccounts"] = [self._client.sender]
        else:
            filters["subaccount"] = self._client.sender
        weight = _BASE_WEIGHT + _MATCHES_PER_PAGE // _MATCHES_PER_WEIGHT

        # An order has one match in a transaction, so the two together name a fill.
        fills: dict[tuple[int, str], Fill] = {}
        for _ in range(MOST_FILL_PAGES):
            reply = await self._client.archive("matches", weight, **filters)
            page = parsing.matches(reply, self._products.dialect)
            # The archive dates a fill to the second.
            recent = [match for match in page if match.fill.time >= int(since)]
            for match in recent:
                fills[match.submission_index, match.fill.order_id] = match.fill
            if len(recent) < _MATCHES_PER_PAGE:
                return list(fills.values())
            # The last transaction is read again, because the page may have ended between its two sides.
            filters["idx"] = min(match.submission_index for match in page)
        raise too_many_fills()
