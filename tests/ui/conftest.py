import asyncio
import contextlib
import time

import pytest

from ordertui.testing.trader import Trader, until
from ordertui.ui.app import DashboardApp
from ordertui.ui.dialogs.confirm import GUARD_SECONDS, Confirm
from ordertui.ui.options import Options


class Seat:
    """A trader in front of the dashboard."""

    def __init__(self, app, pilot, trader):
        self.app, self.pilot, self.trader = app, pilot, trader
        self.table = app.dashboard.table

    @property
    def text(self):
        return "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())

    async def shows(self, *texts):
        try:
            await until(lambda: all(text in self.text for text in texts), 20)
        except AssertionError:
            raise AssertionError(f"{texts} is not on this screen:\n{self.text}") from None

    async def press(self, *keys):
        for key in keys:
            self.app.simulate_key(key) if len(key) > 1 else await self.pilot.press(key)
            await self.pilot.pause(0)

    async def filter(self, text):
        await self.press("/", "ctrl+u")
        self.app.dashboard.bar.insert(text)
        await self.press("enter")

    async def answer(self, *keys):
        await until(lambda: isinstance(self.app.screen, Confirm))
        await self.pilot.pause(0)
        seen = time.monotonic()
        await until(lambda: time.monotonic() > seen + GUARD_SECONDS + 0.05)
        await self.press(*keys)

    async def settled(self):
        await until(lambda: self.app.dashboard.is_active and not self.app.desk.running)
        await asyncio.sleep(0)
        return self.app.dashboard.status.result[1]

    def shown_ids(self):
        view = self.table.view
        return [view[index].order.id for index in range(len(view))]


@pytest.fixture
def seat(sim, tmp_path):
    @contextlib.asynccontextmanager
    async def sit(size=(160, 45), wait=True, read_only=False, **options):
        trader = Trader(sim.config_path, tmp_path / "journal.jsonl")
        trader.desk.read_only = read_only
        app = DashboardApp(trader.desk, Options(**options))
        try:
            async with app.run_test(size=size) as pilot:
                seat = Seat(app, pilot, trader)
                if wait:
                    await until(lambda: all(account.complete for account in trader.accounts))
                    await until(lambda: seat.table.view.live == len(sim.orders(state="open")) and seat.table.cursor)
                yield seat
        finally:
            await trader.desk.close()
        if app.crash:
            raise app.crash

    return sit
