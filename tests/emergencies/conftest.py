"""Each test gives a command its arguments, and checks its exit code and output against the venue's truth.

They run in this process, on the clock that skips idle time. With REAL_PROCESSES=1, as in `make emergencies`, the same
tests start the real command and wait in real time.
"""

import asyncio
import contextlib
import os

import pytest

from ordertui.sim import Simulator
from tests.bridge.rig import BridgeRig, bridge_on_this_loop, no_way_out
from tests.support.clock import skipping_idle_time
from tests.support.command import Command, Process, commands_in_process
from tests.support.rig import SimulatorRig

REAL = bool(os.environ.get("REAL_PROCESSES"))


@pytest.fixture
async def ordertui():
    loop = asyncio.get_running_loop()
    with contextlib.ExitStack() as stack:
        if not REAL:
            stack.enter_context(skipping_idle_time(loop))
            stack.enter_context(commands_in_process(loop))
        yield Process if REAL else Command


@pytest.fixture
async def rig(ordertui, venue, tmp_path, monkeypatch):
    """`ccxt:NAME` reaches that simulated venue through the bridge."""
    name = venue.removeprefix("ccxt:")
    if name != venue and not REAL:
        bridge_on_this_loop(monkeypatch)
    async with Simulator(tmp_path / "sim", accounts=(name,), latency_ms=20) as sim:
        rig = (SimulatorRig if name == venue else BridgeRig)(sim, name)
        monkeypatch.setenv("ORDERTUI_CONFIG", str(rig.config))
        with no_way_out(monkeypatch):
            yield rig
