"""Lists, streams and cancels on one Hyperliquid account, subaccount or vault. The venue has no cancel-all."""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.accounts.purpose import Urgency, current_purpose
from ordertui.core.accounts.subaccounts import HasSubaccounts, Subaccount
from ordertui.core.errors import BatchTooLarge, Refused, VenueError
from ordertui.core.orders.order import Fill, Market, Order, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import Tasks, all_of
from ordertui.venues.hyperliquid import fills, parsing, positions, rights
from ordertui.venues.hyperliquid.client import ActionRefused, Client
from ordertui.venues.hyperliquid.coins import MAIN, dex_of, outcome_side
from ordertui.venues.hyperliquid.limits import MOST_OPEN_ORDERS
from ordertui.venues.hyperliquid.lists import Lists
from ordertui.venues.hyperliquid.look_ups import LookUps
from ordertui.venues.hyperliquid.markets import Markets
from ordertui.venues.hyperliquid.parsing import ORDERS, OUTCOMES, TWAPS
from ordertui.venues.hyperliquid.reading import Reader
from ordertui.venues.hyperliquid.stream import Stream
from ordertui.venues.hyperliquid.twaps import Twaps
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, best_effort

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
# A dashboard's accounts read prices every 10 s, and share a read that is this young. A job's are fresher.
_SHARED_PRICES_SECONDS = 8.0
_SHARED_PRICES_OF_JOB_SECONDS = 0.5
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
        self._look_ups = LookUps(self.link, self._markets, self._lists, self._reader, self._twaps)
        self._loading_names: asyncio.Task[None] | None = None
        self._has_checked_rights = False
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
        return await self._look_ups.look_up(family, orders)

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
        ids = {order.id for order in call.orders}
        self._reader.note_cancel(ids)
        with self.link.common.cancels_first.ahead():
            await self._check_assets_of_missed(call.orders)
            try:
                reply = await self._cancel(call)
            except (ActionRefused, BatchTooLarge):
                self._note_missed(ids)
                raise
            except VenueError:
                self._lists.note_orders_resist()
                raise
        cancelled = {answer.id for answer in reply.answers if answer.verdict is Verdict.CANCELLED}
        self._note_missed(ids - cancelled)
        return reply

    async def _check_assets_of_missed(self, orders: Sequence[Order]) -> None:
        """An order that is still open after a cancel missed it may have been named by an asset that is out of date."""
        markets = {order.market for order in orders if order.id in self._missed_ids}
        if markets:
            await best_effort(*map(self._markets.check_asset, markets))

    def _note_missed(self, ids: set[str]) -> None:
        if len(self._missed_ids) > MOST_OPEN_ORDERS:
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
