"""A cancel on open connections: from its confirmation until its last call arrives at the venue, over TLS."""

import asyncio
import gc
import json
import subprocess
import time

from bench import report
from bench.venue import PEER_COMMAND, of_kind, simulator_behind_link
from ordertui.cli.main import tune_interpreter
from ordertui.testing.trader import Trader, until

PEERS = {
    "synthetix": ["synthetix-sdk"],
    "nado": ["nado-ccxt"],
    "htx": ["htx-ccxt"],
    "hyperliquid": ["hyperliquid-sdk", "hyperliquid-ccxt"],
    "polymarket": ["polymarket-sdk", "polymarket-ccxt"],
}
SAMPLES_BY_ORDER_COUNT = {1: 31, 100: 11}
# The first cancels pay for connections and imports, and are left out.
WARM_UP_SAMPLES = 3
# The pause before each sample lets the work of placing its orders end. `bench/peers.py` has the same.
PAUSE_SECONDS = 0.11
OURS = "ours"


class Comparison:
    """ordertui and its peers on one account, taking turns to cancel the same number of orders."""

    def __init__(self, venue, account, order_count):
        self._venue = venue
        self._account = account
        self._order_count = order_count
        self._trader = Trader(venue.config, venue.folder / "journal.jsonl")
        self._market = venue.markets(account)[0]

    async def median_seconds(self, samples):
        """The median time of each client, by its name."""
        await self._trader.follow()
        await asyncio.sleep(0.5)
        peers = {name: await self._start_peer(name) for name in PEERS[self._account]}

        times = {name: [] for name in (OURS, *peers)}
        for _ in range(WARM_UP_SAMPLES + samples):
            times[OURS].append(await self._time_ordertui())
            for name, process in peers.items():
                times[name].append(await self._time_peer(process))

        for process in peers.values():
            process.kill()
            await process.wait()
        await self._trader.desk.close()
        return {name: report.median(seconds[WARM_UP_SAMPLES:]) for name, seconds in times.items()}

    async def _start_peer(self, name):
        return await asyncio.create_subprocess_exec(
            *PEER_COMMAND, "cancel", name, self._venue.config, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )

    async def _time_ordertui(self):
        ids = await self._place_orders()
        plan = self._trader.plan_cancel(ids)
        await asyncio.sleep(PAUSE_SECONDS)
        confirmed = time.time()
        await self._trader.desk.start(plan).finished
        return self._last_cancel_arrival() - confirmed

    async def _time_peer(self, process):
        ids = await self._place_orders()
        process.stdin.write(json.dumps(ids).encode() + b"\n")
        confirmed = float(await process.stdout.readline())
        seconds = self._last_cancel_arrival() - confirmed
        await until(lambda: not self._trader.live_ids())
        return seconds

    async def _place_orders(self):
        """Return the ids of new orders, once ordertui has seen them."""
        self._refill_budgets()
        ids = []
        for _ in range(self._order_count):
            order = self._venue.post("/place", account=self._account, market=self._market)
            ids.append(order["id"])
        await until(lambda: self._trader.live_ids() == set(ids))
        return ids

    def _refill_budgets(self):
        """Each sample starts with full rate budgets, as a cancel after a quiet spell does."""
        for budget in self._trader.desk.host.budgets:
            budget.__init__(budget.limit, budget.window)

    def _last_cancel_arrival(self):
        cancels = of_kind(self._venue.new_requests(), "cancel")
        return self._venue.last_arrival(cancels)


async def measure(venue, account, order_count, samples):
    return await Comparison(venue, account, order_count).median_seconds(samples)


def compare(account, order_count, samples):
    with (
        simulator_behind_link([account], round_trip=0, real_scale=False, limits=False) as venue,
        venue.environment_applied(),
    ):
        times = asyncio.run(measure(venue, account, order_count, samples))
    ours = times.pop(OURS)
    fastest_peer = min(times, key=times.get)
    library = fastest_peer.removeprefix(f"{account}-")
    report.at_most(f"Warm cancel of {order_count} on {account}", ours, times[fastest_peer], library, target=1)


def run():
    tune_interpreter()
    for account in PEERS:
        for order_count, samples in SAMPLES_BY_ORDER_COUNT.items():
            compare(account, order_count, samples)
            gc.collect()
