"""The confirmation. It shows a frozen plan, opens on "No", and is hard to answer by accident."""

import asyncio
import dataclasses
import time
from collections.abc import Callable, Collection, Sequence

from textual import events

from ordertui import wording
from ordertui.core.accounts.duplicate_accounts import duplicate_account_warnings
from ordertui.core.accounts.purpose import Purpose, set_purpose
from ordertui.core.orders.order import usual_place
from ordertui.core.planning.plan import AccountPlan, Action, Plan, Request
from ordertui.core.planning.protection import markets_at_stake, protection_at_stake
from ordertui.core.planning.read_protection import read_protection_at_stake
from ordertui.core.text import cell_width, count, some
from ordertui.ui.dialogs.dialog import Button, Dialog, Sheet, key_of
from ordertui.ui.dialogs.prompt import ReasonPrompt
from ordertui.ui.widgets import columns as c
from ordertui.ui.widgets.lines import Line, fit, wrapped
from ordertui.ui.widgets.order_list import OrderList

GUARD_SECONDS = 0.25
# A held key or an unbracketed paste keeps the guard up until it pauses for this long.
_QUIET_SECONDS = 0.1
# The screen stands still for this long after a confirmation, so that no painting comes before the sends.
SEND_SECONDS = 0.05
WORD = "all"
# What is left of an escape sequence that arrived in pieces. Some of those end in "y".
_DEBRIS = ("[", "^", "$", ";")
_COLUMNS = (c.ACCOUNT, c.MARKET, c.SIDE, c.OUTCOME, c.KIND, c.PRICE, c.LEFT, c.UNIT, c.NOTIONAL)
_ROWS_KEPT = 3
# Seconds between looks at whether a check of a key has ended while the dialog is open.
_RIGHTS_POLL_SECONDS = 0.25
# Seconds between looks at what the plan does to stops. Each look goes through the accounts' open orders.
_PROTECTION_POLL_SECONDS = 1.0
# Seconds for the dialog's read of positions. It can be answered meanwhile.
_CHECK_SECONDS = 10.0
# Seconds for which that read stands when an option changes. A read for each key would use up the kill's rate limit.
_CHECK_STANDS_SECONDS = 5.0
_MOST_NOTE_LINES = 3
# Characters that are kept of what is typed in place of the word.
_MOST_TYPED = 10
HOLD_LENGTHS = (600.0, 3600.0, 60.0, None)
_STILL_QUOTING = 3


