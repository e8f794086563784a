"""Leads the trader through a drill. It cancels one order at a time, by its id, and only after a confirmation."""

import asyncio
import contextlib
import os
import signal
import time
from collections.abc import Sequence

from ordertui import wording
from ordertui.cli import console
from ordertui.cli.answers import read_answer
from ordertui.cli.checkup import Finding, Grade
from ordertui.cli.drill import steps
from ordertui.cli.drill.new_orders import NewOrders, key_of
from ordertui.cli.findings import Section, print_findings
from ordertui.cli.following import finish
from ordertui.cli.tables import order_table
from ordertui.core import trace
from ordertui.core.accounts.account import Account, AccountState
from ordertui.core.accounts.order_cache import CachedOrder
from ordertui.core.accounts.sync import Sync
from ordertui.core.desk import Desk
from ordertui.core.engine.outcome import was_beaten
from ordertui.core.engine.result import Exit
from ordertui.core.orders.order import STOP_KINDS
from ordertui.core.planning.attached import has_unlisted_stop, taken_along
from ordertui.core.planning.plan import Action, Plan, Request
from ordertui.core.planning.protection import protection_at_stake
from ordertui.core.tasks import wait_for_event
from ordertui.core.text import count

TRACE_PREFIX = "drill-"
"""How the name of a drill's trace begins."""

_REASON = "doctor --drill"
# Time enough to log in to a venue's site and place an order.
_ORDER_MINUTES = 10
# Seconds for the stream to subscribe again. An order placed before that would seem not to be streamed.
_STREAM_SECONDS = 20.0
# Seconds for which to gather further orders once one has appeared, such as a stop that is attached to it.
_GATHER_SECONDS = 1.0
_PROGRESS_SECONDS = 0.25
# Orders in one table, so that it fits a terminal of 24 rows with its question.
_MOST_SHOWN = 15


class _Quit(Exception):
    """The trader has ended the drill."""


async def _ask(question: str) -> str:
    answer = await read_answer(question)
    if answer is None or answer.lower() in ("q", "quit"):
        raise _Quit
    return answer


async def _wants_to_try_a_stop() -> bool:
    """Ctrl-C here only says no, because the drill has passed so far."""
    console.say("")
    try:
        answer = await read_answer("Try a stop order too? [y/N] ")
    except asyncio.CancelledError:
        console.say("")
        return False
    return answer is not None and answer.lower() in ("y", "yes")


