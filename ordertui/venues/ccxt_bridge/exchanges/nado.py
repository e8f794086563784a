"""Nado through ccxt. The native adapter's parser corrects ccxt's where that one loses something."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import Order, Update
from ordertui.core.planning.routes import batches
from ordertui.venues.ccxt_bridge.paging import by_last_row
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Source
from ordertui.venues.nado import parsing
from ordertui.venues.nado.flags import nado_flags
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_PAGE = 500
_DIGESTS_PER_QUERY = 200


def _dialect(market: str) -> parsing.Dialect:
    """Return the dialect for a row whose market ccxt has already named."""
    return parsing.Dialect(lambda product: market, nado_flags)


def _amend_book(order: Order, row: Json) -> Order:
    """ccxt drops the client id, and all that the appendix says."""
    native = parsing.book_order(row, _dialect(order.market))
    if native.closes_position and "unfilled_amount" in row:
        order = replace(order, filled=native.filled)
    return replace(
        order,
        client_id=native.client_id,
        reduce_only=native.reduce_only,
        placed_by_stop=native.placed_by_stop,
        placed_by=native.placed_by,
        closes_position=native.closes_position,
        margin_mode=native.margin_mode,
    )


def _amend_trigger(order: Order, row: Json) -> Order:
    """ccxt drops the trigger, and calls a running TWAP cancelled."""
    return parsing.trigger_order(row, _dialect(order.market))


async def _archive(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
    """fetch_order finds only open orders, and fetch_closed_orders leaves out partial fills."""
    found = []
    for part in batches(ids, _DIGESTS_PER_QUERY):
        reply = await exchange.archivePost({"orders": {"digests": list(part), "limit": _PAGE}})
        found += exchange.parse_orders(wire.rows(reply.get("orders"), "orders"), exchange.market(symbol))
    return found


async def _past_triggers(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
    found = []
    for part in batches(ids, _DIGESTS_PER_QUERY):
        found += await exchange.fetch_orders(None, None, _PAGE, {"trigger": True, "digests": list(part)})
    return found


def _after(row: Json) -> Json:
    return {"max_update_time": row["updated_at"], "max_digest": row["order"]["digest"]}


def _confirms(client: Any, frame: Json) -> bool:
    # The replies to a login and to a subscription differ only in their ids.
    return f"subscription:{frame.get('id')}" in client.subscriptions and not frame.get("error")


def _event(row: Json, market: str) -> Update | None:
    """ccxt gives the size of the last fill as the total filled."""
    return parsing.event(row, _dialect(market))


PROFILE = ExchangeProfile(
    (
        Source(
            parsing.BOOK,
            per_market=True,
            rows=("data", "orders"),
            batch=50,
            kinds=("limit",),
            watch={},
            history=_archive,
            amend=_amend_book,
            names_removed=True,
            takes_along=(parsing.TRIGGER,),
        ),
        Source(
            parsing.TRIGGER,
            params={"trigger": True},
            # fetch_open_orders overrides the statuses with a list that leaves out running TWAPs.
            method="fetch_orders",
            listing={"status_types": list(parsing.OPEN_TRIGGER_STATUSES)},
            paging=by_last_row(_PAGE, _after),
            rows=("data", "orders"),
            batch=50,
            conditional=True,
            history=_past_triggers,
            amend=_amend_trigger,
            takes_along=(parsing.TRIGGER,),
            stops_may_be_dormant=True,
        ),
    ),
    settings={"has": {"fetchCurrencies": False}},
    confirms=_confirms,
    event=_event,
)
