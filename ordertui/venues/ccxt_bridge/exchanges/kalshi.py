"""Kalshi, read from its own rows. ccxt goes by deprecated fields, and gives different markets one name."""

from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from ordertui.core.errors import UsageError
from ordertui.core.orders.order import Market, Order
from ordertui.core.orders.position import LONG, Position
from ordertui.core.planning.routes import batches
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Endpoints, Lookup, Query, Target, at, named, one_or_more
from ordertui.venues.ccxt_bridge.exchanges.kalshi_limits import BATCH_CANCEL_PATH, LIMITS
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.outcomes import PredictionMarkets, load_configured_outcome
from ordertui.venues.ccxt_bridge.paging import Page, by_token
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

# Two such batches take all the write tokens of a second, at the lowest tier.
_IDS_PER_CANCEL = 25
# The tickers go in a URL, whose length is limited.
_TICKERS_PER_READ = 100
# Kalshi's largest page. The more of a listing comes at once, the sooner two markets are seen to share a former name.
_PAGES = by_token(1000, ("cursor",), "cursor")

_LABELS = ("YES", "NO")
_YES = 0
_NO = 1
_OUTCOME_BY_WORD = {"yes": _YES, "no": _NO}
_OUTCOME_BY_BOOK_SIDE = {"bid": _YES, "ask": _NO}
# What ccxt adds to a ticker to name its NO outcome.
_NO_SUFFIX = "-NO"
_STATUS = rows.Statuses(open="resting pending", filled="executed", cancelled="canceled")


def _direction(row: Json) -> tuple[object, int | None]:
    """An order's side and outcome.

    A market has one book, on which selling YES is buying NO. The newer fields name only the outcome that is bought.
    """
    bought = _OUTCOME_BY_WORD.get(str(row.get("outcome_side")))
    if bought is None:
        bought = _OUTCOME_BY_BOOK_SIDE.get(str(row.get("book_side")))
    if bought is not None:
        return "buy", bought
    return row.get("action"), _OUTCOME_BY_WORD.get(str(row.get("side")))


def _price(row: Json, outcome: int | None) -> Decimal | None:
    """The order's price in dollars for this outcome."""
    if outcome is None:
        return None
    field = f"{_LABELS[outcome].lower()}_price"
    if dollars := rows.level(row.get(f"{field}_dollars")):
        return dollars
    cents = rows.level(row.get(field))
    return cents / 100 if cents else None


def _read(row: Json) -> Order:
    side, outcome = _direction(row)
    order = rows.order(
        row.get("order_id"),
        row.get("ticker"),
        _STATUS(row.get("status")),
        side=side,
        kind="limit",
        price=_price(row, outcome),
        size=rows.first(row, "initial_count_fp", "initial_count", "count"),
        filled=rows.first(row, "fill_count_fp", "fill_count", "filled_count"),
        client_id=row.get("client_order_id"),
        created=row.get("created_time"),
    )
    return replace(order, outcome=outcome)


def _title(market: Json) -> str:
    """The markets of one event may share a title, and then only what YES stands for tells them apart."""
    title = wire.text(market.get("title")) or ""
    yes_means = wire.text(market.get("yes_sub_title") or market.get("subtitle")) or ""
    if yes_means in title:
        return title
    if not title:
        return yes_means
    return f"{title} ({yes_means})"


async def _read_all(call: Any, key: str, params: Json) -> list[Json]:
    """The rows under `key` in every page of a list."""

    async def read(size: int | None, cursor: Json) -> Page:
        reply = await call({**params, "limit": size, **cursor})
        found = wire.rows(wire.mapping(reply).get(key), key)
        return Page(found, reply, found)

    return [row async for page in _PAGES.pages(read) for row in page.rows]


