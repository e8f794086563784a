"""Which cancels are due, and what the others are waiting for."""

from dataclasses import replace

from ordertui.core.accounts.contract import Reply, Verdict
from ordertui.core.engine.reasons import SendReason, WaitReason
from ordertui.core.engine.steps import ReadKind, Wait, Withdraw
from ordertui.core.errors import RateLimited, Unreachable
from ordertui.core.orders.order import State
from ordertui.core.planning.plan import Action
from tests.core.policy.situations import (
    BAD_KEY,
    BOOK,
    CANCEL_ALL,
    CANCEL_ALL_BTC,
    CANCEL_ALL_STOPS,
    OUTAGE,
    STOP,
    STOPS,
    A,
    B,
    by_id,
    cancel,
    cancel_without_preview,
    ended,
    full_reply,
    hold,
    kill,
    previewed,
    quiet_hold,
    reply,
    sweep,
    unopened,
)
from tests.core.policy.table import SETTLED, Row, each_row, rows_about, send

WAITS_TO_SEND = [
    WaitReason.LISTING_BEFORE_SWEEP,
    WaitReason.LISTING_AFTER_429,
    WaitReason.RATIONED_BUDGET,
    WaitReason.CLOSED_ROUTE,
    WaitReason.LOOK_UP_BEFORE_RETRY,
    WaitReason.NEXT_TRY,
    WaitReason.BATCH,
]
WAITS_FOR_CALLS = [WaitReason.VENUE_PAUSE, WaitReason.RESISTING_ORDERS, WaitReason.RATE_LIMIT, WaitReason.REPLIES]

NO_BULK_CALL = replace(BOOK, bulk=None)
BY_MARKET = replace(BOOK, listed_per_market=True)
SPARING = unopened(Action.KILL).opens(BY_MARKET, spares_orders=True).starts(ReadKind.LISTING).lists_a_page(A)
KILL_SENT = kill().sends(CANCEL_ALL, SendReason.UNSEEN)
A_SENT = cancel(A).sends(by_id(A))
BOTH_SENT = cancel(A, B).sends(by_id(A)).sends(by_id(B))

BY_ID = rows_about(
    WAITS_TO_SEND,
    Row("a cancel sends nothing before it knows its targets", cancel_without_preview(), at=0, then=[]),
    Row(
        "a cancel sends its targets as soon as a page shows them",
        cancel_without_preview().starts(ReadKind.LISTING).lists_a_page(A, B),
        at=0,
        then=[send(SendReason.NAMED, A, B)],
    ),
    Row(
        "each family's orders are sent apart",
        cancel_without_preview(BOOK, STOPS).starts(ReadKind.LISTING).lists(A, STOP),
        at=0,
        then=[send(SendReason.NAMED, A), send(SendReason.NAMED, STOP, family="stops")],
    ),
    Row("an order in flight is not sent again", A_SENT, at=10, then=[]),
    Row("a queued order is not sent again", cancel(A).queues(by_id(A)), at=10, then=[]),
    Row(
        "one order in flight does not hold up another",
        cancel(A, B).sends(by_id(A)),
        at=0,
        then=[send(SendReason.NAMED, B)],
    ),
    Row(
        "an order that has gone is not sent", cancel(A).at(1).hears_event(ended(A, State.FILLED)), at=1, then=[SETTLED]
    ),
    Row("an order that is only watched is not sent", A_SENT.watches(B), at=1, then=[]),
    Row("a stopped job sends nothing", cancel(A).stops(), at=0, then=[SETTLED]),
)

SHORT_KILL = kill(budget_is_short=True, round_trip=0.25)
SHORT_KILL_GUESSED = SHORT_KILL.sends(CANCEL_ALL_BTC, SendReason.RATIONED).starts(ReadKind.LISTING)

