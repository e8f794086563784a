"""`ordertui log`."""

import contextlib
import time
from abc import ABC, abstractmethod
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
# Seconds between looks at the journal for `--follow`, which is too short for a reader to notice.
_FOLLOW_SECONDS = 0.2
# Seconds that a follower waits after a job's end, because the last of its trace is written a moment later.
_TRACE_LAG_SECONDS = 3 * traces.GATHER_SECONDS
_UNEVENTFUL_OUTCOME = {"state": "cancelled", "filled_first": "0", "outside_scope": False, "fills_checked": True}


def _opening_lines(entry: Entry) -> list[str]:
    intent = entry.intent
    lines = [f"{intent.time:%Y-%m-%d %H:%M:%S}Z  {intent.id}  {entry.what}  by {entry.by}"]
    if intent.reason:
        lines.append(f"    reason: {intent.reason}")
    return lines


def _closing_lines(entry: Entry, every_order: bool) -> list[str]:
    end = entry.end
    if end is None:
        lines = [f"    {entry.status.upper()}, with {count(len(entry.orders), 'target')} known; there may be more"]
    else:
        recovery_note = ", settled after a crash" if end.recovered else ""
        lines = [f"    {end.summary} (exit {end.exit}{recovery_note})"]
        lines += [f"    warning: {warning}" for warning in end.warnings]
    for order in entry.orders.values():
        if every_order or (end is not None and _needs_attention(order)):
            lines.append(f"      {export.order_line(order)}")
    return lines


def _needs_attention(order: dict[str, object]) -> bool:
    if "state" not in order:
        return True
    # Journals of earlier releases lack some of the fields.
    return any(name in order and order[name] != usual for name, usual in _UNEVENTFUL_OUTCOME.items())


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


def _print_lines(lines: list[str]) -> None:
    console.out("".join(f"{plain(line)}\n" for line in lines))


class _Format(ABC):
    """One way to print the journal: first the entries that are there, and then each job as it starts and ends."""

    header = ""
    footer = ""

    @abstractmethod
    def print_entry(self, entry: Entry) -> None: ...

    @abstractmethod
    def print_start(self, entry: Entry) -> None: ...

    @abstractmethod
    def print_end(self, entry: Entry, end: Record) -> None: ...


class _Text(_Format):
    def __init__(self, *, every_order: bool, with_trace: bool) -> None:
        self._every_order = every_order
        self._with_trace = with_trace

    def print_entry(self, entry: Entry) -> None:
        self.print_start(entry)
        self._print_result(entry)

    def print_start(self, entry: Entry) -> None:
        _print_lines(_opening_lines(entry))

    def print_end(self, entry: Entry, end: Record) -> None:
        _print_lines([f"{end.time:%Y-%m-%d %H:%M:%S}Z  {end.id}  ended"])
        self._print_result(entry)

    def _print_result(self, entry: Entry) -> None:
        _print_lines(_closing_lines(entry, self._every_order))
        if self._with_trace:
            _print_lines(_trace_lines(entry))


class _Csv(_Format):
    def __init__(self) -> None:
        self.header = export.history_csv([])

    def print_entry(self, entry: Entry) -> None:
        console.out(export.history_csv([entry], header=False))

    def print_start(self, entry: Entry) -> None:
        """A job's rows wait for its end, when each order has an outcome."""

    def print_end(self, entry: Entry, end: Record) -> None:
        self.print_entry(entry)


class _JsonLines(_Format):
    """One object on each line, because the output of `--follow` has no end at which to close a document."""

    def __init__(self, *, with_trace: bool) -> None:
        self._with_trace = with_trace

    def print_entry(self, entry: Entry) -> None:
        console.out(self._line(entry))

    def print_start(self, entry: Entry) -> None:
        # If the job has ended already, its end is about to print the same line.
        if entry.end is None:
            self.print_entry(entry)

    def print_end(self, entry: Entry, end: Record) -> None:
        self.print_entry(entry)

    def _line(self, entry: Entry) -> str:
        fields = export.entry_json(entry)
        if self._with_trace:
            fields["trace"] = _trace_json(entry)
        return export.as_json(fields)


class _JsonDocument(_JsonLines):
    header = '{"interventions": ['
    footer = "]}\n"
    _separator = ""

    def print_entry(self, entry: Entry) -> None:
        console.out(self._separator + self._line(entry).rstrip())
        self._separator = ", "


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
    output: _Format
    if as_csv:
        output = _Csv()
    elif as_json and follow:
        output = _JsonLines(with_trace=with_trace)
    elif as_json:
        output = _JsonDocument(with_trace=with_trace)
    else:
        output = _Text(every_order=every_order, with_trace=with_trace)

    path = journal_path()
    start = 0 if last is None else start_of_last(path, last)
    reader = JournalReader(path, start)
    printed = _print_history(reader, output)
    if printed == 0 and last != 0:
        console.say(f"No interventions yet in {path}.")
    if reader.damaged_lines:
        console.warn(f"skipped {count(reader.damaged_lines, 'damaged line')} in {path}")
    if follow:
        with contextlib.suppress(KeyboardInterrupt):
            _follow(reader, output, with_trace=with_trace)
    return 0


def _print_history(reader: JournalReader, output: _Format) -> int:
    """Print the entries that the journal has, and return how many."""
    printed = 0
    console.out(output.header)
    for entry in reader.whole_entries():
        output.print_entry(entry)
        printed += 1
        console.drain()  # Otherwise a slow reader would leave the whole journal in memory.
        if console.out_closed():
            break
    console.out(output.footer)
    return printed


def _follow(reader: JournalReader, output: _Format, *, with_trace: bool) -> None:
    while not console.out_closed():
        time.sleep(_FOLLOW_SECONDS)
        new_records = reader.read()
        if with_trace and any(record is entry.end for entry, record in new_records):
            time.sleep(_TRACE_LAG_SECONDS)
        for entry, record in new_records:
            if record is entry.intent:
                output.print_start(entry)
            elif record is entry.end:
                output.print_end(entry, record)
        # A follower may run for weeks, so it keeps only the jobs that are still going.
        reader.entries = {name: entry for name, entry in reader.entries.items() if not entry.end}
