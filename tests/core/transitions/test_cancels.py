"""What the reply to a cancel, or the lack of one, changes."""

import math

import pytest

from ordertui.core.accounts.contract import Reply, Verdict
from ordertui.core.engine.outcome import Remark
from ordertui.core.engine.reasons import SendReason
from ordertui.core.engine.steps import ReadKind
from ordertui.core.errors import RateLimited, Unreachable
from ordertui.core.orders.order import State
from ordertui.core.planning.plan import Action
from ordertui.core.planning.routes import Route
from ordertui.core.timing import NEVER
from tests.core.policy.situations import (
    BAD_KEY,
    CANCEL_ALL,
    CANCEL_ALL_BTC,
    OUTAGE,
    A,
    B,
    by_id,
    cancel,
    key,
    kill,
    previewed,
    quiet_hold,
    reply,
    sweep,
)

A_SENT = cancel(A).sends(by_id(A)).at(1)
BULK_SENT = previewed(Action.KILL, A).sends(CANCEL_ALL).at(1)
UNSEEN_SENT = kill().sends(CANCEL_ALL, SendReason.UNSEEN).at(1)


def tracked(situation, order=A):
    return situation.state().orders[key(order)]


def closed_until(situation, route=Route.ACCOUNT):
    return situation.state().families["book"].backoffs[route].until


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        pytest.param(reply(Verdict.CANCELLED, A), State.CANCELLING, id="a reply is not proof"),
        pytest.param(TimeoutError(), State.UNKNOWN, id="a timeout is unknown"),
        pytest.param(Reply(), State.UNKNOWN, id="a reply that leaves the order out is unknown"),
        pytest.param(Unreachable("no route"), State.OPEN, id="a call that never left changes nothing"),
    ],
)
def test_the_state_of_an_order_after_its_cancel(result, expected):
    assert tracked(A_SENT.hears(by_id(A), result)).order.state is expected


def test_an_accepted_cancel_is_remarked_as_unconfirmed():
    assert tracked(A_SENT.hears(by_id(A), reply(Verdict.ACCEPTED, A))).outcome.remark is Remark.UNCONFIRMED


def test_a_confirmed_cancel_needs_no_remark():
    assert tracked(A_SENT.sees_cancelled(A)).outcome.remark is None


def test_a_cancel_that_may_have_worked_puts_the_final_check_off():
    assert A_SENT.hears(by_id(A), TimeoutError()).state().last_reply_at == 1


def test_a_cancel_that_certainly_did_nothing_leaves_the_final_check_standing():
    assert A_SENT.hears(by_id(A), Unreachable("no route")).state().last_reply_at == NEVER


def test_a_failure_by_id_counts_as_a_try():
    assert tracked(A_SENT.hears(by_id(A), OUTAGE)).tries == 1


def test_a_429_is_no_try():
    assert tracked(A_SENT.hears(by_id(A), RateLimited(1))).tries == 0


def test_a_bulk_call_that_fails_is_no_try():
    assert tracked(BULK_SENT.hears(CANCEL_ALL, OUTAGE)).tries == 0


def test_a_bad_key_refuses_an_order_for_good():
    assert tracked(A_SENT.hears(by_id(A), BAD_KEY)).refused_for_good


def test_a_bad_key_on_a_bulk_call_leaves_the_order_to_other_routes():
    assert not tracked(BULK_SENT.hears(CANCEL_ALL, BAD_KEY)).refused_for_good


def test_an_order_that_a_bulk_reply_leaves_out_was_missed():
    assert tracked(BULK_SENT.hears(CANCEL_ALL, Reply())).last_verdict is Verdict.MISSING


def test_a_bulk_reply_says_nothing_of_an_order_in_another_market():
    answered = previewed(Action.KILL, A, B).sends(CANCEL_ALL_BTC).at(1).hears(CANCEL_ALL_BTC, Reply())
    assert tracked(answered, B).last_try is None


def test_an_order_from_a_listing_that_overlapped_a_sweep_takes_that_sweeps_reply():
    listed = UNSEEN_SENT.starts(ReadKind.LISTING).at(2).hears(CANCEL_ALL, Reply()).at(3).lists(A)
    assert tracked(listed).tries == 1


def test_an_order_from_a_listing_after_a_sweep_has_had_no_try():
    listed = UNSEEN_SENT.hears(CANCEL_ALL, Reply()).at(2).starts(ReadKind.LISTING).lists(A)
    assert tracked(listed).tries == 0


def test_a_bulk_call_before_any_listing_is_an_unseen_sweep():
    assert UNSEEN_SENT.hears(CANCEL_ALL, Reply()).state().swept_unseen


def test_a_listing_that_ends_while_the_call_is_in_flight_comes_too_late():
    state = UNSEEN_SENT.starts(ReadKind.LISTING).lists(A).at(2).hears(CANCEL_ALL, Reply()).state()
    assert state.swept_unseen


def test_a_bulk_call_after_a_listing_is_not_an_unseen_sweep():
    sent = sweep().starts(ReadKind.LISTING).lists(A).sends(CANCEL_ALL, SendReason.EVERY_MARKET)
    assert not sent.at(1).hears(CANCEL_ALL, Reply()).state().swept_unseen


def test_a_count_above_the_known_orders_is_a_surplus():
    assert BULK_SENT.hears(CANCEL_ALL, Reply(count=3)).state().surplus == 2


def test_a_bulk_route_that_fails_closes_for_half_a_second():
    assert closed_until(BULK_SENT.hears(CANCEL_ALL, OUTAGE)) == 1.5


@pytest.mark.parametrize(("fails_again_at", "opens_at"), [(2, 3.5), (10, 12)])
def test_a_route_closes_for_longer_as_it_goes_on_failing_up_to_2_seconds(fails_again_at, opens_at):
    sent_again = BULK_SENT.hears(CANCEL_ALL, OUTAGE).at(fails_again_at).sends(CANCEL_ALL)
    assert closed_until(sent_again.hears(CANCEL_ALL, OUTAGE)) == opens_at


def test_a_bad_key_closes_a_bulk_route_for_good():
    assert closed_until(BULK_SENT.hears(CANCEL_ALL, BAD_KEY)) == math.inf


def test_the_route_by_id_never_closes():
    assert closed_until(A_SENT.hears(by_id(A), BAD_KEY), Route.ID) == 0


@pytest.mark.parametrize(("limited_again_at", "opens_at"), [(3.5, 0), (4, 7)])
def test_a_route_is_blamed_for_429s_only_if_they_outlast_2_5_seconds(limited_again_at, opens_at):
    sent_again = BULK_SENT.hears(CANCEL_ALL, RateLimited(1)).at(limited_again_at).sends(CANCEL_ALL)
    assert closed_until(sent_again.hears(CANCEL_ALL, RateLimited(1))) == opens_at


def test_a_holds_orders_wait_for_a_batch_no_longer_than_a_second():
    sent = quiet_hold().at(10).hears_of(A).sends(by_id(A), SendReason.ARRIVED, crowded_seconds=9)
    assert sent.state().families["book"].next_batch_at == 11
