"""What a hold reads while it lasts, and which orders it can forget.

A read's `cost` is the seconds' worth of each rate limit that it spent.
"""

from dataclasses import replace

import msgspec

from ordertui.core.accounts.contract import Reply, Verdict
from ordertui.core.engine.reasons import FetchReason, SendReason, StopCause, WaitReason
from ordertui.core.engine.steps import Fetch, ReadKind, Retire, Wait
from ordertui.core.errors import RateLimited
from ordertui.core.orders.order import State
from tests.core.policy.situations import (
    BAD_KEY,
    BOOK,
    CANCEL_ALL,
    CANCEL_ALL_BTC,
    OUTAGE,
    STOP,
    STOPS,
    A,
    B,
    by_id,
    ended,
    fill,
    hold,
    key,
    quiet_hold,
    reply,
)
from tests.core.policy.table import READ_FILLS, Row, each_row, look_up, rows_about


def poll(reason, family="book"):
    return Fetch(reason, ReadKind.POLL, family)


def polled(situation, *orders, at, family="book", **result):
    return situation.at(at).starts(ReadKind.POLL, family).polls(*orders, family=family, **result)


NOT_STREAMED = replace(BOOK, streamed=False)
FIND_TARGETS = poll(FetchReason.FIND_TARGETS)


def swept_while_subscribing(call=CANCEL_ALL, family=BOOK):
    sent = hold(family).observes(is_subscribing=True).at(0.3).sends(call, SendReason.UNSEEN)
    return sent.at(0.5).hears(call, Reply())


THE_FIRST_LISTING = rows_about(
    [ReadKind.POLL, ReadKind.MARKET_NAMES, WaitReason.SUBSCRIPTION],
    Row(
        "a hold lists each family at once",
        hold(BOOK, STOPS),
        at=0,
        then=[FIND_TARGETS, poll(FetchReason.FIND_TARGETS, "stops")],
    ),
    Row("a family is listed once at a time", hold().starts(ReadKind.POLL, "book"), at=0, then=[]),
    Row(
        "a slow first listing has the markets asked for",
        hold().observes(names_its_markets=False).starts(ReadKind.POLL, "book"),
        at=0.21,
        then=[Fetch(FetchReason.UNLISTED_MARKETS, ReadKind.MARKET_NAMES)],
    ),
    Row("no cancel waits for the stream", hold().observes(is_subscribing=True), at=0, then=[FIND_TARGETS]),
    Row(
        "after an account-wide sweep, the listing waits for the stream",
        swept_while_subscribing(),
        at=0.99,
        then=[Wait(WaitReason.SUBSCRIPTION, until=1)],
    ),
    Row("the listing waits for the stream no more than a second", swept_while_subscribing(), at=1, then=[FIND_TARGETS]),
    Row(
        "the listing follows the subscription at once",
        swept_while_subscribing().subscribes(),
        at=0.5,
        then=[FIND_TARGETS],
    ),
    Row(
        "the listing does not wait for the stream after a sweep of some markets",
        swept_while_subscribing(CANCEL_ALL_BTC),
        at=0.5,
        then=[FIND_TARGETS],
    ),
    Row(
        "the listing does not wait for a stream that leaves its family out",
        swept_while_subscribing(family=NOT_STREAMED),
        at=0.5,
        then=[FIND_TARGETS],
    ),
    Row("only the first listing waits for the stream", polled(swept_while_subscribing(), at=0.5), at=0.5, then=[]),
)

CHECK = poll(FetchReason.CHECK_THE_STREAM)
NO_STREAM = poll(FetchReason.NO_STREAM)
AFTER_FAILURE = poll(FetchReason.AFTER_FAILURE)
STREAMLESS = quiet_hold(streams=False)
MISSED_AN_ORDER = polled(quiet_hold(), A, at=2).sends(by_id(A), SendReason.ARRIVED)
DEAR_CHECK = polled(quiet_hold(), at=2, cost={"reads": 1})
DEAR_POLL = polled(STREAMLESS, at=1, cost={"reads": 2})
LOCKED_OUT = polled(quiet_hold(), at=2, error=BAD_KEY)


def both_polled(book_cost, stops_cost):
    situation = polled(quiet_hold(BOOK, STOPS, streams=False), at=1, cost=book_cost)
    return polled(situation, at=1, family="stops", cost=stops_cost)


