"""The profiles' rate limits, against stubs that count as their exchanges do."""

import os
import time
from pathlib import Path

import pytest

from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.testing.trader import Trader
from tests.bridge.exchanges import Binance, Bitget, Deribit, Gate, Kalshi, Kraken, Mexc, Okx
from tests.bridge.test_native_venues import in_this_process


@pytest.fixture
async def desk(exchange, tmp_path):
    trader = Trader(Path(os.environ["ORDERTUI_CONFIG"]), tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


@pytest.mark.parametrize(
    ("exchange", "shelf", "count"),
    [(Okx, "stop trigger", 30), (Kalshi, None, 80), (Deribit, None, 25), (Bitget, "tpsl stop", 12)],
    indirect=["exchange"],
)
async def test_more_cancels_than_one_window_holds_are_paced_and_never_refused(exchange, desk, shelf, count):
    for _ in range(count):
        exchange.place(shelf)
    assert await desk.read() is None
    await desk.cancel(desk.live_ids())
    assert (exchange.find(), exchange.counts.refused) == ([], 0)


@pytest.mark.parametrize("exchange", [Okx], indirect=True)
async def test_okx_gives_each_instrument_the_whole_limit(exchange, desk):
    stops = [exchange.place("stop trigger", listed["symbol"]) for listed in exchange.markets for _ in range(20)]
    assert await desk.read() is None
    began = time.time()
    await desk.cancel(desk.live_ids())
    assert began < max(stop.changed for stop in stops) < began + 1


@in_this_process
@pytest.mark.parametrize("exchange", [Bitget, Gate], indirect=True)
async def test_a_reply_shows_what_a_bot_is_taking(ordertui, exchange):
    exchange.counts.start_bot(0.5)
    command = ordertui("list")
    await command
    assert any(budget.usage().other_programs for budget in command.desk.host.budgets)


@pytest.mark.parametrize("exchange", [Binance, Deribit, Kraken, Mexc], indirect=True)
async def test_a_dashboard_gets_a_price_for_every_market(exchange, desk):
    symbols = {listed["symbol"] for listed in exchange.markets}
    adapter = await desk.account.open()
    set_purpose(Purpose(Urgency.BACKGROUND))
    assert await adapter.prices(symbols) == {(symbol, None): 110 for symbol in symbols}
