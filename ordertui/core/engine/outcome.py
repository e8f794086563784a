"""Why an order ended as it did: the reports about it, and the one function that weighs them. No clock, no socket."""

import math
from collections.abc import Sequence
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple

from msgspec.structs import replace

from ordertui.core.accounts.contract import Answer, Verdict
from ordertui.core.orders.absence import absence_counts, is_absence
from ordertui.core.orders.order import EXACT, GONE, LIVE, ZERO, Order, State, Update, completed, updated
from ordertui.core.timing import NEVER

REMOVED = (Verdict.CANCELLED, Verdict.ACCEPTED)
UNSENT = "not sent"
UNCONFIRMED = "the cancel was accepted, but its end is not confirmed"


class StatusReport(NamedTuple):
    """A listing's row, a look-up or an event. A complete listing that lacks the order says `closed`."""

    update: Order | Update
    asked: float
    """`NEVER` for an event, which may have been any time on its way."""
    came: float


class CancelReport(NamedTuple):
    """What the reply to a cancel, or the lack of one, says of the order."""

    answer: Answer
    asked: float
    came: float


class FillReport(NamedTuple):
    """The order's share of the venue's fills since the work began. Zero only from a read that was late enough."""

    size: Decimal


Report = StatusReport | CancelReport | FillReport


class Remark(Enum):
    """What an outcome's state leaves unsaid, where a summary or an exit code depends on it."""

    NOT_SENT = auto()
    READ_ONLY = auto()
    UNCONFIRMED = auto()
    NOT_FOUND = auto()


class Outcome(NamedTuple):
    """What became of one order."""

    order: Order
    filled_first: Decimal = ZERO
    """The size that filled after the order was confirmed, or else after the work began."""
    fills_checked: bool = False
    """It has ended, and the venue has given its final filled size."""
    outside: bool = False
    """The venue removed it although it was not asked to."""
    seen_open: float = NEVER
    """When the last read that showed it open was asked for."""
    remark: Remark | None = None


def was_beaten(outcome: Outcome) -> bool:
    """Whether a fill beat the cancel."""
    return bool(outcome.filled_first) or outcome.order.state is State.FILLED


def decide_outcome(order: Order, reports: Sequence[Report]) -> Outcome:
    """`order` is how it was first known, which may be by its id alone. The reports may be in any order."""
    sightings = sorted((each for each in reports if isinstance(each, StatusReport)), key=lambda each: each.came)
    replies = sorted((each for each in reports if isinstance(each, CancelReport)), key=lambda each: each.came)
    traded = max((each.size for each in reports if isinstance(each, FillReport)), default=None)
    as_removed = [r.answer.order for r in replies if r.answer.order and r.answer.verdict is Verdict.CANCELLED]
    order = _described(order, [*(each.update for each in sightings), *as_removed], traded or ZERO)

    # A read that shows it open outweighs whatever had been heard before that read was asked for.
    seen_open = max((each.asked for each in sightings if each.update.state in LIVE), default=NEVER)
    standing = [reply.answer for reply in replies if reply.came > seen_open]
    ends = [each for each in sightings if each.update.state not in LIVE and not _is_absence(each)]
    if any(end.came > seen_open for end in ends) or _has_left_the_lists(sightings, replies, seen_open):
        order = _ended(order, [end.update for end in ends], standing)
        sized = _has_final_size(order, ends, standing)
        remark = None
    else:
        state, detail, remark = _unfinished([reply.answer for reply in replies], standing)
        order = replace(order, state=state, detail=detail, fired=False)
        sized = False
    filled_first, fills_checked = _filled_first(order, sightings, replies, traded, sized)
    return Outcome(order, filled_first, fills_checked, seen_open=seen_open, remark=remark)


def _has_final_size(order: Order, ends: Sequence[StatusReport], standing: Sequence[Answer]) -> bool:
    """Whether the venue has said how much of an order that has ended filled."""
    if order.fired or (order.state is State.FILLED and order.size is not None):
        return True
    if any(answer.order and answer.verdict is Verdict.CANCELLED for answer in standing):
        return True
    return any(end.update.state is not State.CLOSED and end.update.filled is not None for end in ends)


