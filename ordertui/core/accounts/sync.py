"""Keeps an account's order cache in step with its venue: stream, re-list, look up."""

import asyncio
import time
from collections.abc import Callable, Collection

from ordertui.core import trace
from ordertui.core.accounts.account import Account, OpenOrdersSnapshot
from ordertui.core.accounts.contract import Adapter, Family
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.accounts.position_cache import READ_EVERY
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.accounts.rate_limits import POSITIONS, PRICES, RIGHTS, listing_of
from ordertui.core.accounts.stream_check import StreamCheck
from ordertui.core.accounts.turns import Importance, Routine, Turns
from ordertui.core.errors import VenueError, explain
from ordertui.core.orders.order import STOP_KINDS, Order, State, Update
from ordertui.core.tasks import keep_trying, wait_for_event
from ordertui.core.text import one_line
from ordertui.core.timing import NEVER

# Seconds between listings of a streamed family. A socket can answer pings and deliver nothing, so it is still listed.
RELIST_STREAMED = 20.0
# Seconds between listings of a family that the stream leaves out.
RELIST_UNSTREAMED = 10.0
# Seconds between listings while there is no stream, or after a listing has failed.
RELIST_POLLING = 5.0
# Seconds that the first listing waits for the stream, which saves listing again once that is up.
_SUBSCRIBE_WAIT = 1.0
# It waits this much longer for each other account on its rate limits, where a second listing may take minutes to come.
_SUBSCRIBE_WAIT_PER_SHARER = 0.5
_LONGEST_SUBSCRIBE_WAIT = 5.0
# Seconds between two rounds of a loop, so that a burst of events makes one read.
_COALESCE = 0.25
# Seconds for an event to explain an order that has left the list, before it is looked up.
_EVENT_GRACE = 1.0
# Seconds by which a venue's history and positions may trail its list of open orders.
_HISTORY_LAG = 3.0
# Seconds between reads of positions, however fast orders fill.
_POSITIONS_AT_MOST_EVERY = 2.0
# Seconds between checks of the key's rights. Keys seldom lapse, and a check can weigh as much as several listings.
RIGHTS_EVERY = 600.0
# Seconds until the next check, after one that failed or found that the key cannot cancel.
_RIGHTS_AGAIN_AFTER = 120.0
# Seconds between looks at whether an account's cancel jobs have ended.
_JOB_POLL = 1.0
_SILENT = "the stream is connected, but missed a change that a listing found"


class _Wanted:
    """The reads that one family is waiting for."""

    def __init__(self) -> None:
        self.listing = asyncio.Event()
        self.was_tried = False
        """Whether the first listing has ended."""
        self.interruption: asyncio.Timeout | None = None
        """While the first listing runs: the timeout with which to make it begin again."""
        self.follow_up = asyncio.Event()
        """Set when there are rows to look up, or an event has named an order that is not known."""
        self.rows: set[CachedOrder] = set()
        """The orders to look up."""


