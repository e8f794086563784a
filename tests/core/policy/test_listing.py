"""When the open orders are listed: to find the targets, as the final check, and once more before the end."""

from dataclasses import replace

from ordertui.core.accounts.contract import Reply, Verdict
from ordertui.core.engine.reasons import FetchReason, SendReason, StopCause, WaitReason
from ordertui.core.engine.steps import Fetch, ReadKind, Wait
from ordertui.core.errors import RateLimited
from ordertui.core.planning.plan import Action
from tests.core.policy.situations import (
    BAD_KEY,
    BOOK,
    CANCEL_ALL,
    CANCEL_ALL_BTC,
    CANCEL_ALL_STOPS,
    OUTAGE,
    STOPS,
    A,
    B,
    by_id,
    cancel,
    cancel_without_preview,
    ended,
    hold,
    kill,
    previewed,
    quiet_hold,
    reply,
    sweep,
    unopened,
)
from tests.core.policy.table import SETTLED, Row, each_row, list_orders, rows_about

LISTINGS = [ReadKind.LISTING, WaitReason.LISTING]

WAIT = Wait(WaitReason.LISTING)
FIND_TARGETS = [list_orders(FetchReason.FIND_TARGETS), WAIT]
FINAL_CHECK = [list_orders(FetchReason.FINAL_CHECK), WAIT]
OVERDUE = [list_orders(FetchReason.OVERDUE), WAIT]
BULK_REPLIES = Wait(WaitReason.BULK_REPLIES, until=0.5)

KILL_SENT = kill().sends(CANCEL_ALL, SendReason.UNSEEN)
BOTH_SENT = kill(BOOK, STOPS).sends(CANCEL_ALL, SendReason.UNSEEN).sends(CANCEL_ALL_STOPS, SendReason.UNSEEN)
STOPS_GO_BY_ID = (
    kill(BOOK, replace(STOPS, bulk=None)).sends(CANCEL_ALL, SendReason.UNSEEN).needs_no_call(SendReason.UNSEEN, "stops")
)

THE_WAIT_FOR_BULK_REPLIES = rows_about(
    [*LISTINGS, WaitReason.BULK_REPLIES],
    Row("the first listing waits for the reply to a bulk call", KILL_SENT, at=0.49, then=[BULK_REPLIES]),
    Row("the first listing waits for no more than 0.5 s", KILL_SENT, at=0.5, then=FIND_TARGETS),
    Row(
        "a reply in time lets one listing be the final check as well",
        KILL_SENT.at(0.25).hears(CANCEL_ALL, Reply()),
        at=0.25,
        then=FINAL_CHECK,
    ),
    Row(
        "the first listing waits for the last family's reply",
        BOTH_SENT.at(0.25).hears(CANCEL_ALL, Reply()),
        at=0.25,
        then=[BULK_REPLIES],
    ),
    Row(
        "the wait for bulk replies is counted from the first call",
        kill().at(2).sends(CANCEL_ALL, SendReason.UNSEEN),
        at=2.25,
        then=[Wait(WaitReason.BULK_REPLIES, until=2.5)],
    ),
    Row(
        "the first listing waits for calls by market too",
        kill().sends(CANCEL_ALL_BTC, SendReason.UNSEEN),
        at=0.25,
        then=[BULK_REPLIES],
    ),
    Row(
        "the first listing does not wait for calls by market that are only guesses",
        kill(budget_is_short=True).sends(CANCEL_ALL_BTC, SendReason.RATIONED),
        at=0.25,
        then=FIND_TARGETS,
    ),
    Row(
        "the first listing waits for an account-wide call even on a short budget",
        kill(budget_is_short=True).sends(CANCEL_ALL, SendReason.RATIONED),
        at=0.25,
        then=[BULK_REPLIES],
    ),
    Row(
        "the first listing does not wait if only a listing can find a family's orders",
        STOPS_GO_BY_ID,
        at=0.25,
        then=FIND_TARGETS,
    ),
    Row(
        "the first listing does not wait for calls that are still queued",
        KILL_SENT.queues(CANCEL_ALL_BTC, SendReason.UNSEEN),
        at=0.25,
        then=FIND_TARGETS,
    ),
    Row(
        "the first listing does not wait after a 429",
        KILL_SENT.sends(CANCEL_ALL_BTC, SendReason.UNSEEN).hears(CANCEL_ALL, RateLimited(1)),
        at=0.25,
        then=FIND_TARGETS,
    ),
    Row("cancels by id bring no such wait", cancel(A).sends(by_id(A)), at=0.25, then=[]),
    Row("a stopped job has no such wait", KILL_SENT.stops(), at=0.25, then=[WAIT]),
)

