"""What an account covers, and what the command says when part of it cannot be read."""

import json
import time
from datetime import UTC, datetime

import pytest

from ordertui.core.journal.reader import JournalReader
from tests.bridge.exchanges import Binance, Bybit, Deribit, Gate, Kalshi, Kraken, Kucoin, Mexc
from tests.bridge.exchanges.base import Refusal
from tests.bridge.exchanges.general import Bitstamp, Btse, Toobit
from tests.bridge.stub import market


def on(*exchanges):
    return pytest.mark.parametrize("exchange", exchanges, indirect=True)


def ids(done):
    return {order["id"] for order in done.json["orders"]}


@on(Binance)
async def test_a_missing_right_is_named_at_once_with_the_setting_that_settles_it(ordertui, exchange):
    spot, futures = exchange.place("spot"), exchange.place("usd-m")
    exchange.refusals["/fapi/"] = Refusal(
        {"code": -2015, "msg": "Invalid API-key, IP, or permissions for action."}, 401
    )
    exchange.refusals["/sapi/"] = Refusal({"code": -3003, "msg": "Margin account does not exist."})
    began = time.monotonic()
    done = await ordertui("kill", "--yes")
    assert (done.code, spot.state, futures.state) == (3, "cancelled", "open")
    assert 'skip = ["linear"]' in done.err and "rate limited" not in done.err and "margin" not in done.err
    assert time.monotonic() - began < 15

    exchange.configure(skip=["linear"])
    done = await ordertui("kill", "--yes")
    assert (done.code, futures.state) == (0, "open")
    assert "not shown or cancelled: linear, linear trigger" in done.err and "in what is read" in done.err

    exchange.configure(skip=["liner"])
    done = await ordertui("list")
    assert (done.code, "Did you mean 'linear'?" in done.err) == (3, True)


@on(Binance)
async def test_an_id_in_two_markets_is_two_orders_to_a_cancel_and_to_the_journal(ordertui, exchange, tmp_path):
    btc, eth = (exchange.place("spot", symbol, id="7") for symbol in ("BTC/USDT", "ETH/USDT"))
    done = await ordertui("cancel", "id:7", "market:ETH/USDT", "--yes")
    assert (done.code, btc.state, eth.state) == (0, "open", "cancelled")

    eth.state = "open"
    assert (await ordertui("kill", "--yes")).code == 0
    (journal := JournalReader(tmp_path / "state" / "journal.jsonl")).read()
    killed = list(journal.entries.values())[-1].orders.values()
    assert sorted((each["id"], each["market"], each["state"]) for each in killed) == [
        ("7", "BTC/USDT", "cancelled"),
        ("7", "ETH/USDT", "cancelled"),
    ]


@on(Binance)
async def test_recovery_keeps_such_orders_apart(ordertui, exchange, tmp_path):
    orders = [exchange.place("spot", symbol, id="7") for symbol in ("BTC/USDT", "ETH/USDT")]
    orders[0].state, orders[1].state = "cancelled", "filled"
    rows = [{"account": "desk", "family": "spot", "id": "7", "market": each.symbol, "size": "2"} for each in orders]
    long_ago = datetime.fromtimestamp(time.time() - 4000, UTC).isoformat()
    intent = {"v": 1, "type": "intent", "id": "crashed", "time": long_ago, "action": "cancel", "orders": rows}
    (path := tmp_path / "state" / "journal.jsonl").parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(intent | {"accounts": [{"name": "desk", "venue": "ccxt", "queried": None}]}) + "\n")
    done = await ordertui("list")
    assert "1 FILLED FIRST (2 ETH/USDT), 1 cancelled" in done.err


@on(Binance)
async def test_a_kill_on_many_markets_sweeps_only_those_that_hold_orders(ordertui, exchange):
    exchange.markets = (*exchange.markets, *(market(f"C{n}/USDT:USDT", f"C{n}USDT") for n in range(40)))
    exchange.configure(options={"defaultType": "swap", "defaultSubType": "linear"})
    order = exchange.place("usd-m", "C7/USDT:USDT")
    assert ((await ordertui("kill", "--yes")).code, order.state) == (0, "cancelled")
    assert exchange.sweeps == [("usd-m", "C7USDT")]


@on(Binance)
async def test_keep_stops_spares_the_limit_leg_of_an_oco(ordertui, exchange, monkeypatch):
    leg, row = exchange.place("spot"), exchange.row
    monkeypatch.setattr(exchange, "row", lambda order: row(order) | {"type": "LIMIT_MAKER", "orderListId": 5})
    assert ((await ordertui("kill", "--keep-stops", "--yes")).code, leg.state) == (0, "open")


