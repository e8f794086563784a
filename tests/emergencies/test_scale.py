"""As many markets as the venues really list, where the rate limits decide what goes first."""

import asyncio
import contextlib
import json
import os
import time

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from tests.support import terminal

STOPS = ("trigger", "stop", "trailing")
# Rate-limit windows: an order that has had to wait for the next is gone no sooner than this.
NADO_WINDOW, HTX_WINDOW = 10, 3


@pytest.fixture
def serve(ordertui, tmp_path, monkeypatch):
    @contextlib.asynccontextmanager
    async def start(*accounts):
        async with Simulator(tmp_path / "sim", accounts=accounts, latency_ms=20, real_scale=True) as sim:
            monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
            yield sim

    return start


@pytest.fixture
def memory(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state" / "last-seen.json"


def place(sim, account, market_indexes, kinds=("limit",)):
    markets = sorted(sim.markets(account))
    for index in market_indexes:
        for kind in kinds:
            sim.place(account, markets[index], kind=kind)


async def seconds_until_gone(sim, command):
    """Runs the command, and times it from its first request until the last order has closed."""
    earlier = len(sim.requests)
    done = await command
    assert done.code == 0, done.err
    assert sim.orders(state="open") == [], done.err
    assert not any(request["limited"] for request in sim.requests)
    return max(order["closed_at"] for order in sim.orders()) - sim.requests[earlier]["time"]


def sweeps(sim):
    return [request for request in sim.requests if request["kind"] == "sweep"]


async def test_a_new_order_among_95_products_is_read_ahead_of_the_routine_listing(serve, tmp_path):
    async with serve("nado") as sim:
        trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
        await trader.follow()
        for market in sim.markets("nado")[::8]:
            await asyncio.sleep(4)
            order = sim.place("nado", market)
            await until(lambda: order["id"] in trader.live_ids(), 2)  # noqa: B023
        await trader.desk.close()


async def test_a_wide_sweep_on_two_subaccounts_leaves_out_the_empty_products(serve, ordertui):
    async with serve("nado", "nado-b") as sim:
        place(sim, "nado", (3, 50))
        place(sim, "nado-b", (20, 94))
        assert await seconds_until_gone(sim, ordertui("sweep", "market:*-PERP", "--yes")) < NADO_WINDOW
        assert len(sweeps(sim)) <= 4


async def test_three_subaccounts_of_one_wallet_are_cleared_within_one_window(serve, ordertui):
    accounts = ("nado", "nado-b", "nado-c")
    async with serve(*accounts) as sim:
        for account in accounts:
            place(sim, account, (0, 30, 60, 94))
        assert await seconds_until_gone(sim, ordertui("kill", "--yes")) < NADO_WINDOW


async def test_stops_anywhere_in_13_contracts_are_cleared_within_one_window(serve, ordertui):
    async with serve("htx") as sim:
        place(sim, "htx", (0, 6, 9, 12), ("limit", *STOPS))
        assert await seconds_until_gone(sim, ordertui("kill", "--yes")) < HTX_WINDOW


async def test_among_60_contracts_a_kill_starts_where_orders_were_last_seen(serve, ordertui, memory):
    async with serve("htx") as sim:
        sim.widen("htx", 60)
        place(sim, "htx", (28, 31), STOPS)

        listing = await ordertui("list")

        assert listing.code == 0
        assert memory.stat().st_mode & 0o777 == 0o600
        await asyncio.sleep(HTX_WINDOW + 1)
        assert await seconds_until_gone(sim, ordertui("kill", "--yes")) < HTX_WINDOW


@pytest.mark.parametrize("content", ["misleading", "torn", "wrong shape", "a folder"])
async def test_a_bad_memory_costs_no_order_and_reaches_nothing_outside_the_scope(serve, ordertui, memory, content):
    async with serve("htx") as sim:
        wanted = "ETH-USD"
        spared = "BTC-USD"
        places = [[family, name, time.time()] for family in ("orders", "trigger") for name in (spared, "NONE-USD", "*")]
        texts = {"misleading": json.dumps({"htx": places}), "torn": '{"htx":[["tri', "wrong shape": '{"htx":[7]}'}
        if content == "a folder":
            memory.mkdir()
        else:
            memory.write_text(texts[content])
        for market in (wanted, spared):
            for kind in ("limit", *STOPS):
                sim.place("htx", market, kind=kind)

        done = await ordertui("sweep", f"-market:{spared}", "--yes")

        assert done.code == 0, done.err
        assert [order["market"] for order in sim.orders(state="open")] == [spared] * 4, done.err


async def test_a_memory_that_cannot_be_read_in_time_holds_up_no_kill(sim, memory):
    os.mkfifo(memory)

    done = await terminal.ordertui("kill", "--yes")

    assert done.code == 0
    assert sim.orders(state="open") == []
