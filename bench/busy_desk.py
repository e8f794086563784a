"""Ten accounts on one venue, beside dashboards, a monitoring script and a bot. `VENUES=nado,htx` picks the venues."""

import contextlib
import os
import signal
import time

from bench import report
from bench.desks import MINUTE, VENUES, desk_on

ACCOUNTS = 10
LIST_EVERY_SECONDS = 5
LISTING_SECONDS = 120
QUIET_KILLS = 3
BOT_SHARE = 0.9
# A dashboard's first listing is not idle work. On some venues, that of twenty accounts takes several minutes' share.
SETTLING_SECONDS = 70
SETTLING_SECONDS_BY_VENUE = {"nado": 300, "binance": 330}
IDLE_SECONDS = 75
# The venues whose replies say how much of a limit has been used.
REPORT_USAGE = ("synthetix", "htx", "predictstreet", "binance", "bybit", "kucoin")
# How often the venue is asked whether any order is left.
POLL_SECONDS = 0.5


def chosen_venues():
    names = os.environ.get("VENUES")
    return names.split(",") if names else VENUES


@contextlib.contextmanager
def monitoring(desk, seconds):
    """Start a `list` every few seconds, whether or not the last has ended. Those that are left run on in the block."""
    runs = []
    try:
        began = time.monotonic()
        for number in range(seconds // LIST_EVERY_SECONDS):
            time.sleep(max(0, began + number * LIST_EVERY_SECONDS - time.monotonic()))
            runs.append(desk.start("list"))
        time.sleep(LIST_EVERY_SECONDS)
        yield runs
    finally:
        for run in runs:
            run.kill()
            run.wait()


def seconds_to_empty(desk):
    """From the start of `kill --yes` until the last order has gone, or None if the kill ends with orders left."""
    started = time.time()
    with desk.start("kill", "--yes") as kill:
        while kill.poll() is None and desk.open_orders():
            time.sleep(POLL_SECONDS)
        kill.send_signal(signal.SIGINT)
    if desk.open_orders():
        return None
    return desk.last_order_gone_at() - started


def quiet_kill_seconds(venue):
    """The median kill on a host that has run one `list`, so long ago that the limits are free again."""
    with contextlib.ExitStack() as stack:
        desks = [stack.enter_context(desk_on(venue, ACCOUNTS)) for _ in range(QUIET_KILLS)]
        runs = []
        for desk in desks:
            runs.append(desk.start("list"))
            time.sleep(LIST_EVERY_SECONDS)
        for run in runs:
            run.wait()
        time.sleep(MINUTE + 1)
        return report.median([seconds_to_empty(desk) for desk in desks])


def report_idle(venue, usage):
    work = f"Two idle dashboards on {venue}"
    share = f"{usage.share:.0%} of `{usage.fullest_limit}`"
    beside = f"{usage.share_of_a_window:.0%} in the fullest window"
    report.row(work, share, beside, target="at most a quarter", met=usage.share <= 0.25)
    report.row(f"Their sockets on {venue}", usage.sockets, target="at most half", met=usage.socket_share <= 0.5)


def describe_runs(runs):
    codes = [run.poll() for run in runs]
    waiting = codes.count(None)
    failed = len(codes) - waiting - codes.count(0)
    return f"{codes.count(0)} done, {waiting} waiting, {failed} failed"


def beside_readers():
    for venue in chosen_venues():
        with desk_on(venue, ACCOUNTS) as desk, desk.dashboard(), desk.dashboard():
            time.sleep(SETTLING_SECONDS_BY_VENUE.get(venue, SETTLING_SECONDS))
            desk.reset_usage()
            time.sleep(IDLE_SECONDS)
            report_idle(venue, desk.usage())

            desk.reset_usage()
            with monitoring(desk, LISTING_SECONDS) as runs:
                usage = desk.usage()
                share = f"{usage.share:.0%} of `{usage.fullest_limit}`"
                work = f"`list` every {LIST_EVERY_SECONDS} s beside them on {venue}"
                report.row(work, share, describe_runs(runs), target="at most half", met=usage.share <= 0.5)
                seconds = seconds_to_empty(desk)
            usage = desk.usage()
            refused = usage.refused

        report.row(f"Sockets during that and a kill on {venue}", usage.sockets)
        report.row(f"429s during that and a kill on {venue}", refused, target="none", met=refused == 0)
        work = f"That kill on {venue}, until the last order has gone"
        if seconds is None:
            report.row(work, "orders were left", met=False)
        else:
            report.at_most(work, seconds, quiet_kill_seconds(venue), "on a quiet host", 1.5)


def beside_a_bot():
    for venue in chosen_venues():
        with desk_on(venue, ACCOUNTS) as desk:
            desk.start_bot(BOT_SHARE)
            with desk.dashboard(), desk.dashboard(), monitoring(desk, MINUTE):
                refused = desk.usage().bot_refused
                work = f"429s that dashboards and `list` cause a bot at {BOT_SHARE:.0%} on {venue}"
                if venue in REPORT_USAGE:
                    report.row(work, refused, target="none", met=refused == 0)
                else:
                    report.row(work, refused, beside="the venue reports no usage")
                seconds = seconds_to_empty(desk)
            result = f"{desk.open_orders()} orders left" if seconds is None else f"{seconds:.1f} s"
            report.row(f"A kill beside them on {venue}", result, target="clears the book", met=seconds is not None)
