"""Lists, streams and cancels through ccxt. Every sweep goes by id: some exchanges ignore a cancel-all's symbol."""

from collections.abc import AsyncIterator, Collection, Iterator, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Adapter, Answer, Call, Context, Family, Feed, Reply, Verdict
from ordertui.core.errors import BatchTooLarge, UsageError
from ordertui.core.orders.order import Market, Order, Update
from ordertui.venues.ccxt_bridge.building import build, identity
from ordertui.venues.ccxt_bridge.errors import REFUSALS, complaint, summary, translated
from ordertui.venues.ccxt_bridge.facts import Source
from ordertui.venues.ccxt_bridge.guard import raw_replies
from ordertui.venues.ccxt_bridge.library import ccxt, twin_of
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.orders import read_order
from ordertui.venues.ccxt_bridge.outcomes import Outcomes
from ordertui.venues.ccxt_bridge.paging import dig
from ordertui.venues.ccxt_bridge.reading import Reader
from ordertui.venues.ccxt_bridge.streaming import Stream
from ordertui.venues.transport import wire
from ordertui.venues.transport.link import unanswered
from ordertui.venues.transport.wire import Json

_FAILED = ("failed", "rejected")


class Bridge(Adapter):
    def __init__(self, context: Context) -> None:
        self._exchange, self._facts, self._own_options = build(context)
        self._twin = twin_of(context.settings["exchange"])
        self._has_outcomes = bool(self._exchange.has.get("prediction"))
        self._markets = (Outcomes if self._has_outcomes else Markets)(self._exchange, context.settings["markets"])
        self._reader = Reader(self._exchange, self._markets)
        self._sources: dict[str, Source] = {}
        self.identity = identity(self._exchange)

    @property
    def round_trip(self) -> float | None:  # type: ignore[override]
        return self._exchange.round_trip  # type: ignore[no-any-return]

    @property
    def clock_skew(self) -> float | None:  # type: ignore[override]
        return self._exchange.venue_clock.skew  # type: ignore[no-any-return]

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._markets.names

    async def open(self) -> None:
        with translated():
            await self._markets.load()
        self._sources = {source.name: source for source in self._facts.sources if self._covers(source)}
        if not self._sources:
            raise UsageError(f"no market of {self._exchange.id} is left by this account's `markets` and `options`")
        self.families = [self._family(source) for source in self._sources.values()]
        self.caveats = [*self._narrowings(), *self._facts.caveats]

    async def close(self) -> None:
        await self._markets.close()
        await self._exchange.close()

    def _covers(self, source: Source) -> bool:
        if not source.types:
            return True
        if not self._markets.symbols_in(source):
            return False
        # `markets` is the more exact of the two ways to narrow an account.
        wanted = {} if self._markets.chosen else self._own_options
        kind, settlement = wanted.get("defaultType"), wanted.get("defaultSubType")
        return any(
            kind in (None, *name.split()) and (settlement is None or settlement in name or " " not in name)
            for name in source.types
        )

    def _family(self, source: Source) -> Family:
        return Family(
            source.name,
            batch=source.batch,
            kinds=source.kinds,
            offsets=self._facts.offsets,
            has_outcomes=self._has_outcomes,
            one_market_per_cancel=True,
            listed_per_market=not self._has_outcomes and (source.per_market or bool(self._markets.chosen)),
            streamed=source.watch is not None and bool(self._exchange.has.get("watchOrders")),
            conditional=source.conditional,
        )

    def _narrowings(self) -> Iterator[str]:
        if self._markets.chosen:
            yield f"only the markets in its `markets` setting are shown or cancelled: {', '.join(self._markets.chosen)}"
            return
        covered = {name for source in self._sources.values() for name in source.types}
        if left := dict.fromkeys(name for each in self._facts.sources for name in each.types if name not in covered):
            yield f"these market types are not shown or cancelled: {', '.join(left)}"
        if self._twin:
            other = "ordinary" if self._has_outcomes else "prediction"
            yield f'orders in its {other} markets need an account of their own, with exchange = "{self._twin}"'

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        with translated():
            async for page in self._reader.open_orders(self._sources[family.name], markets):
                yield page

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        with translated():
            past = await self._reader.past(self._sources[family.name], orders)
        # Updates, because a record of the past may lack fields that the listing gave.
        found = [
            Update(
                id=o.id,
                family=o.family,
                market=o.market,
                state=o.state,
                filled=o.filled,
                detail=o.detail,
                fired=o.fired,
            )
            for o in past.values()
            if wire.understood(o)
        ]
        rest = await self.look_up_by_listing(family, unanswered(orders, found))
        # A record that gives no state still gives the size that filled.
        return [
            *found,
            *(replace(n, filled=max(n.filled or 0, past[n.id].filled)) if n.id in past else n for n in rest),
        ]

    def cost(self, call: Call) -> Cost:
        return self._exchange.pace.cancel_cost  # type: ignore[no-any-return]

    async def cancel(self, call: Call) -> Reply:
        source, ids = self._sources[call.family.name], [order.id for order in call.orders]
        with translated(), raw_replies() as replies:
            symbol = self._markets.symbol(source, call.orders[0])
            try:
                if len(ids) > 1:
                    rows = await self._exchange.cancel_orders(ids, symbol, dict(source.params))
                else:
                    rows = [await self._exchange.cancel_order(ids[0], symbol, dict(source.params))]
            except ccxt.OrderNotFound as error:
                # ccxt raises for the first such id, and does not say what became of the others.
                return Reply(unlisted=Verdict.MISSING, reason=summary(error))
            except REFUSALS as error:
                if len(ids) > 1 and not isinstance(error, ccxt.RestrictedLocation):
                    # It may concern one id, or the batch's size. Smaller batches find out.
                    raise BatchTooLarge(summary(error)) from None
                raise
            failures = self._facts.failures and len(ids) == 1 and dig(replies[-1], self._facts.failures)
            if failures:
                return Reply(unlisted=Verdict.MISSING, reason=complaint(failures) or "not cancelled")
            answers = [self._answer(row, source) for row in map(wire.mapping, rows or ()) if row.get("id") in ids]
        # Many classes return nothing, or rows without ids. Where others are named, one left out is in doubt.
        return Reply(answers, Verdict.MISSING if answers or source.names_removed else Verdict.ACCEPTED)

    def _answer(self, row: Json, source: Source) -> Answer:
        if row.get("status") in _FAILED:
            return Answer(row["id"], Verdict.MISSING, complaint(row.get("info")) or "not cancelled")
        if source.names_removed:
            return Answer(row["id"], Verdict.CANCELLED, order=read_order(row, source, self._markets))
        # ccxt says "canceled" of a mere receipt, so its status counts for nothing.
        return Answer(row["id"], Verdict.ACCEPTED)

    async def stream(self, feed: Feed) -> None:
        if sources := [self._sources[family.name] for family in self.families if family.streamed]:
            with translated():
                await Stream(self._exchange, self._facts, self._markets, sources, feed).run()

    async def describe(self, market: str) -> Market | None:
        return self._markets.describe(market)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        tickers: list[Json] = []
        with translated():
            for symbols in self._markets.ticker_groups(markets) if self._exchange.has.get("fetchTickers") else ():
                tickers += (await self._exchange.fetch_tickers(symbols)).values()
        return {self._markets.place(ticker): last for ticker in tickers if (last := number(ticker.get("last")))}
