"""As many markets as the venues really list, against the floor: the least time that their rate limits allow."""

import asyncio
import functools
import random
import time

from bench import cold, report
from bench.terminal import ORDERTUI
from bench.venue import HTX_WINDOW_SECONDS, ROUND_TRIP_SECONDS, simulator_behind_link
from ordertui.testing.trader import Trader, until

RUNS = 3
NEW_ORDERS = 40
TARGET_RATIO = 1.2

# An event's way here, and one read.
NEW_ORDER_FLOOR_SECONDS = 1.5 * ROUND_TRIP_SECONDS
# From the first connection: TCP, TLS, the list of markets, and the cancel's way there.
CANCEL_FLOOR_SECONDS = 3.5 * ROUND_TRIP_SECONDS
# The same with a listing, for when ordertui has to find the orders first.
LIST_AND_CANCEL_FLOOR_SECONDS = 4.5 * ROUND_TRIP_SECONDS

TWO_NADO_ACCOUNTS = ["nado", "nado-b"]
THREE_NADO_ACCOUNTS = ["nado", "nado-b", "nado-c"]
BOOK_ORDERS = ["limit"]
BOOK_ORDERS_AND_STOPS = ["limit", "trigger", "stop", "trailing"]
HTX_STOP_FAMILIES = 3
# A window allows 36 reads and 36 cancels, and each of them searches one contract for one family of stops.
HTX_CALLS_PER_WINDOW = 72


async def time_until_shown(venue, trader, market):
    order = await asyncio.to_thread(venue.post, "/place", account="nado", market=market)
    await until(lambda: order["id"] in trader.live_ids())
    return time.time() - order["created_at"]


async def time_new_orders(venue):
    trader = Trader(venue.config, venue.folder / "journal.jsonl")
    await trader.follow()
    randomness = random.Random(1)
    times = []
    for _ in range(NEW_ORDERS):
        await asyncio.sleep(randomness.uniform(1, 2))
        market = randomness.choice(venue.markets("nado"))
        times.append(await time_until_shown(venue, trader, market))
    await trader.desk.close()
    return times


def new_orders():
    with simulator_behind_link(["nado"], orders=20) as venue, venue.environment_applied():
        times = asyncio.run(time_new_orders(venue))
    work = "A new order among 95 Nado products, until it is shown"
    report.at_most(work, report.median(times), NEW_ORDER_FLOOR_SECONDS, "floor", TARGET_RATIO)
    slowest = max(times)
    report.row(f"The slowest of those {NEW_ORDERS}", f"{slowest * 1000:.0f} ms", target="within 1 s", met=slowest <= 1)


def scatter_orders(venue, account, market_count, kinds, seed):
    """Place two orders of each kind in each of some markets, picked from all that the venue lists."""
    randomness = random.Random(f"{account} {seed}")
    for market in randomness.sample(venue.markets(account), market_count):
        for kind in kinds * 2:
            venue.post("/place", account=account, market=market, kind=kind)


def prepare_nado(venue, seed, *, accounts, market_count):
    for account in accounts:
        scatter_orders(venue, account, market_count, BOOK_ORDERS, seed)


def prepare_htx(venue, seed, *, contracts, kinds, after_earlier_run=False):
    venue.post("/widen", account="htx", count=contracts)
    scatter_orders(venue, "htx", market_count=4, kinds=kinds, seed=seed)
    if after_earlier_run:
        cold.list_once(venue)
        time.sleep(HTX_WINDOW_SECONDS)


def time_until_gone(work, accounts, prepare, floor_seconds, command=("kill",)):
    """Report the time from the first connection until the last order has gone. `prepare` places the orders."""
    runs = []
    for seed in range(RUNS):
        with simulator_behind_link(accounts) as venue:
            prepare(venue, seed)
            runs.append(cold.run(venue, ORDERTUI, *command, "--yes", "--config"))
    clear_seconds = cold.median_seconds(runs, "connected", "said_clear")
    report.at_most(
        f"{work} ({cold.total_rate_limited(runs)} 429s, CLEAR at {clear_seconds:.1f} s)",
        cold.median_seconds(runs, "connected", "gone"),
        floor_seconds,
        "floor",
        TARGET_RATIO,
    )


def measure_nado():
    time_until_gone(
        "Sweep of `market:*-PERP` on two Nado subaccounts",
        TWO_NADO_ACCOUNTS,
        functools.partial(prepare_nado, accounts=TWO_NADO_ACCOUNTS, market_count=2),
        LIST_AND_CANCEL_FLOOR_SECONDS,
        command=("sweep", "market:*-PERP"),
    )
    time_until_gone(
        "Kill on three Nado subaccounts",
        THREE_NADO_ACCOUNTS,
        functools.partial(prepare_nado, accounts=THREE_NADO_ACCOUNTS, market_count=4),
        LIST_AND_CANCEL_FLOOR_SECONDS,
    )


def measure_htx(contracts):
    time_until_gone(
        f"Kill on {contracts} HTX contracts, book orders",
        ["htx"],
        functools.partial(prepare_htx, contracts=contracts, kinds=BOOK_ORDERS),
        LIST_AND_CANCEL_FLOOR_SECONDS,
    )
    time_until_gone(
        "The same with stops, after an earlier run",
        ["htx"],
        functools.partial(prepare_htx, contracts=contracts, kinds=BOOK_ORDERS_AND_STOPS, after_earlier_run=True),
        CANCEL_FLOOR_SECONDS,
    )

    # One more call finds the book orders of all contracts.
    calls = HTX_STOP_FAMILIES * contracts + 1
    windows_waited = calls // HTX_CALLS_PER_WINDOW
    time_until_gone(
        "The same with stops, on a first run",
        ["htx"],
        functools.partial(prepare_htx, contracts=contracts, kinds=BOOK_ORDERS_AND_STOPS),
        LIST_AND_CANCEL_FLOOR_SECONDS + windows_waited * HTX_WINDOW_SECONDS,
    )


def run():
    measure_nado()
    measure_htx(contracts=13)
    measure_htx(contracts=60)
