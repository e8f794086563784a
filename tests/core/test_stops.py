"""How much of a position is protected, and when that is not known."""

from decimal import Decimal as D

import pytest

from ordertui.core.orders.stops import MarketEvidence, protection_of
from tests.core.test_positions import held, order

LONG = held()
SHORT = held("short")
UNPRICED = held(mark_price=None)
CROSS = held(margin_mode="cross")
ISOLATED = held(margin_mode="isolated")
HEDGED_LONG = held(hedge_side="long")
HEDGED_SHORT = held("short", hedge_side="short")


def stop(size="4", kind="stop", side="sell", **fields):
    fields.setdefault("armed", True)
    return order(side, kind, size, **fields)


def trigger(price, size="4", side="sell"):
    return stop(size, "trigger", side, trigger_price=D(price))


def protection(position, orders, **doubts):
    return protection_of(position, MarketEvidence([position], orders, **doubts))


KNOWN = {
    "no orders": (LONG, [], 0),
    "stops add up": (LONG, [stop(), stop(kind="trailing")], 8),
    "a stop larger than the position": (LONG, [stop("25")], 10),
    "a stop that has partly filled": (LONG, [stop(filled=D(1))], 3),
    "a whole-position stop": (LONG, [stop(None, closes_position=True)], 10),
    "a stop on the opening side": (LONG, [stop(side="buy")], 0),
    "a take-profit and a limit": (LONG, [stop(kind="take-profit"), order("sell", "limit")], 0),
    "a short": (SHORT, [stop(side="buy"), stop("1")], 4),
    "triggers around a long": (LONG, [trigger(90), trigger(110, "1")], 4),
    "triggers around a short": (SHORT, [trigger(90, side="buy"), trigger(110, "1", "buy")], 1),
    "a stop that opens a short": (LONG, [stop(offset="open"), stop("1", offset="close")], 1),
    "a dormant stop": (LONG, [stop(armed=False)], 0),
    "a dormant stop with no size": (LONG, [stop(None, armed=False)], 0),
    "a stop that has fired and rests as itself": (LONG, [stop(placed_by_stop=True)], 0),
    "legs of one OCO group": (LONG, [stop("4", oco_group="a"), stop("3", oco_group="a")], 4),
    "legs of two OCO groups": (LONG, [stop("4", oco_group="a"), stop("3", oco_group="b")], 7),
    "the other margin mode": (CROSS, [stop(margin_mode="isolated")], 0),
    "no margin mode, and one position": (ISOLATED, [stop()], 4),
    "the other hedge side": (HEDGED_LONG, [stop(hedge_side="short")], 0),
    "its own hedge side": (HEDGED_LONG, [stop(hedge_side="long")], 4),
    "the other outcome": (held(outcome=0), [stop(outcome=1)], 0),
    "an unknown kind in a prediction market": (held(outcome=0), [stop(kind="other", outcome=0)], 0),
    "an unknown kind on the opening side": (LONG, [stop(kind="other", side="buy")], 0),
    "a doubtful stop beside a full one": (LONG, [stop("10"), stop(armed=None)], 10),
    "a doubtful leg that is smaller than the sure one": (
        LONG,
        [stop("4", oco_group="a"), stop("3", oco_group="a", armed=None)],
        4,
    ),
}


@pytest.mark.parametrize(("position", "orders", "size"), KNOWN.values(), ids=KNOWN)
def test_only_its_own_armed_stop_losses_protect_a_position(position, orders, size):
    assert protection(position, orders).size == size


UNKNOWN = {
    "a stop with no size": (LONG, stop(None), "size"),
    "a stop that may be dormant": (LONG, stop(armed=None), "armed"),
    "a trigger with no mark price": (UNPRICED, trigger(90), "take-profit"),
    "an unknown kind": (LONG, stop(kind="other"), "unknown kind"),
    "a stop with no side": (LONG, stop(side=None), "side"),
    "a stop with no hedge side": (HEDGED_LONG, stop(), "which position"),
}


@pytest.mark.parametrize(("position", "doubtful", "cause"), UNKNOWN.values(), ids=UNKNOWN)
def test_an_order_that_may_be_its_stop_makes_the_answer_unknown(position, doubtful, cause):
    found = protection(position, [doubtful])
    assert found.size is None
    assert cause in found.doubt


def test_an_unknown_answer_keeps_the_size_that_is_sure():
    assert protection(LONG, [stop("3"), stop(armed=None)]).at_least == 3


SHARED = {
    "one for each margin mode": (
        [CROSS, ISOLATED],
        [stop("4", margin_mode="cross"), stop("1", margin_mode="isolated")],
        [4, 1],
    ),
    "no margin mode": ([CROSS, ISOLATED], [stop()], [None, None]),
    "two positions that nothing tells apart": ([LONG, LONG], [stop("10")], [None, None]),
    "a sell that opens the short": ([HEDGED_LONG, HEDGED_SHORT], [stop(hedge_side="short")], [0, 0]),
    "a sell that only reduces": ([HEDGED_LONG, HEDGED_SHORT], [stop(reduce_only=True)], [4, 0]),
    "a sell that may do either": ([HEDGED_LONG, HEDGED_SHORT], [stop()], [None, 0]),
}


@pytest.mark.parametrize(("positions", "orders", "sizes"), SHARED.values(), ids=SHARED)
def test_a_stop_is_never_counted_for_two_positions(positions, orders, sizes):
    market = MarketEvidence(positions, orders)
    assert [protection_of(position, market).size for position in positions] == sizes


@pytest.mark.parametrize(("orders", "size"), [([], None), ([stop("4")], None), ([stop("10")], 10)])
def test_stops_that_may_be_missing_matter_unless_the_others_cover_it_all(orders, size):
    assert protection(LONG, orders, orders_doubt="not listed").size == size


@pytest.mark.parametrize(("orders", "size"), [([], 0), ([stop("4")], None), ([stop("10")], None)])
def test_a_stale_position_matters_unless_it_has_no_stop(orders, size):
    assert protection(LONG, orders, positions_doubt="stale").size == size


def test_the_order_that_a_stop_placed_is_reported_apart_from_stops():
    found = protection(LONG, [order("sell", "limit", "7", placed_by_stop=True)])
    assert found.size == 0
    assert found.closing_size == 7


def test_a_stop_limit_whose_trigger_the_price_has_passed_may_have_fired():
    passed = stop("10", trigger_price=D(110), price=D(109))

    assert "may have fired" in protection(LONG, [passed]).doubt