LATER_LISTINGS = rows_about(
    [ReadKind.POLL],
    Row("a trusted stream is left alone for 2 s", quiet_hold(), at=1.99, then=[]),
    Row("a trusted stream is checked every 2 s", quiet_hold(), at=2, then=[CHECK]),
    Row("dear checks are further apart", DEAR_CHECK, at=5.99, then=[]),
    Row("dear checks take a quarter of the rate limit", DEAR_CHECK, at=6, then=[CHECK]),
    Row("with no stream, listings are a second apart", STREAMLESS, at=0.99, then=[]),
    Row("with no stream, the orders are listed every second", STREAMLESS, at=1, then=[NO_STREAM]),
    Row("with no stream, dear listings are further apart", DEAR_POLL, at=4.99, then=[]),
    Row("with no stream, dear listings take half of the rate limit", DEAR_POLL, at=5, then=[NO_STREAM]),
    Row("families on one rate limit share that half", both_polled({"reads": 1}, {"reads": 1}), at=4.99, then=[]),
    Row(
        "families on different rate limits have a half each",
        both_polled({"book": 1}, {"stops": 2}),
        at=3,
        then=[NO_STREAM],
    ),
    Row("the tightest rate limit sets the pace", polled(STREAMLESS, at=1, cost={"ip": 1, "key": 2}), at=4.99, then=[]),
    Row(
        "the cost of other reads does not slow the listings",
        polled(STREAMLESS.starts(ReadKind.FILLS).reads_fills(cost={"reads": 9}), at=1, cost={"reads": 1}),
        at=3,
        then=[NO_STREAM],
    ),
    Row("a family that the stream leaves out is listed every second", quiet_hold(NOT_STREAMED), at=1, then=[NO_STREAM]),
    Row(
        "a new subscription is followed by a listing at once",
        STREAMLESS.at(0.5).subscribes(),
        at=0.5,
        then=[poll(FetchReason.NEW_SUBSCRIPTION)],
    ),
    Row("a stream gets a second to tell of a listed order", MISSED_AN_ORDER, at=3, then=[]),
    Row("a stream that has missed an order is no longer trusted", MISSED_AN_ORDER, at=3.01, then=[NO_STREAM]),
    Row(
        "a listing that failed is tried again at once",
        polled(quiet_hold(), at=2, error=OUTAGE),
        at=2,
        then=[AFTER_FAILURE],
    ),
    Row("a listing obeys the venue's wait", polled(quiet_hold(), at=2, error=RateLimited(9)), at=10.99, then=[]),
    Row("a listing that is refused for good waits 5 s", LOCKED_OUT, at=6.99, then=[]),
    Row("a refused listing is tried again after 5 s, since the key may be new", LOCKED_OUT, at=7, then=[AFTER_FAILURE]),
)

UNDECIDED = Wait(WaitReason.UNDECIDED_ORDERS)
PER_MARKET = replace(BOOK, listed_per_market=True)
NO_MARKET = msgspec.structs.replace(B, market="")


def follow_up(*markets, family="book"):
    return Fetch(FetchReason.THIN_EVENT, ReadKind.FOLLOW_UP, family, markets=frozenset(markets) or None)


def followed_up(situation, *, at, **result):
    """The listing shows nothing."""
    return situation.at(at).starts(ReadKind.FOLLOW_UP, "book").polls(kind=ReadKind.FOLLOW_UP, **result)


NAMED = quiet_hold().at(1).hears_thin_event(A)
NAMED_PER_MARKET = quiet_hold(PER_MARKET).at(1).hears_thin_event(A)
NOT_LISTED_YET = followed_up(NAMED, at=1)
HINTED = quiet_hold().at(1).hears_hint()
FILLED_UNSEEN = quiet_hold().at(5).starts(ReadKind.FILLS).reads_fills(fill(A, time=4))

