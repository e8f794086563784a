"""What is done, and what is said, once a read has waited for long."""

import asyncio
import json
import time

import pytest

from ordertui.cli import console
from ordertui.cli.listing import _list
from ordertui.cli.reading import only_reading, read_each, renew_prices
from ordertui.core.accounts.account import AccountState
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import until
from tests.support.crowd import Crowd

pytestmark = pytest.mark.usefixtures("fast_clock")

FAR_ORDERS = Request(Action.CANCEL, Filter.parse("away>5%"))


async def test_a_first_listing_that_is_still_waiting_when_the_stream_comes_makes_the_account_live():
    async with Crowd(1, streams=True) as crowd:
        (account,) = crowd.accounts
        crowd.adapters[0].seconds_to_subscribe = 7
        crowd.budget.pause(40, Urgency.QUERY)
        first_states = []
        account.snapshot_listeners.append(lambda snapshot: first_states.append(account.state))
        crowd.desk.follow()
        await until(lambda: first_states, 60)
    assert first_states[0] is AccountState.LIVE


async def test_json_says_that_a_list_has_waited_for_long(monkeypatch):
    printed = []
    monkeypatch.setattr(console, "out", printed.append)
    async with Crowd(12) as crowd:
        await _list(crowd.desk, Request(Action.CANCEL), as_json=True, as_csv=False, timeout=None)
    (warning,) = json.loads(printed[0])["warnings"]
    assert "for rate limits, so some of this may be that old" in warning


async def test_prices_that_aged_while_another_account_was_slow_are_read_again():
    async with Crowd(1) as crowd:
        (account,) = crowd.accounts
        await fetch_open_orders(account, FAR_ORDERS, 5)
        await asyncio.sleep(40)
        await renew_prices(FAR_ORDERS, crowd.accounts)
        assert len(FAR_ORDERS.matching(account)) == 1


async def test_reading_prices_again_keeps_to_the_timeout():
    async with Crowd(1) as crowd:
        began = time.monotonic()
        with only_reading(timeout=42):
            await fetch_open_orders(crowd.accounts[0], FAR_ORDERS, 5)
            await asyncio.sleep(40)
            crowd.budget.pause(60, Urgency.QUERY)
            await renew_prices(FAR_ORDERS, crowd.accounts)
        assert time.monotonic() - began < 45


async def test_a_rate_limit_is_named_before_the_accounts_that_are_only_slow(monkeypatch):
    lines = []
    monkeypatch.setattr(console, "progress", lines.append)
    async with Crowd(11) as crowd:
        crowd.adapters[0].hangs = True
        with only_reading(timeout=2):
            await read_each(crowd.accounts, lambda account: fetch_open_orders(account, Request(Action.CANCEL), 2))
    assert lines[0] == "waiting for the rate limit on requests by IP (sub-11) and for sub-1"
