"""Lists a family's open orders so that an old list of markets costs time, and never an order."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection

from msgspec.structs import replace

from ordertui.core.errors import RateLimited, VenueError
from ordertui.core.orders.order import Order
from ordertui.venues.ccxt_bridge.errors import translate
from ordertui.venues.ccxt_bridge.market_list import ignore_failure
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.profile import Pages, Source

ReadPages = Callable[[Collection[str] | None], Pages]
"""Lists one family, by the markets that are loaded at the time. It takes those that must be covered, or None."""


class Listing:
    """One listing of a family.

    Orders in known markets are passed on at once, so that their cancels can start. The list of markets is read
    meanwhile if need be, and whatever it adds is listed afterwards.
    """

    def __init__(self, read: ReadPages, markets: Markets, source: Source, names: Collection[str] | None) -> None:
        self._read = read
        self._markets = markets
        self._source = source
        self._names = names
        self._held_back: list[Order] = []
        """Orders in markets that are not loaded. Under the exchange's own id, a filter could misjudge them."""

    async def pages(self, needs_current_markets: Callable[[], bool]) -> AsyncIterator[list[Order]]:
        """`needs_current_markets` is asked twice, since a listing may find out that it has to go market by market."""
        markets = self._markets
        began_at = time.monotonic()
        known_before = markets.loaded
        if self._names is not None:
            # The core chose the names before this call, and may not have heard of the latest markets.
            known_before -= markets.just_added()

        search = self._start_search() if needs_current_markets() else None
        try:
            failure = None
            try:
                async for page in self._read(self._names):
                    yield self._without_unknown_markets(page)
            except Exception as error:
                failure = error
            if search is None and needs_current_markets():
                search = self._start_search()
            search_failure = await _failure_of(search)
        finally:
            if search:
                search.cancel()

        await markets.ask_about((order.market for order in self._held_back), began_at)
        added = [name for name in markets.loaded - known_before if markets.includes(self._source, name)]
        has_names_now = bool(self._held_back and added)
        # A market that has been removed may be why the listing failed.
        may_work_now = failure is not None and not known_before <= markets.loaded
        if has_names_now or may_work_now or (added and search):
            is_whole = failure is not None or bool(self._held_back)
            async for page in self._read(self._to_list_again(added, is_whole=is_whole)):
                yield self._marked(page)
        else:
            if self._held_back:
                yield self._marked(self._held_back)
            if failure:
                raise failure
        if search_failure:
            raise _as_incomplete(search_failure)

    def _start_search(self) -> asyncio.Task[None]:
        search = asyncio.create_task(self._markets.look_for_new())
        search.add_done_callback(ignore_failure)
        return search

    def _without_unknown_markets(self, page: list[Order]) -> list[Order]:
        if self._source.unloaded and not self._markets.symbols_in(self._source):
            return page
        to_ask_about = set(filter(self._markets.is_worth_asking, {order.market for order in page}))
        if not to_ask_about:
            return self._marked(page)
        self._held_back += [order for order in page if order.market in to_ask_about]
        return self._marked([order for order in page if order.market not in to_ask_about])

    def _marked(self, page: list[Order]) -> list[Order]:
        """The page, with a mark on each order whose market may have another name that could not be read."""
        unread = self._markets.unread_names
        if not unread:
            return page
        return [replace(order, name_unread=True) if order.market in unread else order for order in page]

    def _to_list_again(self, added: list[str], *, is_whole: bool) -> Collection[str] | None:
        """The markets for the second listing. With `is_whole`, it has to repeat the first one too."""
        if self._source.endpoints:
            # These are listed all at once, which is cheaper than a call for each of a day's new options.
            return None
        if not is_whole:
            return added
        if self._names is None:
            return None
        return [*added, *(name for name in self._names if name in self._markets.loaded)]


async def _failure_of(task: asyncio.Task[None] | None) -> Exception | None:
    try:
        if task:
            await task
    except Exception as error:
        return error
    return None


def _as_incomplete(error: Exception) -> Exception:
    cause = translate(error)
    if isinstance(cause, RateLimited):
        return cause
    return VenueError(f"the list of markets could not be read, so a new one may hold orders: {cause}")
