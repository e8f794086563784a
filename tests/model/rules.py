"""What must hold of each intervention, in the model's own terms and against the simulator's truth."""

import math
import time
from dataclasses import dataclass, field
from decimal import Decimal

STOPS = ("stop", "take-profit", "trigger", "trailing")
LONGEST_DELAY = 7
# How long a request that had already left may take to arrive, on a busy machine.
ON_THE_WIRE = 0.4
# Seconds that an order may stay in a hold's scope with nothing said: 5 between polls, and 3 before a hold complains.
LONGEST_QUIET_STAY = 8
# Some venues tell the time only to the second, so a fill this soon after a hold began may seem to be from before it.
CLOCK_DOUBT_SECONDS = 1

OUTSIDE = "an order was cancelled outside what was confirmed"
FALSE_CANCEL = "an order that is live or filled was shown as cancelled"
HIDDEN = "the table differs from the venue after the faults stopped"
NO_OUTCOME = "a target has no true outcome"
FALSE_PROOF = "the exit code was 0 or 4 with an order live that the last listing should have shown"
MISSED_FILL = "a fill that beat the cancel was neither reported nor declared unchecked"
SENT_AFTER_STOP = "a cancel was sent after a stop"
GAVE_UP = "a route stayed open, and the scope did not end clear"
NOT_HOLDING = "an order stayed in a hold's scope, and the hold did not say NOT HELD"


def placed_name(order_id):
    """The model's name for an order that has the same id as the stop that placed it, as on Nado."""
    return f"{order_id} placed"


@dataclass
class Work:
    """What the trader agreed to, and what came of it."""

    action: str
    ids: set | None = None
    terms: list = field(default_factory=list)
    """Each is a key, a value, and whether it is negated."""
    keep_stops: bool = False
    shown: set = field(default_factory=set)
    """The ids in the confirmation."""
    launched: float = field(default_factory=lambda: time.time())
    began: float | None = None
    """When it was confirmed. A prompt that finds nothing to confirm leaves this None."""
    ended: float = math.inf
    listings: dict = field(default_factory=dict)
    """When it last began to list each account's book, and its other families."""
    complete_listings: dict = field(default_factory=dict)
    """The same, for the listings that worked."""
    stop: object = None
    """Sends nothing more."""
    let_go: object = None
    """Ends a hold early, with its last sweep."""
    stopped: bool = False
    code: int | None = None
    result: dict | None = None
    truth: dict | None = None
    """Every order as it stood at the end."""
    positions: list | None = None
    """Every position as it stood at the end."""
    is_warm: bool = False
    """Whether it is the dashboard's, and not a command's."""
    hold_seconds: int | None = None
    """The length of the hold, if it is one."""
    released: float = math.inf
    """When the trader let go of the hold, or abandoned it."""

    @property
    def held_until(self):
        return min(self.began + self.hold_seconds, self.released)

    def names(self, order):
        """Whether the order is in the scope, links aside."""
        if self.ids is not None:
            # A command's id names a stop's order that shares it, and a row that was picked is only itself.
            if self.is_warm and self.began is not None:
                return order["id"] in self.shown
            return order["venue_id"] in self.ids
        matches = all(order[key] is not None and (order[key] == value) != no for key, value, no in self.terms)
        return matches and not self.excludes(order)

    def excludes(self, order):
        """Whether the trader asked for the order to stay."""
        if self.keep_stops and (order["kind"] in STOPS or order["is_a_stops_order"]):
            return True
        return any(no and order[key] == value for key, value, no in self.terms)

    def wants(self, order):
        """Whether the order has to go.

        One that was ever linked to an excluded order may stay. So may the order that a named stop places meanwhile.
        """
        is_newer_namesake = (
            self.ids is not None and order["id"] != order["venue_id"] and order["created_at"] > self.launched
        )
        return self.names(order) and not is_newer_namesake and not any(map(self.excludes, order["linked"]))

    def may_have_cancelled(self, order):
        if order["closed_by"] != "request" or self.began is None:
            return False
        return self.began <= order["closed_at"] <= self.ended + LONGEST_DELAY + 1

    def allows(self, order, world):
        """Whether it was confirmed, or went with an order that was."""
        if not self.may_have_cancelled(order):
            return False
        if self.names(order):
            return True
        takers = [other for other in world.truth().values() if order["id"] in other["takes"]]
        return any(map(self.names, takers)) and not self.excludes(order)

    @property
    def outcomes(self):
        by_name = {}
        for order in self.result["orders"]:
            placed = placed_name(order["id"])
            is_the_placed_one = placed in self.truth and order["kind"] not in STOPS
            by_name[placed if is_the_placed_one else order["id"]] = order
        return by_name

    def account(self, name):
        return next(each for each in self.result["accounts"] if each["name"] == name)

    def said_not_held(self, account):
        return any("NOT HELD" in warning and account in warning for warning in self.result["warnings"])

    def last_listings(self, account):
        """The listing for late orders is optional. If it fails and the result says so, the one before it stands."""
        notes = (warning for warning in self.result["warnings"] if warning.startswith(f"{account}: "))
        if any("could not be looked for" in note for note in notes):
            return self.complete_listings
        return self.listings

    def said_spared(self, order):
        """An exclusion that cannot be checked spares what is close to it. The result names that, with exit 3."""
        notes = (warning for warning in self.result["warnings"] if "could not be checked" in warning)
        return self.code == 3 and any(order["market"] in note.partition("spared:")[2] for note in notes)

    def left_open(self):
        return [order for order in self.truth.values() if order["state"] == "open" and self.wants(order)]


