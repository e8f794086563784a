"""The simulator's htx and nado accounts, reached through ccxt."""

import contextlib
import dataclasses
import functools
import json
import re
import socket
import time
import tomllib
from urllib.parse import urlsplit

import ccxt.pro
import tomlkit
from eth_hash.auto import keccak

from ordertui.venues import ccxt_bridge
from tests.interop.clients import on_loopback
from tests.support.rig import SimulatorRig


@contextlib.contextmanager
def no_way_out(monkeypatch):
    """A URL that a test failed to move to loopback meets a proxy that takes no connections."""
    with socket.socket() as dead_end:
        dead_end.bind(("127.0.0.1", 0))
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{dead_end.getsockname()[1]}")
        yield


def bridge_on_this_loop(monkeypatch):
    """A thread of the adapter's own would not follow the fast clock."""
    monkeypatch.setattr(ccxt_bridge, "VENUE", dataclasses.replace(ccxt_bridge.VENUE, isolated=False))
    # ccxt dates its signatures by this.
    monkeypatch.setattr(time, "time_ns", lambda: int(time.time() * 1e9))
    # ccxt's own Keccak is pure Python, and would take a good part of the suite's time.
    monkeypatch.setattr("ccxt.static_dependencies.keccak.SHA3", lambda data: keccak(bytes(data)))


@functools.cache
def production_urls(name):
    return getattr(ccxt.pro, name)().urls["api"]


def bridged_account(sim, name):
    """The config table that reaches the same account as the simulator's own."""
    native = tomllib.loads(sim.config_path.read_text())["accounts"][name]
    host = urlsplit(native.get("rest_url") or native["gateway_url"]).netloc
    urls = on_loopback(production_urls(name), host)
    if sim.ca_path.exists():
        urls = json.loads(re.sub(r'"(http|ws)://', r'"\1s://', json.dumps(urls)))
    if name == "htx":
        credentials = {"apiKey": native["access_key"], "secret": native["secret_key"]}
        options = {
            "hostname": host,
            "urls": {"api": urls, "hostnames": {"spot": host, "contract": host}},
            "defaultType": "swap",
            "options": {"fetchMarkets": {"types": {"spot": False, "linear": False}}},
        }
    else:
        address = sim.config_path.with_name("nado.address")
        address.write_text(native["address"])
        address.chmod(0o600)
        credentials = {"walletAddress": f"file:{address}", "privateKey": native["private_key"]}
        options = {"urls": {"api": urls | {"trigger": native["trigger_url"], "archive": native["archive_url"]}}}
    return {"venue": "ccxt", "exchange": name, **credentials, "options": options}


def write_config(path, **accounts):
    path.write_text(tomlkit.dumps({"accounts": accounts}))
    return path


def symbol(market):
    base, quote = market.split("-")
    return f"{base}/USDT0:USDT0" if quote == "PERP" else f"{base}/USD:{base}"


class BridgeRig(SimulatorRig):
    def __init__(self, sim, account):
        super().__init__(sim, account)
        self._native_names = {symbol(market): market for market in self.markets}
        self.markets = list(self._native_names)
        self.config = sim.config_path.with_name("bridged.toml")
        self.configure()

    def configure(self, **settings):
        write_config(self.config, **{self.account: bridged_account(self.sim, self.account) | settings})

    def place(self, market=None, *arguments, **fields):
        return super().place(self._native_names.get(market), *arguments, **fields)

    def orders(self):
        return [order | {"market": symbol(order["market"])} for order in super().orders()]
