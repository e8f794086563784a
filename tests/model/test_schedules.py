"""Set SCHEDULES to run more, as `make schedules` does."""

import os

import pytest

from tests.model import schedule

pytestmark = pytest.mark.usefixtures("fast_clock")


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCHEDULES", "20"))))
async def test_no_schedule_breaks_a_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path) == {}
