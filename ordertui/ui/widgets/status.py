"""What the trader must not miss: work in progress, its result, and accounts that cannot be trusted."""

import re
import time
from collections.abc import Sequence
from dataclasses import replace

from ordertui import wording
from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.activity import Level, Notice
from ordertui.core.desk import Desk
from ordertui.core.engine.result import Result
from ordertui.core.orders.term import Test
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.plan import Action, Request
from ordertui.core.planning.protection import RemainingPositions
from ordertui.core.text import count, duration, some
from ordertui.ui.actions import Keymap
from ordertui.ui.pacer import Recount
from ordertui.ui.theme import LEVEL_ROLES
from ordertui.ui.view import View
from ordertui.ui.widgets.banners import banner, hold_lines, others_lines
from ordertui.ui.widgets.held import still_held_lines
from ordertui.ui.widgets.lines import Line, Lines, Span, rule, spread, wrapped

_BAR_WIDTH = 20
_MOST_TROUBLES = 3
# Enough lines, at 80 columns, for a reason that gives two addresses.
_MOST_REFUSAL_LINES = 5
_HINT_SECONDS = 6.0
# Seconds for which a result is followed by what is held, and newly quoted, where it cancelled.
_HELD_SECONDS = 60.0
_MOST_HELD_LINES = 3
_LONG_WAIT, _MOST_WAIT_LINES = 1.0, 3


def _stamp(seconds: float) -> str:
    return time.strftime(" %H:%M:%S ", time.gmtime(seconds))


def _without_path(text: str) -> str:
    """A banner is one line, which the config's path would fill."""
    return re.sub(r"^\S*[/.]\S*: ", "", text)


def _trouble(account: Account) -> str:
    if account.state is AccountState.STALE:
        return f"{account.name} is STALE, last listed {duration(account.stale_for() or 0)} ago: {account.error}"
    word = "DOWN, orders not shown" if account.state is AccountState.DOWN else "INCOMPLETE"
    return f"{account.name} is {word}: {_without_path(account.error or '')}"