BEFORE_THE_FIRST_LISTING = rows_about(
    WAITS_TO_SEND,
    Row(
        "a kill sweeps every family at once",
        kill(BOOK, STOPS),
        at=0,
        then=[send(SendReason.UNSEEN), send(SendReason.UNSEEN, family="stops")],
    ),
    Row(
        "a family outside the scope is left alone",
        kill(BOOK, STOPS, out_of_scope=[STOPS]),
        at=0,
        then=[send(SendReason.UNSEEN)],
    ),
    Row("an unseen sweep is made once", KILL_SENT, at=1, then=[]),
    Row(
        "an unseen sweep is made again when the venue has named more markets",
        KILL_SENT.observes(known_markets=1),
        at=1,
        then=[send(SendReason.UNSEEN)],
    ),
    Row(
        "an order that a bulk call in flight reaches is not sent too",
        KILL_SENT.starts(ReadKind.LISTING).lists_a_page(A),
        at=1,
        then=[],
    ),
    Row(
        "an order that the bulk calls do not reach is sent before the listing ends",
        kill().sends(CANCEL_ALL_BTC, SendReason.UNSEEN).starts(ReadKind.LISTING).lists_a_page(A, B),
        at=1,
        then=[send(SendReason.UNSEEN, B)],
    ),
    # A job that spares orders gives the rest of its listing a lead.
    Row("ids wait for the other markets", SPARING, at=1.49, then=[Wait(WaitReason.LISTING_BEFORE_SWEEP, until=1.5)]),
    Row("ids go without them after 1.5 s", SPARING, at=1.5, then=[send(SendReason.UNSEEN, A)]),
    # A sweep gives its listing a lead.
    Row("a sweep waits for its listing", sweep(), at=0.29, then=[Wait(WaitReason.LISTING_BEFORE_SWEEP, until=0.3)]),
    Row("a sweep goes unseen after 0.3 s", sweep(), at=0.3, then=[send(SendReason.UNSEEN)]),
    Row(
        "the lead is counted from the connection",
        unopened(Action.SWEEP).at(2).opens(),
        at=2,
        then=[Wait(WaitReason.LISTING_BEFORE_SWEEP, until=2.3)],
    ),
    Row(
        "a short budget does not lengthen the lead",
        sweep(budget_is_short=True, round_trip=0.25),
        at=0.3,
        then=[send(SendReason.RATIONED)],
    ),
    Row(
        "a sweep waits longer where fills cannot be read",
        sweep(reads_fills=False),
        at=1.49,
        then=[Wait(WaitReason.LISTING_BEFORE_SWEEP, until=1.5)],
    ),
    Row("the longer lead ends after 1.5 s", sweep(reads_fills=False), at=1.5, then=[send(SendReason.UNSEEN)]),
    Row(
        "a listing that fails ends the lead",
        sweep().starts(ReadKind.LISTING).at(0.1).lists(error=OUTAGE),
        at=0.1,
        then=[send(SendReason.UNSEEN)],
    ),
    Row(
        "with no bulk call to hold back, orders are sent as the pages come",
        sweep(NO_BULK_CALL).starts(ReadKind.LISTING).lists_a_page(A),
        at=0,
        then=[send(SendReason.UNSEEN, A)],
    ),
    Row("a stopped sweep is not waiting to sweep", sweep().stops(), at=0, then=[]),
    # A short budget is rationed.
    Row("a kill rations a short budget", SHORT_KILL, at=0, then=[send(SendReason.RATIONED)]),
    Row(
        "rationing lasts for the lead and three round trips",
        SHORT_KILL_GUESSED,
        at=1.04,
        then=[Wait(WaitReason.RATIONED_BUDGET, until=1.05)],
    ),
    Row("after the rationing, everything is swept unseen", SHORT_KILL_GUESSED, at=1.05, then=[send(SendReason.UNSEEN)]),
    Row(
        "known orders are sent while the budget is rationed",
        SHORT_KILL_GUESSED.lists_a_page(B),
        at=0.5,
        then=[send(SendReason.RATIONED, B)],
    ),
    Row(
        "a listing that fails ends the rationing",
        SHORT_KILL_GUESSED.at(0.5).lists(error=OUTAGE),
        at=0.5,
        then=[send(SendReason.UNSEEN)],
    ),
    Row(
        "a family whose listing has failed no longer waits on the rationing",
        SHORT_KILL_GUESSED.at(0.5).lists(error=OUTAGE).sends(CANCEL_ALL, SendReason.UNSEEN),
        at=0.5,
        then=[],
    ),
)

