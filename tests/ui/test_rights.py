"""The dashboard and its confirmation say when a key cannot cancel."""

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import until
from ordertui.ui.dialogs.confirm import Confirm
from tests.support.rig import SimulatorRig

SMALL_SCREEN = (80, 24)
WARNING = "hyperliquid: this key cannot cancel"


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("hyperliquid",)) as sim:
        yield sim


@pytest.fixture
def rig(sim):
    return SimulatorRig(sim, "hyperliquid")


async def test_the_dashboard_marks_an_account_whose_agent_is_not_approved(rig, seat):
    rig.place()
    rig.sim.revoke("hyperliquid")
    async with seat(size=SMALL_SCREEN) as screen:
        await screen.shows("CANNOT CANCEL", WARNING, "is no agent of")


async def test_a_small_screen_has_both_settings_for_a_subaccount_in_full(rig, seat):
    addresses = rig.sim._venue("hyperliquid").auth
    rig.vary("vault")
    rig.place()
    rig.configure(account_address=addresses.vault)
    async with seat(size=SMALL_SCREEN) as screen:
        await screen.shows("vault_address", addresses.owner.address, addresses.vault)


async def test_a_refresh_takes_the_warning_away_once_the_agent_is_approved(rig, seat):
    rig.place()
    rig.vary("agent", "expired")
    async with seat(size=SMALL_SCREEN) as screen:
        await screen.shows(WARNING)
        rig.vary("agent", "named")
        await screen.press("R")
        await until(lambda: "cannot cancel" not in screen.text.lower(), 10)


async def test_a_confirmation_that_is_open_already_gains_the_warning(rig, seat):
    rig.place()
    async with seat(size=SMALL_SCREEN) as screen:
        await screen.press("!")
        await until(lambda: isinstance(screen.app.screen, Confirm))
        rig.vary("agent", "expired")
        screen.trader.desk.refresh()
        await screen.shows(f"│ {WARNING}")
