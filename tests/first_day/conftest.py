"""A drill runs in this process, on the clock that skips idle time, with a test in the trader's place."""

import asyncio
from unittest import mock

import pytest

from ordertui.cli import console, doctor
from ordertui.cli.drill import dialogue
from ordertui.sim import Simulator
from ordertui.testing.trader import until
from tests.bridge.rig import BridgeRig, bridge_on_this_loop, no_way_out
from tests.support.command import Command, commands_in_process
from tests.support.rig import SimulatorRig


class DrillRun:
    """`ordertui doctor --drill`, and the terminal at which it asks."""

    def __init__(self):
        self._question = None
        self._answer = None
        self._orders_asked_for = 0

    def start(self, account, *arguments):
        self.command = Command("doctor", "--drill", account, *arguments, answer="")

    def __await__(self):
        return self.command.__await__()

    async def asks_for_an_order(self):
        self._orders_asked_for += 1
        await until(lambda: self.command.err.count("Waiting for it.") == self._orders_asked_for, 120)

    async def asks(self, question):
        try:
            await until(lambda: self._question is not None, 120)
        finally:
            print(*self.command.output.values())
        assert question in self._question

    async def answer(self, question, answer):
        await self.asks(question)
        self._question = None
        self._answer.set_result(answer)

    async def read_answer(self, question):
        console.say(question)
        self._question = question
        self._answer = asyncio.get_running_loop().create_future()
        return await self._answer


@pytest.fixture
async def drill(fast_clock, monkeypatch):
    run = DrillRun()

    def leave_the_work_to_the_command(work, desk):
        run.command.work = work
        run.command.desk = desk
        return 0

    bridge_on_this_loop(monkeypatch)
    with (
        no_way_out(monkeypatch),
        commands_in_process(asyncio.get_running_loop()),
        mock.patch.object(doctor, "run_to_end", leave_the_work_to_the_command),
        mock.patch.object(dialogue, "read_answer", run.read_answer),
    ):
        yield run


@pytest.fixture
async def rig(drill, venue, tmp_path, monkeypatch):
    """`ccxt:NAME` reaches that simulated venue through the bridge."""
    name = venue.removeprefix("ccxt:")
    async with Simulator(tmp_path / "sim", accounts=(name,), latency_ms=20) as sim:
        rig = SimulatorRig(sim, name) if name == venue else BridgeRig(sim, name)
        monkeypatch.setenv("ORDERTUI_CONFIG", str(rig.config))
        yield rig
