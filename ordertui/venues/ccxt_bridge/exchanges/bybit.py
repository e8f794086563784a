"""Bybit. A contract's stops are listed with its other orders, and each kind of spot stop is listed apart."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ordertui.core.orders.order import Order
from ordertui.core.orders.position import LONG, SHORT
from ordertui.venues.ccxt_bridge import rows
from ordertui.venues.ccxt_bridge.endpoints import (
    Cancel,
    Endpoints,
    Fills,
    Lookup,
    Query,
    Receipt,
    Sweep,
    Target,
    at,
    from_ms,
    named,
)
from ordertui.venues.ccxt_bridge.errors import complaint
from ordertui.venues.ccxt_bridge.exchanges.bybit_limits import LIMITS
from ordertui.venues.ccxt_bridge.paging import ByCursor, Page, by_token, dig
from ordertui.venues.ccxt_bridge.profile import (
    INVERSE,
    LINEAR,
    NO_CURRENCIES,
    OPTION,
    SPOT,
    STOPS,
    ExchangeProfile,
    Source,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="Created New PartiallyFilled Untriggered Triggered Active",
    cancelling="PendingCancel",
    filled="Filled",
    cancelled="Cancelled PartiallyFilledCanceled Deactivated",
    rejected="Rejected",
)
_ROWS = at("result", "list")
_PAGES = by_token(50, ("result", "nextPageCursor"), "cursor")
# A spot cancel by id has to name these families, and takes no other name.
_NAMED_IN_CANCELS = ("Order", "StopOrder", "tpslOrder")
# By `positionIdx`, which is 0 in one-way mode.
_HEDGE_SIDES = {"1": LONG, "2": SHORT}
# Values of `stopOrderType`.
_WHOLE_TP_SL = ("TakeProfit", "StopLoss")
_PARTIAL_TP_SL = ("PartialTakeProfit", "PartialStopLoss")
# One such order holds both a take-profit and a stop-loss, and is shown as its stop-loss.
_SPOT_PAIRS = ("OcoOrder", "BidirectionalTpslOrder")
# A stop keeps its id when it fires, and goes on through the statuses of an ordinary order.
_FIRED_STATUSES = ("Triggered", "New", "PartiallyFilled", "Filled", "PartiallyFilledCanceled")
# The values of `createType` on a stop.
_CREATED_AS_STOP = (
    "CreateByStopOrder",
    "CreateByTakeProfit",
    "CreateByPartialTakeProfit",
    "CreateByStopLoss",
    "CreateByPartialStopLoss",
    "CreateByTrailingStop",
    "CreateByTrailingProfit",
)
# A key that a listing adds to an entry's row: the ids of the stops that name it as their parent.
_STOP_IDS = "stopOrderIds"
_POSITIONS_PER_PAGE = 200


def _read(row: Json) -> Order:
    stop_type = _stop_type(row)
    trigger = rows.level(row.get("triggerPrice"))
    if stop_type:
        trigger = rows.level(trigger, row.get("stopLoss"), row.get("takeProfit"))
    at_market = row.get("orderType") == "Market"
    return rows.order(
        row.get("orderId"),
        row.get("symbol"),
        _STATUS(row.get("orderStatus")),
        side=row.get("side"),
        kind=_kind(row, stop_type),
        price=None if at_market else row.get("price"),
        trigger=trigger,
        size=None if at_market and row.get("marketUnit") == "quoteCoin" else row.get("qty"),
        filled=row.get("cumExecQty"),
        client_id=row.get("orderLinkId"),
        created=row.get("createdTime"),
        reduce_only=bool(row.get("reduceOnly") or row.get("closeOnTrigger")),
        attached=row.get(_STOP_IDS),
        oco_group=_oco_group(row, stop_type),
        carries_stop=_carries_stop(row, stop_type),
        placed_by_stop=_placed_by_stop(row, stop_type),
        armed=_armed(row, stop_type),
        closes_position=_closes_position(row, stop_type),
        hedge_side=_HEDGE_SIDES.get(str(row.get("positionIdx"))),
    )


def _stop_type(row: Json) -> str | None:
    stop_type = wire.text(row.get("stopOrderType"))
    return None if stop_type == "UNKNOWN" else stop_type


def _kind(row: Json, stop_type: str | None) -> str:
    if stop_type is None:
        return "limit" if row.get("orderType") == "Limit" else "other"
    # "Stop" is its word for any conditional order, entries included.
    if stop_type in ("Stop", "tpslOrder"):
        return "trigger"
    if stop_type in _SPOT_PAIRS:
        is_only_take_profit = rows.level(row.get("takeProfit")) and not rows.level(row.get("stopLoss"))
        return "take-profit" if is_only_take_profit else "stop"
    return rows.kind_named(stop_type) or "other"


def _has_fired(row: Json) -> bool:
    return row.get("orderStatus") in _FIRED_STATUSES


def _oco_group(row: Json, stop_type: str | None) -> str | None:
    """A take-profit and a stop-loss that were set together are cancelled together.

    No field names the pair. Its halves act on the same position, and a partial pair's halves have the same size.
    """
    position = f"{row.get('positionIdx')} {row.get('side')}"
    if stop_type in _WHOLE_TP_SL:
        return position
    if stop_type in _PARTIAL_TP_SL:
        return f"{position} {row.get('qty')}"
    return None


def _carries_stop(row: Json, stop_type: str | None) -> bool:
    # On a TP/SL or an OCO order, these prices are its own triggers.
    may_be_entry = stop_type in (None, "Stop")
    return may_be_entry and rows.level(row.get("stopLoss"), row.get("takeProfit")) is not None


def _placed_by_stop(row: Json, stop_type: str | None) -> bool | None:
    if stop_type:
        return _has_fired(row)
    if not row.get("createType"):
        return None
    return row["createType"] in _CREATED_AS_STOP


def _armed(row: Json, stop_type: str | None) -> bool | None:
    if stop_type is None or row.get("orderStatus") != "Untriggered":
        return None
    if stop_type == "TrailingStop" and rows.level(row.get("triggerPrice")):
        # That price is its activation price, and the row does not say whether the market has reached it.
        return None
    return True


def _closes_position(row: Json, stop_type: str | None) -> bool | None:
    """Bybit keeps the `qty` of such a stop equal to the position. It is the order's own once it has fired."""
    if stop_type is None:
        return None
    if _has_fired(row):
        return False
    return stop_type in (*_WHOLE_TP_SL, "TrailingStop") and row.get("tpslMode") == "Full"


