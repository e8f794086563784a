"""The simulator in a process of its own. Run as a module, this file is that process."""

import asyncio
import contextlib
import gc
import json
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from unittest import mock

import certifi
import httpx

DEFAULT_VENUES = ("synthetix", "nado", "htx", "predictstreet")
NATIVE_VENUES = (*DEFAULT_VENUES, "hyperliquid", "polymarket")
# A trader on another continent than the venue.
ROUND_TRIP_SECONDS = 0.15
# HTX counts calls over a window of this length.
HTX_WINDOW_SECONDS = 3.0
PEER_COMMAND = (str(Path(".venv-peers/bin/python").absolute()), "bench/peers.py")

# A control call returns only when its storm is over, which can take minutes.
_CONTROL_TIMEOUT_SECONDS = 300
_LOOPBACK_PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+")


class Venue:
    """A running simulator, driven through its control routes."""

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "config.toml"
        self.environment = {"ORDERTUI_STATE_DIR": str(folder)}
        """The variables that a client of this simulator needs."""
        self.link = None
        """The process of `bench/link.py`, if clients connect through one."""
        control_url = (folder / "control.url").read_text().strip()
        self._control = httpx.Client(base_url=control_url, timeout=_CONTROL_TIMEOUT_SECONDS, trust_env=False)
        self._requests_read = 0

    def environment_applied(self):
        """A context in which this process is itself a client of the simulator."""
        return mock.patch.dict(os.environ, self.environment)

    def post(self, route, **arguments):
        response = self._control.post(route, json=arguments)
        response.raise_for_status()
        return response.json()

    def orders(self, **query):
        return self._control.get("/orders", params=query).json()

    def markets(self, account):
        return self._control.get("/markets", params={"account": account}).json()

    def usage(self, venue):
        return self._control.get("/usage", params={"venue": venue}).json()

    def reset_usage(self):
        self._control.delete("/usage").raise_for_status()

    def new_requests(self):
        """The requests that the venues have received since the last call of this method."""
        requests = self._control.get("/requests", params={"since": self._requests_read}).json()
        self._requests_read += len(requests)
        return requests

    def connections(self, since=0.0):
        """The link's records of the connections opened since a Unix time."""
        self.link.stdin.write(b"\n")
        connections = json.loads(self.link.stdout.readline())
        return [connection for connection in connections if connection["opened"] >= since]

    def last_arrival(self, requests):
        """The Unix time at which the link handed the last of these requests to the venue.

        The venue's own time for a request can be later, because it may have been too busy to read it.
        """
        deliveries_by_port = defaultdict(list)
        for connection in self.connections():
            deliveries_by_port[connection.get("port")] += connection["delivered"]

        arrivals = []
        for request in requests:
            deliveries = deliveries_by_port[request["port"]]
            arrivals.append(max(delivered for delivered in deliveries if delivered <= request["time"]))
        return max(arrivals)


def of_kind(requests, *kinds):
    return [request for request in requests if request["kind"] in kinds]


def count_rate_limited(requests):
    return sum(request["limited"] for request in requests)


@contextlib.contextmanager
def _child_process(module, *settings):
    """Run a module, and yield its process and its first line of output, which says that it is ready."""
    command = [sys.executable, "-m", module, json.dumps(settings)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield process, process.stdout.readline()
        finally:
            process.kill()


@contextlib.contextmanager
def simulator(accounts=DEFAULT_VENUES, orders=0, latency_ms=0, limits=True, **options):
    """Yield venues that clients reach directly. `options` go to `ordertui.sim.Simulator`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        _child_process("bench.venue", folder, accounts, orders, latency_ms, limits, options),
    ):
        yield Venue(Path(folder))


@contextlib.contextmanager
def simulator_behind_link(accounts, orders=0, round_trip=ROUND_TRIP_SECONDS, real_scale=True, limits=True):
    """Yield venues that speak TLS, at the far end of a link that delays every packet."""
    with simulator(accounts, orders, limits=limits, tls=True, real_scale=real_scale) as venue:
        _trust_certificate(venue)
        config = venue.config.read_text()
        venue_ports = list(dict.fromkeys(map(int, _LOOPBACK_PORT.findall(config))))
        with _child_process("bench.link", venue_ports, round_trip) as (link, first_line):
            venue.link = link
            link_ports = dict(zip(venue_ports, json.loads(first_line), strict=True))
            venue.config.write_text(_replace_ports(config, link_ports))
            yield venue


def _trust_certificate(venue):
    # The usual authorities stay in the bundle, because loading them is part of what a client waits for.
    usual_authorities = Path(certifi.where()).read_text()
    simulator_authority = (venue.folder / "ca.pem").read_text()
    bundle = venue.folder / "bundle.pem"
    bundle.write_text(usual_authorities + simulator_authority)
    venue.environment["SSL_CERT_FILE"] = str(bundle)
    venue.environment["REQUESTS_CA_BUNDLE"] = str(bundle)


def _replace_ports(config, new_ports):
    def new_port(match):
        return str(new_ports[int(match[0])])

    return _LOOPBACK_PORT.sub(new_port, config)


def _never_wait(limit, weight):
    return 0.0


async def _serve(folder, accounts, orders, latency_ms, limits, options):
    from ordertui import sim

    if not limits:
        sim.limits.Window.wait_for = _never_wait
        sim.limits.TokenBucket.wait_for = _never_wait
    # A collection in the simulator would be charged to whichever client was being timed.
    gc.disable()
    async with sim.Simulator(Path(folder), orders, latency_ms=latency_ms, accounts=accounts, **options):
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(_serve(*json.loads(sys.argv[1])))