BULK_FAILED = KILL_SENT.at(1).hears(CANCEL_ALL, OUTAGE)
KILL_GOT_429 = KILL_SENT.at(0.5).starts(ReadKind.LISTING).at(1).hears(CANCEL_ALL, RateLimited(0.25))
NO_OTHER_ROUTE = BULK_FAILED.needs_no_call(SendReason.UNSEEN)
BOTH_ROUTES_FAILED = BULK_FAILED.sends(CANCEL_ALL_BTC, SendReason.UNSEEN).at(1.25).hears(CANCEL_ALL_BTC, OUTAGE)

FAILED_ROUTES = rows_about(
    WAITS_TO_SEND,
    Row("when a bulk call fails, other routes are tried at once", BULK_FAILED, at=1, then=[send(SendReason.UNSEEN)]),
    Row(
        "after a 429 the listing gets a lead, even in a kill",
        KILL_GOT_429,
        at=1.59,
        then=[Wait(WaitReason.LISTING_AFTER_429, until=1.6)],
    ),
    Row("0.6 s after a 429 the kill sweeps again", KILL_GOT_429, at=1.6, then=[send(SendReason.UNSEEN)]),
    Row(
        "a route that failed is closed for 0.5 s",
        NO_OTHER_ROUTE,
        at=1.49,
        then=[Wait(WaitReason.CLOSED_ROUTE, until=1.5)],
    ),
    Row("a route is tried when it opens again", NO_OTHER_ROUTE, at=1.5, then=[send(SendReason.UNSEEN)]),
    Row(
        "a route that has opened is no longer waited for",
        NO_OTHER_ROUTE.at(1.5).sends(CANCEL_ALL, SendReason.UNSEEN),
        at=1.5,
        then=[],
    ),
    Row(
        "the wait is for the first route to open",
        BOTH_ROUTES_FAILED.needs_no_call(SendReason.UNSEEN),
        at=1.25,
        then=[Wait(WaitReason.CLOSED_ROUTE, until=1.5)],
    ),
    Row(
        "a route that is refused for good is not waited for",
        KILL_SENT.at(1).hears(CANCEL_ALL, BAD_KEY).needs_no_call(SendReason.UNSEEN),
        at=1,
        then=[],
    ),
)

SWEEP_LISTING = sweep().starts(ReadKind.LISTING).at(0.25)
SHORT_SWEEP_LISTING = sweep(budget_is_short=True).starts(ReadKind.LISTING).at(0.25)
SWEEP_SENT = SWEEP_LISTING.lists(A).sends(CANCEL_ALL, SendReason.EVERY_MARKET)


def found_by_the_recheck(order, **options):
    verified = previewed(Action.SWEEP, **options).starts(ReadKind.LISTING).lists()
    return verified.at(2).starts(ReadKind.RECHECK).rechecks(order)


