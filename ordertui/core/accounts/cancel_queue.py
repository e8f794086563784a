"""The queue through which every cancel of an account leaves, as fast as its rate limits allow."""

import asyncio
import dataclasses
import functools
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from ordertui.core import samples, trace
from ordertui.core.accounts.budget import Budget, Cost, total_wait
from ordertui.core.accounts.contract import Adapter, Call, Reply, Verdict
from ordertui.core.accounts.order_cache import OrderCache
from ordertui.core.accounts.purpose import Delivery, Purpose, Urgency, Withdrawn, set_purpose
from ordertui.core.accounts.spending import Charge, blamed_for
from ordertui.core.errors import BatchTooLarge, NotAuthorized, PolicyError, RateLimited, Refused
from ordertui.core.orders.order import Order
from ordertui.core.tasks import Tasks

# Calls for one account. Over REST each needs a connection of its own, so this bounds those too.
MOST_IN_FLIGHT = 40
# Adapters time their own requests out sooner. This catches one that never returns.
_REPLY_SECONDS = 20.0
# How much longer a silent call is listened for once its repeat has removed something. It has little left to say.
_GRACE_SECONDS = 0.05
# The same, if the repeat removed nothing. The silent call may have landed, and only its reply names what it took.
_GRACE_IF_LANDED_SECONDS = 1.0
# How soon a call asks again that is waiting for another account's call to go, or to be answered.
_TURN_POLL_SECONDS = 0.02


class Sender(Protocol):
    """A job whose calls are in the queue."""

    began: float
    """When the job began, in monotonic seconds."""
    attribution: trace.Attribution

    @property
    def is_stopped(self) -> bool:
        """Whether the job may send nothing more."""

    def wants(self, order: Order) -> bool:
        """Whether an order should still be cancelled. The queue asks just before its id leaves."""

    def hear_reply(self, call: Call, result: Reply | Exception, asked: float) -> None:
        """Take the reply to a call that left at monotonic time `asked`, or its failure."""


@dataclass(eq=False)
class Ticket:
    """One call in the queue, and the jobs that want it."""

    call: Call
    cost: Cost
    senders: list[Sender]
    sent_at: float = 0.0
    reply_timeout: asyncio.Timeout | None = None
    """The time limit on the adapter, while it has the call."""
    original: "Ticket | None" = None
    """The ticket that this one repeats, because that one met silence."""
    was_repeated: bool = False

    @property
    def is_wanted(self) -> bool:
        return any(not sender.is_stopped for sender in self.senders)


Renew = Callable[[Adapter, bool], Awaitable[bool]]
"""Takes an adapter whose key was refused, and whether to hurry. Returns whether another adapter has replaced it."""