def false_outcomes(work, world):
    yield from ((NO_OUTCOME, missing) for missing in work.shown - work.outcomes.keys())
    answered_ids = {order["id"] for order in work.result["orders"]}
    yield from ((NO_OUTCOME, missing) for missing in (work.ids or set()) - answered_ids)
    for name, order in work.outcomes.items():
        truth = work.truth[name]
        if order["state"] in ("open", "cancelling", "unknown") or world.could_not_know(truth, work):
            continue
        if truth["state"] == "open" and order["account"]:
            yield NO_OUTCOME, order
        if order["state"] == "cancelled" and truth["state"] != "cancelled":
            yield FALSE_CANCEL, order
        if order["fills_checked"] and Decimal(order["filled"]) != Decimal(truth["filled"]):
            yield MISSED_FILL, order
    for order in work.truth.values() if world.was_alone(work) else ():
        removed = order["closed_by"] == "request" and order["closed_at"] >= work.began and work.wants(order)
        if removed and order["id"] not in work.outcomes:
            account = work.account(order["account"])
            if account["count_known"] and not account["error"] and not world.could_not_list(order, work):
                yield NO_OUTCOME, order


def false_proofs(work, world):
    parents = {order["fired_as"]: order for order in work.truth.values() if order["fired_as"] and work.wants(order)}
    for order in work.left_open() if work.code in (0, 4) else ():
        # What a trigger in scope placed is as old as the trigger.
        source = parents.get(order["id"], order) if work.action != "cancel" else order
        listed = work.last_listings(order["account"]).get((order["account"], source["family"] == "book"), math.inf)
        if work.action == "cancel":
            listed = math.inf if work.ids else work.launched
        if work.hold_seconds:
            # A hold lists all the time, in part or in whole. The listing that proves it clear begins after its end.
            listed = work.held_until
        in_time = source["created_at"] < listed - world.list_lag[order["account"]]
        if in_time and not world.could_not_know(order, work):
            yield FALSE_PROOF, order


def missed_fills(work, world):
    for order in work.truth.values() if world.was_alone(work) else ():
        beaten_by = sum(size for at, size in world.racing_fills(order) if work.began <= at <= work.ended)
        if not beaten_by or not work.wants(order) or world.could_not_know(order, work):
            continue
        outcome = work.outcomes.get(order["id"])
        if outcome is None and world.could_not_list(order, work):
            continue
        reported = outcome and Decimal(outcome["filled_first"]) >= beaten_by and work.code in (3, 4)
        unresolved = outcome and outcome["state"] in ("open", "cancelling", "unknown")
        if not (reported or unresolved) and work.account(order["account"])["fills_checked"]:
            yield MISSED_FILL, (order, outcome)


def fills_missed_by_a_hold(work, world):
    """A hold answers for every fill in its scope, and not only for those that raced a cancel."""
    if not work.hold_seconds:
        return
    for order in work.truth.values():
        if not work.wants(order) or world.could_not_know(order, work):
            continue
        filled = world.filled_between(order, work.began + CLOCK_DOUBT_SECONDS, work.held_until)
        if not filled or not work.account(order["account"])["fills_checked"]:
            continue
        outcome = work.outcomes.get(order["id"])
        if outcome is None or Decimal(outcome["filled_first"]) < filled or work.code not in (3, 4):
            yield MISSED_FILL, (order, outcome)


def not_holding(work, world):
    if not work.hold_seconds:
        return
    for order in work.truth.values():
        if not work.wants(order) or world.could_not_know(order, work):
            continue
        came_and_went_unseen = order["state"] != "open" and order["id"] not in work.outcomes
        if came_and_went_unseen:
            continue
        listable_from = max(work.began, order["created_at"] + world.list_lag[order["account"]])
        stayed_until = min(work.held_until, order["closed_at"] or math.inf)
        if stayed_until - listable_from > LONGEST_QUIET_STAY and not work.said_not_held(order["account"]):
            yield NOT_HOLDING, order


def giving_up(work, world):
    due_at = work.held_until if work.hold_seconds else work.launched
    for order in () if work.stopped else work.left_open():
        known = order["created_at"] < due_at - world.list_lag[order["account"]]
        # HTX refuses to cancel a dormant stop, which goes only with its entry.
        is_refused = work.code == 3 and "(1408)" in (work.outcomes.get(order["id"], {}).get("detail") or "")
        is_excused = world.could_not_know(order, work) or work.said_spared(order) or is_refused
        if known and world.had_a_route(order["account"], work) and not is_excused:
            yield GAVE_UP, order


OF_EACH_WORK = (false_outcomes, false_proofs, missed_fills, fills_missed_by_a_hold, not_holding, giving_up)
