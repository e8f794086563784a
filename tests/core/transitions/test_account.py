"""How stops, queues and the venue's waits change a job's state."""

from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.steps import ReadKind
from ordertui.core.errors import RateLimited
from tests.core.policy.situations import A, by_id, cancel, kill


def told_to_wait(situation, seconds, *, at):
    return situation.at(at).sends(by_id(A)).hears(by_id(A), RateLimited(seconds))


def test_the_first_cause_of_a_stop_is_kept():
    state = kill().stops(StopCause.READ_ONLY).at(5).stops(StopCause.ASKED).state()
    assert state.stop_cause is StopCause.READ_ONLY


def test_a_job_that_may_only_read_can_still_be_interrupted():
    state = kill().stops(StopCause.READ_ONLY).at(5).stops(StopCause.ASKED).state()
    assert state.interrupted_at == 5


def test_a_second_interruption_adds_no_time():
    assert kill().at(5).stops().at(6).stops().state().interrupted_at == 5


def test_the_longest_queue_is_remembered():
    state = kill().observes(queue_seconds=8).at(1).observes(queue_seconds=2).state()
    assert state.longest_queue_seconds == 8


def test_a_queue_that_forms_after_the_usual_deadline_does_not_stretch_it():
    assert kill().at(30).observes(queue_seconds=8).state().longest_queue_seconds == 0


def test_a_long_wait_counts_in_full():
    assert told_to_wait(cancel(A), 120, at=0).state().ordered_wait_seconds == 120


def test_short_waits_add_up_from_the_first():
    once = told_to_wait(cancel(A), 2, at=1)
    assert told_to_wait(once, 2, at=10).state().ordered_wait_seconds == 11


def test_short_waits_add_up_to_no_more_than_35_seconds():
    once = told_to_wait(cancel(A), 2, at=1)
    assert told_to_wait(once, 2, at=50).state().ordered_wait_seconds == 35


def test_a_wait_that_a_read_is_told_of_counts_too():
    state = kill().starts(ReadKind.LISTING).lists(error=RateLimited(9)).state()
    assert state.ordered_wait_seconds == 9


def test_a_wait_that_a_read_is_sitting_out_counts_too():
    assert kill().observes(read_pause_seconds=9).state().ordered_wait_seconds == 9


def test_a_stopped_job_is_given_no_time_for_a_wait():
    state = cancel(A).sends(by_id(A)).stops().hears(by_id(A), RateLimited(9)).state()
    assert state.ordered_wait_seconds == 0