CANCEL_LISTING = cancel_without_preview().starts(ReadKind.LISTING).at(1)

FINDING_THE_TARGETS = rows_about(
    LISTINGS,
    Row("a sweep lists at once", sweep(), at=0, then=FIND_TARGETS),
    Row("a cancel with a preview never lists", cancel(A).sends(by_id(A)), at=10, then=[]),
    Row("a cancel without a preview lists at once", cancel_without_preview(), at=0, then=FIND_TARGETS),
    Row("a listing that is running is waited for", CANCEL_LISTING, at=10, then=[WAIT]),
    Row(
        "a listing is waited for even when its last family has been read",
        CANCEL_LISTING.lists_one_family("book"),
        at=1,
        then=[WAIT],
    ),
    Row(
        "a cancel makes no final check",
        CANCEL_LISTING.lists(A).sends(by_id(A), SendReason.NAMED).at(2).sees_cancelled(A),
        at=2,
        then=[SETTLED],
    ),
    Row(
        "a listing that failed is tried again, even with cancels in flight",
        KILL_SENT.at(1).starts(ReadKind.LISTING).lists(error=OUTAGE),
        at=1,
        then=[list_orders(FetchReason.AFTER_FAILURE), Wait(WaitReason.LISTING, detail="502")],
    ),
    Row(
        "a listing that is refused for good is not tried again",
        CANCEL_LISTING.lists(error=BAD_KEY),
        at=1,
        then=[SETTLED],
    ),
    Row("a stopped job does not try a listing again", CANCEL_LISTING.lists(error=OUTAGE).stops(), at=1, then=[SETTLED]),
    Row(
        "a kill whose bulk calls are not all answered lists to find its targets",
        BOTH_SENT.at(0.25).hears(CANCEL_ALL, Reply()),
        at=0.5,
        then=FIND_TARGETS,
    ),
)

A_SENT = previewed(Action.SWEEP, A).sends(by_id(A))
A_CANCELLED = A_SENT.at(1).sees_cancelled(A)
CHECKING = A_CANCELLED.starts(ReadKind.LISTING).at(2)
A_LISTED_AGAIN = A_SENT.at(1).hears(by_id(A), reply(Verdict.ACCEPTED, A)).at(1.25).starts(ReadKind.LISTING).at(1.5)
GIVEN_UP = A_SENT.at(1).hears(by_id(A), BAD_KEY).starts(ReadKind.LISTING).at(2).lists(A)
READ_ONLY = unopened(Action.KILL).opens().stops(StopCause.READ_ONLY)

