"""HTX's four families of orders, and how a request names their endpoints and their orders."""

from collections.abc import Sequence

from ordertui.core.accounts.contract import Bulk, Call, Family, Scope
from ordertui.core.orders.order import OFFSETS, Order
from ordertui.venues.htx.parsing import ORDINARY, TPSL, TRAILING, TRIGGER
from ordertui.venues.transport.wire import Json

_PREFIXES = {ORDINARY: "", TRIGGER: "trigger_", TPSL: "tpsl_", TRAILING: "track_"}
# The venue's limit.
_IDS_PER_CANCEL = 10


def endpoint(family: str, action: str) -> str:
    """Return a family's endpoint for an action, such as `tpsl_cancelall`."""
    return _PREFIXES[family] + action


def _family(
    name: str, kinds: tuple[str, ...], offsets: tuple[str, ...] = OFFSETS, takes_along: tuple[str, ...] = ()
) -> Family:
    # One call takes a direction or an offset, never both.
    narrows_by = [frozenset({"side"})]
    if len(offsets) > 1:
        narrows_by.append(frozenset({"offset"}))
    return Family(
        name,
        batch=_IDS_PER_CANCEL,
        kinds=kinds,
        offsets=offsets,
        one_market_per_cancel=True,
        listed_per_market=name != ORDINARY,
        streamed=name in (ORDINARY, TRIGGER),
        bulk=Bulk(endpoint(name, "cancelall"), account_wide=False, narrows_by=tuple(narrows_by)),
        takes_along=takes_along,
        stops_may_be_dormant=name != ORDINARY,
    )


ORDINARY_FAMILY = _family(ORDINARY, ("limit",), takes_along=(TPSL,))
CONDITIONAL_FAMILIES = (
    _family(TRIGGER, ("trigger",)),
    _family(TPSL, ("stop", "take-profit"), offsets=("close",)),
    _family(TRAILING, ("trailing",)),
)


def cancel_endpoint(call: Call) -> str:
    action = "cancel" if call.scope is None else "cancelall"
    return endpoint(call.family.name, action)


def cancel_body(call: Call) -> Json:
    if call.scope is None:
        return body_for_orders(call.orders)
    return _body_for_scope(call.scope)


def body_for_orders(orders: Sequence[Order]) -> Json:
    """Return the body that names these orders, which must all be in one contract."""
    return {"contract_code": orders[0].market, "order_id": ",".join(order.id for order in orders)}


def _body_for_scope(scope: Scope) -> Json:
    has_both_filters = bool(scope.side and scope.offset)
    if scope.markets is None or len(scope.markets) != 1 or has_both_filters:
        raise ValueError("cancelall takes one contract, and a direction or an offset")
    body = {"contract_code": scope.markets[0]}
    if scope.side is not None:
        body["direction"] = scope.side
    if scope.offset is not None:
        body["offset"] = scope.offset
    return body
