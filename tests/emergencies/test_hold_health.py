"""A hold removes orders within moments, or says that it is not holding."""

import asyncio
import statistics
import time
from unittest import mock

import pytest

from ordertui.testing.trader import until
from tests.emergencies.conftest import REAL
from tests.emergencies.test_false_results import on
from tests.emergencies.test_hold import held, holding, lifetimes
from tests.emergencies.test_hold_results import slow_the_link

# A hold complains after about 3 s. The rest allows for a busy machine.
SECONDS_TO_COMPLAIN = 5


def not_held_warnings(done):
    return [warning for warning in done.json["warnings"] if "NOT HELD" in warning]


def longest_exposure(done):
    return done.json["accounts"][0]["longest_exposure_seconds"]


@on("synthetix", "nado", "htx", "predictstreet", "hyperliquid", "polymarket", "ccxt:nado")
async def test_it_says_within_seconds_that_it_is_not_holding_while_cancels_fail(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=10))
    rig.inject("server_error", on="write", times=None)
    rig.place(rig.markets[0])

    await asyncio.sleep(SECONDS_TO_COMPLAIN)
    said_by_then = command.err
    rig.clear_faults()
    await command

    assert f"NOT HELD on {rig.account}" in said_by_then


@on("synthetix")
async def test_it_gives_the_venues_reason_for_not_holding(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=10))
    rig.inject("refuse_ids", times=None)
    rig.place(rig.markets[0])

    await asyncio.sleep(SECONDS_TO_COMPLAIN)
    rig.clear_faults()
    done = await command

    complaints = [line for line in done.err.splitlines() if "NOT HELD on synthetix" in line]
    assert any("Failed to cancel order" in line for line in complaints), done.err


@on("synthetix", "nado", "predictstreet")
async def test_a_lapse_that_has_passed_stays_in_the_result_and_changes_no_exit_code(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=16))
    rig.inject("server_error", on="write", times=None)
    rig.place(rig.markets[0])
    await asyncio.sleep(7)
    rig.clear_faults()

    done = await command

    assert done.code == 0, done.err
    assert any(rig.account in warning for warning in not_held_warnings(done))
    assert longest_exposure(done) == pytest.approx(max(lifetimes(rig.orders())), abs=2)


@on("synthetix", "nado", "predictstreet", "hyperliquid")
async def test_a_healthy_hold_does_not_complain(ordertui, rig):
    command = await holding(ordertui, rig, *held("side:buy", seconds=9))
    rig.place(rig.markets[0], "buy")
    # It stays for the whole hold, and is no exposure, because it is out of scope.
    rig.place(rig.markets[0], "sell")

    done = await command

    assert "NOT HELD" not in done.err
    assert not_held_warnings(done) == []
    assert 0 <= longest_exposure(done) < 2


@on("predictstreet")
async def test_an_order_that_cannot_be_placed_in_or_out_of_scope_counts_as_not_held(ordertui, rig):
    command = await holding(ordertui, rig, *held("side:buy", seconds=14))
    rig.inject("server_error", on="read", times=None)
    rig.place(rig.markets[0], "buy")
    await asyncio.sleep(7)
    rig.clear_faults()

    done = await command

    assert not_held_warnings(done)
    assert longest_exposure(done) > 5


@on("synthetix", "nado", "htx", "predictstreet", "polymarket")
async def test_a_listing_soon_finds_an_order_that_the_stream_missed(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=12))
    rig.inject("drop_events", times=None)
    rig.place(rig.markets[0])

    done = await command

    assert done.code == 0, done.err
    assert max(lifetimes(rig.orders())) < 5


@on("synthetix", "predictstreet", "polymarket")
async def test_it_polls_quickly_once_the_stream_has_missed_an_order(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=60))
    rig.inject("drop_events", times=None)
    for _ in range(3):
        rig.place(rig.markets[0])
        await until(lambda: not rig.open_ids())
        await asyncio.sleep(0.3)
    command.interrupt()
    await command

    after_the_first = rig.orders()[1:]
    assert max(lifetimes(after_the_first)) < 2.5


@on("predictstreet")
async def test_the_reads_that_decide_on_new_orders_keep_up_with_a_bot(ordertui, rig):
    command = await holding(ordertui, rig, *held("side:buy", seconds=30))
    rig.sim.runaway(rig.account, 5, fills=0)
    await asyncio.sleep(24)
    rig.sim.runaway(rig.account, 0)

    done = await command

    assert done.code == 0, done.err
    assert max(lifetimes(rig.orders())) < 3


@on("nado", "vertex")
async def test_account_wide_sweeps_do_not_spend_the_budget_that_the_hold_needs(ordertui, rig):
    # Over a slow link, the bot has placed another order by the time that the first sweep is checked.
    slow_the_link(rig, 0.3)
    rig.place(rig.markets[0])
    rig.sim.runaway(rig.account, 4, fills=0)
    command = ordertui(*held(seconds=16))
    await until(rig.writes)
    first_sweep = rig.writes()[0]["time"]
    await asyncio.sleep(12)
    rig.sim.runaway(rig.account, 0)

    done = await command

    placed_meanwhile = [order for order in rig.orders() if order["created_at"] > first_sweep]
    assert max(lifetimes(placed_meanwhile)) < 3
    assert statistics.median(lifetimes(placed_meanwhile)) < 1
    assert "outrunning" not in done.err
    assert done.code == 0, done.err


@pytest.mark.skipif(REAL, reason="the clock of another process cannot be stepped")
@on("synthetix")
async def test_a_hold_whose_time_ran_out_while_the_host_slept_ends_on_waking(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=120))
    wall_clock = time.time
    woke = time.monotonic()

    # The monotonic clock stands still while a host sleeps.
    with mock.patch("time.time", lambda: wall_clock() + 3600):
        await command

    assert time.monotonic() - woke < 15
