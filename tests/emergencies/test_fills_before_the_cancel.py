"""An order that filled before its cancel is reported as filled, whatever the venue answers to the cancel."""

import asyncio
import itertools
import time

from ordertui.testing.trader import until
from tests.emergencies.test_false_results import by_id, cancel, everywhere, on

with_a_status_in_open_lists = on("synthetix", "htx", "predictstreet", "polymarket", "ccxt:htx")
forgetting_finished_orders = on("polymarket", "hyperliquid")


def forget_finished_orders(rig):
    """From now on, a look-up does not know an order that has ended."""
    if rig.account == "polymarket":
        rig.vary("closed_orders", "null")
    else:
        rig.vary("forgets_orders")


async def leave_a_filled_order_in_the_open_list(rig):
    order = rig.place(rig.markets[0])
    rig.fill(order)
    rig.inject("list_keeps_filled")
    await asyncio.sleep(10)
    return order


@everywhere
async def test_a_fill_behind_an_unfamiliar_refusal_is_reported_without_another_cancel(ordertui, rig):
    order = rig.place(rig.markets[0])
    rig.inject("fill_first")
    rig.inject("refuse_finished", times=None)

    done = await ordertui(*cancel(order))

    assert done.code == 4, done.err
    assert by_id(done)[order]["state"] == "filled"
    assert by_id(done)[order]["filled_first"] == "40"
    assert len(rig.writes()) == 1
    assert time.time() - rig.writes()[0]["time"] < 8


@on("synthetix")
async def test_a_sweep_by_id_reports_a_fill_behind_an_unfamiliar_refusal(ordertui, rig):
    filled = rig.place(rig.markets[0])
    cancelled = rig.place(rig.markets[0])
    rig.inject("fill_first", ids=[filled])
    rig.inject("refuse_finished", times=None)

    done = await ordertui("sweep", "price>0", "--yes", "--json")

    assert done.code == 4, done.err
    assert by_id(done)[filled]["filled_first"] == "40"
    assert by_id(done)[cancelled]["state"] == "cancelled"
    assert time.time() - rig.writes()[0]["time"] < 8


@on("synthetix", "nado", "htx", "predictstreet", "hyperliquid", "polymarket")
async def test_a_refused_cancel_is_sent_again_only_after_a_read(ordertui, rig):
    order = rig.place(rig.markets[0])
    rig.inject("refuse_ids", times=2)

    done = await ordertui(*cancel(order))

    assert done.code == 0, done.err
    assert rig.open_ids() == set()
    read_times = [request["time"] for request in rig.requests("lookup", "list")]
    for refused, repeated in itertools.pairwise(rig.writes()):
        assert any(refused["time"] < moment < repeated["time"] for moment in read_times)


@forgetting_finished_orders
async def test_an_id_that_only_the_fills_know_is_reported_as_filled(ordertui, rig):
    forget_finished_orders(rig)
    order = rig.place(rig.markets[0])
    rig.fill(order, "15")
    rig.fill(order, "25")
    await asyncio.sleep(10)

    done = await ordertui(*cancel(order))

    assert done.code == 4, done.err
    assert by_id(done)[order]["state"] == "filled"
    assert by_id(done)[order]["filled_first"] == "40"


@forgetting_finished_orders
async def test_an_id_that_nothing_knows_is_not_given_the_fill_of_another_order(ordertui, rig):
    forget_finished_orders(rig)
    rig.fill(rig.place(rig.markets[0]))
    order = rig.place(rig.markets[0])
    rig.cancel(order)

    done = await ordertui(*cancel(order))

    assert done.code == 0, done.err
    assert by_id(done).keys() == {order}
    assert by_id(done)[order]["filled_first"] == "0"


@forgetting_finished_orders
async def test_an_id_that_nothing_knows_has_unchecked_fills_if_they_cannot_be_read(ordertui, rig):
    forget_finished_orders(rig)
    order = rig.place(rig.markets[0])
    rig.fill(order)
    rig.inject("server_error", on="lookup", times=None)

    done = await ordertui(*cancel(order), "--timeout", "8")

    assert done.json["fills_checked"] is False


@forgetting_finished_orders
async def test_a_fill_while_the_preview_is_open_is_found_though_look_ups_have_forgotten_it(ordertui, rig):
    forget_finished_orders(rig)
    order = rig.place(rig.markets[0])
    command = ordertui("cancel", "--id", order, "--json", answer="y", thinking=8)
    await until(lambda: "Cancel 1 order" in command.err)
    rig.fill(order)

    done = await command

    assert done.code == 4, done.err
    assert by_id(done)[order]["state"] == "filled"
    assert by_id(done)[order]["filled_first"] == "40"


@with_a_status_in_open_lists
async def test_a_filled_row_in_the_open_list_neither_delays_a_kill_nor_counts_as_a_new_fill(ordertui, rig):
    await leave_a_filled_order_in_the_open_list(rig)
    resting = rig.place(rig.markets[0])

    done = await ordertui("kill", "--json", answer="all")

    assert done.code == 0, done.err
    assert by_id(done).keys() == {resting}
    assert "FILLED FIRST" not in done.err
    assert time.time() - rig.writes()[0]["time"] < 12


@with_a_status_in_open_lists
async def test_a_filled_row_in_the_open_list_is_not_listed_as_open(ordertui, rig):
    await leave_a_filled_order_in_the_open_list(rig)
    resting = rig.place(rig.markets[0])

    done = await ordertui("list", "--json")

    assert done.code == 0, done.err
    assert by_id(done).keys() == {resting}


@on("synthetix")
async def test_a_named_order_with_fills_is_not_called_filled_while_listings_fail(ordertui, rig):
    order = rig.place(rig.markets[0])
    rig.fill(order, "10")
    rig.inject("server_error", on="list", times=None)

    done = await ordertui("cancel", "--id", order, "--yes", "--json", "--timeout", "8")

    assert [outcome["state"] for outcome in done.json["orders"]] == ["unknown"]