class Confirm(Dialog[None]):
    """The question before a plan is sent. The plan is frozen, but what it would do to positions is kept up to date."""

    def __init__(
        self,
        plan: Plan,
        notes: Sequence[str],
        reason: str | None,
        *,
        send: Callable[[Plan, str | None], None],
        replan: Callable[[Request], Plan],
        quoted: Callable[[Plan], int],
        quicker: Callable[[Plan], Plan | None],
        busy_accounts: Callable[[], Collection[str]],
    ) -> None:
        super().__init__()
        self._notes = notes
        self._reason = reason
        self._send = send
        self._replan = replan
        self._count_quoted = quoted
        self._quicker = quicker
        self._busy_accounts = busy_accounts
        self._opened_at = time.monotonic()
        self._typed = ""
        self._sent = False
        self._guard_until = float("inf")
        self._shown_rights: list[tuple[str, str]] = []
        self._check: asyncio.Task[None] | None = None
        """The reads of positions and stops that this dialog has asked for."""
        self._show(plan)

    def _show(self, plan: Plan) -> None:
        self.plan = plan
        self.heading = wording.headline(plan)
        self.tone = "alarm" if plan.needs_the_word else "warning"
        self._sweep = self._quicker(plan) if plan.request.action is Action.CANCEL else None
        self._totals = wording.totals(plan)
        self._start_check()
        self._describe_protection()
        self._quoted = 0 if plan.request.action is Action.CANCEL else self._count_quoted(plan)
        self._more_warnings = [
            *wording.attachment_notes(plan),
            *duplicate_account_warnings(part.account for part in plan.parts),
        ]
        self._list = OrderList(sorted(plan.orders, key=usual_place), lambda index: ("", "text", ""), _COLUMNS)

    def _start_check(self) -> None:
        """Read positions and stops again, since a stream may have missed a fill or a cancel."""
        self._stop_check()
        if any(markets_at_stake(self.plan.request, part) for part in self.plan.parts):
            self._check = asyncio.create_task(self._run_check())

    async def _run_check(self) -> None:
        # These reads go on after the answer, and must not be ahead of those that its cancels wait for.
        set_purpose(Purpose(can_stand_back=True))
        since = max(self._opened_at, time.monotonic() - _CHECK_STANDS_SECONDS)
        await read_protection_at_stake(self.plan, _CHECK_SECONDS, since=since)
        self._check = None
        self._update_protection()

    def _stop_check(self) -> None:
        if self._check:
            self._check.cancel()
            self._check = None

    def _describe_protection(self) -> None:
        at_stake = protection_at_stake(self.plan, self._busy_accounts())
        self._stops_note = wording.positions.stops_note(self.plan, at_stake, is_checking=self._check is not None)
        self._losses = [wording.positions.loss(loss) for loss in at_stake.losses]

    def _update_protection(self) -> None:
        if self._sent:
            return
        shown = (self._stops_note, self._losses)
        self._describe_protection()
        if shown != (self._stops_note, self._losses):
            self.frame.repaint()

    def _raise_guard(self) -> None:
        self._guard_until = time.monotonic() + GUARD_SECONDS

    def on_mount(self) -> None:
        self.set_interval(_RIGHTS_POLL_SECONDS, self._repaint_if_rights_changed)
        self.set_interval(_PROTECTION_POLL_SECONDS, self._update_protection)

    def on_unmount(self) -> None:
        self._stop_check()

    def _repaint_if_rights_changed(self) -> None:
        if not self._sent and self._shown_rights != _about_rights(self.plan):
            self.frame.repaint()

    def on_screen_resume(self) -> None:
        self._raise_guard()

    def above(self, width: int) -> Sequence[Line]:
        plan = self.plan
        lines: list[Line] = [[(self._totals, "text bold")]] if self._totals else []
        self._shown_rights = _about_rights(plan)
        for text, look in self._shown_rights:
            lines += wrapped(text, look, width)
        warnings = [*(self._notes if plan.request.action is Action.CANCEL else ())]
        warnings += (*plan.check.doubts, *plan.check.notes) if plan.check else ()
        warnings += self._more_warnings
        lines += [*self._about_new_orders(width), *self._about_positions(width)]
        if self._sweep:
            warnings.append(
                f"By id this takes about {plan.seconds:.0f}s. A sweep covers the same orders in about "
                f"{self._sweep.seconds:.0f}s, and takes new ones in its scope too: press w."
            )
        for warning in filter(None, warnings):
            lines += wrapped(warning, "warning", width)
        table = [[], self._list.header(width, self.first_line)] if plan.orders else []
        room = self.room - len(lines) - len(table) - min(len(plan.orders), _ROWS_KEPT)
        return [*lines, *_account_lines(plan, width, room), *table]

    def _about_new_orders(self, width: int) -> list[Line]:
        request = self.plan.request
        if request.hold:
            words = f"For {wording.holds.length(request.hold)}, each new order in this scope is cancelled too."
            return wrapped(f"{words} {wording.holds.NOT_A_BLOCK}", "warning", width)
        if self._quoted >= _STILL_QUOTING:
            return wrapped(
                f"Still quoting here: {self._quoted:,} new in a minute. h holds the scope clear.", "warning bold", width
            )
        if request.action is Action.CANCEL:
            return []
        return wrapped("Orders placed in this scope before it arrives go too.", "muted", width)

    def _about_positions(self, width: int) -> list[Line]:
        texts = self._losses
        most = max(2, self.room // 4)
        if len(texts) > most:
            shown = texts[: most - 1]
            texts = [*shown, f"and {len(texts) - len(shown)} more that lose protection: p lists them all"]
        lines = wrapped(self._stops_note or "", "warning", width)[:_MOST_NOTE_LINES]
        for text in texts:
            lines += wrapped(f"- {text}", "warning bold", width, "  ")
        return lines

    def body(self, width: int) -> tuple[int, Callable[[int], Line]]:
        return len(self._list), self._list.line

    def below(self, width: int) -> Sequence[Line]:
        lines: list[Line] = [[("Reason: ", "muted"), (self._reason, "text")]] if self._reason else []
        if self.plan.needs_the_word:
            ask = [("Type ", "text"), (WORD, "alarm bold"), (" and press Enter: ", "text")]
            lines.append([*ask, (self._typed, "text bold"), ("_", "accent bold")])
        return lines

    def buttons(self) -> Sequence[Button]:
        plan = self.plan
        buttons: list[Button] = [
            ("escape", "> No (esc)" if plan.needs_the_word else "> No (enter)", "text bold reverse")
        ]
        if not plan.needs_the_word:
            buttons.append(("y", f"y Yes, {'hold' if plan.request.hold else plan.request.action}", "alarm bold"))
        if plan.may_take_protection or plan.request.keep_stops or self._losses:
            buttons.append(("s", f"s [{'x' if plan.request.keep_stops else ' '}] keep stops", "text"))
        if plan.request.action is not Action.CANCEL:
            length = plan.request.hold
            buttons.append(("h", f"h [x] {wording.holds.length(length)}" if length else "h [ ] hold", "text"))
        if self._sweep:
            buttons.append(("w", "w sweep", "text"))
        return [*buttons, ("r", "r reason", "text")]

    def take_key(self, event: events.Key) -> None:
        if self._sent:
            return
        if event.key == "escape" or event.key.startswith("alt+") or event.character in _DEBRIS:
            self.close()
        # A key counts from when it was pressed, not from when a busy screen got round to it.
        elif event.time < self._guard_until:
            self._guard_until = max(self._guard_until, event.time + _QUIET_SECONDS)
            # Ignoring this key would be the dangerous choice.
            if key_of(event) == "s" and not self.plan.request.keep_stops:
                super().take_key(event)
        elif self._confirms(event):
            self._sent = True
            self._send(self.plan, self._reason)
            self.set_timer(SEND_SECONDS, self.close)
        else:
            super().take_key(event)

    def _confirms(self, event: events.Key) -> bool:
        if self.plan.needs_the_word:
            return event.key == "enter" and self._typed.lower() == WORD
        return key_of(event) == "y" and (bool(self.plan.orders) or self.plan.request.action is not Action.CANCEL)

    def press(self, key: str, character: str | None) -> None:
        request = self.plan.request
        if self._typed and (character or key in ("backspace", "enter")):
            self._go_on_typing(key, character)
        elif key in ("enter", "ctrl+c", "n", "q"):
            self.close()
        elif key == "s":
            self._show(self._replan(dataclasses.replace(request, keep_stops=not request.keep_stops)))
        elif key == "h" and request.action is not Action.CANCEL:
            self._choose_next_hold()
        elif key == "p" and self._losses:
            self._list_losses()
        elif key == "w" and self._sweep:
            self._show(self._sweep)
            self._raise_guard()
        elif key == "r":
            self.app.push_screen(ReasonPrompt(self._reason or ""), self._take_reason)
        elif not self.scroll_with(key):
            self._take_other_key(key, character)

    def _go_on_typing(self, key: str, character: str | None) -> None:
        """Take a key while the word is being typed. An Enter that gets here follows some other word."""
        if character:
            self._typed = (self._typed + character)[:_MOST_TYPED]
        elif key == "backspace":
            self._typed = self._typed[:-1]
        else:
            self._typed = ""
            self.hint = f"That was not '{WORD}', so nothing was sent."

    def _choose_next_hold(self) -> None:
        request = self.plan.request
        next_index = (HOLD_LENGTHS.index(request.hold) + 1) % len(HOLD_LENGTHS)
        length = HOLD_LENGTHS[next_index]
        self._show(self._replan(dataclasses.replace(request, hold=length)))
        if length:
            self.hint = "h again changes the time."

    def _list_losses(self) -> None:
        def lines(width: int) -> list[Line]:
            return [line for text in self._losses for line in wrapped(text, "warning", width, "  ")]

        self.app.push_screen(Sheet("Positions that lose their stops", lines))

    def _take_other_key(self, key: str, character: str | None) -> None:
        if not self.plan.needs_the_word:
            # Stray typing is not an answer, and neither is a "y" in the midst of it.
            self._raise_guard()
            self.unbound(key, character)
            return
        self._typed = character or ""
        if key != WORD[0]:
            self.hint = f"This one needs the word '{WORD}', then Enter."

    def _take_reason(self, reason: str | None) -> None:
        self._reason = reason or self._reason
        self.frame.repaint()


def _about_rights(plan: Plan) -> list[tuple[str, str]]:
    """Texts and their looks. Only the first account's reason is given, to leave room for the orders."""
    accounts = [part.account for part in plan.parts]
    refused = [account for account in accounts if account.rights.refusal]
    texts = [(text, "alarm bold") for text in wording.rights.cannot_cancel(refused[:1])]
    if refused[1:]:
        texts.append((f"Also cannot cancel: {some(account.name for account in refused[1:])}", "alarm bold"))
    unchecked = wording.rights.not_known(accounts)
    if len(unchecked) > 1:
        unchecked = [f"{unchecked[0]} (and {len(unchecked) - 1} more)"]
    return [*texts, *((text, "muted") for text in unchecked)]


def _account_lines(plan: Plan, width: int, room: int) -> list[Line]:
    """Accounts in trouble come first, and those that do not fit are counted."""
    parts = [p for p in plan.parts if p.orders or p.calls or p.incomplete_reason or p.deferred or p.account.caveats]
    parts.sort(key=lambda part: (not part.incomplete_reason, not (part.account.caveats or part.account.read_only)))
    indent = min(max((cell_width(part.account.name) for part in parts), default=0), width // 3) + 2
    lines: list[Line] = []
    for shown, part in enumerate(parts):
        own = _lines_of(part, indent, width)
        if lines and len(lines) + len(own) + (part is not parts[-1]) > room:
            return [*lines, _line_for_the_rest(parts[shown:])]
        lines += own
    return lines


def _line_for_the_rest(parts: Sequence[AccountPlan]) -> Line:
    orders = sum(len(part.orders) for part in parts)
    line: Line = [(f"+{len(parts)} more: {count(orders, 'order')}", "muted")]
    unread = [part for part in parts if part.incomplete_reason]
    if not unread:
        return line
    return [*line, (f", and {len(unread)} not read in full", "warning bold")]


def _lines_of(part: AccountPlan, indent: int, width: int) -> list[Line]:
    words = f"{count(len(part.orders), 'order')}: {wording.describe_calls(part)}"
    lines: list[Line] = [[(fit(part.account.name, indent - 2) + "  ", "text"), (words, "muted")]]
    for doubt in filter(
        None, (part.incomplete_reason and f"may have more: {part.incomplete_reason}", *part.account.caveats)
    ):
        lines += [[(" " * indent, "text"), *line] for line in wrapped(doubt, "warning", width - indent)[:2]]
    return lines
