"""Nado's and Vertex's dependent triggers, fired stops, margin modes and market ids, through the command."""

import asyncio
from decimal import Decimal

import pytest

from ordertui.core.planning.protection import protection_at_stake
from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import KILL, by_id, cancel, on
from tests.emergencies.test_hold import held, holding

on_nado = on("nado", "ccxt:nado")
on_both = on("nado", "vertex", "ccxt:nado")
BTC = "BTC-PERP"


def long(rig, size="40", margin_mode=None):
    rig.sim.position(rig.account, BTC, "long", size, margin_mode=margin_mode)


def sell_stop(rig, **fields):
    return rig.place(rig.markets[0], "sell", "stop", **fields)


def entry_with_a_stop(rig, kind="limit", filled=None):
    entry = rig.place(rig.markets[0], "buy", kind)
    stop = rig.place(kind="stop", parent=entry)
    if filled:
        rig.fill(entry, filled)
    return entry, stop


async def stop_sizes(ordertui):
    done = await ordertui("positions", "--json")
    return {row["margin_mode"]: row["stop_size"] for row in done.json["positions"]}


@on_nado
@pytest.mark.parametrize(("kind", "filled"), [("limit", None), ("limit", "10"), ("trigger", None)])
async def test_keeping_stops_spares_the_entry_that_a_stop_depends_on(ordertui, rig, kind, filled):
    entry, stop = entry_with_a_stop(rig, kind, filled)
    rig.place(rig.markets[0], "buy")

    done = await ordertui(*KILL, "--keep-stops")

    assert done.code == 0, done.err
    assert rig.open_ids() == {entry, stop}


@on_nado
async def test_keeping_stops_takes_no_entry_while_the_triggers_cannot_be_read(ordertui, rig):
    entry, stop = entry_with_a_stop(rig)
    rig.inject("server_error", on="list_trigger_orders", times=None)

    done = await ordertui(*KILL, "--keep-stops")

    assert done.code == 3
    assert rig.open_ids() == {entry, stop}


@on_nado
async def test_keeping_stops_takes_an_entry_whose_stop_is_gone(ordertui, rig):
    _, stop = entry_with_a_stop(rig)
    rig.cancel(stop)

    await ordertui(*KILL, "--keep-stops")

    assert rig.open_ids() == set()


@on_nado
@pytest.mark.parametrize("kind", ["limit", "trigger"])
async def test_an_excluded_stop_is_not_taken_with_its_entry(ordertui, rig, kind):
    entry, stop = entry_with_a_stop(rig, kind)

    await ordertui("sweep", "-kind:stop", "--yes", "--json")

    assert rig.open_ids() == {entry, stop}


@on_nado
@pytest.mark.parametrize(("kind", "filled"), [("limit", None), ("limit", "10"), ("trigger", None)])
async def test_a_cancel_of_an_entry_reports_its_stop_too(ordertui, rig, kind, filled):
    entry, stop = entry_with_a_stop(rig, kind, filled)

    done = await ordertui(*cancel(entry))

    assert done.code == 0, done.err
    assert {name: order["state"] for name, order in by_id(done).items()} == {entry: "cancelled", stop: "cancelled"}


@on_nado
async def test_a_stop_that_outlives_its_entry_is_not_reported_as_cancelled(ordertui, rig):
    rig.vary("armed_dependent", "kept")
    entry, stop = entry_with_a_stop(rig, filled="10")

    done = await ordertui(*cancel(entry))

    assert rig.open_ids() == {stop}
    assert [order["id"] for order in done.json["orders"] if order["state"] == "cancelled"] == [entry]


@on_nado
async def test_a_kill_reports_an_entry_and_its_stop_as_cancelled(ordertui, rig):
    entry, stop = entry_with_a_stop(rig)

    done = await ordertui(*KILL)

    assert done.code == 0, done.err
    assert {name: order["state"] for name, order in by_id(done).items()} == {entry: "cancelled", stop: "cancelled"}


@on_nado
async def test_a_listing_says_that_a_stop_waits_for_its_entry(ordertui, rig):
    entry, stop = entry_with_a_stop(rig)

    orders = by_id(await ordertui("list", "--json"))

    assert orders[stop]["armed"] is False
    assert orders[entry]["linked"] == [stop]


@on_nado
async def test_a_dormant_stop_protects_nothing(ordertui, rig):
    long(rig)
    sell_stop(rig, size="15")
    entry_with_a_stop(rig)

    assert await stop_sizes(ordertui) == {"cross": "15"}


@on_nado
async def test_a_stop_that_a_partial_fill_has_armed_protects_the_position(ordertui, rig):
    entry_with_a_stop(rig, filled="10")

    assert await stop_sizes(ordertui) == {"cross": "10"}


@on_both
@pytest.mark.parametrize(("mode", "other_mode"), [("cross", "isolated"), ("isolated", "cross")])
async def test_a_stop_protects_only_the_position_in_its_margin_mode(ordertui, rig, mode, other_mode):
    long(rig, "40", "cross")
    long(rig, "30", "isolated")
    sell_stop(rig, size="20", margin_mode=mode)

    assert await stop_sizes(ordertui) == {mode: "20", other_mode: "0"}


