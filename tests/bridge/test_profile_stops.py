"""Links, dormant and fired stops, and positions, on Bitget, Gate, KuCoin, MEXC, Kraken, Coinbase and Deribit."""

import asyncio

import pytest

from ordertui.testing.trader import until
from tests.bridge.exchanges import (
    Bitget,
    Coinbase,
    Deribit,
    Gate,
    Kraken,
    KrakenFutures,
    Kucoin,
    Mexc,
    UnifiedBitget,
    UnifiedKucoin,
)
from tests.bridge.exchanges.base import Refusal

BITGET_STOP = "USDT-FUTURES loss_plan stop"
UNIFIED_BITGET_STOP = "USDT-FUTURES tpsl stop"
GATE_STOP = "futures/usdt stop"

# The exchange, the shelf of an entry, and the shelf of the stop that goes with it.
ENTRIES_WITH_STOPS = [
    (Gate, "futures/usdt", GATE_STOP),
    (Mexc, "futures", "position stop"),
    (Coinbase, "book", "bracket stop"),
    (Deribit, "USDC", "USDC stop"),
]


def each_of(names, cases):
    return pytest.mark.parametrize(f"exchange, {names}", cases, indirect=["exchange"])


async def listed(ordertui):
    done = await ordertui("list", "--json")
    assert done.code == 0, done.err
    return {order["id"]: order for order in done.json["orders"]}


async def stop_sizes(ordertui):
    """How much of each position is protected, by its side and margin mode. None stands for unknown."""
    done = await ordertui("positions", "--json")
    return {(row["side"], row["margin_mode"]): row["stop_size"] for row in done.json["positions"]}


@each_of("book, stops", ENTRIES_WITH_STOPS)
async def test_keep_stops_spares_an_entry_whose_cancel_would_take_its_stop(ordertui, exchange, book, stops):
    entry = exchange.place(book)
    stop = exchange.place(stops, entry=entry, dormant=True)
    exchange.place(book)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, set(exchange.find())) == (0, {entry, stop}), done.err


@each_of("stops, listing", [(Gate, GATE_STOP, "GET .*usdt/price_orders"), (Mexc, "position stop", "GET .*stoporder")])
async def test_keep_stops_cancels_no_entry_while_its_stops_cannot_be_read(ordertui, exchange, stops, listing):
    entry = exchange.place()
    stop = exchange.place(stops, entry=entry)
    exchange.refusals[listing] = Refusal({"message": "try again"}, 503)
    done = await ordertui("kill", "--keep-stops", "--yes", "--timeout", "3")
    assert (done.code, set(exchange.find())) == (3, {entry, stop}), done.err


@each_of("book, stops", ENTRIES_WITH_STOPS)
async def test_the_cancel_of_an_entry_reports_its_stop(ordertui, exchange, book, stops):
    entry = exchange.place(book)
    stop = exchange.place(stops, entry=entry, dormant=True)
    done = await ordertui("sweep", "kind:limit", "--yes", "--json")
    states = {order["id"]: order["state"] for order in done.json["orders"]}
    assert (done.code, states) == (0, {entry.id: "cancelled", stop.id: "cancelled"}), done.err


@each_of("book, stops", ENTRIES_WITH_STOPS)
async def test_a_stop_is_dormant_until_its_entry_fills(ordertui, exchange, book, stops):
    waiting = exchange.place(stops, entry=exchange.place(book), dormant=True)
    released = exchange.place(stops, entry=exchange.place(book, state="filled"))
    alone = exchange.place(stops)
    orders = await listed(ordertui)
    assert [orders[stop.id]["armed"] for stop in (waiting, released, alone)] == [False, True, True]


