"""What the Synthetix adapter says about an entry's exits, and how it pages positions and fills."""

import time
from unittest import mock

import pytest

from ordertui.testing.trader import until
from ordertui.venues.synthetix.stream import Stream
from tests.support.rig import go_warm


@pytest.fixture
def venue():
    return "synthetix"


@pytest.mark.parametrize("dormant_exits", ["listed", "hidden"])
async def test_an_entry_names_its_exits(rig, trader, dormant_exits):
    rig.vary("dormant_exits", dormant_exits)
    entry = rig.place()
    exits = (rig.place(kind="stop", parent=entry), rig.place(kind="take-profit", parent=entry))
    await trader.read()
    assert trader.orders()[entry].attached == exits


async def test_a_listed_order_without_exits_says_so(rig, trader):
    order_id = rig.place()
    await trader.read()
    assert trader.orders()[order_id].attached == ()


async def test_a_new_stop_on_the_stream_has_its_entry_read(rig, trader):
    await go_warm(rig, trader)
    entry = rig.place()
    await until(lambda: entry in trader.orders())
    assert trader.orders()[entry].attached is None

    stop = rig.place(kind="stop", parent=entry)

    # The next regular listing is twenty seconds away.
    await until(lambda: trader.orders()[entry].attached == (stop,), 5)


@pytest.mark.parametrize("event_type", ["trade", "liquidation"])
def test_an_event_that_moves_a_position_is_passed_on(event_type):
    feed = mock.Mock()
    push = {"channel": "subAccountUpdate", "data": {"eventType": event_type, "symbol": "BTC-USDT"}}
    Stream(mock.Mock(), feed)._on_push(push)
    feed.position_changed.assert_called_once_with("BTC-USDT")


async def test_every_fill_is_read_when_no_reply_says_that_there_are_more(rig, trader):
    began = time.time() - 1
    order_id = rig.place()
    for _ in range(7):
        rig.fill(order_id, "1")
    rig.vary("omits_has_more")
    rig.inject("page_size", size=3)
    await trader.read()

    fills = await trader.account.adapter.recent_fills(began, None)

    assert len(fills) == 7
