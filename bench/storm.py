"""Keys and confirmations during a storm of 5,000 order events a second."""

import contextlib
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

from bench import report
from bench.screen import time_cursor_moves
from bench.terminal import dashboard
from bench.venue import of_kind, simulator
from ordertui.ui.dialogs.confirm import GUARD_SECONDS
from ordertui.wording import brief_dollars

EVENTS_PER_SECOND = 5000
# A storm is a series of bursts of this length, so that it can be stopped soon.
BURST_SECONDS = 3
STORMY_ORDERS = 5000
CALM_ORDERS = 400

# These are enough samples for a 99th percentile.
CONFIRMATIONS = 100
CURSOR_MOVES = 500

CANCEL_TIMEOUT_SECONDS = 10
CATCH_UP_TIMEOUT_SECONDS = 10
# The time that the screen takes to catch up is measured in steps of this length.
CATCH_UP_STEP_SECONDS = 0.25


@contextlib.contextmanager
def storm(venue):
    """Keep a storm going. The list that it yields ends up holding the events a second that each burst reached."""
    rates = []
    stopped = threading.Event()

    def send_bursts():
        while not stopped.is_set():
            started = time.time()
            reply = venue.post("/storm", account="synthetix", rate=EVENTS_PER_SECOND, seconds=BURST_SECONDS)
            rates.append(reply["events"] / (time.time() - started))

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send_bursts)
        try:
            yield rates
        finally:
            stopped.set()
            sending.result()


def time_confirmation(terminal, venue):
    """Cancel the next order, and return the seconds from the `y` key until the venue has the cancel."""
    terminal.press("jx")
    terminal.time_of(b"Yes, cancel")
    terminal.idle(GUARD_SECONDS + 0.05)
    pressed = terminal.press("y")
    terminal.idle(0.3)
    while True:
        cancels = of_kind(venue.new_requests(), "cancel")
        if cancels:
            return cancels[0]["time"] - pressed
        terminal.idle(0.1)
        if time.time() > pressed + CANCEL_TIMEOUT_SECONDS:
            raise TimeoutError(f"the cancel never arrived:\n{terminal.text}")


def time_confirmations(terminal, venue):
    return [time_confirmation(terminal, venue) for _ in range(CONFIRMATIONS)]


def notional(order):
    remaining = Decimal(order["size"]) - Decimal(order["filled"])
    if order["price"]:
        return remaining * Decimal(order["price"])
    return remaining * Decimal(order["trigger_price"] or 0)


def expected_totals(venues):
    """The count and the notional of the venues' open orders, as the dashboard words them."""
    orders = []
    for venue in venues:
        orders += venue.orders(state="open")
    total = sum(notional(order) for order in orders)
    return f"{len(orders):,} open · {brief_dollars(total)}"


def time_catching_up(terminal, venues):
    """Seconds until the totals on screen equal the venues', or infinity if they never do."""
    # Parsing the screen is slow, so first only note how much had been written by each step.
    byte_counts = []
    for _ in range(int(CATCH_UP_TIMEOUT_SECONDS / CATCH_UP_STEP_SECONDS)):
        terminal.idle(CATCH_UP_STEP_SECONDS)
        byte_counts.append(terminal.bytes_written)

    expected = expected_totals(venues)
    for step, byte_count in enumerate(byte_counts, 1):
        if expected in terminal.text_at(byte_count):
            return step * CATCH_UP_STEP_SECONDS
    return math.inf


def report_catching_up(after, seconds):
    took = f"within {seconds:.2f} s" if seconds < math.inf else f"over {CATCH_UP_TIMEOUT_SECONDS} s"
    report.row(f"Screen matches the venue after {after}", took, target="no loss, no backlog", met=seconds < 1)


def report_p99(work, during_storm, when_idle):
    report.at_most(f"{work}, p99", report.p99(during_storm), report.p99(when_idle), "idle", target=3)


@contextlib.contextmanager
def stormy_and_calm_venues():
    """Yield two simulators, both in the first one's config.

    Cancels go to the calm one, so that the work of making the storm is not timed as ordertui's.
    """
    with simulator(["synthetix"], STORMY_ORDERS) as stormy, simulator(["synthetix"], CALM_ORDERS, limits=False) as calm:
        calm_account = calm.config.read_text().replace("[accounts.synthetix]", "[accounts.calm]")
        stormy.config.write_text(stormy.config.read_text() + calm_account)
        yield stormy, calm


def run():
    with stormy_and_calm_venues() as (stormy, calm), dashboard(stormy, STORMY_ORDERS + CALM_ORDERS) as terminal:
        idle_confirmations = time_confirmations(terminal, calm)

        with storm(stormy):
            terminal.idle(20)
        lag_after_storm = time_catching_up(terminal, [stormy, calm])

        with storm(stormy) as rates:
            storm_confirmations = time_confirmations(terminal, calm)
            # The cursor goes among the stormy account's rows, near the end of the table.
            terminal.press("G" + "k" * 15)
            storm_moves = time_cursor_moves(terminal, CURSOR_MOVES)
        lag_after_keys = time_catching_up(terminal, [stormy, calm])

        # The rows of orders that the storm closed have left the table by then.
        terminal.idle(6)
        idle_moves = time_cursor_moves(terminal, CURSOR_MOVES)

    during = f"during {report.median(rates):,.0f} events/s"
    report_p99(f"Key to frame {during}", storm_moves, idle_moves)
    report_p99(f"Confirmation to wire {during}", storm_confirmations, idle_confirmations)
    report_catching_up("20 s of the storm", lag_after_storm)
    report_catching_up("the storm with those keys and confirmations", lag_after_keys)