@each_of(
    "stops, dormant, armed",
    [
        (Bitget, BITGET_STOP, False, True),
        (Bitget, "USDT-FUTURES track_plan stop", False, None),
        (Gate, GATE_STOP, True, False),
        (Kucoin, "futures stop", False, True),
        (UnifiedKucoin, "FUTURES stop", False, True),
        (Kraken, "stop", False, True),
        (Kraken, "stop", True, False),
        (KrakenFutures, "stop", False, True),
    ],
)
async def test_a_stop_with_no_entry_is_armed_if_its_row_says_so(ordertui, exchange, stops, dormant, armed):
    stop = exchange.place(stops, dormant=dormant)
    assert (await listed(ordertui))[stop.id]["armed"] is armed


@each_of(
    "books",
    [
        (Bitget, ["normal", "USDT-FUTURES"]),
        (UnifiedBitget, ["USDT-FUTURES"]),
        (Gate, ["spot", "futures/usdt"]),
        (UnifiedKucoin, ["FUTURES"]),
        (Mexc, ["futures"]),
        (Coinbase, ["book"]),
    ],
)
async def test_keep_stops_spares_an_entry_with_a_preset_stop(ordertui, exchange, books):
    entries = {exchange.place(book, carries_stop=True) for book in books}
    exchange.place()
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, set(exchange.find())) == (0, entries), done.err


@pytest.mark.parametrize("exchange", [Kraken], indirect=True)
async def test_keep_stops_cancels_an_entry_whose_conditional_close_is_independent(ordertui, exchange):
    exchange.place(carries_stop=True)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, exchange.find()) == (0, []), done.err


@pytest.mark.parametrize("exchange", [UnifiedBitget], indirect=True)
async def test_keep_stops_cancels_only_a_unified_bitget_order_of_the_normal_type(ordertui, exchange):
    types = ("strategy_oco_limit", "position_stop_loss_limit", "plan_limit", "strategy_grid_middle", "not_yet_invented")
    spared = {exchange.place(extra={"delegateType": name}) for name in types}
    exchange.place()
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, set(exchange.find())) == (0, spared), done.err


@each_of("book, stops", [(Bitget, "normal", "tpsl stop"), (Deribit, "USDC", "USDC stop")])
async def test_keep_stops_spares_the_limit_leg_of_an_oco(ordertui, exchange, book, stops):
    legs = {exchange.place(book, oco="pair"), exchange.place(stops, oco="pair")}
    exchange.place(book)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, set(exchange.find())) == (0, legs), done.err


@pytest.mark.parametrize("exchange", [UnifiedBitget], indirect=True)
async def test_excluding_stops_spares_the_limit_leg_of_an_oco_that_is_not_listed(ordertui, exchange):
    limit_leg = exchange.place(extra={"delegateType": "strategy_oco_limit"})
    exchange.place()
    done = await ordertui("sweep", "-kind:stop", "--yes")
    assert exchange.find() == [limit_leg], done.err


@pytest.mark.parametrize("exchange", [Deribit], indirect=True)
async def test_an_excluded_stop_is_not_lost_with_the_other_leg_of_its_oco(ordertui, exchange):
    legs = {exchange.place("USDC", oco="pair"), exchange.place("USDC stop", oco="pair")}
    exchange.place("USDC")
    done = await ordertui("sweep", "-kind:stop", "--yes")
    assert set(exchange.find()) == legs, done.err


FIRING_STOPS = [
    (Bitget, BITGET_STOP, "USDT-FUTURES"),
    (UnifiedBitget, UNIFIED_BITGET_STOP, "USDT-FUTURES"),
    (Gate, GATE_STOP, "futures/usdt"),
    (Gate, "spot stop", "spot"),
    (Kucoin, "futures stop", "futures"),
    (UnifiedKucoin, "FUTURES stop", "FUTURES"),
    (Mexc, "position stop", "futures"),
    (Kraken, "stop", "book"),
    (Coinbase, "stop", "book"),
    (Deribit, "USDC stop", "USDC"),
]


@each_of("stops, book", FIRING_STOPS)
async def test_keep_stops_spares_the_order_that_a_stop_has_placed(ordertui, exchange, stops, book):
    placed = exchange.fire(exchange.place(stops), book)
    exchange.place(book)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, exchange.find()) == (0, [placed]), done.err