FOLLOW_UPS = rows_about(
    [ReadKind.FOLLOW_UP, WaitReason.UNDECIDED_ORDERS],
    Row("an event that says too little is followed by a listing", NAMED, at=1, then=[follow_up(), UNDECIDED]),
    Row(
        "only the families that events have named are listed",
        quiet_hold(BOOK, STOPS).hears_thin_event(STOP),
        at=0,
        then=[follow_up(family="stops"), UNDECIDED],
    ),
    Row(
        "each family that events have named is listed",
        quiet_hold(BOOK, STOPS).hears_thin_event(A).hears_thin_event(STOP),
        at=0,
        then=[follow_up(), UNDECIDED, follow_up(family="stops"), UNDECIDED],
    ),
    Row(
        "only the named markets are listed, where that is cheaper",
        NAMED_PER_MARKET.hears_thin_event(B),
        at=1,
        then=[follow_up("BTC", "ETH"), UNDECIDED],
    ),
    Row(
        "an event that names no market has every market listed",
        NAMED_PER_MARKET.hears_thin_event(NO_MARKET),
        at=1,
        then=[follow_up(), UNDECIDED],
    ),
    Row("a hint has every market listed", NAMED_PER_MARKET.hears_hint(), at=1, then=[follow_up(), UNDECIDED]),
    Row("a hint alone is followed by a listing", HINTED, at=1, then=[follow_up(), UNDECIDED]),
    Row("a hint is followed up once", followed_up(HINTED, at=1), at=1, then=[]),
    Row(
        "a hint during the listing calls for another at once",
        followed_up(HINTED, at=1).at(1.05).hears_hint(),
        at=1.05,
        then=[follow_up(), UNDECIDED],
    ),
    Row(
        "an order that a lagging list lacks is asked for every 0.2 s",
        NOT_LISTED_YET,
        at=1.19,
        then=[Wait(WaitReason.UNDECIDED_ORDERS, until=1.2)],
    ),
    Row("a named order is asked for again after 0.2 s", NOT_LISTED_YET, at=1.2, then=[follow_up(), UNDECIDED]),
    Row(
        "a newly named order does not wait for the pause between follow-ups",
        NOT_LISTED_YET.at(1.05).hears_thin_event(B),
        at=1.05,
        then=[follow_up(), UNDECIDED],
    ),
    Row(
        "dear follow-ups take half of the rate limit",
        followed_up(NAMED, at=1, cost={"reads": 1}),
        at=2,
        then=[Wait(WaitReason.UNDECIDED_ORDERS, until=3)],
    ),
    Row("an order that a list still lacks after 5 s is dropped", followed_up(NAMED, at=6), at=7, then=[]),
    Row(
        "an order that a listing has described is not listed for again",
        NAMED.starts(ReadKind.FOLLOW_UP, "book").polls_without_deciding(A, kind=ReadKind.FOLLOW_UP),
        at=2,
        then=[],
    ),
    Row("an event that ends the order ends the asking", NAMED.hears_event(ended(A)), at=1, then=[]),
    Row("an order that only a fill has named is not listed for", FILLED_UNSEEN, at=5, then=[]),
    Row(
        "a follow-up that is refused for good waits 5 s",
        followed_up(NAMED, at=1, error=BAD_KEY),
        at=2,
        then=[Wait(WaitReason.UNDECIDED_ORDERS, until=6, detail="bad key")],
    ),
    Row("a named order is followed up past the hold's end", NAMED.lets_go(), at=1, then=[follow_up(), UNDECIDED]),
    Row("a hint is left to the final check", HINTED.lets_go(), at=1, then=[]),
    Row(
        "past the end, a refusal for good ends the asking",
        followed_up(NAMED, at=1, error=BAD_KEY).lets_go().needs_no_call(SendReason.UNSEEN),
        at=1,
        then=[],
    ),
    Row("a stopped hold follows nothing up", NAMED.lets_go().stops(), at=1, then=[]),
)


def accepted(job):
    """The cancel of an order that arrived was accepted at 1."""
    return job.hears_of(A).sends(by_id(A), SendReason.ARRIVED).at(1).hears(by_id(A), reply(Verdict.ACCEPTED, A))


def looked_up(situation, *, at, **result):
    return situation.at(at).starts(ReadKind.LOOK_UP, "book").looks_up(A, **result)


ACCEPTED = accepted(STREAMLESS)
DEAR_LOOK_UP = looked_up(ACCEPTED, at=1, cost={"reads": 1})

LOOK_UPS = rows_about(
    [ReadKind.LOOK_UP],
    Row("with no stream, an accepted cancel is looked up at once", ACCEPTED, at=1, then=[look_up(A)]),
    Row(
        "a hold's look-ups do not wait for its other cancels",
        ACCEPTED.hears_of(B).sends(by_id(B), SendReason.ARRIVED),
        at=1,
        then=[look_up(A)],
    ),
    Row("a hold has one look-up running at a time", ACCEPTED.starts(ReadKind.LOOK_UP, "book"), at=10, then=[]),
    Row("a hold's look-ups are 0.5 s apart", looked_up(ACCEPTED, at=1), at=1.49, then=[]),
    Row("the next look-up comes after 0.5 s", looked_up(ACCEPTED, at=1), at=1.5, then=[look_up(A)]),
    Row("dear look-ups are further apart", DEAR_LOOK_UP, at=4.99, then=[]),
    Row("dear look-ups take a quarter of the rate limit", DEAR_LOOK_UP, at=5, then=[look_up(A)]),
    Row("a named order is left to the listing at first", NAMED, at=1, then=[]),
    Row("a named order that a listing lacks is looked up", NOT_LISTED_YET, at=1, then=[look_up(A)]),
    Row("an order that only a fill has named is looked up", FILLED_UNSEEN, at=5, then=[look_up(A)]),
    Row(
        "an order whose fill was in scope is looked up until it has ended",
        FILLED_UNSEEN.rules_in_the_fill_of(A),
        at=6,
        then=[look_up(A)],
    ),
    Row(
        "a filled order that has become a target is left to its cancel",
        FILLED_UNSEEN.rules_in_the_fill_of(A).hears_of(A).sends(by_id(A), SendReason.ARRIVED),
        at=6,
        then=[],
    ),
)