def _described(order: Order, reports: Sequence[Order | Update], traded: Decimal) -> Order:
    """Later reports correct earlier ones, but no known field becomes unknown and fills only grow."""
    filled = max(order.filled, traded)
    for update in reports:
        order = completed(update, order) if isinstance(update, Order) else updated(order, update)
        filled = max(filled, order.filled)
    return replace(order, filled=filled)


def _is_absence(seen: StatusReport) -> bool:
    return is_absence(seen.update, seen.asked)


def _has_left_the_lists(sightings: Sequence[StatusReport], replies: Sequence[CancelReport], seen_open: float) -> bool:
    absent = max((each.asked for each in sightings if _is_absence(each)), default=NEVER)
    first_known = min([math.inf, *(each.came for each in sightings), *(each.came for each in replies)])
    going = any(reply.answer.verdict in (*REMOVED, Verdict.MISSING) for reply in replies)
    return absent > seen_open and absence_counts(absent, first_known, venue_knew_it=going or seen_open > NEVER)


def _ended(order: Order, ends: Sequence[Order | Update], standing: Sequence[Answer]) -> Order:
    if any(end.state is State.FILLED for end in ends) or (order.size and order.filled >= order.size):
        return replace(order, state=State.FILLED, filled=order.size or order.filled, detail=None, fired=False)
    if told := [end for end in ends if end.fired] or [end for end in ends if end.state is not State.CLOSED]:
        detail = next((end.detail for end in reversed(told) if end.detail), None)
        return replace(order, state=told[-1].state, detail=detail, fired=told[-1].fired)
    # A receipt is not enough: the order may have filled after it.
    if any(answer.verdict is Verdict.CANCELLED for answer in standing):
        return replace(order, state=State.CANCELLED, detail=None, fired=False)
    if any(answer.has_filled for answer in standing):
        return replace(order, state=State.FILLED, filled=order.size or order.filled, detail=None, fired=False)
    return replace(order, state=State.CLOSED, detail=GONE, fired=False)


def _unfinished(answers: Sequence[Answer], standing: Sequence[Answer]) -> tuple[State, str | None, Remark | None]:
    """`standing` are the last of the `answers`: those that no read has checked since."""
    outweighed = answers[: len(answers) - len(standing)]
    if not answers:
        return State.OPEN, UNSENT, Remark.NOT_SENT
    if doubts := [answer for answer in standing if answer.verdict is not Verdict.REFUSED]:
        if doubts[-1].verdict not in REMOVED and not any(answer.verdict is Verdict.CANCELLED for answer in doubts):
            return State.UNKNOWN, doubts[-1].reason, None
    elif answers[-1].verdict is Verdict.REFUSED:
        return State.OPEN, f"refused: {answers[-1].reason}", None
    elif answers[-1].verdict not in REMOVED:
        return State.OPEN, f"still open: {answers[-1].reason}", None
    if any(answer.verdict in REMOVED for answer in outweighed):
        return State.CANCELLING, "the cancel was accepted, but it is still open", None
    return State.CANCELLING, UNCONFIRMED, Remark.UNCONFIRMED


def _filled_first(
    order: Order,
    sightings: Sequence[StatusReport],
    replies: Sequence[CancelReport],
    traded: Decimal | None,
    sized: bool,
) -> tuple[Decimal, bool]:
    """The size, and whether that is sure to be all of it."""
    first = next((each for each in sightings if isinstance(each.update, Order) and each.update.live), None)
    if first is None:
        # Never seen open, so only the venue's fills can date a part fill.
        return traded or (order.filled if order.state is State.FILLED else ZERO), sized
    # A later page of the same listing may add what had filled already.
    same_read = [each for each in sightings if each is first or each.asked == first.asked > NEVER]
    start = max(same_read, key=lambda each: each.update.filled or ZERO)
    since_seen = EXACT.subtract(order.filled, start.update.filled or ZERO)
    before_any_cancel = all(start.came <= r.asked or r.answer.verdict is Verdict.REFUSED for r in replies)
    if sized and before_any_cancel:
        return since_seen, True
    # What was seen after a cancel had left may already include the fill that beat it.
    return max(since_seen, traded or ZERO), sized and (traded is not None or not start.update.filled)
