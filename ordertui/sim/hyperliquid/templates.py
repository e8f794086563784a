"""Hyperliquid's outcome templates, and the outcomes and questions that are made from them."""

from collections.abc import Container, Iterator
from decimal import Decimal
from typing import NamedTuple

from ordertui.sim.book import Market
from ordertui.sim.calls import Json

TEMPLATES: tuple[Json, ...] = (
    {
        "id": "binaryPrice",
        "role": {"standaloneOutcome": {"sideNames": ["Yes", "No"]}},
        "name": "{perp} above {threshold} at {time}?",
    },
    {
        "id": "contestWinner",
        "role": {"standaloneOutcome": {"sideNames": ["{shortNameA}", "{shortNameB}"]}},
        "name": "{participantA} v {participantB}",
    },
    {"id": "contestResult", "role": "question", "name": "Who wins the {competition}?"},
    {"id": "contestParticipant", "role": {"questionOutcome": {"parent": "contestResult"}}, "name": "{participant}"},
)


class _Outcome(NamedTuple):
    """An outcome as the venue lists it, and the labels that a trader sees for its sides."""

    name: str
    description: str
    side_names: tuple[str, str] = ("Yes", "No")
    labels: tuple[str, str] = ("Yes", "No")


_TEMPLATE_YES_NO = ("template:Yes", "template:No")
_OUTCOMES = {
    201: _Outcome("template:binaryPrice", "perp:ETH|threshold:3500|time:20270101-0600", _TEMPLATE_YES_NO),
    202: _Outcome("template:binaryPrice", "perp:xyz:GOLD|threshold:4200|time:20270101-0600", _TEMPLATE_YES_NO),
    203: _Outcome(
        "template:contestWinner",
        "participantA:Harbour Otters|participantB:Valley Kites|shortNameA:Otters|shortNameB:Kites",
        side_names=("template:{shortNameA}", "template:{shortNameB}"),
        labels=("Otters", "Kites"),
    ),
    204: _Outcome("template fallback", "other"),
    205: _Outcome("template:contestParticipant", "participant:Harbour Otters"),
}
_QUESTION: Json = {
    "question": 7,
    "name": "template:contestResult",
    "description": "competition:Winter Cup",
    "fallbackOutcome": 204,
    "namedOutcomes": [205],
    "settledNamedOutcomes": [],
}


def markets() -> Iterator[Market]:
    """Yield a market for each side of each outcome."""
    for outcome_number, outcome in _OUTCOMES.items():
        for side in (0, 1):
            number = 10 * outcome_number + side
            yield Market(
                f"#{number}",
                price=Decimal("0.45"),
                tick=Decimal("0.001"),
                step=Decimal(1),
                number=number,
                outcomes=outcome.labels,
                only_outcome=side,
            )


def outcome_row(number: int) -> Json | None:
    """Return an outcome's row in `outcomeMeta`, or None if it is not made from a template."""
    outcome = _OUTCOMES.get(number)
    if outcome is None:
        return None
    return {
        "outcome": number,
        "name": outcome.name,
        "description": outcome.description,
        "sideSpecs": [{"name": name} for name in outcome.side_names],
        "quoteToken": "USDC",
    }


def questions_about(listed_outcomes: Container[int]) -> list[Json]:
    """Return the questions whose outcomes are listed."""
    if _QUESTION["fallbackOutcome"] in listed_outcomes:
        return [_QUESTION]
    return []
