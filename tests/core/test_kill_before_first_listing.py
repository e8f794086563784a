"""A kill from a dashboard that has not yet listed every market."""

import time

from ordertui.core.planning.plan import Action, Request
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until


async def test_orders_on_screen_do_not_wait_for_every_accounts_sweep(fast_clock, tmp_path):
    """A window of 10 s has room for two of Nado's account-wide calls."""
    accounts = ("nado", "nado-b", "nado-c")
    async with Simulator(tmp_path / "sim", accounts=accounts, orders=0, real_scale=True) as sim:
        desk = Trader(sim.config_path, tmp_path / "journal.jsonl").desk
        for name, account in desk.accounts.items():
            sim.place(name, market="BTC-PERP", kind="limit")
            account.shows_every_market = True
            await account.open()
            for family in account.families:
                await account.fetch_snapshot(family, ["BTC-PERP"])

        began = time.monotonic()
        desk.start(desk.plan(Request(Action.KILL)), None)
        await until(lambda: not sim.orders(state="open"), 60)
        seconds = time.monotonic() - began
        await desk.close()
    assert seconds < 9