class Drill:
    """One drill on one account, which has passed its checks."""

    def __init__(self, desk: Desk, account: Account, stream: Finding) -> None:
        """`stream` is what those checks found out about the account's stream."""
        self._desk = desk
        self._account = account
        self._stream = stream
        self._kinds_tried: list[str] = []
        self._has_filled = False
        self._work: asyncio.Future[None]
        self._may_have_left_an_order = False
        self.sections: list[Section] = []
        """The steps of each order that was tried."""

    async def run(self) -> Exit:
        trace.attribute_to(f"{TRACE_PREFIX}{os.urandom(6).hex()}", self._account.name)
        self._work = asyncio.ensure_future(self._try_orders())
        self._quit_on_signals()
        try:
            await self._work
        except (_Quit, asyncio.CancelledError):
            return self._say_that_it_was_cut_short()
        return self._say_how_it_went()

    def _quit_on_signals(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, self._work.cancel)

    async def _try_orders(self) -> None:
        await self._follow_the_account()
        # One watch for both orders, because a stop may be placed while the question about it is still open.
        with contextlib.closing(NewOrders(self._account)) as new_orders:
            await self._try_an_order(new_orders, is_stop=False)
            has_stops = any(kind in STOP_KINDS for family in self._account.families for kind in family.kinds)
            if has_stops and not self._failures() and await _wants_to_try_a_stop():
                await self._try_an_order(new_orders, is_stop=True)

    async def _follow_the_account(self) -> None:
        """Stream and poll it as the dashboard does, since that is what the drill is to prove."""
        account = self._account
        account.tasks.spawn(Sync(account).run())
        if self._stream.grade is not Grade.OK:
            return
        deadline = time.monotonic() + _STREAM_SECONDS
        while account.state is not AccountState.LIVE and time.monotonic() < deadline:
            console.progress("connecting to the stream")
            await asyncio.sleep(_PROGRESS_SECONDS)

    async def _try_an_order(self, new_orders: NewOrders, *, is_stop: bool) -> None:
        wanted = "stop order" if is_stop else "limit order"
        section = Section(f"drill on {self._account.name}: {wanted}", [])
        self.sections.append(section)
        try:
            self._may_have_left_an_order = True
            self._ask_for_an_order(is_stop=is_stop)
            await self._take_the_steps(section, new_orders, is_stop=is_stop)
        finally:
            for finding in section.findings:
                trace.note("drill, %s: %s %s: %s", wanted, finding.grade.value, finding.check, finding.text)
            if section.findings:
                console.say("")
                print_findings(section)

    def _ask_for_an_order(self, *, is_stop: bool) -> None:
        console.say("", f"ordertui is watching {self._account.identity}.", "Open that account on the venue's own site.")
        if is_stop:
            console.say("Place one small stop order, so far from the market that it will not trigger.")
        else:
            console.say("Place one small limit order, so far from the market that it will not fill.")
        console.say("Only a new order counts. One that was open before the drill began is left alone.")
        console.say("Waiting for it. Nothing is cancelled until you confirm. Ctrl-C quits.")

    async def _take_the_steps(self, section: Section, new_orders: NewOrders, *, is_stop: bool) -> None:
        account, findings = self._account, section.findings
        while True:
            row = await self._pick(new_orders, is_stop=is_stop)
            if row is None:
                text = f"no new order in {_ORDER_MINUTES} minutes. If you placed one meanwhile, ordertui cannot see it"
                fix = f"check that the site shows the same account; {steps.CANCEL_IT_THERE}"
                findings.append(Finding(Grade.FAILED, "listed", text, fix))
                return
            plan = self._desk.plan(Request(Action.CANCEL), [row])
            if await self._is_confirmed(plan, new_orders):
                break

        # The cancel is confirmed, so it goes on even if SSH drops during the two steps that come first.
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, lambda: None)
        console.progress("checking the stream and the list")
        findings.append(await steps.streamed(account, row.order, new_orders, self._stream))
        listed = await steps.listed(account, row)
        if steps.has_ended(row.order):
            self._has_filled = row.order.filled > 0
            self._may_have_left_an_order = False
            findings.append(steps.ended_too_soon(row.order))
            return
        findings.append(listed)
        if cause := await steps.read_linked_orders(account, row.order):
            text = f"not sent: the orders that may be attached to it could not be read: {cause}"
            findings.append(Finding(Grade.FAILED, "cancelled", text, "cancel it on the venue's own site"))
            return
        if taken_along(account, [row.order]) or has_unlisted_stop(account, row.order):
            text = "not sent: the order has gained attached orders, which the venue would cancel too"
            findings.append(Finding(Grade.FAILED, "cancelled", text, "cancel it on the venue's own site"))
            return
        await self._cancel(plan, findings)

    async def _cancel(self, plan: Plan, findings: list[Finding]) -> None:
        (order,) = plan.orders
        sent_at = time.monotonic()
        job = self._desk.start(plan, _REASON)
        result = await finish(job)
        self._quit_on_signals()
        for problem in result.problems:
            console.warn(problem)

        outcome = next(outcome for outcome in result.outcomes if key_of(outcome.order) == key_of(order))
        self._may_have_left_an_order = not steps.has_ended(outcome.order)
        console.progress("waiting a moment for late fills")
        outcome = await steps.with_late_fills(self._account, outcome)
        self._has_filled = was_beaten(outcome)
        self._kinds_tried.append(order.kind)
        cancelled = steps.cancelled(job, outcome, sent_at)
        findings.append(cancelled)
        if cancelled.grade is Grade.OK:
            findings.append(await steps.verified(self._account, job, outcome, sent_at))

    async def _pick(self, new_orders: NewOrders, *, is_stop: bool) -> CachedOrder | None:
        """The order to ask about, or None if none has appeared in time."""
        while await self._wait_for_candidates(new_orders, is_stop=is_stop):
            candidates = new_orders.candidates(stops_only=is_stop)
            if len(candidates) == 1:
                console.say("", "A new order has appeared:")
                return candidates[0]
            if not candidates:
                continue

            shown = candidates[:_MOST_SHOWN]
            _show_numbered(shown, len(candidates))
            answer = await _ask("Which is yours? [its number or id, n = none, Enter = look again, q = quit] ")
            if answer.lower() in ("n", "no", "none"):
                new_orders.pass_over(shown)
                console.say("Waiting for yours.")
            elif answer:
                chosen = _row_named(answer, shown, new_orders.candidates(stops_only=is_stop))
                if chosen is not None:
                    console.say("", "You picked:")
                    return chosen
                console.say(f"'{answer}' is not the number or the id of a new order.")
        return None

    async def _wait_for_candidates(self, new_orders: NewOrders, *, is_stop: bool) -> bool:
        if new_orders.candidates(stops_only=is_stop):
            return True
        deadline = time.monotonic() + _ORDER_MINUTES * 60
        while not new_orders.candidates(stops_only=is_stop):
            if time.monotonic() > deadline:
                return False
            console.progress(self._account.error or f"waiting for a new order; the account is {self._account.state}")
            new_orders.has_news.clear()
            await wait_for_event(new_orders.has_news, _PROGRESS_SECONDS)
        await asyncio.sleep(_GATHER_SECONDS)
        return True

    async def _is_confirmed(self, plan: Plan, new_orders: NewOrders) -> bool:
        (part,) = plan.parts
        rows = list(part.rows)
        console.say(*order_table(plan.orders))
        attached = taken_along(self._account, plan.orders)
        if attached or any(has_unlisted_stop(self._account, order) for order in plan.orders):
            what = count(len(attached), "attached order") if attached else "an attached stop"
            console.say(
                f"The venue would cancel {what} with it, so it is left alone.",
                "If it is yours, cancel it on the venue's site and place one with no stop attached. Waiting.",
            )
            new_orders.pass_over(rows)
            return False
        _warn_of_lost_protection(plan)

        answer = await _ask("Is it yours, and may ordertui cancel it? [y = yes, n = not mine, q = quit] ")
        if answer.lower() in ("y", "yes"):
            return True
        if answer.lower() in ("n", "no"):
            new_orders.pass_over(rows)
            console.say("It is left alone. Waiting for yours.")
        return False

    def _failures(self) -> list[str]:
        findings = [finding for section in self.sections for finding in section.findings]
        return [finding.check for finding in findings if finding.grade is Grade.FAILED]

    def _say_that_it_was_cut_short(self) -> Exit:
        console.say("", f"The drill on {self._account.name} was not finished.")
        if self._may_have_left_an_order:
            console.say("If you placed an order, it is still open: cancel it on the venue's own site.")
        trace.note("drill: not finished")
        return Exit.REFUSED

    def _say_how_it_went(self) -> Exit:
        name = self._account.name
        if failures := self._failures():
            console.say(f"The drill FAILED on {name}, at: {', '.join(failures)}.")
            return Exit.FILLED_FIRST if self._has_filled else Exit.INCOMPLETE
        tried = " and ".join(f"one {kind} order" for kind in self._kinds_tried)
        console.say(f"The drill passed on {name}, for {tried}.")
        return Exit.DONE