LOOK_UPS_BEHIND_THE_STREAM = rows_about(
    [ReadKind.LOOK_UP],
    Row("with a stream, a cancel's event gets 0.2 s to come", accepted(quiet_hold()), at=1.19, then=[]),
    Row("a cancel whose event has not come is looked up", accepted(quiet_hold()), at=1.2, then=[look_up(A)]),
)


def fills_read(situation, *, at, **result):
    return situation.at(at).starts(ReadKind.FILLS).reads_fills(**result)


DEAR_FILLS = fills_read(quiet_hold(), at=5, cost={"reads": 1})

FILLS = rows_about(
    [ReadKind.FILLS],
    Row("a hold does not read the fills in its first 5 s", quiet_hold(), at=4.99, then=[]),
    Row("a hold reads the fills after 5 s", quiet_hold(), at=5, then=[READ_FILLS]),
    Row("a hold's reads of the fills are 5 s apart", fills_read(quiet_hold(), at=5), at=9.99, then=[]),
    Row("a hold reads the fills every 5 s", fills_read(quiet_hold(), at=5), at=10, then=[READ_FILLS]),
    Row("dear reads of the fills are further apart", DEAR_FILLS, at=14.99, then=[]),
    Row("dear reads of the fills take a tenth of the rate limit", DEAR_FILLS, at=15, then=[READ_FILLS]),
    Row("the fills are read once at a time", quiet_hold().at(5).starts(ReadKind.FILLS), at=20, then=[]),
    Row("a venue that cannot give its fills is not asked", quiet_hold(reads_fills=False), at=5, then=[]),
)

RETIRE_A = Retire((key(A),))
RETIRE_NONE = Retire(())


def cancelled(job):
    """An order arrived, and was cancelled at 1."""
    return job.hears_of(A).sends(by_id(A), SendReason.ARRIVED).at(1).sees_cancelled(A)


CANCELLED = cancelled(quiet_hold())
CANCELLED_WITHOUT_FILLS = cancelled(quiet_hold(reads_fills=False))
NO_FINAL_SIZE = accepted(quiet_hold(reads_fills=False)).hears_event(ended(A, State.CLOSED))
WATCHED = quiet_hold(reads_fills=False).at(10).watches(A)

RETIRING = rows_about(
    [Retire],
    Row("settled orders are written out no more than once a second", quiet_hold().at(1).retires(), at=1.99, then=[]),
    Row("settled orders are written out every second", quiet_hold().at(1).retires(), at=2, then=[RETIRE_NONE]),
    Row(
        "a live order is kept", quiet_hold().hears_of(A).sends(by_id(A), SendReason.ARRIVED), at=100, then=[RETIRE_NONE]
    ),
    Row("an order is kept while a fill of it may trail", fills_read(CANCELLED, at=5.99), at=10, then=[RETIRE_NONE]),
    Row(
        "an order is retired once the fills are read 5 s past its end",
        fills_read(CANCELLED, at=6),
        at=6,
        then=[RETIRE_A],
    ),
    Row("an order is kept for 30 s if the fills are not read", CANCELLED, at=30.99, then=[RETIRE_NONE]),
    Row("an order is retired after 30 s in any case", CANCELLED, at=31, then=[RETIRE_A]),
    Row("where fills cannot be read, an order is kept for 5 s", CANCELLED_WITHOUT_FILLS, at=5.99, then=[RETIRE_NONE]),
    Row("where fills cannot be read, an order is retired after 5 s", CANCELLED_WITHOUT_FILLS, at=6, then=[RETIRE_A]),
    Row("an order is kept while a look-up may give its final size", NO_FINAL_SIZE, at=10, then=[RETIRE_NONE]),
    Row("an order is retired when look-ups have given up", looked_up(NO_FINAL_SIZE, at=6), at=6, then=[RETIRE_A]),
    Row(
        "a watched order is kept for 5 s from when it was taken up",
        looked_up(WATCHED, at=10),
        at=14.99,
        then=[RETIRE_NONE],
    ),
    Row("a watched order is retired although it is still open", looked_up(WATCHED, at=10), at=15, then=[RETIRE_A]),
)

WATCH_ONLY = [
    Row(
        "a hold that can only watch reads nothing until its end",
        hold().stops(StopCause.READ_ONLY),
        at=10,
        then=[Wait(WaitReason.HOLDING)],
    ),
]

ROWS = [
    *THE_FIRST_LISTING,
    *LATER_LISTINGS,
    *FOLLOW_UPS,
    *LOOK_UPS,
    *LOOK_UPS_BEHIND_THE_STREAM,
    *FILLS,
    *RETIRING,
    *WATCH_ONLY,
]


@each_row(ROWS)
def test_holding(row):
    assert row.answer() == row.expected()
