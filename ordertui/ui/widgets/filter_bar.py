"""The filter bar: applies each valid keystroke, completes keys and values, and shows errors in place."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence

from rich.cells import cell_len
from textual import events

from ordertui.core.desk import Desk
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.order import is_opaque
from ordertui.core.orders.term import CHOICES, KEYS, NUMBER_KEYS, FilterError, quote, spellings_of
from ordertui.core.text import plain
from ordertui.ui.scope_watch import ScopeWatch
from ordertui.ui.view import View
from ordertui.ui.widgets.lines import Line, Lines, Span, spread, width_of, wrapped

_LONGEST = 2000
_MOST_OFFERED = 30
_LAST_WORD = re.compile(r"\S*\s*$")
_UNFINISHED = re.compile(r"(?:^|\s)-?(?:(?P<key>\w+):(?:[^\s,]*,)*)?(?P<stem>[^\s,:<>]*)$")


def _indented(text: str, look: str, width: int) -> list[Line]:
    return [[("    ", "text"), *line] for line in wrapped(text, look, width - 5)[:2]]


class FilterBar(Lines):
    """Not Textual's `Input`, which lays the whole screen out again on every keystroke."""

    def __init__(
        self,
        desk: Desk,
        view: View,
        watch: ScopeWatch,
        named: Mapping[str, str],
        apply: Callable[[Filter], None],
        summary: Callable[[], Line],
    ) -> None:
        super().__init__()
        self.editing = False
        self.text = ""
        self.error: str | None = None
        self._desk = desk
        self._view = view
        self._watch = watch
        self._named = named
        self._apply = apply
        self._summary = summary
        self._caret = 0
        self._before = Filter()
        self._cycle: tuple[str, list[str]] | None = None

    def begin(self, seed: str = "") -> None:
        if not self.editing:
            self.editing, self._before = True, self._view.filter
            kept = "" if seed else str(self._before)
            self._edit(f"{kept} ".lstrip() + seed, "")

    def abandon(self) -> None:
        if self.editing:
            self.editing, self.error = False, None
            self._apply(self._before)

    def leave(self) -> None:
        """Keep the filter if it is valid. A half-applied one must never become a sweep's scope."""
        if self.error:
            self.abandon()
        self.editing = False

    def insert(self, text: str) -> None:
        self._edit(self.text[: self._caret] + plain(" ".join(text.splitlines())), self.text[self._caret :])

    def take_key(self, event: events.Key) -> None:
        key, head, tail = event.key, self.text[: self._caret], self.text[self._caret :]
        carets = {
            "left": len(head) - 1,
            "right": len(head) + 1,
            "home": 0,
            "ctrl+a": 0,
            "end": _LONGEST,
            "ctrl+e": _LONGEST,
        }
        edits = {
            "backspace": (head[:-1], tail),
            "delete": (head, tail[1:]),
            "ctrl+w": (_LAST_WORD.sub("", head, 1), tail),
            "ctrl+u": ("", tail),
            "ctrl+k": (head, ""),
        }
        if key != "tab":
            self._cycle = None
        if event.is_printable and event.character:
            self.insert(event.character)
        elif key in edits:
            self._edit(*edits[key])
        elif key in carets:
            self._caret = max(0, min(carets[key], len(self.text)))
        elif key == "tab":
            self._complete(head, tail)
        elif key in ("escape", "ctrl+c"):
            self.abandon()
        elif key in ("enter", "down") and not self.error:
            self.leave()

    def _edit(self, head: str, tail: str) -> None:
        self.text, self._caret = (head + tail)[:_LONGEST], min(len(head), _LONGEST)
        try:
            scope = Filter.parse(self.text, self._named)
            self._desk.check_filter(scope)
        except FilterError as error:
            self.error = str(error)
        else:
            self.error = None
            if scope != self._view.filter:
                self._apply(scope)

    def _values(self, key: str) -> Sequence[str]:
        samples = [group.sample for group in self._view.groups.values()]
        if key == "market":
            return sorted({order.market for order in samples if order.market})
        if key == "asset":
            return sorted({name.lower() for order in samples for name in spellings_of(key, order)[:1]})
        if key == "outcome":
            known = (order for order in samples if order.outcome is not None)
            return sorted({name for order in known for name in (str(order.outcome), order.outcome_label) if name})
        accounts = self._desk.accounts.values()
        names = {"account": [each.name for each in accounts], "venue": sorted({each.venue for each in accounts})}
        return names.get(key) or CHOICES.get(key, ())

    def _market_aliases(self) -> list[str]:
        """Token ids and hashes are left out, since nobody begins to type one."""
        aliases = {alias for group in self._view.groups.values() for alias in group.sample.market_aliases}
        return sorted(alias for alias in aliases if not alias.isdecimal() and not is_opaque(alias))

    def _offers(self, head: str) -> tuple[str, list[str]]:
        """The unfinished word before the caret, and what it could become."""
        found = _UNFINISHED.search(head)
        if found is None:
            return "", []
        if found["key"]:
            typed_key = found["key"].lower()
            values = list(self._values(typed_key))
            stem = found["stem"].lower()
            if typed_key == "market" and not any(value.lower().startswith(stem) for value in values):
                values = self._market_aliases()
            choices = [quote(value, after_key=True) for value in values]
        else:
            choices = [f"@{name}" for name in self._named] + [
                key + (">" if key in NUMBER_KEYS else ":") for key in KEYS
            ]
        return found["stem"], [choice for choice in choices if choice.lower().startswith(found["stem"].lower())]

    def _complete(self, head: str, tail: str) -> None:
        if self._cycle is None:
            prefix, offers = self._offers(head)
            start = head[: len(head) - len(prefix)]
            if not (self.error or (prefix and offers)) and (meant := self._watch.now().suggestion):
                self._edit(str(meant), "")
                return
            if len(offers) <= 1:
                self._edit(start + next(iter(offers), prefix), tail)
                return
            self._cycle = (start, offers)
        start, offers = self._cycle
        offers.append(offers.pop(0))
        self._edit(start + offers[-1], tail)
        if offers[-1].endswith(":"):
            self._cycle = None  # The next Tab is for this key's values.

    def draw(self, width: int, height: int) -> Sequence[Line]:
        summary = self._summary()
        if not self.editing:
            scope = str(self._view.filter)
            field: list[Span] = [(" / ", "accent bold"), (scope or "filter", "text bold" if scope else "muted")]
            return [spread(field, summary, width), *self._findings(width)]
        room = width - width_of(summary) - 5
        head = self.text[: self._caret][-room:]
        while cell_len(head) > room:
            head = head[1:]
        under, tail = self.text[self._caret : self._caret + 1] or " ", self.text[self._caret + 1 :]
        look = "alarm bold" if self.error else "text bold"
        field = [
            (" / ", "accent bold reverse"),
            (f" {head}", look),
            (under, f"{look} reverse"),
            (tail, look),
        ]
        return [spread(field, summary, width), *self._help(width)]

    def _findings(self, width: int) -> list[Line]:
        check = self._watch.latest
        if check.refusal:
            return _indented(check.refusal, "alarm", width)
        # An empty table has the suggestion in it.
        doubts = check.doubts if len(self._view) or not check.suggestion else ()
        return _indented(" ".join((*doubts, *check.notes)), "warning" if doubts else "muted", width)

    def _help(self, width: int) -> list[Line]:
        prefix, offers = self._cycle or self._offers(self.text[: self._caret])
        if self.error and not offers:
            return _indented(self.error, "alarm", width)
        if not (self.error or self._cycle or (prefix and offers)):
            if meant := self._watch.latest.suggestion:
                return [
                    [("    tab ", "accent bold"), (str(meant), "text bold"), ("  is probably what you mean", "muted")]
                ]
            if findings := self._findings(width):
                return findings
        if not offers:
            return [[("    enter applies · esc goes back · a,b is or · -term negates · * is a glob", "muted")]]
        labels = [self._label(offer) for offer in offers[:_MOST_OFFERED]]
        # Where tab can finish the term, the offers say more than the error would.
        problem = [(f"{self.error}  ", "alarm")] if self.error and not self._is_only_unfinished(prefix, offers) else []
        return [[("    ", "text"), *problem, ("tab ", "accent bold"), ("  ".join(labels), "muted")]]

    def _label(self, offer: str) -> str:
        """A named filter is offered with its terms. A market can begin with "@" too, as Hyperliquid's @107 does."""
        unfinished = _UNFINISHED.search(self.text[: self._caret])
        is_a_value = unfinished is not None and unfinished["key"] is not None
        if offer.startswith("@") and not is_a_value and offer[1:] in self._named:
            return f"{offer} ({self._named[offer[1:]]})"
        return offer

    def _is_only_unfinished(self, prefix: str, offers: Sequence[str]) -> bool:
        head, tail = self.text[: self._caret], self.text[self._caret :]
        finished = head.removesuffix(prefix) + offers[0]
        with contextlib.suppress(FilterError):
            whole = finished.rpartition(" ")[0] if finished.endswith((":", ">")) else finished
            self._desk.check_filter(Filter.parse(whole + tail, self._named))
            return True
        return False
