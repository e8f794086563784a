"""Keys and confirmations during 5,000 order events a second."""

import contextlib
import math
import re
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

from bench import report
from bench.screen import cursor_moves
from bench.terminal import dashboard
from bench.venue import simulator
from ordertui.ui.dialogs.confirm import GUARD_SECONDS
from ordertui.wording import brief_dollars

RATE = 5000
CONFIRMATIONS = 100
STEP = 0.25


@contextlib.contextmanager
def storm(venue):
    """Yields a list that ends up holding the rate reached in each stretch."""
    rates, stop = [], []

    def blow():
        while not stop:
            began = time.time()
            rates.append(
                venue.post("/storm", account="synthetix", rate=RATE, seconds=3)["events"] / (time.time() - began)
            )

    with ThreadPoolExecutor() as pool:
        blowing = pool.submit(blow)
        try:
            yield rates
        finally:
            stop.append(True)
            blowing.result()


def confirmations(terminal, calm):
    times = []
    for _ in range(CONFIRMATIONS):
        terminal.press("jx")
        terminal.time_of(b"Yes, cancel")
        terminal.idle(GUARD_SECONDS + 0.05)
        pressed = terminal.press("y")
        terminal.idle(0.3)
        while not (cancels := [each for each in calm.new_requests() if each["kind"] == "cancel"]):
            terminal.idle(0.1)
            if time.time() > pressed + 10:
                raise TimeoutError(f"the cancel never arrived:\n{terminal.text}")
        times.append(cancels[0]["time"] - pressed)
    return times


def catch_up(terminal, *venues):
    """Seconds until the count and notional on screen equal the venues'."""
    # Parsing the screen is slow, so first only note how much had been written by each moment.
    written = [(terminal.idle(STEP), terminal.written)[1] for _ in range(int(10 / STEP))]
    orders = [order for venue in venues for order in venue.orders(state="open")]
    worth = sum(
        (Decimal(o["size"]) - Decimal(o["filled"])) * Decimal(o["price"] or o["trigger_price"] or 0) for o in orders
    )
    expected = f"{len(orders):,} open · {brief_dollars(worth)}"
    return next((step * STEP for step, size in enumerate(written, 1) if expected in terminal.text_at(size)), math.inf)


def run():
    # Cancels go to a second simulator, so that the storm's own load is not timed as ours.
    with simulator(["synthetix"], 5000) as stormy, simulator(["synthetix"], 400, limits=False) as calm:
        second = re.sub(r"\[accounts\.synthetix\]", "[accounts.calm]", calm.config.read_text())
        stormy.config.write_text(stormy.config.read_text() + second)
        with dashboard(stormy, total=5400) as terminal:
            idle_wire = confirmations(terminal, calm)
            with storm(stormy):
                terminal.idle(20)
            lags = {"20 s of the storm": catch_up(terminal, stormy, calm)}
            with storm(stormy) as rates:
                busy_wire = confirmations(terminal, calm)
                terminal.press("Gkkkkkkkkkkkkkkk")
                busy_keys = cursor_moves(terminal, 500)
            lags["the storm with those keys and confirmations"] = catch_up(terminal, stormy, calm)
            terminal.idle(6)
            idle_keys = cursor_moves(terminal, 500)
    during = f"during {report.median(rates):,.0f} events/s"
    report.at_most(f"Key to frame {during}, p99", report.p99(busy_keys), report.p99(idle_keys), "idle", 3)
    report.at_most(f"Confirmation to wire {during}, p99", report.p99(busy_wire), report.p99(idle_wire), "idle", 3)
    for after, lag in lags.items():
        took = f"within {lag:.2f} s" if lag < math.inf else "over 10 s"
        report.row(f"Screen matches the venue after {after}", took, target="no loss, no backlog", met=lag < 1)
