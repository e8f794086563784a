import pytest

from ordertui.core.accounts.contract import Context
from ordertui.core.errors import UsageError
from ordertui.venues.ccxt_bridge import CREDENTIALS
from ordertui.venues.ccxt_bridge.building import build
from ordertui.venues.ccxt_bridge.library import find_class, twin_of
from ordertui.venues.ccxt_bridge.options import constructor_options


def built(exchange, options=(), **references):
    settings = dict.fromkeys(CREDENTIALS) | references | {"exchange": exchange, "options": dict(options)}
    return build(Context(settings, lambda name: f"the-{name}"))[0]


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ({"verbose": True}, "verbose"),
        ({"options": {"ws": {"verbose": True}}}, "verbose"),
        ({"apiKey": "hunter22"}, "must not hold apiKey"),
        ({"options": {"l2Passphrase": "hunter22"}}, "must not hold l2Passphrase"),
        ({"httpsProxy": "http://me:hunter22@127.0.0.1:1"}, "login"),
        ({"urls": {"api": {"rest": "http://venue.invalid"}}}, "loopback only"),
        ({"urls": {"api": {"ws": ["WS://{hostname}/ws"]}}}, "loopback only"),
        ({"proxyUrl": "http://relay.invalid/"}, "loopback only"),
    ],
)
def test_unsafe_options_are_refused_without_their_values(table, problem):
    with pytest.raises(ValueError, match=problem) as refusal:
        constructor_options(table)
    assert "hunter22" not in str(refusal.value)


def test_safe_options_pass_unchanged():
    table = {
        "urls": {"api": {"rest": "https://{hostname}", "ws": "ws://127.0.0.1:9/ws"}},
        "httpsProxy": "http://p.invalid",
    }
    assert constructor_options(table) == table


def test_ccxts_own_options_work_at_either_level():
    table = {"hostname": "a.invalid", "defaultType": "swap", "fetchMarkets": {"types": ["swap"]}, "options": {"x": 1}}
    exchange = built("okx", table)
    assert (exchange.hostname, exchange.options["defaultType"], exchange.options["x"]) == ("a.invalid", "swap", 1)
    assert exchange.options["fetchMarkets"]["types"] == ["swap"]
    assert callable(exchange.fetchMarkets)


@pytest.mark.parametrize(
    ("name", "options", "references", "read"),
    [
        ("okx", {}, {}, {"apiKey", "secret", "password"}),
        ("hyperliquid", {"walletAddress": "0xabc"}, {}, {"privateKey"}),
        ("polymarket", {}, {}, {"privateKey"}),
        ("polymarket", {}, {"apiKey": "env:A"}, {"apiKey"}),
        ("ndax", {}, {}, {"apiKey", "secret", "uid", "login", "password"}),
    ],
)
def test_required_credentials_are_read_though_the_config_leaves_them_out(name, options, references, read):
    exchange = built(name, options, **references)
    assert {each for each in CREDENTIALS if getattr(exchange, each, None) == f"the-{each}"} == read


def test_an_unknown_exchange_gets_a_suggestion():
    with pytest.raises(UsageError, match="Did you mean 'binance'"):
        find_class("binanse")


@pytest.mark.parametrize(
    ("name", "package", "twin"),
    [
        ("hyperliquid", "pro", "prediction.hyperliquid"),
        ("prediction.hyperliquid", "prediction", "hyperliquid"),
        ("polymarket", "prediction", "ordinary.polymarket"),
        ("ordinary.polymarket", "pro", "polymarket"),
        ("kalshi", "prediction", None),
        ("coinsph", "async_support", None),
    ],
)
def test_names_that_two_classes_share(name, package, twin):
    assert (find_class(name).__module__.split(".")[1], twin_of(name)) == (package, twin)


async def test_the_proxy_carries_everything_but_loopback(stub, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"http://{stub.host}")
    urls = {"api": {"rest": "https://venue.invalid"}}
    assert "the proxy refused" in await stub.trader("okx", options={"urls": urls}).read()
    assert {method for method, _, _ in stub.requests} == {"CONNECT"}