AFTER_A_LISTING = rows_about(
    WAITS_TO_SEND,
    Row(
        "a listing ends the lead, and every market is swept",
        SWEEP_LISTING.lists(A),
        at=0.25,
        then=[send(SendReason.EVERY_MARKET, A)],
    ),
    Row(
        "an account that looks empty is swept too, since a list can lag",
        SWEEP_LISTING.lists(),
        at=0.25,
        then=[send(SendReason.EVERY_MARKET)],
    ),
    Row(
        "a short budget goes only on the orders that were listed",
        SHORT_SWEEP_LISTING.lists(A),
        at=0.25,
        then=[send(SendReason.LISTED, A)],
    ),
    Row("a short budget is not spent on an empty account", SHORT_SWEEP_LISTING.lists(), at=0.25, then=[SETTLED]),
    Row(
        "markets that look empty are swept only once",
        SWEEP_SENT.at(1).hears(CANCEL_ALL, full_reply(A)).starts(ReadKind.LISTING).at(2).lists(B),
        at=2,
        then=[send(SendReason.LISTED, B)],
    ),
    Row(
        "markets that look empty get another chance after a failure",
        SWEEP_SENT.at(1).hears(CANCEL_ALL, OUTAGE),
        at=1,
        then=[send(SendReason.EVERY_MARKET, A)],
    ),
    Row(
        "a preview's plan has dealt with the markets that look empty",
        previewed(Action.SWEEP, A).sends(by_id(A)),
        at=1,
        then=[],
    ),
    Row("an order that the recheck finds is sent", found_by_the_recheck(A), at=2, then=[send(SendReason.LISTED, A)]),
    Row(
        "a late order is left alone if a stop that was kept may have placed it",
        found_by_the_recheck(A, spares_stops=True),
        at=2,
        then=[SETTLED],
    ),
    Row(
        "an order that has left the scope is not sent",
        SHORT_SWEEP_LISTING.lists(A, B).sees_leave_the_scope(A),
        at=0.25,
        then=[send(SendReason.LISTED, B)],
    ),
)

KILL_QUEUED = kill().queues(CANCEL_ALL, SendReason.UNSEEN).starts(ReadKind.LISTING)
BOTH_QUEUED = kill(BOOK, STOPS).queues(CANCEL_ALL, SendReason.UNSEEN).queues(CANCEL_ALL_STOPS, SendReason.UNSEEN)
DETOUR_QUEUED = BULK_FAILED.queues(CANCEL_ALL_BTC, SendReason.UNSEEN)

WITHDRAWALS = rows_about(
    [],
    Row("queued calls stay while nothing changes", KILL_QUEUED, at=1, then=[]),
    Row("a listing has queued calls chosen again", KILL_QUEUED.at(1).lists(B), at=1, then=[Withdraw("book")]),
    Row(
        "only the family that was listed has its calls chosen again",
        BOTH_QUEUED.starts(ReadKind.LISTING).at(1).lists_one_family("stops"),
        at=1,
        then=[Withdraw("stops")],
    ),
    Row(
        "a 429 has queued calls chosen again",
        cancel(A, B).sends(by_id(A)).queues(by_id(B)).at(1).hears(by_id(A), RateLimited(1)),
        at=1,
        then=[Withdraw("book")],
    ),
    Row("a detour stays queued while the route is closed", DETOUR_QUEUED, at=1.49, then=[]),
    Row("a detour is taken back when the route opens", DETOUR_QUEUED, at=1.5, then=[Withdraw("book")]),
)


def answered(verdict, *, job=A_SENT):
    return job.at(1).hears(by_id(A), reply(verdict, A))


def seen_open(situation):
    """A look-up that takes no time shows that the order is still open."""
    return situation.starts(ReadKind.LOOK_UP, "book").looks_up(A, finds=[A])


def resisted(verdict, *, times):
    """The last of the tries was answered at 10."""
    situation = seen_open(answered(verdict))
    for second in range(12 - times, 11):
        resent = situation.at(second).sends(by_id(A), SendReason.RETRY)
        situation = seen_open(resent.hears(by_id(A), reply(verdict, A)))
    return situation


def next_try(until):
    return Wait(WaitReason.NEXT_TRY, until)


RETRY_A = send(SendReason.RETRY, A)
LOOK_UP_FIRST = Wait(WaitReason.LOOK_UP_BEFORE_RETRY)
REFUSED = answered(Verdict.REFUSED)
TIMED_OUT = A_SENT.at(1).hears(by_id(A), TimeoutError())
SWEEP_BY_ID = previewed(Action.SWEEP, A).sends(by_id(A))

