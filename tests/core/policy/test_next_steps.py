"""The order of the policy's decisions, from the connection to the end."""

from ordertui.core.accounts.contract import Reply
from ordertui.core.engine.reasons import FetchReason, SendReason, WaitReason
from ordertui.core.engine.steps import Fetch, ReadKind, Retire, Wait
from ordertui.core.planning.plan import Action
from tests.core.policy.situations import (
    BAD_KEY,
    CANCEL_ALL,
    OUTAGE,
    A,
    B,
    by_id,
    cancel,
    full_reply,
    kill,
    quiet_hold,
    unopened,
)
from tests.core.policy.table import READ_FILLS, SETTLED, Row, each_row, list_orders, look_up, send

CONNECT = Fetch(FetchReason.NOT_OPEN, ReadKind.CONNECT)
HOLDING = Wait(WaitReason.HOLDING)

CONNECTING = unopened(Action.KILL).starts(ReadKind.CONNECT)
UNREACHABLE = CONNECTING.at(1).finishes(ReadKind.CONNECT, error=OUTAGE)
HOLD_CONNECTING = unopened(Action.SWEEP, is_hold=True).starts(ReadKind.CONNECT)
HOLD_LOCKED_OUT = HOLD_CONNECTING.at(1).finishes(ReadKind.CONNECT, error=BAD_KEY).observes(cannot_open=True)

CONNECTION = [
    Row("a job connects before all else", unopened(Action.KILL), at=0, then=[CONNECT, Wait(WaitReason.CONNECTION)]),
    Row("one connection is tried at a time", CONNECTING, at=10, then=[Wait(WaitReason.CONNECTION)]),
    Row(
        "a connection that failed is tried again, and its error is shown",
        UNREACHABLE,
        at=1,
        then=[CONNECT, Wait(WaitReason.CONNECTION, detail="502")],
    ),
    Row(
        "a job ends if its key is refused",
        CONNECTING.at(1).finishes(ReadKind.CONNECT, error=BAD_KEY).observes(cannot_open=True),
        at=1,
        then=[SETTLED],
    ),
    Row(
        "a key that was refused before the job began gets one more try",
        unopened(Action.KILL).observes(cannot_open=True),
        at=0,
        then=[CONNECT, Wait(WaitReason.CONNECTION)],
    ),
    Row("a stopped job does not try to connect again", UNREACHABLE.stops(), at=1, then=[SETTLED]),
    Row("a stopped job lets its first try finish", CONNECTING.stops(), at=1, then=[Wait(WaitReason.CONNECTION)]),
    Row(
        "a hold outlasts a refused key",
        HOLD_LOCKED_OUT,
        at=4.99,
        then=[Wait(WaitReason.CONNECTION, until=5, detail="bad key"), HOLDING],
    ),
    Row(
        "a hold tries a refused key again after 5 s",
        HOLD_LOCKED_OUT,
        at=5,
        then=[CONNECT, Wait(WaitReason.CONNECTION, detail="bad key"), HOLDING],
    ),
    Row(
        "a hold tries again at once after an outage",
        HOLD_CONNECTING.at(1).finishes(ReadKind.CONNECT, error=OUTAGE),
        at=1,
        then=[CONNECT, Wait(WaitReason.CONNECTION, detail="502"), HOLDING],
    ),
]

KILL_SENT = kill().sends(CANCEL_ALL, SendReason.UNSEEN)
KILL_ANSWERED = KILL_SENT.at(0.25).hears(CANCEL_ALL, Reply())
KILL_VERIFIED = KILL_ANSWERED.starts(ReadKind.LISTING).at(0.5).lists().needs_no_call(SendReason.EVERY_MARKET)
KILL_FILLS_READ = KILL_VERIFIED.starts(ReadKind.FILLS).at(0.75).reads_fills()
KILL_LATE_FILLS_READ = KILL_FILLS_READ.at(5.25).starts(ReadKind.FILLS).at(5.5).reads_fills()

