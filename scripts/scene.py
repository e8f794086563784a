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


def png(svg):
    svg = svg.replace("font-family: Fira Code", f"font-family: {FONT}").replace(
        "font-family: arial", f"font-family: {FONT}"
    )
    return bytes(resvg_py.svg_to_bytes(svg_string=svg, monospace_family=FONT, font_family=FONT))


class Scene:
    def __init__(self, sim, app, pilot):
        self.sim, self.app, self.pilot = sim, app, pilot

    async def press(self, *keys):
        await self.pilot.press(*keys)

    async def filter(self, text):
        await self.press("/", "ctrl+u", *text, "enter")

    async def confirm(self, *keys):
        await asyncio.sleep(GUARD_SECONDS * 2)
        await self.press(*keys)
        await until(lambda: not self.app.desk.running)

    async def save(self, name):
        await self.pilot.pause(0.4)
        (FOLDER / f"{name}.png").write_bytes(png(self.app.export_screenshot(title="ordertui")))
        print(f"screenshots/{name}.png")


@contextlib.asynccontextmanager
async def scene(size, read_only=False, **looks):
    with tempfile.TemporaryDirectory() as folder:
        async with Simulator(Path(folder), orders=192, seed=3, latency_ms=36, accounts=VENUES) as sim:
            desk = Trader(sim.config_path, Path(folder) / "journal.jsonl").desk
            desk.read_only = read_only
            app = DashboardApp(desk, Options(demo=True, named_filters=FILTERS, **looks))
            async with app.run_test(size=size) as pilot:
                accounts = desk.accounts.values()
                await until(lambda: all(each.complete and each.state is AccountState.LIVE for each in accounts))
                await until(lambda: desk.accounts["polymarket"].market_data.prices)
                yield Scene(sim, app, pilot)
            await desk.close()
