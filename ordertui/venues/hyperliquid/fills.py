"""Reads Hyperliquid's fills: those of orders, and the slices of TWAPs."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Awaitable, Sequence
from decimal import Decimal

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill
from ordertui.venues.hyperliquid import parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.parsing import Namer
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, too_many_fills
from ordertui.venues.transport.wire import Json

# The docs give both 500 and 2,000.
_PAGE = 500
_AT_ONCE_SECONDS = 1.0


async def of_orders(link: Client, name: Namer, since: float) -> list[Fill]:
    rows: dict[object, Json] = {}
    start = int(since * 1000)
    for _ in range(MOST_FILL_PAGES):
        page = wire.rows(await link.info("userFillsByTime", user=link.user, startTime=start), "fills")
        known = len(rows)
        rows |= {(row.get("oid"), row.get("tid")): row for row in page}
        if len(page) < _PAGE:
            return [parsing.fill(row, name) for row in rows.values()]
        if len(rows) == known:
            break
        start = max(wire.integer(row.get("time")) or start for row in page)
    raise too_many_fills()


async def of_twaps(link: Client, name: Namer) -> list[Fill]:
    rows = wire.rows(await link.info("userTwapSliceFills", user=link.user), "fills")
    return [parsing.fill(wire.mapping(row.get("fill")), name, row.get("twapId")) for row in rows]


async def totals(reading: Awaitable[Sequence[Fill]]) -> defaultdict[str, Decimal] | None:
    """By order. None if the fills cannot be read at once."""
    with contextlib.suppress(VenueError, TimeoutError):
        async with asyncio.timeout(_AT_ONCE_SECONDS):
            sizes: defaultdict[str, Decimal] = defaultdict(Decimal)
            for fill in await reading:
                sizes[fill.order_id] += fill.size
            return sizes
    return None