@on(Kraken, Bybit, Deribit, Mexc, Gate)
async def test_no_cancel_all_reaches_outside_the_markets_setting(ordertui, exchange):
    inside = exchange.place()
    outside = exchange.place(symbol=next(x["symbol"] for x in exchange.markets if x["base"] == "ETH"))
    exchange.configure(markets=[inside.symbol])
    done = await ordertui("kill", "--yes", "--json")
    assert (done.code, ids(done), inside.state, outside.state) == (0, {inside.id}, "cancelled", "open"), done.err


@pytest.mark.parametrize(
    ("exchange", "listing"),
    [(Bybit, "realtime"), (Deribit, "get_open_orders"), (Mexc, "open_orders")],
    indirect=["exchange"],
)
async def test_a_kill_needs_no_listing_to_send_and_does_not_exit_0_without_one(ordertui, exchange, listing):
    order = exchange.place()
    exchange.refusals[listing] = Refusal({}, 503)
    assert ((await ordertui("kill", "--yes", "--timeout", "3")).code, order.state) == (3, "cancelled")


@on(Mexc)
async def test_an_order_that_slides_onto_a_page_already_read_is_still_listed(ordertui, exchange, monkeypatch):
    orders, contract = [exchange.place() for _ in range(50)], exchange.contract

    def closing_the_newest(asked, shelf, call):
        if (shelf, asked.get("page_num")) == ("futures", "2"):
            orders[-1].state = "cancelled"
        return contract(asked, shelf, call)

    monkeypatch.setattr(exchange, "contract", closing_the_newest)
    assert ids(await ordertui("list", "--json")) == {order.id for order in orders}


@on(Kucoin)
async def test_a_stop_that_fired_and_filled_before_its_cancel_is_shown_as_filled(ordertui, exchange):
    stop = exchange.place("futures stop", fills_first=True)
    done = await ordertui("cancel", "--id", stop.id, "--yes")
    assert (done.code, "1 FILLED FIRST (2 BTC/USDT:USDT)" in done.err) == (4, True), done.err


@on(Deribit)
async def test_deribits_inverse_amounts_are_dollars_and_its_linear_ones_coins(ordertui, exchange):
    inverse, linear = exchange.place("BTC"), exchange.place("USDC")
    assert ids(await ordertui("list", "notional<3", "notional>1", "--json")) == {inverse.id}
    assert ids(await ordertui("list", "notional>199", "notional<201", "--json")) == {linear.id}


@on(Kalshi)
async def test_a_no_order_has_its_own_price_from_the_first_listing(ordertui, exchange):
    yes, no = exchange.place("yes"), exchange.place("no")
    done = await ordertui("cancel", "price<0.5", "--yes")
    assert (done.code, yes.state, no.state) == (0, "cancelled", "open")


@on(Toobit)
async def test_an_exchange_without_a_profile_is_read_in_every_type_and_its_raw_stops_are_spared(ordertui, exchange):
    spot, futures, stop = map(exchange.place, exchange.shelves)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, spot.state, futures.state, stop.state) == (0, "cancelled", "cancelled", "open"), done.err

    exchange.refusals["futures"] = Refusal({"code": -2015, "msg": "Invalid API-key, IP, or permissions for action."})
    done = await ordertui("kill", "--yes", "--timeout", "3")
    assert (done.code, 'skip = ["linear swap"]' in done.err) == (3, True), done.err
    exchange.configure(skip=["linear swap"])
    assert (await ordertui("list")).code == 0


@on(Btse)
async def test_a_type_that_ccxt_finds_only_by_symbol_is_read_market_by_market(ordertui, exchange):
    orders = [*map(exchange.place, exchange.shelves)]
    done = await ordertui("list", "--json")
    assert (done.code, ids(done)) == (0, {order.id for order in orders})
    assert {order["kind"] for order in done.json["orders"]} == {"other"}

    exchange.markets = (*exchange.markets, *(market(f"C{n}/USDT:USDT", f"C{n}-PERP") for n in range(300)))
    exchange.configure()
    done = await ordertui("list")
    assert (done.code, "`markets`" in done.err) == (3, True)


@on(Bitstamp)
async def test_ccxts_cancel_all_serves_a_whole_account_and_a_round_count_is_in_doubt(ordertui, exchange):
    orders = [exchange.place() for _ in range(20)]
    done = await ordertui("list")
    assert (done.code, "may be only a first page" in done.err) == (3, True)

    exchange.configure(markets=["BTC/USD"])
    assert ((await ordertui("sweep", f"id:{orders[0].id}", "--yes")).code, exchange.sweeps) == (0, [])
    exchange.configure()
    done = await ordertui("kill", "--yes", "--json")
    assert (done.code, exchange.find(), len(ids(done)), len(exchange.sweeps)) == (0, [], 19, 1), done.err
