"""What came of a job: each account's result, the whole one, and its exit code."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from functools import cached_property
from typing import Any

from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.activity import Level
from ordertui.core.engine.outcome import Outcome, Remark, was_beaten
from ordertui.core.engine.tally import tally
from ordertui.core.orders.order import State, decimal_text, order_json, usual_place
from ordertui.core.orders.position import position_json
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.protection import RemainingPositions
from ordertui.core.text import count, plain, some


class Exit(IntEnum):
    DONE = 0
    REFUSED = 1
    USAGE = 2
    INCOMPLETE = 3
    FILLED_FIRST = 4


def gravest(codes: Iterable[Exit]) -> Exit:
    by_gravity = (Exit.DONE, Exit.FILLED_FIRST, Exit.REFUSED, Exit.USAGE, Exit.INCOMPLETE)
    return max(codes, key=by_gravity.index, default=Exit.DONE)


class Suspect(StrEnum):
    """What may have hidden orders from a job that settled all of its targets."""

    FILTER = "filter"
    CONFIG = "config"


@dataclass
class AccountResult:
    """One account's share of a result."""

    name: str
    venue: str
    state: str
    error: str | None = None
    """Why orders may be left that are not among the outcomes."""
    queried: str | None = None
    caveats: Sequence[str] = ()
    outcomes: list[Outcome] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fills_checked: bool = True
    count_known: bool = True
    still_quoting: bool = False
    spared: int = 0
    """How many open orders matched and were left alone, apart from stops. The `warnings` name them."""
    kept_stops: bool = False
    may_have_lost_a_stop: bool = False
    """Whether a bulk call took an order that might have had to be spared."""

    counted: Counter[State] = field(default_factory=Counter)
    """A hold's orders that ended with nothing to tell. They are not kept among the `outcomes`."""
    longest_exposure_seconds: float | None = None
    was_not_held: bool = False

    @classmethod
    def of(cls, account: Account, error: str | None) -> "AccountResult":
        state = account.state
        if state is AccountState.CONNECTING:
            state = AccountState.DOWN if error else AccountState.POLLING
        return cls(account.name, account.venue, state.value, error, account.identity, account.caveats)

    @classmethod
    def from_journal(cls, fields: Mapping[str, Any]) -> "AccountResult":
        """An account that is only named in an intent, or that an earlier release wrote, lacks some of the fields."""
        return cls(
            name=fields["name"],
            venue=fields.get("venue", ""),
            state=fields.get("state", AccountState.DOWN.value),
            error=fields.get("error"),
            queried=fields.get("queried"),
            caveats=fields.get("caveats", ()),
            fills_checked=fields.get("fills_checked", True),
            count_known=fields.get("count_known", True),
            still_quoting=fields.get("still_quoting", False),
        )

    def listing_json(self) -> dict[str, Any]:
        """The fields that every command gives for an account."""
        return {
            "name": self.name,
            "venue": self.venue,
            "state": self.state,
            "error": self.error,
            "queried": self.queried,
            "caveats": list(self.caveats),
        }

    def to_json(self) -> dict[str, Any]:
        fields = self.listing_json()
        fields["fills_checked"] = self.fills_checked
        fields["count_known"] = self.count_known
        fields["still_quoting"] = self.still_quoting
        if self.longest_exposure_seconds is not None:
            fields["longest_exposure_seconds"] = round(self.longest_exposure_seconds, 2)
        return fields


def account_json(account: Account, error: str | None) -> dict[str, Any]:
    return AccountResult.of(account, error).listing_json()


def outcome_json(outcome: Outcome) -> dict[str, Any]:
    return order_json(outcome.order) | {
        "filled_first": decimal_text(outcome.filled_first),
        "outside_scope": outcome.outside,
        "fills_checked": outcome.fills_checked,
    }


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


