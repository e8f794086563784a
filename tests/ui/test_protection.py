"""What the confirmation and the positions pane say of protection."""

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import until

MARKET = "BTC-PERP"


@pytest.fixture
async def sim(tmp_path):
    """One account, whose only order is a stop for 2."""
    async with Simulator(tmp_path / "sim", accounts=("nado",)) as sim:
        sim.place("nado", MARKET, "sell", "stop", size="2")
        yield sim


async def positions_are_read(s):
    await until(lambda: s.trader.account.position_cache.doubt is None)


async def test_a_confirmation_finds_a_position_that_no_event_has_told_of(sim, seat):
    async with seat(size=(80, 24)) as s:
        await positions_are_read(s)
        sim.position("nado", MARKET, "long", "2")
        sim.inject("nado", "delay_request", on="positions", seconds=1, times=None)

        await s.press("x")

        await s.shows("Not known yet which positions")
        await s.shows("leaves LONG 2 BTC-PERP on nado")


async def test_a_confirmation_says_that_no_position_loses_its_stop_once_it_has_checked(seat):
    async with seat(size=(80, 24)) as s:
        await s.press("x")

        await s.shows("No position loses its stop")


async def test_a_cancel_does_not_wait_for_the_confirmations_check(sim, seat):
    async with seat(size=(80, 24)) as s:
        await positions_are_read(s)
        sim.inject("nado", "drop_request", on="positions", times=None)
        await s.press("x")
        await s.shows("checking")

        await s.answer("y")

        await until(lambda: not sim.orders(state="open"), seconds=3)


async def test_the_pane_has_a_row_and_a_stop_cell_for_each_margin_mode(sim, seat):
    sim.position("nado", MARKET, "long", "2", margin_mode="cross")
    sim.position("nado", MARKET, "long", "1", margin_mode="isolated")
    async with seat(size=(80, 24)) as s:
        await s.press("P")
        await s.shows("2 positions", "LONG iso")

        cross, isolated = [line for line in s.text.splitlines() if MARKET in line and "LONG" in line]

    assert " all " in cross
    assert " NONE " in isolated