@each_of(
    "stops, book",
    [
        (Bitget, "plan stop", "normal"),
        (Kucoin, "TRADE stop", "TRADE"),
        (Mexc, "plan stop", "futures"),
        (KrakenFutures, "stop", "book"),
    ],
)
async def test_a_hold_spares_an_unmarked_order_that_a_kept_stop_places(ordertui, exchange, stops, book):
    # The stubs serve no streams and few prices.
    exchange.configure(options={"has": {"watchOrders": False, "fetchTickers": False}})
    stop = exchange.place(stops)
    quote = exchange.place(book)
    holding = asyncio.ensure_future(ordertui("kill", "--keep-stops", "--hold", "20s", "--yes"))
    await until(lambda: quote.state == "cancelled")
    placed = exchange.fire(stop, book)
    placed.placed_by = None
    done = await holding
    assert placed.state == "open", done.err


@each_of(
    "stops",
    [
        (Bitget, "USDT-FUTURES pos_loss stop"),
        (UnifiedBitget, UNIFIED_BITGET_STOP),
        (Gate, GATE_STOP),
        (Kucoin, "futures stop"),
        (Mexc, "position stop"),
    ],
)
async def test_a_whole_position_stop_covers_all_of_it(ordertui, exchange, stops):
    exchange.hold(side="long", size=500)
    exchange.place(stops, "BTC/USDT:USDT", whole=True)
    assert await stop_sizes(ordertui) == {("long", "cross"): "500"}


# Gate and MEXC may hold trailing stops that are not read, so there a position without a listed stop is unknown.
POSITION_STOPS = [
    (Bitget, "USDT-FUTURES normal_plan stop", "0"),
    (Gate, GATE_STOP, None),
    (Kucoin, "futures stop", "0"),
    (UnifiedKucoin, "FUTURES stop", "0"),
    (Mexc, "plan stop", None),
]


@each_of("stops, unprotected", POSITION_STOPS)
async def test_a_stop_protects_only_the_position_of_its_margin_mode(ordertui, exchange, stops, unprotected):
    exchange.hold(side="long", margin="cross")
    exchange.hold(side="long", margin="isolated")
    exchange.place(stops, margin="isolated")
    assert await stop_sizes(ordertui) == {("long", "cross"): unprotected, ("long", "isolated"): "2"}


@each_of("stops, unprotected", POSITION_STOPS)
async def test_a_sell_stop_that_opens_a_short_does_not_protect_the_long(ordertui, exchange, stops, unprotected):
    exchange.hold(side="long", hedged=True)
    exchange.place(stops, hedge="short")
    assert await stop_sizes(ordertui) == {("long", "cross"): unprotected}


@pytest.mark.parametrize("exchange", [Mexc], indirect=True)
async def test_a_tpsl_with_separate_sizes_has_the_size_of_its_stop(ordertui, exchange):
    stop = exchange.place(
        "position stop", extra={"profitLossVolType": "SEPARATE", "stopLossVol": 1, "takeProfitVol": 2}
    )
    assert (await listed(ordertui))[stop.id]["size"] == "1"


@each_of(
    "market_id",
    [
        (Bitget, "ETHUSDT"),
        (Gate, "ETH_USDT"),
        (Kucoin, "ETHUSDTM"),
        (Mexc, "ETH_USDT"),
        (Kraken, "XETHZUSD"),
        (Kraken, "ETHUSD"),
        (KrakenFutures, "PF_ETHUSD"),
        (Coinbase, "ETH-USD"),
        (Deribit, "ETH-PERPETUAL"),
    ],
)
async def test_the_exchanges_own_id_selects_a_market(ordertui, exchange, market_id):
    outside = exchange.place()
    exchange.place(symbol=outside.symbol.replace("BTC", "ETH"))
    done = await ordertui("sweep", f"market:{market_id}", "--yes")
    assert (done.code, exchange.find()) == (0, [outside]), done.err
