"""Secrets: only the right one is sent, a new one is picked up, and one used twice is noticed."""

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.testing.trader import Trader, until
from tests.support.rig import VENUES, go_warm

WALLET_KEY = "0x4c0883a69102937d6231471b5dbb6204fe5129617082792ae468d01a3f362318"
EVERY = (*VENUES, "ccxt:htx")


def key_file(rig):
    return rig.config.with_name("htx.access_key" if rig.account == "htx" else f"{rig.account}.api_key")


@pytest.fixture
def dotenv_file(rig):
    """The account's key file, with a wallet's key on the line above the venue's."""
    path = key_file(rig)
    path.write_text(f"WALLET_KEY={WALLET_KEY}\nexport VENUE_KEY='{path.read_text().strip()}'  # main\n")
    return path


@pytest.mark.parametrize("venue", ["htx", "predictstreet", "ccxt:htx"])
async def test_the_first_line_of_a_dotenv_file_is_never_sent(rig, ordertui, dotenv_file):
    rig.place()
    done = await ordertui("kill", "--yes")
    assert done.code == 3
    assert rig.requests() == []
    assert f"file:{dotenv_file}#NAME" in done.err
    assert WALLET_KEY[2:] not in done.err


@pytest.mark.parametrize("venue", ["htx", "predictstreet", "ccxt:htx"])
async def test_one_variable_of_a_dotenv_file_can_be_read(rig, ordertui, dotenv_file):
    order = rig.place()
    rig.config.write_text(rig.config.read_text().replace(str(dotenv_file), f"{dotenv_file}#VENUE_KEY"))
    done = await ordertui("cancel", "--id", order, "--yes")
    assert done.code == 0
    assert rig.open_ids() == set()


@pytest.mark.parametrize("venue", ["htx", "predictstreet", "polymarket"])
async def test_a_wallets_key_is_not_sent_as_an_api_key(rig, ordertui):
    key_file(rig).write_text(WALLET_KEY)
    done = await ordertui("list")
    assert done.code == 3
    assert rig.requests() == []
    assert "wallet's private key" in done.err


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def store(rig, secrets):
    for field, value in secrets.items():
        rig.config.with_name(f"{rig.account}.{field}").write_text(value)


# Hyperliquid's reads need no key.
@pytest.mark.parametrize("venue", [venue for venue in EVERY if venue != "hyperliquid"])
async def test_a_revoked_key_is_read_again_after_the_refusal(rig, trader):
    await trader.follow()
    new = rig.sim.revoke(rig.account)
    await until(lambda: trader.account.error)
    store(rig, new)
    order = rig.place()
    await until(
        lambda: order in trader.live_ids() and trader.account.state is AccountState.LIVE and not trader.account.error
    )
    result = await trader.cancel([order])
    assert result.exit == 0
    assert rig.open_ids() == set()


@pytest.mark.parametrize("venue", VENUES)
async def test_a_kill_that_is_refused_goes_on_with_the_new_key(rig, trader):
    rig.place_many(4, rig.kinds)
    await go_warm(rig, trader)
    store(rig, rig.sim.revoke(rig.account))
    result = await trader.sweep("")
    assert result.exit == 0
    assert rig.open_ids() == set()


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_refresh_opens_an_account_whose_key_was_missing(rig, trader):
    path = key_file(rig)
    hidden = path.rename(path.with_name("elsewhere"))
    trader.desk.follow()
    await until(lambda: trader.account.state is AccountState.DOWN)
    hidden.rename(path)
    trader.desk.refresh()
    await until(lambda: trader.account.complete, 10)


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_refresh_picks_up_a_new_key_at_once(rig, trader):
    await trader.follow()
    before = trader.account.identity
    key_file(rig).write_text("another-key")
    trader.desk.refresh()
    await until(lambda: trader.account.identity != before, 4)


@pytest.mark.parametrize("venue", EVERY)
async def test_two_names_for_one_account_get_a_warning_in_lists_previews_and_results(rig, ordertui):
    text = rig.config.read_text()
    rig.config.write_text(text + text.replace(f"accounts.{rig.account}", "accounts.second"))
    for arguments in (["list"], ["kill", "--dry-run"], ["kill", "--yes", "--timeout", 3]):
        done = await ordertui(*arguments, "--json")
        assert f"{rig.account} and second are the same account" in done.err
        assert any("the same account" in warning for warning in done.json["warnings"])


@pytest.mark.parametrize("venue", ["synthetix", "nado", "hyperliquid"])
async def test_two_keys_to_one_account_are_known_by_its_orders(rig, ordertui):
    rig.place()
    text = rig.config.read_text()
    second = text.replace(f"accounts.{rig.account}", "accounts.second").replace('.private_key"', '.owner_key"')
    rig.config.write_text(text + second)
    assert "are the same account" in (await ordertui("list")).err


@pytest.mark.parametrize("venue", ["nado"])
async def test_one_key_may_serve_two_subaccounts(rig, ordertui):
    text = rig.config.read_text().replace('.private_key"', '.owner_key"')
    rig.config.write_text(text + text.replace("accounts.nado", "accounts.second").replace('"default"', '"other"'))
    done = await ordertui("list")
    assert done.code == 0
    assert "same account" not in done.err
