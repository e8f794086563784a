"""Nado's and Vertex's limits: one socket for a wallet, a list of products for the host, and listings beside a bot."""

import asyncio
import contextlib

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from tests.support.command import Command, commands_in_process

TWO_SUBACCOUNTS = ("nado", "nado-b")
WINDOW_SECONDS = 10


@pytest.fixture
async def serve(fast_clock, tmp_path, monkeypatch):
    async with contextlib.AsyncExitStack() as running:
        running.enter_context(commands_in_process(asyncio.get_running_loop()))

        async def start(*accounts, real_scale=False):
            simulator = Simulator(tmp_path / "sim", accounts=accounts, latency_ms=20, real_scale=real_scale)
            sim = await running.enter_async_context(simulator)
            monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
            return sim

        yield start


@pytest.fixture
async def follow(serve, tmp_path):
    traders = []

    async def start(sim):
        trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
        traders.append(trader)
        await trader.follow()
        await until(lambda: all(account.state is AccountState.LIVE for account in trader.accounts))
        return trader

    yield start
    for trader in traders:
        await trader.desk.close()


def calls(sim, action):
    return [request for request in sim.requests if request["action"] == action]


def live_ids(trader, account):
    return {row.order.id for row in trader.desk.accounts[account].order_cache.live()}


async def test_six_subaccounts_take_one_of_their_wallets_five_logins(serve, follow):
    sim = await serve("nado", "nado-b", "nado-c", "nado-d", "nado-e", "nado-f")
    await follow(sim)
    assert len(calls(sim, "authenticate")) == 1


async def test_new_orders_on_a_shared_socket_reach_only_their_own_subaccounts(serve, follow):
    sim = await serve(*TWO_SUBACCOUNTS)
    trader = await follow(sim)
    placed = {account: {sim.place(account)["id"]} for account in TWO_SUBACCOUNTS}
    await until(lambda: {account: live_ids(trader, account) for account in TWO_SUBACCOUNTS} == placed, 1)
    assert not any(account.order_cache.unexplained for account in trader.accounts)


async def test_the_end_of_a_listed_order_on_a_shared_socket_needs_no_read(serve, follow):
    sim = await serve(*TWO_SUBACCOUNTS)
    order = sim.place("nado-b")
    trader = await follow(sim)
    sim.cancel("nado-b", order["id"])
    await until(lambda: trader.state(order["id"]) == "cancelled", 1)
    assert calls(sim, "order") == []


async def test_no_account_is_live_while_the_owner_of_a_new_order_cannot_be_read(serve, follow):
    sim = await serve(*TWO_SUBACCOUNTS)
    trader = await follow(sim)
    for account in TWO_SUBACCOUNTS:
        sim.inject(account, "server_error", on="order", times=None)
    sim.place("nado-b")
    await until(lambda: all(account.state is AccountState.POLLING for account in trader.accounts), 20)


async def test_a_hold_on_a_shared_socket_sends_a_new_order_to_its_own_subaccount_alone(serve):
    sim = await serve(*TWO_SUBACCOUNTS)
    hold = Command("kill", "--yes", "--hold", "4s")
    await asyncio.sleep(2.5)
    sim.place("nado-b")
    await until(lambda: not sim.orders(state="open"), 0.5)
    await hold
    assert [request["account"] for request in calls(sim, "cancel_orders")] == ["nado-b"]


async def test_a_listing_shows_an_order_in_a_product_that_the_stored_list_lacks(serve):
    sim = await serve("nado")
    await Command("list")
    opened = sim.open_market("nado")
    listing = await Command("list", f"market:{opened['market']}", "--json")
    assert listing.code == 0
    assert opened["orders"][0]["id"] in listing.out


async def test_a_listing_is_incomplete_if_the_stored_products_cannot_be_checked(serve):
    sim = await serve("nado")
    await Command("list")
    sim.inject("nado", "server_error", on="symbols", times=None)
    listing = await Command("list")
    assert listing.code == 3


async def test_the_chain_and_contract_are_read_once_for_the_host(serve):
    sim = await serve("nado")
    await Command("list")
    await Command("list")
    assert len(calls(sim, "contracts")) == 1


async def test_a_stored_chain_that_is_out_of_date_costs_no_order(serve):
    sim = await serve("vertex")
    await Command("list")
    sim.inject("vertex", "variant", name="chain_id", value=8453)
    sim.place("vertex")
    await Command("kill", "--yes")
    assert sim.orders(state="open") == []


@pytest.mark.parametrize(("venue", "seconds"), [("nado", 1), ("vertex", 25)])
async def test_a_dashboard_names_the_market_of_an_order_in_a_new_product(serve, follow, venue, seconds):
    sim = await serve(venue)
    trader = await follow(sim)
    opened = sim.open_market(venue)
    await until(trader.live_ids, seconds)
    assert [order.market for order in trader.orders().values()] == [opened["market"]]


async def test_a_listing_of_95_products_gets_through_beside_a_bot_at_nine_tenths(serve):
    sim = await serve("nado", real_scale=True)
    sim.spend("nado", 0.9)
    listing = await Command("list")
    assert listing.code == 0


