"""Lists, streams and cancels through ccxt."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from ordertui.core.accounts.budget import Cost
from ordertui.core.accounts.contract import Adapter, Call, Context, Family, Feed, Reply
from ordertui.core.errors import NotAuthorized, OrdertuiError, UsageError, VenueError
from ordertui.core.orders.order import GONE, Fill, Market, Order, State, Update
from ordertui.core.orders.position import Position
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge.building import build, identity
from ordertui.venues.ccxt_bridge.cancelling import Canceller, sweep_for
from ordertui.venues.ccxt_bridge.coverage import Coverage
from ordertui.venues.ccxt_bridge.direct import DirectReader
from ordertui.venues.ccxt_bridge.errors import InPart, translate, translated
from ordertui.venues.ccxt_bridge.exchanges import has_own_profile
from ordertui.venues.ccxt_bridge.fills import FillReader
from ordertui.venues.ccxt_bridge.library import ccxt, twin_of
from ordertui.venues.ccxt_bridge.listing import Listing
from ordertui.venues.ccxt_bridge.market_list import MarketList
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.memory import Memory
from ordertui.venues.ccxt_bridge.orders import as_listed, read_row
from ordertui.venues.ccxt_bridge.outcomes import Outcomes
from ordertui.venues.ccxt_bridge.positions import PositionReader
from ordertui.venues.ccxt_bridge.profile import Pages, Source, View
from ordertui.venues.ccxt_bridge.reading import MARKETS_UNREAD, Reader
from ordertui.venues.ccxt_bridge.streaming import Stream
from ordertui.venues.ccxt_bridge.tables import from_tables, sources_from_tables
from ordertui.venues.ccxt_bridge.throttle import prepaid
from ordertui.venues.transport import wire


class Bridge(Adapter):
    # Every name of a market is known before its orders are reported.
    described_alias_pattern = None

    def __init__(self, context: Context) -> None:
        self._exchange, self._known, self._own_options = build(context)
        self._skip = context.settings.get("skip") or ()
        self._twin = twin_of(context.settings["exchange"])
        self._has_outcomes = bool(self._exchange.has.get("prediction"))
        self._exchange.market_list = MarketList(self._exchange, context)
        self._markets = self._build_markets(context.settings["markets"])
        self._new_families: list[str] = []
        """The families that came with new markets after `open`, by when the core takes no more."""
        self._memory = Memory()
        self._streaming = asyncio.Lock()
        self._reader = Reader(self._exchange, self._markets, self._memory)
        self.identity = identity(self._exchange)
        self.testnet = self._exchange.on_testnet
        self.reads_fills = False

    def _build_markets(self, wanted: Sequence[str] | None) -> Markets:
        own_class = self._known.markets if self._known else None
        markets: Markets
        if self._has_outcomes:
            markets = (own_class or Outcomes)(self._exchange, wanted)
            return markets
        name_keys = self._known.market_name_keys if self._known else ()
        has_default_type = "defaultType" in self._own_options
        markets = (own_class or Markets)(self._exchange, wanted, name_keys, has_default_type=has_default_type)
        return markets

    @property
    def round_trip(self) -> float | None:  # type: ignore[override]
        return self._exchange.round_trip  # type: ignore[no-any-return]

    @property
    def clock_skew(self) -> float | None:  # type: ignore[override]
        return self._exchange.venue_clock.skew  # type: ignore[no-any-return]

    @property
    def markets(self) -> Collection[str]:  # type: ignore[override]
        return self._markets.names

    @property
    def market_aliases(self) -> Mapping[str, Sequence[str]]:  # type: ignore[override]
        return self._markets.aliases

    @property
    def former_market_names(self) -> Mapping[str, str]:  # type: ignore[override]
        return self._markets.former_names

    async def open(self) -> None:
        exchange = self._exchange
        markets = self._markets
        with translated():
            await all_of((markets.load(), self._discover_sources()))
            if self._may_lack_a_family():
                await exchange.market_list.reload(exchange.market_list.started_at)
        self._profile = profile = self._known or from_tables(exchange)
        # Without a profile, each type of market and each settlement currency has a listing of its own.
        self._awaits_new_kinds = self._known is None or self._may_lack_a_family()
        markets.is_listed_by_market = not self._awaits_new_kinds
        self._coverage = self._cover()
        self._sources = dict(self._coverage.sources)
        if not self._sources:
            raise UsageError(f"no market of {exchange.id} is left by this account's `markets`, `skip` and `options`")
        self._direct = DirectReader(exchange, markets, profile)
        self._canceller = Canceller(exchange, markets, profile, self._memory)
        self._fills = FillReader(exchange, markets, self._direct, self._memory)
        self._positions = PositionReader(exchange, markets, self._sources.values(), profile)
        self.unseen_stops = self._unseen_stops()
        if profile.positions_lag_seconds is not None:
            self.positions_lag_seconds = profile.positions_lag_seconds
        self._declare_position_coverage()
        self.families = [self._family(source) for source in self._sources.values()]
        self.caveats = [*self._coverage.caveats(), *self._other_class(), *profile.caveats]
        self.reads_fills = all(self._fills.can_read(each) for each in self._sources.values() if not each.conditional)
        books = [each for each in self._sources.values() if not each.conditional]
        self.fills_need_markets = any(map(self._fills.needs_market, books))
        markets.on_change = self._follow_markets

    async def _discover_sources(self) -> None:
        """Find the profile's sources, which may depend on the kind of account."""
        sources = self._known.sources if self._known else ()
        self._known_sources = await sources(self._exchange) if callable(sources) else sources

    def _may_lack_a_family(self) -> bool:
        """Whether the markets, which may be a stored copy, lack a kind that the exchange has offered."""
        if not self._markets.can_grow or "fetchMarkets" in self._own_options:
            return False
        if not self._markets.names:
            return True
        # A regional or single-market class lacks some of its parent's kinds for good.
        if not has_own_profile(self._exchange.id):
            return False
        typed = [source for source in self._known_sources if source.types and not source.unloaded]
        return not all(map(self._markets.symbols_in, typed))

    def _cover(self) -> Coverage:
        sources = self._known_sources
        if self._known is None:
            sources = sources_from_tables(self._exchange)
        return Coverage(sources, self._markets, self._own_options, self._skip)

    def _follow_markets(self) -> None:
        """Take in markets that were loaded again. They may have a type or a settlement currency that is new."""
        sources = self._cover().sources
        self._sources.update((name, source) for name, source in sources.items() if name in self._sources)
        self._new_families = [name for name in sources if name not in self._sources]
        self._positions.follow_markets()
        self._declare_position_coverage()

    async def close(self) -> None:
        await self._markets.close()
        await self._exchange.close()

    def _unseen_stops(self) -> str | None:
        of_sources = (source.unseen_stops for source in self._sources.values())
        reasons = (self._coverage.skipped_stops(), self._profile.unseen_stops, *of_sources)
        return next(filter(None, reasons), None)

    def _family(self, source: Source) -> Family:
        per_market = source.per_market or all(view.per_market for view in source.views)
        return Family(
            source.name,
            batch=source.cancel_many.most if source.cancel_many else source.batch,
            kinds=source.kinds,
            offsets=self._profile.offsets,
            has_outcomes=self._has_outcomes,
            one_market_per_cancel=source.cancel_many is None or source.cancel_many.one_market,
            listed_per_market=not self._has_outcomes and (per_market or bool(self._markets.chosen)),
            streamed=source.watch is not None and bool(self._exchange.has.get("watchOrders")),
            bulk=self._coverage.bulk(source),
            conditional=source.conditional,
            ids_repeat=source.ids_repeat,
            takes_along=tuple(name for name in source.takes_along if name in self._sources),
            stops_may_be_dormant=source.stops_may_be_dormant,
            only_buys=source.only_buys,
        )

    def _other_class(self) -> Iterator[str]:
        if self._twin and not self._markets.chosen:
            other = "ordinary" if self._has_outcomes else "prediction"
            yield f'orders in its {other} markets need an account of their own, with exchange = "{self._twin}"'

    async def list_orders(self, family: Family, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        source = self._sources[family.name]
        async for page in self._listing(source, markets, lambda: self._needs_current_markets(source)):
            yield page
        if self._new_families:
            names = ", ".join(self._new_families)
            raise UsageError(f"{self._exchange.id} has opened a new kind of market. Start again to read: {names}")

    def _needs_current_markets(self, source: Source) -> bool:
        """Whether a listing asks only about the markets, dexes or kinds that are loaded, and would miss a new one."""
        if not self._markets.can_grow:
            return False
        goes_by_market = source.per_market or self._reader.needs_symbols(source)
        return goes_by_market or source.variants is not None or self._awaits_new_kinds

    async def _listing(
        self, source: Source, markets: Collection[str] | None, needs_markets: Callable[[], bool] = lambda: False
    ) -> Pages:
        def read(names: Collection[str] | None) -> Pages:
            return self._pages(self._sources[source.name], names)

        listing = Listing(read, self._markets, source, markets)
        occupied: set[str] = set()
        try:
            async for page in listing.pages(needs_markets):
                occupied.update(order.market for order in page)
                self._positions.note_markets(occupied)
                self._declare_position_coverage()
                yield page
        except Exception as error:
            raise self._with_the_way_out(source, error) from None
        self._memory.denied.discard(source.name)
        self._memory.note_listing(source.name, occupied)
        if markets is None:
            self._memory.forget_the_gone(source.name)

    async def _pages(self, source: Source, markets: Collection[str] | None) -> AsyncIterator[list[Order]]:
        if source.endpoints is None:
            pages = self._reader.open_orders(source, markets)
            if source.amend_listing:
                pages = source.amend_listing(self._exchange, pages)
            async for page in pages:
                yield page
            return
        are_markets_known = True
        async for found in self._direct.open_orders(source, source.endpoints, markets):
            are_markets_known &= await self._markets.learn([{"info": row} for _, row in found])
            for order, row in found:
                self._memory.note(order, row, View())
            yield [as_listed(order) for order, _ in found]
        if not are_markets_known:
            raise VenueError(MARKETS_UNREAD)

    def _with_the_way_out(self, source: Source, error: Exception) -> OrdertuiError:
        """A refusal that will not pass names the setting that leaves this part of the account out."""
        cause, view = (error.cause, error.name) if isinstance(error, InPart) else (error, "")
        problem = translate(cause)
        if isinstance(cause, ccxt.NotSupported):
            problem = UsageError(str(problem))
        if isinstance(problem, NotAuthorized):
            self._memory.denied.add(source.name)
        if not isinstance(cause, ccxt.ExchangeError | UsageError):
            return problem
        name = view or (source.part if isinstance(problem, NotAuthorized) else source.name)
        return type(problem)(f"{view}{': ' * bool(view)}{problem}{self._coverage.way_out(name)}")

    async def look_up(self, family: Family, orders: Sequence[Order]) -> list[Order | Update]:
        source = self._sources[family.name]
        self._memory.touch(source.name, (order.market for order in orders))
        with translated():
            if source.endpoints:
                targets = [self._canceller.target(order) for order in orders]
                past = _by_id(await self._direct.past(source, source.endpoints, targets))
            else:
                past = _by_id(await self._reader.past(source, orders))
        records = {order.id: _record_of(order, past) for order in orders}
        unsettled = [order for order in orders if not ((record := records[order.id]) and wire.understood(record))]
        listed: dict[tuple[str, str], Order] = {}
        if markets := {order.market for order in unsettled}:
            # An id alone may be in any market, even a new one.
            pages = self.list_orders(family, None) if "" in markets else self._listing(source, markets)
            async for page in pages:
                listed |= _by_id(page)

        def news_of(order: Order) -> Order | Update:
            record = records[order.id]
            if record and wire.understood(record):
                if source.endpoints and order.side is None:
                    return replace(record, id=order.id)
                # An update, because a record of the past may lack fields that the listing gave.
                return Update(
                    id=order.id,
                    family=family.name,
                    market=record.market,
                    state=record.state,
                    filled=record.filled,
                    detail=record.detail,
                    fired=record.fired,
                    fired_as=record.fired_as,
                    armed=record.armed,
                )
            gone = Update(id=order.id, family=family.name, state=State.CLOSED, detail=GONE)
            update = replace(_record_of(order, listed) or gone, id=order.id)
            # A record that gives no state still gives the size that filled.
            return replace(update, filled=max(update.filled or 0, record.filled)) if record else update

        return [news_of(order) for order in orders]

    async def recent_fills(self, since: float, markets: Collection[str] | None) -> list[Fill] | None:
        if not self.reads_fills:
            return None
        with translated():
            parts = await all_of(
                self._fills.since(
                    self._sources[each.name], since, markets, wide=bool(each.bulk and each.bulk.account_wide)
                )
                for each in self.families
                if not each.conditional and each.name not in self._memory.denied
            )
        return [fill for part in parts for fill in part]

    async def recently_cancelled(self, family: Family, since: float) -> list[Order] | None:
        source = self._sources[family.name]
        if not (source.endpoints and source.endpoints.cancelled):
            return None
        with translated():
            pages = self._direct.pages(source.endpoints.cancelled, None, since, {})
            ended = [read_row(row, source, self._markets) async for page in pages for row in page]
        return [order for order in ended if order.state is State.CANCELLED]

    def cost(self, call: Call) -> Cost:
        return self._canceller.cost(self._sources[call.family.name], call)

    async def cancel(self, call: Call) -> Reply:
        source = self._sources[call.family.name]

        async def scout(seen: list[Order]) -> None:
            markets = call.scope.markets if call.scope else None
            async for page in self._listing(source, markets):
                seen += page

        with translated(), prepaid(self.cost(call)):
            if call.scope is None or source.sweep is None:
                return await self._canceller.by_id(source, call.orders)
            (market,) = call.scope.markets or (None,)
            return await self._canceller.in_bulk(source, sweep_for(source.sweep, call.scope), market, scout)

    async def stream(self, feed: Feed) -> None:
        if sources := [self._sources[family.name] for family in self.families if family.streamed]:
            # A stream that is ending closes all of ccxt's sockets, so the next one waits until it has.
            async with self._streaming:
                with translated():
                    await Stream(self._exchange, self._profile, self._markets, sources, feed).run()

    async def positions(self) -> list[Position] | None:
        with translated():
            found = await self._positions.read()
        self._declare_position_coverage()
        return found

    def _declare_position_coverage(self) -> None:
        self.markets_without_positions = self._positions.unread_markets
        self.position_caveat = self._positions.caveat

    async def confirm_market(self, name: str) -> str | None:
        with translated():
            return await self._markets.confirm(name)

    async def describe(self, market: str) -> Market | None:
        return self._markets.describe(market)

    async def prices(self, markets: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        with translated():
            return await self._markets.prices(markets)


def _by_id(orders: Sequence[Order]) -> dict[tuple[str, str], Order]:
    return {(order.venue_id, market): order for order in orders for market in (order.market, "")}


def _record_of(order: Order, records: Mapping[tuple[str, str], Order]) -> Order | None:
    """Only an id that is qualified by its market must match in both. `cancel --id` knows the id alone."""
    return records.get((order.venue_id, order.market if order.id != order.venue_id else ""))
