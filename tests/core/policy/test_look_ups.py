"""Which orders are asked about one by one, and when."""

from ordertui.core.accounts.contract import Verdict
from ordertui.core.engine.reasons import WaitReason
from ordertui.core.engine.steps import ReadKind, Wait
from ordertui.core.orders.order import State
from ordertui.core.planning.plan import Action
from tests.core.policy.situations import (
    BAD_KEY,
    BOOK,
    OUTAGE,
    STOP,
    STOPS,
    A,
    B,
    by_id,
    cancel,
    ended,
    fill,
    previewed,
    quiet_hold,
    reply,
)
from tests.core.policy.table import SETTLED, Row, each_row, look_up, rows_about

LOOK_UPS = [ReadKind.LOOK_UP, WaitReason.ORDER_ENDS, WaitReason.FINAL_SIZES, WaitReason.UNDECIDED_ORDERS]
ORDER_ENDS = Wait(WaitReason.ORDER_ENDS)
FINAL_SIZES = Wait(WaitReason.FINAL_SIZES)


def looked_up(situation, *orders, at, **result):
    return situation.at(at).starts(ReadKind.LOOK_UP, orders[0].family).looks_up(*orders, **result)


A_SENT = cancel(A).sends(by_id(A))
TIMED_OUT = A_SENT.at(1).hears(by_id(A), OUTAGE)
REFUSED = A_SENT.at(1).hears(by_id(A), reply(Verdict.REFUSED, A))
GIVEN_UP = A_SENT.at(1).hears(by_id(A), BAD_KEY)
CALLED_CANCELLED = A_SENT.at(1).hears(by_id(A), reply(Verdict.CANCELLED, A))
CLOSED = ended(A, State.CLOSED)
SEEN_GONE = looked_up(CALLED_CANCELLED, A, at=1, finds=[CLOSED])
BOTH_TIMED_OUT = cancel(A, B).sends(by_id(A, B)).at(1).hears(by_id(A, B), OUTAGE)
TWO_FAMILIES_SENT = cancel(A, STOP, families=(BOOK, STOPS)).sends(by_id(A)).sends(by_id(STOP)).at(1)

WHICH_ORDERS = rows_about(
    LOOK_UPS,
    Row("an order whose first cancel is in flight is not looked up", A_SENT, at=10, then=[]),
    Row("an order whose cancel got no answer is looked up", TIMED_OUT, at=1, then=[look_up(A), ORDER_ENDS]),
    Row(
        "an order in doubt is looked up until it has gone",
        looked_up(TIMED_OUT, A, at=1, finds=[A]),
        at=1,
        then=[look_up(A), ORDER_ENDS],
    ),
    Row("an event that settles an order saves the look-up", TIMED_OUT.hears_event(ended(A)), at=1, then=[SETTLED]),
    Row("a refused order is looked up", REFUSED, at=1, then=[look_up(A), ORDER_ENDS]),
    Row("a refused order is looked up once for each refusal", looked_up(REFUSED, A, at=1, finds=[A]), at=1, then=[]),
    Row("an order that has been given up is looked up", GIVEN_UP, at=1, then=[look_up(A), ORDER_ENDS]),
    Row(
        "an order that has been given up is looked up only once",
        looked_up(GIVEN_UP, A, at=1, finds=[A]),
        at=1,
        then=[SETTLED],
    ),
    Row("a stopped job looks up what it has sent", TIMED_OUT.stops(), at=1, then=[look_up(A), ORDER_ENDS]),
    Row("a stopped job looks only once", looked_up(TIMED_OUT.stops(), A, at=1, finds=[A]), at=1, then=[SETTLED]),
    Row("an order that has gone is asked for its final size", SEEN_GONE, at=1, then=[look_up(A), FINAL_SIZES]),
    Row(
        "a final size is asked for as long as a read may lag",
        looked_up(SEEN_GONE, A, at=5.99, finds=[CLOSED]),
        at=7,
        then=[look_up(A), FINAL_SIZES],
    ),
    Row("a final size is not asked for after 5 s", looked_up(SEEN_GONE, A, at=6, finds=[CLOSED]), at=7, then=[]),
    Row("a final size ends the asking", looked_up(SEEN_GONE, A, at=1, finds=[ended(A)]), at=1, then=[SETTLED]),
    Row("orders of one family share a look-up", BOTH_TIMED_OUT, at=1, then=[look_up(A, B), ORDER_ENDS]),
    Row(
        "one live order makes it a wait for their ends",
        looked_up(BOTH_TIMED_OUT, A, B, at=1, finds=[CLOSED]),
        at=1,
        then=[look_up(A, B), ORDER_ENDS],
    ),
    Row(
        "each family has its own look-up",
        TWO_FAMILIES_SENT.hears(by_id(A), OUTAGE).hears(by_id(STOP), OUTAGE),
        at=1,
        then=[look_up(A), ORDER_ENDS, look_up(STOP), ORDER_ENDS],
    ),
    Row(
        "a family with nothing to ask does not hold up the next",
        TWO_FAMILIES_SENT.sees_cancelled(A).hears(by_id(STOP), OUTAGE),
        at=1,
        then=[look_up(STOP), ORDER_ENDS],
    ),
    Row(
        "a look-up that failed is made again",
        looked_up(TIMED_OUT, A, at=1, error=OUTAGE),
        at=1,
        then=[look_up(A), Wait(WaitReason.ORDER_ENDS, detail="502")],
    ),
    Row(
        "an accepted cancel is waited for even if it cannot be looked up",
        looked_up(CALLED_CANCELLED, A, at=1, error=BAD_KEY),
        at=1,
        then=[ORDER_ENDS],
    ),
    Row(
        "a look-up that is refused for good is not made again",
        looked_up(TIMED_OUT, A, at=1, error=BAD_KEY),
        at=1,
        then=[],
    ),
)

