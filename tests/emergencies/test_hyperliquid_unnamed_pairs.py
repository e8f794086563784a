"""While Hyperliquid's spot pairs cannot be named, only the orders that a filter cannot judge are held back."""

import pytest

from tests.emergencies.test_false_results import KILL


@pytest.fixture
def venue():
    return "hyperliquid"


async def test_keeping_stops_needs_no_names(ordertui, rig):
    stop = rig.place("ETH", "sell", "stop")
    rig.place("ETH", "buy")
    rig.place("HYPE/USDC", "buy")
    rig.inject("server_error", on="spotMeta", times=None)

    done = await ordertui(*KILL, "--keep-stops")

    assert rig.open_ids() == {stop}
    assert done.code == 0


@pytest.mark.parametrize("name", ["@107", "HYPE/USDC"])
async def test_excluding_a_pair_does_not_hold_up_a_perpetuals_cancel(ordertui, rig, name):
    rig.place("ETH", "buy")
    spot = rig.place("HYPE/USDC", "buy")
    rig.inject("server_error", on="spotMeta", times=None)

    await ordertui("sweep", f"-market:{name}", "--yes", "--timeout", 5)

    assert rig.open_ids() == {spot}


async def test_a_sweep_by_name_asks_for_the_names_again(ordertui, rig):
    rig.place("HYPE/USDC", "buy")
    rig.inject("server_error", on="spotMeta", times=3)

    done = await ordertui("sweep", "market:HYPE/USDC", "--yes")

    assert rig.open_ids() == set()
    assert done.code == 0
