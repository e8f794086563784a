"""When the account's fills are read."""

from ordertui.core.accounts.contract import Reply, Verdict
from ordertui.core.engine.reasons import SendReason, StopCause, WaitReason
from ordertui.core.engine.steps import ReadKind, Wait
from ordertui.core.errors import UsageError
from ordertui.core.orders.order import State
from ordertui.core.planning.plan import Action
from tests.core.policy.situations import (
    CANCEL_ALL,
    CANCEL_ALL_BTC,
    OUTAGE,
    A,
    B,
    by_id,
    cancel,
    ended,
    full_reply,
    hold,
    kill,
    previewed,
    quiet_hold,
    reply,
    sweep,
)
from tests.core.policy.table import READ_FILLS, SETTLED, Row, each_row, rows_about

FILLS = [ReadKind.FILLS, WaitReason.LATE_FILLS]
WAIT = Wait(WaitReason.LATE_FILLS)
READ = [READ_FILLS, WAIT]


def read(situation, *, at):
    return situation.at(at).starts(ReadKind.FILLS).reads_fills()


def failed(situation, *, at, error=OUTAGE):
    return situation.at(at).starts(ReadKind.FILLS).finishes(ReadKind.FILLS, error=error)


def checked(situation):
    return situation.starts(ReadKind.LISTING).lists()


# The bulk call of each of these was answered at 1.
SWEPT_UNSEEN = kill().sends(CANCEL_ALL, SendReason.UNSEEN).at(1).hears(CANCEL_ALL, Reply())
CLEAR = checked(SWEPT_UNSEEN).needs_no_call(SendReason.EVERY_MARKET)
READ_EARLY = read(CLEAR, at=1)

AFTER_AN_UNSEEN_SWEEP = rows_about(
    FILLS,
    Row("the fills are read at once, so that a fill is shown early", CLEAR, at=1, then=READ),
    Row("a read of the fills that is running is waited for", CLEAR.at(6).starts(ReadKind.FILLS), at=20, then=[WAIT]),
    Row("late fills get 5 s after the sweep", READ_EARLY, at=5.99, then=[Wait(WaitReason.LATE_FILLS, until=6)]),
    Row("the fills are read again after those 5 s", READ_EARLY, at=6, then=READ),
    Row("a read that began just too early is not the last", read(CLEAR, at=5.99), at=6, then=READ),
    Row("a read that began late enough is the last", read(READ_EARLY, at=6), at=6, then=[]),
    Row(
        "a venue that cannot give its fills is not waited for",
        failed(CLEAR, at=1, error=UsageError("no fills here")),
        at=1,
        then=[SETTLED],
    ),
    Row(
        "an early read that failed is left to the late one",
        failed(CLEAR, at=1),
        at=1,
        then=[Wait(WaitReason.LATE_FILLS, until=6, detail="502")],
    ),
    Row(
        "a late read that failed is tried again",
        failed(CLEAR, at=6),
        at=8.99,
        then=[READ_FILLS, Wait(WaitReason.LATE_FILLS, detail="502")],
    ),
    Row("a late read that keeps failing is given up after 3 s", failed(CLEAR, at=6), at=9, then=[]),
)

STOPPED = READ_EARLY.at(2).stops()
STOPPED_BEFORE_THE_REPLY = read(kill().sends(CANCEL_ALL, SendReason.UNSEEN).at(1).stops(), at=1)

AFTER_A_STOP = rows_about(
    FILLS,
    Row("a stopped job reads the fills without waiting for late ones", STOPPED, at=2, then=READ),
    Row("a stopped job reads them only once", read(STOPPED, at=2), at=2, then=[SETTLED]),
    Row("a stopped job does not try a failed read again", failed(STOPPED, at=2), at=2, then=[SETTLED]),
    Row(
        "a stopped job reads them again after a reply that came later",
        STOPPED_BEFORE_THE_REPLY.at(2).hears(CANCEL_ALL, Reply()),
        at=2,
        then=READ,
    ),
    Row("a stop does not repeat a read that was late enough", read(CLEAR, at=6).at(7).stops(), at=7, then=[SETTLED]),
)

LISTED_FIRST = sweep().starts(ReadKind.LISTING).lists(A).sends(CANCEL_ALL, SendReason.EVERY_MARKET)
SWEPT_AS_LISTED = checked(LISTED_FIRST.at(1).hears(CANCEL_ALL, full_reply(A)))
CLOSED = ended(A, State.CLOSED)
NO_FINAL_SIZE = cancel(A).sends(by_id(A)).at(1).hears(by_id(A), reply(Verdict.CANCELLED, A)).hears_event(CLOSED)

