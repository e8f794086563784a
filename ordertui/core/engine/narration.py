"""Writes a job's steps and events to the trace. The transport adds each request and its status."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from ordertui.core import trace
from ordertui.core.accounts.contract import Call, Reply
from ordertui.core.engine import events
from ordertui.core.engine.reasons import NotHeldCause, SendReason, WaitReason
from ordertui.core.engine.result import AccountResult
from ordertui.core.engine.state import JobState
from ordertui.core.engine.steps import Fetch, Finish, Step, Wait, Withdraw
from ordertui.core.errors import explain
from ordertui.core.planning.routes import Route, route_of
from ordertui.core.text import count, some
from ordertui.core.timing import NEVER

_ROUTES = {Route.ACCOUNT: "for the whole account", Route.MARKET: "by market", Route.ID: "by id"}
# In seconds. Shorter waits would round to nothing in the sum at the end.
_LEAST_WAIT_SUMMED = 0.005


class Narrator:
    """One job's voice in the trace. It may be called from any task, so it names the job itself."""

    def __init__(self, attribution: trace.Attribution) -> None:
        self._attribution = attribution
        self._waits: list[WaitReason] = []
        self._waiting_since = NEVER
        self._seconds_waited: defaultdict[WaitReason, float] = defaultdict(float)
        self._failed_routes: dict[str, Route] = {}
        """By family, the route of the last call that failed, until another call is queued."""
        self._lapse_cause: NotHeldCause | None = None
        self._lapse_noted_at = NEVER
        self._distrusted_streams: dict[str, float | None] = {}

    def _note(self, message: str, *arguments: object) -> None:
        trace.note_for(self._attribution, message, *arguments)

    def planned(self, calls: Sequence[Call]) -> None:
        if calls:
            self._sent(calls, SendReason.PLANNED)

    def _sent(self, calls: Sequence[Call], reason: SendReason) -> None:
        family, route = calls[0].family.name, route_of(calls[0])
        failed = self._failed_routes.pop(family, route)
        if failed is not route:
            self._note(
                "changes route for '%s': cancelling %s failed, so it tries %s", family, _ROUTES[failed], _ROUTES[route]
            )
        self._note("queues %s: %s [%s]", _Calls(calls), reason.value, reason.name)

    def withdrawn(self, step: Withdraw, queued: Sequence[Call]) -> None:
        calls = [call for call in queued if call.family.name == step.family]
        self._note("takes back %s, to choose the route again after a listing or a failure", _Calls(calls))

    def steps(self, steps: Sequence[Step], now: float) -> None:
        waits: dict[WaitReason, Wait] = {}
        for step in steps:
            if isinstance(step, Fetch):
                what = f"{step.kind.value} of '{step.family}'" if step.family else step.kind.value
                self._note("asks for %s: %s [%s]", what, step.reason.value, step.reason.name)
            elif isinstance(step, Finish):
                self._note("ends: %s [%s]", step.reason.value, step.reason.name)
            elif isinstance(step, Wait):
                waits.setdefault(step.reason, step)
        if list(waits) != self._waits:
            self._waits_changed(list(waits.values()), now)

    def _waits_changed(self, waits: Sequence[Wait], now: float) -> None:
        """The latest such line names all that the job waits for. The time is put down to the first of them."""
        if self._waits:
            self._seconds_waited[self._waits[0]] += now - self._waiting_since
        self._waits = [wait.reason for wait in waits]
        self._waiting_since = now
        if waits:
            self._note("waits for %s", _Waits(waits))

    def event(self, event: events.Event, state: JobState) -> None:
        match event:
            case events.AccountObserved() | events.StatusReported():
                # These come by the thousand, and show in the orders' outcomes.
                return
            case events.CallsQueued(calls=calls, step=step) if calls:
                self._sent(calls, step.reason)
            case events.CancelAnswered(call=call, result=result, at=at, asked_at=asked_at):
                self._note("%s, after %.0f ms: %s", _Calls([call]), 1000 * (at - asked_at), _Result(result))
                if isinstance(result, Exception):
                    self._failed_routes[call.family.name] = route_of(call)
            case events.ListingAbandoned():
                self._note("gives up a listing that still waited for the rate limit when the sweep was answered")
            case events.ReadFinished(kind=kind, error=error) if error:
                self._note("could not get %s: %s", kind.value, explain(error))
            case events.SnapshotFetched(snapshot=snapshot) if snapshot.failure is None:
                self._note("listed '%s': %d open", snapshot.family, len(snapshot.orders))
            case events.TargetsFound(orders=orders):
                self._note("found in scope: %s", _Ids([known.order.venue_id for known in orders]))
            case events.LookUpFinished(keys=keys):
                states = Counter(state.orders[key].order.state.value for key in keys if key in state.orders)
                self._note("after a look-up of %s: %s", count(len(keys), "order"), _tally(states) or "no target")
            case events.FillsFetched(fills=fills):
                self._note("read %s", count(len(fills), "fill"))
            case _:
                self._rare_event(event)

    def _rare_event(self, event: events.Event) -> None:
        match event:
            case events.AccountOpened(budget_is_short=True):
                self._note("is open, and the rate limit is too short to sweep every market unseen")
            case events.AccountOpened():
                self._note("is open")
            case events.Stopped(cause=cause):
                self._note("sends nothing more: %s [%s]", cause.value, cause.name)
            case events.ScopeTested(key=key, matches=False):
                self._note("order %s no longer matches the filter", key[1])
            case events.TargetChecked(key=key, spared_for=cause) if cause:
                self._note("order %s is left alone, %s", key[1], cause.value)
            case events.TargetDropped(key=key):
                self._note("order %s has to be spared, and is no target", key[1])
            case events.OrderUndecided(order=order):
                self._note("order %s cannot be tested against the filter yet", order.venue_id)
            case events.FillRuledIn(order=known):
                self._note("order %s filled in scope before it was seen", known.order.venue_id)
            case events.HoldEnded():
                self._note("the hold has ended")
            case events.PlacedAfterHold():
                self._note("an order in scope was placed after the hold had ended")

    def health(self, state: JobState, now: float) -> None:
        """A hold's lapse is noted when it begins, and when its cause changes."""
        lapse = state.hold.latest_lapse if state.hold and state.hold.latest_lapse_at > self._lapse_noted_at else None
        if lapse and lapse.cause is not self._lapse_cause:
            self._note("NOT HELD for %.1f s: %s [%s]", lapse.seconds, lapse.why, lapse.cause.name)
        self._lapse_cause = lapse.cause if lapse else None
        self._lapse_noted_at = now
        for family in state.families.values():
            if family.distrusted_stream != self._distrusted_streams.get(family.name):
                self._distrusted_streams[family.name] = family.distrusted_stream
                self._note("polls '%s' from now on: the stream has missed an order", family.name)

    def concluded(self, result: AccountResult, state: JobState) -> None:
        if state.is_verified and not state.by_id_only and not state.status.listing_fits:
            self._note("the rate limit has no room for one more listing, which would show any order that came late")
        longest_first = sorted(self._seconds_waited.items(), key=lambda item: -item[1])
        sums = [
            f"{seconds:.2f} s [{reason.name}]" for reason, seconds in longest_first if seconds >= _LEAST_WAIT_SUMMED
        ]
        if sums:
            self._note("time spent waiting: %s", ", ".join(sums))
        states = Counter(outcome.order.state.value for outcome in result.outcomes)
        self._note("result: %s", "; ".join(filter(None, [_tally(states) or "no order to report", result.error])))


