"""The top of the screen: who is at the desk, and the state of each account."""

import time
from collections.abc import Sequence
from enum import Enum, auto

from ordertui import wording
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
# The cells that a chip usually takes beside its account's name.
_CHIP_CELLS = 16

_Row = list[list[Span]]
"""The chips on one line."""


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


class _Detail(Enum):
    """How much an account's chip says."""

    ROUND_TRIP = auto()
    STATE = auto()
    BRIEF = auto()
    """The glyph alone says that all is well, so that twenty accounts fit on a small screen."""


def _state_in_words(account: Account, detail: _Detail) -> str:
    state = account.state
    if state is AccountState.STALE:
        return f"STALE {duration(account.stale_for() or 0)}"
    if account.error:
        return "DOWN" if state is AccountState.DOWN else "INCOMPLETE"
    if not account.complete:
        return _why_unlisted(account, detail)
    if not account.is_fresh:
        age = duration(account.unconfirmed_for())
        return age if detail is _Detail.BRIEF else f"{age} old"
    if detail is _Detail.BRIEF:
        return ""
    if detail is _Detail.ROUND_TRIP and account.adapter and account.adapter.round_trip:
        return f"{state} {account.adapter.round_trip * 1000:.0f}ms"
    return state.value


def _why_unlisted(account: Account, detail: _Detail) -> str:
    if detail is _Detail.BRIEF:
        return ""
    if wording.rate_limits.has_slowed_listing(account):
        return "waiting"
    return AccountState.CONNECTING.value


def _chip(account: Account, detail: _Detail) -> list[Span]:
    glyph, look = account_glyph(account)
    chip = [(f" {glyph} ", look), (account.name, "text")]
    if words := _state_in_words(account, detail):
        is_live = _state_for_glyph(account) is AccountState.LIVE
        chip.append((f" {words}", "muted" if is_live else look))
    notes = {" TESTNET": account.testnet, " partial": bool(account.caveats), " read-only": account.read_only}
    chip += [(note, "warning") for note, applies in notes.items() if applies]
    if account.rate_limits.banned_for and detail is not _Detail.BRIEF:
        chip.append((" BANNED", "alarm bold"))
    if account.rights.refusal:
        chip.append((" CANNOT CANCEL", "alarm bold"))
    if detail is not _Detail.BRIEF:
        chip.append((" ", "text"))
    return chip


class Header(Lines):
    """The title and the clock, and a chip for each account. The chips say less as they become more."""

    ground = "surface"

    def __init__(self, desk: Desk, demo: bool, tip: str = "") -> None:
        super().__init__()
        self._desk = desk
        self._title = _title(demo=demo, read_only=desk.read_only, tip=tip)

    def draw(self, width: int, height: int) -> Sequence[Line]:
        clock = [(time.strftime(" %H:%M:%SZ ", time.gmtime()), "muted")]
        accounts = list(self._desk.accounts.values())
        # Decided by the names alone, so that the table does not jump when a state changes.
        needed = sum(len(account.name) + _CHIP_CELLS for account in accounts)
        if width_of(self._title) + needed + width_of(clock) <= width:
            for detail in (_Detail.ROUND_TRIP, _Detail.STATE):
                line = [*self._title, *_joined([_chip(account, detail) for account in accounts])]
                if width_of(line) + width_of(clock) <= width:
                    return [spread(line, clock, width)]
        has_room_to_spare = needed <= width - 2 * len(accounts)
        rows = _account_rows(accounts, _Detail.ROUND_TRIP if has_room_to_spare else _Detail.STATE, width)
        return [spread(self._title, clock, width), *map(_joined, rows)]


def _title(*, demo: bool, read_only: bool, tip: str) -> list[Span]:
    title: list[Span] = [(" ordertui ", "accent bold")]
    for badge, applies in {"DEMO": demo, "READ-ONLY": read_only}.items():
        if applies:
            title += [(f" {badge} ", "warning bold reverse"), (" ", "text")]
    user = who()
    title.append(("simulated venues " if demo else f"{user['user']}@{user['host']} ", "muted"))
    if tip:
        title.append((f" {tip} ", "accent"))
    return title


def _account_rows(accounts: Sequence[Account], preferred_detail: _Detail, width: int) -> list[_Row]:
    for detail in (preferred_detail, _Detail.BRIEF):
        rows = _rows([_chip(account, detail) for account in accounts], width)
        if len(rows) <= _MOST_ROWS:
            return rows
    return _rows_of_the_worst(accounts, width)


def _rows_of_the_worst(accounts: Sequence[Account], width: int) -> list[_Row]:
    """The accounts in most trouble, and a count of those that do not fit."""
    worst_first = sorted(accounts, key=_health)
    rows = _rows([_chip(account, _Detail.BRIEF) for account in worst_first], width)[:_MOST_ROWS]
    last_row = rows[-1]
    while True:
        shown = sum(map(len, rows))
        more = _more(worst_first[shown:])
        if not last_row or width_of(_joined(last_row)) + width_of(more) <= width:
            last_row.append(more)
            return rows
        last_row.pop()


def _health(account: Account) -> tuple[bool, ...]:
    is_live = _state_for_glyph(account) is AccountState.LIVE
    return not account.error, not account.rights.refusal, account.is_fresh, is_live, not account.caveats


def _more(hidden: Sequence[Account]) -> list[Span]:
    if not hidden:
        return []
    unread = sum(not account.is_fresh for account in hidden)
    if unread:
        return [(f" +{len(hidden)} more, {unread} unread", "alarm bold")]
    return [(f" +{len(hidden)} more", "muted")]


def _rows(chips: Sequence[list[Span]], width: int) -> list[_Row]:
    rows: list[_Row] = [[]]
    for chip in chips:
        # The space at the end of a chip may be cut off.
        text_width = width_of(chip[:-1] if chip[-1][0] == " " else chip)
        if rows[-1] and width_of(_joined(rows[-1])) + text_width > width:
            rows.append([])
        rows[-1].append(chip)
    return rows


def _joined(chips: _Row) -> list[Span]:
    return [span for chip in chips for span in chip]
