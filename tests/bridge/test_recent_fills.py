"""The account's fills can be read where nothing was cancelled, as a hold and `cancel --id` need."""

import time

import pytest

from ordertui.core.errors import UsageError
from ordertui.testing.trader import Trader
from tests.bridge.exchanges.binance import Binance
from tests.bridge.exchanges.kraken import KrakenFutures
from tests.bridge.exchanges.kucoin import UnifiedKucoin


@pytest.fixture
async def adapter(exchange, tmp_path):
    trader = Trader(tmp_path / "config.toml", tmp_path / "journal.jsonl")
    yield await trader.account.open()
    await trader.desk.close()


@pytest.mark.parametrize("exchange", [Binance, KrakenFutures], indirect=True)
async def test_the_fills_of_a_named_market_are_read(exchange, adapter):
    order = exchange.place(state="filled", changed=time.time() - 60)

    fills = await adapter.recent_fills(time.time() - 3600, [order.symbol])

    assert [fill.market for fill in fills] == [order.symbol]


@pytest.mark.parametrize("exchange", [KrakenFutures], indirect=True)
async def test_the_fills_of_the_whole_account_are_read(exchange, adapter):
    order = exchange.place(state="filled", changed=time.time() - 60)

    fills = await adapter.recent_fills(time.time() - 3600, None)

    assert [fill.order_id for fill in fills] == [order.id]


@pytest.mark.parametrize("exchange", [Binance, UnifiedKucoin], indirect=True)
async def test_fills_that_go_by_market_are_unknown_while_no_market_is_known(exchange, adapter):
    exchange.place(state="filled", changed=time.time() - 60)

    with pytest.raises(UsageError, match="one market at a time"):
        await adapter.recent_fills(time.time() - 3600, None)
