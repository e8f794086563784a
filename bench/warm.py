"""A kill from the dashboard's key, over TLS and a delayed link."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from bench import report
from bench.terminal import ORDERTUI, dashboard
from bench.venue import NATIVE_VENUES, ROUND_TRIP_SECONDS, count_rate_limited, of_kind, simulator_behind_link
from ordertui.ui.dialogs.confirm import GUARD_SECONDS

RUNS = 7
ORDERS = 240

IDLE_RUNS = 3
IDLE_SECONDS = 600
# The idle runs overlap, and begin this far apart so that no two start or kill at once.
STAGGER_SECONDS = 20


class Kill(NamedTuple):
    """One kill from the dashboard."""

    seconds: float
    """The time from the Enter key until the venues have their last call."""
    call_count: int


def time_kill(idle_seconds, program=(ORDERTUI,)):
    with simulator_behind_link(NATIVE_VENUES, ORDERS) as venue, dashboard(venue, program=program) as terminal:
        terminal.idle(idle_seconds)
        terminal.press("!")
        terminal.wait_for("Type all")
        terminal.idle(2 * GUARD_SECONDS)
        terminal.press("all")
        terminal.idle(0.5)

        pressed = terminal.press("\r")
        # Reading the terminal meanwhile would take a core from the link.
        time.sleep(ROUND_TRIP_SECONDS)
        terminal.wait_for(f"{ORDERS} cancelled")

        calls = of_kind(venue.new_requests(), "cancel", "sweep")
        if venue.orders(state="open") or count_rate_limited(calls):
            raise RuntimeError("the kill left orders, or met a rate limit")
        return Kill(seconds=venue.last_arrival(calls) - pressed, call_count=len(calls))


def report_kills(work, kills):
    seconds = report.median([one_kill.seconds for one_kill in kills])
    most_calls = max(one_kill.call_count for one_kill in kills)
    report.at_most(f"{work} ({most_calls} calls)", seconds, ROUND_TRIP_SECONDS / 2, "one way", target=1.2)


def kill():
    kills = [time_kill(idle_seconds=4) for _ in range(RUNS)]
    report_kills("Warm kill of six venues, key to last call", kills)


def kill_when_idle():
    futures = []
    with ThreadPoolExecutor() as pool:
        for _ in range(IDLE_RUNS):
            futures.append(pool.submit(time_kill, IDLE_SECONDS))
            time.sleep(STAGGER_SECONDS)
    report_kills("The same after ten idle minutes", [future.result() for future in futures])
