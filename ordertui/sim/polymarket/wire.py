"""Markets, orders, trades and events as Polymarket spells them."""

import hashlib
import json
import re
import uuid
from decimal import Decimal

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
_V2_DIGITS = 32
"""How many hex digits of a Protocol V2 condition id are a hash. A module's number comes first, and zeros follow."""
_DUST = Decimal("0.006")
"""The shares by which rounding leaves a filled order short, under the variant `matched_dust`."""


def hashed(words: str) -> str:
    """Return a made-up id of 32 bytes, which is the same for the same words."""
    return "0x" + hashlib.sha256(words.encode()).hexdigest()


def v2_condition_id(symbol: str) -> str:
    """Return the id of 31 bytes that a market has under the variant `protocol_v2`."""
    digits = "01" + symbol.removeprefix("0x")[:_V2_DIGITS]
    return "0x" + digits.ljust(62, "0")


def slug(market: Market) -> str:
    return "-".join(re.findall("[a-z0-9]+", market.title.lower()))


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

    def condition_id(self, market: Market) -> str:
        """Return a market's id as the order book spells it."""
        if self._venue.faults.variant("protocol_v2") == "short":
            return v2_condition_id(market.symbol)
        return self._padded_condition_id(market)

    def _padded_condition_id(self, market: Market) -> str:
        if self._venue.faults.variant("protocol_v2"):
            return v2_condition_id(market.symbol) + "00"
        return market.symbol

    def token_id(self, market: Market, outcome: int | None) -> str:
        if self._venue.faults.variant("protocol_v2"):
            return str(int(f"{v2_condition_id(market.symbol)}{outcome or 0:02x}", 16))
        return str(int(hashed(f"{market.symbol} {outcome}"), 16))

    def _token(self, market: Market, outcome: int) -> Json:
        return {
            "token_id": self.token_id(market, outcome),
            "outcome": market.outcomes[outcome],
            "price": float(market.price_of(outcome)),
            "winner": False,
        }

    def is_archived(self, market: Market) -> bool:
        return bool(self._venue.faults.variant("archived_market") == market.symbol)

    def _dust(self, order: Order) -> Decimal:
        """Return the part of a filled order that the venue does not count as matched."""
        if order.state == "filled" and self._venue.faults.variant("matched_dust"):
            return _DUST
        return Decimal(0)

    def market(self, market: Market) -> Json:
        tokens = [self._token(market, outcome) for outcome in range(len(market.outcomes))]
        return {
            "condition_id": self.condition_id(market),
            "question": self._venue.say(market.title),
            "market_slug": slug(market),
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
            "conditionId": self._padded_condition_id(market),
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
            "token_id": self.token_id(held.market, held.outcome),
            "condition_id": self._padded_condition_id(held.market),
            "title": self._venue.say(held.market.title),
            "outcome": held.market.outcomes[held.outcome or 0],
            "outcome_index": held.outcome,
            "current_size": held.amount,
            "avg_price": held.entry_price,
            "current_price": held.mark,
            "current_value": held.amount * held.mark,
            "status": "OPEN",
            "redeemable": False,
            "archived": self.is_archived(held.market),
            "slug": slug(held.market),
        }

    def _common(self, order: Order) -> Json:
        """Return the fields that an order has both on its own and among a trade's makers."""
        market = self._venue.shown_market(order)
        return {
            "owner": self._auth.key,
            "maker_address": self._auth.wallet.checksum_address,
            "asset_id": self.token_id(market, order.outcome),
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
            "market": self.condition_id(venue.shown_market(order)),
            **self._common(order),
            "original_size": text(order.size),
            "size_matched": text(order.filled - self._dust(order)),
            "price": None if venue.is_odd(order, "price") else text(order.execution_price),
            "expiration": "0",
            "order_type": "PEGGED" if venue.is_odd(order, "type") else "GTC",
            "associate_trades": [str(uuid.UUID(int=fill.number)) for fill in order.fills[-_TRADES_PER_ORDER:]],
            "created_at": self.seconds(order.created_at),
        }

    def trade(self, order: Order, fill: Fill) -> Json:
        """Return a trade. Its top-level fields are the taker's. Our order is one of two makers, or else the taker."""
        size = fill.size
        if fill is order.fills[-1]:
            size -= self._dust(order)
        ours = {"order_id": order.id, **self._common(order), "matched_amount": text(size)}
        theirs = {
            **ours,
            "order_id": hashed(f"maker {fill.number}"),
            "owner": _STRANGER,
            "maker_address": _STRANGER_ADDRESS,
            "matched_amount": str(_STRANGER_SIZE),
        }
        trade = {
            "id": str(uuid.UUID(int=fill.number)),
            "taker_order_id": hashed(f"taker {fill.number}"),
            "market": self.condition_id(self._venue.shown_market(order)),
            "asset_id": ours["asset_id"],
            "side": "SELL" if order.side == "buy" else "BUY",
            "size": text(size + _STRANGER_SIZE),
            "price": text(fill.price),
            "status": "MATCHED",
            "match_time": str(self.seconds(fill.time)),
            "owner": _STRANGER,
            "trader_side": "MAKER",
            "maker_orders": [theirs, ours],
        }
        if not self._venue.faults.variant("takers"):
            return trade
        maker = theirs | {"side": trade["side"], "matched_amount": text(size)}
        return trade | {
            "taker_order_id": order.id,
            "side": ours["side"],
            "size": text(size),
            "owner": ours["owner"],
            "trader_side": "TAKER",
            "maker_orders": [maker],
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
