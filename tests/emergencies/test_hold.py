"""A hold keeps its scope clear, and nothing else."""

import asyncio
import json
import statistics
import time
from datetime import datetime
from decimal import Decimal

import pytest

from ordertui.testing.trader import until
from tests.emergencies.conftest import REAL
from tests.emergencies.test_false_results import by_id, everywhere, native, on


def held(*scope, seconds=6):
    """The arguments of a sweep of this scope that holds, or of a kill if there is no scope."""
    action = "sweep" if scope else "kill"
    return (action, *scope, "--hold", f"{seconds}s", "--yes", "--json")


async def holding(ordertui, rig, *arguments):
    """Start the command, and wait until it has had time to subscribe."""
    command = ordertui(*arguments)
    await until(lambda: rig.requests("list"))
    await asyncio.sleep(2)
    return command


def lifetimes(orders):
    return [order["closed_at"] - order["created_at"] for order in orders]


def journal(tmp_path):
    return [json.loads(line) for line in (tmp_path / "state" / "journal.jsonl").read_text().splitlines()]


@everywhere
async def test_it_removes_what_enters_the_scope_spares_the_rest_and_ends_on_time(ordertui, rig, tmp_path):
    first = rig.place(rig.markets[0], "buy")
    spared = {rig.place(rig.markets[1], "buy")}
    command = await holding(ordertui, rig, *held(f"market:{rig.markets[0]}", "side:buy", seconds=20))
    later = []
    for kind in (*rig.kinds, "limit", "limit"):
        later.append(rig.place(rig.markets[0], "buy", kind))
        spared |= {rig.place(rig.markets[0], "sell", kind), rig.place(rig.markets[1], "buy", kind)}
        await asyncio.sleep(0.4)
    await until(lambda: rig.open_ids() == spared, 15)

    done = await command

    assert done.code == 0, done.err
    assert rig.open_ids() == spared, done.err
    assert len(done.json["orders"]) == 1 + len(later), done.err
    assert {name: order["state"] for name, order in by_id(done).items()} == dict.fromkeys([first, *later], "cancelled")
    (began,) = (datetime.fromisoformat(record["time"]) for record in journal(tmp_path) if record["type"] == "hold")
    assert 19.5 < rig.requests("list")[-1]["time"] - began.timestamp() < 28
    assert "not a block" in done.err


@native
async def test_an_order_is_cancelled_as_its_event_arrives(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=12))
    for _ in range(12):
        rig.place(rig.markets[0])
        await asyncio.sleep(0.5)
    assert statistics.median(lifetimes(rig.orders())) < 0.2

    done = await command

    assert done.code == 0
    assert done.json["fills_checked"] is True
    assert {(outcome["state"], outcome["size"]) for outcome in done.json["orders"]} == {("cancelled", "40")}


@native
async def test_under_load_it_batches_keeps_to_the_limits_and_misses_nothing(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=16))
    rig.sim.runaway(rig.account, 40, fills=0)
    await asyncio.sleep(10)
    assert len(rig.open_ids()) < 100
    rig.sim.runaway(rig.account, 0)

    done = await command

    assert done.code == 0
    assert rig.open_ids() == set()
    assert [request for request in rig.requests() if request["limited"]] == []
    assert sorted(order["id"] for order in done.json["orders"]) == sorted(order["id"] for order in rig.orders())


@native
async def test_every_fill_that_wins_is_reported_with_its_size(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=10))
    rig.fill(rig.place(rig.markets[0]))
    for size in (None, "10"):
        rig.inject("fill_first", size=size)
        rig.place(rig.markets[0])
        await asyncio.sleep(1.5)

    done = await command

    filled = {name: Decimal(order["filled_first"]) for name, order in by_id(done).items()}
    assert done.code == 4
    assert filled == {order["id"]: Decimal(order["filled"]) for order in rig.orders()}
    assert "3 FILLED FIRST" in done.err.splitlines()[-1]


@native
async def test_without_a_stream_it_polls_and_finds_the_fills_between_polls(ordertui, rig):
    rig.inject("refuse_sockets", times=None)
    command = await holding(ordertui, rig, *held(seconds=25))
    unseen = rig.place(rig.markets[0])
    rig.fill(unseen)
    polled = rig.place(rig.markets[0])
    await until(lambda: polled not in rig.open_ids(), 20)

    done = await command

    assert done.code == 4
    assert by_id(done)[unseen]["filled_first"] == "40"
    assert by_id(done)[polled]["state"] == "cancelled"
    assert "until the next poll" in done.err


