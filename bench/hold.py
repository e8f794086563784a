"""`kill --hold` as a real process, against a bot."""

import contextlib
import os
import signal
import subprocess
import time

from bench import report
from bench.memory import resident
from bench.terminal import ORDERTUI
from bench.venue import simulator

ROUND_TRIP_MS, PER_SECOND, SECONDS = 50, 20, 30
HELD, FAST_PER_SECOND = 100_000, 400


@contextlib.contextmanager
def holding(venue):
    command = [ORDERTUI, "kill", "--hold", "1h", "--yes", "--json", "--config", venue.config]
    environment = os.environ | {"ORDERTUI_STATE_DIR": str(venue.folder)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(8)
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
    if process.returncode or venue.orders(state="open"):
        raise RuntimeError(f"the hold exited with {process.returncode}, or left orders")


def run_bot(venue, account, rate, seconds):
    venue.post("/runaway", account=account, rate=rate, fills=0)
    time.sleep(seconds)
    venue.post("/runaway", account=account, rate=0)


def time_on_the_book():
    for name in ("synthetix", "polymarket", "predictstreet", "hyperliquid", "htx"):
        with simulator([name], latency_ms=ROUND_TRIP_MS) as venue:
            with holding(venue):
                run_bot(venue, name, PER_SECOND, SECONDS)
                time.sleep(2)
            lifetime = report.median([order["closed_at"] - order["created_at"] for order in venue.orders()])
            limited = sum(each["limited"] for each in venue.new_requests())
        work = f"Hold on {name}, an order's time on the book ({limited} refused for their rate)"
        report.at_most(work, lifetime, ROUND_TRIP_MS / 1000, "round trip", 1.3)


def memory():
    readings = []
    with simulator(["synthetix"], latency_ms=ROUND_TRIP_MS) as venue, holding(venue) as process:
        for _ in range(4):
            run_bot(venue, "synthetix", FAST_PER_SECOND, HELD / FAST_PER_SECOND / 4 + 0.5)
            readings.append(resident(process))
        time.sleep(3)
        held = len(venue.orders(state="cancelled"))
    report.flat(f"Memory at each quarter of {held:,} held orders", readings)
