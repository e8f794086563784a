"""A key that cannot cancel is named by every preview, and finding that out never stands in a cancel's way."""

import asyncio

import pytest

from ordertui.core.accounts.purpose import Urgency
from ordertui.testing.trader import until

CANNOT_CANCEL = "this key cannot cancel"
NOT_CHECKED = "the key's rights could not be checked"
STRANGER = "0x" + "12" * 20
# The reads by which each venue's adapter checks a key.
RIGHTS_READS = {
    "hyperliquid": ("extraAgents", "userRole"),
    "synthetix": ("getSubAccountIds",),
    "nado": ("linked_signer",),
}

on_venues_that_can_tell = pytest.mark.parametrize("venue", ["hyperliquid", "synthetix", "nado", "polymarket"])
on_venues_with_public_records = pytest.mark.parametrize("venue", RIGHTS_READS)


@pytest.fixture
def venue():
    return "hyperliquid"


@pytest.fixture
def addresses(rig):
    return rig.sim._venue("hyperliquid").auth


def rights_reads(rig):
    return [request for request in rig.requests() if request["action"] in RIGHTS_READS[rig.account]]


def inject_in_rights_reads(rig, fault, **options):
    for action in RIGHTS_READS[rig.account]:
        rig.inject(fault, on=action, times=None, **options)


def use_the_owners_key(rig):
    rig.config.write_text(rig.config.read_text().replace('.private_key"', '.owner_key"'))


@on_venues_that_can_tell
async def test_a_dry_run_says_that_a_revoked_key_cannot_cancel(ordertui, rig):
    rig.place()
    rig.sim.revoke(rig.account)
    done = await ordertui("kill", "--dry-run", "--json")
    assert f"warning: {rig.account}: {CANNOT_CANCEL}" in done.err
    assert any(CANNOT_CANCEL in warning for warning in done.json["warnings"])
    assert done.code == 3
    assert rig.writes() == []


@pytest.mark.parametrize("venue", ["hyperliquid", "synthetix", "nado", "polymarket", "htx", "predictstreet"])
async def test_a_dry_run_with_a_sound_key_has_no_warning_and_sends_no_probe(ordertui, rig):
    rig.place()
    done = await ordertui("kill", "--dry-run", "--json")
    assert "warnings" not in done.json
    assert done.code == 0
    assert rig.writes() == []


async def test_a_dry_run_that_has_no_target_for_such_a_key_is_complete(ordertui, rig):
    rig.place(side="buy")
    rig.sim.revoke(rig.account)
    done = await ordertui("cancel", "side:sell", "--dry-run")
    assert CANNOT_CANCEL in done.err
    assert done.code == 0


async def test_an_agent_that_is_still_listed_after_its_expiry_cannot_cancel(ordertui, rig, addresses):
    rig.vary("agent", "expired")
    done = await ordertui("kill", "--dry-run")
    assert f"{CANNOT_CANCEL}: agent {addresses.agent.address} expired at" in done.err


async def test_an_expired_agent_is_noticed_when_both_addresses_are_the_subaccounts(ordertui, rig, addresses):
    rig.vary("vault")
    rig.vary("agent", "expired")
    rig.configure(account_address=addresses.vault, vault_address=addresses.vault)
    done = await ordertui("kill", "--dry-run")
    assert f"{CANNOT_CANCEL}: agent {addresses.agent.address} expired at" in done.err


@pytest.mark.parametrize("key", ["agent", "owner"])
@pytest.mark.parametrize("role", ["subaccount", "vault"])
async def test_a_subaccount_as_account_address_is_given_the_settings_that_work(ordertui, rig, addresses, role, key):
    rig.vary("vault")
    rig.vary("vault_role", role)
    rig.place()
    rig.configure(account_address=addresses.vault)
    if key == "owner":
        use_the_owners_key(rig)
    done = await ordertui("kill", "--dry-run")
    assert f"{CANNOT_CANCEL}: account_address is a {role}" in done.err
    assert f'account_address = "{addresses.owner.address}" and vault_address = "{addresses.vault}"' in done.err


