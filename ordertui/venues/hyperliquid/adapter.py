"""Lists, streams and cancels on one Hyperliquid account, subaccount or vault. It has no cancel-all."""

import asyncio
import time
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from decimal import Decimal

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Answer, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.errors import BatchTooLarge, Refused, VenueError
from ordertui.core.orders.order import GONE, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import all_of
from ordertui.venues.hyperliquid import fills, parsing, positions, rights
from ordertui.venues.hyperliquid.client import ActionRefused, Client
from ordertui.venues.hyperliquid.markets import MAIN, Markets, dex_of, is_outcome
from ordertui.venues.hyperliquid.parsing import ORDERS, OUTCOMES, TWAPS
from ordertui.venues.hyperliquid.reading import Reader
from ordertui.venues.hyperliquid.stream import Stream
from ordertui.venues.hyperliquid.twaps import Twaps
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import LinkedAdapter, best_effort, unanswered

_BATCH, _ENTRIES_PER_WEIGHT = 200, 40
_KINDS = ("limit", "stop", "take-profit", "trailing", "trigger", "other")
# A trigger fires within its own list, and a TWAP's slices never rest.
_FAMILIES = (
    Family(ORDERS, batch=_BATCH, kinds=_KINDS, conditional=False),
    Family(OUTCOMES, batch=_BATCH, kinds=("limit", "other"), has_outcomes=True, conditional=False),
    Family(TWAPS, kinds=("twap",), conditional=False),
)
# Past this many orders, the history of the last 2,000 weighs less than asking about each.
_MOST_READ_SINGLY = 20
# A read that lags is not asked again at once, since each try spends weight.
_ASK_AGAIN_SECONDS = 1.0
_FIRED = "triggered, and no longer listed"


