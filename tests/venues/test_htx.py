from decimal import Decimal

import pytest

from ordertui.core.engine.result import Exit
from ordertui.testing.trader import states
from tests.support.rig import go_warm


@pytest.fixture
def venue():
    return "htx"


def place_grid(rig):
    for kind in rig.kinds:
        for side in ("buy", "sell"):
            for offset in ("close",) if kind in ("stop", "take-profit") else ("open", "close"):
                rig.place("BTC-USD", side, kind, offset=offset)


@pytest.mark.parametrize("transport", ["ws", "rest"])
@pytest.mark.parametrize(
    ("scope", "bulk"),
    [
        ({"side": "buy"}, {"cancelall", "trigger_cancelall", "tpsl_cancelall", "track_cancelall"}),
        ({"offset": "close"}, {"cancelall", "trigger_cancelall", "tpsl_cancelall", "track_cancelall"}),
        ({"offset": "open"}, {"cancelall", "trigger_cancelall", "track_cancelall"}),
        # Every TP/SL order closes, so for that family the side alone is exact.
        ({"side": "buy", "offset": "close"}, {"tpsl_cancelall"}),
        ({"side": "buy", "offset": "open"}, set()),
    ],
)
async def test_a_bulk_call_has_a_direction_or_an_offset_never_both(rig, trader, scope, bulk, transport):
    place_grid(rig)
    spared = {order["id"] for order in rig.orders() if any(order[key] != value for key, value in scope.items())}
    await (go_warm(rig, trader) if transport == "ws" else trader.read())
    result = await trader.sweep("market:BTC-USD " + " ".join(f"{key}:{value}" for key, value in scope.items()))
    assert (rig.open_ids(), result.exit) == (spared, Exit.DONE)
    assert {each["action"] for each in rig.requests("sweep")} == bulk
    assert not any({"direction", "offset"} <= each["params"].keys() for each in rig.writes())
    assert {each["transport"] for each in rig.writes() if each["action"] in ("cancel", "cancelall")} == {transport}


async def test_nothing_to_cancel_is_not_a_failure(rig, trader):
    result = await trader.sweep("")
    assert {str(each["error"]) for each in rig.writes()} == {"1051"}
    assert (result.exit, result.problems) == (Exit.DONE, [])


async def test_one_id_in_two_families_is_two_orders(rig, trader):
    rig.place("BTC-USD", id="7000001")
    await trader.read()
    book = trader.account.order_cache
    ordinary = book.rows["ordinary", "7000001"]
    twin = book.add(type(ordinary.order)(id="7000001", family="trigger", market="BTC-USD", size=Decimal(1)))
    rig.cancel("7000001")
    await trader.account.look_up(trader.account.families[0], [ordinary.order])
    assert (ordinary.order.state, twin.order.state) == ("cancelled", "open")


async def test_notional_is_contracts_times_their_dollar_value(rig, trader):
    btc, eth = rig.place("BTC-USD", size="40"), rig.place("ETH-USD", size="40")
    await trader.read()
    assert (trader.orders()[btc].notional, trader.orders()[eth].notional) == (4000, 400)


async def test_a_key_that_may_not_list_trailing_orders_still_shows_the_rest(rig, trader):
    ids = rig.place_many(3)
    rig.vary("track_needs_trade")
    assert "trailing orders are not listed" in await trader.read()
    assert trader.live_ids() == set(ids)


async def test_a_cancel_during_settlement_leaves_the_order_open_with_the_reason(rig, trader):
    ids = rig.place_many(1)
    await trader.read()
    rig.inject("refuse", times=None)
    assert states(await trader.cancel(ids)) == {ids[0]: "open"}
    assert "1056" in trader.orders()[ids[0]].detail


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
