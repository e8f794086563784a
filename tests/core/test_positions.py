"""What a position's orders could make of it, and the prefixes of client ids."""

from decimal import Decimal as D

import pytest

from ordertui.core.orders.client_id_prefix import prefix_of
from ordertui.core.orders.exposure import size_if_filled
from ordertui.core.orders.order import Order
from ordertui.core.orders.position import Position, largest_first
from ordertui.core.orders.term import Term


def held(side="long", **fields):
    fields.setdefault("mark_price", D(100))
    return Position(market="BTC", side=side, size=D(10), **fields)


def order(side, kind, size="4", **fields):
    fields.setdefault("id", f"{side}{kind}")
    if size is not None:
        fields["size"] = D(size)
    return Order(family="f", market="BTC", side=side, kind=kind, **fields)


@pytest.mark.parametrize(
    ("position", "orders", "if_buys", "if_sells"),
    [
        (held(), [order("buy", "limit"), order("sell", "limit", "25"), order("sell", "stop")], 14, -15),
        (held("short"), [order("buy", "twap"), order("sell", "limit")], -6, -14),
        (held(), [order("sell", "limit", "25", reduce_only=True), order("buy", "limit", reduce_only=True)], 10, 0),
        (held(), [order("buy", "limit", offset="close"), order("sell", "limit", offset="open")], 10, 10),
        (held(hedge_side="long"), [order("sell", "limit", "25", hedge_side="long")], 10, 0),
        (held(hedge_side="long"), [order("sell", "limit", hedge_side="short")], 10, 10),
        (held(), [order("buy", "limit", None), order("sell", "limit", None, closes_position=True)], None, 0),
        (held(outcome=1), [order("sell", "limit", "25", outcome=1), order("buy", "limit", outcome=0)], 10, 0),
    ],
)
def test_what_the_resting_orders_would_make_of_it(position, orders, if_buys, if_sells):
    assert size_if_filled(position, [position], orders, "buy") == if_buys
    assert size_if_filled(position, [position], orders, "sell") == if_sells


def test_a_resting_order_changes_only_the_position_of_its_own_margin_mode():
    both = [held(margin_mode="cross"), held(margin_mode="isolated")]
    bid = order("buy", "limit", margin_mode="isolated")
    assert [size_if_filled(position, both, [bid], "buy") for position in both] == [10, 14]


def test_a_resting_order_that_may_change_either_position_leaves_both_unknown():
    both = [held(margin_mode="cross"), held(margin_mode="isolated")]
    assert [size_if_filled(position, both, [order("buy", "limit")], "buy") for position in both] == [None, None]


def test_a_position_whose_value_is_not_known_sorts_before_the_largest():
    positions = [held(notional=D(5)), held(), held(notional=D(9))]
    assert [position.notional for position in sorted(positions, key=largest_first)] == [None, 9, 5]


@pytest.mark.parametrize(("side", "price", "percent"), [("long", 80, 20), ("short", 105, 5)])
def test_the_distance_to_liquidation(side, price, percent):
    assert held(side, liquidation_price=D(price)).percent_to_liquidation == pytest.approx(percent)


@pytest.mark.parametrize(
    ("client_id", "prefix"),
    [
        ("grid-1a2b", "grid-"),
        ("MM_7", "mm_"),
        ("bot17", "bot"),
        ("x-R4BD3S82abc", "x-"),
        ("0x6d6d00000000000000010000002a0005", "0x6d6d"),
        ("742212345678", "7422"),
        ("3f2a9c1e-0000-4000-8000-000000000001", "3f2a"),
        ("7", "7"),
    ],
)
def test_a_prefix_selects_the_id_that_it_came_from(client_id, prefix):
    assert prefix_of(client_id) == prefix
    assert Term("client", (f"{prefix}*",)).admits(client_id)
