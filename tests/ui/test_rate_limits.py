"""What a small screen says when a rate limit slows it."""

import asyncio
import contextlib
import re

from ordertui.testing.trader import until
from ordertui.ui.app import DashboardApp
from ordertui.ui.options import Options
from tests.support.crowd import Crowd


@contextlib.asynccontextmanager
async def screen_of(crowd):
    """Gives a function for the text of a dashboard on a desk that is running already."""
    crowd.desk.follow = lambda: None
    app = DashboardApp(crowd.desk, Options())
    async with app.run_test(size=(80, 24)):
        yield lambda: "\n".join(strip.text for strip in app.screen._compositor.render_strips())


async def test_twenty_accounts_each_have_their_age_and_the_cause_is_given(fast_clock):
    async with Crowd(20) as crowd:
        crowd.desk.follow()
        await asyncio.sleep(150)
        async with screen_of(crowd) as text:
            await until(lambda: "Rate limit:" in text(), 5)
            assert re.search(r"Rate limit: orders \d+m old on \d+ accounts", text())
            assert re.search(r"○ sub-\d+ \d+m", text())
            assert re.search(r"seen \d+m ago", text())


async def test_a_ban_is_shown_once_with_its_end(fast_clock):
    async with Crowd(5) as crowd:
        crowd.budget.ban(600)
        crowd.desk.follow()
        await until(lambda: all(account.error for account in crowd.accounts))
        async with screen_of(crowd) as text:
            await until(lambda: "BANNED until" in text(), 5)
            assert re.search(r"BANNED until \d\d:\d\d:\d\dZ \(9m\), cancels may wait: sub-1, sub-2 and 3 more", text())
            assert "Also in trouble" not in text()
