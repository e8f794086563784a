"""Everything a venue plug-in may import. The other modules of ordertui are private."""

from ordertui.core.accounts.budget import Budget, Cost
from ordertui.core.accounts.contract import (
    Adapter,
    Answer,
    Bulk,
    Call,
    Context,
    Family,
    Feed,
    Field,
    Reply,
    Scope,
    Venue,
    Verdict,
)
from ordertui.core.accounts.spending import spend
from ordertui.core.errors import BatchTooLarge, NotAuthorized, RateLimited, Refused, Unreachable, VenueError
from ordertui.core.orders.order import Fill, Market, Order, OrderRef, State, Update
from ordertui.core.orders.position import Position

__all__ = [
    "Adapter",
    "Answer",
    "BatchTooLarge",
    "Budget",
    "Bulk",
    "Call",
    "Context",
    "Cost",
    "Family",
    "Feed",
    "Field",
    "Fill",
    "Market",
    "NotAuthorized",
    "Order",
    "OrderRef",
    "Position",
    "RateLimited",
    "Refused",
    "Reply",
    "Scope",
    "State",
    "Unreachable",
    "Update",
    "Venue",
    "VenueError",
    "Verdict",
    "spend",
]
