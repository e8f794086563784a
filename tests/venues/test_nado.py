"""What is particular to Nado and Vertex: a separate trigger service, and a tight limit on cancels."""

from decimal import Decimal

import pytest

from ordertui.core.accounts.account import AccountState
from ordertui.core.engine.result import Exit
from ordertui.core.orders.filter import Filter
from ordertui.core.planning.plan import Action, Request
from ordertui.testing.trader import states, until
from ordertui.venues.nado import parsing
from tests.support.rig import go_warm
from tests.venues.helpers import both_transports, connect, place_every_kind

NO_ASK = str(2**127 - 1)
TESTNET_CHAIN_ID = 763373


@pytest.fixture(params=["nado", "vertex"])
def venue(request):
    return request.param


def sweeps_sent(rig):
    """Return the service, the transport and the number of products of every cancel, the gateway's first."""
    sent = []
    for request in rig.writes():
        service = "trigger" if "trigger" in request["path"] else "gateway"
        sent.append((service, request["transport"], len(request["params"]["productIds"])))
    return sorted(sent)


@both_transports
async def test_a_sweep_of_one_market_names_it_to_the_gateway_and_the_trigger_service(rig, trader, transport):
    place_every_kind(rig)
    await connect(rig, trader, transport)
    await trader.sweep(f"market:{rig.markets[0]}")
    assert sweeps_sent(rig) == [("gateway", transport, 1), ("trigger", "rest", 1)]


@both_transports
async def test_a_kill_names_no_product_to_the_gateway_and_the_trigger_service(rig, trader, transport):
    place_every_kind(rig)
    await connect(rig, trader, transport)
    await trader.sweep("")
    assert sweeps_sent(rig) == [("gateway", transport, 0), ("trigger", "rest", 0)]


@both_transports
async def test_a_sweep_of_an_unknown_market_sends_nothing(rig, trader, transport):
    place_every_kind(rig)
    await connect(rig, trader, transport)
    await trader.sweep("market:NOWHERE")
    assert rig.writes() == []


async def test_a_slow_cancel_is_offered_the_sweep_that_covers_the_same_orders(rig, trader):
    for _ in range(500):
        rig.place(rig.markets[0])
    await trader.read()
    plan = trader.desk.plan(Request(Action.CANCEL, Filter.parse(f"market:{rig.markets[0]}")))
    assert plan.seconds == pytest.approx(40, abs=0.5)
    assert trader.desk.quicker_sweep(plan).seconds == 0


async def test_a_slow_cancel_is_not_offered_a_sweep_that_would_take_one_order_more(rig, trader):
    ids = [rig.place(rig.markets[0]) for _ in range(500)]
    await trader.read()
    assert trader.desk.quicker_sweep(trader.plan_cancel(ids[1:])) is None


async def test_a_kill_overtakes_cancels_that_wait_for_the_rate_limit(rig, trader):
    ids = rig.place_many(500)
    await go_warm(rig, trader)
    slow = trader.start_cancel(ids)
    await until(lambda: len(rig.open_ids()) == 400)
    await trader.sweep("")
    assert states(await slow.finished) == dict.fromkeys(ids, "cancelled")
    assert sum(len(request["params"]["ids"]) for request in rig.requests("cancel")) <= 3 * 50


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
    assert len(rig.open_ids()) == 200
    assert result.exit is Exit.INCOMPLETE


async def test_a_linked_signer_that_the_stream_refuses_is_told_that_only_fills_are_streamed(rig, trader):
    rig.vary("linked_signer_stream", "refuse")
    await trader.follow()
    assert trader.account.state is AccountState.POLLING
    assert "only fills" in trader.account.stream_error


async def test_a_linked_signer_that_the_stream_refuses_still_sees_a_fill_at_once(rig, trader):
    rig.vary("linked_signer_stream", "refuse")
    order_id = rig.place()
    await trader.follow()
    rig.fill(order_id, "10")
    await until(lambda: trader.orders()[order_id].filled == 10, 1)


async def test_a_linked_signer_that_the_stream_refuses_finds_a_new_order_by_polling(rig, trader):
    rig.vary("linked_signer_stream", "refuse")
    await trader.follow()
    order_id = rig.place()
    await until(lambda: order_id in trader.live_ids())


async def test_a_stop_that_fires_first_is_not_called_cancelled(rig, trader):
    stop = rig.place(kind="stop")
    await trader.read()
    rig.fill(stop)
    result = await trader.cancel([stop])
    assert states(result) == {stop: "closed"}
    assert result.exit is Exit.INCOMPLETE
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


@pytest.mark.parametrize("venue", ["nado"])
async def test_nado_refuses_a_gateway_on_another_chain(rig, trader):
    rig.vary("chain_id", TESTNET_CHAIN_ID)
    assert "correct network" in await trader.read()


@pytest.mark.parametrize("venue", ["vertex"])
async def test_vertex_takes_its_chain_from_the_gateway(rig, trader):
    rig.vary("chain_id", TESTNET_CHAIN_ID)
    assert await trader.read() is None


def test_x18_numbers_keep_every_digit():
    assert parsing.x18("123456789012345678901234567890123456789") == Decimal("123456789012345678901.234567890123456789")


def test_an_empty_book_has_no_price():
    assert parsing.mid_price({"bid_x18": "0", "ask_x18": NO_ASK}) is None


def test_a_book_with_no_asks_is_priced_at_its_bid():
    assert parsing.mid_price({"bid_x18": str(5 * 10**18), "ask_x18": NO_ASK}) == 5
