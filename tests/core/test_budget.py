"""Rate budgets: who may fill how much of one, and who shares it."""

import asyncio
import time

import pytest

from ordertui import registry
from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.contract import Context
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.accounts.spending import spend
from ordertui.settings.config import load_config
from ordertui.sim import Simulator


async def seconds_until_sent(budget, weight, level):
    set_purpose(Purpose(level))
    asked_at = time.monotonic()
    async with spend((budget, weight)):
        return time.monotonic() - asked_at


async def test_a_heavy_background_read_is_not_starved_by_light_ones(fast_clock):
    budget = Budget(400, 10)

    async def keep_making_light_reads():
        while True:
            await seconds_until_sent(budget, 6, Urgency.BACKGROUND)
            await asyncio.sleep(0.25)

    light_reads = asyncio.create_task(keep_making_light_reads())
    await asyncio.sleep(15)
    waited = await asyncio.wait_for(seconds_until_sent(budget, 40, Urgency.BACKGROUND), 60)
    light_reads.cancel()

    assert waited < 2 * budget.window


def test_reads_stop_at_nine_tenths_of_a_budget():
    budget = Budget(100, 10)
    budget.take(90, Urgency.FOREGROUND)

    assert budget.delay(1, Urgency.FOREGROUND) > 0


def test_cancels_may_fill_the_room_that_reads_leave():
    budget = Budget(100, 10)
    budget.take(90, Urgency.FOREGROUND)

    assert budget.delay(10, Urgency.CANCEL) == 0


def test_a_429_on_a_read_pauses_reads():
    budget = Budget(100, 10)
    budget.pause(5, Urgency.FOREGROUND)

    assert budget.delay(1, Urgency.FOREGROUND) > 0


def test_a_429_on_a_read_does_not_pause_cancels():
    budget = Budget(100, 10)
    budget.pause(5, Urgency.FOREGROUND)

    assert budget.delay(10, Urgency.CANCEL) == 0


async def test_a_read_that_a_cancel_needs_may_use_the_room_kept_for_cancels(fast_clock):
    budget = Budget(100, 60)
    budget.take(90, Urgency.FOREGROUND)

    assert await seconds_until_sent(budget, 5, Urgency.CANCEL) < 1


async def test_a_read_that_a_cancel_needs_still_obeys_a_429_on_reads(fast_clock):
    budget = Budget(100, 60)
    budget.pause(10, Urgency.FOREGROUND)

    assert await seconds_until_sent(budget, 5, Urgency.CANCEL) >= 10


@pytest.mark.parametrize(
    ("askers", "sharers"),
    [(["main"], 1), (["main", "main"], 1), (["main", "hedge"], 2), (["main", "hedge", "main"], 2)],
)
def test_an_account_shares_a_budget_once_however_often_it_asks(askers, sharers):
    pool = {}
    for account in askers:
        budget = Context({}, str, pool, account).budget("ip", 10, 1)

    assert budget.sharers == sharers


async def test_a_rebuilt_adapter_is_no_new_sharer(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("nado", "nado-b")) as sim:
        first, second = registry.make_accounts(load_config(sim.config_path, registry.installed()), print)
        adapters = [await account.keys.build() for account in (first, second, first, first)]
        for adapter in adapters:
            await adapter.close()

    assert adapters[-1].link.limits.queries.sharers == 2
