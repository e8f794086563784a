"""What came of an intervention: its summary, its JSON and its exit code."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.activity import Level
from ordertui.core.engine.outcome import UNCONFIRMED, UNSENT, Outcome
from ordertui.core.orders.order import EXACT, State, decimal_text, order_json, usual_place
from ordertui.core.orders.position import position_json
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.protection import RemainingPositions
from ordertui.core.text import count, plain, some

READ_ONLY = "the account is read-only"
NOT_FOUND = "no open order has this id, and no record of it was found"


class Exit(IntEnum):
    DONE = 0
    REFUSED = 1
    USAGE = 2
    INCOMPLETE = 3
    FILLED_FIRST = 4


def gravest(codes: Iterable[Exit]) -> Exit:
    by_gravity = (Exit.DONE, Exit.FILLED_FIRST, Exit.REFUSED, Exit.USAGE, Exit.INCOMPLETE)
    return max(codes, key=by_gravity.index, default=Exit.DONE)


class AccountResult(NamedTuple):
    """One account's share of a result."""

    account: dict[str, Any]
    outcomes: list[Outcome]
    warnings: list[str]


def gravity(outcome: Outcome) -> int:
    """Zero for an order that was simply cancelled. Anything higher needs the trader's attention."""
    order = outcome.order
    troubles = (
        not outcome.fills_checked,
        order.state is not State.CANCELLED,
        was_beaten(outcome),
        order.fired,
        order.live,
        outcome.outside,
    )
    return max((rank for rank, present in enumerate(troubles, 1) if present), default=0)


def account_json(account: Account, error: str | None) -> dict[str, Any]:
    state = account.state
    if state is AccountState.CONNECTING:
        state = AccountState.DOWN if error else AccountState.POLLING
    return {
        "name": account.name,
        "venue": account.venue,
        "state": state.value,
        "error": error,
        "queried": account.identity,
        "caveats": list(account.caveats),
    }


def outcome_json(outcome: Outcome) -> dict[str, Any]:
    return order_json(outcome.order) | {
        "filled_first": decimal_text(outcome.filled_first),
        "outside_scope": outcome.outside,
        "fills_checked": outcome.fills_checked,
    }


def was_beaten(outcome: Outcome) -> bool:
    return bool(outcome.filled_first) or outcome.order.state is State.FILLED


def sizes_filled(fills: Iterable[Outcome]) -> str:
    totals: defaultdict[str, Decimal] = defaultdict(Decimal)
    for fill in fills:
        totals[fill.order.place] = EXACT.add(totals[fill.order.place], fill.filled_first)
    return some(f"{decimal_text(size)} {place}" for place, size in totals.items())


def tally(outcomes: Sequence[Outcome], more: Counter[State]) -> list[tuple[Level, str]]:
    """The outcomes in a few words each, worst first."""
    asked = [outcome for outcome in outcomes if not outcome.outside]
    states = more + Counter(o.order.state for o in asked if not o.order.fired and o.order.state is not State.FILLED)
    fills = [outcome for outcome in asked if was_beaten(outcome)]
    details = Counter(outcome.order.detail for outcome in asked)
    sizes = sizes_filled(fills)
    parts = [
        (Level.ALARM, len(outcomes) - len(asked), "removed OUTSIDE THE SCOPE"),
        (Level.ALARM, len(fills), f"FILLED FIRST ({sizes})"),
        (Level.ALARM, sum(outcome.order.fired for outcome in asked), "TRIGGERED FIRST"),
        (Level.ALARM, states[State.UNKNOWN], "UNKNOWN"),
        (Level.ALARM, states[State.OPEN] + states[State.CANCELLING] - details[UNCONFIRMED], "STILL OPEN"),
        (Level.ALARM, details[UNCONFIRMED], "UNCONFIRMED"),
        (Level.GOOD, states[State.CANCELLED], "cancelled"),
        (Level.WARNING, states[State.CLOSED] - details[NOT_FOUND], "gone (the venue does not say why)"),
        (Level.WARNING, details[NOT_FOUND], "not found"),
        (Level.INFO, states[State.EXPIRED], "expired"),
        (Level.INFO, states[State.REJECTED], "rejected"),
    ]
    return [(level, plain(f"{number:,} {words}")) for level, number, words in parts if number]