RETRIES = rows_about(
    WAITS_TO_SEND,
    Row("a refused order is looked up before it is sent again", REFUSED, at=3.99, then=[LOOK_UP_FIRST, next_try(4)]),
    Row(
        "an order that was not found is looked up before it is sent again",
        answered(Verdict.MISSING),
        at=3.99,
        then=[LOOK_UP_FIRST, next_try(4)],
    ),
    Row(
        "a look-up that hangs holds the retry up for only 3 s",
        REFUSED.starts(ReadKind.LOOK_UP, "book"),
        at=4,
        then=[RETRY_A],
    ),
    Row(
        "a look-up from before the refusal does not count",
        A_SENT.starts(ReadKind.LOOK_UP, "book").at(1).hears(by_id(A), reply(Verdict.REFUSED, A)).looks_up(A, finds=[A]),
        at=1,
        then=[LOOK_UP_FIRST, next_try(4)],
    ),
    Row(
        "a listing that shows it open does as well as a look-up",
        answered(Verdict.REFUSED, job=SWEEP_BY_ID).starts(ReadKind.LISTING).lists(A),
        at=1,
        then=[next_try(1.05)],
    ),
    Row(
        "a refused order that had filled is not sent again",
        REFUSED.starts(ReadKind.LOOK_UP, "book").looks_up(A, finds=[ended(A, State.FILLED, filled=10)]),
        at=10,
        then=[SETTLED],
    ),
    Row(
        "a look-up that fails does not hold up a refused order",
        REFUSED.starts(ReadKind.LOOK_UP, "book").looks_up(A, error=OUTAGE),
        at=1,
        then=[next_try(1.05)],
    ),
    # The pauses.
    Row("the first pause is 0.05 s", seen_open(REFUSED), at=1.04, then=[next_try(1.05)]),
    Row("an order is sent again after its pause", seen_open(REFUSED), at=1.05, then=[RETRY_A]),
    Row("the second pause is 0.25 s", resisted(Verdict.REFUSED, times=2), at=10, then=[next_try(10.25)]),
    Row("the pause grows to 2 s and no further", resisted(Verdict.REFUSED, times=7), at=10, then=[next_try(12)]),
    Row(
        "the wait is for the first order that is due",
        BOTH_SENT.at(1).hears(by_id(B), OUTAGE).at(1.5).hears(by_id(A), OUTAGE),
        at=1.5,
        then=[next_try(2)],
    ),
    # Cancels that may have worked.
    Row("a cancel that timed out gets a second to show its effect", TIMED_OUT, at=1.99, then=[next_try(2)]),
    Row("a cancel that timed out is sent again after that second", TIMED_OUT, at=2, then=[RETRY_A]),
    Row(
        "the wait after a timeout is cut short if the order is seen open",
        seen_open(TIMED_OUT),
        at=1,
        then=[next_try(1.05)],
    ),
    Row("an accepted cancel is not repeated on no evidence", answered(Verdict.ACCEPTED), at=20, then=[]),
    Row(
        "a read that contradicts an accepted cancel may lag, so the retry waits a second",
        seen_open(answered(Verdict.ACCEPTED)),
        at=1,
        then=[next_try(2)],
    ),
    Row(
        "an order that is listed after it was called cancelled is sent again after a second",
        answered(Verdict.CANCELLED, job=SWEEP_BY_ID).starts(ReadKind.LISTING).lists(A),
        at=1.99,
        then=[next_try(2)],
    ),
    Row(
        "the wait for a cancel's effect does not shorten a longer pause",
        resisted(Verdict.ACCEPTED, times=5),
        at=10,
        then=[next_try(12)],
    ),
    # The route of a retry.
    Row(
        "a 429 is no try, so the order is queued again at once",
        A_SENT.at(1).hears(by_id(A), RateLimited(5)),
        at=1,
        then=[send(SendReason.NAMED, A)],
    ),
    Row(
        "a sweep sends by id an order that the venue answered for",
        seen_open(answered(Verdict.REFUSED, job=SWEEP_BY_ID)),
        at=2,
        then=[RETRY_A],
    ),
    Row(
        "a sweep chooses the route afresh if the call failed as a whole",
        seen_open(SWEEP_BY_ID.at(1).hears(by_id(A), Unreachable("no route"))),
        at=2,
        then=[send(SendReason.LISTED, A)],
    ),
    Row(
        "an order that was twice not found stays in a batch", resisted(Verdict.MISSING, times=2), at=12, then=[RETRY_A]
    ),
    Row(
        "an order that was three times not found goes alone",
        resisted(Verdict.MISSING, times=3),
        at=12,
        then=[send(SendReason.RETRY_ALONE, A)],
    ),
    Row(
        "an order that was three times refused stays in a batch",
        resisted(Verdict.REFUSED, times=3),
        at=12,
        then=[RETRY_A],
    ),
    Row(
        "an order that is refused for good is given up",
        seen_open(A_SENT.at(1).hears(by_id(A), BAD_KEY)),
        at=10,
        then=[SETTLED],
    ),
    Row("a stopped job waits for no retry", seen_open(REFUSED).stops(), at=1, then=[SETTLED]),
)

