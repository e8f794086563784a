"""The running dashboard on simulated venues, and pictures of it."""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import resvg_py

from ordertui.core.accounts.account import AccountState
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from ordertui.ui.app import DashboardApp
from ordertui.ui.dialogs.confirm import GUARD_SECONDS
from ordertui.ui.options import Options

FOLDER = Path(__file__).parent.parent / "screenshots"
FILTERS = {"btc": "asset:btc", "bids": "side:buy kind:limit"}
VENUES = ("synthetix", "nado", "htx", "hyperliquid", "predictstreet", "polymarket")
FONT = "DejaVu Sans Mono"
# Long enough for the dashboard to paint whatever the last key changed.
PAINT_SECONDS = 0.4


def png(svg):
    """Draws one of Textual's screenshots, in a font that is installed."""
    for usual_font in ("Fira Code", "arial"):
        svg = svg.replace(f"font-family: {usual_font}", f"font-family: {FONT}")
    return bytes(resvg_py.svg_to_bytes(svg_string=svg, monospace_family=FONT, font_family=FONT))


class Scene:
    """A dashboard to press keys in, and the simulator behind it."""

    def __init__(self, sim, app, pilot):
        self.sim = sim
        self.app = app
        self.desk = app.desk
        self.pilot = pilot

    async def press(self, *keys):
        await self.pilot.press(*keys)

    async def filter(self, text):
        await self.press("/", "ctrl+u", *text, "enter")

    async def confirm(self):
        """Answers yes, once the confirmation takes keys."""
        await asyncio.sleep(GUARD_SECONDS * 2)
        await self.press("y")

    async def confirm_and_finish(self):
        await self.confirm()
        await until(lambda: not self.desk.running)

    async def until_a_held_order_fills(self):
        await until(lambda: self.desk.holds and self.desk.holds[0].status.filled_first)

    async def save(self, name):
        await self.pilot.pause(PAINT_SECONDS)
        (FOLDER / f"{name}.png").write_bytes(png(self.app.export_screenshot(title="ordertui")))
        print(f"screenshots/{name}.png")


def is_live(account):
    return account.complete and account.state is AccountState.LIVE


@contextlib.asynccontextmanager
async def open_scene(size, *, read_only=False, orders=192, seed=3, **options):
    """Gives a scene once every account has been read. `options` are the dashboard's."""
    with tempfile.TemporaryDirectory() as folder:
        async with Simulator(Path(folder), orders=orders, seed=seed, latency_ms=36, accounts=VENUES) as sim:
            desk = Trader(sim.config_path, Path(folder) / "journal.jsonl").desk
            desk.read_only = read_only
            app = DashboardApp(desk, Options(demo=True, named_filters=FILTERS, **options))
            async with app.run_test(size=size) as pilot:
                await until(lambda: all(is_live(account) for account in desk.accounts.values()))
                await until(lambda: desk.accounts["polymarket"].market_data.prices)
                yield Scene(sim, app, pilot)
            await desk.close()
