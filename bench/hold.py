"""`kill --hold` as a real process, against a bot that keeps placing orders."""

import contextlib
import os
import signal
import subprocess
import time

from bench import report
from bench.memory import resident_bytes
from bench.terminal import ORDERTUI
from bench.venue import count_rate_limited, simulator

ROUND_TRIP_MS = 50
# The first kill and its watch for late fills are over by then, so that only the hold is timed.
START_SECONDS = 8

BOT_ORDERS_PER_SECOND = 20
BOT_SECONDS = 30

MEMORY_ORDERS = 100_000
MEMORY_ORDERS_PER_SECOND = 400
MEMORY_READINGS = 4


@contextlib.contextmanager
def holding(venue):
    """Yield the process of a hold that is under way. It must end cleanly, with no order open."""
    command = [ORDERTUI, "kill", "--hold", "1h", "--yes", "--json", "--config", venue.config]
    environment = os.environ | venue.environment
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(START_SECONDS)
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
    if process.returncode or venue.orders(state="open"):
        raise RuntimeError(f"the hold exited with {process.returncode}, or left orders")


def run_bot(venue, account, orders_per_second, seconds):
    venue.post("/runaway", account=account, rate=orders_per_second, fills=0)
    time.sleep(seconds)
    venue.post("/runaway", account=account, rate=0)


def time_on_the_book():
    for account in ("synthetix", "polymarket", "predictstreet", "hyperliquid", "htx"):
        with simulator([account], latency_ms=ROUND_TRIP_MS) as venue:
            with holding(venue):
                run_bot(venue, account, BOT_ORDERS_PER_SECOND, BOT_SECONDS)
                time.sleep(2)  # The last orders are still being cancelled.
            lifetimes = [order["closed_at"] - order["created_at"] for order in venue.orders()]
            rate_limited = count_rate_limited(venue.new_requests())
        report.at_most(
            f"Hold on {account}, an order's time on the book ({rate_limited} refused for their rate)",
            report.median(lifetimes),
            ROUND_TRIP_MS / 1000,
            "round trip",
            target=1.3,
        )


def memory():
    # The extra half second makes up for a bot that falls a little short of its rate.
    seconds_per_reading = MEMORY_ORDERS / MEMORY_ORDERS_PER_SECOND / MEMORY_READINGS + 0.5
    readings = []
    with simulator(["synthetix"], latency_ms=ROUND_TRIP_MS) as venue, holding(venue) as process:
        for _ in range(MEMORY_READINGS):
            run_bot(venue, "synthetix", MEMORY_ORDERS_PER_SECOND, seconds_per_reading)
            readings.append(resident_bytes(process))
        time.sleep(3)  # The last orders are still being cancelled.
        cancelled = len(venue.orders(state="cancelled"))
    report.flat(f"Memory at each quarter of {cancelled:,} held orders", readings)
