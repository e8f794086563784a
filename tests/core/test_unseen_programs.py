"""What optional reads learn from 429s, on a venue that reports no usage."""

import contextlib

import pytest

from ordertui.core.accounts.budget import Budget
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import RateLimited
from tests.core.test_host_budgets import read

HEAVY = 100


async def be_refused(budget):
    set_purpose(Purpose(Urgency.BACKGROUND))
    with contextlib.suppress(RateLimited):
        async with spend((budget, 1)):
            raise RateLimited(1, guessed=True)


async def budget_after(refusals, *, answers_between=True):
    """A budget whose last pause is over."""
    budget = Budget(1000, 60)
    for _ in range(refusals):
        if answers_between:
            await read(budget, 1, Urgency.BACKGROUND)
        await be_refused(budget)
    await read(budget, 1, Urgency.BACKGROUND)
    return budget


async def test_repeated_refusals_slow_background_reads(fast_clock):
    budget = await budget_after(3)

    assert budget.delay(HEAVY, Urgency.BACKGROUND) > 0


async def test_two_refusals_do_not(fast_clock):
    budget = await budget_after(2)

    assert budget.delay(HEAVY, Urgency.BACKGROUND) == 0


async def test_an_outage_that_refuses_everything_does_not(fast_clock):
    budget = await budget_after(5, answers_between=False)

    assert budget.delay(HEAVY, Urgency.BACKGROUND) == 0


@pytest.mark.parametrize("level", [Urgency.CANCEL, Urgency.FOREGROUND, Urgency.POLL])
async def test_no_job_is_slowed(fast_clock, level):
    budget = await budget_after(3)
    await read(budget, HEAVY, level)

    assert budget.delay(HEAVY, level) == 0
