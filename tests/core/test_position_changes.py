"""A reading of positions is evidence only once it shows the fills that were seen, or the venue's lag has passed."""

import time
from decimal import Decimal as D

import pytest

from ordertui.core.accounts.position_changes import ANY_MARKET, PositionChanges
from ordertui.core.orders.position import from_signed


def read(changes, size, seconds_from_now=0.01):
    changes.add_reading(from_signed("BTC", D(size)), time.monotonic() + seconds_from_now)


@pytest.fixture
def changes():
    """A long of 10 has been read."""
    changes = PositionChanges()
    read(changes, 10)
    return changes


@pytest.mark.parametrize(
    ("fills", "size_read", "is_awaited"),
    [
        ([4], 14, False),
        ([4], 10, True),
        ([4, 4], 14, True),
        ([4, 4], 18, False),
        ([-10], 0, False),
        ([-15], -5, False),
        ([4, -4], 10, True),
        ([None], 14, True),
    ],
)
def test_a_prompt_reading_counts_only_if_it_differs_by_just_the_fills(changes, fills, size_read, is_awaited):
    for size in fills:
        changes.add_fill("BTC", None, size and D(size))
    read(changes, size_read)
    assert changes.are_awaited(["BTC"]) is is_awaited


def test_a_reading_that_began_before_the_fill_does_not_count(changes):
    changes.add_fill("BTC", None, D(4))
    read(changes, 14, seconds_from_now=-1)
    assert changes.are_awaited(["BTC"])


@pytest.mark.parametrize(("seconds", "is_awaited"), [(59, True), (61, False)])
def test_any_reading_counts_once_the_lag_has_passed(changes, seconds, is_awaited):
    changes.lag_seconds = 60
    changes.add_fill("BTC", None, D(4))
    read(changes, 10, seconds)
    assert changes.are_awaited(["BTC"]) is is_awaited


def test_a_first_reading_may_show_an_older_position_of_the_same_size():
    changes = PositionChanges()
    changes.add_fill("BTC", None, D(4))
    read(changes, 4)
    assert changes.are_awaited(["BTC"])


def test_word_of_a_change_is_settled_by_the_fill_that_caused_it(changes):
    changes.add_change("BTC")
    changes.add_fill("BTC", None, D(4))
    read(changes, 14)
    assert not changes.are_awaited(["BTC"])


def test_a_hint_is_settled_by_any_later_reading(changes):
    changes.add_hint("BTC")
    read(changes, 10)
    assert not changes.are_awaited(["BTC"])


@pytest.mark.parametrize(("market", "is_awaited"), [("BTC", False), (ANY_MARKET, True)])
def test_a_change_puts_other_markets_in_doubt_only_if_it_names_none(changes, market, is_awaited):
    changes.add_change(market)
    assert changes.are_awaited(["ETH"]) is is_awaited
