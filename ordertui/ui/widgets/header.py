"""The top of the screen: who is at the desk, and the state of each account."""

import time
from collections.abc import Sequence

from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import who
from ordertui.core.text import duration
from ordertui.ui.widgets.lines import Line, Lines, Span, spread, width_of

_GLYPHS = {
    AccountState.CONNECTING: ("◌", "muted"),
    AccountState.LIVE: ("●", "good"),
    AccountState.POLLING: ("○", "warning"),
    AccountState.STALE: ("◐", "alarm bold"),
    AccountState.DOWN: ("✗", "alarm bold"),
}
_MOST_ROWS = 3


def account_glyph(account: Account) -> Span:
    return _GLYPHS[_state_for_glyph(account)]


def _state_for_glyph(account: Account) -> AccountState:
    """An account looks healthy only while all of its orders are known and fresh."""
    if account.state is AccountState.DOWN or account.is_fresh:
        return account.state
    if account.error:
        return AccountState.STALE
    if account.complete:
        return AccountState.POLLING
    return AccountState.CONNECTING


def _state_in_words(account: Account, with_round_trip: bool) -> str:
    state = account.state
    if state is AccountState.STALE:
        return f"STALE {duration(account.stale_for() or 0)}"
    if account.error:
        return "DOWN" if state is AccountState.DOWN else "INCOMPLETE"
    if not account.complete:
        return AccountState.CONNECTING.value
    if not account.is_fresh:
        return f"{duration(account.unconfirmed_for())} old"
    if with_round_trip and account.adapter and account.adapter.round_trip:
        return f"{state} {account.adapter.round_trip * 1000:.0f}ms"
    return state.value


def _chip(account: Account, with_round_trip: bool) -> list[Span]:
    glyph, look = account_glyph(account)
    is_live = _state_for_glyph(account) is AccountState.LIVE
    notes = {" TESTNET": account.testnet, " partial": bool(account.caveats), " read-only": account.read_only}
    shown_notes = "".join(note for note, applies in notes.items() if applies)
    chip = [
        (f" {glyph} ", look),
        (account.name, "text"),
        (f" {_state_in_words(account, with_round_trip)}", "muted" if is_live else look),
        (f"{shown_notes} ", "warning"),
    ]
    if account.rights.refusal:
        chip.append(("CANNOT CANCEL ", "alarm bold"))
    return chip


class Header(Lines):
    ground = "surface"

    def __init__(self, desk: Desk, demo: bool, tip: str = "") -> None:
        super().__init__()
        self._desk = desk
        user = who()
        self._title: list[Span] = [(" ordertui ", "accent bold")]
        for badge in ["DEMO"] * demo + ["READ-ONLY"] * desk.read_only:
            self._title += [(f" {badge} ", "warning bold reverse"), (" ", "text")]
        self._title.append(("simulated venues " if demo else f"{user['user']}@{user['host']} ", "muted"))
        self._title += [(f" {tip} ", "accent")] * bool(tip)

    def draw(self, width: int, height: int) -> Sequence[Line]:
        clock = [(time.strftime(" %H:%M:%SZ ", time.gmtime()), "muted")]
        accounts = self._desk.accounts.values()
        # Decided by the names alone, so that the table does not jump when a state changes.
        needed = sum(len(account.name) + 16 for account in accounts)
        if width_of(self._title) + needed + width_of(clock) <= width:
            for with_round_trip in (True, False):
                line = [*self._title, *(span for account in accounts for span in _chip(account, with_round_trip))]
                if width_of(line) + width_of(clock) <= width:
                    return [spread(line, clock, width)]
        with_round_trip = needed <= width - 2 * len(accounts)
        rows = _rows([_chip(account, with_round_trip) for account in accounts], width)
        if len(rows) > _MOST_ROWS:
            worst_first = sorted(accounts, key=_health)
            rows = _rows([_chip(account, False) for account in worst_first], width)[:_MOST_ROWS]
            while width_of(_joined(rows[-1])) + width_of(more := _more(worst_first[sum(map(len, rows)) :])) > width:
                if not rows[-1]:
                    break
                rows[-1].pop()
            rows[-1].append(more)
        return [spread(self._title, clock, width), *map(_joined, rows)]


def _health(account: Account) -> tuple[bool, bool, bool, bool]:
    is_live = _state_for_glyph(account) is AccountState.LIVE
    return not account.error, not account.rights.refusal, is_live, not account.caveats


def _more(hidden: Sequence[Account]) -> list[Span]:
    unread = sum(not account.is_fresh for account in hidden)
    words = f" +{len(hidden)} more" + f", {unread} unread" * bool(unread)
    return [(words, "alarm bold" if unread else "muted")] if hidden else []


def _rows(chips: Sequence[list[Span]], width: int) -> list[list[list[Span]]]:
    rows: list[list[list[Span]]] = [[]]
    for chip in chips:
        if rows[-1] and width_of(_joined(rows[-1])) + width_of(chip) > width + 1:
            rows.append([])
        rows[-1].append(chip)
    return rows


def _joined(chips: Sequence[list[Span]]) -> list[Span]:
    return [span for chip in chips for span in chip]
