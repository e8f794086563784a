"""Many accounts on one rate limit: who waits, for how long, and what is said about it."""

import asyncio
import time

import pytest

from ordertui.cli import console
from ordertui.cli.rate_shares import measure_prices, rate_shares, share_findings
from ordertui.cli.reading import only_reading, read_each
from ordertui.core.accounts.account import AccountState
from ordertui.core.accounts.purpose import Urgency
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import until
from ordertui.wording import rate_limits
from tests.support.crowd import LIMIT, LISTING_WEIGHT, PRICES_WEIGHT, Crowd

pytestmark = pytest.mark.usefixtures("fast_clock")


def list_within(seconds):
    return lambda account: fetch_open_orders(account, Request(Action.CANCEL), seconds)


async def test_a_wait_for_the_share_is_not_taken_for_a_dead_venue():
    async with Crowd(12) as crowd:
        with only_reading():
            assert await read_each(crowd.accounts, list_within(5)) == [None] * 12


async def test_a_silent_venue_runs_out_of_time_while_others_wait_for_their_share():
    async with Crowd(12) as crowd:
        crowd.adapters[0].hangs = True
        with only_reading():
            problems = await read_each(crowd.accounts, list_within(5))
    assert problems[0] == "not read within 5s"


async def test_a_timeout_that_was_given_holds_and_names_the_rate_limit():
    async with Crowd(12) as crowd:
        with only_reading(timeout=5):
            problems = await read_each(crowd.accounts, list_within(5))
    assert problems[-1] == "not read within 5s: it was waiting for the rate limit on requests by IP"


async def test_a_terminal_is_told_what_a_command_waits_for(monkeypatch):
    lines = []
    monkeypatch.setattr(console, "progress", lines.append)
    async with Crowd(12) as crowd:
        with only_reading(timeout=2):
            await read_each(crowd.accounts, list_within(2))
    assert lines[0] == "waiting for the rate limit on requests by IP (sub-11, sub-12)"


async def test_a_long_ban_is_reported_and_not_sat_out():
    async with Crowd(1) as crowd:
        crowd.budget.ban(100)
        with only_reading():
            (problem,) = await read_each(crowd.accounts, list_within(5))
    assert "banned this host for 100s, until" in problem


async def test_positions_that_a_command_had_to_wait_for_are_not_called_stale():
    async with Crowd(1) as crowd:
        (account,) = crowd.accounts
        crowd.budget.pause(70, Urgency.QUERY)
        with only_reading():
            await read_each(crowd.accounts, lambda account: account.position_cache.load(5))
        assert account.position_cache.doubt is None


async def test_every_polled_account_is_listed_again_and_listings_outweigh_prices():
    async with Crowd(10) as crowd:
        crowd.desk.follow()
        await asyncio.sleep(300)
    listings = [len(adapter.listed_at) for adapter in crowd.adapters]
    price_reads = [len(adapter.priced_at) for adapter in crowd.adapters]
    assert min(listings) >= 2
    assert sum(listings) * LISTING_WEIGHT > 6 * sum(price_reads) * PRICES_WEIGHT


async def test_a_streamed_account_stays_live_while_its_listing_waits():
    async with Crowd(10, streams=True) as crowd:
        crowd.desk.follow()
        await asyncio.sleep(100)
        assert any(map(rate_limits.has_slowed_listing, crowd.accounts))
        assert {account.state for account in crowd.accounts} == {AccountState.LIVE}
        assert rate_limits.late_orders(crowd.accounts) == []


async def test_a_listing_of_one_market_does_not_pass_for_a_first_listing_that_is_waiting():
    async with Crowd(12, streams=True) as crowd:
        crowd.desk.follow()
        await asyncio.sleep(5)
        account = next(account for account in crowd.accounts if not account.complete)
        await account.fetch_snapshot(account.families[0], ["BTC"])
        assert not account.complete


async def test_a_kill_does_not_queue_behind_a_dashboards_reads():
    async with Crowd(4) as crowd:
        crowd.desk.follow()
        await asyncio.sleep(20)
        await until(lambda: crowd.budget.has_queued_optional_reads)
        began = time.monotonic()
        result = await crowd.desk.start(crowd.desk.plan(Request(Action.KILL))).finished
        assert result.complete
        assert time.monotonic() - began < 10


async def test_doctor_gives_the_shares_that_it_has_measured():
    async with Crowd(10) as crowd:
        with only_reading():
            await read_each(crowd.accounts, list_within(5))
            await read_each(crowd.accounts, measure_prices)
        (share,) = rate_shares(crowd.accounts, streamed=[])
    assert share.one_list == 10 * LISTING_WEIGHT
    assert share.one_kill == 10 * (2 * LISTING_WEIGHT + 1)
    # Orders are polled twelve times a minute, and prices six times.
    assert share.dashboard_wants == pytest.approx(10 * (12 * LISTING_WEIGHT + 6 * PRICES_WEIGHT) / LIMIT)
    assert share_findings([share])[0].details[1] == "so it slows: orders every 2m, prices every 4m"
