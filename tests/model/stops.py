"""The part of a schedule that has positions, linked orders and dormant stops, and the rules about protection.

The rules judge by the simulator's own orders and positions, and use none of the product's reasoning.
"""

import math
import random
import time
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.planning.protection import protection_at_stake
from ordertui.core.planning.stop_evidence import protected_positions
from ordertui.wording.positions import still_held, stops_note
from tests.model.rules import LONGEST_DELAY

STOP_LOST = "a position had less protection after stops were kept"
FALSE_COMFORT = "protection or flatness was claimed, and the venue does not agree"

# Seconds for which a dashboard may go on showing what another program has changed: it lists stops that are not
# streamed every 10 s, reads positions every 20 s, and calls either stale after 60 s. Faults can delay it that long.
DASHBOARD_LAG = 60
# The same on a venue with no faults, where the next listing of stops is never far off.
CALM_DASHBOARD_LAG = 12


class Holding(NamedTuple):
    """Names one position."""

    account: str
    market: str
    side: str
    margin_mode: str | None

    @classmethod
    def of(cls, position):
        return cls(position["account"], position["market"], position["side"], position["margin_mode"])

    def is_protected_by(self, order):
        """Whether the order, while it is armed and open, would close this position at a loss."""
        closing_side = "sell" if self.side == "long" else "buy"
        is_on_it = (order["account"], order["market"], order["side"]) == (self.account, self.market, closing_side)
        # The simulator puts a plain trigger on the losing side of the market.
        is_stop_loss = order["kind"] in ("stop", "trailing", "trigger")
        return is_on_it and is_stop_loss and order["offset"] != "open" and order["margin_mode"] == self.margin_mode

    def protection(self, orders):
        """The size that these orders would close. Of an OCO group only the largest leg counts."""
        by_group = {}
        for order in filter(self.is_protected_by, orders):
            size = math.inf if order["closes_position"] else Decimal(order["size"]) - Decimal(order["filled"])
            group = min([order["id"], *order["oco"]])
            by_group[group] = max(size, by_group.get(group, 0))
        sizes = by_group.values()
        return math.inf if math.inf in sizes else sum(sizes)


def is_working_stop(order):
    """Whether its trigger was being watched when it was last open."""
    return order["armed"] and order["placed_by"] is None


