"""Clients that we did not write must work against the simulator."""

import asyncio
import json
from asyncio.subprocess import PIPE
from pathlib import Path

import pytest

from ordertui.sim import Simulator
from tests.support.rig import VENUES

HERE = Path(__file__).parent
PEER_PYTHON = HERE.parents[1] / ".venv-peers/bin/python"


@pytest.fixture
async def sim(tmp_path):
    if not PEER_PYTHON.exists():
        pytest.fail(
            "The third-party clients are not installed. Run: "
            "python3 -m venv .venv-peers && .venv-peers/bin/pip install -r tests/interop/requirements.txt"
        )
    async with Simulator(tmp_path, accounts=VENUES) as simulator:
        yield simulator


def has_subscribed(sim):
    return any(request["action"] in ("sub", "subscribe") for request in sim.requests)


async def run_peer(sim, scenario):
    # An empty environment, so that no proxy setting takes a request off loopback.
    peer = await asyncio.create_subprocess_exec(
        PEER_PYTHON,
        HERE / "scenarios.py",
        scenario,
        sim.config_path,
        stdin=PIPE,
        stdout=PIPE,
        stderr=PIPE,
        env={},
    )
    try:
        async with asyncio.timeout(90):
            while peer.returncode is None and not has_subscribed(sim):
                await asyncio.sleep(0.01)
            output, errors = await peer.communicate(b"subscribed\n")
    finally:
        if peer.returncode is None:
            peer.kill()
    assert peer.returncode == 0, errors.decode()
    assert [request for request in sim.requests if request["error"]] == []
    return json.loads(output)


def ids(orders):
    return {order["id"] for order in orders}


async def test_synthetix_sdk_lists_cancels_and_hears_of_it(sim):
    spared = sim.place("synthetix", "SOL-USDT")
    targets = [
        sim.place("synthetix", "ETH-USDT"),
        sim.place("synthetix", "BTC-USDT", client_id="by-client-id"),
        sim.place("synthetix", "BTC-USDT", kind="stop"),
        sim.place("synthetix", "BTC-USDT"),
    ]

    seen = await run_peer(sim, "synthetix")

    assert seen["markets"] == sim.markets("synthetix")
    assert set(seen["rest"]) == ids([spared, *targets])
    assert set(seen["socket"]) == ids([spared, *targets])
    assert set(seen["pushed"]) == ids(targets)
    assert ids(sim.orders(state="cancelled")) == ids(targets)


@pytest.mark.parametrize(
    ("account", "market", "other_market"), [("htx", "BTC-USD", "ETH-USD"), ("nado", "BTC-PERP", "ETH-PERP")]
)
async def test_ccxt_clears_every_family_of_one_market(sim, account, market, other_market):
    # ccxt's filter for open trigger orders leaves out running TWAPs.
    kinds = [kind for kind in sim.kinds(account) if kind != "twap"]
    targets = [sim.place(account, market, side, kind) for kind in kinds for side in ("buy", "sell")]
    spared = [sim.place(account, other_market, kind=kind) for kind in kinds]

    seen = await run_peer(sim, account)

    by_family = {}
    for order in targets:
        family = by_family.setdefault(order["family"], {})
        family[order["id"]] = [order["side"], float(order["size"])]
    assert seen["listed"] == by_family
    assert seen["pushed"] == [[seen["by_id"][0], "canceled"]]
    assert [request["params"]["ids"][0] for request in sim.requests if request["kind"] == "cancel"] == seen["by_id"]
    assert ids(sim.orders(state="open")) == ids(spared)


async def test_hyperliquids_sdk_and_ccxt_clear_every_dex(sim):
    markets = ("BTC", "xyz:GOLD", "flx:OIL", "HYPE/USDC")
    buys = [sim.place("hyperliquid", market, "buy") for market in markets]
    sells = [sim.place("hyperliquid", market, "sell") for market in markets]
    buys += [sim.place("hyperliquid", "ETH", "buy", "stop")]
    named = sim.place("hyperliquid", "SOL", "sell", client_id="0x" + "ab" * 16)
    sim.place("hyperliquid", "BTC", kind="twap", id="77")

    seen = await run_peer(sim, "hyperliquid")

    assert seen["sdk"] == dict.fromkeys(ids([*buys, named]), "canceled") | dict.fromkeys(ids(sells), "open")
    assert set(seen["ccxt"]) == ids(sells)
    assert sim.orders(state="open") == []


async def test_polymarkets_sdk_and_ccxt_clear_the_account(sim):
    busy, quiet, *_ = sim.markets("polymarket")
    rest = [sim.place("polymarket", quiet) for _ in range(3)]
    # More than a page.
    swept = [sim.place("polymarket", busy) for _ in range(105)]

    seen = await run_peer(sim, "polymarket")

    assert set(seen["listed"]) == ids([*rest, *swept])
    assert [len(batch) for batch in seen["sdk"]] == [1, 2, 102]
    assert {order_id for batch in seen["sdk"] for order_id in batch} == ids(swept)
    assert set(seen["ccxt"]) == ids(rest)
    assert sim.orders(state="open") == []
