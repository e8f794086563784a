"""Accounts that reach Hyperliquid and Polymarket through ccxt, against the simulated venues."""

import tomllib
from decimal import Decimal
from urllib.parse import urlsplit

import pytest

from ordertui.sim import Simulator
from ordertui.venues.ccxt_bridge.library import find_class
from tests.bridge.rig import write_config
from tests.interop.clients import on_loopback

CREDENTIALS = {
    "hyperliquid": {"privateKey": "private_key"},
    "polymarket": {"apiKey": "api_key", "secret": "api_secret", "password": "api_passphrase"},
}


@pytest.fixture(params=CREDENTIALS)
async def bridged(request, ordertui, tmp_path, monkeypatch):
    name = request.param
    async with Simulator(tmp_path / "sim", accounts=(name,)) as sim:
        native = tomllib.loads(sim.config_path.read_text())["accounts"][name]
        urls = find_class(name).describe(object.__new__(find_class(name)))["urls"]["api"]
        options = {
            "urls": {"api": on_loopback(urls, urlsplit(native["rest_url"]).netloc)},
            "walletAddress": native.get("account_address") or native["signer_address"],
        }
        if name == "polymarket":
            options["funder"] = native["wallet_address"]
        secrets = {theirs: native[ours] for theirs, ours in CREDENTIALS[name].items()}
        account = {"venue": "ccxt", "exchange": name, **secrets, "options": options}
        monkeypatch.setenv("ORDERTUI_CONFIG", str(write_config(tmp_path / "config.toml", desk=account)))
        yield sim, name


async def test_they_are_listed_and_killed(ordertui, bridged):
    sim, name = bridged
    markets = ["BTC", "xyz:GOLD"] if name == "hyperliquid" else sim.markets(name)[:2]
    placed = [sim.place(name, market, "buy", size="40") for market in markets for _ in range(3)]
    for order in placed[::3]:
        sim.fill(name, order["id"], "10")
    listed = await ordertui("list", "--json")
    assert (listed.code, {each["id"] for each in listed.json["orders"]}) == (0, {each["id"] for each in placed})
    held = await ordertui("positions", "--json")
    assert [(each["side"], Decimal(each["size"])) for each in held.json["positions"]] == [("long", 10)] * 2
    killed = await ordertui("kill", "--yes", "--json")
    assert (killed.code, sim.orders(state="open")) == (0, []), killed.err