def _tally(states: Counter[str]) -> str:
    return ", ".join(f"{number} {state}" for state, number in states.items())


class _Calls:
    """Calls in words. Like the classes below, it is turned into text only later, on the trace's own thread."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self._calls = calls

    def __str__(self) -> str:
        groups: dict[object, list[Call]] = {}
        for call in self._calls:
            groups.setdefault((call.family.name, route_of(call)), []).append(call)
        return "; ".join(map(_describe_alike, groups.values()))


def _describe_alike(calls: Sequence[Call]) -> str:
    first = calls[0]
    head = f"{count(len(calls), 'call')} to cancel '{first.family.name}'"
    if first.scope is None:
        return f"{head} by id ({_Ids([order.venue_id for call in calls for order in call.orders])})"
    markets = [market for call in calls if call.scope for market in call.scope.markets or ()]
    if markets:
        return f"{head} by market ({some(markets)})"
    return f"{head} for the whole account"


class _Waits:
    def __init__(self, waits: Sequence[Wait]) -> None:
        self._waits = waits

    def __str__(self) -> str:
        return "; ".join(f"{wait} [{wait.reason.name}]" for wait in self._waits)


class _Ids:
    def __init__(self, ids: Sequence[str]) -> None:
        self._ids = ids

    def __str__(self) -> str:
        return some(self._ids)


class _Result:
    def __init__(self, result: Reply | Exception) -> None:
        self._result = result

    def __str__(self) -> str:
        result = self._result
        if isinstance(result, Exception):
            return f"failed: {explain(result)}"
        if result.count is not None:
            return f"the venue counts {count(result.count, 'order')}"
        if not result.answers:
            return f"answered, and names no order ({result.unlisted.name.lower()})"
        verdicts = Counter((answer.verdict.name.lower(), answer.reason) for answer in result.answers)
        return some(f"{n} {verdict} ({why})" if why else f"{n} {verdict}" for (verdict, why), n in verdicts.items())
