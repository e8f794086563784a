import asyncio
import os

import pytest
from aiohttp.test_utils import RawTestServer

from ordertui.sim import Simulator
from tests.bridge.rig import BridgeRig, bridge_on_this_loop, no_way_out, write_config
from tests.bridge.stub import Stub
from tests.support.clock import skipping_idle_time
from tests.support.command import Command, Process, commands_in_process


@pytest.fixture(autouse=True)
def on_loopback_and_this_loop(own_files, monkeypatch):
    bridge_on_this_loop(monkeypatch)
    with no_way_out(monkeypatch):
        yield


@pytest.fixture
async def rig(fast_clock, venue, tmp_path):
    async with Simulator(tmp_path / "sim", accounts=(venue,)) as sim:
        yield BridgeRig(sim, venue)


@pytest.fixture
async def stub(fast_clock, tmp_path, monkeypatch):
    stub = Stub(tmp_path, monkeypatch)
    async with RawTestServer(stub.answer) as server:
        stub.host = f"127.0.0.1:{server.port}"
        yield stub
        for trader in stub.traders:
            await trader.desk.close()


@pytest.fixture
async def ordertui():
    """As in tests/emergencies: in this process on the fast clock, or with REAL_PROCESSES=1 as the real command."""
    if os.environ.get("REAL_PROCESSES"):
        yield Process
        return
    loop = asyncio.get_running_loop()
    with skipping_idle_time(loop), commands_in_process(loop):
        yield Command


@pytest.fixture
async def exchange(request, ordertui, tmp_path, monkeypatch):
    """A stub exchange, which the default config reaches. `exchange.configure(...)` adds settings."""
    exchange = request.param(latency=0.05)
    for name, secret in exchange.secrets().items():
        monkeypatch.setenv(name, secret)
    monkeypatch.setenv("ORDERTUI_CONFIG", str(path := tmp_path / "config.toml"))
    async with RawTestServer(exchange.answer) as server:
        exchange.host = f"127.0.0.1:{server.port}"
        exchange.configure = lambda **settings: write_config(path, desk=exchange.account(exchange.host, **settings))
        exchange.configure()
        yield exchange
    assert (exchange.unrouted, exchange.broken) == ([], [])
