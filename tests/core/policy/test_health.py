"""A hold's health: the age of the oldest order that is in scope or may be, and why it is still there."""

import pytest

from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine import health
from ordertui.core.engine.reasons import NotHeldCause, SendReason
from ordertui.core.engine.state import Exposure
from ordertui.core.engine.steps import ReadKind
from ordertui.core.planning.plan import Action
from ordertui.core.timing import TIMING
from tests.core.policy.situations import BOOK, OUTAGE, STOPS, A, B, by_id, fill, quiet_hold, reply, unopened

ARRIVED = quiet_hold().at(10).hears_of(A)
SENT = ARRIVED.sends(by_id(A), SendReason.ARRIVED)
QUEUED = ARRIVED.queues(by_id(A), SendReason.ARRIVED)
ACCEPTED = SENT.at(11).hears(by_id(A), reply(Verdict.ACCEPTED, A))
POLLING = quiet_hold().at(10).starts(ReadKind.POLL, "book")
NOT_OPEN = unopened(Action.SWEEP, is_hold=True, began=10)
FILLED_UNSEEN = quiet_hold().at(10).starts(ReadKind.FILLS).reads_fills(fill(A, time=9))


def exposure(situation, *, at):
    return health.exposure(situation.at(at).state(), at, TIMING)


def failed_to_list(situation, *, at, family="book"):
    return situation.at(at).starts(ReadKind.POLL, family).polls(family=family, error=OUTAGE)


@pytest.mark.parametrize(
    "situation",
    [
        pytest.param(quiet_hold(), id="an empty account"),
        pytest.param(SENT.at(11).sees_cancelled(A), id="an order that has gone"),
        pytest.param(ARRIVED.sees_leave_the_scope(A), id="an order that has left the scope"),
        pytest.param(FILLED_UNSEEN, id="an order that only a fill has named"),
        pytest.param(FILLED_UNSEEN.rules_in_the_fill_of(A), id="an order that was never seen open"),
    ],
)
def test_nothing_is_exposed_by(situation):
    assert exposure(situation, at=20) is None


def test_an_order_is_exposed_from_when_it_entered_the_scope():
    assert exposure(SENT, at=14) == Exposure(4, NotHeldCause.NO_REPLY)


def test_the_oldest_order_counts():
    assert exposure(SENT.at(13).hears_of(B), at=14).seconds == 4


def test_a_queued_cancel_is_put_down_to_the_rate_limit():
    assert exposure(QUEUED, at=14) == Exposure(4, NotHeldCause.RATE_LIMIT)


def test_the_venues_pause_is_named_before_the_queue_that_it_causes():
    assert exposure(QUEUED.observes(pause_seconds=9), at=14) == Exposure(4, NotHeldCause.VENUE_PAUSE)


def test_a_refused_cancel_is_shown_with_the_venues_reason():
    refused = SENT.at(11).hears(by_id(A), reply(Verdict.REFUSED, A))
    assert exposure(refused, at=14) == Exposure(4, NotHeldCause.CANCELS_FAIL, "refused: busy")


def test_an_accepted_cancel_is_believed_for_as_long_as_a_read_may_lag():
    assert exposure(ACCEPTED, at=16) is None


def test_an_accepted_cancel_that_is_never_confirmed_counts_in_full():
    assert exposure(ACCEPTED, at=16.25).seconds == 6.25


@pytest.mark.parametrize(("now", "cause"), [(15.75, NotHeldCause.FOUND_LATE), (16, NotHeldCause.NO_REPLY)])
def test_late_finding_is_blamed_while_it_makes_up_most_of_the_time(now, cause):
    found = quiet_hold().at(13).starts(ReadKind.POLL, "book").polls(A, placed_at=10)
    assert exposure(found, at=now) == Exposure(now - 10, cause)


def test_an_undecided_order_counts_from_its_first_event():
    named = quiet_hold().at(10).hears_thin_event(A).at(12).hears_thin_event(B)
    assert exposure(named, at=14) == Exposure(4, NotHeldCause.UNDECIDED)


def test_the_longest_of_several_exposures_is_the_one_given():
    named_earlier = quiet_hold().at(8).hears_thin_event(B).at(10).hears_of(A)
    assert exposure(named_earlier, at=14) == Exposure(6, NotHeldCause.UNDECIDED)


def test_two_exposures_may_be_equally_long():
    assert exposure(ARRIVED.hears_thin_event(B), at=14).seconds == 4


def test_an_account_that_is_not_open_is_exposed_from_the_start():
    assert exposure(NOT_OPEN, at=14) == Exposure(4, NotHeldCause.UNREADABLE, "it is not connected")


def test_a_connection_that_failed_is_shown_with_its_error():
    failed = NOT_OPEN.starts(ReadKind.CONNECT).finishes(ReadKind.CONNECT, error=OUTAGE)
    assert exposure(failed, at=14) == Exposure(4, NotHeldCause.UNREADABLE, "502")


def test_listings_that_fail_count_from_the_first_of_them():
    failed_once = failed_to_list(quiet_hold(BOOK, STOPS), at=10, family="stops")
    failed_twice = failed_to_list(failed_once, at=12, family="stops")
    assert exposure(failed_twice, at=14) == Exposure(4, NotHeldCause.UNREADABLE, "502")


def test_a_listing_that_works_ends_that_exposure():
    recovered = failed_to_list(quiet_hold(), at=10).at(12).starts(ReadKind.POLL, "book").polls()
    assert exposure(recovered, at=14) is None


def test_a_poll_may_go_unanswered_for_3_seconds():
    assert exposure(POLLING.observes(unanswered_seconds=3), at=13) is None


def test_a_poll_that_goes_unanswered_for_longer_is_an_exposure():
    expected = Exposure(4, NotHeldCause.UNREADABLE, "the venue does not answer")
    assert exposure(POLLING.observes(unanswered_seconds=4), at=14) == expected


def test_a_poll_that_waits_out_a_429_is_an_exposure():
    expected = Exposure(4, NotHeldCause.UNREADABLE, "rate limited")
    assert exposure(POLLING.observes(read_pause_seconds=60), at=14) == expected


def test_a_429_is_no_exposure_while_no_poll_is_running():
    assert exposure(quiet_hold().observes(read_pause_seconds=60), at=14) is None


def test_the_time_between_polls_is_that_of_the_slowest_family():
    book_polled = quiet_hold(BOOK, STOPS, streams=False).at(2).starts(ReadKind.POLL, "book").polls()
    both_polled = book_polled.at(7).starts(ReadKind.POLL, "stops").polls(family="stops")
    assert health.seconds_between_polls(both_polled.state()) == 7


def test_a_family_with_a_trusted_stream_has_no_time_between_polls():
    assert health.seconds_between_polls(POLLING.polls().state()) == 0
