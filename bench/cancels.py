"""Warm: from a confirmation to the last of its cancels arriving at the venue."""

import asyncio
import gc
import json
import subprocess
import time
from pathlib import Path

from bench import report
from bench.venue import simulator
from ordertui.core.accounts.budget import Budget
from ordertui.testing.trader import Trader, until

PEER = (str(Path(".venv-peers/bin/python").absolute()), "bench/peers.py")
MARKETS = {"synthetix": "BTC-USDT", "nado": "BTC-PERP", "htx": "BTC-USD"}
WARM_UP = 3


def arrival(venue):
    return max(each["time"] for each in venue.new_requests() if each["kind"] == "cancel")


async def measure(name, venue, size, samples):
    trader = Trader(venue.config, venue.folder / "journal.jsonl")
    await trader.follow()
    await until(lambda: trader.account.adapter.link.warm_socket)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    peer = await asyncio.create_subprocess_exec(*PEER, "cancel", name, venue.config, **pipes)

    async def place():
        ids = [venue.post("/place", account=name, market=MARKETS[name])["id"] for _ in range(size)]
        await until(lambda: trader.live_ids() == set(ids))
        return ids

    ours, theirs = [], []
    for _ in range(WARM_UP + samples):
        plan = trader.plan_cancel(await place())
        # Each sample starts with a full rate budget, as a cancel after a quiet spell does.
        for budget in (each for each in vars(trader.account.adapter.link).values() if isinstance(each, Budget)):
            budget.__init__(budget.limit, budget.window)
        await asyncio.sleep(0.11)
        confirmed = time.time()
        await trader.desk.start(plan).finished
        ours.append(arrival(venue) - confirmed)

        peer.stdin.write(json.dumps(await place()).encode() + b"\n")
        confirmed = float(await peer.stdout.readline())
        theirs.append(arrival(venue) - confirmed)
        await until(lambda: not trader.live_ids())
    peer.stdin.close()
    await peer.wait()
    await trader.desk.close()
    return ours[WARM_UP:], theirs[WARM_UP:]


def run():
    from ordertui.cli.main import tune_interpreter

    tune_interpreter()
    for name in MARKETS:
        for size, samples in ((1, 100), (100, 20)):
            with simulator([name], limits=False) as venue:
                ours, theirs = asyncio.run(measure(name, venue, size, samples))
            peer = "synthetix-sdk" if name == "synthetix" else "ccxt"
            for label, statistic in (("median", report.median), ("p99", report.p99)):
                report.at_most(
                    f"Warm cancel of {size} on {name}, {label}", statistic(ours), statistic(theirs), peer, 0.5
                )
            gc.collect()
