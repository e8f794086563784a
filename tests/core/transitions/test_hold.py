"""The events that only a hold has, and what it measures as it goes."""

from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine.reasons import SendReason
from ordertui.core.engine.steps import ReadKind
from ordertui.core.errors import RateLimited
from ordertui.core.orders.order import State
from tests.core.policy.situations import BAD_KEY, CANCEL_ALL, A, by_id, ended, fill, key, quiet_hold, reply

SENT = quiet_hold().at(10).hears_of(A).sends(by_id(A), SendReason.ARRIVED)
RETIRED = SENT.at(11).sees_cancelled(A).at(20).retires(A)
LISTED_FIRST = quiet_hold().at(2).starts(ReadKind.POLL, "book").polls(A)
FILLED_UNSEEN = quiet_hold().at(5).starts(ReadKind.FILLS).reads_fills(fill(A, time=4))


def trusts_stream(situation):
    state = situation.state()
    return state.trusts_stream(state.families["book"])


def looked_up_in_vain(situation, *, at):
    return situation.at(at).starts(ReadKind.LOOK_UP, "book").looks_up(A)


def test_an_order_that_stays_for_3_seconds_is_no_lapse():
    assert SENT.at(13).state().hold.latest_lapse is None


def test_an_order_that_stays_longer_is_a_lapse():
    assert SENT.at(13.25).state().hold.latest_lapse.seconds == 3.25


def test_the_worst_exposure_is_kept_after_the_order_has_gone():
    assert SENT.at(14).sees_cancelled(A).at(20).state().hold.worst_exposure.seconds == 4


def test_an_order_that_is_first_found_after_the_end_counts_until_that_end():
    found = quiet_hold().at(13).lets_go().at(20).starts(ReadKind.POLL, "book").polls(A, placed_at=2)
    assert found.at(21).state().hold.latest_lapse.seconds == 11


def test_an_order_that_was_placed_after_the_end_is_no_lapse():
    found = quiet_hold().at(13).lets_go().at(20).starts(ReadKind.POLL, "book").polls(A, placed_at=14)
    assert found.at(21).state().hold.latest_lapse is None


def test_a_stream_that_never_tells_of_a_listed_order_is_not_trusted():
    assert not trusts_stream(LISTED_FIRST.at(3.25))


def test_a_stream_that_tells_of_it_within_a_second_is_still_trusted():
    assert trusts_stream(LISTED_FIRST.at(3).hears_event(A).at(10))


def test_a_stream_is_not_blamed_for_an_order_from_before_its_subscription():
    subscribed_late = quiet_hold(streams=False).at(1).subscribes()
    assert trusts_stream(subscribed_late.starts(ReadKind.POLL, "book").polls(A).at(10))


def test_a_new_connection_is_trusted_afresh():
    assert trusts_stream(LISTED_FIRST.at(4).subscribes())


def test_an_undecided_order_is_decided_by_the_listing_that_shows_it():
    named = quiet_hold().at(1).hears_thin_event(A)
    assert named.starts(ReadKind.POLL, "book").polls(A).state().hold.undecided == {}


def test_a_fill_of_an_unknown_order_leaves_that_order_undecided():
    assert key(A) in FILLED_UNSEEN.state().hold.undecided


def test_such_a_fill_is_not_given_up_while_a_look_up_may_lag():
    assert not looked_up_in_vain(FILLED_UNSEEN, at=9.99).state().hold.has_undecided_fills


def test_a_fill_that_no_look_up_explains_is_remembered_as_undecided():
    assert looked_up_in_vain(FILLED_UNSEEN, at=10).state().hold.has_undecided_fills


def test_a_retired_order_is_forgotten():
    assert RETIRED.state().orders == {}


def test_a_retired_order_is_counted():
    assert RETIRED.state().hold.retired_counts == {State.CANCELLED: 1}


def test_a_retired_order_that_turns_up_again_is_taken_out_of_the_count():
    assert RETIRED.hears_of(A).state().hold.retired_counts.total() == 0


def test_an_order_that_a_fill_beat_is_kept_for_the_result():
    beaten = SENT.at(11).hears(by_id(A), reply(Verdict.CANCELLED, A)).hears_event(ended(A, filled=3))
    assert key(A) in beaten.at(20).retires(A).state().orders


def test_a_hold_is_not_verified_by_a_listing_from_before_its_end():
    listed = quiet_hold().starts(ReadKind.LISTING).at(1).lets_go().lists()
    assert not listed.state().is_verified


def test_a_hold_is_not_verified_while_an_undecided_order_may_be_open():
    ended_undecided = quiet_hold().at(1).hears_thin_event(A).lets_go()
    assert not ended_undecided.starts(ReadKind.LISTING).lists().state().is_verified


def test_the_end_of_a_hold_opens_the_routes_that_had_failed():
    refused = quiet_hold().sends(CANCEL_ALL, SendReason.ARRIVED).hears(CANCEL_ALL, BAD_KEY)
    assert refused.at(1).lets_go().state().families["book"].backoffs == {}


def test_the_end_of_a_hold_gives_a_refused_order_another_try():
    state = SENT.at(11).hears(by_id(A), BAD_KEY).lets_go().state()
    assert not state.orders[key(A)].gave_up


def test_waits_during_a_hold_do_not_stretch_its_deadline():
    state = SENT.at(11).hears(by_id(A), RateLimited(60)).at(100).lets_go().state()
    assert state.ordered_wait_seconds == 0


def test_a_hold_ends_only_once():
    assert quiet_hold().at(1).lets_go().at(2).lets_go().state().hold_ended_at == 1
