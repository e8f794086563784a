"""Lists, streams and cancels on one Hyperliquid account, subaccount or vault. The venue has no cancel-all."""

import asyncio
import time
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.subaccounts import HasSubaccounts, Subaccount
from ordertui.core.errors import BatchTooLarge, Refused
from ordertui.core.orders.order import GONE, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import Tasks, all_of
from ordertui.venues.hyperliquid import fills, parsing, positions, rights
from ordertui.venues.hyperliquid.client import ActionRefused, Client
from ordertui.venues.hyperliquid.coins import MAIN, dex_of, outcome_side
from ordertui.venues.hyperliquid.lists import Lists
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.parsing import ORDERS, OUTCOMES, TWAPS
from ordertui.venues.hyperliquid.reading import OrderRecord, Reader
from ordertui.venues.hyperliquid.stream import Stream
from ordertui.venues.hyperliquid.twaps import Twaps
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, best_effort, unanswered

# The most orders in one cancel. The venue refuses a larger one whole.
_BATCH = 200
# A cancel weighs 1, and 1 more for each time that it has this many orders.
_ORDERS_PER_WEIGHT = 40
_KINDS = ("limit", "stop", "take-profit", "trailing", "trigger", "other")
# No family is conditional: a trigger fires within its own list, and a TWAP's slices never rest.
_FAMILIES = (
    Family(ORDERS, batch=_BATCH, kinds=_KINDS, conditional=False, takes_along=(ORDERS,), stops_may_be_dormant=True),
    Family(OUTCOMES, batch=_BATCH, kinds=("limit", "other"), has_outcomes=True, conditional=False),
    Family(TWAPS, kinds=("twap",), conditional=False),
)
# Past this many orders, one read of the history replaces a request for each. It weighs 20, and 120 if it is full.
_MOST_READ_SINGLY = 20
# A look-up that lags is not repeated at once, since each try spends weight.
_ASK_AGAIN_SECONDS = 1.0
# A job's repeated reads leave this much of its share to the final check, which by REST is a list for each dex.
_ROOM_FOR_FINAL_CHECK = 300
# A dashboard's accounts read prices every 10 s, and share a read that is this young. A job's are fresher.
_SHARED_PRICES_SECONDS = 8.0
_SHARED_PRICES_OF_JOB_SECONDS = 0.5
# The venue's ids are unsigned 64-bit numbers.
_ID_LIMIT = 2**64
# The most ids that are remembered as not found, which is as many open orders as an account can have.
_MOST_MISSED_IDS = 5000
_FIRED = "triggered, and no longer listed"
_UNKNOWN_MARKET = "the venue's list of markets lacks its market, or could not be read"


