"""How the HTX, Predictstreet and Polymarket adapters follow their venues' rate limits."""

import asyncio
import time

import pytest

from ordertui.core.accounts.budget import total_wait
from ordertui.core.accounts.contract import Call, Scope
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.errors import RateLimited
from ordertui.core.orders.order import Order
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until

BOTS_SHARE = 0.9


@pytest.mark.parametrize("venue", ["htx", "predictstreet"])
async def test_usage_headers_show_what_a_bot_takes(rig, trader):
    adapter = await trader.account.open()
    rig.sim.spend(rig.account, BOTS_SHARE)

    await adapter.positions()

    budget = adapter.link.limits.reads
    assert budget.usage().other_programs / budget.limit == pytest.approx(BOTS_SHARE, abs=0.05)


@pytest.mark.parametrize("venue", ["htx", "predictstreet", "polymarket"])
async def test_the_probe_of_a_keys_rights_is_charged(trader):
    adapter = await trader.account.open()

    await adapter.check_rights(may_probe=True)

    by_id = Call(adapter.families[0], (Order(id="1", family=adapter.families[0].name, market=""),))
    budget, _ = adapter.cost(by_id)[0]
    assert budget.usage().ours == 1


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_jobs_listing_of_htx_gets_through_beside_a_bot(rig, trader):
    rig.sim.spend("htx", BOTS_SHARE, ["reads"])

    assert await trader.read() is None


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_job_that_knows_of_a_bot_on_htx_sends_no_burst_of_reads(rig, trader):
    rig.sim.widen("htx", 13)
    rig.sim.spend("htx", 0.5, ["reads"])
    await (await trader.account.open()).positions()
    await asyncio.sleep(4)

    await trader.read()

    assert rig.sim.usage("htx")["refused"] <= 6


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_querys_listing_of_htx_costs_a_bot_no_call(rig, trader):
    rig.sim.spend("htx", BOTS_SHARE, ["reads"])
    set_purpose(Purpose(Urgency.QUERY))

    await trader.read()

    assert rig.sim.usage("htx")["refused"] == 0
    assert rig.sim.usage("htx")["bot_refused"] == 0


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_dashboard_finds_an_unstreamed_order_in_a_contract_that_has_just_opened(rig, trader):
    await trader.follow()
    market = rig.sim.open_market("htx", orders=0)["market"]

    order = rig.place(market, kind="trailing")

    await until(lambda: order in trader.live_ids(), seconds=30)


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_pushed_order_in_a_contract_that_has_just_opened_soon_has_its_value(rig, trader):
    await trader.follow()
    await asyncio.sleep(4)
    market = rig.sim.open_market("htx", orders=0)["market"]

    order = rig.place(market)

    await until(lambda: order in trader.live_ids() and trader.orders()[order].notional, seconds=6)


async def test_one_wallets_limit_on_predictstreet_pauses_no_other_wallet(fast_clock, tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("predictstreet", "predictstreet-b")) as sim:
        trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
        limited, other = [await account.open() for account in trader.accounts]
        sim.inject("predictstreet", "rate_limit", on="open", seconds=20)
        with pytest.raises(RateLimited):
            await anext(limited.list_orders(limited.families[0], None))
        began = time.monotonic()

        await anext(other.list_orders(other.families[0], None))

        assert time.monotonic() - began < 10
        await trader.desk.close()


@pytest.mark.parametrize("venue", ["polymarket"])
async def test_a_limit_on_one_path_of_polymarket_pauses_no_other_path(rig, trader):
    rig.place()
    await trader.read()
    rig.inject("rate_limit", on="midpoints", seconds=20)
    assert "rate limited" in await trader.account.market_data.load_prices()
    began = time.monotonic()

    await trader.read()

    assert time.monotonic() - began < 10


@pytest.mark.parametrize("venue", ["polymarket"])
async def test_cloudflares_block_pauses_every_read_of_polymarkets_order_book(rig, trader):
    rig.place()
    await trader.read()
    rig.inject("html", on="midpoints", status=429)
    await trader.account.market_data.load_prices()
    began = time.monotonic()

    await trader.read()

    assert time.monotonic() - began > 9


@pytest.mark.parametrize("venue", ["polymarket"])
async def test_a_block_that_a_cancel_meets_on_polymarket_is_a_ban_for_as_long_as_it_says(trader):
    adapter = await trader.account.open()

    with pytest.raises(RateLimited, match="banned this host for 600s"):
        adapter.link.limits.judge_cancel(429, {"content-type": "text/plain", "retry-after": "600"})


@pytest.mark.parametrize("venue", ["polymarket"])
async def test_an_optional_look_up_on_polymarket_reads_few_pages_of_trades(rig, trader):
    order_id = rig.place(age=86400)
    await trader.read()
    order = trader.orders()[order_id]
    rig.sim.past_fills("polymarket", 1000, seconds=3600, market=rig.orders()[0]["market"])
    rig.vary("closed_orders", "null")
    rig.cancel(order_id)
    set_purpose(Purpose(Urgency.BACKGROUND))

    await trader.account.look_up(trader.account.families[0], [order])

    assert len([request for request in rig.requests("lookup") if request["action"] == "trades"]) == 2


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_jobs_reads_of_htx_are_spaced_out_while_the_limit_is_full(rig, trader):
    rig.sim.widen("htx", 13)
    rig.sim.spend("htx", BOTS_SHARE, ["reads"])
    await (await trader.account.open()).positions()

    await trader.read()

    assert rig.sim.usage("htx")["refused"] <= 5


@pytest.mark.parametrize("venue", ["htx"])
async def test_a_stream_of_htx_counts_its_subscriptions(trader):
    await trader.follow()

    await until(lambda: trader.account.adapter.link.limits.subscriptions.usage().ours == 2, 2)


@pytest.mark.parametrize("venue", ["htx"])
async def test_the_fills_of_htx_include_a_contract_that_has_just_opened(rig, trader):
    adapter = await trader.account.open()
    await asyncio.sleep(6)
    opened = rig.sim.open_market("htx")
    rig.fill(opened["orders"][0]["id"])

    fills = await adapter.recent_fills(time.time() - 5, None)

    assert [fill.market for fill in fills] == [opened["market"]]


@pytest.mark.parametrize("venue", ["polymarket"])
async def test_polymarkets_cancels_keep_to_the_limit_for_ten_minutes(trader):
    adapter = await trader.account.open()
    sweep = adapter.cost(Call(adapter.families[0], scope=Scope()))

    assert total_wait([sweep] * 6001) >= 600
