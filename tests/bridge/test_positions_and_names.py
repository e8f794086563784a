"""Positions, their stops and the names of markets on Binance, OKX and Bybit, through the real command."""

import pytest

from tests.bridge.exchanges import Binance, Bybit, Okx
from tests.bridge.exchanges.base import Refusal
from tests.bridge.exchanges.general import Phemex, Toobit
from tests.bridge.stub import market
from tests.bridge.test_stops_and_links import on, place_stop


def protected(done):
    """From each position's side and margin mode to the size that its stops cover."""
    return {(row["side"], row["margin_mode"]): row["stop_size"] for row in done.json["positions"]}


def sizes(done):
    return sorted((row["side"], row["size"]) for row in done.json["positions"])


@on(Okx)
async def test_a_cross_and_an_isolated_position_in_one_market_are_both_shown(ordertui, exchange):
    exchange.hold(side="long", size=500)
    exchange.hold(side="long", size=2, margin="isolated")
    done = await ordertui("positions", "--json")
    assert {row["margin_mode"]: row["size"] for row in done.json["positions"]} == {"cross": "500", "isolated": "2"}


@on(Okx)
async def test_positions_that_nothing_tells_apart_are_both_shown(ordertui, exchange):
    exchange.hold(size=500, margin="")
    exchange.hold(size=2, margin="")
    assert sizes(await ordertui("positions", "--json")) == [("short", "2"), ("short", "500")]


@on(Okx)
async def test_a_stop_protects_only_the_position_in_its_margin_mode(ordertui, exchange):
    exchange.hold(side="long")
    exchange.hold(side="long", margin="isolated")
    place_stop(exchange, margin="isolated")
    assert protected(await ordertui("positions", "--json")) == {("long", "cross"): "0", ("long", "isolated"): "2"}


@on(Binance, Okx, Bybit)
async def test_a_long_and_a_short_in_one_market_are_both_shown(ordertui, exchange):
    exchange.hold(side="long", size=500, hedged=True)
    exchange.hold(side="short", hedged=True)
    assert sizes(await ordertui("positions", "--json")) == [("long", "500"), ("short", "2")]


@on(Binance, Okx, Bybit)
@pytest.mark.parametrize(("hedge", "stop_size"), [("long", "2"), ("short", "0")])
async def test_a_sell_stop_protects_a_long_only_if_it_acts_on_the_long(ordertui, exchange, hedge, stop_size):
    exchange.hold(side="long", hedged=True)
    place_stop(exchange, hedge=hedge)
    assert list(protected(await ordertui("positions", "--json")).values()) == [stop_size]


@on(Binance, Okx, Bybit)
async def test_a_whole_position_stop_protects_all_of_it(ordertui, exchange):
    exchange.hold(side="long", size=500)
    place_stop(exchange, whole=True)
    assert list(protected(await ordertui("positions", "--json")).values()) == ["500"]


@on(Binance)
async def test_a_trailing_stop_that_may_not_be_active_gives_unknown_protection(ordertui, exchange):
    exchange.hold(side="long")
    place_stop(exchange, extra={"orderType": "TRAILING_STOP_MARKET"})
    assert list(protected(await ordertui("positions", "--json")).values()) == [None]


@on(Okx)
async def test_a_trailing_stop_short_of_its_activation_price_protects_nothing(ordertui, exchange):
    exchange.hold(side="long")
    exchange.place("stop move_order_stop", extra={"activePx": "130", "moveTriggerPx": ""})
    assert list(protected(await ordertui("positions", "--json")).values()) == ["0"]


@on(Binance)
async def test_protection_is_unknown_where_the_stops_are_skipped(ordertui, exchange):
    exchange.hold(side="long")
    exchange.configure(skip=["linear trigger"])
    assert list(protected(await ordertui("positions", "--json")).values()) == [None]


@on(Okx)
async def test_a_margin_short_is_sized_by_its_debt(ordertui, exchange):
    in_quote_coin = {"instType": "MARGIN", "pos": "330", "posCcy": "USDT", "liab": "-3", "liabCcy": "BTC"}
    exchange.hold("BTC/USDT", extra=in_quote_coin)
    assert sizes(await ordertui("positions", "--json")) == [("short", "3")]


@on(Bybit)
async def test_positions_are_read_to_the_last_page(ordertui, exchange):
    exchange.markets = [market(f"C{number}/USDT:USDT", f"C{number}USDT") for number in range(201)]
    exchange.held = exchange.markets
    exchange.configure()
    done = await ordertui("positions", "--json")
    assert (done.code, len(done.json["positions"])) == (0, 201)


