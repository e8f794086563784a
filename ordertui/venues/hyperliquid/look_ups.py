"""Finds out what became of orders, for as little weight as that can be done with."""

import asyncio
import time
from collections.abc import Collection, Mapping, Sequence

from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.orders.order import GONE, Order, State, Update
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid import parsing
from ordertui.venues.hyperliquid.client import Client
from ordertui.venues.hyperliquid.coins import dex_of
from ordertui.venues.hyperliquid.lists import Lists
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.parsing import TWAPS
from ordertui.venues.hyperliquid.reading import OrderRecord, Reader
from ordertui.venues.hyperliquid.twaps import Twaps
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import unanswered

# Past this many orders, one read of the history replaces a request for each. It weighs 20, and 120 if it is full.
_MOST_READ_SINGLY = 20
# Past this many orders that were open a moment ago, their dexes' lists are read first. By socket those weigh nothing.
_MOST_READ_AGAIN_SINGLY = 3
# A look-up that lags is not repeated at once, since each try spends weight.
_ASK_AGAIN_SECONDS = 1.0
# A job's repeated look-ups leave this much of its share to the final check: the main dex's list for ten accounts.
_ROOM_FOR_FINAL_CHECK = 300
# The same without a socket, where that check and the listing that is running each read every dex.
_ROOM_FOR_FINAL_CHECK_BY_REST = 500
# The venue's ids are unsigned 64-bit numbers.
_ID_LIMIT = 2**64
_FIRED = "triggered, and no longer listed"


class LookUps:
    """One account's look-ups. It remembers what the last one left open, since a job asks about that again."""

    def __init__(self, link: Client, markets: Markets, lists: Lists, reader: Reader, twaps: Twaps) -> None:
        self._link = link
        self._markets = markets
        self._lists = lists
        self._reader = reader
        self._twaps = twaps
        self._next_at = 0.0
        self._unsettled_by_family: dict[str, set[str]] = {}
        self._open_by_family: dict[str, set[str]] = {}

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        wanted = {order.id: order for order in orders if order.id.isdecimal() and int(order.id) < _ID_LIMIT}
        await asyncio.sleep(max(0.0, self._next_at - time.monotonic()))
        await self._link.common.cancels_first.wait_for_lull()

        found: list[Order | Update] = list(await self._still_listed(family, wanted))
        others = {order.id: order for order in unanswered(list(wanted.values()), found)}
        if others:
            await self._leave_room_if_repeated(family, others)
            if family.name == TWAPS:
                found += await self._twaps.in_history(others)
            else:
                found += await self._by_their_records(family, others)
        self._remember(family, wanted, found)
        return found

    def _remember(self, family: Family, wanted: Collection[str], found: Sequence[Order | Update]) -> None:
        still_open = {update.id for update in found if update.state is State.OPEN}
        settled = {update.id for update in found if update.state not in (State.OPEN, State.CLOSED)}
        unsettled = set(wanted) - settled
        self._open_by_family[family.name] = still_open
        self._unsettled_by_family[family.name] = unsettled
        if unsettled:
            self._next_at = time.monotonic() + _ASK_AGAIN_SECONDS
        if still_open and current_purpose().urgency is Urgency.FOREGROUND:
            self._lists.note_orders_resist()

    async def _still_listed(self, family: Family, wanted: Mapping[str, Order]) -> list[Order]:
        """Those that their dexes' lists show, where reading the lists is cheaper than asking for each."""
        if family.name == TWAPS:
            running = await self._twaps.running_on(_dexes_of(wanted.values()))
            return [twap for twap in running if twap.id in wanted]
        were_open = [wanted[oid] for oid in self._open_by_family.get(family.name, ()) if oid in wanted]
        if len(were_open) <= _MOST_READ_AGAIN_SINGLY:
            return []
        if not self._link.common.socket.brings_lists:
            await self._lists.leave_room_while_orders_resist(self._room_for_final_check)
        listed = await self._reader.plainly_open_on(_dexes_of(were_open))
        return [order for order in listed if order.id in wanted and order.family == family.name]

    async def _leave_room_if_repeated(self, family: Family, ids: Collection[str]) -> None:
        if current_purpose().urgency is not Urgency.FOREGROUND:
            return
        if not self._open_by_family.get(family.name, set()).isdisjoint(ids):
            await self._lists.leave_room_while_orders_resist(self._room_for_final_check)
        elif not self._unsettled_by_family.get(family.name, set()).isdisjoint(ids):
            await self._link.wait_for_room(_ROOM_FOR_FINAL_CHECK)

    @property
    def _room_for_final_check(self) -> int:
        if self._link.common.socket.brings_lists:
            return _ROOM_FOR_FINAL_CHECK
        return _ROOM_FOR_FINAL_CHECK_BY_REST

    async def _by_their_records(self, family: Family, wanted: Mapping[str, Order]) -> list[Order | Update]:
        """Ask for each order's record. Where that does not settle it, go by whether the order is still listed."""
        records = await self._read_records(wanted)
        recorded = [parsing.update(row, self._markets.name, status) for row, status in records if row]
        in_other_family = {update.id for update in recorded if update.family != family.name}
        triggered = {update.id for update in recorded if update.detail == parsing.TRIGGERED}
        left_out = in_other_family | triggered
        found = [update for update in recorded if update.id not in left_out and wire.understood(update)]

        unsettled = {order.id for order in unanswered(list(wanted.values()), found)} - in_other_family
        fired = []
        for update in await self._by_listing(family, [wanted[oid] for oid in unsettled]):
            if update.id in triggered and update.state is State.CLOSED:
                fired.append(Update(id=update.id, family=family.name, state=State.CLOSED, fired=True, detail=_FIRED))
            else:
                found.append(update)
        return [*found, *fired]

    async def _read_records(self, ids: Collection[str]) -> list[OrderRecord]:
        from_history = await self._reader.history(ids) if len(ids) > _MOST_READ_SINGLY else {}
        others = [oid for oid in ids if oid not in from_history]
        read_singly = await all_of(map(self._reader.status, others[:_MOST_READ_SINGLY]))
        return [*from_history.values(), *read_singly]

    async def _by_listing(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        if not orders:
            return []
        ids = [order.id for order in orders]
        dexes = _dexes_of(orders) if all(order.market for order in orders) else None
        listed: dict[str, Order] = {}
        async for page in self._reader.open_orders(family.name, for_look_up=True, only_dexes=dexes):
            listed.update((order.id, order) for order in page)
        return [listed.get(oid) or Update(id=oid, family=family.name, state=State.CLOSED, detail=GONE) for oid in ids]


def _dexes_of(orders: Collection[Order]) -> set[str]:
    return {dex_of(order.market) for order in orders if order.market}
