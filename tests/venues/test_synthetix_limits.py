"""Synthetix's limits: a bucket for each subaccount and for the IP address, and public data for the host."""

import asyncio

import pytest

from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.errors import RateLimited
from ordertui.core.orders.order import Order
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader
from tests.support.command import Command, commands_in_process


@pytest.fixture
async def sim(fast_clock, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=("synthetix", "synthetix-b"), latency_ms=20) as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        with commands_in_process(asyncio.get_running_loop()):
            yield sim


@pytest.fixture
async def trader(sim, tmp_path):
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def calls(sim, action):
    return [request for request in sim.requests if request["action"] == action]


def subaccount_budget(adapter):
    budget, _ = adapter.link.limits.signed_cost("getOpenOrders")[0]
    return budget


async def test_one_subaccounts_429_does_not_pause_the_reads_of_another(sim, trader):
    refused, other = [await account.open() for account in trader.accounts]
    sim.inject("synthetix", "rate_limit", on="positions", times=None)
    with pytest.raises(RateLimited):
        await refused.positions()
    assert not any(budget.reads_paused_for for budget, _ in other.link.limits.signed_cost("getOpenOrders"))


async def test_the_tokens_that_a_reply_reports_show_what_a_bot_has_taken(sim, trader):
    sim.inject("synthetix", "busy_bot", share=0.8)
    await trader.read()
    assert subaccount_budget(trader.account.adapter).room <= 200


async def test_a_second_listing_takes_the_markets_from_the_host(sim):
    set_purpose(Purpose(Urgency.QUERY))
    await Command("list")
    fetched = len(calls(sim, "getMarkets"))
    await Command("list")
    assert len(calls(sim, "getMarkets")) == fetched


async def test_a_market_that_the_stored_list_lacks_is_no_typo(sim):
    set_purpose(Purpose(Urgency.QUERY))
    await Command("list")
    await asyncio.sleep(2)
    opened = sim.open_market("synthetix", orders=0)
    listing = await Command("list", f"market:{opened['market']}")
    assert listing.code == 0


async def test_a_cancel_after_stored_markets_takes_its_nonce_from_the_venues_clock(sim):
    await Command("list")
    sim.inject("synthetix", "clock_skew", seconds=-20)
    await Command("kill", "--yes")
    (sweep,) = [call for call in calls(sim, "cancelAllOrders") if call["account"] == "synthetix"]
    assert sweep["params"]["nonce"] <= (sweep["time"] - 19) * 1000


async def test_prices_are_fetched_once_for_all_accounts(sim, trader):
    for account in trader.accounts:
        adapter = await account.open()
        await adapter.prices(sim.markets("synthetix"))
    assert len(calls(sim, "getMarketPrices")) == 1


async def test_a_background_look_up_reads_one_page_of_the_history(sim, trader):
    ids = [sim.place("synthetix")["id"] for _ in range(9)]
    for order_id in ids:
        sim.cancel("synthetix", order_id)
    sim.inject("synthetix", "page_size", size=3)
    adapter = await trader.account.open()
    set_purpose(Purpose(Urgency.BACKGROUND))
    await adapter.look_up(adapter.families[0], [Order(id=order_id, family="orders", market="") for order_id in ids])
    assert len(calls(sim, "getOrderHistory")) == 1


async def test_a_jobs_reads_of_the_history_leave_room_for_its_listings(sim, trader):
    adapter = await trader.account.open()
    unknown = [Order(id="7", family="orders", market="")]
    look_ups = [asyncio.create_task(adapter.look_up(adapter.families[0], unknown)) for _ in range(20)]
    await asyncio.sleep(1)
    wait = subaccount_budget(adapter).delay(100, Urgency.FOREGROUND)
    for look_up in look_ups:
        look_up.cancel()
    assert wait == 0