async def test_a_key_of_another_master_is_not_said_to_have_lapsed(ordertui, rig, addresses):
    rig.configure(account_address=STRANGER)
    done = await ordertui("kill", "--dry-run")
    assert f"the key signs for {addresses.owner.address}, but account_address is {STRANGER}" in done.err


async def test_a_vault_address_that_is_no_vault_is_named(ordertui, rig):
    rig.configure(vault_address=STRANGER)
    done = await ordertui("kill", "--dry-run")
    assert f"{CANNOT_CANCEL}: {STRANGER} is no subaccount or vault" in done.err


def with_an_unnamed_agent(rig, addresses):
    rig.vary("agent", "unnamed")


def with_the_owners_key(rig, addresses):
    use_the_owners_key(rig)


def for_a_subaccount(rig, addresses):
    rig.vary("vault")
    rig.configure(vault_address=addresses.vault)


def for_a_vault(rig, addresses):
    for_a_subaccount(rig, addresses)
    rig.vary("vault_role", "vault")


def with_the_subaccount_in_both_settings(rig, addresses):
    for_a_subaccount(rig, addresses)
    rig.configure(account_address=addresses.vault)


@pytest.mark.parametrize(
    "set_up",
    [with_an_unnamed_agent, with_the_owners_key, for_a_subaccount, for_a_vault, with_the_subaccount_in_both_settings],
)
async def test_a_key_that_does_cancel_gets_no_warning(ordertui, rig, addresses, set_up):
    set_up(rig, addresses)
    rig.place()
    done = await ordertui("kill", answer="all", thinking=2)
    assert "warning" not in done.err
    assert rig.open_ids() == set()


async def test_the_question_of_a_kill_says_that_the_key_cannot_cancel(ordertui, rig):
    rig.place()
    rig.vary("agent", "expired")
    rig.inject("delay_request", on="frontendOpenOrders", seconds=1)
    done = await ordertui("kill", answer="no")
    assert CANNOT_CANCEL in done.err


async def test_an_answer_that_comes_while_the_question_is_open_is_shown_above_it(ordertui, rig):
    rig.place()
    rig.vary("agent", "expired")
    inject_in_rights_reads(rig, "delay_request", seconds=1)
    done = await ordertui("kill", answer="no", thinking=3)
    _, after_the_warning = done.err.split(CANNOT_CANCEL)
    assert "Type 'all' to go ahead" in after_the_warning


async def test_a_confirmed_cancel_is_sent_whatever_the_check_said(ordertui, rig):
    rig.place()
    rig.vary("agent", "expired")
    kill = ordertui("kill", answer="all", thinking=3)
    await until(lambda: CANNOT_CANCEL in kill.err)
    rig.vary("agent", "named")
    await kill
    assert rig.open_ids() == set()


async def test_a_check_that_hangs_does_not_delay_a_confirmed_kill(ordertui, rig):
    rig.place()
    inject_in_rights_reads(rig, "delay_request", seconds=60)
    await ordertui("kill", answer="all")
    assert rig.writes()[0]["time"] - rig.requests()[0]["time"] < 1


@on_venues_with_public_records
async def test_a_kill_that_asks_no_question_spends_nothing_on_the_check(ordertui, rig):
    rig.place()
    await ordertui("kill", "--yes")
    assert rights_reads(rig) == []


async def test_a_check_goes_no_further_once_the_kill_is_confirmed(ordertui, rig):
    rig.place()
    rig.vary("agent", "unnamed")
    rig.inject("delay_request", on="extraAgents", seconds=2, times=None)
    rig.inject("delay_request", on="cancel", seconds=4, times=None)
    await ordertui("kill", answer="all")
    assert {request["action"] for request in rights_reads(rig)} == {"extraAgents"}