def _show_numbered(shown: Sequence[CachedOrder], total: int) -> None:
    heading, *lines = order_table([row.order for row in shown])
    console.say("", f"{count(total, 'new order')} have appeared, the newest first. Some may be a bot's.")
    console.say(f"    {heading}")
    for number, line in enumerate(lines, start=1):
        console.say(f"{number:>2}  {line}")
    if total > len(shown):
        console.say(f"... and {total - len(shown):,} more, which n shows.")


def _row_named(answer: str, shown: Sequence[CachedOrder], candidates: Sequence[CachedOrder]) -> CachedOrder | None:
    """The row with this number in the table, or else the only one with this id."""
    by_number = {str(number): row for number, row in enumerate(shown, start=1)}
    if answer in by_number:
        return by_number[answer]
    with_that_id = [row for row in candidates if row.order.venue_id.lower() == answer.lower()]
    return with_that_id[0] if len(with_that_id) == 1 else None


def _warn_of_lost_protection(plan: Plan) -> None:
    """A new stop may be one that a bot has just placed for a real position."""
    protection = protection_at_stake(plan)
    if protection.doubts:
        console.warn(f"not known whether this protects a position: {wording.positions.by_account(protection.doubts)}")
    for loss in protection.losses:
        console.warn(f"cancelling it {wording.positions.loss(loss)}")
