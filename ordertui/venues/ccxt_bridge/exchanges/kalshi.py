"""Kalshi. ccxt's cancel-all goes one order at a time, so this uses the batch call."""

from typing import Any

import msgspec

from ordertui.core.orders.order import Order
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import Cancel, at, named
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import by_token
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.ccxt_bridge.throttle import Rate
from ordertui.venues.transport.wire import Json

_BATCH = 40


def _amend(order: Order, row: Json) -> Order:
    """Until the market is loaded, ccxt gives a NO order the price of YES."""
    leg = "no" if row.get("side") == "no" else "yes"
    cents = number(row.get(f"{leg}_price"))
    price = rows.level(row.get(f"{leg}_price_dollars"), cents and cents / 100)
    return msgspec.structs.replace(order, price=price, kind="limit" if price else "other")


async def _cancel_batch(exchange: Any, body: Json) -> Any:
    # ccxt names only the batch endpoint that this one replaced.
    return await exchange.request("portfolio/events/orders/batched", ["kalshi", "private"], "DELETE", body, {"cost": 1})


PROFILE = ExchangeProfile(
    (
        Source(
            "orders",
            paging=by_token(None, ("cursor",), "cursor"),
            listing={"limit": 200},
            rows=("orders",),
            amend=_amend,
            cancel_many=Cancel(
                _cancel_batch,
                lambda targets: {"orders": [{"order_id": each.id} for each in targets]},
                named(at("orders"), "order_id", lambda row: not row.get("error")),
                _BATCH,
                one_market=False,
            ),
        ),
    ),
    rate=Rate(pause=1),
)
