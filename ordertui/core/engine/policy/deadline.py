"""When a job has to end."""

import math

from ordertui.core.engine.state import JobState
from ordertui.core.timing import Timing


def deadline(state: JobState, timing: Timing) -> float:
    """A hold has none until it has ended."""
    if state.is_holding:
        return math.inf
    end = state.deadline_from + _seconds_allowed(state, timing)
    if state.interrupted_at is None:
        return end
    return min(end, state.interrupted_at + timing.after_stop_seconds)


def _seconds_allowed(state: JobState, timing: Timing) -> float:
    """A time that the trader has set is kept. The usual one grows by the waits that rate limits impose."""
    if state.timeout is not None:
        return state.timeout
    for_the_queue = timing.queue_allowance * state.longest_queue_seconds
    return timing.deadline_seconds + max(for_the_queue, state.ordered_wait_seconds) + state.listing_queue_seconds


def last_time_to_send(state: JobState, timing: Timing) -> float:
    """The last moment is kept for reading, so that the result does not end on a cancel in flight."""
    kept_for_reading = min(timing.last_read_seconds, timing.last_read_share * _seconds_allowed(state, timing))
    return deadline(state, timing) - kept_for_reading
