"""Markets are loaded once for the host, and a stored list that is out of date hides no order."""

import asyncio
import os
from pathlib import Path

import pytest

from ordertui.testing.trader import Trader, until
from tests.bridge.exchanges.base import Refusal, route
from tests.bridge.exchanges.binance import Binance
from tests.bridge.exchanges.deribit import Deribit
from tests.bridge.exchanges.okx import Okx
from tests.bridge.rig import write_config
from tests.bridge.stub import SECRETS, market

OLD = "BTC/USDT:USDT"
# Its name is close enough to the other to pass for a typo.
NEW = "BTCB/USDT:USDT"


class ServesItsMarkets:
    """Leaves the markets out of the config, so that ccxt asks for them."""

    market_list = None
    """A pattern for the request."""

    def account(self, host, number=0, **settings):
        table = super().account(host, number, **settings)
        del table["options"]["markets"]
        return table

    def open_market(self):
        self.markets = (*self.markets, market(NEW, self.new_id))

    def times_asked(self, path):
        return sum(path in line for _, line in self.requests)

    def swaps(self):
        return [listed for listed in self.markets if listed.get("linear")]


class OkxSwaps(ServesItsMarkets, Okx):
    market_list = "public/instruments"
    new_id = "BTCB-USDT-SWAP"
    options = {"fetchMarkets": {"types": ["swap"]}}  # noqa: RUF012

    @route("GET /api/v5/public/instruments")
    def instruments(self, asked):
        terms = {"instType": "SWAP", "settleCcy": "USDT", "ctVal": "1", "state": "live"}
        if asked["instType"] != "SWAP":
            return [{"instId": "BTC-USDT", "instType": "SPOT", "baseCcy": "BTC", "quoteCcy": "USDT", "state": "live"}]
        return [terms | {"instId": swap["id"], "uly": f"{swap['base']}-USDT"} for swap in self.swaps()]


class BinanceFutures(ServesItsMarkets, Binance):
    market_list = "exchangeInfo"
    options = {"fetchMarkets": {"types": ["linear"]}}  # noqa: RUF012

    @route("GET /fapi/v1/exchangeInfo")
    def exchange_info(self, asked):
        terms = {"contractType": "PERPETUAL", "quoteAsset": "USDT", "marginAsset": "USDT", "status": "TRADING"}
        return {"symbols": [terms | {"symbol": swap["id"], "baseAsset": swap["base"]} for swap in self.swaps()]}


class DeribitSwaps(ServesItsMarkets, Deribit):
    new_id = "BTCB_USDT-PERPETUAL"
    options = {"has": {"fetchCurrencies": False}}  # noqa: RUF012

    @route("GET /api/v2/public/get_instruments")
    def instruments(self, asked):
        terms = {"kind": "future", "settlement_period": "perpetual", "contract_size": 1, "is_active": True}
        return [
            terms
            | {"instrument_name": swap["id"], "base_currency": swap["base"]}
            | {"counter_currency": swap["quote"], "settlement_currency": swap["settle"]}
            for swap in self.markets
        ]


on_okx = pytest.mark.parametrize("exchange", [OkxSwaps], indirect=True)
on_binance = pytest.mark.parametrize("exchange", [BinanceFutures], indirect=True)


@pytest.fixture
async def stored(ordertui, exchange):
    """An earlier command has stored the markets."""
    assert (await ordertui("list")).code == 0
    exchange.requests.clear()
    await asyncio.sleep(1)


