"""Bitget, on a classic or a unified account."""

from collections.abc import Iterator, Sequence
from typing import Any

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
from ordertui.venues.ccxt_bridge.throttle import Rate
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
# The name of each family, its market types, its settlement currency and Bitget's name for it.
_FUTURES = (
    ("linear USDT", LINEAR, "USDT", "USDT-FUTURES"),
    ("linear USDC", LINEAR, "USDC", "USDC-FUTURES"),
    ("inverse", INVERSE, None, "COIN-FUTURES"),
)
_PAGE = 100
_OLDEST_MARGIN_ORDER = 89 * 86400
_BY_ID = by_last_row(_PAGE, lambda row: {"idLessThan": row["orderId"]})


def _read(row: Json) -> Order:
    kind = _PLAN_KINDS.get(str(row.get("planType")), "limit" if row.get("orderType") == "limit" else "other")
    trigger, side = rows.level(row.get("triggerPrice")), row.get("side")
    # A unified account's TP/SL has no type and no side, only the position that it closes.
    protects = "orderType" not in row and not trigger and rows.level(row.get("stopLoss"), row.get("takeProfit"))
    if protects:
        kind, trigger = "stop" if rows.level(row.get("stopLoss")) else "take-profit", protects
    closes = bool(protects) or "close" in str(row.get("tradeSide"))
    if closes:
        # In hedge mode, `side` is that of the position.
        side = {"long": "sell", "short": "buy"}.get(str(row.get("posSide")), side)
    # A spot listing has the limit under `priceAvg`, and a margin order has what filled under `size`.
    price = row.get("priceAvg") if "basePrice" in row else rows.first(row, "price", "executePrice", "triggerOrderPrice")
    size, filled = ("baseSize", "size") if "baseSize" in row else ("size", "baseVolume")
    at_market = row.get("orderType") == "market"
    in_quote = row.get("planType") == "total" or (at_market and side == "buy" and "basePrice" in row)
    return rows.order(
        row.get("orderId"),
        row.get("symbol"),
        _STATUS(rows.first(row, "status", "state", "orderStatus", "planStatus")),
        side=side,
        kind="trigger" if trigger and kind == "other" else kind,
        price=None if at_market else price,
        trigger=trigger,
        size=None if in_quote else rows.first(row, size, "qty"),
        filled=rows.first(row, filled, "cumExecQty"),
        client_id=row.get("clientOid"),
        created=rows.first(row, "cTime", "createdTime"),
        reduce_only=closes
        or str(row.get("reduceOnly")).lower() == "yes"
        or row.get("planType") in ("pos_profit", "pos_loss"),
    )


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
        read=_read,
        endpoints=endpoints("normal", _fills(f"{get}Fills", {}, market="symbol", needs_market=True)),
        cancel=Cancel(f"{post}CancelOrder", _one()),
        cancel_many=Cancel(f"{post}BatchCancelOrder", _across_markets, _receipts, 50, one_market=False),
        sweep=Sweep(f"{post}CancelSymbolOrder", cost=4),
        watch=default_stream(exchange, "spot"),
    )
    cancel = Cancel(f"{post}CancelOrder", _one(tpslType="tpsl"))
    yield Source("spot tpsl", SPOT, read=_read, endpoints=endpoints("tpsl"), cancel=cancel, **STOPS)
    plans, pages = at("data", "orderList", nullable=True), by_flag(_PAGE, ("data", "nextFlag"), _plans_before)
    yield Source(
        "spot trigger",
        SPOT,
        read=_read,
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
        read=_read,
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
    common: Json = {"settle": settle, "sizes": Sizes.COINS, "read": _read}
    yield Source(
        name,
        types,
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
    common: Json = {"settle": settle, "sizes": Sizes.COINS_OR_DOLLARS, "read": _read}
    trades = Query(f"{get}Fills", fixed, orders, pages, since=from_ms("startTime"))

    def worked(row: Json) -> bool:
        return row.get("code") in (None, "", "00000")

    def batch(targets: Sequence[Target]) -> list[Json]:
        return [_one(**fixed)([each]) for each in targets]

    yield Source(
        name,
        types,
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
    product = {"productType": "COIN-FUTURES" if market.get("inverse") else f"{market['settle']}-FUTURES"}
    # On a classic account ccxt names a margin coin, and it is USDT unless told.
    return product if exchange.options.get("uta") else product | {"marginCoin": market["settle"]}


PROFILE = ExchangeProfile(
    _sources,
    caveats=("Bitget's bots, and a unified account's OCO, trailing and TWAP orders, are not shown or cancelled",),
    settings=NO_CURRENCIES,
    rate=Rate(apart="endpoint"),
    unopened=("50021",),
    positions=_positions_in,
)