class Stops:
    """Opens positions, gives them stops, and checks each claim that the product makes about them."""

    def __init__(self, seed, world):
        # It draws apart from the schedule, so that a seed gives the same schedule as ever when this is left out.
        self.random = random.Random(f"{seed} stops")
        self.world = world
        self.sim = world.sim
        self.venues = [venue for venue in world.venues if "stop" in self.sim.kinds(venue)]
        self.positions_lag = {venue: self.random.choice([0, 0, 0, 2]) for venue in world.venues}
        self.set_up_at = math.inf
        """No read, however much it lags, shows a time before this."""
        self.fired_in_place_at = {}
        """When each stop fired that then rested as itself."""

    def profile(self, venue):
        return self.sim._venue(venue).profile

    # The bot.

    def open_positions(self):
        """As many in one market as the venue allows, most of them with a stop."""
        for venue in self.venues:
            profile = self.profile(venue)
            market = self.sim.markets(venue)[0]
            for margin_mode in profile.margin_modes or [None]:
                sides = ["long", "short"] if profile.has_offsets else [self.random.choice(["long", "long", "short"])]
                for side in sides:
                    self.sim.position(venue, market, side, self.random.choice(["40", "80"]), margin_mode=margin_mode)
                    for _ in range(self.random.choice([0, 1, 1, 2])):
                        self.protect(Holding(venue, market, side, margin_mode))
            self.place_bracket(venue)
        self.set_up_at = time.time()

    def protect(self, holding):
        rules = self.profile(holding.account).stops
        stop = self.sim.place(
            holding.account,
            holding.market,
            side="sell" if holding.side == "long" else "buy",
            kind="stop",
            size="40",
            margin_mode=holding.margin_mode,
            closes_position="stop" in rules.whole_position_kinds and self.random.random() < 0.3,
        )
        if rules.oco_kinds and self.random.random() < 0.5:
            self.sim.place(holding.account, kind="take-profit", oco=stop["id"])

    def place_bracket(self, venue):
        """An entry with a stop that waits for it. Some entries fill in part at once."""
        profile = self.profile(venue)
        if not profile.stops.attachable_kinds:
            return
        entry = self.sim.place(
            venue,
            self.random.choice(self.sim.markets(venue)[:2]),
            side=self.random.choice(["buy", "buy", "sell"]),
            size="40",
            offset="open" if profile.has_offsets else None,
            margin_mode=self.random.choice(profile.margin_modes or [None]),
        )
        on_partial_fill = self.random.choice(profile.stops.arm_on_partial_fill)
        self.sim.place(venue, kind="stop", parent=entry["id"], on_partial_fill=on_partial_fill)
        if self.random.random() < 0.5:
            self.world.fill_order(entry, "10")

    def fire(self):
        orders = self.sim.orders(state="open")
        stops = [order for order in orders if order["kind"] == "stop" and is_working_stop(order)]
        if stops:
            stop = self.random.choice(stops)
            placed = self.sim.fire(stop["account"], stop["id"])
            if placed["family"] == stop["family"]:
                self.fired_in_place_at[stop["id"]] = time.time()

    def move(self):
        roll = self.random.random()
        if not self.venues or roll < 0.6:
            return
        if roll < 0.8:
            self.place_bracket(self.random.choice(self.venues))
        elif roll < 0.9:
            self.fire()
        elif held := [position for position in self.sim.positions() if position["account"] in self.venues]:
            holding = Holding.of(self.random.choice(held))
            if "/" not in holding.market:
                self.protect(holding)

    # What the venue says.

    def positions_since(self, account, since):
        """Each state of the account's positions from then until now, as sizes by `Holding`."""
        positions = self.sim._venue(account).positions
        since = max(since, self.set_up_at)
        moments = [since, *(moment for moment, _, _ in positions._changes if moment > since)]
        return [
            {
                Holding(account, held.market.symbol, held.side, held.margin_mode): abs(held.amount)
                for held in positions.as_at(moment)
            }
            for moment in moments
        ]

    def stops_since(self, since, own_since):
        """The stops that a reader may rightly believe in: open, or ended too lately for it to know.

        It does know of the cancels that it sent itself, which are those from `own_since` on.
        """
        stops = []
        for order in self.world.truth().values():
            ended_at = order["closed_at"] or math.inf
            if order["id"] in self.fired_in_place_at:
                order["placed_by"] = None
                # Synthetix lists such a stop as it did before, so no reader can tell.
                if order["account"] != "synthetix":
                    ended_at = self.fired_in_place_at[order["id"]]
            is_own_cancel = order["closed_by"] == "request" and ended_at >= own_since
            if is_working_stop(order) and ended_at >= since and not is_own_cancel:
                stops.append(order | {"filled": "0"})
        return stops

    def read_lag(self, account):
        delays = LONGEST_DELAY if self.world.troubled_at[account] else 0
        return max(self.world.list_lag[account], self.positions_lag[account]) + delays + 1

    def dashboard_lag(self, account):
        is_calm = not self.world.troubled_at[account] and not self.world.closed_route[account]
        return self.read_lag(account) + (CALM_DASHBOARD_LAG if is_calm else DASHBOARD_LAG)

    # The claims.

    def report(self, rule, *detail):
        self.world.violations[rule] = detail

    def check_protection(self, position, size, stops):
        """`size` of the position, as the product describes it, is said to be protected."""
        modes = self.profile(position.account).margin_modes
        holding = Holding(position.account, position.market, position.side, position.margin_mode if modes else None)
        if size > holding.protection(stops):
            self.report(FALSE_COMFORT, "protected", holding, size, stops)

    def check_dashboard(self):
        """What the positions pane would show at this moment."""
        for account in self.world.dashboard.accounts:
            stops = self.stops_since(time.time() - self.dashboard_lag(account.name), math.inf)
            for position, protection in protected_positions(account):
                self.check_protection(position, protection.at_least, stops)

    def check_preview(self, work, plan):
        """If the confirmation says that no position loses its stop, none that the plan could know of does."""
        if "No position loses its stop" not in (stops_note(plan, protection_at_stake(plan)) or ""):
            return
        truth = self.world.truth()
        for part in plan.parts:
            name = part.account.name
            since = time.time() - self.dashboard_lag(name) if work.is_warm else work.launched - self.read_lag(name)
            since = max(since, self.set_up_at)
            targets = {self.world.name_of(order) for order in part.orders}
            going = targets.union(*(truth[target]["takes"] for target in targets))
            # The stops that go are judged as they stood all along, and those that stay with every allowance for lag.
            open_stops = [truth[each] for each in going if truth[each]["state"] == "open"]
            lost = [stop for stop in open_stops if is_working_stop(stop) and self.world.armed_at(stop) <= since]
            staying = [stop for stop in self.stops_since(since, math.inf) if stop["id"] not in going]
            states = self.positions_since(name, since)
            for holding in states[0]:
                least_held = min(state.get(holding, 0) for state in states)
                if holding.protection(lost) and holding.protection(staying) < least_held:
                    self.report(FALSE_COMFORT, "no position loses its stop", holding, lost)

    def check_result(self, work, result):
        """What a result says is still held, and how well that is protected."""
        remaining = result.remaining_positions
        own_since = work.began if self.world.was_alone(work) else math.inf

        def since(account):
            if work.is_warm:
                return work.began - self.dashboard_lag(account)
            return work.launched - self.read_lag(account)

        for position, protection in remaining.positions:
            self.check_protection(position, protection.at_least, self.stops_since(since(position.account), own_since))
        if still_held(remaining) != "Nothing is held in those markets.":
            return
        for outcome in result.outcomes:
            order = outcome.order
            if order.account not in self.venues or not order.market:
                continue
            # A fill that the result itself reports leaves no room for lag.
            known_from = time.time() if outcome.filled_first else since(order.account)
            states = self.positions_since(order.account, known_from)
            if all(any(holding.market == order.market for holding in state) for state in states):
                self.report(FALSE_COMFORT, "nothing is held", order, states[-1])

    def check_kept_stops(self, work, works):
        """Each position has the protection that it had, apart from what the bot or some other work has ended."""
        others = [other for other in works if not other.keep_stops]
        orders = list(work.truth.values())
        taken = [order for order in orders if work.may_have_cancelled(order)]
        taken = [order for order in taken if not any(other.allows(order, self.world) for other in others)]
        taken = [order for order in taken if not self.world.link_was_unknowable(order)]
        for order in taken:
            if order["is_a_stops_order"]:
                self.report(STOP_LOST, "the order that a stop placed", order)

        left = [order for order in orders if order["state"] == "open" and is_working_stop(order)]
        lost = list(filter(is_working_stop, taken))
        for position in work.positions:
            holding, size = Holding.of(position), Decimal(position["size"])
            if min(size, holding.protection(left)) < min(size, holding.protection(left + lost)):
                self.report(STOP_LOST, holding, lost)
