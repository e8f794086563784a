"""A command in a new process, over TLS and a delayed link."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from typing import NamedTuple
from unittest import mock

from bench import report
from bench.terminal import ORDERTUI
from bench.venue import NATIVE, PEER, ROUND_TRIP, on_the_wire
from ordertui.testing.trader import Trader

RUNS, ORDERS = 5, 40
PEERS = {"synthetix": "its SDK", "nado": "ccxt", "htx": "ccxt", "hyperliquid": "its SDK", "polymarket": "its SDK"}


class Run(NamedTuple):
    """Unix times, and the number of calls refused for their rate."""

    started: float
    connected: float
    last_call: float
    gone: float
    said_clear: float
    limited: int


def run(venue, *command):
    """It is interrupted once it says CLEAR, which skips only its watch for late fills."""
    venue.new_requests()
    started, said_clear = time.time(), None
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, venue.config], env=os.environ | venue.environment, **pipes) as process:
        for line in process.stderr:
            if not said_clear and line.startswith((b"CLEAR", b"Still held", b"kill ", b"sweep ")):
                said_clear = time.time()
                process.send_signal(signal.SIGINT) if line.startswith(b"CLEAR") else None
    orders, requests = venue.orders(), venue.new_requests()
    if process.returncode or any(order["state"] == "open" for order in orders):
        raise RuntimeError(f"{command} exited with {process.returncode}, or left orders")
    last_call = max(venue.arrivals([each for each in requests if each["kind"] in ("cancel", "sweep")]))
    gone, limited = max(order["closed_at"] for order in orders), sum(each["limited"] for each in requests)
    return Run(started, venue.connections(started)[0]["opened"], last_call, gone, said_clear or time.time(), limited)


def kill(venue):
    return run(venue, ORDERTUI, "kill", "--yes", "--config")


def list_once(venue):
    """As on any day before, so that it remembers where the orders were."""
    subprocess.run(
        [ORDERTUI, "list", "--config", venue.config], env=os.environ | venue.environment, capture_output=True
    )


def desk(name):
    # With 13 contracts, HTX's limits do not allow all of a kill's calls at once. That is among the rows on scale.
    return on_the_wire([name], ORDERS, real_scale=name != "htx")


async def one_listing(venue):
    """On open connections, and with the book last, as a proof has to read it."""
    trader = Trader(venue.config, venue.folder / "listing" / "journal.jsonl")
    await trader.read()
    await asyncio.sleep(3 * ROUND_TRIP)
    account, began = trader.account, time.time()
    first = [each for each in account.families if each.may_fire and len(account.families) > 1]
    for families in (first, [each for each in account.families if each not in first]):
        await asyncio.gather(*map(account.fetch_snapshot, families))
    took = time.time() - began
    await trader.desk.close()
    return took


def measure(name, remembered):
    ours, theirs = [], []
    for _ in range(RUNS):
        with desk(name) as venue:
            list_once(venue) if remembered else None
            ours.append(kill(venue))
        if name in PEERS:
            with desk(name) as venue:
                theirs.append(run(venue, *PEER, "kill", name))
    return ours, theirs


def median(runs, end, start):
    return report.median([getattr(each, end) - getattr(each, start) for each in runs])


def kills():
    for name, remembered in (*((name, False) for name in NATIVE), ("hyperliquid", True)):
        ours, theirs = measure(name, remembered)
        label, limited = name + ", after an earlier run" * remembered, sum(each.limited for each in ours)
        report.at_most(
            f"{label}: first connection to last call",
            median(ours, "last_call", "connected"),
            ROUND_TRIP,
            "round trip",
            4,
        )
        if theirs:
            times = (median(runs, "last_call", "started") for runs in (ours, theirs))
            report.at_most(f"{label}: process start to last call, with {limited} 429s", *times, PEERS[name], 0.5)
        with desk(name) as venue, mock.patch.dict(os.environ, venue.environment):
            listing = asyncio.run(one_listing(venue))
        report.at_most(
            f"{label}: last order gone to CLEAR", median(ours, "said_clear", "gone"), listing, "listing", 1.5
        )


def kill_all():
    runs = []
    for _ in range(RUNS):
        with on_the_wire(NATIVE, 6 * ORDERS, real_scale=False) as venue:
            venue.post("/widen", account="nado", count=95)
            venue.post("/widen", account="hyperliquid", count=9)
            list_once(venue)
            time.sleep(3)  # HTX's rate window.
            runs.append(kill(venue))
    work, limited = "All six at once, after an earlier run", sum(each.limited for each in runs)
    report.at_most(f"{work} ({limited} 429s)", median(runs, "last_call", "connected"), ROUND_TRIP, "round trip", 4)


def first_connection():
    ours, theirs = [], []
    for _ in range(3 * RUNS):
        with on_the_wire(NATIVE, len(NATIVE), real_scale=False) as venue:
            ours.append(kill(venue))
        began = time.time()
        subprocess.run([sys.executable, "-c", "import httpx"], check=True)
        theirs.append(time.time() - began)
    report.at_most(
        "Process start to the first connection",
        median(ours, "connected", "started"),
        report.median(theirs),
        "`import httpx`",
        1.5,
    )
