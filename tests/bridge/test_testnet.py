"""No way of asking for a test network ends at production."""

import pytest
from aiohttp.test_utils import RawTestServer

from ordertui.core.errors import UsageError
from tests.bridge.exchanges import Deribit
from tests.bridge.rig import write_config
from tests.bridge.test_settings import built
from tests.support.terminal import ordertui


@pytest.mark.parametrize(
    ("name", "options", "call", "sign"),
    [
        ("binance", None, "fapiPrivateGetOpenOrders", "//demo-fapi.binance.com/"),
        ("binance", {"enableDemoTrading": True}, "privateGetOpenOrders", "//demo-api.binance.com/"),
        ("binance", {"options": {"sandboxMode": True}}, "privateGetOpenOrders", "//testnet.binance.vision/"),
        ("bybit", None, "privateGetV5OrderRealtime", "//api-testnet.bybit.com/"),
        ("bybit", {"demo": True}, "privateGetV5OrderRealtime", "//api-demo.bybit.com/"),
        ("okx", {"demo": True}, "privateGetTradeOrdersPending", "'x-simulated-trading': '1'"),
        ("bitget", None, "privateSpotGetV2SpotTradeUnfilledOrders", "'PAPTRADING': '1'"),
        ("deribit", {"sandbox": True}, "privateGetGetOpenOrders", "//test.deribit.com/"),
    ],
)
async def test_each_way_of_asking_reaches_the_test_network(name, options, call, sign):
    exchange = built(name, options or {}, testnet=options is None)

    async def unsent(url, method, headers, body):
        return f"{url} {exchange.prepare_request_headers(headers)}"

    exchange.fetch = unsent
    assert (sign in await getattr(exchange, call)(), exchange.on_testnet) == (True, True)


@pytest.mark.parametrize(
    ("name", "options"),
    [("kraken", None), ("mexc", {"sandbox": True}), ("kucoin", {"demo": True}), ("binanceus", None)],
)
def test_an_exchange_without_one_is_refused(name, options):
    with pytest.raises(UsageError, match=f"no test network for {name}"):
        built(name, options or {}, testnet=options is None)


def test_a_production_host_left_in_the_test_urls_is_off_limits():
    exchange = built("deribit", testnet=True)
    with pytest.raises(UsageError, match="which is production"):
        exchange.client("wss://www.deribit.com/ws/api/v2")


async def test_doctor_shows_it(tmp_path, monkeypatch):
    exchange = Deribit()
    for name, secret in exchange.secrets().items():
        monkeypatch.setenv(name, secret)
    async with RawTestServer(exchange.answer) as server:
        account = exchange.account(f"127.0.0.1:{server.port}", testnet=True)
        urls = account["options"]["urls"]
        urls["test"] = urls.pop("api")
        done = await ordertui("doctor", "--config", write_config(tmp_path / "config.toml", desk=account))
    assert "desk (ccxt) TESTNET" in done.out and "0 open orders in the deribit testnet account" in done.out