class Status(Lines):
    ground = "surface"

    def __init__(self, desk: Desk, view: View, keymap: Keymap) -> None:
        super().__init__()
        self.alarms: list[Notice] = []
        """These stay until the trader dismisses them."""
        self.result: tuple[float, Result] | None = None
        self._swept: tuple[Request, Test] | None = None
        self._held = RemainingPositions()
        self._recount_held = Recount(self._update_held)
        self._desk = desk
        self._view = view
        self._keymap = keymap
        self._hint: tuple[float, str] = (0.0, "")

    def hint(self, text: str) -> None:
        self._hint = (time.monotonic() + _HINT_SECONDS * bool(text), text)

    def show_result(self, result: Result, request: Request) -> None:
        self.result = (time.time(), result)
        self._held = result.remaining_positions
        is_sweep = request.action is not Action.CANCEL
        self._swept = (request, request.test(self._desk.accounts.values())) if is_sweep else None

    def draw(self, width: int, height: int) -> Sequence[Line]:
        lines = self._rate_limit_lines(width)
        lines += self._trouble_lines(width)
        lines += self._cannot_cancel_lines(width)
        lines += [banner(text, "warning", width) for text in self._setup_warnings()]
        lines += others_lines(self._desk.others, width)
        lines += (line for hold in self._desk.holds for line in hold_lines(hold, self._keymap.key("let_go"), width))
        if unknown := len(self._view.unknown):
            lines.append(
                banner(f"{count(unknown, 'order')} UNKNOWN: a cancel may or may not have landed", "alarm", width)
            )
        if self.alarms:
            earlier = f"+{len(self.alarms) - 1} earlier · " * (len(self.alarms) > 1)
            keys = f"{earlier}{self._keymap.key('results')} results · {self._keymap.key('back')} dismiss"
            lines.append(banner(self.alarms[-1].text, "alarm", width, keys))
        return [*lines, *self._main_lines(width)]

    def _rate_limit_lines(self, width: int) -> list[Line]:
        """How old the rate limits have made the screen. It is only a warning if that touches the orders."""
        accounts = self._desk.accounts.values()
        late_orders = wording.rate_limits.late_orders(accounts)
        phrases = [*late_orders, *wording.rate_limits.late_extras(accounts)]
        if not phrases:
            return []
        lines = wrapped(f"Rate limit: {' · '.join(phrases)}", "warning" if late_orders else "muted", width - 2)
        return [[(" ", "text"), *line] for line in lines]

    def _trouble_lines(self, width: int) -> list[Line]:
        """A ban explains the failures of all the accounts that it binds."""
        accounts = self._desk.accounts.values()
        lines = [banner(text, "alarm", width) for text in wording.rate_limits.bans(accounts)]
        troubled = [account for account in accounts if account.error and not account.rate_limits.banned_for]
        lines += [banner(_trouble(account), "warning", width) for account in troubled[:_MOST_TROUBLES]]
        if others := troubled[_MOST_TROUBLES:]:
            lines.append(banner(f"Also in trouble: {some(account.name for account in others)}", "warning", width))
        return lines

    def _cannot_cancel_lines(self, width: int) -> list[Line]:
        """The reason of the first account whose key cannot cancel, and the names of the others."""
        refused = [account for account in self._desk.accounts.values() if account.rights.refusal]
        if not refused:
            return []
        first, *others = refused
        (reason,) = wording.rights.cannot_cancel([first])
        texts = [text for line in wrapped(reason, "alarm", width - 2) for text, _ in line][:_MOST_REFUSAL_LINES]
        if others:
            texts.append(f"Also cannot cancel: {some(account.name for account in others)}")
        return [banner(text, "alarm", width) for text in texts]

    def _setup_warnings(self) -> list[str]:
        """The first of each kind. All are in the activity list, in full."""
        kinds = (
            self._desk.duplicate_accounts,
            [f"Config: {_without_path(text)}" for text in self._desk.config_mistakes],
        )
        return [f"(+{len(texts) - 1} more) " * (len(texts) > 1) + texts[0] for texts in kinds if texts]

    def _progress_lines(self, width: int) -> list[Line]:
        work = self._desk.running[-1]
        progress = work.progress
        head, *waits = wording.progress(progress)
        done = _BAR_WIDTH * progress.finished // max(1, progress.total)
        others = f" (+{len(self._desk.running) - 1} more)" * (len(self._desk.running) > 1)
        words = [(f" {work.plan.request.action}{others}: ", "warning bold"), (head, "text" if waits else "good bold")]
        bar = [("█" * done, "accent"), ("░" * (_BAR_WIDTH - done), "muted")] if width >= 100 else []
        # Most waits are over at once, and lines that came and went would shake the table.
        lasting = "; ".join(waits) if progress.seconds > _LONG_WAIT else ""
        below = [[(" ", "text"), *line] for line in wrapped(lasting, "warning", width - 2)[:_MOST_WAIT_LINES]]
        return [
            spread(words, [*bar, (f" {self._keymap.key('stop')} stops ", "muted")], width),
            *(below if lasting else ()),
        ]

    def _main_lines(self, width: int) -> list[Line]:
        if time.monotonic() < self._hint[0]:
            return [[(" ", "text"), *line] for line in wrapped(self._hint[1], "warning", width - 2)[:3]]
        if self._desk.running:
            return self._progress_lines(width)
        if self.result is None or self._desk.holds:
            return [[]] * (not self._desk.holds)
        finished, result = self.result
        is_an_alarm = self.alarms and self.alarms[-1].text == result.summary
        lines = [] if is_an_alarm else [self._result_line(finished, result, width)]
        if time.time() < finished + _HELD_SECONDS:
            self._recount_held.run_if_due()
            held = still_held_lines(self._held, "text", width - 2, _MOST_HELD_LINES)
            lines += [[(" ", "text"), *line] for line in held]
        if quoting := self._quoting_since(finished):
            lines.append([(f" {quoting}", "warning bold")])
        return lines

    def _update_held(self) -> None:
        """The line is in the present tense, so it follows the fills and cancels that come after the result."""
        self._held = self._held.up_to_date()

    def _quoting_since(self, finished: float) -> str:
        if self._swept is None or time.time() > finished + _HELD_SECONDS:
            return ""
        (request, selects), key = self._swept, self._keymap.key
        keys = f"{key('kill')} then h" if request.action is Action.KILL else key("hold")
        placed = self._desk.placements.within(selects, since=finished)
        return f"Still quoting: {placed:,} placed there since. {keys} holds it clear." * bool(placed)

    def _result_line(self, finished: float, result: Result, width: int) -> Line:
        line: list[Span] = [(_stamp(finished), "muted"), (f"{result.heading}: ", "text")]
        for level, text in result.parts:
            line += [(text, LEVEL_ROLES[level] + " bold"), (" · ", "muted")]
        line.pop()
        if result.problems:
            line += [(" · ", "muted"), ("; ".join(result.problems), "warning bold")]
        return spread(line, [(f" {self._keymap.key('results')} results ", "muted")], width)


