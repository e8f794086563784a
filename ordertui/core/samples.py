"""Samples of replies that were not understood, kept in the trace for a bug report.

The adapters have met no live venue, so the first reply in an unexpected form will reach a user. A sample has that
reply's form and none of its data: the names of fields and short status words stay, each digit becomes 9, and each other
letter becomes x. It is therefore safe on disk, even if the reply held a key that ordertui has never seen.
"""

import json
import re
from decimal import Decimal
from typing import NamedTuple

from ordertui.core import trace
from ordertui.core.errors import OrdertuiError, explain
from ordertui.core.text import one_line, redact_typed

TRACE = "not-understood"
"""The name of the trace that holds the samples."""

# A venue that is misread once is misread in every reply, so a process keeps one sample for each cause, and so many.
_MOST_CAUSES = 50
# In characters: a whole sample, which is room for an order or two, and one piece of text within it.
_LONGEST_SAMPLE = 3000
_LONGEST_TEXT = 70
_MOST_ITEMS = 2
_MOST_FIELDS = 60
_MOST_DEPTH = 8

# Fields whose values come from a short list of the venue's own, and so say nothing about the trader.
_VOCABULARY_FIELD = re.compile(r"(status|state|type|kind|side|direction|offset|code|channel|event|op|reason)$", re.I)
_WORD = re.compile(r"[A-Za-z_ -]{1,40}|-?\d{1,5}")
_FIELD_NAME = re.compile(r"[A-Za-z_-]{1,40}\d{0,2}")


class _Reply(NamedTuple):
    source: str
    body: object


# An adapter reads a reply as soon as it has it, so the latest is the one that it failed on, or one that came with it.
_latest_reply: dict[str | None, _Reply] = {}
_causes_sampled: set[tuple[str | None, str]] = set()


def remember(source: str, body: object) -> None:
    """Hold on to a reply until the account's next, in case it turns out not to be understood."""
    _latest_reply[trace.attribution().account] = _Reply(source, body)


def keep(cause: str, culprit: object = None) -> None:
    """Sample the account's latest reply. Of a long list, the items that hold the value `culprit` are shown."""
    account = trace.attribution().account
    if (account, cause) in _causes_sampled or len(_causes_sampled) >= _MOST_CAUSES:
        return
    _causes_sampled.add((account, cause))
    if trace.logger.handlers:
        trace.begin(TRACE)
        trace.logger.handle(_Sample(cause, _latest_reply.get(account), culprit, trace.Attribution(TRACE, account)))


def keep_if_unforeseen(error: Exception) -> None:
    """An adapter raises its own errors for what it foresaw. Any other, such as KeyError, points to an odd reply."""
    if not isinstance(error, OrdertuiError | OSError):
        keep(explain(error))


def forget() -> None:
    """Start afresh, for a new trace."""
    _latest_reply.clear()
    _causes_sampled.clear()


class _Sample(trace.Note):
    """A note whose text is worked out on the trace's own thread, because a reply can be large."""

    def __init__(self, cause: str, reply: _Reply | None, culprit: object, owner: trace.Attribution) -> None:
        super().__init__("not understood: %s", (cause,), owner)
        self._reply = reply
        self._culprit = culprit

    def getMessage(self) -> str:
        text = super().getMessage()
        if self._reply is None:
            return text
        try:
            form = json.dumps(form_of(self._reply.body, self._culprit))
        except RuntimeError:
            # The adapter was still changing the reply.
            form = "(its form could not be read)"
        return one_line(f"{text}. The latest reply, from {self._reply.source}: {form}", _LONGEST_SAMPLE)


def form_of(value: object, culprit: object = None, field: str = "", depth: int = 0) -> object:
    """The value as JSON without its data. `field` is the name under which it was found."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, dict | list | tuple) and depth >= _MOST_DEPTH:
        return "..."
    if isinstance(value, dict):
        return _form_of_object(value, culprit, depth)
    if isinstance(value, list | tuple):
        return _form_of_list(list(value), culprit, field, depth)

    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if not _is_vocabulary(field, text):
        text = _blanked(text)
    if isinstance(value, int | float | Decimal):
        return f"number {text}"
    return text


def _form_of_object(fields: dict[object, object], culprit: object, depth: int) -> dict[str, object]:
    form: dict[str, object] = {}
    for key, value in list(fields.items())[:_MOST_FIELDS]:
        name = str(key)
        # Some venues use ids and addresses as keys.
        shown = name if _FIELD_NAME.fullmatch(name) and redact_typed(name) == name else _blanked(name)
        form[shown] = form_of(value, culprit, name, depth + 1)
    return form


def _form_of_list(items: list[object], culprit: object, field: str, depth: int) -> list[object]:
    telling = items
    if culprit is not None and len(items) > _MOST_ITEMS:
        telling = [item for item in items if _holds(item, culprit, depth)] or items
    form = [form_of(item, culprit, field, depth + 1) for item in telling[:_MOST_ITEMS]]
    if len(items) > len(form):
        form.append(f"and {len(items) - len(form)} more")
    return form


def _holds(value: object, culprit: object, depth: int) -> bool:
    if value == culprit:
        return True
    if depth >= _MOST_DEPTH:
        return False
    if isinstance(value, dict):
        return any(_holds(inner, culprit, depth + 1) for inner in value.values())
    if isinstance(value, list):
        return any(_holds(inner, culprit, depth + 1) for inner in value)
    return False


def _is_vocabulary(field: str, text: str) -> bool:
    if not _VOCABULARY_FIELD.search(field) or not _WORD.fullmatch(text):
        return False
    return redact_typed(text) == text


def _blanked(text: str) -> str:
    blanked = re.sub(r"[^\W\d_]", "x", re.sub(r"\d", "9", text[:_LONGEST_TEXT]))
    if len(text) > _LONGEST_TEXT:
        return f"{blanked}... ({len(text)} characters)"
    return blanked
