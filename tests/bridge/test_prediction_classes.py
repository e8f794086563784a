"""A prediction class with no profile: Hyperliquid's outcome markets, against the simulated venue."""

import tomllib
from urllib.parse import urlsplit

import pytest

from ordertui.sim import Simulator
from ordertui.venues.ccxt_bridge.library import find_class
from tests.bridge.rig import write_config
from tests.interop.clients import on_loopback
from tests.support.rig import SimulatorRig

# The Yes and the No of a market that was made from a template, and a side whose label ccxt leaves unfilled.
YES = "#2010"
NO = "#2011"
UNLABELLED = "#2030"


@pytest.fixture
async def rig(ordertui, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=("hyperliquid",)) as sim:
        native = tomllib.loads(sim.config_path.read_text())["accounts"]["hyperliquid"]
        exchange_class = find_class("prediction.hyperliquid")
        urls = exchange_class.describe(object.__new__(exchange_class))["urls"]["api"]
        options = {
            "urls": {"api": on_loopback(urls, urlsplit(native["rest_url"]).netloc)},
            "walletAddress": native["account_address"],
        }
        account = {"venue": "ccxt", "exchange": "prediction.hyperliquid", "privateKey": native["private_key"]}
        config = write_config(tmp_path / "config.toml", desk=account | {"options": options})
        monkeypatch.setenv("ORDERTUI_CONFIG", str(config))
        rig = SimulatorRig(sim, "hyperliquid")
        rig.vary("more_markets")
        yield rig


@pytest.mark.parametrize(("scope", "selected"), [("-outcome:yes", [NO]), (f"market:{YES}", [YES, NO])])
async def test_a_preview_selects_by_a_templates_label_or_an_outcomes_id(ordertui, rig, scope, selected):
    ids = {}
    for outcome in (YES, NO, UNLABELLED):
        rig.place(outcome)
        (ids[outcome],) = {order["id"] for order in rig.orders()} - set(ids.values())
    done = await ordertui("sweep", scope, "--dry-run", "--json")
    assert {order["id"] for order in done.json["orders"]} == {ids[outcome] for outcome in selected}, done.err
