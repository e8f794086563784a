"""Changes that a release of ccxt could bring, made to the installed one."""

import asyncio
import inspect

import ccxt.async_support
import ccxt.prediction
import ccxt.pro
import pytest
from ccxt.async_support.base.exchange import BaseExchange
from ccxt.async_support.base.prediction_exchange import PredictionExchange
from ccxt.async_support.base.ws.client import Client

from ordertui.core.errors import UsageError
from ordertui.sim import Simulator
from ordertui.venues.ccxt_bridge.compatibility import check_overrides
from ordertui.venues.ccxt_bridge.library import find_class, twin_of
from tests.bridge.rig import bridged_account, production_urls, write_config
from tests.interop.clients import on_loopback
from tests.support.command import Command, commands_in_process


def remove(monkeypatch, exchange_class, name):
    """Take an attribute out of the class and all its bases."""
    for base in exchange_class.__mro__:
        if name in vars(base):
            monkeypatch.delattr(base, name)


def refusal(exchange):
    with pytest.raises(UsageError) as refused:
        check_overrides(exchange)
    return str(refused.value)


def test_the_overrides_fit_every_class_of_the_installed_ccxt():
    names = [name for name in ccxt.async_support.exchanges if name != "polymarket"]
    names += ["ordinary.polymarket", *(f"prediction.{name}" for name in ccxt.prediction.exchanges)]
    refusals = []
    for name in names:
        try:
            check_overrides(find_class(name)())
        except UsageError as error:
            refusals.append(str(error))
    assert refusals == []


@pytest.mark.parametrize(
    ("exchange_name", "method"),
    [
        ("aster", "initialize_client"),
        ("grvt", "initialize_client"),
        ("hyperliquid", "initialize_client"),
        ("hyperliquid", "handle_builder_fee_approval"),
        ("prediction.hyperliquid", "initialize_client"),
        ("pacifica", "initialize_client"),
        ("lighter", "handle_builder_fee_approval"),
        ("lighter", "change_api_key"),
        ("kalshi", "parse_prediction_order"),
        ("deribit", "fetch2"),
        ("deribit", "on_json_response"),
        ("deribit", "check_ws_proxy_settings"),
    ],
)
def test_a_method_that_is_gone_is_refused(exchange_name, method, monkeypatch):
    exchange = find_class(exchange_name)()
    check_overrides(exchange)

    remove(monkeypatch, type(exchange), method)

    assert f"its method {method} is gone" in refusal(exchange)


def test_a_blocked_method_that_is_left_only_as_an_alias_is_refused(monkeypatch):
    exchange = find_class("aster")()
    for name, method in inspect.getmembers(type(exchange), inspect.isfunction):
        if "initialize_client" in method.__code__.co_names:
            remove(monkeypatch, type(exchange), name)

    assert "its method initialize_client is not called any more" in refusal(exchange)


async def with_one_more_parameter(self, path, api, method, params, config, retries=0): ...
async def with_one_parameter_less(self, path, api, method, params): ...
async def in_another_order(self, path, method, api, params, config): ...
async def with_a_keyword(self, path, api, method, params, config, *, retries=0): ...
def not_asynchronous(self, path, api, method, params, config): ...


@pytest.mark.parametrize(
    "fetch2", [with_one_more_parameter, with_one_parameter_less, in_another_order, with_a_keyword, not_asynchronous]
)
def test_a_method_with_a_new_signature_is_refused(fetch2, monkeypatch):
    exchange = find_class("deribit")()
    monkeypatch.setattr(BaseExchange, "fetch2", fetch2)

    assert "its method fetch2 is called in a new way" in refusal(exchange)


def test_a_new_parameter_ahead_of_those_that_an_override_reads_is_refused(monkeypatch):
    async def fetch(self, session, url, method="GET", headers=None, body=None): ...

    exchange = find_class("deribit")()
    monkeypatch.setattr(BaseExchange, "fetch", fetch)

    assert "its method fetch is called in a new way" in refusal(exchange)


