"""Markets, orders and events as Predictstreet spells them."""

import hashlib
import re
import time
import uuid

from ordertui.sim.book import Fill, Market, Order, text
from ordertui.sim.calls import Json
from ordertui.sim.predictstreet.auth import Auth
from ordertui.sim.venue import Venue


def iso(milliseconds: int) -> str:
    seconds, fraction = divmod(milliseconds, 1000)
    date_and_time = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))
    return f"{date_and_time}.{fraction:03}Z"


def slug(market: Market) -> str:
    return "-".join(re.findall("[a-z0-9]+", market.title.lower()))


def status(order: Order) -> str:
    if order.reason:
        # This is the only cancel that the venue forces.
        return "CANCELLED_BY_RESOLVE"
    if order.is_open and order.filled:
        return "PARTIAL"
    return order.state.upper()


def _condition_id(market: Market) -> str:
    return "0x" + hashlib.sha256(market.symbol.encode()).hexdigest()


def _token_id(market: Market, outcome: int | None) -> str:
    return str(int(_condition_id(market), 16) + (outcome or 0))


def trade_id(fill: Fill) -> str:
    return f"t-{fill.number}"


class Wire:
    """Writes one account's markets, orders, trades and events as JSON."""

    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue = venue
        self._auth = auth

    def market(self, market: Market) -> Json:
        labels_key = self._venue.faults.variant("labels_field")
        return {
            "id": str(uuid.uuid5(uuid.NAMESPACE_OID, market.symbol)),
            "symbol": market.symbol,
            "slug": slug(market),
            "title": self._venue.say(market.title),
            "groupItemTitle": None,
            "status": "OPEN",
            "outcomeCount": len(market.outcomes),
            labels_key: list(market.outcomes),
            "conditionId": _condition_id(market),
            "yesTokenId": _token_id(market, 0),
            "noTokenId": _token_id(market, 1),
            "negRiskEligible": False,
        }

    def _common(self, order: Order) -> Json:
        """Return the fields that both orders and trades have."""
        return {
            "userWallet": self._auth.holder,
            "vault": self._auth.vault,
            "marketId": self._venue.shown_market(order).symbol,
            "side": order.side,
        }

    def order(self, order: Order, *, in_open_list: bool = False) -> Json:
        venue = self._venue
        if order.is_open and venue.is_odd(order, "status"):
            shown_status = "QUARANTINED"
        elif order.is_open and in_open_list:
            # That list does not mark an order as partly filled.
            shown_status = "OPEN"
        else:
            shown_status = status(order)
        return {
            "id": order.id,
            **self._common(order),
            "outcome": str(order.outcome),
            "price": None if venue.is_odd(order, "price") else text(order.execution_price),
            "quantity": text(order.size),
            "filledQty": text(order.filled),
            "remainingQty": text(order.remaining),
            "expiry": 0,
            "type": "pegged" if venue.is_odd(order, "type") else "limit",
            "timeInForce": "gtc",
            "status": shown_status,
            "clientOrderId": order.client_id,
            "createdAt": iso(venue.millis(order.created_at)),
            "updatedAt": iso(venue.millis(order.updated_at)),
        }

    def trade(self, order: Order, fill: Fill) -> Json:
        return {
            "id": trade_id(fill),
            "orderId": order.id,
            **self._common(order),
            "price": text(fill.price),
            "quantity": f"{fill.size:.8f}",
            "fee": "0",
            "status": "matched",
            "txHash": None,
            "createdAt": iso(self._venue.millis(fill.time)),
        }

    def _event(self, order: Order, id_field: str) -> Json:
        data = {"walletAddress": self._auth.holder}
        if id_field != "none":
            data[id_field] = order.id
        if order.client_id:
            data["clientOrderId"] = order.client_id
        return data

    def order_event(self, order: Order) -> Json:
        # The venue lists no fields for these events, so a client must not find a whole row here.
        return self._event(order, self._venue.faults.variant("event_id_field"))

    def fill_event(self, order: Order, fill: Fill) -> Json:
        return {
            **self._event(order, "orderId"),
            "side": order.side,
            "tradeId": trade_id(fill),
            "tokenId": _token_id(order.market, order.outcome),
            "conditionId": _condition_id(order.market),
            "outcomeIndex": order.outcome,
            "price": text(fill.price),
            "quantity": text(fill.size),
            "source": "matcher",
            "tsMs": self._venue.millis(fill.time),
        }
