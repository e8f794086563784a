"""One account: its adapter, its cached orders, and how far they can be trusted."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum

from ordertui.core import samples
from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.cancel_queue import CancelQueue
from ordertui.core.accounts.contract import Adapter, Family
from ordertui.core.accounts.market_data import MarketData
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.accounts.position_cache import PositionCache
from ordertui.core.accounts.purpose import Purpose, current_purpose, set_purpose
from ordertui.core.accounts.rate_limits import OPENING, RateLimits, listing_of
from ordertui.core.accounts.rights import Rights
from ordertui.core.accounts.spending import LONGEST_BAN_SAT_OUT_SECONDS
from ordertui.core.errors import NotAuthorized, RateLimited, VenueError, explain
from ordertui.core.orders.order import Order
from ordertui.core.priority import in_slices
from ordertui.core.tasks import Tasks, keep_trying
from ordertui.core.timing import NEVER

# The time limit for building and opening an adapter, which includes reading its secrets from a slow keyring.
_OPEN_SECONDS = 45.0
# An adapter that takes longer to close is abandoned, so that a command can end.
_CLOSE_SECONDS = 2.0
# Adapters time their own requests out. This catches one that never returns, yet allows for a job's rate-limit waits.
_SILENCE_SECONDS = 90.0
# How often a listing that is in no hurry begins again after a 429.
_RATE_LIMIT_RETRIES = 2
# The longest wait, in seconds, that it sits out for that. A longer one is reported.
_LONGEST_RETRY_WAIT_SECONDS = 120.0
# Seconds for which a listing vouches for the orders. It outlasts two polls that come late.
_FRESH_SECONDS = 30.0


class AccountState(StrEnum):
    """How an account's cached orders are being kept up to date."""

    CONNECTING = "connecting"
    """Nothing has been listed yet."""
    LIVE = "live"
    """The stream is up, and the orders have been listed since it began."""
    POLLING = "polling"
    """Listings work, but there is no such stream."""
    STALE = "stale"
    """Listings fail, so what is shown is old."""
    DOWN = "down"
    """The account could not be opened or listed, and there is nothing to show."""


@dataclass
class OpenOrdersSnapshot:
    """The open orders of one family, as one listing showed them."""

    family: str
    markets: Collection[str] | None = None
    """The markets that were asked for. None stands for every market."""
    began: float = field(default_factory=lambda: time.monotonic())
    ended: float = 0.0
    orders: dict[str, Order] = field(default_factory=dict)
    failure: Exception | None = None

    @property
    def error(self) -> str | None:
        return None if self.failure is None else explain(self.failure)

    def lacks(self, order: Order) -> bool:
        """Whether the listing would have shown this order, and does not."""
        if self.failure is not None or order.family != self.family:
            return False
        is_covered = self.markets is None or not order.market or order.market in self.markets
        return is_covered and order.id not in self.orders


OnPage = Callable[[OpenOrdersSnapshot, Sequence[Order]], None]
"""Takes the open orders of each page of a listing, as it comes."""


class Keys:
    """What an account's adapter was built with. This base class stands for keys that never change."""

    fingerprint: Mapping[str, object] = {}
    """Its settings, with a digest for each secret."""

    async def have_changed(self, *, urgent: bool) -> bool:
        """Read the secrets again. A slow source is asked more often if the matter is `urgent`."""
        return False

    def adopt(self) -> None:
        """Note that the adapter that was built last has come into use."""