A_ARRIVED = quiet_hold().at(1).hears_of(A)
CROWDED = A_ARRIVED.sends(by_id(A), SendReason.ARRIVED, crowded_seconds=0.25)
HOLD_REFUSED = A_ARRIVED.sends(by_id(A), SendReason.ARRIVED).at(2).hears(by_id(A), BAD_KEY)
HOLD_OF_TWO = hold(BOOK, STOPS).starts(ReadKind.POLL, "book").starts(ReadKind.POLL, "stops")
HOLD_SWEPT_UNSEEN = hold().starts(ReadKind.POLL, "book").at(0.3).sends(CANCEL_ALL_BTC, SendReason.UNSEEN)
HOLD_GONE_BLIND = quiet_hold().at(2).starts(ReadKind.POLL, "book").polls(error=OUTAGE)

HOLDS = rows_about(
    WAITS_TO_SEND,
    Row("a hold sweeps unseen if its first listing is slow", hold(), at=0.3, then=[send(SendReason.UNSEEN)]),
    Row(
        "a hold sweeps a family as soon as it is listed",
        HOLD_OF_TWO.polls(A),
        at=0,
        then=[send(SendReason.EVERY_MARKET, A)],
    ),
    Row(
        "a family that needed no call has had its sweep",
        HOLD_OF_TWO.polls().needs_no_call(SendReason.EVERY_MARKET).hears_of(A),
        at=0,
        then=[send(SendReason.ARRIVED, A)],
    ),
    Row(
        "a hold that has swept unseen does not sweep again for its listing",
        HOLD_SWEPT_UNSEEN.polls(B),
        at=0.3,
        then=[send(SendReason.ARRIVED, B)],
    ),
    Row(
        "a hold whose unseen sweep failed tries another route",
        HOLD_SWEPT_UNSEEN.at(1).hears(CANCEL_ALL_BTC, OUTAGE),
        at=1,
        then=[send(SendReason.UNSEEN)],
    ),
    Row(
        "a hold sweeps once although its listing came first and was empty",
        hold().starts(ReadKind.POLL, "book").polls(),
        at=0,
        then=[send(SendReason.EVERY_MARKET)],
    ),
    Row(
        "on a short budget, a listing that shows nothing ends a hold's first sweep",
        hold(budget_is_short=True).starts(ReadKind.POLL, "book").polls().at(1).hears_of(A),
        at=1,
        then=[send(SendReason.ARRIVED, A)],
    ),
    Row("a hold cancels an order as it comes", A_ARRIVED, at=1, then=[send(SendReason.ARRIVED, A)]),
    Row(
        "with room in the rate limit, the next order does not wait",
        A_ARRIVED.sends(by_id(A), SendReason.ARRIVED).hears_of(B),
        at=1,
        then=[send(SendReason.ARRIVED, B)],
    ),
    Row(
        "under load, orders wait to share a call",
        CROWDED.hears_of(B),
        at=1.49,
        then=[Wait(WaitReason.BATCH, until=1.5)],
    ),
    Row("the batch leaves when its time is up", CROWDED.hears_of(B), at=1.5, then=[send(SendReason.ARRIVED, B)]),
    Row("with no order to send, no batch is waited for", CROWDED, at=1.25, then=[]),
    Row(
        "an order that is not due is not waiting for the batch",
        CROWDED.hears(by_id(A), OUTAGE),
        at=1.25,
        then=[next_try(2)],
    ),
    Row(
        "an order whose retry has just come due waits for the batch",
        seen_open(CROWDED.hears(by_id(A), Unreachable("no route"))),
        at=1.05,
        then=[Wait(WaitReason.BATCH, until=1.5)],
    ),
    Row(
        "a hold does not give up an order that is refused for good",
        HOLD_REFUSED,
        at=6.99,
        then=[LOOK_UP_FIRST, next_try(7)],
    ),
    Row(
        "a hold sends an order that was refused for good again after 5 s",
        HOLD_REFUSED,
        at=7,
        then=[send(SendReason.ARRIVED, A)],
    ),
    Row("a listing that fails during a hold brings no sweep", HOLD_GONE_BLIND, at=2, then=[]),
    Row("a hold that ends blind sweeps unseen", HOLD_GONE_BLIND.lets_go(), at=2, then=[send(SendReason.UNSEEN)]),
    Row("a hold that ends with its orders known does not sweep", quiet_hold().at(2).lets_go(), at=2, then=[]),
)