def test_a_new_parameter_that_an_override_passes_on_is_accepted(monkeypatch):
    def parse_prediction_order(self, order, market=None, outcome=None): ...

    exchange = find_class("kalshi")()
    monkeypatch.setattr(PredictionExchange, "parse_prediction_order", parse_prediction_order)

    assert check_overrides(exchange) is None


def test_a_setting_that_is_gone_is_refused(monkeypatch):
    exchange = find_class("deribit")()
    remove(monkeypatch, type(exchange), "timeout_on_exit")

    assert "its attribute timeout_on_exit is gone" in refusal(exchange)


def test_a_socket_method_that_is_gone_is_refused(monkeypatch):
    exchange = find_class("deribit")()
    remove(monkeypatch, Client, "handle_text_or_binary_message")

    assert "its sockets' handle_text_or_binary_message is gone" in refusal(exchange)


async def test_a_kill_refuses_only_the_account_whose_overrides_do_not_fit(stub, tmp_path, monkeypatch):
    remove(monkeypatch, ccxt.pro.hyperliquid, "initialize_client")
    hyperliquid = {
        "venue": "ccxt",
        "exchange": "hyperliquid",
        "walletAddress": "env:STUB_walletAddress",
        "privateKey": "env:STUB_privateKey",
        "options": {"urls": {"api": on_loopback(production_urls("hyperliquid"), stub.host)}},
    }
    async with Simulator(tmp_path / "sim", orders=4, accounts=("htx",)) as sim:
        htx = bridged_account(sim, "htx") | {"markets": sim.markets("htx")}
        config = write_config(tmp_path / "config.toml", hyperliquid=hyperliquid, htx=htx)

        with commands_in_process(asyncio.get_running_loop()):
            killed = await Command("kill", "--yes", "--config", config)

        assert sim.orders(state="open") == []
    assert stub.requests == []
    assert killed.code == 3
    assert "is not safe to use on hyperliquid: its method initialize_client is gone" in killed.err


def add_class(monkeypatch, package, name):
    new_class = type(name, (), {})
    monkeypatch.setattr(package, name, new_class, raising=False)
    monkeypatch.setattr(package, "exchanges", [*package.exchanges, name])
    return new_class


def remove_class(monkeypatch, package, name):
    monkeypatch.setattr(package, "exchanges", [other for other in package.exchanges if other != name])


@pytest.mark.parametrize("name", ["kalshi", "limitless", "myriad", "opinion", "polymarket", "predictfun", "sxbet"])
def test_a_new_ordinary_class_does_not_take_a_prediction_exchanges_name(name, monkeypatch):
    add_class(monkeypatch, ccxt.async_support, name)

    assert find_class(name) is getattr(ccxt.prediction, name)


def test_a_new_ordinary_class_is_offered_under_a_prefix(monkeypatch):
    new_class = add_class(monkeypatch, ccxt.async_support, "kalshi")

    assert find_class(twin_of("kalshi")) is new_class


def test_a_new_prediction_class_does_not_take_an_ordinary_exchanges_name(monkeypatch):
    add_class(monkeypatch, ccxt.prediction, "okx")

    assert find_class("okx") is ccxt.pro.okx


def test_a_new_prediction_exchange_needs_the_prefix(monkeypatch):
    add_class(monkeypatch, ccxt.prediction, "newcomer")

    with pytest.raises(UsageError, match=r'write exchange = "prediction\.newcomer"'):
        find_class("newcomer")


def test_a_name_whose_prediction_class_is_gone_does_not_fall_to_the_ordinary_one(monkeypatch):
    remove_class(monkeypatch, ccxt.prediction, "polymarket")

    with pytest.raises(UsageError, match="no exchange named 'polymarket'"):
        find_class("polymarket")


def test_a_name_whose_ordinary_class_is_gone_does_not_fall_to_the_prediction_one(monkeypatch):
    remove_class(monkeypatch, ccxt.async_support, "binance")
    remove_class(monkeypatch, ccxt.pro, "binance")

    with pytest.raises(UsageError, match="no exchange named 'binance'"):
        find_class("binance")