WHERE_THE_ORDERS_WERE_KNOWN = rows_about(
    FILLS,
    Row(
        "a sweep by id reads no fills",
        checked(previewed(Action.SWEEP, A).sends(by_id(A)).at(1).hears(by_id(A), full_reply(A))),
        at=1,
        then=[SETTLED],
    ),
    Row("a bulk call is followed by one read of the fills", SWEPT_AS_LISTED, at=1, then=READ),
    Row("there is no wait for late fills if a listing came first", read(SWEPT_AS_LISTED, at=1), at=1, then=[SETTLED]),
    Row(
        "a read that failed is not tried again if a listing came first",
        failed(SWEPT_AS_LISTED, at=1),
        at=1,
        then=[SETTLED],
    ),
    Row("the fills are not read while look-ups may give a final size", NO_FINAL_SIZE, at=1, then=[]),
    Row(
        "the fills are the last resort for a final size",
        NO_FINAL_SIZE.at(6).starts(ReadKind.LOOK_UP, "book").looks_up(A, finds=[CLOSED]),
        at=6,
        then=READ,
    ),
)

BEHIND_THE_CANCELS = rows_about(
    FILLS,
    Row(
        "the fills wait while cancels are in flight",
        SWEPT_UNSEEN.sends(CANCEL_ALL_BTC, SendReason.UNSEEN),
        at=10,
        then=[WAIT],
    ),
    Row(
        "the wait for the fills shows the last read's error",
        failed(CLEAR, at=1).sends(CANCEL_ALL_BTC, SendReason.LISTED),
        at=10,
        then=[Wait(WaitReason.LATE_FILLS, detail="502")],
    ),
)

BEHIND_THE_FINAL_CHECK = rows_about(
    FILLS,
    Row(
        "the fills leave the rate limit to the final check for a second",
        SWEPT_UNSEEN.starts(ReadKind.LISTING),
        at=2,
        then=[WAIT],
    ),
    Row(
        "the fills wait no longer than a second for the final check",
        SWEPT_UNSEEN.starts(ReadKind.LISTING),
        at=2.01,
        then=READ,
    ),
)

SHORT = kill(budget_is_short=True).at(0.5).sends(CANCEL_ALL, SendReason.UNSEEN).at(1).hears(CANCEL_ALL, Reply())
SHORT_CHECKING = SHORT.starts(ReadKind.LISTING)
SHORT_CHECK_FAILED = SHORT_CHECKING.lists(error=OUTAGE)
FIRST_WAVE = SHORT_CHECKING.at(2).lists(A).hears_event(ended(A))
SECOND_WAVE = FIRST_WAVE.starts(ReadKind.LISTING).at(3).lists(B).hears_event(ended(B))

ON_A_SHORT_BUDGET = rows_about(
    FILLS,
    Row("on a short budget the fills wait for the whole final check", SHORT_CHECKING, at=10, then=[WAIT]),
    Row(
        "on a short budget the fills are read when the final check has ended",
        SHORT_CHECKING.at(10).lists(),
        at=10,
        then=READ,
    ),
    Row(
        "the fills do not wait for a final check that has been failing",
        SHORT_CHECK_FAILED.starts(ReadKind.LISTING),
        at=10,
        then=READ,
    ),
    Row(
        "the fills do not wait for listings that keep finding orders",
        SECOND_WAVE.starts(ReadKind.LISTING),
        at=10,
        then=READ,
    ),
    Row("a stopped job's fills do not wait for the final check", SHORT_CHECKING.stops(), at=1, then=READ),
)

HOLD_ENDED = checked(read(quiet_hold(), at=5).at(10).lets_go())
LAST_ORDER_SENT = read(quiet_hold(), at=5).at(10).hears_of(A).sends(by_id(A), SendReason.ARRIVED).lets_go()

AFTER_A_HOLD = rows_about(
    FILLS,
    Row("late fills get 5 s after a hold's end", HOLD_ENDED, at=14.99, then=[Wait(WaitReason.LATE_FILLS, until=15)]),
    Row("a hold's last read of the fills comes then", HOLD_ENDED, at=15, then=READ),
    Row(
        "a reply that comes after the end puts that read off",
        checked(LAST_ORDER_SENT.at(11).hears(by_id(A), full_reply(A))),
        at=15,
        then=[Wait(WaitReason.LATE_FILLS, until=16)],
    ),
    Row(
        "a hold that could only watch reads no fills",
        checked(hold().stops(StopCause.READ_ONLY).at(10).lets_go()),
        at=10,
        then=[SETTLED],
    ),
)

ROWS = [
    *AFTER_AN_UNSEEN_SWEEP,
    *AFTER_A_STOP,
    *WHERE_THE_ORDERS_WERE_KNOWN,
    *BEHIND_THE_CANCELS,
    *BEHIND_THE_FINAL_CHECK,
    *ON_A_SHORT_BUDGET,
    *AFTER_A_HOLD,
]


@each_row(ROWS)
def test_fills(row):
    assert row.answer() == row.expected()
