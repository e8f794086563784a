"""Deribit. One listing holds every currency and every kind of order."""

from collections.abc import Sequence
from typing import Any

from ordertui.core.orders.order import Order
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
from ordertui.venues.ccxt_bridge.paging import OnePage, dig
from ordertui.venues.ccxt_bridge.profile import (
    ExchangeProfile,
    Sizes,
    Source,
)
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="open untriggered", filled="filled", cancelled="cancelled", rejected="rejected", fired="triggered"
)


def _read(row: Json) -> Order:
    named_type = row.get("order_type")
    # Cancelling one leg of an OCO takes the other along.
    plain = named_type == "limit" and not row.get("oco_ref")
    return rows.order(
        row.get("order_id"),
        row.get("instrument_name"),
        _STATUS(row.get("order_state")),
        side=row.get("direction"),
        kind=rows.kind_named(named_type) or ("limit" if plain else "other"),
        price=row.get("price"),
        trigger=rows.level(row.get("trigger_price"), row.get("stop_price")),
        size=row.get("amount"),
        filled=row.get("filled_amount"),
        client_id=row.get("label"),
        created=row.get("creation_timestamp"),
        reduce_only=row.get("reduce_only") is True,
    )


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
            watch={},
        ),
    ),
    rate=Rate(window=4),
)