def hold_a_round_number_of_positions(exchange):
    """There are as many as fill a usual page, and the market C20 has none."""
    exchange.markets = [market(f"C{number}/USDT:USDT", f"C{number}-SWAP-USDT") for number in range(21)]
    exchange.held = exchange.markets[:20]
    exchange.configure()


@on(Toobit)
async def test_what_may_be_a_first_page_of_positions_is_shown(ordertui, exchange):
    hold_a_round_number_of_positions(exchange)
    done = await ordertui("positions", "--json")
    assert (done.code, len(done.json["positions"])) == (0, 20)


@on(Toobit)
async def test_what_may_be_a_first_page_of_positions_is_not_taken_for_all(ordertui, exchange):
    hold_a_round_number_of_positions(exchange)
    done = await ordertui("positions", "market:C20/USDT:USDT")
    assert done.code == 3
    assert "may be only a first page" in done.out + done.err


@on(Phemex)
async def test_a_kind_of_contract_that_ccxt_does_not_reach_is_named(ordertui, exchange):
    done = await ordertui("positions")
    assert "BTC inverse swap positions are not read" in done.out + done.err


@on(Binance)
async def test_options_positions_are_read_once_their_markets_are_loaded(ordertui, exchange):
    option = market("BTC/USDT:USDT-270326-90000-C", "BTC-270326-90000-C", type="option", swap=False, option=True)
    exchange.markets = (*exchange.markets, option)
    exchange.configure()
    exchange.hold(option["symbol"])
    assert sizes(await ordertui("positions", "--json")) == [("short", "2")]


@on(Binance)
@pytest.mark.parametrize("shelf", ["spot", "option"])
async def test_a_market_whose_holdings_are_not_read_is_never_called_flat(ordertui, exchange, shelf):
    order = exchange.place(shelf)
    done = await ordertui("cancel", f"id:{order.id}", "--yes")
    assert "What is held is not known" in done.err


@on(Okx)
async def test_a_position_with_no_price_is_not_worth_nothing(ordertui, exchange):
    exchange.hold(size=500, extra={"markPx": ""})
    exchange.refusals["/market/tickers"] = Refusal({"code": "50001", "msg": "Service unavailable"}, 503)
    assert (await ordertui("positions", "notional>10k")).code == 3


@on(Binance, Okx, Bybit)
async def test_a_closed_position_is_left_out(ordertui, exchange):
    exchange.hold(size=0, hedged=True)
    done = await ordertui("positions", "--json")
    assert (done.code, done.json["positions"]) == (0, [])


@on(Binance, Bybit)
async def test_an_id_in_the_markets_setting_covers_every_market_that_has_it(ordertui, exchange):
    exchange.place(next(iter(exchange.shelves)), "BTC/USDT")
    exchange.place(symbol="BTC/USDT:USDT")
    other = exchange.place(symbol="ETH/USDT:USDT")
    exchange.configure(markets=["BTCUSDT"])
    done = await ordertui("kill", "--yes")
    assert (done.code, exchange.find()) == (0, [other])


@on(Binance, Bybit)
async def test_a_default_type_says_which_market_an_id_in_the_markets_setting_means(ordertui, exchange):
    spot = exchange.place(next(iter(exchange.shelves)), "BTC/USDT")
    exchange.place(symbol="BTC/USDT:USDT")
    exchange.configure(markets=["BTCUSDT"], options={"defaultType": "swap"})
    done = await ordertui("kill", "--yes")
    assert (done.code, exchange.find()) == (0, [spot])


@on(Toobit)
async def test_a_symbol_in_the_markets_setting_is_not_taken_for_another_markets_id(ordertui, exchange):
    exchange.markets = (market("BTC/USDT", "BTCUSDT"), market("BTC/USDT:USDT", "BTC/USDT"))
    exchange.configure(markets=["BTC/USDT"])
    exchange.place("spot")
    futures = exchange.place("futures")
    await ordertui("kill", "--yes")
    assert exchange.find() == [futures]


@on(Binance, Bybit)
async def test_an_id_in_a_filter_selects_every_market_that_has_it(ordertui, exchange):
    exchange.place(next(iter(exchange.shelves)), "BTC/USDT")
    exchange.place(symbol="BTC/USDT:USDT")
    other = exchange.place(symbol="ETH/USDT:USDT")
    done = await ordertui("sweep", "market:BTCUSDT", "--yes")
    assert (done.code, exchange.find()) == (0, [other]), done.err


@on(Binance, Okx, Bybit)
async def test_an_id_in_an_exclusion_spares_its_market(ordertui, exchange):
    spared = exchange.place()
    exchange.place(symbol="ETH/USDT:USDT")
    done = await ordertui("sweep", f"-market:{spared.market}", "--yes")
    assert (done.code, exchange.find()) == (0, [spared]), done.err