THE_FINAL_CHECK = rows_about(
    LISTINGS,
    Row("the final check waits for the last reply", A_SENT, at=1, then=[WAIT]),
    Row("the final check follows the last reply at once", A_CANCELLED, at=1, then=FINAL_CHECK),
    Row("a preview that was empty is checked too", previewed(Action.SWEEP), at=0, then=FINAL_CHECK),
    Row("a final check that shows nothing ends the job", CHECKING.lists(), at=2, then=[SETTLED]),
    Row(
        "a listing that began before the last reply proves nothing",
        A_SENT.at(3.5).starts(ReadKind.LISTING).at(3.51).sees_cancelled(A).at(4).lists(),
        at=4,
        then=FINAL_CHECK,
    ),
    Row(
        "a listing that did not read the book last proves nothing",
        CHECKING.lists(book_was_last=False),
        at=2,
        then=FINAL_CHECK,
    ),
    Row(
        "a final check that failed is made again",
        CHECKING.lists(error=OUTAGE).needs_no_call(SendReason.UNSEEN),
        at=2,
        then=[list_orders(FetchReason.AFTER_FAILURE), Wait(WaitReason.LISTING, detail="502")],
    ),
    Row(
        "a listing that showed an order proves nothing, even if the order has gone since",
        CHECKING.lists(B).hears_event(ended(B)),
        at=2,
        then=FINAL_CHECK,
    ),
    Row(
        "an order that is too new for the listing calls for another",
        CHECKING.hears_of(B).sends(by_id(B), SendReason.LISTED).lists(),
        at=2,
        then=[WAIT],
    ),
    Row("an order that has been given up calls for no more listings", GIVEN_UP, at=2, then=[]),
    Row(
        "if an order that was given up goes after all, the account is checked again",
        GIVEN_UP.hears_event(ended(A)),
        at=2,
        then=FINAL_CHECK,
    ),
    Row("a job that may only read goes straight to its final check", READ_ONLY, at=0, then=FINAL_CHECK),
    Row(
        "a stopped job lists only once, whatever that shows",
        READ_ONLY.starts(ReadKind.LISTING).at(1).lists(A),
        at=1,
        then=[SETTLED],
    ),
    Row(
        "a listing from before a stop is followed by one more",
        A_LISTED_AGAIN.lists(A).stops(),
        at=1.5,
        then=FINAL_CHECK,
    ),
    Row("a hold ends with a final check", quiet_hold().at(10).lets_go(), at=10, then=FINAL_CHECK),
    Row(
        "a hold that never listed ends with a final check too",
        hold().at(10).lets_go().needs_no_call(SendReason.UNSEEN),
        at=10,
        then=FINAL_CHECK,
    ),
)

A_RESISTS = A_LISTED_AGAIN.lists(A).at(2).sends(by_id(A), SendReason.RETRY)
HOLD_ENDED_BUSY = quiet_hold().at(10).hears_of(A).sends(by_id(A), SendReason.ARRIVED).lets_go()

WHILE_CANCELS_TAKE_LONG = rows_about(
    LISTINGS,
    Row("a slow reply holds the listing up for 3 s", A_SENT, at=3, then=[WAIT]),
    Row("after 3 s the orders are listed all the same", A_SENT, at=3.01, then=OVERDUE),
    Row("an order that resists holds the final check up", A_LISTED_AGAIN.lists(A), at=1.5, then=[WAIT]),
    Row("listings are 3 s apart while an order resists", A_RESISTS, at=4.25, then=[WAIT]),
    Row("the next listing comes 3 s after the last began", A_RESISTS, at=4.26, then=OVERDUE),
    Row(
        "a listing is overdue 3 s from the job's own start",
        previewed(Action.SWEEP, A, began=100).sends(by_id(A)),
        at=103,
        then=[WAIT],
    ),
    Row("a listing is overdue 3 s from a hold's end", HOLD_ENDED_BUSY, at=13, then=[WAIT]),
)

SLOW_LISTING = A_SENT.at(4).starts(ReadKind.LISTING)

THE_REST_AFTER_A_LONG_LISTING = rows_about(
    LISTINGS,
    Row("a listing that took over 3 s is followed by a rest", SLOW_LISTING.at(8).lists(A), at=11, then=[WAIT]),
    Row("the rest after a long listing lasts 3 s", SLOW_LISTING.at(8).lists(A), at=11.01, then=OVERDUE),
    Row("a listing that took 3 s is followed by no rest", SLOW_LISTING.at(7).lists(A), at=7.01, then=OVERDUE),
)

