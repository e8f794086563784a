"""Which positions a plan would leave without their stops, and what is still held afterwards."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from ordertui.core.accounts.account import Account
from ordertui.core.orders.order import STOP_KINDS, Order
from ordertui.core.orders.position import Exposure, Position
from ordertui.core.planning.attached import taken_along
from ordertui.core.planning.plan import AccountPlan, Plan


class Loss(NamedTuple):
    position: Position
    still_protected: Decimal | None
    """None if an order that goes may or may not be its stop."""


class Protection(NamedTuple):
    losses: Sequence[Loss]
    """The largest first."""
    doubts: Mapping[str, str]
    """For each account that loses stops and whose positions are in doubt, why."""


def protection_at_stake(plan: Plan) -> Protection:
    losses: list[Loss] = []
    doubts: dict[str, str] = {}
    for part in (part for part in plan.parts if not part.account.read_only):
        if going := _possible_stops(part):
            position_cache = part.account.position_cache
            if doubt := next(filter(None, map(position_cache.doubt_about, {order.market for order in going})), None):
                doubts[part.account.name] = doubt
            losses += filter(None, (_loss(each, going) for each in position_cache.exposures()))
    return Protection(sorted(losses, key=lambda loss: -(loss.position.notional or 0)), doubts)


def _possible_stops(part: AccountPlan) -> list[Order]:
    going = (*part.orders, *taken_along(part.account, part.orders))
    return [order for order in going if order.kind in STOP_KINDS or (order.kind == "other" and not order.is_prediction)]


def _loss(held: Exposure, going: Sequence[Order]) -> Loss | None:
    position = held.position
    here = [order for order in going if order.market == position.market and order.side == position.closing_side]
    names = {(order.family, order.id) for order in here}
    left = held.protected_by(stop for stop in held.stops if (stop.family, stop.id) not in names)
    if left < held.stop_size:
        return Loss(position, left)
    unclear = ("other",) if position.mark_price else ("other", "trigger")
    return Loss(position, None) if left < position.size and any(order.kind in unclear for order in here) else None


@dataclass
class RemainingPositions:
    """In the markets that some work touched."""

    positions: list[tuple[Position, Decimal | None]] = field(default_factory=list)
    """Each with the size that stops protect, if that is known. The largest first."""
    doubts: dict[str, str] = field(default_factory=dict)
    was_asked: bool = False

    def add(self, account: Account, markets: Collection[str] | None) -> None:
        """From the account's positions as they stand."""
        self.was_asked = True
        if doubt := account.position_cache.doubt:
            self.doubts[account.name] = doubt
        found: Iterable[Exposure] = account.position_cache.exposures()
        self.positions += (
            (each.position, each.stop_size if account.complete else None)
            for each in found
            if markets is None or each.position.market in markets
        )
        self.positions.sort(key=lambda pair: -(pair[0].notional or 0))