def _attach_stops(page: list[Json], earlier: Sequence[Json]) -> list[Json]:
    """Adds `_STOP_IDS` to each part-filled entry. A stop is newer than its entry, so it is never on a later page."""
    stop_ids: defaultdict[tuple[object, object], list[str]] = defaultdict(list)
    for row in (*earlier, *page):
        if row.get("parentOrderLinkId"):
            stop_ids[row.get("symbol"), row["parentOrderLinkId"]].append(wire.order_id(row.get("orderId")))

    linked = []
    for row in page:
        own_stops = stop_ids.get((row.get("symbol"), row.get("orderLinkId")))
        if own_stops and row.get("orderStatus") == "PartiallyFilled":
            linked.append(row | {_STOP_IDS: tuple(own_stops)})
        else:
            linked.append(row)
    return linked


def _batch_receipts(reply: Any) -> Iterator[Receipt]:
    """The verdicts are in a second list, in the same order."""
    for row, verdict in zip(_ROWS(reply), at("retExtInfo", "list")(reply), strict=False):
        failed = wire.integer(verdict.get("code")) != 0
        yield Receipt(wire.text(row.get("orderId")), complaint(verdict) or "not cancelled" if failed else None)


def _source(name: str, types: tuple[str, ...], selects: Json, **more: Any) -> Source:
    category = {"category": selects["category"]}
    family = {"orderFilter": selects["orderFilter"]} if selects.get("orderFilter") in _NAMED_IN_CANCELS else {}
    is_book = not more.get("conditional")
    has_contracts = types != SPOT

    def entry(target: Target) -> Json:
        return {"symbol": target.market, "orderId": target.id}

    def batch(targets: Sequence[Target]) -> Json:
        return category | {"request": [entry(each) for each in targets]}

    trades = Query("privateGetV5ExecutionList", category, _ROWS, _PAGES, since=from_ms("startTime"))

    def counts(row: Json) -> bool:
        # The two linear families share one list of fills, and USDC contracts are those not named after USDT.
        in_usdt = "USDT" in str(row.get("symbol"))
        return row.get("execType") == "Trade" and selects.get("settleCoin") in (None, "USDT" if in_usdt else "USDC")

    return Source(
        name,
        types,
        settle=selects.get("settleCoin"),
        read=_read,
        endpoints=Endpoints(
            Query("privateGetV5OrderRealtime", selects, _ROWS, _PAGES),
            Lookup(
                "privateGetV5OrderRealtime", lambda each: selects | {"orderId": each[0].id}, _ROWS, needs_market=False
            ),
            Query("privateGetV5OrderHistory", selects, _ROWS, _PAGES),
            Fills(trades, "orderId", "symbol", "execQty", "execTime", counts),
            add_links=_attach_stops if has_contracts else None,
        ),
        cancel=Cancel("privatePostV5OrderCancel", lambda each: category | family | entry(each[0])),
        cancel_many=Cancel("privatePostV5OrderCancelBatch", batch, _batch_receipts, 10, False) if is_book else None,
        # It needs a symbol or a settlement coin, and each inverse contract has a coin of its own.
        sweep=Sweep(
            "privatePostV5OrderCancelAll",
            {key: value for key, value in selects.items() if key != "settleCoin"},
            named(at("result", "list", nullable=True), "orderId"),
            account_wide=types != INVERSE,
            wide_params=selects,
            sparing_stops={"orderFilter": "Order"} if has_contracts else None,
        ),
        takes_along=(name,) if has_contracts else (),
        stops_may_be_dormant=has_contracts,
        **more,
    )


def _next_positions(page: Page) -> Json | None:
    """The last page may name a next one too, so only a full page is followed."""
    cursor = wire.text(dig(page.reply, ("result", "nextPageCursor")))
    if cursor is None or len(page.rows) < _POSITIONS_PER_PAGE:
        return None
    return {"cursor": cursor}


PROFILE = ExchangeProfile(
    (
        _source("spot", SPOT, {"category": "spot", "orderFilter": "Order"}, watch={}),
        *(
            _source(f"spot {name}", SPOT, {"category": "spot", "orderFilter": name}, **STOPS)
            for name in ("StopOrder", "tpslOrder", *_SPOT_PAIRS)
        ),
        *(
            _source(f"linear {coin}", LINEAR, {"category": "linear", "settleCoin": coin}, watch={})
            for coin in ("USDT", "USDC")
        ),
        _source("inverse", INVERSE, {"category": "inverse"}, watch={}),
        _source("option", OPTION, {"category": "option"}),
    ),
    caveats=("Bybit's spread orders and trading bots are not shown or cancelled",),
    settings=NO_CURRENCIES,
    limits=LIMITS,
    confirms=lambda client, frame: frame.get("op") == "subscribe" and frame.get("success") is True,
    position_paging=ByCursor(_POSITIONS_PER_PAGE, _next_positions),
)
