"""The outcome function, as a table and under hypothesis. An order of size 10 is confirmed at time 0."""

import math
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.engine.outcome import (
    NEVER,
    UNCONFIRMED,
    UNSENT,
    CancelReport,
    FillReport,
    StatusReport,
    decide_outcome,
)
from ordertui.core.orders.order import GONE, Order, State, Update

STILL_OPEN = "the cancel was accepted, but it is still open"


def order(**fields):
    amounts = {name: Decimal(fields[name]) for name in ("size", "filled", "price") if fields.get(name) is not None}
    return Order(**{"id": "1", "family": "f", "market": "M", "side": "buy", "size": Decimal(10)} | fields | amounts)


def update(state, filled=None, **fields):
    return Update(id="1", family="f", state=State(state), filled=None if filled is None else Decimal(filled), **fields)


def listed(at, **fields):
    return StatusReport(order(**fields), at, at + 0.5)


def absent(at):
    return StatusReport(update("closed"), at, at + 0.5)


def looked_up(at, state, filled=None, **fields):
    return StatusReport(update(state, filled, **fields), at, at + 0.5)


def event(at, state, filled=None, **fields):
    return StatusReport(update(state, filled, **fields), NEVER, at)


def reply(at, verdict, removed=None):
    return CancelReport(Answer("1", Verdict[verdict.upper()], f"why {at}", order=removed), at - 0.25, at)


CONFIRMED, STREAMED = StatusReport(order(), 0, 0), StatusReport(order(), NEVER, 0)
FOUR = FillReport(Decimal(4))

