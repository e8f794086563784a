"""Reads Hyperliquid's open orders dex by dex, and the records of single orders."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from ordertui.core.errors import UsageError, VenueError
from ordertui.core.orders.order import LIVE, Order
from ordertui.core.tasks import all_of
from ordertui.core.text import count
from ordertui.venues.hyperliquid import fills, parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, dex_of, ignore_failure, is_spot
from ordertui.venues.hyperliquid.parsing import OUTCOMES
from ordertui.venues.hyperliquid.rationing import Rationing
from ordertui.venues.hyperliquid.snapshots import MainListCoverage, Snapshots
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import as_they_come, best_effort
from ordertui.venues.transport.wire import Json

# The detailed list may stop at this many rows. The plain list goes on, but does not give each order's type.
_CAPPED_LENGTH = 100
# One listing asks for the types of at most this many orders, which weighs a quarter of a minute's limit.
_MOST_TYPES_READ = 150
_DEXES_AT_ONCE = 16
# A dex's markets are read ahead of need, so the read may wait out a whole rate-limit window.
_LEARN_SECONDS = 60
# Fills may lag the lists, so they are read this often for each size to which an order shrinks.
_FILL_READS_PER_SIZE = 2


class OrderRecord(NamedTuple):
    """What the venue remembers of one order. The row is empty if it has forgotten the order."""

    row: Json
    status: object


def may_be_cut_short(pushed_rows: Collection[object]) -> bool:
    """Where the socket's list stops is not known, but it is not below the detailed list's limit."""
    return len(pushed_rows) >= _CAPPED_LENGTH


class Reader:
    """Reads one account's orders, and remembers what makes the next read cheaper."""

    def __init__(self, link: Client, markets: Markets) -> None:
        self.snapshots = Snapshots(link, markets.tasks)
        self.rationing = Rationing(link)
        self.main_list_coverage = MainListCoverage()
        self._link = link
        self._markets = markets
        self._dexes_in_use = {MAIN}
        self._reads_not_sent: dict[str, asyncio.Task[list[Json]]] = {}
        """By dex. Whoever asks before one is sent shares it."""
        self._detailed_rows: dict[str, Json] = {}
        """By id, for orders that only the plain list shows."""
        self._address_is_an_account = False
        self._listings_at_size: Counter[tuple[str, Decimal | None]] = Counter()
        """For each order that has shrunk, how many listings in a row have shown it at its size."""
        self._fills_of_shrunk: dict[str, Decimal] = {}

    def expect_orders_on(self, dexes: Collection[str]) -> None:
        """These are listed by REST, without waiting for the socket or for the venue to name its dexes."""
        self._dexes_in_use.update(dexes)

    def note_open_order(self, coin: str) -> None:
        """An order in this market is open, so a cancel for it should not have to wait for the market's asset."""
        self._address_is_an_account = True
        self.main_list_coverage.note_open_order(coin)
        dex = dex_of(coin)
        if dex not in self._dexes_in_use:
            self._dexes_in_use.add(dex)
            learning = self._markets.learn(self._markets.name(coin))
            self._markets.tasks.spawn(best_effort(learning, seconds=_LEARN_SECONDS))

    async def open_orders(self, family: str, *, for_look_up: bool = False) -> AsyncIterator[list[Order]]:
        """Yield each dex's orders as it answers. One that fails is not empty, so that raises once the rest are read.

        A listing `for_look_up` may be repeated many times, so it prefers the socket.
        """
        if family == OUTCOMES:
            reads = [self._shared_read(MAIN, for_look_up)]
            failure = None
        else:
            reads, failure = await self._start_reading_every_dex(for_look_up)

        rows: list[Json] = []
        async for page in as_they_come(reads, _DEXES_AT_ONCE):
            of_family = [row for row in page if parsing.family_of(row.get("coin")) == family]
            rows += of_family
            yield self._orders(of_family, parsing.armed_by_id(of_family))

        untyped = []
        if family != OUTCOMES:
            untyped = [row for row in rows if "orderType" not in row]
            if untyped:
                yield await self._with_types_read(rows, untyped[:_MOST_TYPES_READ])
            yield await self._with_their_fills([row for row in rows if parsing.has_shrunk(row)])
        if failure:
            raise failure
        still_untyped = len(untyped) - _MOST_TYPES_READ
        if still_untyped > 0:
            raise VenueError(f"the kind of {count(still_untyped, 'order')} is not known yet, so a filter may miss them")
        await self.check_address()

    async def _start_reading_every_dex(
        self, for_look_up: bool
    ) -> tuple[list[asyncio.Future[list[Json]]], Exception | None]:
        """Returns the reads, and the failure if the dexes could not be named. Those in use are read all the same."""
        early = {dex: self._shared_read(dex, for_look_up) for dex in self._dexes_in_use}
        failure = None
        try:
            others = await self._markets.dexes()
        except (VenueError, UsageError) as error:
            others = [dex for dex in early if dex != MAIN]
            failure = error
        for dex in early.keys() - {MAIN, *others}:
            early[dex].cancel()
        reads = [early.get(dex) or self._shared_read(dex, for_look_up) for dex in (MAIN, *others)]
        return reads, failure

    def _orders(self, rows: Sequence[Json], armed_by_id: Mapping[str, bool]) -> list[Order]:
        orders = []
        for row in rows:
            order = parsing.order(row, self._markets.name, armed=armed_by_id.get(parsing.id_of(row)))
            if order.id in self._fills_of_shrunk and parsing.has_shrunk(row):
                order = parsing.with_fills(order, self._fills_of_shrunk[order.id])
            orders.append(order)
        return orders

    def _shared_read(self, dex: str, for_look_up: bool) -> asyncio.Future[list[Json]]:
        """Outcome orders come with the main dex's, so two families that ask at one moment share a call."""

        async def read_after_a_turn() -> list[Json]:
            await asyncio.sleep(0)
            del self._reads_not_sent[dex]
            return await self._read_dex(dex, for_look_up)

        if dex not in self._reads_not_sent:
            task = self._markets.tasks.spawn(read_after_a_turn())
            task.add_done_callback(ignore_failure)
            self._reads_not_sent[dex] = task
        return asyncio.shield(self._reads_not_sent[dex])

    async def _read_dex(self, dex: str, for_look_up: bool) -> list[Json]:
        listed = await self._detailed_list(dex, for_look_up)
        rows = parsing.rows_by_id(listed)
        if len(listed) == _CAPPED_LENGTH:
            await self._add_from_plain_list(dex, rows)
        self._forget_details_of_ended(dex, still_open=rows)

        coins = {str(row.get("coin")) for row in rows.values()}
        for coin in coins:
            self.note_open_order(coin)
        if any(is_spot(coin) and self._markets.name(coin) not in self._markets.ids for coin in coins):
            await best_effort(self._markets.load_spot())
        return list(rows.values())

    async def _detailed_list(self, dex: str, for_look_up: bool) -> Any:
        async def by_rest(patient: bool) -> Any:
            rows = await self._link.info("frontendOpenOrders", patient=patient, user=self._link.user, dex=dex)
            if dex == MAIN:
                self.main_list_coverage.was_read_by_rest = True
            return rows

        async def by_socket() -> Any:
            if dex == MAIN and not self.main_list_coverage.socket_shows_all:
                return None
            pushed = await self.snapshots.read("openOrders", dex) or {}
            rows = pushed.get("orders")
            return rows if isinstance(rows, list) and not may_be_cut_short(rows) else None

        prefers_rest = dex in self._dexes_in_use and not for_look_up
        return await self.rationing.read(dex, by_rest, by_socket, prefers_rest=prefers_rest)

    async def _add_from_plain_list(self, dex: str, rows: dict[str, Json]) -> None:
        for row in wire.rows(await self._link.info("openOrders", user=self._link.user, dex=dex), "orders"):
            oid = parsing.id_of(row)
            if oid not in rows:
                rows[oid] = self._detailed_rows.get(oid, {}) | row

    def _forget_details_of_ended(self, dex: str, still_open: Collection[str]) -> None:
        for oid, row in list(self._detailed_rows.items()):
            if dex_of(str(row["coin"])) == dex and oid not in still_open:
                del self._detailed_rows[oid]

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
        sizes = {(parsing.id_of(row), wire.amount(row.get("sz"))) for row in shrunk}
        self._listings_at_size = Counter({size: self._listings_at_size[size] + 1 for size in sizes})
        if any(listings <= _FILL_READS_PER_SIZE for listings in self._listings_at_size.values()):
            since = min(wire.moment(row.get("timestamp")) or 0 for row in shrunk)
            totals = await fills.totals(fills.of_orders(self._link, self._markets.name, since))
            if totals is not None:
                self._fills_of_shrunk = {oid: totals[oid] for oid, _ in sizes}
        return self._orders(shrunk, armed_by_id={})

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

    async def check_address(self) -> None:
        """Raise if the address is an agent's or is mistyped. Either lists nothing, and gives no error."""
        if self._address_is_an_account:
            return
        user = self._link.user
        reply = wire.mapping(await self._link.info("userRole", user=user))
        setting = "vault_address" if self._link.vault else "account_address"
        if reply.get("role") == "agent":
            master = wire.mapping(reply.get("data")).get("user")
            raise UsageError(f'{user} is an agent, which holds no orders. Set {setting} = "{master}"')
        if reply.get("role") == "missing":
            raise UsageError(f"{user} has no account on {self._link.network}. Check {setting} and testnet")
        self._address_is_an_account = "role" in reply


def _record(entry: Json) -> OrderRecord:
    return OrderRecord(wire.mapping(entry.get("order")), entry.get("status"))
