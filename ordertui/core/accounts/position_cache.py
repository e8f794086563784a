"""One account's positions, and how far they can be trusted."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.contract import Adapter
from ordertui.core.accounts.market_data import MarketData
from ordertui.core.accounts.order_cache import CachedOrder, OrderCache
from ordertui.core.accounts.position_changes import ANY_MARKET, PositionChanges
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.rate_limits import POSITIONS, RateLimits
from ordertui.core.errors import explain
from ordertui.core.orders.order import EXACT, ZERO, Order, State, Update
from ordertui.core.orders.position import Position, largest_first
from ordertui.core.text import duration
from ordertui.core.timing import NEVER

NOT_AVAILABLE = "positions not available"
# Seconds between a dashboard's reads, while nothing fills.
READ_EVERY = 20.0
# Positions are stale once they have missed a few of those reads.
_STALE_AFTER_SECONDS = 60.0
# A read's usual time limit, which allows for a job's wait on the rate limit.
_READ_SECONDS = 30.0
# Prices and titles only add to positions, so they are waited for briefly.
_PRICES_AND_TITLES_SECONDS = 1.0


class PositionCache:
    """What one account held at its last read. It watches the order cache for fills that make that out of date."""

    def __init__(
        self,
        account: str,
        venue: str,
        order_cache: OrderCache,
        market_data: MarketData,
        open_adapter: Callable[[], Awaitable[Adapter]],
        rate_limits: RateLimits,
    ) -> None:
        self.positions: Sequence[Position] = ()
        """The largest first."""
        self.is_available = True
        """False if the adapter cannot read positions."""
        self.moved = asyncio.Event()
        """Set when a fill is seen."""
        self.read_at = NEVER
        """When the last read that worked began."""
        self.changes = PositionChanges()
        self._account = account
        self._venue = venue
        self._order_cache = order_cache
        self._market_data = market_data
        self._open_adapter = open_adapter
        self._rate_limits = rate_limits
        self._adapter: Adapter | None = None
        """The one that was last asked for positions."""
        self._stored_at = NEVER
        self._error: str | None = None
        order_cache.listeners.append(self._notice_order)
        order_cache.thin_event_listeners.append(self._notice_thin_event)

    @property
    def doubt(self) -> str | None:
        """Why `positions` may not be what is held. An account that is in doubt must never be shown as flat."""
        if not self.is_available:
            return NOT_AVAILABLE
        if self.read_at == NEVER:
            if self._error:
                return f"positions could not be read: {self._error}"
            return self._with_cause("positions not read yet")
        age = time.monotonic() - self.read_at
        if self._error:
            return f"positions are stale, last read {duration(age)} ago: {self._error}"
        if age > _STALE_AFTER_SECONDS + self._rate_limits.command_waited_seconds:
            return self._with_cause(f"positions are stale, last read {duration(age)} ago")
        return None

    def _with_cause(self, doubt: str) -> str:
        if self._rate_limits.has_slowed(POSITIONS):
            return f"{doubt} (rate limit)"
        return doubt

    @property
    def caveat(self) -> str | None:
        """What the account may hold that is never read."""
        if self._adapter is None:
            return None
        if self._adapter.markets_without_positions:
            return self._adapter.position_caveat or "what is held in some markets is not read"
        return self._adapter.position_caveat

    def leaves_out(self, market: str) -> bool:
        """Whether what is held in this market is never read."""
        return self._adapter is not None and market in self._adapter.markets_without_positions

    def doubt_about(self, markets: Collection[str] | None) -> str | None:
        """Why `positions` may not be what is held in these markets. None stands for every market."""
        if doubt := self.doubt:
            return doubt
        if self.changes.are_awaited(markets):
            return "positions may be stale, since an order has just traded"
        if markets is None or any(map(self.leaves_out, markets)):
            return self.caveat
        return None

    async def load(self, seconds: float = _READ_SECONDS) -> None:
        """Read the positions. A failure is kept for `doubt`, and a read that a later one overtook is dropped."""
        began = time.monotonic()
        try:
            async with self._rate_limits.time_limit(seconds) as limit:
                self._adapter = await self._open_adapter()
                with self._rate_limits.metering(POSITIONS):
                    found = await self._adapter.positions()
        except Exception as error:
            if began > self.read_at:
                self._error = limit.explain("no answer") if isinstance(error, TimeoutError) else explain(error)
            return

        self.changes.lag_seconds = self._adapter.positions_lag_seconds
        self.is_available = found is not None
        if found is None:
            return
        await self._read_prices_and_titles(found, min(_PRICES_AND_TITLES_SECONDS, limit.seconds_left))
        if began > self.read_at:
            self._store(found, began)

    def _store(self, found: Sequence[Position], read_at: float) -> None:
        self.positions = sorted(_with_shared_titles_marked(map(self._completed, found)), key=largest_first)
        self.read_at = read_at
        self._error = None
        self._stored_at = time.monotonic()
        self.changes.add_reading(self.positions, read_at)

    async def _read_prices_and_titles(self, found: Sequence[Position], seconds: float) -> None:
        market_data = self._market_data
        market_data.unpriced_positions = {position.market for position in found if not position.mark_price}
        market_data.untitled_positions = {
            position.market for position in found if position.outcome is not None and not position.title
        }
        # A command prints once, so it waits for its share. A dashboard shows the positions, and their prices later.
        is_command = current_purpose().urgency is Urgency.QUERY
        limit = self._rate_limits.time_limit(seconds) if is_command else asyncio.timeout(seconds)
        with contextlib.suppress(TimeoutError):
            async with limit:
                await market_data.load_for_positions([position.market for position in found])

    def _completed(self, position: Position) -> Position:
        """The position with its account, and with the price, value and title that the venue left out."""
        labelled = self._order_cache.labelled(position.as_order())
        mark_price = position.mark_price or self._market_data.price(labelled)
        return replace(
            position,
            account=self._account,
            venue=self._venue,
            mark_price=mark_price,
            notional=_notional(position, mark_price),
            title=labelled.title or position.title,
            outcome_label=labelled.outcome_label,
            shares_title=labelled.shares_title,
        )

    # Signs that the positions have changed.

    def _notice_fill(self, order: Order, size: Decimal | None) -> None:
        """Take a fill of this order, whose size may not be known."""
        signed_size = None
        if size is not None and order.side is not None:
            signed_size = size if order.side == "buy" else -size
        self.changes.add_fill(order.market, order.outcome, signed_size)
        self.moved.set()

    def notice_change(self, market: str | None) -> None:
        """Take word that a position has changed."""
        self.changes.add_change(market or ANY_MARKET)
        self.moved.set()

    def _notice_order(self, row: CachedOrder, before: Order | None) -> None:
        order = row.order
        if before is None:
            # A listing that is no later than the reading shows fills of any age, which the reading is taken to cover.
            came_after_the_reading = row.listed_at > self._stored_at > NEVER
            came_by_event = row.listed_at == NEVER
            if came_after_the_reading or came_by_event:
                self._notice_progress(order, replace(order, state=State.OPEN, filled=ZERO, fired=False))
        else:
            self._notice_progress(order, before)

    def _notice_progress(self, order: Order, before: Order) -> None:
        if order.filled > before.filled:
            self._notice_fill(order, EXACT.subtract(order.filled, before.filled))
        elif order.state is State.FILLED and before.state is not State.FILLED and not order.filled:
            self._notice_fill(order, None)
        elif order.fired and not before.fired:
            # The order that it placed may fill before anything shows it.
            self.notice_change(order.market)
        elif order.state is State.CLOSED and before.live:
            self.changes.add_hint(order.market)
            self.moved.set()

    def _notice_thin_event(self, update: Update) -> None:
        """Take an event about an order that the cache does not have, such as one that filled as it was placed."""
        has_traded = update.state is State.FILLED or bool(update.filled)
        if has_traded or update.fired:
            self.changes.add_fill(update.market or ANY_MARKET, None, None)
            self.moved.set()


def _with_shared_titles_marked(found: Iterable[Position]) -> list[Position]:
    """Positions may bring their own titles, which the order cache has not seen."""
    positions = list(found)
    markets_by_title: dict[str | None, set[str]] = {}
    for position in positions:
        markets_by_title.setdefault(position.title, set()).add(position.market)

    marked = []
    for position in positions:
        if position.title and len(markets_by_title[position.title]) > 1:
            marked.append(replace(position, shares_title=True))
        else:
            marked.append(position)
    return marked


def _notional(position: Position, mark_price: Decimal | None) -> Decimal | None:
    """An adapter gives a value of zero where it cannot be worked out from the size and the price."""
    if position.notional is not None:
        return position.notional or None
    if mark_price is None:
        return None
    return mark_price * position.size
