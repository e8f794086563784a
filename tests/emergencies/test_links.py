"""A link defeats neither an exclusion nor --keep-stops, and whatever goes with a target is named."""

import time

import pytest

from ordertui.core.journal.recovery import recover
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import KILL, by_id, cancel, on
from tests.emergencies.test_hold import held, holding, journal

with_links = on("nado", "htx", "hyperliquid", "synthetix")
with_stops = on("nado", "vertex", "htx", "hyperliquid", "synthetix")
# Their stops fire into a family that has a cancel-all.
with_stops_apart = on("nado", "vertex", "htx")


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def bracket(rig):
    """An entry, and the stop that goes with it."""
    entry = rig.place(rig.markets[0], "buy")
    return entry, rig.place(kind="stop", parent=entry)


def protected_long(rig):
    rig.sim.position(rig.account, rig.markets[0], "long", "40")
    return rig.place(rig.markets[0], "sell", "stop")


def fire(rig, stop):
    """Returns the id of the order that then rests."""
    return rig.sim.fire(rig.account, stop)["id"]


def warnings(done):
    return " ".join(done.json["warnings"])


@with_links
@pytest.mark.parametrize(
    "command",
    [("kill", "--keep-stops"), ("sweep", "-kind:stop"), ("sweep", "-side:sell"), ("cancel", "side:buy", "-kind:stop")],
    ids=" ".join,
)
async def test_an_entry_whose_stop_has_to_stay_is_spared_and_named(ordertui, rig, command):
    entry, stop = bracket(rig)
    rig.place(rig.markets[0], "buy")

    done = await ordertui(*command, "--yes", "--json")

    assert rig.open_ids() == {entry, stop}
    assert done.code == 0, done.err
    assert entry in warnings(done)
    assert "1 cancelled, 1 spared and still open" in done.err


@with_links
async def test_a_job_that_spares_its_only_match_does_not_say_that_nothing_was_open(ordertui, rig):
    bracket(rig)
    done = await ordertui("sweep", "-kind:stop", "--yes")
    assert "sweep 0 orders: 1 spared and still open" in done.err


@with_links
async def test_a_dry_run_names_the_spared_entry(ordertui, rig):
    entry, _ = bracket(rig)
    done = await ordertui("sweep", "kind:limit", "--keep-stops", "--dry-run", "--json")
    assert done.json["orders"] == []
    assert entry in warnings(done)


@with_links
async def test_a_named_entry_is_spared_too(ordertui, rig):
    entry, stop = bracket(rig)
    done = await ordertui(*cancel(entry), "--keep-stops")
    assert rig.open_ids() == {entry, stop}
    assert done.code == 0, done.err


@on("nado", "htx", "hyperliquid")
@pytest.mark.parametrize("scope", ["side:buy", "kind:limit"])
async def test_a_stop_that_the_filter_only_leaves_out_is_named_in_the_preview(ordertui, rig, scope):
    _, stop = bracket(rig)
    done = await ordertui("sweep", scope, "--dry-run", "--json")
    assert [order["linked"] for order in done.json["orders"]] == [[stop]]
    assert stop in warnings(done)


@on("nado", "htx", "hyperliquid")
@pytest.mark.parametrize("command", [("sweep", "side:buy"), ("sweep", "kind:limit"), ("cancel", "kind:limit")], ids=str)
async def test_such_a_stop_is_named_in_the_result(ordertui, rig, command):
    entry, stop = bracket(rig)

    done = await ordertui(*command, "--yes", "--json")

    assert done.code == 0, done.err
    assert by_id(done)[stop]["detail"] == f"attached to order {entry}, and cancelled with it"
    assert by_id(done)[entry]["linked"] == [stop]


@with_links
async def test_a_plain_kill_takes_a_bracket_cleanly(ordertui, rig):
    bracket(rig)
    done = await ordertui(*KILL)
    assert rig.open_ids() == set()
    assert done.code == 0, done.err
    assert "attached" not in warnings(done)


@on("nado")
async def test_a_link_that_appears_after_the_preview_is_respected(rig, trader):
    entry = rig.place(rig.markets[0], "buy")
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("-kind:stop")))
    stop = rig.place(kind="stop", parent=entry)

    result = await trader.desk.start(plan).finished

    assert rig.open_ids() == {entry, stop}
    assert result.exit == 3
    assert "the filter excludes" in result.outcomes[0].order.detail


