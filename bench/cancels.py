"""Warm: from a confirmation to the last of its cancels arriving at the venue, over TLS."""

import asyncio
import gc
import json
import os
import subprocess
import time
from unittest import mock

from bench import report
from bench.venue import PEER, on_the_wire
from ordertui.cli.main import tune_interpreter
from ordertui.core.accounts.budget import Budget
from ordertui.testing.trader import Trader, until

PEERS = {
    "synthetix": ["synthetix-sdk"],
    "nado": ["nado-ccxt"],
    "htx": ["htx-ccxt"],
    "hyperliquid": ["hyperliquid-sdk", "hyperliquid-ccxt"],
    "polymarket": ["polymarket-sdk", "polymarket-ccxt"],
}
WARM_UP = 3


def arrival(venue):
    return max(venue.arrivals([each for each in venue.new_requests() if each["kind"] == "cancel"]))


async def measure(name, venue, size, samples):
    trader, market = Trader(venue.config, venue.folder / "journal.jsonl"), venue.markets(name)[0]
    await trader.follow()
    await asyncio.sleep(0.5)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    peers = {
        each: await asyncio.create_subprocess_exec(*PEER, "cancel", each, venue.config, **pipes) for each in PEERS[name]
    }

    async def place():
        # Each sample starts with full rate budgets, as a cancel after a quiet spell does.
        for budget in (each for each in vars(trader.account.adapter.link).values() if isinstance(each, Budget)):
            budget.__init__(budget.limit, budget.window)
        ids = [venue.post("/place", account=name, market=market)["id"] for _ in range(size)]
        await until(lambda: trader.live_ids() == set(ids))
        return ids

    times = {each: [] for each in ("ours", *peers)}
    for _ in range(WARM_UP + samples):
        plan = trader.plan_cancel(await place())
        await asyncio.sleep(0.11)
        confirmed = time.time()
        await trader.desk.start(plan).finished
        times["ours"].append(arrival(venue) - confirmed)
        for peer, process in peers.items():
            process.stdin.write(json.dumps(await place()).encode() + b"\n")
            confirmed = float(await process.stdout.readline())
            times[peer].append(arrival(venue) - confirmed)
            await until(lambda: not trader.live_ids())
    for process in peers.values():
        process.kill()
        await process.wait()
    await trader.desk.close()
    return {each: report.median(taken[WARM_UP:]) for each, taken in times.items()}


def run():
    tune_interpreter()
    for name in PEERS:
        for size, samples in ((1, 31), (100, 11)):
            with (
                on_the_wire([name], round_trip=0, real_scale=False, limits=False) as venue,
                mock.patch.dict(os.environ, venue.environment),
            ):
                times = asyncio.run(measure(name, venue, size, samples))
            ours, fastest = times.pop("ours"), min(times, key=times.get)
            report.at_most(f"Warm cancel of {size} on {name}", ours, times[fastest], fastest.partition("-")[2], 1)
            gc.collect()
