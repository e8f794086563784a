"""`ordertui log`."""

import time
from typing import Any

import click

from ordertui.cli import console, options, tracing
from ordertui.core.errors import UsageError
from ordertui.core.journal import export, traces
from ordertui.core.journal.reader import Entry, JournalReader, Record, start_of_last
from ordertui.core.orders.order import utc_text
from ordertui.core.text import count, plain
from ordertui.settings.paths import journal_path

_EXAMPLES = """\b
Examples:
  ordertui log --last 5 --orders
  ordertui log --last 1 --trace
  ordertui log --follow
  ordertui log --csv > interventions.csv
"""
_FOLLOW_EVERY = 0.2
# Seconds that a follower waits after a job's end, because the last of its trace is written a moment later.
_TRACE_LAG_SECONDS = 3 * traces.GATHER_SECONDS


def _opening(entry: Entry) -> list[str]:
    intent = entry.intent
    head = f"{intent.time:%Y-%m-%d %H:%M:%S}Z  {intent.id}  {entry.what}  by {entry.by}"
    return [head, *([f"    reason: {intent.reason}"] if intent.reason else [])]


def _closing(entry: Entry, every_order: bool) -> list[str]:
    orders = [o for o in entry.orders.values() if every_order or (entry.end and _is_notable(o))]
    lines = [f"      {export.order_line(order)}" for order in orders]
    if entry.end is None:
        return [
            f"    {entry.status.upper()}, with {count(len(entry.orders), 'target')} known; there may be more",
            *lines,
        ]
    recovered = ", settled after a crash" * entry.end.recovered
    warnings = [f"    warning: {warning}" for warning in entry.end.warnings]
    return [f"    {entry.end.summary} (exit {entry.end.exit}{recovered})", *warnings, *lines]


def _is_notable(order: dict[str, object]) -> bool:
    usual = {"state": "cancelled", "filled_first": "0", "outside_scope": False, "fills_checked": True}
    return any(order.get(name, value) != value for name, value in usual.items()) or "state" not in order


def _trace_lines(entry: Entry) -> list[str]:
    try:
        lines = traces.read_trace(traces.folder_beside(journal_path()), entry.intent.id)
    except OSError as error:
        return [f"    its trace cannot be read: {error.strerror}"]
    if not lines:
        return ["    no trace is kept for it"]
    return ["    trace:", *(f"      {tracing.line_text(line)}" for line in lines)]


def _trace_json(entry: Entry) -> list[dict[str, Any]]:
    try:
        lines = traces.read_trace(traces.folder_beside(journal_path()), entry.intent.id)
    except OSError as error:
        console.warn(f"the trace of {entry.intent.id} cannot be read: {error.strerror}")
        return []
    return [
        {"time": utc_text(line.time), "seconds": line.seconds, "account": line.account, "text": line.text}
        for line in lines
    ]


def _json_line(entry: Entry, with_trace: bool) -> str:
    fields = export.entry_json(entry)
    if with_trace:
        fields["trace"] = _trace_json(entry)
    return export.as_json(fields)


def _print(lines: list[str]) -> None:
    console.out("".join(f"{plain(line)}\n" for line in lines))


@click.command("log", epilog=_EXAMPLES)
@click.option("--follow", is_flag=True, help="Keep watching for new interventions.")
@click.option("--last", type=click.IntRange(0), metavar="N", help="Only the latest N.")
@click.option("--orders", "every_order", is_flag=True, help="List every order, not just those that went wrong.")
@click.option("--trace", "with_trace", is_flag=True, help="Also show each request, reply and wait.")
@options.format_options
@options.global_options
def log_command(
    follow: bool, last: int | None, every_order: bool, with_trace: bool, as_json: bool, as_csv: bool
) -> int:
    """Show who cancelled what, when and why, and how it ended."""
    options.check_one_format(as_json, as_csv)
    if with_trace and as_csv:
        raise UsageError("--trace does not fit in CSV, which has a row for each order. Use --json, or neither.")
    path = journal_path()
    reader = JournalReader(path, 0 if last is None else start_of_last(path, last))
    as_document, shown = as_json and not follow, 0
    console.out(export.history_csv([]) if as_csv else '{"interventions": [' * as_document)
    for entry in reader.whole_entries():
        if as_csv:
            console.out(export.history_csv([entry], header=False))
        elif as_json:
            line = _json_line(entry, with_trace)
            console.out(", " * bool(shown) + line.rstrip() if as_document else line)
        else:
            _print([*_opening(entry), *_closing(entry, every_order)])
            if with_trace:
                _print(_trace_lines(entry))
        shown += 1
        console.drain()  # Otherwise a slow reader would leave the whole journal in memory.
        if console.out_closed():
            break
    console.out("]}\n" * as_document)
    if not shown and last != 0:
        console.say(f"No interventions yet in {path}.")
    if reader.damaged_lines:
        console.warn(f"skipped {count(reader.damaged_lines, 'damaged line')} in {journal_path()}")

    def show(entry: Entry, record: Record) -> None:
        if as_json:
            console.out(_json_line(entry, with_trace))
        elif record is entry.intent:
            _print([] if as_csv else _opening(entry))
        elif as_csv:
            console.out(export.history_csv([entry], header=False))
        else:
            _print([f"{record.time:%Y-%m-%d %H:%M:%S}Z  {record.id}  ended", *_closing(entry, every_order)])
            if with_trace:
                _print(_trace_lines(entry))

    try:
        while follow and not console.out_closed():
            time.sleep(_FOLLOW_EVERY)
            news = reader.read()
            if with_trace and any(record is entry.end for entry, record in news):
                time.sleep(_TRACE_LAG_SECONDS)
            for entry, record in news:
                if record is entry.end or (record is entry.intent and not (as_json and entry.end)):
                    show(entry, record)
            reader.entries = {name: entry for name, entry in reader.entries.items() if not entry.end}
    except KeyboardInterrupt:
        pass
    return 0
