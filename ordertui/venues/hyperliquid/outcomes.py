"""Works out the titles of Hyperliquid's outcome markets, and the labels of their sides.

Most are made from a template. Such an outcome is named `template:<id>`, and its description holds the value of each
keyword, as in `perp:BTC|threshold:77177`. Those values go into the template's name, such as
`{perp} above {threshold}?`, and into the names of the sides, such as `template:{shortNameA}`.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ordertui.venues.transport import wire
from ordertui.venues.transport.wire import Json

_TEMPLATE_PREFIX = "template:"
_KEYWORD = re.compile(r"\{([^{}]*)\}")
# The title of the outcome that wins if none of a question's named ones does.
_FALLBACK_TITLE = "Other"
_RECURRING_TERMS = frozenset({"underlying", "targetPrice", "expiry"})
_BUCKET_TERMS = frozenset({"underlying", "priceThresholds", "expiry"})


class Outcome(NamedTuple):
    """An outcome's row in the venue's list, and the row of the question that it answers, which may be empty."""

    row: Json
    question: Json


class Description(NamedTuple):
    """What an outcome is about, and the label of each of its sides. What cannot be filled in yet is left empty."""

    title: str | None
    labels: tuple[str, ...]


def by_number(reply: object) -> dict[int, Outcome]:
    """Read the reply to `outcomeMeta`."""
    body = wire.mapping(reply)
    question_of: dict[object, Json] = {}
    for question in wire.rows(body.get("questions") or [], "questions"):
        for number in (*(question.get("namedOutcomes") or ()), question.get("fallbackOutcome")):
            question_of[number] = question

    outcomes = {}
    for row in wire.rows(body.get("outcomes"), "outcomes"):
        number = wire.integer(row.get("outcome"))
        if number is not None:
            outcomes[number] = Outcome(row, question_of.get(number, {}))
    return outcomes


def template_names(reply: object) -> dict[str, str]:
    """Read the reply to `outcomeTemplates`. It gives each template's name, by the name that its outcomes have."""
    names = {}
    for row in wire.rows(reply, "templates"):
        template_id = wire.text(row.get("id"))
        name = wire.text(row.get("name"))
        if template_id and name:
            names[_TEMPLATE_PREFIX + template_id] = name
    return names


def describe_all(outcomes: Mapping[int, Outcome], templates: Mapping[str, str]) -> dict[int, Description]:
    """Describe each outcome. No two get the same title."""
    described = {}
    for number, outcome in outcomes.items():
        described[number] = Description(_title(outcome, templates), _labels(outcome.row))

    uses = Counter(description.title for description in described.values())
    for number, description in described.items():
        if description.title and uses[description.title] > 1:
            described[number] = description._replace(title=f"{description.title} (outcome {number})")
    return described


def _title(outcome: Outcome, templates: Mapping[str, str]) -> str | None:
    own_title = _name(outcome.row, templates)
    if not outcome.question:
        return own_title
    if outcome.row.get("outcome") == outcome.question.get("fallbackOutcome"):
        own_title = _FALLBACK_TITLE
    question_title = _name(outcome.question, templates)
    if question_title and own_title:
        return f"{question_title}: {own_title}"
    return None


def _name(row: Json, templates: Mapping[str, str]) -> str | None:
    """The name of an outcome or a question in words, or None if its template or one of its values is missing."""
    name = wire.text(row.get("name")) or ""
    values = _values(row)
    if name.startswith(_TEMPLATE_PREFIX):
        return _filled_in(templates.get(name, ""), values)
    # The venue's own recurring outcomes all have one name, and differ only in their values.
    if values.keys() >= _RECURRING_TERMS:
        return f"{values['underlying']} above {values['targetPrice']} at {values['expiry']}?"
    if values.keys() >= _BUCKET_TERMS:
        return f"{values['underlying']} against {values['priceThresholds']} at {values['expiry']}"
    return name or None


def _labels(row: Json) -> tuple[str, ...]:
    labels = []
    for side in wire.rows(row.get("sideSpecs") or [], "sides"):
        label = wire.text(side.get("name"))
        if label and label.startswith(_TEMPLATE_PREFIX):
            label = _filled_in(label.removeprefix(_TEMPLATE_PREFIX), _values(row))
        if not label:
            return ()
        labels.append(label)
    return tuple(labels)


def _values(row: Json) -> dict[str, str]:
    """The value of each keyword in a description. A value may itself hold a colon, as `xyz:GOLD` does."""
    values = {}
    for pair in (wire.text(row.get("description")) or "").split("|"):
        keyword, _, value = pair.partition(":")
        values[keyword] = value
    return values


def _filled_in(pattern: str, values: Mapping[str, str]) -> str | None:
    if any(keyword not in values for keyword in _KEYWORD.findall(pattern)):
        return None
    return _KEYWORD.sub(lambda found: values[found[1]], pattern) or None
