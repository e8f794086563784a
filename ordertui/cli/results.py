"""Prints what came of an intervention."""

import itertools
import os
from collections.abc import Iterable
from typing import Any

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.tables import order_table
from ordertui.core.engine.result import Result, gravity
from ordertui.core.journal import export
from ordertui.core.planning.plan import Request

_REPORTED = 50
_ROWS_AT_ONCE = 500
_HELD_IN_ONE_LINE, _HELD_LISTED = 2, 20


def report(request: Request, result: Result, as_json: bool, more_orders: Iterable[dict[str, Any]] = ()) -> None:
    if as_json:
        _print_json(result.to_json(), more_orders)
    elif outcomes := result.outcomes:
        if os.isatty(1) and len(outcomes) > _REPORTED:
            outcomes = [outcome for outcome in outcomes if gravity(outcome)]
        notes = [(o.filled_first and f"FILLED FIRST: {wording.exact(o.filled_first)}") or None for o in outcomes]
        console.out("".join(f"{line}\n" for line in order_table([outcome.order for outcome in outcomes], notes)))
    if request.filter and not (result.outcomes or result.counted or result.warnings) and result.complete:
        console.say(wording.no_match(request.filter, result.check))
    for note in result.check.notes:
        console.say(note)
    for problem in result.problems:
        console.warn(problem)
    if not request.hold and result.still_quoting:
        console.say("To keep removing its orders while you stop it, add --hold 10m.")
    say_how_it_ended(result)


def say_how_it_ended(result: Result) -> None:
    """The last line has the summary, and ends with what is still held."""
    if len(lines := wording.positions.held_lines(result.remaining_positions)) > _HELD_IN_ONE_LINE:
        rest = [f"  and {len(lines) - _HELD_LISTED} more; see `ordertui positions`"] * (len(lines) > _HELD_LISTED)
        console.say("Still held:", *(f"  {line}" for line in lines[:_HELD_LISTED]), *rest)
    held = wording.positions.still_held(
        result.remaining_positions, _HELD_IN_ONE_LINE if len(lines) <= _HELD_IN_ONE_LINE else 1
    )
    console.say(". ".join(filter(None, (result.summary, held))))


def _print_json(document: dict[str, Any], more_orders: Iterable[dict[str, Any]]) -> None:
    """A hold's orders may be too many to have in memory at once."""
    rows = itertools.chain(document["orders"], more_orders)
    head, _, tail = export.as_json(document | {"orders": []}).partition('"orders": []')
    console.out(f'{head}"orders": [')
    separator = ""
    while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        console.out(separator + export.as_json(part).rstrip()[1:-1])
        separator = ", "
        if len(part) == _ROWS_AT_ONCE:
            console.drain()
    console.out(f"]{tail}")
