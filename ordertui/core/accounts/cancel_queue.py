"""The queue through which every cancel of an account leaves, as fast as its rate limits allow."""

import asyncio
import dataclasses
import functools
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Protocol

from ordertui.core import trace
from ordertui.core.accounts.budget import Budget, Charge, Cost, Urgency, total_wait, urgency
from ordertui.core.accounts.contract import Adapter, Call, Reply, Verdict
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.errors import BatchTooLarge, NotAuthorized, PolicyError, RateLimited, Refused
from ordertui.core.orders.order import Order
from ordertui.core.tasks import Tasks

MOST_IN_FLIGHT = 40
_REPLY_SECONDS = 20.0
_NEW_FOR = 3.0
# How much longer a silent call is listened for once its repeat is answered. If the repeat found nothing to remove, the
# first may have landed, and only its reply names what it took.
_GRACE, _GRACE_IF_LANDED = 0.05, 1.0

_still_wanted: ContextVar[Callable[[], bool]] = ContextVar("still_wanted", default=lambda: True)
_on_silence: ContextVar[Callable[[], object]] = ContextVar("on_silence", default=lambda: None)
_work_began: ContextVar[float] = ContextVar("work_began", default=math.inf)


class _Withdrawn(Refused):
    pass


def check_still_wanted() -> None:
    """For the last moment before a write, which may have waited its turn or be a second attempt."""
    if not _still_wanted.get()():
        raise _Withdrawn("stopped")


def is_old(opened: float) -> bool:
    """Of a connection. One that the work in hand has only just opened is not dead but waiting on a slow venue."""
    return opened < max(_work_began.get(), time.monotonic() - _NEW_FOR)


def report_silence() -> None:
    """The cancel in hand went out on an old connection, and its reply is overdue. It is repeated beside that."""
    _on_silence.get()()


class Sender(Protocol):
    """A job whose calls are in the queue."""

    began: float
    attribution: trace.Attribution

    @property
    def is_stopped(self) -> bool: ...

    def wants(self, order: Order) -> bool: ...

    def hear_reply(self, call: Call, result: Reply | Exception, asked: float) -> None: ...


@dataclass(eq=False)
class Ticket:
    """One call in the queue, and the jobs that want it."""

    call: Call
    cost: Cost
    senders: list[Sender]
    asked: float = 0.0
    limit: asyncio.Timeout | None = None
    repeats: "Ticket | None" = None
    repeated: bool = False

    @property
    def wanted(self) -> bool:
        return any(not sender.is_stopped for sender in self.senders)


Renew = Callable[[Adapter, bool], Awaitable[bool]]