@on_both
async def test_an_isolated_position_has_a_value(ordertui, rig):
    long(rig, "2", "isolated")

    (row,) = (await ordertui("positions", "--json")).json["positions"]

    assert Decimal(row["notional"]) == pytest.approx(2 * 96800, rel=Decimal("0.01"))


@on_both
async def test_an_account_whose_isolated_positions_cannot_be_read_is_not_flat(ordertui, rig):
    long(rig, "2", "isolated")
    rig.inject("server_error", on="isolated_positions", times=None)

    done = await ordertui("positions", "--json")

    assert done.code == 3


@on_both
async def test_a_whole_position_stop_protects_all_of_it(ordertui, rig):
    long(rig, "70")
    sell_stop(rig, closes_position=True)

    assert await stop_sizes(ordertui) == {"cross": "70"}


@on_both
async def test_a_whole_position_stop_is_not_taken_for_a_large_order(ordertui, rig):
    long(rig, "1")
    stop = sell_stop(rig, closes_position=True)
    rig.place(rig.markets[0], "buy")

    await ordertui("cancel", "notional>1m", "--yes", "--json")

    assert rig.open_ids() == {stop}


@on_both
@pytest.mark.parametrize("has_fired", [False, True])
async def test_a_whole_position_stop_has_no_size_and_ends_cleanly(ordertui, rig, has_fired):
    long(rig)
    stop = sell_stop(rig, closes_position=True)
    if has_fired:
        rig.sim.fire(rig.account, stop)

    done = await ordertui(*cancel(stop))

    (order,) = done.json["orders"]
    assert done.code == 0, done.err
    assert order["size"] is None
    assert order["state"] == "cancelled"
    assert "unchecked" not in done.err


@on_both
async def test_a_fill_of_a_whole_position_order_that_beats_its_cancel_has_its_true_size(ordertui, rig):
    long(rig)
    stop = sell_stop(rig, closes_position=True)
    rig.sim.fire(rig.account, stop)
    rig.inject("fill_first")

    done = await ordertui(*cancel(stop))

    assert done.code == 4, done.err
    assert by_id(done)[stop]["filled"] == "40"


@on_both
async def test_keeping_stops_spares_the_order_that_a_stop_has_placed(ordertui, rig):
    long(rig)
    stop = sell_stop(rig)
    rig.sim.fire(rig.account, stop)
    rig.place(rig.markets[0], "sell")

    done = await ordertui(*KILL, "--keep-stops")

    assert done.code == 0, done.err
    assert rig.open_ids() == {stop}


@on_both
async def test_a_hold_spares_the_order_of_a_kept_stop_that_fires(ordertui, rig):
    long(rig)
    stop = sell_stop(rig)
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    rig.sim.fire(rig.account, stop)
    rig.place(rig.markets[0], "sell")

    done = await command

    assert rig.open_ids() == {stop}
    assert "fired" in done.err


@on_nado
async def test_a_hold_that_keeps_stops_spares_an_entry_that_comes_with_one(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=8), "--keep-stops")
    entry, stop = entry_with_a_stop(rig, filled="10")

    await command

    assert rig.open_ids() == {entry, stop}


@on_nado
async def test_a_slice_during_a_hold_is_reported_once_as_a_fill_of_its_twap(ordertui, rig):
    twap = rig.place(rig.markets[0], "buy", "twap")
    rig.inject("fill_first", size="10", ids=[twap])

    done = await ordertui(*held())

    assert [(order["kind"], order["filled"]) for order in done.json["orders"]] == [("twap", "10")]


@on_nado
async def test_a_twaps_earlier_slices_did_not_beat_its_cancel(ordertui, rig):
    twap = rig.place(rig.markets[0], "buy", "twap")
    rig.fill(twap, "10")
    await asyncio.sleep(5)

    done = await ordertui(*cancel(twap))

    assert done.code == 0, done.err
    assert by_id(done)[twap]["filled"] == "10"


@on_both
@pytest.mark.parametrize("name", ["2", BTC, "ticker"])
@pytest.mark.parametrize("excluded", [False, True])
async def test_each_of_the_venues_names_selects_the_market(ordertui, rig, venue, name, excluded):
    if name == "ticker":
        name = "BTC-PERP_USDC" if venue == "vertex" else "BTC-PERP_USDT0"
    in_btc = {rig.place(rig.markets[0]), sell_stop(rig)}
    elsewhere = {rig.place(rig.markets[1])}

    done = await ordertui("sweep", f"-market:{name}" if excluded else f"market:{name}", "--yes", "--json")

    assert done.code == 0, done.err
    assert rig.open_ids() == (in_btc if excluded else elsewhere)


@on_both
async def test_a_dashboard_knows_that_a_stop_protects_a_buy_that_no_listing_showed(rig, tmp_path):
    stop = sell_stop(rig)
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        await trader.follow()
        # The first reads are over by then, and the next routine one is 15 seconds away.
        await asyncio.sleep(5)
        rig.fill(rig.place(rig.markets[0], "buy"))
        await until(lambda: trader.account.position_cache.positions, 3)
        at_stake = protection_at_stake(trader.plan_cancel([stop]))
    finally:
        await trader.desk.close()

    assert [loss.position.size for loss in at_stake.losses] == [40]
