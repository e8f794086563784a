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


def hashed(words: str) -> str:
    return "0x" + hashlib.sha256(words.encode()).hexdigest()


def token_id(market: Market, outcome: int | None) -> str:
    return str(int(hashed(f"{market.symbol} {outcome}"), 16))


def price_of(market: Market, outcome: int) -> str:
    return text(1 - market.price if outcome else market.price)


class Wire:
    def __init__(self, venue: Venue, auth: Auth) -> None:
        self._venue, self._auth = venue, auth

    def market(self, market: Market) -> Json:
        tokens = [
            {"token_id": token_id(market, at), "outcome": label, "price": float(price_of(market, at)), "winner": False}
            for at, label in enumerate(market.outcomes)
        ]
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
        lists = {"outcomes": "outcome", "clobTokenIds": "token_id", "outcomePrices": "price"}
        return {
            "id": market.symbol[2:8],
            "conditionId": market.symbol,
            "question": detail["question"],
            "slug": detail["market_slug"],
            "active": True,
            "closed": False,
            **{name: json.dumps([str(token[key]) for token in detail["tokens"]]) for name, key in lists.items()},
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

    def _holding(self, order: Order) -> Json:
        market = self._venue.shown_market(order)
        return {
            "owner": self._auth.key,
            "maker_address": self._auth.wallet.checksum_address,
            "asset_id": token_id(market, order.outcome),
            "side": order.side.upper(),
            "outcome": market.outcomes[order.outcome or 0],
        }

    def order(self, order: Order) -> Json:
        venue = self._venue
        status = "CANCELED_MARKET_RESOLVED" if order.reason else _STATUSES[order.state]
        status = "QUARANTINED" if order.is_open and venue.is_odd(order, "status") else status
        return {
            "id": order.id,
            "status": "ORDER_STATUS_" * venue.faults.variant("status_prefix") + status,
            "market": venue.shown_market(order).symbol,
            **self._holding(order),
            "original_size": text(order.size),
            "size_matched": text(order.filled),
            "price": None if venue.is_odd(order, "price") else text(order.execution_price),
            "expiration": "0",
            "order_type": "PEGGED" if venue.is_odd(order, "type") else "GTC",
            "associate_trades": [str(uuid.UUID(int=fill.number)) for fill in order.fills[-5:]],
            "created_at": venue.millis(order.created_at) // 1000,
        }

    def trade(self, order: Order, fill: Fill) -> Json:
        """The top is the taker's, and a stranger shares the making."""
        ours = {"order_id": order.id, **self._holding(order), "matched_amount": text(fill.size)}
        theirs = ours | {"order_id": hashed(f"maker {fill.number}"), "owner": _STRANGER, "matched_amount": "7"}
        return {
            "id": str(uuid.UUID(int=fill.number)),
            "taker_order_id": hashed(f"taker {fill.number}"),
            "market": self._venue.shown_market(order).symbol,
            "asset_id": ours["asset_id"],
            "side": "SELL" if order.side == "buy" else "BUY",
            "size": text(fill.size + 7),
            "price": text(fill.price),
            "status": "MATCHED",
            "match_time": str(self._venue.millis(fill.time) // 1000),
            "owner": _STRANGER,
            "trader_side": "MAKER",
            "maker_orders": [theirs | {"maker_address": "0x" + "5" * 40}, ours],
        }

    def event(self, event: Event) -> Json:
        order, variant = event.order, self._venue.faults.variant
        row = self.order(order) | {"event_type": "order", "type": _EVENT_TYPES[event.type]}
        row |= {"created_at": str(row["created_at"]), "timestamp": str(self._venue.millis())}
        if event.type == "closed" and variant("cancellation_size") == "whole":
            row["size_matched"] = row["original_size"]
        if variant("thin_events"):
            row = {name: value for name, value in row.items() if name not in ("status", "order_type")}
            row |= {"outcome": "", "created_at": "", "associate_trades": None}
        return row
