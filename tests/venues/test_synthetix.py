"""What is particular to Synthetix: rising nonces, client ids, and a history that is read in pages."""

import asyncio
import time

import pytest

from ordertui.core.engine.result import Exit
from ordertui.core.errors import Refused
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import states, until
from tests.support.rig import go_warm
from tests.venues.helpers import both_transports, connect


@pytest.fixture
def venue():
    return "synthetix"


@both_transports
async def test_cancels_by_client_id(rig, trader, transport):
    target = rig.place(client_id="grid-1")
    other = rig.place(client_id="grid-2")
    await connect(rig, trader, transport)
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse("client:grid-1"), by_client_id=True))
    assert states(await trader.desk.start(plan).finished) == {target: "cancelled"}
    (sent,) = rig.writes()
    assert sent["transport"] == transport
    assert sent["params"]["clientOrderIds"] == ["grid-1"]
    assert rig.open_ids() == {other}


@both_transports
@pytest.mark.parametrize(("text", "symbols"), [("market:btc-usdt,ETH*", ["BTC-USDT", "ETH-USDT"]), ("", ["*"])])
async def test_a_bulk_call_names_markets_or_the_wildcard_alone(rig, trader, transport, text, symbols):
    rig.place_many(8)
    await connect(rig, trader, transport)
    await trader.sweep(text)
    (sent,) = rig.writes()
    assert sent["transport"] == transport
    assert sorted(sent["params"]["symbols"]) == symbols


@both_transports
async def test_a_sweep_of_an_unknown_market_sends_nothing(rig, trader, transport):
    rig.place_many(8)
    await connect(rig, trader, transport)
    await trader.sweep("market:NOWHERE")
    assert rig.writes() == []


async def test_a_message_in_a_bulk_reply_is_that_orders_failure(rig, trader):
    stuck, other = rig.place_many(2)
    rig.inject("refuse_ids", ids=[stuck], times=None)
    result = await trader.sweep("")
    assert states(result) == {stuck: "open", other: "cancelled"}
    assert result.exit is Exit.INCOMPLETE


async def test_ids_that_differ_in_the_nineteenth_digit_stay_apart(rig, trader):
    target = rig.place(id="1948058938469519361")
    other = rig.place(id="1948058938469519362")
    await trader.read()
    await trader.cancel([target])
    assert rig.open_ids() == {other}


def use_the_owners_key(rig):
    folder = rig.config.parent
    (folder / "synthetix.private_key").write_text((folder / "synthetix.owner_key").read_text())


async def test_the_owners_key_cancels_as_well_as_a_delegates(rig, trader):
    ids = rig.place_many(2)
    use_the_owners_key(rig)
    await trader.read()
    assert states(await trader.cancel(ids)) == dict.fromkeys(ids, "cancelled")


async def test_a_strangers_key_is_an_error_and_not_an_empty_list(rig, trader):
    (rig.config.parent / "synthetix.private_key").write_text("22" * 32)
    assert "is its delegate" in await trader.read()


@both_transports
async def test_twenty_cancels_at_once_leave_in_nonce_order_and_never_ahead_of_the_clock(rig, trader, transport):
    ids = rig.place_many(20)
    await connect(rig, trader, transport)
    await asyncio.gather(*(trader.start_cancel([order_id]).finished for order_id in ids))
    nonces = [request["params"]["nonce"] for request in rig.writes()]
    assert len(nonces) == 20
    assert nonces == sorted(set(nonces))
    assert all(request["params"]["nonce"] <= request["time"] * 1000 for request in rig.writes())
    assert not rig.open_ids()


async def test_a_host_clock_that_is_ahead_does_not_push_nonces_ahead(rig, trader):
    rig.place_many(1)
    rig.inject("clock_skew", seconds=-120)
    await trader.sweep("")
    (sent,) = rig.writes()
    assert sent["params"]["nonce"] <= (time.time() - 119) * 1000


@both_transports
@pytest.mark.parametrize("wording", ["nonce already used", "Invalid nonce"])
async def test_a_nonce_that_a_bot_took_is_signed_again(rig, trader, transport, wording):
    ids = rig.place_many(1)
    await connect(rig, trader, transport)
    rig.vary("nonce_error", wording)
    rig.inject("take_nonce", times=2)
    assert states(await trader.cancel(ids)) == {ids[0]: "cancelled"}


async def test_signing_again_is_bounded(rig, trader):
    ids = rig.place_many(1)
    await trader.read()
    rig.inject("take_nonce", times=None)
    work = trader.start_cancel(ids)
    await until(lambda: "delegate key" in (trader.orders()[ids[0]].detail or ""))
    work.stop()
    assert states(await work.finished) == {ids[0]: "open"}
    assert "delegate key" in trader.orders()[ids[0]].detail
    assert len(rig.writes()) == 4


async def test_a_gap_in_the_sequence_brings_a_listing_at_once(rig, trader):
    await go_warm(rig, trader)
    first = rig.place()
    await until(lambda: first in trader.live_ids())
    rig.inject("drop_events")
    ids = {first, rig.place(), rig.place()}
    await until(lambda: trader.live_ids() == ids, 3)


async def test_more_orders_than_one_page_of_history_are_all_settled(rig, trader):
    ids = rig.place_many(1300)
    result = await trader.sweep("")
    assert states(result) == dict.fromkeys(ids, "cancelled")


async def test_a_blind_kill_of_more_than_one_page_of_history_checks_every_order(rig, trader):
    rig.place_many(120)
    rig.vary("max_limit", 50)
    rig.inject("delay_request", on="list", seconds=0.3)
    result = await trader.sweep("")
    assert len(result.outcomes) == 120
    assert result.fills_checked is True


async def test_the_rights_check_recognises_the_owner(rig, trader):
    use_the_owners_key(rig)
    adapter = await trader.account.open()
    assert "the owner" in await adapter.check_rights(may_probe=False)


async def test_the_rights_check_recognises_a_delegate(trader):
    adapter = await trader.account.open()
    assert "is a delegate" in await adapter.check_rights(may_probe=False)


async def test_the_venue_refuses_a_wallet_in_lower_case(trader):
    """The two tests above therefore show that the rights check sends the wallet in EIP-55 case."""
    adapter = await trader.account.open()
    with pytest.raises(Refused, match="EIP-55"):
        await adapter.link.public("getSubAccountIds", walletAddress=adapter.link.signer.address)
