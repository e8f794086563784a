"""Budgets across a host: the shares of optional reads, usage headers, and what processes tell each other."""

import asyncio
import os
import sqlite3
import time
from unittest import mock

import pytest

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.budgets import Budgets
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import RateLimited
from ordertui.testing.trader import until

HOST = "https://venue.example"


async def read(budget, weight, level):
    set_purpose(Purpose(level))
    async with spend((budget, weight)):
        return time.monotonic()


async def keep_reading(budget, weight, level, log):
    while True:
        log.append((await read(budget, weight, level), weight))


async def busiest(seconds, readers, run_for):
    """The most weight that some readers send in any period of so many seconds."""
    log = []
    tasks = [asyncio.create_task(keep_reading(*reader, log)) for reader in readers]
    await asyncio.sleep(run_for)
    for task in tasks:
        task.cancel()
    return max(sum(weight for at, weight in log if start <= at < start + seconds) for start, _ in log)


class Process:
    """What one of the user's processes has of one budget."""

    def __init__(self, folder, limit=100, window=60, host=HOST, key="ip", route=""):
        self.budgets = Budgets(folder, route)
        self.budget = self.budgets.get("venue", key, limit, window, host=host)


async def after(first, folder, **options):
    """A process that starts once the first has ended."""
    await first.budgets.close()
    second = Process(folder, **options)
    await second.budgets.catch_up()
    return second


async def test_two_processes_take_a_quarter_between_them(fast_clock, tmp_path):
    readers = [(Process(tmp_path).budget, 6, Urgency.BACKGROUND) for _ in range(2)]

    assert await busiest(60, readers, run_for=70) == 24


async def test_commands_and_dashboards_together_leave_half(fast_clock, tmp_path):
    readers = [(Process(tmp_path).budget, 5, level) for level in (Urgency.BACKGROUND, Urgency.QUERY)]

    assert await busiest(60, readers, run_for=70) == 50


async def test_reads_that_outweigh_their_share_of_a_window_keep_to_it_over_a_minute(fast_clock):
    assert await busiest(60, [(Budget(100, 10), 48, Urgency.BACKGROUND)], run_for=130) == 144


async def test_a_lone_command_bursts(fast_clock):
    assert await busiest(10, [(Budget(100, 10), 10, Urgency.QUERY)], run_for=70) == 90


async def test_a_burst_still_leaves_half_of_the_minute(fast_clock):
    assert await busiest(60, [(Budget(100, 10), 10, Urgency.QUERY)], run_for=130) == 300


async def test_a_command_soon_after_another_does_not_burst(fast_clock, tmp_path):
    first = Process(tmp_path, window=10)
    await read(first.budget, 10, Urgency.QUERY)
    await asyncio.sleep(20)
    second = await after(first, tmp_path, window=10)

    assert await busiest(10, [(second.budget, 10, Urgency.QUERY)], run_for=15) == 50


async def test_a_heavy_read_is_not_starved_by_the_light_ones_of_another_process(fast_clock, tmp_path):
    light = Process(tmp_path, window=10).budget

    async def keep_making_light_reads():
        while True:
            await read(light, 5, Urgency.BACKGROUND)
            await asyncio.sleep(2)

    light_reads = asyncio.create_task(keep_making_light_reads())
    await asyncio.sleep(11)
    asked_at = time.monotonic()
    sent_at = await asyncio.wait_for(read(Process(tmp_path, window=10).budget, 25, Urgency.BACKGROUND), 60)
    light_reads.cancel()

    assert sent_at - asked_at < 20


async def test_a_read_that_cancels_wait_for_goes_ahead_of_a_final_check(fast_clock):
    budget = Budget(100, 10)
    await read(budget, 90, Urgency.FOREGROUND)

    async def final_check():
        set_purpose(Purpose(can_stand_back=True))
        async with spend((budget, 90)):
            return time.monotonic()

    checked_at, listed_at = await asyncio.gather(final_check(), read(budget, 90, Urgency.FOREGROUND))

    assert listed_at < checked_at


async def test_background_reads_take_half_of_what_a_bot_leaves(fast_clock):
    budget = Budget(1000, 60)
    budget.observe(900)

    assert await busiest(60, [(budget, 8, Urgency.BACKGROUND)], run_for=100) == 48


async def test_a_bots_pace_early_in_a_fixed_window_counts_for_all_of_it(fast_clock):
    budget = Budget(1000, 60)
    budget.observe(90, resets_in=54)

    assert budget.usage().other_programs == 900


async def test_our_own_requests_are_not_taken_for_a_bots(fast_clock):
    budget = Budget(1000, 60)
    await read(budget, 200, Urgency.FOREGROUND)
    budget.observe(250)

    assert budget.usage().other_programs == 50


def test_an_estimate_of_a_bots_use_holds_no_cancel_back():
    budget = Budget(1000, 60)
    budget.observe(1000)

    assert budget.delay(1, Urgency.CANCEL) == 0


def test_a_cancel_waits_for_the_end_of_a_fixed_window_that_is_full():
    budget = Budget(1000, 60)
    budget.observe(1000, resets_in=20)

    assert budget.delay(1, Urgency.CANCEL) == pytest.approx(20, abs=1)


