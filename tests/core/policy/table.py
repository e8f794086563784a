"""The form of the policy's tests: in this situation, at this time, the policy gives these steps.

Times are in seconds, and are written as numbers, so that a row fails if a value in `Timing` is changed or dropped.
"""

from dataclasses import dataclass, replace

import msgspec
import pytest

from ordertui.core.engine import policy
from ordertui.core.engine.reasons import FetchReason, FinishReason
from ordertui.core.engine.steps import Fetch, Finish, ReadKind, Retire, Send, Wait
from ordertui.core.timing import TIMING
from tests.core.policy.situations import Situation

SETTLED = Finish(FinishReason.SETTLED)
READ_FILLS = Fetch(FetchReason.UNSEEN_FILLS, ReadKind.FILLS)


def send(reason, *orders, family="book"):
    return Send(reason, family, orders)


def list_orders(reason):
    return Fetch(reason, ReadKind.LISTING)


def look_up(*orders):
    return Fetch(FetchReason.UNSETTLED_ORDERS, ReadKind.LOOK_UP, orders[0].family, orders)


@dataclass(frozen=True)
class Row:
    """One case. `then` is the policy's whole answer, unless `rows_about` has given the row some topics."""

    name: str
    given: Situation
    at: float
    then: list
    topics: tuple | None = None

    def state(self):
        return self.given.at(self.at).state()

    def answer(self, timing=TIMING):
        steps = policy.next_steps(self.state(), self.at, timing)
        return [_comparable(step) for step in steps if self._is_on_topic(step)]

    def expected(self):
        return [_comparable(step) for step in self.then]

    def _is_on_topic(self, step):
        if self.topics is None:
            return True
        if isinstance(step, Fetch):
            return step.kind in self.topics
        if isinstance(step, Wait):
            return step.reason in self.topics
        if isinstance(step, Retire):
            return Retire in self.topics
        return True


def rows_about(topics, *rows):
    """Rows that ignore other kinds of read and wait. A step that sends, withdraws, stops or finishes always counts."""
    return [replace(row, topics=tuple(topics)) for row in rows]


def each_row(rows):
    return pytest.mark.parametrize("row", rows, ids=[row.name for row in rows])


def _comparable(step):
    """Orders are compared by id, and times to the microsecond."""
    if isinstance(step, Send | Fetch):
        return msgspec.structs.replace(step, orders=tuple(order.id for order in step.orders))
    if isinstance(step, Wait):
        return msgspec.structs.replace(step, until=round(step.until, 6))
    return step
