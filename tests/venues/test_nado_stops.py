"""What the Nado adapter says of dependencies, fired stops and margin modes, and how soon its stream says it."""

import asyncio
from decimal import Decimal

import pytest

from ordertui.core.orders.order import OrderRef
from ordertui.testing.trader import until
from ordertui.venues.nado import parsing
from ordertui.venues.nado.flags import nado_flags
from tests.support.rig import go_warm

# In seconds. Triggers are polled every ten, so only an event can bring news this soon.
SOON = 2
DIALECT = parsing.Dialect(lambda product: "BTC-PERP", nado_flags)
REDUCE_ONLY_TRIGGER = "6145"
with_vertex = pytest.mark.parametrize("venue", ["nado", "vertex"])


@pytest.fixture
def venue():
    return "nado"


def cached(trader, family, order_id):
    return trader.account.order_cache.rows[family, order_id].order


def book_row(amount, unfilled, **fields):
    return {"digest": "0x01", "amount": str(amount), "unfilled_amount": str(unfilled), **fields}


async def place_more_than_a_page_of_stops(rig):
    """Pages end at a time in seconds, so these are spread over several."""
    for _ in range(2):
        await asyncio.sleep(3)
        rig.place_many(260, ["stop"])
    await asyncio.sleep(3)


async def test_a_parent_on_a_later_page_is_known_for_a_trigger(rig, trader):
    entry = rig.place(kind="trigger")
    await place_more_than_a_page_of_stops(rig)
    stop = rig.place(kind="stop", parent=entry)
    await trader.read()
    assert cached(trader, "trigger", stop).parent == OrderRef("trigger", entry)


async def test_a_trigger_that_is_armed_between_two_pages_is_listed(rig, trader):
    entry = rig.place()
    stop = rig.place(kind="stop", parent=entry)
    await place_more_than_a_page_of_stops(rig)
    rig.inject("delay_reply", on="list_trigger_orders", seconds=2)
    reading = asyncio.create_task(trader.read())
    await until(lambda: any(request["action"] == "list_trigger_orders" for request in rig.requests()))
    await asyncio.sleep(1)
    rig.fill(entry)
    await reading
    assert stop in trader.live_ids()


async def test_a_stop_in_an_unknown_status_is_not_called_armed(rig, trader):
    stop = rig.place(kind="stop")
    rig.inject("odd_order", id=stop, field="status")
    await trader.read()
    assert cached(trader, "trigger", stop).armed is None


async def test_a_fill_of_the_entry_soon_shows_its_stop_as_armed(rig, trader):
    entry = rig.place()
    stop = rig.place(kind="stop", parent=entry)
    await go_warm(rig, trader)
    await asyncio.sleep(1)
    rig.fill(entry, "10")
    await until(lambda: cached(trader, "trigger", stop).armed, SOON)


async def test_a_cancel_of_the_entry_elsewhere_soon_shows_that_its_stop_went(rig, trader):
    entry = rig.place()
    stop = rig.place(kind="stop", parent=entry)
    await go_warm(rig, trader)
    await asyncio.sleep(1)
    rig.cancel(entry)
    await until(lambda: trader.state(stop) == "cancelled", SOON)
    assert cached(trader, "trigger", stop).detail == "cancelled with its entry"


@with_vertex
async def test_a_stop_that_fires_soon_gives_way_to_its_order(rig, trader):
    stop = rig.place(kind="stop")
    await go_warm(rig, trader)
    await asyncio.sleep(1)
    rig.sim.fire(rig.account, stop)
    await until(lambda: ("book", stop) in trader.account.order_cache.rows, SOON)
    assert cached(trader, "trigger", stop).fired_as == OrderRef("book", stop)
    assert cached(trader, "book", stop).placed_by == OrderRef("trigger", stop)


async def test_a_slice_soon_shows_as_a_fill_of_its_twap(rig, trader):
    twap = rig.place(kind="twap")
    await go_warm(rig, trader)
    await asyncio.sleep(1)
    rig.fill(twap, "10")
    await until(lambda: cached(trader, "trigger", twap).filled == 10, SOON)
    assert not trader.account.order_cache.has_heard_of(("book", twap))


async def test_a_position_that_changes_without_a_fill_is_soon_read_again(rig, trader):
    await go_warm(rig, trader)
    # The first reads are over by then, and the next routine one is well beyond `SOON`.
    await asyncio.sleep(5)
    rig.sim.position(rig.account, "BTC-PERP", "long", "1")
    for socket in rig.sim._venue(rig.account).open_sockets():
        if any(stream["type"] == "position_change" for stream in socket.subscriptions.values()):
            socket.send({"type": "position_change", "product_id": 2, "reason": "liquidate_subaccount"})
    await until(lambda: trader.account.position_cache.positions, SOON)


async def test_fills_that_take_several_pages_are_each_read_once(rig, trader):
    order_id = rig.place(size="300")
    for _ in range(221):
        rig.fill(order_id, "1")
    await trader.read()
    assert len(await trader.account.adapter.recent_fills(0, None)) == 221


def test_a_whole_position_size_that_was_rounded_to_the_step_is_recognised():
    amount = 999_999_999 * 10**18
    order = parsing.book_order(book_row(amount, amount, appendix=REDUCE_ONLY_TRIGGER), DIALECT)
    assert order.closes_position


def test_a_billion_coins_that_may_open_a_position_are_a_real_size():
    order = parsing.book_order(book_row(10**27, 10**27, appendix="1"), DIALECT)
    assert order.size == 10**9


def test_a_whole_position_remainder_that_was_cut_to_the_position_is_no_fill():
    order = parsing.book_order(book_row(10**27, 2 * 10**18, appendix=REDUCE_ONLY_TRIGGER), DIALECT)
    assert order.filled == 0


def test_the_last_fill_of_a_whole_position_order_is_not_a_billion():
    message = {"type": "fill", "order_digest": "0x01", "original_qty": str(10**27), "remaining_qty": "0"}
    assert parsing.event(message | {"filled_qty": str(2 * 10**18)}, DIALECT).filled == Decimal(2)


def test_an_order_without_an_appendix_may_have_been_placed_by_a_stop():
    order = parsing.book_order(book_row(1, 1, expiration="4294967295", nonce="1"), DIALECT)
    assert order.placed_by_stop is None
