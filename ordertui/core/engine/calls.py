"""Turns a `Send` into calls, by the routes that are open and the rate budgets as they stand."""

from collections.abc import Sequence

from ordertui.core.accounts.contract import Call
from ordertui.core.engine.context import RunningJob
from ordertui.core.engine.reasons import SendReason
from ordertui.core.engine.steps import Send
from ordertui.core.planning.routes import Routes, calls_by_id
from ordertui.core.planning.safe_markets import safe_markets


def calls_for(job: RunningJob, step: Send, ahead: Sequence[Call]) -> list[Call]:
    """`ahead` are the calls that other steps of the same round have chosen, and that will be queued first."""
    family = job.state.families[step.family]
    pending = [call for call in (*job.state.status.pending, *ahead) if call.family.name == family.name]
    swept = [*family.swept, *(call.scope for call in pending if call.scope)]
    routes = Routes(job.account, family.family, job.request.scope, family.backoffs, swept, ahead)

    if safe := _markets_safe_to_sweep(job, step, routes):
        return routes.sweeping_safe_markets(step.orders, safe)

    match step.reason:
        case SendReason.PLANNED | SendReason.NAMED:
            # After a 429 there has been time for a bot to use the client id again.
            return routes.by_id(step.orders, by_client_id=job.request.by_client_id and not family.setbacks)
        case SendReason.RETRY:
            return routes.by_id(step.orders)
        case SendReason.RETRY_ALONE:
            return calls_by_id(family.family, step.orders, batch=1)
        case SendReason.LISTED:
            return routes.quickest(step.orders, everywhere=False)
        case SendReason.EVERY_MARKET:
            return routes.quickest(step.orders, everywhere=True)
        case SendReason.UNSEEN:
            return routes.unseen(step.orders)
        case SendReason.RATIONED:
            return routes.rationed(step.orders, routes.unseen(step.orders))
        case SendReason.ARRIVED:
            return routes.cheapest(step.orders)


def _markets_safe_to_sweep(job: RunningJob, step: Send, routes: Routes) -> set[str]:
    """Where a job that has orders to spare may use bulk calls all the same. It does so only if ids are slow."""
    family = job.state.families[step.family]
    if not family.can_sweep_safe_markets or step.reason not in (SendReason.LISTED, SendReason.EVERY_MARKET):
        return set()
    if routes.wait(routes.by_id(step.orders)) < job.timing.slow_by_id_seconds:
        return set()
    # A target that is too new to have been checked is no greater a risk than one that comes after the listing.
    unchecked = [tracked.order for tracked in job.state.unchecked.values() if tracked.is_target]
    targets = [*step.orders, *unchecked]
    return safe_markets(job.account, job.request.scope, family.family, targets, since=job.state.began)