class Account:
    """One login on one venue, with its caches and its queue of cancels."""

    def __init__(
        self,
        name: str,
        venue: str,
        build: Callable[[], Awaitable[Adapter]],
        *,
        read_only: bool = False,
        require_reason: bool = False,
        keys: Keys | None = None,
        all_budgets: Iterable[Budget] = (),
    ) -> None:
        self.name = name
        self.venue = venue
        self.read_only = read_only
        self.require_reason = require_reason
        self.order_cache = OrderCache(name, venue)
        self.market_names = self.order_cache.market_names
        self.market_names.current_adapter = lambda: self.adapter
        self.tasks = Tasks()
        self.keys = keys or Keys()
        self.market_data = MarketData(self.order_cache, self.open, self.tasks)
        self.rate_limits = RateLimits(name, all_budgets)
        self.position_cache = PositionCache(
            name, venue, self.order_cache, self.market_data, self.open, self.rate_limits
        )
        self.rights = Rights(lambda: self.adapter, self.rate_limits)
        self.switched = asyncio.Event()
        """Set when an adapter opens: the first, or one with new keys."""
        self.confirmed_markets: set[str] = set()
        """Names that the venue has vouched for, where it cannot name them all."""
        self.last_seen: Collection[tuple[str, str]] = ()
        """The families and markets that held orders in earlier runs, the latest first."""
        self.cancel_queue: CancelQueue | None = None
        """None until the adapter is open."""
        self.open_error: Exception | None = None
        self.renewal_error: str | None = None
        self.streaming_since: float | None = None
        self.stream_error: str | None = None
        self.stream_is_silent = False
        """Whether the stream has missed a change, and has delivered nothing since."""
        self.shows_every_market = False
        """Whether a dashboard shows it. A listing of some markets then cannot stand in for the first whole one."""
        self.on_status: Callable[[Account], None] = lambda account: None
        self.snapshot_listeners: list[Callable[[OpenOrdersSnapshot], None]] = []
        """Each is told of every complete listing, whoever asked for it."""
        self.hint_listeners: list[Callable[[str], None]] = []
        """Each is told the name of a family of which the stream has said only that something changed."""
        self._build = build
        self._built: Adapter | None = None
        self._opening: asyncio.Task[None] | None = None
        self._warming: asyncio.Task[None] | None = None
        self._listed_at: dict[str, float] = {}
        """By family: when its last complete listing began."""
        self._market_listed_at: dict[tuple[str, str | None], float] = {}
        """By family and market: when the last listing that asked for it began. None stands for every market."""
        self._listing_errors: dict[str, str] = {}
        """By family: why its listing failed, until a later one makes up for that."""
        self._failed_markets: dict[str, set[str] | None] = {}
        """By family: the markets that its failed listings asked for. None stands for every market."""
        self._renewing: asyncio.Task[None] | None = None
        self._retired: list[Adapter] = []
        """Adapters whose keys were replaced. They stay open, since calls on them may still be in flight."""

    @property
    def adapter(self) -> Adapter | None:
        """The adapter, once it is open."""
        return None if self.cancel_queue is None else self._built

    @property
    def families(self) -> Sequence[Family]:
        return self.adapter.families if self.adapter else ()

    @property
    def identity(self) -> str | None:
        return self.adapter.identity if self.adapter else None

    @property
    def caveats(self) -> Sequence[str]:
        return self.adapter.caveats if self.adapter else ()

    @property
    def testnet(self) -> bool:
        return bool(self.adapter and self.adapter.testnet)

    @property
    def state(self) -> AccountState:
        if self.adapter is None:
            return AccountState.DOWN if self.open_error else AccountState.CONNECTING
        working_families = self._listed_at.keys() - self._listing_errors.keys()
        if self._listing_errors and not working_families:
            has_old_orders = self._listed_at or self.order_cache.rows
            return AccountState.STALE if has_old_orders else AccountState.DOWN
        if not self._listed_at:
            return AccountState.CONNECTING
        if any(map(self.is_followed_by_stream, self.families)):
            return AccountState.LIVE
        return AccountState.POLLING

    def is_followed_by_stream(self, family: Family) -> bool:
        """Only a listing that began after the stream did leaves no gap between the two."""
        if not family.streamed or self.streaming_since is None or self.stream_is_silent:
            return False
        return self._listed_at.get(family.name, 0.0) >= self.streaming_since

    def unconfirmed_for(self, family: Family | None = None) -> float:
        """Seconds for which neither a listing nor the stream has vouched for one family's orders, or for any's.

        A family that was never listed does not count. `knows` and `complete` tell of those.
        """
        now = time.monotonic()
        families = self.families if family is None else [family]
        polled = [one.name for one in families if not self.is_followed_by_stream(one)]
        return now - min((self._listed_at.get(name, now) for name in polled), default=now)

    def overdue_for(self, family_name: str) -> float | None:
        """Seconds for which nothing has vouched for a family's orders, or None if they are fresh all the same."""
        family = self.order_cache.families.get(family_name)
        seconds = self.unconfirmed_for(family) if family else 0.0
        return seconds if seconds > _FRESH_SECONDS else None

    @property
    def listed_ago(self) -> float:
        """Seconds since the oldest of the families' latest listings, whether or not a stream has followed it."""
        now = time.monotonic()
        return now - min(self._listed_at.values(), default=now)

    @property
    def is_fresh(self) -> bool:
        """Whether the cache holds every family's open orders, as they stand or stood a moment ago."""
        return self.complete and self.unconfirmed_for() <= _FRESH_SECONDS

    @property
    def error(self) -> str | None:
        """Why the cache may be missing orders."""
        if self.adapter is None:
            return explain(self.open_error) if self.open_error else None
        if not self._listing_errors:
            return None
        cause = next(iter(self._listing_errors.values()))
        if self.renewal_error:
            cause += f". Reading its secrets again failed: {self.renewal_error}"
        if len(self._listing_errors) == len(self.families):
            return cause
        return f"{', '.join(self._listing_errors)} orders are not listed in full: {cause}"

    @property
    def complete(self) -> bool:
        """Whether the cache holds every family's open orders."""
        return self.adapter is not None and all(self.knows(family) for family in self.families)

    def knows(self, family: Family) -> bool:
        """Whether the family has been listed, and its listings are not failing."""
        return family.name in self._listed_at and family.name not in self._listing_errors

    def listed_at(self, family: str, market: str) -> float:
        """When the family's last complete listing that covered this market began. `NEVER` if none has."""
        return max(self._market_listed_at.get((family, covered), NEVER) for covered in (market, None))

    def stale_for(self, family: str | None = None) -> float | None:
        """Seconds since the failing listings last worked, or None if none is failing."""
        failing = [name for name in self._listing_errors if family is None or name == family]
        if not failing:
            return None
        now = time.monotonic()
        return now - min(self._listed_at.get(name, now) for name in failing)

    def known_markets(self) -> set[str]:
        """The markets that the venue has named, and any others that have open orders."""
        named = self.adapter.markets if self.adapter else ()
        return {*named, *self.order_cache.live_markets()}

    async def confirm_market(self, name: str) -> None:
        """Ask the venue which market a typed name stands for, and keep the answer."""
        adapter = await self.open()
        self.market_names.note_question(name)
        self.order_cache.update_market_names()
        market = await adapter.confirm_market(name)
        self.market_names.note_answer(name)
        if isinstance(market, str):
            self.confirmed_markets.add(market)
            self.market_names.note_confirmation(name, market)
        self.order_cache.update_market_names()

    def may_be_unread_alias(self, order: Order, value: str) -> bool:
        return self.market_names.may_turn_out_to_name(value, order.market)

    def clock_skew(self, order: Order) -> float:
        if self._built is None:
            return 0.0
        return self._built.clock_skew or 0.0

    def market_price(self, order: Order) -> Decimal | None:
        return self.market_data.price(order)

    async def open(self) -> Adapter:
        """Build and open the adapter once. After a failure, the next call tries again."""
        if self.adapter is None:
            if self._opening is None or self._opening.done():
                self._opening = self.tasks.spawn(self._open())
            await asyncio.shield(self._opening)
        if self.adapter is None:
            raise VenueError(self.error)
        return self.adapter

    async def _open(self) -> None:
        try:
            async with self.rate_limits.time_limit(_OPEN_SECONDS):
                self._built = self._built or await self._build()
                last_seen_markets = dict.fromkeys(market for _, market in self.last_seen)
                self._built.expect_markets(list(last_seen_markets))
                with self.rate_limits.metering(OPENING):
                    await self._built.open()
            self.read_only |= self._built.watch_only
            self.order_cache.titled_families = {family.name for family in self._built.families if family.has_outcomes}
            self.order_cache.families = {family.name: family for family in self._built.families}
            self.cancel_queue = CancelQueue(
                self._built, self.order_cache, self.tasks, self.renew, read_only=self.read_only
            )
            self.keys.adopt()
            self.switched.set()
        except Exception as error:
            self.open_error = error
            if self._built and isinstance(error, NotAuthorized):
                # The next try reads the secrets again.
                refused = self._built
                self._built = None
                await _close(refused)
        self.on_status(self)

    async def renew(self, refused: Adapter | None, urgent: bool) -> bool:
        """Read the secrets again. Returns whether there is now another adapter than the one that was refused."""
        if self._built is refused and self.cancel_queue:
            if self._renewing is None or self._renewing.done():
                self._renewing = self.tasks.spawn(self._renew(self.cancel_queue, urgent))
            await asyncio.shield(self._renewing)
        return self._built is not refused

    async def refresh(self) -> None:
        """At the trader's wish, connect now if that has failed, and pick up new keys."""
        with contextlib.suppress(VenueError):
            if self.adapter is None:
                await self.open()
            else:
                await self.renew(self.adapter, urgent=True)
        self.rights.check_wanted.set()

    async def _renew(self, cancel_queue: CancelQueue, urgent: bool) -> None:
        # A cancel may come to wait for this, whichever read began it.
        if current_purpose().urgency.is_optional:
            set_purpose(Purpose())
        new = None
        try:
            async with asyncio.timeout(_OPEN_SECONDS):
                if not await self.keys.have_changed(urgent=urgent):
                    return
                new = await self._build()
                await new.open()
        except Exception as error:
            self.renewal_error = explain(error)
            if new is not None:
                await _close(new)
            return
        self._switch_to(new, cancel_queue)

    def _switch_to(self, new: Adapter, cancel_queue: CancelQueue) -> None:
        if self._built is not None:
            self._retired.append(self._built)
        self._built = new
        cancel_queue.adapter = new
        self.keys.adopt()
        self.rights.forget()
        self.renewal_error = None
        self.switched.set()
        if self._warming:
            self._warming.cancel()
            self._warming = None
            self.keep_warm()

    async def close(self) -> None:
        await self.tasks.stop()
        adapters = [adapter for adapter in (self._built, *self._retired) if adapter is not None]
        await asyncio.gather(*map(_close, adapters))

    def keep_warm(self) -> None:
        """Keep the cancel socket open from now on. Its failures are not reported, because cancels fall back to REST."""

        async def stay_open() -> None:
            adapter = await self.open()
            await adapter.keep_warm()

        if self._warming is None:
            self._warming = self.tasks.spawn(keep_trying(stay_open, lambda error: None))

    async def fetch_snapshot(
        self, family: Family, markets: Collection[str] | None = None, on_page: OnPage | None = None
    ) -> OpenOrdersSnapshot:
        """Read open orders into the cache. A failure is recorded and returned, never raised.

        A caller that takes each page is in a hurry, and waits out a 429 for itself.
        """
        retries_left = 0 if on_page else _RATE_LIMIT_RETRIES
        snapshot = await self._list_once(family, markets, on_page)
        while retries_left and isinstance(snapshot.failure, RateLimited) and _is_worth_sitting_out(snapshot.failure):
            retries_left -= 1
            await self.rate_limits.sit_out(snapshot.failure.wait)
            snapshot = await self._list_once(family, markets, on_page)

        snapshot.ended = time.monotonic()
        self.order_cache.update_market_names()
        self.record_snapshot(family, snapshot)
        if snapshot.failure is None:
            self.order_cache.note_listing(family.name, snapshot.markets)
            self.order_cache.settle_arming(family, snapshot.began)
            self.order_cache.drop_unexplained(family.name, snapshot.markets, snapshot.began)
            for listener in self.snapshot_listeners:
                listener(snapshot)
        return snapshot

    async def _list_once(
        self, family: Family, markets: Collection[str] | None, on_page: OnPage | None
    ) -> OpenOrdersSnapshot:
        snapshot = OpenOrdersSnapshot(family.name, markets if family.listed_per_market else None)
        try:
            await self._read_with_the_latest_keys(family, snapshot, on_page)
        except Exception as error:
            snapshot.failure = error
            samples.keep_if_unforeseen(error)
        return snapshot

    def record_snapshot(self, family: Family, snapshot: OpenOrdersSnapshot) -> None:
        """Note that a listing worked or failed. One of a few markets makes up only for failures in those markets."""
        if snapshot.error is None:
            self._note_listed_markets(snapshot)
            self._note_listed_family(family, snapshot)
        else:
            self._note_failed_markets(snapshot)
            self._listing_errors[family.name] = snapshot.error
        self.on_status(self)

    def _note_listed_family(self, family: Family, snapshot: OpenOrdersSnapshot) -> None:
        # A command lists only the markets that its filter can reach, and needs no others.
        is_all_that_is_needed = family.name not in self._listed_at and not self.shows_every_market
        if snapshot.markets is None or is_all_that_is_needed:
            self._listing_errors.pop(family.name, None)
            self._listed_at[family.name] = max(snapshot.began, self._listed_at.get(family.name, 0.0))
        elif self._covers_what_failed(snapshot.family, snapshot.markets):
            self._listing_errors.pop(family.name, None)

    def _note_listed_markets(self, snapshot: OpenOrdersSnapshot) -> None:
        markets: Collection[str | None] = [None] if snapshot.markets is None else snapshot.markets
        for market in markets:
            key = (snapshot.family, market)
            self._market_listed_at[key] = max(snapshot.began, self._market_listed_at.get(key, NEVER))

    def _note_failed_markets(self, snapshot: OpenOrdersSnapshot) -> None:
        earlier = self._failed_markets[snapshot.family] if snapshot.family in self._listing_errors else set()
        if earlier is None or snapshot.markets is None:
            self._failed_markets[snapshot.family] = None
        else:
            self._failed_markets[snapshot.family] = {*earlier, *snapshot.markets}

    def _covers_what_failed(self, family: str, markets: Collection[str]) -> bool:
        failed = self._failed_markets.get(family)
        return failed is not None and failed.issubset(markets)

    async def _read_with_the_latest_keys(
        self, family: Family, snapshot: OpenOrdersSnapshot, on_page: OnPage | None
    ) -> None:
        adapter = await self.open()
        try:
            await self._read_pages(family, snapshot, on_page)
        except NotAuthorized:
            if not await self.renew(adapter, urgent=on_page is not None):
                raise
            await self._read_pages(family, snapshot, on_page)

    async def _read_pages(self, family: Family, snapshot: OpenOrdersSnapshot, on_page: OnPage | None) -> None:
        adapter = await self.open()
        with self.rate_limits.metering(listing_of(family.name)):
            async with self.rate_limits.time_limit(_SILENCE_SECONDS) as silence:
                async for page in adapter.list_orders(family, snapshot.markets):
                    await self._take_page(snapshot, page)
                    if on_page:
                        on_page(snapshot, [order for order in page if order.live])
                    silence.restart()

    async def _take_page(self, snapshot: OpenOrdersSnapshot, page: Sequence[Order]) -> None:
        async for orders in in_slices(page):
            for order in orders:
                # Some venues keep a finished order in their open list for a while.
                if order.live:
                    snapshot.orders[order.id] = order
                self.order_cache.report(order, snapshot.began)

    async def look_up(self, family: Family, orders: Sequence[Order]) -> None:
        """Ask the venue what became of these orders."""
        adapter = await self.open()
        began = time.monotonic()
        async with self.rate_limits.time_limit(_SILENCE_SECONDS):
            found = await adapter.look_up(family, orders)
        for update in found:
            self.order_cache.report(update, began)


def _is_worth_sitting_out(refusal: RateLimited) -> bool:
    if refusal.is_ban:
        return refusal.wait <= LONGEST_BAN_SAT_OUT_SECONDS
    return refusal.wait <= _LONGEST_RETRY_WAIT_SECONDS


async def _close(adapter: Adapter) -> None:
    with contextlib.suppress(Exception):
        async with asyncio.timeout(_CLOSE_SECONDS):
            await adapter.close()