@dataclass
class Result:
    """What came of a cancel, sweep, kill or hold, on all of its accounts."""

    id: str
    action: str
    accounts: Sequence[AccountResult]
    outcomes: Sequence[Outcome]
    """The gravest first."""
    warnings: list[str]
    suspects: Sequence[Suspect] = ()
    check: FilterCheck = field(default_factory=FilterCheck)
    remaining_positions: RemainingPositions = field(default_factory=RemainingPositions)
    counted: Counter[State] = field(default_factory=Counter)

    @classmethod
    def of(
        cls, journal_id: str, action: str, accounts: Sequence[AccountResult], more_outcomes: Sequence[Outcome] = ()
    ) -> "Result":
        outcomes = [outcome for account in accounts for outcome in account.outcomes]
        warnings = [warning for account in accounts for warning in account.warnings]
        counted = sum((account.counted for account in accounts), Counter[State]())
        return cls(journal_id, action, accounts, [*outcomes, *more_outcomes], warnings, counted=counted)

    def __post_init__(self) -> None:
        self.outcomes = sorted(self.outcomes, key=lambda outcome: (-gravity(outcome), usual_place(outcome.order)))
        unchecked = {each.order.account for each in self.outcomes if not (each.fills_checked or each.order.live)}
        for account in self.accounts:
            if account.name in unchecked:
                account.fills_checked = False

    def suspect(self, what: Suspect, warnings: Sequence[str]) -> None:
        """If there are any such warnings, orders that were meant may still be open."""
        if warnings:
            self.suspects = [*self.suspects, what]
            self.warnings += warnings

    @property
    def still_quoting(self) -> bool:
        return any(account.still_quoting for account in self.accounts)

    @property
    def _has_no_blind_spot(self) -> bool:
        return not self.suspects and not self.still_quoting and not any(account.error for account in self.accounts)

    @property
    def complete(self) -> bool:
        # An order that fired has left another behind, which may be open or filled.
        unresolved = any(each.order.live or each.order.fired or each.outside for each in self.outcomes)
        may_have_lost_a_stop = any(account.may_have_lost_a_stop for account in self.accounts)
        return self._has_no_blind_spot and not unresolved and not may_have_lost_a_stop

    @property
    def exit(self) -> Exit:
        only_read_only = all(outcome.remark is Remark.READ_ONLY for outcome in self.outcomes)
        if self.outcomes and only_read_only and not self.counted and self._has_no_blind_spot:
            return Exit.REFUSED
        if not self.complete:
            return Exit.INCOMPLETE
        if any(map(was_beaten, self.outcomes)):
            return Exit.FILLED_FIRST
        return Exit.DONE

    @property
    def level(self) -> Level:
        if self.exit is not Exit.DONE:
            return Level.ALARM
        if self.problems or not self.fills_checked:
            return Level.WARNING
        return Level.GOOD

    @property
    def problems(self) -> list[str]:
        """Everything beyond the tally that the trader has to know."""
        lines = [f"{each.name}: {text}" for each in self.accounts for text in (each.error, *each.caveats) if text]
        if outside := [f"{each.order.account} {each.order.venue_id}" for each in self.outcomes if each.outside]:
            lines.append(f"The venue removed orders outside what was confirmed: {', '.join(outside)}")
        return [plain(line) for line in (*lines, *self.warnings)]

    @property
    def count_known(self) -> bool:
        return all(account.count_known for account in self.accounts)

    @property
    def fills_checked(self) -> bool:
        all_sized = all(each.fills_checked or each.order.live for each in self.outcomes)
        return all_sized and all(account.fills_checked for account in self.accounts)

    @property
    def heading(self) -> str:
        known = sum(not outcome.outside for outcome in self.outcomes) + self.counted.total()
        if self.count_known:
            return f"{self.action} {count(known, 'order')}"
        if known:
            return f"{self.action} at least {count(known, 'order')}"
        return f"{self.action} an unknown number of orders"

    @cached_property
    def parts(self) -> list[tuple[Level, str]]:
        """The result in a few words each, worst first."""
        parts = [(Level.ALARM, f"CHECK THE {suspect.upper()}") for suspect in self.suspects]
        if unread := [account.name for account in self.accounts if account.error]:
            parts.append((Level.ALARM, f"INCOMPLETE on {some(unread)}"))
        if quoted := [account.name for account in self.accounts if account.still_quoting]:
            parts.append((Level.ALARM, f"STILL QUOTING on {some(quoted)}"))
        if at_risk := [account.name for account in self.accounts if account.may_have_lost_a_stop]:
            parts.append((Level.ALARM, f"CHECK THE STOPS on {some(at_risk)}"))
        parts += tally(self.outcomes, self.counted)
        if spared := sum(account.spared for account in self.accounts):
            parts.append((Level.WARNING, f"{spared:,} spared and still open"))
        if not parts:
            parts.append(self._nothing_found())
        if not_held := [account.name for account in self.accounts if account.was_not_held]:
            parts.append((Level.WARNING, f"at times NOT HELD on {some(not_held)}"))
        if unchecked := [each.name for each in self.accounts if not each.error and not each.fills_checked]:
            parts.append((Level.WARNING, f"fills unchecked on {some(unchecked)}"))
        return parts

    def _nothing_found(self) -> tuple[Level, str]:
        nothing = "nothing was open" if self.count_known and self.fills_checked else "none is left"
        if any(account.kept_stops for account in self.accounts):
            nothing += " apart from any stops"
        if partly_read := [account.name for account in self.accounts if account.caveats]:
            return Level.WARNING, f"{nothing} in what is read, which is not all of {some(partly_read)}"
        return Level.INFO, nothing

    @property
    def summary(self) -> str:
        return f"{self.heading}: {', '.join(text for _, text in self.parts)}"

    def to_json(self) -> dict[str, Any]:
        return {
            "complete": self.complete,
            "fills_checked": self.fills_checked,
            "accounts": [account.to_json() for account in self.accounts],
            "orders": [outcome_json(outcome) for outcome in self.outcomes],
            "intervention": self.id,
            "warnings": list(self.warnings),
            "positions": [position_json(*pair) for pair in self.remaining_positions.positions],
            "positions_unknown": dict(self.remaining_positions.doubts),
        }
