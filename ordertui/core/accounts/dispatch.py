"""The queue through which every cancel of an account leaves, as fast as its rate limits allow."""

import asyncio
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ordertui.core.accounts.book import Book
from ordertui.core.accounts.budget import Budget, Charge, Cost, Urgency, total_wait, urgency
from ordertui.core.accounts.contract import Adapter, Call, Reply
from ordertui.core.errors import BatchTooLarge, PolicyError, RateLimited
from ordertui.core.tasks import Tasks

MOST_IN_FLIGHT = 40
_REPLY_SECONDS = 20.0

# Told the result of each call; None means that it is waiting again, or that nothing was left to send.
Sender = Callable[[Call, Reply | Exception | None], None]


@dataclass(eq=False)
class Ticket:
    call: Call
    cost: Cost
    senders: list[Sender]


class Dispatcher:
    def __init__(self, adapter: Adapter, book: Book, tasks: Tasks, *, read_only: bool) -> None:
        self._adapter = adapter
        self._book = book
        self._tasks = tasks
        self._read_only = read_only
        self._waiting: list[Ticket] = []
        self._in_flight: list[Ticket] = []
        self._timer: asyncio.TimerHandle | None = None

    def submit(self, work: Mapping[Sender, Sequence[Call]]) -> None:
        """Queue calls and start those that fit. A sweep that is already waiting is shared, not repeated."""
        if self._read_only:
            raise PolicyError("This account is read-only.")
        for sender, calls in work.items():
            self._waiting += [Ticket(call, self._adapter.cost(call), [sender]) for call in calls]
        self._pump()

    def withdraw(self, sender: Sender, *, in_flight_too: bool = False) -> list[Call]:
        """Take back a sender's waiting calls and return them. Optionally stop hearing of those in flight."""
        withdrawn = [ticket.call for ticket in self._waiting if sender in ticket.senders]
        for ticket in (*self._waiting, *(self._in_flight if in_flight_too else ())):
            if sender in ticket.senders:
                ticket.senders.remove(sender)
        self._waiting = [ticket for ticket in self._waiting if ticket.senders]
        return withdrawn

    def outstanding(self, sender: Sender) -> bool:
        return any(sender in ticket.senders for ticket in (*self._in_flight, *self._waiting))

    @property
    def seconds_left(self) -> float:
        return total_wait(ticket.cost for ticket in self._waiting)

    @property
    def paused_for(self) -> float:
        """Seconds left of a wait that the venue asked for."""
        return max((budget.paused_for for ticket in self._waiting for budget, _ in ticket.cost), default=0.0)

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
            occupied = {(row.order.family, row.order.market) for row in self._book.live()}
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
            held = len(self._in_flight) >= MOST_IN_FLIGHT or any(b in blocked for b, _ in ticket.cost)
            if not held:
                self._drop_finished(ticket)
                for budget, weight in ticket.cost:
                    if delay := budget.delay(weight, Urgency.CANCEL):
                        blocked.add(budget)
                        soonest, held = min(soonest, delay), True
            if held:
                self._waiting.append(ticket)
            else:
                self._in_flight.append(ticket)
                self._tasks.spawn(self._deliver(ticket, Charge(ticket.cost, Urgency.CANCEL)))
        self._timer = None if soonest == math.inf else asyncio.get_running_loop().call_later(soonest, self._pump)

    def _drop_finished(self, ticket: Ticket) -> None:
        call, rows = ticket.call, self._book.rows
        live = [o for o in call.orders if (row := rows.get((o.family, o.id))) and row.ended is None]
        if len(live) < len(call.orders):
            ticket.call = dataclasses.replace(call, orders=tuple(live))
            ticket.cost = self._adapter.cost(ticket.call) if live else ()

    async def _deliver(self, ticket: Ticket, charge: Charge) -> None:
        urgency.set(Urgency.CANCEL)
        call = ticket.call
        result: Reply | Exception | None = None
        try:
            if call.scope or call.orders:
                async with asyncio.timeout(_REPLY_SECONDS):
                    result = await self._adapter.cancel(call)
        except Exception as error:
            result = error
        charge.answered()
        self._in_flight.remove(ticket)
        if again := self._second_tries(ticket, result):
            self._waiting[:0] = again if ticket.senders else []
            result = None
        for sender in ticket.senders:
            sender(call, result)
        if self._waiting:
            self._pump()

    def _second_tries(self, ticket: Ticket, result: Reply | Exception | None) -> list[Ticket]:
        call = ticket.call
        if isinstance(result, RateLimited):
            # An adapter that declares no budget still has to wait.
            ticket.cost = ticket.cost or [(Budget(1, 0.0), 0)]
            for budget, _ in ticket.cost:
                budget.pause(result.wait, Urgency.CANCEL)
            return [ticket]
        if isinstance(result, BatchTooLarge) and (half := len(call.orders) // 2):
            parts = [dataclasses.replace(call, orders=part) for part in (call.orders[:half], call.orders[half:])]
            return [Ticket(part, self._adapter.cost(part), list(ticket.senders)) for part in parts]
        return []
