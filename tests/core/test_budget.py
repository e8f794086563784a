import asyncio
import time

from ordertui import registry
from ordertui.core.accounts.budget import Budget, Urgency, spend, urgency
from ordertui.core.accounts.contract import Context
from ordertui.settings.config import load_config
from ordertui.sim import Simulator


async def test_a_heavy_background_read_is_not_starved_by_light_ones(fast_clock):
    urgency.set(Urgency.BACKGROUND)
    budget, done = Budget(400, 10), {}

    async def read(weight):
        async with spend((budget, weight)):
            done[weight] = time.monotonic()

    async def keep_reading():
        while True:
            await read(6)
            await asyncio.sleep(0.25)

    light = asyncio.ensure_future(keep_reading())
    await asyncio.sleep(15)
    asked = time.monotonic()
    await asyncio.wait_for(read(40), 60)
    light.cancel()
    assert done[40] - asked < 2 * budget.window


def test_reads_leave_room_for_cancels_and_a_reads_429_does_not_hold_them():
    budget = Budget(100, 10)
    budget.take(90, Urgency.FOREGROUND)
    budget.pause(5, Urgency.FOREGROUND)
    assert budget.delay(1, Urgency.FOREGROUND) > 0
    assert budget.delay(10, Urgency.CANCEL) == 0


def test_an_account_shares_a_budget_once_however_often_it_asks_or_is_rebuilt():
    pool, first, second = {}, {"key": "a"}, {"key": "a"}
    counts = [Context(each, str, pool).budget("ip", 10, 1).sharers for each in (first, first, second, first)]
    assert counts == [1, 1, 2, 2]


async def test_a_rebuilt_adapter_is_no_new_sharer(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("nado", "nado-b")) as sim:
        first, second = registry.make_accounts(load_config(sim.config_path, registry.installed()), print)
        adapters = [await account._build() for account in (first, second, first, first)]
        assert adapters[-1].link.queries.sharers == 2
        for adapter in adapters:
            await adapter.close()


async def seconds_until_sent(budget, level):
    urgency.set(level)
    asked_at = time.monotonic()
    async with spend((budget, 5)):
        return time.monotonic() - asked_at


async def test_a_read_that_a_cancel_needs_may_use_the_room_kept_for_cancels(fast_clock):
    budget = Budget(100, 60)
    budget.take(90, Urgency.FOREGROUND)

    assert await seconds_until_sent(budget, Urgency.CANCEL) < 1


async def test_a_read_that_a_cancel_needs_still_obeys_a_429_on_reads(fast_clock):
    budget = Budget(100, 60)
    budget.pause(10, Urgency.FOREGROUND)

    assert await seconds_until_sent(budget, Urgency.CANCEL) >= 10
