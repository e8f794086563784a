"""A command in a new process, over TLS and a delayed link."""

import asyncio
import os
import resource
import signal
import subprocess
import sys
import time
from typing import NamedTuple

from bench import report
from bench.terminal import ORDERTUI
from bench.venue import (
    HTX_WINDOW_SECONDS,
    NATIVE_VENUES,
    PEER_COMMAND,
    ROUND_TRIP_SECONDS,
    count_rate_limited,
    of_kind,
    simulator_behind_link,
)
from ordertui.testing.trader import Trader

RUNS = 5
ORDERS = 40
PEERS = {"synthetix": "its SDK", "nado": "ccxt", "htx": "ccxt", "hyperliquid": "its SDK", "polymarket": "its SDK"}
# A line that starts with one of these says that no order is left.
CLEAR_LINES = (b"CLEAR", b"Still held", b"kill ", b"sweep ")


class Run(NamedTuple):
    """What was measured of one command. Its moments are Unix times."""

    started: float
    connected: float
    """When it opened its first connection."""
    last_call: float
    """When the last call that cancels anything arrived at the venue."""
    gone: float
    """When the last order left the book."""
    said_clear: float
    rate_limited: int
    """How many calls were refused for their rate."""
    cpu_seconds: float


def children_cpu_seconds():
    """The CPU time used by all child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(venue, *command):
    """Time a command that must leave no order open. The config's path is added as its last argument."""
    venue.new_requests()  # Earlier requests are not this command's.
    cpu_seconds_before = children_cpu_seconds()
    started = time.time()
    with subprocess.Popen(
        [*command, venue.config], env=os.environ | venue.environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        said_clear = read_until_exit(process)
    cpu_seconds = children_cpu_seconds() - cpu_seconds_before

    orders = venue.orders()
    requests = venue.new_requests()
    if process.returncode or any(order["state"] == "open" for order in orders):
        raise RuntimeError(f"{command} exited with {process.returncode}, or left orders")
    return Run(
        started=started,
        connected=venue.connections(since=started)[0]["opened"],
        last_call=venue.last_arrival(of_kind(requests, "cancel", "sweep")),
        gone=max(order["closed_at"] for order in orders),
        said_clear=said_clear or time.time(),
        rate_limited=count_rate_limited(requests),
        cpu_seconds=cpu_seconds,
    )


def read_until_exit(process):
    """Return the Unix time at which the process said that no order is left, or None. A peer never says so."""
    said_clear = None
    for line in process.stderr:
        if said_clear is None and line.startswith(CLEAR_LINES):
            said_clear = time.time()
            if line.startswith(b"CLEAR"):
                # The interrupt skips only the watch for late fills.
                process.send_signal(signal.SIGINT)
    return said_clear


def kill(venue, program=(ORDERTUI,)):
    return run(venue, *program, "kill", "--yes", "--config")


def list_once(venue):
    """Run `ordertui list`, as on any day before, so that ordertui remembers where the orders are."""
    command = [ORDERTUI, "list", "--config", venue.config]
    subprocess.run(command, env=os.environ | venue.environment, capture_output=True)


def median_seconds(runs, start, end):
    """The median time between two moments, which are given by the names of their fields in `Run`."""
    return report.median([getattr(one_run, end) - getattr(one_run, start) for one_run in runs])


def total_rate_limited(runs):
    return sum(one_run.rate_limited for one_run in runs)


def one_venue(account):
    # With 13 contracts, HTX's limits do not allow all of a kill's calls at once. `bench/scale.py` measures that.
    return simulator_behind_link([account], ORDERS, real_scale=account != "htx")


async def time_one_listing(venue):
    """Seconds to fetch all open orders on open connections, with stops before the book as in a kill's final check."""
    trader = Trader(venue.config, venue.folder / "listing" / "journal.jsonl")
    await trader.read()
    await asyncio.sleep(3 * ROUND_TRIP_SECONDS)

    account = trader.account
    started = time.time()
    stops = []
    if len(account.families) > 1:
        stops = [family for family in account.families if family.may_fire]
    others = [family for family in account.families if family not in stops]
    await asyncio.gather(*map(account.fetch_snapshot, stops))
    await asyncio.gather(*map(account.fetch_snapshot, others))
    seconds = time.time() - started

    await trader.desk.close()
    return seconds


def kill_in_turns(account, after_earlier_run):
    """Return ordertui's runs and its peer's, which are none if the venue has no peer."""
    ours = []
    theirs = []
    for _ in range(RUNS):
        with one_venue(account) as venue:
            if after_earlier_run:
                list_once(venue)
            ours.append(kill(venue))
        if account in PEERS:
            with one_venue(account) as venue:
                theirs.append(run(venue, *PEER_COMMAND, "kill", account))
    return ours, theirs


def kill_one_venue(account, after_earlier_run=False):
    ours, theirs = kill_in_turns(account, after_earlier_run)
    label = f"{account}, after an earlier run" if after_earlier_run else account

    report.at_most(
        f"{label}: first connection to last call",
        median_seconds(ours, "connected", "last_call"),
        ROUND_TRIP_SECONDS,
        "round trip",
        target=4,
    )
    if theirs:
        report.at_most(
            f"{label}: process start to last call, with {total_rate_limited(ours)} 429s",
            median_seconds(ours, "started", "last_call"),
            median_seconds(theirs, "started", "last_call"),
            PEERS[account],
            target=0.5,
        )

    with one_venue(account) as venue, venue.environment_applied():
        listing_seconds = asyncio.run(time_one_listing(venue))
    report.at_most(
        f"{label}: last order gone to CLEAR",
        median_seconds(ours, "gone", "said_clear"),
        listing_seconds,
        "listing",
        target=1.5,
    )


def kill_each_venue():
    for account in NATIVE_VENUES:
        kill_one_venue(account)
    kill_one_venue("hyperliquid", after_earlier_run=True)


def kill_all_venues():
    runs = []
    for _ in range(RUNS):
        with simulator_behind_link(NATIVE_VENUES, len(NATIVE_VENUES) * ORDERS, real_scale=False) as venue:
            # These two get their real numbers of products and dexes. HTX stays small, as in `one_venue`.
            venue.post("/widen", account="nado", count=95)
            venue.post("/widen", account="hyperliquid", count=9)
            list_once(venue)
            time.sleep(HTX_WINDOW_SECONDS)
            runs.append(kill(venue))
    report.at_most(
        f"All six at once, after an earlier run ({total_rate_limited(runs)} 429s)",
        median_seconds(runs, "connected", "last_call"),
        ROUND_TRIP_SECONDS,
        "round trip",
        target=4,
    )


def time_importing_httpx():
    started = time.time()
    subprocess.run([sys.executable, "-c", "import httpx"], check=True)
    return time.time() - started


def first_connection():
    runs = []
    import_times = []
    for _ in range(3 * RUNS):
        with simulator_behind_link(NATIVE_VENUES, orders=len(NATIVE_VENUES), real_scale=False) as venue:
            runs.append(kill(venue))
        import_times.append(time_importing_httpx())
    report.at_most(
        "Process start to the first connection",
        median_seconds(runs, "started", "connected"),
        report.median(import_times),
        "`import httpx`",
        target=1.5,
    )
