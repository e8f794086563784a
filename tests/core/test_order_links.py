"""What the order cache concludes from links: what goes with an order, and whether a stop is armed."""

import time
from decimal import Decimal

import pytest

from ordertui.core.accounts.contract import Family
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.orders.order import Order, OrderRef, State, Update, id_within, order_json

ENTRY = OrderRef("book", "entry")
STOP = OrderRef("stops", "stop")


def entry(**fields):
    return Order(id="entry", family="book", market="BTC", side="buy", size=Decimal(2), **fields)


def stop(id="stop", family="stops", **fields):
    return Order(id=id, family=family, market="BTC", side="sell", kind="stop", **fields)


def cache_of(*orders, may_be_dormant=False):
    cache = OrderCache("main", "venue")
    cache.families = {"stops": Family("stops", stops_may_be_dormant=may_be_dormant)}
    for order in orders:
        cache.report(order)
    return cache


def change_entry(cache, **fields):
    cache.report(Update(id="entry", family="book", **fields))


@pytest.mark.parametrize("step", [1, -1], ids=["entry first", "stop first"])
@pytest.mark.parametrize(
    "pair",
    [
        (entry(), stop(parent=ENTRY)),
        (entry(attached=("stop",)), stop(family="book")),
        (entry(oco_group="7"), stop(oco_group="7")),
    ],
    ids=["parent", "attached", "oco"],
)
def test_a_link_is_found_from_whichever_end_wrote_it(pair, step):
    cache = cache_of(*pair[::step])
    assert cache.order_named(ENTRY).linked == (pair[1].ref,)


def test_a_stop_does_not_take_its_entry():
    assert cache_of(entry(), stop(parent=ENTRY)).order_named(STOP).linked == ()


def test_links_are_followed_through_one_another():
    cache = cache_of(entry(), stop(parent=ENTRY, oco_group="7"), stop("twin", oco_group="7"))
    assert order_json(cache.order_named(ENTRY))["linked"] == ["stop", "twin"]


def test_json_names_a_linked_order_by_the_venues_id():
    cache = cache_of(entry(), stop(id_within("BTC", "9"), parent=ENTRY))
    assert order_json(cache.order_named(ENTRY))["linked"] == ["9"]


def test_listeners_hear_that_a_linked_order_has_ended():
    cache = cache_of(entry(), stop(parent=ENTRY))
    heard = {}
    cache.listeners.append(lambda row, before: heard.update({row.order.id: row.order.linked}))
    cache.report(Update(id="stop", family="stops", state=State.CANCELLED))
    assert heard["entry"] == ()


def test_a_later_record_of_the_entry_keeps_its_links():
    assert cache_of(entry(), stop(parent=ENTRY), entry(price=Decimal(5))).order_named(ENTRY).linked == (STOP,)


def test_an_ordinary_order_is_neither_armed_nor_dormant():
    assert cache_of(entry()).order_named(ENTRY).armed is None


@pytest.mark.parametrize(("may_be_dormant", "armed"), [(False, True), (True, None)])
def test_a_lone_stop_is_armed_unless_its_family_lists_dormant_ones(may_be_dormant, armed):
    assert cache_of(stop(), may_be_dormant=may_be_dormant).order_named(STOP).armed is armed


@pytest.mark.parametrize("said", [None, False])
@pytest.mark.parametrize(
    ("change", "armed"),
    [
        ({}, False),
        ({"filled": Decimal(1)}, None),
        ({"state": State.FILLED}, True),
        ({"state": State.CANCELLED}, None),
        ({"state": State.CLOSED}, None),
    ],
    ids=["unfilled", "part filled", "filled", "cancelled", "gone"],
)
def test_a_waiting_stop_follows_its_entry(said, change, armed):
    cache = cache_of(stop(parent=ENTRY, armed=said), entry())
    change_entry(cache, **change)
    assert cache.order_named(STOP).armed is armed


def test_the_venues_word_outweighs_an_open_entry():
    assert cache_of(entry(), stop(parent=ENTRY, armed=True)).order_named(STOP).armed is True


def test_a_stop_that_is_listed_after_its_entry_has_gone_is_armed():
    cache = cache_of(entry(), stop(parent=ENTRY))
    change_entry(cache, state=State.CLOSED)
    cache.report(stop(), read_at=time.monotonic() + 1)
    assert cache.order_named(STOP).armed is True


@pytest.mark.parametrize("step", [1, -1], ids=["order first", "stop first"])
def test_an_order_learns_which_stop_placed_it(step):
    fired = stop(state=State.CLOSED, fired=True, fired_as=ENTRY)
    assert cache_of(*(entry(), fired)[::step]).order_named(ENTRY).placed_by == STOP