@on("nado", "hyperliquid", "synthetix")
@pytest.mark.parametrize("scope", [("--keep-stops",), ("side:buy", "-kind:stop")], ids=" ".join)
async def test_a_hold_spares_an_entry_that_arrives_with_a_stop(ordertui, rig, scope):
    action = "kill" if scope == ("--keep-stops",) else "sweep"
    command = await holding(ordertui, rig, action, *scope, "--hold", "8s", "--yes", "--json")
    entry, stop = bracket(rig)
    rig.place(rig.markets[0], "buy")

    done = await command

    assert rig.open_ids() == {entry, stop}
    assert done.code == 0, done.err
    assert entry in warnings(done)


@on("nado")
async def test_a_hold_takes_the_entry_once_its_stop_has_gone(ordertui, rig):
    entry, stop = bracket(rig)
    command = await holding(ordertui, rig, *held("kind:limit", seconds=20), "--keep-stops")
    rig.cancel(stop)

    await until(lambda: entry not in rig.open_ids(), 15)

    done = await command
    assert "NOT HELD" not in done.err


@on("nado")
async def test_nothing_is_cancelled_while_the_linked_family_cannot_be_read(ordertui, rig):
    kept = bracket(rig)
    rig.configure(trigger_url=f"{rig.sim.control_url}/nowhere")

    done = await ordertui("sweep", "kind:limit", "--keep-stops", "--yes", "--json", "--timeout", "5")

    assert rig.open_ids() == set(kept)
    assert done.code == 3
    assert "The trigger orders could not be read" in done.err


@on("nado")
async def test_a_plain_sweep_goes_ahead_and_says_what_it_could_not_read(ordertui, rig):
    bracket(rig)
    rig.configure(trigger_url=f"{rig.sim.control_url}/nowhere")

    done = await ordertui("sweep", "kind:limit", "--yes", "--json")

    assert rig.open_ids() == set()
    assert "trigger orders may have gone with what was cancelled" in warnings(done)


@with_stops
async def test_a_hold_spares_the_order_of_a_kept_stop_and_says_that_it_fired(ordertui, rig, tmp_path):
    stop = protected_long(rig)
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    closing = fire(rig, stop)
    rig.place(rig.markets[0], "sell")

    done = await command

    assert rig.open_ids() == {closing}
    assert done.code == 0, done.err
    if rig.account != "synthetix":  # Its stops give no sign of having fired.
        assert "kept stop fired" in warnings(done)
        assert "kept stop fired" in " ".join(journal(tmp_path)[-1]["warnings"])


@with_stops
async def test_the_fill_of_a_kept_stops_order_beats_no_cancel(ordertui, rig):
    stop = protected_long(rig)
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    rig.fill(fire(rig, stop))

    done = await command

    assert done.code == 0, done.err
    assert "FILLED FIRST" not in done.err


@with_stops_apart
async def test_a_kill_spares_the_order_of_a_stop_that_fired_just_before(ordertui, rig):
    closing = fire(rig, protected_long(rig))
    rig.place(rig.markets[0], "sell")

    done = await ordertui(*KILL, "--keep-stops")

    assert rig.open_ids() == {closing}
    assert done.code == 0, done.err
    assert "a kept stop fired and placed it" in warnings(done)


@with_stops_apart
async def test_a_stop_that_fires_while_a_cancel_is_on_its_way_keeps_its_order(ordertui, rig):
    stop = protected_long(rig)
    rig.place(rig.markets[0], "sell")
    rig.inject("delay_request", on="write", seconds=1)
    command = ordertui(*KILL, "--keep-stops")
    await until(rig.writes)
    closing = fire(rig, stop)

    done = await command

    assert rig.open_ids() == {closing}
    assert done.code == 0, done.err


@with_stops_apart
async def test_excluding_the_kind_does_not_spare_a_stops_order(ordertui, rig):
    fire(rig, protected_long(rig))
    await ordertui("sweep", "-kind:stop", "--yes")
    assert rig.open_ids() == set()


@with_stops
async def test_keeping_stops_does_not_say_that_nothing_was_open(ordertui, rig):
    protected_long(rig)
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert "nothing was open apart from any stops" in done.err


@on("nado", "vertex", "hyperliquid", "synthetix")
async def test_a_whole_position_stop_has_no_value_and_ends_cleanly(ordertui, rig):
    rig.sim.position(rig.account, rig.markets[0], "long", "40")
    stop = rig.sim.place(rig.account, rig.markets[0], "sell", "stop", closes_position=True)["id"]

    done = await ordertui("cancel", "--id", stop, "--json", answer="y")

    assert "1 sell (value not known)" in done.err
    assert done.code == 0, done.err
    assert done.json["fills_checked"]


