"""Runs the simulator as a process of its own."""

import asyncio
import os
import shlex
import signal
import sys

from ordertui.sim.simulator import Simulator


def serve(simulator: Simulator, *, until_stdin_closes: bool = False) -> None:
    """Serve until SIGINT or SIGTERM. With `until_stdin_closes`, it also ends with its parent, however that dies."""
    asyncio.run(_serve(simulator, until_stdin_closes))


async def _serve(simulator: Simulator, until_stdin_closes: bool) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if until_stdin_closes:
        _watch_stdin(stop)
    async with simulator:
        print(
            f"Simulator ready: config {simulator.config_path}, control {simulator.control_url}",
            file=sys.stderr,
        )
        if simulator.ca_path.exists():
            print(f"For clients: export SSL_CERT_FILE={shlex.quote(str(simulator.ca_path))}", file=sys.stderr)
        await stop.wait()


def _watch_stdin(stop: asyncio.Event) -> None:
    """Set `stop` when stdin closes."""
    loop = asyncio.get_running_loop()
    stdin = sys.stdin.fileno()

    def read() -> None:
        if not os.read(stdin, 4096):
            loop.remove_reader(stdin)
            stop.set()

    try:
        loop.add_reader(stdin, read)
    except PermissionError:
        # Files and /dev/null cannot be polled, and nobody holds their other end.
        stop.set()
