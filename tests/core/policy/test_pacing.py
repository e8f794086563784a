"""How soon a read is repeated. The rule is the same for every read, and these rows show it on a listing."""

from ordertui.core.accounts.contract import Reply
from ordertui.core.engine.reasons import FetchReason, SendReason, WaitReason
from ordertui.core.engine.steps import ReadKind, Wait
from ordertui.core.errors import RateLimited
from tests.core.policy.situations import CANCEL_ALL, OUTAGE, cancel_without_preview, kill
from tests.core.policy.table import Row, each_row, list_orders, rows_about

TRY_AGAIN = list_orders(FetchReason.AFTER_FAILURE)


def failed(times, *, job=None):
    """The last try began at 1, and failed at once."""
    situation = (job or cancel_without_preview()).at(1)
    for _ in range(times):
        situation = situation.starts(ReadKind.LISTING).lists(error=OUTAGE)
    return situation


def waiting(**until):
    return Wait(WaitReason.LISTING, detail="502", **until)


LIMITED = "rate limited; the venue asks for a wait of 2s"
TOLD_TO_WAIT = cancel_without_preview().starts(ReadKind.LISTING).at(1).lists(error=RateLimited(2))
KILL_SENT = kill().sends(CANCEL_ALL, SendReason.UNSEEN)
KILL_TOLD_TO_WAIT = KILL_SENT.at(0.5).starts(ReadKind.LISTING).at(1).lists(error=RateLimited(2))

ROWS = rows_about(
    [ReadKind.LISTING, WaitReason.LISTING],
    Row("the second try follows at once", failed(1), at=1, then=[TRY_AGAIN, waiting()]),
    Row("the third try waits 0.05 s", failed(2), at=1.04, then=[waiting(until=1.05)]),
    Row("the third try is made after 0.05 s", failed(2), at=1.05, then=[TRY_AGAIN, waiting()]),
    Row("the seventh try waits a second", failed(6), at=1, then=[waiting(until=2)]),
    Row("the pause grows to 2 s and no further", failed(20), at=1, then=[waiting(until=3)]),
    Row(
        "the time that a try took counts towards the pause",
        failed(5).starts(ReadKind.LISTING).at(2).lists(error=OUTAGE),
        at=2,
        then=[TRY_AGAIN, waiting()],
    ),
    Row(
        "a read that is running is not started again, and shows the last error",
        failed(1).starts(ReadKind.LISTING),
        at=10,
        then=[waiting()],
    ),
    Row(
        "a read obeys the venue's wait",
        TOLD_TO_WAIT,
        at=2.99,
        then=[Wait(WaitReason.LISTING, until=3, detail=LIMITED)],
    ),
    Row(
        "a read is made when the venue's wait is over",
        TOLD_TO_WAIT,
        at=3,
        then=[TRY_AGAIN, Wait(WaitReason.LISTING, detail=LIMITED)],
    ),
    Row(
        "a stopped job makes its last read without a pause",
        failed(6, job=KILL_SENT).at(1.25).hears(CANCEL_ALL, Reply()).stops(),
        at=1.25,
        then=[TRY_AGAIN, waiting()],
    ),
    Row(
        "a stopped job still obeys the venue's wait",
        KILL_TOLD_TO_WAIT.hears(CANCEL_ALL, Reply()).stops(),
        at=1,
        then=[Wait(WaitReason.LISTING, until=3, detail=LIMITED)],
    ),
)


@each_row(ROWS)
def test_pacing(row):
    assert row.answer() == row.expected()
