"""A clock that jumps ahead whenever the event loop has nothing to do.

Sockets stay real, and so do the product's own time-outs, poll intervals and rate limits. Only the waiting goes.
"""

import contextlib
import threading
import time
from unittest import mock

from ordertui.core.tasks import DETACHED_THREAD

# While the clock may not jump, the loop waits this long at a time, so that it soon notices when it may again.
POLL_SECONDS = 0.002
# Before a jump of more than LONG_JUMP_SECONDS, bytes that are still in the kernel get a moment to arrive.
LONG_JUMP_SECONDS = 0.05
ARRIVAL_SECONDS = 0.001


def _a_thread_is_working():
    return any(thread.name == DETACHED_THREAD for thread in threading.enumerate())


@contextlib.contextmanager
def skipping_idle_time(loop):
    real_time = time.time
    real_monotonic = time.monotonic
    real_select = loop._selector.select
    skipped = 0.0

    def select(timeout):
        nonlocal skipped
        if timeout is not None and timeout <= 0:
            return real_select(0)
        if timeout is None or _a_thread_is_working():
            return real_select(POLL_SECONDS)
        ready = real_select(ARRIVAL_SECONDS if timeout > LONG_JUMP_SECONDS else 0)
        if not ready:
            skipped += timeout
        return ready

    with (
        mock.patch.object(loop._selector, "select", select),
        mock.patch("time.time", lambda: real_time() + skipped),
        mock.patch("time.monotonic", lambda: real_monotonic() + skipped),
    ):
        yield