class Hyperliquid(LinkedAdapter, HasSubaccounts):
    """The adapter for one Hyperliquid address. Reads need only that address, and cancels need a key."""

    families = _FAMILIES
    described_alias_pattern = None
    link: Client

    def __init__(self, context: Context) -> None:
        chosen_dexes = context.settings["dexes"]
        self.link = Client(context)
        self.testnet = self.link.testnet
        self.watch_only = self.link.signer is None
        self.identity = _identity(self.link)
        if chosen_dexes is not None:
            names = ", ".join(chosen_dexes) or "the main one"
            left_out = f"its `dexes` setting leaves out every HIP-3 dex but {names}"
            self.caveats = [left_out]
            self.position_caveat = left_out
        self._tasks = Tasks()
        self._markets = Markets(self.link, chosen_dexes)
        self._lists = Lists(self.link, self._markets)
        self._reader = Reader(self.link, self._markets, self._lists, self._tasks)
        self._twaps = Twaps(self.link, self._markets, self._lists, self._reader)
        self._loading_names: asyncio.Task[None] | None = None
        self._has_checked_rights = False
        self._next_look_up_at = 0.0
        self._unsettled_ids: set[str] = set()
        """The orders that the latest look-ups left unsettled."""
        self._missed_ids: set[str] = set()
        """The orders that the latest cancels did not find."""

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._markets.names

    @property
    def market_aliases(self) -> Mapping[str, Sequence[str]]:  # type: ignore[override]
        return self._markets.aliases

    async def open(self) -> None:
        """This sends nothing that a cancel has to wait for."""
        dexes = {MAIN, *(dex_of(name) for name in self.last_seen_markets if self._markets.covers(name))}
        self._lists.dexes_in_use.update(dexes)
        await all_of([self._open_socket(), self._markets.recall(), self._reader.main_list.recall()])
        if not self._markets.knows_perpetuals:
            # It is not awaited, so that the first listing shares its round trip.
            self._tasks.spawn(best_effort(self._markets.load_perpetuals(MAIN)))

    async def _open_socket(self) -> None:
        await self.link.look_up_host()
        self.link.common.socket.open_ahead()

    async def close(self) -> None:
        await self._tasks.stop()
        await self.link.leave()
        await super().close()

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[Sequence[Order]]:
        pages = self._twaps.running() if family.name == TWAPS else self._reader.open_orders(family.name)
        async for page in pages:
            yield page
        await self._load_names_once()

    async def _load_names_once(self) -> None:
        """A filter is checked against the markets' names once the listing has ended. No cancel needs them all."""

        async def load() -> None:
            await self.link.common.cancels_first.wait_for_lull()
            await best_effort(self._markets.load_names())

        if self._loading_names is None and not self._markets.has_recent_names:
            self._loading_names = self._tasks.spawn(load())
        if self._loading_names:
            await asyncio.shield(self._loading_names)

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        wanted = {order.id: order for order in orders if order.id.isdecimal() and int(order.id) < _ID_LIMIT}
        await self._wait_for_turn_to_look_up(wanted)
        found: list[Order | Update]
        if family.name == TWAPS and wanted:
            found = list(await self._twaps.look_up(wanted, {order.market for order in wanted.values()}))
        else:
            found = await self._look_up_orders(family, wanted)

        settled = {update.id for update in found if update.state not in (State.OPEN, State.CLOSED)}
        if unsettled := wanted.keys() - settled:
            self._unsettled_ids = unsettled
            self._next_look_up_at = time.monotonic() + _ASK_AGAIN_SECONDS
        return found

    async def _wait_for_turn_to_look_up(self, ids: Collection[str]) -> None:
        await asyncio.sleep(max(0.0, self._next_look_up_at - time.monotonic()))
        await self.link.common.cancels_first.wait_for_lull()
        is_repeated = not self._unsettled_ids.isdisjoint(ids)
        if is_repeated and current_purpose().urgency is Urgency.FOREGROUND:
            await self.link.wait_for_room(_ROOM_FOR_FINAL_CHECK)

    async def _look_up_orders(self, family: Family, wanted: Mapping[str, Order]) -> list[Order | Update]:
        """Ask for each order's record. Where that does not settle it, go by whether the order is still listed."""
        records = await self._read_records(wanted)
        recorded = [parsing.update(row, self._markets.name, status) for row, status in records if row]
        in_other_family = {update.id for update in recorded if update.family != family.name}
        triggered = {update.id for update in recorded if update.detail == parsing.TRIGGERED}
        left_out = in_other_family | triggered
        found = [update for update in recorded if update.id not in left_out and wire.understood(update)]

        unsettled = {order.id for order in unanswered(list(wanted.values()), found)} - in_other_family
        fired = []
        for update in await self._look_up_in_listing(family, unsettled):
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

    async def _look_up_in_listing(self, family: Family, ids: set[str]) -> list[Order | Update]:
        if not ids:
            return []
        listed: dict[str, Order] = {}
        async for page in self._reader.open_orders(family.name, for_look_up=True):
            listed.update((order.id, order) for order in page)
        return [listed.get(oid) or Update(id=oid, family=family.name, state=State.CLOSED, detail=GONE) for oid in ids]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        await self.link.common.cancels_first.wait_for_lull()
        name = self._markets.name
        reads = [fills.of_orders(self.link, name, since), fills.of_twaps(self.link, name, since)]
        of_orders, slices = await all_of(reads)
        # A TWAP's slice may be in both lists, and must count once.
        if slices:
            of_orders = [fill for fill in of_orders if fill.family != TWAPS]
        return [fill for fill in (*of_orders, *slices) if fill.time >= since]

    def cost(self, call: Call) -> Cost:
        # A plain 429 is about the IP, so that budget is first. The address's refusal names its own.
        weight = 1 + len(call.orders) // _ORDERS_PER_WEIGHT
        return ((self.link.per_ip, weight), (self.link.per_address, len(call.orders)))

    async def cancel(self, call: Call) -> Reply:
        with self.link.common.cancels_first.ahead():
            # An order that is still open after it was not found may have been named by an asset that is out of date.
            doubted_markets = {order.market for order in call.orders if order.id in self._missed_ids}
            if doubted_markets:
                await best_effort(*map(self._markets.check_asset, doubted_markets))
            ids = {order.id for order in call.orders}
            try:
                reply = await self._cancel(call)
            except (ActionRefused, BatchTooLarge):
                self._note_missed(ids)
                raise
            cancelled = {answer.id for answer in reply.answers if answer.verdict is Verdict.CANCELLED}
            self._note_missed(ids - cancelled)
            return reply

    def _note_missed(self, ids: set[str]) -> None:
        if len(self._missed_ids) > _MOST_MISSED_IDS:
            self._missed_ids.clear()
        self._missed_ids |= ids

    async def _cancel(self, call: Call) -> Reply:
        """Cancels go by oid. Two open orders can share a cloid, and a cancel by that takes only the newer."""
        assets = await self._assets_of({order.market for order in call.orders})
        sendable = [order for order in call.orders if order.market in assets]
        if not sendable:
            raise Refused(_UNKNOWN_MARKET)
        # Entries go last. One takes its stops with it, and they would then be reported as never placed.
        sendable.sort(key=lambda order: bool(order.attached))
        if call.family.name == TWAPS:
            return await self._cancel_twap(sendable[0], assets)
        unsent = [
            Answer(order.id, Verdict.REFUSED, _UNKNOWN_MARKET) for order in call.orders if order.market not in assets
        ]
        return await self._cancel_orders(sendable, assets, unsent)

    async def _assets_of(self, markets: Collection[str]) -> dict[str, int]:
        """The number by which a cancel names each market. Those that cannot be found are left out."""
        unknown = [market for market in markets if self._markets.asset(market) is None]
        if unknown:
            await best_effort(*map(self._markets.learn_asset, unknown))
        assets = {market: self._markets.asset(market) for market in markets}
        return {market: asset for market, asset in assets.items() if asset is not None}

    async def _cancel_twap(self, twap: Order, assets: Mapping[str, int]) -> Reply:
        data = await self.link.act({"type": "twapCancel", "a": assets[twap.market], "t": int(twap.id)})
        verdict, reason = parsing.verdict(data.get("status"))
        return Reply([Answer(twap.id, verdict, reason)])

    async def _cancel_orders(self, orders: Sequence[Order], assets: Mapping[str, int], unsent: list[Answer]) -> Reply:
        cancels = [{"a": assets[order.market], "o": int(order.id)} for order in orders]
        try:
            data = await self.link.act({"type": "cancel", "cancels": cancels})
        except ActionRefused as error:
            # It may be about the batch's size, or its mix of markets. Smaller batches find out.
            raise BatchTooLarge(error) from None
        statuses = data.get("statuses")
        if not isinstance(statuses, list):
            raise wire.not_understood("the reply did not say which cancels worked")
        if len(statuses) == 1 and len(orders) > 1:
            return _reply_to_whole_batch(statuses[0], unsent)
        return Reply([*parsing.answers(statuses, orders), *unsent])

    async def stream(self, feed: Feed) -> None:
        await Stream(self.link, self._markets, self._lists, self._reader, self._twaps, feed).run()

    async def describe(self, market: str) -> Market:
        return await self._markets.describe(market)

    async def confirm_market(self, name: str) -> str | None:
        await self._load_names_once()
        return await self._markets.find(name)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        dexes = {dex_of(market) for market in markets}
        mids: wire.Json = {}
        is_routine = current_purpose().urgency is Urgency.BACKGROUND
        max_age = _SHARED_PRICES_SECONDS if is_routine else _SHARED_PRICES_OF_JOB_SECONDS
        for reply in await all_of(self.link.common_info("allMids", max_age=max_age, dex=dex) for dex in dexes):
            mids.update(wire.mapping(reply))
        prices = {}
        for market in markets:
            if mid := wire.price(mids.get(self._markets.coin(market))):
                prices[market, outcome_side(market)] = mid
        return prices

    async def positions(self) -> list[Position]:
        found = await positions.read(self.link, self._markets, self._lists)
        if not found:
            await self._reader.address.check()
        return found

    async def check_rights(self, may_probe: bool) -> str | None:
        signer = self.link.signer
        if signer is None:
            return None
        # `doctor` asks afresh, and so does a dashboard after its first check.
        may_recall = not may_probe and not self._has_checked_rights
        self._has_checked_rights = True
        description = await rights.check_key(self.link, signer.address, may_recall=may_recall)
        if may_probe:
            await self.link.act({"type": "cancel", "cancels": [{"a": 0, "o": 0}]})
        return description

    async def subaccounts(self) -> list[Subaccount]:
        master = self.link.owner
        names = await rights.subaccounts_of(self.link, master)
        return [
            Subaccount(name, address, {"account_address": master, "vault_address": address})
            for address, name in names.items()
        ]


def _identity(link: Client) -> str:
    kind = "vault" if link.vault else "account"
    network = " on testnet" if link.testnet else ""
    return f"{kind} {link.user}{network}"


def _reply_to_whole_batch(status: object, unsent: list[Answer]) -> Reply:
    """The venue may answer a batch with one status, which does not say which order it is about."""
    verdict, reason = parsing.verdict(status)
    if verdict is Verdict.REFUSED:
        raise BatchTooLarge(reason)
    return Reply(unsent, Verdict.MISSING if verdict is Verdict.MISSING else Verdict.UNKNOWN)
