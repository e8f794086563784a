"""Kills on Nado at its real size, where listings and sweeps compete for the rate limit."""

import contextlib

from ordertui.sim import Simulator


@contextlib.asynccontextmanager
async def nado_desk(tmp_path, monkeypatch, subaccounts):
    accounts = [f"nado-{number}" for number in range(subaccounts)]
    async with Simulator(tmp_path / "sim", accounts=accounts, latency_ms=20, real_scale=True) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        for account in accounts:
            sim.place(account, sim.markets(account)[-1])
        yield sim


async def test_the_deadline_allows_for_final_checks_that_wait_their_turn(ordertui, tmp_path, monkeypatch):
    async with nado_desk(tmp_path, monkeypatch, subaccounts=8) as sim:
        finished = await ordertui("kill", "--yes")

        assert sim.orders(state="open") == []
        assert sim.usage("nado")["refused"] == 0
        assert finished.code == 0, finished.err


async def test_a_kill_beside_a_bot_sends_few_cancels_in_vain(ordertui, tmp_path, monkeypatch):
    async with nado_desk(tmp_path, monkeypatch, subaccounts=1) as sim:
        sim.spend("nado", 0.9)
        await ordertui("kill", "--yes", "--timeout", "25")

        refused = [request for request in sim.requests if request["limited"] and request["kind"] == "sweep"]
        # Sent all at once, the sweeps of one size alone would be more.
        assert 0 < len(refused) < 19
