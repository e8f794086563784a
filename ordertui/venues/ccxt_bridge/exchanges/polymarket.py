"""Polymarket's prediction markets."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from ordertui.core.errors import RateLimited, UsageError, VenueError
from ordertui.core.orders.order import Order, State
from ordertui.core.orders.position import Position
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Receipt, Target
from ordertui.venues.ccxt_bridge.exchanges.polymarket_limits import LIMITS
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.outcomes import Outcomes
from ordertui.venues.ccxt_bridge.paging import OnePage, Page, Paging, by_token
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.polymarket import parsing
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_PAGES = by_token(None, ("next_cursor",), "next_cursor", "LTE=")
# In characters, with the 0x. Some condition ids are a byte short, and the order book pads them with zeros.
_CONDITION_ID_LENGTH = 66
_CONDITION_ID = re.compile(r"0x[0-9a-f]{62}([0-9a-f]{2})?")
# In shares. Sizes have two decimals, so less than this cannot be left on the book.
_SIZE_STEP = Decimal("0.01")
# The refusal for an order that has filled. The one for "already canceled or matched" does not say which.
_FILLED_REFUSAL = "matched orders can"
_IDS_PER_CANCEL = 100
# The Data API shows a trade once it has settled on chain and been indexed, and then caches each answer.
_POSITIONS_LAG_SECONDS = 30.0
# Each version of the Data API has its largest page. By default, both leave out holdings that can still be traded.
_V2_PAGES = by_token(1000, ("pagination", "next_cursor"), "cursor")
_V2_QUERY = {"include_archived": "true", "filter_amount": "0.01", "sort_by": "TOKENS"}
_V1_PAGES = OnePage(500, "positions")
_V1_QUERY = {"sizeThreshold": "0.01"}
# Version 2's name for each field of a position in version 1.
_V2_NAMES = {
    "asset": "token_id",
    "conditionId": "condition_id",
    "outcomeIndex": "outcome_index",
    "size": "current_size",
    "avgPrice": "avg_price",
    "curPrice": "current_price",
    "currentPrice": "current_price",
    "currentValue": "current_value",
}


def _spellings(condition_id: str) -> list[str]:
    """A condition id at its full length, and then without the padding if it may have some."""
    padded = condition_id.lower().ljust(_CONDITION_ID_LENGTH, "0")
    if padded.endswith("00"):
        return [padded, padded.removesuffix("00")]
    return [padded]


class PolymarketMarkets(Outcomes):
    """Polymarket's markets, which go by their condition ids."""

    def market_name(self, market: Json) -> str:
        name = super().market_name(market)
        if _CONDITION_ID.fullmatch(name.lower()):
            return _spellings(name)[0]
        return name

    def market_aliases(self, market: Json) -> tuple[str, ...]:
        slug = wire.text(wire.mapping(market.get("info")).get("slug"))
        token_ids = super().market_aliases(market)
        unpadded = _spellings(self.market_name(market))[1:]
        return tuple(name for name in (slug, *token_ids, *unpadded) if name)

    async def confirm(self, name: str) -> str | None:
        name = name.lower()
        query: Json = {"slug": name}
        if _CONDITION_ID.fullmatch(name):
            query = {"condition_ids": _spellings(name)}
        elif name.isdecimal():
            query = {"clob_token_ids": name}
        found = wire.rows(await self._exchange.gammaPublicGetMarkets(query), "markets")
        for market in self._exchange.parse_event_to_markets({"markets": found}):
            if name in (self.market_name(market), *self.market_aliases(market)):
                return self.market_name(market)
        return None


def _amend(order: Order, row: Json) -> Order:
    """Rounding can leave a filled order's matched size just short of its size."""
    is_matched = str(row.get("status")).upper() == "MATCHED"
    if is_matched and order.remaining is not None and order.remaining < _SIZE_STEP:
        return replace(order, state=State.FILLED)
    return order


