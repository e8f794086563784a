"""Kraken spot. One listing holds every order, margin and stops included."""

from collections.abc import Mapping, Sequence
from typing import Any

from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import Cancel, Endpoints, Fills, Lookup, Query, Sweep
from ordertui.venues.ccxt_bridge.exchanges.kraken_limits import SPOT_LIMITS
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import ByOffset, dig
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(open="pending open", filled="filled", closed="closed", cancelled="canceled", expired="expired")
_PAGE = 50
_FIRED_FLAGS = ("stopped", "touched")
# A pending order has not reached the trading engine, as when its start time is still to come.
_ARMED = {"open": True, "pending": False}


def _read(row: Json) -> Order:
    terms = wire.mapping(row.get("descr"))
    named_type, size, filled = str(terms.get("ordertype")), number(row.get("vol")), number(row.get("vol_exec"))
    kind = "limit" if named_type in ("limit", "iceberg") else rows.kind_named(named_type) or "other"
    # A stop has its trigger under `price` and its limit under `price2`. A trailing stop has offsets in both.
    price, trigger = terms.get("price"), None
    if kind == "trailing":
        price, trigger = row.get("limitprice"), row.get("stopprice")
    elif kind in ("stop", "take-profit"):
        price, trigger = terms.get("price2"), price
    # A stop keeps its id when it fires, and gains a flag.
    has_fired = any(flag in _FIRED_FLAGS for flag in str(row.get("misc")).split(","))
    armed = None
    if kind in STOP_KINDS and not has_fired:
        armed = _ARMED.get(str(row.get("status")))
    return rows.order(
        row.get("id"),
        terms.get("pair"),
        _STATUS("filled" if row.get("status") == "closed" and size == filled else row.get("status")),
        side=terms.get("type"),
        kind=kind,
        price=price,
        trigger=trigger,
        size=size,
        filled=filled,
        client_id=row.get("cl_ord_id") or row.get("userref") or None,
        created=row.get("opentm"),
        reduce_only=row.get("reduce_only") is True,
        placed_by_stop=has_fired,
        armed=armed,
    )


class KrakenMarkets(Markets):
    """Kraken's markets. An IP may make few public calls, so every pair's price is read in one that accounts share."""

    async def _read_prices(self, exchange: Any, symbols: Sequence[str]) -> Mapping[str, object]:
        tickers = await exchange.fetch_tickers()
        return {symbol: ticker.get("last") for symbol, ticker in tickers.items()}


def _keyed(*path: str) -> Any:
    def found(reply: Any) -> list[Json]:
        if not isinstance(table := dig(reply, ("result", *path)), dict):
            raise wire.not_understood("the reply held no readable list of orders")
        return [wire.mapping(row) | {"id": name} for name, row in table.items()]

    return found


def _since(name: str, key: str, **fixed: str) -> Query:
    pages = ByOffset(_PAGE, "ofs")
    return Query(name, fixed, _keyed(key), pages, size=None, since=lambda seconds: {"start": round(seconds, 4)})


PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            read=_read,
            endpoints=Endpoints(
                Query("privatePostOpenOrders", rows=_keyed("open")),
                Lookup(
                    "privatePostQueryOrders",
                    lambda each: {"txid": ",".join(x.id for x in each)},
                    _keyed(),
                    _PAGE,
                    False,
                ),
                fills=Fills(_since("privatePostTradesHistory", "trades"), "ordertxid", "pair", "vol", "time"),
                cancelled=_since("privatePostClosedOrders", "closed", closetime="close"),
            ),
            cancel=Cancel("privatePostCancelOrder", lambda each: {"txid": each[0].id}),
            cancel_many=Cancel(
                "privatePostCancelOrderBatch", lambda each: {"orders": [x.id for x in each]}, None, _PAGE, False
            ),
            # It takes no market: it is the whole account or nothing.
            sweep=Sweep("privatePostCancelAll", market=None, account_wide=True),
            watch={},
        ),
    ),
    settings={"exceptions": {"broad": {"EOrder:Unknown order": ccxt.OrderNotFound}}},
    markets=KrakenMarkets,
    limits=SPOT_LIMITS,
)
