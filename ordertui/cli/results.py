"""Prints what came of a cancel, sweep or kill."""

import itertools
import os
from collections.abc import Iterable, Sequence
from typing import Any

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.tables import order_table
from ordertui.core.engine.result import Result, gravity
from ordertui.core.journal import export
from ordertui.core.planning.plan import Request

# Rows of the outcome table on a terminal. Beyond this, it shows only the orders that need attention.
_MOST_OUTCOMES_SHOWN = 50
# Orders in each piece of the JSON that is written, which bounds the memory that a long hold's result takes.
_ROWS_AT_ONCE = 500
# Positions that fit in the last line, and in the list that comes above it when there are more.
_POSITIONS_IN_LAST_LINE = 2
_POSITIONS_LISTED = 20


def report(request: Request, result: Result, as_json: bool, more_orders: Iterable[dict[str, Any]] = ()) -> None:
    """Print the outcomes to stdout, and the rest to stderr. `more_orders` are JSON rows that a hold has spooled."""
    if as_json:
        _print_json(result.to_json(), more_orders)
    elif result.outcomes:
        _print_outcomes(result)
    found_nothing = not (result.outcomes or result.counted or result.warnings)
    if request.filter and found_nothing and result.complete:
        is_all_read = not any(account.caveats for account in result.accounts)
        sentence = wording.no_match(request.filter, result.check, is_all_read=is_all_read)
        console.say(f"{sentence} Stops are left out." if request.keep_stops else sentence)
    for note in result.check.notes:
        console.say(note)
    for problem in result.problems:
        console.warn(problem)
    if not request.hold and result.still_quoting:
        console.say("To keep removing its orders while you stop it, add --hold 10m.")
    say_how_it_ended(result)


def _print_outcomes(result: Result) -> None:
    outcomes = result.outcomes
    if os.isatty(1) and len(outcomes) > _MOST_OUTCOMES_SHOWN:
        outcomes = [outcome for outcome in outcomes if gravity(outcome)]
    notes: list[str | None] = []
    for outcome in outcomes:
        if outcome.filled_first:
            notes.append(f"FILLED FIRST: {wording.exact(outcome.filled_first)}")
        else:
            notes.append(None)
    lines = order_table([outcome.order for outcome in outcomes], notes)
    console.out("".join(f"{line}\n" for line in lines))


def say_how_it_ended(result: Result) -> None:
    """Say the last line: the summary, and then the positions that remain."""
    positions = wording.positions.held_lines(result.remaining_positions)
    in_last_line = _POSITIONS_IN_LAST_LINE
    if len(positions) > _POSITIONS_IN_LAST_LINE:
        _list_positions(positions)
        in_last_line = 1
    still_held = wording.positions.still_held(result.remaining_positions, in_last_line)
    console.say(". ".join(sentence for sentence in (result.summary, still_held) if sentence))


def _list_positions(positions: Sequence[str]) -> None:
    lines = [f"  {position}" for position in positions[:_POSITIONS_LISTED]]
    if len(positions) > _POSITIONS_LISTED:
        lines.append(f"  and {len(positions) - _POSITIONS_LISTED} more; see `ordertui positions`")
    console.say("Still held:", *lines)


def _print_json(document: dict[str, Any], more_orders: Iterable[dict[str, Any]]) -> None:
    """Write the document's orders a piece at a time, because a hold's may be too many to have in memory at once."""
    rows = itertools.chain(document["orders"], more_orders)
    without_orders = export.as_json(document | {"orders": []})
    before_orders, _, after_orders = without_orders.partition('"orders": []')
    console.out(f'{before_orders}"orders": [')
    separator = ""
    while piece := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        items = export.as_json(piece).rstrip().removeprefix("[").removesuffix("]")
        console.out(separator + items)
        separator = ", "
        if len(piece) == _ROWS_AT_ONCE:
            console.drain()
    console.out(f"]{after_orders}")
