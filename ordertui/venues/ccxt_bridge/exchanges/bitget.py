"""Bitget, on a classic or a unified account."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from msgspec.structs import replace

from ordertui.core.orders.order import ZERO, Order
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
    one_or_more,
)
from ordertui.venues.ccxt_bridge.errors import complaint
from ordertui.venues.ccxt_bridge.exchanges.bitget_limits import LIMITS
from ordertui.venues.ccxt_bridge.numbers import number
from ordertui.venues.ccxt_bridge.paging import ByCursor, Page, by_flag, by_last_row, dig
from ordertui.venues.ccxt_bridge.profile import (
    INVERSE,
    LINEAR,
    NO_CURRENCIES,
    SPOT,
    STOPS,
    ExchangeProfile,
    Sizes,
    Source,
    default_stream,
)
from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_STATUS = rows.Statuses(
    open="live new init not_trigger pending submitting executing partial_fill partially_fill partially_filled",
    filled="filled full_fill",
    cancelled="cancelled canceled cancel",
    rejected="fail_execute fail_trigger failed reject",
    fired="executed triggered success",
)
_PLAN_KINDS = {
    "profit_plan": "take-profit",
    "pos_profit": "take-profit",
    "loss_plan": "stop",
    "pos_loss": "stop",
    "moving_plan": "trailing",
    "track_plan": "trailing",
}
_WHOLE_POSITION_PLANS = ("pos_profit", "pos_loss")
_CLOSING_SIDES = {"long": "sell", "short": "buy"}
_PRESET_STOP_KEYS = ("presetStopLossPrice", "presetStopSurplusPrice", "presetTakeProfitPrice", "stopLoss", "takeProfit")
# The origin of an order that was placed by hand or through the API.
_PLAIN_ORIGINS = ("normal", "market", "modify_order_limit", "modify_limit_order")
# The origin of the limit leg of an OCO. Its cancel takes the stop leg, which it does not name.
_OCO_LIMIT_LEG = "strategy_oco_limit"
# Any of these in an origin's name says that a conditional order placed it, as in `pos_loss_limit` or `plan_limit`.
_FIRED_ORIGIN_WORDS = ("loss", "profit", "plan_", "move_", "tracking_", "tpsl", "oco_trigger", "strategy_trace")
# The name of each family, its market types, its settlement currency and Bitget's name for it.
_FUTURES = (
    ("linear USDT", LINEAR, "USDT", "USDT-FUTURES"),
    ("linear USDC", LINEAR, "USDC", "USDC-FUTURES"),
    ("inverse", INVERSE, None, "COIN-FUTURES"),
)
_PAGE = 100
_OLDEST_MARGIN_ORDER = 89 * 86400
_BY_ID = by_last_row(_PAGE, lambda row: {"idLessThan": row["orderId"]})


def _read_order(row: Json) -> Order:
    """An order on the book, on any kind of account."""
    origin = wire.text(rows.first(row, "delegateType", "orderSource"))
    placed_by_stop = _is_placed_by_stop(origin, row)
    kind = "limit" if row.get("orderType") == "limit" else "other"
    if not placed_by_stop and _may_belong_to_a_stop(origin, row):
        kind = "other"
    order = _read_terms(row, kind, rows.level(row.get("triggerPrice")))
    has_preset_stop = rows.level(*map(row.get, _PRESET_STOP_KEYS)) is not None
    carries_stop = has_preset_stop or origin == _OCO_LIMIT_LEG
    return replace(order, placed_by_stop=placed_by_stop, carries_stop=carries_stop)


def _is_placed_by_stop(origin: str | None, row: Json) -> bool | None:
    if origin is None:
        return None
    if any(word in origin for word in _FIRED_ORIGIN_WORDS):
        return True
    # The origins of a classic spot order have no word for one that a trigger placed.
    if origin in _PLAIN_ORIGINS and not _is_classic_spot(row):
        return False
    return None


def _may_belong_to_a_stop(origin: str | None, row: Json) -> bool:
    """Whether a cancel of this order may take a stop that is not listed, such as the other leg of an OCO."""
    if origin is None:
        return False
    if "delegateType" in row:
        return origin != "normal"
    return "oco" in origin


def _is_classic_spot(row: Json) -> bool:
    return "basePrice" in row


def _read_stop(book: str, row: Json) -> Order:
    """A conditional order. `book` is the family of the order that it places when it fires."""
    plan = str(row.get("planType"))
    trigger = rows.level(row.get("triggerPrice"))
    if _is_unified_tpsl(row):
        kind = "stop" if rows.level(row.get("stopLoss")) else "take-profit"
        order = _read_terms(row, kind, rows.level(row.get("stopLoss"), row.get("takeProfit")))
        # Only a TP/SL for part of a position needs a quantity.
        closes_position = row.get("tpslMode") == "full" or not order.size
    else:
        order = _read_terms(row, _PLAN_KINDS.get(plan, "trigger"), trigger)
        closes_position = plan in _WHOLE_POSITION_PLANS
    return replace(
        order,
        # A trailing stop does nothing until the price reaches its activation level, and its row does not say if it has.
        armed=None if order.kind == "trailing" else True,
        closes_position=closes_position,
        fired_as=rows.link(row.get("executeOrderId"), book),
    )


def _is_unified_tpsl(row: Json) -> bool:
    """A unified account's TP/SL has no type and no side, only the position that it closes."""
    if "orderType" in row or rows.level(row.get("triggerPrice")):
        return False
    return rows.level(row.get("stopLoss"), row.get("takeProfit")) is not None


