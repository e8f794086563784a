"""The fills that have been seen, and that the last reading of positions may not show."""

import time
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal

from ordertui.core.orders.order import EXACT, ZERO
from ordertui.core.orders.position import Position
from ordertui.core.timing import NEVER, TIMING

ANY_MARKET = ""
"""Stands for the market of a change that does not name one."""

_NetSizes = dict[int | None, Decimal]
"""A market's longs less its shorts, by outcome. An outcome that is flat is left out."""


class _AwaitedChange:
    """What has happened in one market since the last reading that could be trusted."""

    def __init__(self, before: _NetSizes | None) -> None:
        self.before = before
        self.expected = before
        """What a reading that shows every fill will say. None if there was no reading, or a size is not known."""
        self.seen_at = NEVER
        """When the latest sign of a change came."""
        self.changed_at = NEVER
        """The same as `seen_at`, but only for what is certain to have changed a position."""

    @property
    def is_recognisable(self) -> bool:
        """Whether a reading that shows the change can be told from one that lags. Fills may cancel out."""
        return self.expected is not None and self.expected != self.before

    def is_shown_by(self, net_sizes: _NetSizes, read_at: float, lag_seconds: float) -> bool:
        if read_at <= self.seen_at:
            return False
        if read_at >= self.changed_at + lag_seconds:
            return True
        return self.is_recognisable and net_sizes == self.expected


class PositionChanges:
    """The markets whose positions are in doubt because something has traded there.

    A venue's positions can trail its fills, so a later reading is not enough. It must either differ from the earlier
    one by just those fills, or begin after the venue's lag has passed.
    """

    def __init__(self) -> None:
        self.lag_seconds = TIMING.read_lag_seconds
        """How long after a fill a reading may still leave it out."""
        self._awaited: dict[str, _AwaitedChange] = {}
        self._last_fill_at: dict[str, float] = {}
        self._reading: Sequence[Position] | None = None

    def add_fill(self, market: str, outcome: int | None, signed_size: Decimal | None) -> None:
        """Note a fill. Its size is negative for a sell, and None if it is not known."""
        change = self._await(market)
        change.changed_at = change.seen_at
        self._last_fill_at[market] = change.seen_at
        if signed_size is None or change.expected is None:
            change.expected = None
        else:
            change.expected = _plus(change.expected, outcome, signed_size)

    def add_change(self, market: str) -> None:
        """Note that a position has changed. The fill that changed it, if there is one, is reported separately."""
        change = self._await(market)
        change.changed_at = change.seen_at

    def add_hint(self, market: str) -> None:
        """Note that something may have filled. Any later reading answers that."""
        self._await(market)

    def add_reading(self, positions: Sequence[Position], read_at: float) -> None:
        for market, change in list(self._awaited.items()):
            if change.is_shown_by(_net_sizes(positions, market), read_at, self.lag_seconds):
                del self._awaited[market]
        self._reading = positions

    def are_awaited(self, markets: Collection[str] | None) -> bool:
        """Whether the last reading may lack a change in these markets. None stands for every market."""
        return bool(self._awaited_in(markets))

    def may_be_shown_by(self, moment: float, markets: Collection[str] | None) -> bool:
        """Whether a reading that begins at this moment could settle every change in these markets."""
        changes = self._awaited_in(markets)
        return all(change.is_recognisable or change.changed_at + self.lag_seconds <= moment for change in changes)

    def has_fill_since(self, moment: float, market: str) -> bool:
        return self._last_fill_at.get(market, NEVER) >= moment

    def _awaited_in(self, markets: Collection[str] | None) -> list[_AwaitedChange]:
        if markets is None:
            return list(self._awaited.values())
        return [self._awaited[market] for market in (*markets, ANY_MARKET) if market in self._awaited]

    def _await(self, market: str) -> _AwaitedChange:
        if market not in self._awaited:
            before = None if self._reading is None else _net_sizes(self._reading, market)
            self._awaited[market] = _AwaitedChange(before)
        change = self._awaited[market]
        change.seen_at = time.monotonic()
        return change


def _net_sizes(positions: Iterable[Position], market: str) -> _NetSizes:
    sizes: _NetSizes = {}
    for position in positions:
        if position.market == market:
            sizes = _plus(sizes, position.outcome, position.signed_size)
    return sizes


def _plus(sizes: _NetSizes, outcome: int | None, signed_size: Decimal) -> _NetSizes:
    new_sizes = dict(sizes)
    new_sizes[outcome] = EXACT.add(sizes.get(outcome, ZERO), signed_size)
    if not new_sizes[outcome]:
        del new_sizes[outcome]
    return new_sizes
