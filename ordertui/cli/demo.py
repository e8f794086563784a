"""`ordertui demo`: the dashboard on a simulator of its own."""

import contextlib
import dataclasses
import functools
import http.client
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import click

from ordertui import registry
from ordertui.cli import options
from ordertui.cli.dashboard import Demo, require_terminal, show
from ordertui.cli.options import Run
from ordertui.core.errors import OrdertuiError
from ordertui.core.orders.filter import NamedFilters
from ordertui.settings.config import load_config

_START_SECONDS = 120.0
_LATENCY_MS = 40
_RUNAWAY_PER_SECOND = 8
_VENUES = "synthetix,nado,htx,hyperliquid,predictstreet,polymarket"
_FILTERS = {"btc": "asset:btc", "bids": "side:buy kind:limit", "stops": "kind:stop,take-profit,trigger,trailing"}


@contextlib.contextmanager
def _simulator(folder: Path, orders: int, seed: int) -> Iterator[Path]:
    # It stops and tidies up when its stdin closes, so it cannot outlive us even if we are killed.
    arguments = ["--dir", str(folder), "--orders", str(orders), "--seed", str(seed), "--latency", str(_LATENCY_MS)]
    command = [sys.executable, "-P", "-m", "ordertui", "sim", *arguments, "--venues", _VENUES, "--for-demo"]
    with (
        (folder / "sim.log").open("w+") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True) as child,
    ):
        try:
            import ordertui.ui.app  # noqa: F401  (loaded while the simulator starts)

            config, deadline = folder / "config.toml", time.monotonic() + _START_SECONDS
            while not config.exists():
                if child.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise OrdertuiError(f"The simulator did not start.\n{log.read()[-2000:]}")
                time.sleep(0.01)
            yield config
        finally:
            child.kill()


def _run_away(folder: Path, rate: int) -> str:
    host = (folder / "control.url").read_text().strip().removeprefix("http://")
    with contextlib.closing(http.client.HTTPConnection(host, timeout=5)) as control:
        control.request("POST", "/runaway", f'{{"account": "synthetix", "rate": {rate}}}')
        if (reply := control.getresponse()).status != http.HTTPStatus.OK:
            raise OSError(reply.read().decode())
    return "A bot is running away. Watch the count of open orders." if rate else "The bot has stopped."


@click.command("demo", epilog="\b\nExamples:\n  ordertui demo\n  ordertui demo --orders 2000 --theme light")
@click.option("--orders", type=click.IntRange(0), default=240, help="How many orders to start with.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same orders.")
@options.dashboard_options
@options.global_options
@click.pass_obj
def demo_command(run: Run, orders: int, seed: int) -> int:
    """Try the dashboard on simulated venues. Your config, keys and journal are not touched."""
    require_terminal(run)
    with tempfile.TemporaryDirectory(prefix="ordertui-demo-") as folder, _simulator(Path(folder), orders, seed) as path:
        config = dataclasses.replace(load_config(path, registry.installed()), filters=NamedFilters(**_FILTERS))
        commands = {
            "Demo: set a bot running away": functools.partial(_run_away, Path(folder), _RUNAWAY_PER_SECOND),
            "Demo: stop the runaway bot": functools.partial(_run_away, Path(folder), 0),
        }
        return show(config, run, (), Demo(Path(folder) / "journal.jsonl", commands))
