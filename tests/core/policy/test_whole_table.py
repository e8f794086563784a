"""What holds for the table as a whole: it leaves out no reason and no timing, and the policy is pure on every row."""

import ast
import dataclasses
from pathlib import Path

import pytest

from ordertui.core.engine import policy
from ordertui.core.engine.reasons import FetchReason, FinishReason, SendReason, WaitReason
from ordertui.core.engine.steps import Wait
from ordertui.core.timing import TIMING, Timing
from tests.core.policy import (
    test_deadline,
    test_failed_families,
    test_fills,
    test_holding,
    test_links,
    test_listing,
    test_look_ups,
    test_next_steps,
    test_pacing,
    test_sending,
)

TABLES = [
    test_deadline,
    test_failed_families,
    test_fills,
    test_holding,
    test_links,
    test_listing,
    test_look_ups,
    test_next_steps,
    test_pacing,
    test_sending,
]
ROWS = [row for table in TABLES for row in table.ROWS]
POLICY_FILES = sorted(Path(policy.__file__).parent.glob("*.py"))


def syntax_nodes(path):
    return ast.walk(ast.parse(path.read_text()))


def packages_imported_by(path):
    modules = set()
    for node in syntax_nodes(path):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
    return {module.partition(".")[0] for module in modules}


def timings_that_the_policy_reads():
    nodes = [node for path in POLICY_FILES for node in syntax_nodes(path)]
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return [field.name for field in dataclasses.fields(Timing) if field.name in attributes]


def without(name):
    """The timings, with this one as good as removed."""
    value = getattr(TIMING, name)
    if isinstance(value, tuple):
        return dataclasses.replace(TIMING, **{name: (0.0,)})
    if name.endswith("_share"):
        return dataclasses.replace(TIMING, **{name: 1.0})
    return dataclasses.replace(TIMING, **{name: 0})


@pytest.mark.parametrize("reasons", [WaitReason, FetchReason, FinishReason, SendReason])
def test_every_reason_occurs_in_some_row(reasons):
    in_the_table = {getattr(step, "reason", None) for row in ROWS for step in row.then}
    # The planned calls leave before the policy is first asked.
    required = set(reasons) - {SendReason.PLANNED}
    assert required - in_the_table == set()


@pytest.mark.parametrize("name", timings_that_the_policy_reads())
def test_some_row_fails_without_each_timing(name):
    timing = without(name)
    assert any(row.answer(timing) != row.expected() for row in ROWS)


def test_the_policy_leaves_the_state_as_it_was():
    for row in ROWS:
        state = row.state()
        before = repr(state)
        policy.next_steps(state, row.at, TIMING)
        assert repr(state) == before, row.name


def test_the_policy_gives_the_same_answer_twice():
    for row in ROWS:
        state = row.state()
        first_answer = policy.next_steps(state, row.at, TIMING)
        assert policy.next_steps(state, row.at, TIMING) == first_answer, row.name


def test_no_wait_ends_in_the_past():
    """The runner would ask again at once, and spin."""
    for row in ROWS:
        steps = policy.next_steps(row.state(), row.at, TIMING)
        over_already = [step for step in steps if isinstance(step, Wait) and step.until <= row.at]
        assert over_already == [], row.name


@pytest.mark.parametrize("path", POLICY_FILES, ids=lambda path: path.name)
def test_the_policy_imports_no_clock_no_event_loop_and_no_randomness(path):
    assert packages_imported_by(path) <= {"ordertui", "collections", "math"}
