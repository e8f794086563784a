"""When linked orders and kept stops are listed, and what waits for that."""

from dataclasses import replace

from ordertui.core.engine.reasons import FetchReason, SendReason, WaitReason
from ordertui.core.engine.steps import Fetch, ReadKind, Wait
from ordertui.core.planning.sparing import Cause
from tests.core.policy.situations import BAD_KEY, BOOK, STOPS, A, B, cancel, cancel_without_preview, quiet_hold, sweep
from tests.core.policy.table import Row, each_row, rows_about, send

CHECK = Fetch(FetchReason.BEFORE_CANCEL, ReadKind.CHECK, "stops")
SURVEY = Fetch(FetchReason.OUTSIDE_THE_SCOPE, ReadKind.SURVEY, "stops")
WAIT = Wait(WaitReason.LINKED_ORDERS)
THE_STOPS = frozenset({"stops"})

waiting = cancel(A, families=(BOOK, STOPS)).checks(A, "stops")
book_only = sweep(BOOK, STOPS, out_of_scope=[STOPS]).observes(families_to_read_once=THE_STOPS)
holding = quiet_hold(BOOK, STOPS, out_of_scope=[STOPS])
checked_in_a_hold = holding.hears_of(A).checks(A, "stops").starts(ReadKind.CHECK, "stops")
following = holding.observes(families_to_keep_reading=THE_STOPS).starts(ReadKind.SURVEY, "stops")

ROWS = rows_about(
    [ReadKind.CHECK, ReadKind.SURVEY, WaitReason.LINKED_ORDERS],
    Row("a target that is unchecked is not sent", waiting, at=0, then=[CHECK, WAIT]),
    Row("it is sent once it is checked", waiting.checks(A), at=0, then=[send(SendReason.NAMED, A)]),
    Row(
        "it holds up no other target",
        cancel(A, B, families=(BOOK, STOPS)).checks(A, "stops"),
        at=0,
        then=[send(SendReason.NAMED, B)],
    ),
    Row("a spared target is not sent", holding.hears_of(A).checks(A, spared_for=Cause.TAKES_A_STOP), at=0, then=[]),
    Row(
        "a family that is listed by market is read in the targets' markets",
        cancel(A, families=(BOOK, replace(STOPS, listed_per_market=True))).checks(A, "stops"),
        at=0,
        then=[Fetch(FetchReason.BEFORE_CANCEL, ReadKind.CHECK, "stops", markets=frozenset({"BTC"})), WAIT],
    ),
    Row(
        "a check is tried again after any error",
        waiting.starts(ReadKind.CHECK, "stops").finishes(ReadKind.CHECK, "stops", error=BAD_KEY),
        at=1,
        then=[CHECK, Wait(WaitReason.LINKED_ORDERS, detail="bad key")],
    ),
    Row(
        "a listing that is under way may make a check needless",
        cancel_without_preview(BOOK, STOPS).starts(ReadKind.LISTING).lists_a_page(A).checks(A, "stops"),
        at=0,
        then=[WAIT],
    ),
    Row(
        "a hold repeats a check that settled nothing only after a pause",
        checked_in_a_hold.finishes(ReadKind.CHECK, "stops"),
        at=0.1,
        then=[Wait(WaitReason.LINKED_ORDERS, 0.2)],
    ),
    Row(
        "a hold's checks take half of a rate limit",
        checked_in_a_hold.finishes(ReadKind.CHECK, "stops", cost={"reads": 1}),
        at=0.5,
        then=[Wait(WaitReason.LINKED_ORDERS, 2)],
    ),
    Row("a linked family outside the scope is read at the start", book_only, at=0, then=[SURVEY, WAIT]),
    Row(
        "the result waits briefly for it",
        book_only.starts(ReadKind.SURVEY, "stops"),
        at=0.1,
        then=[Wait(WaitReason.LINKED_ORDERS, 3)],
    ),
    Row("a hold follows the stops", following.finishes(ReadKind.SURVEY, "stops"), at=2, then=[SURVEY]),
    Row(
        "that takes a tenth of a rate limit",
        following.finishes(ReadKind.SURVEY, "stops", cost={"reads": 1}),
        at=9.9,
        then=[],
    ),
)


@each_row(ROWS)
def test_links(row):
    assert row.answer() == row.expected()
