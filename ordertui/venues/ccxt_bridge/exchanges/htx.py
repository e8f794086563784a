"""HTX through ccxt. Coin-M rows are the native adapter's, so its parser corrects ccxt's."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import OFFSETS, ZERO, Order, OrderRef
from ordertui.core.orders.position import Position
from ordertui.core.planning.routes import batches
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.exchanges.htx_limits import LIMITS
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.overrides import raw_replies
from ordertui.venues.ccxt_bridge.paging import ByNumber, OnePage
from ordertui.venues.ccxt_bridge.profile import INVERSE, LINEAR, SPOT, ExchangeProfile, History, Source
from ordertui.venues.htx import parsing
from ordertui.venues.transport.wire import Json

_PAGE = 50
_SPARE_HISTORY_PAGES = 10
# ccxt's flag for each conditional family, and the kinds in it.
_CONDITIONAL = {
    parsing.TRIGGER: ("trigger", ("trigger",)),
    parsing.TPSL: ("stopLossTakeProfit", ("stop", "take-profit", "trigger")),
    parsing.TRAILING: ("trailing", ("trailing",)),
}


def _amend_coin_margined(order: Order, row: Json) -> Order:
    """ccxt reads a conditional order's status on the ordinary scale, where "cancelled" is "filled"."""
    # The rows of both Coin-M market types have one shape, and the last word of a source's name is the family.
    market_type, _, family = order.family.rpartition(" ")
    native = parsing.order(row, family, {})
    order = replace(
        order,
        state=native.state,
        detail=native.detail,
        fired=native.fired,
        kind=native.kind,
        offset=native.offset,
        created=native.created,
        parent=_in_market_type(native.parent, market_type),
        carries_stop=native.carries_stop,
        placed_by_stop=native.placed_by_stop,
        fired_as=_in_market_type(native.fired_as, market_type),
        armed=native.armed,
    )
    if native.offset:
        order = replace(order, reduce_only=None)
    if family != parsing.ORDINARY:
        trigger_price = rows.level(row.get("trigger_price"), row.get("active_price"))
        order = replace(order, filled=ZERO, trigger_price=trigger_price)
    return order


def _in_market_type(link: OrderRef | None, market_type: str) -> OrderRef | None:
    """The link with the name of the bridge's source in place of that of the native adapter's family."""
    if link is None:
        return None
    return OrderRef(f"{market_type} {link.family}", link.id)


def _amend_usdt_margined(order: Order, row: Json) -> Order:
    """A USDT-M order has the same values of `order_source` as a Coin-M one."""
    return replace(order, placed_by_stop=parsing.is_placed_by_stop(row))


def _amend_usdt_margined_stop(order: Order, row: Json) -> Order:
    """Only the state "active" is known, and it does not say that a trailing order has been activated."""
    if row.get("state") == "active" and order.kind != "trailing":
        return replace(order, armed=True)
    return order


def _amend_position(position: Position, row: Json) -> Position:
    """ccxt calls every Coin-M position cross, which the venue does not say, and reports no hedge mode."""
    if "margin_mode" not in row:
        return replace(position, margin_mode=None, hedge_side=position.side)
    return replace(position, hedge_side=rows.hedge_side(row.get("position_side")))


async def _order_info(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
    """The endpoint takes many ids, though ccxt returns only the first order."""
    found = []
    for part in batches(ids, _PAGE):
        with raw_replies() as replies, contextlib.suppress(ccxt.OrderNotFound):
            await exchange.fetch_order(",".join(part), symbol)
            found += exchange.parse_orders(replies[-1]["data"], exchange.market(symbol))
    return found


def _conditional_history(flag: str) -> History:
    async def read(exchange: Any, symbol: str, ids: Sequence[str]) -> list[Json]:
        # ccxt leaves out the contract and the period, which these endpoints require.
        asked = {flag: True, "contract_code": exchange.market(symbol)["id"], "create_date": 90, "page_size": _PAGE}
        found: list[Json] = []
        for index in range(1, len(ids) // _PAGE + _SPARE_HISTORY_PAGES):
            page_at = {"page_index": index, "sort_by": "update_time"}
            found += (page := await exchange.fetch_orders(symbol, None, None, asked | page_at))
            if len(page) < _PAGE or {order["id"] for order in found}.issuperset(ids):
                break
        return found

    return read


def _coin_margined(market_type: str) -> Iterator[Source]:
    where = {"type": market_type.removeprefix("inverse "), "subType": "inverse"}
    common: Json = {
        "types": (market_type,),
        "listing": where,
        "paging": ByNumber(_PAGE, "page_index", ("data", "total_size")),
        "rows": ("data", "orders"),
        "amend": _amend_coin_margined,
    }
    yield Source(
        f"{market_type} {parsing.ORDINARY}",
        per_market=where["type"] == "future",
        batch=10,
        kinds=("limit",),
        watch=where,
        whole_events=True,
        history=_order_info,
        takes_along=(f"{market_type} {parsing.TPSL}",),
        **common,
    )
    for family, (flag, kinds) in _CONDITIONAL.items():
        yield Source(
            f"{market_type} {family}",
            params={flag: True},
            per_market=True,
            # cancel_orders would send trailing orders to the ordinary endpoint.
            batch=1 if family == parsing.TRAILING else 10,
            conditional=True,
            kinds=kinds,
            stops_may_be_dormant=True,
            history=_conditional_history(flag),
            **common,
        )


def _usdt_margined() -> Iterator[Source]:
    where = {"type": "swap", "subType": "linear"}
    common: Json = {"types": LINEAR, "listing": where, "paging": OnePage(_PAGE)}
    yield Source("linear", batch=10, watch=where, amend=_amend_usdt_margined, **common)
    for flag in ("trigger", "stopLossTakeProfit", "stopLoss", "takeProfit", "trailing"):
        yield Source(
            f"linear {flag}",
            params={flag: True},
            conditional=True,
            stops_may_be_dormant=True,
            amend=_amend_usdt_margined_stop,
            **common,
        )


def _confirms(client: Any, frame: Json) -> bool:
    return (frame.get("op"), frame.get("err-code")) == ("sub", 0) or (
        (frame.get("action"), frame.get("code")) == ("sub", 200)
    )


PROFILE = ExchangeProfile(
    (
        Source("spot", SPOT, listing={"type": "spot"}, paging=OnePage(500), batch=50, watch={"type": "spot"}),
        *_usdt_margined(),
        *(source for market_type in INVERSE for source in _coin_margined(market_type)),
    ),
    caveats=("HTX's margin orders and spot algo orders are not shown or cancelled",),
    settings={
        "has": {"fetchCurrencies": False},
        "exceptions": {
            "exact": {
                "1032": ccxt.RateLimitExceeded,
                "1056": ccxt.MarketClosed,
                **dict.fromkeys(map(str, range(12002, 12010)), ccxt.AuthenticationError),
            }
        },
    },
    offsets=OFFSETS,
    amend_position=_amend_position,
    confirms=_confirms,
    failures=("data", "errors"),
    limits=LIMITS,
)
