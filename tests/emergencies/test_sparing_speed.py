"""A job that has orders to spare still uses bulk calls where they cannot take one."""

import asyncio
import time

import pytest

from ordertui.testing.trader import until
from tests.emergencies.test_false_results import KILL, on
from tests.emergencies.test_links import bracket, fire, protected_long

KEEP_STOPS = (*KILL, "--keep-stops")
# By id, Nado's rate limit holds the last of this many up for 10 s.
MANY = 150


def place_many(rig, market):
    for _ in range(MANY):
        rig.place(market, "buy")


@on("nado", "htx", "synthetix")
@pytest.mark.parametrize("term", ["-market:ETH*", "-asset:eth", "-eth"])
async def test_excluding_a_market_cancels_nothing_by_id(ordertui, rig, term):
    rig.place(rig.markets[0], "buy")
    kept = rig.place(rig.markets[1], "buy")

    await ordertui("sweep", "--yes", "--", term)

    assert rig.open_ids() == {kept}
    assert rig.requests("cancel") == []


@on("nado", "vertex")
@pytest.mark.parametrize("market_count", [None, 95])
@pytest.mark.parametrize("command", [KEEP_STOPS, ("sweep", "-kind:stop", "--yes")], ids=" ".join)
async def test_a_busy_market_with_nothing_to_spare_is_swept(ordertui, rig, command, market_count):
    if market_count:
        rig.sim.widen(rig.account, market_count)
    stop = protected_long(rig)
    rig.place(rig.markets[0], "buy")
    place_many(rig, rig.markets[1])
    began = time.time()

    done = await ordertui(*command)

    assert rig.open_ids() == {stop}
    assert done.code == 0, done.err
    assert rig.writes()[-1]["time"] - began < 5


@on("nado")
async def test_it_is_swept_after_a_preview_too(ordertui, rig):
    place_many(rig, rig.markets[1])
    done = await ordertui("sweep", "kind:limit", "--keep-stops", answer="y")
    assert done.code == 0, done.err
    assert rig.requests("cancel") == []


@on("nado")
async def test_a_few_orders_go_by_id(ordertui, rig):
    rig.place(rig.markets[1], "buy")
    await ordertui(*KEEP_STOPS)
    assert rig.requests("sweep") == []


@on("nado")
@pytest.mark.parametrize("command", [KEEP_STOPS, ("sweep", "-kind:stop", "--yes")], ids=" ".join)
async def test_a_busy_market_with_a_link_is_not_swept(ordertui, rig, command):
    kept = bracket(rig)
    place_many(rig, rig.markets[0])
    await ordertui(*command)
    assert rig.open_ids() == set(kept)


@on("nado", "vertex")
async def test_a_busy_market_with_a_stops_order_is_not_swept(ordertui, rig):
    closing = fire(rig, protected_long(rig))
    place_many(rig, rig.markets[0])
    await ordertui(*KEEP_STOPS)
    assert rig.open_ids() == {closing}


@on("nado", "vertex")
async def test_a_stop_in_a_busy_market_can_fire_while_the_cancels_are_on_their_way(ordertui, rig):
    stop = protected_long(rig)
    place_many(rig, rig.markets[0])
    rig.inject("delay_request", on="write", seconds=1)
    command = ordertui(*KEEP_STOPS)
    await until(rig.writes)
    closing = fire(rig, stop)

    await command

    assert rig.open_ids() == {closing}


@on("nado", "vertex")
@pytest.mark.parametrize("seconds", [1, 4])
async def test_a_stop_in_a_busy_market_can_fire_just_before_the_stops_are_listed(ordertui, rig, seconds):
    stop = protected_long(rig)
    place_many(rig, rig.markets[0])
    rig.inject("delay_request", on="list_trigger_orders", seconds=seconds)
    command = ordertui(*KEEP_STOPS)
    await until(lambda: any(request["action"] == "list_trigger_orders" for request in rig.requests()))
    await asyncio.sleep(seconds - 0.5)
    closing = fire(rig, stop)

    await command

    assert rig.open_ids() == {closing}


@on("nado")
@pytest.mark.parametrize("fault", ["rate_limit", "server_error", "drop_request"])
async def test_a_bulk_call_that_failed_is_not_sent_again_on_an_old_listing(ordertui, rig, fault):
    place_many(rig, rig.markets[0])
    options = {"seconds": 5} if fault == "rate_limit" else {}
    rig.inject(fault, on="sweep", **options)
    rig.inject("delay_reply", on="sweep", seconds=4)
    command = ordertui(*KEEP_STOPS)
    await until(rig.writes)
    kept = bracket(rig)

    done = await command

    assert rig.open_ids() == set(kept)
    assert done.code == 0, done.err


@on("nado")
async def test_a_market_in_which_a_bot_is_placing_plain_orders_is_swept(ordertui, rig):
    place_many(rig, rig.markets[0])
    await asyncio.sleep(2)  # Nado dates orders to the second, and these have to be older than the job.
    rig.sim.runaway(rig.account, 50, fills=0)
    rig.inject("delay_request", on="list_trigger_orders", seconds=0.5)
    command = ordertui(*KEEP_STOPS)
    await until(rig.writes)
    rig.sim.runaway(rig.account, 0)

    await command

    assert rig.writes()[0]["kind"] == "sweep"
