"""`ordertui log`."""

import time

import click

from ordertui.cli import console, options
from ordertui.core.journal import export
from ordertui.core.journal.reader import Entry, JournalReader, Record, start_of_last
from ordertui.core.text import count, plain
from ordertui.settings.paths import journal_path

_EXAMPLES = """\b
Examples:
  ordertui log --last 5 --orders
  ordertui log --follow
  ordertui log --csv > interventions.csv
"""
_FOLLOW_EVERY = 0.2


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


def _print(lines: list[str]) -> None:
    console.out("".join(f"{plain(line)}\n" for line in lines))


@click.command("log", epilog=_EXAMPLES)
@click.option("--follow", is_flag=True, help="Keep watching for new interventions.")
@click.option("--last", type=click.IntRange(0), metavar="N", help="Only the latest N.")
@click.option("--orders", "every_order", is_flag=True, help="List every order, not just those that went wrong.")
@options.format_options
@options.global_options
def log_command(follow: bool, last: int | None, every_order: bool, as_json: bool, as_csv: bool) -> int:
    """Show who cancelled what, when and why, and how it ended."""
    options.check_one_format(as_json, as_csv)
    path = journal_path()
    reader = JournalReader(path, 0 if last is None else start_of_last(path, last))
    as_document, shown = as_json and not follow, 0
    console.out(export.history_csv([]) if as_csv else '{"interventions": [' * as_document)
    for entry in reader.whole_entries():
        if as_csv:
            console.out(export.history_csv([entry], header=False))
        elif as_json:
            line = export.as_json(export.entry_json(entry))
            console.out(", " * bool(shown) + line.rstrip() if as_document else line)
        else:
            _print([*_opening(entry), *_closing(entry, every_order)])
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
            console.out(export.as_json(export.entry_json(entry)))
        elif record is entry.intent:
            _print([] if as_csv else _opening(entry))
        elif as_csv:
            console.out(export.history_csv([entry], header=False))
        else:
            _print([f"{record.time:%Y-%m-%d %H:%M:%S}Z  {record.id}  ended", *_closing(entry, every_order)])

    try:
        while follow and not console.out_closed():
            time.sleep(_FOLLOW_EVERY)
            for entry, record in reader.read():
                if record is entry.end or (record is entry.intent and not (as_json and entry.end)):
                    show(entry, record)
            reader.entries = {name: entry for name, entry in reader.entries.items() if not entry.end}
    except KeyboardInterrupt:
        pass
    return 0
