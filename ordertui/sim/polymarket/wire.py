"""Markets, orders, trades and events as Polymarket spells them."""

import hashlib
import json
import re
import uuid

from ordertui.sim.book import Event, Fill, Market, Order, text
from ordertui.sim.calls import Json
from ordertui.sim.polymarket.auth import Auth
from ordertui.sim.positions import Position
from ordertui.sim.venue import Venue

_STATUSES = {"open": "LIVE", "filled": "MATCHED", "cancelled": "CANCELED", "expired": "CANCELED_EXPIRED_ORDER"}
_EVENT_TYPES = {"placed": "PLACEMENT", "filled": "UPDATE", "closed": "CANCELLATION"}
_STRANGER = "00000000-0000-4000-8000-000000000000"
_STRANGER_ADDRESS = "0x" + "5" * 40
_STRANGER_SIZE = 7
"""Every trade has a second maker who fills this many shares, so that a client has to pick out its own part."""
_TRADES_PER_ORDER = 5
"""An order names only this many of its latest trades, which keeps the frames of a storm small."""


def hashed(words: str) -> str:
    """Return a made-up id of 32 bytes, which is the same for the same words."""
    return "0x" + hashlib.sha256(words.encode()).hexdigest()


def token_id(market: Market, outcome: int | None) -> str:
    return str(int(hashed(f"{market.symbol} {outcome}"), 16))


def _token(market: Market, outcome: int) -> Json:
    return {
        "token_id": token_id(market, outcome),
        "outcome": market.outcomes[outcome],
        "price": float(market.price_of(outcome)),
        "winner": False,
    }


def _list_in_a_string(tokens: list[Json], field: str) -> str:
    """Write one field of each token as the Gamma API does: a JSON array of strings, inside a string."""
    return json.dumps([str(token[field]) for token in tokens])


class Wire:
    """Writes one account's markets, positions, orders, trades and events as JSON."""

    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue = venue
        self._auth = auth

    def seconds(self, moment: float) -> int:
        """Return what the venue's clock shows at a true time, in whole seconds."""
        return self._venue.millis(moment) // 1000

    def market(self, market: Market) -> Json:
        tokens = [_token(market, outcome) for outcome in range(len(market.outcomes))]
        return {
            "condition_id": market.symbol,
            "question": self._venue.say(market.title),
            "market_slug": "-".join(re.findall("[a-z0-9]+", market.title.lower())),
            "tokens": tokens,
            "minimum_tick_size": market.tick,
            "active": True,
            "closed": False,
            "accepting_orders": True,
            "neg_risk": False,
            "seconds_delay": 0,
        }

    def catalogue_entry(self, market: Market) -> Json:
        detail = self.market(market)
        tokens = detail["tokens"]
        return {
            "id": market.symbol[2:8],
            "conditionId": market.symbol,
            "question": detail["question"],
            "slug": detail["market_slug"],
            "active": True,
            "closed": False,
            "outcomes": _list_in_a_string(tokens, "outcome"),
            "clobTokenIds": _list_in_a_string(tokens, "token_id"),
            "outcomePrices": _list_in_a_string(tokens, "price"),
        }

    def position(self, held: Position) -> Json:
        return {
            "token_id": token_id(held.market, held.outcome),
            "condition_id": held.market.symbol,
            "title": self._venue.say(held.market.title),
            "outcome": held.market.outcomes[held.outcome or 0],
            "outcome_index": held.outcome,
            "current_size": held.amount,
            "avg_price": held.entry_price,
            "current_price": held.mark,
            "current_value": held.amount * held.mark,
            "status": "OPEN",
            "redeemable": False,
        }

    def _common(self, order: Order) -> Json:
        """Return the fields that an order has both on its own and among a trade's makers."""
        market = self._venue.shown_market(order)
        return {
            "owner": self._auth.key,
            "maker_address": self._auth.wallet.checksum_address,
            "asset_id": token_id(market, order.outcome),
            "side": order.side.upper(),
            "outcome": market.outcomes[order.outcome or 0],
        }

    def _status(self, order: Order) -> str:
        if order.is_open and self._venue.is_odd(order, "status"):
            status = "QUARANTINED"
        elif order.reason:
            status = "CANCELED_MARKET_RESOLVED"
        else:
            status = _STATUSES[order.state]
        if self._venue.faults.variant("status_prefix"):
            return f"ORDER_STATUS_{status}"
        return status

    def order(self, order: Order) -> Json:
        venue = self._venue
        return {
            "id": order.id,
            "status": self._status(order),
            "market": venue.shown_market(order).symbol,
            **self._common(order),
            "original_size": text(order.size),
            "size_matched": text(order.filled),
            "price": None if venue.is_odd(order, "price") else text(order.execution_price),
            "expiration": "0",
            "order_type": "PEGGED" if venue.is_odd(order, "type") else "GTC",
            "associate_trades": [str(uuid.UUID(int=fill.number)) for fill in order.fills[-_TRADES_PER_ORDER:]],
            "created_at": self.seconds(order.created_at),
        }

    def trade(self, order: Order, fill: Fill) -> Json:
        """Return a trade. Its top-level fields are the taker's, and our order is one of two makers."""
        ours = {"order_id": order.id, **self._common(order), "matched_amount": text(fill.size)}
        theirs = {
            **ours,
            "order_id": hashed(f"maker {fill.number}"),
            "owner": _STRANGER,
            "maker_address": _STRANGER_ADDRESS,
            "matched_amount": str(_STRANGER_SIZE),
        }
        return {
            "id": str(uuid.UUID(int=fill.number)),
            "taker_order_id": hashed(f"taker {fill.number}"),
            "market": self._venue.shown_market(order).symbol,
            "asset_id": ours["asset_id"],
            "side": "SELL" if order.side == "buy" else "BUY",
            "size": text(fill.size + _STRANGER_SIZE),
            "price": text(fill.price),
            "status": "MATCHED",
            "match_time": str(self.seconds(fill.time)),
            "owner": _STRANGER,
            "trader_side": "MAKER",
            "maker_orders": [theirs, ours],
        }

    def event(self, event: Event) -> Json:
        faults = self._venue.faults
        row = self.order(event.order)
        row["created_at"] = str(row["created_at"])
        row["event_type"] = "order"
        row["type"] = _EVENT_TYPES[event.type]
        row["timestamp"] = str(self._venue.millis())
        if event.type == "closed" and faults.variant("cancellation_size") == "whole":
            row["size_matched"] = row["original_size"]
        if faults.variant("thin_events"):
            del row["status"]
            del row["order_type"]
            row |= {"outcome": "", "created_at": "", "associate_trades": None}
        return row
