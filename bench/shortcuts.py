"""What each of the engine's shortcuts is worth: the same work with it and without it."""

import math

from bench import cold, report, scale, warm, without
from bench.venue import ROUND_TRIP, on_the_wire

RUNS = 3
LEAST_GAIN = 0.05 * ROUND_TRIP
NADO = ["nado", "nado-b", "nado-c"]
STOPS = ["limit", "trigger", "stop", "trailing"]


def cold_kill(accounts, prepare, until, real_scale=True):
    """Seconds from the first connection until a field of `cold.Run`, which is never if the kill fails."""

    def measure(shortcut, seed):
        with on_the_wire(accounts, real_scale=real_scale) as venue:
            prepare(venue, seed)
            try:
                run = cold.run(venue, *without.command(shortcut), "kill", "--yes", "--config")
            except RuntimeError:
                return math.inf
        return getattr(run, until) - run.connected

    return measure


def beside_a_busy_bot(venue, seed):
    for market in venue.markets("nado")[:2] * 6:
        venue.post("/place", account="nado", market=market)
    venue.post("/faults", account="nado", fault="busy_bot", share=0.85)


def warm_kill(shortcut, seed):
    seconds, _ = warm.kill_after(1, without.command(shortcut))
    return seconds


def compare(work, measure, shortcuts, runs=RUNS):
    times = {shortcut: [] for shortcut in (without.NOTHING, *shortcuts)}
    for seed in range(runs):
        for shortcut, taken in times.items():
            taken.append(measure(shortcut, seed))

    with_all = report.median(times[without.NOTHING])
    for shortcut in shortcuts:
        without_it = report.median(times[shortcut])
        report.row(
            f"{work}: {shortcut}",
            f"{with_all:.3f} s",
            "it fails without" if without_it == math.inf else f"{without_it:.3f} s without",
            target=f"gains {1000 * LEAST_GAIN:g} ms",
            met=without_it - with_all >= LEAST_GAIN,
        )


def run():
    compare("Warm kill, last call", warm_kill, ["late state"], runs=warm.RUNS)
    three_subaccounts = cold_kill(NADO, scale.on_nado(NADO, 4), "gone")
    compare("Three Nado subaccounts, last order gone", three_subaccounts, ["bulk_reply_wait_seconds", "rationing"])
    busy_wallet = cold_kill(["nado"], beside_a_busy_bot, "gone", real_scale=False)
    compare("Nado beside a bot that uses 85%, last order gone", busy_wallet, ["listing_lead_after_429_seconds"])
    few_contracts = cold_kill(["htx"], scale.on_htx(13, STOPS), "said_clear")
    compare("13 HTX contracts, CLEAR", few_contracts, ["final_check_priority_seconds", "fills giving way"])
    many_contracts = cold_kill(["htx"], scale.on_htx(60, STOPS), "said_clear")
    compare("60 HTX contracts, CLEAR", many_contracts, ["rest after a long listing"])
