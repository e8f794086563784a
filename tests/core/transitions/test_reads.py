"""What listings, look-ups and reads of the fills change."""

from msgspec.structs import replace

from ordertui.core.accounts.contract import Reply, Verdict
from ordertui.core.engine import events, transitions
from ordertui.core.engine.reasons import SendReason
from ordertui.core.engine.steps import ReadKind
from ordertui.core.orders.order import State
from ordertui.core.planning.plan import Action
from ordertui.core.timing import TIMING
from tests.core.policy.situations import (
    CANCEL_ALL_BTC,
    OUTAGE,
    A,
    B,
    by_id,
    cancel,
    ended,
    fill,
    key,
    kill,
    previewed,
    reply,
    sweep,
)

CHECKING = (
    previewed(Action.SWEEP, A)
    .sends(by_id(A))
    .at(1)
    .hears(by_id(A), reply(Verdict.CANCELLED, A))
    .starts(ReadKind.LISTING)
)
BTC_SWEPT = kill().sends(CANCEL_ALL_BTC, SendReason.UNSEEN).at(1).hears(CANCEL_ALL_BTC, Reply())


def tracked(situation):
    return situation.state().orders[key(A)]


def fills_read(situation, *fills, at):
    return situation.at(at).starts(ReadKind.FILLS).reads_fills(*fills)


def test_an_event_returns_the_orders_that_it_changed():
    state = cancel(A, B).state()
    changed = transitions.apply(state, events.StatusReported(1, ended(A)), TIMING)
    assert [each.key for each in changed] == [key(A)]


def test_a_listing_that_lacks_an_order_confirms_its_cancel():
    assert tracked(CHECKING.lists()).order.state is State.CANCELLED


def test_an_empty_listing_after_the_last_reply_verifies_the_account():
    assert CHECKING.lists().state().is_verified


def test_a_listing_that_failed_shows_nothing_gone():
    assert tracked(CHECKING.lists(error=OUTAGE)).order.live


def test_a_listing_that_failed_verifies_nothing():
    assert not sweep().starts(ReadKind.LISTING).lists(error=OUTAGE).state().is_verified


def test_a_listing_from_before_the_last_reply_verifies_nothing():
    sent = previewed(Action.SWEEP, A).sends(by_id(A))
    assert not sent.starts(ReadKind.LISTING).at(1).sees_cancelled(A).lists().state().is_verified


def test_a_listing_may_lag_an_order_that_the_stream_has_just_brought():
    assert tracked(sweep().hears_of(A).at(4.99).starts(ReadKind.LISTING).lists()).order.live


def test_a_listing_that_is_too_late_to_lag_shows_that_order_gone():
    assert not tracked(sweep().hears_of(A).at(5).starts(ReadKind.LISTING).lists()).order.live


def test_only_listings_after_the_first_count_as_waves():
    listed_once = sweep().starts(ReadKind.LISTING).lists(A)
    assert listed_once.at(1).starts(ReadKind.LISTING).lists(A, B).state().waves == 1


def test_one_late_order_does_not_mean_a_bot():
    assert not sweep().starts(ReadKind.RECHECK).rechecks(A).state().still_quoting


def test_a_second_late_order_means_a_bot():
    once = sweep().starts(ReadKind.RECHECK).rechecks(A)
    assert once.at(1).starts(ReadKind.RECHECK).rechecks(B).state().still_quoting


def test_a_look_up_that_settles_one_order_is_not_in_vain_for_the_others():
    looked_up = cancel(A, B).at(1).starts(ReadKind.LOOK_UP, "book").looks_up(A, B, finds=[ended(B)])
    assert tracked(looked_up).looked_up_in_vain_at < 1


def test_a_fill_of_an_unseen_order_in_a_swept_market_beat_the_cancel():
    assert tracked(fills_read(BTC_SWEPT, fill(A, time=0.5, size=3), at=6)).outcome.filled_first == 3


def test_a_fill_in_a_market_that_was_not_swept_is_ignored():
    assert fills_read(BTC_SWEPT, fill(B, time=0.5), at=6).state().orders == {}


def test_a_fill_from_before_the_job_is_ignored():
    assert fills_read(BTC_SWEPT, fill(A, time=-0.5), at=6).state().orders == {}


def test_a_fill_from_well_after_the_last_reply_is_ignored():
    assert fills_read(BTC_SWEPT, fill(A, time=1.5), at=6).state().orders == {}


def test_a_fill_that_two_reads_show_counts_once():
    read_once = fills_read(BTC_SWEPT, fill(A, time=0.5), at=1)
    assert tracked(fills_read(read_once, fill(A, time=0.5), at=6)).order.filled == 1


def test_two_fills_that_look_alike_count_twice_if_one_read_shows_both():
    assert tracked(fills_read(BTC_SWEPT, fill(A, time=0.5), fill(A, time=0.5), at=6)).order.filled == 2


# A is known from an event, its cancel gets no answer, and then a look-up shows it open.
OPEN_BY_LOOK_UP = (
    previewed(Action.SWEEP)
    .hears_of(A)
    .sends(by_id(A))
    .at(1)
    .hears(by_id(A), OUTAGE)
    .starts(ReadKind.LOOK_UP, "book")
    .at(2)
    .looks_up(A, finds=[A])
)


def is_live(situation):
    return situation.state().orders[key(A)].order.live


def test_a_list_that_may_lag_does_not_outweigh_a_look_up_that_showed_the_order_open():
    assert is_live(OPEN_BY_LOOK_UP.at(6.9).starts(ReadKind.LISTING).lists())


def test_a_list_that_has_had_time_to_catch_up_does_outweigh_it():
    assert not is_live(OPEN_BY_LOOK_UP.at(7).starts(ReadKind.LISTING).lists())


def test_a_list_that_has_shown_the_order_is_believed_when_it_lacks_it():
    listed = OPEN_BY_LOOK_UP.at(3).starts(ReadKind.LISTING).lists(A)
    assert not is_live(listed.at(4).starts(ReadKind.LISTING).lists())


def test_a_fill_counts_once_although_its_market_was_renamed_between_two_reads():
    by_name = fill(A, time=1, size=3)
    by_number = replace(by_name, market="product 5")
    read_once = CHECKING.at(2).starts(ReadKind.FILLS).reads_fills(by_number)

    read_twice = read_once.at(3).starts(ReadKind.FILLS).reads_fills(by_name, fill(A, time=2.5, size=1))

    assert read_twice.state().orders[key(A)].order.filled == 4
