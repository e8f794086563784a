"""A desk of many accounts on one venue, whose use of the rate limits is measured at the venue."""

import asyncio
import contextlib
import os
import random
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

from bench.terminal import ORDERTUI, Terminal
from bench.venue import NATIVE_VENUES, ROUND_TRIP_SECONDS, simulator_behind_link

EXCHANGES = ("binance", "bybit", "kucoin")
VENUES = (*NATIVE_VENUES, *EXCHANGES)
MARKETS_PER_ACCOUNT = 3
ORDERS_PER_MARKET = 2
MINUTE = 60


class Usage(NamedTuple):
    """What the venue has counted since the last reset."""

    share: float
    """The most that was used of any limit, over any minute."""
    fullest_limit: str
    share_of_a_window: float
    """The same, over the limit's own window."""
    refused: int
    bot_refused: int
    sockets: str
    """The most sockets that were open, and how many the venue allows."""
    socket_share: float


def account_names(venue, count):
    return [venue, *(f"{venue}-{number}" for number in range(2, count + 1))]


class Desk:
    """The commands that a trader runs on one config."""

    def __init__(self, config, environment):
        self.config = config
        self.environment = environment

    def start(self, *arguments):
        command = [ORDERTUI, *arguments, "--config", self.config]
        environment = os.environ | self.environment
        # With SHOW_ERRORS set, the commands' messages are shown, to explain a row that has failed.
        errors = None if os.environ.get("SHOW_ERRORS") else subprocess.DEVNULL
        return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=errors)

    @contextlib.contextmanager
    def dashboard(self):
        """Keep a dashboard open, and read what it draws so that it never blocks."""
        closing = threading.Event()

        def keep_reading():
            while not closing.is_set():
                terminal.read(0.5)

        with Terminal([ORDERTUI, "--config", self.config], **self.environment) as terminal:
            reader = threading.Thread(target=keep_reading)
            reader.start()
            try:
                yield
                if terminal.process.poll() is not None:
                    raise RuntimeError("the dashboard ended by itself")
            finally:
                closing.set()
                reader.join()


class SimulatedDesk(Desk):
    """A desk on a native venue, with the venue's real number of markets, over TLS and a delayed link."""

    def __init__(self, name, simulator, accounts):
        super().__init__(simulator.config, simulator.environment)
        self._name = name
        self._simulator = simulator
        chance = random.Random(1)
        for account in accounts:
            markets = simulator.markets(account)
            if name == "hyperliquid":
                # Its added markets stand for dexes that hold no order.
                markets = markets[: 2 * MARKETS_PER_ACCOUNT]
            for market in chance.sample(markets, MARKETS_PER_ACCOUNT):
                for _ in range(ORDERS_PER_MARKET):
                    simulator.post("/place", account=account, market=market)

    def open_orders(self):
        return len(self._simulator.orders(state="open"))

    def last_order_gone_at(self):
        return max(order["closed_at"] or 0 for order in self._simulator.orders())

    def start_bot(self, share):
        self._simulator.post("/spend", venue=self._name, share=share)

    def reset_usage(self):
        self._simulator.reset_usage()

    def usage(self):
        report = self._simulator.usage(self._name)
        fullest = max(report["limits"], key=lambda limit: limit["peak_minute_share"])
        sockets = str(report["sockets"]["peak"])
        socket_share = 0.0
        for cap in report["caps"]:
            if cap["name"] == "sockets":
                sockets = f"{cap['peak']} of {cap['capacity']}"
                socket_share = max(socket_share, cap["peak"] / cap["capacity"])
        return Usage(
            share=fullest["peak_minute_share"],
            fullest_limit=fullest["name"],
            share_of_a_window=max(limit["peak_share"] for limit in report["limits"]),
            refused=report["refused"],
            bot_refused=report["bot_refused"],
            sockets=sockets,
            socket_share=socket_share,
        )


class StubDesk(Desk):
    """A desk on a stub of a ccxt exchange, over plain HTTP. The stubs have no streams, so dashboards poll them."""

    def __init__(self, config, environment, exchange, accounts):
        super().__init__(config, environment)
        self._exchange = exchange
        self.reset_usage()
        for account in range(accounts):
            for _ in range(MARKETS_PER_ACCOUNT * ORDERS_PER_MARKET):
                exchange.place(account=account)

    def open_orders(self):
        return len(self._exchange.find())

    def last_order_gone_at(self):
        return max(order.changed for order in self._exchange.orders)

    def start_bot(self, share):
        self._exchange.counts.start_bot(share)

    def reset_usage(self):
        counts = self._exchange.counts
        self._since = time.time()
        self._refused_before = counts.refused
        self._bot_refused_before = counts.bot_refused

    def usage(self):
        counts = self._exchange.counts
        shares = counts.peak_shares(self._since, MINUTE)
        fullest = max(shares, key=shares.get)
        return Usage(
            share=shares[fullest],
            fullest_limit=fullest,
            share_of_a_window=max(counts.peak_shares(self._since).values()),
            refused=counts.refused - self._refused_before,
            bot_refused=counts.bot_refused - self._bot_refused_before,
            sockets="none",
            socket_share=0.0,
        )


def desk_on(venue, accounts):
    """A context that gives a new desk, which has a state folder of its own and the same orders each time."""
    if venue in EXCHANGES:
        return _stub_desk(venue, accounts)
    return _simulated_desk(venue, accounts)


@contextlib.contextmanager
def _simulated_desk(venue, accounts):
    names = account_names(venue, accounts)
    with simulator_behind_link(names) as simulator:
        yield SimulatedDesk(venue, simulator, names)


@contextlib.contextmanager
def _stub_desk(venue, accounts):
    from tests.bridge.exchanges import EVERY
    from tests.bridge.rig import write_config

    (stub_class,) = [stub_class for stub_class in EVERY if stub_class.__name__.lower() == venue]
    exchange = stub_class(latency=ROUND_TRIP_SECONDS)
    with _served(exchange) as host, socket.socket() as closed_port, tempfile.TemporaryDirectory() as folder:
        # This proxy refuses every connection, so that no stray request reaches a real exchange.
        closed_port.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed_port.getsockname()[1]}"
        tables = {f"desk{number}": exchange.account(host, number) for number in range(accounts)}
        config = write_config(Path(folder) / "config.toml", **tables)
        environment = {"HTTPS_PROXY": proxy, "ORDERTUI_STATE_DIR": folder, **exchange.secrets(accounts)}
        yield StubDesk(config, environment, exchange, accounts)


@contextlib.contextmanager
def _served(exchange):
    """Serve a stub on a thread, and give its host and port."""
    from aiohttp.test_utils import RawTestServer

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = RawTestServer(exchange.answer)
    asyncio.run_coroutine_threadsafe(server.start_server(), loop).result()
    try:
        yield f"127.0.0.1:{server.port}"
    finally:
        asyncio.run_coroutine_threadsafe(server.close(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