async def test_a_check_waits_while_the_background_share_is_used(rig, trader):
    adapter = await trader.account.open()
    adapter.link.per_ip.take(300, Urgency.BACKGROUND)
    check = asyncio.ensure_future(trader.account.rights.check())
    await asyncio.sleep(30)
    assert rights_reads(rig) == []
    await check


async def test_a_dry_run_checks_each_of_several_accounts_on_one_host(ordertui, rig):
    rig.place()
    rig.vary("agent", "expired")
    table = rig.config.read_text()
    rig.config.write_text("".join(table.replace("accounts.hyperliquid", f"accounts.{name}") for name in "abcd"))
    done = await ordertui("kill", "--dry-run")
    assert done.err.count(CANNOT_CANCEL) == 4


async def test_a_read_only_account_is_not_checked(ordertui, rig):
    rig.place()
    rig.configure(read_only=True)
    await ordertui("kill", "--dry-run")
    assert rights_reads(rig) == []


@on_venues_with_public_records
@pytest.mark.parametrize("fault", ["server_error", "refuse", "drop_request"])
async def test_a_check_that_fails_leaves_the_rights_unknown(ordertui, rig, fault):
    rig.place()
    inject_in_rights_reads(rig, fault)
    done = await ordertui("kill", "--dry-run")
    assert NOT_CHECKED in done.err
    assert CANNOT_CANCEL not in done.err
    assert done.code == 0


@on_venues_with_public_records
async def test_a_reply_that_names_no_signer_leaves_the_rights_unknown(rig, trader, monkeypatch):
    async def empty_reply(*arguments, **fields):
        return {}

    adapter = await trader.account.open()
    # No fault of the simulator gives a reply that is well formed and says nothing.
    public_read = {"hyperliquid": "info", "synthetix": "public", "nado": "query"}[rig.account]
    monkeypatch.setattr(adapter.link, public_read, empty_reply)
    await trader.account.rights.check()
    assert trader.account.rights.refusal is None
    assert "the reply" in trader.account.rights.failure


async def test_a_dashboard_notices_an_agent_that_lapses_while_it_runs(rig, trader):
    await trader.follow()
    await until(lambda: rights_reads(rig))
    rig.sim.revoke(rig.account)
    await until(lambda: trader.account.rights.refusal, 700)
    assert rig.writes() == []


async def test_a_dashboard_picks_up_a_new_key_in_place_of_one_that_cannot_cancel(rig, trader):
    new_key = rig.sim.revoke(rig.account)["private_key"]
    await trader.follow()
    await until(lambda: trader.account.rights.refusal)
    rig.config.with_name("hyperliquid.private_key").write_text(new_key)
    await until(lambda: trader.account.rights.refusal is None, 150)


async def test_a_check_that_fails_does_not_clear_a_key_that_could_not_cancel(rig, trader):
    rig.vary("agent", "expired")
    await trader.follow()
    await until(lambda: trader.account.rights.refusal)
    inject_in_rights_reads(rig, "server_error")
    trader.desk.refresh()
    await until(lambda: trader.account.rights.failure)
    assert "expired" in trader.account.rights.refusal


async def test_a_dashboard_does_not_check_while_a_cancel_is_running(rig, trader):
    order = rig.place()
    await trader.follow()
    await until(lambda: rights_reads(rig))
    rig.inject("delay_request", on="cancel", seconds=4, times=None)
    job = trader.start_cancel([order])
    trader.desk.refresh()
    await asyncio.sleep(3)
    assert len(rights_reads(rig)) == 1
    await job.finished


async def test_checks_keep_within_a_quarter_of_the_limit_however_often_they_are_asked_for(rig, trader):
    rig.place()
    rig.sim.revoke(rig.account)
    await trader.follow()
    for _ in range(50):
        trader.desk.refresh()
        await asyncio.sleep(1)
    weights = [60 if request["action"] == "userRole" else 20 for request in rights_reads(rig)]
    assert 0 < sum(weights) <= 1200 / 4