A_QUEUED = cancel(A).queues(by_id(A))
BOTH_REFUSED = cancel(A, B).sends(by_id(A, B)).at(1).hears(by_id(A, B), reply(Verdict.REFUSED, A, B))

CALLS_ON_THEIR_WAY = rows_about(
    WAITS_FOR_CALLS,
    Row("a call in flight is waited for", A_SENT, at=1, then=[Wait(WaitReason.REPLIES)]),
    Row(
        "a short queue is not blamed on the rate limit",
        A_QUEUED.observes(queue_seconds=0.49),
        at=1,
        then=[Wait(WaitReason.REPLIES)],
    ),
    Row(
        "a queue of 0.5 s is blamed on the rate limit",
        A_QUEUED.observes(queue_seconds=0.5),
        at=1,
        then=[Wait(WaitReason.RATE_LIMIT, detail="0s")],
    ),
    Row(
        "a long queue says how long it is",
        A_QUEUED.observes(queue_seconds=7.2),
        at=1,
        then=[Wait(WaitReason.RATE_LIMIT, detail="7s")],
    ),
    Row(
        "another job's queue is not this job's wait",
        A_SENT.observes(queue_seconds=7),
        at=1,
        then=[Wait(WaitReason.REPLIES)],
    ),
    Row(
        "a queue that the venue has paused is blamed on the venue alone",
        A_QUEUED.observes(queue_seconds=7, pause_seconds=6.2),
        at=1,
        then=[Wait(WaitReason.VENUE_PAUSE, detail="7s")],
    ),
    Row(
        "replies are still waited for during the venue's pause",
        cancel(A, B).sends(by_id(A)).queues(by_id(B)).observes(queue_seconds=7, pause_seconds=7),
        at=1,
        then=[Wait(WaitReason.VENUE_PAUSE, detail="7s"), Wait(WaitReason.REPLIES)],
    ),
    Row(
        "orders that resist are counted, with the venue's reason",
        BOTH_REFUSED,
        at=1,
        then=[Wait(WaitReason.RESISTING_ORDERS, detail="refused: busy", orders=2)],
    ),
    Row("an order whose cancel timed out is not known to resist", TIMED_OUT, at=1, then=[]),
    Row("a stopped job does not wait for orders that resist", BOTH_REFUSED.stops(), at=1, then=[]),
    Row(
        "a bulk call that has been answered is not waited for",
        KILL_SENT.at(1).hears(CANCEL_ALL, Reply()),
        at=1,
        then=[],
    ),
)

ROWS = [
    *BY_ID,
    *BEFORE_THE_FIRST_LISTING,
    *FAILED_ROUTES,
    *AFTER_A_LISTING,
    *WITHDRAWALS,
    *RETRIES,
    *HOLDS,
    *CALLS_ON_THEIR_WAY,
]


@each_row(ROWS)
def test_sending(row):
    assert row.answer() == row.expected()
