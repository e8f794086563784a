"""Set SCHEDULES to run more, as `make schedules` does."""

import os

import pytest

from ordertui.core.accounts.sync import Sync
from ordertui.core.clearing import routes
from ordertui.core.clearing.loop import Clearing
from ordertui.core.orders.order import State
from tests.model import schedule

pytestmark = pytest.mark.usefixtures("fast_clock")


# In 792, a sweep that keeps stops meets stops that are known only from an earlier sweep's reply.
@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("SCHEDULES", "19"))), 792}))
async def test_no_schedule_breaks_a_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path) == {}


def drop_the_side_from_sweeps(monkeypatch):
    monkeypatch.setattr(routes, "_allowed", lambda scope, key, values: [None])


def take_any_reply_for_a_cancel(monkeypatch):
    def take_answer(self, target, answer):
        self.account.book.mark(target.row, State.CANCELLED)

    monkeypatch.setattr(Clearing, "_take_answer", take_answer)


def trust_the_stream_alone(monkeypatch):
    async def list_once(self, family):
        await self._account.list_family(family)

    monkeypatch.setattr(Sync, "_keep_listing", list_once)


def report_only_what_was_cancelled(monkeypatch):
    release = Clearing.release

    def forgetful(self, unsent):
        release(self, unsent)
        self.targets = {key: each for key, each in self.targets.items() if each.row.order.state is State.CANCELLED}

    monkeypatch.setattr(Clearing, "release", forgetful)


@pytest.mark.parametrize(
    ("sabotage", "rule"),
    [
        (drop_the_side_from_sweeps, schedule.OUTSIDE),
        (take_any_reply_for_a_cancel, schedule.FALSE_CANCEL),
        (trust_the_stream_alone, schedule.HIDDEN),
        (report_only_what_was_cancelled, schedule.NO_OUTCOME),
    ],
    ids=["outside", "false-cancel", "hidden", "no-outcome"],
)
async def test_each_rule_is_caught_when_broken(sabotage, rule, monkeypatch, tmp_path):
    sabotage(monkeypatch)
    for seed in range(40):
        if rule in await schedule.violations_of(seed, tmp_path / str(seed)):
            return
    pytest.fail(f"40 schedules did not notice that {rule}")