def _read_terms(row: Json, kind: str, trigger: Decimal | None) -> Order:
    """What every kind of Bitget's rows says of an order."""
    closes = _is_unified_tpsl(row) or "close" in str(row.get("tradeSide"))
    side = row.get("side")
    if closes:
        # In hedge mode, `side` is that of the position.
        side = _CLOSING_SIDES.get(str(row.get("posSide")), side)
    is_reduce_only = str(row.get("reduceOnly")).lower() == "yes" or row.get("planType") in _WHOLE_POSITION_PLANS
    is_hedged = rows.first(row, "posMode", "holdMode") == "hedge_mode"
    size, filled = _sizes(row)
    return rows.order(
        row.get("orderId"),
        row.get("symbol"),
        _STATUS(rows.first(row, "status", "state", "orderStatus", "planStatus")),
        side=side,
        kind=kind,
        price=_limit_price(row),
        trigger=trigger,
        size=size,
        filled=filled,
        client_id=row.get("clientOid"),
        created=rows.first(row, "cTime", "createdTime"),
        reduce_only=closes or is_reduce_only,
        margin_mode=rows.margin_mode(row.get("marginMode")),
        hedge_side=rows.hedge_side(row.get("posSide")) if is_hedged or _is_unified_trigger(row) else None,
    )


def _is_unified_trigger(row: Json) -> bool:
    """Such a row does not give the position mode. Only hedge mode asks for a `posSide` when one is placed."""
    return "orderType" not in row and not _is_unified_tpsl(row)


def _limit_price(row: Json) -> object:
    if row.get("orderType") == "market":
        return None
    if _is_classic_spot(row):
        return row.get("priceAvg")
    return rows.first(row, "price", "executePrice", "triggerOrderPrice")


def _sizes(row: Json) -> tuple[object, object]:
    """An order's size, which is None if it counts the quote currency, and how much of it has filled."""
    if "baseSize" in row:
        # This is a margin order.
        return row["baseSize"], row.get("size")
    filled = rows.first(row, "baseVolume", "cumExecQty")
    buys_at_market = row.get("orderType") == "market" and row.get("side") == "buy"
    if row.get("planType") == "total" or (buys_at_market and _is_classic_spot(row)):
        return None, filled
    return rows.first(row, "size", "qty"), filled


