"""Hyperliquid's stops: those that wait for an entry, those that have fired, and those for a whole position."""

import asyncio
import tomllib
from decimal import Decimal
from urllib.parse import urlsplit

import pytest

from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from tests.bridge.rig import bridge_on_this_loop, no_way_out, production_urls, write_config
from tests.emergencies.conftest import REAL
from tests.emergencies.test_false_results import KILL, by_id, cancel, ended_during_its_cancel
from tests.emergencies.test_hold import held, holding
from tests.interop.clients import on_loopback
from tests.support.rig import SimulatorRig, go_warm

by_either_adapter = pytest.mark.parametrize("adapter", ["native", "ccxt"])


@pytest.fixture
def adapter():
    return "native"


@pytest.fixture
async def rig(ordertui, adapter, tmp_path, monkeypatch):
    async with Simulator(tmp_path / "sim", accounts=("hyperliquid",), latency_ms=20) as sim:
        rig = SimulatorRig(sim, "hyperliquid")
        if adapter == "ccxt":
            rig.config = write_config(tmp_path / "bridged.toml", hyperliquid=bridged_account(sim))
            if not REAL:
                bridge_on_this_loop(monkeypatch)
        monkeypatch.setenv("ORDERTUI_CONFIG", str(rig.config))
        with no_way_out(monkeypatch):
            yield rig


@pytest.fixture
async def trader(rig, tmp_path):
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    yield trader
    await trader.desk.close()


def bridged_account(sim):
    native = tomllib.loads(sim.config_path.read_text())["accounts"]["hyperliquid"]
    urls = on_loopback(production_urls("hyperliquid"), urlsplit(native["rest_url"]).netloc)
    options = {"urls": {"api": urls}, "walletAddress": native["account_address"]}
    return {"venue": "ccxt", "exchange": "hyperliquid", "privateKey": native["private_key"], "options": options}


def go_long(rig, size="40", market="ETH"):
    rig.sim.position("hyperliquid", market, "long", size)


def entry_with_stop(rig):
    entry = rig.place("ETH", "buy")
    return entry, rig.place(kind="stop", parent=entry)


def stop_limit(rig):
    return rig.place("ETH", "sell", "stop", trigger_price="3300", price="3300")


def whole_position_stop(rig):
    return rig.place("ETH", "sell", "stop", closes_position=True)


async def protected_size(ordertui):
    (position,) = (await ordertui("positions", "--json")).json["positions"]
    return Decimal(position["stop_size"])


async def listed(ordertui, order_id):
    return by_id(await ordertui("list", "--json"))[order_id]


@by_either_adapter
async def test_a_stop_of_its_own_is_armed(ordertui, rig):
    stop = stop_limit(rig)
    assert (await listed(ordertui, stop))["armed"] is True


@by_either_adapter
async def test_a_stop_that_waits_for_its_entry_is_not_armed(ordertui, rig):
    _, stop = entry_with_stop(rig)
    assert (await listed(ordertui, stop))["armed"] is False


async def test_a_part_filled_entrys_stop_protects_nothing(ordertui, rig):
    entry, _ = entry_with_stop(rig)
    rig.fill(entry, "10")
    assert await protected_size(ordertui) == 0


@pytest.mark.parametrize("adapter", ["ccxt"])
async def test_through_ccxt_a_part_filled_entrys_stop_is_not_known_to_protect(ordertui, rig):
    entry, _ = entry_with_stop(rig)
    rig.fill(entry, "10")
    (position,) = (await ordertui("positions", "--json")).json["positions"]
    assert position["stop_size"] is None


@by_either_adapter
async def test_a_filled_entrys_stop_protects_its_position(ordertui, rig):
    entry, _ = entry_with_stop(rig)
    rig.fill(entry)
    assert await protected_size(ordertui) == 40