@dataclass
class Result:
    id: str
    action: str
    accounts: Sequence[dict[str, Any]]
    outcomes: Sequence[Outcome]
    warnings: list[str]
    misgivings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Why orders that were meant may be open although every target is settled, by what is to be checked."""
    check: FilterCheck = field(default_factory=FilterCheck)
    remaining_positions: RemainingPositions = field(default_factory=RemainingPositions)
    uneventful: Counter[State] = field(default_factory=Counter)
    """Targets of a hold that ended with no fill. They are counted, and not kept among the `outcomes`."""

    @classmethod
    def of(
        cls, intervention: str, action: str, reports: Sequence[AccountResult], **misgivings: Sequence[str]
    ) -> "Result":
        outcomes = [outcome for report in reports for outcome in report.outcomes]
        warnings = [warning for report in reports for warning in report.warnings]
        accounts = [report.account for report in reports if report.account]
        found = {subject: texts for subject, texts in misgivings.items() if texts}
        warnings += (text for texts in found.values() for text in texts)
        return cls(intervention, action, accounts, outcomes, warnings, found)

    def __post_init__(self) -> None:
        self.outcomes = sorted(self.outcomes, key=lambda outcome: (-gravity(outcome), usual_place(outcome.order)))
        unchecked = {each.order.account for each in self.outcomes if not (each.fills_checked or each.order.live)}
        self.accounts = [a | {"fills_checked": False} if a["name"] in unchecked else a for a in self.accounts]

    @cached_property
    def complete(self) -> bool:
        # An order that fired has left another behind, which may be open or filled.
        unresolved = any(o.order.live or o.order.fired or o.outside for o in self.outcomes)
        return not (unresolved or self.misgivings) and not any(account["error"] for account in self.accounts)

    @property
    def exit(self) -> Exit:
        all_read = not any(account["error"] for account in self.accounts)
        if (
            all_read
            and not (self.misgivings or self.uneventful)
            and self.outcomes
            and all(o.order.detail == f"{UNSENT}: {READ_ONLY}" for o in self.outcomes)
        ):
            return Exit.REFUSED
        if not self.complete:
            return Exit.INCOMPLETE
        return Exit.FILLED_FIRST if any(map(was_beaten, self.outcomes)) else Exit.DONE

    @property
    def level(self) -> Level:
        if self.exit is not Exit.DONE:
            return Level.ALARM
        return Level.WARNING if self.problems or not self.fills_checked else Level.GOOD

    @property
    def problems(self) -> list[str]:
        """Everything beyond the tally that the trader has to know."""
        lines = [f"{a['name']}: {text}" for a in self.accounts for text in (a["error"], *a["caveats"]) if text]
        if outside := [f"{o.order.account} {o.order.venue_id}" for o in self.outcomes if o.outside]:
            lines.append(f"The venue removed orders outside what was confirmed: {', '.join(outside)}")
        return [plain(line) for line in (*lines, *self.warnings)]

    @property
    def heading(self) -> str:
        known = sum(not outcome.outside for outcome in self.outcomes) + self.uneventful.total()
        if self._all("count_known"):
            return f"{self.action} {count(known, 'order')}"
        return f"{self.action} " + (f"at least {count(known, 'order')}" if known else "an unknown number of orders")

    @property
    def fills_checked(self) -> bool:
        return self._all("fills_checked") and all(each.fills_checked or each.order.live for each in self.outcomes)

    def _all(self, flag: str) -> bool:
        # Accounts that an earlier release journalled lack these flags.
        return all(account.get(flag, True) for account in self.accounts)

    @cached_property
    def parts(self) -> list[tuple[Level, str]]:
        parts = tally(self.outcomes, self.uneventful)
        if unread := [account["name"] for account in self.accounts if account["error"]]:
            parts.insert(0, (Level.ALARM, f"INCOMPLETE on {some(unread)}"))
        parts[:0] = [(Level.ALARM, f"CHECK THE {subject.upper()}") for subject in self.misgivings]
        nothing = "nothing was open" if self._all("count_known") and self.fills_checked else "none is left"
        if partly_read := [account["name"] for account in self.accounts if account["caveats"]]:
            parts = parts or [(Level.WARNING, f"{nothing} in what is read, which is not all of {some(partly_read)}")]
        parts = parts or [(Level.INFO, nothing)]
        if unchecked := [a["name"] for a in self.accounts if not a["error"] and not a.get("fills_checked", True)]:
            parts.append((Level.WARNING, f"fills unchecked on {some(unchecked)}"))
        return parts

    @property
    def summary(self) -> str:
        return f"{self.heading}: {', '.join(text for _, text in self.parts)}"

    def to_json(self) -> dict[str, Any]:
        return {
            "complete": self.complete,
            "fills_checked": self.fills_checked,
            "accounts": list(self.accounts),
            "orders": [outcome_json(outcome) for outcome in self.outcomes],
            "intervention": self.id,
            "warnings": list(self.warnings),
            "positions": [position_json(*pair) for pair in self.remaining_positions.positions],
            "positions_unknown": dict(self.remaining_positions.doubts),
        }
