"""Other exchanges, on canned replies. This checks the bridge's use of ccxt, not ccxt's reading of the exchange."""

import json
from decimal import Decimal

import pytest
from aiohttp import web

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states, until
from tests.bridge.stub import market

WALLET = ("privateKey", "walletAddress")
OKX_MARKETS = [market("BTC/USDT", "BTC-USDT")]


def okx_row(number, **fields):
    row = {"instId": "BTC-USDT", "instType": "SPOT", "ordType": "limit", "side": "buy", "state": "live"}
    return row | {"ordId": str(number), "px": "100", "sz": "2", "accFillSz": "0", "cTime": "1700000000000"} | fields


def serve_okx(stub, rows, algos=()):
    def pending(asked):
        older = [row for row in rows if row["state"] == "live" and int(row["ordId"]) < int(asked.get("after", 10**30))]
        return {"code": "0", "data": older[: int(asked["limit"])]}

    stub.routes["/api/v5/trade/orders-pending"] = pending
    stub.routes["/api/v5/trade/orders-algo-pending"] = lambda asked: {
        "code": "0",
        "data": [row for row in algos if row["ordType"] == asked["ordType"]],
    }
    stub.routes["/api/v5/trade/order"] = lambda asked: {
        "code": "0",
        "data": [row for row in rows if row["ordId"] == asked["ordId"]],
    }


async def test_okx_is_paged_and_its_algo_families_are_read_with_every_digit(stub):
    exact = "0.123456789012345678901"
    rows = [okx_row(10**18 + number, px=exact, sz=exact) for number in range(230, 0, -1)]
    stop = okx_row("", algoId="7", ordType="conditional", px="", slTriggerPx="90.5")
    serve_okx(
        stub, rows, [stop, okx_row("", algoId="8", ordType="move_order_stop"), okx_row("", algoId="9", ordType="twap")]
    )
    trader = stub.trader("okx", OKX_MARKETS)
    assert await trader.read() is None
    orders = trader.orders()
    assert orders.keys() == {row["ordId"] for row in rows} | {"7", "8", "9"}
    assert orders[rows[0]["ordId"]].price == orders[rows[0]["ordId"]].size == Decimal(exact)
    assert [orders[each].kind for each in "789"] == ["stop", "trailing", "twap"]
    assert orders["7"].trigger_price == Decimal("90.5")
    assert "trading bots" in trader.account.caveats[0]


async def test_prices_come_from_tickers(stub):
    serve_okx(stub, [okx_row(1)])
    stub.routes["/api/v5/market/tickers"] = lambda asked: {"code": "0", "data": [{"instId": "BTC-USDT", "last": "0.3"}]}
    trader = stub.trader("okx", OKX_MARKETS)
    await trader.follow()
    await until(lambda: trader.account.market_data.prices)
    assert trader.account.market_data.prices == {("BTC/USDT", None): Decimal("0.3")}


async def test_okx_cancels_in_batches_and_a_receipt_settles_nothing(stub):
    cancelled, filled, stuck = rows = [okx_row(number) for number in (3, 2, 1)]

    def cancel(batch):
        cancelled["state"] = "canceled"
        filled.update(state="filled", accFillSz="2")
        return {"code": "0", "data": [{"ordId": each["ordId"], "sCode": "0"} for each in batch]}

    serve_okx(stub, rows)
    stub.routes["/api/v5/trade/cancel-batch-orders"] = cancel
    stub.routes["/api/v5/trade/cancel-order"] = lambda one: cancel([one])
    result = await stub.trader("okx", OKX_MARKETS).sweep("")
    assert states(result) == {"3": "cancelled", "2": "filled", stuck["ordId"]: "cancelling"}
    assert [len(batch) for batch in stub.sent("/api/v5/trade/cancel-batch-orders")] == [3]
    assert {each["ordId"] for each in stub.sent("/api/v5/trade/cancel-order")} == {stuck["ordId"]}


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (lambda: {"code": "0"}, "no readable list"),
        (lambda: web.Response(text="upstream connect error"), "not JSON"),
        (lambda: web.Response(status=307, headers={"Location": "/elsewhere"}), "redirect"),
        (lambda: web.Response(status=400, text="bad"), "400"),
    ],
    ids=["no-list", "text", "redirect", "status"],
)
async def test_a_reply_that_ccxt_would_read_as_no_orders_is_a_failure(stub, reply, cause):
    serve_okx(stub, [])
    stub.routes["/api/v5/trade/orders-pending"] = lambda asked: reply()
    incomplete_reason = await stub.trader("okx", OKX_MARKETS).read()
    assert cause in incomplete_reason
    assert "limit=" not in incomplete_reason
    assert not stub.sent("/elsewhere")


