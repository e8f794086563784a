"""As many markets as the venues really list, against the floor that their rate limits set."""

import asyncio
import os
import random
import time
from unittest import mock

from bench import cold, report
from bench.terminal import ORDERTUI
from bench.venue import ROUND_TRIP, on_the_wire
from ordertui.testing.trader import Trader, until

RUNS = 3
# Round trips from the first connection: TCP, TLS, the list of markets, a listing, and the cancel's way there.
LISTED_THEN_CANCELLED = 4.5 * ROUND_TRIP
HTX_WINDOW = 3.0


def scatter(venue, account, markets, kinds, seed):
    """Two orders of each kind in each of some markets, picked from all that the venue lists."""
    for market in random.Random(f"{account} {seed}").sample(venue.markets(account), markets):
        for kind in kinds * 2:
            venue.post("/place", account=account, market=market, kind=kind)


async def time_to_screen(venue):
    trader, choose, times = Trader(venue.config, venue.folder / "journal.jsonl"), random.Random(1), []
    await trader.follow()
    for _ in range(40):
        await asyncio.sleep(choose.uniform(1, 2))
        order = await asyncio.to_thread(
            venue.post, "/place", account="nado", market=choose.choice(venue.markets("nado"))
        )
        await until(lambda: order["id"] in trader.live_ids())  # noqa: B023
        times.append(time.time() - order["created_at"])
    await trader.desk.close()
    return times


def new_orders():
    with on_the_wire(["nado"], 20) as venue, mock.patch.dict(os.environ, venue.environment):
        times = asyncio.run(time_to_screen(venue))
    # The event's way here, and one read.
    report.at_most(
        "A new order among 95 Nado products, until it is shown", report.median(times), 1.5 * ROUND_TRIP, "floor", 1.2
    )
    report.row("The slowest of those 40", f"{max(times) * 1000:.0f} ms", target="within 1 s", met=max(times) <= 1)


def until_gone(work, accounts, prepare, floor, command=("kill",)):
    runs = []
    for seed in range(RUNS):
        with on_the_wire(accounts) as venue:
            prepare(venue, seed)
            runs.append(cold.run(venue, ORDERTUI, *command, "--yes", "--config"))
    limited, clear = sum(each.limited for each in runs), cold.median(runs, "said_clear", "connected")
    report.at_most(
        f"{work} ({limited} 429s, CLEAR at {clear:.1f} s)", cold.median(runs, "gone", "connected"), floor, "floor", 1.2
    )


def on_nado(accounts, markets):
    return lambda venue, seed: [scatter(venue, each, markets, ["limit"], seed) for each in accounts]


def on_htx(contracts, kinds, remembered=False):
    def prepare(venue, seed):
        venue.post("/widen", account="htx", count=contracts)
        scatter(venue, "htx", 4, kinds, seed)
        if remembered:
            cold.list_once(venue)
            time.sleep(HTX_WINDOW)

    return prepare


def run():
    two, three, stops = ["nado", "nado-b"], ["nado", "nado-b", "nado-c"], ["limit", "trigger", "stop", "trailing"]
    until_gone(
        "Sweep of `market:*-PERP` on two Nado subaccounts",
        two,
        on_nado(two, 2),
        LISTED_THEN_CANCELLED,
        ("sweep", "market:*-PERP"),
    )
    until_gone("Kill on three Nado subaccounts", three, on_nado(three, 4), LISTED_THEN_CANCELLED)
    for contracts in (13, 60):
        until_gone(
            f"Kill on {contracts} HTX contracts, book orders",
            ["htx"],
            on_htx(contracts, ["limit"]),
            LISTED_THEN_CANCELLED,
        )
        until_gone(
            "The same with stops, after an earlier run", ["htx"], on_htx(contracts, stops, True), 3.5 * ROUND_TRIP
        )
        # A window allows 36 reads and 36 cancels, and each of them searches one contract for one family of stops.
        windows = (3 * contracts + 1) // 72
        until_gone(
            "The same with stops, on a first run",
            ["htx"],
            on_htx(contracts, stops),
            LISTED_THEN_CANCELLED + windows * HTX_WINDOW,
        )
