"""Reads positions by ccxt's `fetchPositions`, which gives one market type and settlement currency at a time."""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import ccxt
from msgspec.structs import replace

from ordertui.core.orders.position import LONG, SHORT, Position
from ordertui.core.tasks import all_of
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.errors import has_code
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.overrides import raw_replies
from ordertui.venues.ccxt_bridge.paging import LooksLikeAFullPage, Page
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Sizes, Source, View, market_type
from ordertui.venues.ccxt_bridge.views import Request, misses, rehearse, viewing
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json


class _Question(NamedTuple):
    """One call of `fetchPositions`: the options that ccxt sees during it, and its parameters."""

    view: View
    params: Json


class _Answer(NamedTuple):
    pages: list[list[Json]]
    doubt: str | None = None
    """Why there may be further pages."""


class PositionReader:
    """Reads one account's positions, and keeps track of the markets in which it cannot tell what is held."""

    def __init__(self, exchange: Any, markets: Markets, sources: Collection[Source], profile: ExchangeProfile) -> None:
        self._exchange = exchange
        self._markets = markets
        self._sources = sources
        self._profile = profile
        self._questions: list[_Question] | None = None
        self._has_outcomes = bool(exchange.has.get("prediction"))
        self._contracts = self._covered_contracts()
        self._missed_kinds: list[str] = []
        """The kinds of contract that the account covers and that ccxt's call does not reach."""
        self._never_read: frozenset[str] = frozenset()
        """Spot markets, those that the account leaves out, and those of the missed kinds."""
        self._past_the_page: frozenset[str] = frozenset()
        """The markets that the latest reading lacks, if it may have been only a first page."""
        self.unread_markets: frozenset[str] = frozenset()
        """The markets whose holdings are not read, for either reason."""
        self.note_markets(exchange.markets or ())
        self._never_read_caveat = self._describe_never_read()
        self._page_caveat: str | None = None

    @property
    def caveat(self) -> str | None:
        """What is left out, in words for the trader."""
        caveats = [caveat for caveat in (self._page_caveat, self._never_read_caveat) if caveat]
        return ", and ".join(caveats) or None

    def _covered_contracts(self) -> dict[str, Json]:
        """ccxt's description of each contract that the account covers, by its symbol."""
        if self._has_outcomes:
            return {}
        contracts = {}
        for symbol in self._markets.names:
            market = self._exchange.markets.get(symbol, {})
            if market.get("contract") and self._has_source(market):
                contracts[symbol] = market
        return contracts

    def follow_markets(self) -> None:
        """Take in markets that were loaded again."""
        self._contracts = self._covered_contracts()
        readable = {name for name, market in self._contracts.items() if _kind_of(market) not in self._missed_kinds}
        self._never_read = self._never_read - readable
        self._leave_out(name for name in self._exchange.markets if name not in readable)
        self._never_read_caveat = self._describe_never_read()
        self._questions = None

    def note_markets(self, names: Iterable[str]) -> None:
        """Add to `unread_markets` those of these that no question covers, such as one that ccxt has not loaded."""
        if self._has_outcomes:
            return
        unread = [name for name in names if name not in self._contracts and name not in self._never_read]
        if unread:
            self._leave_out(unread)

    def _leave_out(self, names: Iterable[str]) -> None:
        self._never_read = self._never_read.union(names)
        self.unread_markets = self._never_read | self._past_the_page

    def _describe_never_read(self) -> str | None:
        if self._has_outcomes:
            return None
        unread = []
        covered = (self._exchange.markets.get(symbol, {}) for symbol in self._markets.names)
        if any(market.get("spot") and self._has_source(market) for market in covered):
            unread.append("spot and margin balances")
        unloaded_types = [
            source.name for source in self._sources if source.unloaded and not self._has_contracts(source)
        ]
        unread += [f"{name} positions" for name in (*unloaded_types, *self._missed_kinds)]
        contract_count = sum(1 for market in self._exchange.markets.values() if market.get("contract"))
        if len(self._contracts) < contract_count:
            unread.append("the markets that the account's settings leave out")
        if not unread:
            return None
        return f"{', and '.join(unread)} are not read"

    def _has_source(self, market: Json) -> bool:
        return any(source.includes(market) for source in self._sources)

    def _has_contracts(self, source: Source) -> bool:
        return any(source.includes(market) for market in self._contracts.values())

    async def read(self) -> list[Position] | None:
        if self._profile.read_positions:
            return await self._profile.read_positions(self._exchange, self._markets)
        if not self._exchange.has.get("fetchPositions"):
            return None
        began_at = time.monotonic()
        if self._goes_by_known_markets():
            await self._markets.look_for_new()
        positions = await self._read_known_markets()

        # ccxt needs a market's description to name a position in it, and to tell what its size counts.
        unknown = {position.market for position in positions or () if self._markets.is_worth_asking(position.market)}
        known_before = self._markets.loaded
        await self._markets.ask_about(unknown, began_at)
        if self._markets.loaded != known_before:
            return await self._read_known_markets()
        return positions

    def _goes_by_known_markets(self) -> bool:
        """Whether a new dex or settlement currency would need a question of its own."""
        if not self._markets.can_grow:
            return False
        by_dex = any(source.has_positions_by_variant for source in self._sources)
        return by_dex or self._profile.positions_may_be_partial

    async def _read_known_markets(self) -> list[Position] | None:
        questions = self._questions
        if questions is None:
            if self._profile.positions_may_be_partial:
                await self._leave_out_missed_markets()
            questions = await self._distinct_questions()
            self._questions = questions
        if not questions:
            return None
        answers = await all_of(map(self._ask, questions))
        pages = [page for answer in answers for page in answer.pages]
        if self._profile.more_positions:
            pages.append(await self._profile.more_positions(self._exchange))
        await self._markets.learn([row for page in pages for row in page])
        positions = _with_evident_hedges(self._without_repeats(pages))
        self._note_doubts(answers, positions)
        return positions

    def _note_doubts(self, answers: Iterable[_Answer], positions: Iterable[Position]) -> None:
        """What may be a first page shows what is held in its markets, and proves nothing about the others."""
        self._page_caveat = next((answer.doubt for answer in answers if answer.doubt), None)
        self._past_the_page = frozenset()
        if self._page_caveat:
            self._past_the_page = frozenset(self._contracts) - {position.market for position in positions}
        self.unread_markets = self._never_read | self._past_the_page

    async def _ask(self, question: _Question) -> _Answer:
        """ccxt's rows for one question, page by page."""
        view, params = question

        async def read_page(size: int | None, cursor: Json) -> Page:
            page_params = {**params, **cursor}
            if size:
                page_params["limit"] = size
            with raw_replies() as replies, viewing(self._exchange, view):
                found = wire.rows(await self._fetch_positions(page_params), "positions")
            own_rows = [wire.mapping(row.get("info")) for row in found]
            return Page(found, replies[-1] if replies else None, own_rows)

        pages = []
        try:
            async for page in self._profile.position_paging.pages(read_page):
                pages.append(page.orders)
        except LooksLikeAFullPage as doubt:
            return _Answer(pages, str(doubt))
        except ccxt.BaseError as error:
            if not has_code(error, self._profile.unopened):
                raise
        return _Answer(pages)

    async def _fetch_positions(self, params: Json) -> object:
        if self._profile.fetch_positions:
            return await self._profile.fetch_positions(self._exchange, params)
        return await self._exchange.fetch_positions(None, params)

    def _without_repeats(self, pages: Iterable[list[Json]]) -> list[Position]:
        """Each position once. Two replies may describe the same position, but two rows of one reply never do."""
        found: dict[object, Position] = {}
        for page in pages:
            times_seen: Counter[object] = Counter()
            for row in page:
                position = self._position(row)
                if position is None:
                    continue
                identity = (position.market, position.outcome, position.side, position.margin_mode, row.get("id"))
                times_seen[identity] += 1
                found[identity, times_seen[identity]] = position
        return list(found.values())

    async def _leave_out_missed_markets(self) -> None:
        """Some classes read one kind of contract unless a symbol names another. Rehearsals show which are missed."""
        samples = {_kind_of(market): market for market in self._contracts.values()}
        for_one_market = {kind: await self._rehearse(market, [market["symbol"]]) for kind, market in samples.items()}
        missed = []
        for kind, market in samples.items():
            others = [request for other_kind, request in for_one_market.items() if other_kind != kind]
            if misses(await self._rehearse(market, None), for_one_market[kind], others):
                missed.append(kind)
        if missed:
            self._missed_kinds = missed
            self._leave_out(name for name, market in self._contracts.items() if _kind_of(market) in missed)
            self._never_read_caveat = self._describe_never_read()

    async def _rehearse(self, market: Json, symbols: list[str] | None) -> Request | None:
        view, params = self._question_for(market)
        with viewing(self._exchange, view):
            return await rehearse(self._exchange.fetch_positions(symbols, dict(params)))

    async def _distinct_questions(self) -> list[_Question]:
        """The questions that lead to different requests. Most classes answer for every market type at once."""
        if self._has_outcomes:
            # A rehearsal could start the load of the markets, and would then fail it for every other caller.
            return [_Question(View(), {})]
        kept: list[tuple[Request | None, _Question]] = []
        for question in self._every_question():
            request = await rehearse(self._ask(question))
            is_repeat = _asks_for_positions(request) and any(request == earlier for earlier, _ in kept)
            if not is_repeat:
                kept.append((request, question))
        return [question for _, question in kept]

    def _every_question(self) -> Iterator[_Question]:
        kinds: dict[str, _Question] = {}
        for market in self._contracts.values():
            question = self._question_for(market)
            kinds[repr(question)] = question
        yield from kinds.values()
        if not kinds:
            return
        for source in self._sources:
            if source.has_positions_by_variant and source.variants:
                yield from (_Question(View(), params) for params in source.variants(self._exchange))

    def _question_for(self, market: Json) -> _Question:
        """How to ask for the positions in every market of this one's type and settlement currency."""
        options = {"defaultType": market["type"]}
        if market.get("inverse"):
            options["defaultSubType"] = "inverse"
        else:
            options["defaultSubType"] = "linear"
            options["defaultSettle"] = market["settle"]
        params = self._profile.positions(self._exchange, market) if self._profile.positions else {}
        return _Question(View(options=options), params)

    def _position(self, row: Json) -> Position | None:
        """The position in one of ccxt's rows, or None if the row is for a market that is flat."""
        market, outcome = self._markets.place(row)
        size = number(row.get("contracts"))
        if size is None and (row.get("side") or outcome is not None):
            raise wire.not_understood("ccxt gives a position without a size")
        if not size:
            return None

        side = _side(row, outcome)
        if side == SHORT and outcome is not None and self._has_two_outcomes(market):
            # A short in one of two outcomes is a holding of the other.
            outcome = 1 - outcome
            side = LONG

        sizes = self._sizes_in(market)
        mark_price = rows.level(row.get("markPrice"), row.get("lastPrice"))
        position = Position(
            market=market,
            side=side,
            size=abs(size),
            outcome=outcome,
            entry_price=number(row.get("entryPrice")) or None,
            mark_price=mark_price,
            notional=self._notional(market, abs(size), mark_price, sizes),
            liquidation_price=number(row.get("liquidationPrice")) or None,
            unit=self._markets.unit(market, sizes),
            margin_mode=rows.margin_mode(row.get("marginMode")),
            hedge_side=side if row.get("hedged") is True else None,
        )
        if self._profile.amend_position:
            return self._profile.amend_position(position, wire.mapping(row.get("info")))
        return position

    def _has_two_outcomes(self, market: str) -> bool:
        description = self._markets.describe(market)
        return description is not None and len(description.outcomes) == 2

    def _sizes_in(self, symbol: str) -> Sizes:
        """What a size counts in this market. It is the same for a position as for an order."""
        market = wire.mapping(self._exchange.markets).get(symbol)
        for source in self._sources:
            if market and source.includes(market):
                return source.sizes
        return Sizes.CONTRACTS

    def _notional(self, market: str, size: Decimal, mark_price: Decimal | None, sizes: Sizes) -> Decimal | None:
        """The value for `Position.notional`: None if it is the size times the price, and zero if it is not known."""
        unit_value = self._markets.contract_value(market, mark_price, sizes)
        if unit_value is None:
            return None
        return unit_value * size


def _asks_for_positions(request: Request | None) -> bool:
    """Some classes first ask what kind of account it is, and that request says nothing of those that follow."""
    text = str(request).lower()
    return "position" in text or "clearinghouse" in text


def _kind_of(market: Json) -> str:
    """A contract's settlement currency and type, such as "BTC inverse swap"."""
    return f"{market.get('settle')} {market_type(market)}"


def _side(row: Json, outcome: int | None) -> str:
    side = row.get("side")
    if not side and outcome is not None:
        return LONG
    if side not in (LONG, SHORT):
        raise wire.not_understood("ccxt gives a position without a side")
    return str(side)


def _with_evident_hedges(positions: list[Position]) -> list[Position]:
    """A long and a short in one market and margin mode prove hedge mode, even where ccxt does not report it."""
    held = {(position.market, position.outcome, position.margin_mode, position.side) for position in positions}
    marked = []
    for position in positions:
        opposite = SHORT if position.side == LONG else LONG
        if (position.market, position.outcome, position.margin_mode, opposite) in held:
            marked.append(replace(position, hedge_side=position.side))
        else:
            marked.append(position)
    return marked
