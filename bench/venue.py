"""The simulator in a process of its own. Run as a module, this file is that process."""

import asyncio
import contextlib
import json
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import certifi
import httpx

ALL = ("synthetix", "nado", "htx", "predictstreet")
NATIVE = (*ALL, "hyperliquid", "polymarket")
ROUND_TRIP = 0.15
PEER = (str(Path(".venv-peers/bin/python").absolute()), "bench/peers.py")


class Venue:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "config.toml"
        self._control = httpx.Client(
            base_url=(folder / "control.url").read_text().strip(), timeout=300, trust_env=False
        )
        self._requests_read = 0
        self.link = None
        self.environment = {"ORDERTUI_STATE_DIR": str(folder)}

    def post(self, route, **arguments):
        return self._control.post(route, json=arguments).raise_for_status().json()

    def orders(self, **query):
        return self._control.get("/orders", params=query).json()

    def markets(self, account):
        return self._control.get("/markets", params={"account": account}).json()

    def new_requests(self):
        found = self._control.get("/requests", params={"since": self._requests_read}).json()
        self._requests_read += len(found)
        return found

    def connections(self, since=0.0):
        self.link.stdin.write(b"\n")
        return [each for each in json.loads(self.link.stdout.readline()) if each["opened"] >= since]

    def arrivals(self, requests):
        """When the link handed each to the venue, which may have been too busy to read it until later."""
        delivered = defaultdict(list)
        for each in self.connections():
            delivered[each.get("port")] += each["delivered"]
        return [max(at for at in delivered[each["port"]] if at <= each["time"]) for each in requests]


@contextlib.contextmanager
def _child(module, *settings):
    command = [sys.executable, "-m", module, json.dumps(settings)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:
        try:
            yield child, child.stdout.readline()
        finally:
            child.kill()


@contextlib.contextmanager
def simulator(accounts=ALL, orders=0, latency_ms=0, limits=True, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        _child("bench.venue", folder, accounts, orders, latency_ms, limits, options),
    ):
        yield Venue(Path(folder))


@contextlib.contextmanager
def on_the_wire(accounts, orders=0, round_trip=ROUND_TRIP, real_scale=True, limits=True):
    """Venues that speak TLS, at the far end of a link."""
    with simulator(accounts, orders, limits=limits, tls=True, real_scale=real_scale) as venue:
        text = venue.config.read_text()
        ports = list(dict.fromkeys(re.findall(r"127\.0\.0\.1:(\d+)", text)))
        # Loading the usual authorities is part of what a client waits for.
        bundle = venue.folder / "bundle.pem"
        bundle.write_text(Path(certifi.where()).read_text() + (venue.folder / "ca.pem").read_text())
        venue.environment |= dict.fromkeys(("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"), str(bundle))
        with _child("bench.link", list(map(int, ports)), round_trip) as (venue.link, answer):
            near = dict(zip(ports, json.loads(answer), strict=True))
            venue.config.write_text(re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: str(near[port[0]]), text))
            yield venue


async def _serve(folder, accounts, orders, latency_ms, limits, options):
    import gc

    from ordertui import sim

    if not limits:
        sim.limits.Window.wait_for = sim.limits.TokenBucket.wait_for = lambda self, weight: 0.0
    # A collection in the simulator would be charged to whichever client was being timed.
    gc.disable()
    async with sim.Simulator(Path(folder), orders, latency_ms=latency_ms, accounts=accounts, **options):
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(_serve(*json.loads(sys.argv[1])))
