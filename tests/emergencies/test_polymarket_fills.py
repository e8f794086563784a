"""Polymarket's fills are reported as fills, and its positions are not taken from a narrowed or cached answer."""

import pytest

from ordertui.testing.trader import until
from tests.emergencies.test_false_results import by_id, cancel
from tests.support.rig import go_warm


@pytest.fixture
def venue():
    return "polymarket"


@pytest.mark.parametrize("failing", ["trades", "lookup"])
async def test_an_order_that_is_refused_as_matched_has_filled_though_no_read_says_so(ordertui, rig, failing):
    order = rig.place()
    rig.vary("closed_orders", "empty")
    rig.vary("filled_refusal", "matched")
    rig.inject("server_error", on=failing, times=None)
    rig.inject("fill_first")

    done = await ordertui(*cancel(order))

    assert done.code == 4
    assert by_id(done)[order]["state"] == "filled"


@pytest.mark.parametrize("closed_orders", ["kept", "empty"])
async def test_an_order_that_matched_all_but_a_rounding_error_has_filled(ordertui, rig, closed_orders):
    order = rig.place(size="20")
    rig.vary("closed_orders", closed_orders)
    rig.vary("matched_dust")
    rig.inject("fill_first")

    done = await ordertui(*cancel(order))

    assert done.code == 4
    assert by_id(done)[order]["state"] == "filled"


async def test_a_fill_is_found_in_a_market_whose_id_comes_short(ordertui, rig):
    order = rig.place()
    rig.vary("protocol_v2", "short")
    rig.vary("closed_orders", "empty")
    rig.inject("fill_first", size="10")

    done = await ordertui(*cancel(order))

    assert by_id(done)[order]["filled_first"] == "10"


async def sizes_held(ordertui):
    done = await ordertui("positions", "--json")
    return sorted(position["size"] for position in done.json["positions"])


async def test_a_position_in_an_archived_market_is_listed(ordertui, rig):
    rig.sim.position("polymarket", rig.markets[0], "long", "10", outcome=0)
    rig.vary("archived_market", rig.markets[0])

    assert await sizes_held(ordertui) == ["10"]


async def test_a_position_under_the_default_floor_is_listed(ordertui, rig):
    rig.sim.position("polymarket", rig.markets[0], "long", "0.05", outcome=0)

    assert await sizes_held(ordertui) == ["0.05"]


async def test_every_page_of_positions_is_read(ordertui, rig):
    for size, market in enumerate(rig.markets, start=1):
        rig.sim.position("polymarket", market, "long", str(size), outcome=0)
    rig.inject("page_size", size=2)

    assert await sizes_held(ordertui) == ["1", "2", "3", "4", "5"]


@pytest.mark.parametrize("lag", [0, 15], ids=["cached", "not yet indexed"])
async def test_a_buy_that_beat_its_cancel_is_not_called_flat_on_an_old_answer(ordertui, rig, lag):
    rig.place(rig.markets[0], "buy", outcome=0)
    rig.vary("cached_positions")
    rig.inject("positions_lag", seconds=lag)
    await ordertui("positions")
    rig.inject("fill_first")

    done = await ordertui("kill", "--yes")

    assert done.code == 4
    assert "Nothing is held" not in done.err


async def test_a_trade_that_has_no_order_event_makes_the_positions_stale(rig, trader):
    rig.vary("takers")
    rig.inject("positions_lag", seconds=15)
    await go_warm(rig, trader)
    positions = trader.account.position_cache
    await positions.load()
    assert positions.doubt_about([rig.markets[0]]) is None

    rig.fill(rig.place(rig.markets[0], "buy", outcome=0))

    await until(lambda: positions.doubt_about([rig.markets[0]]), 2)
