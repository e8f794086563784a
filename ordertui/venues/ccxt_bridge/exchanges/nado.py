"""Nado through ccxt. The native adapter's parser corrects ccxt's where that one loses something."""

import asyncio
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from ordertui.core.errors import VenueError
from ordertui.core.orders.order import CROSS, ISOLATED, ZERO, Order, Update
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import batches
from ordertui.venues.ccxt_bridge.exchanges.nado_limits import LIMITS
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.paging import by_last_row
from ordertui.venues.ccxt_bridge.profile import ExchangeProfile, Pages, Source
from ordertui.venues.nado import parsing
from ordertui.venues.nado.dependencies import with_parents
from ordertui.venues.nado.flags import nado_flags
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_PAGE = 500
_DIGESTS_PER_QUERY = 200
# A TWAP can be shown without its fills, so a listing waits no longer than this for a slow archive.
_TWAP_FILLS_SECONDS = 1.0
# The key under which a look-up adds a TWAP's filled size to its row.
_TWAP_FILLED = "ordertui_twap_filled"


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
    native = parsing.trigger_order(row, _dialect(order.market))
    return replace(native, filled=row.get(_TWAP_FILLED, ZERO))


async def _amend_trigger_listing(exchange: Any, pages: Pages) -> Pages:
    twaps = []
    async for page in with_parents(pages):
        yield page
        twaps += [order for order in page if order.kind == "twap"]
    # The TWAPs come a second time with their fills, so that no cancel waits for the archive.
    try:
        async with asyncio.timeout(_TWAP_FILLS_SECONDS):
            filled = await _filled_sizes(exchange, [twap.id for twap in twaps])
    except (ccxt.BaseError, VenueError, TimeoutError):
        return
    yield [replace(twap, filled=filled[twap.id]) for twap in twaps if twap.id in filled]


async def _isolated_positions(exchange: Any) -> list[Json]:
    """fetch_positions reads only the subaccount's own balances, which leave these out."""
    name, _ = exchange.handle_option_and_params({}, "fetchPositions", "subaccount", "default")
    query = {"type": "isolated_positions", "subaccount": exchange.create_subaccount(exchange.walletAddress, name)}
    reply = wire.mapping(await exchange.gatewayPublicGetQuery(query))
    found = []
    for row in wire.rows(wire.mapping(reply.get("data")).get("isolated_positions"), "positions"):
        balance = wire.mapping(row.get("base_balance"))
        position = exchange.parse_position({**balance, "product": row.get("base_product")})
        found.append({**position, "marginMode": ISOLATED})
    return found


def _amend_position(position: Position, row: Json) -> Position:
    """ccxt gives no margin mode, and reads only cross-margin positions."""
    return replace(position, margin_mode=position.margin_mode or CROSS)


async def _archived_rows(exchange: Any, ids: Sequence[str]) -> list[Json]:
    found = []
    for part in batches(ids, _DIGESTS_PER_QUERY):
        reply = await exchange.archivePost({"orders": {"digests": list(part), "limit": len(part)}})
        found += wire.rows(reply.get("orders"), "orders")
    return found


async def _filled_sizes(exchange: Any, ids: Sequence[str]) -> dict[str, Decimal]:
    """Return how much has filled of those of these orders that have traded."""
    orders = [parsing.archived(row, _dialect("")) for row in await _archived_rows(exchange, ids)]
    return {order.id: order.filled for order in orders}


async def _past_book_orders(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
    """fetch_order finds only open orders, and fetch_closed_orders leaves out partial fills."""
    return list(exchange.parse_orders(await _archived_rows(exchange, ids), exchange.market(symbol)))


async def _past_triggers(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
    """The trigger service keeps no fills. Those of a TWAP's slices are in the archive, under the TWAP's digest."""
    found = []
    for part in batches(ids, _DIGESTS_PER_QUERY):
        found += await exchange.fetch_orders(None, None, _PAGE, {"trigger": True, "digests": list(part)})
    twaps = [order for order in found if parsing.trigger_order(order["info"], _dialect(symbol)).kind == "twap"]
    filled = await _filled_sizes(exchange, [twap["id"] for twap in twaps])
    for twap in twaps:
        twap["info"][_TWAP_FILLED] = filled.get(twap["id"], ZERO)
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
            history=_past_book_orders,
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
            amend_listing=_amend_trigger_listing,
            takes_along=(parsing.TRIGGER,),
            stops_may_be_dormant=True,
        ),
    ),
    settings={"has": {"fetchCurrencies": False}},
    confirms=_confirms,
    event=_event,
    amend_position=_amend_position,
    more_positions=_isolated_positions,
    market_name_keys=("symbol", "ticker_id"),
    limits=LIMITS,
)
