"""Draws screenshots/ from the running dashboard and the simulator. Run it with `make screenshots`."""

import asyncio
import sys
import time
from unittest import mock

from ordertui.core.accounts.account import AccountState
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.settings.themes import theme_files
from ordertui.testing.trader import Trader, until
from ordertui.ui.dialogs.confirm import GUARD_SECONDS
from scripts.recording import record_an_incident
from scripts.scene import scene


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


async def in_an_incident():
    async with scene((160, 45)) as s:
        s.sim.runaway("synthetix", 8, fills=0.1)
        await asyncio.sleep(4)
        await s.press("w", "P")
        await s.save("positions-and-who")
    async with scene((80, 24)) as s:
        s.sim.runaway("synthetix", 8, fills=0.3)
        await asyncio.sleep(3)
        await s.press("w")
        await s.save("80x24-who")
        await s.press("enter", "H")
        await asyncio.sleep(GUARD_SECONDS * 2)
        await s.press("y")
        await until(lambda: s.app.desk.holds and s.app.desk.holds[0].status.filled_first)
        await s.press("P")
        await s.save("80x24-hold")
    async with scene((80, 24), read_only=True) as s:
        other = Trader(s.sim.config_path, s.app.desk.journal.path)
        await other.read()
        s.sim.runaway("synthetix", 8)
        request = Request(Action.SWEEP, Filter.parse("client:grid-*"), hold=600)
        other.desk.hold(other.desk.plan(request), "the grid bot is looping")
        await asyncio.sleep(5)
        await s.save("80x24-supervisor")
        await other.desk.close()


async def each_theme():
    for name in theme_files(None):
        async with scene((140, 32), theme=name) as s:
            await s.filter("market:ETH*")
            await s.press("x")
            await s.confirm("y")
            await s.press("down", "space", "space")
            await s.save(f"theme-{name}")


PARTS = (at_a_desk, over_ssh, in_an_incident, each_theme, record_an_incident)


async def main():
    with mock.patch("getpass.getuser", lambda: "trader"), mock.patch("socket.gethostname", lambda: "desk"):
        for part in PARTS:
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                await part()


if __name__ == "__main__":
    asyncio.run(main())