@native
async def test_it_survives_an_outage_and_says_that_it_is_not_holding_meanwhile(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=90))
    rig.inject("unreachable")
    rig.place_many(3)
    await asyncio.sleep(12)
    rig.clear_faults()
    await until(lambda: not rig.open_ids(), 70)
    command.interrupt()

    done = await command

    assert done.code == 0
    assert len(done.json["orders"]) == 3
    assert f"NOT HELD on {rig.account}" in done.err


@on("nado")
async def test_it_says_when_the_bot_outruns_the_rate_limit(ordertui, rig):
    command = await holding(ordertui, rig, *held("has:client", seconds=12))
    rig.sim.runaway("nado", 30, fills=0)
    await asyncio.sleep(8)
    rig.sim.runaway("nado", 0)

    done = await command

    assert done.code == 0
    assert rig.open_ids() == set()
    assert [request for request in rig.writes() if request["limited"]] == []
    assert "The bot is outrunning the rate limit on nado" in done.err
    assert any("faster than the rate limit" in text for text in done.json["warnings"])


@on("synthetix", "hyperliquid", "htx")
async def test_it_can_keep_stops(ordertui, rig):
    command = await holding(ordertui, rig, *held(), "--keep-stops")
    rig.place(rig.markets[0])
    stop = rig.place(rig.markets[0], kind="stop")

    done = await command

    assert done.code == 0
    assert rig.open_ids() == {stop}


@on("synthetix")
async def test_an_order_enters_an_age_scope_as_it_ages(ordertui, rig):
    command = await holding(ordertui, rig, *held("age>4s", seconds=12))
    rig.place()

    await command

    assert 4 < lifetimes(rig.orders())[0] < 5.5


@on("synthetix")
async def test_an_order_that_will_not_cancel_is_tried_again_and_fails_the_hold_if_it_stays(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=20), "--timeout", 3)
    rig.inject("refuse_ids", times=None)
    order = rig.place()

    done = await command

    assert done.code == 3
    assert [(outcome["id"], outcome["state"]) for outcome in done.json["orders"]] == [(order, "open")]


@on("synthetix")
async def test_ctrl_c_lets_go_after_one_more_clearing(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=3600))
    rig.inject("drop_events", times=None)
    order = rig.place()
    command.interrupt()

    done = await command

    assert done.code == 0
    assert by_id(done)[order]["state"] == "cancelled"
    assert time.time() - rig.requests()[0]["time"] < 15


@on("synthetix")
async def test_ctrl_c_lets_go_although_the_first_sweep_could_not_be_checked(ordertui, rig):
    rig.inject("server_error", on="list", times=None)
    rig.inject("drop_events", times=None)
    command = await holding(ordertui, rig, *held(seconds=3600))
    rig.place()
    rig.clear_faults()
    command.interrupt()

    await command

    assert rig.open_ids() == set()


@on("nado")
async def test_ctrl_c_stops_a_hold_whose_first_cancels_are_still_queued(ordertui, rig):
    rig.place_many(4)
    rig.inject("rate_limit", on="write", seconds=6)
    command = await holding(ordertui, rig, *held(seconds=3600))
    command.interrupt()

    await command

    assert len(rig.open_ids()) == 4


@on("synthetix")
async def test_a_second_ctrl_c_sends_nothing_more(ordertui, rig):
    command = await holding(ordertui, rig, *held("price>0", seconds=3600))
    rig.inject("drop_events", times=None)
    rig.inject("delay_reply", on="list", seconds=2, times=None)
    order = rig.place()
    sent = len(rig.writes())
    listed = len(rig.requests("list"))
    command.interrupt()
    await until(lambda: len(rig.requests("list")) > listed)
    command.interrupt()

    done = await command

    assert done.code == 3
    assert rig.open_ids() == {order}
    assert len(rig.writes()) == sent


@pytest.mark.skipif(REAL, reason="the kernel merges signals that are sent together")
@on("synthetix")
async def test_two_ctrl_cs_at_once_stop_even_the_sweep_that_needs_no_listing(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=3600))
    rig.inject("drop_events", times=None)
    order = rig.place()
    sent = len(rig.writes())
    command.interrupt()
    command.interrupt()

    done = await command

    assert done.code == 3
    assert rig.open_ids() == {order}
    assert len(rig.writes()) == sent


