"""Orders and interventions as JSON, CSV and plain lines. Whatever they hold stays text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ordertui.core.journal.reader import Entry
from ordertui.core.orders.order import utc_text
from ordertui.core.text import plain

# A spreadsheet runs a cell that starts like this.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_ORDER_FIELDS = ("account", "id", "market", "side", "kind", "price", "size", "filled", "state", "detail")
_HISTORY_FIELDS = ("intervention", "time", "user", "host", "ssh_client", "action", "filter", "reason", "status", "exit")


def as_json(value: object) -> str:
    # Escaping all but ASCII keeps direction overrides and C1 controls away from a terminal.
    return json.dumps(value, ensure_ascii=True).replace("\x7f", "\\u007f") + "\n"


def csv_lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def _csv_cell(value: object) -> str:
    cell = plain(_cell_text(value))
    return f"'{cell}" if _FORMULA.match(cell) else cell


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, list):
        return " ".join(map(str, value))
    return str(value)


def order_line(order: Mapping[str, Any]) -> str:
    """One order of the journal, as a line of text."""
    words = [order.get(key) for key in ("account", "market", "side", "outcome_label", "kind", "size")]
    if order.get("price"):
        words.append(f"at {order['price']}")
    words.append(f"id {order.get('id')}:")
    words.append(order.get("state", "no outcome"))
    if order.get("filled_first", "0") != "0":
        words.append(f"FILLED FIRST {order['filled_first']}")
    if order.get("detail"):
        words.append(f"({order['detail']})")
    return plain(" ".join(str(word) for word in words if word))


def entry_json(entry: Entry) -> dict[str, Any]:
    intent = entry.intent
    end = entry.end
    return {
        "intervention": intent.id,
        "time": utc_text(intent.time.timestamp()),
        "user": intent.user,
        "host": intent.host,
        "ssh_client": intent.ssh_client,
        "action": intent.action,
        "filter": intent.filter,
        "keep_stops": intent.keep_stops,
        "reason": intent.reason,
        "status": entry.status,
        "exit": end.exit if end else None,
        "summary": end.summary if end else None,
        "warnings": end.warnings if end else [],
        "orders": list(entry.orders.values()),
        "pid": intent.pid,
        "hold_until": utc_text(intent.until.timestamp()) if intent.until else None,
    }


def history_json(entries: Sequence[Entry]) -> dict[str, Any]:
    return {"interventions": [entry_json(entry) for entry in entries]}


def history_csv(entries: Sequence[Entry], *, header: bool = True) -> str:
    """CSV with a row for each order, and one for an intervention that had none."""
    rows: list[Sequence[object]] = []
    if header:
        rows.append((*_HISTORY_FIELDS, *_ORDER_FIELDS))
    for entry in entries:
        record = entry_json(entry)
        entry_cells = [record[field] for field in _HISTORY_FIELDS]
        for order in record["orders"] or [{}]:
            order_cells = [order.get(field) for field in _ORDER_FIELDS]
            rows.append(entry_cells + order_cells)
    return csv_lines(rows)
