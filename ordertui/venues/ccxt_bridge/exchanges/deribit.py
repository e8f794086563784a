"""Deribit. One listing holds every currency and every kind of order."""

from collections.abc import Sequence
from typing import Any

from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    Sweep,
    Target,
    at,
    described,
    one_or_more,
)
from ordertui.venues.ccxt_bridge.exchanges.deribit_limits import LIMITS
from ordertui.venues.ccxt_bridge.markets import Markets
from ordertui.venues.ccxt_bridge.paging import OnePage, dig
from ordertui.venues.ccxt_bridge.profile import (
    ExchangeProfile,
    Sizes,
    Source,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="open untriggered", filled="filled", cancelled="cancelled", rejected="rejected", fired="triggered"
)


def _read(row: Json) -> Order:
    kind = _kind(row)
    secondary_ids = [rows.linked_id(order_id) for order_id in row.get("oto_order_ids") or ()]
    placed_by = rows.link(row.get("trigger_order_id"))
    # The order that a stop places keeps the stop's type, and is marked as triggered.
    is_on_book = row.get("order_state") not in ("untriggered", "triggered")
    placed_by_stop = is_on_book and (placed_by is not None or row.get("triggered") is True)
    is_secondary = row.get("is_secondary_oto") is True
    # A secondary order reads `untriggered` while it waits for its primary too, so there the primary decides.
    is_armed = kind in STOP_KINDS and not placed_by_stop and not is_secondary
    return rows.order(
        row.get("order_id"),
        row.get("instrument_name"),
        _STATUS(row.get("order_state")),
        side=row.get("direction"),
        kind=kind,
        price=row.get("price"),
        trigger=rows.level(row.get("trigger_price"), row.get("stop_price")),
        size=row.get("amount"),
        filled=row.get("filled_amount"),
        client_id=row.get("label"),
        created=row.get("creation_timestamp"),
        reduce_only=row.get("reduce_only") is True,
        attached=tuple(filter(None, secondary_ids)),
        parent=rows.link(row.get("primary_order_id")) if is_secondary else None,
        oco_group=wire.text(row.get("oco_ref")),
        placed_by_stop=placed_by_stop,
        placed_by=placed_by if placed_by_stop else None,
        armed=True if is_armed else None,
    )


def _kind(row: Json) -> str:
    if row.get("order_type") != "limit":
        return rows.kind_named(row.get("order_type")) or "other"
    # A limit order that is one leg of an OCO, or that waits for its primary order, is usually a take-profit.
    if row.get("oco_ref") or row.get("order_state") == "untriggered":
        return "other"
    return "limit"


class DeribitMarkets(Markets):
    """Deribit's markets, whose prices ccxt reads for one base currency at a time."""

    def _price_group(self, market: Json) -> object:
        return market.get("base"), market.get("type")


def _id(targets: Sequence[Target]) -> Json:
    return {"order_id": targets[0].id}


def _swept(reply: Any) -> list[Json]:
    """A report for each currency and type of order."""
    if dig(reply, ("result",)) == 0:
        return []
    return [row for report in at("result")(reply) for row in at("result")(report)]


def _currencies(exchange: Any) -> list[Json]:
    """The endpoint refuses the other currencies in which spot pairs are quoted."""
    markets = exchange.markets.values()
    names = {each.get("settleId") for each in markets} | {each.get("quoteId") for each in markets} & {"USDT", "EURR"}
    return [{"currency": name} for name in sorted(filter(None, names))]


def _period(since: float) -> Json:
    return {"start_timestamp": int(since * 1000), "end_timestamp": int((since + 86400) * 1000)}


_TRADES = Query(
    "privateGetGetUserTradesByCurrencyAndTime",
    rows=at("result", "trades"),
    paging=OnePage(1000),
    size="count",
    variants=_currencies,
    since=_period,
)

PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            sizes=Sizes.COINS_OR_DOLLARS,
            read=_read,
            endpoints=Endpoints(
                Query("privateGetGetOpenOrders", rows=at("result")),
                Lookup("privateGetGetOrderState", _id, one_or_more("result"), needs_market=False),
                fills=Fills(_TRADES, "order_id", "instrument_name", "amount", "timestamp"),
            ),
            cancel=Cancel("privateGetCancel", _id, described(one_or_more("result"))),
            sweep=Sweep(
                "privateGetCancelAllByInstrument",
                {"detailed": "true"},
                described(_swept),
                market="instrument_name",
                account_wide=True,
                wide_name="privateGetCancelAll",
            ),
            takes_along=("orders",),
            watch={},
        ),
    ),
    markets=DeribitMarkets,
    limits=LIMITS,
)
