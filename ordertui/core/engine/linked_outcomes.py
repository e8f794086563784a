"""What a result says of the orders that went with its targets, and of those that it spared."""

from collections.abc import Iterable, Iterator, Sequence

from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.reasons import StopCause
from ordertui.core.engine.safeguard import Safeguard
from ordertui.core.engine.state import FamilyState, JobState
from ordertui.core.engine.steps import ReadKind
from ordertui.core.engine.tracked_order import TrackedOrder
from ordertui.core.errors import explain
from ordertui.core.orders.order import Order, State
from ordertui.core.planning.attached import has_unlisted_stop, in_brief
from ordertui.core.planning.sparing import Cause, Spared, exclusions, families_that_fire_into, may_part_linked_orders
from ordertui.core.text import count, some
from ordertui.core.timing import NEVER, Timing

_MOST_NAMED = 6


def went_along(tracked: TrackedOrder) -> bool:
    """Whether it is no target, and has ended with one without trading."""
    if tracked.attached_to is None or tracked.in_scope or tracked.order.live:
        return False
    if tracked.order.state is State.CANCELLED:
        return True
    return not _has_traded(tracked) and not _has_traded(tracked.attached_to)


def _has_traded(tracked: TrackedOrder) -> bool:
    return tracked.order.fired or tracked.order.state is State.FILLED


def how_it_went(order: Order, target: Order) -> str:
    """The detail for an order that `went_along` with this target."""
    is_other_leg = order.oco_group is not None and order.oco_group == target.oco_group
    link = "the other leg of" if is_other_leg else "attached to"
    end = "cancelled" if order.state is State.CANCELLED else "gone"
    return f"{link} order {target.venue_id}, and {end} with it"


def link_warnings(job: RunningJob) -> Iterator[str]:
    """A sentence for each fate that the orders linked to the targets have met."""
    by_fate: dict[str, list[Order]] = {}
    for tracked in job.state.orders.values():
        if fate := _fate(tracked):
            by_fate.setdefault(fate, []).append(tracked.order)
    for fate, orders in by_fate.items():
        yield f"{count(len(orders), 'attached order')} {fate}: {_named(orders)}"

    if _takes_links_whole(job):
        return
    cancelled = [tracked for tracked in job.state.orders.values() if _was_cancelled(tracked)]
    carriers = dict(job.state.hold.retired_with_unlisted_stops) if job.state.hold else {}
    for order in took_unlisted_stops(job, cancelled):
        carriers[order.ref] = order
    if carriers:
        yield f"the stops attached to {in_brief(carriers.values())} went too, and were not listed as orders"

    if not exclusions(job.request.scope):
        yield from _unread_links(job, cancelled)


def why_a_stop_may_have_gone(job: RunningJob) -> str | None:
    """A job that had something to spare has fallen short if it cannot vouch for that."""
    if not exclusions(job.request.scope) or _takes_links_whole(job):
        return None
    swept = _swept_unchecked(job, [tracked for tracked in job.state.orders.values() if _was_cancelled(tracked)])
    if not swept:
        return None
    return f"a bulk call took {in_brief(swept)} too new to be checked, so a stop or a stop's order may have gone"


def _takes_links_whole(job: RunningJob) -> bool:
    """Whether every order that is linked to a target is a target too."""
    return not job.request.is_by_id and not may_part_linked_orders(job.request.scope)


def took_unlisted_stops(job: RunningJob, tracked_orders: Iterable[TrackedOrder]) -> list[Order]:
    """Those of the orders whose cancel took a stop that the filter left out, and that no listing has shown."""
    if _takes_links_whole(job):
        return []
    cancelled = [tracked.order for tracked in tracked_orders if _was_cancelled(tracked)]
    return [order for order in cancelled if has_unlisted_stop(job.account, order)]


def _swept_unchecked(job: RunningJob, cancelled: Sequence[TrackedOrder]) -> list[Order]:
    """The orders that came between a market's listing and its bulk call, and that a check might have spared."""
    swept = [tracked.order for tracked in cancelled if tracked.was_swept_unchecked]
    return [order for order in swept if _might_have_been_spared(job, order)]


