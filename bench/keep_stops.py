"""What keeping stops costs: a kill of many orders, with a stop beside them or in another market."""

import os
import subprocess

from bench import report
from bench.terminal import ORDERTUI
from bench.venue import simulator_behind_link

ORDERS = 200
VENUES = ("synthetix", "nado", "htx", "hyperliquid")
# Long enough for any of these venues' rate limits to let every cancel through.
TIMEOUT_SECONDS = 300


def seconds_until_gone(account, stop_market_index, *flags):
    """From the first connection until the last ordinary order has gone. They are all in the first market."""
    with simulator_behind_link([account], real_scale=False) as venue:
        markets = venue.markets(account)
        stop = venue.post("/place", account=account, market=markets[stop_market_index], kind="stop")
        for _ in range(ORDERS):
            venue.post("/place", account=account, market=markets[0])

        command = [ORDERTUI, "kill", *flags, "--yes", "--timeout", str(TIMEOUT_SECONDS), "--config", venue.config]
        subprocess.run(command, env=os.environ | venue.environment, capture_output=True, check=True)

        expected = [stop["id"]] if flags else []
        if [order["id"] for order in venue.orders(state="open")] != expected:
            raise RuntimeError(f"{command} left the wrong orders open")
        gone_at = max(order["closed_at"] for order in venue.orders() if order["kind"] == "limit")
        return gone_at - venue.connections()[0]["opened"]


def run():
    for account in VENUES:
        plain = seconds_until_gone(account, 0)
        for place, market_index in (("another market", 1), ("the same market", 0)):
            seconds = seconds_until_gone(account, market_index, "--keep-stops")
            work = f"`kill --keep-stops` of {ORDERS} orders on {account}, with a stop in {place}"
            report.row(work, f"{seconds:.1f} s", beside=f"{plain:.1f} s for a plain kill")
