"""What a dashboard's desk says of protection while orders fill, fail and are cancelled around it."""

import asyncio

import pytest

from ordertui.core.planning import read_protection
from ordertui.core.planning.protection import protection_at_stake
from ordertui.core.planning.read_protection import read_protection_at_stake
from ordertui.core.planning.stop_evidence import protected_positions
from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import native, on
from tests.emergencies.test_positions import PERPETUALS, open_position
from tests.emergencies.test_protection import place_entry, place_stop
from tests.support.rig import go_warm


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


async def follow(rig, trader):
    await go_warm(rig, trader)
    await until(lambda: trader.account.position_cache.doubt is None)


def protected_sizes(trader):
    return [protection.size for _, protection in protected_positions(trader.account)]


def sizes_held(trader):
    return [position.size for position in trader.account.position_cache.positions]


def doubt(trader):
    return trader.account.position_cache.doubt_about(None)


@on(*PERPETUALS)
async def test_a_stop_whose_cancel_waits_out_a_429_does_not_hide_the_loss_of_the_other(rig, trader):
    open_position(rig)
    first = place_stop(rig)
    second = place_stop(rig)
    await follow(rig, trader)
    rig.inject("rate_limit", on="write", times=None)
    trader.start_cancel([first])
    await until(rig.writes)

    (loss,) = protection_at_stake(trader.plan_cancel([second])).losses

    assert loss.afterwards.size == 0
    assert loss.doubt is None


@on(*PERPETUALS)
async def test_a_stop_counts_for_nothing_from_the_moment_that_its_cancel_is_confirmed(rig, trader):
    open_position(rig)
    stop = place_stop(rig)
    await follow(rig, trader)
    assert protected_sizes(trader) == [40]

    trader.start_cancel([stop])

    assert protected_sizes(trader) == [0]


@on("nado")
async def test_a_stop_that_will_go_with_an_entry_that_is_being_cancelled_is_not_counted(rig, trader):
    entry = place_entry(rig)
    place_stop(rig, parent=entry, on_partial_fill=True)
    rig.fill(entry, "10")
    await follow(rig, trader)
    assert protected_sizes(trader) == [10]

    trader.start_cancel([entry])

    assert protected_sizes(trader) == [0]


@on("nado", "htx")
async def test_a_stop_that_has_left_the_list_is_not_counted_while_it_cannot_be_looked_up(rig, trader):
    open_position(rig)
    stop = place_stop(rig)
    await follow(rig, trader)
    rig.inject("drop_request", on="lookup", times=None)
    rig.cancel(stop)

    await until(lambda: protected_sizes(trader) != [40])

    assert protected_sizes(trader) == [0]
    assert trader.state(stop) == "open"


@on(*PERPETUALS)
async def test_stops_are_unknown_while_their_listings_fail(rig, trader):
    open_position(rig)
    place_stop(rig)
    await follow(rig, trader)
    rig.inject("server_error", on="list", times=None)
    await rig.disconnect()

    await until(lambda: not trader.account.complete and protected_sizes(trader) != [40])

    assert protected_sizes(trader) == [None]


@native
async def test_an_order_that_fills_before_it_is_listed_has_positions_read_at_once(rig, trader):
    await follow(rig, trader)
    await asyncio.sleep(3)

    rig.fill(place_entry(rig))

    await until(lambda: sizes_held(trader) == [40], seconds=3)


@native
async def test_positions_stay_in_doubt_until_they_show_a_fill(rig, trader):
    entry = place_entry(rig)
    await follow(rig, trader)
    await asyncio.sleep(3)
    rig.inject("positions_lag", seconds=30 if rig.account == "polymarket" else 4)
    rig.fill(entry)
    await until(lambda: doubt(trader))

    await until(lambda: doubt(trader) is None, seconds=200)

    assert sizes_held(trader) == [40]


@on(*PERPETUALS)
async def test_a_result_is_sure_of_a_position_that_has_grown_by_just_the_fill(rig, trader):
    open_position(rig)
    place_stop(rig)
    entry = place_entry(rig)
    await follow(rig, trader)
    rig.inject("fill_first", size="10")

    remaining = (await trader.cancel([entry])).remaining_positions

    assert remaining.doubts == {}
    assert [(position.size, protection.size) for position, protection in remaining.positions] == [(50, 40)]


@on("nado", "htx")
async def test_a_check_finds_that_the_other_stop_has_gone_where_stops_are_not_streamed(rig, trader):
    open_position(rig)
    first = place_stop(rig)
    second = place_stop(rig)
    await follow(rig, trader)
    await asyncio.sleep(6)
    rig.cancel(first)
    plan = trader.plan_cancel([second])
    assert protection_at_stake(plan).losses == []

    await read_protection_at_stake(plan, seconds=5)

    assert len(protection_at_stake(plan).losses) == 1


@on("synthetix")
async def test_a_stop_that_only_an_event_has_shown_is_not_taken_for_armed(rig, trader):
    open_position(rig)
    await follow(rig, trader)
    rig.inject("delay_reply", on="list", seconds=2)

    entry = rig.sim.place(rig.account, rig.markets[0], "buy")
    stop = rig.sim.place(rig.account, kind="stop", parent=entry["id"])
    await until(lambda: stop["id"] in trader.orders())

    assert protected_sizes(trader) == [None]
    await until(lambda: protected_sizes(trader) == [0], 5)


@on("synthetix")
async def test_a_stop_with_no_entry_is_soon_known_to_be_armed(rig, trader):
    open_position(rig)
    await follow(rig, trader)

    stop = place_stop(rig)

    await until(lambda: stop in trader.orders() and trader.orders()[stop].armed, 5)


@on("synthetix")
async def test_an_order_that_only_the_last_read_of_stops_shows_is_not_called_gone(rig, trader, monkeypatch):
    # As after a job whose own last listing is some seconds old.
    monkeypatch.setattr(read_protection, "_RECENT_SECONDS", 0)
    open_position(rig)
    rig.place(rig.markets[0])
    rig.inject("requote", on="positions", market=rig.markets[0])

    result = await trader.sweep("")

    assert rig.open_ids()
    assert result.exit == 3
