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
    cell = "" if value is None else plain(str(value))
    return f"'{cell}" if _FORMULA.match(cell) else cell


def order_line(order: Mapping[str, Any]) -> str:
    """One order of the journal."""
    words = [order.get(key) for key in ("account", "market", "side", "outcome_label", "kind", "size")]
    words += [order.get("price") and f"at {order['price']}", f"id {order.get('id')}:", order.get("state", "no outcome")]
    if order.get("filled_first", "0") != "0":
        words.append(f"FILLED FIRST {order['filled_first']}")
    return plain(" ".join(str(word) for word in (*words, order.get("detail") and f"({order['detail']})") if word))


def entry_json(entry: Entry) -> dict[str, Any]:
    intent, end = entry.intent, entry.end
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
        "hold_until": intent.until and utc_text(intent.until.timestamp()),
    }


def history_json(entries: Sequence[Entry]) -> dict[str, Any]:
    return {"interventions": [entry_json(entry) for entry in entries]}


def history_csv(entries: Sequence[Entry], *, header: bool = True) -> str:
    """A row for each order, and one for an intervention that had none."""
    rows: list[Sequence[object]] = [(*_HISTORY_FIELDS, *_ORDER_FIELDS)] if header else []
    for record in map(entry_json, entries):
        head = [record[field] for field in _HISTORY_FIELDS]
        rows += [[*head, *map(order.get, _ORDER_FIELDS)] for order in record["orders"] or [{}]]
    return csv_lines(rows)
