"""Draws screenshots/ from the running dashboard and the simulator. Run it with `make screenshots`."""

import asyncio
import sys
from unittest import mock

from ordertui.core.accounts.account import AccountState
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.settings.themes import theme_files
from ordertui.testing.trader import Trader, until
from scripts.recording import record_an_incident
from scripts.scene import open_scene


async def at_a_desk():
    async with open_scene((160, 45)) as scene:
        for order in scene.sim.orders("synthetix")[:2]:
            scene.sim.fill("synthetix", order["id"])
        await scene.filter("market:BTC*,0xebf0*")
        await scene.press("down", "space", "space", "down")
        await scene.save("main")
        await scene.press("u", "/", "ctrl+u", *"venue:predictstreet outcome:")
        await scene.press("tab", "tab", "tab", "tab")
        await scene.save("filter")
        await scene.press("ctrl+u", *"btc sell")
        await scene.save("filter-suggestion")
        await scene.press("escape")
        await scene.filter("asset:eth")
        await scene.press("down", "down", "down", "enter")
        await scene.save("details")
        await scene.press("enter")
        await scene.filter("asset:btc side:buy")
        await scene.press("a", "x")
        await scene.save("confirmation")
        targets = scene.app.screen.plan.orders
        beaten = next(order for order in targets if order.account == "nado" and order.kind == "limit")
        scene.sim.inject("nado", "fill_first", ids=[beaten.id])
        await scene.confirm_and_finish()
        await scene.save("filled-first")
        await scene.press("r")
        await scene.save("results")
        await scene.press("escape", "h")
        await scene.save("history")
        await scene.press("escape", "?")
        await scene.save("help")
        await scene.press("escape", "escape")
        scene.sim.inject("htx", "unreachable")
        await asyncio.sleep(6)  # So that the rows have an age worth showing.
        await until(lambda: scene.desk.accounts["htx"].state is AccountState.STALE)
        await scene.filter("market:ETH*")
        await scene.save("venue-down")


async def over_ssh():
    async with open_scene((80, 24)) as scene:
        await scene.filter("market:BTC*,CUP-FINAL side:buy")
        await scene.press("space", "space")
        await scene.save("80x24")
        await scene.press("!")
        await scene.save("80x24-kill")
        scene.sim.inject("htx", "refuse", times=None)
        await scene.press("escape", "u", "X")
        await scene.confirm()
        await until(lambda: scene.desk.running and scene.desk.running[0].progress.seconds > 2)
        await scene.save("80x24-waiting")
    with mock.patch.dict("os.environ", NO_COLOR="1"):
        async with open_scene((80, 24), ascii_only=True) as scene:
            await scene.press("space", "space", "enter")
            await scene.save("80x24-ascii")


async def in_an_incident():
    async with open_scene((160, 45)) as scene:
        scene.sim.runaway("synthetix", 8, fills=0.1)
        await asyncio.sleep(4)
        await scene.press("w", "P")
        await scene.save("positions-and-who")
    async with open_scene((80, 24)) as scene:
        scene.sim.runaway("synthetix", 8, fills=0.3)
        await asyncio.sleep(3)
        await scene.press("w")
        await scene.save("80x24-who")
        await scene.press("enter", "H")
        await scene.confirm()
        await scene.until_a_held_order_fills()
        await scene.press("P")
        await scene.save("80x24-hold")
    async with open_scene((80, 24), read_only=True) as scene:
        other = Trader(scene.sim.config_path, scene.desk.journal.path)
        await other.read()
        scene.sim.runaway("synthetix", 8)
        request = Request(Action.SWEEP, Filter.parse("client:grid-*"), hold=600)
        other.desk.hold(other.desk.plan(request), "the grid bot is looping")
        await asyncio.sleep(5)
        await scene.save("80x24-supervisor")
        await other.desk.close()


async def for_the_tutorial():
    """The steps of docs/tutorial.md, on the orders that the demo starts with."""
    async with open_scene((140, 32), orders=240, seed=1) as scene:
        await scene.save("tutorial-start")
        await scene.filter("asset:btc side:buy")
        await scene.press("space", "space", "x")
        await scene.save("tutorial-cancel")
        await scene.confirm_and_finish()
        await scene.press("escape")
        scene.sim.runaway("synthetix", 8, fills=0.1)
        await asyncio.sleep(3)
        await scene.press("w", "enter", "H")
        await scene.confirm()
        await scene.until_a_held_order_fills()
        await scene.press("P")
        await scene.save("tutorial-hold")
        scene.sim.runaway("synthetix", 0)
        await scene.press("z")
        await until(lambda: not scene.desk.holds)
        await scene.press("!")
        await scene.save("tutorial-kill")


async def each_theme():
    for name in theme_files(None):
        async with open_scene((140, 32), theme=name) as scene:
            await scene.filter("market:ETH*")
            await scene.press("x")
            await scene.confirm_and_finish()
            await scene.press("down", "space", "space")
            await scene.save(f"theme-{name}")


PARTS = (at_a_desk, over_ssh, in_an_incident, for_the_tutorial, each_theme, record_an_incident)


async def main(names):
    """Draws the parts that are named, or all of them."""
    with mock.patch("getpass.getuser", lambda: "trader"), mock.patch("socket.gethostname", lambda: "desk"):
        for part in PARTS:
            if not names or part.__name__ in names:
                await part()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1:]))