def _receipts(reply: Any) -> Iterator[Receipt]:
    for row in one_or_more("data", "successList")(reply):
        yield Receipt(wire.text(row.get("orderId")))
    for row in one_or_more("data", "failureList")(reply):
        yield Receipt(wire.text(row.get("orderId")), complaint(row) or "not cancelled")


def _one(**fixed: str) -> Any:
    return lambda targets: {"symbol": targets[0].market, "orderId": targets[0].id, **fixed}


def _many(key: str, **fixed: str) -> Any:
    return lambda targets: {"symbol": targets[0].market, key: [{"orderId": each.id} for each in targets], **fixed}


def _across_markets(targets: Sequence[Target]) -> Json:
    return {"batchMode": "multiple", "orderList": [_one()([each]) for each in targets]}


def _fills(name: str, params: Json, *path: str, size: str = "size", **more: Any) -> Fills:
    pages = by_last_row(_PAGE, lambda row: {"idLessThan": row["tradeId"]})
    query = Query(name, params, at("data", *path, nullable=True), pages, since=from_ms("startTime"), **more)
    return Fills(query, "orderId", "symbol", size, "cTime")


def _spot(exchange: Any) -> Iterator[Source]:
    get, post = "privateSpotGetV2SpotTrade", "privateSpotPostV2SpotTrade"
    look_up = Lookup(f"{get}OrderInfo", lambda each: {"orderId": each[0].id}, at("data"), needs_market=False)

    def endpoints(kind: str, fills: Fills | None = None) -> Endpoints:
        listing, recent = (
            Query(get + name, {"tpslType": kind}, at("data"), _BY_ID) for name in ("UnfilledOrders", "HistoryOrders")
        )
        return Endpoints(listing, look_up, recent, fills)

    yield Source(
        "spot",
        SPOT,
        read=_read_order,
        endpoints=endpoints("normal", _fills(f"{get}Fills", {}, market="symbol", needs_market=True)),
        cancel=Cancel(f"{post}CancelOrder", _one()),
        cancel_many=Cancel(f"{post}BatchCancelOrder", _across_markets, _receipts, 50, one_market=False),
        sweep=Sweep(f"{post}CancelSymbolOrder"),
        watch=default_stream(exchange, "spot"),
    )
    cancel = Cancel(f"{post}CancelOrder", _one(tpslType="tpsl"))
    read_stop = partial(_read_stop, "spot")
    yield Source("spot tpsl", SPOT, read=read_stop, endpoints=endpoints("tpsl"), cancel=cancel, **STOPS)
    plans, pages = at("data", "orderList", nullable=True), by_flag(_PAGE, ("data", "nextFlag"), _plans_before)
    yield Source(
        "spot trigger",
        SPOT,
        read=read_stop,
        endpoints=Endpoints(
            Query(f"{get}CurrentPlanOrder", {}, plans, pages),
            recent=Query(f"{get}HistoryPlanOrder", {}, plans, pages, market="symbol", needs_market=True, since=_period),
        ),
        cancel=Cancel(f"{post}CancelPlanOrder", lambda each: {"orderId": each[0].id}),
        **STOPS,
    )


def _plans_before(page: Page) -> Json:
    return {"idLessThan": dig(page.reply, ("data", "idLessThan"))}


def _period(since: float) -> Json:
    return {"startTime": int(since * 1000), "endTime": int((since + 7 * 86400) * 1000)}