async def test_a_stop_protects_a_part_filled_entry_that_the_venue_cancelled_for_margin(ordertui, rig):
    entry, _ = entry_with_stop(rig)
    rig.fill(entry, "10")
    rig.sim.cancel("hyperliquid", entry, reason="margin")
    assert await protected_size(ordertui) == 10


async def test_the_stream_arms_a_stop_when_its_entry_fills(rig, trader):
    entry, stop = entry_with_stop(rig)
    await go_warm(rig, trader)
    await asyncio.sleep(1)
    assert trader.orders()[stop].armed is False
    # A listing would arm it too.
    rig.inject("server_error", on="read", times=None)
    rig.fill(entry)
    await until(lambda: trader.orders()[stop].armed, 1)


async def test_a_stop_whose_entry_lies_past_the_hundredth_row_is_not_armed(ordertui, rig):
    rig.vary("capped_list")
    entry = rig.place("ETH", "buy")
    for _ in range(100):
        rig.place("BTC")
    waiting = rig.place(kind="stop", parent=entry)
    working = stop_limit(rig)
    orders = by_id(await ordertui("list", "--json"))
    assert orders[waiting]["armed"] is False
    assert orders[working]["armed"] is True


@by_either_adapter
@pytest.mark.parametrize("command", [(*KILL, "--keep-stops"), ("sweep", "-kind:stop", "--yes")], ids=["flag", "filter"])
async def test_sparing_a_stop_spares_its_part_filled_entry(ordertui, rig, command):
    entry, stop = entry_with_stop(rig)
    rig.fill(entry, "10")
    rig.place("ETH", "buy")
    done = await ordertui(*command)
    assert rig.open_ids() == {entry, stop}
    assert entry in done.err


@by_either_adapter
@pytest.mark.parametrize("sparing", [("--keep-stops",), ("-kind:stop",), ("-side:sell",)], ids=lambda words: words[0])
async def test_a_hold_that_spares_stops_spares_a_new_entry_that_has_one(ordertui, rig, sparing):
    command = await holding(ordertui, rig, "sweep", "asset:eth", *sparing, "--hold", "10s", "--yes")
    kept = entry_with_stop(rig)
    rig.place("ETH", "buy")
    await command
    assert rig.open_ids() == set(kept)


@by_either_adapter
async def test_cancelling_a_part_filled_entry_reports_its_stop_too(ordertui, rig):
    entry, stop = entry_with_stop(rig)
    rig.fill(entry, "10")
    done = await ordertui(*cancel(entry))
    assert {name: order["state"] for name, order in by_id(done).items()} == {entry: "cancelled", stop: "cancelled"}


@by_either_adapter
async def test_a_stop_that_has_fired_and_rests_protects_nothing(ordertui, rig):
    go_long(rig)
    rig.sim.fire("hyperliquid", stop_limit(rig))
    assert await protected_size(ordertui) == 0


@by_either_adapter
async def test_keeping_stops_spares_one_that_has_fired_and_rests(ordertui, rig):
    go_long(rig)
    stop = stop_limit(rig)
    rig.sim.fire("hyperliquid", stop)
    await ordertui(*KILL, "--keep-stops")
    assert rig.open_ids() == {stop}


@pytest.mark.parametrize("fired_status", ["open", "triggered"])
async def test_a_kill_takes_a_stop_that_has_fired_and_rests(ordertui, rig, fired_status):
    rig.vary("fired_status", fired_status)
    stop = stop_limit(rig)
    rig.sim.fire("hyperliquid", stop)
    done = await ordertui(*KILL)
    assert done.code == 0
    assert by_id(done)[stop]["state"] == "cancelled"


@by_either_adapter
async def test_a_hold_that_keeps_stops_spares_one_that_fires_and_says_so(ordertui, rig):
    go_long(rig)
    stop = stop_limit(rig)
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    rig.sim.fire("hyperliquid", stop)
    done = await command
    assert rig.open_ids() == {stop}
    assert "fired" in done.err