class CancelQueue:
    """The queue that sends an account's cancels, for all of its jobs, as its rate budgets allow."""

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
        self._claimed: set[Budget] = set()
        self._timer: asyncio.TimerHandle | None = None
        # An adapter that declares no budget still has to obey a 429.
        self._no_cost: Cost = [(Budget(limit=1, window=0.0), 0)]

    # What a job does with its calls.

    def submit(self, sender: Sender, calls: Sequence[Call]) -> None:
        """Queue calls, and start those that fit. A bulk call that is already waiting is shared, not repeated."""
        if self._read_only:
            raise PolicyError("This account is read-only.")
        self._waiting += [Ticket(call, self._cost(call), [sender]) for call in calls]
        self._send_what_fits()

    def withdraw(self, sender: Sender, family: str | None = None) -> None:
        """Take back a sender's waiting calls, for one family or for all."""
        for ticket in self._waiting:
            is_of_family = family is None or ticket.call.family.name == family
            if is_of_family and sender in ticket.senders:
                ticket.senders.remove(sender)
        self._waiting = [ticket for ticket in self._waiting if ticket.senders]
        if not self._waiting:
            self._drop_claims()

    def forget(self, sender: Sender) -> list[tuple[Call, float]]:
        """Stop telling a sender of its calls in flight. Returns them, each with the time at which it left."""
        unanswered = [ticket for ticket in self._in_flight if sender in ticket.senders]
        for ticket in unanswered:
            ticket.senders.remove(sender)
        return [(ticket.call, ticket.sent_at) for ticket in unanswered]

    # How the queue stands.

    def queued_calls(self, sender: Sender) -> list[Call]:
        return [ticket.call for ticket in self._waiting if sender in ticket.senders]

    def calls_in_flight(self, sender: Sender) -> list[Call]:
        return [ticket.call for ticket in self._in_flight if sender in ticket.senders]

    @property
    def seconds_left(self) -> float:
        """Seconds until the last waiting call can be sent."""
        return total_wait(ticket.cost for ticket in self._waiting)

    def paused_for(self, sender: Sender) -> float:
        """Seconds left of a pause that the venue asked for, and that keeps a call of this sender waiting."""
        longest_pause = 0.0
        for ticket in self._waiting:
            if sender in ticket.senders:
                for budget, weight in ticket.cost:
                    longest_pause = max(longest_pause, budget.pause_left(weight))
        return longest_pause

    # What calls would cost, for choosing between routes.

    def wait_for(self, calls: Iterable[Call], *, for_all: bool = False) -> float:
        """Seconds that rate limits would add to these calls, or to the same from every account that shares them."""
        return total_wait(map(self._cost, calls), for_all=for_all)

    def leave_half(self, calls: Sequence[Call]) -> bool:
        """Whether these calls can all go now, and leave half of the last one's own budget to spare."""
        costs = [self._cost(call) for call in calls]
        own_budget, _ = costs[-1][0]
        spare_half: Cost = [(own_budget, own_budget.limit // 2)]
        return total_wait([*costs, spare_half]) == 0

    def share_of_budget(self, calls: Iterable[Call]) -> float:
        """The seconds' worth of the tightest rate limit that these calls would spend."""
        totals: Counter[Budget] = Counter()
        for budget, weight in self._weights(calls):
            totals[budget] += weight
        return max((budget.seconds_for(total) for budget, total in totals.items()), default=0.0)

    def is_crowded(self, calls: Iterable[Call]) -> bool:
        """Whether any of these calls would find half of a budget used."""
        weights = self._weights(calls)
        return any(budget.delay(weight + budget.limit // 2, Urgency.CANCEL) for budget, weight in weights)

    def is_too_heavy(self, call: Call) -> bool:
        """Whether a call is stopped by a pause that a lighter call would pass."""
        return any(budget.pause_left(weight) and not budget.pause_left(1) for budget, weight in self._cost(call))

    def _cost(self, call: Call) -> Cost:
        return self.adapter.cost(call) or self._no_cost

    def _weights(self, calls: Iterable[Call]) -> Iterator[tuple[Budget, int]]:
        for call in calls:
            yield from self._cost(call)

    # Choosing what to send.

    def _send_what_fits(self) -> None:
        """Start every waiting call that its budgets have room for, and set a timer for the rest."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if len(self._waiting) > 1 and any(ticket.call.scope for ticket in self._waiting):
            self._merge_equal_bulk_calls()
            if self.seconds_left:
                self._put_surest_calls_first()

        # A call that has to wait keeps its place in its budgets, or lighter calls behind it would starve it.
        reserved: set[Budget] = set()
        scarce: set[Budget] = set()
        shortest_delay = math.inf
        tickets = self._waiting
        self._waiting = []
        is_sure = self._test_of_sure_calls()
        for ticket in tickets:
            if len(self._in_flight) >= MOST_IN_FLIGHT or any(budget in reserved for budget, _ in ticket.cost):
                self._waiting.append(ticket)
                continue
            if not self._drop_unwanted_orders(ticket):
                continue
            delays = _delays_and_reserve(ticket.cost, reserved)
            if not delays:
                delays = _delays_of_trickles(ticket.cost)
            if delays:
                scarce.update(delays)
                shortest_delay = min(shortest_delay, *delays.values())
                self._waiting.append(ticket)
            elif _must_stand_back(ticket, is_sure):
                shortest_delay = min(shortest_delay, _TURN_POLL_SECONDS)
                self._waiting.append(ticket)
            else:
                self._start(ticket)

        self._drop_claims()
        if scarce:
            self._claim_room(scarce, is_sure, shortest_delay)
        if shortest_delay < math.inf:
            self._timer = asyncio.get_running_loop().call_later(shortest_delay, self._send_what_fits)

    def _claim_room(self, scarce: set[Budget], is_sure: Callable[[Call], bool], seconds: float) -> None:
        """Have other accounts' guesses stand back for the sure calls that are left waiting here.

        Only the budgets that hold this queue up are claimed. Otherwise one account's own limit would stop the others.
        """
        for ticket in self._waiting:
            if is_sure(ticket.call):
                self._claimed.update(budget for budget, _ in ticket.cost if budget in scarce)
        for budget in self._claimed:
            budget.claims.make(self, seconds)

    def _drop_claims(self) -> None:
        for budget in self._claimed:
            budget.claims.drop(self)
        self._claimed = set()

    def _test_of_sure_calls(self) -> Callable[[Call], bool]:
        """A test of whether a call reaches a known order. It goes through the orders once, and only if it has to."""
        occupied = functools.cache(self._occupied_markets)
        return lambda call: call.scope is None or _reaches_a_known_order(call, occupied())

    def _occupied_markets(self) -> set[tuple[str, str]]:
        """The family and market of each open order."""
        return {(row.order.family, row.order.market) for row in self._order_cache.live()}

    def _merge_equal_bulk_calls(self) -> None:
        merged: list[Ticket] = []
        first_tickets: dict[Call, Ticket] = {}
        for ticket in self._waiting:
            first = first_tickets.setdefault(ticket.call, ticket) if ticket.call.scope else ticket
            if first is ticket:
                merged.append(ticket)
            else:
                first.senders += [sender for sender in ticket.senders if sender not in first.senders]
        self._waiting = merged

    def _put_surest_calls_first(self) -> None:
        """Bulk calls that are known to remove something go first, then ids, then bulk calls sent only to be sure."""
        occupied = self._occupied_markets()

        narrower_calls = [ticket.call for ticket in self._waiting if not _is_account_wide(ticket.call)]
        sure_calls = [call for call in narrower_calls if _reaches_a_known_order(call, occupied)]

        def rank(ticket: Ticket) -> int:
            call = ticket.call
            if call.scope is None:
                return 1
            if _is_account_wide(call) and self._has_lighter_alternative(call, sure_calls):
                return 2
            if call.scope.markets is None or _reaches_a_known_order(call, occupied):
                return 0
            return 2

        self._waiting.sort(key=rank)

    def _has_lighter_alternative(self, sweep: Call, sure_calls: Sequence[Call]) -> bool:
        """Whether the known orders of a sweep's family have calls of their own, which together fit sooner."""
        of_its_family = [call for call in sure_calls if call.family.name == sweep.family.name]
        return bool(of_its_family) and self.share_of_budget(of_its_family) < self.share_of_budget([sweep])

    def _drop_unwanted_orders(self, ticket: Ticket) -> bool:
        """Take out of a call the orders that need no cancel any more. Returns whether anything is left to send."""
        call = ticket.call
        wanted = tuple(filter(ticket.senders[0].wants, call.orders))
        if wanted and len(wanted) < len(call.orders):
            ticket.call = dataclasses.replace(call, orders=wanted)
            ticket.cost = self._cost(ticket.call)
        return bool(wanted or call.scope)

    # Sending one call.

    def _start(self, ticket: Ticket) -> None:
        ticket.sent_at = time.monotonic()
        self._in_flight.append(ticket)
        for budget, _ in ticket.cost:
            budget.trickle.note_sent(ticket)
        charge = Charge(ticket.cost, Urgency.CANCEL)
        self._tasks.spawn(self._deliver(ticket, charge))

    async def _deliver(self, ticket: Ticket, charge: Charge) -> None:
        """Send one call, and deal with what comes back. It runs as a task of its own."""
        if ticket.senders:
            trace.attribute_to(*ticket.senders[0].attribution)
        delivery = self._delivery_of(ticket, charge)
        set_purpose(Purpose(Urgency.CANCEL, delivery=delivery))

        adapter = self.adapter
        result = await _ask(adapter, ticket, delivery)
        charge.answered(counted=not isinstance(result, RateLimited | Withdrawn))
        for budget, _ in ticket.cost:
            budget.trickle.note_answer(ticket, was_accepted=not isinstance(result, RateLimited))
        if isinstance(result, NotAuthorized) and await self._renew(adapter, True):
            result = Refused("its key was replaced meanwhile")
        self._in_flight.remove(ticket)

        if isinstance(result, Reply):
            self._settle_repeats(ticket, result)
        elif isinstance(result, RateLimited):
            _pause_own_budget(ticket.cost, result)

        if isinstance(result, BatchTooLarge) and len(ticket.call.orders) > 1 and ticket.is_wanted:
            self._queue_in_halves(ticket)
        elif not isinstance(result, Withdrawn):
            for sender in ticket.senders:
                sender.hear_reply(ticket.call, result, ticket.sent_at)
        if self._waiting:
            self._send_what_fits()

    def _delivery_of(self, ticket: Ticket, charge: Charge) -> Delivery:
        loop = asyncio.get_running_loop()
        return Delivery(
            job_began=min((sender.began for sender in ticket.senders), default=math.inf),
            is_wanted=lambda: ticket.is_wanted,
            # An adapter may have a thread of its own.
            report_silence=lambda: loop.call_soon_threadsafe(self._repeat, ticket, charge),
        )

    def _queue_in_halves(self, ticket: Ticket) -> None:
        orders = ticket.call.orders
        trace.note("splits a batch of %d that the venue found too large", len(orders))
        middle = len(orders) // 2
        halves = [dataclasses.replace(ticket.call, orders=half) for half in (orders[:middle], orders[middle:])]
        tickets = [Ticket(call, self._cost(call), list(ticket.senders)) for call in halves]
        self._waiting = tickets + self._waiting

    # Repeating a call that has met silence.

    def _repeat(self, ticket: Ticket, charge: Charge) -> None:
        """Send a call once more, while its first reply is still listened for."""
        if ticket.reply_timeout is None or not ticket.is_wanted:
            return
        if ticket.original or ticket.was_repeated:
            return
        trace.note("repeats a cancel on a new connection, because the old one is silent")
        ticket.was_repeated = True
        # A bot may have used the client id again by now. A venue's id, or a scope, is harmless to name twice.
        call = dataclasses.replace(ticket.call, by_client_id=False)
        # The repeat takes over its share of the budget, or it might wait a whole window behind a call that is lost.
        charge.answered(counted=False)
        self._waiting.insert(0, Ticket(call, ticket.cost, list(ticket.senders), original=ticket))
        self._send_what_fits()

    def _settle_repeats(self, ticket: Ticket, reply: Reply) -> None:
        """Once a call or its repeat has been answered, the other matters less."""
        if ticket.was_repeated:
            # The call did arrive, so the weight that was given back is taken again.
            Charge(ticket.cost, Urgency.CANCEL).answered()
            self._waiting = [other for other in self._waiting if not _only_repeats(other, ticket)]
        if ticket.original:
            _shorten_wait(ticket.original, reply)


def _is_account_wide(call: Call) -> bool:
    return call.scope is not None and call.scope.markets is None


def _reaches_a_known_order(call: Call, occupied: set[tuple[str, str]]) -> bool:
    if call.scope is None:
        return True
    if call.scope.markets is None:
        return any(family == call.family.name for family, _ in occupied)
    return any((call.family.name, market) in occupied for market in call.scope.markets)


def _must_stand_back(ticket: Ticket, is_sure: Callable[[Call], bool]) -> bool:
    """Whether a call is a guess, and would take room that a sure call is waiting for."""
    is_claimed = any(budget.claims.stand for budget, _ in ticket.cost)
    return is_claimed and not is_sure(ticket.call)


def _delays_and_reserve(cost: Cost, reserved: set[Budget]) -> dict[Budget, float]:
    """The budgets that a cancel does not fit now, each with the seconds until it is worth asking again.

    Each budget that is too full for it is added to `reserved`. A paused one is not, as a lighter cancel may pass.
    """
    delays = {}
    for budget, weight in cost:
        delay = budget.delay(weight, Urgency.CANCEL)
        if delay:
            delays[budget] = delay
            if not budget.pause_left(weight):
                reserved.add(budget)
                now = time.monotonic()
                budget.keep_place(Urgency.CANCEL, weight, Urgency.CANCEL, now, now + delay)
    return delays


def _delays_of_trickles(cost: Cost) -> dict[Budget, float]:
    """The budgets that let no further cancel out until one is answered, in the same form."""
    return {budget: _TURN_POLL_SECONDS for budget, _ in cost if not budget.trickle.admits_another()}


async def _ask(adapter: Adapter, ticket: Ticket, delivery: Delivery) -> Reply | Exception:
    """Give a call to the adapter. A failure is returned, not raised."""
    result: Reply | Exception
    try:
        delivery.check_still_wanted()
        async with asyncio.timeout(_REPLY_SECONDS) as timeout:
            ticket.reply_timeout = timeout
            result = await adapter.cancel(ticket.call)
    except Exception as error:
        result = error
        samples.keep_if_unforeseen(error)
    ticket.reply_timeout = None
    return result


def _pause_own_budget(cost: Cost, refusal: RateLimited) -> None:
    """Pause the budget that was exceeded, or else the call's own. Routes that share only the others stay open."""
    blamed = blamed_for(refusal, cost)
    if refusal.is_ban:
        for budget, _ in blamed:
            budget.ban(refusal.wait)
        return
    budget, weight = blamed[0]
    # If the venue named no wait, it may have room for a lighter call.
    still_fits = weight // 2 if refusal.guessed else 0
    budget.pause(refusal.wait, Urgency.CANCEL, still_fits, is_guess=refusal.guessed)
    if refusal.guessed:
        budget.trickle.note_refusal(refusal.wait + budget.window)


def _only_repeats(waiting: Ticket, answered: Ticket) -> bool:
    """Whether a waiting ticket is the repeat of an answered one, and no other job has come to share it."""
    return waiting.original is answered and waiting.senders == answered.senders


def _shorten_wait(original: Ticket, reply_to_repeat: Reply) -> None:
    timeout = original.reply_timeout
    if timeout is None or timeout.expired():
        return
    grace = _GRACE_SECONDS if _removed_something(reply_to_repeat) else _GRACE_IF_LANDED_SECONDS
    timeout.reschedule(time.monotonic() + grace)


def _removed_something(reply: Reply) -> bool:
    if reply.count:
        return True
    return any(answer.verdict in (Verdict.CANCELLED, Verdict.ACCEPTED) for answer in reply.answers)
