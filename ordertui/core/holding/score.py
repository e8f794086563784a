"""What a hold has removed. Only the orders that need attention stay in memory."""

import contextlib
import tempfile
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from typing import IO, Any

import msgspec
from msgspec.structs import replace

from ordertui.core.engine.outcome import Outcome
from ordertui.core.engine.result import AccountResult, outcome_json, was_beaten
from ordertui.core.orders.order import EXACT, ZERO, State

Name = tuple[str, str, str]

# Two clearings can answer for one order, but only within moments of each other.
_REMEMBERED = 5000
_MOST_WARNINGS = 10


def name_of(outcome: Outcome) -> Name:
    return outcome.order.account, outcome.order.family, outcome.order.id


class Score:
    def __init__(self, *, keeps_rows: bool) -> None:
        """With `keeps_rows`, the other orders go to a temporary file, for `rows` to read back."""
        self.eventful: dict[Name, Outcome] = {}
        self.uneventful: Counter[State] = Counter()
        self.markets: defaultdict[str, set[str]] = defaultdict(set)
        self.lacking: defaultdict[str, set[str]] = defaultdict(set)
        """By account, those of `fills_checked` and `count_known` that have been false."""
        self.warnings: list[str] = []
        self._recent: OrderedDict[Name, State] = OrderedDict()
        self._keeps_rows = keeps_rows
        self._spool: IO[bytes] | None = None

    def has(self, name: Name) -> bool:
        return name in self.eventful or name in self._recent

    def add_report(self, report: AccountResult) -> None:
        flags = (flag for flag in ("fills_checked", "count_known") if not report.account.get(flag, True))
        self.lacking[report.account["name"]].update(flags)
        for outcome in report.outcomes:
            self.add(outcome)
        self.warn(text for text in report.warnings if "fills are unchecked" not in text)

    def warn(self, texts: Iterable[str]) -> None:
        self.warnings = list(dict.fromkeys((*self.warnings, *texts)))[:_MOST_WARNINGS]

    def add(self, outcome: Outcome) -> None:
        """A later word on an order replaces an earlier one, but no fill is forgotten, and no end undone."""
        name, order = name_of(outcome), outcome.order
        earlier = self.eventful.get(name)
        if order.live and (name in self._recent or (earlier and not earlier.order.live)):
            return
        if earlier and was_beaten(earlier):
            since = max(EXACT.subtract(order.filled, earlier.order.filled), ZERO)
            outcome = outcome._replace(filled_first=max(outcome.filled_first, earlier.filled_first + since))
            if earlier.order.state is State.FILLED:
                outcome = outcome._replace(order=replace(earlier.order, filled=max(order.filled, earlier.order.filled)))
        self.markets[order.account].add(order.market)
        if order.live or order.fired or outcome.outside or was_beaten(outcome):
            self.uneventful -= Counter([self._recent.pop(name)] if name in self._recent else [])
            self.eventful[name] = outcome
        elif name not in self._recent and not (earlier and not earlier.order.live):
            self.eventful.pop(name, None)
            self._count(name, outcome)

    def _count(self, name: Name, outcome: Outcome) -> None:
        self.uneventful[outcome.order.state] += 1
        self._recent[name] = outcome.order.state
        if len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)
        if not outcome.fills_checked:
            self.lacking[outcome.order.account].add("fills_checked")
        try:
            if self._keeps_rows:
                self._spool = self._spool or tempfile.TemporaryFile(prefix="ordertui-")  # noqa: SIM115
                self._spool.write(msgspec.json.encode((name, outcome_json(outcome))) + b"\n")
        except OSError as error:
            self._keeps_rows = False
            self.warn([f"some cancelled orders are only in the journal: no temporary file ({error.strerror})"])

    def rows(self) -> Iterator[dict[str, Any]]:
        """The uneventful orders, as in the JSON. They can be read once."""
        if spool := self._spool:
            with contextlib.suppress(OSError, msgspec.DecodeError), spool:
                spool.seek(0)
                pairs = (msgspec.json.decode(line, type=tuple[Name, dict[str, Any]]) for line in spool)
                yield from (row for name, row in pairs if name not in self.eventful)