A_KILL_FROM_START_TO_END = [
    Row("a kill begins with its bulk call, and nothing else", kill(), at=0, then=[send(SendReason.UNSEEN)]),
    Row(
        "a kill then waits for the reply",
        KILL_SENT,
        at=0.2,
        then=[Wait(WaitReason.REPLIES), Wait(WaitReason.BULK_REPLIES, until=0.5)],
    ),
    Row(
        "a kill then makes its final check",
        KILL_ANSWERED,
        at=0.25,
        then=[list_orders(FetchReason.FINAL_CHECK), Wait(WaitReason.LISTING), Wait(WaitReason.LATE_FILLS)],
    ),
    Row(
        "a kill then reads the fills",
        KILL_VERIFIED,
        at=0.5,
        then=[READ_FILLS, Wait(WaitReason.LATE_FILLS)],
    ),
    Row(
        "a kill then waits for late fills",
        KILL_FILLS_READ,
        at=0.75,
        then=[Wait(WaitReason.LATE_FILLS, until=5.25)],
    ),
    Row(
        "a kill then lists once more",
        KILL_LATE_FILLS_READ,
        at=5.5,
        then=[Fetch(FetchReason.LATE_ORDERS, ReadKind.RECHECK), Wait(WaitReason.LATE_ORDERS)],
    ),
    Row("a kill then ends", KILL_LATE_FILLS_READ.starts(ReadKind.RECHECK).at(6).rechecks(), at=6, then=[SETTLED]),
]

BOTH_SENT = cancel(A, B).sends(by_id(A)).sends(by_id(B))

THE_WHOLE_ANSWER = [
    Row("a cancel of nothing ends at once", cancel(), at=0, then=[SETTLED]),
    Row(
        "a cancel ends without a read if an event confirms the reply",
        cancel(A).sends(by_id(A)).at(1).sees_cancelled(A),
        at=1,
        then=[SETTLED],
    ),
    Row(
        "a reply alone does not end a cancel",
        cancel(A).sends(by_id(A)).at(1).hears(by_id(A), full_reply(A)),
        at=1,
        then=[look_up(A), Wait(WaitReason.ORDER_ENDS), Wait(WaitReason.ORDER_ENDS)],
    ),
    Row(
        "calls are waited for first, then reads, then cancels that are not due",
        BOTH_SENT.at(1).hears(by_id(A), OUTAGE),
        at=1,
        then=[Wait(WaitReason.REPLIES), Wait(WaitReason.ORDER_ENDS, until=3), Wait(WaitReason.NEXT_TRY, until=2)],
    ),
    Row(
        "a pause in the reads is named before the read that it holds up",
        KILL_ANSWERED.starts(ReadKind.LISTING).observes(read_pause_seconds=6.2),
        at=0.25,
        then=[Wait(WaitReason.READ_PAUSE, detail="7s"), Wait(WaitReason.LISTING), Wait(WaitReason.LATE_FILLS)],
    ),
    Row(
        "reads that wait for room in the rate limit say so",
        KILL_ANSWERED.starts(ReadKind.LISTING).observes(reads_are_queued=True),
        at=0.25,
        then=[Wait(WaitReason.READ_RATE_LIMIT), Wait(WaitReason.LISTING), Wait(WaitReason.LATE_FILLS)],
    ),
    Row(
        "reads that the venue has paused are blamed on the venue alone",
        KILL_ANSWERED.starts(ReadKind.LISTING).observes(reads_are_queued=True, read_pause_seconds=7),
        at=0.25,
        then=[Wait(WaitReason.READ_PAUSE, detail="7s"), Wait(WaitReason.LISTING), Wait(WaitReason.LATE_FILLS)],
    ),
    Row(
        "a pause in the reads does not hold up a job with nothing to read",
        cancel().observes(read_pause_seconds=7),
        at=0,
        then=[SETTLED],
    ),
    Row("a hold with nothing to do goes on", quiet_hold().retires(), at=0.5, then=[HOLDING]),
    Row("the end of a hold is the last thing that it waits for", quiet_hold(), at=0.5, then=[Retire(()), HOLDING]),
]

ROWS = [*CONNECTION, *A_KILL_FROM_START_TO_END, *THE_WHOLE_ANSWER]


@each_row(ROWS)
def test_next_steps(row):
    assert row.answer() == row.expected()