ASK_FOR_NAMES = Fetch(FetchReason.UNLISTED_MARKETS, ReadKind.MARKET_NAMES)


def listing_without_names(job):
    return job.observes(names_its_markets=False).starts(ReadKind.LISTING)


NAMELESS = listing_without_names(sweep(reads_fills=False))
ASKING = NAMELESS.at(0.25).starts(ReadKind.MARKET_NAMES)
ASKED_IN_VAIN = ASKING.finishes(ReadKind.MARKET_NAMES, error=OUTAGE)
TOLD_TO_WAIT = ASKING.finishes(ReadKind.MARKET_NAMES, error=RateLimited(1))

MARKET_NAMES = rows_about(
    [ReadKind.MARKET_NAMES],
    Row("a quick listing needs no names of markets", NAMELESS, at=0.2, then=[]),
    Row("a listing that takes over 0.2 s has the markets asked for", NAMELESS, at=0.21, then=[ASK_FOR_NAMES]),
    Row(
        "a listing that fails has the markets asked for at once",
        NAMELESS.lists(error=OUTAGE).needs_no_call(SendReason.UNSEEN),
        at=0,
        then=[ASK_FOR_NAMES],
    ),
    Row("a listing that has not begun is not slow", sweep().observes(names_its_markets=False), at=0, then=[]),
    Row("a venue that names its markets is not asked", NAMELESS.observes(names_its_markets=True), at=1, then=[]),
    Row("a cancel needs no names of markets", listing_without_names(cancel_without_preview()), at=1, then=[]),
    Row("a stopped job needs no names of markets", NAMELESS.stops(), at=1, then=[]),
    Row(
        "a family with no bulk call needs no names of markets",
        listing_without_names(sweep(replace(BOOK, bulk=None)).needs_no_call(SendReason.UNSEEN)),
        at=1,
        then=[],
    ),
    Row("names are asked for once", ASKING.finishes(ReadKind.MARKET_NAMES), at=1, then=[]),
    Row("names are asked for again after an outage", ASKED_IN_VAIN, at=0.25, then=[ASK_FOR_NAMES]),
    Row("names are not asked for twice at a time", ASKED_IN_VAIN.starts(ReadKind.MARKET_NAMES), at=1, then=[]),
    Row(
        "names are not asked for again with a bad key",
        ASKING.finishes(ReadKind.MARKET_NAMES, error=BAD_KEY),
        at=1,
        then=[],
    ),
    Row("names are not asked for during the venue's wait", TOLD_TO_WAIT, at=1.24, then=[]),
    Row("names are asked for after the venue's wait", TOLD_TO_WAIT, at=1.25, then=[ASK_FOR_NAMES]),
)

FETCH_AGAIN = Fetch(FetchReason.LATE_ORDERS, ReadKind.RECHECK)
RECHECK = [FETCH_AGAIN, Wait(WaitReason.LATE_ORDERS)]
VERIFIED = previewed(Action.SWEEP).starts(ReadKind.LISTING).at(1).lists()
RECHECKING = VERIFIED.at(2).starts(ReadKind.RECHECK)
RECHECK_FAILED = RECHECKING.rechecks(error=OUTAGE)


def cleared_again(situation, order, *, at):
    """At that time the late order is cancelled, and a new final check shows nothing."""
    cancelled = situation.sends(by_id(order), SendReason.LISTED).at(at).sees_cancelled(order)
    return cancelled.starts(ReadKind.LISTING).lists()


ONE_LATE_ORDER = cleared_again(RECHECKING.rechecks(A), A, at=3)
TWO_LATE_ORDERS = cleared_again(ONE_LATE_ORDER.at(5).starts(ReadKind.RECHECK).rechecks(B), B, at=6)

