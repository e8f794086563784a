"""What is read again, and when, while one family cannot be listed and the others can."""

from ordertui.core.accounts.contract import Reply
from ordertui.core.engine import events
from ordertui.core.engine.reasons import FetchReason, SendReason
from ordertui.core.engine.steps import ReadKind
from tests.core.policy.situations import BOOK, CANCEL_ALL, CANCEL_ALL_STOPS, OUTAGE, STOPS, kill
from tests.core.policy.table import Row, each_row, list_orders, rows_about

ONLY_THE_STOPS = list_orders(FetchReason.FAILED_FAMILIES)
EVERYTHING = list_orders(FetchReason.AFTER_FAILURE)


def fails_to_list_the_stops(situation, *, seconds_of_limit=0.0):
    situation = situation.starts(ReadKind.LISTING).lists_one_family("book")
    failed = situation._snapshot("stops", (), situation.now, error=OUTAGE)
    listing = events.ListingFinished(situation.now, situation.now, errors=[OUTAGE])
    situation = situation._after(*failed, listing)
    situation = situation.finishes(ReadKind.LISTING, error=OUTAGE, cost={"reads": seconds_of_limit})
    return situation.needs_no_call(SendReason.EVERY_MARKET).needs_no_call(SendReason.UNSEEN, "stops")


def fails_again(situation, *, at):
    """The stops alone are tried, so the listing of the book stays as old as it was."""
    return situation.at(at).starts(ReadKind.LISTING).finishes(ReadKind.LISTING, error=OUTAGE, cost={"reads": 1})


SENT = kill(BOOK, STOPS).sends(CANCEL_ALL, SendReason.UNSEEN).sends(CANCEL_ALL_STOPS, SendReason.UNSEEN)
ANSWERED = SENT.hears(CANCEL_ALL, Reply()).hears(CANCEL_ALL_STOPS, Reply())
FAILED = fails_to_list_the_stops(ANSWERED.at(1))
FAILED_BEFORE_THE_REPLIES = fails_to_list_the_stops(SENT.at(1))
STILL_FAILING = fails_to_list_the_stops(FAILED.at(10), seconds_of_limit=0.6)
DEAR = fails_to_list_the_stops(ANSWERED.at(1), seconds_of_limit=4)

ROWS = rows_about(
    [ReadKind.LISTING],
    Row("only the family that failed is read again", FAILED, at=1, then=[ONLY_THE_STOPS]),
    Row("the others are not read while replies are due", FAILED_BEFORE_THE_REPLIES, at=2, then=[ONLY_THE_STOPS]),
    Row(
        "the others are read again after the last reply",
        FAILED_BEFORE_THE_REPLIES.at(2).hears(CANCEL_ALL, Reply()).hears(CANCEL_ALL_STOPS, Reply()),
        at=2,
        then=[EVERYTHING],
    ),
    Row("a lasting failure is given 15% of the limit", STILL_FAILING, at=13.99, then=[]),
    Row("it is tried again when that share allows", STILL_FAILING, at=14, then=[ONLY_THE_STOPS]),
    Row(
        "however dear it is, it is tried every 7 s",
        fails_to_list_the_stops(FAILED.at(10), seconds_of_limit=30),
        at=17,
        then=[ONLY_THE_STOPS],
    ),
    Row("cheap families are read again every 3 s", FAILED, at=4, then=[EVERYTHING]),
    Row("dear ones are not read again early", fails_again(DEAR, at=16), at=23.1, then=[ONLY_THE_STOPS]),
    Row("they are read once more in time to cancel", fails_again(DEAR, at=23), at=24, then=[EVERYTHING]),
    Row(
        "that last reading is not repeated",
        fails_to_list_the_stops(DEAR.at(24), seconds_of_limit=0.5),
        at=28,
        then=[ONLY_THE_STOPS],
    ),
)


@each_row(ROWS)
def test_failed_families(row):
    assert row.answer() == row.expected()
