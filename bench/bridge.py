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

ORDERS = 120
# With this many markets, a kill cannot sweep them all without first finding where the orders are.
EXTRA_MARKETS = 400
ROUND_TRIP_SECONDS = 0.05


def extra_markets(exchange):
    """Copies of the stub's BTC markets, other than dated ones, for made-up coins named C0, C1 and so on."""
    templates = {listed["symbol"].replace("BTC", "{0}") for listed in exchange.markets if listed["base"] == "BTC"}
    undated_templates = [template for template in templates if "-" not in template]
    markets = []
    for number in range(EXTRA_MARKETS):
        for template in undated_templates:
            # The template's length tells a coin's spot market from its contracts.
            name = f"C{number}{len(template)}USDT"
            markets.append(market(template.format(f"C{number}"), f"X{name}", altname=name))
    return markets


def stub_with_orders(stub_class, arguments):
    exchange = stub_class(latency=ROUND_TRIP_SECONDS)
    if arguments.shelf:
        exchange.main = arguments.shelf
    usual_symbol = exchange.shelves[exchange.main]

    if exchange.markets:
        exchange.markets = (*exchange.markets, *extra_markets(exchange))
        symbols = [usual_symbol.replace("BTC", f"C{number}") for number in range(EXTRA_MARKETS)]
    else:
        # A prediction exchange has no list of markets, and takes any name.
        symbols = [f"{usual_symbol}{number}" for number in range(EXTRA_MARKETS)]

    for number in range(ORDERS):
        exchange.place(symbol=symbols[number % arguments.markets])
    return exchange


async def kill(exchange, folder, proxy):
    """Return the seconds from the first request until the last order has gone, and the kill's last line.

    The markets are in the config, so the time to download them is left out.
    """
    async with RawTestServer(exchange.answer) as server:
        config = write_config(folder / "config.toml", desk=exchange.account(f"127.0.0.1:{server.port}"))
        variables = {"HTTPS_PROXY": proxy, "ORDERTUI_STATE_DIR": str(folder), **exchange.secrets()}
        command = (sys.executable, "-m", "ordertui", "kill", "--yes", "--config", str(config))
        process = await asyncio.create_subprocess_exec(
            *command, env=os.environ | variables, stderr=subprocess.PIPE, stdout=subprocess.PIPE
        )
        _, stderr = await process.communicate()

    messages = stderr.decode()
    if process.returncode or exchange.find():
        raise RuntimeError(f"the kill on {type(exchange).__name__} failed: {messages}")
    first_request_at = exchange.requests[0][0]
    last_order_gone_at = max(order.changed for order in exchange.orders)
    return last_order_gone_at - first_request_at, messages.splitlines()[-1]


async def measure(stub_class, arguments, folder, proxy):
    times = []
    for _ in range(arguments.runs):
        seconds, summary = await kill(stub_with_orders(stub_class, arguments), folder, proxy)
        times.append(seconds)
    median = statistics.median(times)
    print(f"{stub_class.__name__:16} median {median:.2f}, worst {max(times):.2f} s  {summary}", flush=True)


async def main(arguments):
    stub_classes = EVERY
    if arguments.stubs:
        stub_classes = [stub_class for stub_class in EVERY if stub_class.__name__.lower() in arguments.stubs]

    with socket.socket() as closed_port, tempfile.TemporaryDirectory() as folder:
        # This proxy refuses every connection, so that no stray request reaches a real exchange.
        closed_port.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed_port.getsockname()[1]}"
        for stub_class in stub_classes:
            await measure(stub_class, arguments, Path(folder), proxy)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stubs", nargs="*", help="such as okx; by default, all")
    parser.add_argument("--markets", type=int, default=6, help="how many hold the orders")
    parser.add_argument("--shelf", help="where the stub keeps them, if not in its main book")
    parser.add_argument("--runs", type=int, default=3)
    asyncio.run(main(parser.parse_args()))
