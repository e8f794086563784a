"""`ordertui sim`."""

import shutil
from pathlib import Path

import click

from ordertui.cli import options
from ordertui.core.errors import UsageError

_EXAMPLES = """\b
Examples:
  ordertui sim --dir /tmp/sim --orders 500 --still &
  ordertui --config /tmp/sim/config.toml
  curl "$(cat /tmp/sim/control.url)/orders"
"""


@click.command("sim", epilog=_EXAMPLES)
@click.option(
    "--dir",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="Where to write config.toml, control.url and throwaway keys.",
)
@click.option("--orders", type=click.IntRange(0), default=200, help="How many orders to start with, in all.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same orders.")
@click.option("--still", is_flag=True, help="No stand-in bot.")
@click.option("--latency", type=click.FloatRange(0, 60_000), default=0, metavar="MS", help="The added round trip.")
@click.option("--tls", is_flag=True, help="Serve https and wss, signed by a throwaway CA in DIR/ca.pem.")
@click.option("--host", default="127.0.0.1", metavar="NAME", help="The name in the config and the certificate.")
@click.option("--for-demo", is_flag=True, hidden=True)
@options.global_options
def sim_command(
    folder: Path, orders: int, seed: int, still: bool, latency: float, tls: bool, host: str, for_demo: bool
) -> None:
    """Serve simulated venues on loopback until stopped."""
    from ordertui.sim import Simulator
    from ordertui.sim.serve import serve

    try:
        simulator = Simulator(folder, orders, seed, still, latency, tls=tls, host=host)
    except ValueError as error:
        raise UsageError(f"--host: {error}.") from None
    try:
        serve(simulator, until_stdin_closes=for_demo)
    except OSError as error:
        raise UsageError(f"The simulator cannot use {folder}: {error.strerror or error}.") from None
    if for_demo and folder.name.startswith("ordertui-demo-"):
        shutil.rmtree(folder, ignore_errors=True)
