"""A list that lags hides no lost stop, and makes no stop that has fired count as protection."""

import asyncio

import pytest

from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import on
from tests.emergencies.test_hold import held, holding
from tests.emergencies.test_links import bracket, fire, warnings
from tests.emergencies.test_sparing_speed import KEEP_STOPS, place_many
from tests.support.rig import go_warm

UNCHECKED = "too new to be checked"
LAG_SECONDS = 3


async def lag_behind_what_comes_next(rig):
    await asyncio.sleep(LAG_SECONDS + 1)
    rig.inject("list_lag", seconds=LAG_SECONDS)


def stop_for_a_whole_long(rig):
    rig.sim.position(rig.account, rig.markets[0], "long", "40")
    return rig.sim.place(rig.account, rig.markets[0], side="sell", kind="stop", size="40")["id"]


@on("nado")
async def test_an_entry_that_a_lagging_list_hid_from_a_bulk_call_is_named(ordertui, rig):
    place_many(rig, rig.markets[0])
    await lag_behind_what_comes_next(rig)
    entry, _ = bracket(rig)

    done = await ordertui(*KEEP_STOPS)

    assert f"1 order (BTC-PERP buy {entry}) {UNCHECKED}" in warnings(done)
    assert done.code == 3


@on("nado")
async def test_an_entry_that_came_just_before_a_bulk_call_landed_is_named(ordertui, rig):
    place_many(rig, rig.markets[0])
    await asyncio.sleep(2)  # Nado dates orders to the second, and these have to be older than the job.
    rig.inject("delay_request", on="sweep", seconds=1)
    command = ordertui(*KEEP_STOPS)
    await until(rig.writes)
    entry, _ = bracket(rig)

    done = await command

    assert f"1 order (BTC-PERP buy {entry}) {UNCHECKED}" in warnings(done)


@on("vertex")
async def test_the_order_of_a_stop_that_came_and_fired_before_a_bulk_call_landed_is_named(ordertui, rig):
    place_many(rig, rig.markets[0])
    await asyncio.sleep(2)
    rig.inject("delay_request", on="sweep", seconds=1)
    command = ordertui(*KEEP_STOPS)
    await until(rig.writes)
    closing = fire(rig, stop_for_a_whole_long(rig))

    done = await command

    assert f"1 order (BTC-PERP sell {closing}) {UNCHECKED}" in warnings(done)


@on("nado")
async def test_a_bulk_call_that_took_only_checked_orders_gives_no_warning(ordertui, rig):
    place_many(rig, rig.markets[0])
    await asyncio.sleep(2)
    done = await ordertui(*KEEP_STOPS)
    assert rig.requests("sweep")
    assert warnings(done) == ""


@on("htx")
@pytest.mark.parametrize("seconds", [8, 20])
async def test_a_hold_remembers_an_entry_that_took_an_unlisted_stop(ordertui, rig, seconds):
    rig.inject("list_lag", seconds=2)
    command = await holding(ordertui, rig, *held("side:buy", seconds=seconds))
    entry, _ = bracket(rig)

    done = await command

    assert f"the stops attached to 1 order (BTC-USD buy {entry}) went too" in warnings(done)


@on("htx")
async def test_a_listed_stop_that_may_have_placed_an_order_is_not_counted_on(ordertui, rig):
    stop = stop_for_a_whole_long(rig)
    rig.place(rig.markets[0], "buy")
    await lag_behind_what_comes_next(rig)
    fire(rig, stop)

    done = await ordertui(*KEEP_STOPS)

    assert "a stop has fired" in done.err
    assert [position["stop_size"] for position in done.json["positions"]] == [None]


@on("htx")
async def test_a_stop_counts_beside_the_order_of_one_that_fired_long_ago(ordertui, rig):
    fire(rig, stop_for_a_whole_long(rig))
    stop_for_a_whole_long(rig)
    await asyncio.sleep(7)

    done = await ordertui("positions", "--json")

    assert [position["stop_size"] for position in done.json["positions"]] == ["40"]


@on("hyperliquid")
async def test_a_list_that_lags_does_not_make_a_fired_stop_protect_again(rig, tmp_path):
    stop = stop_for_a_whole_long(rig)
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    await go_warm(rig, trader)
    await lag_behind_what_comes_next(rig)
    fire(rig, stop)
    await until(lambda: trader.orders()[stop].placed_by_stop)

    await trader.read()

    assert trader.orders()[stop].placed_by_stop
    await trader.desk.close()


@on("synthetix")
async def test_a_stop_is_not_armed_while_the_page_with_its_entry_is_awaited(rig, tmp_path):
    _, stop = bracket(rig)
    rig.place_many(2)
    rig.inject("page_size", size=3)
    rig.inject("delay_reply", on="list", seconds=2, skip=1)
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    reading = asyncio.create_task(trader.read())

    await until(lambda: stop in trader.orders())

    assert trader.orders()[stop].armed is None
    await reading
    await trader.desk.close()


@on("synthetix", "nado", "htx", "hyperliquid")
async def test_a_result_says_what_is_held_where_a_named_order_had_filled_before(ordertui, rig):
    filled = rig.place(rig.markets[0], "buy", offset="open" if rig.account == "htx" else None)
    rig.fill(filled)
    elsewhere = rig.place(rig.markets[1])

    done = await ordertui("cancel", "--id", filled, elsewhere, "--yes", "--json")

    assert [position["market"] for position in done.json["positions"]] == [rig.markets[0]]


@on("htx")
async def test_an_entry_waits_for_a_list_that_can_show_the_stop_which_it_says_it_has(ordertui, rig):
    entry = rig.place(rig.markets[0], "buy", offset="open")
    stop = rig.place(kind="stop", parent=entry)
    # The stops are listed at once, while the lists still lag. The book is listed a moment later.
    rig.inject("list_lag", seconds=2)
    rig.inject("delay_request", on="openorders", seconds=2.5)

    await ordertui("sweep", "--yes", "--", "-side:sell")

    assert rig.open_ids() == {entry, stop}
