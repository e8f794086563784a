"""Polymarket's prediction markets."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import Order, State
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Receipt, Target
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.outcomes import Outcomes
from ordertui.venues.ccxt_bridge.paging import by_token
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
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


async def _no_positions(exchange: Any, markets: Markets) -> None:
    """ccxt asks about the signer, whose funds may be in another wallet, and takes a reply it cannot read for "flat"."""
    return


_CANCEL = Cancel(_cancel, _order_ids, _receipts, _IDS_PER_CANCEL)

PROFILE = ExchangeProfile(
    (Source("orders", paging=_PAGES, rows=("data",), watch={}, amend=_amend, cancel=_CANCEL, cancel_many=_CANCEL),),
    credentials=("privateKey",),
    markets=PolymarketMarkets,
    read_positions=_no_positions,
)