def _margin(name: str, mode: str) -> Source:
    get, post = f"privateMarginGetV2Margin{mode}", f"privateMarginPostV2Margin{mode}"

    async def where(exchange: Any) -> list[str]:
        """The listing needs a market, and an open order freezes a balance."""
        assets = at("data", nullable=True)(await getattr(exchange, f"{get}AccountAssets")())
        held = [row for row in assets if number(row.get("frozen")) != ZERO]
        if mode == "Isolated":
            return [row["symbol"] for row in held]
        if held:
            # The order may be in a pair that has just opened.
            await exchange.market_list.reload(exchange.market_list.required_since())
        coins = {str(row.get("coin")).upper() for row in held}
        pairs = (each for each in exchange.markets.values() if each.get("spot") and each.get("margin") is not False)
        return [each["id"] for each in pairs if coins & {each["baseId"], each["quoteId"]}]

    per_market: Json = {"market": "symbol", "needs_market": True}
    orders = at("data", "orderList", nullable=True)

    def oldest(now: float) -> Json:
        return {"startTime": int((now - _OLDEST_MARGIN_ORDER) * 1000)}

    return Source(
        name,
        SPOT,
        read=_read_order,
        endpoints=Endpoints(
            Query(f"{get}OpenOrders", {}, orders, _BY_ID, where=where, since=oldest, **per_market),
            recent=Query(f"{get}HistoryOrders", {}, orders, _BY_ID, since=from_ms("startTime"), **per_market),
            fills=_fills(f"{get}Fills", {}, "fills", **per_market),
        ),
        cancel=Cancel(f"{post}CancelOrder", _one()),
        cancel_many=Cancel(f"{post}BatchCancelOrder", _many("orderIdList"), _receipts, 50),
    )


def _futures(name: str, types: tuple[str, ...], settle: str | None, product: str) -> Iterator[Source]:
    get, post, fixed = "privateMixGetV2MixOrder", "privateMixPostV2MixOrder", {"productType": product}
    orders = at("data", "entrustedList", nullable=True)
    common: Json = {"settle": settle, "sizes": Sizes.COINS}
    yield Source(
        name,
        types,
        read=_read_order,
        endpoints=Endpoints(
            # Its reference says that partly filled orders have to be asked for.
            Query(
                f"{get}OrdersPending", fixed, orders, _BY_ID, variants=lambda _: ({}, {"status": "partially_filled"})
            ),
            Lookup(f"{get}Detail", _one(**fixed), one_or_more("data")),
            Query(f"{get}OrdersHistory", fixed, orders, _BY_ID),
            _fills(f"{get}Fills", fixed, "fillList", size="baseVolume"),
        ),
        cancel=Cancel(f"{post}CancelOrder", _one(**fixed)),
        cancel_many=Cancel(f"{post}BatchCancelOrders", _many("orderIdList", **fixed), _receipts, 50),
        sweep=Sweep(f"{post}BatchCancelOrders", fixed, _receipts, account_wide=True),
        **common,
    )
    for family, plan in (("trigger", "normal_plan"), ("tpsl", "profit_loss"), ("trailing", "track_plan")):

        def params(targets: Sequence[Target], plan: str = plan) -> Any:
            # TP/SLs are listed under one name, and cancelled each under its own.
            return _many("orderIdList", planType=targets[0].row.get("planType", plan), **fixed)(targets)

        listing, recent = (
            Query(f"{get}OrdersPlan{each}", fixed | {"planType": plan}, orders, _BY_ID)
            for each in ("Pending", "History")
        )
        yield Source(
            f"{name} {family}",
            types,
            read=partial(_read_stop, name),
            stops_may_be_dormant=True,
            endpoints=Endpoints(listing, recent=recent),
            cancel_many=Cancel(f"{post}CancelPlanOrder", params, _receipts, 1 if family == "tpsl" else 50),
            **common,
            **STOPS,
        )


def _strategies(reply: Any) -> list[Json]:
    path = ("data", "list") if isinstance(dig(reply, ("data",)), dict) else ("data",)
    return at(*path, nullable=True)(reply)


