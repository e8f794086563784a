"""From a kill's confirmation, or its command, until the venues hold no orders."""

import asyncio
import os
import subprocess
import time

from bench import report
from bench.cancels import PEER
from bench.terminal import ORDERTUI
from bench.venue import simulator
from ordertui.cli.main import tune_interpreter
from ordertui.core.accounts.account import AccountState
from ordertui.core.clearing.plan import Action, Request
from ordertui.testing.trader import Trader, until

ROUND_TRIP_MS = 50
# Every call of this kill fits the first rate window, so the floor is one way, plus HTX's 5 ms to act on a receipt.
FLOOR = ROUND_TRIP_MS / 2000 + 0.005
RUNS = 5


def emptied_at(venue):
    orders = venue.orders()
    if any(order["state"] == "open" for order in orders):
        raise RuntimeError("the kill left orders behind")
    return max(order["closed_at"] for order in orders)


async def warm_kill(venue):
    trader = Trader(venue.config, venue.folder / "journal.jsonl")
    await trader.follow()
    await until(lambda: all(account.state is AccountState.LIVE for account in trader.accounts))
    plan = trader.desk.plan(Request(Action.KILL))
    await asyncio.sleep(1)
    confirmed = time.time()
    await trader.desk.start(plan).finished
    await trader.desk.close()
    requests = venue.new_requests()
    arrived = max(each["time"] for each in requests if each["kind"] == "sweep")
    return emptied_at(venue) - confirmed, arrived - confirmed, sum(each["limited"] for each in requests)


def warm():
    tune_interpreter()
    runs = []
    for _ in range(RUNS):
        with simulator(orders=2000, latency_ms=ROUND_TRIP_MS) as venue:
            runs.append(asyncio.run(warm_kill(venue)))
    emptied, arrived, limited = zip(*runs, strict=True)
    report.at_most("Warm kill of 2,000 on 4 venues, until none is left", report.median(emptied), FLOOR, "floor", 1.2)
    report.row("The same, until its last call is taken in", f"{report.median(arrived) * 1000:.0f} ms")
    report.row("The same, calls refused for their rate", sum(limited), target="0", met=not sum(limited))


def cold_kill(command):
    """Seconds from the start of the process until the venues are empty, until it says so, and until it exits."""
    with simulator(["htx", "nado"], orders=200, latency_ms=ROUND_TRIP_MS) as venue:
        began = time.time()
        environment = os.environ | {"ORDERTUI_STATE_DIR": str(venue.folder)}
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen([*command, venue.config], env=environment, **pipes) as process:
            said_clear = [time.time() for line in process.stderr if line.startswith(b"CLEAR")]
        if process.returncode:
            raise RuntimeError(f"{command} exited with {process.returncode}")
        exited = time.time()
        return emptied_at(venue) - began, min([*said_clear, exited]) - began, exited - began


def cold():
    runs = [(*cold_kill([ORDERTUI, "kill", "--yes", "--config"]), cold_kill([*PEER, "kill"])[0]) for _ in range(RUNS)]
    ours, said_clear, exited, theirs = map(report.median, zip(*runs, strict=True))
    report.at_most("Cold `kill --yes` on HTX and Nado, until none is left", ours, theirs, "ccxt", 0.7)
    report.row("The same, until it says CLEAR", f"{said_clear * 1000:,.0f} ms")
    report.row("The same, until it has checked for late fills and exits", f"{exited * 1000:,.0f} ms")
