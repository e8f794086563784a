"""Accounts that reach a native venue through ccxt share its adapter's budgets, and notice its new markets."""

import asyncio
import os
import tomllib
from urllib.parse import urlsplit

import pytest

from ordertui.sim import Simulator
from ordertui.venues.ccxt_bridge.library import find_class
from tests.bridge.rig import bridged_account, write_config
from tests.bridge.test_beside_native import CREDENTIALS
from tests.interop.clients import on_loopback

in_this_process = pytest.mark.skipif(bool(os.environ.get("REAL_PROCESSES")), reason="it reaches into the command")


def native_account(sim, name):
    return tomllib.loads(sim.config_path.read_text())["accounts"][name]


def through_ccxt(sim, name):
    if name not in CREDENTIALS:
        return bridged_account(sim, name)
    native = native_account(sim, name)
    urls = find_class(name).describe(object.__new__(find_class(name)))["urls"]["api"]
    options = {
        "urls": {"api": on_loopback(urls, urlsplit(native["rest_url"]).netloc)},
        "walletAddress": native.get("account_address") or native["signer_address"],
    }
    secrets = {theirs: native[ours] for theirs, ours in CREDENTIALS[name].items()}
    return {"venue": "ccxt", "exchange": name, **secrets, "options": options}


@pytest.fixture
async def sim(ordertui, venue, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=(venue,)) as sim:
        config = write_config(tmp_path / "config.toml", desk=through_ccxt(sim, venue))
        monkeypatch.setenv("ORDERTUI_CONFIG", str(config))
        yield sim


@pytest.fixture
async def stored(ordertui, sim):
    """An earlier command has stored the markets."""
    assert (await ordertui("list")).code == 0
    await asyncio.sleep(1)


@in_this_process
@pytest.mark.parametrize("venue", ["hyperliquid", "nado", "htx", "polymarket"])
async def test_ccxt_spends_only_from_the_native_adapters_budgets(ordertui, sim, venue, tmp_path):
    sim.seed(8)
    write_config(tmp_path / "config.toml", desk=through_ccxt(sim, venue), native=native_account(sim, venue))
    command = ordertui("kill", "--dry-run")
    await command
    budgets = list(command.desk.host.budgets)
    assert any(budget.sharers == 2 for budget in budgets)
    names = [budget.name for budget in budgets]
    assert sorted(names) == sorted(set(names))


@pytest.mark.parametrize("venue", ["hyperliquid", "nado", "htx"])
async def test_a_kill_takes_the_orders_in_a_market_that_the_stored_list_lacks(ordertui, sim, venue, stored):
    sim.open_market(venue, orders=2)
    killed = await ordertui("kill", "--yes")
    assert (killed.code, sim.orders(state="open")) == (0, []), killed.err


@pytest.mark.parametrize("venue", ["hyperliquid"])
@pytest.mark.parametrize("dex", ["", "xyz"])
async def test_a_new_market_on_a_known_dex_is_cancelled_by_its_own_number(ordertui, sim, venue, stored, dex):
    sim.open_market(venue, dex=dex)
    killed = await ordertui("kill", "--yes")
    assert (killed.code, sim.orders(state="open")) == (0, []), killed.err


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_a_kill_takes_an_order_in_an_outcome_market_that_ccxt_does_not_load(ordertui, sim, venue):
    sim.place(venue, "#1230")
    killed = await ordertui("kill", "--yes")
    assert (killed.code, sim.orders(state="open")) == (0, []), killed.err


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_a_hold_ends_only_after_a_dex_that_opened_during_it_is_clear(ordertui, sim, venue):
    hold = ordertui("kill", "--yes", "--hold", "10s")
    await asyncio.sleep(8)
    sim.open_market(venue)
    await hold
    assert sim.orders(state="open") == []


@pytest.mark.parametrize("venue", ["hyperliquid"])
async def test_a_later_command_asks_only_for_the_list_of_dexes(ordertui, sim, venue, stored):
    sim.reset_usage()
    await ordertui("list")
    (weight,) = (limit["spent"] for limit in sim.usage(venue)["limits"] if limit["name"] == "weight")
    # That list, and the orders of the main dex and of two others.
    assert weight == 4 * 20


@in_this_process
@pytest.mark.parametrize("venue", ["nado"])
async def test_cancels_do_not_wait_for_the_list_of_markets(ordertui, sim, venue, stored, monkeypatch):
    sim.place(venue)
    monkeypatch.setattr(find_class(venue), "fetch_markets", slowed(find_class(venue).fetch_markets))
    kill = ordertui("kill", "--yes")
    await asyncio.sleep(3)
    assert sim.orders(state="open") == []
    await kill


def slowed(fetch_markets):
    """`fetch_markets`, taking five seconds whenever the markets are loaded again."""

    async def slow_fetch_markets(exchange, params):
        if exchange.markets:
            await asyncio.sleep(5)
        return await fetch_markets(exchange, params)

    return slow_fetch_markets
