"""Shows confirmed work as it goes on, and takes the signals that arrive meanwhile."""

import asyncio
import re
import signal
from collections.abc import Callable, Sequence

from ordertui import wording
from ordertui.cli import console
from ordertui.core.cancel_job import CancelJob, Progress
from ordertui.core.engine.result import Result
from ordertui.core.hold import Hold, HoldStatus
from ordertui.core.tasks import wait_for_event
from ordertui.wording import holds

# Seconds between repaints of the progress line. A job that ends sooner shows none.
_PROGRESS_SECONDS = 0.25
# Seconds after which a job is slow enough for each account's state to get a line of its own.
_SLOW_JOB_SECONDS = 2.0
_STOPPING = "Stopping: nothing more is sent. Checking what was."
# A count or a time, and the "s" of a plural or of seconds.
_FIGURES = re.compile(r"[\d,.]+|s\b")


async def finish(work: CancelJob) -> Result:
    """Show progress until the work ends. Ctrl-C stops it; a hang-up does not."""
    if isinstance(work, Hold):
        await _follow_while_holding(work)
    else:
        _take_signals(lambda: _stop(work))
    await _follow_to_the_end(work)
    return work.finished.result()


def _stop(work: CancelJob) -> None:
    console.say(_STOPPING)
    work.stop()


def _take_signals(stop: Callable[[], None]) -> None:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, lambda: None)
    # A process that is stopped half way leaves orders on the book, with nobody the wiser.
    loop.add_signal_handler(
        signal.SIGTSTP, lambda: console.say("Not suspended: cancels are running. Ctrl-C stops them.")
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)


class _Announcer:
    """Says each thing once. Lines that differ only in their figures are the same thing: the progress line has those."""

    def __init__(self) -> None:
        self._said: set[tuple[str, str]] = set()

    def say(self, text: str, account: str = "") -> None:
        # The account is kept apart, because its name may differ from another's only in a digit.
        gist = (account, _FIGURES.sub("", text))
        if gist not in self._said:
            self._said.add(gist)
            console.say(text)


async def _follow_to_the_end(work: CancelJob) -> None:
    work.finished.add_done_callback(lambda done: work.progressed.set())
    announcer = _Announcer()
    was_clear = False
    while not work.finished.done():
        work.progressed.clear()
        progress = work.progress
        if was_clear and not progress.all_clear:
            announcer.say("NOT CLEAR any more: an order in scope has turned up since.")
        was_clear = progress.all_clear
        _announce_milestones(progress, announcer)
        if progress.seconds > _PROGRESS_SECONDS:
            console.progress(f"{work.plan.request.action}: {'; '.join(wording.progress(progress))}")
        await wait_for_event(work.progressed, _PROGRESS_SECONDS)


def _announce_milestones(progress: Progress, announcer: _Announcer) -> None:
    if progress.all_clear:
        if progress.checking_fills:
            announcer.say(f"{wording.clear(progress)} Checking for late fills; Ctrl-C skips that.")
    elif progress.seconds >= _SLOW_JOB_SECONDS:
        limits = " of what could be read and cancelled" if progress.spared or progress.is_partial else ""
        for account in progress.clear:
            announcer.say(f"{account} is clear{limits}.", account)
        for account, awaited in progress.waiting.items():
            announcer.say(f"{account} is waiting for {awaited}.", account)


async def _follow_while_holding(hold: Hold) -> None:
    def let_go() -> None:
        hold.stop()
        if hold.is_abandoned:
            console.say(_STOPPING)
        else:
            console.say("Letting go, after one more check. Ctrl-C again stops that.")

    _take_signals(let_go)
    time_left = holds.countdown(hold.status.seconds_left)
    console.say(f"Holding {holds.held_scope(hold.plan.request)} for {time_left}. Ctrl-C lets go.", holds.NOT_A_BLOCK)
    announcer = _Announcer()
    not_held: list[str] = []
    while hold.is_holding:
        status = hold.status
        not_held = _announce_lapses(status, not_held)
        for text in (holds.filled_first(status), *holds.cautions(status)):
            if text:
                announcer.say(_as_sentence(text))
        console.progress(_hold_progress_line(status))
        await asyncio.wait([hold.finished], timeout=_PROGRESS_SECONDS)


def _as_sentence(text: str) -> str:
    if text.endswith((".", "?")):
        return text
    return f"{text}."


def _hold_progress_line(status: HoldStatus) -> str:
    state = "NOT HELD" if status.not_held else "hold"
    line = f"{state}: {holds.figures(status)}"
    if fills := holds.filled_first(status):
        line += f", {fills}"
    return line


def _announce_lapses(status: HoldStatus, not_held_before: Sequence[str]) -> list[str]:
    """Say when an account stops being held, and when it is held again. Return the accounts that are not held."""
    not_held = [account for account, _ in status.not_held]
    for account, text in zip(not_held, holds.not_held(status), strict=True):
        if account not in not_held_before:
            console.say(f"{text}.")
    for account in not_held_before:
        if account not in not_held:
            console.say(f"Holding again on {account}.")
    return not_held
