"""A hold's result is true of the whole hold: what is still open at its end, and every fill in its scope."""

import asyncio
import time
from decimal import Decimal

import pytest

from ordertui.testing.trader import until
from tests.emergencies.test_false_results import BRIDGED, by_id, on
from tests.emergencies.test_hold import held, holding

GRID_CLIENT_IDS = {"synthetix": "grid-1", "predictstreet": "grid-1", "htx": "7001", "nado": "7001"}

one_of_each_protocol = on("synthetix", "nado", "htx", "predictstreet", "hyperliquid", "polymarket")


def reported_fills(done):
    sizes = {order["id"]: Decimal(order["filled_first"]) for order in done.json["orders"]}
    return {order_id: size for order_id, size in sizes.items() if size}


def true_fills(rig):
    sizes = {order["id"]: Decimal(order["filled"]) for order in rig.orders()}
    return {order_id: size for order_id, size in sizes.items() if size}


def slow_the_link(rig, round_trip_seconds):
    rig.inject("delay_request", on="any", seconds=round_trip_seconds / 2, times=None)
    rig.inject("delay_reply", on="any", seconds=round_trip_seconds / 2, times=None)
    rig.inject("delay_events", seconds=round_trip_seconds / 2, times=None)


@on("synthetix", "nado", "vertex", "htx", "predictstreet", "polymarket")
async def test_an_order_that_the_venue_calls_cancelled_and_keeps_is_still_open(ordertui, rig):
    rig.inject("list_lag", seconds=1)
    rig.inject("accept_but_keep", times=None)
    command = await holding(ordertui, rig, *held(seconds=12), "--timeout", "5")
    order = rig.place(rig.markets[0])

    done = await command

    assert done.code == 3, done.err
    assert by_id(done)[order]["state"] in ("open", "cancelling")
    assert "1 STILL OPEN" in done.err


@on("synthetix", "nado", "predictstreet", "polymarket")
async def test_a_part_fill_does_not_hide_that_the_rest_is_still_open(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=24), "--timeout", "3")
    rig.inject("drop_events", times=None)
    rig.inject("refuse", times=None)
    order = rig.place(rig.markets[0])
    rig.fill(order, "10")

    done = await command

    assert done.code == 3, done.err
    assert by_id(done)[order]["state"] == "open"
    assert reported_fills(done) == {order: 10}


@on(*GRID_CLIENT_IDS)
async def test_a_fill_between_polls_is_placed_in_a_client_scope_or_called_unchecked(ordertui, rig):
    client_id = GRID_CLIENT_IDS[rig.account]
    rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held(f"client:{client_id[:-1]}*", seconds=8))
    # This one rests, and so shows that the filter has no typo.
    rig.place(rig.markets[0], client_id=f"{client_id}0")
    order = rig.place(rig.markets[0], client_id=client_id)
    rig.fill(order)

    done = await command

    if done.json["fills_checked"]:
        assert reported_fills(done) == {order: 40}
        assert done.code == 4, done.err


@on("synthetix")
async def test_a_fill_whose_order_cannot_be_looked_up_is_unchecked_in_a_client_scope(ordertui, rig):
    rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held("client:grid-*", seconds=8))
    rig.inject("server_error", on="getOrderHistory", times=None)
    rig.fill(rig.place(rig.markets[0], client_id="grid-1"))

    done = await command

    assert done.json["fills_checked"] is False
    assert done.json["accounts"][0]["fills_checked"] is False


@on(*BRIDGED)
async def test_a_fill_between_polls_through_ccxt_is_reported_or_called_unchecked(ordertui, rig):
    rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held("side:buy", seconds=8))
    order = rig.place(rig.markets[0], "buy")
    rig.fill(order)

    done = await command

    if done.json["fills_checked"]:
        assert reported_fills(done) == {order: 40}
        assert done.code == 4, done.err


@one_of_each_protocol
async def test_no_fill_is_lost_between_the_first_sweep_and_the_rest_of_the_hold(ordertui, rig):
    slow_the_link(rig, 0.3)
    rig.place(rig.markets[0])
    command = ordertui(*held(f"market:{rig.markets[0]}", seconds=8))
    await until(rig.writes)
    for _ in range(10):
        rig.fill(rig.place(rig.markets[0]))
        await asyncio.sleep(0.2)

    done = await command

    assert reported_fills(done) == true_fills(rig)
    assert done.code == 4, done.err


