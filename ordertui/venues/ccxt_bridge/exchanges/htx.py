"""HTX through ccxt. Coin-M rows are the native adapter's, so its parser corrects ccxt's."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import OFFSETS, ZERO, Order
from ordertui.core.planning.routes import batches
from ordertui.venues.ccxt_bridge.library import ccxt
from ordertui.venues.ccxt_bridge.numbers import number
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


def _amend(order: Order, row: Json) -> Order:
    """ccxt reads a conditional order's status on the ordinary scale, where "cancelled" is "filled"."""
    # The rows of both Coin-M market types have one shape, and the last word of a source's name is the family.
    native = parsing.order(row, order.family.rpartition(" ")[2], {})
    read = {name: getattr(native, name) for name in ("state", "detail", "fired", "kind", "offset", "created")}
    read |= {"reduce_only": None} if native.offset else {}
    if native.family != parsing.ORDINARY:
        read |= {"filled": ZERO, "trigger_price": order.trigger_price or number(row.get("active_price")) or None}
    return replace(order, **read)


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
        "amend": _amend,
    }
    yield Source(
        f"{market_type} {parsing.ORDINARY}",
        per_market=where["type"] == "future",
        batch=10,
        kinds=("limit",),
        watch=where,
        whole_events=True,
        history=_order_info,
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
            history=_conditional_history(flag),
            **common,
        )


def _usdt_margined() -> Iterator[Source]:
    where = {"type": "swap", "subType": "linear"}
    common: Json = {"types": LINEAR, "listing": where, "paging": OnePage(_PAGE)}
    yield Source("linear", batch=10, watch=where, **common)
    for flag in ("trigger", "stopLossTakeProfit", "stopLoss", "takeProfit", "trailing"):
        yield Source(f"linear {flag}", params={flag: True}, conditional=True, **common)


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
    confirms=_confirms,
    failures=("data", "errors"),
)
