"""Builds a job's state by telling what has happened to it, in the events that the runner would have applied.

    cancel(A).sends(by_id(A)).at(1).hears(by_id(A), reply(Verdict.REFUSED, A))

A job begins at 0, and `at` moves the clock on. Each method returns a new situation, so several can share a start.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal

import msgspec

from ordertui.core.accounts.account import OpenOrdersSnapshot
from ordertui.core.accounts.contract import Answer, Bulk, Call, Family, Reply, Scope, Verdict
from ordertui.core.engine import events, transitions
from ordertui.core.engine.fill_clock import FillClock
from ordertui.core.engine.outcome import StatusReport
from ordertui.core.engine.reasons import SendReason, StopCause
from ordertui.core.engine.state import AccountStatus, HoldState, JobState
from ordertui.core.engine.steps import ReadKind, Send
from ordertui.core.errors import NotAuthorized, VenueError
from ordertui.core.orders.order import Fill, Order, State
from ordertui.core.planning.plan import Action
from ordertui.core.timing import NEVER, TIMING

BOOK = Family("book", batch=10, kinds=("limit",), bulk=Bulk("cancel-all"))
STOPS = Family("stops", batch=10, kinds=("stop",), bulk=Bulk("cancel-all"))

A = Order(id="a", family="book", market="BTC", size=Decimal(10))
B = Order(id="b", family="book", market="ETH", size=Decimal(10))
STOP = Order(id="s", family="stops", market="BTC", size=Decimal(10), kind="stop")

CANCEL_ALL = Call(BOOK, scope=Scope())
CANCEL_ALL_BTC = Call(BOOK, scope=Scope(("BTC",)))
CANCEL_ALL_STOPS = Call(STOPS, scope=Scope())

# The first error may pass, and the second will not.
OUTAGE = VenueError("502")
BAD_KEY = NotAuthorized("bad key")


def key(order):
    return order.family, order.id


def by_id(*orders):
    family = STOPS if orders[0].family == STOPS.name else BOOK
    return Call(family, orders)


def ended(order, state=State.CANCELLED, *, filled=0):
    return msgspec.structs.replace(order, state=state, filled=Decimal(filled))


def fill(order, *, time, size=1):
    return Fill(order_id=order.id, family=order.family, market=order.market, size=Decimal(size), time=time)


def reply(verdict, *orders):
    """A reply that says nothing of how much the orders had filled."""
    return Reply([Answer(order.id, verdict, "busy") for order in orders])


def full_reply(*orders):
    """A reply that gives the final sizes. An event or a read has still to show that the orders have gone."""
    return Reply([Answer(order.id, Verdict.CANCELLED, order=ended(order)) for order in orders])


@dataclass(frozen=True)
class Situation:
    """A job, and all that has happened to it up to `now`."""

    action: Action
    began: float = 0.0
    timeout: float | None = None
    was_previewed: bool = False
    spares_stops: bool = False
    is_hold: bool = False

    now: float = 0.0
    status: AccountStatus = field(default_factory=lambda: AccountStatus(names_its_markets=True))
    history: tuple[events.Event, ...] = ()

    def state(self):
        state = JobState(
            self.action,
            began=self.began,
            deadline_from=self.began,
            timeout=self.timeout,
            was_previewed=self.was_previewed,
            spares_stops=self.spares_stops,
            hold=HoldState() if self.is_hold else None,
        )
        for event in self.history:
            transitions.apply(state, event, TIMING)
        return state

    def at(self, now):
        if now < self.now:
            raise ValueError(f"the clock cannot go back from {self.now} to {now}")
        return replace(self, now=now)._after()

    def _after(self, *happenings):
        """The runner looks at the account after whatever happens."""
        look = events.AccountObserved(self.now, self.status)
        return replace(self, history=(*self.history, *happenings, look))

    def _with_status(self, **changes):
        return replace(self, status=replace(self.status, **changes))

    def _past(self, event_type):
        return [event for event in self.history if isinstance(event, event_type)]

    # The account, and the trader.

    def opens(self, *families, out_of_scope=(), spares_orders=False, **facts):
        opened = []
        for family in families or [BOOK]:
            can_be_swept = family.bulk is not None and self.action is not Action.CANCEL
            in_scope = family not in out_of_scope
            opened_family = events.OpenedFamily(family, in_scope, can_be_swept, is_listed=self.was_previewed)
            if spares_orders:
                opened_family = opened_family._replace(can_be_swept=False, can_sweep_safe_markets=can_be_swept)
            opened.append(opened_family)
        return self._after(events.AccountOpened(self.now, opened, **facts))

    def observes(self, **status):
        return self._with_status(**status)._after()

    def subscribes(self):
        return self.observes(streaming_since=self.now, is_subscribing=False)

    def stops(self, cause=StopCause.ASKED):
        return self._with_status(queued=())._after(events.Stopped(self.now, cause))

    def lets_go(self):
        return self._after(events.HoldEnded(self.now))

    # Orders.

    def confirms(self, *orders):
        known = [self._seen_open(order, asked_at=self.now) for order in orders]
        return self._after(events.TargetsFound(self.now, known))

    def hears_of(self, *orders):
        """The stream brings new orders that are in scope."""
        known = [self._seen_open(order, asked_at=NEVER) for order in orders]
        return self._after(events.TargetsFound(self.now, known))

    def hears_event(self, update):
        return self._after(events.StatusReported(self.now, update))

    def hears_thin_event(self, order):
        return self._after(events.OrderUndecided(self.now, order))

    def hears_hint(self, family="book"):
        return self._after(events.StreamHinted(self.now, family))

    def sees_leave_the_scope(self, order):
        return self._after(events.ScopeTested(self.now, key(order), matches=False))

    def checks(self, order, *families, spared_for=None):
        """Its cancel has to wait for these families to be listed. With none, it is free to go or is spared."""
        return self._after(events.TargetChecked(self.now, key(order), frozenset(families), spared_for))

    def watches(self, order):
        known = self._seen_open(order, asked_at=self.now)
        return self._after(events.OrdersWatched(self.now, [known]))

    def rules_in_the_fill_of(self, order):
        return self._after(events.FillRuledIn(self.now, events.KnownOrder(order)))

    def retires(self, *orders):
        return self._after(events.OrdersRetired(self.now, [key(order) for order in orders]))

    def _seen_open(self, order, *, asked_at, placed_at=None):
        if placed_at is None:
            placed_at = self.now
        return events.KnownOrder(order, [StatusReport(order, asked_at, self.now)], entered_scope_at=placed_at)

    # Cancels.

    def queues(self, call, reason=SendReason.PLANNED):
        event = events.CallsQueued(self.now, Send(reason, call.family.name), [call])
        return self._with_status(queued=(*self.status.queued, call))._after(event)

    def sends(self, call, reason=SendReason.PLANNED, *, crowded_seconds=0.0):
        event = events.CallsQueued(self.now, Send(reason, call.family.name), [call], crowded_seconds)
        return self._with_status(in_flight=(*self.status.in_flight, call))._after(event)

    def needs_no_call(self, reason, family="book"):
        """A `Send` has been carried out, and the routes had nothing to add."""
        return self._after(events.CallsQueued(self.now, Send(reason, family), []))

    def hears(self, call, result):
        """A call in flight is answered, or fails."""
        in_flight = list(self.status.in_flight)
        in_flight.remove(call)
        sent_at = max(event.at for event in self._past(events.CallsQueued) if call in event.calls)
        answered = events.CancelAnswered(self.now, call, result, sent_at)
        return self._with_status(in_flight=tuple(in_flight))._after(answered)

    def sees_cancelled(self, order):
        """Its cancel by id is answered, and an event confirms that."""
        return self.hears(by_id(order), reply(Verdict.CANCELLED, order)).hears_event(ended(order))

    # Reads. Each but `starts` ends a read that is running.

    def starts(self, kind, family=None):
        return self._after(events.ReadStarted(self.now, kind, family))

    def finishes(self, kind, family=None, *, error=None, cost=None):
        return self._after(events.ReadFinished(self.now, kind, family, error, cost or {}))

    def lists(self, *orders, error=None, book_was_last=True):
        started_at = self._started_at(ReadKind.LISTING)
        pages = []
        for family in self._families_in_scope():
            pages += self._snapshot(family, orders, started_at, error=error)
        shown = [key(order) for order in orders]
        errors = [error] if error else []
        listing = events.ListingFinished(self.now, started_at, book_was_last, shown, errors, self._has_new(orders))
        return self._after(*pages, listing).finishes(ReadKind.LISTING, error=error)

    def lists_one_family(self, family, *orders):
        """The listing goes on, for the other families."""
        return self._after(*self._snapshot(family, orders, self._started_at(ReadKind.LISTING)))

    def lists_a_page(self, *orders):
        """The listing goes on, for the other pages."""
        return self._after(*self._rows(orders, self._started_at(ReadKind.LISTING)))

    def rechecks(self, *orders, error=None):
        pages = self._snapshot("book", orders, self._started_at(ReadKind.RECHECK), error=error, covers_scope=False)
        recheck = events.RecheckFinished(self.now, self._has_new(orders))
        return self._after(*pages, recheck).finishes(ReadKind.RECHECK, error=error)

    def polls(self, *orders, family="book", kind=ReadKind.POLL, error=None, cost=None, placed_at=None):
        pages = self._snapshot(family, orders, self._started_at(kind, family), error=error, placed_at=placed_at)
        return self._after(*pages).finishes(kind, family, error=error, cost=cost)

    def polls_without_deciding(self, order, *, kind):
        """The listing shows the order, but the filter needs a title or a price too."""
        asked_at = self._started_at(kind, order.family)
        snapshot = OpenOrdersSnapshot(order.family, began=asked_at, ended=self.now, orders={order.id: order})
        return self._after(events.SnapshotFetched(self.now, snapshot)).finishes(kind, order.family)

    def looks_up(self, *orders, finds=(), error=None, cost=None):
        family = orders[0].family
        asked_at = self._started_at(ReadKind.LOOK_UP, family)
        reports = [events.StatusReported(self.now, update, asked_at) for update in finds]
        look_up = events.LookUpFinished(self.now, [key(order) for order in orders], asked_at)
        return self._after(*reports, look_up).finishes(ReadKind.LOOK_UP, family, error=error, cost=cost)

    def reads_fills(self, *fills, cost=None):
        fetched = events.FillsFetched(self.now, fills, self._started_at(ReadKind.FILLS), FillClock())
        return self._after(fetched).finishes(ReadKind.FILLS, cost=cost)

    def _started_at(self, kind, family=None):
        return max(event.at for event in self._past(events.ReadStarted) if (event.kind, event.family) == (kind, family))

    def _families_in_scope(self):
        (opened,) = self._past(events.AccountOpened)
        return [each.family.name for each in opened.families if each.in_scope]

    def _has_new(self, orders):
        targets = {known.order.id for event in self._past(events.TargetsFound) for known in event.orders}
        return any(order.id not in targets for order in orders)

    def _rows(self, orders, asked_at, placed_at=None):
        reports = [events.StatusReported(self.now, order, asked_at) for order in orders]
        known = [self._seen_open(order, asked_at=asked_at, placed_at=placed_at) for order in orders]
        return [*reports, events.TargetsFound(self.now, known, asked_at)]

    def _snapshot(self, family, orders, asked_at, *, error=None, covers_scope=True, placed_at=None):
        own = {order.id: order for order in orders if order.family == family}
        snapshot = OpenOrdersSnapshot(family, began=asked_at, ended=self.now, orders=own, failure=error)
        rows = self._rows(list(own.values()), asked_at, placed_at)
        return [*rows, events.SnapshotFetched(self.now, snapshot, covers_scope)]


def unopened(action, *, began=0.0, **options):
    return Situation(action, began=began, now=began, **options)


def previewed(action, *orders, families=(BOOK,), **options):
    """A job whose orders were listed and confirmed before it began."""
    return unopened(action, was_previewed=True, **options).opens(*families).confirms(*orders)


def cancel(*orders, **options):
    return previewed(Action.CANCEL, *orders, **options)


# These four begin with an open account, and know nothing of its orders.


def cancel_without_preview(*families, **facts):
    return unopened(Action.CANCEL).opens(*families, **facts)


def sweep(*families, **facts):
    return unopened(Action.SWEEP).opens(*families, **facts)


def kill(*families, **facts):
    return unopened(Action.KILL).opens(*families, **facts)


def hold(*families, **facts):
    return unopened(Action.SWEEP, is_hold=True).opens(*families, **facts)


def quiet_hold(*families, streams=True, **facts):
    """A hold that has listed each family at 0, and found nothing to send."""
    situation = hold(*families, **facts)
    if streams:
        situation = situation.subscribes()
    for family in families or [BOOK]:
        situation = situation.starts(ReadKind.POLL, family.name).polls(family=family.name)
        situation = situation.needs_no_call(SendReason.EVERY_MARKET, family.name)
    return situation
