"""How far a position is protected, what its orders could make of it, and the prefixes of client ids."""

from decimal import Decimal as D

import pytest

from ordertui.core.orders.client_id_prefix import prefix_of
from ordertui.core.orders.order import Order
from ordertui.core.orders.position import Position, exposure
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
    ("position", "orders", "protected"),
    [
        (held(), [order("sell", "stop"), order("sell", "trailing")], 8),
        (held(), [order("sell", "stop", "25")], 10),
        (held(), [order("sell", "stop", None)], 10),
        (held(), [order("sell", "stop", filled=D(1))], 3),
        (held(), [order("buy", "stop"), order("sell", "take-profit"), order("sell", "limit")], 0),
        (held("short"), [order("buy", "stop"), order("sell", "stop")], 4),
        (
            held(),
            [order("sell", "trigger", trigger_price=D(90)), order("sell", "trigger", "1", trigger_price=D(110))],
            4,
        ),
        (
            held("short"),
            [order("buy", "trigger", trigger_price=D(90)), order("buy", "trigger", "1", trigger_price=D(110))],
            1,
        ),
        (held(mark_price=None), [order("sell", "trigger", trigger_price=D(90))], 0),
        (held(), [order("sell", "stop", offset="open"), order("sell", "stop", "1", offset="close")], 1),
        (held(), [order("buy", "limit", attached=("child",)), order("sell", "stop", id="child")], 0),
    ],
)
def test_only_live_stop_losses_protect(position, orders, protected):
    assert exposure(position, orders).stop_size == protected


@pytest.mark.parametrize(
    ("position", "orders", "if_buys", "if_sells"),
    [
        (held(), [order("buy", "limit"), order("sell", "limit", "25"), order("sell", "stop")], 14, -15),
        (held("short"), [order("buy", "twap"), order("sell", "limit")], -6, -14),
        (held(), [order("sell", "limit", "25", reduce_only=True), order("buy", "limit", reduce_only=True)], 10, 0),
        (held(), [order("buy", "limit", offset="close"), order("sell", "limit", offset="open")], 10, 10),
        (held(outcome=1), [order("sell", "limit", "25", outcome=1), order("buy", "limit", outcome=0)], 10, 0),
    ],
)
def test_what_the_resting_orders_would_make_of_it(position, orders, if_buys, if_sells):
    found = exposure(position, orders)
    assert found.if_buys_fill == if_buys
    assert found.if_sells_fill == if_sells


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