async def test_bybit_follows_its_cursor_in_each_settlement_currency(stub):
    def realtime(asked):
        number = {("USDT", None): "1", ("USDT", "next"): "2", ("USDC", None): "3"}[
            asked["settleCoin"], asked.get("cursor")
        ]
        row = {"orderId": number, "symbol": "BTCPERP" if number == "3" else "BTCUSDT", "orderStatus": "New", "qty": "1"}
        return {"retCode": 0, "result": {"list": [row], "nextPageCursor": "next" if number == "1" else ""}}

    stub.routes["/v5/order/realtime"] = realtime
    markets = [market("BTC/USDT", "BTCUSDT"), market("BTC/USDT:USDT", "BTCUSDT"), market("BTC/USDC:USDC", "BTCPERP")]
    trader = stub.trader("bybit", markets, options={"defaultType": "swap"})
    assert await trader.read() is None
    assert trader.live_ids() == {"1", "2", "3"}
    assert "spot" in trader.account.caveats[0]


async def test_a_hyperliquid_cancel_approves_no_fee_and_sets_no_referrer(stub):
    row = {"coin": "BTC", "side": "B", "limitPx": "9", "sz": "1", "origSz": "1", "oid": 5, "timestamp": 1700000000000}

    def info(asked):
        if asked["type"] == "orderStatus":
            return {"status": "order", "order": {"order": row, "status": "canceled"}}
        return [] if stub.sent("/exchange") else [row]

    stub.routes["/info"] = info
    stub.routes["/exchange"] = lambda asked: {"status": "ok", "response": {"data": {"statuses": ["success"]}}}
    trader = stub.trader("hyperliquid", [market("BTC/USDC:USDC", "0", baseId="0")], WALLET)
    result = await trader.sweep("")
    assert (states(result), result.exit) == ({"5": "cancelled"}, Exit.DONE)
    assert [asked["action"]["type"] for asked in stub.sent("/exchange")] == ["cancel"]
    assert any("TWAPs" in problem for problem in result.problems)


async def test_an_unread_exchange_says_so_and_a_full_page_is_incomplete(stub):
    row = {"symbol": "BTCUSDT", "side": "BUY", "status": "NEW", "price": 0.1, "origQty": "1", "type": "LIMIT"}
    rows = [row | {"orderId": number} for number in range(1, 4)]
    stub.routes["/openapi/v1/openOrders"] = lambda asked: rows
    features = {"spot": {"fetchOpenOrders": {"limit": 3}}}
    trader = stub.trader("coinsph", [market("BTC/USDT", "BTCUSDT")], options={"features": features})
    assert "full page of 3" in await trader.read()
    assert [order.price for order in trader.orders().values()] == [Decimal("0.1")] * 3
    assert "general tables" in trader.account.caveats[0]
    rows.pop()
    await trader.follow()
    assert trader.account.state is AccountState.POLLING


