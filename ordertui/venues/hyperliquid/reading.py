"""Reads Hyperliquid's open orders dex by dex."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Collection, Sequence
from decimal import Decimal
from typing import Any

from ordertui.core.errors import UsageError, VenueError
from ordertui.core.orders.order import LIVE, Order
from ordertui.core.tasks import all_of
from ordertui.core.text import count
from ordertui.venues.hyperliquid import fills, parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, dex_of, is_spot
from ordertui.venues.hyperliquid.parsing import OUTCOMES
from ordertui.venues.hyperliquid.rationing import Rationing
from ordertui.venues.hyperliquid.snapshots import Snapshots
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import as_they_come, best_effort
from ordertui.venues.transport.wire import Json

# The detailed list may stop at this many rows.
_SUSPECT_LENGTH = 100
_MOST_CLASSIFIED = 150
_DEXES_AT_ONCE = 16


class Reader:
    def __init__(self, link: Client, markets: Markets) -> None:
        self.snapshots = Snapshots(link, markets.tasks)
        self._in_use = {MAIN}
        self.rationing = Rationing(link)
        self._link, self._markets = link, markets
        self._about_to_ask: dict[str, asyncio.Task[list[Json]]] = {}
        self._details: dict[str, Json] = {}
        self._is_an_account = False
        self._explained: Counter[tuple[str, Decimal | None]] = Counter()
        self._shrunk_by_fills: dict[str, Decimal] = {}

    def expect(self, dexes: Collection[str]) -> None:
        """These are listed by REST, without waiting for the socket or for the venue to name its dexes."""
        self._in_use.update(dexes)

    def note(self, coin: str) -> None:
        """An order in this market is open, so a cancel for it should not have to wait for its number."""
        self._is_an_account = True
        if dex_of(coin) not in self._in_use:
            self._in_use.add(dex_of(coin))
            self._markets.tasks.spawn(best_effort(self._markets.learn(self._markets.name(coin)), seconds=60))

    async def open_orders(self, family: str, *, is_aside: bool = False) -> AsyncIterator[list[Order]]:
        """Each dex as it answers. One that does not is not an empty one, so that raises once the rest are read.

        `is_aside`: it is for a look-up, which may be tried many times.
        """
        rows: list[Json] = []
        failure: Exception | None = None
        early = {dex: self._rows(dex, is_aside) for dex in ([MAIN] if family == OUTCOMES else self._in_use)}
        try:
            others = [] if family == OUTCOMES else await self._markets.dexes()
        except (VenueError, UsageError) as error:
            others, failure = [dex for dex in early if dex != MAIN], error
        for dex in early.keys() - {MAIN, *others}:
            early[dex].cancel()
        reads = [early.get(dex) or self._rows(dex, is_aside) for dex in (MAIN, *others)]
        async for page in as_they_come(reads, _DEXES_AT_ONCE):
            rows += (own := [row for row in page if parsing.family_of(row.get("coin")) == family])
            yield self._orders(own)
        if unsure := [row for row in rows if "orderType" not in row and family != OUTCOMES]:
            yield self._orders(await all_of(map(self._classified, unsure[:_MOST_CLASSIFIED])))
        if family != OUTCOMES:
            yield await self._with_their_fills([row for row in rows if parsing.has_shrunk(row)])
        if failure:
            raise failure
        self._check_names(rows, len(unsure) - _MOST_CLASSIFIED)
        await self.check_address()

    def _check_names(self, rows: Sequence[Json], unclassified: int) -> None:
        if unclassified > 0:
            raise VenueError(f"the kind of {count(unclassified, 'order')} is not known yet, so a filter may miss them")
        if any(self._markets.name(row.get("coin")).startswith("@") for row in rows):
            raise VenueError("the names of some spot pairs could not be read, so a filter may miss them")

    def _orders(self, rows: Sequence[Json]) -> list[Order]:
        orders = ((parsing.order(row, self._markets.name), row) for row in rows)
        known = self._shrunk_by_fills
        return [parsing.with_fills(o, known[o.id]) if o.id in known and parsing.has_shrunk(r) else o for o, r in orders]

    def _rows(self, dex: str, is_aside: bool) -> asyncio.Future[list[Json]]:
        """Outcome orders come with the main dex's, so two families that ask at one moment share a call."""

        async def ask() -> list[Json]:
            await asyncio.sleep(0)
            del self._about_to_ask[dex]
            return await self._read_dex(dex, is_aside)

        if dex not in self._about_to_ask:
            task = self._about_to_ask[dex] = self._markets.tasks.spawn(ask())
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return asyncio.shield(self._about_to_ask[dex])

    async def _detailed_list(self, dex: str, is_aside: bool) -> Any:
        async def by_rest(patient: bool) -> Any:
            return await self._link.info("frontendOpenOrders", patient=patient, user=self._link.user, dex=dex)

        async def by_socket() -> Any:
            pushed = (await self.snapshots.read("openOrders", dex) or {}).get("orders")
            # Where this list stops is not known, but it is not below the other's limit.
            return pushed if isinstance(pushed, list) and len(pushed) < _SUSPECT_LENGTH else None

        return await self.rationing.read(dex, by_rest, by_socket, prefers_rest=dex in self._in_use and not is_aside)

    async def _read_dex(self, dex: str, is_aside: bool) -> list[Json]:
        listed = await self._detailed_list(dex, is_aside)
        rows = {wire.order_id(row.get("oid")): row for row in parsing.every_row(listed)}
        if len(listed) == _SUSPECT_LENGTH:
            for row in wire.rows(await self._link.info("openOrders", user=self._link.user, dex=dex), "orders"):
                oid = wire.order_id(row.get("oid"))
                rows.setdefault(oid, self._details.get(oid, {}) | row)
        self._details = {o: row for o, row in self._details.items() if o in rows or dex_of(str(row["coin"])) != dex}
        coins = {str(row.get("coin")) for row in rows.values()}
        for coin in coins:
            self.note(coin)
        if any(is_spot(coin) and self._markets.name(coin) not in self._markets.ids for coin in coins):
            await best_effort(self._markets.load_spot())
        return list(rows.values())

    async def _classified(self, row: Json) -> Json:
        found, _ = await self.status(wire.order_id(row.get("oid")))
        if "orderType" not in found:
            raise VenueError("the venue lists an order whose kind it does not give")
        self._details[wire.order_id(row.get("oid"))] = found | {"coin": row.get("coin")}
        return found | row

    async def status(self, oid: str) -> tuple[Json, object]:
        """The order's row and status. Empty if the venue has forgotten it."""
        reply = wire.mapping(await self._link.info("orderStatus", user=self._link.user, oid=int(oid)))
        if reply.get("status") not in ("order", "unknownOid"):
            raise VenueError("the reply did not say what became of the order")
        record = wire.mapping(reply.get("order"))
        return wire.mapping(record.get("order")), record.get("status")

    async def history(self, wanted: Collection[str]) -> dict[str, tuple[Json, object]]:
        """The row and status of those that are among the venue's last 2,000 and have ended."""
        records = wire.rows(await self._link.info("historicalOrders", user=self._link.user), "orders")
        pairs = ((wire.mapping(record.get("order")), record.get("status")) for record in records)
        ended = ((row, status) for row, status in pairs if parsing.state(status)[0] not in LIVE)
        return {oid: (row, status) for row, status in ended if (oid := str(row.get("oid"))) in wanted}

    async def check_address(self) -> None:
        """An agent's address, or a mistyped one, lists nothing and gives no error."""
        if self._is_an_account:
            return
        user, reply = self._link.user, wire.mapping(await self._link.info("userRole", user=self._link.user))
        setting = "vault_address" if self._link.vault else "account_address"
        if reply.get("role") == "agent":
            master = wire.mapping(reply.get("data")).get("user")
            raise UsageError(f'{user} is an agent, which holds no orders. Set {setting} = "{master}"')
        if reply.get("role") == "missing":
            network = "testnet" if self._link.testnet else "mainnet"
            raise UsageError(f"{user} has no account on {network}. Check {setting} and testnet")
        self._is_an_account = "role" in reply

    async def _with_their_fills(self, shrunk: Sequence[Json]) -> list[Order]:
        """After the rows, so that no cancel waits for it. Fills may lag, so each size is asked about twice."""
        sizes = {(wire.order_id(row.get("oid")), wire.amount(row.get("sz"))) for row in shrunk}
        self._explained = Counter({each: self._explained[each] + 1 for each in sizes})
        if any(times <= 2 for times in self._explained.values()):
            since = min(wire.moment(row.get("timestamp")) or 0 for row in shrunk)
            if (totals := await fills.totals(fills.of_orders(self._link, self._markets.name, since))) is not None:
                self._shrunk_by_fills = {oid: totals[oid] for oid, _ in sizes}
        return self._orders(shrunk)
