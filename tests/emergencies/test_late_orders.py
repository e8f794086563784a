"""An order that arrives late, or that lists are slow to show, does not go unnoticed."""

import asyncio

from ordertui.testing.trader import Trader, until
from tests.emergencies.test_false_results import KILL, by_id, on
from tests.emergencies.test_hold import held, holding, lifetimes
from tests.support.rig import WITH_BULK, go_warm

# Their events name a new order without describing it, so only a read can say what it is.
with_bare_events = on("nado", "vertex", "predictstreet")


def says_still_quoting(done):
    return any("still quoting" in warning for warning in done.json["warnings"])


# Through ccxt, a kill goes by id after a listing. It has no late fills to wait for, and has ended by then.
@on(*WITH_BULK)
async def test_an_order_that_arrives_while_a_kill_waits_for_late_fills_goes_too(ordertui, rig):
    rig.place(rig.markets[0])
    command = ordertui(*KILL)
    await until(rig.writes)
    await asyncio.sleep(3)
    late = rig.place(rig.markets[0])

    done = await command

    assert rig.open_ids() == set()
    assert by_id(done)[late]["state"] == "cancelled"
    assert done.code == 0, done.err


@on("synthetix", "predictstreet", "polymarket")
async def test_the_last_listing_of_a_sweep_takes_only_the_late_orders_in_its_scope(ordertui, rig):
    rig.place(rig.markets[0])
    # The bulk call then leaves before any listing, and so the sweep waits for late fills.
    rig.inject("delay_reply", on="list", seconds=1)
    command = ordertui("sweep", f"market:{rig.markets[0]}", "--yes", "--json")
    await until(rig.writes)
    await asyncio.sleep(3)
    rig.place(rig.markets[0])
    outside = rig.place(rig.markets[1])

    done = await command

    assert rig.open_ids() == {outside}
    assert done.code == 0, done.err


@on("synthetix", "nado", "htx", "predictstreet", "polymarket")
async def test_a_kill_says_that_a_slow_bot_is_still_quoting(ordertui, rig):
    rig.place(rig.markets[0])
    command = ordertui(*KILL)
    await until(rig.writes)
    rig.sim.runaway(rig.account, 2, fills=0)

    done = await command

    assert done.code == 3, done.err
    assert says_still_quoting(done)


@on("synthetix", "nado", "htx", "predictstreet", "hyperliquid", "polymarket")
async def test_a_hold_that_ends_while_a_slow_bot_is_quoting_says_so(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=6))
    rig.sim.runaway(rig.account, 2, fills=0)

    done = await command

    assert done.code == 3, done.err
    assert says_still_quoting(done)


@on("synthetix", "nado", "predictstreet")
async def test_a_hold_that_outlasts_the_bot_ends_clear(ordertui, rig):
    command = await holding(ordertui, rig, *held(seconds=9))
    rig.sim.runaway(rig.account, 2, fills=0)
    await asyncio.sleep(4)
    rig.sim.runaway(rig.account, 0)

    done = await command

    assert done.code == 0, done.err
    assert rig.open_ids() == set()
    assert not says_still_quoting(done)


@on("synthetix", "nado")
async def test_a_bot_that_quotes_outside_the_scope_does_not_fail_a_hold(ordertui, rig):
    command = await holding(ordertui, rig, *held("side:sell", seconds=6))
    # It only buys.
    rig.sim.runaway(rig.account, 2, fills=0)

    done = await command

    assert done.code == 0, done.err
    assert not says_still_quoting(done)


@with_bare_events
async def test_a_hold_asks_again_for_a_new_order_that_a_lagging_list_lacks(ordertui, rig):
    rig.inject("list_lag", seconds=0.2)
    command = await holding(ordertui, rig, *held("side:buy", seconds=10))
    rig.place(rig.markets[0], "buy")

    done = await command

    assert done.code == 0, done.err
    assert max(lifetimes(rig.orders())) < 3


@with_bare_events
async def test_the_table_asks_again_for_a_new_order_that_a_lagging_list_lacks(rig, tmp_path):
    rig.inject("list_lag", seconds=0.2)
    trader = Trader(rig.config, tmp_path / "journal.jsonl")
    try:
        await go_warm(rig, trader)
        # By then the listings that follow a new subscription are over.
        await asyncio.sleep(3)
        order = rig.place(rig.markets[0])
        await until(lambda: order in trader.live_ids(), 3)
    finally:
        await trader.desk.close()


async def kill_with_a_late_order(ordertui, rig):
    """Returns the command while it waits for late fills, and the order."""
    rig.place(rig.markets[0])
    command = ordertui(*KILL)
    await until(lambda: "CLEAR" in command.err)
    return command, rig.place(rig.markets[0], "buy")


@on("synthetix", "polymarket")
async def test_the_listing_for_late_orders_is_tried_again_if_it_fails(ordertui, rig):
    command, _ = await kill_with_a_late_order(ordertui, rig)
    rig.inject("server_error", on="list", times=2)

    await command

    assert rig.open_ids() == set()


@on("synthetix", "polymarket")
async def test_a_kill_says_so_if_late_orders_could_not_be_looked_for(ordertui, rig):
    command, _ = await kill_with_a_late_order(ordertui, rig)
    rig.inject("server_error", on="list", times=None)

    done = await command

    assert any("could not be looked for" in warning for warning in done.json["warnings"])


@on("synthetix", "nado")
async def test_the_position_that_a_late_order_opened_is_shown(ordertui, rig):
    command, late = await kill_with_a_late_order(ordertui, rig)
    await asyncio.sleep(1)
    rig.fill(late)

    done = await command

    assert [position["size"] for position in done.json["positions"]] == ["40"]


@on("vertex")
async def test_the_order_of_an_excluded_stop_that_fires_after_clear_is_reported_and_left(ordertui, rig):
    market = rig.markets[0]
    rig.sim.position(rig.account, market, "long", "40")
    rig.place(market, "buy")
    stop = rig.place(market, "sell", "stop")
    # The bulk call then leaves unseen, and the job waits for late fills.
    rig.inject("delay_reply", on="list", seconds=1)
    command = ordertui("sweep", "kind:limit", "--yes", "--json")
    await until(lambda: "CLEAR" in command.err)
    rig.fill(stop)

    done = await command

    (closing_order,) = rig.open_ids()
    assert "a stop that was kept may have placed it" in by_id(done)[closing_order]["detail"]
    assert done.code == 3