@on("nado")
async def test_a_plain_sweep_says_that_it_read_the_linked_family_too_late(ordertui, rig):
    bracket(rig)
    rig.inject("delay_request", on="list", seconds=2, times=None)

    done = await ordertui("sweep", "kind:limit", "--yes", "--json")

    assert rig.open_ids() == set()
    assert "trigger orders may have gone with what was cancelled" in warnings(done)


@on("nado")
async def test_a_dry_run_that_cannot_tell_what_would_be_spared_is_incomplete(ordertui, rig):
    bracket(rig)
    rig.configure(trigger_url=f"{rig.sim.control_url}/nowhere")
    done = await ordertui("sweep", "kind:limit", "--keep-stops", "--dry-run")
    assert done.code == 3


@on("nado")
async def test_recovery_names_what_may_have_gone_with_a_target(rig, trader, monkeypatch):
    _, stop = bracket(rig)
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("kind:limit")))
    trader.desk.journal.intent("crashed", plan, None)
    monkeypatch.setattr("ordertui.core.journal.reader._is_running", lambda pid: False)
    told = []

    await recover(trader.desk.journal, trader.desk.accounts, lambda level, text: told.append(text))

    assert f"nado: linked orders may have gone with what was cancelled: {stop}" in told


@on("nado")
async def test_a_total_that_lacks_a_value_says_so(ordertui, rig):
    rig.sim.position(rig.account, rig.markets[0], "long", "40")
    rig.sim.place(rig.account, rig.markets[0], "sell", "stop", closes_position=True)
    rig.place(rig.markets[0], "sell")
    done = await ordertui("kill", "--dry-run")
    assert "2 sell at least $" in done.err


@on("htx")
async def test_a_hold_spares_the_unmarked_order_of_a_stop_that_fires_before_it_is_listed(ordertui, rig):
    rig.vary("trailing_source", "api")
    rig.sim.position(rig.account, rig.markets[0], "long", "40")
    stop = rig.place(rig.markets[0], "sell", "trailing", offset="close")
    rig.inject("delay_request", on="track_openorders", seconds=3, times=len(rig.markets))
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    rig.fill(stop)
    (closing,) = rig.open_ids()

    done = await command

    assert rig.open_ids() == {closing}
    assert done.code == 3
    assert "a stop that was kept may have placed it" in by_id(done)[closing]["detail"]


@on("nado", "htx")
@pytest.mark.parametrize("scope", ["asset:btc", "-asset:eth"])
async def test_a_sweep_of_whole_markets_has_no_doubt_about_links(ordertui, rig, scope):
    bracket(rig)
    rig.place(rig.markets[1], "buy")
    rig.inject("delay_request", on="list", seconds=2, times=None)

    done = await ordertui("sweep", scope, "--yes", "--json")

    assert "may have gone" not in warnings(done)


@on("htx")
@pytest.mark.parametrize("command", [("cancel", "kind:limit"), ("sweep", "asset:btc")], ids=" ".join)
async def test_a_dormant_stop_that_goes_with_its_entry_leaves_no_doubt_about_fills(ordertui, rig, command):
    bracket(rig)
    done = await ordertui(*command, "--yes", "--json")
    assert done.json["fills_checked"] is True


@on("htx")
@pytest.mark.parametrize("action", ["cancel", "sweep"])
async def test_a_job_does_not_wait_for_its_deadline_over_a_dormant_stop_that_is_refused(ordertui, rig, action):
    bracket(rig)
    began = time.monotonic()

    done = await ordertui(action, "kind:stop", "--yes")

    assert done.code == 3
    assert time.monotonic() - began < 15


@on("htx")
async def test_a_refused_dormant_stop_is_followed_while_its_entry_is_being_cancelled(ordertui, rig):
    entry, stop = bracket(rig)
    rig.inject("refuse_ids", ids=[entry], times=5)

    done = await ordertui("cancel", "--id", entry, "--id", stop, "--yes", "--json")

    assert done.code == 0, done.err
    assert by_id(done)[stop]["state"] == "cancelled"


@on("synthetix", "hyperliquid")
async def test_a_hold_does_not_clear_an_entry_by_a_listing_that_lags_behind_it(ordertui, rig):
    rig.inject("list_lag", seconds=2)
    command = await holding(ordertui, rig, *held(seconds=10), "--keep-stops")
    kept = bracket(rig)
    rig.place(rig.markets[0], "buy")

    await command

    assert rig.open_ids() == set(kept)


@on("nado")
async def test_orders_that_come_at_the_deadline_are_not_blamed_on_a_read(ordertui, rig):
    rig.sim.runaway(rig.account, 20, fills=0)
    done = await ordertui(*KILL, "--keep-stops", "--timeout", "4")
    assert "STILL QUOTING" in done.err
    assert "could not be read" not in done.err
