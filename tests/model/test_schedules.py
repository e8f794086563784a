"""Set SCHEDULES to run more, as `make schedules` does."""

import os

import pytest
from msgspec.structs import replace

from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.accounts.sync import Sync
from ordertui.core.cancel_job import CancelJob
from ordertui.core.engine import conclusion, health, outcome
from ordertui.core.engine.intake import Intake
from ordertui.core.engine.policy import sending
from ordertui.core.engine.transitions import fills
from ordertui.core.orders import stops as stop_rules
from ordertui.core.orders.order import State
from ordertui.core.planning import protection, routes
from ordertui.core.planning.sparing import Sparing
from tests.model import rules, schedule, stops
from tests.support.rig import VENUES

pytestmark = pytest.mark.usefixtures("fast_clock")


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCHEDULES", "10"))))
async def test_no_schedule_breaks_a_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path) == {}


# In 569, a cancel names an order that is too new for a lagging list. In 1791, a TWAP's slice beats its cancel. In
# 3649, an order that the dashboard has not listed fills in part, behind a lagging history.
@pytest.mark.parametrize("seed", [569, 1791, 3649])
async def test_rare_schedules_break_no_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path, among=VENUES[:5], with_holds=False, with_stops=False) == {}


# In 44, a read sits out a 429 past the usual deadline. In 1550, a list lags behind a look-up. In 1758, an order that is
# dated to the second comes just before a hold's end. In 3067, the fills are read before the markets' names.
# In 4565, reads that fail in an outage use up the budget, and a cancel needs one more.
@pytest.mark.parametrize("seed", [44, 1550, 1758, 3067, 4565])
async def test_rare_schedules_with_holds_break_no_rule(seed, tmp_path):
    assert await schedule.violations_of(seed, tmp_path, with_stops=False) == {}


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
    to_report = conclusion.outcome_to_report
    monkeypatch.setattr(conclusion, "outcome_to_report", lambda job, each: each.is_target and to_report(job, each))


def take_on_nothing_that_is_listed(monkeypatch):
    monkeypatch.setattr(Intake, "take_page", lambda self, snapshot, orders: None)


def ignore_the_venues_fills(monkeypatch):
    monkeypatch.setattr(fills, "_merge", lambda state, event: set())


def ignore_a_stop(monkeypatch):
    monkeypatch.setattr(CancelJob, "stop", lambda self: None)


def try_only_once(monkeypatch):
    sends = sending._sends

    def unless_it_has_failed(state, family, *rest):
        return [] if family.backoffs else sends(state, family, *rest)

    monkeypatch.setattr(sending, "_sends", unless_it_has_failed)


def never_measure_a_holds_health(monkeypatch):
    monkeypatch.setattr(health, "exposure", lambda state, now, timing: None)
    # Few holds meet a trouble that lasts, so every sweep is made one.
    monkeypatch.setattr(schedule, "HOLD_SHARE", 1)


def follow_no_link(monkeypatch):
    monkeypatch.setattr(Sparing, "_cause_in_links", lambda self, order: None)


def spare_no_order_that_a_stop_placed(monkeypatch):
    monkeypatch.setattr(Sparing, "cause_in_origin", lambda self, order, known_at=None: None)


def count_dormant_stops(monkeypatch):
    monkeypatch.setattr(OrderCache, "_is_armed", lambda self, row, stop: True)


def count_a_stop_for_each_position(monkeypatch):
    monkeypatch.setattr(stop_rules, "acts_on", lambda order, position, held: True)


def find_no_loss_in_any_plan(monkeypatch):
    monkeypatch.setattr(protection, "_loss", lambda position, afterwards, going: None)


def take_every_account_for_flat(monkeypatch):
    monkeypatch.setattr(protection, "protected_positions", lambda account, markets: [])


@pytest.mark.parametrize(
    ("sabotage", "rule", "likely_seed"),
    [
        (drop_the_side_from_sweeps, rules.OUTSIDE, 14),
        (take_any_reply_for_a_cancel, rules.FALSE_CANCEL, 0),
        (trust_the_stream_alone, rules.HIDDEN, 1),
        (report_only_what_was_confirmed, rules.NO_OUTCOME, 16),
        (take_on_nothing_that_is_listed, rules.FALSE_PROOF, 0),
        (ignore_the_venues_fills, rules.MISSED_FILL, 16),
        (ignore_a_stop, rules.SENT_AFTER_STOP, 17),
        (try_only_once, rules.GAVE_UP, 2),
        (never_measure_a_holds_health, rules.NOT_HOLDING, 0),
        (follow_no_link, stops.STOP_LOST, 3),
        (spare_no_order_that_a_stop_placed, stops.STOP_LOST, 3),
        (count_dormant_stops, stops.FALSE_COMFORT, 12),
        (count_a_stop_for_each_position, stops.FALSE_COMFORT, 4),
        (find_no_loss_in_any_plan, stops.FALSE_COMFORT, 3),
        (take_every_account_for_flat, stops.FALSE_COMFORT, 3),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
async def test_each_rule_is_caught_when_broken(sabotage, rule, likely_seed, monkeypatch, tmp_path):
    sabotage(monkeypatch)
    for seed in range(likely_seed, likely_seed + 100):
        with_holds = rule is rules.NOT_HOLDING
        with_stops = rule in (stops.STOP_LOST, stops.FALSE_COMFORT)
        if rule in await schedule.violations_of(seed, tmp_path / str(seed), VENUES, with_holds, with_stops):
            return
    pytest.fail(f"100 schedules did not notice that {rule}")
