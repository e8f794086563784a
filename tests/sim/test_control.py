"""The files, the seeded orders, the control URL and the stand-alone process."""

import asyncio
import signal
import sys
import tomllib
from asyncio.subprocess import PIPE
from pathlib import Path

import pytest

from ordertui.sim import Simulator
from tests.sim.raw import CLIENTS, until

SERVE = """
import sys
from ordertui.sim import Simulator
from ordertui.sim.serve import serve
serve(Simulator(sys.argv[1], orders=8, still=False), until_stdin_closes=True)
"""


@pytest.fixture
def control(sim, http):
    """A function that calls a control route, and returns the status and body of the reply."""

    async def call(method, path, body=None):
        async with http.request(method, sim.control_url + path, json=body) as response:
            return response.status, await response.json()

    return call


async def seeded(directory, seed):
    """Return the orders that a seed gives, without the times, which differ from run to run."""
    async with Simulator(directory, orders=36, seed=seed) as sim:
        return [order | {"created_at": None} for order in sim.orders()]


def values_of(field, account, orders):
    return {order[field] for order in orders if order["account"] == account}


def key_files(sim, account):
    table = tomllib.loads(sim.config_path.read_text())["accounts"][account]
    paths = [Path(value.removeprefix("file:")) for value in table.values() if value.startswith("file:")]
    assert paths
    return paths


async def test_a_seed_gives_the_same_orders_again(tmp_path):
    assert await seeded(tmp_path / "a", 1) == await seeded(tmp_path / "b", 1)


async def test_another_seed_gives_other_orders(tmp_path):
    assert await seeded(tmp_path / "a", 1) != await seeded(tmp_path / "b", 2)


async def test_a_few_dozen_orders_show_every_kind_side_offset_and_outcome(tmp_path, sim):
    orders = await seeded(tmp_path / "a", 1)
    assert len(orders) == 36
    for account in ("synthetix", "nado", "htx", "predictstreet"):
        assert values_of("kind", account, orders) == set(sim.kinds(account))
        assert values_of("side", account, orders) == {"buy", "sell"}
    assert values_of("offset", "htx", orders) == {"open", "close"}
    assert values_of("outcome", "predictstreet", orders) == {0, 1}


async def test_only_their_owner_can_read_the_key_files(sim):
    for account in CLIENTS:
        for path in key_files(sim, account):
            assert path.stat().st_mode & 0o777 == 0o600


async def test_keys_and_signatures_stay_out_of_the_log(sim, client):
    await client.subscribe()
    log = repr(sim.requests)
    for path in key_files(sim, client.name):
        assert path.read_text().strip() not in log
    assert "signature'" not in log.lower()


async def test_the_control_url_is_written_to_a_file(sim):
    assert (sim.directory / "control.url").read_text().strip() == sim.control_url


async def test_an_order_can_be_placed_filled_and_listed_by_the_control_url(control):
    _, order = await control("POST", "/place", {"account": "htx", "market": "BTC-USD", "size": "5"})
    _, filled = await control("POST", "/fill", {"account": "htx", "id": order["id"], "size": "2"})
    status, listed = await control("GET", "/orders?state=open")
    assert status == 200
    assert listed == [filled]


async def test_a_fault_can_be_injected_and_cleared_by_the_control_url(sim, control, connect):
    client = connect("htx")
    order_id = client.place()
    await control("POST", "/faults", {"account": "htx", "fault": "rate_limit", "seconds": 60})
    await client.cancel([order_id])
    await client.cancel([order_id])
    await control("DELETE", "/faults")
    await client.cancel([order_id])
    assert [request["limited"] for request in sim.requests] == [True, True, False]
    await until(lambda: sim.orders()[0]["closed_by"] == "request")


async def test_the_control_url_lists_the_requests_since_an_index(control, connect):
    client = connect("htx")
    await client.listed()
    await client.cancel(["7"])
    _, (request,) = await control("GET", "/requests?since=1")
    assert request["action"] == "cancel"
    assert request["transport"] == "rest"
    assert request["limited"] is False
    assert request["params"]["ids"] == ["7"]


@pytest.mark.parametrize(
    ("path", "body", "complaint"),
    [
        ("/place", {"account": "nowhere"}, "unknown account"),
        ("/place", {"account": "htx", "colour": "red"}, "colour"),
        ("/place", {"account": "htx", "size": "-1"}, "positive decimal"),
        ("/place", {"account": "htx", "outcome": 0}, "unknown outcome"),
        ("/place", {"account": "nado", "client_id": "mine"}, "whole numbers"),
        ("/cancel", {"account": "htx", "id": "1"}, "no open order"),
        ("/seed", {"orders": "many"}, "bad orders"),
        ("/storm", [], "bad arguments"),
    ],
)
async def test_bad_input_is_a_400_that_names_the_mistake(control, path, body, complaint):
    status, reply = await control("POST", path, body)
    assert status == 400
    assert complaint in reply["error"]


async def test_a_storm_keeps_the_population_steady(sim, control):
    await control("POST", "/seed", {"orders": 100})
    _, reply = await control("POST", "/storm", {"account": "htx", "rate": 5000, "seconds": 0.05})
    assert reply["events"] in (250, 251)
    assert len(sim.orders(state="open")) == 100


@pytest.mark.parametrize("ending", ["stdin", "signal"])
async def test_the_process_serves_until_told_to_stop(tmp_path, ending):
    process = await asyncio.create_subprocess_exec(sys.executable, "-c", SERVE, tmp_path, stdin=PIPE, stderr=PIPE)
    try:
        assert b"ready" in await process.stderr.readline()
        assert (tmp_path / "config.toml").exists()
        if ending == "signal":
            process.send_signal(signal.SIGTERM)
            await process.wait()
    finally:
        process.stdin.close()
    assert await process.wait() == 0
    assert await process.stderr.read() == b""


async def test_a_venue_lists_more_markets_on_request(sim, control):
    status, _ = await control("POST", "/widen", {"account": "htx", "count": 13})
    assert status == 200
    assert len(sim.markets("htx")) == 13


async def test_orders_go_to_an_added_market_only_by_name(sim):
    usual = sim.markets("htx")
    sim.widen("htx", 13)
    added = sim.markets("htx")[-1]
    assert added not in usual
    assert {sim.place("htx")["market"] for _ in range(40)} <= set(usual)
    assert sim.place("htx", added, kind="stop")["market"] == added


async def test_a_number_of_markets_that_is_out_of_range_is_refused(control):
    status, reply = await control("POST", "/widen", {"account": "synthetix", "count": 0})
    assert status == 400
    assert "count" in reply["error"]
