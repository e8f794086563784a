"""Reads Hyperliquid's fills: those of orders, and the slices of TWAPs."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from decimal import Decimal

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill
from ordertui.venues.hyperliquid import parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.parsing import Namer
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, too_many_fills
from ordertui.venues.transport.wire import Json

# A reply with fewer rows is the last page. The docs give both 500 and 2,000, and the smaller is the safe reading.
_PAGE_ROWS = 500
# The venue keeps only so many of an account's latest fills, and of its TWAPs' latest slices.
_FILLS_KEPT = 10_000
_SLICES_KEPT = 2_000
# A listing waits this long for the fills that only add to it.
_TOTALS_SECONDS = 1.0
# Those are read only if this much of the caller's share is free, which is a full page's 120 and two lists.
_ROOM_FOR_TOTALS = 160


class PageIsFull(Exception):
    """The fills that were asked for do not end on their first page."""


async def first_page(link: Client, name: Namer, since: float) -> list[Fill]:
    """The fills from a time on, or else `PageIsFull`. The pages of a busy day would weigh half of the limit."""
    page = wire.rows(await link.info("userFillsByTime", user=link.user, startTime=int(since * 1000)), "fills")
    if len(page) >= _PAGE_ROWS:
        raise PageIsFull
    return [parsing.fill(row, name) for row in page]


async def of_orders(link: Client, name: Namer, since: float) -> list[Fill]:
    """Each page starts at the last millisecond of the one before, so pages overlap."""
    rows: dict[object, Json] = {}
    start_ms = int(since * 1000)
    for _ in range(MOST_FILL_PAGES):
        page = wire.rows(await link.info("userFillsByTime", user=link.user, startTime=start_ms), "fills")
        known_before = len(rows)
        for row in page:
            rows[row.get("oid"), row.get("tid")] = row
        if len(rows) >= _FILLS_KEPT:
            break
        if len(page) < _PAGE_ROWS:
            return [parsing.fill(row, name) for row in rows.values()]
        if len(rows) == known_before:
            break  # A whole page shares one millisecond, so there is no way past it.
        start_ms = max(wire.integer(row.get("time")) or start_ms for row in page)
    raise too_many_fills()


async def of_twaps(link: Client, name: Namer, since: float) -> list[Fill]:
    """The latest slices, of which some may be older than `since`. The list has no further pages."""
    rows = wire.rows(await link.info("userTwapSliceFills", user=link.user), "fills")
    slices = [parsing.fill(wire.mapping(row.get("fill")), name, row.get("twapId")) for row in rows]
    if len(slices) >= _SLICES_KEPT and all(fill.time >= since for fill in slices):
        raise too_many_fills()
    return slices


async def totals(link: Client, read: Callable[[], Awaitable[Sequence[Fill]]]) -> defaultdict[str, Decimal] | None:
    """The filled size of each order, by id. None if the fills cannot be read at once, from weight that is to spare."""
    await link.common.cancels_first.wait_for_lull()
    try:
        async with asyncio.timeout(_TOTALS_SECONDS), link.common.history_turn:
            if not link.has_room_for(_ROOM_FOR_TOTALS):
                return None
            fills = await read()
    except (VenueError, TimeoutError):
        return None
    sizes: defaultdict[str, Decimal] = defaultdict(Decimal)
    for fill in fills:
        sizes[fill.order_id] += fill.size
    return sizes
