"""Polymarket's Data API: positions, behind a cache and narrowed by default."""

import time
from decimal import Decimal, InvalidOperation
from typing import Literal

from ordertui.sim.calls import Call, Json
from ordertui.sim.polymarket.auth import Auth
from ordertui.sim.polymarket.wire import Wire
from ordertui.sim.positions import Position
from ordertui.sim.venue import Venue

_PAGE = 100
_LARGEST_PAGE = 1000
_DUST_FLOOR = Decimal("0.1")
"""In shares. A smaller position is left out unless the call lowers the floor."""
_CACHE_SECONDS = 5
"""How long the CDN answers a URL with what it answered before."""


def _floor(call: Call) -> Decimal:
    """Return the fewest shares that a listed position has. A value that is not valid gives the default."""
    try:
        floor = Decimal(call.take("filter_amount", str, ""))
    except InvalidOperation:
        return _DUST_FLOOR
    if not floor.is_finite() or floor < 0:
        return _DUST_FLOOR
    return floor


class DataApi:
    """Answers the calls that read positions."""

    def __init__(self, venue: Venue, wire: Wire, auth: Auth) -> None:
        self._venue = venue
        self._wire = wire
        self._auth = auth
        self._cache: dict[str, tuple[float, Json]] = {}
        """By URL: when it was answered, and the answer."""

    def positions(self, call: Call) -> Json:
        if not self._venue.faults.variant("cached_positions"):
            return self._page(call)
        now = time.monotonic()
        self._cache = {url: entry for url, entry in self._cache.items() if now < entry[0] + _CACHE_SECONDS}
        url = call.request.path_qs
        if url not in self._cache:
            self._cache[url] = (now, self._page(call))
        answered_at, page = self._cache[url]
        call.headers |= {"Cache-Control": f"public, max-age={_CACHE_SECONDS}", "Age": str(int(now - answered_at))}
        return page

    def _page(self, call: Call) -> Json:
        positions = self._matching(call)
        start = call.take("cursor", int, 0)
        limit = min(call.take("limit", int, _PAGE), _LARGEST_PAGE)
        end = start + self._venue.page_size(limit)
        has_more = end < len(positions)
        return {
            "data": [self._wire.position(position) for position in positions[start:end]],
            "pagination": {"has_more": has_more, "next_cursor": str(end) if has_more else None},
        }

    def _matching(self, call: Call) -> list[Position]:
        if call.take("user", str).lower() != self._auth.wallet.address:
            return []
        floor = _floor(call)
        positions = [position for position in self._venue.listed_positions() if position.amount >= floor]
        if call.take("include_archived", Literal["true", "false"], "false") == "false":
            positions = [position for position in positions if not self._wire.is_archived(position.market)]
        if call.take("sort_by", str, "CURRENT_VALUE") == "TOKENS":
            return sorted(positions, key=lambda position: -position.amount)
        return sorted(positions, key=lambda position: -position.amount * position.mark)