ONCE_MORE_BEFORE_THE_END = [
    Row("a fresh final check is enough", VERIFIED, at=1.99, then=[SETTLED]),
    Row("a final check that is a second old is made once more", VERIFIED, at=2, then=RECHECK),
    Row(
        "the recheck is left out if it would wait for the rate limit",
        VERIFIED.observes(listing_fits=False),
        at=2,
        then=[SETTLED],
    ),
    Row("a stopped job makes no recheck", VERIFIED.stops(), at=2, then=[SETTLED]),
    Row("a cancel makes no recheck", CANCEL_LISTING.lists(), at=10, then=[SETTLED]),
    Row(
        "an account that could not be verified gets no recheck",
        CHECKING.lists(error=BAD_KEY).needs_no_call(SendReason.UNSEEN),
        at=10,
        then=[SETTLED],
    ),
    Row(
        "the recheck waits for a bulk call that is in flight",
        sweep().starts(ReadKind.LISTING).lists().sends(CANCEL_ALL, SendReason.EVERY_MARKET),
        at=2,
        then=[Wait(WaitReason.REPLIES)],
    ),
    Row("a recheck is waited for", RECHECKING, at=4.99, then=[Wait(WaitReason.LATE_ORDERS, until=5)]),
    Row("a recheck is waited for no longer than 3 s", RECHECKING, at=5, then=[SETTLED]),
    Row("the job ends if the recheck shows nothing", RECHECKING.at(2.5).rechecks(), at=2.5, then=[SETTLED]),
    Row(
        "a recheck that failed is tried again",
        RECHECK_FAILED,
        at=4.99,
        then=[FETCH_AGAIN, Wait(WaitReason.LATE_ORDERS, detail="502")],
    ),
    Row("a recheck that keeps failing takes nothing from the final check", RECHECK_FAILED, at=5, then=[SETTLED]),
    Row(
        "a recheck's tries share its 3 s",
        RECHECK_FAILED.at(4).starts(ReadKind.RECHECK),
        at=4,
        then=[Wait(WaitReason.LATE_ORDERS, until=5)],
    ),
    Row("a recheck is not tried again with a bad key", RECHECKING.rechecks(error=BAD_KEY), at=2, then=[SETTLED]),
    Row(
        "a recheck is not tried again if it would wait for the rate limit",
        RECHECK_FAILED.observes(listing_fits=False),
        at=2,
        then=[SETTLED],
    ),
    Row(
        "a recheck sits out a short wait of the venue's",
        RECHECKING.rechecks(error=RateLimited(2, guessed=True)),
        at=2,
        then=[Wait(WaitReason.LATE_ORDERS, until=4, detail="rate limited")],
    ),
    Row("a recheck does not sit out a wait of 3 s", RECHECKING.rechecks(error=RateLimited(3)), at=2, then=[SETTLED]),
    Row(
        "a recheck that still hangs is not joined by another",
        cleared_again(RECHECKING.hears_of(A), A, at=3),
        at=4,
        then=[SETTLED],
    ),
    Row(
        "after a late order the book has to stay clear for 2 s",
        ONE_LATE_ORDER,
        at=4.99,
        then=[Wait(WaitReason.LATE_ORDERS, until=5)],
    ),
    Row("2 s after a late order the book is looked at again", ONE_LATE_ORDER, at=5, then=RECHECK),
    Row("a second late order means a bot, and the job ends", TWO_LATE_ORDERS, at=6, then=[SETTLED]),
]

ROWS = [
    *THE_WAIT_FOR_BULK_REPLIES,
    *FINDING_THE_TARGETS,
    *THE_FINAL_CHECK,
    *WHILE_CANCELS_TAKE_LONG,
    *THE_REST_AFTER_A_LONG_LISTING,
    *MARKET_NAMES,
    *ONCE_MORE_BEFORE_THE_END,
]


@each_row(ROWS)
def test_listing(row):
    assert row.answer() == row.expected()
