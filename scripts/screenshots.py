"""Draws screenshots/ from the running dashboard and the simulator. Run it with `make screenshots`."""

import asyncio
import contextlib
import tempfile
import time
from pathlib import Path
from unittest import mock

import resvg_py

from ordertui.core.accounts.account import AccountState
from ordertui.settings.themes import theme_files
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from ordertui.ui.app import DashboardApp
from ordertui.ui.dialogs.confirm import GUARD_SECONDS
from ordertui.ui.options import Options

FOLDER = Path(__file__).parent.parent / "screenshots"
FILTERS = {"btc": "asset:btc", "bids": "side:buy kind:limit"}
VENUES = ("synthetix", "nado", "htx", "hyperliquid", "predictstreet", "polymarket")
FONT = "DejaVu Sans Mono"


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
        svg = self.app.export_screenshot(title="ordertui").replace("font-family: Fira Code", f"font-family: {FONT}")
        png = resvg_py.svg_to_bytes(svg_string=svg, monospace_family=FONT, font_family=FONT)
        (FOLDER / f"{name}.png").write_bytes(bytes(png))
        print(f"screenshots/{name}.png")


@contextlib.asynccontextmanager
async def scene(size, **looks):
    with tempfile.TemporaryDirectory() as folder:
        async with Simulator(Path(folder), orders=192, seed=3, latency_ms=36, accounts=VENUES) as sim:
            desk = Trader(sim.config_path, Path(folder) / "journal.jsonl").desk
            app = DashboardApp(desk, Options(demo=True, named_filters=FILTERS, **looks))
            async with app.run_test(size=size) as pilot:
                accounts = desk.accounts.values()
                await until(lambda: all(each.complete and each.state is AccountState.LIVE for each in accounts))
                await until(lambda: desk.accounts["polymarket"].market_data.prices)
                yield Scene(sim, app, pilot)
            await desk.close()


async def at_a_desk():
    async with scene((160, 45)) as s:
        for order in s.sim.orders("synthetix")[:2]:
            s.sim.fill("synthetix", order["id"])
        await s.filter("market:BTC*,0xebf0*")
        await s.press("down", "space", "space", "down")
        await s.save("main")
        await s.press("u", "/", "ctrl+u", *"venue:predictstreet outcome:")
        await s.press("tab", "tab", "tab", "tab")
        await s.save("filter")
        await s.press("ctrl+u", *"btc sell")
        await s.save("filter-suggestion")
        await s.press("escape")
        await s.filter("asset:eth")
        await s.press("down", "down", "down", "enter")
        await s.save("details")
        await s.press("enter")
        await s.filter("asset:btc side:buy")
        await s.press("a", "x")
        await s.save("confirmation")
        beaten = next(each for each in s.app.screen.plan.orders if each.account == "nado" and each.kind == "limit")
        s.sim.inject("nado", "fill_first", ids=[beaten.id])
        await s.confirm("y")
        await s.save("filled-first")
        await s.press("r")
        await s.save("results")
        await s.press("escape", "h")
        await s.save("history")
        await s.press("escape", "?")
        await s.save("help")
        await s.press("escape", "escape")
        s.sim.inject("htx", "unreachable")
        began = time.monotonic()
        await until(lambda: s.app.desk.accounts["htx"].state is AccountState.STALE and time.monotonic() > began + 6)
        await s.filter("market:ETH*")
        await s.save("venue-down")


async def over_ssh():
    async with scene((80, 24)) as s:
        await s.filter("market:BTC*,CUP-FINAL side:buy")
        await s.press("space", "space")
        await s.save("80x24")
        await s.press("!")
        await s.save("80x24-kill")
        s.sim.inject("htx", "refuse", times=None)
        await s.press("escape", "u", "X")
        await asyncio.sleep(GUARD_SECONDS * 2)
        await s.press("y")
        await until(lambda: s.app.desk.running and s.app.desk.running[0].progress.seconds > 2)
        await s.save("80x24-waiting")
    with mock.patch.dict("os.environ", NO_COLOR="1"):
        async with scene((80, 24), ascii_only=True) as s:
            await s.press("space", "space", "enter")
            await s.save("80x24-ascii")


async def each_theme():
    for name in theme_files(None):
        async with scene((140, 32), theme=name) as s:
            await s.filter("market:ETH*")
            await s.press("x")
            await s.confirm("y")
            await s.press("down", "space", "space")
            await s.save(f"theme-{name}")


async def main():
    with mock.patch("getpass.getuser", lambda: "trader"), mock.patch("socket.gethostname", lambda: "desk"):
        for part in (at_a_desk, over_ssh, each_theme):
            await part()


if __name__ == "__main__":
    asyncio.run(main())
