import pytest
from aiohttp.test_utils import RawTestServer

from ordertui.sim import Simulator
from tests.bridge.rig import BridgeRig, bridge_on_this_loop, no_way_out
from tests.bridge.stub import Stub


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
