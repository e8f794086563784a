"""What each of the engine's shortcuts is worth: the same work with it and without it."""

import functools
import math

from bench import cold, report, scale, warm, without
from bench.venue import ROUND_TRIP_SECONDS, simulator_behind_link

RUNS = 3
# A shortcut that gains less than this is not worth its code.
LEAST_GAIN_SECONDS = 0.05 * ROUND_TRIP_SECONDS


def cold_kill_timer(accounts, prepare, until, real_scale=True):
    """Return a function that times a kill, from its first connection until the field of `cold.Run` named `until`."""

    def time_kill(shortcut, seed):
        with simulator_behind_link(accounts, real_scale=real_scale) as venue:
            prepare(venue, seed)
            try:
                run = cold.kill(venue, program=without.command(shortcut))
            except RuntimeError:
                # The kill failed, so it never got that far.
                return math.inf
        return getattr(run, until) - run.connected

    return time_kill


def time_warm_kill(shortcut, seed):
    return warm.time_kill(idle_seconds=1, program=without.command(shortcut)).seconds


def compare(work, time_work, shortcuts, runs=RUNS):
    """Time the work with all shortcuts and without each of the given ones, in turns, and report what each gains."""
    times = {shortcut: [] for shortcut in (without.NOTHING, *shortcuts)}
    for seed in range(runs):
        for shortcut in times:
            times[shortcut].append(time_work(shortcut, seed))

    with_all = report.median(times[without.NOTHING])
    for shortcut in shortcuts:
        without_it = report.median(times[shortcut])
        report.row(
            f"{work}: {shortcut}",
            f"{with_all:.3f} s",
            beside="it fails without" if without_it == math.inf else f"{without_it:.3f} s without",
            target=f"gains {1000 * LEAST_GAIN_SECONDS:g} ms",
            met=without_it - with_all >= LEAST_GAIN_SECONDS,
        )


def prepare_nado_beside_busy_bot(venue, seed):
    two_markets = venue.markets("nado")[:2]
    for _ in range(6):
        for market in two_markets:
            venue.post("/place", account="nado", market=market)
    venue.post("/faults", account="nado", fault="busy_bot", share=0.85)


def compare_on_nado():
    accounts = scale.THREE_NADO_ACCOUNTS
    prepare = functools.partial(scale.prepare_nado, accounts=accounts, market_count=4)
    compare(
        "Three Nado subaccounts, last order gone",
        cold_kill_timer(accounts, prepare, until="gone"),
        ["bulk_reply_wait_seconds", "rationing"],
    )
    compare(
        "Nado beside a bot that uses 85%, last order gone",
        cold_kill_timer(["nado"], prepare_nado_beside_busy_bot, until="gone", real_scale=False),
        ["listing_lead_after_429_seconds"],
    )


def compare_on_htx(contracts, shortcuts):
    prepare = functools.partial(scale.prepare_htx, contracts=contracts, kinds=scale.BOOK_ORDERS_AND_STOPS)
    compare(f"{contracts} HTX contracts, CLEAR", cold_kill_timer(["htx"], prepare, until="said_clear"), shortcuts)


def run():
    compare("Warm kill, last call", time_warm_kill, ["late state", "planned calls first"], runs=warm.RUNS)
    compare_on_nado()
    compare_on_htx(13, ["final_check_priority_seconds", "fills giving way"])
    compare_on_htx(60, ["rest after a long listing"])
