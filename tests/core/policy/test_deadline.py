"""When a job stops sending, and when it ends. A row with no steps is a job that goes on."""

from ordertui.core.engine.reasons import FinishReason, SendReason, StopCause
from ordertui.core.engine.steps import Finish, ReadKind, Stop
from ordertui.core.errors import RateLimited
from ordertui.core.planning.plan import Action
from tests.core.policy.situations import A, by_id, cancel, quiet_hold, unopened
from tests.core.policy.table import Row, each_row, rows_about

STOP_SENDING = Stop(StopCause.OUT_OF_TIME)
END = Finish(FinishReason.DEADLINE)


def unanswered(**options):
    return cancel(A, **options).sends(by_id(A))


def told_to_wait(seconds, **options):
    refused = unanswered(**options).hears(by_id(A), RateLimited(seconds))
    return refused.queues(by_id(A), SendReason.NAMED)


OUT_OF_TIME = unanswered().at(29).stops(StopCause.OUT_OF_TIME)
LONG_QUEUE = cancel(A).queues(by_id(A)).observes(queue_seconds=10)
QUEUE_AND_WAIT = told_to_wait(20).observes(queue_seconds=10)
INTERRUPTED = unanswered().at(5).stops()
READ_ONLY = unopened(Action.KILL).stops(StopCause.READ_ONLY).starts(ReadKind.CONNECT)
HOLD_ENDED = quiet_hold().at(100).lets_go()

ROWS = rows_about(
    [],
    Row("a job may send for 29 s", unanswered(), at=28.99, then=[]),
    Row("the last second is kept for reading", unanswered(), at=29, then=[STOP_SENDING]),
    Row("a job that is out of time is stopped only once", OUT_OF_TIME, at=29.99, then=[]),
    Row("a job ends after 30 s", OUT_OF_TIME, at=30, then=[END]),
    Row("a job ends at its deadline even if it was never stopped", unanswered(), at=30, then=[END]),
    Row("a job that never connects ends too", unopened(Action.KILL).starts(ReadKind.CONNECT), at=30, then=[END]),
    Row("the time is counted from the job's own start", unanswered(began=100), at=128.99, then=[]),
    # The trader's own timeout.
    Row("a timeout of 10 s leaves 9 s to send", unanswered(timeout=10), at=8.99, then=[]),
    Row("a timeout of 10 s keeps a second for reading", unanswered(timeout=10), at=9, then=[STOP_SENDING]),
    Row("a timeout of 10 s ends the job then", unanswered(timeout=10), at=10, then=[END]),
    Row("a short timeout leaves four fifths to send", unanswered(timeout=2), at=1.59, then=[]),
    Row("a short timeout keeps a fifth for reading", unanswered(timeout=2), at=1.6, then=[STOP_SENDING]),
    Row("a 429 does not stretch a timeout", told_to_wait(20, timeout=10), at=10, then=[END]),
    # Rate limits.
    Row("a queue of 10 s adds 15 s", LONG_QUEUE, at=43.99, then=[]),
    Row("a queue of 10 s adds no more than 15 s", LONG_QUEUE, at=44, then=[STOP_SENDING]),
    Row("a wait that the venue asks for is added", told_to_wait(20), at=48.99, then=[]),
    Row("no more than that wait is added", told_to_wait(20), at=49, then=[STOP_SENDING]),
    Row("a queue and a wait overlap, so only the longer counts", QUEUE_AND_WAIT, at=49, then=[STOP_SENDING]),
    # Stopping.
    Row("after Ctrl-C the replies get 3 s", INTERRUPTED, at=7.99, then=[]),
    Row("3 s after Ctrl-C the job ends", INTERRUPTED, at=8, then=[END]),
    Row("a late Ctrl-C does not put the deadline off", unanswered().at(28).stops(), at=30, then=[END]),
    Row("a job that may only read gets the whole time", READ_ONLY, at=29.99, then=[]),
    # Holds.
    Row("a hold has no deadline while it lasts", quiet_hold(), at=86_400, then=[]),
    Row("a hold's time starts at its end", HOLD_ENDED, at=128.99, then=[]),
    Row("a hold stops sending 29 s after its end", HOLD_ENDED, at=129, then=[STOP_SENDING]),
)


@each_row(ROWS)
def test_deadline(row):
    assert row.answer() == row.expected()
