"""What `doctor` says about Hyperliquid's subaccounts."""

import pytest

from ordertui.sim import Simulator
from tests.support.command import Process
from tests.support.rig import SimulatorRig


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=("hyperliquid",)) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        yield SimulatorRig(sim, "hyperliquid")


@pytest.fixture
def addresses(rig):
    return rig.sim._venue("hyperliquid").auth


def settings_for_the_subaccount(addresses):
    return f'account_address = "{addresses.owner.address}" and vault_address = "{addresses.vault}"'


async def test_a_subaccount_that_the_config_lacks_is_a_warning_with_its_settings(addresses):
    done = await Process("doctor")
    assert "warn coverage  hyperliquid subaccount 'Grid' is not in the config" in done.out
    assert f"fix: add an account with {settings_for_the_subaccount(addresses)}" in done.out
    assert done.code == 0


async def test_a_subaccount_that_is_in_the_config_is_not_named_even_if_it_is_not_being_checked(rig, addresses):
    master = rig.config.read_text()
    rig.configure(vault_address=addresses.vault.upper().replace("0X", "0x"))
    rig.config.write_text(master + rig.config.read_text().replace("accounts.hyperliquid", "accounts.grid"))
    done = await Process("doctor", "--account", "hyperliquid")
    assert "coverage" not in done.out
    assert done.code == 0


async def test_a_master_with_no_subaccounts_gets_no_warning(rig):
    rig.vary("vault_role", "vault")
    done = await Process("doctor")
    assert "coverage" not in done.out
    assert done.code == 0


async def test_a_subaccount_as_account_address_is_not_blamed_on_a_lapsed_agent(rig, addresses):
    rig.configure(account_address=addresses.vault)
    done = await Process("doctor")
    assert "FAIL rights    account_address is a subaccount" in done.out
    assert settings_for_the_subaccount(addresses) in done.out
    assert "lapsed" not in done.out