ONE_STILL_IN_FLIGHT = cancel(A, B).sends(by_id(A)).sends(by_id(B)).at(1).hears(by_id(A), reply(Verdict.REFUSED, A))

BEHIND_THE_CANCELS = rows_about(
    LOOK_UPS,
    Row(
        "look-ups wait while cancels are in flight",
        ONE_STILL_IN_FLIGHT,
        at=2.99,
        then=[Wait(WaitReason.ORDER_ENDS, until=3)],
    ),
    Row("look-ups wait for cancels no more than 3 s", ONE_STILL_IN_FLIGHT, at=3, then=[look_up(A), ORDER_ENDS]),
)

STREAMED = cancel(A).subscribes().sends(by_id(A)).at(1).hears(by_id(A), OUTAGE)

BEHIND_THE_STREAM = rows_about(
    LOOK_UPS,
    Row(
        "with a stream, the event gets 0.2 s to come", STREAMED, at=1.19, then=[Wait(WaitReason.ORDER_ENDS, until=1.2)]
    ),
    Row("an event that is later than that is not waited for", STREAMED, at=1.2, then=[look_up(A), ORDER_ENDS]),
)

SWEEP_SENT = previewed(Action.SWEEP, A).sends(by_id(A)).at(1)
CHECKING = SWEEP_SENT.hears(by_id(A), reply(Verdict.CANCELLED, A)).starts(ReadKind.LISTING)
NOTHING_SENT = previewed(Action.SWEEP, A).at(0.25).hears_event(CLOSED).starts(ReadKind.LISTING)

BEHIND_THE_FINAL_CHECK = rows_about(
    [ReadKind.LOOK_UP],
    Row("look-ups leave the rate limit to the final check for a second", CHECKING, at=2, then=[]),
    Row("look-ups wait no longer than a second for the final check", CHECKING, at=2.01, then=[look_up(A)]),
    Row("look-ups follow the final check at once", CHECKING.at(1.25).lists(), at=1.25, then=[look_up(A)]),
    Row("with no reply, the final check's second is counted from the job's start", NOTHING_SENT, at=1, then=[]),
    Row("a stopped job's look-ups do not wait for the final check", CHECKING.stops(), at=1, then=[look_up(A)]),
    Row(
        "an order that resists puts the final check off, so it is looked up at once",
        SWEEP_SENT.hears(by_id(A), reply(Verdict.REFUSED, A)),
        at=1,
        then=[look_up(A)],
    ),
)

KNOWN_BY_A_FILL = quiet_hold(BOOK, STOPS).at(5).starts(ReadKind.FILLS).reads_fills(fill(A, time=4))


def checked_after_the_end(situation):
    return situation.at(10).lets_go().starts(ReadKind.LISTING).lists()


AFTER_A_HOLD = rows_about(
    LOOK_UPS,
    Row(
        "an order that only a fill has named is looked up, in its own family",
        checked_after_the_end(KNOWN_BY_A_FILL),
        at=10,
        then=[look_up(A), Wait(WaitReason.UNDECIDED_ORDERS)],
    ),
    Row(
        "a stopped hold does not ask about undecided orders",
        checked_after_the_end(KNOWN_BY_A_FILL).stops(),
        at=10,
        then=[],
    ),
)

ROWS = [*WHICH_ORDERS, *BEHIND_THE_CANCELS, *BEHIND_THE_STREAM, *BEHIND_THE_FINAL_CHECK, *AFTER_A_HOLD]


@each_row(ROWS)
def test_look_ups(row):
    assert row.answer() == row.expected()
