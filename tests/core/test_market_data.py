"""Titles and prices, on a venue where each is a request of its own and on one that prices every market at once."""

import asyncio

import pytest

from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.testing.trader import until

# Predictstreet allows an IP address 600 reads of markets a minute.
BACKGROUND_READS_PER_MINUTE = 150
# They are spread over the minute, and routine reads leave a little for those that events ask for.
ROUTINE_READS_IN_20_SECONDS = 48


@pytest.fixture
def venue():
    return "predictstreet"


@pytest.fixture
def market_data(trader):
    return trader.account.market_data


def place_in_markets(rig, count):
    rig.sim.widen(rig.account, count)
    markets = sorted(rig.sim.markets(rig.account))[:count]
    for market in markets:
        rig.place(market)
    return markets


def priced(trader):
    return {order.market for order in trader.orders().values() if trader.account.market_price(order)}


def titled(trader):
    return {order.market for order in trader.orders().values() if order.title}


async def test_the_rows_on_screen_get_titles_and_prices_first(rig, trader, market_data):
    visible = place_in_markets(rig, 120)[-20:]
    market_data.show(visible)

    await trader.follow()

    await until(lambda: priced(trader) & titled(trader) >= set(visible), seconds=10)


async def test_the_rows_on_screen_keep_their_prices_while_the_others_are_read(rig, trader, market_data):
    visible = place_in_markets(rig, 120)[-10:]
    market_data.show(visible)
    await trader.follow()
    await until(lambda: priced(trader) >= set(visible))

    for _ in range(11):
        await asyncio.sleep(5)
        assert priced(trader) >= set(visible)

    assert len(titled(trader)) > 3 * len(visible)
    assert len(rig.requests("public")) <= BACKGROUND_READS_PER_MINUTE


async def test_rows_that_scroll_into_view_do_not_wait_behind_those_that_left_it(rig, trader, market_data):
    markets = place_in_markets(rig, 120)
    market_data.show(markets[:48])
    await trader.follow()
    await asyncio.sleep(5)

    market_data.show(markets[-20:])

    await until(lambda: priced(trader) >= set(markets[-20:]), seconds=25)


@pytest.mark.parametrize(("venue", "action"), [("predictstreet", "orderbook"), ("polymarket", "market")])
async def test_one_failure_loses_no_other_price(rig, trader, market_data, action):
    place_in_markets(rig, 4)
    await trader.read()
    rig.inject("server_error", on=action)

    cause = await market_data.load_prices()

    assert "prices could not be read" in cause
    assert len(priced(trader)) == 3


async def test_each_price_has_its_own_age(rig, trader, market_data):
    rig.place("CUP-FINAL")
    await trader.read()
    await market_data.load_prices()
    await asyncio.sleep(8)
    rig.place("RATE-CUT")
    await trader.read()
    await market_data.load_prices()

    await asyncio.sleep(25)

    assert priced(trader) == {"RATE-CUT"}


async def test_a_filter_on_prices_is_in_doubt_while_a_market_has_none(rig, trader, market_data):
    rig.place("CUP-FINAL")
    await trader.read()
    await market_data.load_prices()
    rig.place("RATE-CUT")
    await trader.read()

    assert market_data.why_orders_lack_prices() == "some market prices have not been read lately"


async def test_a_job_does_not_wait_for_background_reads(rig, trader, market_data):
    markets = place_in_markets(rig, 60)
    await trader.read()

    async def read_in_the_background():
        set_purpose(Purpose(Urgency.BACKGROUND))
        await market_data.load_titles()

    trader.account.tasks.spawn(read_in_the_background())
    await until(lambda: len(titled(trader)) == ROUTINE_READS_IN_20_SECONDS)

    async with asyncio.timeout(10):
        await market_data.load_titles()

    assert titled(trader) == set(markets)


@pytest.mark.parametrize("venue", ["htx"])
async def test_an_adapter_that_names_no_batch_size_is_given_every_market_at_once(rig, trader, market_data, monkeypatch):
    markets = place_in_markets(rig, 4)
    await trader.read()
    asked = []

    async def prices(markets):
        asked.append(set(markets))
        return {}

    monkeypatch.setattr(trader.account.adapter, "prices", prices)

    await market_data.load_prices()

    assert asked == [set(markets)]
