"""Commands on one host share contracts, titles and prices, and a stored copy never costs an order."""

import json

import pytest


def reads_of(rig, action):
    return [request for request in rig.requests("public") if request["action"] == action]


@pytest.fixture
def venue():
    return "htx"


@pytest.fixture
async def new_contract(ordertui, rig):
    """A contract that the stored list lacks, with a trailing order, which only a read of that contract shows."""
    await ordertui("list")
    market = rig.sim.open_market("htx", orders=0)["market"]
    rig.place(market, kind="trailing")
    return market


async def test_a_kill_reaches_a_contract_that_has_just_opened(ordertui, rig, new_contract):
    done = await ordertui("kill", "--yes")

    assert rig.open_ids() == set()
    assert done.code == 0


async def test_a_sweep_can_name_a_contract_that_has_just_opened(ordertui, rig, new_contract):
    spared = rig.place("BTC-USD")

    done = await ordertui("sweep", f"market:{new_contract}", "--yes")

    assert rig.open_ids() == {spared}
    assert done.code == 0


async def test_a_sweep_can_spare_a_contract_that_has_just_opened(ordertui, rig, new_contract):
    spared = rig.open_ids()
    rig.place("BTC-USD")

    done = await ordertui("sweep", f"-market:{new_contract}", "--yes")

    assert rig.open_ids() == spared
    assert done.code == 0


async def test_a_contract_that_has_just_opened_is_no_typo_where_only_the_book_is_read(ordertui, rig):
    rig.sim.open_market("htx", orders=1)
    await ordertui("list")
    one_letter_apart = rig.sim.open_market("htx", orders=0)["market"]

    done = await ordertui("list", f"market:{one_letter_apart} kind:limit")

    assert done.code == 0, done.err


async def test_list_shows_a_contract_that_has_just_opened(ordertui, new_contract):
    done = await ordertui("list", "--json")

    assert [order["market"] for order in json.loads(done.out)["orders"]] == [new_contract]


async def test_a_kill_that_cannot_read_the_contracts_sweeps_the_stored_ones_and_proves_nothing(ordertui, rig):
    await ordertui("list")
    rig.place("BTC-USD", kind="trailing")
    rig.inject("server_error", on="contract_info", times=None)

    done = await ordertui("kill", "--yes", "--timeout", 3)

    assert rig.open_ids() == set()
    assert done.code == 3


@pytest.mark.parametrize("venue", ["predictstreet", "polymarket"])
async def test_a_second_list_reads_no_title(ordertui, rig):
    rig.place()
    first = await ordertui("list", "--json")

    second = await ordertui("list", "--json")

    assert len(reads_of(rig, "market")) == 1
    assert json.loads(second.out)["orders"] == json.loads(first.out)["orders"]


@pytest.mark.parametrize("venue", ["predictstreet"])
async def test_a_sweep_by_title_takes_no_earlier_commands_copy(ordertui, rig):
    rig.place("CUP-FINAL")
    await ordertui("list")

    await ordertui("sweep", "home", "--yes")

    assert len(reads_of(rig, "market")) == 2
