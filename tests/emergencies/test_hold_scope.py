"""Neither haste nor load makes a hold cancel outside its scope."""

import asyncio

from tests.emergencies.test_false_results import on
from tests.emergencies.test_hold import held, holding


@on("nado", "vertex", "predictstreet")
async def test_an_event_that_does_not_give_the_side_is_not_enough_to_cancel_on(ordertui, rig):
    command = await holding(ordertui, rig, *held("side:buy"))
    # For a second, the event is all that can be known of a new order.
    rig.inject("list_lag", seconds=1)
    rig.place(rig.markets[0], "buy")
    sell = rig.place(rig.markets[0], "sell")

    await command

    assert rig.open_ids() == {sell}


@on("nado", "predictstreet")
async def test_an_event_from_another_market_is_not_cancelled_on(ordertui, rig):
    command = await holding(ordertui, rig, *held(f"market:{rig.markets[0]}"))
    rig.inject("list_lag", seconds=1)
    rig.place(rig.markets[0])
    elsewhere = rig.place(rig.markets[1])

    await command

    assert rig.open_ids() == {elsewhere}


@on("nado")
async def test_stops_are_kept_when_a_bulk_call_would_be_far_cheaper(ordertui, rig):
    """Nado keeps TWAPs with the stops, and charges 60 to cancel these by id, or 5 to clear their market."""
    stop = rig.place(rig.markets[0], kind="stop")
    command = await holding(ordertui, rig, *held(seconds=16), "--keep-stops")
    for _ in range(60):
        rig.place(rig.markets[0], kind="twap")

    done = await command

    assert rig.open_ids() == {stop}
    assert done.code == 0, done.err


@on("synthetix")
async def test_stops_are_kept_when_only_a_bulk_call_would_get_through(ordertui, rig):
    stop = rig.place(rig.markets[0], kind="stop")
    command = await holding(ordertui, rig, *held(seconds=10), "--keep-stops")
    rig.inject("server_error", on="cancel", times=None)
    rig.place(rig.markets[0])
    await asyncio.sleep(5)
    rig.clear_faults()

    await command

    assert rig.open_ids() == {stop}
