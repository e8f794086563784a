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


def protection_at_stake(plan: Plan) -> ProtectionAtStake:
    losses: list[Loss] = []
    doubts: dict[str, str] = {}
    takes_stops = False
    for part in plan.parts:
        account = part.account
        if account.read_only:
            continue
        going = _orders_going(part)
        stops = _possible_stops(going)
        if stops:
            takes_stops = True
            losses += _losses(account, stops, going)
        if doubt := _doubt(plan.request, part, stops):
            doubts[account.name] = doubt
    losses.sort(key=lambda loss: largest_first(loss.position))
    return ProtectionAtStake(losses, doubts, takes_stops)


def markets_at_stake(part: AccountPlan) -> set[str]:
    """The markets in which the plan may take a stop from this account."""
    if part.account.read_only:
        return set()
    return {stop.market for stop in _possible_stops(_orders_going(part))} | _markets_with_unlisted_stops(part)


def _orders_going(part: AccountPlan) -> list[Order]:
    """The plan's targets on one account, and the orders that the venue would cancel with them."""
    return [*part.orders, *taken_along(part.account, part.orders)]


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
    its_stops = [order for order in going if may_be_its_stop(order, position, afterwards.held)]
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
    return {order.market for order in part.orders if may_have_armed_unlisted_stop(part.account, order)}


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
    was_asked: bool = False

    def add(self, account: Account, markets: Collection[str] | None) -> None:
        """Add the account's positions as they stand, in these markets or else in all."""
        self.was_asked = True
        if doubt := account.position_cache.doubt_about(markets):
            self.doubts[account.name] = doubt
        self.positions += protected_positions(account, markets)
        self.positions.sort(key=lambda pair: largest_first(pair[0]))
