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

_PROGRESS_EVERY = 0.25
_LONG_WAIT = 2.0
_STOPPING = "Stopping: nothing more is sent. Checking what was."


async def finish(work: CancelJob) -> Result:
    """Show progress until the work ends. Ctrl-C stops it; a hang-up does not."""
    if isinstance(work, Hold):
        await _follow_hold(work)
    else:
        _take_signals(lambda: _stop(work))
    await _follow_to_the_end(work)
    return work.finished.result()


def _stop(work: CancelJob) -> None:
    console.say(_STOPPING)
    work.stop()


async def _follow_to_the_end(work: CancelJob) -> None:
    work.finished.add_done_callback(lambda done: work.progressed.set())
    say_once = _Once()
    was_clear = False
    while not work.finished.done():
        work.progressed.clear()
        now = work.progress
        if was_clear and not now.all_clear:
            say_once("NOT CLEAR any more: an order in scope has turned up since.")
        was_clear = now.all_clear
        for name, text in _milestones(now):
            say_once(f"{name} {text}", name)
        if now.seconds > _PROGRESS_EVERY:
            console.progress(f"{work.plan.request.action}: {'; '.join(wording.progress(now))}")
        await wait_for_event(work.progressed, _PROGRESS_EVERY)


def _take_signals(stop: Callable[[], None]) -> None:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, lambda: None)
    # A process that is stopped half way leaves orders on the book, with nobody the wiser.
    loop.add_signal_handler(
        signal.SIGTSTP, lambda: console.say("Not suspended: cancels are running. Ctrl-C stops them.")
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop)


class _Once:
    """Counts and seconds change all the time, and are on the progress line."""

    def __init__(self) -> None:
        self._said: set[tuple[str, str]] = set()

    def __call__(self, text: str, subject: str = "") -> None:
        if (gist := (subject, re.sub(r"[\d,.]+|s\b", "", text))) not in self._said:
            self._said.add(gist)
            console.say(text)


def _milestones(now: Progress) -> list[tuple[str, str]]:
    """What is worth a line of its own, each with its subject."""
    if now.all_clear and now.checking_fills:
        return [("CLEAR:", "nothing in scope is open. Checking for late fills; Ctrl-C skips that.")]
    if now.all_clear:
        return []
    if now.seconds < _LONG_WAIT:
        return []
    waits = [(name, f"is waiting for {what}.") for name, what in now.waiting.items()]
    return [*((name, "is clear.") for name in now.clear), *waits]


async def _follow_hold(hold: Hold) -> None:
    """Until it lets go."""

    def let_go() -> None:
        hold.stop()
        console.say(_STOPPING if hold.is_abandoned else "Letting go, after one more check. Ctrl-C again stops that.")

    _take_signals(let_go)
    left = holds.countdown(hold.status.seconds_left)
    console.say(f"Holding {holds.held_scope(hold.plan.request)} for {left}. Ctrl-C lets go.", holds.NOT_A_BLOCK)
    say_once = _Once()
    lapsed: list[str] = []
    while hold.is_holding:
        now = hold.status
        lapsed = _say_lapses(now, lapsed)
        for text in filter(None, (holds.filled_first(now), *holds.cautions(now))):
            say_once(text if text.endswith((".", "?")) else f"{text}.")
        state = "NOT HELD" if now.not_held else "hold"
        console.progress(", ".join(filter(None, (f"{state}: {holds.figures(now)}", holds.filled_first(now)))))
        await asyncio.wait([hold.finished], timeout=_PROGRESS_EVERY)


def _say_lapses(now: HoldStatus, before: Sequence[str]) -> list[str]:
    """Each lapse is told when it begins and when it ends. Returns the accounts that are not held now."""
    lapsed = [name for name, _ in now.not_held]
    for name, text in zip(lapsed, holds.not_held(now), strict=True):
        if name not in before:
            console.say(f"{text}.")
    for name in before:
        if name not in lapsed:
            console.say(f"Holding again on {name}.")
    return lapsed