async def test_a_hold_that_keeps_stops_says_so_when_one_fills_as_it_fires(ordertui, rig):
    go_long(rig)
    stop = rig.place("ETH", "sell", "stop")
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    rig.fill(stop)
    done = await command
    assert "fired" in done.err


@by_either_adapter
async def test_a_whole_position_stop_has_no_size(ordertui, rig):
    stop = whole_position_stop(rig)
    assert (await listed(ordertui, stop))["size"] is None


@by_either_adapter
async def test_a_whole_position_stop_protects_all_of_it(ordertui, rig):
    go_long(rig, "75")
    whole_position_stop(rig)
    assert await protected_size(ordertui) == 75


@by_either_adapter
async def test_cancelling_a_whole_position_stop_ends_cleanly(ordertui, rig):
    go_long(rig)
    done = await ordertui(*cancel(whole_position_stop(rig)))
    assert done.code == 0
    assert done.json["fills_checked"] is True


async def test_a_whole_position_stop_that_fills_in_part_behind_a_lagging_history_is_no_clean_cancel(ordertui, rig):
    go_long(rig, "75")
    stop = whole_position_stop(rig)
    rig.inject("history_lag", seconds=2)
    rig.inject("fill_first", ids=[stop], size="10")
    done = await ordertui(*cancel(stop))
    assert done.code == 4


async def test_a_whole_position_stop_that_beats_its_cancel_reports_the_positions_size(ordertui, rig):
    go_long(rig, "75")
    stop = whole_position_stop(rig)
    code, found = await ended_during_its_cancel(ordertui, rig, stop, lambda: rig.fill(stop))
    assert code == 4
    assert Decimal(found["filled_first"]) == 75


@by_either_adapter
@pytest.mark.parametrize(("market", "margin_mode"), [("ETH", "cross"), ("flx:OIL", "isolated")])
async def test_a_position_has_its_margin_mode(ordertui, rig, market, margin_mode):
    go_long(rig, market=market)
    (position,) = (await ordertui("positions", "--json")).json["positions"]
    assert position["margin_mode"] == margin_mode


async def test_a_stop_protects_an_isolated_position_though_it_names_no_margin_mode(ordertui, rig):
    go_long(rig, market="flx:OIL")
    rig.place("flx:OIL", "sell", "stop")
    assert await protected_size(ordertui) == 40


@by_either_adapter
@pytest.mark.parametrize(("name", "market"), [("BTC", "BTC"), ("xyz:GOLD", "xyz:GOLD"), ("@107", "HYPE/USDC")])
async def test_the_venues_own_name_selects_a_market(ordertui, rig, name, market):
    rig.place(market)
    other = rig.place("ETH")
    await ordertui("sweep", f"market:{name}", "--yes")
    assert rig.open_ids() == {other}


async def test_a_dex_that_is_left_out_is_not_taken_to_be_flat(ordertui, rig):
    go_long(rig, market="flx:OIL")
    rig.configure(dexes=["xyz"])
    done = await ordertui("positions")
    assert "leaves out every HIP-3 dex but xyz" in done.out + done.err


async def test_a_fill_that_positions_do_not_show_yet_is_not_called_flat(ordertui, rig):
    order = rig.place("ETH", "buy")
    rig.inject("positions_lag", seconds=4)
    rig.inject("fill_first", ids=[order])
    done = await ordertui(*KILL)
    assert done.code == 4
    assert "Nothing is held" not in done.err


async def test_a_settled_outcome_is_no_position(ordertui, rig):
    rig.vary("settled_outcome")
    done = await ordertui("positions", "--json")
    assert done.code == 0
    assert done.json["positions"] == []


async def test_a_spot_holding_without_a_price_is_not_taken_to_be_small(ordertui, rig):
    go_long(rig, "10000", "HYPE/USDC")
    rig.inject("server_error", on="allMids", times=None)
    done = await ordertui("positions", "notional>10k")
    assert done.code == 3
