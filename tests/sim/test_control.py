"""The files, the seeded orders, the control URL and the stand-alone process."""

import asyncio
import signal
import sys
import tomllib
from asyncio.subprocess import PIPE

import pytest

from ordertui.sim import Simulator
from tests.sim.raw import until

SERVE = """
import pathlib, sys
from ordertui.sim import Simulator
from ordertui.sim.serve import serve
serve(Simulator(sys.argv[1], orders=8, still=False), until_stdin_closes=True)
"""


@pytest.fixture
def control(sim, http):
    async def call(method, path, body=None):
        async with http.request(method, sim.control_url + path, json=body) as response:
            return response.status, await response.json()

    return call


async def seeded(directory, seed):
    async with Simulator(directory, orders=36, seed=seed) as sim:
        return [order | {"created_at": None} for order in sim.orders()]


async def test_a_seed_repeats_and_a_few_dozen_orders_show_everything(tmp_path, sim):
    orders = await seeded(tmp_path / "a", 1)
    assert orders == await seeded(tmp_path / "b", 1) != await seeded(tmp_path / "c", 2)

    def seen(account, field):
        return {order[field] for order in orders if order["account"] == account}

    assert len(orders) == 36
    for account in ("synthetix", "nado", "htx", "predictstreet"):
        assert (seen(account, "kind"), seen(account, "side")) == (set(sim.kinds(account)), {"buy", "sell"})
    assert (seen("htx", "offset"), seen("predictstreet", "outcome")) == ({"open", "close"}, {0, 1})


async def test_keys_are_private_files_and_stay_out_of_the_log(sim, client):
    secrets = [
        value.removeprefix("file:")
        for value in tomllib.loads(sim.config_path.read_text())["accounts"][client.name].values()
        if value.startswith("file:")
    ]
    await client.subscribe()
    assert secrets
    for path in map(sim.directory.joinpath, secrets):
        assert path.stat().st_mode & 0o777 == 0o600
        assert path.read_text().strip() not in repr(sim.requests)
    assert "signature'" not in repr(sim.requests).lower()


async def test_the_control_url_changes_and_reports_the_truth(sim, control, connect):
    assert (sim.directory / "control.url").read_text().strip() == sim.control_url
    _, order = await control("POST", "/place", {"account": "htx", "market": "BTC-USD", "size": "5"})
    _, filled = await control("POST", "/fill", {"account": "htx", "id": order["id"], "size": "2"})
    assert await control("GET", "/orders?state=open") == (200, [filled])
    await control("POST", "/faults", {"account": "htx", "fault": "rate_limit", "seconds": 60})
    for _ in range(2):
        await connect("htx").cancel([order["id"]])
    await control("DELETE", "/faults")
    await connect("htx").cancel([order["id"]])
    _, requests = await control("GET", "/requests?since=1")
    assert [(each["action"], each["transport"], each["limited"], each["params"]["ids"]) for each in requests] == [
        ("cancel", "rest", limited, [order["id"]]) for limited in (True, False)
    ]
    await until(lambda: sim.orders()[0]["closed_by"] == "request")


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
    assert (await process.wait(), await process.stderr.read()) == (0, b"")


async def test_a_venue_lists_more_markets_on_request_and_orders_go_there_only_by_name(sim, control):
    usual = sim.markets("htx")
    assert (await control("POST", "/widen", {"account": "htx", "count": 13}))[0] == 200
    *_, added = listed = sim.markets("htx")
    assert (len(listed), added in usual) == (13, False)
    assert {sim.place("htx")["market"] for _ in range(40)} <= set(usual)
    assert sim.place("htx", added, kind="stop")["market"] == added
    status, reply = await control("POST", "/widen", {"account": "synthetix", "count": 13})
    assert (status, reply["error"]) == (400, "synthetix cannot list more markets")