async def test_a_bot_is_known_to_the_next_process(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budget.observe(90)

    assert (await after(first, tmp_path)).budget.usage().other_programs == 90


async def test_a_ban_stops_the_next_processs_cancels_for_its_whole_time(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budget.ban(600)
    await asyncio.sleep(200)
    second = await after(first, tmp_path)

    assert second.budget.delay(1, Urgency.CANCEL) == pytest.approx(400, abs=2)


async def test_a_read_reports_a_long_ban_in_place_of_sitting_it_out(fast_clock):
    budget = Budget(100, 60)
    budget.ban(600)

    with pytest.raises(RateLimited, match="banned this host for 600s"):
        await read(budget, 1, Urgency.QUERY)


@pytest.mark.parametrize(
    "difference", [{"host": "https://testnet.example"}, {"host": f"{HOST}:8001"}, {"key": "wallet"}, {"route": "proxy"}]
)
async def test_a_ban_binds_no_other_host_tunnel_key_or_proxy(fast_clock, tmp_path, difference):
    first = Process(tmp_path)
    first.budget.ban(600)

    assert (await after(first, tmp_path, **difference)).budget.delay(1, Urgency.CANCEL) == 0


async def test_a_guessed_pause_holds_up_no_other_processs_cancels(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budget.pause(10, Urgency.CANCEL, is_guess=True)

    assert (await after(first, tmp_path)).budget.delay(1, Urgency.CANCEL) == 0


async def test_a_ban_keeps_its_length_when_the_clock_is_set_back(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budget.ban(600)
    await first.budgets.close()
    with mock.patch("time.time", return_value=time.time() - 86400):
        second = await after(first, tmp_path)
        seconds_left = second.budget.delay(1, Urgency.CANCEL)

    assert seconds_left == pytest.approx(600, abs=5)


async def test_no_key_is_written_down(fast_clock, tmp_path):
    process = Process(tmp_path, key=("wallet", "0xabcdef"))
    await read(process.budget, 1, Urgency.QUERY)

    assert b"0xabcdef" not in process.budgets.path.read_bytes()


async def test_a_damaged_file_is_replaced(fast_clock, tmp_path):
    first = Process(tmp_path)
    first.budgets.path.write_bytes(b"not a database" * 100)
    await read(first.budget, 30, Urgency.FOREGROUND)

    assert (await after(first, tmp_path)).budget.usage().ours == 30


@pytest.mark.parametrize("body", [b"\xff", b"[1]", "text", None, 7])
async def test_a_damaged_row_costs_nothing(fast_clock, tmp_path, body):
    first = Process(tmp_path)
    first.budget.ban(600)
    await first.budgets.close()
    database = sqlite3.connect(first.budgets.path, isolation_level=None)
    database.execute("UPDATE records SET body = coalesce(?, '')", (body,))
    database.close()

    assert (await after(first, tmp_path)).budget.delay(1, Urgency.CANCEL) == 0


async def test_a_locked_file_is_reported_and_reads_go_on(tmp_path):
    process = Process(tmp_path)
    await read(process.budget, 1, Urgency.QUERY)
    holder = sqlite3.connect(process.budgets.path, isolation_level=None, timeout=30)
    holder.execute("BEGIN EXCLUSIVE")
    os.utime(process.budgets.path, (0, 0))
    while not process.budgets.sharing_error:
        await read(process.budget, 0, Urgency.QUERY)
        await asyncio.sleep(0.01)
    holder.close()

    assert process.budgets.sharing_error == "database is locked"


async def test_optional_reads_leave_freed_room_to_a_job_that_waits_in_another_process(fast_clock, tmp_path):
    job = Process(tmp_path, window=10)
    await read(job.budget, 40, Urgency.FOREGROUND)
    heavy_read = asyncio.create_task(read(job.budget, 90, Urgency.FOREGROUND))
    await asyncio.sleep(1)
    dashboard = await after(job, tmp_path, window=10)

    assert await read(dashboard.budget, 1, Urgency.BACKGROUND) > await heavy_read


async def test_commands_that_wait_go_one_after_another(fast_clock, tmp_path):
    await read((filler := Process(tmp_path)).budget, 50, Urgency.QUERY)

    async def command(budget):
        for _ in range(2):
            ended_at = await read(budget, 25, Urgency.QUERY)
        return ended_at

    first = asyncio.create_task(command((await after(filler, tmp_path)).budget))
    await asyncio.sleep(1)
    second = asyncio.create_task(command((await after(filler, tmp_path)).budget))

    assert await second - await first > 50


async def test_an_optional_read_waits_for_a_lock_that_busy_processes_are_passing_round(tmp_path):
    process = Process(tmp_path)
    await read(process.budget, 1, Urgency.QUERY)
    holder = sqlite3.connect(process.budgets.path, isolation_level=None, timeout=30)
    holder.execute("BEGIN EXCLUSIVE")
    tries_before = process.budgets._tries
    reading = asyncio.create_task(read(process.budget, 1, Urgency.QUERY))
    await until(lambda: process.budgets._tries > tries_before + 1)

    assert not reading.done()
    holder.close()
    await reading


async def test_a_read_that_an_event_asks_for_finds_room_beside_routine_ones(fast_clock):
    budget = Budget(400, 10)
    await read(budget, 150, Urgency.QUERY)
    await busiest(10, [(budget, 2, Urgency.BACKGROUND)], run_for=1)
    set_purpose(Purpose(Urgency.BACKGROUND, is_prompted=True))

    assert budget.delay(2, Urgency.BACKGROUND) == 0
