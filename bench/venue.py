"""The simulator in a process of its own. Run as a module, this file is that process."""

import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

ALL = ("synthetix", "nado", "htx", "predictstreet")


class Venue:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "config.toml"
        self._control = httpx.Client(
            base_url=(folder / "control.url").read_text().strip(), timeout=300, trust_env=False
        )
        self._requests_read = 0

    def post(self, route, **arguments):
        return self._control.post(route, json=arguments).raise_for_status().json()

    def orders(self, **query):
        return self._control.get("/orders", params=query).json()

    def new_requests(self):
        found = self._control.get("/requests", params={"since": self._requests_read}).json()
        self._requests_read += len(found)
        return found


@contextlib.contextmanager
def simulator(accounts=ALL, orders=0, latency_ms=0, limits=True):
    with tempfile.TemporaryDirectory() as folder:
        settings = json.dumps([folder, accounts, orders, latency_ms, limits])
        with subprocess.Popen(
            [sys.executable, "-m", "bench.venue", settings], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as child:
            try:
                child.stdout.readline()
                yield Venue(Path(folder))
            finally:
                child.kill()


async def _serve(folder, accounts, orders, latency_ms, limits):
    import gc

    from ordertui import sim

    if not limits:
        sim.limits.Window.wait_for = sim.limits.TokenBucket.wait_for = lambda self, weight: 0.0
    # A collection in the simulator would be charged to whichever client was being timed.
    gc.disable()
    async with sim.Simulator(Path(folder), orders, latency_ms=latency_ms, accounts=accounts):
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(_serve(*json.loads(sys.argv[1])))
