"""A clock that jumps ahead whenever the event loop has nothing to do.

Sockets stay real, and so do the product's own time-outs, poll intervals and rate limits. Only the waiting goes.
"""

import contextlib
import threading
import time
from unittest import mock

from ordertui.core.tasks import DETACHED_THREAD


@contextlib.contextmanager
def skipping_idle_time(loop):
    real_time, real_monotonic, real_select = time.time, time.monotonic, loop._selector.select
    skipped = 0.0

    def select(timeout):
        nonlocal skipped
        if timeout is not None and timeout <= 0:
            return real_select(0)
        if timeout is None or any(thread.name == DETACHED_THREAD for thread in threading.enumerate()):
            return real_select(0.002)
        # Before a long jump, give bytes that are still in the kernel a moment to arrive.
        ready = real_select(0.001 if timeout > 0.05 else 0)
        if not ready:
            skipped += timeout
        return ready

    with (
        mock.patch.object(loop._selector, "select", select),
        mock.patch("time.time", lambda: real_time() + skipped),
        mock.patch("time.monotonic", lambda: real_monotonic() + skipped),
    ):
        yield
