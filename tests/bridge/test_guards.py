"""The gates that keep a burst of requests from earning a ban."""

import asyncio
import time

import pytest

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.venues.ccxt_bridge.ban_guard import BanGuard
from ordertui.venues.ccxt_bridge.window_guard import WindowGuard

pytestmark = pytest.mark.usefixtures("fast_clock")


async def passed_at_once(passing, count, urgency=Urgency.CANCEL):
    """How many of a burst of requests pass a gate while none is answered."""
    passed = []

    async def request():
        set_purpose(Purpose(urgency))
        async with passing():
            passed.append(True)
            await asyncio.Event().wait()

    tasks = [asyncio.create_task(request()) for _ in range(count)]
    await asyncio.sleep(0)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    return len(passed)


def ban_guard_that_has_seen(taken_by_bot):
    """A guard of 600 requests, after replies about limits of 10."""
    guard = BanGuard(Budget(600, 5))
    for _ in range(8):
        guard.note_report(Budget(10, 1), taken_by_bot + 1, 1, time.monotonic())
    return guard


async def test_cancels_keep_within_a_tenth_of_an_unreported_limit_before_any_reply():
    guard = BanGuard(Budget(600, 5))
    assert await passed_at_once(lambda: guard.passing(1), 100) == 54


@pytest.mark.parametrize(("taken_by_bot", "allowed"), [(0, 300), (5, 270), (9, 54)])
async def test_a_bots_share_of_the_reported_limits_stands_for_its_share_of_the_other(taken_by_bot, allowed):
    guard = ban_guard_that_has_seen(taken_by_bot)
    assert await passed_at_once(lambda: guard.passing(1), 300) == allowed


@pytest.mark.parametrize(("counted", "allowed"), [(100, 40), (2000, 4)])
async def test_cancels_go_a_few_at_a_time_only_in_a_window_that_is_nearly_full(counted, allowed):
    guard = WindowGuard(Budget(2400, 60))
    guard.report(counted, 30)
    assert await passed_at_once(lambda: guard.passing(1, is_cancel=True), 40) == allowed


async def test_a_read_leaves_the_end_of_a_window_to_cancels_although_a_late_reply_counts_less():
    guard = WindowGuard(Budget(2400, 60))
    guard.report(2140, 30)
    guard.report(1500, 30)
    began = time.monotonic()
    async with guard.passing(40, is_cancel=False):
        assert time.monotonic() - began > 29


async def test_a_dozen_cancels_leave_before_a_reply_has_given_the_windows_count():
    guard = WindowGuard(Budget(2400, 60))
    assert await passed_at_once(lambda: guard.passing(1, is_cancel=True), 60) == 12
