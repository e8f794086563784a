"""How long a kill through ccxt takes to empty a stub of each exchange: `python -m bench.bridge`."""

import argparse
import asyncio
import os
import socket
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from aiohttp.test_utils import RawTestServer

from tests.bridge.exchanges import EVERY
from tests.bridge.rig import write_config
from tests.bridge.stub import market

ORDERS, IDLE_MARKETS = 120, 400
ROUND_TRIP = 0.05


def stocked(kind, asked):
    """Enough markets that a kill cannot sweep them all unseen."""
    exchange = kind(latency=ROUND_TRIP)
    exchange.main = asked.shelf or exchange.main
    usual = exchange.shelves[exchange.main]
    symbols = [usual.replace("BTC", f"C{n}") if exchange.markets else f"{usual}{n}" for n in range(IDLE_MARKETS)]
    if exchange.markets:
        like = {each["symbol"].replace("BTC", "{0}") for each in exchange.markets if each["base"] == "BTC"}
        added = [
            (form.format(f"C{n}"), f"XC{n}{len(form)}USDT")
            for n in range(IDLE_MARKETS)
            for form in like
            if "-" not in form
        ]
        exchange.markets = (*exchange.markets, *(market(symbol, name, altname=name[1:]) for symbol, name in added))
    for number in range(ORDERS):
        exchange.place(symbol=symbols[number % asked.markets])
    return exchange


async def kill(kind, asked, folder, dead_end):
    """Seconds from the first request to the last order's end. The markets are in the config, so that is their load."""
    exchange = stocked(kind, asked)
    async with RawTestServer(exchange.answer) as server:
        config = write_config(folder / "config.toml", desk=exchange.account(f"127.0.0.1:{server.port}"))
        settings = {"HTTPS_PROXY": dead_end, "ORDERTUI_STATE_DIR": str(folder), **exchange.secrets()}
        command = (sys.executable, "-m", "ordertui", "kill", "--yes", "--config", str(config))
        process = await asyncio.create_subprocess_exec(
            *command, env=os.environ | settings, stderr=subprocess.PIPE, stdout=subprocess.PIPE
        )
        _, said = await process.communicate()
    if process.returncode or exchange.find():
        raise RuntimeError(f"the kill on {kind.__name__} failed: {said.decode()}")
    return max(order.changed for order in exchange.orders) - exchange.requests[0][0], said.decode().splitlines()[-1]


async def main(asked):
    with socket.socket() as dead_end, tempfile.TemporaryDirectory() as folder:
        dead_end.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{dead_end.getsockname()[1]}"
        for kind in (each for each in EVERY if not asked.stubs or each.__name__.lower() in asked.stubs):
            times, summaries = zip(
                *[await kill(kind, asked, Path(folder), proxy) for _ in range(asked.runs)], strict=True
            )
            print(
                f"{kind.__name__:16} median {statistics.median(times):.2f}, worst {max(times):.2f} s  {summaries[-1]}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stubs", nargs="*", help="such as okx; by default, all")
    parser.add_argument("--markets", type=int, default=6, help="how many hold the orders")
    parser.add_argument("--shelf", help="where the stub keeps them, if not in its main book")
    parser.add_argument("--runs", type=int, default=3)
    asyncio.run(main(parser.parse_args()))
