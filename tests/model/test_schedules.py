"""Set SCHEDULES to run more, as `make schedules` does."""

import os

import pytest
from msgspec.structs import replace

from ordertui.core.accounts.sync import Sync
from ordertui.core.cancel_job import CancelJob
from ordertui.core.engine import inquiry, intake, outcome, proof
from ordertui.core.planning import routes
from ordertui.core.engine.ledger import Ledger
from ordertui.core.engine.sending import Sending
from ordertui.core.orders.order import State
from tests.model import rules, schedule
from tests.support.rig import VENUES

pytestmark = pytest.mark.usefixtures("fast_clock")


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCHEDULES", "10"))))
async def test_no_schedule_breaks_a_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path) == {}


# In 569, a cancel names an order that is too new for a lagging list. In 1791, a TWAP's slice beats its cancel. In
# 3649, an order that the dashboard has not listed fills in part, behind a lagging history.
@pytest.mark.parametrize("seed", [569, 1791, 3649])
async def test_rare_schedules_break_no_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path, among=VENUES[:5]) == {}


def drop_the_side_from_sweeps(monkeypatch):
    monkeypatch.setattr(routes, "_allowed", lambda scope, key, values: [None])


def take_any_reply_for_a_cancel(monkeypatch):
    monkeypatch.setattr(outcome, "_has_left_the_lists", lambda sightings, replies, seen_open: bool(replies))
    monkeypatch.setattr(outcome, "_ended", lambda order, ends, standing: replace(order, state=State.CANCELLED))


def trust_the_stream_alone(monkeypatch):
    async def list_once(self, family):
        await self._account.fetch_snapshot(family)

    monkeypatch.setattr(Sync, "_keep_listing", list_once)


def report_only_what_was_confirmed(monkeypatch):
    monkeypatch.setattr(Ledger, "outcomes", lambda self: [each.outcome for each in self.cases.values() if each.chosen])


def take_on_nothing_that_is_listed(monkeypatch):
    def take_listing(ledger, listing):
        ledger.listed.add(listing.family)
        intake.take_absences(ledger, listing, ledger.unsettled)
        return []

    monkeypatch.setattr(proof, "take_listing", take_listing)
    monkeypatch.setattr(proof, "take_page", lambda ledger, listing, orders: None)


def ignore_the_venues_fills(monkeypatch):
    monkeypatch.setattr(inquiry, "take_recent", lambda ledger, fills, cancelled, asked: None)


def ignore_a_stop(monkeypatch):
    monkeypatch.setattr(CancelJob, "stop", lambda self: None)


def try_only_once(monkeypatch):
    calls_for = Sending._calls_for
    monkeypatch.setattr(Sending, "_calls_for", lambda *given: [] if given[-1].backoffs else calls_for(*given))


@pytest.mark.parametrize(
    ("sabotage", "rule", "likely_seed"),
    [
        (drop_the_side_from_sweeps, rules.OUTSIDE, 4),
        (take_any_reply_for_a_cancel, rules.FALSE_CANCEL, 0),
        (trust_the_stream_alone, rules.HIDDEN, 1),
        (report_only_what_was_confirmed, rules.NO_OUTCOME, 3),
        (take_on_nothing_that_is_listed, rules.FALSE_PROOF, 0),
        (ignore_the_venues_fills, rules.MISSED_FILL, 3),
        (ignore_a_stop, rules.SENT_AFTER_STOP, 17),
        (try_only_once, rules.GAVE_UP, 1),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
async def test_each_rule_is_caught_when_broken(sabotage, rule, likely_seed, monkeypatch, tmp_path):
    sabotage(monkeypatch)
    for seed in range(likely_seed, likely_seed + 100):
        if rule in await schedule.violations_of(seed, tmp_path / str(seed)):
            return
    pytest.fail(f"100 schedules did not notice that {rule}")