async def _cancel(exchange: Any, order_ids: list[str]) -> Any:
    # ccxt's own calls drop the reason for which an order was not cancelled.
    await exchange.load_api_credentials()
    if len(order_ids) == 1:
        return await exchange.clobPrivateDeleteOrder({"orderID": order_ids[0]})
    return await exchange.clobPrivateDeleteOrders(order_ids)


def _order_ids(targets: Sequence[Target]) -> list[str]:
    return [target.id for target in targets]


def _receipts(reply: Any) -> Iterator[Receipt]:
    body = wire.mapping(reply)
    for order_id in body.get("canceled") or ():
        yield Receipt(wire.text(order_id))
    for order_id, reason in wire.mapping(body.get("not_canceled")).items():
        words = wire.text(reason) or "not cancelled"
        yield Receipt(order_id, words, has_filled=_FILLED_REFUSAL in words.lower())


async def _read_positions(exchange: Any, markets: Markets) -> list[Position]:
    """ccxt's own call reads one page, and takes a reply that it does not understand for an empty one."""
    funder = exchange.options.get("funder")
    wallet = funder or exchange.walletAddress
    if not wallet:
        raise UsageError("the wallet that holds the funds is not known. Set walletAddress")

    found = await _position_rows(exchange, wallet)
    # Without a private key, ccxt takes `walletAddress` for the signer, whose funds are usually in another wallet.
    if not (found or funder or exchange.privateKey):
        raise UsageError("walletAddress holds nothing, and may be only the signer. Name the wallet in options.funder")

    # A position whose size changes between two pages can be on both.
    by_token_id: dict[str, Position] = {}
    for row in found:
        token_id = wire.text(row.get("token_id"))
        if token_id is None:
            raise wire.not_understood("a position has no token id")
        for position in parsing.position(_with_decimals(row)):
            by_token_id[token_id] = position
    await markets.learn([{"outcomeId": token_id} for token_id in by_token_id])
    return [_in_its_market(position, token_id, markets) for token_id, position in by_token_id.items()]


def _with_decimals(row: Json) -> Json:
    """ccxt decodes a JSON number as a float, which the native parser refuses."""
    return {key: number(value) if isinstance(value, float) else value for key, value in row.items()}


def _in_its_market(position: Position, token_id: str, markets: Markets) -> Position:
    """The position with the market and the outcome that its token's orders have, where those are known."""
    market, outcome = markets.place({"outcomeId": token_id})
    if outcome is not None:
        return replace(position, market=market, outcome=outcome)
    if not position.market:
        raise wire.not_understood("a position has no market")
    return position


async def _position_rows(exchange: Any, wallet: str) -> list[Json]:
    """A wallet's rows in the shape of the Data API's version 2. Version 1 is read if that cannot be."""
    try:
        return await _read_data_api(exchange, "v2/positions", _V2_QUERY | {"user": wallet}, _V2_PAGES)
    except RateLimited:
        raise
    except (ccxt.BaseError, VenueError):
        found = await _read_data_api(exchange, "positions", _V1_QUERY | {"user": wallet}, _V1_PAGES)
    return [{_V2_NAMES.get(key, key): value for key, value in row.items()} for row in found]


async def _read_data_api(exchange: Any, path: str, query: Json, paging: Paging) -> list[Json]:
    async def read_page(size: int | None, cursor: Json) -> Page:
        params = {**query, "limit": size, **cursor}
        reply = await exchange.request(path, ["data", "public"], "GET", params, {"cost": 1})
        listed = reply.get("data") if isinstance(reply, dict) else reply
        found = wire.rows(listed, "positions")
        return Page(found, reply, found)

    return [row async for page in paging.pages(read_page) for row in page.rows]


_CANCEL = Cancel(_cancel, _order_ids, _receipts, _IDS_PER_CANCEL)

PROFILE = ExchangeProfile(
    (Source("orders", paging=_PAGES, rows=("data",), watch={}, amend=_amend, cancel=_CANCEL, cancel_many=_CANCEL),),
    credentials=("privateKey",),
    markets=PolymarketMarkets,
    read_positions=_read_positions,
    positions_lag_seconds=_POSITIONS_LAG_SECONDS,
    limits=LIMITS,
)
