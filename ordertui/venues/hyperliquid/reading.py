"""Reads Hyperliquid's open orders dex by dex, and the records of single orders."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.errors import RateLimited, VenueError
from ordertui.core.orders.order import LIVE, Order
from ordertui.core.tasks import Tasks, all_of
from ordertui.core.text import count
from ordertui.core.timing import NEVER
from ordertui.venues.hyperliquid import fills, parsing
from ordertui.venues.hyperliquid.address import AddressCheck
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import MAIN, dex_of, is_perpetual, is_unnamed_pair
from ordertui.venues.hyperliquid.connection import OPEN_ORDERS
from ordertui.venues.hyperliquid.limits import MOST_OPEN_ORDERS, WEIGHT_PER_MINUTE
from ordertui.venues.hyperliquid.lists import Listed, Lists
from ordertui.venues.hyperliquid.main_list import MainListCoverage
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.parsing import OUTCOMES
from ordertui.venues.hyperliquid.shared_reads import SharedReads, abandon
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import best_effort
from ordertui.venues.transport.wire import Json

# The detailed list may stop at this many rows. The plain list goes on, but does not give each order's type.
_CAPPED_LENGTH = 100
# One listing asks for the types of at most this many orders, which weighs a quarter of a minute's limit.
_MOST_TYPES_READ = 150
# A market's asset is read ahead of need, so the read may wait out a whole rate-limit window.
_LEARN_SECONDS = 60
# While a pair's name is read, this is how often to look whether a 429 has made that slow.
_NAMING_LOOK_SECONDS = 0.05
# Fills may lag the lists, so they are read this often for each size to which an order shrinks.
_FILL_READS_PER_SIZE = 2
# REST answers a round trip sooner than a socket that is still opening. A process reads at most so many lists that way,
# which with the list of dexes weighs 80, and leaves room for cancels beside a bot that uses 1,100.
_MOST_LISTS_AHEAD_OF_SOCKET = 3


class OrderRecord(NamedTuple):
    """What the venue remembers of one order. The row is empty if it has forgotten the order."""

    row: Json
    status: object


def may_be_cut_short(pushed_rows: Collection[object]) -> bool:
    """Where the socket's list stops is not known, but it is not below the detailed list's limit."""
    return len(pushed_rows) >= _CAPPED_LENGTH


class Reader:
    """Reads one account's orders, and remembers what makes the next read cheaper."""

    def __init__(self, link: Client, markets: Markets, lists: Lists, tasks: Tasks) -> None:
        self.main_list = MainListCoverage(link, tasks)
        self.address = AddressCheck(link, tasks)
        self.dex_listeners: list[Callable[[str], None]] = []
        """Each is told the dex of every open order that is seen."""
        self._link = link
        self._markets = markets
        self._lists = lists
        self._tasks = tasks
        self._reads = SharedReads(tasks)
        self._cancelled_ids: set[str] = set()
        """The orders for which cancels have been sent lately."""
        self._coins_seen: set[str] = set()
        self._detailed_rows: dict[str, Json] = {}
        """By id, for orders that only the plain list shows."""
        self._listings_at_size: Counter[tuple[str, Decimal | None]] = Counter()
        """For each order that has shrunk, how many listings in a row have shown it at its size."""
        self._fills_of_shrunk: dict[str, Decimal] = {}
        self._too_many_fills_since = NEVER
        """An order from this Unix time or before has more than a page of fills after it."""

    def note_open_order(self, coin: str) -> None:
        """An order in this market is open, so a cancel for it should not have to wait for the market's asset."""
        self.address.note_order()
        dex = dex_of(coin)
        self._lists.dexes_in_use.add(dex)
        self._lists.dexes_seen_in_use.add(dex)
        if coin in self._coins_seen:
            return
        self._coins_seen.add(coin)
        name = self._markets.name(coin)
        if self._markets.asset(name) is None:
            self._tasks.spawn(self._learn_asset(name))

    async def _learn_asset(self, name: str) -> None:
        with self._link.common.cancels_first.ahead():
            await best_effort(self._markets.learn_asset(name), seconds=_LEARN_SECONDS)

    def note_cancel(self, ids: Collection[str]) -> None:
        if len(self._cancelled_ids) > MOST_OPEN_ORDERS:
            self._cancelled_ids.clear()
        self._cancelled_ids.update(ids)

    def note_rows(self, rows: Mapping[str, Json]) -> None:
        """These open orders, by id, are the account's."""
        self._link.common.socket.owners.claim(self._link.user, rows)
        for coin in _coins_of(rows.values()):
            self.note_open_order(coin)
            self.main_list.note_open_order(coin)
            for listener in self.dex_listeners:
                listener(dex_of(coin))

    # Listings.

    async def open_orders(
        self, family: str, *, for_look_up: bool = False, only_dexes: Collection[str] | None = None
    ) -> AsyncIterator[list[Order]]:
        """Yield each dex's orders as it answers, and then again those of which more had to be read.

        A listing `for_look_up` may be repeated many times, so it makes no read by REST that it can do without.
        """
        rows: dict[str, Json] = {}

        async def pages_of_family() -> AsyncGenerator[list[Json], None]:
            async with contextlib.aclosing(self._pages(family, for_look_up, only_dexes)) as pages:
                async for page in pages:
                    of_family = [row for row in page if parsing.family_of(row.get("coin")) == family]
                    rows.update((parsing.id_of(row), row) for row in of_family)
                    yield of_family

        failure = None
        try:
            async with contextlib.aclosing(self._with_names(pages_of_family())) as named_pages:
                async for orders in named_pages:
                    yield orders
        except Exception as error:
            failure = error

        untyped = []
        if family != OUTCOMES:
            untyped = [row for row in rows.values() if "orderType" not in row]
            if untyped:
                yield await self._with_types_read(list(rows.values()), untyped[:_MOST_TYPES_READ])
            yield await self._with_their_fills([row for row in rows.values() if parsing.has_shrunk(row)])
        if failure:
            raise failure
        still_untyped = len(untyped) - _MOST_TYPES_READ
        if still_untyped > 0:
            raise VenueError(f"the kind of {count(still_untyped, 'order')} is not known yet, so a filter may miss them")
        await self.address.check()

    async def _pages(
        self, family: str, for_look_up: bool, only_dexes: Collection[str] | None
    ) -> AsyncGenerator[list[Json], None]:
        began = time.monotonic()
        main_came_by_socket = False

        async def shared_read(dex: str) -> list[Json]:
            """Outcome orders come with the main dex's, so two families that ask at one moment share a read."""
            nonlocal main_came_by_socket
            listed = await self._reads.read(dex, lambda: self.read_dex(dex), since=began)
            main_came_by_socket |= dex == MAIN and not listed.is_by_rest
            return list(listed.rows.values())

        failure = None
        try:
            if family == OUTCOMES:
                yield await shared_read(MAIN)
            elif only_dexes is not None:
                for page in await all_of(map(shared_read, only_dexes)):
                    yield page
            else:
                async with contextlib.aclosing(self._lists.of_every_dex(shared_read, self._shortcut)) as pages:
                    async for page in pages:
                        yield page
        except Exception as error:
            failure = error
        if main_came_by_socket:
            yield await self._what_the_socket_may_lack(family, began, for_look_up)
        if failure:
            raise failure
        if (
            not main_came_by_socket
            and self.main_list.socket_lacks_orders
            and current_purpose().urgency is Urgency.QUERY
        ):
            # The socket may well show them. Once it has, no later command needs the list by REST.
            await self._reads.read("socket's proof", lambda: self._pushed_rows(MAIN), since=NEVER)

    async def _shortcut(self) -> list[Json]:
        """The orders of all dexes from one list, or none."""
        pushed = await self._lists.shortcut(OPEN_ORDERS) or {}
        rows = parsing.rows_by_id(pushed.get("orders", []))
        # A list that lacks an entry would make its stops look armed.
        if may_be_cut_short(rows):
            return []
        covered = {oid: row for oid, row in rows.items() if self._markets.covers(str(row.get("coin")))}
        self.note_rows(covered)
        return list(covered.values())

    async def _with_names(self, pages: AsyncGenerator[list[Json], None]) -> AsyncGenerator[list[Order], None]:
        """The orders of each list. Those in spot pairs whose names have to be read hold up no others, on any dex."""
        ready: asyncio.Queue[list[Order] | None] = asyncio.Queue()
        namings: list[asyncio.Task[None]] = []

        async def add_when_named(rows: Sequence[Json], armed: Mapping[str, bool]) -> None:
            await self.name_pairs(_coins_of(rows))
            ready.put_nowait(self._orders(rows, armed))

        def add(rows: Sequence[Json]) -> None:
            armed = parsing.armed_by_id(rows)
            unnamed = {coin for coin in _coins_of(rows) if is_unnamed_pair(self._markets.name(coin))}
            ready.put_nowait(self._orders([row for row in rows if str(row.get("coin")) not in unnamed], armed))
            if unnamed:
                unnamed_rows = [row for row in rows if str(row.get("coin")) in unnamed]
                namings.append(asyncio.create_task(add_when_named(unnamed_rows, armed)))

        async def add_all() -> None:
            try:
                async with contextlib.aclosing(pages):
                    async for rows in pages:
                        add(rows)
            except Exception:
                # The orders that were found are still wanted.
                await asyncio.gather(*namings, return_exceptions=True)
                raise
            await all_of(namings)

        adding = asyncio.create_task(add_all())
        adding.add_done_callback(lambda _: ready.put_nowait(None))
        try:
            while (orders := await ready.get()) is not None:
                yield orders
            adding.result()
        finally:
            abandon([adding, *namings])

    async def name_pairs(self, coins: Collection[str]) -> None:
        """Read the names of these spot pairs, if that can be done soon. A cancel does not need them."""
        common = self._link.common
        # While accounts take turns on the socket a lull is far off, and look-ups would then take the cancels' weight.
        if not common.socket.is_crowded:
            await common.cancels_first.wait_for_lull()
        naming = self._tasks.spawn(best_effort(*map(self._markets.name_pair, coins)))
        while not naming.done() and not self._link.per_ip.reads_paused_for:
            await asyncio.wait([naming], timeout=_NAMING_LOOK_SECONDS)

    def _orders(self, rows: Sequence[Json], armed_by_id: Mapping[str, bool]) -> list[Order]:
        orders = []
        for row in rows:
            order = parsing.order(row, self._markets.name, armed=armed_by_id.get(parsing.id_of(row)))
            if order.id in self._fills_of_shrunk and parsing.has_shrunk(row):
                order = parsing.with_fills(order, self._fills_of_shrunk[order.id])
            orders.append(order)
        return orders

    # One dex's list.

    async def read_dex(self, dex: str) -> Listed:
        """The rows of one dex's open orders."""
        lists = self._lists

        async def read() -> Listed:
            if self._goes_ahead_of_socket(dex):
                with contextlib.suppress(RateLimited), lists.ahead_if_first(OPEN_ORDERS, dex):
                    return await self._by_rest(dex, patient=False)
            return await lists.by_socket_or_rest(by_socket, by_rest)

        async def by_socket() -> Listed | None:
            with lists.ahead_if_first(OPEN_ORDERS, dex):
                return await self._by_socket(dex)

        async def by_rest() -> Listed:
            if dex not in lists.dexes_in_use:
                await lists.wait_for_turn_by_rest(OPEN_ORDERS, dex)
                return await self._by_rest(dex)
            # What this shows decides whether the other dexes are worth their weight.
            with self._link.common.cancels_first.ahead():
                return await self._by_rest(dex)

        listed = await lists.unless_unchanged(OPEN_ORDERS, dex, read)
        self.note_rows(listed.rows)
        if not self._cancelled_ids.isdisjoint(listed.rows):
            lists.note_orders_resist()
        return listed

    def _goes_ahead_of_socket(self, dex: str) -> bool:
        """Whether the first read of a list goes by REST, to save a round trip."""
        link = self._link
        in_use = self._lists.dexes_in_use
        if self._lists.has_read(OPEN_ORDERS, dex):
            return False
        is_small_desk = link.per_ip.sharers * len(in_use) <= _MOST_LISTS_AHEAD_OF_SOCKET
        if not is_small_desk or dex not in in_use or not link.has_room_for(WEIGHT_PER_MINUTE // 4):
            return False
        is_for_a_job = current_purpose().markets_since > NEVER
        if not is_for_a_job:
            # It would have to be checked by REST anyway.
            return dex == MAIN and not self.main_list.is_settled
        return self._markets.knows_perpetuals and not link.common.socket.is_open

    async def _by_socket(self, dex: str) -> Listed | None:
        """None unless the socket gives the whole list."""
        if dex == MAIN and self.main_list.socket_lacks_orders and not self._lists.is_streaming:
            return None
        rows = await self._pushed_rows(dex)
        if rows is None or may_be_cut_short(rows):
            return None
        if dex == MAIN and self.main_list.socket_lacks_orders:
            return None
        self._forget_details_of_ended(dex, still_open=rows)
        return Listed(rows, is_by_rest=False)

    async def _pushed_rows(self, dex: str) -> dict[str, Json] | None:
        pushed = await self._lists.by_socket(OPEN_ORDERS, dex) or {}
        if not isinstance(pushed.get("orders"), list):
            return None
        rows = parsing.rows_by_id(pushed["orders"])
        for coin in _coins_of(rows.values()):
            self.main_list.note_pushed_order(coin)
        return rows

    async def _by_rest(self, dex: str, *, patient: bool = True) -> Listed:
        reply = await self._link.info("frontendOpenOrders", patient=patient, user=self._link.user, dex=dex)
        rows = parsing.rows_by_id(reply)
        if len(reply) == _CAPPED_LENGTH:
            await self._add_from_plain_list(dex, rows)
        self._forget_details_of_ended(dex, still_open=rows)
        if dex == MAIN:
            self.main_list.note_read_by_rest(_coins_of(rows.values()))
        return Listed(rows, is_by_rest=True)

    async def _what_the_socket_may_lack(self, family: str, listing_began: float, for_look_up: bool) -> list[Json]:
        """The spot and outcome orders by REST, unless the socket's list can stand in. No cancel waits for this."""
        main_list = self.main_list
        may_go_without = for_look_up or self._lists.is_streaming

        def is_wanted() -> bool:
            if not main_list.may_lack(family):
                return False
            return main_list.needs_check or (not may_go_without and main_list.can_afford_check)

        if not is_wanted():
            return []
        await self._link.common.cancels_first.wait_for_lull()
        if not is_wanted():
            return []
        is_needed = main_list.needs_check
        try:
            listed = await self._reads.read(
                ("by REST", is_needed), lambda: self._by_rest(MAIN, patient=is_needed), since=listing_began
            )
        except RateLimited:
            if is_needed:
                raise
            return []
        self.note_rows(listed.rows)
        return [row for row in listed.rows.values() if not is_perpetual(str(row.get("coin")))]

    async def _add_from_plain_list(self, dex: str, rows: dict[str, Json]) -> None:
        for row in wire.rows(await self._link.info("openOrders", user=self._link.user, dex=dex), "orders"):
            oid = parsing.id_of(row)
            if oid not in rows:
                rows[oid] = self._detailed_rows.get(oid, {}) | row

    def _forget_details_of_ended(self, dex: str, still_open: Collection[str]) -> None:
        for oid, row in list(self._detailed_rows.items()):
            if dex_of(str(row["coin"])) == dex and oid not in still_open:
                del self._detailed_rows[oid]

    # What a list leaves out.

    async def _with_types_read(self, rows: Sequence[Json], untyped: Sequence[Json]) -> list[Order]:
        """The `untyped` orders again, with their kinds. The stops come again too, since these may be their entries."""
        typed = {parsing.id_of(row): row for row in await all_of(map(self._with_its_type, untyped))}
        rows = [typed.get(parsing.id_of(row), row) for row in rows]
        changed = [row for row in rows if parsing.id_of(row) in typed or row.get("isTrigger")]
        return self._orders(changed, parsing.armed_by_id(rows))

    async def _with_its_type(self, plain_row: Json) -> Json:
        oid = parsing.id_of(plain_row)
        detailed_row, _ = await self.status(oid)
        if "orderType" not in detailed_row:
            raise wire.not_understood("the venue lists an order whose kind it does not give")
        self._detailed_rows[oid] = detailed_row | {"coin": plain_row.get("coin")}
        return detailed_row | plain_row

    async def _with_their_fills(self, shrunk: Sequence[Json]) -> list[Order]:
        """These orders again, with what they have filled. It is a listing's last page, so no cancel waits for it."""
        within_a_page = [row for row in shrunk if _placed_at(row) > self._too_many_fills_since]
        sizes = {(parsing.id_of(row), wire.amount(row.get("sz"))) for row in within_a_page}
        self._listings_at_size = Counter({size: self._listings_at_size[size] + 1 for size in sizes})
        if any(listings <= _FILL_READS_PER_SIZE for listings in self._listings_at_size.values()):
            since = min(map(_placed_at, within_a_page))
            try:
                totals = await fills.totals(self._link, lambda: fills.first_page(self._link, self._markets.name, since))
            except fills.PageIsFull:
                self._too_many_fills_since = since
                totals = None
            if totals is not None:
                self._fills_of_shrunk = {oid: totals[oid] for oid, _ in sizes}
        return self._orders(shrunk, armed_by_id={})

    # Single orders.

    async def plainly_open_on(self, dexes: Collection[str]) -> list[Order]:
        """The open orders of these dexes, apart from those of which their rows do not tell all."""
        orders = []
        for listed in await all_of(map(self.read_dex, dexes)):
            rows = listed.rows.values()
            whole = [row for row in rows if "orderType" in row and not parsing.has_shrunk(row)]
            orders += self._orders(whole, parsing.armed_by_id(rows))
        return orders

    async def status(self, oid: str) -> OrderRecord:
        reply = wire.mapping(await self._link.info("orderStatus", user=self._link.user, oid=int(oid)))
        if reply.get("status") not in ("order", "unknownOid"):
            raise wire.not_understood("the reply did not say what became of the order")
        return _record(wire.mapping(reply.get("order")))

    async def history(self, wanted: Collection[str]) -> dict[str, OrderRecord]:
        """By id, the records of the wanted orders that have ended and are among the venue's last 2,000."""
        ended = {}
        for entry in wire.rows(await self._link.info("historicalOrders", user=self._link.user), "orders"):
            record = _record(entry)
            oid = str(record.row.get("oid"))
            state, _ = parsing.state(record.status)
            if oid in wanted and state not in LIVE:
                ended[oid] = record
        return ended


def _record(entry: Json) -> OrderRecord:
    return OrderRecord(wire.mapping(entry.get("order")), entry.get("status"))


def _coins_of(rows: Iterable[Json]) -> set[str]:
    return {str(row.get("coin")) for row in rows}


def _placed_at(row: Json) -> float:
    return wire.moment(row.get("timestamp")) or 0.0