def activity_lines(notices: Sequence[Notice], width: int, *, wrap: bool = False) -> list[Line]:
    looks = LEVEL_ROLES | {Level.INFO: "muted", Level.ALARM: "alarm bold"}
    lines: list[Line] = []
    for notice in notices:
        stamp, look = _stamp(notice.time), looks[notice.level]
        for line in wrapped(notice.text, look, width - len(stamp)) if wrap else [[(notice.text, look)]]:
            lines.append([(stamp, "muted"), *line])
            stamp = " " * len(stamp)
    return lines


class ActivityPane(Lines):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._notices = desk.activity.notices

    def draw(self, width: int, height: int) -> Sequence[Line]:
        latest = [self._notices[index] for index in range(-min(len(self._notices), height - 1), 0)]
        quiet: list[Line] = [[(" Fills, cancels and connection changes will show here.", "muted")]]
        return [rule("Activity", width), *(activity_lines(latest, width) or quiet)]


def why_empty(desk: Desk, view: View, check: FilterCheck, keymap: Keymap, width: int) -> list[Line]:
    """What an empty table says. It calls an account empty only if all of its orders are known and fresh."""
    accounts = desk.accounts_in(view.filter)
    if view.filter and view.live:
        is_all_read = all(account.is_fresh for account in accounts)
        summary = wording.no_match(view.filter, replace(check, doubts=()), is_all_read=is_all_read)
        summary += f" Press {keymap.key('back')} to see all {count(view.live, 'order')}."
    else:
        summary = _no_orders(accounts)
    lines: list[Line] = [[], *wrapped(summary, "text bold", width - 6), []]
    for account in sorted(accounts, key=lambda account: account.is_fresh):
        if doubt := _doubt_about_orders(account):
            lines += wrapped(f"{account.name}: {doubt}", "warning", width - 6, "  ")
        elif not view.live:
            place = f"what is read of {account.identity}" if account.caveats else account.identity
            lines += wrapped(f"{account.name}: none open in {place}", "muted", width - 6, "  ")
    return [[("   ", "text"), *line] for line in lines]


def _no_orders(accounts: Sequence[Account]) -> str:
    if not all(account.complete for account in accounts):
        return "Nothing to show yet: not every account has been read."
    if not all(account.is_fresh for account in accounts):
        return "Nothing to show: not every account has been read lately."
    if any(account.caveats for account in accounts):
        return "No open orders in what is read."
    return "No open orders."


def _doubt_about_orders(account: Account) -> str | None:
    if account.error:
        return account.error
    if account.is_fresh:
        return None
    is_slowed = wording.rate_limits.has_slowed_listing(account)
    if not account.complete:
        return "waiting for the rate limit" if is_slowed else "connecting"
    age = f"last listed {duration(account.unconfirmed_for())} ago"
    return f"{age}, because of the rate limit" if is_slowed else age
