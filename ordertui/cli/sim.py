"""`ordertui sim`. The simulator is slow to import, so it is imported only when the command runs."""

import shutil
from pathlib import Path

import click

from ordertui.cli import options
from ordertui.core.errors import UsageError
from ordertui.core.text import did_you_mean

_EXAMPLES = """\b
Examples:
  ordertui sim --dir /tmp/sim --orders 500 --still &
  ordertui sim --dir /tmp/other --venues hyperliquid,polymarket &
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
@click.option(
    "--venues",
    metavar="A,B",
    help="By default synthetix,nado,htx,predictstreet. There are also hyperliquid, polymarket and vertex. "
    "A suffix, as in nado-b, gives a further account on that venue.",
)
@click.option("--orders", type=click.IntRange(0), default=200, help="How many orders to start with, in all.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same orders.")
@click.option("--still", is_flag=True, help="No stand-in bot.")
@click.option("--latency", type=click.FloatRange(0, 60_000), default=0, metavar="MS", help="The added round trip.")
@click.option("--tls", is_flag=True, help="Serve https and wss, signed by a throwaway CA in DIR/ca.pem.")
@click.option("--host", default="127.0.0.1", metavar="NAME", help="The name in the config and the certificate.")
@click.option("--real-scale", is_flag=True, help="List 95 Nado products, 13 HTX contracts and 9 Hyperliquid dexes.")
@click.option("--for-demo", is_flag=True, hidden=True)
@options.global_options
def sim_command(
    folder: Path,
    venues: str | None,
    orders: int,
    seed: int,
    still: bool,
    latency: float,
    tls: bool,
    host: str,
    real_scale: bool,
    for_demo: bool,
) -> None:
    """Serve simulated venues on loopback until stopped."""
    from ordertui.sim.serve import serve
    from ordertui.sim.simulator import Simulator

    accounts = _accounts(venues)
    try:
        simulator = Simulator(
            folder,
            orders=orders,
            seed=seed,
            still=still,
            latency_ms=latency,
            accounts=accounts,
            tls=tls,
            host=host,
            real_scale=real_scale,
        )
    except ValueError as error:
        raise UsageError(f"--host: {error}.") from None
    try:
        serve(simulator, until_stdin_closes=for_demo)
    except OSError as error:
        raise UsageError(f"The simulator cannot use {folder}: {error.strerror or error}.") from None
    # The demo may have died without removing its temporary folder.
    if for_demo and folder.name.startswith("ordertui-demo-"):
        shutil.rmtree(folder, ignore_errors=True)


def _accounts(venues: str | None) -> list[str]:
    """Return the names of the accounts that --venues asks for."""
    from ordertui.sim.simulator import USUAL_VENUES, VENUES, venue_of

    if venues is None:
        return list(USUAL_VENUES)
    names = [name.strip().lower() for name in venues.split(",")]
    for name in names:
        if venue_of(name) not in VENUES:
            suggestion = did_you_mean(name, VENUES)
            raise UsageError(f"--venues: no venue '{name}' is simulated.{suggestion} There are: {', '.join(VENUES)}.")
    return names
