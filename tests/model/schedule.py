"""One seeded schedule: a dashboard, cold commands, holds, a bot and a faulty network on several accounts."""

import asyncio
import contextlib
import contextvars
import functools
import random
import time
from decimal import Decimal
from unittest import mock

from ordertui.core.accounts.account import Account
from ordertui.core.desk import Desk
from ordertui.core.engine.remaining_positions import RemainingPositionsReader
from ordertui.core.orders.filter import Filter
from ordertui.core.orders.term import FilterError
from ordertui.core.planning.plan import Action, Request
from ordertui.sim import Simulator
from ordertui.testing.trader import Trader, until
from tests.model import rules
from tests.model.rules import LONGEST_DELAY, Work, placed_name
from tests.model.stops import Stops
from tests.support.command import Command, commands_in_process
from tests.support.rig import VENUES

STEPS = 18
FAULTS_LAST = 8
# Standing troubles that close one route and leave another.
CLOSED_ROUTES = [
    ("busy_bot", {"share": 0.6}),
    ("refuse", {"on": "sweep", "times": None}),
    ("rate_limit", {"on": "sweep", "times": None}),
    ("server_error", {"on": "sweep", "times": None}),
    ("server_error", {"on": "lookup", "times": None}),
    ("refuse_sockets", {"times": None}),
]
# The share of sweeps and kills that become holds.
HOLD_SHARE = 0.2
# In seconds. The longer leaves room for an order to outstay `rules.LONGEST_QUIET_STAY` behind a lagging list.
HOLD_LENGTHS = (4, 13)
# The share of the other works that keep stops too, in a schedule that has positions.
KEEP_STOPS_SHARE = 0.3
# Troubles that can last for the whole of a hold.
HOLD_TROUBLES = [
    ("server_error", {"on": "write"}),
    ("refuse_ids", {}),
    ("drop_events", {}),
]

_working_on = contextvars.ContextVar("work", default=None)
_reading_positions = contextvars.ContextVar("reading positions", default=False)


def result_of_hold(hold, result):
    """The JSON as the command prints it: with the plainly cancelled orders, which a hold keeps out of memory."""
    document = result.to_json()
    document["orders"] += hold.settled.rows()
    return document


def let_go(work, hold):
    hold.stop()
    # While its first cancels are still leaving, a hold takes that as the order to send nothing more.
    work.stopped = hold.is_abandoned