def _unified(name: str, types: tuple[str, ...], settle: str | None, category: str) -> Iterator[Source]:
    get, post, fixed = "privateUtaGetV3Trade", "privateUtaPostV3Trade", {"category": category}
    orders = at("data", "list", nullable=True)
    pages = ByCursor(
        _PAGE, lambda page: {"cursor": dig(page.reply, ("data", "cursor"))} if len(page.rows) >= _PAGE else None
    )
    common: Json = {"settle": settle, "sizes": Sizes.COINS_OR_DOLLARS}
    trades = Query(f"{get}Fills", fixed, orders, pages, since=from_ms("startTime"))

    def worked(row: Json) -> bool:
        return row.get("code") in (None, "", "00000")

    def batch(targets: Sequence[Target]) -> list[Json]:
        return [_one(**fixed)([each]) for each in targets]

    yield Source(
        name,
        types,
        read=_read_order,
        endpoints=Endpoints(
            Query(f"{get}UnfilledOrders", fixed, orders, pages),
            Lookup(f"{get}OrderInfo", lambda each: {"orderId": each[0].id}, one_or_more("data"), needs_market=False),
            Query(f"{get}HistoryOrders", fixed, orders, pages),
            Fills(
                trades,
                "orderId",
                "symbol",
                "execQty",
                "createdTime",
                lambda row: row.get("category", category).upper() == category,
            ),
        ),
        cancel=Cancel(f"{post}CancelOrder", _one(**fixed)),
        cancel_many=Cancel(f"{post}CancelBatch", batch, named(at("data"), "orderId", worked), 20, one_market=False),
        sweep=Sweep(f"{post}CancelSymbolOrder", fixed, named(orders, "orderId", worked), account_wide=True),
        **common,
    )
    if category != "MARGIN":
        both: Json = {"variants": lambda _: ({"type": "tpsl"}, {"type": "trigger"})}
        yield Source(
            f"{name} trigger",
            types,
            unseen_stops="the trailing orders of a unified Bitget account are not read",
            read=partial(_read_stop, name),
            endpoints=Endpoints(
                Query(f"{get}UnfilledStrategyOrders", fixed, _strategies, **both),
                recent=Query(f"{get}HistoryStrategyOrders", fixed, _strategies, pages, **both),
            ),
            cancel=Cancel(f"{post}CancelStrategyOrder", lambda each: {"orderId": each[0].id}),
            **common,
            **STOPS,
        )


async def _sources(exchange: Any) -> list[Source]:
    # Loading the markets finds out which kind of account this is.
    await exchange.load_markets()
    if (await exchange.handle_uta_and_params({}, "fetchOpenOrders"))[0]:
        parts = (("spot", SPOT, None, "SPOT"), ("margin", SPOT, None, "MARGIN"), *_FUTURES)
        return [source for part in parts for source in _unified(*part)]
    margin = () if exchange.on_testnet else (_margin("margin", "Crossed"), _margin("margin isolated", "Isolated"))
    return [*_spot(exchange), *margin, *(source for part in _FUTURES for source in _futures(*part))]


def _positions_in(exchange: Any, market: Json) -> Json:
    return {"productType": "COIN-FUTURES" if market.get("inverse") else f"{market['settle']}-FUTURES"}


async def _fetch_positions(exchange: Any, params: Json) -> list[Json]:
    """On a classic account ccxt names a margin coin, and so needs a request for each. Bitget does not ask for one."""
    if exchange.options.get("uta"):
        return list(await exchange.fetch_positions(None, params))
    reply = await exchange.privateMixGetV2MixPositionAllPosition(params)
    return [exchange.parse_position(row) for row in wire.rows(dig(reply, ("data",)), "positions")]


PROFILE = ExchangeProfile(
    _sources,
    caveats=("Bitget's bots, and a unified account's OCO, trailing and TWAP orders, are not shown or cancelled",),
    settings=NO_CURRENCIES,
    unopened=("50021",),
    positions=_positions_in,
    fetch_positions=_fetch_positions,
    limits=LIMITS,
)
