"""One seeded schedule: a trader, a bot and a faulty network, judged against the simulator's truth."""

import asyncio
import contextlib
import math
import random
import time
from dataclasses import dataclass, field
from decimal import Decimal

from ordertui.core.clearing.plan import Action, Request
from ordertui.core.orders.filter import Filter
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from tests.support.rig import VENUES

STEPS = 30
LONGEST_DELAY = 7
STOPS = ("stop", "take-profit", "trigger", "trailing")

OUTSIDE = "an order was cancelled outside what was confirmed"
FALSE_CANCEL = "an order that is live or filled was shown as cancelled"
HIDDEN = "the table differs from the venue after the faults stopped"
NO_OUTCOME = "a target has no true outcome"


@dataclass
class Confirmed:
    """What the trader agreed to, in the model's own terms."""

    ids: set
    scope: dict | None = None
    keep_stops: bool = False
    began: float = field(default_factory=lambda: time.time())
    ended: float = math.inf
    work: object = None

    def allows(self, order):
        if self.scope is None:
            return order["id"] in self.ids
        in_time = self.began <= order["closed_at"] <= self.ended + LONGEST_DELAY + 1
        in_scope = all(order[key] == value for key, value in self.scope.items())
        return in_time and in_scope and not (self.keep_stops and order["kind"] in STOPS)


class Schedule:
    def __init__(self, seed, sim, trader, venues):
        self.random = random.Random(seed)
        self.sim, self.trader, self.venues = sim, trader, venues
        self.confirmed = []
        self.violations = {}

    def truth(self):
        return {order["id"]: order for order in self.sim.orders()}

    def some_open(self):
        orders = self.sim.orders(state="open")
        return self.random.choice(orders) if orders else None

    def place(self):
        venue = self.random.choice(self.venues)
        for _ in range(self.random.randint(1, 4)):
            kind = self.random.choice(["limit", self.random.choice(self.sim.kinds(venue))])
            self.sim.place(venue, self.random.choice(self.sim.markets(venue)[:3]), kind=kind, size="40")

    def fill(self):
        if order := self.some_open():
            part = order["kind"] == "limit" and Decimal(order["size"]) - Decimal(order["filled"]) > 10
            self.sim.fill(order["account"], order["id"], "10" if part and self.random.random() < 0.5 else None)

    def pull(self):
        if order := self.some_open():
            self.sim.cancel(order["account"], order["id"])

    def cancel(self):
        if shown := sorted(self.trader.live_ids()):
            ids = set(self.random.sample(shown, self.random.randint(1, min(6, len(shown)))))
            self.confirm(Confirmed(ids), self.trader.plan_cancel(ids))

    def sweep(self):
        if order := self.some_open():
            keys = [key for key in ("account", "market", "side", "outcome", "offset") if order[key] is not None]
            scope = {key: order[key] for key in self.random.sample(keys, self.random.randint(0, 3))}
            keep_stops = self.random.random() < 0.3
            text = " ".join(f"{key}:{value}" for key, value in scope.items())
            request = Request(Action.SWEEP if scope else Action.KILL, Filter.parse(text), keep_stops)
            plan = self.random.choice([self.trader.desk.plan, self.trader.desk.plan_unread])(request)
            self.confirm(Confirmed({each.id for each in plan.orders}, scope, keep_stops), plan)

    def confirm(self, confirmed, plan):
        confirmed.work = self.trader.desk.start(plan)
        confirmed.work.finished.add_done_callback(lambda done: setattr(confirmed, "ended", time.time()))
        self.confirmed.append(confirmed)

    async def fault(self):
        venue, choose = self.random.choice(self.venues), self.random.choice
        seconds, on, applied = (
            choose([0.3, 2, LONGEST_DELAY]),
            choose(["write", "write", "list", "lookup"]),
            choose([True, False]),
        )
        name, options = choose(
            [
                ("drop_request", {"on": on}),
                ("drop_reply", {"on": on}),
                ("delay_request", {"on": on, "seconds": seconds}),
                ("delay_reply", {"on": on, "seconds": seconds}),
                ("duplicate_reply", {}),
                ("reset", {"on": on, "applied": applied}),
                ("server_error", {"on": on, "applied": applied}),
                ("rate_limit", {"on": on, "seconds": seconds}),
                ("drop_events", {}),
                ("duplicate_events", {}),
                ("delay_events", {"seconds": seconds}),
                ("fill_first", {}),
                ("disconnect", {}),
            ]
        )
        if name == "disconnect":
            await self.sim.disconnect(venue)
        else:
            self.sim.inject(venue, name, times=self.random.randint(1, 5), **options)

    def watch(self, row, before):
        if row.order.state == "cancelled" and self.truth()[row.order.id]["state"] in ("open", "filled"):
            self.violations[FALSE_CANCEL] = row.order

    async def run(self):
        for account in self.trader.accounts:
            account.book.listeners.append(self.watch)
        for _ in range(4):
            self.place()
        await self.trader.follow()
        moves = [self.place] * 4 + [self.fill] * 3 + [self.pull] + [self.cancel] * 3 + [self.sweep] + [self.fault] * 6
        for _ in range(STEPS):
            if pending := self.random.choice(moves)():
                await pending
            await asyncio.sleep(self.random.choice([0, 0, 0.002, 0.05, 0.5, 2]))
        self.sim.clear_faults()
        await self.judge()

    async def judge(self):
        await until(lambda: not self.trader.desk.running, 120)
        quiet_from = time.time() + LONGEST_DELAY

        def differences():
            return self.trader.live_ids() ^ {order["id"] for order in self.sim.orders(state="open")}

        await asyncio.sleep(quiet_from - time.time())
        with contextlib.suppress(AssertionError):
            await until(lambda: not differences(), 45)
        if differences():
            self.violations[HIDDEN] = differences()

        truth = self.truth()
        for order in truth.values():
            if order["closed_by"] == "request" and not any(each.allows(order) for each in self.confirmed):
                self.violations[OUTSIDE] = order
        for confirmed in self.confirmed:
            reported = {outcome.order.id: outcome.order for outcome in confirmed.work.finished.result().outcomes}
            if missing := confirmed.ids - reported.keys():
                self.violations[NO_OUTCOME] = missing
            for order in reported.values():
                if not order.live and truth[order.id]["state"] == "open":
                    self.violations[NO_OUTCOME] = order


async def violations_of(seed, folder):
    venues = random.Random(seed).sample(VENUES, 1 + (seed % 4 == 0))
    async with Simulator(folder, seed=seed, accounts=venues, latency_ms=(0, 40)[seed % 2]) as sim:
        trader = Trader(sim.config_path, folder / "journal.jsonl")
        schedule = Schedule(seed, sim, trader, venues)
        try:
            await schedule.run()
        finally:
            await trader.desk.close()
    return schedule.violations
