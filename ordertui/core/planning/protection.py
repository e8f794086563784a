"""Which positions a plan would leave without their stops, and what is still held afterwards."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.core.orders.position import Position, Protection, largest_first
from ordertui.core.orders.stops import MarketEvidence, doubt_about_stop, is_closing, may_be_its_stop, protection_of
from ordertui.core.planning.attached import taken_along
from ordertui.core.planning.plan import AccountPlan, Plan, Request
from ordertui.core.planning.stop_evidence import (
    UNLISTED_STOP,
    gather_evidence,
    may_have_armed_unlisted_stop,
    protected_positions,
    stop_families,
)

_OTHERS_ARE_CANCELLING = "another ordertui is cancelling orders, and may take the stops that stay"


class Loss(NamedTuple):
    """A position that a plan would, or might, leave with less protection."""

    position: Position
    afterwards: Protection
    doubt: str | None = None
    """Why the loss is not certain."""
    takes_closing_order: bool = False
    """Whether the plan cancels an order that a stop has placed to close the position."""


class ProtectionAtStake(NamedTuple):
    """What a plan would do to the stops of open positions."""

    losses: Sequence[Loss]
    """The largest first."""
    doubts: Mapping[str, str]
    """For each account on which other positions than those may lose a stop, why that is not known."""
    takes_stops: bool
    """Whether any order that goes may be a stop or a take-profit, or may have been placed by one."""


def protection_at_stake(plan: Plan, busy_accounts: Collection[str] = ()) -> ProtectionAtStake:
    """What the plan would do if it were sent now. On `busy_accounts`, another process may be cancelling stops."""
    losses: list[Loss] = []
    doubts: dict[str, str] = {}
    takes_stops = False
    for part in plan.parts:
        account = part.account
        if account.read_only:
            continue
        going = _orders_going(plan.request, part)
        stops = _possible_stops(going)
        if stops:
            takes_stops = True
            losses += _losses(account, stops, going)
        if doubt := _doubt(plan.request, part, stops):
            doubts[account.name] = doubt
        elif account.name in busy_accounts and stops_relied_on(plan.request, part):
            doubts[account.name] = _OTHERS_ARE_CANCELLING
    losses.sort(key=lambda loss: largest_first(loss.position))
    return ProtectionAtStake(losses, doubts, takes_stops)


def markets_at_stake(request: Request, part: AccountPlan) -> set[str]:
    """The markets in which the plan may take a stop from this account."""
    if part.account.read_only:
        return set()
    stops = _possible_stops(_orders_going(request, part))
    return {stop.market for stop in stops} | _markets_with_unlisted_stops(part)


def stops_relied_on(request: Request, part: AccountPlan) -> list[Order]:
    """The stop-losses that would be left to the positions from which the plan takes one."""
    going = _orders_going(request, part)
    stops = _possible_stops(going)
    relied_on = []
    for evidence in gather_evidence(part.account, {stop.market for stop in stops}, without=going).values():
        for position in evidence.held:
            if _its_stops(position, evidence, stops):
                relied_on += _its_stops(position, evidence, evidence.orders)
    return relied_on


def _its_stops(position: Position, evidence: MarketEvidence, orders: Sequence[Order]) -> list[Order]:
    return [order for order in orders if may_be_its_stop(order, position, evidence.held)]


def _orders_going(request: Request, part: AccountPlan) -> list[Order]:
    """The plan's targets on one account, and the orders that the venue would cancel with them.

    They are taken as they stand, since a fill can arm a stop while a confirmation is open.
    """
    targets = [row.order for row in part.rows]
    targets += _new_stops_in_scope(request, part)
    return [*targets, *taken_along(part.account, targets)]


def _new_stops_in_scope(request: Request, part: AccountPlan) -> list[Order]:
    """A sweep also takes the stops that have come into its scope since it was planned."""
    if request.is_by_id or request.keep_stops:
        return []
    account = part.account
    planned = set(part.rows)
    unplanned = [row.order for row in account.order_cache.live() if row not in planned]
    is_in_scope = request.test([account])
    stops = [stop for stop in _possible_stops(unplanned) if is_in_scope(stop)]
    if not stops:
        return []
    sparing = request.sparing(account)
    if not sparing.applies:
        return stops
    return [stop for stop in stops if not sparing.cause(stop)]


def _possible_stops(orders: Sequence[Order]) -> list[Order]:
    """Those of the orders that are stops or may be, or that a stop has placed."""
    return [order for order in orders if _may_be_a_stop(order) or order.placed_by_stop]


def _may_be_a_stop(order: Order) -> bool:
    if order.kind == "other":
        return not order.is_prediction
    return order.kind in STOP_KINDS


def _losses(account: Account, stops: Sequence[Order], going: Sequence[Order]) -> list[Loss]:
    losses = []
    for market, evidence in gather_evidence(account, {stop.market for stop in stops}, without=going).items():
        its_stops = [stop for stop in stops if stop.market == market]
        for position in evidence.held:
            if loss := _loss(position, evidence, its_stops):
                losses.append(loss)
    return losses


def _loss(position: Position, afterwards: MarketEvidence, going: Sequence[Order]) -> Loss | None:
    its_stops = _its_stops(position, afterwards, going)
    takes_closing_order = any(is_closing(order, position, afterwards.held) for order in going)
    if not its_stops and not takes_closing_order:
        return None
    protection = protection_of(position, afterwards)
    if protection.covers(position):
        return None

    doubt = protection.doubt
    stop_doubts = [doubt_about_stop(stop, position, afterwards.held) for stop in its_stops]
    if doubt is None and not takes_closing_order and all(stop_doubts):
        doubt = stop_doubts[0]
    return Loss(position, protection, doubt, takes_closing_order)


def _doubt(request: Request, part: AccountPlan, stops: Sequence[Order]) -> str | None:
    """Why a position that is not among the losses may lose a stop all the same."""
    position_cache = part.account.position_cache
    if stops and (doubt := position_cache.doubt_about({stop.market for stop in stops})):
        return doubt
    if request.keep_stops:
        return None
    return _doubt_about_swept_stops(request, part) or _doubt_about_linked_stops(part)


def _doubt_about_swept_stops(request: Request, part: AccountPlan) -> str | None:
    """A sweep also takes the stops that a failed listing has not shown."""
    account = part.account
    if request.is_by_id or not (part.incomplete_reason or part.deferred):
        return None
    if account.adapter is None:
        return "nothing has been read"
    reaches_stops = any(family in stop_families(account) for family in request.families(account))
    if reaches_stops and _may_hold_something(account, None):
        return "the orders have not all been listed"
    return None


def _doubt_about_linked_stops(part: AccountPlan) -> str | None:
    """A target takes its linked stops with it, whether or not a listing has shown them."""
    account = part.account
    if part.unread_links and _may_hold_something(account, {order.market for order in part.orders}):
        return part.unread_links
    markets = _markets_with_unlisted_stops(part)
    if markets and _may_hold_something(account, markets):
        return UNLISTED_STOP
    return None


def _markets_with_unlisted_stops(part: AccountPlan) -> set[str]:
    return {row.order.market for row in part.rows if may_have_armed_unlisted_stop(part.account, row.order)}


def _may_hold_something(account: Account, markets: Collection[str] | None) -> bool:
    position_cache = account.position_cache
    if position_cache.doubt_about(markets):
        return True
    return any(markets is None or position.market in markets for position in position_cache.positions)


@dataclass
class RemainingPositions:
    """The positions that are still open in the markets that a job touched."""

    positions: list[tuple[Position, Protection]] = field(default_factory=list)
    """The largest first."""
    doubts: dict[str, str] = field(default_factory=dict)
    """For each account whose positions are in doubt, why."""
    asked: dict[Account, Collection[str] | None] = field(default_factory=dict)
    """The markets that were looked at on each account. None stands for every market."""

    def add(self, account: Account, markets: Collection[str] | None) -> None:
        """Add the account's positions as they stand, in these markets or else in all."""
        self.asked[account] = markets
        if doubt := account.position_cache.doubt_about(markets):
            self.doubts[account.name] = doubt
        self.positions += protected_positions(account, markets)
        self.positions.sort(key=lambda pair: largest_first(pair[0]))

    def up_to_date(self) -> "RemainingPositions":
        """The positions in the same markets, as the accounts' caches have them at this moment."""
        latest = RemainingPositions()
        for account, markets in self.asked.items():
            latest.add(account, markets)
        return latest
