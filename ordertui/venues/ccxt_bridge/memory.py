"""What the bridge has to remember between a listing, a cancel and the search for fills."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ordertui.core.orders.order import Order
from ordertui.venues.ccxt_bridge.profile import View
from ordertui.venues.transport.wire import Json

_KEPT_SECONDS = 300.0
_FRESH_SECONDS = 2.0


class Origin(NamedTuple):
    """Some cancels need a field of the order's row, or the options with which it was listed."""

    row: Json
    view: View
    seen: float = 0.0


class Memory:
    def __init__(self) -> None:
        self._origins: defaultdict[str, dict[str, Origin]] = defaultdict(dict)
        self._listed_at: dict[tuple[str, str], float] = {}
        self._touched: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self.scouted: dict[str, bool] = {}
        """For each family that was sent a cancel: whether `touched` has every market that it reached."""
        self.denied: set[str] = set()
        """Families that the key may not read."""

    def note(self, order: Order, row: Json, view: View) -> None:
        self._origins[order.family][order.id] = Origin(row, view, time.monotonic())

    def note_listing(self, family: str, occupied: Iterable[str]) -> None:
        """After a listing that reached its end."""
        self._listed_at.update(dict.fromkeys(((family, market) for market in occupied), time.monotonic()))

    def was_just_listed(self, family: str, market: str) -> bool:
        return self._listed_at.get((family, market), -math.inf) > time.monotonic() - _FRESH_SECONDS

    def origin(self, order: Order) -> Origin:
        return self._origins[order.family].get(order.id) or Origin({}, View())

    def forget_the_gone(self, family: str) -> None:
        """After a complete listing."""
        oldest = time.monotonic() - _KEPT_SECONDS
        self._origins[family] = {name: each for name, each in self._origins[family].items() if each.seen > oldest}

    def touch(self, family: str, markets: Iterable[str]) -> None:
        self._touched[family].update(dict.fromkeys(filter(None, markets), time.time()))

    def touched(self, family: str, since: float) -> set[str]:
        """The markets in which orders were cancelled or asked about, from a little before `since`."""
        return {name for name, when in self._touched[family].items() if when > since - _KEPT_SECONDS}