class KalshiMarkets(PredictionMarkets):
    """Kalshi's markets, which go by their tickers."""

    def __init__(self, exchange: Any, wanted: Sequence[str] | None) -> None:
        super().__init__(exchange, wanted)
        self._chosen_outcomes: dict[str, set[int]] = {}
        """By ticker, the outcomes that the account's `markets` setting covers."""

    async def load(self) -> None:
        if not self._wanted:
            return
        await self._fetch_markets([name.upper() for name in self._wanted if ":" not in name])
        for name in self._wanted:
            ticker, outcomes = await self._configured(name)
            self._chosen_outcomes.setdefault(ticker, set()).update(outcomes)
        self.chosen = list(self._chosen_outcomes)

    async def _configured(self, name: str) -> tuple[str, Collection[int]]:
        """The ticker and the outcomes that one entry of the `markets` setting stands for."""
        market, _, label = name.upper().partition(":")
        if label and "_" in market:
            return await self._by_ccxt_name(name)
        if ticker := await self._existing(market):
            if not label:
                return ticker, (_YES, _NO)
            if label in _LABELS:
                return ticker, (_LABELS.index(label),)
        elif not label and (ticker := await self._existing(market.removesuffix(_NO_SUFFIX))):
            return ticker, (_NO,)
        raise UsageError(f"markets: kalshi has no market '{name}'. Give a ticker, alone or with :YES or :NO")

    async def _by_ccxt_name(self, name: str) -> tuple[str, Collection[int]]:
        """The same, for one of ccxt's names for an outcome. It is refused if it fits several markets."""
        outcome = await load_configured_outcome(self._exchange, name)
        info = wire.mapping(outcome.get("info"))
        # ccxt adds the end of a ticker to a name that it has already given out, which makes that name exact.
        if name == f"{outcome['market']}:{outcome['label']}":
            event = await self._read_markets({"event_ticker": info["eventTicker"]})
            alike = sorted(market["ticker"] for market in event if self._ccxt_name(market) == outcome["market"])
            if len(alike) > 1:
                raise UsageError(f"markets: '{name}' names several markets. Give their tickers: {', '.join(alike)}")
        return info["ticker"], (_LABELS.index(outcome["label"]),)

    async def confirm(self, name: str) -> str | None:
        if self.chosen and name.upper() not in self.chosen:
            return None
        return await self._existing(name.upper())

    async def _existing(self, ticker: str) -> str | None:
        """The ticker, if Kalshi has such a market."""
        if ticker not in self.former_names:
            await self._fetch_markets([ticker])
        return ticker if ticker in self.former_names else None

    def chosen_text(self) -> str:
        names = []
        for ticker, outcomes in self._chosen_outcomes.items():
            if len(outcomes) == len(_LABELS):
                names.append(ticker)
            else:
                names.append(f"{ticker}:{_LABELS[min(outcomes)]}")
        return ", ".join(names)

    def covers(self, order: Order, row: Json) -> bool:
        if not self.chosen:
            return True
        outcomes = self._chosen_outcomes.get(order.market, ())
        # An order that sells YES is shown as one that buys NO. It still belongs to an account that covers YES.
        return order.outcome in outcomes or _OUTCOME_BY_WORD.get(str(row.get("side"))) in outcomes

    def symbols_in(self, source: Source) -> list[str]:
        return self.chosen or []

    def includes(self, source: Source, name: str) -> bool:
        return not self.chosen or name in self.chosen

    def named(self, source: Source, market_id: str) -> str:
        return market_id

    def id_of(self, name: str) -> str:
        return name

    async def prices(self, names: Collection[str]) -> Mapping[tuple[str, int | None], Decimal]:
        prices: dict[tuple[str, int | None], Decimal] = {}
        for market in await self._read_tickers(sorted(names)):
            if yes_price := rows.level(market.get("last_price_dollars")):
                prices[market["ticker"], _YES] = yes_price
                prices[market["ticker"], _NO] = 1 - yes_price
        return prices

    def _unknown_ids(self, orders: Sequence[Json]) -> list[str]:
        tickers = {wire.text(order["info"].get("ticker")) for order in orders}
        return sorted(ticker for ticker in tickers if ticker and ticker not in self._descriptions)

    async def _fetch(self, ids: Sequence[str]) -> None:
        await self._fetch_markets(ids)
        # A market that Kalshi does not describe still has its ticker and its two outcomes.
        self._keep([Market(ticker, "", _LABELS) for ticker in ids if ticker not in self._descriptions], {})

    async def _fetch_markets(self, tickers: Sequence[str]) -> None:
        markets = await self._read_tickers(tickers)
        descriptions = [Market(market["ticker"], _title(market), _LABELS) for market in markets]
        self._keep(descriptions, {market["ticker"]: self._ccxt_name(market) for market in markets})

    def _ccxt_name(self, market: Json) -> str:
        return str(self._exchange.parse_market(market)["market"])

    async def _read_tickers(self, tickers: Sequence[str]) -> list[Json]:
        markets = []
        for batch in batches(tickers, _TICKERS_PER_READ):
            markets += await self._read_markets({"tickers": ",".join(batch)})
        return markets

    async def _read_markets(self, params: Json) -> list[Json]:
        return await _read_all(self._exchange.kalshiPublicGetMarkets, "markets", params)


async def _read_positions(exchange: Any, markets: Markets) -> list[Position]:
    """A market has one position: a positive count of YES shares, or a negative one for NO shares."""
    open_only = {"count_filter": "position"}
    found = await _read_all(exchange.kalshiPrivateGetPortfolioPositions, "market_positions", open_only)
    positions = []
    for row in found:
        count = number(rows.first(row, "position_fp", "position"))
        ticker = wire.text(row.get("ticker"))
        if count is None or ticker is None:
            raise wire.not_understood("a position has no size or no market")
        if count:
            outcome = _YES if count > 0 else _NO
            positions.append(Position(market=ticker, side=LONG, size=abs(count), outcome=outcome, unit="shares"))
    await markets.learn([{"info": {"ticker": position.market}} for position in positions])
    return positions


def _order_id(targets: Sequence[Target]) -> Json:
    return {"order_id": targets[0].id}


def _order_ids(targets: Sequence[Target]) -> Json:
    return {"orders": [{"order_id": target.id} for target in targets]}


async def _cancel_batch(exchange: Any, body: Json) -> Any:
    # ccxt names only the batch endpoint that this one replaced, and its cancel-all goes one order at a time.
    return await exchange.request(BATCH_CANCEL_PATH, ["kalshi", "private"], "DELETE", body, {"cost": 1})


_ORDERS = "kalshiPrivateGetPortfolioOrders"

PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            read=_read,
            only_buys=True,
            endpoints=Endpoints(
                Query(_ORDERS, {"status": "resting"}, at("orders"), _PAGES, market="ticker"),
                Lookup(f"{_ORDERS}OrderId", _order_id, one_or_more("order"), needs_market=False),
                Query(_ORDERS, {}, at("orders"), _PAGES, market="ticker", needs_market=True),
            ),
            cancel=Cancel("kalshiPrivateDeletePortfolioEventsOrdersOrderId", _order_id),
            cancel_many=Cancel(
                _cancel_batch,
                _order_ids,
                named(at("orders"), "order_id", lambda row: not row.get("error")),
                _IDS_PER_CANCEL,
                one_market=False,
            ),
        ),
    ),
    markets=KalshiMarkets,
    read_positions=_read_positions,
    limits=LIMITS,
)
