"""`ordertui demo`: the dashboard on a simulator of its own."""

import contextlib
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

# Seconds for the simulator to start, which is long on a slow host with many orders, and between looks at it.
_START_SECONDS = 120.0
_START_CHECK_SECONDS = 0.01
# Seconds for the simulator to answer a command from the palette.
_CONTROL_SECONDS = 5
# Characters from the end of its log that are shown if it fails to start, which is enough for a traceback.
_LOG_SHOWN = 2000
# A round trip like a real venue's, so that an order can be seen on its way out.
_LATENCY_MS = 40
# Orders a second from the runaway bot: quick enough to alarm, and slow enough to follow.
_RUNAWAY_PER_SECOND = 8
_VENUES = "synthetix,nado,htx,hyperliquid,predictstreet,polymarket"
_FILTERS = {"btc": "asset:btc", "bids": "side:buy kind:limit", "stops": "kind:stop,take-profit,trigger,trailing"}


@contextlib.contextmanager
def _simulator(folder: Path, orders: int, seed: int) -> Iterator[Path]:
    """Run a simulator in a process of its own, and yield the path of its config."""
    # It stops and tidies up when its stdin closes, so it cannot outlive us even if we are killed.
    arguments = ["--dir", str(folder), "--orders", str(orders), "--seed", str(seed), "--latency", str(_LATENCY_MS)]
    command = [sys.executable, "-P", "-m", "ordertui", "sim", *arguments, "--venues", _VENUES, "--for-demo"]
    with (
        (folder / "sim.log").open("w+") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True) as child,
    ):
        try:
            import ordertui.ui.app  # noqa: F401  (loaded while the simulator starts)

            config = folder / "config.toml"
            deadline = time.monotonic() + _START_SECONDS
            while not config.exists():
                if child.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise OrdertuiError(f"The simulator did not start.\n{log.read()[-_LOG_SHOWN:]}")
                time.sleep(_START_CHECK_SECONDS)
            yield config
        finally:
            child.kill()


def _set_runaway_rate(folder: Path, rate: int) -> str:
    """Start the runaway bot, or stop it with a rate of 0. Return what to tell the user."""
    host = (folder / "control.url").read_text().strip().removeprefix("http://")
    with contextlib.closing(http.client.HTTPConnection(host, timeout=_CONTROL_SECONDS)) as control:
        control.request("POST", "/runaway", f'{{"account": "synthetix", "rate": {rate}}}')
        reply = control.getresponse()
        if reply.status != http.HTTPStatus.OK:
            raise OSError(reply.read().decode())
    if rate == 0:
        return "The bot has stopped."
    return "A bot is running away. Watch the count of open orders."


@click.command("demo", epilog="\b\nExamples:\n  ordertui demo\n  ordertui demo --orders 2000 --theme light")
@click.option("--orders", type=click.IntRange(0), default=240, help="How many orders to start with.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same orders.")
@options.dashboard_options
@options.global_options
@click.pass_obj
def demo_command(run: Run, orders: int, seed: int) -> int:
    """Try the dashboard on simulated venues. Your config, keys and journal are not touched."""
    require_terminal(run)
    with tempfile.TemporaryDirectory(prefix="ordertui-demo-") as folder_name:
        folder = Path(folder_name)
        commands = {
            "Demo: set a bot running away": functools.partial(_set_runaway_rate, folder, _RUNAWAY_PER_SECOND),
            "Demo: stop the runaway bot": functools.partial(_set_runaway_rate, folder, 0),
        }
        with _simulator(folder, orders, seed) as config_path:
            config = load_config(config_path, registry.installed())
            config.filters = NamedFilters(**_FILTERS)
            return show(config, run, (), Demo(folder / "journal.jsonl", commands))
