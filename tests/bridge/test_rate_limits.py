"""Binance, Bybit and KuCoin, measured at stubs that count requests as those exchanges do."""

import asyncio
import os
import re
import time
from collections import Counter
from pathlib import Path

import pytest

from ordertui import registry
from ordertui.cli.session import _proxy_in_use
from ordertui.core.accounts.host_state import HostState
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import Journal
from ordertui.core.planning.plan import Action, Request
from ordertui.settings import paths
from ordertui.settings.config import load_config
from ordertui.testing.trader import until
from tests.bridge.exchanges import Binance, Bybit, Kucoin
from tests.bridge.exchanges.base import Refusal
from tests.bridge.exchanges.general import Bitstamp
from tests.bridge.rig import write_config

OUTAGE = Refusal({"code": -1001, "msg": "Internal error"}, 500)
FUTURES_ONLY = {"options": {"defaultType": "swap"}}


def on(*stubs):
    return pytest.mark.parametrize("exchange", stubs, indirect=True)


@pytest.fixture
def configure_accounts(exchange, monkeypatch):
    """Write a config with one account for each table of settings."""

    def configure(*all_settings):
        for name, secret in exchange.secrets(len(all_settings)).items():
            monkeypatch.setenv(name, secret)
        accounts = {}
        for number, settings in enumerate(all_settings):
            accounts[f"desk{number}"] = exchange.account(exchange.host, number, **settings)
        write_config(Path(os.environ["ORDERTUI_CONFIG"]), **accounts)

    return configure


@pytest.fixture
async def open_desk(exchange):
    """Open a desk as a dashboard does. It shares the state folder with the test's commands."""
    desks = []

    def open_one():
        journal = paths.journal_path()
        host = HostState(journal.parent, _proxy_in_use())
        config = load_config(Path(os.environ["ORDERTUI_CONFIG"]), registry.installed())
        desks.append(Desk(registry.make_accounts(config, print, host), Journal(journal), host=host))
        return desks[-1]

    yield open_one
    for desk in desks:
        await desk.close()


async def follow(desk):
    desk.follow()
    await until(lambda: all(account.complete for account in desk.accounts.values()))


def request_counts(exchange):
    return Counter(line for _, line in exchange.requests)


def place_many(exchange, count):
    return [exchange.place() for _ in range(count)]


# Pools and weights.


@on(Binance)
async def test_a_dashboard_of_usd_m_and_coin_m_takes_a_quarter_of_their_one_limit(
    exchange, configure_accounts, open_desk
):
    configure_accounts({"exchange": "binanceusdm", **FUTURES_ONLY}, {"exchange": "binancecoinm", **FUTURES_ONLY})
    await follow(open_desk())
    idle_since = time.time()
    await asyncio.sleep(65)
    assert 0.1 < exchange.counts.peak_shares(idle_since)["futures"] <= 0.25


@on(Binance, Kucoin)
async def test_a_kill_is_charged_exactly_what_the_exchange_counts(exchange, open_desk):
    for shelf in exchange.shelves:
        exchange.place(shelf)
    desk = open_desk()
    await desk.start(desk.plan_unread(Request(Action.KILL))).finished
    counted = sum(tally.total() for tally in exchange.counts.tallies.values())
    assert sum(budget.usage().ours for budget in desk.host.budgets) == counted


@on(Bitstamp)
async def test_accounts_on_an_exchange_with_no_profile_share_ccxts_rate(exchange, configure_accounts, open_desk):
    configure_accounts({}, {})
    desk = open_desk()
    await desk.start(desk.plan_unread(Request(Action.KILL))).finished
    assert [(budget.name, budget.sharers) for budget in desk.host.budgets] == [("ccxt's rate", 2)]


@on(Kucoin)
async def test_a_kill_on_kucoin_futures_sweeps_by_market(ordertui, exchange):
    place_many(exchange, 30)
    done = await ordertui("kill", "--yes")
    assert done.code == 0, done.err
    assert request_counts(exchange)["DELETE /api/v3/orders"] == 2
    assert exchange.counts.peak_shares()["futures"] < 0.05


