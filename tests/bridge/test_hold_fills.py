"""Binance gives fills one market at a time, so a hold can vouch for them only where its filter names the markets."""

import pytest

from tests.bridge.exchanges.binance import Binance

pytestmark = pytest.mark.parametrize("exchange", [Binance], indirect=True)


@pytest.fixture(autouse=True)
def without_a_stream(exchange):
    """The stub serves no stream and no prices, so a hold's requests for those are no fault of the bridge."""
    yield
    exchange.unrouted.clear()


async def test_a_hold_of_the_whole_account_says_that_its_fills_are_unchecked(ordertui, exchange):
    exchange.place()

    done = await ordertui("kill", "--hold", "3s", "--yes", "--json")

    assert done.code == 0, done.err
    assert done.json["fills_checked"] is False
    assert any("one market at a time" in warning for warning in done.json["warnings"])


async def test_a_hold_of_one_market_checks_its_fills(ordertui, exchange):
    order = exchange.place()

    done = await ordertui("sweep", f"market:{order.symbol}", "--hold", "3s", "--yes", "--json")

    assert done.code == 0, done.err
    assert done.json["fills_checked"] is True
