"""`ordertui log`."""

import time

import click

from ordertui.cli import console, options
from ordertui.core.journal import export
from ordertui.core.journal.reader import Entry, JournalReader, Record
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
        return [f"    {entry.status.upper()}, with {count(len(entry.orders), 'known target')}", *lines]
    recovered = ", settled after a crash" * entry.end.recovered
    warnings = [f"    warning: {warning}" for warning in entry.end.warnings]
    return [f"    {entry.end.summary} (exit {entry.end.exit}{recovered})", *warnings, *lines]


def _is_notable(order: dict[str, object]) -> bool:
    return order.get("state") != "cancelled" or order.get("filled_first") != "0" or bool(order.get("outside_scope"))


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
    reader = JournalReader(journal_path())
    reader.read()
    entries = list(reader.entries.values())
    entries = entries if last is None else entries[max(0, len(entries) - last) :]
    if as_csv:
        console.out(export.history_csv(entries))
    elif as_json:
        documents = map(export.entry_json, entries) if follow else [export.history_json(entries)]
        console.out("".join(map(export.as_json, documents)))
    else:
        _print([line for entry in entries for line in (*_opening(entry), *_closing(entry, every_order))])
    if not reader.entries:
        console.say(f"No interventions yet in {journal_path()}.")
    if reader.damaged_lines:
        console.warn(f"skipped {count(reader.damaged_lines, 'damaged line')} in {journal_path()}")

    def show(entry: Entry, record: Record) -> None:
        if as_json:
            console.out(export.as_json(export.entry_json(entry)))
        elif record.type == "intent":
            _print([] if as_csv else _opening(entry))
        elif as_csv:
            console.out(export.history_csv([entry], header=False))
        else:
            _print([f"{record.time:%Y-%m-%d %H:%M:%S}Z  {record.id}  ended", *_closing(entry, every_order)])

    try:
        while follow and not console.out_closed():
            time.sleep(_FOLLOW_EVERY)
            for entry, record in reader.read():
                if record.type == "end" or (record.type == "intent" and not (as_json and entry.end)):
                    show(entry, record)
    except KeyboardInterrupt:
        pass
    return 0
