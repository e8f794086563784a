"""A kill from the dashboard's key, over TLS and a delayed link."""

import time
from concurrent.futures import ThreadPoolExecutor

from bench import report
from bench.terminal import ORDERTUI, dashboard
from bench.venue import NATIVE, ROUND_TRIP, on_the_wire
from ordertui.ui.dialogs.confirm import GUARD_SECONDS

RUNS, ORDERS = 7, 240


def kill_after(idle, program=(ORDERTUI,)):
    """Seconds from the key until the venues have their last call, and how many calls that is."""
    with on_the_wire(NATIVE, ORDERS) as venue, dashboard(venue, program=program) as terminal:
        terminal.idle(idle)
        terminal.press("!")
        terminal.wait_for("Type all")
        terminal.idle(2 * GUARD_SECONDS)
        terminal.press("all")
        terminal.idle(0.5)
        pressed = terminal.press("\r")
        # Reading the terminal meanwhile would take a core from the link.
        time.sleep(ROUND_TRIP)
        terminal.wait_for(f"{ORDERS} cancelled")
        calls = [each for each in venue.new_requests() if each["kind"] in ("cancel", "sweep")]
        if venue.orders(state="open") or any(each["limited"] for each in calls):
            raise RuntimeError("the kill left orders, or met a rate limit")
        return max(venue.arrivals(calls)) - pressed, len(calls)


def row(work, runs):
    times, calls = zip(*runs, strict=True)
    report.at_most(f"{work} ({max(calls)} calls)", report.median(times), ROUND_TRIP / 2, "one way", 1.2)


def kill():
    row("Warm kill of six venues, key to last call", [kill_after(4) for _ in range(RUNS)])


def kill_when_idle():
    # Staggered, so that no two start or kill at once.
    with ThreadPoolExecutor() as pool:
        runs = [(pool.submit(kill_after, 600), time.sleep(20))[0] for _ in range(3)]
    row("The same after ten idle minutes", [each.result() for each in runs])
