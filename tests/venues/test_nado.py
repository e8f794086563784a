from decimal import Decimal

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import states, until
from ordertui.venues.nado import parsing
from tests.support.rig import go_warm


@pytest.fixture(params=["nado", "vertex"])
def venue(request):
    return request.param


@pytest.mark.parametrize("transport", ["ws", "rest"])
async def test_a_sweep_goes_to_the_gateway_and_again_to_the_trigger_service(rig, trader, transport):
    rig.place_many(4 * len(rig.kinds), rig.kinds)
    await (go_warm(rig, trader) if transport == "ws" else trader.read())
    await trader.sweep(f"market:{rig.markets[0]}")
    await trader.sweep("market:NOWHERE")
    await trader.sweep("")
    sent = sorted(
        (len(each["params"]["productIds"]), "trigger" in each["path"], each["transport"]) for each in rig.writes()
    )
    assert sent == [(0, False, transport), (0, True, "rest"), (1, False, transport), (1, True, "rest")]


async def test_a_slow_cancel_is_offered_the_sweep_that_covers_the_same_orders(rig, trader):
    ids = [rig.place(rig.markets[0]) for _ in range(500)]
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse(f"market:{rig.markets[0]}")))
    assert plan.seconds == pytest.approx(40, abs=0.5)
    assert trader.desk.quicker_sweep(plan).seconds == 0
    assert trader.desk.quicker_sweep(trader.plan_cancel(ids[1:])) is None


async def test_a_kill_overtakes_cancels_that_wait_for_the_rate_limit(rig, trader):
    ids = rig.place_many(500)
    await go_warm(rig, trader)
    slow = trader.start_cancel(ids)
    await until(lambda: len(rig.open_ids()) == 400)
    await trader.sweep("")
    assert states(await slow.finished) == dict.fromkeys(ids, "cancelled")
    assert sum(len(each["params"]["ids"]) for each in rig.requests("cancel")) <= 3 * 50


async def test_stopping_sends_nothing_more_and_reports_every_target(rig, trader):
    ids = rig.place_many(300)
    await trader.read()
    work = trader.start_cancel(ids)
    await until(lambda: len(rig.open_ids()) == 200)
    assert work.progress.seconds_left > 15
    work.stop()
    result = await work.finished
    assert states(result) == {order["id"]: order["state"] for order in rig.orders()}
    assert {outcome.order.detail for outcome in result.outcomes if outcome.order.live} == {"not sent: stopped"}
    assert (len(rig.open_ids()), result.exit) == (200, Exit.INCOMPLETE)


async def test_a_linked_signer_that_the_stream_refuses_falls_back_to_fills_and_polling(rig, trader):
    rig.vary("linked_signer_stream", "refuse")
    order = rig.place()
    await trader.follow()
    assert trader.account.state is AccountState.POLLING
    assert "only fills" in trader.account.stream_error
    rig.fill(order, "10")
    await until(lambda: trader.orders()[order].filled == 10, 1)
    placed = rig.place()
    await until(lambda: placed in trader.live_ids())


async def test_a_stop_that_fires_first_is_not_called_cancelled(rig, trader):
    stop = rig.place(kind="stop")
    await trader.read()
    rig.fill(stop)
    result = await trader.cancel([stop])
    assert (states(result), result.exit) == ({stop: "closed"}, Exit.INCOMPLETE)
    assert "TRIGGERED FIRST" in result.summary


async def test_more_trigger_orders_than_one_page_are_listed(rig, trader):
    ids = rig.place_many(560, ["stop"])
    assert await trader.read() is None
    assert trader.live_ids() == set(ids)


async def test_a_location_that_may_only_list_is_told_so(rig, trader):
    ids = rig.place_many(1)
    await trader.read()
    rig.inject("refuse", times=None)
    await trader.cancel(ids)
    assert "may list orders but not cancel" in trader.orders()[ids[0]].detail


async def test_only_nado_insists_on_the_configured_chain(rig, trader, venue):
    rig.vary("chain_id", 763373)
    incomplete_reason = await trader.read()
    assert "correct network" in incomplete_reason if venue == "nado" else incomplete_reason is None


def test_x18_numbers_keep_every_digit():
    assert parsing.x18("123456789012345678901234567890123456789") == Decimal("123456789012345678901.234567890123456789")


def test_an_empty_side_of_the_book_is_no_price():
    assert parsing.mid_price({"bid_x18": "0", "ask_x18": str(2**127 - 1)}) is None
    assert parsing.mid_price({"bid_x18": str(5 * 10**18), "ask_x18": str(2**127 - 1)}) == 5