class Schedule:
    def __init__(self, seed, sim, venues, folder, with_holds, with_stops):
        self.random = choices = random.Random(seed)
        # Holds draw their choices apart, so that a seed gives the same schedule as ever when they are left out.
        self.hold_random = random.Random(f"{seed} holds")
        self.with_holds = with_holds
        self.sim, self.venues = sim, venues
        self.dashboard = Trader(sim.config_path, folder / "journal.jsonl") if seed % 3 else None
        self.works, self.tasks, self.stops, self.violations = [], [], [], {}
        self.list_lag = {venue: choices.choice([0, 0, 0, 0.3, 2]) for venue in venues}
        self.history_lag = {venue: choices.choice([0, 0, 0.3, 2, 4]) for venue in venues}
        self.closed_route = {venue: choices.choice([*CLOSED_ROUTES, *[None] * 8]) for venue in venues}
        self.troubled_at = {venue: [] for venue in venues}
        self.one_at_a_time = choices.random() < 0.5
        self.lied_about, self.own_fills = set(), set()
        self.stops_model = Stops(seed, self) if with_stops else None

    # What the rules ask of the world.

    def truth(self):
        """Every order by its name, with the names of those that its cancel `takes`, and all that are `linked`."""
        orders = {}
        for order in self.sim.orders():
            order["venue_id"] = order["id"]
            if order["fired_as"] == order["id"]:
                order["fired_as"] = placed_name(order["id"])
            if order["id"] in orders:
                order["id"] = placed_name(order["id"])
            orders[order["id"]] = order | {"takes": set(), "linked": []}
        for order in orders.values():
            placer = orders.get(order["placed_by"])
            order["is_a_stops_order"] = placer is not None and placer["kind"] in rules.STOPS
            if order["parent"]:
                orders[order["parent"]]["takes"].add(order["id"])
                orders[order["parent"]]["linked"].append(order)
        return orders

    def name_of(self, order):
        """The model's name for one of the product's orders."""
        sharing = [each for each in self.sim.orders(order.account) if each["id"] == order.id]
        return placed_name(order.id) if len(sharing) > 1 and order.kind not in rules.STOPS else order.id

    def _fills(self, order):
        order_id = order.get("venue_id", order["id"])
        return self.sim._venue(order["account"]).book.get(order["family"], order_id).fills

    def armed_at(self, stop):
        """When the stop was placed or, if it has an entry, when that last traded."""
        if not stop["parent"]:
            return stop["created_at"]
        return max([stop["created_at"], *(fill.time for fill in self._fills(self.truth()[stop["parent"]]))])

    def link_was_unknowable(self, order):
        """It went with its entry, and was too new for any list that was read before that cancel."""
        if not order["parent"]:
            return False
        return order["created_at"] > order["closed_at"] - self.list_lag[order["account"]] - rules.ON_THE_WIRE

    def racing_fills(self, order):
        """Those that the venue made as a cancel arrived."""
        return [(fill.time, fill.size) for fill in self._fills(order) if fill not in self.own_fills]

    def filled_between(self, order, start, end):
        return sum(fill.size for fill in self._fills(order) if start <= fill.time <= end)

    def was_alone(self, work):
        others = (each for each in self.works if each is not work and each.began)
        return not any(each.began <= work.ended and work.began <= each.ended + LONGEST_DELAY + 1 for each in others)

    def had_a_route(self, account, work):
        last_sweep_began = work.held_until if work.hold_seconds else work.began
        return not any(last_sweep_began + 3 < at < work.ended for at in self.troubled_at[account])

    def could_not_know(self, order, work):
        """The venue called it cancelled and kept it, and then no list could show it: it was too new, or had gone."""
        unlisted = order["state"] != "open" or order["created_at"] > work.launched - self.list_lag[order["account"]]
        return order["id"] in self.lied_about and unlisted

    def could_not_list(self, order, work):
        """It was newer than the listing or the stream that the work relied on, and no reply or read named it."""
        warm = work.launched == work.began and self.dashboard
        unseen = warm or order["created_at"] > work.launched - self.list_lag[order["account"]]
        # HTX lists a dormant stop only while its entry is open, and its history leaves it out.
        unseen = unseen or (order["account"] == "htx" and not order["armed"])
        unnamed = self.history_lag[order["account"]] or order["closed_by"] == "request"
        return order["id"] not in work.shown and unseen and unnamed

    # The bot.

    def some_open(self):
        orders = self.sim.orders(state="open")
        return self.random.choice(orders) if orders else None

    def place(self, venue=None, most=4):
        venue = venue or self.random.choice(self.venues)
        for _ in range(self.random.randint(1, most)):
            kind = self.random.choice(["limit", self.random.choice(self.sim.kinds(venue))])
            self.sim.place(venue, self.random.choice(self.sim.markets(venue)[:3]), kind=kind, size="40")

    def fill(self):
        """Or fire, if it is a conditional order."""
        if order := self.some_open():
            part = order["kind"] == "limit" and Decimal(order["size"]) - Decimal(order["filled"]) > 10
            size = "10" if part and self.random.random() < 0.5 else None
            if order["armed"]:
                self.fill_order(order, size)

    def fill_order(self, order, size):
        self.sim.fill(order["account"], order["id"], size)
        self.own_fills.update(self._fills(order)[-1:])

    def pull(self):
        if order := self.some_open():
            self.sim.cancel(order["account"], order["id"])

    def quote(self):
        async def keep_quoting(venue, pause):
            for _ in range(8):
                self.place(venue, most=1)
                await asyncio.sleep(pause)

        self.spawn(keep_quoting(self.random.choice(self.venues), self.random.choice([0.03, 0.4])))

    # The trader.

    def spawn(self, work):
        self.tasks.append(asyncio.create_task(work))

    def intervene(self):
        if not (order := self.some_open()):
            return
        choices = self.random
        keys = [key for key in ("account", "market", "side", "outcome", "offset", "kind") if order[key] is not None]
        terms = [
            (key, order[key], choices.random() < 0.25) for key in choices.sample(keys, choices.choice([0, 1, 1, 2]))
        ]
        work = Work(
            choices.choice(["sweep", "sweep", "cancel"]) if terms else "kill", None, terms, choices.random() < 0.3
        )
        if self.stops_model and self.stops_model.random.random() < KEEP_STOPS_SHARE:
            work.keep_stops = True
        warm = self.dashboard and choices.random() < 0.5
        if work.action == "cancel" and (warm or choices.random() < 0.5):
            ids = sorted(self.dashboard.live_ids() if warm else (each["id"] for each in self.sim.orders(state="open")))
            work = Work("cancel", set(choices.sample(ids, min(len(ids), choices.randint(1, 6)))))
        if work.ids != set():
            self.works.append(work)
            if (
                work.names(order | {"venue_id": order["id"], "is_a_stops_order": False})
                and order["kind"] == "limit"
                and choices.random() < 0.5
            ):
                self.sim.inject(order["account"], "fill_first", ids=[order["id"]], size=choices.choice([None, "10"]))
            if self.with_holds and work.action != "cancel" and self.hold_random.random() < HOLD_SHARE:
                work.hold_seconds = self.hold_random.choice(HOLD_LENGTHS)
                self.spawn(self.try_the_hold(work, order))
            self.spawn(self.carry_out(work, warm, asks=choices.random() < 0.25))

    async def try_the_hold(self, work, sample):
        """Place orders like `sample` while the hold runs, perhaps under a lasting trouble, and perhaps let go early."""
        choices, venue = self.hold_random, sample["account"]
        await asyncio.sleep(1.5)
        if choices.random() < 0.4:
            name, options = choices.choice(HOLD_TROUBLES)
            self.sim.inject(venue, name, times=None, **options)
            self.troubled_at[venue].append(time.time())
        for _ in range(3):
            self.place_like(sample)
            await asyncio.sleep(choices.choice([0, 0.3, 0.8]))
        if work.began and work.truth is None and not work.stopped and choices.random() < 0.2:
            work.released = time.time()
            work.let_go()
        if work.began:
            await asyncio.sleep(work.held_until - time.time())
        self.set_weather(venue)

    def place_like(self, sample):
        """Some of the ordinary orders fill at once, in whole or in part."""
        fields = {key: sample[key] for key in ("market", "side", "kind", "outcome", "offset")}
        order = self.sim.place(sample["account"], size="40", **fields)
        if order["kind"] == "limit" and self.hold_random.random() < 0.3:
            self.sim.fill(order["account"], order["id"], self.hold_random.choice([None, "10"]))
            self.own_fills.update(self._fills(order))

    async def carry_out(self, work, warm, asks):
        _working_on.set(work)
        work.launched, work.is_warm = time.time(), bool(warm)
        words = [f"{'-' * negated}{key}:{value}" for key, value, negated in work.terms]
        if warm:
            request = Request(
                Action(work.action), Filter.parse(" ".join(words)), work.keep_stops, hold=work.hold_seconds
            )
            desk = self.dashboard.desk
            rows = [
                row
                for each in desk.accounts.values()
                for row in each.order_cache.live()
                if row.order.id in (work.ids or ())
            ]
            work.ids = work.ids and {row.order.id for row in rows}
            try:
                plan = desk.plan(request, rows if work.action == "cancel" else None)
            except FilterError:
                # It excludes a market that the dashboard has not heard of yet, and is refused as a typo.
                return
            if not plan.parts:
                return
            started = desk.hold(plan, None, None, keeps_rows=True) if work.hold_seconds else desk.start(plan)
            work.launched = work.began
            result = await started.finished
            work.code = result.exit
            work.result = result_of_hold(started, result) if work.hold_seconds else result.to_json()
            work.truth, work.ended = self.truth(), time.time()
            return
        words += ["--id", *work.ids] if work.ids else []
        words += (
            ["--keep-stops"] * work.keep_stops + ["--json", "--config", self.sim.config_path] + ["--yes"] * (not asks)
        )
        if work.hold_seconds:
            words += ["--hold", f"{work.hold_seconds}s"]
        answer = ("all" if work.action == "kill" else "y") if asks else None
        done = await Command(work.action, *words, answer=answer, thinking=0.5)
        if work.began:
            work.code, work.result = done.code, done.json

    def note_start(self, plan, started):
        work = _working_on.get()
        work.began, work.stop, work.shown = time.time(), started.stop, set(map(self.name_of, plan.orders))
        if work.hold_seconds:
            work.let_go = functools.partial(let_go, work, started)
            work.stop = started.abandon
        if work.action == "cancel" and not all(part.deferred for part in plan.parts):
            work.ids = {order.id for order in plan.orders}  # What was confirmed is what is sent.

        def note_end(done):
            work.truth, work.ended = self.truth(), time.time()
            work.positions = self.sim.positions()
            if self.stops_model and not done.cancelled():
                self.stops_model.check_result(work, done.result())

        started.finished.add_done_callback(note_end)

    def ctrl_c(self):
        self.stops.append(time.time())
        for work in self.works:
            if work.began and work.truth is None:
                work.stopped = True
                work.released = min(work.released, time.time())
                work.stop()

    # The network and the venues.

    def set_weather(self, venue):
        self.sim.clear_faults(venue)
        self.sim.inject(venue, "list_lag", seconds=self.list_lag[venue])
        self.sim.inject(venue, "history_lag", seconds=self.history_lag[venue])
        if self.stops_model:
            self.sim.inject(venue, "positions_lag", seconds=self.stops_model.positions_lag[venue])
        if closed := self.closed_route[venue]:
            self.sim.inject(venue, closed[0], **closed[1])

    def fault(self):
        venue, choose = self.random.choice(self.venues), self.random.choice
        seconds, applied = choose([0.3, 2, LONGEST_DELAY]), choose([True, False])
        on = choose(["write", "write", "write", "list", "lookup"])
        victims = [order["id"] for order in self.sim.orders(venue, "open")][:3]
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
                ("maintenance", {}),
                ("unreachable", {}),
                ("drop_events", {}),
                ("duplicate_events", {}),
                ("delay_events", {"seconds": seconds}),
                ("requote", {}),
                ("disconnect", {}),
                *[("accept_but_keep", {"ids": victims})] * 2,
                *[("fill_first", {"ids": victims}), ("fill_first", {"ids": victims, "size": "10"})] * 2,
            ]
        )
        if name == "disconnect":
            return self.spawn(self.sim.disconnect(venue))
        self.lied_about.update(victims if name == "accept_but_keep" else ())
        self.sim.inject(venue, name, times=self.random.randint(1, 5), **options)
        self.troubled_at[venue].append(time.time())

        async def mend():
            await asyncio.sleep(seconds if name == "unreachable" else FAULTS_LAST)
            self.set_weather(venue)

        return self.spawn(mend())

    def watch(self, row, before):
        shown_cancelled = row.order.state == "cancelled" and row.order.id not in self.lied_about
        if shown_cancelled and self.truth()[self.name_of(row.order)]["state"] in ("open", "filled"):
            self.violations[rules.FALSE_CANCEL] = row.order

    async def run(self):
        for venue in self.venues * 2:
            self.place(venue)
        if self.stops_model:
            self.stops_model.open_positions()
        await asyncio.sleep(max(self.list_lag.values()) + 2)
        if self.dashboard:
            for account in self.dashboard.accounts:
                account.order_cache.listeners.append(self.watch)
            await self.dashboard.follow()
        for venue in self.venues:
            self.set_weather(venue)
        moves = [self.place] * 3 + [self.fill] * 3 + [self.pull, self.quote, self.ctrl_c] + [self.intervene] * 3
        for _ in range(STEPS):
            move = self.random.choice(moves + [self.fault] * 6)
            # Fills and removals can be pinned on an intervention only if it runs alone.
            if move == self.intervene and self.one_at_a_time and self.works:
                await asyncio.gather(*self.tasks)
                await asyncio.sleep(LONGEST_DELAY + 1.5)
            move()
            if self.stops_model:
                self.stops_model.move()
                if self.dashboard:
                    self.stops_model.check_dashboard()
            await asyncio.sleep(self.random.choice([0, 0, 0.002, 0.05, 0.05, 0.5, 2]))
        await asyncio.gather(*self.tasks)
        self.sim.clear_faults()
        await asyncio.sleep(LONGEST_DELAY)
        await self.judge()

    async def judge(self):
        def differences():
            return self.dashboard.live_ids() ^ {order["id"] for order in self.sim.orders(state="open")}

        if self.dashboard:
            with contextlib.suppress(AssertionError):
                await until(lambda: not differences(), 45)
            if differences():
                self.violations[rules.HIDDEN] = differences()
        works = [work for work in self.works if work.began]
        for order in self.truth().values():
            if order["closed_by"] != "request" or self.link_was_unknowable(order):
                continue
            if not any(work.allows(order, self) for work in works):
                self.violations[rules.OUTSIDE] = order
        for stopped in self.stops:
            resumed = min((work.began for work in works if work.began >= stopped), default=time.time())
            for request in self.sim.requests:
                if request["kind"] in ("cancel", "sweep") and stopped + rules.ON_THE_WIRE < request["time"] < resumed:
                    self.violations[rules.SENT_AFTER_STOP] = request
        for work in works:
            if self.stops_model and work.keep_stops:
                self.stops_model.check_kept_stops(work, works)
            for rule in rules.OF_EACH_WORK:
                self.violations.update((name, (detail, work.action, work.result)) for name, detail in rule(work, self))


