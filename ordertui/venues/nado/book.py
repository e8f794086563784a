"""Lists a subaccount's book orders. A query has to name its products, and weighs more with each."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping, Sequence

from ordertui.core.accounts.purpose import Urgency, current_purpose, set_purpose
from ordertui.core.errors import RateLimited
from ordertui.core.orders.order import Order
from ordertui.core.planning.routes import batches
from ordertui.venues.errors import RefusedWithCode
from ordertui.venues.nado import parsing
from ordertui.venues.nado.client import Client
from ordertui.venues.nado.competition import Competition
from ordertui.venues.nado.limits import WINDOW_SECONDS
from ordertui.venues.nado.products import ROUTINE_FRESH_SECONDS, Products
from ordertui.venues.transport.link import as_they_come, markets_needed_since

_WEIGHT_PER_PRODUCT = 2

# A listing that someone waits for is split into queries that run together, and together fit one window's limit.
_PRODUCTS_PER_QUERY = 24
_QUERIES_AT_ONCE = 8
# Where many accounts take turns, a turn is this long. Twenty of them then come round within a minute.
_PRODUCTS_PER_TURN = 12
# After a 429 it makes small queries, one at a time. Four of them fit beside a bot that takes nine tenths of the limit.
_PRODUCTS_PER_SMALL_QUERY = 5
# It keeps its place through 429s, unless so many tries in a row are refused while no account's query is answered.
_MOST_FRUITLESS_TRIES = 3

# A routine listing reads a few products and pauses, which keeps it under the background's quarter of the limit.
_PRODUCTS_PER_ROUTINE_QUERY = 3
_ROUTINE_PAUSE_SECONDS = 0.8
# It leaves this weight of the background's share free, for positions, prices and the orders that events name.
_ROUTINE_SPARE_WEIGHT = 30
# It waits only so long for that, because the core gives up on a listing that is silent for a minute and a half.
_LONGEST_ROUTINE_WAIT_SECONDS = 45.0


class Book:
    """Fetches one subaccount's book orders, product by product."""

    def __init__(self, client: Client, products: Products, competition: Competition) -> None:
        self._client = client
        self._products = products
        self._competition = competition
        self._budget = client.limits.queries

    async def pages(self, markets: Collection[str] | None, likely: Collection[str]) -> AsyncIterator[list[Order]]:
        """Yield the open orders of these markets, or of all, and of any market that has just opened.

        The markets in `likely` held orders in earlier runs, and are read first.
        """
        await self._products.load()
        wanted = self._listed_among(markets)
        likely_ids = [self._products.id_of(market) for market in wanted if market in likely]
        other_ids = [self._products.id_of(market) for market in wanted if market not in likely]

        purpose = current_purpose()
        is_routine = purpose.urgency is Urgency.BACKGROUND and not purpose.is_prompted
        if is_routine and len(wanted) > _PRODUCTS_PER_QUERY:
            pages = self._routine_pages(likely_ids + other_ids)
        else:
            pages = self._awaited_pages(likely_ids, other_ids)
        async for page in pages:
            yield page

    async def orders_in(self, markets: Collection[str]) -> list[Order]:
        """Return the open orders of some markets that are listed, without looking for new ones."""
        return await self._orders_of([self._products.id_of(market) for market in markets])

    def _listed_among(self, markets: Collection[str] | None) -> Collection[str]:
        # One product that the gateway does not list would fail the whole query.
        listed = self._products.listed
        if markets is None or not set(markets) <= set(listed):
            return listed
        return markets

    # A listing that someone waits for.

    async def _awaited_pages(self, likely_ids: list[int], other_ids: list[int]) -> AsyncIterator[list[Order]]:
        covered = self._symbols_of(likely_ids + other_ids)
        reading_new = asyncio.create_task(self._orders_of_new_products(covered))
        reading_new.add_done_callback(_leave_failure_unlogged)
        has_yielded_new = False
        try:
            async for page in self._pages_of_known_products(likely_ids, other_ids):
                yield page
                if not has_yielded_new and reading_new.done() and not reading_new.exception():
                    has_yielded_new = True
                    yield reading_new.result()
            if not has_yielded_new:
                yield await reading_new
        finally:
            reading_new.cancel()

    async def _pages_of_known_products(self, likely_ids: list[int], other_ids: list[int]) -> AsyncIterator[list[Order]]:
        unread = likely_ids + other_ids
        at_once = _QUERIES_AT_ONCE
        weight_of_all_accounts = _WEIGHT_PER_PRODUCT * len(unread) * self._budget.sharers
        if weight_of_all_accounts > self._budget.room and len(unread) > _PRODUCTS_PER_QUERY:
            # Some listings will wait for later windows, so each account first gets to read where its orders were.
            async for page in self._pages_of(likely_ids):
                yield page
            unread = other_ids
            if current_purpose().urgency.is_optional:
                # The accounts take turns, so that none goes for minutes without a page. A job wants each one finished.
                at_once = max(1, _QUERIES_AT_ONCE // self._budget.sharers)
        async for page in self._pages_of(unread, at_once):
            yield page

    async def _orders_of_new_products(self, covered: Mapping[int, str]) -> list[Order]:
        """Bring the list of products up to date, and read those that it has gained."""
        # A list that an earlier command stored may lack the very market that holds an order, however young it is.
        since = max(markets_needed_since(), self._client.process_began)
        with _ahead_of_whole_listings():
            await self._products.load(max_age=ROUTINE_FRESH_SECONDS, since=since)
        return await self._orders_of(self._new_ids_outside(covered))

    def _new_ids_outside(self, covered: Mapping[int, str]) -> list[int]:
        """Return the new products that a listing has not read, or has read under another symbol."""
        new_symbols = self._symbols_of(self._products.new_ids)
        return [product_id for product_id, symbol in new_symbols.items() if covered.get(product_id) != symbol]

    def _symbols_of(self, product_ids: Collection[int]) -> dict[int, str]:
        return {product_id: self._products.market_of(product_id) for product_id in product_ids}

    # A dashboard's routine listing.

    async def _routine_pages(self, product_ids: list[int]) -> AsyncIterator[list[Order]]:
        """Read a few products at a time. All at once, they would leave nothing of the share for a new order."""
        covered = self._symbols_of(product_ids)
        for batch in batches(product_ids, _PRODUCTS_PER_ROUTINE_QUERY):
            await self._wait_for_spare_room(_WEIGHT_PER_PRODUCT * len(batch))
            yield []  # This shows the core that the listing is alive, since the read may wait as long again.
            yield await self._orders_of(batch)
            # A pass can take minutes, and a new product does not wait for the next.
            await self._products.load(max_age=ROUTINE_FRESH_SECONDS)
            if new_ids := self._new_ids_outside(covered):
                covered |= self._symbols_of(new_ids)
                yield await self._orders_of(new_ids)
            await asyncio.sleep(_ROUTINE_PAUSE_SECONDS * self._budget.sharers)

    async def _wait_for_spare_room(self, weight: int) -> None:
        gives_up_at = time.monotonic() + _LONGEST_ROUTINE_WAIT_SECONDS
        while time.monotonic() < gives_up_at:
            if not self._budget.delay(weight + _ROUTINE_SPARE_WEIGHT, Urgency.BACKGROUND):
                return
            await asyncio.sleep(_ROUTINE_PAUSE_SECONDS)

    # Queries.

    async def _orders_of(self, product_ids: Sequence[int]) -> list[Order]:
        orders = []
        async for page in self._pages_of(product_ids):
            orders += page
        return orders

    async def _pages_of(
        self, product_ids: Sequence[int], at_once: int = _QUERIES_AT_ONCE
    ) -> AsyncIterator[list[Order]]:
        """Yield the orders of these products. Beside a bot, a read that began again at each 429 would never end."""
        unread = list(product_ids)
        refusals: list[RateLimited] = []
        is_brief = len(product_ids) <= _PRODUCTS_PER_SMALL_QUERY

        async def read(batch: Sequence[int]) -> list[Order]:
            try:
                orders = await self._read_batch(batch, is_brief=is_brief)
            except RateLimited as refusal:
                self._competition.note_refusal()
                refusals.append(refusal)
                return []
            except TimeoutError:
                return []  # It was recalled.
            for product_id in batch:
                unread.remove(product_id)
            return orders

        fruitless_tries = 0
        while unread:
            began = time.monotonic()
            refusals.clear()
            async for page in as_they_come(map(read, self._next_batches(unread, at_once)), at_once):
                yield page
            if self._competition.answered_at >= began:
                fruitless_tries = 0
            elif refusals:
                fruitless_tries += 1
            for refusal in refusals:
                # The core should hear of a long wait, and tell the trader.
                if refusal.wait > WINDOW_SECONDS or fruitless_tries >= _MOST_FRUITLESS_TRIES:
                    raise refusal

    def _next_batches(self, unread: Sequence[int], at_once: int) -> list[Sequence[int]]:
        if self._competition.is_fierce:
            return [unread[:_PRODUCTS_PER_SMALL_QUERY]]
        if len(unread) <= _PRODUCTS_PER_QUERY:
            return [list(unread)]
        if at_once == 1:
            return [unread[:_PRODUCTS_PER_TURN]]
        # The likeliest products are the first. They get a small query, which fits even if the others are refused.
        first = unread[:_PRODUCTS_PER_SMALL_QUERY]
        rest = unread[_PRODUCTS_PER_SMALL_QUERY:]
        return [first, *batches(rest, _PRODUCTS_PER_QUERY)][:at_once]

    async def _read_batch(self, product_ids: Sequence[int], *, is_brief: bool) -> list[Order]:
        """`is_brief` says that the read is of only a few products, and no part of a longer one."""
        if is_brief:
            with _ahead_of_whole_listings():
                return await self._read_those_listed(product_ids)
        if len(product_ids) <= _PRODUCTS_PER_SMALL_QUERY:
            return await self._read_those_listed(product_ids)
        async with self._competition.recallable() as on_sent:
            return await self._read_those_listed(product_ids, on_sent)

    async def _read_those_listed(
        self, product_ids: Sequence[int], on_sent: Callable[[], None] | None = None
    ) -> list[Order]:
        asked_at = time.monotonic()
        try:
            return await self._query(product_ids, on_sent)
        except RefusedWithCode:
            # One of the products may have been delisted.
            await self._products.load(since=asked_at)
            listed_ids = self._products.listed_ids
            still_listed = [product_id for product_id in product_ids if product_id in listed_ids]
            if len(still_listed) == len(product_ids):
                raise
        if not still_listed:
            return []
        return await self._query(still_listed, on_sent)

    async def _query(self, product_ids: Sequence[int], on_sent: Callable[[], None] | None) -> list[Order]:
        weight = _WEIGHT_PER_PRODUCT * len(product_ids)
        sender = self._client.sender
        reply = await self._client.query(weight, on_sent, type="orders", sender=sender, product_ids=product_ids)
        self._competition.answered_at = time.monotonic()
        return parsing.listed_orders(reply, self._products.dialect)


@contextlib.contextmanager
def _ahead_of_whole_listings() -> Iterator[None]:
    """Put a job's light reads in a line of their own. Ten accounts' whole listings take most of a minute to pass."""
    purpose = current_purpose()
    if purpose.urgency is Urgency.FOREGROUND:
        set_purpose(purpose._replace(is_prompted=True))
    try:
        yield
    finally:
        set_purpose(purpose)


def _leave_failure_unlogged(task: asyncio.Task[list[Order]]) -> None:
    """A listing that ends for another cause never awaits this task, and asyncio would log its failure."""
    if not task.cancelled():
        task.exception()
