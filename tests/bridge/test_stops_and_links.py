"""Links, fired stops and whole-position stops on Binance, OKX and Bybit, through the real command."""

import asyncio
import time

import pytest

from tests.bridge.exchanges import Binance, Bybit, Okx, PortfolioMargin
from tests.bridge.exchanges.base import Refusal
from tests.bridge.exchanges.general import Toobit

# The shelf of each exchange's futures stops.
STOP_SHELVES = {"binance": "algo usd-m stop", "okx": "stop conditional", "bybit": "linear USDT stop"}
BINANCE_BOOKS = ("spot", "cross", "isolated")


def on(*exchanges):
    return pytest.mark.parametrize("exchange", exchanges, indirect=True)


def by_id(done):
    return {order["id"]: order for order in done.json["orders"]}


def states(done):
    return {order["id"]: order["state"] for order in done.json["orders"]}


def place_stop(exchange, **fields):
    return exchange.place(STOP_SHELVES[exchange.name], **fields)


def place_oco(exchange, book):
    limit = exchange.place(book, oco="5", extra={"type": "LIMIT_MAKER"})
    return limit, exchange.place(f"{book} stop", "BTC/USDT", oco="5")


def place_oto(exchange, book):
    entry = exchange.place(book, oco="6")
    return entry, exchange.place(f"{book} stop", "BTC/USDT", oco="6", dormant=True)


@on(Binance)
@pytest.mark.parametrize("book", BINANCE_BOOKS)
async def test_excluding_stops_spares_a_whole_oco(ordertui, exchange, book):
    legs = place_oco(exchange, book)
    exchange.place(book)
    await ordertui("sweep", "-kind:stop", "--yes")
    assert set(exchange.find()) == set(legs)


@on(Binance, PortfolioMargin)
@pytest.mark.parametrize("book", BINANCE_BOOKS)
async def test_keep_stops_spares_the_entry_of_an_oto(ordertui, exchange, book):
    legs = place_oto(exchange, book)
    exchange.place(book)
    await ordertui("kill", "--keep-stops", "--yes")
    assert set(exchange.find()) == set(legs)


@on(Binance)
async def test_keep_stops_cancels_a_list_that_holds_no_stop(ordertui, exchange):
    exchange.place("spot", oco="6")
    exchange.place("spot", oco="6", dormant=True)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, exchange.find()) == (0, [])


@on(Binance)
async def test_the_preview_of_one_leg_names_the_other(ordertui, exchange):
    limit, stop = place_oco(exchange, "spot")
    done = await ordertui("cancel", f"id:{limit.id}", "--dry-run")
    assert stop.id in done.out + done.err


@on(Binance)
@pytest.mark.parametrize("book", BINANCE_BOOKS)
async def test_the_result_of_cancelling_one_leg_has_both(ordertui, exchange, book):
    limit, stop = place_oco(exchange, book)
    done = await ordertui("cancel", f"id:{limit.id}", "--yes", "--json")
    assert (done.code, states(done)) == (0, {limit.id: "cancelled", stop.id: "cancelled"}), done.err


@on(Binance)
async def test_lists_with_one_number_in_different_books_are_not_linked(ordertui, exchange):
    limit, stop = place_oco(exchange, "spot")
    place_oco(exchange, "cross")
    assert by_id(await ordertui("list", "--json"))[limit.id]["linked"] == [stop.id]


@on(Binance)
async def test_a_pending_leg_is_dormant(ordertui, exchange):
    _, armed = place_oco(exchange, "spot")
    _, pending = place_oto(exchange, "spot")
    listed = by_id(await ordertui("list", "--json"))
    assert (listed[armed.id]["armed"], listed[pending.id]["armed"]) == (True, False)


@on(Binance)
@pytest.mark.parametrize("command", [("sweep", "-kind:stop"), ("kill", "--keep-stops")])
async def test_a_margin_stop_is_spared_while_its_list_cannot_be_read(ordertui, exchange, command):
    _, stop = place_oto(exchange, "cross")
    exchange.refusals["openOrderList"] = Refusal({"code": -1000, "msg": "An unknown error occurred."}, 500)
    done = await ordertui(*command, "--yes")
    assert (done.code, stop.state) == (3, "open")


@on(Binance)
@pytest.mark.parametrize("book", BINANCE_BOOKS)
async def test_a_sweep_of_limit_orders_leaves_an_oco_and_its_stop(ordertui, exchange, book):
    legs = place_oco(exchange, book)
    exchange.place(book)
    await ordertui("sweep", "kind:limit", "--yes")
    assert set(exchange.find()) == set(legs)


@on(Binance)
async def test_margin_lists_are_not_needed_in_a_market_with_no_stop(ordertui, exchange):
    exchange.place("cross")
    stop = exchange.place("cross stop", "ETH/USDT")
    exchange.refusals["openOrderList"] = Refusal({}, 404)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, exchange.find()) == (0, [stop]), done.err


@on(Binance)
async def test_margin_lists_are_not_needed_where_the_orders_name_them(ordertui, exchange):
    legs = {exchange.place(shelf, "BTC/USDT", oco="5", extra={"orderListId": 5}) for shelf in ("cross", "cross stop")}
    exchange.place("cross", extra={"orderListId": -1})
    exchange.refusals["openOrderList"] = Refusal({}, 404)
    done = await ordertui("sweep", "-kind:stop", "--yes")
    assert (done.code, set(exchange.find())) == (0, legs), done.err