class Hyperliquid(LinkedAdapter):
    families = _FAMILIES
    link: Client
    _opening: asyncio.Task[None]

    def __init__(self, context: Context) -> None:
        self.link = link = Client(context)
        self.testnet, self.watch_only = link.testnet, link.signer is None
        self.identity = f"{'vault' if link.vault else 'account'} {link.user}" + " on testnet" * link.testnet
        self._markets = Markets(link, chosen := context.settings["dexes"])
        self._reader = Reader(link, self._markets)
        self._twaps = Twaps(link, self._markets, self._reader)
        self._lagging_until = 0.0
        self._reads_other_dexes = chosen != []
        if chosen is not None:
            self.caveats = [f"its `dexes` setting leaves out every HIP-3 dex but {', '.join(chosen) or 'the main one'}"]

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._markets.ids.keys()

    async def open(self) -> None:
        await self.link.look_up_host()
        if self._reads_other_dexes:
            self._reader.snapshots.connect()
        # Not awaited, so that the first listing shares their round trip. No listing ends before they do.
        dexes = {MAIN, *(dex_of(name) for name in self._last_seen_markets if self._markets.covers(name))}
        self._reader.expect(dexes)
        loads = (self._markets.dexes(), self._markets.load_spot(), *map(self._markets.load_perps, dexes))
        self._opening = self._markets.tasks.spawn(best_effort(*loads))

    async def close(self) -> None:
        await self._markets.tasks.stop()
        await super().close()

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[Sequence[Order]]:
        async for page in self._twaps.running() if family.name == TWAPS else self._reader.open_orders(family.name):
            yield page
        await asyncio.shield(self._opening)

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        wanted = {order.id: order for order in orders if order.id.isdecimal() and int(order.id) < 2**64}
        await asyncio.sleep(max(0.0, self._lagging_until - time.monotonic()))
        is_twap = family.name == TWAPS
        found = [*await (self._twaps.look_up(wanted) if is_twap and wanted else self._look_up(family, wanted))]
        if len(found) < len(wanted) or any(update.state in (State.OPEN, State.CLOSED) for update in found):
            self._lagging_until = time.monotonic() + _ASK_AGAIN_SECONDS
        return found

    async def _look_up(self, family: Family, wanted: Mapping[str, Order]) -> list[Order | Update]:
        records = await self._reader.history(wanted) if len(wanted) > _MOST_READ_SINGLY else {}
        rest = [oid for oid in wanted if oid not in records][:_MOST_READ_SINGLY]
        records |= zip(rest, await all_of(map(self._reader.status, rest)), strict=True)
        known = [parsing.update(row, self._markets.name, status) for row, status in records.values() if row]
        elsewhere = {update.id for update in known if update.family != family.name}
        firing = {update.id for update in known if update.detail == parsing.TRIGGERED}
        found = [update for update in known if update.id not in firing | elsewhere and wire.understood(update)]
        unsettled = [order for order in unanswered(list(wanted.values()), found) if order.id not in elsewhere]
        listed = await self._by_listing(family, {order.id for order in unsettled})
        fired = {update.id for update in listed if update.id in firing and update.state is State.CLOSED}
        return [
            *found,
            *(update for update in listed if update.id not in fired),
            *(Update(id=oid, family=family.name, state=State.CLOSED, fired=True, detail=_FIRED) for oid in fired),
        ]

    async def _by_listing(self, family: Family, ids: set[str]) -> list[Order | Update]:
        pages = [page async for page in self._reader.open_orders(family.name, is_aside=True)] if ids else []
        listed = {order.id: order for page in pages for order in page}
        return [listed.get(oid) or Update(id=oid, family=family.name, state=State.CLOSED, detail=GONE) for oid in ids]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill]:
        name = self._markets.name
        of_orders, of_twaps = await all_of([fills.of_orders(self.link, name, since), fills.of_twaps(self.link, name)])
        # A slice may be in both lists.
        slices = of_twaps or [fill for fill in of_orders if fill.family == TWAPS]
        return [fill for fill in (*(each for each in of_orders if each.family != TWAPS), *slices) if fill.time >= since]

    def cost(self, call: Call) -> Cost:
        return ((self.link.per_ip, 1 + len(call.orders) // _ENTRIES_PER_WEIGHT),)

    async def cancel(self, call: Call) -> Reply:
        """Always by oid: two open orders can share a cloid, and a cancel by that takes only the newer."""
        if unknown := {order.market for order in call.orders if self._markets.asset(order.market) is None}:
            await best_effort(*map(self._markets.learn, unknown))
        numbered = [(order, self._markets.asset(order.market)) for order in call.orders]
        # An entry takes its stops with it, and they would then be reported as never placed.
        sent = sorted((pair for pair in numbered if pair[1] is not None), key=lambda pair: bool(pair[0].attached))
        why = "the venue's list of markets lacks its market, or could not be read"
        unsent = [Answer(order.id, Verdict.REFUSED, why) for order, asset in numbered if asset is None]
        if not sent:
            raise Refused(why)
        if call.family.name == TWAPS:
            data = await self.link.act({"type": "twapCancel", "a": sent[0][1], "t": int(sent[0][0].id)})
            return Reply([Answer(sent[0][0].id, *parsing.verdict(data.get("status")))])
        try:
            data = await self.link.act({"type": "cancel", "cancels": [{"a": a, "o": int(o.id)} for o, a in sent]})
        except ActionRefused as error:
            # It may be about the batch's size, or its mix of markets. Smaller batches find out.
            raise BatchTooLarge(error) from None
        statuses = data.get("statuses")
        if not isinstance(statuses, list):
            raise VenueError("the reply did not say which cancels worked")
        if len(statuses) == 1 < len(sent):
            verdict, reason = parsing.verdict(statuses[0])
            if verdict is Verdict.REFUSED:
                raise BatchTooLarge(reason)
            return Reply(unsent, Verdict.MISSING if verdict is Verdict.MISSING else Verdict.UNKNOWN)
        return Reply([*parsing.answers(statuses, [order for order, _ in sent]), *unsent])

    async def stream(self, feed: Feed) -> None:
        await Stream(self.link, self._markets, self._reader, feed).run()

    async def describe(self, market: str) -> Market:
        return await self._markets.describe(market)

    async def confirm_market(self, name: str) -> str | None:
        await asyncio.shield(self._opening)
        if is_outcome(name):
            return name if (await self.describe(name)).title else None
        if dex := dex_of(name).lower():
            await self._markets.load_perps(dex)
        return next((known for known in self._markets.ids if known.lower() == name.lower()), None)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        replies = await all_of(self.link.info("allMids", dex=dex) for dex in set(map(dex_of, markets)))
        mids = {coin: mid for reply in replies for coin, mid in wire.mapping(reply).items()}
        found = {name: wire.price(mids.get(self._markets.coin(name))) for name in markets}
        return {(name, int(name[-1]) if is_outcome(name) else None): mid for name, mid in found.items() if mid}

    async def positions(self) -> list[Position]:
        found = await positions.read(self.link, self._markets)
        if not found:
            await self._reader.check_address()
        return found

    async def check_rights(self, may_probe: bool) -> str | None:
        signer = self.link.signer
        if signer is None:
            return None
        async with self.link.on_spare_weight():
            description = await rights.check_key(self.link, signer.address)
        if may_probe:
            await self.link.act({"type": "cancel", "cancels": [{"a": 0, "o": 0}]})
        return description
