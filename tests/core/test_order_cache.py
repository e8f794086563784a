"""How the order cache merges listings, events and look-ups that come in any order."""

import time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ordertui.core.accounts import order_cache as order_cache_module
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.errors import VenueError
from ordertui.core.orders.order import LIVE, TRANSITIONS, Order, State, Update
from ordertui.venues.synthetix import parsing as synthetix


def order(order_id="1", **fields):
    return Order(id=order_id, family="f", market="M", size=Decimal(10), **fields)


def update(state, filled=None):
    return Update(id="1", family="f", state=state, filled=filled and Decimal(filled))


@given(st.lists(st.tuples(st.sampled_from(State), st.integers(0, 9), st.booleans()), max_size=8))
def test_in_any_order_of_news_an_end_is_final_and_fills_never_shrink(news):
    order_cache = OrderCache("a", "v")
    row = order_cache.add(order())
    for state, filled, whole in news:
        before = row.order
        order_cache.report(order(state=state, filled=Decimal(filled)) if whole else update(state, filled))
        assert row.order.filled >= before.filled
        assert row.order.state is before.state or row.order.state in TRANSITIONS[before.state]
        assert before.live or row.order.state not in LIVE


def test_a_listing_cannot_bring_in_an_order_whose_end_came_first():
    order_cache = OrderCache("a", "v")
    began = time.monotonic()
    order_cache.report(update(State.CANCELLED))
    order_cache.report(order(), began)
    assert not order_cache.rows


def test_a_slow_listing_does_not_undo_a_newer_price():
    order_cache = OrderCache("a", "v")
    row = order_cache.add(order(price=Decimal(1)))
    began = time.monotonic()
    order_cache.report(order(price=Decimal(2)))
    order_cache.report(order(price=Decimal(1)), began)
    assert row.order.price == 2


def test_an_order_listed_long_after_its_reported_end_is_shown_again_as_a_new_row():
    order_cache = OrderCache("a", "v")
    first = order_cache.add(order())
    order_cache.report(update(State.CANCELLED))
    order_cache.report(order(), time.monotonic() + 6)
    (second,) = order_cache.live()
    assert first.order.state == "cancelled"
    assert second.order.detail == "reported gone earlier, but the venue lists it"


def test_an_account_past_the_order_limit_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(order_cache_module, "MAX_ORDERS_PER_ACCOUNT", 3)
    order_cache = OrderCache("a", "v")
    with pytest.raises(VenueError, match="more than 3 open orders"):
        for number in range(4):
            order_cache.report(order(str(number)))


def test_finished_orders_are_forgotten(monkeypatch):
    monkeypatch.setattr(order_cache_module, "_KEEP_FINISHED_SECONDS", 0.0)
    order_cache = OrderCache("a", "v")
    for number in range(100):
        order_cache.report(order(str(number), state=State.FILLED))
    assert len(order_cache.rows) <= 2


def test_an_amendment_changes_the_price_and_keeps_what_its_event_left_out():
    order_cache = OrderCache("a", "v")
    row = order_cache.add(Order(id="1", family="orders", market="M", price=Decimal(1), size=Decimal(5), client_id="c"))
    order_cache.report(synthetix.event({"eventType": "orderModified", "orderId": "1", "price": "2.5"}))
    assert row.order.price == Decimal("2.5")
    assert row.order.size == 5
    assert row.order.client_id == "c"


# A read that begins this many seconds after an event may still lag it.
SOON = 1
# One that begins this many seconds after it cannot.
LATE = 6
KEY = ("f", "1")


def read_in(seconds):
    return time.monotonic() + seconds


def cache_that_heard(*events):
    order_cache = OrderCache("a", "v")
    for event in events:
        order_cache.report(event)
    return order_cache


def test_a_lagging_read_does_not_bring_back_an_order_that_has_ended():
    order_cache = cache_that_heard(order(), update(State.CANCELLED))
    order_cache.report(order(), read_in(SOON))
    assert list(order_cache.live()) == []


def test_a_lagging_read_does_not_drop_an_order_that_only_an_event_has_shown():
    order_cache = cache_that_heard(order())
    order_cache.report(update(State.CLOSED), read_in(SOON))
    assert order_cache.rows[KEY].order.state is State.OPEN


def test_a_read_that_is_too_late_to_lag_drops_that_order():
    order_cache = cache_that_heard(order())
    order_cache.report(update(State.CLOSED), read_in(LATE))
    assert order_cache.rows[KEY].order.state is State.CLOSED


def test_an_order_that_one_read_has_shown_is_dropped_by_the_next_that_lacks_it():
    order_cache = cache_that_heard(order())
    order_cache.report(order(), read_in(0))
    order_cache.report(update(State.CLOSED), read_in(SOON))
    assert order_cache.rows[KEY].order.state is State.CLOSED


def test_a_read_that_says_how_a_new_order_ended_is_believed_at_once():
    order_cache = cache_that_heard(order())
    order_cache.report(update(State.CANCELLED), read_in(SOON))
    assert order_cache.rows[KEY].order.state is State.CANCELLED


def test_an_event_that_names_an_unknown_order_is_kept_as_unexplained():
    order_cache = cache_that_heard(Update(id="1", family="f", market="M"))
    assert order_cache.unexplained[KEY].market == "M"


def test_a_read_that_describes_the_order_explains_the_event():
    order_cache = cache_that_heard(update(State.OPEN))
    order_cache.report(order(), read_in(SOON))
    assert order_cache.unexplained == {}


def test_an_event_that_ends_the_order_explains_the_earlier_one():
    order_cache = cache_that_heard(update(State.OPEN), update(State.CANCELLED))
    assert order_cache.unexplained == {}


@pytest.mark.parametrize(("delay", "is_kept"), [(SOON, True), (LATE, False)])
def test_a_look_up_that_finds_nothing_explains_an_event_only_if_it_cannot_lag(delay, is_kept):
    order_cache = cache_that_heard(update(State.OPEN))
    order_cache.report(update(State.CLOSED), read_in(delay))
    assert (KEY in order_cache.unexplained) is is_kept


@pytest.mark.parametrize(
    ("family", "markets", "delay", "is_kept"),
    [
        pytest.param("f", None, LATE, False, id="a late listing of everything"),
        pytest.param("f", ["M"], LATE, False, id="a late listing of its market"),
        pytest.param("f", None, SOON, True, id="a listing that may lag"),
        pytest.param("f", ["other"], LATE, True, id="a listing of another market"),
        pytest.param("other", None, LATE, True, id="a listing of another family"),
    ],
)
def test_a_listing_explains_an_event_only_if_it_would_have_shown_the_order(family, markets, delay, is_kept):
    order_cache = cache_that_heard(Update(id="1", family="f", market="M"))
    order_cache.drop_unexplained(family, markets, read_in(delay))
    assert (KEY in order_cache.unexplained) is is_kept


def test_a_slow_read_that_lacks_an_order_does_not_outweigh_a_later_one_that_has_it():
    order_cache = OrderCache("a", "v")
    row = order_cache.add(order())
    slow_read_began = time.monotonic() + 1
    order_cache.report(order(), slow_read_began + 1)

    order_cache.report(update(State.CLOSED), slow_read_began)

    assert row.order.live