async def violations_of(seed, folder, among=VENUES, with_holds=True, with_stops=True):
    venues = random.Random(seed).sample(among, (1, 2, 1, 2, 3)[seed % 5])
    fetch_snapshot = Account.fetch_snapshot
    add_positions = RemainingPositionsReader.add

    def noted(start):
        def noted_start(desk, plan, *arguments, **options):
            if schedule.stops_model:
                schedule.stops_model.check_preview(_working_on.get(), plan)
            began = time.time()
            started = start(desk, plan, *arguments, **options)
            schedule.note_start(plan, started)
            _working_on.get().began = began
            return started

        return noted_start

    async def noted_listing(account, family, *arguments, **options):
        began = time.time()
        listing = await fetch_snapshot(account, family, *arguments, **options)
        # A result lists stops to say what is protected. If that fails or is late, the proof before it stands.
        work = _working_on.get()
        if _reading_positions.get() and (listing.failure or work.truth is not None):
            return listing
        if work:
            work.listings[account.name, "limit" in family.kinds] = began
            if listing.failure is None:
                work.complete_listings[account.name, "limit" in family.kinds] = began
        return listing

    async def noted_positions(reader, *arguments, **options):
        _reading_positions.set(True)
        await add_positions(reader, *arguments, **options)

    async with Simulator(folder, seed=seed, accounts=venues, latency_ms=(0, 40)[seed % 2]) as sim:
        schedule = Schedule(seed, sim, venues, folder, with_holds, with_stops)
        with (
            commands_in_process(asyncio.get_running_loop()),
            mock.patch.object(Desk, "start", noted(Desk.start)),
            mock.patch.object(Desk, "hold", noted(Desk.hold)),
            mock.patch.object(Account, "fetch_snapshot", noted_listing),
            mock.patch.object(RemainingPositionsReader, "add", noted_positions),
        ):
            try:
                await schedule.run()
            finally:
                if schedule.dashboard:
                    await schedule.dashboard.desk.close()
    return schedule.violations