async def test_beside_a_bot_a_kill_reads_where_orders_were_in_its_first_window(serve):
    sim = await serve("nado", real_scale=True)
    sim.place("nado", sim.markets("nado")[50])
    await Command("list")
    await asyncio.sleep(2 * WINDOW_SECONDS)
    sim.spend("nado", 0.9)
    kill = Command("kill", "--yes", "--timeout", "3")
    await until(lambda: not sim.orders(state="open"), 2)
    await kill


async def test_vertex_counts_a_cancel_against_the_ip_address_too(serve, tmp_path):
    sim = await serve("vertex")
    ids = [sim.place("vertex")["id"] for _ in range(30)]
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    await trader.read()
    await trader.cancel(ids)
    counted = trader.account.adapter.link.limits.queries.usage().ours
    await trader.desk.close()
    (at_the_venue,) = [row for row in sim.usage("vertex")["limits"] if row["name"] == "queries in 10 s"]
    assert counted >= at_the_venue["spent"]


async def test_a_dashboard_prices_many_products_with_one_light_query(serve, follow):
    sim = await serve("nado")
    sim.widen("nado", 12)
    for market in sim.markets("nado"):
        sim.place("nado", market)
    trader = await follow(sim)
    await until(lambda: all(map(trader.account.market_price, trader.orders().values())))
    assert calls(sim, "market_prices") == []


async def test_idle_accounts_do_not_ask_for_isolated_positions_at_each_read(serve, follow):
    sim = await serve("nado", "nado-b", "nado-c")
    await follow(sim)
    await until(lambda: len(calls(sim, "subaccount_info")) >= 9)
    assert len(calls(sim, "isolated_positions")) == 6


async def test_a_kill_finds_an_order_in_a_product_that_opens_while_it_runs(serve):
    sim = await serve("nado")
    kill = Command("kill", "--yes")
    await asyncio.sleep(2)
    sim.open_market("nado")
    await kill
    assert sim.orders(state="open") == []


async def test_a_new_order_that_the_gateway_is_slow_to_show_reaches_its_subaccount(serve, follow):
    sim = await serve(*TWO_SUBACCOUNTS)
    trader = await follow(sim)
    await asyncio.sleep(2)
    sim.inject("nado-b", "list_lag", seconds=1)
    order = sim.place("nado-b")
    await until(lambda: live_ids(trader, "nado-b") == {order["id"]}, 4)


async def test_an_order_that_a_stop_has_placed_for_an_isolated_position_reaches_its_subaccount(serve, follow):
    sim = await serve("vertex", "vertex-b")
    trader = await follow(sim)
    await asyncio.sleep(2)
    stop = sim.place("vertex-b", "BTC-PERP", kind="stop", margin_mode="isolated")
    sim.fire("vertex-b", stop["id"])
    await until(lambda: live_ids(trader, "vertex-b") == {stop["id"]}, 2)


async def test_a_hold_on_one_subaccount_does_not_wait_for_the_backgrounds_share_to_find_an_owner(serve, follow):
    sim = await serve(*TWO_SUBACCOUNTS)
    trader = await follow(sim)
    await asyncio.sleep(2)
    held = trader.desk.accounts["nado-b"].adapter
    set_purpose(Purpose(Urgency.POLL))
    await held.positions()
    held.link.limits.queries.take(100, Urgency.BACKGROUND)
    orders = {sim.place("nado-b")["id"] for _ in range(2)}
    await until(lambda: live_ids(trader, "nado-b") == orders, 1)


async def test_one_wallets_accounts_on_two_chains_share_no_socket(serve, follow):
    sim = await serve("vertex", "vertex-b")
    sim.inject("vertex-b", "variant", name="chain_id", value=8453)
    await follow(sim)
    assert len(calls(sim, "authenticate")) == 2


async def test_one_wallets_accounts_on_two_chains_share_no_prices(serve, tmp_path):
    sim = await serve("vertex", "vertex-b")
    sim.inject("vertex-b", "variant", name="chain_id", value=8453)
    trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
    for account in trader.accounts:
        await account.open()
    await asyncio.gather(*(account.adapter.prices(["BTC-PERP"]) for account in trader.accounts))
    await trader.desk.close()
    assert {request["account"] for request in calls(sim, "market_prices")} == {"vertex", "vertex-b"}


async def list_after_renumbering(sim, journal, new_ids):
    """List an order in BTC-PERP, beginning with products whose ids are outdated. Return the markets of those found."""
    trader = Trader(sim.config_path, journal)
    await trader.account.open()
    await asyncio.sleep(WINDOW_SECONDS)
    for symbol, product_id in new_ids.items():
        sim._venue("nado").markets[symbol].number = product_id
    sim.place("nado", "BTC-PERP")
    sim.inject("nado", "delay_reply", on="symbols", seconds=1)
    await trader.read()
    await trader.desk.close()
    return [order.market for order in trader.orders().values()]


async def test_a_listing_finds_an_order_in_a_market_that_has_a_new_id(serve, tmp_path):
    sim = await serve("nado")
    assert await list_after_renumbering(sim, tmp_path / "journal.jsonl", {"BTC-PERP": 150}) == ["BTC-PERP"]


async def test_a_listing_names_an_order_whose_id_was_another_markets(serve, tmp_path):
    sim = await serve("nado")
    swapped = {"BTC-PERP": 4, "ETH-PERP": 2}
    assert await list_after_renumbering(sim, tmp_path / "journal.jsonl", swapped) == ["BTC-PERP"]