@on("synthetix")
async def test_a_bot_that_is_still_quoting_at_the_end_is_named_and_not_chased(ordertui, rig):
    rig.sim.runaway("synthetix", 200, fills=0)

    done = await ordertui(*held(seconds=2))

    assert done.code == 3
    assert "something is still quoting" in done.err
    assert rig.writes()[-1]["time"] - rig.writes()[0]["time"] < 8


@on("synthetix")
async def test_an_empty_scope_is_asked_about_and_held(ordertui, rig):
    command = ordertui("sweep", "side:buy", "--hold", "5s", answer="y")
    await until(lambda: rig.requests("session"))
    await asyncio.sleep(2)
    rig.place(side="buy")

    done = await command

    assert done.code == 0
    assert rig.open_ids() == set()
    assert "sweep and hold 1 order: 1 cancelled" in done.err


@pytest.mark.parametrize("length", ["10", "0s", "25h", "2d", "-1m", "tenm", "1e3s"])
@on("synthetix")
async def test_a_length_needs_its_unit_and_is_a_day_at_most(ordertui, rig, length):
    done = await ordertui("kill", f"--hold={length}", "--yes")

    assert done.code == 2
    assert "such as 90s, 10m or 2h" in done.err
    assert rig.requests() == []


@on("synthetix")
async def test_the_journal_has_its_start_its_targets_and_its_end_in_types_of_their_own(ordertui, rig, tmp_path):
    command = await holding(ordertui, rig, *held("side:buy"), "--reason", "looping")
    order = rig.place(side="buy")
    done = await command
    name = done.json["intervention"]
    records = [record for record in journal(tmp_path) if record["id"] == name]
    # Earlier releases take only `intent` for a start, and would call a hold of over an hour abandoned.
    assert [record["type"] for record in records if record["type"] != "holding"] == [
        "hold",
        "hold_targets",
        "hold_outcomes",
        "hold_end",
    ]
    assert records[0]["reason"] == "looping"
    assert records[0]["filter"] == "side:buy"
    assert records[-1]["exit"] == 0

    log = await ordertui("log", "--json")

    (entry,) = (entry for entry in log.json["interventions"] if entry["intervention"] == name)
    assert entry["status"] == "finished"
    assert [(outcome["id"], outcome["state"]) for outcome in entry["orders"]] == [(order, "cancelled")]


@on("synthetix")
async def test_a_hold_that_died_is_named_and_its_last_targets_are_settled(ordertui, rig, tmp_path):
    command = await holding(ordertui, rig, *held(seconds=4))
    order = rig.place()
    done = await command
    name = done.json["intervention"]
    kept = [record | {"pid": 2**22 + 1} for record in journal(tmp_path) if record["type"] in ("hold", "hold_targets")]
    (tmp_path / "state" / "journal.jsonl").write_text("".join(json.dumps(record) + "\n" for record in kept))
    sent = len(rig.writes())

    listing = await ordertui("list")

    assert f"{name} (hold everything until" in listing.err
    assert "did not finish" in listing.err
    *_, settled, end = journal(tmp_path)
    assert [(outcome["id"], outcome["state"]) for outcome in settled["orders"]] == [(order, "cancelled")]
    assert len(rig.writes()) == sent
    assert end["type"] == "hold_end"
    assert end["recovered"] is True
    assert end["exit"] == 3


@on("nado", "vertex", "htx")
@pytest.mark.parametrize("scope", [(), ("side:buy",), ("market:*-*",)])
async def test_orders_in_a_market_that_was_listed_meanwhile_do_not_outlive_it(ordertui, rig, scope):
    rig.place(side="buy")
    command = await holding(ordertui, rig, *held(*scope, seconds=8))
    rig.inject("drop_events", times=None)
    rig.sim.widen(rig.account, len(rig.markets) + 1)
    (market,) = set(rig.sim.markets(rig.account)) - set(rig.markets)
    for kind in rig.kinds:
        rig.place(market, "buy", kind)

    done = await command

    assert done.code == 0, done.err
    assert rig.open_ids() == set(), done.err