@pytest.fixture
async def dashboard(exchange, tmp_path):
    trader = Trader(Path(os.environ["ORDERTUI_CONFIG"]), tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def configure_accounts(exchange, monkeypatch, count):
    for name, secret in exchange.secrets(count).items():
        monkeypatch.setenv(name, secret)
    accounts = {f"desk{number}": exchange.account(exchange.host, number) for number in range(count)}
    write_config(Path(os.environ["ORDERTUI_CONFIG"]), **accounts)


def markets_of(finished):
    return [order["market"] for order in finished.json["orders"]]


@on_okx
async def test_several_accounts_load_the_markets_once(ordertui, exchange, monkeypatch):
    configure_accounts(exchange, monkeypatch, 3)
    assert (await ordertui("list")).code == 0
    assert exchange.times_asked(exchange.market_list) == 1


@on_okx
async def test_a_later_kill_starts_from_the_stored_markets(ordertui, exchange, stored):
    exchange.place()
    killed = await ordertui("kill", "--yes")
    assert killed.code == 0, killed.err
    assert exchange.times_asked(exchange.market_list) == 0


@on_okx
async def test_an_option_that_changes_the_markets_is_not_answered_from_anothers_copy(ordertui, exchange, stored):
    exchange.configure(options={"fetchMarkets": {"types": ["spot", "swap"]}})
    await ordertui("list")
    assert exchange.times_asked(exchange.market_list) == 1


@on_okx
async def test_an_order_in_a_new_market_is_listed_under_its_symbol(ordertui, exchange, stored):
    exchange.open_market()
    exchange.place(symbol=NEW)
    assert markets_of(await ordertui("list", "--json")) == [NEW]


@on_okx
async def test_a_position_in_a_new_market_is_shown_under_its_symbol(ordertui, exchange, stored):
    exchange.open_market()
    exchange.hold(NEW)
    shown = await ordertui("positions", "--json")
    assert [position["market"] for position in shown.json["positions"]] == [NEW]


@on_okx
async def test_an_excluded_market_that_is_new_is_spared(ordertui, exchange, stored):
    exchange.open_market()
    spared = exchange.place(symbol=NEW)
    exchange.place(symbol=OLD)
    await ordertui("sweep", "--yes", "--", f"-market:{NEW}")
    assert exchange.find() == [spared]


@on_okx
@pytest.mark.parametrize("scope", [f"market:{NEW}", "market:BTCB-USDT-SWAP", "asset:BTCB"])
async def test_a_new_market_with_no_orders_is_not_taken_for_a_typo(ordertui, exchange, stored, scope):
    exchange.open_market()
    exchange.place(symbol=OLD)
    swept = await ordertui("sweep", "--yes", scope)
    assert swept.code == 0, swept.err


@on_okx
async def test_the_markets_setting_may_name_a_new_market(ordertui, exchange, stored):
    exchange.open_market()
    exchange.place(symbol=NEW)
    exchange.configure(markets=[NEW])
    assert markets_of(await ordertui("list", "--json")) == [NEW]


@on_okx
async def test_a_kill_takes_an_order_in_a_new_market_while_the_list_is_down(ordertui, exchange, stored):
    exchange.open_market()
    exchange.place(symbol=NEW)
    exchange.refusals[exchange.market_list] = Refusal({}, 503)
    killed = await ordertui("kill", "--yes")
    assert (killed.code, exchange.find()) == (0, []), killed.err


@on_okx
async def test_a_filter_by_name_is_in_doubt_about_an_order_whose_market_cannot_be_read(ordertui, exchange, stored):
    exchange.open_market()
    exchange.place(symbol=NEW)
    exchange.refusals[exchange.market_list] = Refusal({}, 503)
    assert (await ordertui("list", "asset:BTC")).code == 3


@on_okx
async def test_a_dashboard_asks_less_and_less_about_a_market_that_is_never_loaded(exchange, dashboard):
    exchange.place("spot")
    await dashboard.follow()
    await asyncio.sleep(100)
    # The first load, and then a look at once, after 30 s and after another 60 s.
    assert exchange.times_asked(exchange.market_list) <= 4


@on_okx
async def test_the_dashboards_accounts_share_each_read_of_prices(exchange, monkeypatch, tmp_path):
    configure_accounts(exchange, monkeypatch, 3)
    for number in range(3):
        exchange.place(account=number)
    trader = Trader(Path(os.environ["ORDERTUI_CONFIG"]), tmp_path / "journal.jsonl")
    try:
        trader.desk.follow()
        await until(lambda: all(account.market_data.prices for account in trader.accounts))
    finally:
        await trader.desk.close()
    assert exchange.times_asked("market/tickers") == 1


@pytest.mark.parametrize("exchange", [DeribitSwaps], indirect=True)
async def test_a_kill_names_the_position_in_a_new_market_that_no_listing_showed(ordertui, exchange, stored):
    exchange.open_market()
    exchange.place(symbol=NEW)
    exchange.held.append(exchange.markets[-1])
    killed = await ordertui("kill", "--yes")
    assert f"Still held: SHORT 2 {NEW}" in killed.err


@on_binance
async def test_a_private_reply_that_comes_with_the_markets_is_not_stored(ordertui, exchange, tmp_path):
    exchange.refusals["capital/config"] = Refusal([{"coin": "BTC", "free": "private balance", "networkList": []}], 200)
    exchange.configure(options={"has": {"fetchCurrencies": True}})
    await ordertui("list")
    assert exchange.times_asked("capital/config") == 1
    stored_text = "".join(path.read_text() for path in tmp_path.glob("**/markets/*"))
    assert "BTCUSDT" in stored_text
    assert "private balance" not in stored_text
    assert SECRETS["apiKey"] not in stored_text
