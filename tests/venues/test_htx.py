"""What is particular to HTX: four families of orders, each cancelled one contract at a time."""

from decimal import Decimal

import pytest

from ordertui.core.engine.result import Exit
from ordertui.core.orders.order import Order
from ordertui.testing.trader import states
from tests.venues.helpers import both_transports, connect, filter_for, ids_outside

EVERY_BULK_CALL = {"cancelall", "trigger_cancelall", "tpsl_cancelall", "track_cancelall"}


@pytest.fixture
def venue():
    return "htx"


def place_every_kind_side_and_offset(rig):
    for kind in rig.kinds:
        offsets = ("close",) if kind in ("stop", "take-profit") else ("open", "close")
        for side in ("buy", "sell"):
            for offset in offsets:
                rig.place("BTC-USD", side, kind, offset=offset)


@both_transports
@pytest.mark.parametrize(
    ("scope", "bulk_calls"),
    [
        ({"side": "buy"}, EVERY_BULK_CALL),
        ({"offset": "close"}, EVERY_BULK_CALL),
        ({"offset": "open"}, EVERY_BULK_CALL - {"tpsl_cancelall"}),
        # Every TP/SL order closes, so for that family the side alone is exact.
        ({"side": "buy", "offset": "close"}, {"tpsl_cancelall"}),
        ({"side": "buy", "offset": "open"}, set()),
    ],
)
async def test_a_bulk_call_has_a_direction_or_an_offset_never_both(rig, trader, scope, bulk_calls, transport):
    place_every_kind_side_and_offset(rig)
    await connect(rig, trader, transport)

    result = await trader.sweep(filter_for(market="BTC-USD", **scope))

    assert result.exit is Exit.DONE
    assert rig.open_ids() == ids_outside(rig, **scope)
    assert {request["action"] for request in rig.requests("sweep")} == bulk_calls
    assert not any("direction" in request["params"] and "offset" in request["params"] for request in rig.writes())
    ordinary_cancels = [request for request in rig.writes() if request["action"] in ("cancel", "cancelall")]
    assert {request["transport"] for request in ordinary_cancels} == {transport}


async def test_nothing_to_cancel_is_not_a_failure(rig, trader):
    result = await trader.sweep("")
    assert {str(request["error"]) for request in rig.writes()} == {"1051"}
    assert result.exit is Exit.DONE
    assert result.problems == []


async def test_one_id_in_two_families_is_two_orders(rig, trader):
    rig.place("BTC-USD", id="7000001")
    await trader.read()
    order_cache = trader.account.order_cache
    ordinary = order_cache.rows["ordinary", "7000001"]
    trigger = order_cache.add(Order(id="7000001", family="trigger", market="BTC-USD", size=Decimal(1)))

    rig.cancel("7000001")
    await trader.account.look_up(trader.account.families[0], [ordinary.order])

    assert ordinary.order.state == "cancelled"
    assert trigger.order.state == "open"


@pytest.mark.parametrize(("contract", "notional"), [("BTC-USD", 4000), ("ETH-USD", 400)])
async def test_notional_is_contracts_times_their_dollar_value(rig, trader, contract, notional):
    order_id = rig.place(contract, size="40")
    await trader.read()
    assert trader.orders()[order_id].notional == notional


async def test_a_key_that_may_not_list_trailing_orders_still_shows_the_rest(rig, trader):
    ids = rig.place_many(3)
    rig.vary("track_needs_trade")
    assert "trailing orders are not listed" in await trader.read()
    assert trader.live_ids() == set(ids)


async def test_a_cancel_during_settlement_leaves_the_order_open_with_the_reason(rig, trader):
    (order_id,) = rig.place_many(1)
    await trader.read()
    rig.inject("refuse", times=None)
    assert states(await trader.cancel([order_id])) == {order_id: "open"}
    assert "1056" in trader.orders()[order_id].detail


@pytest.mark.parametrize("kind", ["trigger", "stop", "trailing"])
async def test_a_conditional_order_that_fires_first_names_its_successor(rig, trader, kind):
    stop = rig.place(kind=kind)
    await trader.read()
    rig.fill(stop)
    result = await trader.cancel([stop])
    assert result.exit is Exit.INCOMPLETE
    assert rig.orders()[0]["fired_as"] in trader.orders()[stop].detail


async def test_a_wrong_secret_is_reported_as_a_key_problem(rig, trader):
    (rig.config.parent / "htx.secret_key").write_text("not-the-secret")
    assert "Check the key" in await trader.read()
