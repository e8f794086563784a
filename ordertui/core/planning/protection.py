"""Which positions a plan would leave without their stops, and what is still held afterwards."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import STOP_KINDS, ZERO, Order
from ordertui.core.orders.position import Exposure, Position
from ordertui.core.planning.attached import taken_along
from ordertui.core.planning.plan import AccountPlan, Plan


class Loss(NamedTuple):
    """A position that a plan would leave with less protection."""

    position: Position
    still_protected: Decimal | None
    """The size that its other stops cover. None if an order that goes may or may not be its stop."""


class Protection(NamedTuple):
    """What a plan would do to the stops of open positions."""

    losses: Sequence[Loss]
    """The largest first."""
    doubts: Mapping[str, str]
    """For each account that loses stops and whose positions are in doubt, why."""


def protection_at_stake(plan: Plan) -> Protection:
    losses: list[Loss] = []
    doubts: dict[str, str] = {}
    for part in plan.parts:
        if part.account.read_only:
            continue
        going = _possible_stops(part)
        if not going:
            continue
        if doubt := _doubt_about_positions(part.account, going):
            doubts[part.account.name] = doubt
        for exposure in part.account.position_cache.exposures():
            if loss := _loss(exposure, going):
                losses.append(loss)
    losses.sort(key=lambda loss: _largest_first(loss.position))
    return Protection(losses, doubts)


def _possible_stops(part: AccountPlan) -> list[Order]:
    """The orders that the plan would remove, and that are stops or may be."""
    going = (*part.orders, *taken_along(part.account, part.orders))
    return [order for order in going if _may_be_a_stop(order)]


def _may_be_a_stop(order: Order) -> bool:
    if order.kind == "other":
        return not order.is_prediction
    return order.kind in STOP_KINDS


def _doubt_about_positions(account: Account, orders: Iterable[Order]) -> str | None:
    for market in {order.market for order in orders}:
        if doubt := account.position_cache.doubt_about(market):
            return doubt
    return None


def _loss(exposure: Exposure, going: Sequence[Order]) -> Loss | None:
    position = exposure.position
    closing = [order for order in going if order.market == position.market and order.side == position.closing_side]
    closing_keys = {(order.family, order.id) for order in closing}
    staying = [stop for stop in exposure.stops if (stop.family, stop.id) not in closing_keys]
    still_protected = exposure.protected_by(staying)
    if still_protected < exposure.stop_size:
        return Loss(position, still_protected)

    # Without a mark price, a plain trigger may be either a stop-loss or a take-profit.
    unclear_kinds = ("other",) if position.mark_price else ("other", "trigger")
    if still_protected < position.size and any(order.kind in unclear_kinds for order in closing):
        return Loss(position, None)
    return None


def _largest_first(position: Position) -> Decimal:
    return -(position.notional or ZERO)


@dataclass
class RemainingPositions:
    """The positions that are still open in the markets that a job touched."""

    positions: list[tuple[Position, Decimal | None]] = field(default_factory=list)
    """Each with the size that stops protect, if that is known. The largest first."""
    doubts: dict[str, str] = field(default_factory=dict)
    """For each account whose positions are in doubt, why."""
    was_asked: bool = False

    def add(self, account: Account, markets: Collection[str] | None) -> None:
        """Add the account's positions as they stand, in these markets or else in all."""
        self.was_asked = True
        if doubt := account.position_cache.doubt:
            self.doubts[account.name] = doubt
        for exposure in account.position_cache.exposures():
            if markets is None or exposure.position.market in markets:
                stop_size = exposure.stop_size if account.complete else None
                self.positions.append((exposure.position, stop_size))
        self.positions.sort(key=lambda pair: _largest_first(pair[0]))