@on(Bybit)
async def test_excluding_stops_spares_an_oco_that_holds_both_of_its_legs(ordertui, exchange):
    oco = exchange.place("spot OcoOrder stop", extra={"stopLoss": "90", "takeProfit": "130"})
    exchange.place("spot Order")
    await ordertui("sweep", "-kind:stop", "--yes")
    assert exchange.find() == [oco]


@on(Binance)
async def test_a_kill_needs_no_margin_lists(ordertui, exchange):
    place_oto(exchange, "cross")
    exchange.refusals["openOrderList"] = Refusal({"code": -1000, "msg": "An unknown error occurred."}, 500)
    done = await ordertui("kill", "--yes")
    assert (done.code, exchange.find()) == (0, []), done.err


@on(Binance)
async def test_a_kill_does_not_wait_for_the_margin_lists(ordertui, exchange):
    order = exchange.place("cross")
    exchange.delays["openOrderList"] = 5
    began = time.time()
    await ordertui("kill", "--yes")
    assert order.state == "cancelled"
    assert order.changed - began < 5


@on(Binance)
async def test_keep_stops_waits_for_the_margin_lists_and_then_cancels_what_is_in_none(ordertui, exchange):
    legs = place_oto(exchange, "cross")
    plain = exchange.place("cross")
    exchange.delays["openOrderList"] = 1
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, set(exchange.find())) == (0, set(legs)), done.err
    assert plain.id not in done.err


@on(Okx, Bybit)
@pytest.mark.parametrize("command", [("sweep", "-kind:stop"), ("kill", "--keep-stops")])
async def test_an_entry_that_carries_a_stop_is_spared_and_named(ordertui, exchange, command):
    entry = exchange.place(carries_stop=True)
    exchange.place()
    done = await ordertui(*command, "--yes")
    assert exchange.find() == [entry]
    assert entry.id in done.out + done.err


@on(Okx)
async def test_cancelling_a_limit_take_profit_reports_its_stop(ordertui, exchange):
    take_profit = exchange.place(oco="pair")
    stop = place_stop(exchange, oco="pair")
    done = await ordertui("cancel", "kind:take-profit", "--yes", "--json")
    assert states(done) == {take_profit.id: "cancelled", stop.id: "cancelled"}, done.err


@on(Bybit)
async def test_excluding_stops_spares_the_take_profit_that_is_paired_with_one(ordertui, exchange):
    stop = place_stop(exchange, whole=True, oco="pair")
    place_stop(exchange, whole=True, oco="pair", extra={"stopOrderType": "TakeProfit"})
    await ordertui("sweep", "-kind:stop", "--yes")
    assert stop.state == "open"


@on(Bybit)
async def test_a_stop_that_outlives_its_unbound_take_profit_is_not_called_cancelled(ordertui, exchange):
    stop = place_stop(exchange, whole=True)
    place_stop(exchange, whole=True, extra={"stopOrderType": "TakeProfit"})
    done = await ordertui("cancel", "kind:take-profit", "--yes", "--json")
    assert stop.state == "open"
    assert states(done).get(stop.id) != "cancelled"


@on(Bybit)
async def test_a_part_filled_entry_is_linked_to_its_stop_on_an_earlier_page(ordertui, exchange):
    entry = exchange.place(extra={"orderLinkId": "mine", "orderStatus": "PartiallyFilled", "cumExecQty": "1"})
    for _ in range(50):
        exchange.place()
    stop = place_stop(exchange, extra={"parentOrderLinkId": "mine"})
    listed = by_id(await ordertui("list", "--json"))
    assert (listed[entry.id]["linked"], listed[stop.id]["armed"]) == ([stop.id], True)


@on(Okx, Bybit)
async def test_keep_stops_spares_the_order_that_a_stop_placed_earlier(ordertui, exchange):
    placed = exchange.fire(place_stop(exchange))
    exchange.place()
    await ordertui("kill", "--keep-stops", "--yes")
    assert exchange.find() == [placed]


@on(Binance, PortfolioMargin, Okx, Bybit)
async def test_a_hold_spares_the_order_that_a_kept_stop_places(ordertui, exchange):
    # The stubs have neither streams nor prices.
    exchange.configure(options={"has": {"watchOrders": False, "fetchTickers": False}})
    stop = place_stop(exchange)
    first = exchange.place()
    hold = ordertui("kill", "--keep-stops", "--hold", "20s", "--yes")
    while first.state == "open":
        await asyncio.sleep(0.1)
    placed = exchange.fire(stop)
    exchange.place()
    done = await hold
    assert exchange.find() == [placed], done.err


@on(Binance, Okx, Bybit)
async def test_a_whole_position_stop_has_no_size(ordertui, exchange):
    stop = place_stop(exchange, whole=True)
    assert by_id(await ordertui("list", "--json"))[stop.id]["size"] is None


@on(Binance, Okx, Bybit)
async def test_cancelling_a_whole_position_stop_ends_cleanly(ordertui, exchange):
    stop = place_stop(exchange, whole=True)
    done = await ordertui("cancel", f"id:{stop.id}", "--yes", "--json")
    assert (done.code, states(done), done.json["fills_checked"]) == (0, {stop.id: "cancelled"}, True), done.err


@on(Toobit)
async def test_an_exchange_with_no_profile_does_not_say_that_a_stop_is_armed(ordertui, exchange):
    stop = exchange.place("futures stop")
    assert by_id(await ordertui("list", "--json"))[stop.id]["armed"] is None


@on(Toobit)
async def test_keep_stops_cancels_plain_orders_on_an_exchange_with_no_profile(ordertui, exchange):
    stop = exchange.place("futures stop")
    exchange.place()
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert (done.code, exchange.find()) == (0, [stop]), done.err
