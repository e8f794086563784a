"""The real command, in a process of its own, with the adapter on its own thread."""

import pytest

from ordertui.sim import Simulator
from tests.bridge.rig import bridged_account, write_config
from tests.support.terminal import ordertui


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path / "sim", orders=12, accounts=("htx",)) as simulator:
        yield simulator


async def test_list_and_kill(sim, tmp_path):
    ids = {order["id"] for order in sim.orders()}
    config = write_config(tmp_path / "config.toml", desk=bridged_account(sim, "htx") | {"markets": sim.markets("htx")})

    listed = await ordertui("list", "--json", "--config", config)
    assert listed.code == 0, listed.err
    assert {order["id"] for order in listed.json["orders"]} == ids

    killed = await ordertui("kill", "--yes", "--config", config)
    assert killed.code == 0, killed.err
    assert {order["id"] for order in sim.orders(state="cancelled")} == ids
    assert "margin orders" in killed.err
    assert "Unclosed" not in killed.err


async def test_only_an_account_that_uses_ccxt_imports_it_and_is_told_how_to_install_it(sim, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    attempt = tmp_path / "attempt"
    (tmp_path / "ccxt.py").write_text(f"open({str(attempt)!r}, 'w').close()\nraise ModuleNotFoundError('ccxt')\n")

    native = await ordertui("list", "--config", sim.config_path)
    assert (native.code, attempt.exists()) == (0, False)

    config = write_config(tmp_path / "config.toml", desk={"venue": "ccxt", "exchange": "okx"})
    bridged = await ordertui("list", "--config", config)
    assert (bridged.code, attempt.exists()) == (3, True)
    assert "pip install 'ordertui[ccxt]'" in bridged.err