def _might_have_been_spared(job: RunningJob, order: Order) -> bool:
    family = job.state.families[order.family].family
    if family.takes_along and order.carries_stop is None:
        return True
    if not job.request.keep_stops or order.placed_by_stop is False:
        return False
    return bool(families_that_fire_into(family, job.account.families))


def _fate(tracked: TrackedOrder) -> str | None:
    target = tracked.attached_to
    if target is None or tracked.in_scope:
        return None
    if went_along(tracked):
        return "went with what was cancelled"
    if _has_traded(target):
        return None  # An entry that fills leaves its stops behind.
    if _has_traded(tracked):
        return "fired or filled before the cancel could take it"
    if tracked.outcome.seen_open > target.changed_at:
        return "stayed open after what was cancelled"
    return "may have gone with what was cancelled"


def _was_cancelled(tracked: TrackedOrder) -> bool:
    return tracked.in_scope and tracked.order.state in (State.CANCELLED, State.CLOSED) and not tracked.order.fired


def _unread_links(job: RunningJob, cancelled: Sequence[TrackedOrder]) -> Iterator[str]:
    """A cancel that has nothing to spare does not wait for the other families that may hold what goes with it."""
    may_be_linked: set[str] = set()
    for tracked in cancelled:
        family = job.state.families.get(tracked.order.family)
        if family and tracked.order.carries_stop is not False:
            may_be_linked.update(name for name in family.family.takes_along if name != family.name)
    for name in sorted(may_be_linked):
        if cause := _why_not_read_in_time(job, job.state.families[name]):
            yield f"{name} orders may have gone with what was cancelled, and could not be read first: {cause}"


def _why_not_read_in_time(job: RunningJob, family: FamilyState) -> str | None:
    state = job.state
    if state.was_previewed and job.account.knows(family.family):
        return None
    survey = state.read(ReadKind.SURVEY, family.name)
    listed_at = family.first_listed_at
    if listed_at is None and survey.finished_at > NEVER and survey.error is None:
        listed_at = survey.finished_at
    if listed_at is None:
        return job.account.error or "no answer in time"
    # A listing that was asked for before the first cancel, and answered soon after it, shows what was there before.
    was_late = listed_at > state.first_sent_at + job.timing.listing_lead_seconds
    if was_late and state.hold is None:
        return "the answer came after the cancel"
    return None


def why_unchecked(state: JobState, timing: Timing) -> str | None:
    """Why some targets were not sent: a family that had to be read first could not be."""
    waiting = [tracked for tracked in state.unchecked.values() if tracked.order.live and not tracked.tries]
    if not waiting or state.stop_cause not in (None, StopCause.OUT_OF_TIME):
        return None
    name = min(waiting[0].awaited_families)
    errors = [state.read(kind, name).error for kind in (ReadKind.CHECK, ReadKind.SURVEY)]
    if state.waves >= timing.waves_that_mean_quoting and not any(errors):
        return None  # A bot is quoting, and its last orders came too late for a check.
    cause = next((explain(error) for error in errors if error), "no answer in time")
    not_sent = f"{count(len(waiting), 'order')} not sent, since a cancel might take what was to be kept"
    return f"{not_sent}. The {name} orders could not be read: {cause}"


def firing_warnings(safeguard: Safeguard, job: RunningJob, spared: Sequence[Spared]) -> Iterator[str]:
    """The kept stops that have fired, and their orders that `spared` does not have because they have ended."""
    if safeguard.fired_stops:
        yield f"{count(len(safeguard.fired_stops), 'kept stop')} fired: {_named(list(safeguard.fired_stops.values()))}"
    named_elsewhere = {order.ref for order, _ in spared} | job.state.orders.keys()
    for cause in (Cause.PLACED_BY_A_STOP, Cause.MAYBE_PLACED_BY_A_STOP):
        placed = [order for order, its_cause in safeguard.placed_by_stops.values() if its_cause is cause]
        if orders := [order for order in placed if order.ref not in named_elsewhere]:
            yield f"also kept, {cause}: {in_brief(orders)}"


def _named(orders: Sequence[Order]) -> str:
    return some((f"{order.place} {order.kind} {order.venue_id}" for order in orders), _MOST_NAMED)