class CancelQueue:
    """Sends an account's cancels, for all of its jobs, as its rate budgets allow."""

    def __init__(
        self, adapter: Adapter, order_cache: OrderCache, tasks: Tasks, renew: Renew, *, read_only: bool
    ) -> None:
        self.adapter = adapter
        self._renew = renew
        self._order_cache = order_cache
        self._tasks = tasks
        self._read_only = read_only
        self._waiting: list[Ticket] = []
        self._in_flight: list[Ticket] = []
        self._timer: asyncio.TimerHandle | None = None
        # An adapter that declares no budget still has to obey a 429.
        self._no_cost: Cost = [(Budget(1, 0.0), 0)]

    def submit(self, sender: Sender, calls: Sequence[Call]) -> None:
        """Queue calls and start those that fit. A sweep that is already waiting is shared, not repeated."""
        if self._read_only:
            raise PolicyError("This account is read-only.")
        self._waiting += [Ticket(call, self._cost(call), [sender]) for call in calls]
        self._pump()

    def withdraw(self, sender: Sender, family: str | None = None) -> None:
        """Take back a sender's waiting calls."""
        for ticket in self._waiting:
            if sender in ticket.senders and family in (None, ticket.call.family.name):
                ticket.senders.remove(sender)
        self._waiting = [ticket for ticket in self._waiting if ticket.senders]

    def forget(self, sender: Sender) -> list[tuple[Call, float]]:
        """Stop telling it of its calls in flight. Returns them, each with the time at which it left."""
        unanswered = [ticket for ticket in self._in_flight if sender in ticket.senders]
        for ticket in unanswered:
            ticket.senders.remove(sender)
        return [(ticket.call, ticket.asked) for ticket in unanswered]

    def queued_calls(self, sender: Sender) -> list[Call]:
        return [ticket.call for ticket in self._waiting if sender in ticket.senders]

    def calls_in_flight(self, sender: Sender) -> list[Call]:
        return [ticket.call for ticket in self._in_flight if sender in ticket.senders]

    def wait_for(self, calls: Iterable[Call], *, for_all: bool = False) -> float:
        """Seconds that rate limits would add to these calls, or to the same from every account that shares them."""
        return total_wait(map(self._cost, calls), for_all=for_all)

    def leave_half(self, calls: Sequence[Call]) -> bool:
        """Whether they can all go now, with half of the last one's own budget to spare."""
        budget, _ = self._cost(calls[-1])[0]
        return not total_wait([*map(self._cost, calls), [(budget, budget.limit // 2)]])

    def share_of_budget(self, calls: Iterable[Call]) -> float:
        """The seconds' worth of the tightest rate limit that these calls would spend."""
        weights: Counter[Budget] = Counter()
        for budget, weight in (pair for call in calls for pair in self._cost(call)):
            weights[budget] += weight
        return max((budget.seconds_for(total) for budget, total in weights.items()), default=0.0)

    def is_crowded(self, calls: Iterable[Call]) -> bool:
        """Whether half of a budget that they need is used."""
        costs = (pair for call in calls for pair in self._cost(call))
        return any(budget.delay(weight + budget.limit // 2, Urgency.CANCEL) for budget, weight in costs)

    def is_too_heavy(self, call: Call) -> bool:
        """Whether it is held by a pause that a lighter call would pass."""
        return any(budget.pause_left(weight) and not budget.pause_left(1) for budget, weight in self._cost(call))

    @property
    def seconds_left(self) -> float:
        return total_wait(ticket.cost for ticket in self._waiting)

    def paused_for(self, sender: Sender) -> float:
        """Seconds left of a wait that the venue asked for."""
        costs = (ticket.cost for ticket in self._waiting if sender in ticket.senders)
        return max((budget.pause_left(weight) for cost in costs for budget, weight in cost), default=0.0)

    def _cost(self, call: Call) -> Cost:
        return self.adapter.cost(call) or self._no_cost

    def _rank(self, ticket: Ticket, occupied: set[tuple[str, str]]) -> int:
        """Sweeps known to hit something go first, then ids, then sweeps sent only to be sure."""
        call = ticket.call
        if call.scope is None:
            return 1
        markets = call.scope.markets
        return 0 if markets is None or any((call.family.name, name) in occupied for name in markets) else 2

    def _arrange_sweeps(self) -> None:
        first_of: dict[object, Ticket] = {}
        for ticket in self._waiting:
            first = first_of.setdefault(ticket.call if ticket.call.scope else ticket, ticket)
            first.senders += [sender for sender in ticket.senders if sender not in first.senders]
        self._waiting = list(first_of.values())
        if self.seconds_left:
            occupied = {(row.order.family, row.order.market) for row in self._order_cache.live()}
            self._waiting.sort(key=lambda ticket: self._rank(ticket, occupied))

    def _pump(self) -> None:
        if self._timer:
            self._timer.cancel()
        if len(self._waiting) > 1 and any(ticket.call.scope for ticket in self._waiting):
            self._arrange_sweeps()
        blocked: set[Budget] = set()
        soonest = math.inf
        waiting, self._waiting = self._waiting, []
        for ticket in waiting:
            # A call that has to wait keeps its place: lighter ones behind it would starve it.
            must_wait = len(self._in_flight) >= MOST_IN_FLIGHT or any(b in blocked for b, _ in ticket.cost)
            if not must_wait:
                if not self._drop_unwanted(ticket):
                    continue
                for budget, weight in ticket.cost:
                    if delay := budget.delay(weight, Urgency.CANCEL):
                        blocked |= set() if budget.pause_left(weight) else {budget}
                        soonest, must_wait = min(soonest, delay), True
            if must_wait:
                self._waiting.append(ticket)
            else:
                ticket.asked = time.monotonic()
                self._in_flight.append(ticket)
                self._tasks.spawn(self._deliver(ticket, Charge(ticket.cost, Urgency.CANCEL)))
        self._timer = None if soonest == math.inf else asyncio.get_running_loop().call_later(soonest, self._pump)

    def _drop_unwanted(self, ticket: Ticket) -> bool:
        """Returns whether anything is left to send."""
        call = ticket.call
        wanted = tuple(filter(ticket.senders[0].wants, call.orders))
        if wanted and len(wanted) < len(call.orders):
            ticket.call = dataclasses.replace(call, orders=wanted)
            ticket.cost = self._cost(ticket.call)
        return bool(wanted or call.scope)

    async def _deliver(self, ticket: Ticket, charge: Charge) -> None:
        urgency.set(Urgency.CANCEL)
        for sender in ticket.senders[:1]:
            trace.attribute_to(*sender.attribution)
        _still_wanted.set(lambda: ticket.wanted)
        _work_began.set(min((sender.began for sender in ticket.senders), default=math.inf))
        # An adapter may have a thread of its own.
        _on_silence.set(
            functools.partial(asyncio.get_running_loop().call_soon_threadsafe, self._repeat, ticket, charge)
        )
        call, adapter = ticket.call, self.adapter
        result: Reply | Exception
        try:
            check_still_wanted()
            async with asyncio.timeout(_REPLY_SECONDS) as ticket.limit:
                result = await adapter.cancel(call)
        except Exception as error:
            result = error
        ticket.limit = None
        charge.answered(counted=not isinstance(result, RateLimited | _Withdrawn))
        if isinstance(result, NotAuthorized) and await self._renew(adapter, True):
            result = Refused("its key was replaced meanwhile")
        self._in_flight.remove(ticket)
        self._settle_repeats(ticket, result)
        if isinstance(result, RateLimited):
            # The first budget is the call's own. Routes that share only the others stay open.
            budget, weight = ticket.cost[0]
            budget.pause(result.wait, Urgency.CANCEL, still_fits=weight // 2 if result.guessed else 0)
        if isinstance(result, BatchTooLarge) and (half := len(call.orders) // 2) and ticket.wanted:
            trace.note("splits a batch of %d that the venue found too large", len(call.orders))
            parts = [dataclasses.replace(call, orders=part) for part in (call.orders[:half], call.orders[half:])]
            self._waiting[:0] = [Ticket(part, self._cost(part), list(ticket.senders)) for part in parts]
        elif not isinstance(result, _Withdrawn):
            for sender in ticket.senders:
                sender.hear_reply(call, result, ticket.asked)
        if self._waiting:
            self._pump()

    def _repeat(self, ticket: Ticket, charge: Charge) -> None:
        if ticket.limit and ticket.wanted and not (ticket.repeats or ticket.repeated):
            trace.note("repeats a cancel on a new connection, because the old one is silent")
            # A bot may have used the client id again by now. A venue's id, or a scope, is harmless to name twice.
            call, ticket.repeated = dataclasses.replace(ticket.call, by_client_id=False), True
            # The repeat takes over its share of the budget, or it might wait a whole window behind a call that is lost.
            charge.answered(counted=False)
            self._waiting.insert(0, Ticket(call, ticket.cost, list(ticket.senders), repeats=ticket))
            self._pump()

    def _settle_repeats(self, ticket: Ticket, result: Reply | Exception) -> None:
        if not isinstance(result, Reply):
            return
        if ticket.repeated:
            Charge(ticket.cost, Urgency.CANCEL).answered()
            self._waiting = [
                each for each in self._waiting if each.repeats is not ticket or each.senders != ticket.senders
            ]
        if ticket.repeats and (limit := ticket.repeats.limit) and not limit.expired():
            removed = result.count or any(a.verdict in (Verdict.CANCELLED, Verdict.ACCEPTED) for a in result.answers)
            limit.reschedule(time.monotonic() + (_GRACE if removed else _GRACE_IF_LANDED))
