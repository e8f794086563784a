import dataclasses
import socket
import time

import pytest
from aiohttp.test_utils import RawTestServer
from eth_hash.auto import keccak

from ordertui.sim import Simulator
from ordertui.venues import ccxt_bridge
from tests.bridge.rig import BridgeRig
from tests.bridge.stub import Stub


@pytest.fixture(autouse=True)
def no_way_out(own_files, monkeypatch):
    """A URL that a test failed to move to loopback meets a proxy that takes no connections."""
    with socket.socket() as dead_end:
        dead_end.bind(("127.0.0.1", 0))
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{dead_end.getsockname()[1]}")
        yield


@pytest.fixture(autouse=True)
def on_the_test_loop(monkeypatch):
    """A thread of the adapter's own would not follow the fast clock."""
    monkeypatch.setattr(ccxt_bridge, "VENUE", dataclasses.replace(ccxt_bridge.VENUE, isolated=False))


@pytest.fixture
async def rig(fast_clock, venue, tmp_path, monkeypatch):
    # ccxt dates its signatures by this.
    monkeypatch.setattr(time, "time_ns", lambda: int(time.time() * 1e9))
    # ccxt's own Keccak is pure Python, and would take a good part of the suite's time.
    monkeypatch.setattr("ccxt.static_dependencies.keccak.SHA3", lambda data: keccak(bytes(data)))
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
