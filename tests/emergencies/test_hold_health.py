"""A hold removes orders within moments, or says that it is not holding."""

import asyncio
import statistics
import time
from unittest import mock

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import until
from ordertui.venues.htx.adapter import Htx
from tests.emergencies.conftest import REAL
from tests.emergencies.test_false_results import on
from tests.emergencies.test_hold import held, holding, lifetimes
from tests.support.rig import SimulatorRig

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


@pytest.fixture
async def distant_rig(ordertui, venue, tmp_path, monkeypatch):
    """A round trip takes 300 ms. A delay that is injected as a fault would also make a socket's frames queue."""
    async with Simulator(tmp_path / "sim", accounts=(venue,), latency_ms=300) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield SimulatorRig(sim, venue)


@on("nado", "vertex")
async def test_account_wide_sweeps_do_not_spend_the_budget_that_the_hold_needs(ordertui, distant_rig):
    # Over a slow link, the bot has placed another order by the time that the first sweep is checked.
    rig = distant_rig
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


@on("synthetix", "nado", "htx", "hyperliquid")
async def test_it_says_within_seconds_that_a_venue_has_gone_silent(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=20))
    await asyncio.sleep(4)
    rig.inject("silent_connections")
    rig.inject("drop_request", on="any", times=None)

    # The next listing is at most 2 s away.
    await asyncio.sleep(2 + SECONDS_TO_COMPLAIN)
    said_by_then = command.err
    rig.clear_faults()
    await command

    assert f"NOT HELD on {rig.account}" in said_by_then


async def hold_with_an_order_that_fills_unseen(ordertui, rig):
    """With Nado's real number of products, the listings that check the stream are far apart."""
    rig.sim.widen(rig.account, 95)
    command = await holding(ordertui, rig, *held(seconds=25))
    await asyncio.sleep(2)
    rig.inject("drop_events", times=None)
    order = rig.place(rig.markets[0])
    await asyncio.sleep(6)
    rig.fill(order)
    return await command


@on("nado")
async def test_a_fill_that_the_stream_never_named_ends_the_trust_in_it(ordertui, rig):
    done = await hold_with_an_order_that_fills_unseen(ordertui, rig)

    assert "No stream to trust on nado" in done.err


@on("htx")
async def test_an_order_that_rested_unseen_until_it_filled_counts_as_not_held(ordertui, rig):
    rig.sim.widen(rig.account, 13)
    command = await holding(ordertui, rig, *held(seconds=40))
    await asyncio.sleep(10)
    rig.inject("drop_events", times=None)
    listings = len(book_listings(rig))
    await until(lambda: len(book_listings(rig)) > listings, 30)
    await asyncio.sleep(0.5)
    order = rig.place(rig.markets[0])
    await asyncio.sleep(4.5)
    rig.fill(order)

    done = await command

    assert longest_exposure(done) == pytest.approx(4.5, abs=1)


def book_listings(rig):
    return [request for request in rig.requests("list") if request["action"] == "openorders"]


@on("htx")
async def test_it_says_how_far_apart_its_polls_are(ordertui, rig):
    rig.sim.widen(rig.account, 13)

    done = await ordertui(*held(seconds=25))

    assert "Some orders on htx are only found by polling" in done.err


@on("htx")
async def test_its_routine_reads_leave_half_of_each_rate_window(ordertui, rig):
    rig.sim.widen(rig.account, 13)
    command = await holding(ordertui, rig, *held(seconds=45))
    await asyncio.sleep(15)
    earlier = len(rig.requests("list", "lookup"))
    await asyncio.sleep(24)
    times = [request["time"] for request in rig.requests("list", "lookup")[earlier:]]
    await command

    # HTX allows 36 reads in 3 s.
    assert max(sum(start <= time < start + 3 for time in times) for start in times) <= 18


@on("htx")
async def test_an_empty_account_is_not_said_to_outrun_the_rate_limit(ordertui, rig):
    rig.sim.widen(rig.account, 60)

    done = await ordertui(*held(seconds=10))

    assert "outrunning" not in done.err


@on("synthetix")
async def test_an_order_that_ages_into_scope_casts_no_doubt_on_the_stream(ordertui, rig):
    command = await holding(ordertui, rig, *held("age>4s", seconds=12))
    rig.place(rig.markets[0])

    done = await command

    assert rig.open_ids() == set()
    assert "No stream to trust" not in done.err


@on("predictstreet")
async def test_an_order_whose_market_has_no_price_is_left_out_and_is_no_lapse(ordertui, rig):
    rig.vary("order_books", "placeholders")
    rig.place(rig.markets[0])

    done = await ordertui(*held("away<50%", seconds=12))

    assert "NOT HELD" not in done.err
    assert "left out only for having no fresh market price" in done.err


@pytest.mark.skipif(REAL, reason="the adapter of another process cannot be broken")
async def test_an_account_whose_job_has_failed_is_not_held(ordertui, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=("synthetix", "htx")) as sim:
        command = ordertui(*held(seconds=20), "--config", sim.config_path)
        await asyncio.sleep(5)
        monkeypatch.setattr(Htx, "cost", mock.Mock(side_effect=KeyError("a fault in the adapter")))
        sim.place("htx")
        await asyncio.sleep(SECONDS_TO_COMPLAIN)
        said_by_then = command.err
        await command

    assert "NOT HELD on htx" in said_by_then
