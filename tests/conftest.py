import asyncio
import gc
import os

import pytest
from hypothesis import settings

from ordertui.cli import tracing
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader
from tests.support import sampling
from tests.support.clock import skipping_idle_time
from tests.support.rig import SimulatorRig

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--sample-venues", action="store_true", help="run a test of many venues on half of them")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--sample-venues"):
        left_out = sampling.left_out(items)
        config.hook.pytest_deselected(items=left_out)
        ids = {item.nodeid for item in left_out}
        items[:] = [item for item in items if item.nodeid not in ids]


def pytest_collection_finish():
    # Otherwise much of the run goes on collecting, over and over, the modules that it has imported.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    """No test reads or writes the files, keyring or proxy of whoever runs it."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith(("ORDERTUI_", "SSH_", "NO_COLOR")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config-home"))
    monkeypatch.setenv("ORDERTUI_STATE_DIR", str(tmp_path / "state"))
    monkeypatch.setenv("PYTHON_KEYRING_BACKEND", "keyring.backends.fail.Keyring")


@pytest.fixture(autouse=True)
def own_trace():
    """A command that ran in this process does not go on tracing the next test."""
    yield
    tracing.stop()


@pytest.fixture
async def fast_clock():
    with skipping_idle_time(asyncio.get_running_loop()):
        yield


@pytest.fixture
async def rig(fast_clock, venue, tmp_path):
    """Needs a fixture or parameter named `venue`."""
    async with Simulator(tmp_path / "sim", accounts=(venue,)) as sim:
        yield SimulatorRig(sim, venue)


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


@pytest.fixture
async def sim(tmp_path, monkeypatch):
    """Four venues in real time, as the default config of any process that the test starts."""
    async with Simulator(tmp_path / "sim", orders=48) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield sim
