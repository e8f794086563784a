"""Shows confirmed work as it goes on, and takes the signals that arrive meanwhile."""

import asyncio
import re
import signal
from collections.abc import Callable

from ordertui import wording
from ordertui.cli import console
from ordertui.core.cancel_job import CancelJob, Progress
from ordertui.core.engine.result import Result
from ordertui.core.holding.hold import Hold
from ordertui.core.tasks import wait_for_event
from ordertui.wording import holds

_PROGRESS_EVERY = 0.25
_LONG_WAIT = 2.0


async def finish(work: CancelJob | Hold) -> Result:
    """Show progress until the work ends. Ctrl-C stops it; a hang-up does not."""
    if isinstance(work, Hold):
        return await _finish_hold(work)

    def stop() -> None:
        console.say("Stopping: nothing more is sent. Checking what was.")
        work.stop()

    _take_signals(stop)
    work.finished.add_done_callback(lambda done: work.news.set())
    say_once = _Once()
    while not work.finished.done():
        work.news.clear()
        now = work.progress
        for name, text in _milestones(now):
            say_once(f"{name} {text}", name)
        if now.seconds > _PROGRESS_EVERY:
            console.progress(f"{work.plan.request.action}: {'; '.join(wording.progress(now))}")
        await wait_for_event(work.news, _PROGRESS_EVERY)
    return work.finished.result()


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
    if now.all_clear:
        return [
            ("CLEAR:", "nothing in scope is open. Checking for late fills; Ctrl-C skips that.")
        ] * now.checking_fills
    if now.seconds < _LONG_WAIT:
        return []
    waits = [(name, f"is waiting for {what}.") for name, what in now.waiting.items()]
    return [*((name, "is clear.") for name in now.clear), *waits]


async def _finish_hold(hold: Hold) -> Result:
    def let_go() -> None:
        hold.stop()
        stopping = "Stopping: nothing more is sent. Checking what was."
        console.say(stopping if hold.is_abandoned else "Letting go, after one more clearing. Ctrl-C again stops that.")

    def opened(done: asyncio.Task[Result]) -> None:
        if hold.is_holding and not done.cancelled():
            console.say(*(f"warning: {text}" for text in done.result().problems), f"First, {done.result().summary}")

    _take_signals(let_go)
    hold.opening.finished.add_done_callback(opened)
    left = holds.countdown(hold.standing.seconds_left)
    console.say(f"Holding {holds.held_scope(hold.plan.request)} for {left}. Ctrl-C lets go.", holds.NOT_A_BLOCK)
    say_once = _Once()
    while not hold.finished.done():
        now = hold.standing
        for text in filter(None, (holds.filled_first(now), *holds.troubles(now))):
            say_once(f"{text}.")
        clearing = hold.clearing.progress
        for name, text in _milestones(clearing) if not (hold.clearing.finished.done() or clearing.all_clear) else ():
            say_once(f"{name} {text}", name)
        console.progress(", ".join(filter(None, (f"hold: {holds.figures(now)}", holds.filled_first(now)))))
        await asyncio.wait([hold.finished], timeout=2 * _PROGRESS_EVERY)
    return hold.finished.result()
