"""Reads a wallet's trades, which come newest first.

The venue's documentation has two ways to page them: by a `nextCursor`, or by asking for those `before` a time.
"""

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import Fill, utc_text
from ordertui.venues.predictstreet import parsing
from ordertui.venues.predictstreet.client import Client
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import MOST_FILL_PAGES, too_many_fills
from ordertui.venues.transport.wire import Json

# The venue's limit on a page.
_PAGE_SIZE = 200
# The venue's default size of a page. One that is at least this long may have been cut, whatever was asked for.
_DEFAULT_PAGE_SIZE = 50
# Seconds. `before` may leave out its own millisecond, so the next one is asked for. The extra half survives rounding.
_OVERLAP_SECONDS = 0.0015


async def read(link: Client, since: float) -> list[Fill]:
    """Return every fill from `since` on. Pages by time overlap, so each trade is kept under its id."""
    fills: dict[str, Fill] = {}
    query: Json = {}
    for _ in range(MOST_FILL_PAGES):
        reply = await link.read("/api/me/trades", limit=_PAGE_SIZE, **query)
        rows = wire.rows(reply.get("trades"), "trades")
        page = {_trade_id(row): parsing.fill(row) for row in rows}
        has_new_trades = not page.keys() <= fills.keys()
        fills |= page

        if len(rows) >= _DEFAULT_PAGE_SIZE and not has_new_trades:
            raise VenueError("the venue gave no way past a full page of trades")
        is_full = len(rows) >= _PAGE_SIZE
        oldest = min((fill.time for fill in page.values()), default=since)
        if oldest < since or _is_last_page(reply, query, is_full=is_full, has_new_trades=has_new_trades):
            return [fill for fill in fills.values() if fill.time >= since]

        if cursor := wire.text(reply.get("nextCursor")):
            query = {"cursor": cursor}
        else:
            query = {"before": utc_text(oldest + _OVERLAP_SECONDS)}
    raise too_many_fills()


def _trade_id(row: Json) -> str:
    """A wallet that trades with itself may have one id on both sides, so the order's id is part of it."""
    trade_id = wire.text(row.get("id"))
    if trade_id is None:
        raise wire.not_understood("the venue sent a trade without an id")
    return f"{trade_id} {row.get('orderId')}"


def _is_last_page(reply: Json, query: Json, *, is_full: bool, has_new_trades: bool) -> bool:
    if reply.get("nextCursor"):
        return False
    if "cursor" in query:
        return True
    if "nextCursor" in reply:
        # A null on a full page shows the end only if the venue is known to give cursors.
        return not is_full
    return not has_new_trades
