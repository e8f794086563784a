"""From a key press to a confirmed plan on the desk."""

from collections.abc import Callable

from textual.app import App

from ordertui import wording
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.cancel_job import CancelJob
from ordertui.core.desk import Desk
from ordertui.core.errors import OrdertuiError, UsageError
from ordertui.core.orders.typos import FilterCheck
from ordertui.core.planning.plan import Action, Plan, Request
from ordertui.core.text import count
from ordertui.ui.dialogs.confirm import HOLD_LENGTHS, Confirm
from ordertui.ui.dialogs.prompt import ReasonPrompt
from ordertui.ui.scope_watch import ScopeWatch
from ordertui.ui.widgets.table import OrderTable


class Cancelling:
    """Its methods raise `OrdertuiError`, with words for the trader, when there is nothing to confirm."""

    def __init__(
        self,
        app: App[int],
        desk: Desk,
        table: OrderTable,
        watch: ScopeWatch,
        started: Callable[[CancelJob], None],
        refused: Callable[[str], None],
    ) -> None:
        self._app = app
        self._desk = desk
        self._table = table
        self._watch = watch
        self._started = started
        self._refused = refused

    def cancel(self) -> None:
        self._desk.check_writable([])
        if self._table.choosing_range:
            self._table.toggle_range()
        rows, notes = self._selection()
        if len(rows) > 1:
            # They were probably marked by way of the filter.
            check = self._watch.now()
            notes += filter(None, (check.refusal, *check.notes))
        plan = self._desk.plan(Request(Action.CANCEL, self._table.view.filter), rows)
        if not plan.orders:
            raise UsageError(" ".join(("Nothing to cancel under this filter.", *wording.attachment_notes(plan))))
        self._ask(plan, notes, rows)

    def sweep(self, *, hold: bool = False) -> None:
        scope = self._table.view.filter
        plan = self._desk.plan(Request(Action.SWEEP, scope, hold=HOLD_LENGTHS[0] if hold else None))
        if scope and not hold and self._has_nothing_to_sweep(plan):
            check = plan.check or FilterCheck()
            sentences = (wording.no_targets(plan), *wording.attachment_notes(plan), *check.doubts, *check.notes)
            raise UsageError(" ".join(sentences))
        self._ask(plan, [], None)

    def _has_nothing_to_sweep(self, plan: Plan) -> bool:
        """A scope that looks empty is still worth a sweep if a bot quotes there, or an account is not fresh."""
        if plan.orders or self._quoted(plan):
            return False
        return all(part.account.is_fresh and not part.incomplete_reason for part in plan.parts)

    def kill(self) -> None:
        self._ask(self._desk.plan(Request(Action.KILL)), [], None)

    def _quoted(self, plan: Plan) -> int:
        """How many orders entered its scope in the last minute."""
        return self._desk.placements.within(plan.request.test(self._desk.accounts.values()))

    def _selection(self) -> tuple[list[CachedOrder], list[str]]:
        table, view = self._table, self._table.view
        if not table.marks:
            if table.cursor is None:
                raise UsageError("No order is under the cursor. Move to one, or mark some.")
            chosen, hidden = [table.cursor.row], 0
        else:
            chosen = sorted(filter(view.shows, table.marks), key=lambda row: view.position(view.entries[row]))
            hidden = sum(row.ended is None for row in table.marks) - sum(row.ended is None for row in chosen)
        live = [row for row in chosen if row.ended is None]
        rows = [row for row in live if not self._desk.accounts[row.order.account].order_cache.has_cancel_pending(row)]
        notes = []
        if hidden:
            notes.append(f"{count(hidden, 'marked order')} hidden by the filter: left out.")
        if len(rows) < len(live):
            notes.append(f"{count(len(live) - len(rows), 'order')} already being cancelled: left out.")
        if not rows:
            ended = "The marked orders have all finished." if table.marks else "That order has already finished."
            table.marks = {row for row in table.marks if row.ended is None}
            raise UsageError(f"Nothing to cancel. {' '.join(notes) or ended}")
        return rows, notes

    def _ask(self, plan: Plan, notes: list[str], rows: list[CachedOrder] | None) -> None:
        self._desk.check_writable([part.account for part in plan.parts])

        def replan(request: Request) -> Plan:
            return self._desk.plan(request, rows if request.action is Action.CANCEL else None)

        def confirm(reason: str | None) -> None:
            if reason or not plan.needs_reason:
                self._app.push_screen(
                    Confirm(
                        plan,
                        notes,
                        reason,
                        send=self._send,
                        replan=replan,
                        quoted=self._quoted,
                        quicker=self._desk.quicker_sweep,
                        busy_accounts=self._desk.others.accounts_that_may_lose_stops,
                    )
                )

        if plan.needs_reason:
            self._app.push_screen(ReasonPrompt(), confirm)
        else:
            confirm(None)

    def _send(self, plan: Plan, reason: str | None) -> None:
        try:
            self._started(self._desk.hold(plan, reason) if plan.request.hold else self._desk.start(plan, reason))
        except OrdertuiError as error:
            self._refused(str(error))