# The evidence; then the state, the detail, what filled first, and whether fills are checked.
TABLE = {
    "nothing sent": ([CONFIRMED], "open", UNSENT, 0, False),
    "a final reply alone": ([CONFIRMED, reply(1, "cancelled")], "cancelling", UNCONFIRMED, 0, False),
    "a receipt alone": ([CONFIRMED, reply(1, "accepted")], "cancelling", UNCONFIRMED, 0, False),
    "a final reply, then absent": ([CONFIRMED, reply(1, "cancelled"), absent(2)], "cancelled", None, 0, False),
    "a receipt, then absent": ([CONFIRMED, reply(1, "accepted"), absent(2)], "closed", GONE, 0, False),
    "a reply with the order": (
        [CONFIRMED, reply(1, "cancelled", order(filled=3)), absent(2)], "cancelled", None, 3, True,
    ),
    "a receipt with the order": (
        [CONFIRMED, reply(1, "accepted", order(filled=3)), absent(2)], "closed", GONE, 0, False,
    ),
    "a final reply, then listed": ([CONFIRMED, reply(1, "cancelled"), listed(2)], "cancelling", STILL_OPEN, 0, False),
    "listed as the reply came": ([CONFIRMED, reply(1, "cancelled"), listed(1)], "cancelling", STILL_OPEN, 0, False),
    "listed before the reply": (
        [CONFIRMED, listed(0.9), reply(1, "cancelled"), absent(2)], "cancelled", None, 0, False,
    ),
    "an outweighed reply is not used later": (
        [CONFIRMED, reply(1, "cancelled", order()), listed(2), absent(3)], "closed", GONE, 0, False,
    ),
    "accepted again after it stayed": (
        [CONFIRMED, reply(1, "accepted"), listed(2), reply(3, "accepted")], "cancelling", STILL_OPEN, 0, False,
    ),
    "accepted after a refusal": (
        [CONFIRMED, reply(1, "refused"), listed(2), reply(3, "accepted")], "cancelling", UNCONFIRMED, 0, False,
    ),
    "an event": ([CONFIRMED, event(1, "cancelled", 0)], "cancelled", None, 0, True),
    "an event with no size": ([CONFIRMED, event(1, "cancelled")], "cancelled", None, 0, False),
    "an event, then listed": ([CONFIRMED, event(1, "cancelled", 0), listed(2)], "open", UNSENT, 0, False),
    "an event as a listing begins": ([CONFIRMED, event(1, "cancelled", 0), listed(1)], "open", UNSENT, 0, False),
    "a slow listing": ([CONFIRMED, listed(0.9), event(1, "cancelled", 0)], "cancelled", None, 0, True),
    "a list that lagged": ([CONFIRMED, event(1, "expired", 0), listed(2), absent(3)], "expired", None, 0, True),
    "a late part-fill event": ([CONFIRMED, event(1, "cancelled"), event(2, "open", 4)], "cancelled", None, 4, False),
    "an event that says only closed": ([STREAMED, event(1, "closed", 0)], "closed", GONE, 0, False),
    "no reply": ([CONFIRMED, reply(1, "unknown")], "unknown", "why 1", 0, False),
    "no reply, then listed": ([CONFIRMED, reply(1, "unknown"), listed(2)], "open", "still open: why 1", 0, False),
    "no reply, then absent": ([CONFIRMED, reply(1, "unknown"), absent(2)], "closed", GONE, 0, False),
    "no reply, then refused": ([CONFIRMED, reply(1, "unknown"), reply(2, "refused")], "unknown", "why 1", 0, False),
    "no reply, twice": ([CONFIRMED, reply(1, "missing"), reply(2, "unknown")], "unknown", "why 2", 0, False),
    "no reply, then a receipt": (
        [CONFIRMED, reply(1, "unknown"), reply(2, "accepted")], "cancelling", UNCONFIRMED, 0, False,
    ),
    "a receipt, then not found": ([CONFIRMED, reply(1, "accepted"), reply(2, "missing")], "unknown", "why 2", 0, False),
    "cancelled, then not found": (
        [CONFIRMED, reply(1, "cancelled"), reply(2, "missing")], "cancelling", UNCONFIRMED, 0, False,
    ),
    "refused": ([CONFIRMED, reply(1, "refused")], "open", "refused: why 1", 0, False),
    "refused, twice": ([CONFIRMED, reply(1, "refused"), reply(2, "refused")], "open", "refused: why 2", 0, False),
    "not found, and filled": ([CONFIRMED, reply(1, "missing"), looked_up(2, "filled")], "filled", None, 10, True),
    "filled outweighs cancelled": (
        [CONFIRMED, event(1, "filled"), event(2, "cancelled", detail="x")], "filled", None, 10, True,
    ),
    "filled by its size": ([CONFIRMED, looked_up(2, "closed", 10)], "filled", None, 10, True),
    "gone with a part fill": ([CONFIRMED, looked_up(2, "closed", 4)], "closed", GONE, 4, False),
    "an earlier fill is not first": (
        [StatusReport(order(filled=3), 0, 0), event(1, "cancelled", 7)], "cancelled", None, 4, True,
    ),
    "fired": (
        [CONFIRMED, looked_up(2, "closed", fired=True, detail="d"), event(3, "cancelled")], "closed", "d", 0, True,
    ),
    "fired, then listed": (
        [CONFIRMED, StatusReport(order(state=State.CLOSED, fired=True), 1, 1), listed(2)], "open", UNSENT, 0, False,
    ),
    "a reason is kept": (
        [CONFIRMED, event(1, "cancelled", detail="d"), looked_up(2, "cancelled", 0)], "cancelled", "d", 0, True,
    ),
    "the latest word wins": (
        [CONFIRMED, event(1, "cancelled", detail="a"), looked_up(2, "expired", 0, detail="b")], "expired", "b", 0, True,
    ),
    "absent before it was listed": ([absent(1), listed(2)], "open", UNSENT, 0, False),
    "absent and listed at once": ([CONFIRMED, absent(1), listed(1)], "open", UNSENT, 0, False),
    "a new order and a list that may lag": (
        [STREAMED, reply(1, "refused"), absent(4.9)], "open", "refused: why 1", 0, False,
    ),
    "a new order, absent for long enough": ([STREAMED, reply(1, "refused"), absent(5)], "closed", GONE, 0, False),
    "a new order that was not found": ([STREAMED, reply(1, "missing"), absent(2)], "closed", GONE, 0, False),
    "absent before a reply named it": ([absent(0.9), reply(1, "cancelled")], "cancelling", UNCONFIRMED, 0, False),
    "absent as a reply named it": ([reply(1, "cancelled"), absent(1)], "cancelled", None, 0, False),
    "never listed, with an old fill": (
        [reply(1, "cancelled"), looked_up(2, "cancelled", 3)], "cancelled", None, 0, True,
    ),
    "never listed, and traded": (
        [reply(1, "cancelled"), looked_up(2, "cancelled", 3), FillReport(Decimal(2))], "cancelled", None, 2, True,
    ),
    "never listed, and filled": ([looked_up(2, "filled")], "filled", None, 10, True),
    "known only through fills": ([reply(1, "missing"), absent(2), FillReport(Decimal(10))], "filled", None, 10, True),
    "listed after the cancel left": (
        [reply(1, "accepted"), listed(0.8, filled=4), event(2, "cancelled", 4), FOUR], "cancelled", None, 4, True,
    ),
    "a trade from before it was listed": (
        [listed(0.25, filled=4), reply(1, "accepted"), event(2, "cancelled", 4), FOUR], "cancelled", None, 0, True,
    ),
    "a trade from before it was listed, after a refusal": (
        [reply(1, "refused"), listed(2, filled=4), event(3, "cancelled", 4), FOUR], "cancelled", None, 0, True,
    ),
    "a later page of the same listing": (
        [listed(0), StatusReport(order(filled=4), 0, 0.6), listed(1, filled=5), event(2, "cancelled", 7)],
        "cancelled", None, 3, True,
    ),
    "a fill that may be the one that beat it": (
        [listed(0), reply(1, "accepted"), StatusReport(order(filled=4), 0, 1), event(2, "cancelled", 4)],
        "cancelled", None, 0, False,
    ),
    "a fill that the venue's fills show to be old": (
        [reply(1, "accepted"), listed(0.8, filled=4), event(2, "cancelled", 4), FillReport(Decimal(0))],
        "cancelled", None, 0, True,
    ),
    "listed late, with nothing filled": (
        [reply(1, "accepted"), listed(0.8), event(2, "cancelled", 0)], "cancelled", None, 0, True,
    ),
    "events are not pages": ([STREAMED, event(1, "cancelled", 4)], "cancelled", None, 4, True),
    "trades where no size was given": (
        [StatusReport(order(filled=4), 0, 0), reply(1, "accepted"), absent(2), FillReport(Decimal(3))],
        "closed", GONE, 3, False,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", TABLE)
def test_the_table(name):
    evidence, *expected = TABLE[name]
    found = decide_outcome(order(), evidence)
    assert [found.order.state, found.order.detail, found.filled_first, found.fills_checked] == expected
    assert found.order.fired == (name == "fired")


@pytest.mark.parametrize("ending", [[event(2, "filled")], [reply(1, "cancelled"), absent(2)], [absent(2)], []])
def test_an_earlier_note_does_not_outlast_the_state_that_it_was_about(ending):
    noted = order(detail="refused: earlier", fired=True)
    found = decide_outcome(noted, [StatusReport(noted, 0.5, 0.5), *ending])
    assert (found.order.detail == noted.detail, found.order.fired, found.seen_open) == (False, False, 0.5)


def test_a_filled_order_with_no_size_needs_the_venue_to_give_one():
    sizeless = order(size=None)
    assert not decide_outcome(sizeless, [event(1, "filled")]).fills_checked
    found = decide_outcome(sizeless, [StatusReport(sizeless, 0, 0), event(1, "filled", 3)])
    assert (found.order.filled, found.filled_first, found.fills_checked) == (3, 3, True)


def test_an_id_alone_is_described_by_later_evidence_and_nothing_is_unlearnt():
    stop = order(kind="stop", trigger_price=Decimal(5), price=4, client_id="c")
    poorer = order(market="", side=None, size=None, state=State.CANCELLED)
    found = decide_outcome(
        Order(id="1", family="f", market="", kind="other"), [StatusReport(poorer, 2, 3), StatusReport(stop, 0, 1)]
    ).order
    assert found == order(kind="stop", trigger_price=Decimal(5), price=4, client_id="c", state=State.CANCELLED)


moments = st.floats(0, 12)
sizes = st.integers(0, 9)
states = st.sampled_from(["open", "open", "cancelled", "filled", "expired", "closed"])
pieces = st.one_of(
    st.builds(listed, moments, filled=sizes, side=st.sampled_from(["buy", None]), size=st.sampled_from([10, None])),
    st.builds(absent, moments),
    st.builds(looked_up, moments, states, st.none() | sizes),
    st.builds(event, moments, states, st.none() | sizes),
    st.builds(reply, moments, st.sampled_from([each.name for each in Verdict])),
    st.builds(FillReport, sizes.map(Decimal)),
)
histories = st.lists(pieces, max_size=7, unique_by=lambda each: getattr(each, "came", math.inf))
thorough = settings(max_examples=200)


def says(evidence, *words):
    return any(isinstance(each, StatusReport) and each.update.state in words for each in evidence)


@thorough
@given(histories, st.randoms(use_true_random=False))
def test_the_order_in_which_evidence_is_filed_does_not_matter(evidence, random):
    assert decide_outcome(order(), evidence) == decide_outcome(order(), random.sample(evidence, len(evidence)))


@thorough
@given(histories)
def test_it_claims_no_more_than_the_venue_said(evidence):
    found = decide_outcome(order(), evidence)
    promised = any(isinstance(each, CancelReport) and each.answer.verdict is Verdict.CANCELLED for each in evidence)
    assert found.order.live or says(evidence, "cancelled", "filled", "expired", "closed")
    assert found.order.state != "cancelled" or says(evidence, "cancelled") or (promised and says(evidence, "closed"))
    assert not (found.fills_checked and found.order.live)
    assert not (says(evidence, "filled") and found.order.state == "cancelled")


@thorough
@given(histories)
def test_the_last_read_to_show_it_open_outweighs_everything_before(evidence):
    assert decide_outcome(order(), [*evidence, listed(13)]).order.state in ("open", "cancelling")


@thorough
@given(histories, pieces)
def test_more_evidence_never_loses_a_field_or_a_fill(evidence, more):
    before, after = decide_outcome(order(), evidence), decide_outcome(order(), [*evidence, more])
    assert (after.order.side, after.order.size, after.order.market) == ("buy", 10, "M")
    assert after.order.filled >= before.order.filled or before.order.state == "filled"
    assert 0 <= after.filled_first <= after.order.filled <= 10