# A listing that fails in part.


@on(Binance)
async def test_a_kill_reads_again_only_the_orders_that_cannot_be_listed(ordertui, exchange):
    exchange.configure(**FUTURES_ONLY)
    exchange.place()
    exchange.refusals["GET /dapi/v1/openAlgoOrders"] = OUTAGE
    done = await ordertui("kill", "--yes")
    assert done.code == 3
    assert exchange.find() == []
    assert request_counts(exchange)["GET /dapi/v1/openOrders"] <= 3
    assert exchange.counts.peak_shares()["futures"] <= 0.25


@on(Binance)
async def test_a_new_order_is_cancelled_while_another_kind_cannot_be_listed(ordertui, exchange):
    exchange.configure(**FUTURES_ONLY)
    exchange.refusals["GET /dapi/v1/openAlgoOrders"] = OUTAGE
    kill = ordertui("kill", "--yes")
    await until(lambda: request_counts(exchange)["GET /dapi/v1/openAlgoOrders"] >= 6)
    late = exchange.place()
    await kill
    assert late.state == "cancelled"


@on(Binance)
async def test_everything_is_listed_again_once_the_failed_orders_can_be(ordertui, exchange):
    exchange.configure(**FUTURES_ONLY)
    exchange.refusals["GET /dapi/v1/openAlgoOrders"] = OUTAGE
    kill = ordertui("kill", "--yes")
    await until(lambda: request_counts(exchange)["GET /dapi/v1/openAlgoOrders"] >= 6)
    late = exchange.place()
    exchange.refusals.clear()
    done = await kill
    assert done.code == 0, done.err
    assert late.state == "cancelled"


# Bybit's batches, and its cancel-all that leaves stops.


@on(Bybit)
async def test_the_preview_charges_a_bybit_batch_by_its_orders(ordertui, exchange):
    place_many(exchange, 120)
    done = await ordertui("kill", "--keep-stops", "--dry-run")
    assert "12 calls (by id), about 11s at the rate limit" in done.err


@on(Bybit)
async def test_keep_stops_on_bybit_sweeps_a_market_whose_stops_are_market_orders(ordertui, exchange):
    place_many(exchange, 120)
    stop = exchange.place("linear USDT stop")
    done = await ordertui("kill", "--keep-stops", "--yes")
    assert done.code == 0, done.err
    assert exchange.find() == [stop]
    assert request_counts(exchange)["POST /v5/order/cancel-batch"] == 0


def stop_with_a_limit_price(exchange):
    return exchange.place("linear USDT stop", extra={"orderType": "Limit"})


def stop_that_has_fired(exchange):
    return exchange.fire(exchange.place("linear USDT stop"))


def entry_that_carries_a_stop(exchange):
    return exchange.place(carries_stop=True)


@on(Bybit)
@pytest.mark.parametrize("place_kept", [stop_with_a_limit_price, stop_that_has_fired, entry_that_carries_a_stop])
async def test_keep_stops_on_bybit_goes_by_id_where_a_sweep_could_cost_a_stop(ordertui, exchange, place_kept):
    place_many(exchange, 50)
    kept = place_kept(exchange)
    await ordertui("kill", "--keep-stops", "--yes")
    assert exchange.find() == [kept]
    assert exchange.sweeps == []
    assert exchange.counts.refused == 0


# Bans and pauses.


@pytest.mark.parametrize(("exchange", "seconds"), [(Binance, 130), (Bybit, 600)], indirect=["exchange"])
async def test_a_dashboard_sends_nothing_during_a_ban_and_comes_back_after_it(exchange, open_desk, seconds):
    exchange.configure(markets=["BTC/USDT:USDT"])
    exchange.place()
    desk = open_desk()
    await follow(desk)
    exchange.counts.ban(seconds)
    await asyncio.sleep(30)  # Each pool has met the ban by then.
    exchange.counts.sent_while_banned.clear()
    late = exchange.place()

    await asyncio.sleep(exchange.counts.banned_for)
    assert exchange.counts.sent_while_banned == {}
    (account,) = desk.accounts.values()
    await until(lambda: any(row.order.venue_id == late.id for row in account.order_cache.live()))