def serve_polymarket(stub):
    common = {"status": "LIVE", "side": "BUY", "price": "0.37", "original_size": "150", "size_matched": "40"}
    rows = [common | {"id": "0xa", "asset_id": "111"}, common | {"id": "0xb", "asset_id": "222"}]

    def page(asked):
        second = "next_cursor" in asked
        return {
            "data": [rows[second]] if rows[second]["status"] == "LIVE" else [],
            "next_cursor": "LTE=" if second else "MQ==",
        }

    def cancel(asked):
        ids = asked if isinstance(asked, list) else [asked["orderID"]]
        for row in rows:
            row["status"] = "CANCELED" if row["id"] in ids else row["status"]
        return {"canceled": ids, "not_canceled": {}}

    stub.routes |= {"/data/orders": page, "/order": cancel, "/orders": cancel}
    stub.routes |= {f"/data/order/{row['id']}": lambda asked, row=row: row for row in rows}
    stub.routes["/markets"] = lambda asked: [
        {
            "conditionId": "0xc",
            "slug": "cup-final",
            "question": "Will the home side win?",
            "outcomes": '["Yes", "No"]',
            "clobTokenIds": '["111", "222"]',
        }
    ]
    return stub.trader("polymarket", credentials=("apiKey", "secret", "password", "walletAddress"))


async def test_a_prediction_class_gives_outcomes_and_sweeps_by_label(stub):
    trader = serve_polymarket(stub)
    assert await trader.read() is None
    assert await trader.account.market_data.load_titles() is None
    yes, no = trader.orders()["0xa"], trader.orders()["0xb"]
    assert [(each.outcome, each.outcome_label) for each in (yes, no)] == [(0, "Yes"), (1, "No")]
    assert (yes.market, yes.title, yes.price, yes.remaining) == (
        no.market,
        "Will the home side win?",
        Decimal("0.37"),
        110,
    )
    assert states(await trader.sweep("outcome:no")) == {"0xb": "cancelled"}
    assert trader.live_ids() == {"0xa"}


async def test_a_kill_needs_no_market_names_but_a_listing_without_them_is_incomplete(stub):
    trader = serve_polymarket(stub)
    del stub.routes["/markets"]
    assert "markets of some orders" in await trader.read()
    result = await trader.sweep("")
    assert (states(result), result.exit) == ({"0xa": "cancelled", "0xb": "cancelled"}, Exit.DONE)


async def test_a_stream_that_confirms_nothing_is_live_only_after_an_event(stub):
    sockets = []

    async def user_channel(request):
        await (socket := web.WebSocketResponse()).prepare(request)
        sockets.append(socket)
        async for _ in socket:
            pass
        return socket

    trader = serve_polymarket(stub)
    stub.routes["/ws/user"] = user_channel
    await trader.follow()
    await until(lambda: "unconfirmed" in (trader.account.stream_error or ""))
    assert trader.account.state is AccountState.POLLING
    event = {"event_type": "order", "type": "UPDATE", "id": "0xa", "asset_id": "111", "size_matched": "50"}
    await sockets[-1].send_str(json.dumps(event))
    await until(lambda: trader.account.state is AccountState.LIVE)
    assert (trader.orders()["0xa"].filled, trader.orders()["0xa"].size) == (50, 150)


async def test_hyperliquids_builder_dexes_are_listed(stub):
    def info(asked):
        coin = {None: "BTC", "xyz": "xyz:GOLD"}[asked.get("dex")]
        return [{"coin": coin, "side": "B", "limitPx": "9", "sz": "1", "origSz": "1", "oid": len(coin)}]

    stub.routes["/info"] = info
    markets = [
        market("BTC/USDC:USDC", "0"),
        market("XYZ-GOLD/USDC:USDC", "110000", baseName="xyz:GOLD"),
        market("OLD-OIL/USDC:USDC", "120000", baseName="old:OIL", active=False),
    ]
    trader = stub.trader("hyperliquid", markets, WALLET)
    assert await trader.read() is None
    assert {order.market for order in trader.orders().values()} == {"BTC/USDC:USDC", "XYZ-GOLD/USDC:USDC"}