@on("synthetix", "nado", "predictstreet")
async def test_every_fill_of_a_bot_is_reported_over_a_slow_link(ordertui, rig):
    slow_the_link(rig, 0.3)
    command = ordertui(*held("side:buy", seconds=10))
    await until(rig.requests)
    rig.sim.runaway(rig.account, 4, fills=0.9)
    await asyncio.sleep(6)
    rig.sim.runaway(rig.account, 0)

    done = await command

    assert reported_fills(done) == true_fills(rig)
    assert done.code == 4, done.err


@pytest.mark.parametrize("its_event_is_lost", [False, True], ids=["announced", "unannounced"])
@on("predictstreet", "polymarket")
async def test_a_fill_that_trails_its_cancel_is_reported(ordertui, rig, its_event_is_lost):
    command = await holding(ordertui, rig, *held(seconds=10))
    rig.inject("fill_after", size="10", seconds=3)
    order = rig.place(rig.markets[0])
    await until(lambda: not rig.open_ids())
    if its_event_is_lost:
        rig.inject("drop_events", times=None)

    done = await command

    assert reported_fills(done) == {order: 10}
    assert done.code == 4, done.err


@on("predictstreet", "polymarket")
async def test_a_fill_that_trails_a_cancel_adds_to_the_fill_that_beat_it(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=10))
    rig.inject("fill_first", size="10")
    rig.inject("fill_after", size="5", seconds=3)
    order = rig.place(rig.markets[0])

    done = await command

    assert reported_fills(done) == {order: 15}


@pytest.mark.parametrize("streams", [True, False], ids=["streaming", "polling"])
@on("synthetix", "polymarket")
async def test_two_part_fills_many_seconds_apart_add_up(ordertui, rig, streams):
    if not streams:
        rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held(seconds=50), "--timeout", "5")
    rig.inject("refuse_ids", times=None)
    order = rig.place(rig.markets[0])
    rig.fill(order, "10")
    await asyncio.sleep(40)
    rig.fill(order, "5")
    rig.clear_faults()

    done = await command

    assert reported_fills(done) == {order: 15}
    assert by_id(done)[order]["state"] == "cancelled"
    assert done.code == 4, done.err


@on("synthetix", "polymarket")
async def test_two_part_fills_add_up_where_only_the_accounts_fills_can_date_the_first(ordertui, rig):
    order = rig.place(rig.markets[0], "buy")
    rig.inject("refuse_sockets", times=None)
    rig.inject("refuse_ids", times=None)
    rig.inject("delay_request", on="list", seconds=2)
    command = ordertui(*held("side:buy", seconds=40))
    await until(lambda: rig.requests("list"))
    rig.fill(order, "10")
    await asyncio.sleep(30)
    rig.fill(order, "5")
    rig.clear_faults()

    done = await command

    assert reported_fills(done) == {order: 15}


@pytest.mark.parametrize("streams", [True, False], ids=["streaming", "polling"])
@on("synthetix", "nado", "predictstreet")
async def test_fills_outside_the_scope_are_not_counted(ordertui, rig, streams):
    if not streams:
        rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held(f"market:{rig.markets[0]}", "side:buy"))
    rig.fill(rig.place(rig.markets[0], "sell"))
    rig.fill(rig.place(rig.markets[1], "buy"))

    done = await command

    assert done.json["orders"] == []
    assert done.json["fills_checked"] is True
    assert done.code == 0, done.err


@on("synthetix")
async def test_the_fill_of_another_bot_is_not_counted_in_a_client_scope(ordertui, rig):
    rig.inject("refuse_sockets", times=None)
    rig.place(rig.markets[0], client_id="grid-1")
    command = await holding(ordertui, rig, *held("client:grid-*"))
    rig.fill(rig.place(rig.markets[0], client_id="hedge-1"))

    done = await command

    assert reported_fills(done) == {}
    assert done.code == 0, done.err


@on("synthetix", "polymarket")
async def test_fills_from_before_the_hold_are_not_counted(ordertui, rig):
    rig.fill(rig.place(rig.markets[0]))
    rig.fill(rig.place(rig.markets[0]), "10")
    await asyncio.sleep(10)

    done = await ordertui(*held())

    assert reported_fills(done) == {}
    assert done.code == 0, done.err