@on(Bybit)
async def test_a_command_is_told_of_the_ban_that_another_has_met_and_of_its_end(ordertui, exchange):
    exchange.counts.ban(600)
    await ordertui("positions")
    exchange.counts.sent_while_banned.clear()
    done = await ordertui("list")
    assert done.code == 3
    assert re.search(r"banned this host for \d+s, until \d\d:\d\d:\d\dZ", done.err)
    assert exchange.counts.sent_while_banned == {}


@on(Bybit)
async def test_a_403_for_the_country_is_no_ban(ordertui, exchange):
    exchange.refusals["GET"] = Refusal("<html>It is configured to block access from your country.</html>", 403)
    await ordertui("list")
    exchange.refusals.clear()
    assert (await ordertui("list")).code == 0


@on(Binance)
async def test_a_ban_on_binance_spot_stops_margin_requests_too(ordertui, exchange):
    exchange.configure(skip=["margin", "linear", "inverse", "option"])
    exchange.counts.ban(600)
    await ordertui("list", "--timeout", "1")
    exchange.counts.sent_while_banned.clear()
    exchange.configure(skip=["spot", "linear", "inverse", "option"])
    await ordertui("list", "--timeout", "1")
    assert exchange.counts.sent_while_banned == {}


@on(Binance)
async def test_cancels_on_binance_sit_out_the_whole_wait_that_a_read_was_given(ordertui, exchange):
    exchange.configure(markets=["BTC/USDT:USDT"])
    order = exchange.place()
    exchange.refusals["GET /fapi"] = Refusal({"code": -1003, "msg": "Too many requests"}, 429, {"Retry-After": "130"})
    began = time.time()
    await ordertui("list", "--timeout", "1")
    exchange.refusals.clear()
    done = await ordertui("kill", "--yes")
    assert done.code == 0, done.err
    assert order.changed >= began + 130


# Beside a bot that takes 90% of every limit.


@on(Binance, Bybit, Kucoin)
async def test_a_kill_beside_a_busy_bot_clears_the_book(ordertui, exchange):
    exchange.counts.start_bot()
    for shelf in exchange.shelves:
        exchange.place(shelf)
    done = await ordertui("kill", "--yes")
    assert exchange.find() == []
    assert done.code == 0, done.err


@on(Binance)
@pytest.mark.parametrize("second", [1, 5])
async def test_a_dashboard_that_opens_early_in_binances_minute_causes_the_bot_no_429(
    exchange, configure_accounts, open_desk, second
):
    configure_accounts(FUTURES_ONLY, FUTURES_ONLY)
    await asyncio.sleep((second - time.time()) % 60)
    exchange.counts.start_bot()
    open_desk().follow()
    await asyncio.sleep(60)
    assert exchange.counts.peak_shares()["futures"] > 0.05
    assert exchange.counts.bot_refused == 0


@on(Bybit, Kucoin)
async def test_a_script_that_lists_causes_the_bot_no_429(ordertui, exchange):
    exchange.counts.start_bot()
    for _ in range(3):
        assert (await ordertui("list")).code == 0
    await asyncio.sleep(30)
    assert exchange.counts.refused == 0
    assert exchange.counts.bot_refused == 0


@on(Bybit)
async def test_a_kill_of_several_bybit_accounts_beside_a_bot_earns_no_ban(ordertui, exchange, configure_accounts):
    configure_accounts({}, {}, {})
    exchange.counts.start_bot()
    for account in range(3):
        exchange.place(account=account)
    done = await ordertui("kill", "--yes")
    assert exchange.counts.sent_while_banned == {}
    assert exchange.counts.tallies["requests", None, ""].refused == 0
    assert (done.code, exchange.find()) == (0, []), done.err