class Sync:
    """The loops that keep one account up to date. It is also the `Feed` to which the account's stream reports."""

    def __init__(self, account: Account, turns: Turns | None = None, *, for_hold: str | None = None) -> None:
        """`for_hold` is the id of a hold that has no screen. That does its own listing, and follows no positions."""
        self._turns = turns or Turns()
        self._for_hold = for_hold
        self._account = account
        self._wanted: dict[str, _Wanted] = {}
        self._stream_tried = asyncio.Event()
        self._stream_check = StreamCheck(account, self._follow_trust_in_stream)

    async def run(self) -> None:
        """Open the account and start the loops, which run until it closes."""
        account = self._account
        trace.attribute_to(self._for_hold, account.name)
        account.shows_every_market = self._for_hold is None
        account.tasks.spawn(keep_trying(account.open, lambda error: None))
        await account.switched.wait()
        adapter = await account.open()
        self._wanted = {family.name: _Wanted() for family in adapter.families}
        account.order_cache.listeners.append(self._notice_market)
        account.order_cache.listeners.append(self._follow_links)
        account.snapshot_listeners.append(self._check_vanished)
        set_purpose(Purpose(Urgency.BACKGROUND))
        account.tasks.spawn(self._keep_streaming())
        account.tasks.spawn(self._keep_market_data())
        if not account.read_only:
            account.keep_warm()
        await wait_for_event(self._stream_tried, self._seconds_to_wait_for_stream())
        for family in adapter.families:
            if self._for_hold is None:
                account.tasks.spawn(self._keep_listing(family))
            account.tasks.spawn(self._keep_following_up(family))
        if self._for_hold is None:
            account.snapshot_listeners.append(self._stream_check.compare)
            account.tasks.spawn(self._keep_positions())
            if not account.read_only:
                account.tasks.spawn(self._keep_checking_rights())

    def _seconds_to_wait_for_stream(self) -> float:
        sharers = max((budget.sharers for budget in self._account.rate_limits.budgets), default=1)
        return min(_SUBSCRIBE_WAIT + _SUBSCRIBE_WAIT_PER_SHARER * (sharers - 1), _LONGEST_SUBSCRIBE_WAIT)

    def ready(self) -> None:
        self._set_streaming(time.monotonic(), None)
        self._interrupt_waiting_first_listings()

    def limited(self, reason: str) -> None:
        self._set_streaming(None, one_line(reason))

    def report(self, news: Order | Update) -> None:
        self._stream_check.hear()
        order_cache = self._account.order_cache
        order_cache.report(news)
        if (news.family, news.id) in order_cache.unexplained:
            self._wanted[news.family].follow_up.set()

    def recheck(self, family: str, order_id: str) -> None:
        self._stream_check.hear()
        if row := self._account.order_cache.rows.get((family, order_id)):
            self._look_up_soon(family, [row])
        else:
            # What happened to it may have been a fill.
            self._account.position_cache.notice_change(None)
            self.relist(family)

    def relist(self, family: str) -> None:
        self._stream_check.hear()
        self._wanted[family].listing.set()
        for listener in self._account.hint_listeners:
            listener(family)

    def position_changed(self, market: str | None) -> None:
        self._account.position_cache.notice_change(market)

    def relist_all(self) -> None:
        for wanted in self._wanted.values():
            wanted.listing.set()

    def _set_streaming(self, since: float | None, error: str | None) -> None:
        account = self._account
        if since != account.streaming_since:
            self.relist_all()
        account.streaming_since = since
        account.stream_error = error
        self._stream_check.hear()
        self._stream_tried.set()
        account.on_status(account)

    def _follow_trust_in_stream(self) -> None:
        """The listing that this asks for closes the gap, and sets the pace of those after it."""
        account = self._account
        if account.streaming_since is not None:
            account.stream_error = _SILENT if account.stream_is_silent else None
        self.relist_all()
        account.on_status(account)

    async def _keep_streaming(self) -> None:
        """Run the adapter's stream, and begin again whenever new keys replace the adapter."""
        account = self._account
        while True:
            account.switched.clear()
            streaming = account.tasks.spawn(self._stream(await account.open()))
            await account.switched.wait()
            streaming.cancel()
            self._set_streaming(None, None)
            self.relist_all()

    async def _stream(self, adapter: Adapter) -> None:
        await keep_trying(lambda: adapter.stream(self), lambda error: self._set_streaming(None, explain(error)))
        self._set_streaming(None, "this venue has no order stream")

    def _routine(self, name: str, importance: Callable[[], Importance]) -> Routine:
        return Routine(self._turns, self._account.rate_limits, name, importance)

    async def _keep_listing(self, family: Family) -> None:
        wanted = self._wanted[family.name]
        routine = self._routine(listing_of(family.name), lambda: self._importance_of_listing(family))
        # The trader is waiting for the first listing. Later ones leave room for their bots.
        set_purpose(Purpose(Urgency.QUERY))
        snapshot = await self._list_for_the_first_time(family, routine)
        wanted.was_tried = True
        set_purpose(Purpose(Urgency.BACKGROUND))
        while True:
            interval = self._seconds_to_next_listing(family, snapshot)
            await asyncio.sleep(_COALESCE)
            await wait_for_event(wanted.listing, interval)
            snapshot = await self._list_in_turn(family, routine)

    async def _list_for_the_first_time(self, family: Family, routine: Routine) -> OpenOrdersSnapshot:
        """List a family, and begin again if its stream comes up while the listing is waiting for a rate limit.

        A listing that began before the stream cannot make the account live. It would be minutes old when it ended,
        and the next would take longer still, in the smaller share of background reads.
        """
        wanted = self._wanted[family.name]
        try:
            async with asyncio.timeout(None) as interruption:
                if family.streamed:
                    wanted.interruption = interruption
                return await self._list_in_turn(family, routine)
        except TimeoutError:
            return await self._list_in_turn(family, routine)
        finally:
            wanted.interruption = None

    def _interrupt_waiting_first_listings(self) -> None:
        """Each is interrupted once at most, so that a stream that comes and goes cannot starve it."""
        for family_name, wanted in self._wanted.items():
            if wanted.interruption and self._account.rate_limits.has_slowed(listing_of(family_name)):
                wanted.interruption.reschedule(asyncio.get_running_loop().time())
                wanted.interruption = None

    async def _list_in_turn(self, family: Family, routine: Routine) -> OpenOrdersSnapshot:
        async with routine.turn():
            self._wanted[family.name].listing.clear()
            return await self._account.fetch_snapshot(family)

    def _importance_of_listing(self, family: Family) -> Importance:
        wanted = self._wanted[family.name]
        if not wanted.was_tried:
            return Importance.FIRST_LISTING
        is_vouched_for = self._account.knows(family) and self._account.is_followed_by_stream(family)
        if is_vouched_for and not wanted.listing.is_set():
            return Importance.STREAM_CHECK
        return Importance.ORDERS

    def _seconds_to_next_listing(self, family: Family, last: OpenOrdersSnapshot) -> float:
        if last.error or self._account.streaming_since is None or self._account.stream_is_silent:
            return RELIST_POLLING
        return RELIST_STREAMED if family.streamed else RELIST_UNSTREAMED

    def _check_vanished(self, snapshot: OpenOrdersSnapshot) -> None:
        """An order that has left the list is looked up, and never assumed to be cancelled."""
        order_cache = self._account.order_cache
        rows = order_cache.live(snapshot.family)
        vanished = [row for row in rows if row.touched <= snapshot.began and snapshot.lacks(row.order)]
        if not vanished:
            return

        def look_up_unsettled() -> None:
            unsettled = [row for row in vanished if row.ended is None and not order_cache.has_cancel_pending(row)]
            self._look_up_soon(snapshot.family, unsettled)

        # On a busy account most of these are events still on their way.
        is_streamed = any(family.streamed for family in self._account.families if family.name == snapshot.family)
        grace = _EVENT_GRACE if is_streamed and self._account.streaming_since is not None else 0.0
        asyncio.get_running_loop().call_later(grace, look_up_unsettled)

    def _look_up_soon(self, family: str, rows: Collection[CachedOrder]) -> None:
        if rows:
            self._wanted[family].rows.update(rows)
            self._wanted[family].follow_up.set()

    async def _keep_following_up(self, family: Family) -> None:
        wanted = self._wanted[family.name]
        set_purpose(Purpose(Urgency.BACKGROUND, is_prompted=True))
        while True:
            await wanted.follow_up.wait()
            wanted.follow_up.clear()
            await self._ask_about_unexplained(family)
            rows = list(wanted.rows)
            wanted.rows = set()
            if rows:
                await self._look_up(family, rows)
            await asyncio.sleep(_COALESCE)

    async def _ask_about_unexplained(self, family: Family) -> None:
        """A list can lag its stream, so it is read again until it shows each order that an event has named."""
        markets = self._unexplained_markets(family)
        if not markets:
            return
        named = {market for market in markets if market}
        # If an event did not name its market, every market is listed.
        snapshot = await self._account.fetch_snapshot(family, named if named == markets else None)
        if snapshot.error:
            self._wanted[family.name].listing.set()
        elif self._unexplained_markets(family):
            self._wanted[family.name].follow_up.set()

    def _unexplained_markets(self, family: Family) -> set[str | None]:
        """The markets of a family's unexplained orders, apart from orders that a job is reading for itself."""
        order_cache = self._account.order_cache
        markets = set()
        for key, unexplained in order_cache.unexplained.items():
            family_name, _ = key
            if family_name == family.name and not order_cache.is_being_cancelled(key):
                markets.add(unexplained.market)
        return markets

    async def _look_up(self, family: Family, rows: list[CachedOrder]) -> None:
        were_live = [row for row in rows if row.ended is None]
        try:
            await self._account.look_up(family, [row.order for row in rows])
        except Exception as error:
            # These rows are now in doubt. The next listing finds them missing and asks again.
            cause = VenueError(f"some orders could not be looked up: {explain(error)}")
            self._account.record_snapshot(family, OpenOrdersSnapshot(family.name, failure=cause))
            self._wanted[family.name].listing.set()
            await asyncio.sleep(RELIST_POLLING)
        # A moment later, the venue's history may say how these ended.
        closed = [row for row in were_live if row.order.state is State.CLOSED]
        if closed:
            asyncio.get_running_loop().call_later(_HISTORY_LAG, self._look_up_soon, family.name, closed)

    def _notice_market(self, row: CachedOrder, before: Order | None) -> None:
        if before is None:
            self._account.market_data.notice_market(row.order.market)

    def _follow_links(self, row: CachedOrder, before: Order | None) -> None:
        """An order's fill or end can arm or end those that are linked to it, and no event need say so."""
        order = row.order
        is_new_stop_in_doubt = before is None and order.live and order.kind in STOP_KINDS and order.armed is None
        if is_new_stop_in_doubt and row.listed_at == NEVER:
            self._wanted[order.family].listing.set()
        if before is None or not before.linked:
            return
        if order.filled > before.filled or not order.live:
            for ref in before.linked:
                self._wanted[ref.family].listing.set()

    async def _keep_market_data(self) -> None:
        account = self._account
        account.market_data.price_turn = self._routine(PRICES, lambda: Importance.EXTRA).turn
        await account.market_data.keep_fresh(lambda: account.on_status(account))

    async def _keep_checking_rights(self) -> None:
        account = self._account
        rights = account.rights
        routine = self._routine(RIGHTS, lambda: Importance.EXTRA)
        while True:
            # A running job needs the rate limit, and its cancels show the key's rights anyway.
            while account.order_cache.watchers:
                await asyncio.sleep(_JOB_POLL)
            if rights.refusal:
                # Where reads need no key, nothing else would notice that the trader has stored a new one.
                await account.renew(account.adapter, urgent=False)
            async with routine.turn():
                rights.check_wanted.clear()
                await rights.check()
            account.on_status(account)
            interval = _RIGHTS_AGAIN_AFTER if rights.refusal or rights.failure else RIGHTS_EVERY
            await wait_for_event(rights.check_wanted, interval)

    async def _keep_positions(self) -> None:
        account = self._account
        position_cache = account.position_cache
        routine = self._routine(POSITIONS, lambda: Importance.POSITIONS)
        while position_cache.is_available:
            async with routine.turn():
                after_a_fill = position_cache.moved.is_set()
                position_cache.moved.clear()
                await position_cache.load()
            account.on_status(account)
            await asyncio.sleep(_POSITIONS_AT_MOST_EVERY)
            # The venue's positions may trail its fills, so they are soon read again, until they show them.
            read_again_soon = after_a_fill or position_cache.doubt or position_cache.changes.are_awaited(None)
            await wait_for_event(position_cache.moved, _HISTORY_LAG if read_again_soon else READ_EVERY)
