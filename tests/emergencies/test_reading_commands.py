"""Commands that only read, on a rate limit that several accounts share."""

import pytest

from ordertui.sim import Simulator


@pytest.fixture
async def desk(ordertui, tmp_path, monkeypatch):
    """Three subaccounts, whose listings together take more than one window's limit."""
    accounts = ("nado", "nado-b", "nado-c")
    async with Simulator(tmp_path / "sim", accounts=accounts, orders=6, real_scale=True) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield sim


@pytest.mark.parametrize("command", [["positions"], ["kill", "--dry-run"]], ids=lambda words: words[0])
async def test_a_second_run_waits_for_its_share_and_succeeds(ordertui, desk, command):
    await ordertui("list")
    assert (await ordertui(*command)).code == 0
    assert max(limit["peak_minute_share"] for limit in desk.usage("nado")["limits"]) <= 0.5


async def test_list_gives_up_at_its_timeout_and_names_the_rate_limit(ordertui, desk):
    done = await ordertui("list", "--timeout", "3")
    assert done.code == 3
    assert "not read within 3s: it was waiting for the rate limit on" in done.err