@on("synthetix", "nado", "htx")
async def test_a_typo_is_named_once_orders_arrive_that_it_was_meant_to_match(ordertui, rig):
    command = await holding(ordertui, rig, *held("market:BTC", seconds=7))
    order = rig.place(rig.markets[0])

    done = await command

    assert done.code == 3, done.err
    assert any("'BTC' is no market" in warning for warning in done.json["warnings"])
    assert rig.open_ids() == {order}


@on("synthetix")
async def test_a_hold_is_one_entry_in_the_journal(ordertui, rig):
    first = rig.place(rig.markets[0])
    command = await holding(ordertui, rig, *held())
    second = rig.place(rig.markets[0])
    done = await command

    entries = (await ordertui("log", "--json")).json["interventions"]

    assert [entry["intervention"] for entry in entries] == [done.json["intervention"]]
    assert {order["id"] for order in entries[0]["orders"]} == {first, second}


async def place_and_fill_at_once(rig):
    order = rig.place(rig.markets[0], "buy")
    await asyncio.sleep(0.005)
    rig.fill(order)


@on("hyperliquid")
async def test_a_hold_that_keeps_stops_counts_a_fill_that_came_before_the_orders_kind_was_known(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    await place_and_fill_at_once(rig)

    done = await command

    assert done.code == 4, done.err


@on("nado", "predictstreet")
async def test_an_order_that_events_only_named_is_looked_up_after_its_fill(ordertui, rig):
    command = await holding(ordertui, rig, *held("size>30", seconds=10))
    await place_and_fill_at_once(rig)

    done = await command

    assert done.code == 4, done.err


@on("nado")
async def test_fills_are_unchecked_where_a_finished_order_lacks_what_the_filter_asks(ordertui, rig):
    # Nado's archive does not say when an order was placed.
    rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held("age<1h", seconds=10))
    await asyncio.sleep(0.3)
    await place_and_fill_at_once(rig)

    done = await command

    assert done.json["fills_checked"] is False


@on("synthetix", "htx")
async def test_what_an_order_filled_before_it_aged_into_scope_is_not_counted(ordertui, rig):
    command = await holding(ordertui, rig, *held("age>6s", seconds=20))
    order = rig.place(rig.markets[0])
    await asyncio.sleep(1)
    rig.fill(order, "10")

    done = await command

    assert rig.open_ids() == set()
    assert done.code == 0, done.err


@on("nado")
async def test_it_is_not_clear_while_an_order_that_an_event_named_is_undecided(ordertui, rig):
    command = await holding(ordertui, rig, *held("side:buy", seconds=60), "--timeout", "2")
    rig.inject("list_lag", seconds=4)
    rig.place(rig.markets[0], "buy")
    await asyncio.sleep(0.3)
    command.interrupt()

    done = await command

    assert "CLEAR" not in done.err
    assert done.code == 3


@on("synthetix")
async def test_a_typo_stands_although_another_value_finds_an_order(ordertui, rig):
    command = await holding(ordertui, rig, *held("market:BTC,ETH-USDT", seconds=12))
    hidden = rig.place("BTC-USDT")
    await asyncio.sleep(4)
    rig.fill(hidden)
    rig.place("ETH-USDT")

    done = await command

    assert "'BTC' is no market" in " ".join(done.json["warnings"])
    assert done.code == 3


@on("synthetix")
async def test_a_typo_is_named_although_the_order_that_it_hid_was_soon_gone(ordertui, rig):
    command = await holding(ordertui, rig, *held("market:BTC", seconds=8))
    await place_and_fill_at_once(rig)

    done = await command

    assert done.code == 3, done.err


@on("nado")
async def test_an_order_from_just_before_the_end_goes_although_the_venue_dates_it_to_the_second(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=60))
    # A stop brings no event on Nado. This one is placed early in a second, so that its date may seem to be the next.
    await asyncio.sleep(1.05 - time.time() % 1)
    rig.inject("delay_request", on="list", seconds=1.5, times=None)
    rig.place(rig.markets[0], "buy", "stop")
    command.interrupt()

    done = await command

    assert rig.open_ids() == set()
    assert done.code == 0, done.err
